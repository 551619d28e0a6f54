"""Sheets of text cells, from a text file or a workbook."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

from purna import limits
from purna.doubts import Doubt
from purna.errors import InputError

FOOT_ROWS = 12
# A workbook's own fractions are marked, so that they say nothing of how its text is punctuated.
TYPED = "\ue000"
UNCALCULATED = "#NOT CALCULATED"  # stands for a formula whose value the workbook lacks
# The label of a total: `Subtotal plant` or `Plant total`, but not an id such as `SUM-017`.
_TOTAL_WORDS = "totals|total|totaal|totale|jumlah|gesamt|summe|sum|count|average|mean|rata-rata"
TOTAL = re.compile(
    rf"(?i)^\W*(grand ?|sub[ -]?)?({_TOTAL_WORDS})(\W*$|[\s:(])"
    r"|^(sub-?)?total[-_][a-z]+$|^.*[\s_](sub-?)?totals?\W*$|^all$"
)
_FIGURE = re.compile(rf"[\W{TYPED}]*\d[\W\d]*")  # a number or a date, without words

Record = Sequence[str]


@dataclass(frozen=True)
class Header:
    cells: list[str]
    row: int  # from 1; 0 if there is none
    top: Sequence[Record]  # all the rows before the data, with the header's own

    @property
    def rows_before_data(self) -> int:
        return len(self.top)

    @property
    def above(self) -> Sequence[Record]:
        return self.top[: self.row - 1] if self.row else self.top

    def in_words(self, row_or_line: str) -> str:
        return f"the header is {row_or_line} {self.row}" if self.row else "there is no header"


@dataclass
class Sheet:
    """Cells under a header. The columns of each frame are named by position."""

    source: str
    header: Header
    frames: Iterator[pl.DataFrame]
    delimiter: str = ""  # none in a workbook
    epoch: str = ""  # of a workbook's dates, if it is known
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


def may_be_total(cell: pl.Expr) -> pl.Expr:
    """True for all that TOTAL matches, and for little else. It is far quicker."""
    return cell.str.contains_any([*_TOTAL_WORDS.split("|"), "all"], ascii_case_insensitive=True)


def is_note(cells: Sequence[str]) -> bool:
    """Whether a row's cells are one remark in words, or one rule of dashes or the like. A whole
    row that has other delimiters, and so stands in one cell, is neither."""
    if len(cells) != 1:
        return False
    (cell,) = cells
    if not any(map(str.isalnum, cell)):
        return True
    in_words = any(map(str.isalpha, cell)) and (" " in cell or cell.endswith(":"))
    return in_words and len(re.findall(r"[,;|]\S|\t", cell)) < 3


def is_prose(record: Record) -> bool:
    """Whether a row is a sentence that was cut at its commas, as `Source: ONS, 2023` is."""
    first, *others = record
    is_sentence = ": " in first or len(first.split()) > 3
    is_cut = all(cell.startswith(" ") or not cell for cell in others)
    return is_sentence and is_cut and figures(record) < 2


def quoted(cell: str) -> str:
    """One cell for a message, which never shows a whole row."""
    text = cell.strip().lstrip(TYPED)
    return repr(text if len(text) <= 40 else f"{text[:37]}...")
