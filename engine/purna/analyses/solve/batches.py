"""A census's batches, kept from one step of the search to the next with their cells and sums."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from purna.census.batch import Batch
from purna.census.intake import Spread
from purna.compiler.member_rules import LEFT_OUT
from purna.projection.census import project_batch
from purna.projection.members import ProjectionJob
from purna.runs.fold import BatchResult, Task
from purna.runs.job import Job
from purna.runs.parts import Span
from purna.valuation.evidence import observe
from purna.valuation.members import Members
from purna.valuation.plan import Plan
from purna.valuation.rejects import NO_REJECTS
from purna.valuation.scenarios import ScenarioValuer, member_parameters
from purna.valuation.tally import Tally
from purna.valuation.together import NamedPlan, value_together

TOTALS, PROJECTED = ("totals",), "projection"  # where in a tally the figures are


@dataclass(frozen=True)
class Candidate:
    """The basis compiled with one value of the unknown, which the `name` gives for messages."""

    name: str
    job: Job
    projection: ProjectionJob | None

    @property
    def reads(self) -> list[str]:
        """The census columns that it needs."""
        jobs = [self.job, self.projection.job] if self.projection else [self.job]
        return [name for job in jobs for name in job.plan.program.reads]


class _KeptBatch:
    """One batch's members and their valuer, for as long as those hold. `read` gives its columns."""

    def __init__(self, read: Callable[[], Batch]) -> None:
        self._read = read
        self._batch: Batch | None = None
        self._made_for: tuple[Any, ...] | None = None

    def as_read(self) -> Batch:
        """The batch as the census has it. It is read again if it has been dropped."""
        if self._batch is None:
            self._batch = self._read()
            if self._made_for:
                self._members.batch = self._batch
        return self._batch

    def drop_columns(self) -> None:
        """Free the columns' memory. They will only be needed to say why a row has failed."""
        if batch := self._batch:
            self._members.batch = Batch(batch.reading, batch.start, batch.rows, [])
            self._batch = None

    def members(self, job: Job) -> Members:
        """They are made again only if the program, or a parameter that they read, has changed."""
        plan = job.plan
        made_for = plan.program, plan.values_of(member_parameters(plan.program))
        if made_for != self._made_for:
            self._members = job.members_of(self.as_read())
            self._made_for, self._valuer = made_for, ScenarioValuer(self._members, keep=True)
        return self._members

    def totals(self, plan: Plan, spread: Spread, members: Members) -> Tally:
        """The members' totals. If a row fails, the columns are read again to say why."""
        failed_before = members.count_failed()
        sums = self._valuer.totals([plan], spread).sums
        if members.count_failed() > failed_before:
            self.as_read()
        return Tally(arrays={TOTALS: sums.sum(axis=(0, 1))})


class Batches:
    """The step of the search's folds. A row that has failed once is left out ever after.

    The batches within the first `rows_kept` rows stay in memory, and the others are read again.
    Their columns stay only if each step `projects` or `remakes_members`.
    """

    def __init__(self, rows_kept: int, projects: bool, remakes_members: bool) -> None:
        self._rows_kept, self._remakes_members = rows_kept, remakes_members
        self._needs_columns = projects or remakes_members
        self._kept: dict[Span, _KeptBatch] = {}
        self._rejects: dict[Span, pl.DataFrame] = {}

    def step(self, candidate: Candidate, is_first: bool, task: Task) -> BatchResult:
        """The first fold of a search gives all the rejects. It also gives the evidence for doubts,
        as does any fold that makes the members again."""
        job, projection, span = candidate.job, candidate.projection, task.span
        start, stop = span
        kept = self._kept.get(span) or _KeptBatch(partial(job.census.read, *span, candidate.reads))
        if stop <= self._rows_kept:
            self._kept[span] = kept
        members, earlier = kept.members(job), self._rejects.get(span)
        name = f"at {candidate.name}"
        if earlier is not None and earlier.height:
            row_numbers = np.arange(start, stop) + 1
            members.reject(np.isin(row_numbers, earlier["row"].to_numpy()), LEFT_OUT)
        plans = [NamedPlan(lambda: members, partial(kept.totals, job.plan, task.spread), name)]
        if projection:
            projected = projection.job.members_of(kept.as_read())
            plans.append(NamedPlan(lambda: projected, partial(project_batch, projection), name))
        (tally, *of_projection), rejects = value_together(plans)
        if earlier is not None:
            rejects = pl.concat([earlier, rejects]).sort("row")
        self._rejects[span] = rejects
        tally.valued = members.batch.rows - rejects.height
        tally.plans.update((PROJECTED, own) for own in of_projection)
        if is_first or self._remakes_members:
            kept.as_read()
            tally.evidence = observe(members, job.census.rows)
        if not self._needs_columns:
            kept.drop_columns()
        return BatchResult(tally, rejects if is_first else NO_REJECTS)
