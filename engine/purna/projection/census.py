"""The step of a projection's fold: the yearly sums of one batch of today's members."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from purna import limits
from purna.census.intake import Spread
from purna.errors import InputError
from purna.group_key import Label, label_order
from purna.projection.economic_paths import EconomicPaths
from purna.projection.members import ProjectionJob, Projector
from purna.projection.sums import Split, YearlySums, path_name
from purna.runs.fold import BatchResult, Task
from purna.valuation.evidence import observe
from purna.valuation.members import Members, Selection
from purna.valuation.tally import Tally
from purna.valuation.together import NamedPlan, value_together
from purna_kernels.layout import Ints


def check_hiring_units(source: str, units: Collection[Label], paths: int = 0) -> None:
    """Refuse too many values of `hire_within`, for so many paths that move the members."""
    place = "projection.hire_within"
    if len(units) > limits.COHORTS:
        cause = f"the column has over {limits.COHORTS:,} values."
        raise InputError(source, place, cause, "Choose a coarser one, or derive a band from it.")
    if paths * len(units) > limits.HIRING_PATHS:
        cause = f"its values times the paths may be at most {limits.HIRING_PATHS:,}."
        raise InputError(source, place, cause, "Split the paths among several runs.")


def _number_groups_by_label(members: Members) -> None:
    """They come numbered in the order in which they first appear."""
    if members.labels is not None:
        labels = sorted(set(members.labels), key=label_order)
        numbers = {label: number for number, label in enumerate(labels)}
        groups = members.fields[:, members.program.group_field]
        groups[:] = np.take([numbers[label] for label in members.labels], groups.astype(np.int64))
        members.labels = labels


def _order_of_work(job: ProjectionJob, members: Members) -> Ints:
    """The kernels round as they add up a cell's members. So a census that is one batch is taken in
    an order that its fields alone decide, and its sums do not depend on the order of its rows."""
    if members.batch.rows < job.job.census.rows:
        return np.arange(members.batch.rows)
    _number_groups_by_label(members)
    bits = pl.DataFrame(members.fields.T.view(np.uint64), orient="col")
    return np.argsort(bits.hash_rows().to_numpy())


def project_batch(job: ProjectionJob, members: Members, paths: int = 0) -> Tally:
    """A batch's `YearlySums` on the basis's own values. `paths` will then move the members."""
    members.checked_groups()
    ordered = Selection(members, _order_of_work(job, members))
    tally = Projector(job, ordered.members).project(job.job.plan)
    ordered.note_faults()
    units = YearlySums(tally, job.years).labels(Split.HIRING_UNIT)
    check_hiring_units(job.job.basis.name, units, paths)
    return tally


@dataclass(frozen=True)
class MovingPaths:
    """Paths that move the members, with the `job` that gives their cash. A batch's paths are shared
    among so many `threads`."""

    job: ProjectionJob
    paths: EconomicPaths
    threads: int


class _BatchAlongPaths:
    """Projects one batch along every path, and remembers the path on which each row failed."""

    def __init__(self, along: MovingPaths, spread: Spread, rows: int) -> None:
        self._along, self._spread = along, spread
        self._failed_on = np.zeros(rows, np.int64)

    def _project(self, members: Members, work: tuple[Ints, Ints]) -> tuple[Tally, Selection, Ints]:
        (order, numbers), job, tally = work, self._along.job, Tally()
        own, failed_on = Selection(members, order), np.full(len(order), -1)
        projector = Projector(job, own.members)
        for number in numbers.tolist():
            plan = job.plan_along(self._along.paths.path(number))
            tally.plans[path_name(number)] = projector.project(plan)
            failed_on[np.isnan(own.members.faults) & (failed_on < 0)] = number
        return tally, own, failed_on

    def project(self, members: Members) -> Tally:
        """A tally that has each path's own among its `plans`."""
        along, whole = self._along, Tally()
        order = _order_of_work(along.job, members)
        shares = np.array_split(np.arange(len(along.paths)), min(along.threads, len(along.paths)))
        for tally, own, failed_on in list(
            self._spread(self._project, members, [(order, numbers) for numbers in shares])
        ):
            is_new = (failed_on >= 0) & ~np.isnan(members.faults[order])
            self._failed_on[order[is_new]] = failed_on[is_new]
            own.note_faults()
            whole.add(tally)
        return whole

    def names(self, _: Tally, rows: Ints) -> pl.Series:
        """Where each of some rejected rows failed."""
        names = pl.Series([name.strip() for name in self._along.paths.names])
        return names.gather(self._failed_on[rows])


def projection_plan(job: ProjectionJob, members: Members, paths: int = 0) -> NamedPlan[Tally]:
    """The members' projection, as one of several plans that are valued together."""
    return NamedPlan(lambda: members, partial(project_batch, job, paths=paths))


def with_evidence(job: ProjectionJob, members: Members, tally: Tally) -> Tally:
    """A batch's tally, with the count of its rows and the evidence for doubts."""
    valued = members.batch.rows - members.count_failed()
    return replace(tally, valued=valued, evidence=observe(members, job.job.census.rows))


def project_step(job: ProjectionJob, along: MovingPaths | None, task: Task) -> BatchResult:
    """A row that fails in any year or on any path is in no sum."""
    members = job.job.members(task.span)
    plans = [projection_plan(job, members, len(along.paths) if along else 0)]
    if along:
        for_cash = along.job.job.members_of(members.batch)
        batch = _BatchAlongPaths(along, task.spread, members.batch.rows)
        plans.append(NamedPlan(lambda: for_cash, batch.project, batch.names))
    (own, *along_paths), rejects = value_together(plans)
    for tally in along_paths:
        own.plans = tally.plans
    return BatchResult(with_evidence(job, members, own), rejects)
