"""Sheets of text cells, from a delimited file or a workbook: finding the header and the foot."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import takewhile, zip_longest
from typing import NamedTuple

import polars as pl

from purna import limits
from purna.doubts import Doubt
from purna.errors import InputError
from purna.names import column_name

TOP_ROWS = 60  # searched for the header
FOOT_ROWS = 12
# A workbook's own fractions are marked, so that they say nothing of how its text is punctuated.
TYPED = "\ue000"
UNCALCULATED = "#NOT CALCULATED"  # stands for a formula whose value the workbook lacks
# The label of a total: `Subtotal plant` or `Plant total`, but not an id such as `SUM-017`.
TOTAL = re.compile(
    r"(?i)^\W*(grand ?|sub[ -]?)?(totals?|totaal|totale|jumlah|gesamt|summe|sum|count|average|mean"
    r"|rata-rata)(\W*$|[\s:(])|^(sub-?)?total[-_][a-z]+$|^.*[\s_](sub-?)?totals?\W*$|^all$"
)
_FIGURE = re.compile(rf"[\W{TYPED}]*\d[\W\d]*")  # a number or a date, without words

Record = Sequence[str]


class Rows(NamedTuple):
    """The rows of a file that hold its figures, from 1, where a basis gives them."""

    first: int | None = None
    last: int | None = None


@dataclass(frozen=True)
class Header:
    cells: list[str]
    row: int  # from 1; 0 if there is none
    rows_before_data: int
    above: Sequence[Record]


@dataclass
class Grid:
    """Cells under a header. The columns of each frame are named by position."""

    source: str
    header: Header
    frames: Iterator[pl.DataFrame]
    delimiter: str = ""  # none in a workbook
    from_1904: bool = False
    notes: list[str] = field(default_factory=list)  # on how it was read
    # These are complete once the frames have been read. Rows count from 1.
    warnings: list[Doubt] = field(default_factory=list)
    hidden_rows: list[int] = field(default_factory=list)
    merged_rows: dict[int, list[int]] = field(default_factory=dict)  # filled from above, by column

    @property
    def headers(self) -> list[str]:
        return self.header.cells


def letter_of(position: int) -> str:
    """A spreadsheet's name for a column, which is counted from 0."""
    from xlsxwriter.utility import xl_col_to_name  # slow to import, and seldom needed

    return str(xl_col_to_name(position))


def position_of(letter: str) -> int:
    """The column, from 0, that a spreadsheet names by one to three capitals."""
    from xlsxwriter.utility import xl_cell_to_rowcol

    return int(xl_cell_to_rowcol(f"{letter}1")[1])


def filled(record: Iterable[str | None]) -> list[str]:
    return [text for cell in record if (text := (cell or "").strip())]


def figures(record: Record) -> int:
    """How many of a row's cells are numbers or dates."""
    return sum(bool(_FIGURE.fullmatch(cell)) for cell in record)


def top_rows(header_row: int | None, rows: Rows) -> int:
    """How many rows `find_header` needs."""
    return min(max(header_row or 0, rows.first or 0, 0), 2**21) + TOP_ROWS


def header_score(record: Record, known: Collection[str]) -> tuple[int, int]:
    """How much a row looks like the header: the known names in it, and whether it has several."""
    names = {column_name(cell) for cell in filled(record[: limits.CENSUS_COLUMNS])}
    return sum(name in known for name in names), len(names) > 1


def find_header(
    source: str, records: Sequence[Record], known: Collection[str], chosen: int | None, rows: Rows
) -> Header:
    for key, row in (("header_row", chosen), ("first_row", rows.first)):
        if row is not None and not 1 <= row <= len(records):
            raise InputError(source, "", f"there is no row {row}.", f"Correct `{key}`.")
    if not any(map(filled, records)):
        raise InputError(source, "", "it is empty.", "It needs a header, and rows below it.")
    first = last = chosen or _likeliest(records[: rows.first and rows.first - 1], known)
    cells = list(records[first - 1]) if first else []
    for upper in (first, first - 1):  # the header may go on in the row below, or start above
        if 0 < upper < min(len(records), (rows.first or len(records) + 1) - 1):
            both = _one_row_of(records[upper - 1], records[upper], known, upper == first)
            if not chosen and header_score(both, known)[0] > header_score(cells, known)[0]:
                cells, first, last = both, upper, upper + 1
                break
    if rows.first:
        cells += [""] * (len(records[rows.first - 1]) - len(cells))
        last = rows.first - 1
    elif last:
        last += sum(cell.count("\n") for cell in records[last - 1]) * (records[last:][:1] == [[]])
    if not cells:
        raise InputError(source, "", "the header has no cells.", "Correct `header_row`.")
    cells = [cell.lstrip(TYPED) for cell in cells]
    return Header(cells, first, last, records[: max(first - 1, 0)])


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
    return [
        next(
            (
                cell
                for cell in (f"{a} {b}".strip(), a * upper_leads, b)
                if column_name(cell) in known
            ),
            b or a,
        )
        for a, b in zip_longest(upper, lower, fillvalue="")
    ]


def check_width(source: str, width: int) -> None:
    if width > limits.CENSUS_COLUMNS:
        cause = f"it has over {limits.CENSUS_COLUMNS:,} columns."
        raise InputError(source, "", cause, "Keep the columns that the valuation needs.")


def frame_of(records: Sequence[Record], width: int) -> pl.DataFrame:
    columns = list(zip(*records, strict=True)) or [()] * width
    return pl.DataFrame(
        {str(k): pl.Series(cells, dtype=pl.String) for k, cells in enumerate(columns)}
    )


def without_blank_rows(frame: pl.DataFrame) -> pl.DataFrame:
    blank = pl.all().str.strip_chars().fill_null("") == ""
    if not frame.select(frame.columns[0]).select(blank.any()).item():
        return frame
    return frame.filter(~pl.all_horizontal(blank))


def is_note(cells: Sequence[str]) -> bool:
    """Whether a row's cells are one remark in words, or one rule of dashes or the like."""
    if len(cells) != 1:
        return False
    in_words = " " in cells[0] and any(map(str.isalpha, cells[0]))
    return in_words or not any(map(str.isalnum, cells[0]))


def shown(record: Sequence[str | None]) -> str:
    text = ", ".join(cell.lstrip(TYPED) for cell in filled(record))
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
