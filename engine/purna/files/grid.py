"""Sheets of text cells, from a delimited file or a workbook: finding the header and the foot."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

from purna import limits
from purna.errors import InputError
from purna.names import column_name

TOP_ROWS = 60  # searched for the header
FOOT_ROWS = 12
# A workbook's own fractions are marked, so that they say nothing of how its text is punctuated.
TYPED = "\ue000"
TOTAL = re.compile(r"\W*(grand |sub ?)?(totals?|jumlah|sum|count|average|mean|rata-rata)\b", re.I)

Record = Sequence[str]


@dataclass
class Grid:
    """Cells under a header. The columns of each frame are named by position."""

    source: str
    headers: list[str]
    frames: Iterator[pl.DataFrame]
    delimiter: str = ""  # none in a workbook
    from_1904: bool = False
    notes: list[str] = field(default_factory=list)  # on how it was read
    warnings: list[str] = field(default_factory=list)


def header_score(record: Record, known: Collection[str]) -> tuple[int, int]:
    """How much a row looks like the header: the known names in it, and whether it has several."""
    names = {column_name(cell) for cell in record[: limits.CENSUS_COLUMNS]} - {""}
    return sum(name in known for name in names), len(names) > 1


def find_header(
    source: str, records: Sequence[Record], known: Collection[str], chosen: int | None
) -> int:
    if chosen is not None:
        if not 1 <= chosen <= len(records):
            raise InputError(source, "", f"there is no row {chosen}.", "Correct `header_row`.")
        return chosen - 1
    filled = [row for row, record in enumerate(records) if any(map(str.strip, record))]
    if not filled:
        raise InputError(source, "", "it is empty.", "It needs a header, and rows below it.")
    return max(filled, key=lambda row: (header_score(records[row], known), -row))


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


def is_note(filled: Sequence[str]) -> bool:
    """Whether a row's cells are one remark in words, or one rule of dashes or the like."""
    if len(filled) != 1:
        return False
    in_words = " " in filled[0] and any(map(str.isalpha, filled[0]))
    return in_words or not any(map(str.isalnum, filled[0]))


def shown(record: Sequence[str | None]) -> str:
    text = ", ".join(cell.strip().lstrip(TYPED) for cell in record if cell and cell.strip())
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
