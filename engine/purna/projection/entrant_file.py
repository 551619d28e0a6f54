"""The file of entrants, and its rows as a census of those who join at some times."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from purna import limits
from purna.census.side_files import read_side_file
from purna.census.source import Census
from purna.compiler.entrant_rules import IGNORED, JOINS, PAY_FACTOR, years_column
from purna.compiler.load import Basis
from purna.dates import add_years, time_zero, years_until
from purna.doubts import Doubt
from purna.errors import InputError
from purna.files.options import CensusOptions
from purna.group_key import Label
from purna.names import Kind, column_name
from purna.runs.job import means_of
from purna_kernels.layout import Floats

NOT_READ = (*IGNORED, "member_id", "birth_date", "hire_date")
_FORM = "It needs age, salary, a weight in count, and whatever else the formulas read."
_OLDEST = 130  # an age beyond it is refused later, with its row


def _years_on(date: pl.Expr, years: pl.Expr) -> pl.Expr:
    """As from the first of the month, so that 29 February becomes 1 March in other years."""
    month = date.dt.month_start().dt.offset_by(pl.format("{}y", years))
    return month + pl.duration(days=date.dt.day() - 1)


@dataclass(frozen=True)
class EntrantFile:
    """`rows` has the column `row`, from 1, and those of the `kinds` that the file has."""

    source: str
    rows: pl.DataFrame
    kinds: dict[str, Kind]
    unread: list[str]  # its other headers
    doubts: list[Doubt]
    start: datetime.date  # of time 0
    census_columns: list[str]  # which formulas may name, though this file lack them
    means: dict[str, pl.DataFrame]  # that the basis's defaults take from the census

    @property
    def dates(self) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind == "date" and name in self.rows]

    def for_units(self, basis: Basis, units: Sequence[Label]) -> "EntrantFile":
        """A file without the column of `hire_within` gives every hiring unit all its rows."""
        within = column_name(basis.spec.projection.hire_within or "")
        if not within or within in (*self.rows.columns, *map(column_name, basis.spec.derived)):
            return self
        every = pl.DataFrame({within: units}, {within: pl.String})
        return replace(self, rows=self.rows.join(every, how="cross", maintain_order="left_right"))

    def joining_at(self, times: Sequence[int]) -> pl.DataFrame:
        """Each row at each time. Its dates are those of someone who joins at time 0, and move on.

        Each date comes with the years from it to the day of joining.
        """
        days = pl.DataFrame({JOINS: times, "hire_date": [add_years(self.start, u) for u in times]})
        age = pl.col("age").clip(0, _OLDEST).cast(pl.Int64)
        rows = days.join(self.rows, how="cross", maintain_order="left_right").with_columns(
            *(_years_on(pl.col(name), pl.col(JOINS)) for name in self.dates),
            birth_date=_years_on(pl.col("hire_date"), -age),
        )
        for name in self.dates:
            by_time = rows[name].fill_null(self.start).to_numpy().reshape(len(times), -1)
            years = np.concatenate(list(map(years_until, by_time, days["hire_date"])))
            rows = rows.with_columns(pl.Series(years_column(name), years))
        return rows

    def as_census(self, joining: pl.DataFrame, pay_factor: Floats) -> Census:
        """Rows from `joining_at`, when starting pay has grown by a `pay_factor` for each time."""
        rows = joining.with_columns(pl.Series(PAY_FACTOR, pay_factor[joining[JOINS]]))
        added = JOINS, PAY_FACTOR, *map(years_column, self.dates)
        kinds: dict[str, Kind] = dict.fromkeys(added, "number")
        kinds |= self.kinds | {"member_id": "text", "hire_date": "date", "birth_date": "date"}
        options, year = CensusOptions(ids="row"), self.start.year
        census = Census(rows.drop("row"), kinds=kinds, valuation_year=year, options=options)
        census.name = self.source
        return census


def read_entrants(basis: Basis, census: Census) -> EntrantFile | None:
    """The basis's file of entrants, if it has one. Its columns have the types of the census's."""
    spec, keys = basis.spec, basis.spec.projection
    if keys.entrants is None:
        return None
    source, labels = basis.path_of(keys.entrants), (basis.group_key.column, keys.hire_within)
    kinds: dict[str, Kind] = {column_name(name): "text" for name in labels if name}
    kinds |= {name: kind for name, kind in census.kinds.items() if name not in NOT_READ}
    kinds |= {"age": "number", "count": "number"}
    # The file may have the census's own headers, and need not.
    mapped = {name: [own] if isinstance(own, str) else own for name, own in spec.columns.items()}
    date = spec.valuation.date
    file = read_side_file(source, kinds, spec.census, date.year, mapped, limits.ENTRANT_ROWS)
    if "age" not in file.frame:
        raise InputError(source, "the header", "there is no column age.", _FORM)
    if file.frame.is_empty():
        raise InputError(source, "", "the file of entrants has no rows.", _FORM)
    start, means = time_zero(date), means_of(basis, census)
    return EntrantFile(
        source, file.frame, kinds, file.unread, file.doubts, start, census.names, means
    )
