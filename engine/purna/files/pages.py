"""The titles and headers that recur in a file that was laid out in pages."""

import re
from collections.abc import Collection
from enum import StrEnum
from itertools import islice

import polars as pl

from purna.errors import InputError
from purna.files import grid
from purna.files.grid import Record, Sheet
from purna.names import column_name

_MOST_SIGNS = 20  # each costs a pass over a column
ONE_HEADER = "Put all the rows under one header, or each list in a file of its own."


class Skipped(StrEnum):
    """Why a row is not data."""

    TITLE = "title"
    COLUMN_NUMBERS = "column numbers"
    HEADER = "repeated header"
    NOTE = "note"
    TOTAL = "total"


def _without_page_numbers(record: Record) -> tuple[str, ...]:
    """A row's cells, of which those in words lose their digits."""
    return tuple(
        re.sub(r"\d+", "", cell) if any(map(str.isalpha, cell)) else cell
        for cell in grid.filled(record)
    )


def _matches(column: int, sign: str) -> pl.Expr:
    """Whether a cell could repeat one at the top. Of `Page 1`, only the words must recur."""
    if words := re.match(r"\D{4,}(?=\d)", sign):
        return pl.nth(column).str.starts_with(words[0])
    return pl.nth(column) == sign


class Pages:
    """Recognises, further down a sheet, the rows that stand above its data."""

    def __init__(self, sheet: Sheet, positions: Collection[int]) -> None:
        """`positions` are those of the columns that are read. The first names the row."""
        self._source = sheet.source
        self._names = {k: column_name(sheet.headers[k]) for k in positions}
        self._first = next(iter(positions))
        top = [record for record in sheet.header.top if grid.filled(record)]
        self._top = {tuple(grid.filled(record)) for record in top}
        self._titles = {
            _without_page_numbers(record)
            for record in top
            if grid.figures(record) < 2 and 2 * len(grid.filled(record)) <= len(sheet.headers) + 1
        }
        # By column, cells that such a row has there. Looking for them rules out nearly all rows.
        self._signs = {
            self._first: {sheet.headers[k] for k in islice(self._names, _MOST_SIGNS)} - {""}
        }
        if header := sheet.headers[self._first]:
            self._signs[self._first] |= {header.upper(), header.title()}
        for record in top[-_MOST_SIGNS:]:
            column = next(k for k, cell in enumerate(record) if cell.strip())
            if column < len(sheet.headers):
                self._signs.setdefault(column, set()).add(record[column])

    def suspects(self) -> pl.Expr:
        """True for the rows of a frame that are worth giving to `reason`."""
        tests = (_matches(k, cell) for k, cells in self._signs.items() for cell in cells)
        return pl.any_horizontal(*tests, False)

    def reason(self, record: Record) -> Skipped | None:
        """Why a row is not data, if it repeats one above the data. Another header is refused."""
        words = {name for name in self._names.values() if not grid.figures([name])} - {""}
        names = {k: column_name(record[k].lstrip(grid.TYPED)) for k in self._names}
        if names == self._names and grid.figures(list(names.values())) < len(names):
            return Skipped.HEADER if any(names.values()) else None
        if tuple(grid.filled(record)) in self._top and not grid.figures(record):
            return Skipped.TITLE
        first = self._names[self._first]
        if (first in words and names[self._first] == first) or len(words & {*names.values()}) > 1:
            k = next(k for k, name in names.items() if name != self._names[k])
            cause = (
                f"a second header has other columns than the first: {grid.quoted(record[k])} "
                f"under {self._names[k]}."
            )
            raise InputError(self._source, "", cause, ONE_HEADER)
        return Skipped.TITLE if _without_page_numbers(record) in self._titles else None
