"""Matching a file's headers to the names that purna and the basis use."""

from collections.abc import Collection, Mapping, Sequence

from rapidfuzz.distance import OSA

from purna.doubts import Doubt
from purna.errors import InputError, suggest
from purna.names import STANDARD_COLUMNS, column_name

Mapped = Mapping[str, str | Sequence[str]]


def known_names(wanted: Collection[str], mapped: Mapped) -> set[str]:
    """The names by which a header row is recognised."""
    own = ([choices] if isinstance(choices, str) else choices for choices in mapped.values())
    return {*STANDARD_COLUMNS, *wanted, *(column_name(h) for choices in own for h in choices)}


def match_headers(
    source: str, headers: Sequence[str], mapped: Mapped, wanted: Collection[str]
) -> dict[str, int]:
    """Each name that the file supplies, with the position of its column."""
    positions: dict[str, list[int]] = {}
    for position, header in enumerate(headers):
        if name := column_name(header):
            positions.setdefault(name, []).append(position)
    renamed = {}
    for name, choices in mapped.items():
        for header in [choices] if isinstance(choices, str) else choices:
            if found := positions.get(column_name(header)):
                exact = [position for position in found if headers[position] == header]
                renamed[column_name(name)] = exact or found
                break
        else:
            if isinstance(choices, str):
                cause = f"there is no column {choices!r}, which [columns] gives for {name}."
                raise InputError(source, "the header", cause, suggest(choices, headers, most=30))
    taken = {position for found in renamed.values() for position in found}
    own = {name: [p for p in found if p not in taken] for name, found in positions.items()}
    matched = {name: found for name, found in own.items() if found} | renamed
    for name, found in matched.items():
        if len(found) > 1 and name in wanted:
            listed = " and ".join(repr(headers[position]) for position in found)
            cause = f"two columns could be {name}: {listed}."
            raise InputError(source, "the header", cause, "Rename or remove one of them.")
    return {name: found[0] for name, found in matched.items()}


def near_misses(source: str, headers: Mapping[str, str]) -> list[Doubt]:
    """Headers that may be misspelt standard columns."""
    return [
        Doubt(
            f"header.{standard}",
            f"{source}: the header {header!r} is one letter from {standard}, which is absent. "
            f'If it is meant, rename it or add {standard} = "{header}" under [columns].',
        )
        for name, header in headers.items()
        for standard in STANDARD_COLUMNS
        if name not in STANDARD_COLUMNS
        and standard not in headers
        and OSA.distance(name, standard) == 1
    ]
