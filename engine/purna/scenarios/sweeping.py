"""Scenarios compiled for a census, and the step that totals a batch under all of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from purna.census.batch import Batch
from purna.census.source import Census
from purna.runs.fold import BatchResult, Task
from purna.runs.job import Job
from purna.runs.parts import Parts
from purna.runs.run import Run
from purna.scenarios.asking import Scenario
from purna.scenarios.families import Family, naming
from purna.scenarios.totals import Case, Totals, sweep_rows
from purna.valuation.plan import Plan
from purna.valuation.tally import Key, Tally
from purna.valuation.values import money_columns
from purna_kernels.layout import Floats

BATCH_ROWS = 5_000_000
FEWEST_PARTS = 8  # on a cluster


class ScenarioJobs:
    """A job for each family of scenarios. It travels to workers, which each compile it once."""

    def __init__(
        self, jobs: list[Job], families: Sequence[Family], scenarios: Sequence[Scenario]
    ) -> None:
        self.jobs, self.families = jobs, families
        self.scenarios = scenarios
        self.columns = list(
            dict.fromkeys(["count", *(c for job in jobs for c in money_columns(job.plan.rules))])
        )
        self.cases: list[Case] = []
        for job, family in zip(jobs, families, strict=True):
            for number, parameters in family.parameters.items():
                with naming(scenarios[number]):
                    plan = Plan(job.plan.program, parameters)
                self.cases.append(Case(number, scenarios[number], plan))
        self.cases.sort(key=lambda case: case.number)

    def __reduce__(self) -> tuple[Any, ...]:
        return ScenarioJobs, (self.jobs, self.families, self.scenarios)

    @classmethod
    def compile(
        cls,
        run: Run,
        census: Census,
        families: Sequence[Family],
        scenarios: Sequence[Scenario],
        statement: bool = False,
    ) -> "ScenarioJobs":
        """The census must have been opened for each family's basis. Only a sweep that gives the
        members' own figures needs their `statement`."""
        jobs = []
        for family in families:
            with naming(scenarios[min(family.parameters)]):
                jobs.append(run.job(family.basis, census, statement=statement))
        return cls(jobs, families, scenarios)

    def parts(self, run: Run, batch_rows: int = BATCH_ROWS) -> Parts:
        """Each batch works out every scenario's weights, so batches are as few as may be. Fold
        them `one_at_a_time`."""
        census, size = self.jobs[0].census, batch_rows
        if not run.executor.shares_memory:
            size = min(size, -(-census.rows // FEWEST_PARTS))
        return run.parts(census, size, with_members=False)

    def read(self, task: Task) -> Batch:
        names = [name for job in self.jobs for name in job.plan.program.reads]
        return self.jobs[0].census.read(*task.span, names)

    def step(self, task: Task) -> BatchResult:
        """A row that is rejected under one scenario is left out of all."""
        batch, shared_ids = self.read(task), self.jobs[0].shared_ids
        totals, rejects = sweep_rows(self.cases, batch, shared_ids, self.columns, task.spread)
        arrays: dict[Key, Floats] = {(label,): sums for label, sums in totals.items()}
        tally = Tally(batch.rows - rejects.height, groups=set(totals), arrays=arrays)
        return BatchResult(tally, rejects)

    def no_totals(self) -> Floats:
        """[scenario, column]: those of nobody."""
        return np.zeros((len(self.cases), len(self.columns)))

    @staticmethod
    def totals(tally: Tally) -> Totals:
        """From the tally of a fold of `step`, each group's sums by scenario and by column."""
        return {label: sums for (label,), sums in tally.arrays.items()}
