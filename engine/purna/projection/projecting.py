"""The order of a projection's work: today's members, the entrants and the fund."""

import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl

from purna.census.source import Census
from purna.compiler.load import Basis
from purna.compiler.projection_rules import ProjectionRules
from purna.errors import InputError
from purna.projection import doubts
from purna.projection.census import MovingPaths, check_hiring_units
from purna.projection.economic_paths import EconomicPaths
from purna.projection.entrant_file import read_entrants
from purna.projection.entrant_screening import EntrantScreen
from purna.projection.entrants import Entrants, entrant_job, entrants_step
from purna.projection.forecast import Forecast
from purna.projection.fund import run_fund
from purna.projection.members import ProjectionJob
from purna.projection.outlook import outlook_table, running_out
from purna.projection.sums import Figure, Split, YearlySums
from purna.projection.tables import (
    YearlyColumns,
    benefits_table,
    by_time,
    groups_table,
)
from purna.runs.parts import Parts
from purna.runs.pipeline import Pipeline
from purna.runs.run import Run
from purna.valuation.evidence import Evidence
from purna.valuation.failures import decode
from purna.valuation.funding import half_yearly_discount
from purna.valuation.tally import Tally
from purna_kernels.layout import Floats


@dataclass
class Projected:
    """A projection's tables and its facts for a manifest, with the whole `plan`'s columns."""

    tables: dict[str, pl.DataFrame]
    facts: dict[str, Any]
    plan: YearlyColumns


