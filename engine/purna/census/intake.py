"""Taking in the files of a census: their headers, their pieces and their columns' formats."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import polars as pl
import pyarrow as pa

from purna.census.batch import Reading, as_text
from purna.census.codes import Spellings
from purna.census.first_rows import (
    SAMPLE_ROWS,
    date_doubts,
    holds_dates,
    may_hold_odd_dates,
)
from purna.census.formats import Survey, evidence_of, is_usable, needs_parsing
from purna.census.headers import Mapped, known_names, match_headers, near_misses
from purna.census.parquet import ParquetPiece, from_arrow, is_parquet, partition_keys
from purna.census.pieces import FramePiece, Piece, Placed, Scratch, SpooledPiece
from purna.census.rows import Sieve, totals_valued
from purna.doubts import Doubt
from purna.errors import InputError
from purna.files import grid, store
from purna.files.options import CensusOptions
from purna.files.sheets import read_sheet
from purna.names import KIND_NAMES, Kind, utf8_name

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
    mapped: Mapped
    options: CensusOptions
    survey: Survey
    scratch: Scratch
    rows: int = 0
    pieces: list[Placed] = field(default_factory=list)
    headers: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    warnings: list[Doubt] = field(default_factory=list)
    _has_several_files: bool = False
    _all_headers: dict[str, None] = field(default_factory=dict)  # of all files, as written
    _looked_at: set[str] = field(default_factory=set)
    _unsurveyed: list[tuple[Placed, str, Kind, int]] = field(default_factory=list)  # by first row

    @property
    def wanted(self) -> set[str]:
        return {*self.kinds, *self.extra}

    @property
    def is_parquet(self) -> bool:
        return all(isinstance(placed.piece, ParquetPiece) for placed in self.pieces)

    def add_frame(self, table: Any) -> None:
        self._add_table(FramePiece(self.name, _as_frame(table)), is_last=True)

    def add_files(self, files: Mapping[str, str], spread: Spread) -> None:
        named = [(file, store.absolute(file), path) for file, path in files.items()]
        self._has_several_files = len(named) > 1
        pieces = (spread if len(named) > 1 else in_turn)(_open_if_parquet, None, named)
        for file, piece in zip(files, pieces, strict=True):
            if piece is None:
                self._add_sheet(file)
            else:
                self._add_table(piece, is_last=file == named[-1][0])

    def reading(self, spellings: Spellings, spread: Spread) -> Reading:
        """Settle each column's format, once all the files are in."""
        match_headers(self.name, list(self._all_headers), self.mapped, ())  # finds all of [columns]
        for name, evidence in spread(_survey, None, self._unsurveyed):
            self.survey.add(name, evidence)
        formats = self.survey.decide(self.headers)
        self.warnings += formats.warnings
        if not self._has_several_files:
            self.warnings += near_misses(self.name, self.headers)
        read = self.wanted & self.headers.keys()
        lacking = {p.piece.source: read - p.headers.keys() for p in self.pieces}
        dtypes = {name: self._dtype(name) for name in self.headers}
        return Reading(
            self.name, self.headers, self.options, self.kinds, dtypes, formats, spellings, lacking
        )

    def _dtype(self, name: str) -> pl.DataType:
        """A column's type as stored; text if the files disagree."""
        kinds = {p.piece.schema[p.headers[name]] for p in self.pieces if name in p.headers}
        kinds -= {pl.Null()}
        return kinds.pop() if len(kinds) == 1 else pl.String()

    def _match(self, source: str, headers: Sequence[str]) -> dict[str, int]:
        """Of several files, each needs ids, and any other column need only be in one."""
        mapped = self.mapped
        if self._has_several_files:
            mapped = {name: [own] if isinstance(own, str) else own for name, own in mapped.items()}
        positions = match_headers(source, headers, mapped, self.wanted)
        own = {name: headers[k] for name, k in positions.items()}
        if self._has_several_files:
            if self.wanted.isdisjoint(own) or not (self.options.ids or "member_id" in own):
                fix = "Add the column, or keep this file apart from those of the census."
                raise InputError(source, "the header", "there is no column member_id.", fix)
            if not self.headers or own.keys() != self.headers.keys():
                self.warnings += near_misses(source, own)
        self._all_headers |= dict.fromkeys(headers)
        self.headers = self.headers | {n: h for n, h in own.items() if n not in self.headers}
        return positions

    def _append(self, piece: Piece, headers: dict[str, str]) -> None:
        self.pieces.append(Placed(piece, self.rows, headers))
        self.rows += piece.rows

    def _look_at_first(self, name: str, cells: pl.Series) -> None:
        """A column that the basis leaves open holds dates if its first rows do."""
        if name not in self.kinds or name in self._looked_at:
            return
        text = cells.cast(pl.String) if cells.dtype == pl.Datetime else as_text(cells)
        if (text := text.filter(text != "")[:SAMPLE_ROWS]).len():
            self._looked_at.add(name)
            if name in self.maybe_dates and holds_dates(text):
                self.kinds[name] = "date"
            self.warnings += date_doubts(self.name, name, self.kinds[name], text, self.options)

    def _add_table(self, piece: Piece, is_last: bool) -> None:
        stored = list(piece.schema)
        headers = {name: stored[k] for name, k in self._match(piece.source, stored).items()}

        def cells(name: str, start: int, rows: int) -> pl.Series:
            return piece.read(start, min(start + rows, piece.rows), [headers[name]]).to_series()

        for name in sorted(self.wanted & headers.keys()) if piece.rows else ():
            dtype = piece.schema[headers[name]]
            if not is_usable(name, self.kinds.get(name, "text"), dtype):
                what = KIND_NAMES[self.kinds.get(name, "text")]
                cause = f"its type is {dtype}, which cannot be read as {what}."
                fix = f"Export it as {what}."
                raise InputError(piece.source, f"column {headers[name]}", cause, fix)
            if name not in self._looked_at and may_hold_odd_dates(name, dtype):
                self._look_at_first(name, cells(name, 0, SAMPLE_ROWS))
            kind = self.kinds.get(name, "text")
            for start in range(0, piece.rows if needs_parsing(kind, dtype) else 0, SURVEY_ROWS):
                self._unsurveyed.append((Placed(piece, self.rows, headers), name, kind, start))
        if is_last and piece.rows and "member_id" in headers:
            ids = as_text(cells("member_id", max(piece.rows - 4 * SAMPLE_ROWS, 0), piece.rows))
            totals = ids.filter(ids.str.contains(grid.TOTAL.pattern)).to_list()
            self.warnings += totals_valued(self.name, totals, self.options)
        self._append(piece, headers)

    def _add_sheet(self, address: str) -> None:
        source, known = utf8_name(address), known_names(self.wanted, self.mapped)
        with store.reporting(address, "read"), store.open_file(address) as file:
            sheet = read_sheet(file, source, known, self.options)
            positions = self._match(source, sheet.headers)
            positions = {name: k for name, k in positions.items() if name in self.wanted}
            if not positions:
                return
            headers = {name: str(k) for name, k in positions.items()}
            self.survey.delimiters.add(sheet.delimiter)
            self.survey.from_1904 |= set() if sheet.delimiter else {sheet.from_1904}
            sieve = Sieve(sheet, positions, self.options)
            for frame in _one_ahead(sieve.members()):
                frame = self._typed(frame.select(sorted(set(headers.values()))), headers)
                if self.rows + frame.height <= KEPT_IN_MEMORY:
                    self._append(FramePiece(address, frame), headers)
                else:
                    self._append(SpooledPiece.save(address, frame, self.scratch.folder()), headers)
        self.notes += sheet.notes
        self.skipped.update({reason: len(rows) for reason, rows in sieve.skipped.items()})
        self.warnings += sieve.doubts()

    def _typed(self, frame: pl.DataFrame, headers: dict[str, str]) -> pl.DataFrame:
        """The rows, shown to the survey, and with those columns typed that safely can be."""
        for name, header in headers.items():
            self._look_at_first(name, frame[header])
            if (kind := self.kinds.get(name, "text")) != "text":
                typed = self.survey.observe(name, kind, frame[header], self.rows)
                if list(headers.values()).count(header) == 1 and name not in self.extra:
                    frame = frame.with_columns(typed)
        return frame


def _open_if_parquet(_: None, file: tuple[str, str, str]) -> ParquetPiece | None:
    name, address, path = file
    return ParquetPiece(name, address, partition_keys(path)) if is_parquet(address) else None


def _survey(_: None, rows: tuple[Placed, str, Kind, int]) -> tuple[str, Any]:
    placed, name, kind, start = rows
    stop = min(start + SURVEY_ROWS, placed.piece.rows)
    cells = placed.piece.read(start, stop, [placed.headers[name]]).to_series()
    return name, evidence_of(kind, as_text(cells), placed.start + start)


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
