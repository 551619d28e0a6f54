"""Those who join: their file, how many of each row are hired, and their sums by year.

Each row is projected once for each time of joining. Survival alone settles the hires, and the
entrants are then valued as a census whose counts are those hires.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from purna import limits
from purna.analyses.project.forecast import Forecast
from purna.analyses.project.futures import Futures
from purna.analyses.project.hiring import Workforce
from purna.analyses.project.members import Model, Projector
from purna.analyses.project.sums import Sums
from purna.census.side_files import read_side_file
from purna.census.source import Census
from purna.compiler.entrant_rules import IGNORED, JOINS, PAY_FACTOR
from purna.compiler.load import Basis
from purna.compiler.member_rules import LEFT_OUT
from purna.compiler.projection_rules import ProjectionRules
from purna.dates import add_years, time_zero
from purna.doubts import Doubt
from purna.errors import InputError
from purna.files.options import CensusOptions
from purna.names import Kind, column_name
from purna.runs.executors import Threads
from purna.runs.job import Job, means_of
from purna.valuation.members import Members
from purna.valuation.plan import Plan
from purna.valuation.rejects import describe_rejects
from purna_kernels import layout as at
from purna_kernels.layout import Floats, Ints

AT_ONCE = 1_000  # entrants on one thread
_NOT_READ = (*IGNORED, "member_id", "birth_date", "hire_date")
_FORM = "It needs age, salary, a weight in count, and whatever else the formulas read."


@dataclass(frozen=True)
class Profile:
    """The entrants' file."""

    source: str
    rows: pl.DataFrame  # with the column `row`, from 1
    kinds: dict[str, Kind]
    doubts: list[Doubt]


def read_entrants(basis: Basis, census: Census, by: str | None) -> Profile | None:
    spec, keys = basis.spec, basis.spec.projection
    if keys.entrants is None:
        return None
    source = basis.path_of(keys.entrants)
    kinds: dict[str, Kind] = {column_name(name): "text" for name in (by, keys.hire_within) if name}
    kinds |= {name: kind for name, kind in census.kinds.items() if name not in _NOT_READ}
    kinds |= {"age": "number", "count": "number"}
    # The file may have the census's own headers, and need not.
    mapped = {name: [own] if isinstance(own, str) else own for name, own in spec.columns.items()}
    year = spec.valuation.date.year
    file = read_side_file(source, kinds, spec.census, year, mapped, limits.ENTRANT_ROWS)
    if "age" not in file.frame:
        raise InputError(source, "the header", "there is no column age.", _FORM)
    if file.frame.is_empty():
        raise InputError(source, "", "the file of entrants has no rows.", _FORM)
    if "count" not in file.frame and file.frame.height > 1 and file.unread:
        message = (
            f"{source}: there is no column count, so every row has the same weight. Nothing reads "
            f"{', '.join(map(repr, file.unread))}. If one of those is the weight, name it count."
        )
        file.doubts.append(Doubt("entrants_without_weights", message))
    return Profile(source, file.frame, kinds, file.doubts)


