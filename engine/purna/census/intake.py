"""Taking in the files of a census: their headers, their pieces and their columns' formats."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import polars as pl
import pyarrow as pa

from purna.census.batch import Reading, as_text
from purna.census.codes import Spellings
from purna.census.exports import is_empty_part, partition_keys
from purna.census.first_rows import (
    SAMPLE_ROWS,
    date_doubts,
    holds_dates,
    number_doubts,
    text_doubts,
)
from purna.census.formats import Evidence, Formats, FormatSurvey, is_usable, needs_parsing
from purna.census.headers import Mapped, layout_of, match_headers, require_header
from purna.census.parquet import ParquetPiece, from_arrow, is_parquet, zipped_parquet
from purna.census.pieces import FramePiece, Piece, Placed, Scratch, SpooledPiece
from purna.census.rows import RowFilter, totals_valued
from purna.doubts import Doubt
from purna.errors import InputError, suggest
from purna.files import grid, store
from purna.files.dates import DateFormat
from purna.files.header import label_of
from purna.files.options import CensusOptions, for_column
from purna.files.sheets import read_sheet
from purna.names import KIND_NAMES, STANDARD_COLUMNS, Kind, column_name, utf8_name

SURVEY_ROWS = 2**20
KEPT_IN_MEMORY = 200_000  # rows of text files
# Gives function(shared, task) for each task, in order: an executor's `map`, or else `in_turn`.
Spread = Callable[[Callable[[Any, Any], Any], Any, Iterable[Any]], Iterator[Any]]


def in_turn(
    function: Callable[[Any, Any], Any], shared: Any, tasks: Iterable[Any]
) -> Iterator[Any]:
    return (function(shared, task) for task in tasks)


@dataclass
class Intake:
    """What has been learnt of a census so far. `Census` says what the first fields mean."""

    name: str
    kinds: dict[str, Kind]
    extra: Collection[str]
    maybe_dates: Collection[str]
    only_tested: Collection[str]
    mapped: Mapped
    options: CensusOptions
    survey: FormatSurvey
    scratch: Scratch
    rows: int = 0
    pieces: list[Placed] = field(default_factory=list)
    headers: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    warnings: list[Doubt] = field(default_factory=list)
    _has_several_files: bool = False
    _all_headers: dict[str, None] = field(default_factory=dict)  # of all files, as written
    _first_cells: dict[str, pl.Series] = field(default_factory=dict)  # that are not empty, as text
    _unsurveyed: list["_Unsurveyed"] = field(default_factory=list)

    @property
    def wanted(self) -> set[str]:
        return {*self.kinds, *self.extra, *self._listed_id_columns}

    @property
    def _listed_id_columns(self) -> list[str]:
        ids = self.options.ids
        return list(map(column_name, ids)) if isinstance(ids, tuple) else []

    @property
    def id_columns(self) -> list[str]:
        """Those that together make an id. A file that has none of them may give ids whole."""
        listed = self._listed_id_columns
        if self.headers.keys().isdisjoint(set(listed) - {"member_id"}):
            return []
        for name in listed:
            if name not in self.headers and "member_id" in self.kinds:
                cause = f"there is no column {name}, which census.ids names."
                fix = suggest(name, self.headers.values(), most=30)
                raise InputError(self.name, "the header", cause, fix)
        return listed if self.headers.keys() >= set(listed) else []

    @property
    def is_parquet(self) -> bool:
        return all(isinstance(placed.piece, ParquetPiece) for placed in self.pieces)

    def add_frame(self, table: Any) -> None:
        self._add_table(FramePiece(self.name, _as_frame(table)), is_last=True)

    def add_parquet(self, address: str) -> None:
        """A copy of the whole census, which messages call by the census's own name."""
        self._add_table(ParquetPiece(self.name, store.absolute(address)), is_last=True)

    def add_files(self, files: Mapping[str, str], spread: Spread) -> None:
        named = [(file, store.absolute(file), path) for file, path in files.items()]
        self._has_several_files = len(named) > 1
        pieces = (spread if len(named) > 1 else in_turn)(_open_if_parquet, None, named)
        for file, piece in zip(files, pieces, strict=True):
            if piece is not None:
                self._add_table(piece, is_last=file == named[-1][0])
            elif len(files) == 1 and (rows := zipped_parquet(file)) is not None:
                self._add_table(FramePiece(file, rows), is_last=True)
            elif len(files) == 1 or not is_empty_part(file):
                self._add_sheet(file, partition_keys(file, files[file]))

    def reading(self, spellings: Spellings, spread: Spread) -> Reading:
        """Settle each column's format, once all the files are in."""
        unfound = {n: own for n, own in self.mapped.items() if column_name(n) not in self.headers}
        match_headers(self.name, list(self._all_headers), unfound, ())  # which refuses them
        for name, evidence in spread(_survey, None, self._unsurveyed):
            self.survey.add(name, evidence)
        formats = self.survey.decide(self.headers)
        for name, cells in self._first_cells.items():
            self.warnings += self._doubts_of(name, cells, formats)
        self.warnings += formats.warnings
        read = self.wanted & self.headers.keys()
        lacking = {p.piece.source: read - p.headers.keys() for p in self.pieces}
        dtypes = {name: self._dtype(name) for name in self.headers}
        return Reading(
            self.name,
            self.headers,
            self.options,
            self.kinds,
            dtypes,
            formats,
            spellings,
            lacking,
            self.id_columns,
        )

    def _dtype(self, name: str) -> pl.DataType:
        """A column's type as stored; text if the files disagree."""
        kinds = {p.piece.schema[p.headers[name]] for p in self.pieces if name in p.headers}
        kinds -= {pl.Null()}
        return kinds.pop() if len(kinds) == 1 else pl.String()

    def _match(self, source: str, headers: Sequence[str]) -> dict[str, int]:
        """Of several files, each needs ids, and any other column need only be in one."""
        positions = match_headers(
            source, headers, self.mapped, self.wanted, self._has_several_files
        )
        own = {name: label_of(headers, k) for name, k in positions.items()}
        lacks_ids = self.wanted.isdisjoint(own) or not (self.options.ids or "member_id" in own)
        if self._has_several_files and lacks_ids:
            fix = "Add the column, or keep this file apart from those of the census."
            raise InputError(source, "the header", "there is no column member_id.", fix)
        self._all_headers |= dict.fromkeys(headers)
        self.headers = self.headers | {n: h for n, h in own.items() if n not in self.headers}
        return positions

    def _append(self, piece: Piece, headers: dict[str, str]) -> None:
        self.pieces.append(Placed(piece, self.rows, headers))
        self.rows += piece.rows

    def _is_open(self, name: str) -> bool:
        """Whether the basis leaves it to a column's cells to be numbers or dates."""
        return name in self.maybe_dates or name in self.only_tested

    def _needs_a_look(self, name: str, dtype: pl.DataType) -> bool:
        if name not in self.kinds or name in self._first_cells:
            return False
        if name in STANDARD_COLUMNS:
            return STANDARD_COLUMNS[name] == "date" and dtype != pl.Date
        return self.kinds[name] != "number" or self._is_open(name)

    def _look_at_first(self, name: str, cells: pl.Series) -> None:
        """A column that the basis leaves open holds dates if its first rows do."""
        text = cells.cast(pl.String) if cells.dtype == pl.Datetime else as_text(cells)
        if (text := text.filter(text != "")[:SAMPLE_ROWS]).len():
            self._first_cells[name] = text
            dates = self.options.dates
            is_named = isinstance(dates, dict) and for_column(dates, name) is not None
            is_open = self._is_open(name) and self.kinds[name] == "number"
            if is_open and (is_named or cells.dtype.is_temporal() or holds_dates(text)):
                self.kinds[name] = "date"

    def _doubts_of(self, name: str, cells: pl.Series, formats: Formats) -> Iterable[Doubt]:
        only_tested = name in self.only_tested
        if self.kinds[name] == "text":
            return text_doubts(self.name, name, cells)
        if self.kinds[name] == "number":
            return number_doubts(self.name, name, cells, self.options, only_tested)
        form = formats.dates.get(name, DateFormat())
        return date_doubts(self.name, name, cells, form, self.options, only_tested)

    def _add_table(self, piece: Piece, is_last: bool) -> None:
        stored = list(piece.schema)
        headers = {name: stored[k] for name, k in self._match(piece.source, stored).items()}

        def cells(name: str, start: int, rows: int) -> pl.Series:
            return piece.read(start, min(start + rows, piece.rows), [headers[name]]).to_series()

        if not piece.rows:
            self._append(piece, headers)
            return
        for name in sorted(self.wanted & headers.keys()):
            dtype = piece.schema[headers[name]]
            if not is_usable(name, self.kinds.get(name, "text"), dtype):
                what = KIND_NAMES[self.kinds.get(name, "text")]
                cause = f"its type is {dtype}, which cannot be read as {what}."
                fix = f"Export it as {what}."
                raise InputError(piece.source, f"column {headers[name]}", cause, fix)
            if self._needs_a_look(name, dtype):
                self._look_at_first(name, cells(name, 0, SAMPLE_ROWS))
            kind = self.kinds.get(name, "text")
            if needs_parsing(kind, dtype):
                placed = Placed(piece, self.rows, headers)
                self._unsurveyed += [
                    _Unsurveyed(placed, name, start, self.survey.no_evidence(name, kind))
                    for start in range(0, piece.rows, SURVEY_ROWS)
                ]
        if is_last and "member_id" in headers:
            ids = as_text(cells("member_id", max(piece.rows - 4 * SAMPLE_ROWS, 0), piece.rows))
            totals = ids.filter(ids.str.contains(grid.TOTAL.pattern)).to_list()
            self.warnings += totals_valued(self.name, totals, self.options)
        self._append(piece, headers)

    def _add_sheet(self, address: str, keys: Mapping[str, str | None]) -> None:
        """`keys` are those of the file's folders, which count as columns after its own."""
        source = utf8_name(address)
        layout = layout_of(self.kinds, self.wanted, self.mapped)
        layout = replace(layout, header_row=self.options.header_row)
        with store.reporting(address, "read"), store.open_file(address) as file:
            sheet = read_sheet(file, source, layout, self.options)
            require_header(sheet, layout)
            width, own = len(sheet.headers), set(map(column_name, sheet.headers))
            keys = {key: value for key, value in keys.items() if column_name(key) not in own}
            positions = self._match(source, [*sheet.headers, *keys])
            positions = {name: k for name, k in positions.items() if name in self.wanted}
            in_sheet = {name: k for name, k in positions.items() if k < width}
            if not in_sheet:
                return
            if self.id_columns and self.id_columns[0] in in_sheet:
                in_sheet["member_id"] = in_sheet[self.id_columns[0]]
            headers = {name: str(k) for name, k in positions.items()}
            constants = [pl.lit(v or "").alias(str(k)) for k, v in enumerate(keys.values(), width)]
            self.survey.delimiters.add(sheet.delimiter)
            if sheet.epoch:
                self.survey.workbook_epochs.add(sheet.epoch)
            row_filter = RowFilter(sheet, in_sheet, self.options)
            for frame in _one_ahead(row_filter.members()):
                frame = frame.with_columns(constants).select(sorted(set(headers.values())))
                frame = self._typed(frame, headers)
                if self.rows + frame.height <= KEPT_IN_MEMORY:
                    self._append(FramePiece(address, frame), headers)
                else:
                    self._append(SpooledPiece.save(address, frame, self.scratch.folder()), headers)
        self.notes += [note for note in sheet.notes if note not in self.notes]
        self.skipped.update({str(why): len(rows) for why, rows in row_filter.skipped.items()})
        self.warnings += row_filter.doubts()

    def _typed(self, frame: pl.DataFrame, headers: dict[str, str]) -> pl.DataFrame:
        """The rows, shown to the survey, and with those columns typed that safely can be."""
        for name, header in headers.items():
            if self._needs_a_look(name, pl.String()):
                self._look_at_first(name, frame[header])
            if (kind := self.kinds.get(name, "text")) != "text":
                typed = self.survey.observe(name, kind, frame[header], self.rows)
                if list(headers.values()).count(header) == 1 and name not in self.extra:
                    frame = frame.with_columns(typed)
        return frame


