"""Which file of a chain of bases wrote each key, so that a message can name that file."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from purna.errors import FaultInDefinition, InputError, UnknownKey


class Origin(NamedTuple):
    file: str
    place: str  # as it is in that file, where a benefit or a decrement may have another number


@dataclass(frozen=True)
class Origins:
    """Code that reads a merged basis blames `name`, the file that the user gave. This corrects it.

    `written` has the last file to write each section, entry and key, by its place in the merged
    basis. It is empty for a basis that extends none.
    """

    name: str
    written: Mapping[str, Origin] = field(default_factory=dict)

    def of(self, place: str) -> Origin:
        """The origin of the key that `place` starts with, or else of the nearest section."""
        for boundary in reversed(list(re.finditer(r"\W|$", place))):
            if origin := self.written.get(place[: boundary.start()]):
                return Origin(origin.file, origin.place + place[boundary.start() :])
        return Origin(self.name, place)

    def with_settings(self, names: Iterable[str]) -> "Origins":
        """No file is to blame for a key that `--set` gives, so it goes by the basis's own name."""
        places = [name if "." in name else f"parameters.{name}" for name in names]
        own = {place: Origin(self.name, place) for place in places}
        return Origins(self.name, {**self.written, **own}) if self.written else self

    def in_message(self, message: str) -> str:
        """A message in which each "FILE, at PLACE" names the file that wrote that place."""
        start, *mentions = message.split(f"{self.name}, at ")
        return start + "".join(", at ".join(self.of(mention)) for mention in mentions)

    def in_error(self, error: InputError) -> InputError:
        cause, origin = self.in_message(error.cause), Origin(error.source, error.place)
        if error.source == self.name:
            origin = self.of(error.place)
            if isinstance(error, UnknownKey):
                key = self.of(f"{error.place}.{error.key}".lstrip("."))
                origin = Origin(key.file, key.place.removesuffix(error.key).removesuffix("."))
            elif isinstance(error, FaultInDefinition):
                own = f"tranches.{error.tranche}.{error.name}"
                definition = self.of(own if own in self.written else f"definitions.{error.name}")
                if definition.file != origin.file:
                    fault = self.in_message(error.fault)
                    origin, cause = definition, f"where {error.place} reads it, {fault}"
        if (*origin, cause) == (error.source, error.place, error.cause):
            return error
        return InputError(*origin, cause, error.fix)

    @contextmanager
    def naming_the_file(self) -> Iterator[None]:
        """Within this block, an error in the basis names the file that wrote the key at fault."""
        try:
            yield
        except InputError as error:
            if (corrected := self.in_error(error)) is error:
                raise
            raise corrected from None
