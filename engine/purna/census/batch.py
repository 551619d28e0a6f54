"""Some consecutive rows of a census, as numbers, dates and words."""

import copy
import datetime
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from purna.census.codes import Spellings, Words, distinct_words
from purna.census.formats import Formats
from purna.files.dates import UNREADABLE, parse_dates, without_listed
from purna.files.grid import TYPED
from purna.files.numbers import listed_numbers, parse_numbers
from purna.files.options import CensusOptions
from purna.files.sexes import SEXES, meaning_of_p
from purna.names import SURVIVOR, Kind, fold, utf8_name

DAMAGED_ID = r"^\d([.,]\d+)?[eE]\+\d+$"
_NIP, _NIP_DIGITS = r"^\d{14}[12]\d{3}$", 18
NIP_COLUMNS = {"birth_date": (0, 8), "hire_date": (8, 6), "sex": (14, 1)}  # start and length


@dataclass(frozen=True)
class Reading:
    """How a census's cells are read. It is settled when the census is opened."""

    name: str
    headers: Mapping[str, str]  # by name, as the first file to have each writes it
    options: CensusOptions
    kinds: Mapping[str, Kind]
    dtypes: Mapping[str, pl.DataType]  # as stored; text if the files disagree
    formats: Formats
    spellings: Spellings
    lacking: Mapping[str, set[str]]  # by file, the columns that only other files have
    id_columns: Sequence[str] = ()  # if several make an id
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # by column and code
    sex_codes: frozenset[str] = frozenset()  # those of the first rows, which tell what P means
    taken_as_empty: tuple[str, ...] = ()  # columns that no file has, and no row needs
    # For [defaults]: by `Basis.means_identity`, each column's means.
    means: dict[str, dict[str, pl.DataFrame]] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The columns that can be read."""
        names = [*self.headers, *(NIP_COLUMNS if self.options.nip else ())]
        if self.options.ids == "row" or self.id_columns:
            names.append("member_id")
        return list(dict.fromkeys([*names, *self.taken_as_empty]))


def as_text(cells: pl.Series) -> pl.Series:
    if cells.dtype == pl.Binary:
        try:
            return cells.cast(pl.String)
        except pl.exceptions.PolarsError:
            return cells.bin.encode("hex")
    if cells.dtype.is_float():
        cell = pl.first().fill_nan(None)
        exact = cell.abs() < (2**24 if cells.dtype == pl.Float32 else 1e15)
        whole = pl.when(cell == cell.floor()).then(
            cell.cast(pl.Int64, strict=False).cast(pl.String)
        )
        held = pl.when(exact).then(whole.otherwise(cell.cast(pl.String)))
        rough = cells.filter(cells.to_frame().select(~exact).to_series().fill_null(False)).unique()
        shown = cell.replace_strict(
            rough, [f"{z:.16E}" for z in rough], default=None, return_dtype=pl.String
        )
        return cells.to_frame().select(held.otherwise(shown)).to_series()
    if cells.dtype == pl.Datetime:
        cells = cells.dt.date()
    if cells.dtype == pl.Date:  # a damaged file can hold days that no calendar has
        cells = cells.clip(datetime.date.min, datetime.date.max)
    text = cells.cast(pl.String)
    return text.str.replace(r"\.0*$", "") if cells.dtype == pl.Decimal else text


def _unmarked(ids: pl.Series) -> pl.Series:
    """Without outer spaces or a spreadsheet's marks of text."""
    return ids.str.strip_chars().str.replace(rf"""^['{TYPED}]\s*|^="(.*)"$""", "$1")


def joined_ids(columns: Sequence[pl.Series]) -> pl.Series:
    """Ids such as `1042/2`. If the first part is empty or damaged, the id is that part alone."""
    first, *others = (_unmarked(as_text(cells).fill_null("")) for cells in columns)
    joined = pl.select(pl.concat_str(first, *others, separator="/")).to_series()
    return first.zip_with((first == "") | first.str.contains(DAMAGED_ID), joined)