class Entrants:
    """The rows of a profile at each time of joining, for the `units` of today's actives."""

    def __init__(
        self, profile: Profile, today: Model, forecast: Forecast, units: list[str | None]
    ) -> None:
        self._profile, self._forecast, self._units = profile, forecast, units
        basis, within, rows = today.job.basis, forecast.hiring.within, profile.rows
        if within and within not in (*rows.columns, *map(column_name, basis.spec.derived)):
            rows = rows.join(pl.DataFrame({within: units}, {within: pl.String}), how="cross")
        if rows.height * forecast.years > limits.ENTRANTS:
            cause = (
                f"its {rows.height:,} rows, with those for each value of hire_within, are too many "
                f"for {forecast.years} years: the product may be at most {limits.ENTRANTS:,}."
            )
            raise InputError(profile.source, "", cause, "Merge some ages.")
        self._start = start = time_zero(basis.spec.valuation.date)
        times = range(1, forecast.years + 1)
        days = pl.DataFrame({JOINS: times, "hire_date": [add_years(start, u) for u in times]})
        # As from the first of the month, so that 29 February becomes 1 March in other years.
        hired, years_back = pl.col("hire_date"), -pl.col("age").clip(0, 130).cast(pl.Int64)
        month = hired.dt.month_start().dt.offset_by(pl.format("{}y", years_back))
        self._rows = days.join(rows, how="cross", maintain_order="left_right").with_columns(
            birth_date=month + pl.duration(days=hired.dt.day() - 1)
        )
        census = self._as_census(np.ones(forecast.years + 1))
        moved, joining = today.rules.moved, today.job.census.names
        job = Job(
            basis,
            census,
            kind=ProjectionRules,
            moved=moved,
            joining=joining,
            means=means_of(basis, today.job.census),
        )
        self._model = Model(job, forecast.years)

    def _as_census(self, pay_factor: Floats) -> Census:
        rows = self._rows.with_columns(pl.Series(PAY_FACTOR, pay_factor[self._rows[JOINS]]))
        kinds: dict[str, Kind] = {JOINS: "number", PAY_FACTOR: "number", "member_id": "text"}
        kinds |= self._profile.kinds | {"hire_date": "date", "birth_date": "date"}
        options, year = CensusOptions(ids="row"), self._start.year
        return Census(rows.drop("row"), kinds=kinds, valuation_year=year, options=options)

    def _refuse_failures(self, members: Members, future: Futures) -> None:
        for row, reason, fix in describe_rejects(members)["row", "reason", "fix"].head(1).rows():
            own, u = self._rows["row", JOINS].row(row - 1)
            cause = f"one who joins in {self._start.year + u}{future.names[0]} fails: {reason}."
            for name in self._profile.kinds:
                if name not in self._rows and reason.endswith(f"{name} is empty"):
                    fix = f"The file has no column {name}: add one."
            raise InputError(self._profile.source, f"row {own}", cause, fix)

    def _unit_numbers(self, members: Members, codes: Floats) -> Ints:
        """A unit that no active member has is numbered after the others."""
        distinct, which = np.unique(codes, return_inverse=True)
        numbers = {unit: number for number, unit in enumerate(self._units)}
        units = (self._model.unit(members, code) for code in distinct.tolist())
        return np.array([numbers.get(unit, len(numbers)) for unit in units], np.int64)[which]

    def sums(self, today: Sums, future: Futures, threads: Threads | None = None) -> Sums:
        """Along one future, in which today's members have the sums `today`."""
        forecast, model, times = self._forecast, self._model, self._forecast.years + 1
        assert forecast.starting_pay is not None
        plan, census = (
            model.plan_along(future),
            self._as_census(future.grown(forecast.starting_pay, times)[:, 0]),
        )
        members = model.job.members_of(census.read(0, census.rows, census.names))
        self._refuse_failures(members, future)

        # By [unit, time of joining]: the rows' weights, and the share of them who stay.
        fields, shape = members.fields, (len(self._units) + 1, times)
        intake = (
            self._unit_numbers(members, fields[:, model.unit_field]),
            -fields[:, at.DURATION].astype(int),
        )
        weights, staying = np.zeros(shape), np.zeros((*shape, times))
        fields[:, at.COUNT] /= fields[:, at.COUNT].max() or 1.0  # so that no sum overflows
        np.add.at(weights, intake, fields[:, at.COUNT])
        fields[:, at.COUNT] /= np.where(weights, weights, 1.0)[intake]
        keys, heads = Projector(model, members).in_service(plan, model.unit_field, at.DURATION)
        where = self._unit_numbers(members, keys[:, 0]), -keys[:, 1].astype(int)
        np.add.at(staying, where, np.nan_to_num(heads[:, :times]))

        hires = np.zeros(shape)
        hires[:-1] = forecast.hiring.hires(self._workforce(today), staying[:-1], future)
        for unit, u in np.argwhere((hires > 0) & (weights == 0))[:1]:
            when = f"{self._start.year + u}{forecast.hiring.name(self._units[unit])}"
            cause = f"people are hired in {when}, but no row has a weight for them."
            raise InputError(self._profile.source, "", cause, "Add a row with a count above 0.")
        fields[:, at.COUNT] *= hires[intake]
        members.faults[fields[:, at.COUNT] == 0] = plan.program.failure(LEFT_OUT)
        sums = self._valued(members, plan, threads)
        self._refuse_failures(members, future)
        return sums

    def _valued(self, members: Members, plan: Plan, threads: Threads | None) -> Sums:
        """Each thread takes those born in some years, who share their annuities."""
        if threads is None:
            return Projector(self._model, members).sums(plan)

        def of_rows(_: None, rows: Ints) -> Sums:
            own = members.copy_of(rows)
            sums = Projector(self._model, own).sums(plan)
            members.faults[rows], members.failed_terms[rows] = own.faults, own.failed_terms
            return sums

        by_age, whole = np.argsort(members.fields[:, at.AGE], kind="stable"), Sums()
        for sums in threads.map(of_rows, None, np.array_split(by_age, len(by_age) // AT_ONCE + 1)):
            whole.add(sums)
        return whole

    def _workforce(self, today: Sums) -> Workforce:
        nobody = np.zeros(times := self._forecast.years + 2)
        actives, in_service = (
            np.reshape([today.get(("unit", u, name), nobody) for u in self._units], (-1, times))
            for name in ("actives", "in_service")
        )
        return Workforce(self._units, actives[:, 0], in_service[:, :-1])
