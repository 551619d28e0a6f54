"""A census, wherever it is and however it was saved."""

import copy
import hashlib
import os
from bisect import bisect_right
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from purna import limits
from purna.census.batch import NIP_COLUMNS, Batch, joined_ids
from purna.census.codes import Spellings, labels_of
from purna.census.finding import find_files
from purna.census.first_rows import SAMPLE_ROWS, check_time_zone
from purna.census.formats import FormatSurvey, is_text
from purna.census.headers import Mapped
from purna.census.intake import SURVEY_ROWS, Intake, Spread, in_turn
from purna.census.pieces import Placed, Scratch
from purna.census.snapshot import Snapshot, take_snapshot
from purna.census.warehouse_tables import table_at
from purna.errors import InputError, suggest
from purna.files import store
from purna.files.options import CensusOptions
from purna.names import Kind, fold, utf8_name

CensusSource = Any  # an address of files or in a warehouse, or a polars, Arrow or pandas table


class Census:
    """Rows that any thread or process can read in batches, by purna's names for the columns."""

    def __init__(
        self,
        source: CensusSource,
        *,
        kinds: Mapping[str, Kind],
        valuation_year: int,
        extra: Collection[str] = (),
        labelled: Collection[str] = (),
        maybe_dates: Collection[str] = (),
        only_tested: Collection[str] = (),
        codes: Collection[str] = (),
        mapped: Mapped | None = None,
        options: CensusOptions | None = None,
        scratch: Path | None = None,
        shared_scratch: str | None = None,
        spread: Spread = in_turn,
    ) -> None:
        """`kinds` are the columns to be typed, `extra` those to be read as they stand, and
        `labelled` those whose codes name groups. `maybe_dates` are numbers unless their cells are
        dates, and so are the `only_tested`, of which the basis asks just whether they are filled
        in. `codes` are all that the basis names. `spread` shares out the passes over Parquet."""
        is_path = isinstance(source, str | os.PathLike)
        table = table_at(os.fspath(source)) if is_path else None
        is_path = is_path and table is None
        self.name = utf8_name(os.fspath(source)) if is_path else "the census"
        self.name = table.name if table else self.name
        self.snapshot: Snapshot | None = None  # of a warehouse's table
        self.options = options or CensusOptions()
        self.files, found = find_files(os.fspath(source)) if is_path else ({}, [])
        self._stamps = {file: store.stamp(file) for file in self.files}
        self.scratch = Scratch(scratch)
        check_time_zone(self.name, self.options.time_zone)
        survey = FormatSurvey(self.name, self.options, valuation_year, only_tested)
        intake = Intake(
            self.name,
            dict(kinds),
            {*extra, *labelled},
            maybe_dates,
            only_tested,
            mapped or {},
            self.options,
            survey,
            self.scratch,
        )
        self.left_out = self._kept_before = np.zeros(0, np.int64)  # see `leave_out`
        self.left_out_codes: Mapping[str, set[str]] = {}
        try:
            if table:
                self.snapshot = take_snapshot(table, self.scratch.folder(), shared_scratch)
                intake.add_parquet(self.snapshot.address)
            elif is_path:
                intake.add_files(self.files, spread)
            else:
                intake.add_frame(source)
            self.is_parquet = intake.is_parquet
            spread = spread if self.is_parquet else in_turn
            self.reading = intake.reading(Spellings(self.name, self.options, codes), spread)
            self.rows, self.headers, self.kinds = intake.rows, intake.headers, intake.kinds
            self._pieces, self._wanted = intake.pieces, intake.wanted
            self._starts = [placed.start for placed in self._pieces]
            labels = {name: self._labels(name, spread) for name in labelled if name in self.headers}
            self.reading = replace(self.reading, labels=labels, sex_codes=self._sex_codes())
        except BaseException:
            self.close()
            raise
        self.formats, self.notes = self.reading.formats, intake.notes
        self.skipped = intake.skipped  # the rows that are not among `rows`, by reason
        self.warnings = [*found, *intake.warnings]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.scratch.close()

    @property
    def names(self) -> list[str]:
        """The columns that can be read."""
        return self.reading.names

    def require(self, name: str, why: str) -> None:
        if name not in self.names:
            fix = f'Add the column, or name the file\'s own header under [columns]: {name} = "...".'
            if name == "member_id":
                fix += ' For a file without ids, set ids = "row" under [census].'
            advice = suggest(name, self.headers.values(), most=30).replace("Choose from", "It has")
            raise InputError(
                self.name, "the header", f"there is no column {name}{why}.", f"{advice} {fix}"
            )

    def take_as_empty(self, name: str) -> None:
        """Let formulas read a column that no file has."""
        self.reading = replace(self.reading, taken_as_empty=(*self.reading.taken_as_empty, name))

    def leave_out(self, rows: NDArray[np.int64], codes: Mapping[str, set[str]]) -> None:
        """Drop some rows (from 0, in order), which had these folded `codes`. The others are then
        numbered as if those were not there."""
        self.rows += len(self.left_out) - len(rows)  # any that were left out before come back
        self.left_out, self.left_out_codes = rows, codes
        self._kept_before = rows - np.arange(len(rows))  # each row that is left out

    def with_left_out(self) -> Self:
        """A view of this census in which the rows that are left out come back."""
        whole = copy.copy(self)
        whole.leave_out(np.zeros(0, np.int64), {})
        return whole

    def _stored_row(self, row: int) -> int:
        """A row's place, from 0, with those that are left out counted too."""
        return row + int(np.searchsorted(self._kept_before, row, side="right"))

    def read(self, start: int, stop: int, names: Collection[str]) -> Batch:
        stored = [name for name in dict.fromkeys(names) if name in self.headers]
        if self.options.nip and not set(NIP_COLUMNS).isdisjoint(names):
            stored += ({"member_id", "status"} & self._wanted & self.headers.keys()) - set(stored)
        id_columns = self.reading.id_columns if "member_id" in (*stored, *names) else ()
        stored += [name for name in id_columns if name not in stored]
        frames, files = [], []
        for placed, first, last in self._holding(start, stop):
            columns = placed.read(first, last, stored)
            if self.options.ids == "row":
                columns["member_id"] = pl.int_range(first + 1, last + 1, eager=True)
            elif id_columns:
                columns["member_id"] = joined_ids([columns[name] for name in id_columns])
            if len(dropped := self.left_out[slice(*np.searchsorted(self.left_out, [first, last]))]):
                kept = np.delete(np.arange(last - first), dropped - first)
                columns = {name: cells.gather(kept) for name, cells in columns.items()}
            frames.append(columns)
            files.append((placed.piece.source, last - first - len(dropped)))
        return Batch(self.reading, start, stop - start, frames, files)

    def scan(self, names: Collection[str], rows: int = SURVEY_ROWS) -> Iterator[Batch]:
        for start in range(0, self.rows, rows):
            yield self.read(start, min(start + rows, self.rows), names)

    def boundaries(self) -> list[int]:
        """The rows at which a file or a row group starts, where reading is cheapest."""
        inner = ((p.start, getattr(p.piece, "starts", [0])) for p in self._pieces)
        stored = np.array([first + row for first, rows in inner for row in rows], np.int64)
        return sorted(set((stored - np.searchsorted(self.left_out, stored)).tolist()))

    def place(self, row: int) -> str:
        """Where a row (from 1) is, in words."""
        stored = self._stored_row(row - 1)
        if len(self.files) < 2:
            if stored < row:
                return f"row {row}"
            return f"row {row} (row {stored + 1} with those left out)"
        file = self._pieces[bisect_right(self._starts, stored) - 1].piece.source
        first = min(placed.start for placed in self._pieces if placed.piece.source == file)
        return f"row {row} (row {stored + 1 - first} of {utf8_name(self.files[file])})"

    def _labels(self, name: str, spread: Spread) -> dict[str, str]:
        """Settled from all rows, so that every batch and every worker gives the same."""
        words: set[str] = set()
        starts = range(0, self.rows if is_text(self.reading.dtypes[name]) else 0, SURVEY_ROWS)
        for found in spread(_words_from, (self, name), starts):
            words |= found
            if len(words) > 50 * limits.COHORTS:  # too many groups, as the run will say
                break
        return labels_of(words)

    def _sex_codes(self) -> frozenset[str]:
        """The first rows' codes; more are read only while `P` stands alone."""
        codes: set[str] = set()
        if "sex" not in self._wanted:
            return frozenset()
        for batch in self.scan(["sex"], SAMPLE_ROWS):
            codes |= {fold(word) for word in batch.spelt("sex").words if word}
            if codes != {"p"}:
                break
        return frozenset(codes)

    def fingerprints(self, spread: Spread = in_turn) -> list[dict[str, Any]]:
        if self.snapshot:
            return [self.snapshot.fingerprint]
        if self.files:
            spread = spread if len(self.files) > 1 else in_turn
            hashes = spread(_fingerprint, None, map(store.absolute, self.files))
            paths = map(utf8_name, self.files.values())
            return [{"path": path, **own} for path, own in zip(paths, hashes, strict=True)]
        digest = hashlib.sha256()
        names = sorted(self._wanted & self.headers.keys())
        for batch in self.scan(names):
            digest.update(pl.DataFrame({n: batch.text(n) for n in names}).write_csv().encode())
        return [{"path": None, "rows": self.rows, "sha256": digest.hexdigest()}]

    def check_unchanged(self, start: int = 0, stop: int | None = None) -> None:
        """Refuse to go on if any file has changed, or any of those that hold some rows."""
        files: Collection[str] = self.files
        if stop is not None:
            files = self.files.keys() & {p.piece.source for p, _, _ in self._holding(start, stop)}
        for file in files:
            if store.stamp(file) != self._stamps[file]:
                fix = "Run again once it is complete."
                raise InputError(file, "", "it changed during the run.", fix)

    def _holding(self, start: int, stop: int) -> Iterator[tuple[Placed, int, int]]:
        """The pieces that hold some rows, each with its share of them as stored."""
        start, stop = self._stored_row(start), self._stored_row(stop)
        for placed in self._pieces[max(bisect_right(self._starts, start) - 1, 0) :]:
            first, last = max(start, placed.start), min(stop, placed.start + placed.piece.rows)
            if placed.start >= stop:
                break
            if first < last:
                yield placed, first, last


def _fingerprint(_: None, address: str) -> dict[str, Any]:
    return store.fingerprint(address)


def _words_from(column: tuple[Census, str], start: int) -> set[str]:
    census, name = column
    batch = census.read(start, min(start + SURVEY_ROWS, census.rows), [name])
    return set(filter(None, batch.spelt(name).words))
