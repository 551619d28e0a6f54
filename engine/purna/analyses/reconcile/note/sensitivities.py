"""The change in the closing obligation under other assumptions."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from purna.census.source import Census
from purna.compiler.load import Basis
from purna.doubts import Doubt
from purna.errors import InputError
from purna.group_key import Label
from purna.runs.fold import BatchResult, Task
from purna.runs.pipeline import Pipeline
from purna.runs.run import Run
from purna.scenarios.asking import Scenario, ScenarioRows, listed_scenarios
from purna.scenarios.doubts import sensitivity_doubts, warn_of_scenarios
from purna.scenarios.families import Family, into_families
from purna.scenarios.sensitivities import with_sensitivities
from purna.scenarios.sweeping import ScenarioJobs
from purna.valuation.rejects import RejectCounts
from purna_kernels.layout import Floats


@dataclass(frozen=True)
class Sensitivities:
    names: Sequence[str]
    changes: Mapping[Label, Floats]  # of each group, by scenario

    def of(self, groups: Collection[Label]) -> Floats:
        known = (self.changes[label] for label in groups if label in self.changes)
        return sum(known, np.zeros(len(self.names)))


@dataclass(frozen=True)
class AskedScenarios:
    """The first is the basis as it stands. The others are the user's own, if `is_own`, and else
    the usual sensitivities."""

    scenarios: Sequence[Scenario]
    families: Sequence[Family]
    doubts: Sequence[Doubt]
    is_own: bool

    @classmethod
    def of(cls, basis: Basis, rows: ScenarioRows | None) -> "AskedScenarios":
        if rows is not None:
            own, doubts = listed_scenarios(rows, basis)
            scenarios = [Scenario("base", {}), *own]
        else:
            doubts = sensitivity_doubts(basis)
            has_pensions = any(benefit.form == "pension" for benefit in basis.spec.benefit)
            try:
                basis, scenarios = with_sensitivities(basis)
            except InputError as error:
                return cls([], [], [_none_because(error)], False)
            if not has_pensions:
                scenarios = [
                    s for s in scenarios if not str(s.name).startswith("pension increases")
                ]
        return cls(scenarios, into_families(basis, scenarios), doubts, rows is not None)

    @property
    def bases(self) -> list[Basis]:
        """Those for which the census must be opened."""
        return [family.basis for family in self.families]

    def valued(
        self, run: Run, pipeline: Pipeline, census: Census, method: str, rejected: int
    ) -> Sensitivities | None:
        """`rejected` counts the rows that the basis itself rejects. Where the usual sensitivities
        cannot be worked out, the rest of the note still stands."""
        if not self.families:
            return None
        try:
            work = ScenarioJobs.compile(run, census, self.families, self.scenarios)
        except InputError as error:
            self._give_up(run, error)
            return None
        parts = replace(work.parts(run), census=None)  # the rows have been counted already
        step = partial(_without_rejects, work)
        tally = pipeline.fold(parts, step, [], census_label="new", one_at_a_time=True)
        try:
            tally.plans["scenarios"].rejects.refuse_over(rejected, census)
        except InputError as error:
            fix = "Correct the scenario." if self.is_own else "Give your own with --scenarios."
            self._give_up(run, InputError(error.source, "", error.cause, fix))
            return None
        if self.is_own:
            warn_of_scenarios(run, work.jobs, list(work.families), work.cases, False)
        column = work.columns.index(f"liability_{method}")
        changes = {label: z[1:, column] - z[0, column] for label, z in work.totals(tally).items()}
        return Sensitivities([str(scenario.name) for scenario in self.scenarios[1:]], changes)

    def _give_up(self, run: Run, error: InputError) -> None:
        if self.is_own:
            raise error
        run.warn(_none_because(error))


def _none_because(error: InputError) -> Doubt:
    return Doubt("no_sensitivities", f"The note has no sensitivities. {error}")


def _without_rejects(work: ScenarioJobs, task: Task) -> BatchResult:
    """The result's rejects are those of the two valuations, so these are only counted."""
    result = work.step(task)
    result.tally.plans["scenarios"].rejects = RejectCounts.of(result.rejects)
    return BatchResult(result.tally)
