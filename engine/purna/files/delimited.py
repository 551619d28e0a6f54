"""CSV and TSV files. Arrow splits them; this finds the delimiter and accounts for odd lines."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, groupby, islice
from operator import attrgetter
from typing import IO, Any, cast

import numpy as np
import polars as pl
import pyarrow as pa
from pyarrow import csv

from purna import limits
from purna.doubts import Doubt
from purna.errors import InputError
from purna.files import grid
from purna.files.fixed_widths import FixedWidths
from purna.files.grid import Header, Sheet
from purna.files.header import SheetLayout, find_header, header_score
from purna.files.options import FileOptions
from purna.files.text import BLOCK, EXPORT_AGAIN, TextFile
from purna.wording import counted

DELIMITERS = ",;\t|\x01"
_IN_SINGLE_QUOTES = re.compile(rb"(^|[,;\t|] ?)'[^']*'([,;\t|]|\s*$)")
# Backslashes escape only where the cell then ends as a cell should, which `"C:\\"` does not.
_QUOTED_CELL = (
    rb"(?<![^%(ends)b])%(padding)b"
    rb"(?:(?P<escaped>%(q)b(?:[^%(q)b\\]|\\.)*+%(q)b)(?![^%(ends)b])"
    rb"|(?P<plain>%(q)b(?:[^%(q)b]|%(q)b%(q)b)*+%(q)b))"
)
_CELLS = attrgetter("actual_columns")
_QUOTING = 'Put a cell that holds the delimiter or a quotation mark in quotes, as in "a, ""b""".'


@dataclass(frozen=True)
class _Dialect:
    delimiter: str
    quote: str

    def split(self, text: bytes, width: int) -> pl.DataFrame:
        """A row for each record, with `width` cells: null where it stops short. If any record is
        wider, a column `more` has the rest."""
        text = self._as_standard(text)
        with suppress(pa.ArrowInvalid):
            return cast(pl.DataFrame, pl.from_arrow(self._read(text, width), rechunk=False))
        # Arrow takes records of one width at a time, so the others are read apart and put back.
        odd: list[Any] = []
        parts = [pl.DataFrame(self._read(text, width, odd))]
        places = list(np.delete(np.arange(len(parts[0]) + len(odd)), [r.number - 1 for r in odd]))
        for cells, group in groupby(sorted(odd, key=_CELLS), _CELLS):
            records = list(group)
            table = self._read("".join(f"{r.text}\n" for r in records).encode(), cells, [])
            part = pl.DataFrame(table.select(range(min(cells, width))))
            if cells > width:
                more = pl.DataFrame(table.select(range(width, cells))).sum_horizontal()
                part = part.with_columns(more=more)
            parts.append(part)
            places += [record.number - 1 for record in records]
        return pl.concat(parts, how="diagonal")[np.argsort(places)]

    def _as_standard(self, text: bytes) -> bytes:
        """The text without spaces before its quoted cells, and with `""` for Spark's `\\"`."""
        quote = self.quote.encode()
        if self.delimiter == "whitespace":
            text = re.sub(rb"(?m)^[ \t]+", b"", text)
            return re.sub(rb'("[^"\n]*")|[ \t]+', lambda found: found[1] or b" ", text)
        delimiter = self.delimiter.encode()
        padding = b"" if delimiter == b" " else b" *"
        if quote not in text or not (delimiter + b" " in text or b"\\" + quote in text):
            return text

        def unescaped(escape: re.Match[bytes]) -> bytes:
            return {quote: 2 * quote, b"\\": b"\\"}.get(escape[1], escape[0])

        def standard(cell: re.Match[bytes]) -> bytes:
            escaped = cell["escaped"] or b""
            if b"\\" + quote in escaped:
                return quote + re.sub(rb"\\(.)", unescaped, escaped[1:-1]) + quote
            return escaped or cell["plain"]

        marks = {b"ends": re.escape(delimiter) + rb"\r\n", b"q": quote, b"padding": padding}
        return re.sub(_QUOTED_CELL % marks, standard, text)

    def _read(self, text: bytes, width: int, odd: list[Any] | None = None) -> pa.Table:
        """Records of another width are put in `odd`, which takes one thread, or else refused."""

        def set_aside(record: Any) -> str:
            cast(list[Any], odd).append(record)
            return "skip"

        names, at_once = list(map(str, range(width))), odd is None
        return csv.read_csv(
            pa.py_buffer(text),
            csv.ReadOptions(
                column_names=names, use_threads=at_once, block_size=2**20 if at_once else len(text)
            ),
            csv.ParseOptions(
                delimiter=" " if self.delimiter == "whitespace" else self.delimiter,
                quote_char=self.quote,
                newlines_in_values=self.quote.encode() in text,
                ignore_empty_lines=False,
                invalid_row_handler=None if at_once else set_aside,
            ),
            csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string())),
        )

    def records(self, source: str, lines: list[bytes]) -> list[list[str]]:
        """The cells that start in each of a few lines."""
        widths = (len(line.split(self.delimiter.encode())) for line in lines)
        width = max(map(len, map(bytes.split, lines)) if len(self.delimiter) > 1 else widths)
        grid.check_width(source, width)
        records: list[list[str]] = []
        for row in (
            self.split(b"".join(lines), max(width, 1)).drop("more", strict=False).iter_rows()
        ):
            records.append([cell for cell in row if cell is not None])
            records += [[]] * sum(cell.count("\n") for cell in records[-1])
        return records


