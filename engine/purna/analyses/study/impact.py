"""Pricing the proposal on the last census."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl

from purna.analyses.study.statuses import are_absent, set_absent_aside
from purna.compiler.load import Basis
from purna.runs.fold import BatchResult, Task
from purna.runs.job import Job
from purna.runs.parts import batches_of
from purna.runs.pipeline import Pipeline
from purna.runs.run import Run
from purna.scenarios.asking import Scenario
from purna.scenarios.families import into_families
from purna.scenarios.sweeping import ScenarioJobs
from purna.valuation.tally import Tally

BATCH_ROWS = 1_750_000  # fewer than a sweep's, since the periods have left memory in use


def price(
    run: Run, pipeline: Pipeline, last: Job, basis: Basis, scenarios: Sequence[Scenario]
) -> tuple[pl.DataFrame, Tally]:
    """A valuation's totals under each scenario of a basis that has no groups, and the tally of
    the last census."""
    families = into_families(basis, scenarios)
    work = ScenarioJobs.compile(run, last.census, families, scenarios)
    tally = pipeline.fold(
        work.parts(run, BATCH_ROWS),
        partial(_step, work, last),
        [],
        census_label=last.basis.spec.valuation.date.isoformat(),
        valuations=len(scenarios),
        one_at_a_time=True,
    )
    totals = sum(work.totals(tally).values(), work.no_totals())
    names = pl.Series("scenario", [scenario.name for scenario in scenarios])
    return pl.DataFrame(totals, work.columns, orient="row").insert_column(0, names), tally


def _step(work: ScenarioJobs, last: Job, task: Task) -> BatchResult:
    """The rows of those who have gone cannot be valued, and yet are no rejects."""
    result = work.step(task)
    if result.rejects.height:
        for span in batches_of(last.census, task.span):
            members = last.members(span)
            absent = pl.Series(np.flatnonzero(are_absent(members)) + span[0] + 1)
            result.rejects = result.rejects.filter(~pl.col("row").is_in(absent.implode()))
            set_absent_aside(members, result.tally)
    return result
