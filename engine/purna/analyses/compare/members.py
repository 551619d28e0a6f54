"""One batch on two bases: what each member gains or loses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from purna.analyses.compare.tables import GROUPS, PAY_BANDS
from purna.compiler.defaults import DEFAULTED
from purna.projection.census import projection_plan, with_evidence
from purna.projection.members import ProjectionJob
from purna.runs.fold import BatchResult, Task
from purna.runs.job import Job
from purna.runs.parts import Span
from purna.runs.valuing import named_plan, tabulated
from purna.valuation.batch import MemberTable, Valued
from purna.valuation.tally import Tally
from purna.valuation.together import NamedPlan, value_together
from purna.valuation.values import money_columns

UNCHANGED = 1e-9  # of pvfb, and of what is paid in
PAID_IN = "pv_member_contributions"
OWN_COLUMNS = ("member_id", "cohort_label", "status", "sex", "age", "count")
PROJECTED = {"old": "old projection", "new": "new projection"}  # names among a tally's plans
Jobs = tuple[Job, Job]  # the old basis and the new


def shared_figures(jobs: Jobs) -> list[str]:
    """Those of a member that both bases give, and what the member pays in if either has that."""
    old, new = (money_columns(job.plan.rules) for job in jobs)
    shared = [c for c in old if c in new and c.startswith(("pvfb", "liability", "normal_cost"))]
    return [*shared, PAID_IN] if PAID_IN in (*old, *new) else shared


def _figures_of(valued: Valued, figures: Sequence[str]) -> pl.DataFrame:
    """A basis without members' contributions has them at 0."""
    table = valued.members.table
    given = pl.DataFrame(table.select([name for name in figures if name in table.column_names]))
    return given.with_columns(pl.lit(0.0).alias(name) for name in figures if name not in given)


def _value_batch(
    jobs: Jobs, projections: Sequence[ProjectionJob], span: Span
) -> tuple[Valued, Valued, dict[str, Tally], pl.DataFrame]:
    """The old valuation, the new, any projections' tallies by name, and the rejects of them all."""
    reads = [name for own in projections for name in own.job.plan.program.reads]
    both = [job.members(span, also=reads) for job in jobs]
    projected = [
        projection.job.members_of(members.batch)
        for projection, members in zip(projections, both, strict=False)
    ]
    plans: list[NamedPlan[Any]] = list(map(named_plan, (job.plan for job in jobs), both))
    plans += map(projection_plan, projections, projected)
    figures, rejects = value_together(plans)
    old, new = map(tabulated, jobs, both, figures)
    tallies = map(with_evidence, projections, projected, figures[len(jobs) :])
    return old, new, dict(zip(PROJECTED.values(), tallies, strict=False)), rejects


def _statement(side: str, job: Job, valued: Valued) -> list[pl.Series]:
    """The columns of one basis's statement, with `old_` or `new_` before their names."""
    names = [line.column for line in job.plan.rules.statement]
    return [pl.Series(f"{side}_{name}", valued.members.table[name]) for name in names]


def compare_step(jobs: Jobs, projections: Sequence[ProjectionJob], task: Task) -> BatchResult:
    """`projections` are those of the two bases, or none."""
    span = task.span
    old, new, projected, rejects = _value_batch(jobs, projections, span)
    figures = shared_figures(jobs)
    before = pl.DataFrame(old.members.table).with_columns(pl.col(pl.Categorical).cast(pl.String))
    place = np.zeros(span[1] - span[0], np.int64)
    place[new.rows] = np.arange(len(new.rows))
    before = before.with_columns(_figures_of(old, figures))
    after = _figures_of(new, figures)[place[old.rows]]
    pay = (before["pay"] / before["count"]).fill_nan(0).to_numpy()
    members = before.select(
        *OWN_COLUMNS,
        pl.Series("pay_from", PAY_BANDS[np.searchsorted(PAY_BANDS, pay, side="right") - 1]),
        *(
            column
            for name in figures
            for column in (
                before[name].alias(f"old_{name}"),
                after[name].alias(f"new_{name}"),
                (after[name] - before[name]).alias(f"change_{name}"),
            )
        ),
    )
    change, least = pl.col("change_pvfb"), UNCHANGED * pl.col("old_pvfb").abs()
    if PAID_IN in figures:
        change -= pl.col(f"change_{PAID_IN}")
        least += UNCHANGED * pl.col(f"old_{PAID_IN}").abs()
    gains, loses, count = change > least, change < -least, pl.col("count")
    effects = members.select(
        *GROUPS,
        count,
        (count * gains).alias("gainers"),
        (count * loses).alias("losers"),
        (change * gains).alias("gain"),
        (-change * loses).alias("loss"),
        pl.col("^(old|new|change)_.*$"),
    )
    tally = Tally(valued=old.tally.valued)
    tally.plans.update(projected, old=old.tally, new=new.tally)
    tally.sums["groups"].add_frame(effects, by=list(GROUPS))
    members = members.with_columns(
        *_statement("old", jobs[0], old),
        *(column[place[old.rows]] for column in _statement("new", jobs[1], new)),
        *(before[name] for name in (DEFAULTED, *jobs[0].keep) if name in before),
    )
    return BatchResult(tally, rejects, MemberTable(members.to_arrow(), old.members.cohorts))
