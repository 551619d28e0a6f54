"""This year's census, valued on each basis from last year's to this year's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from purna.analyses.reconcile.gain_and_loss import steps
from purna.analyses.reconcile.gain_and_loss.entries import (
    Entries,
    Findings,
    Recorder,
    count_actives,
    count_heads,
)
from purna.analyses.reconcile.gain_and_loss.steps import STAGES, Memo
from purna.runs.fold import BatchResult, Task
from purna.runs.job import Job
from purna.runs.matching import Matches, ToOldRows, in_place
from purna.valuation.batch import MemberTable
from purna.valuation.evidence import observe
from purna.valuation.members import Members
from purna.valuation.plan import Plan
from purna.valuation.rejects import describe_rejects
from purna.valuation.tally import Tally
from purna.valuation.values import value_rows
from purna_kernels import layout as at
from purna_kernels.layout import Floats

# A new member with this much service has probably been in the plan under another id.
LONG_SERVICE = 2.0
_PAID, _SETTLED = pl.col("benefits_paid"), pl.col("event").eq_missing("settlement")
# What a movement paid, and the parts of it that the accounts show apart.
PAYMENTS: dict[str, pl.Expr] = {
    steps.PAID: _PAID,
    Memo.SETTLED: _PAID * _SETTLED,
    Memo.PAID_BY_EMPLOYER: _PAID * (pl.col("by_employer") & ~_SETTLED),
    Memo.SETTLED_BY_EMPLOYER: _PAID * (pl.col("by_employer") & _SETTLED),
}


def liabilities(plan: Plan, members: Members, method: str) -> Floats:
    """Each row's liability for one person, or NaN if it fails."""
    values, k = value_rows(plan, members), plan.rules.results.index(f"liability_{method}")
    (liability,) = replace(values, by_place=values.by_place[k : k + 1]).results()
    return np.where(np.isnan(members.faults), np.nan, liability)


def statuses_of(members: Members) -> pl.Series:
    names = members.program.rules.member.statuses
    numbers = pl.Series(members.fields[:, at.STATUS]).cast(pl.UInt32, strict=False)
    return pl.Series("status", names, dtype=pl.Enum(names)).gather(numbers)


def value_at(new: pl.DataFrame, stage: str) -> Floats:
    """Of each whole row of the new census; 0 if there is none, or it is rejected."""
    return (new["count"] * new[stage]).fill_nan(0.0).fill_null(0.0).to_numpy()


def _payments_by(movements: pl.DataFrame, key: str) -> pl.DataFrame:
    sums = (paid.sum().alias(name) for name, paid in PAYMENTS.items())
    return movements.group_by(key, maintain_order=True).agg(sums)


