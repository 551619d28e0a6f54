"""Repeating a projection along the paths of a file."""

import os
from functools import partial
from typing import Any

import numpy as np

from purna import limits
from purna.compiler.projection_rules import ProjectionRules
from purna.errors import InputError
from purna.files import store
from purna.projection.census import MovingPaths
from purna.projection.entrants import path_step
from purna.projection.fund import run_fund
from purna.projection.members import ProjectionJob
from purna.projection.outlook import running_out
from purna.projection.path_doubts import PathScreen
from purna.projection.path_file import moving_members, name_of_paths, read_paths
from purna.projection.projecting import Projected, Projecting
from purna.projection.sums import Split, YearlySums, path_name
from purna.projection.tables import YearlyColumns, paths_table, yearly_columns
from purna.runs.parts import Parts
from purna.runs.pipeline import Pipeline
from purna.screening.trials import Trials
from purna.valuation.evidence import Evidence
from purna.valuation.tally import Tally

_OF_THE_MEMBERS = ("in_service", "payroll", "payments", "member_contributions")
_OF_THE_FUND = ("employer_pays", "shortfall", "assets", "unfunded_liability", "funded_ratio")
PATHS_IN_A_PART = 10  # of the entrants' work


class PathProjection:
    """A file or table of paths, checked against a projection. `moving` is None unless they move
    the members."""

    def __init__(self, projection: Projecting, source: Any) -> None:
        self._projection, self._source, self._name = projection, source, name_of_paths(source)
        run, basis = projection.run, projection.basis
        self._paths, of_file = read_paths(source, basis, projection.years)
        self._of_members, idle = moving_members(basis, self._paths.moved)
        self.moving = self._moving_paths() if self._of_members else None
        self._screen = PathScreen(self._name, self._paths, projection.years)
        run.warn(*of_file, *idle, *self._screen.against_the_basis())
        run.warn(*self._screen.of_projection_keys(projection.forecast))

    def _moving_paths(self) -> MovingPaths:
        projection, parameters = self._projection, self._of_members
        if projection.forecast.policy:
            projection.forecast.policy.refuse_liabilities(parameters[0])
        if len(self._paths) > limits.MEMBER_PATHS:
            cause = (
                f"`{parameters[0]}` moves the members, which at most {limits.MEMBER_PATHS:,} "
                f"paths may do, and there are {len(self._paths):,}."
            )
            raise InputError("--paths", "", cause, "Split the paths among several runs.")
        run, census = projection.run, projection.job.job.census
        for_cash = projection.basis.grouped_by(None).with_settings({"valuation.methods": []})
        job = run.job(for_cash, census, kind=ProjectionRules, moved=parameters)
        threads = run.executor.width if run.executor.shares_memory else 1
        return MovingPaths(ProjectionJob(job, projection.years), self._paths, threads)

    def as_input(self) -> dict[str, str]:
        """Their entry among the manifest's inputs."""
        if isinstance(self._source, str | os.PathLike):
            digest = store.fingerprint(self._name)["sha256"]
            return {"name": store.without_secrets(self._name), "sha256": digest}
        return {"name": self._name, "sha256": self._paths.hash()}

    def screen_assumptions(self, evidence: Evidence) -> None:
        """Note the doubts about the members' assumptions along the paths, and stop if there is a
        reason to, since paths that move the members are long work."""
        if self.moving:
            run, job = self._projection.run, self._projection.job.job
            trials = Trials(job.basis, job.census, job.plan, evidence.sample)
            run.warn(*self._screen.of_assumptions(trials, self._of_members))
            run.doubts.stop_if_any()

    def _cash(self, moving: MovingPaths, pipeline: Pipeline, today: Tally) -> YearlyColumns:
        """[time, path]: the columns of today's members and the entrants together."""
        projection, numbers = self._projection, range(len(self._paths))
        everyone = Tally(plans=today.plans)
        if entrants := projection.entrants(today, moving):
            spans = [(number, number + 1) for number in numbers]
            parts = [spans[first : first + PATHS_IN_A_PART] for first in numbers[::PATHS_IN_A_PART]]
            step = partial(path_step, entrants, everyone, self._paths)
            everyone.add(pipeline.fold(Parts(None, parts), step, [], counting="paths"))
        by_path = []
        for number in numbers:
            sums = YearlySums(everyone.plans[path_name(number)], projection.years)
            groups = sums.labels(Split.GROUP)
            by_path.append(yearly_columns(sums, groups, [], projection.yearly_discount))
        return {name: np.column_stack([own[name] for own in by_path]) for name in by_path[0]}

    def add_to(self, projected: Projected, pipeline: Pipeline, today: Tally) -> None:
        """Add the table of the paths and its facts, from the tally of `today`'s members."""
        projection, paths, policy = self._projection, self._paths, self._projection.forecast.policy
        plan = self._cash(self.moving, pipeline, today) if self.moving else projected.plan
        columns = {name: plan[name] for name in _OF_THE_MEMBERS}
        if policy:
            fund = run_fund(policy, plan, projection.v, paths, (*_OF_THE_FUND, "investment_return"))
            returns = fund.pop("investment_return")
            if formula := policy.formulas.get("investment_return"):
                projection.run.warn(*self._screen.of_rates(formula, returns))
            columns |= fund
        columns |= projection.for_reports(paths)
        projected.tables["paths"] = paths_table(paths, projection.first_year, columns)
        projected.facts["paths"] = {
            "count": len(paths),
            "parameters": list(paths.moved),
            "move": "members" if self.moving else "fund",
        }
        projected.facts |= running_out(projected.tables)
