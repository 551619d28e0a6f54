"""Excel workbooks, as sheets of text cells."""

import datetime
import io
import posixpath
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import chain, islice
from typing import Any

from defusedxml import ElementTree
from python_calamine import CalamineError, CalamineWorkbook

from purna import limits
from purna.errors import InputError, suggest
from purna.files import grid
from purna.files.grid import Grid, Rows
from purna.files.options import FileOptions

# calamine gives values only. What else a sheet's XML says of its cells is found by these.
_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br=["\']([A-Za-z]+)(\d+)["\'][^>/]*>')
_AT = rb'<(?:\w+:)?c\s(?=[^>]*\br="([A-Z]+)(\d+)")'
_ERROR = re.compile(_AT + rb'[^>/]*?\bt="e"')
_FORMULA = re.compile(
    _AT
    + rb"([^>/]*)>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</(?:\w+:)?f>)\s*(?:<(?:\w+:)?v>([^<]*))?"
)
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row\s(?=[^>]*\bhidden="(?:1|true)")[^>]*?\br="(\d+)"')


@cache
def _column_number(letters: bytes) -> int:
    return grid.position_of(letters[:3].upper().decode())


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        if abs(cell) >= 1e15:  # Excel keeps 15 digits, so as an id it is damaged
            return f"{cell:.16E}"
        return str(int(cell)) if cell.is_integer() else f"{grid.TYPED}{cell!r}"
    return cell.isoformat()[:10] if isinstance(cell, datetime.date) else str(cell)


@dataclass
class _Sheet:
    """Rows and columns count from 0."""

    cells: Any  # calamine's
    marks: dict[int, dict[int, str]]  # by row and column, for the cells that have no value
    hidden: set[int]
    hidden_rows: list[int] = field(default_factory=list)  # those met that are not empty, from 1
    merged_rows: dict[int, list[int]] = field(default_factory=dict)  # by column, from 1

    def records(self) -> Iterator[list[str]]:
        """The rows. A cell that is merged down over several is given in each that is not empty."""
        starting = defaultdict(list)
        for (top, left), (bottom, _) in self.cells.merged_cell_ranges or ():
            starting[top].append((left, bottom))
        merged: dict[int, tuple[int, str]] = {}  # by column: the last row, and the text
        for row, cells in enumerate(self.cells.to_python(skip_empty_area=False)):
            record = list(map(_text, cells))
            for column, mark in self.marks.get(row, {}).items():
                if column < len(record):
                    record[column] = mark
            if any(record):
                self.hidden_rows += [row + 1] * (row in self.hidden)
                for column, (bottom, text) in merged.items():
                    if row <= bottom and text and not record[column]:
                        record[column] = text
                        self.merged_rows.setdefault(column, []).append(row + 1)
                merged |= {k: (end, record[k]) for k, end in starting[row] if k < len(record)}
            yield record