def _open_if_parquet(_: None, file: tuple[str, str, str]) -> ParquetPiece | None:
    name, address, path = file
    return ParquetPiece(name, address, partition_keys(name, path)) if is_parquet(address) else None


class _Unsurveyed(NamedTuple):
    """Up to SURVEY_ROWS cells of one column of a table, from the row `start` of their piece."""

    placed: Placed
    name: str
    start: int
    evidence: Evidence


def _survey(_: None, rows: _Unsurveyed) -> tuple[str, Evidence]:
    placed, name, start, evidence = rows
    stop = min(start + SURVEY_ROWS, placed.piece.rows)
    cells = placed.piece.read(start, stop, [placed.headers[name]]).to_series()
    evidence.observe(as_text(cells), placed.start + start)
    return name, evidence


def _one_ahead(frames: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Each frame is split into cells while the one before it is being typed and saved."""
    with ThreadPoolExecutor(1) as beside:
        coming = beside.submit(next, frames, None)
        while (frame := coming.result()) is not None:
            coming = beside.submit(next, frames, None)
            yield frame


def _as_frame(table: Any) -> pl.DataFrame:
    if isinstance(table, pl.LazyFrame):
        return table.collect()
    if not hasattr(table, "__arrow_c_stream__"):
        raise TypeError(
            f"a census is a path, or a polars or Arrow table, not {type(table).__name__}"
        )
    return from_arrow(table) if isinstance(table, pa.Table) else pl.DataFrame(table)
