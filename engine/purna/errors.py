"""The error that bad input raises, and help for misspelt names."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(Exception):
    """Input that cannot be used: which file, where in it, why, and what to do about it."""

    def __init__(self, source: str, place: str, cause: str, fix: str = "") -> None:
        super().__init__(source, place, cause, fix)
        self.source = source
        self.place = place
        self.cause = cause
        self.fix = fix

    def __str__(self) -> str:
        where = ", at ".join(part for part in (self.source, self.place) if part)
        first = f"{where}: {self.cause}" if where else self.cause
        return f"{first}\n{self.fix}" if self.fix else first


class UnknownKey(InputError):
    """A key that its section of the basis does not have. `place` is the section."""

    def __init__(self, source: str, place: str, key: str, fix: str) -> None:
        super().__init__(source, place, f"`{key}` is not a known key.", fix)
        self.args = source, place, key, fix
        self.key = key


class FaultInDefinition(InputError):
    """A fault in a definition, perhaps a tranche's, that the formula at `place` reads."""

    def __init__(
        self, source: str, place: str, name: str, tranche: str | None, fault: str, fix: str
    ) -> None:
        which = f"`{name}`" if tranche is None else f"`{name}` for the tranche `{tranche}`"
        super().__init__(source, place, f"in the definition {which}, {fault}", fix)
        self.args = source, place, name, tranche, fault, fix
        self.name, self.tranche, self.fault = name, tranche, fault


class Interruption(InputError):
    """A cluster or a store failed. Nothing is wrong with the input, so the run may be resumed."""


def nearest_names(name: str, known: Iterable[str]) -> list[str]:
    """Up to three of the known names that `name` may be a slip for, the likeliest first."""
    by_folded = {option.casefold(): option for option in known}
    return [by_folded[match] for match in get_close_matches(name.casefold(), by_folded, 3, 0.6)]


def suggest(name: str, known: Iterable[str], most: int = 12) -> str:
    """A sentence offering the known names nearest to `name`, or else listing them."""
    by_folded = {option.casefold(): option for option in known}
    if nearest := nearest_names(name, by_folded.values()):
        return f"Did you mean {' or '.join(map(repr, nearest))}?"
    if not by_folded:
        return ""
    listed = ", ".join(repr(option) for option in list(by_folded.values())[:most])
    return f"Choose from {listed}{', ...' if len(by_folded) > most else '.'}"