class _Book:
    def __init__(self, data: bytes, source: str) -> None:
        self.source = source
        self._archive = archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.infolist()) > limits.WORKBOOK_BYTES:
            cause = f"it unpacks to over {limits.WORKBOOK_BYTES >> 30} GiB."
            raise InputError(source, "", cause, "Save the sheet as CSV.")
        if archive.testzip() is not None:  # also holds each part to its declared size
            raise zipfile.BadZipFile
        book, links = self._xml("xl/workbook.xml"), self._xml("xl/_rels/workbook.xml.rels")

        def is_set(element: str, key: str) -> bool:
            return any(
                found.get(key) in ("1", "true") for found in book.iterfind(f"{{*}}{element}")
            )

        self.from_1904 = is_set("workbookPr", "date1904")
        self._awaits_calculation = is_set("calcPr", "fullCalcOnLoad")
        targets = {link.get("Id"): link.get("Target") for link in links}
        self.parts, self.visible = {}, []
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            target = targets[next(v for k, v in sheet.attrib.items() if k.endswith("}id"))]
            if "chartsheet" not in target:
                path = posixpath.normpath(posixpath.join("/xl", target))
                self.parts[sheet.get("name")] = path.lstrip("/")
                self.visible += [sheet.get("name")] * (sheet.get("state", "visible") == "visible")
        self._reader = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def _xml(self, part: str) -> Any:
        return ElementTree.fromstring(self._archive.read(part), forbid_dtd=True)

    def _blocks(self, name: str) -> Iterator[bytes]:
        """A sheet's XML, cut between rows."""
        rest = b""
        with self._archive.open(self.parts[name]) as part:
            while block := part.read(2**24):
                block = rest + block
                end = block.rfind(b"row>") + 1 or max(len(block) - 2**16, 0)
                block, rest = block[:end], block[end:]
                yield block

    def _refuse_if_too_large(self, name: str) -> None:
        """calamine holds the whole rectangle that a sheet spans, however little is in it."""
        rows = columns = used = 0
        for block in self._blocks(name):
            if cells := _CELL.findall(block):
                letters, numbers = map(set, zip(*cells, strict=True))
                rows = max(rows, *(int(number[:12]) for number in numbers))
                columns = max(columns, *(_column_number(column) + 1 for column in letters))
                used += len(cells)
        if rows * columns > min(
            max(10 * used, limits.SPARSE_WORKBOOK_CELLS), limits.WORKBOOK_CELLS
        ):
            cause = f"the sheet spans {rows:,} rows by {columns:,} columns, for {used:,} cells."
            fix = "Delete stray cells far from the data (Ctrl+End finds them), or save it as CSV."
            raise InputError(self.source, f"sheet {name!r}", cause, fix)
        grid.check_width(self.source, columns)

    def sheet(self, name: str) -> _Sheet:
        self._refuse_if_too_large(name)
        marks: dict[int, dict[int, str]] = defaultdict(dict)
        hidden, zeros, calculated = set(), [], set()
        for block in self._blocks(name):
            if b"hidden=" in block:
                hidden |= {int(row) - 1 for row in _HIDDEN_ROW.findall(block)}
            for letters, row in _ERROR.findall(block) if b't="e"' in block else ():
                marks[int(row) - 1][_column_number(letters)] = "#ERROR"
            has_formulas = b"<f" in block or b":f" in block
            for letters, row, attributes, value in _FORMULA.findall(block) if has_formulas else ():
                if not value and b't="str"' not in attributes and b't="e"' not in attributes:
                    marks[int(row) - 1][_column_number(letters)] = grid.UNCALCULATED
                elif value == b"0" and self._awaits_calculation:
                    zeros.append((letters, row))
                else:
                    calculated.add(letters)
        # Programs that write formulas store 0 for each, and leave the sums to the spreadsheet.
        for letters, row in zeros:
            if letters not in calculated:
                marks[int(row) - 1][_column_number(letters)] = grid.UNCALCULATED
        return _Sheet(self._reader.get_sheet_by_name(name), marks, hidden)

    def choose(self, known: Collection[str], chosen: str | int | None) -> tuple[str, _Sheet]:
        names = list(self.parts)
        if chosen is not None:
            by_name = {name.strip().casefold(): name for name in names}
            name = by_name.get(str(chosen).strip().casefold())
            if name is None and str(chosen).isdecimal() and 1 <= int(chosen) <= len(names):
                name = names[int(chosen) - 1]
            if name is None:
                cause = f"there is no sheet {chosen!r}."
                raise InputError(self.source, "", cause, suggest(str(chosen), names))
            return name, self.sheet(name)
        sheets = {name: self.sheet(name) for name in self.visible or names}
        scores = {name: _score(sheet, known) for name, sheet in sheets.items()}
        likely = [name for name in sheets if scores[name] >= min(max(scores.values()), 2)]
        if len(likely) > 1:
            cause = f"several sheets could be meant: {', '.join(map(repr, likely))}."
            fix = f'Choose one with `sheet = "{likely[0]}"`, or for a census with --sheet.'
            raise InputError(self.source, "", cause, fix)
        return likely[0], sheets[likely[0]]


def _score(sheet: _Sheet, known: Collection[str]) -> int:
    top = sheet.cells.to_python(skip_empty_area=False, nrows=grid.TOP_ROWS)
    return max((grid.header_score(list(map(_text, row)), known)[0] for row in top), default=-1)


def read_workbook(
    data: bytes, source: str, known: Collection[str], options: FileOptions, rows: Rows
) -> Grid:
    try:
        book = _Book(data, source)
        name, sheet = book.choose(known, options.sheet)
        records = islice(sheet.records(), rows.last and max(rows.last, 0))
        top = list(islice(records, grid.top_rows(options.header_row, rows)))
    except (
        *(zipfile.BadZipFile, zlib.error, CalamineError, ElementTree.ParseError),
        *(LookupError, ValueError, TypeError, EOFError, RuntimeError, StopIteration, OSError),
    ):
        cause = "it is not an xlsx workbook, or it is cut short or damaged."
        raise InputError(source, "", cause, "Save it again as xlsx or CSV.") from None
    header = grid.find_header(source, top, known, options.header_row, rows)
    below = filter(any, chain(top[header.rows_before_data :], records))
    blocks = iter(lambda: list(islice(below, 100_000)), [])
    frames = (grid.without_blank_rows(grid.frame_of(block, len(header.cells))) for block in blocks)
    return Grid(
        source,
        header,
        frames,
        from_1904=book.from_1904,
        notes=[f"sheet {name!r}; the header is row {header.row}"],
        hidden_rows=sheet.hidden_rows,
        merged_rows=sheet.merged_rows,
    )
