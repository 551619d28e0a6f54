"""A doubt: something that is valid, but probably not what was meant. Any layer may return one.

`doubts.toml` says which doubts stop a run, and which are warnings.
"""

import re
import shlex
import tomllib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any, Literal, NotRequired, TypedDict

from purna.errors import InputError, suggest
from purna.wording import counted

ALL = "all"  # accepts every doubt
MATERIAL = 0.01  # the share of a total by which it must be wrong for a run to stop


class DoubtKind(TypedDict):
    """A row of `doubts.toml`, whose heading explains the keys."""

    grade: Literal["stop", "warning"]
    when: str
    unless: NotRequired[str]
    formerly: NotRequired[list[str]]


@cache
def doubt_table() -> dict[str, dict[str, DoubtKind]]:
    """Each kind of doubt, by its heading in the manual and then by its name."""
    return tomllib.loads(resources.files("purna").joinpath("doubts.toml").read_text("utf-8"))


def _kinds() -> dict[str, DoubtKind]:
    return {name: kind for group in doubt_table().values() for name, kind in group.items()}


def _matches(pattern: str, name: str) -> bool:
    """A part in capitals stands for one or more parts of the name, and the name may go on."""
    parts = (".+" if part.isupper() else re.escape(part) for part in pattern.split("."))
    return re.fullmatch(r"\.".join(parts) + r"(\..*)?", name, re.DOTALL) is not None


@cache
def kind_of_doubt(name: str) -> DoubtKind | None:
    """The row of the table that spells out most of a name."""
    matching = [pattern for pattern in _kinds() if _matches(pattern, name)]
    closest = max(matching, key=lambda pattern: sum(map(str.islower, pattern)), default=None)
    return None if closest is None else _kinds()[closest]


def unknown_names(names: Iterable[str]) -> dict[str, str]:
    """Those of a user's names that no doubt could have, each with a sentence of advice."""
    known = {pattern.partition(".")[0] for pattern in _kinds()}
    former = {name for kind in _kinds().values() for name in kind.get("formerly", ())}
    return {
        name: suggest(name.partition(".")[0], [ALL, *sorted(known)], most=5)
        for name in names
        if name != ALL and name.partition(".")[0] not in known | former
    }


@dataclass(frozen=True)
class Doubt:
    """`name` is stable: a kind, perhaps followed by a dot and a subject, as in `unused.bonus`.
    `message` gives the file, the place, the cause and the fix. A `minor` doubt is a warning even
    if its kind is a stop, because the figures show that little is at stake."""

    name: str
    message: str
    minor: bool = False

    def __str__(self) -> str:
        return f"{self.message} [{self.name}]"

    @property
    def stops(self) -> bool:
        kind = kind_of_doubt(self.name)
        return kind is not None and kind["grade"] == "stop" and not self.minor

    def is_among(self, names: Collection[str]) -> bool:
        """A name also stands for all the names that continue it after a dot."""
        kind, (_, dot, subject) = kind_of_doubt(self.name), self.name.partition(".")
        former = [name + dot + subject for name in kind.get("formerly", ())] if kind else []
        return ALL in names or any(
            f"{own}.".startswith(f"{name}.") for own in (self.name, *former) for name in names
        )

    @classmethod
    def from_manifest(cls, entry: Mapping[str, Any]) -> "Doubt":
        return cls(entry["name"], entry["message"], minor=entry.get("grade") != "stop")


class Doubts:
    """The doubts of one run. Those that its bases acknowledge, or its caller accepts, are settled:
    they draw no warning and stop nothing."""

    def __init__(
        self, acknowledged: Collection[str], accepted: Collection[str], strict: bool = False
    ) -> None:
        for name, advice in unknown_names(accepted).items():
            fix = f"{advice} Give each name as the stop shows it, with a flag of its own."
            raise InputError("--accept", "", f"no doubt is named `{name}`.", fix)
        self._acknowledged, self._accepted, self._strict = acknowledged, accepted, strict
        self.found: list[Doubt] = []

    def add(self, doubts: Iterable[Doubt]) -> list[Doubt]:
        """Note some doubts, and give those of them that are new warnings."""
        new = [doubt for doubt in dict.fromkeys(doubts) if doubt not in self.found]
        self.found += new
        return [doubt for doubt in new if not self.is_settled(doubt) and not doubt.stops]

    def is_settled(self, doubt: Doubt) -> bool:
        return doubt.is_among(self._acknowledged) or doubt.is_among(self._accepted)

    def stopping(self, doubts: Iterable[Doubt] | None = None) -> list[Doubt]:
        """Those of some doubts, by default the run's own, that would stop the run."""
        candidates = self.found if doubts is None else doubts
        return [d for d in candidates if (d.stops or self._strict) and not self.is_settled(d)]

    def accepted_in_vain(self) -> list[Doubt]:
        """A notice for each accepted name that settles nothing. It never stops a run."""
        return [
            Doubt(
                "accepted_in_vain",
                f"--accept {name} matches no doubt of this run. "
                + (suggest(name, [doubt.name for doubt in self.found]) or "Leave it out."),
            )
            for name in self._accepted
            if name != ALL and not any(doubt.is_among([name]) for doubt in self.found)
        ]

    def unshown_stops(self) -> list[Doubt]:
        """The stops that are not settled, which no warning has shown."""
        return [doubt for doubt in self.stopping() if doubt.stops]

    def stop_if_any(self) -> None:
        refuse(self.stopping())

    def for_manifest(self) -> dict[str, Any]:
        """`doubts` holds them all, and `warnings` the messages of those that are not settled."""
        return {
            "warnings": [doubt.message for doubt in self.found if not self.is_settled(doubt)],
            "doubts": [
                {
                    "name": doubt.name,
                    "message": doubt.message,
                    "grade": "stop" if doubt.stops else "warning",
                    "acknowledged": doubt.is_among(self._acknowledged),
                    "accepted": doubt.is_among(self._accepted),
                }
                for doubt in self.found
            ],
        }


class StoppedByDoubts(InputError):
    """The error of a run that doubts have stopped. `doubts` are their names."""

    doubts: Sequence[str] = ()


def refuse(doubts: Sequence[Doubt]) -> None:
    """Stop the run if there are any doubts, with all of them and the ways to go on."""
    if not doubts:
        return
    names = list(dict.fromkeys(doubt.name for doubt in doubts))
    listed = "".join(f"\n  {doubt}" for doubt in doubts)
    if any(doubt.stops for doubt in doubts):
        cause = f"the figures would probably be wrong, because of {counted(len(doubts), 'doubt')}:"
    else:
        cause = f"the run is strict, and has {counted(len(doubts), 'warning')}:"
    flags = " ".join(f"--accept {shlex.quote(name)}" for name in names)
    quoted = ", ".join(f'"{name}"' for name in names)
    fix = (
        f"Correct the input. If it is right, add {flags}\n"
        f"(in Python, accept=[{quoted}]),\n"
        f"or write under [checks] in the basis: acknowledged = [{quoted}]"
    )
    stop = StoppedByDoubts("", "", cause + listed, fix)
    stop.doubts = names
    raise stop


class HasDoubts:
    """A result of the API, which carries the doubts of its run."""

    manifest: dict[str, Any]

    @property
    def warnings(self) -> list[str]:
        """The messages of the doubts that are neither acknowledged nor accepted."""
        return list(self.manifest["warnings"])

    @property
    def doubts(self) -> list[dict[str, Any]]:
        """Every doubt: its `name`, `message` and `grade`, and if `acknowledged` or `accepted`."""
        return list(self.manifest["doubts"])