def _undamaged(blocks: Iterator[bytes], source: str) -> Iterator[bytes]:
    """A failed copy leaves stretches of zero bytes, where there were rows."""
    for block in blocks:
        if b"\0" in block:
            cause = "it holds NUL bytes, so it is damaged or in another format."
            raise InputError(source, "", cause, EXPORT_AGAIN)
        yield block


def _up_to_line(blocks: Iterator[bytes], last: int) -> Iterator[bytes]:
    for block in blocks:
        lines = block.splitlines(keepends=True)[:last]
        yield b"".join(lines)
        if not (last := last - len(lines)):
            return


def _likeliest_dialect(
    source: str, start: bytes, layout: SheetLayout, chosen: str | None
) -> tuple[_Dialect, Header]:
    """The delimiter that gives the best header, from the `start` of a file."""
    if chosen not in (None, "whitespace") and not re.fullmatch(r"[\x01\t -!#-~]", str(chosen)):
        fix = 'Give one plain character, such as ";" or "\\t", or "whitespace".'
        raise InputError(source, "", f"{chosen!r} cannot be the delimiter.", fix)
    top = start.splitlines(keepends=True)[: layout.top_rows]
    quoted = [bool(_IN_SINGLE_QUOTES.search(line)) for line in top if re.search(rb"[,;\t|]", line)]
    quote = "'" if 2 * sum(quoted) >= len(quoted) > 0 and b'"' not in start else '"'
    if start.count(b'"') % 2:  # perhaps a title opens a quotation that it never closes
        top = [re.sub(rb'^"([^",;\t|]*)$', rb" \1", line) for line in top]
    present = [d for d in DELIMITERS if any(d.encode() in line for line in top)]
    choices = []
    for delimiter in [chosen] if chosen else present or ",":
        dialect = _Dialect(delimiter, quote)
        header = find_header(source, dialect.records(source, top), layout)
        names, has_several = header_score(header.cells, layout.known)
        if not header.row:
            has_several = len(header.cells) > 1
        rank = names, has_several, -max(header.row, 1), len(header.cells)
        choices.append((rank, dialect, header))
    return max(choices, key=lambda choice: choice[0])[1:]


def read_text(file: IO[bytes], source: str, layout: SheetLayout, options: FileOptions) -> Sheet:
    """A text file whose cells are delimited, or else have fixed widths."""
    text = TextFile(file, source, options.encoding)
    blocks = _undamaged(text.blocks(), source)
    if layout.last_row is not None:
        blocks = _up_to_line(blocks, layout.last_row)
    first = b"".join(islice(blocks, 2)) or b"\n"
    start = first[: first.find(b"\n", 2 * limits.LINE_BYTES) + 1 or None]
    top = start.splitlines(keepends=True)[: layout.top_rows]
    dialect: _Dialect | FixedWidths
    if options.widths is not None:
        dialect = FixedWidths.of(source, options.widths)
    else:
        dialect, header = _likeliest_dialect(source, start, layout, options.delimiter)
        if not options.delimiter and header.row and header_score(header.cells, layout.known)[0] < 1:
            dialect = FixedWidths.guess(top, layout.known) or dialect
    if isinstance(dialect, FixedWidths):
        header = find_header(source, dialect.records(top), layout)
    below = chain([first[sum(map(len, top[: header.rows_before_data])) :]], blocks)
    if isinstance(dialect, FixedWidths):
        sheet = Sheet(source, header, iter(()), "whitespace", warnings=text.doubts)
        sheet.frames = map(grid.without_blank_rows, dialect.frames(sheet, below))
        sheet.notes.append(f"the columns have fixed widths; {header.in_words('line')}")
    else:
        sheet = Sheet(source, header, iter(()), dialect.delimiter, warnings=text.doubts)
        sheet.frames = _frames(sheet, dialect, below)
        sheet.notes.append(f"cells are separated by {sheet.delimiter!r}; {header.in_words('line')}")
    return sheet


