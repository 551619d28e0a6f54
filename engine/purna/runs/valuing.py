"""The step of a plain valuation, for one job or for several on the same rows."""

from collections.abc import Sequence
from functools import partial

import polars as pl

from purna.runs.fold import BatchResult, Task
from purna.runs.job import Job
from purna.valuation.batch import Valued, tabulate, value_batch
from purna.valuation.evidence import observe
from purna.valuation.members import Members
from purna.valuation.plan import Plan
from purna.valuation.together import NamedPlan, value_together
from purna.valuation.values import Values


def named_plan(plan: Plan, members: Members, name: str = "") -> NamedPlan[Values]:
    return NamedPlan(lambda: members, partial(value_batch, plan), name)


def tabulated(job: Job, members: Members, values: Values) -> Valued:
    """The table of members, and their tally with its evidence for doubts."""
    valued = tabulate(job.plan, members, values, job.keep)
    valued.tally.evidence = observe(members, job.census.rows)
    return valued


def value_jobs(
    jobs: Sequence[Job], members: Sequence[Members]
) -> tuple[list[Valued], pl.DataFrame]:
    """Each job's members of one batch, without the rows that any job rejects; and those rejects."""
    plans = [job.plan for job in jobs]
    values, rejects = value_together(list(map(named_plan, plans, members)))
    return list(map(tabulated, jobs, members, values)), rejects


def value_step(job: Job, task: Task) -> BatchResult:
    (valued,), rejects = value_jobs([job], [job.members(task.span)])
    return BatchResult(valued.tally, rejects, valued.members)
