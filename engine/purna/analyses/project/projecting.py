"""The order of a projection's work: today's members, the entrants, the fund, and the paths."""

import os
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import polars as pl

from purna import limits
from purna.analyses.project.census import Projected, Work, project_census
from purna.analyses.project.doubts import idle_keys, unlikely_rates
from purna.analyses.project.entrants import Entrants, read_entrants
from purna.analyses.project.forecast import Forecast
from purna.analyses.project.fund import run_fund
from purna.analyses.project.futures import Futures
from purna.analyses.project.members import Model
from purna.analyses.project.opening import entrants_hash
from purna.analyses.project.outlook import outlook_table, running_out
from purna.analyses.project.paths import moving_members, read_paths
from purna.analyses.project.sums import Sums
from purna.analyses.project.tables import (
    Columns,
    benefits_table,
    by_time,
    groups_table,
    paths_table,
    yearly_columns,
)
from purna.census.source import Census
from purna.compiler.load import Basis
from purna.compiler.projection_rules import ProjectionRules
from purna.errors import InputError
from purna.files import store
from purna.results import manifest as manifests
from purna.results.kinds import PROJECTION
from purna.runs.executors import Threads
from purna.runs.run import Run
from purna.runs.screen import warn_of_doubts
from purna.valuation.failures import decode
from purna.valuation.rejects import STORED, RejectCounts
from purna_kernels import layout as at
from purna_kernels.layout import Floats

_ALONG_PATHS = ("in_service", "payroll", "payments", "member_contributions")
_OF_THE_FUND = ("employer_pays", "shortfall", "assets", "unfunded_liability", "funded_ratio")