def _frames(sheet: Sheet, dialect: _Dialect, blocks: Iterator[bytes]) -> Iterator[pl.DataFrame]:
    width, line = len(sheet.headers), sheet.header.rows_before_data + 1
    named = [k for k, header in enumerate(sheet.headers) if header.strip()]
    last_named = max(named, default=width - 1)
    short: list[int] = []

    def refuse(at: int, cause: str, fix: str) -> InputError:
        return InputError(sheet.source, f"line {at}", cause, fix)

    for block in filter(None, blocks):
        frame, is_open = _whole_records(dialect, block, blocks, width)
        lines = np.arange(line, line + frame.height + 1)  # where each record starts
        cells = pl.exclude("more")
        if dialect.quote.encode() in block and (is_open or frame.height != block.count(b"\n")):
            breaks = frame.select(pl.sum_horizontal(pl.all().str.count_matches("\n"))).to_series()
            lines[1:] += breaks.cum_sum().to_numpy()
            if is_open:
                fix = "Close or remove it. If the file was cut short, export it again."
                raise refuse(lines[-2], "a quotation mark opens here and is never closed.", fix)
            held = pl.max_horizontal(cells.str.count_matches(dialect.delimiter, literal=True))
            swallowed = (breaks > 0) & (frame.select(held).to_series() >= max(width - 1, 2))
            for row in swallowed.arg_true():
                raise refuse(lines[row], "a quotation mark runs on over the next rows.", _QUOTING)
        if "more" in frame:
            for row in (frame["more"].str.strip_chars() != "").arg_true():
                record = frame.row(row)
                if not grid.is_prose(record):
                    cause = f"the line has more cells than the header's {width}."
                    fix = f"Is there a stray {sheet.delimiter!r}? {_QUOTING}"
                    raise refuse(lines[row], cause, fix)
                for column in range(1, width):  # its first words stand for the remark
                    frame[row, column] = ""
        frame = frame.select(cells)
        if frame[str(last_named)].has_nulls():
            several = pl.sum_horizontal(cells.str.strip_chars() != "") > 1
            found = frame.select(several & pl.nth(last_named).is_null()).to_series()
            short += lines[:-1][found.to_numpy()].tolist()
            is_total = any(grid.TOTAL.match(cell or "") for cell in frame.row(-1))
            if short == [lines[-2]] and not (is_total or block.endswith((b"\n", b"\r"))):
                fix = "It was cut short: export it again."
                raise refuse(short[0], "the file ends in the middle of a row.", fix)
        line = lines[-1]
        yield grid.without_blank_rows(frame.fill_null(""))
    if short:
        message = (
            f"{sheet.source}: the cells stop short in {counted(len(short), 'line')}, from line "
            f"{short[0]}. The last ones were taken as empty."
        )
        sheet.warnings.append(Doubt("short_lines", message))


def _whole_records(
    dialect: _Dialect, block: bytes, blocks: Iterator[bytes], width: int
) -> tuple[pl.DataFrame, bool]:
    """A block's records, with more blocks if it ends within quotes; and whether it still does."""
    while True:
        # An empty line is added, which comes back as a record unless a quotation has taken it.
        frame = dialect.split(block + (b"\n" if block.endswith(b"\n") else b"\n\n"), width)
        if not any(frame.row(-1)):
            return frame[:-1], False
        if len(block) > 3 * BLOCK or not (more := next(blocks, b"")):
            return frame, True
        block += more