class Batch:
    def __init__(
        self,
        reading: Reading,
        start: int,
        rows: int,
        frames: list[dict[str, pl.Series]],
        files: Sequence[tuple[str, int]] = (),
    ) -> None:
        """`files` has the name and the number of rows of each frame's file."""
        self._files = files
        self.reading = reading
        self.start = start
        self.rows = rows
        self._frames = frames
        self._spelt: dict[str, Words] = {}
        self._revised: Mapping[str, pl.Series] = {}

    def with_numbers(self, columns: Mapping[str, pl.Series]) -> "Batch":
        """These rows with other figures in some of their columns."""
        batch = copy.copy(self)
        batch._revised = columns
        return batch

    def rows_by_file(self) -> Iterator[tuple[str, slice]]:
        first = 0
        for file, rows in self._files:
            yield file, slice(first, first + rows)
            first += rows

    def files_without(self, names: Collection[str]) -> pl.Series:
        """For each row, its file if that has none of some columns, though another file has."""
        files = pl.repeat(None, self.rows, dtype=pl.String, eager=True)
        in_others = self.reading.headers.keys() & names
        for file, rows in self.rows_by_file():
            if in_others and in_others <= self.reading.lacking[file]:
                files.scatter(np.arange(rows.start, rows.stop), utf8_name(file))
        return files

    def _column(
        self, name: str, convert: Callable[[pl.Series], pl.Series], dtype: type[pl.DataType]
    ) -> pl.Series:
        if not self._frames or name not in self._frames[0]:
            return pl.repeat(None, self.rows, dtype=dtype, eager=True)
        parts = [frame[name].alias("cells") for frame in self._frames]  # a header can be a pattern
        if empty := self.reading.options.empty:  # which may list a date, such as 9999-12-31
            parts = [
                without_listed(p, empty) if p.dtype in (pl.Date, pl.Datetime) else p for p in parts
            ]
        return pl.concat([p.cast(dtype) if p.dtype == pl.Null else convert(p) for p in parts])

    def text(self, name: str) -> pl.Series:
        """The cells as they were written."""
        return self._column(name, as_text, pl.String)

    def kept(self, name: str) -> pl.Series:
        """The cells in a type that warehouses accept."""
        dtype = self.reading.dtypes[name]
        if dtype.is_float() or dtype.is_decimal() and dtype.scale:  # type: ignore[attr-defined]
            return self._column(name, lambda cells: cells.cast(pl.Float64), pl.Float64)
        if dtype.is_integer() and dtype not in (pl.UInt64, pl.Int128):
            return self._column(name, lambda cells: cells.cast(pl.Int64), pl.Int64)
        if dtype in (pl.Date, pl.Boolean):
            return self._column(name, lambda cells: cells, type(dtype))
        return self.text(name).str.strip_prefix(TYPED).replace("", None)

    def numbers(self, name: str) -> pl.Series:
        """Null for an empty cell, and NaN for an unreadable one. Dates are days since 1970."""
        if name in self._revised:
            return self._revised[name]
        if self.reading.kinds.get(name) == "date":
            dates = self.dates(name)
            return dates.to_physical().cast(pl.Float64).set(dates == UNREADABLE, math.nan)

        def convert(cells: pl.Series) -> pl.Series:
            if cells.dtype.is_numeric() or cells.dtype == pl.Boolean:
                # Through text, a decimal or a Float32 such as 12.3 becomes the nearest Float64.
                by_text = cells.dtype in (pl.Decimal, pl.Float32)
                numbers = (cells.cast(pl.String) if by_text else cells).cast(pl.Float64)
                if listed := listed_numbers(self.reading.options.empty):
                    numbers = numbers.replace(listed, None)
                if numbers.is_finite().all():
                    return numbers
                return numbers.fill_nan(None).replace([math.inf, -math.inf], math.nan)
            if cells.dtype.is_temporal():  # only has() can use it
                return cells.is_null().replace_strict({True: None, False: math.nan})
            decimal = self.reading.formats.decimals[name]
            return parse_numbers(as_text(cells), decimal, self.reading.options.empty)

        return self._column(name, convert, pl.Float64)

    def dates(self, name: str) -> pl.Series:
        def convert(cells: pl.Series) -> pl.Series:
            zone = self.reading.options.time_zone
            if cells.dtype == pl.Date:
                return cells
            if cells.dtype == pl.Datetime:
                return (cells.dt.convert_time_zone(zone) if zone else cells).dt.date()
            form = self.reading.formats.dates[name]
            return parse_dates(as_text(cells), form, self.reading.options.empty)

        dates = self._column(name, convert, pl.Date)
        if self.reading.options.nip and name in ("birth_date", "hire_date") and dates.has_nulls():
            absent, years = dates.is_null(), "age" if name == "birth_date" else "service"
            if years in self._frames[0]:  # a column of years is better evidence than the NIP
                absent &= self.numbers(years).is_null()
            digits = self.from_nip(name, absent) + ("01" if name == "hire_date" else "")
            dates = dates.fill_null(digits.str.to_date("%Y%m%d", strict=False))
        return dates

    def spelt(self, name: str) -> Words:
        """The codes, respelt as the basis says; None for an empty cell."""
        if name in self._spelt:
            return self._spelt[name]
        stored = [frame[name] for frame in self._frames if name in frame]
        if self.reading.kinds.get(name) == "date":
            text = self.dates(name).cast(pl.String)
        elif stored and all(part.dtype == pl.Categorical() for part in stored):
            text = pl.concat(stored)
        else:
            text = self.text(name)
        found = distinct_words(text)
        words = [self.reading.spellings.word(name, cell) for cell in found.words]
        return self._spelt.setdefault(name, Words(found.indices, words))

    def words(self, name: str) -> Words:
        """The codes. A sex is M or F, and a column of labels has one spelling for each code."""
        if name == "sex":
            return self._sexes()
        found, labels = self.spelt(name), self.reading.labels.get(name, {})
        return Words(found.indices, [word and labels.get(fold(word), word) for word in found.words])

    def _sexes(self) -> Words:
        found, meant = self.spelt("sex"), SEXES
        if "p" in (codes := {fold(word) for word in found.words if word}):
            fix = 'Say which under [census.codes.sex]: F = ["P"] or M = ["P"].'
            p = meaning_of_p(self.reading.name, codes | self.reading.sex_codes, fix)
            meant = SEXES | {"p": p}
        words = [word and meant.get(fold(word), word) for word in found.words]
        if not self.reading.options.nip or None not in words:
            return Words(found.indices, words)
        absent = pl.Series([word is None for word in words]).gather(found.indices)
        digit = self.from_nip("sex", absent).cast(pl.Int32).fill_null(0).to_numpy()
        return Words(np.where(digit, len(words) - 1 + digit, found.indices), [*words, "M", "F"])

    @cached_property
    def _ids(self) -> tuple[pl.Series, bool]:
        """The ids, and whether all are plain, which needs no look at single ones."""
        ids = self.text("member_id").fill_null("").rechunk()
        characters = np.frombuffer(ids.to_arrow().buffers()[2] or b"", np.uint8)
        lowest = "0" if self.reading.options.nip else "-"
        if ord(lowest) <= characters.min(initial=255) and characters.max(initial=0) < ord("a"):
            return ids, True
        ids = _unmarked(ids)
        if self.reading.options.nip:
            ids = ids.str.replace(r"^(\d{8})[ .](\d{6})[ .](\d)[ .](\d{3})$", "$1$2$3$4")
        return ids, False

    @property
    def ids(self) -> pl.Series:
        """Without outer spaces or a spreadsheet's marks of text; "" where there is none."""
        return self._ids[0]

    def comparable_ids(self) -> pl.Series:
        ids, plain = self._ids
        return ids if plain else ids.str.to_uppercase()

    def comparable_ids_in(self, name: str) -> pl.Series:
        """Another column of ids, read as the members' own are."""
        ids = [{"member_id": self.text(name)}]
        return Batch(self.reading, self.start, self.rows, ids).comparable_ids()

    def damaged_ids(self) -> pl.Series | None:
        """Which ids a spreadsheet has rounded, if any may have been."""
        ids, plain = self._ids
        return None if plain else ids.str.contains(DAMAGED_ID)

    def from_nip(self, name: str, wanted: pl.Series) -> pl.Series:
        """Null except in the `wanted` rows whose id is their own NIP."""
        rows = (wanted & (self.ids.str.len_bytes() == _NIP_DIGITS)).arg_true()
        # Survivors are often listed under the NIP of the member who died.
        if len(rows) and "status" in self._frames[0]:
            status = self.words("status")
            is_own = np.array([not SURVIVOR.search(word or "") for word in status.words])
            rows = rows.filter(is_own[status.indices[rows.to_numpy()]])
        ids = self.ids.gather(rows)
        digits = ids.str.slice(*NIP_COLUMNS[name]).set(~ids.str.contains(_NIP), None)
        return pl.repeat(None, self.rows, dtype=pl.String, eager=True).scatter(rows, digits)
