"""Workbooks, as sheets of text cells. calamine reads xlsx, xlsb, xls and ods."""

import datetime
import io
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

from python_calamine import (
    CalamineError,
    CalamineWorkbook,
    CellError,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from purna import limits
from purna.errors import InputError, suggest
from purna.files import grid
from purna.files.grid import Sheet
from purna.files.header import TOP_ROWS, SheetLayout, find_header, header_score
from purna.files.packed import ZIP_MARK
from purna.files.sheet_details import SheetDetails, Xlsx, details_of_ods

_XLS_MARK = b"\xd0\xcf\x11\xe0"  # which any workbook with a password has, too
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, CalamineError, SyntaxError, LookupError, ValueError),
    *(TypeError, EOFError, RuntimeError, StopIteration, OSError, OverflowError),
)


def is_workbook(start: bytes) -> bool:
    return start.startswith((ZIP_MARK, _XLS_MARK))


@contextmanager
def _reading_workbook(source: str) -> Iterator[None]:
    try:
        yield
    except PasswordError:
        fix = "Open it in a spreadsheet, and save it without one."
        raise InputError(source, "", "it is a workbook with a password.", fix) from None
    except BaseException as error:
        # A panic of calamine's has a class that cannot be imported.
        if not isinstance(error, _DAMAGE) and type(error).__name__ != "PanicException":
            raise
        cause = "it is not a workbook, or it is cut short or damaged, or has a password."
        raise InputError(source, "", cause, "Save it again as xlsx or CSV.") from None


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, CellError):  # as an empty cell, it would take its column's default
        return "#ERROR"
    if isinstance(cell, float | int) and abs(cell) >= 1e15:
        return f"{cell:.16E}"  # Excel keeps 15 digits, so as an id it is damaged
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else f"{grid.TYPED}{cell!r}"
    return cell.isoformat()[:10] if isinstance(cell, datetime.date) else str(cell)


@dataclass
class _Worksheet:
    cells: Any  # calamine's
    details: SheetDetails
    hidden_rows: list[int] = field(default_factory=list)  # those met that are not empty, from 1
    merged_rows: dict[int, list[int]] = field(default_factory=dict)  # by column, from 1

    def records(self) -> Iterator[list[str]]:
        """The rows. A cell that is merged down over several is given in each that is not empty."""
        starting = defaultdict(list)
        for (top, left), (bottom, _) in self.details.merged:
            starting[top].append((left, bottom))
        merged: dict[int, tuple[int, str]] = {}  # by column: the last row, and the text
        rows = self.cells.to_python(skip_empty_area=False, preserve_errors=True)
        for row, cells in enumerate(rows):
            record = list(map(_text, cells))
            for column, mark in self.details.marks.get(row, {}).items():
                if column < len(record):
                    record[column] = mark
            if any(record):
                if row in self.details.hidden_rows:
                    self.hidden_rows.append(row + 1)
                for column, (bottom, text) in merged.items():
                    if row <= bottom and text and not record[column]:
                        record[column] = text
                        self.merged_rows.setdefault(column, []).append(row + 1)
                merged |= {k: (end, record[k]) for k, end in starting[row] if k < len(record)}
            yield record

    def known_names(self, known: Collection[str]) -> int:
        """The most that any of the first rows has; -1 for an empty sheet."""
        top = self.cells.to_python(skip_empty_area=False, nrows=TOP_ROWS)
        return max((header_score(list(map(_text, row)), known)[0] for row in top), default=-1)


def _checked_archive(data: bytes, source: str) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > limits.WORKBOOK_BYTES:
        cause = f"it unpacks to over {limits.WORKBOOK_BYTES >> 30} GiB."
        raise InputError(source, "", cause, "Save the sheet as CSV.")
    if archive.testzip() is not None:  # also holds each part to its declared size
        raise zipfile.BadZipFile
    return archive


class _Book:
    def __init__(self, data: bytes, source: str) -> None:
        self._source = source
        self._archive = _checked_archive(data, source) if data.startswith(ZIP_MARK) else None
        parts = [] if self._archive is None else self._archive.namelist()
        self._is_ods, self._xlsx = "content.xml" in parts, None
        if self._archive is not None and "xl/workbook.xml" in parts:
            self._xlsx = Xlsx(self._archive, source)
        self._reader = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [s for s in self._reader.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        self._names = [sheet.name for sheet in sheets]
        self._visible = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]
        self.epoch = "" if self._xlsx is None else self._xlsx.epoch

    def _sheet(self, name: str) -> _Worksheet:
        details = SheetDetails() if self._xlsx is None else self._xlsx.details(name)
        if self._archive is not None and self._is_ods:
            details = details_of_ods(self._archive, self._names.index(name))
        cells = self._reader.get_sheet_by_name(name, load_merged_cells=not self._is_ods)
        grid.check_width(self._source, cells.total_width)
        if not self._is_ods:
            details.merged += cells.merged_cell_ranges or []
        return _Worksheet(cells, details)

    def choose(self, known: Collection[str], chosen: str | int | None) -> tuple[str, _Worksheet]:
        if chosen is not None:
            by_name = {name.strip().casefold(): name for name in self._names}
            name = by_name.get(str(chosen).strip().casefold())
            if name is None and str(chosen).isdecimal() and 1 <= int(chosen) <= len(self._names):
                name = self._names[int(chosen) - 1]
            if name is None:
                cause = f"there is no sheet {chosen!r}."
                raise InputError(self._source, "", cause, suggest(str(chosen), self._names))
            return name, self._sheet(name)
        sheets = {name: self._sheet(name) for name in self._visible or self._names}
        scores = {name: sheet.known_names(known) for name, sheet in sheets.items()}
        likely = [name for name in sheets if scores[name] >= min(max(scores.values()), 2)]
        if len(likely) > 1:
            cause = f"several sheets could be meant: {', '.join(map(repr, likely))}."
            fix = f'Choose one with `sheet = "{likely[0]}"`, or for a census with --sheet.'
            raise InputError(self._source, "", cause, fix)
        return likely[0], sheets[likely[0]]


def read_workbook(data: bytes, source: str, layout: SheetLayout, chosen: str | int | None) -> Sheet:
    with _reading_workbook(source):
        book = _Book(data, source)
        name, sheet = book.choose(layout.known, chosen)
        records = islice(sheet.records(), layout.last_row)
        top = list(islice(records, layout.top_rows))
    header = find_header(source, top, layout)
    below = filter(any, chain(top[header.rows_before_data :], records))
    blocks = iter(lambda: list(islice(below, 100_000)), [])
    frames = (grid.without_blank_rows(grid.frame_of(block, len(header.cells))) for block in blocks)
    return Sheet(
        source,
        header,
        frames,
        epoch=book.epoch,
        notes=[f"sheet {name!r}; {header.in_words('row')}"],
        hidden_rows=sheet.hidden_rows,
        merged_rows=sheet.merged_rows,
    )