@dataclass(frozen=True)
class NewMembers:
    """The work on the new census. The rows of old members go on to `partners`, and those that
    their exits led to go on to `linked`."""

    jobs: Sequence[Job]  # one for each of STAGES; the same job may serve several
    method: str
    copied: Mapping[str, str]  # pay and pensions: the first stage's field, by the old basis's
    recorder: Recorder
    matches: Matches
    partners: ToOldRows
    linked: ToOldRows

    def step(self, task: Task) -> BatchResult:
        """Its table of members has only those who are new."""
        last, span, tally = self.jobs[-1], task.span, Tally()
        members = last.members(span, [name for job in self.jobs for name in job.plan.program.reads])
        rows = self._valued(members, tally)
        rejects = describe_rejects(members)
        tally.valued = members.batch.rows - rejects.height
        tally.evidence = observe(members, last.census.rows)
        count_actives(tally, members)

        paid = _payments_by(self.matches.movements_of_new(span), "new_row")
        rows = rows.hstack(in_place(paid, "new_row", span).drop("new_row"))
        rows = rows.with_columns(old_row=self.matches.old_rows(span))
        self.partners.send(span, rows.drop("member_id", "cohort_label", "service"))
        exits = in_place(self.matches.exits_leading_to(span), "new_row", span)
        is_new = rows["old_row"].is_null()
        rows = rows.drop("old_row").hstack(exits["old_row", "cause", "event"]).filter(is_new)
        self.linked.send(span, rows)
        rows = rows.filter(pl.col("old_row").is_null())
        entrants = rows.filter(pl.col("status") == "active", pl.col("closing").is_not_nan())
        Findings(long_serving=int((entrants["service"] >= LONG_SERVICE).sum())).add_to(tally)
        return BatchResult(tally, rejects, MemberTable.of(self.enter(tally, rows)))

    def _valued(self, members: Members, tally: Tally) -> pl.DataFrame:
        """A row that an earlier stage cannot value has the value of the next."""
        closing = liabilities(self.jobs[-1].plan, members, self.method)
        values, first, unvalued = [closing], members, np.zeros(len(closing), bool)
        for job, later in zip(self.jobs[-2::-1], self.jobs[::-1], strict=False):
            value = values[0]
            if job is not later:
                first = job.members_of(members.batch)
                own = liabilities(job.plan, first, self.method)
                unvalued |= np.isnan(own) & ~np.isnan(closing)
                value = np.where(np.isnan(own + closing), value, own)
            values.insert(0, value)
        Findings(unvalued=int(unvalued.sum())).add_to(tally)
        names, labels = first.program.rules.member.names, members.group_labels()
        return pl.DataFrame(
            {
                "member_id": members.batch.ids,
                "cohort_label": labels,
                "unit": labels if self.recorder.by_unit else labels.clear(len(labels)),
                "status": statuses_of(members),
                "service": members.fields[:, members.program.field("column service")],
                "count": members.fields[:, at.COUNT],
                **dict(zip(STAGES, values, strict=True)),
                **{
                    own: first.fields[:, names.index(name)]
                    for own, name in self.copied.items()
                    if name in names
                },
            }
        )

    def unmatched_payments(self, task: Task) -> BatchResult:
        """The step for those of a range of ids who were paid, but are in neither census."""
        paid, tally = _payments_by(self.matches.movements_of_nobody(task.span), "id"), Tally()
        text = dict.fromkeys(("cohort_label", "unit", "status"), pl.lit(None, pl.String))
        figures = dict.fromkeys(("count", *STAGES), pl.lit(0.0))
        rows = paid.sort("id").rename({"id": "member_id"}).with_columns(**text, **figures)
        return BatchResult(tally, members=MemberTable.of(self.enter(tally, rows)))

    def enter(self, tally: Tally, rows: pl.DataFrame) -> pl.DataFrame:
        """Record members with no old row of their own, and give their rows of the table. Each
        one's value, and what it was paid, go to the `step` that it has, if any, or else to the
        entrants or the new beneficiaries."""
        rejected = pl.col("closing").is_nan()
        usual = pl.when(pl.col("status") != "active").then(pl.lit(steps.BENEFICIARIES))
        rows = rows.filter(~rejected | pl.col(steps.PAID).is_not_null()).with_columns(
            pl.col(*PAYMENTS).fill_null(0.0),
            pl.when(~rejected).then(pl.col("count", "carried")).fill_null(0.0),
            step=pl.coalesce(pl.col("^step$"), usual, pl.lit(steps.ENTRANTS)),
        )
        count, paid = rows["count"].to_numpy(), rows[steps.PAID].to_numpy()
        arrived = count * rows["carried"].to_numpy() + paid
        amounts = {
            **{name: rows[name].to_numpy() for name in PAYMENTS},
            steps.PAID: -paid,
            **{name: arrived * (rows["step"] == name).to_numpy() for name in rows["step"].unique()},
        }
        who = rows.select(
            "member_id",
            "cohort_label",
            from_status=pl.lit(None, pl.String),
            to_status=pl.col("status").cast(pl.String),
            to_unit="unit",
        )
        amounts = self.recorder.completed(amounts, [value_at(rows, stage) for stage in STAGES])
        entries = Entries(who, rows["count"].is_not_null(), amounts)
        self.recorder.record(tally.sums["steps"], entries)
        count_heads(tally, None, rows["status"], count)
        return self.recorder.table(entries)
