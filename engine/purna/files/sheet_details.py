"""What a workbook says of its cells beside their values, which are all that calamine gives.

To calamine, a cell that shows an error is empty, and would take its column's default.
"""

import posixpath
import re
import struct
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import islice, product
from typing import Any

from defusedxml import ElementTree

from purna import limits
from purna.errors import InputError
from purna.files import grid

ERROR = "#ERROR"
_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br=["\']([A-Za-z]+)(\d+)["\'][^>/]*>')
_AT = rb'<(?:\w+:)?c\s(?=[^>]*\br="([A-Z]+)(\d+)")'
_ERROR = re.compile(_AT + rb'[^>/]*?\bt="e"')
_FORMULA = re.compile(
    _AT
    + rb"([^>/]*)>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</(?:\w+:)?f>)\s*(?:<(?:\w+:)?v>([^<]*))?"
)
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row\s(?=[^>]*\bhidden="(?:1|true)")[^>]*?\br="(\d+)"')

# The records of xls that start a worksheet, and that hold an error as a value or from a formula.
_XLS_SHEET = re.compile(rb"\x09\x08\x10\x00\x00\x06\x10\x00")
_XLS_ERROR = re.compile(
    rb"\x05\x02\x08\x00(.{4})...\x01|\x06\x00..(.{4})..\x02\x00.\x00\x00\x00\xff\xff", re.DOTALL
)
# A record of xlsb starts with its kind and its size, each in 7 bits to a byte.
_XLSB_RECORD = re.compile(rb"([\x80-\xff]?[\x00-\x7f])([\x80-\xff]{0,3}[\x00-\x7f])")
_XLSB_ROW, _XLSB_ERRORS = b"\x00", (b"\x03", b"\x0b")


@cache
def _column_number(letters: bytes) -> int:
    return grid.position_of(letters[:3].upper().decode())


@dataclass
class SheetDetails:
    """Rows and columns count from 0."""

    # By row and column, what stands for each cell that has no value.
    marks: dict[int, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))
    hidden_rows: set[int] = field(default_factory=set)


def errors_in_xls(data: bytes, sheet: int) -> SheetDetails:
    """The cells with errors in a worksheet, which is counted from 0."""
    details = SheetDetails()
    for records in _XLS_SHEET.split(data)[sheet + 1 : sheet + 2]:
        for found in _XLS_ERROR.finditer(records):
            row, column = struct.unpack("<HH", found[1] or found[2])
            details.marks[row][column] = ERROR
    return details


def errors_in_xlsb(archive: zipfile.ZipFile, sheet: int) -> SheetDetails:
    details, part = SheetDetails(), f"xl/worksheets/sheet{sheet + 1}.bin"
    data = archive.read(part) if part in archive.namelist() else b""
    place = row = 0
    while record := _XLSB_RECORD.match(data, place):
        kind, size = record.groups()
        if kind == _XLSB_ROW:
            (row,) = struct.unpack_from("<I", data, record.end())
        elif kind in _XLSB_ERRORS:
            details.marks[row][struct.unpack_from("<I", data, record.end())[0]] = ERROR
        place = record.end() + sum((byte & 0x7F) << 7 * k for k, byte in enumerate(size))
    return details


def errors_in_ods(archive: zipfile.ZipFile, sheet: int) -> SheetDetails:
    details, content = SheetDetails(), archive.read("content.xml")
    if b'value-type="error"' not in content:
        return details

    def repeats(element: Any) -> int:
        return next((int(n) for key, n in element.items() if key.endswith("-repeated")), 1)

    tables = ElementTree.fromstring(content, forbid_dtd=True).findall(".//{*}spreadsheet/{*}table")
    row = 0
    for cells in tables[sheet].iterfind(".//{*}table-row"):
        column = 0
        for cell in cells:
            if any(key.endswith("value-type") and kind == "error" for key, kind in cell.items()):
                spanned = product(range(repeats(cells)), range(repeats(cell)))
                for down, across in islice(spanned, 2**20):
                    details.marks[row + down][column + across] = ERROR
            column += repeats(cell)
        row += repeats(cells)
    return details


class Xlsx:
    def __init__(self, archive: zipfile.ZipFile, source: str) -> None:
        self._archive, self._source = archive, source
        book, links = self._xml("xl/workbook.xml"), self._xml("xl/_rels/workbook.xml.rels")

        def is_set(element: str, key: str) -> bool:
            return any(
                found.get(key) in ("1", "true") for found in book.iterfind(f"{{*}}{element}")
            )

        self.epoch = "excel_1904" if is_set("workbookPr", "date1904") else "excel_1900"
        self._awaits_calculation = is_set("calcPr", "fullCalcOnLoad")
        targets = {link.get("Id"): link.get("Target") for link in links}
        self._parts = {}
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            target = targets[next(v for k, v in sheet.attrib.items() if k.endswith("}id"))]
            path = posixpath.normpath(posixpath.join("/xl", target))
            self._parts[sheet.get("name")] = path.lstrip("/")

    def _xml(self, part: str) -> Any:
        return ElementTree.fromstring(self._archive.read(part), forbid_dtd=True)

    def _blocks(self, name: str) -> Iterator[bytes]:
        """A sheet's XML, cut between rows."""
        rest = b""
        with self._archive.open(self._parts[name]) as part:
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
            raise InputError(self._source, f"sheet {name!r}", cause, fix)
        grid.check_width(self._source, columns)

    def details(self, name: str) -> SheetDetails:
        self._refuse_if_too_large(name)
        details, zeros, calculated = SheetDetails(), [], set()

        def mark(letters: bytes, row: bytes, text: str) -> None:
            details.marks[int(row) - 1][_column_number(letters)] = text

        for block in self._blocks(name):
            if b"hidden=" in block:
                details.hidden_rows |= {int(row) - 1 for row in _HIDDEN_ROW.findall(block)}
            if b't="e"' in block:
                for letters, row in _ERROR.findall(block):
                    mark(letters, row, ERROR)
            if b"<f" not in block and b":f" not in block:
                continue
            for letters, row, attributes, value in _FORMULA.findall(block):
                if not value and b't="str"' not in attributes and b't="e"' not in attributes:
                    mark(letters, row, grid.UNCALCULATED)
                elif value == b"0" and self._awaits_calculation:
                    zeros.append((letters, row))
                else:
                    calculated.add(letters)
        # Programs that write formulas store 0 for each, and leave the sums to the spreadsheet.
        for letters, row in zeros:
            if letters not in calculated:
                mark(letters, row, grid.UNCALCULATED)
        return details
