"""Excel workbooks, as sheets of text cells."""

import datetime
import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from itertools import chain, islice
from typing import Any

from defusedxml import ElementTree

from purna import limits
from purna.errors import InputError, suggest
from purna.files import grid
from purna.files.grid import Grid
from purna.files.options import FileOptions

_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br=["\']([A-Za-z]+)(\d+)["\'][^>/]*>')
_NO_VALUE = re.compile(
    rb'<(?:\w+:)?c\s(?=[^>]*\br="([A-Z]+)(\d+)")[^>/]*?'
    rb'(?:\bt="e"[^>]*>|>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</(?:\w+:)?f>)'
    rb"\s*(?:<v\s*/>|<v></v>)?\s*</(?:\w+:)?c>(?#a formula that was never calculated))"
)


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - 64
    return number


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        if abs(cell) >= 1e15:  # Excel keeps 15 digits, so as an id it is damaged
            return f"{cell:.16E}"
        return str(int(cell)) if cell.is_integer() else f"{grid.TYPED}{cell!r}"
    return cell.isoformat()[:10] if isinstance(cell, datetime.date) else str(cell)


class _Book:
    def __init__(self, data: bytes, source: str) -> None:
        from python_calamine import CalamineWorkbook

        self.source = source
        self._archive = archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.infolist()) > limits.WORKBOOK_BYTES:
            cause = f"it unpacks to over {limits.WORKBOOK_BYTES >> 30} GiB."
            raise InputError(source, "", cause, "Save the sheet as CSV.")
        if archive.testzip() is not None:  # also holds each part to its declared size
            raise zipfile.BadZipFile
        book, links = self._xml("xl/workbook.xml"), self._xml("xl/_rels/workbook.xml.rels")
        properties = book.find("{*}workbookPr")
        self.from_1904 = properties is not None and properties.get("date1904") in ("1", "true")
        targets = {link.get("Id"): link.get("Target") for link in links}
        self.parts, self.visible = {}, []
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            target = targets[next(v for k, v in sheet.attrib.items() if k.endswith("}id"))]
            if "chartsheet" not in target:
                self.parts[sheet.get("name")] = posixpath.normpath(posixpath.join("/xl", target))[
                    1:
                ]
                self.visible += [sheet.get("name")] * (sheet.get("state", "visible") == "visible")
        self._reader = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def _xml(self, part: str) -> Any:
        return ElementTree.fromstring(self._archive.read(part), forbid_dtd=True)

    def _survey(self, name: str) -> list[tuple[int, int]]:
        """Refuse a sheet too sparse to hold in memory, and list its cells that show an error."""
        rows = columns = 0
        errors, rest = [], b""
        with self._archive.open(self.parts[name]) as part:
            while block := part.read(2**24):
                block = rest + block
                end = block.rfind(b"row>") + 1 or max(len(block) - 2**16, 0)
                block, rest = block[:end], block[end:]
                if cells := _CELL.findall(block):
                    letters, numbers = map(set, zip(*cells, strict=True))
                    rows = max(rows, *(int(number[:12]) for number in numbers))
                    columns = max(columns, *(_column_number(column[:5]) for column in letters))
                errors += [
                    (int(cell[2]) - 1, _column_number(cell[1]) - 1)
                    for cell in _NO_VALUE.finditer(block)
                    if b't="str"' not in cell[0]
                ]
        if rows * columns > limits.WORKBOOK_CELLS:
            cause = f"the sheet spans {rows:,} rows by {columns:,} columns."
            fix = "Delete stray cells far from the data, or save the sheet as CSV."
            raise InputError(self.source, f"sheet {name!r}", cause, fix)
        return errors

    def records(self, name: str) -> Iterator[list[str]]:
        """A sheet's rows. A cell with an error or no calculated value reads `#ERROR`."""
        errors: dict[int, list[int]] = {}
        for row, column in self._survey(name):
            errors.setdefault(row, []).append(column)
        rows = self._reader.get_sheet_by_name(name).to_python(skip_empty_area=False)
        grid.check_width(self.source, len(rows[0]) if rows else 0)
        return (
            ["#ERROR" if k in errors[n] else _text(cell) for k, cell in enumerate(cells)]
            if n in errors
            else list(map(_text, cells))
            for n, cells in enumerate(rows)
        )

    def choose(
        self, known: Collection[str], chosen: str | int | None
    ) -> tuple[str, Iterator[list[str]]]:
        names = list(self.parts)
        if chosen is not None:
            by_name = {name.strip().casefold(): name for name in names}
            name = by_name.get(str(chosen).strip().casefold())
            if name is None and str(chosen).isdecimal() and 1 <= int(chosen) <= len(names):
                name = names[int(chosen) - 1]
            if name is None:
                cause = f"there is no sheet {chosen!r}."
                raise InputError(self.source, "", cause, suggest(str(chosen), names))
            return name, self.records(name)
        scored = []
        for name in self.visible or names:
            records = self.records(name)
            top = list(islice(records, grid.TOP_ROWS))
            score = max((grid.header_score(record, known)[0] for record in top), default=-1)
            scored.append((score, name, chain(top, records)))
        best = max(score for score, _, _ in scored)
        likely = [entry for entry in scored if entry[0] >= min(best, 2)]
        if len(likely) > 1:
            cause = f"several sheets could be meant: {', '.join(repr(n) for _, n, _ in likely)}."
            fix = f'Choose one with `sheet = "{likely[0][1]}"`, or for a census with --sheet.'
            raise InputError(self.source, "", cause, fix)
        return likely[0][1:]


def read_workbook(data: bytes, source: str, known: Collection[str], options: FileOptions) -> Grid:
    from python_calamine import CalamineError

    try:
        book = _Book(data, source)
        name, records = book.choose(known, options.sheet)
    except (
        *(zipfile.BadZipFile, zlib.error, CalamineError, ElementTree.ParseError),
        *(LookupError, ValueError, TypeError, EOFError, RuntimeError, StopIteration, OSError),
    ):
        cause = "it is not an xlsx workbook, or it is cut short or damaged."
        raise InputError(source, "", cause, "Save it again as xlsx or CSV.") from None
    top = list(islice(records, max(grid.TOP_ROWS, min(options.header_row or 0, 2**21))))
    row = grid.find_header(source, top, known, options.header_row)
    below = chain(top[row + 1 :], records)
    blocks = iter(lambda: list(islice(below, 100_000)), [])
    frames = (grid.without_blank_rows(grid.frame_of(block, len(top[row]))) for block in blocks)
    headers = [header.lstrip(grid.TYPED) for header in top[row]]
    notes = [f"sheet {name!r}; the header is row {row + 1}"]
    return Grid(source, headers, frames, from_1904=book.from_1904, notes=notes)
