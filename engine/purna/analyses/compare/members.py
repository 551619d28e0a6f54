"""One batch on two bases: what each member gains or loses."""

import numpy as np
import polars as pl

from purna.analyses.compare.tables import GROUPS, PAY_BANDS
from purna.compiler.defaults import DEFAULTED
from purna.compiler.member_rules import LEFT_OUT
from purna.runs.fold import BatchResult, Task
from purna.runs.job import Job
from purna.runs.valuing import value_jobs
from purna.valuation.batch import MemberTable
from purna.valuation.tally import Tally
from purna.valuation.values import money_columns

UNCHANGED = 1e-9  # of pvfb
OWN_COLUMNS = ("member_id", "cohort_label", "status", "sex", "age", "count")
Jobs = tuple[Job, Job]  # the old basis and the new


def shared_figures(jobs: Jobs) -> list[str]:
    """Those of a member that both bases give."""
    old, new = (money_columns(job.plan.rules) for job in jobs)
    return [c for c in old if c in new and c.startswith(("pvfb", "liability", "normal_cost"))]


def compare_step(jobs: Jobs, known: pl.DataFrame, task: Task) -> BatchResult:
    """The rejects that are `known` are those of a projection."""
    span = task.span
    both = [job.members(span) for job in jobs]
    known = known.filter(pl.col("row").is_between(*span, "right"))
    both[0].reject(np.isin(np.arange(*span) + 1, known["row"].to_numpy()), LEFT_OUT)
    (old, new), rejects = value_jobs(jobs, both)
    rejects = pl.concat([rejects, known]).sort("row")
    figures = shared_figures(jobs)
    before = pl.DataFrame(old.members.table).with_columns(pl.col(pl.Categorical).cast(pl.String))
    place = np.zeros(span[1] - span[0], np.int64)
    place[new.rows] = np.arange(len(new.rows))
    after = pl.DataFrame(new.members.table.select(figures))[place[old.rows]]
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
    tally.plans.update(old=old.tally, new=new.tally)
    tally.sums["groups"].add_frame(effects, by=list(GROUPS))
    members = members.with_columns(
        before[name] for name in (DEFAULTED, *jobs[0].keep) if name in before
    )
    return BatchResult(tally, rejects, MemberTable(members.to_arrow(), old.members.cohorts))
