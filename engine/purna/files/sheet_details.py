"""What a workbook's XML says of its cells beside their values, which calamine gives."""

import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from defusedxml import ElementTree

from purna import limits
from purna.errors import InputError
from purna.files import grid

_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br=["\']([A-Za-z]+)(\d+)["\'][^>/]*>')
_AT = rb'<(?:\w+:)?c\s(?=[^>]*\br="([A-Z]+)(\d+)")'
_FORMULA = re.compile(
    _AT
    + rb"([^>/]*)>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</(?:\w+:)?f>)\s*(?:<(?:\w+:)?v>([^<]*))?"
)
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row\s(?=[^>]*\bhidden="(?:1|true)")[^>]*?\br="(\d+)"')


@cache
def _column_number(letters: bytes) -> int:
    return grid.position_of(letters[:3].upper().decode())


@dataclass
class SheetDetails:
    """Rows and columns count from 0."""

    # By row and column, what stands for each cell that has no value.
    marks: dict[int, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))
    hidden_rows: set[int] = field(default_factory=set)
    # The first and the last cell of each merged range.
    merged: list[tuple[tuple[int, int], tuple[int, int]]] = field(default_factory=list)


def details_of_ods(archive: zipfile.ZipFile, sheet: int) -> SheetDetails:
    details, content = SheetDetails(), archive.read("content.xml")
    if not re.search(rb'rows-spanned|visibility="(collapse|filter)"', content):
        return details

    def attributes(element: Any) -> dict[str, str]:
        """Without their namespaces."""
        return {key.rpartition("}")[2]: value for key, value in element.items()}

    tables = ElementTree.fromstring(content, forbid_dtd=True).findall(".//{*}spreadsheet/{*}table")
    row = 0
    for cells in tables[sheet].iterfind(".//{*}table-row"):
        column, rows = 0, range(row, row + int(attributes(cells).get("number-rows-repeated", 1)))
        if attributes(cells).get("visibility") in ("collapse", "filter"):
            details.hidden_rows.update(rows[: 2**20])
        for cell in map(attributes, cells):
            if (spanned := int(cell.get("number-rows-spanned", 1))) > 1:
                details.merged.append(((row, column), (row + spanned - 1, column)))
            column += int(cell.get("number-columns-repeated", 1))
        row = rows.stop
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
