"""Matching a file's headers to the names that purna and the basis use."""

from collections.abc import Collection, Mapping, Sequence

from purna.errors import InputError, suggest
from purna.files.grid import Sheet
from purna.files.header import SheetLayout, find_columns, header_score, is_datum, is_letter
from purna.names import STANDARD_COLUMNS, Kind, column_name

Mapped = Mapping[str, str | Sequence[str]]


def _choices(own: str | Sequence[str]) -> Sequence[str]:
    return [own] if isinstance(own, str) else own


def layout_of(kinds: Mapping[str, Kind], wanted: Collection[str], mapped: Mapped) -> SheetLayout:
    """The names by which a header row is recognised, or the letters by which its absence is."""
    headers = [header for own in mapped.values() for header in _choices(own)]
    names = [column_name(h) for h in headers if len(h.strip()) > 1 or not is_letter(h)]
    letters = []
    if all(isinstance(own, str) and is_letter(own) for own in mapped.values()):
        letters = [
            str(own)
            for name, own in mapped.items()
            if kinds.get(column_name(name), "text") != "text"
        ]
    return SheetLayout({*STANDARD_COLUMNS, *wanted, *names}, letters)


def require_header(sheet: Sheet, layout: SheetLayout) -> None:
    """Stop if what was taken for the header is the first member."""
    words = [header for header in sheet.headers if len(header) > 1]  # a sex is no name
    has_names = header_score(words, layout.known)[0] > 0
    if not has_names and layout.header_row is None and any(map(is_datum, sheet.headers)):
        fix = (
            'If it has none, give each column\'s letter under [columns], as in member_id = "A". '
            "Under [census], `header_row` says where it is, and `widths` where cells end."
        )
        raise InputError(sheet.source, "", "no row looks like a header with known names.", fix)


def match_headers(
    source: str,
    headers: Sequence[str],
    mapped: Mapped,
    wanted: Collection[str],
    is_one_of_several: bool = False,
) -> dict[str, int]:
    """Each name that the file supplies, with the position of its column."""
    positions: dict[str, list[int]] = {}
    for position, header in enumerate(headers):
        if name := column_name(header):
            positions.setdefault(name, []).append(position)
    renamed = {}
    for name, own in mapped.items():
        is_only = isinstance(own, str)
        choices = (find_columns(header, headers, by_letter=is_only) for header in _choices(own))
        if found := next(filter(None, choices), None):
            renamed[column_name(name)] = found
        elif is_only and not is_one_of_several:
            cause = f"there is no column {own!r}, which [columns] gives for {name}."
            fix = suggest(str(own), filter(None, headers), most=30)
            raise InputError(source, "the header", cause, fix or f"It has {len(headers)} columns.")
    taken = {position for found in renamed.values() for position in found}
    rest = {name: [p for p in found if p not in taken] for name, found in positions.items()}
    matched = {name: found for name, found in rest.items() if found} | renamed
    for name, found in matched.items():
        if len(found) > 1 and name in wanted:
            listed = " and ".join(repr(headers[position]) for position in found)
            cause = f"two columns could be {name}: {listed}."
            raise InputError(source, "the header", cause, "Rename or remove one of them.")
    return {name: found[0] for name, found in matched.items()}
