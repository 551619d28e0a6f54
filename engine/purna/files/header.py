"""Finding the header of a sheet, and the columns that a basis names."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import takewhile, zip_longest

from purna import limits
from purna.errors import InputError
from purna.files.grid import TYPED, Header, Record, figures, filled, letter_of, position_of
from purna.names import column_name

TOP_ROWS = 60  # searched for the header
_LETTER = re.compile("[A-Z]{1,3}")
_DATUM = re.compile(rf"^[\W{TYPED}]*\d|\d{{3}}|\d\W\d")  # as `Rp 45.000` is, and `V2` is not


@dataclass(frozen=True)
class SheetLayout:
    """What is expected of a sheet. Rows count from 1, as the file has them."""

    known: Collection[str]  # names that the header may have
    letters: Collection[str] = ()  # of columns of figures, if the basis names all by letter
    header_row: int | None = None  # 0 if there is none
    first_row: int | None = None  # of figures
    last_row: int | None = None

    @property
    def top_rows(self) -> int:
        """How many rows `find_header` needs."""
        return min(max(self.header_row or 0, self.first_row or 0, 0), 2**21) + TOP_ROWS


def is_letter(name: str) -> bool:
    return bool(_LETTER.fullmatch(name.strip()))


def is_datum(cell: str) -> bool:
    """Whether a cell is more likely a number or a date than a header."""
    return bool(_DATUM.search(cell.strip()))


def find_columns(wanted: str, headers: Sequence[str], by_letter: bool = True) -> list[int]:
    """The columns with a header, as it is written or else as a name; or the one with a letter."""
    exact = [k for k, header in enumerate(headers) if header.strip() == wanted.strip()]
    name = column_name(wanted)
    if found := exact or [k for k, header in enumerate(headers) if column_name(header) == name]:
        return found
    if by_letter and is_letter(wanted) and position_of(wanted.strip()) < len(headers):
        return [position_of(wanted.strip())]
    return []


def label_of(headers: Sequence[str], position: int) -> str:
    """What to call a column: its header, or else its letter."""
    return headers[position] if headers[position].strip() else letter_of(position)


def header_score(record: Record, known: Collection[str]) -> tuple[int, int]:
    """How much a row looks like the header: the known names in it, and whether it has several."""
    names = {column_name(cell) for cell in filled(record[: limits.CENSUS_COLUMNS])}
    return sum(name in known for name in names), len(names) > 1


def find_header(source: str, records: Sequence[Record], layout: SheetLayout) -> Header:
    chosen, first_row, known = layout.header_row, layout.first_row, layout.known
    for key, row in (("header_row", chosen or None), ("first_row", first_row)):
        if row is not None and not 1 <= row <= len(records):
            raise InputError(source, "", f"there is no row {row}.", f"Correct `{key}`.")
    if not any(map(filled, records)):
        raise InputError(source, "", "it is empty.", "It needs a header, and rows below it.")
    if chosen == 0:
        return _no_header(records, first_row or 1)
    first = last = chosen or _likeliest(records[: first_row and first_row - 1], known)
    if not chosen and not first_row and (start := _start_without_header(records, first, layout)):
        return _no_header(records, start)
    cells = list(records[first - 1]) if first else []
    for upper in (first, first - 1):  # the header may go on in the row below, or start above
        if 0 < upper < min(len(records), (first_row or len(records) + 1) - 1):
            both = _one_row_of(records[upper - 1], records[upper], known, upper == first)
            if not chosen and header_score(both, known)[0] > header_score(cells, known)[0]:
                cells, first, last = both, upper, upper + 1
                break
    if first_row:
        cells += [""] * (len(records[first_row - 1]) - len(cells))
        last = first_row - 1
    elif records[last : last + 1] == [[]]:  # a cell of the header may take several lines of text
        last += sum(cell.count("\n") for cell in records[last - 1])
    if not cells:
        raise InputError(source, "", "the header has no cells.", "Correct `header_row`.")
    cells = [cell.lstrip(TYPED) for cell in cells]
    return Header(cells, first, records[:last])


def _no_header(records: Sequence[Record], first_row: int) -> Header:
    width = max(map(len, records[first_row - 1 :]))
    return Header([""] * max(width, 1), 0, records[: first_row - 1])


def _start_without_header(
    records: Sequence[Record], likeliest: int, layout: SheetLayout
) -> int | None:
    """The first row of figures, if the columns are named by letter and no header is above it.
    `likeliest` is the row that would otherwise be taken for the header."""
    header = records[likeliest - 1]
    if not layout.letters or header_score(header, layout.known)[0] > 1:
        return None
    positions = [position_of(letter.strip()) for letter in layout.letters]
    widest = max(len(filled(record)) for record in records)
    for row, record in enumerate(records, 1):
        data = sum(is_datum(record[k]) for k in positions if k < len(record))
        has_all_columns = len(record) > max(positions)
        is_mostly_data = 2 * data >= len(positions) and 2 * len(filled(record)) >= widest
        if is_mostly_data or (data and row == likeliest and has_all_columns):
            header_is_a_title = has_all_columns and len(header) <= max(positions)
            if row > likeliest and not header_is_a_title:
                return None
            above = takewhile(lambda r: _is_sparse_data(r, positions), reversed(records[: row - 1]))
            return row - len(list(above))
    return None


def _is_sparse_data(record: Record, positions: Sequence[int]) -> bool:
    """Whether a row has some figures at `positions`, and no words, as a pensioner's may."""
    cells = filled(record[k] for k in positions if k < len(record))
    return len(filled(record)) > 2 and bool(cells) and all(map(is_datum, cells))


def _likeliest(records: Sequence[Record], known: Collection[str]) -> int:
    """The row with the most known names, or else the widest above the first row of figures. If
    only titles are above that, it is itself the header, as in a grid of years."""
    scores = [header_score(record, known) for record in records]
    if not any(names for names, _ in scores):
        above = takewhile(lambda record: not 1 < figures(record) == len(filled(record)), records)
        widths = [(0, len(filled(record))) for record in above]
        scores = widths if any(width > 1 for _, width in widths) else scores
    return scores.index(max(scores)) + 1 if scores else 0


def _one_row_of(
    upper: Record, lower: Record, known: Collection[str], upper_leads: bool
) -> list[str]:
    """Two rows of headers as one. A row with figures is no header, and a heading over several
    columns, such as `Salary` over `Basic`, names none of them unless its row is the main one."""
    if figures(upper) or figures(lower):
        return []
    cells = []
    for above, below in zip_longest(upper, lower, fillvalue=""):
        joined = f"{above} {below}".strip()
        choices = (joined, above, below) if upper_leads else (joined, below)
        cells.append(next((c for c in choices if column_name(c) in known), below or above))
    return cells