class Projecting:
    """A basis and its entrants, checked before a member is projected.

    The basis is grouped as the figures are to be. The census must have been opened with its
    `hiring_columns`.
    """

    def __init__(self, run: Run, census: Census, basis: Basis) -> None:
        self.run, self.basis = run, basis
        self.forecast = Forecast(basis)
        self.years, self.own_path = self.forecast.years, EconomicPaths(basis)
        self.entrant_file = read_entrants(basis, census)
        self.job = ProjectionJob(run.job(basis, census, kind=ProjectionRules), self.years)
        self.first_year = self.job.rules.assumptions.first_year
        self.v = self._discount()
        self._interest = float(1 / self.v[2] - 1)
        if self.entrant_file:
            self._entrant_job = entrant_job(basis, self.entrant_file)

    def with_funding_of(self, basis: Basis) -> "Projecting":
        """The same members and entrants, under a basis that differs only in its fund."""
        other = copy.copy(self)
        other.basis, other.forecast, other.own_path = basis, Forecast(basis), EconomicPaths(basis)
        return other

    @cached_property
    def _entrant_screen(self) -> EntrantScreen | None:
        if self.entrant_file is None:
            return None
        return EntrantScreen(self.job.job, self._entrant_job, self.entrant_file, self.years)

    def _discount(self) -> Floats:
        """v at each half year from time 0. It must be known to the end of the last year shown."""
        v = half_yearly_discount(self.job.job.plan)
        if len(unknown := np.flatnonzero(np.isnan(v[: 2 * self.years + 3]))):
            failure = decode(self.job.rules.graph, v[unknown[0]])
            why = failure.in_words()
            cause = f"the projection needs the rate of time {unknown[0] // 2}, but {why}."
            raise InputError(self.basis.name, "assumptions.discount_rate", cause, failure.cause.fix)
        return v

    @property
    def yearly_discount(self) -> Floats:
        """v at each time shown."""
        return self.v[: 2 * self.years + 2 : 2]

    def screen_keys(self) -> None:
        """Note the doubts that need no member of the census."""
        self.run.warn(*doubts.idle_keys(self.basis))
        self.run.warn(*doubts.unusual_rates(self.forecast, self.own_path, self._interest))
        if self._entrant_screen:
            self.run.warn(*self._entrant_screen.of_the_file())

    def for_screening(self, evidence: Evidence) -> Evidence:
        """The census's evidence, with what the entrants add to it."""
        return self._entrant_screen.for_the_census(evidence) if self._entrant_screen else evidence

    def screen_entrants(self, evidence: Evidence) -> None:
        """Note the entrants' remaining doubts, once those of the census's `evidence` are noted."""
        if self._entrant_screen:
            known = list(self.run.doubts.found)
            self.run.warn(*self._entrant_screen.beside_the_census(evidence, known))

    def screen_figures(self, projected: Projected) -> None:
        """Note the doubts that only the figures show."""
        source, tables = self.basis.name, projected.tables
        self.run.warn(*doubts.unusual_figures(source, self.forecast, tables, self._interest))

    def entrants(self, today: Tally, along: MovingPaths | None = None) -> Entrants | None:
        """Those who join today's members, on the basis's own values or `along` paths."""
        if self.entrant_file is None:
            return None
        units = YearlySums(today, self.years).labels(Split.HIRING_UNIT)
        check_hiring_units(self.basis.name, units, len(along.paths) if along else 0)
        if not self.forecast.hiring.within:  # even a plan that has nobody yet may hire
            units = [None]
        job = self._entrant_job
        if along:
            job = entrant_job(along.job.job.basis, self.entrant_file, along.job.rules.moved)
        return Entrants(job, self.entrant_file, units, self.years)

    def for_reports(self, paths: EconomicPaths) -> YearlyColumns:
        """[time, path]: the gross domestic product and the level of prices, where known."""
        columns = {}
        if self.forecast.gdp:
            columns["gdp"] = paths.by_year(self.forecast.gdp, self.years + 1)
        if self.forecast.inflation:
            columns["prices"] = paths.grown(self.forecast.inflation, self.years + 1)
        return columns

    def figures(self, today: Tally, entrants: Tally | None) -> Projected:
        """The tables of the basis's own values, from the sums of today's members and entrants."""
        first_year, by, policy = self.first_year, self.basis.group_key.column, self.forecast.policy
        joined, everyone = {}, YearlySums(Tally(), self.years)
        for when, tally in (("census", today), ("entrants", entrants)):
            if tally is not None:
                joined[when] = YearlySums(tally, self.years)
                everyone.tally.add(Tally(arrays=tally.arrays))
        methods, v = self.job.rules.methods, self.yearly_discount
        plan, groups = groups_table(joined, methods, v, first_year, has_groups=by is not None)
        for_reports = {name: z[:, 0] for name, z in self.for_reports(self.own_path).items()}
        prices = for_reports.pop("prices", None)
        tables = {
            "groups": groups,
            "benefits": benefits_table(everyone, self.basis.spec, first_year),
            "years": by_time(first_year, plan | for_reports),
        }
        facts: dict[str, Any] = {"years": self.years, "by": by, "beneficiaries_are": "people"}
        if policy:
            fund = run_fund(policy, plan, self.v, self.own_path)
            tables["fund"] = by_time(first_year, {name: z[:, 0] for name, z in fund.items()})
            facts["funding_method"] = policy.method
        beneficiaries = everyone.of(Split.PLAN, [None], Figure.BENEFICIARIES)[:-1]
        tables["outlook"] = outlook_table(tables, beneficiaries, prices)
        return Projected(tables, facts | running_out(tables), plan)

    def project_entrants(self, pipeline: Pipeline, today: Tally) -> Tally | None:
        """The sums of any entrants on the basis's own values, from those of today's members."""
        entrants = self.entrants(today)
        if entrants is None:
            return None
        step = partial(entrants_step, entrants, Tally(arrays=today.arrays), self.own_path)
        return pipeline.fold(Parts(None, [[(0, 1)]]), step, [], one_at_a_time=True)

    def after_census(self, pipeline: Pipeline, today: Tally) -> Projected:
        """All that follows from today's members on the basis's own values."""
        projected = self.figures(today, self.project_entrants(pipeline, today))
        self.screen_figures(projected)
        return projected
