"""CSV and TSV files. Regular blocks go through polars or Arrow, and the rest line by line."""

import csv
import io
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import BinaryIO

import numpy as np
import polars as pl
import pyarrow as pa
from pyarrow import csv as arrow_csv

from purna import limits
from purna.errors import InputError
from purna.files import grid
from purna.files.grid import Grid
from purna.files.options import FileOptions
from purna.files.text import BLOCK, line_blocks
from purna.wording import counted

DELIMITERS = ",;\t|"


def _lines(block: bytes) -> io.StringIO:
    return io.StringIO(block.decode(), newline="")


def _count(block: bytes, character: str) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(character)))


def _split(line: str, delimiter: str) -> list[str]:
    with suppress(csv.Error):
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return []


def read_delimited(
    file: BinaryIO, source: str, known: Collection[str], options: FileOptions
) -> Grid:
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))
    if options.delimiter is not None and (
        len(options.delimiter.encode()) != 1 or options.delimiter in '"\r\n\0'
    ):
        cause = f"{options.delimiter!r} cannot be the delimiter."
        raise InputError(source, "", cause, 'Give one plain character, such as ";" or "\\t".')
    blocks = line_blocks(file, source, options.encoding)
    first = b"".join(islice(blocks, 2))
    start = first[: first.find(b"\n", 2 * limits.LINE_BYTES) + 1 or None]
    top = list(islice(_lines(start), max(grid.TOP_ROWS, min(options.header_row or 0, 10**6))))
    choices = []
    for delimiter in options.delimiter or DELIMITERS:
        records = [_split(line, delimiter) for line in top]
        if any(any(map(str.strip, record)) for record in records) or delimiter == ",":
            row = grid.find_header(source, records, known, options.header_row)
            choices.append((grid.header_score(records[row], known), -row, records[row], delimiter))
    if not choices:
        raise InputError(source, "", "it is empty.", "It needs a header, and rows below it.")
    _, above, headers, delimiter = max(choices, key=lambda choice: (*choice[:2], len(choice[2])))
    line = 1 - above
    if top[line - 1].count('"') % 2:  # a header cell with a line break in it
        reader = csv.reader(top[line - 1 :], delimiter=delimiter, skipinitialspace=True)
        with suppress(csv.Error):
            headers = next(reader)
            line += reader.line_num - 1
    grid.check_width(source, len(headers))
    result = Grid(source, headers, iter(()), delimiter)
    result.notes.append(f"cells are separated by {delimiter!r}; the header is line {1 - above}")
    rest = first[len("".join(top[:line]).encode()) :]
    result.frames = _frames(result, chain([rest], blocks), line)
    return result


def _frames(sheet: Grid, blocks: Iterator[bytes], line: int) -> Iterator[pl.DataFrame]:
    short_lines: list[int] = []
    for block in blocks:
        lines = _count(block, "\n") + (not block.endswith(b"\n"))
        frame = _read_regular(sheet, block, lines)
        while frame is None:
            try:
                frame, lines = _read_irregular(sheet, block, line, short_lines)
            except EOFError as open_quote:
                more = next(blocks, b"")
                if not more or len(block) > 3 * BLOCK:
                    cause = "a quotation mark opens here and is never closed."
                    fix = "Close or remove it. If the file was cut short, export it again."
                    raise InputError(sheet.source, f"line {open_quote}", cause, fix) from None
                block += more
        line += lines
        yield grid.without_blank_rows(frame)
    if short_lines:
        sheet.warnings.append(
            f"{sheet.source}: the cells stop short in {counted(len(short_lines), 'line')}, from "
            f"line {short_lines[0]}. The last ones were taken as empty."
        )


def _read_regular(sheet: Grid, block: bytes, lines: int) -> pl.DataFrame | None:
    """A block in which every line is one full row, or else None."""
    if b'"' in block and (block.count(b'"') % 2 or f'{sheet.delimiter} "'.encode() in block):
        return None
    names = [str(k) for k in range(len(sheet.headers))]
    if b'"' not in block and _count(block, sheet.delimiter) == lines * (len(names) - 1):
        # polars refuses a line with too many cells, so with this count none has too few.
        with suppress(pl.exceptions.PolarsError):
            schema = dict.fromkeys(names, pl.String)
            frame = pl.read_csv(
                block, has_header=False, separator=sheet.delimiter, quote_char=None, schema=schema
            )
            return frame.fill_null("") if frame.height == lines else None
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(block),
            arrow_csv.ReadOptions(column_names=names, block_size=4 * 2**20),
            arrow_csv.ParseOptions(delimiter=sheet.delimiter),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    return pl.DataFrame(table) if table.num_rows == lines else None


def _read_irregular(
    sheet: Grid, block: bytes, before: int, short_lines: list[int]
) -> tuple[pl.DataFrame, int]:
    width, records, short = len(sheet.headers), [], []
    reader = csv.reader(
        _lines(block), delimiter=sheet.delimiter, skipinitialspace=True, strict=True
    )
    start = 1

    def refuse(cause: str, fix: str) -> InputError:
        return InputError(sheet.source, f"line {before + start}", cause, fix)

    quoting = 'Put a cell that holds the delimiter or a quotation mark in quotes, as in "a, ""b""".'
    try:
        for record in reader:
            filled = sum(bool(cell.strip()) for cell in record) if len(record) != width else width
            if any(map(str.strip, record[width:])):
                cause = f"the line has {len(record)} cells, but the header has {width}."
                raise refuse(cause, f"Is there a stray {sheet.delimiter!r}? {quoting}")
            if (
                reader.line_num > start
                and max(c.count(sheet.delimiter) for c in record) >= width - 1 > 1
            ):
                raise refuse("a quotation mark runs on over the following rows.", quoting)
            if len(record) < width and filled > 1 and any(sheet.headers[len(record) :]):
                short.append(before + start)
            if filled:
                records.append(record[:width] + [""] * (width - len(record)))
            start = reader.line_num + 1
    except csv.Error as error:
        if "unexpected end" in str(error):
            raise EOFError(before + start) from None
        raise refuse(f"the line cannot be split into cells ({error}).", quoting) from None
    start -= 1
    is_total = records and any(map(grid.TOTAL.match, records[-1]))
    if short == [before + start] and not (
        short_lines or is_total or block.endswith((b"\n", b"\r"))
    ):
        raise refuse("the file ends in the middle of a row.", "It was cut short: export it again.")
    short_lines += short
    return grid.frame_of(records, width), reader.line_num