class Projecting:
    """A basis, its entrants and any paths, all checked before a member is projected.

    The census must have been opened with the column `by` and the basis's `hiring_columns`.
    """

    def __init__(self, run: Run, census: Census, basis: Basis, by: str | None, paths: Any) -> None:
        self.run, self.basis, self.by = run, basis, by
        self.forecast = forecast = Forecast(basis)
        run.warn(*idle_keys(basis))
        self.times, self.paths, self.moving = forecast.years + 1, None, list[str]()
        if paths is not None:
            self.paths, doubts = read_paths(paths, basis, forecast.years)
            self.moving, idle = moving_members(basis, self.paths.moved)
            run.warn(*doubts, *idle)
            self._check_paths(self.paths)
        self.profile = read_entrants(basis, census, by)
        run.warn(*self.profile.doubts if self.profile else ())

        self.model = Model(
            run.job(basis.grouped_by(by), census, kind=ProjectionRules), forecast.years
        )
        self.first_year = self.model.rules.assumptions.first_year
        self.v = self._discount()
        self.cash = None
        if self.moving:
            for_cash = basis.grouped_by(None).with_settings({"valuation.methods": []})
            job = run.job(for_cash, census, kind=ProjectionRules, moved=self.moving)
            self.cash = Model(job, forecast.years)

    def _entrants(self, model: Model, today: Sums) -> Entrants | None:
        if self.profile is None:
            return None
        units = sorted(today.of("unit"), key=lambda unit: unit or "")
        if not self.forecast.hiring.within:  # even a plan that has nobody yet may hire
            units = [None]
        return Entrants(self.profile, model, self.forecast, units)

    def _check_paths(self, paths: Futures) -> None:
        if not self.moving:
            return
        if self.forecast.policy:
            self.forecast.policy.refuse_liabilities(self.moving[0])
        if len(paths) > limits.MEMBER_PATHS:
            cause = (
                f"`{self.moving[0]}` moves the members, which at most {limits.MEMBER_PATHS:,} "
                f"paths may do, and there are {len(paths):,}."
            )
            raise InputError("--paths", "", cause, "Split the paths among several runs.")

    def _discount(self) -> Floats:
        """v at each half year from time 0. It must be known to the end of the last year shown."""
        v = self.model.job.plan.discount[: at.END, at.PAST :].T.ravel()
        for half_years in np.flatnonzero(np.isnan(v[: 2 * self.times + 1]))[:1]:
            failure = decode(self.model.job.plan.rules.graph, v[half_years])
            why = failure.cause.text.replace("{}", f"{failure.value:g}")
            cause = f"the projection needs the rate of time {half_years // 2}, but {why}."
            raise InputError(self.basis.name, "assumptions.discount_rate", cause, failure.cause.fix)
        return v

    def _for_reports(self, futures: Futures) -> Columns:
        """[time, path]: the gross domestic product and the level of prices, where known."""
        gdp, inflation, columns = self.forecast.gdp, self.forecast.inflation, {}
        if gdp:
            columns["gdp"] = futures.by_year(gdp, self.times)
        if inflation:
            columns["prices"] = futures.grown(inflation, self.times)
        return columns

    def _cash_along(self, paths: Futures, census: Sums) -> Columns:
        """[time, path]: the columns of all members, where the paths move them."""
        assert self.cash is not None
        entrants = self._entrants(self.cash, census)

        def along(_: None, number: int) -> Columns:
            sums = Sums({key: values[:, number] for key, values in census.items()})
            sums.add(entrants.sums(sums, paths.path(number)) if entrants else {})
            return yearly_columns(sums.total("group"), [], self.v[: 2 * self.times : 2])

        by_path = []
        with Threads(self.run.options.threads) as threads:
            for columns in threads.map(along, None, range(len(paths))):
                by_path.append(columns)
                self.run.listener.progress("paths", len(by_path), len(paths))
        return {name: np.column_stack([of[name] for of in by_path]) for name in by_path[0]}

    def _paths_table(self, paths: Futures, plan: Columns, census: Sums) -> pl.DataFrame:
        if self.moving:
            plan = self._cash_along(paths, census)
        columns = {name: plan[name] for name in _ALONG_PATHS}
        if self.forecast.policy:
            columns |= run_fund(self.forecast.policy, plan, self.v, paths, _OF_THE_FUND)
        return paths_table(paths, self.first_year, columns | self._for_reports(paths))

    def members(
        self, left_out: Collection[int] = (), identity: Mapping[str, Any] | None = None
    ) -> Projected:
        """Today's members, but for the rows `left_out`, from 1."""
        rows = np.array(list(left_out), np.int64)
        work = Work(self.model, rows, self.cash, self.paths if self.cash else None)
        return project_census(self.run, work, identity)

    def tables(self, census: Projected) -> tuple[dict[str, pl.DataFrame], dict[str, Any]]:
        """All that follows from today's members: the tables, and some facts for a manifest."""
        own, spec, policy = Futures(self.basis), self.basis.spec, self.forecast.policy
        joined = {"census": census.sums}
        if entrants := self._entrants(self.model, census.sums):
            with Threads(self.run.options.threads) as threads:
                joined["entrants"] = entrants.sums(census.sums, own, threads)
        methods, v = self.model.rules.methods, self.v[: 2 * self.times : 2]
        plan, groups = groups_table(joined, methods, v, self.first_year, self.by)
        names = [benefit.name for benefit in spec.benefit]
        tables = {"groups": groups}
        tables["benefits"] = benefits_table(joined, names, self.times, self.first_year)
        for_reports = {name: column[:, 0] for name, column in self._for_reports(own).items()}
        prices = for_reports.pop("prices", None)
        tables["years"] = by_time(self.first_year, plan | for_reports)
        facts: dict[str, Any] = {"years": self.forecast.years, "by": self.by}
        if policy:
            fund = run_fund(policy, plan, self.v, own)
            tables["fund"] = by_time(self.first_year, {n: z[:, 0] for n, z in fund.items()})
            facts["funding_method"] = policy.method
        self.run.warn(*unlikely_rates(self.basis, self.forecast, tables))
        if self.paths:
            tables["paths"] = self._paths_table(self.paths, plan, census.along_paths)
            facts["paths"] = {
                "count": len(self.paths),
                "parameters": list(self.paths.moved),
                "move": "members" if self.moving else "fund",
            }
        pensions = [benefit.name for benefit in spec.benefit if benefit.form == "pension"]
        tables["outlook"] = outlook_table(tables, pensions, prices)
        return tables, facts | running_out(tables)


def project_and_finish(
    run: Run, census: Census, basis: Basis, by: str | None, paths: Any
) -> tuple[manifests.Manifest, dict[str, pl.DataFrame]]:
    projection, inputs = Projecting(run, census, basis, by, paths), {}
    if projection.paths:
        is_file = isinstance(paths, str | os.PathLike)
        name = store.without_secrets(os.fspath(paths)) if is_file else "the paths"
        digest = (
            store.fingerprint(os.fspath(paths))["sha256"] if is_file else projection.paths.hash()
        )
        inputs["paths"] = {"name": name, "sha256": digest}
    identity = {
        **run.identity(census, basis),
        "entrants": entrants_hash(basis),
        "options": [by, [given["sha256"] for given in inputs.values()]],
    }
    members = projection.members((), identity)
    rejects = RejectCounts.of(members.rejects)
    run.allow(rejects, census)
    warn_of_doubts(run, projection.model.job, members.evidence)
    tables, facts = projection.tables(members)
    tables["rejects"] = members.rejects.select(*STORED)
    manifest = run.finish(
        PROJECTION,
        run.stamp(basis, identity),
        censuses={"census": census},
        bases={"basis": basis},
        valued=members.valued,
        rejects=rejects,
        tables=tables,
        facts=facts,
        other_inputs=inputs,
    )
    return manifest, tables
