"""What the closing valuation says of the future: payments, their duration, and sensitivities."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import polars as pl

from purna.analyses.reconcile.note.lines import Coming, Interest
from purna.analyses.sweep.workflow import sweep
from purna.census.source import Census, CensusSource
from purna.compiler.load import Basis
from purna.doubts import Doubt
from purna.errors import InputError
from purna.runs.events import Listener
from purna.runs.fold import Task
from purna.runs.job import Job
from purna.runs.parts import Span
from purna.runs.run import Run
from purna.runs.valuing import value_step
from purna.valuation import tables
from purna.valuation.plan import Plan
from purna.valuation.tally import Tally
from purna.valuation.values import money_columns

BANDS = (0, 1, 2, 5, 10, 15, 20, None)  # years from the closing date
SWEEP_ROWS = 1_000_000  # held at once
Labels = Collection[str | None] | None  # of the cohorts that make a unit; None for all


class _Quiet(Listener):
    """A sweep's doubts about the census and the basis are those already told."""

    def warn(self, doubt: Doubt) -> None:
        pass


def _tally(job: Job, span: Span) -> Tally:
    return value_step(job, Task(span)).tally


@dataclass(frozen=True)
class Payments:
    """A valuation with its cash flows, of which only the totals are kept."""

    plan: Plan
    tally: Tally

    @classmethod
    def of(cls, run: Run, basis: Basis, census: Census) -> "Payments":
        job = run.job(basis, census, cash_flows=True)
        return cls(job.plan, run.survey(census, partial(_tally, job)))

    def within(self, labels: Labels) -> "Payments":
        if labels is None:
            return self
        arrays = {
            key: array
            for key, array in self.tally.arrays.items()
            if key[0] != "benefit" or key[1] in labels
        }
        summary = {key: sums for key, sums in self.tally.summary.items() if key[0] in labels}
        tally = Tally(arrays=arrays)
        tally.summary.update(summary)
        return Payments(self.plan, tally)

    def interest(self, period: float = 1.0) -> Interest:
        first_year = 1 / self.plan.v(1) - 1
        if self.plan.rules.assumptions.level_interest:
            return Interest(first_year, first_year, period)
        rate = tables.single_equivalent_rate(self.plan, self.tally)
        return Interest(first_year if rate is None else rate, first_year, period)

    def duration(self, labels: Labels) -> float | None:
        return tables.duration(self.tally, self.within(labels).tally)

    def coming(self, method: str, interest: Interest) -> Coming:
        totals = self.tally.totals(["count", *money_columns(self.plan.rules)])
        first = tables.cash_flows(self.plan, self.tally).filter(time=0)
        return Coming(
            interest,
            totals[f"normal_cost_{method}"],
            totals.get("pv_year_member_contributions", 0.0),
            float(first["payments"].sum()),
            float(first["present_value"].sum()),
        )

    def maturity(self) -> pl.DataFrame:
        """The payments of benefits earned so far, and their value, in each of the BANDS."""
        flows = tables.cash_flows(self.plan, self.tally)
        return pl.concat(
            flows.filter(pl.col("time") >= start, pl.col("time") < (end or float("inf"))).select(
                from_year=pl.lit(start, pl.Int32),
                to_year=pl.lit(end, pl.Int32),
                payments=pl.col("accrued_payments").sum(),
                present_value=pl.col("accrued_present_value").sum(),
            )
            for start, end in pairwise(BANDS)
        )


def sensitivities(
    run: Run, source: CensusSource, basis: Basis, method: str, by: str | None
) -> pl.DataFrame | None:
    """The `change` in the liability of each `group` under each `scenario`. Where they cannot be
    worked out, the rest of the note still stands."""
    try:
        swept = sweep(
            source,
            basis,
            sensitivities=True,
            by=by,
            allow_rejects=run.options.allow_rejects,
            threads=run.options.threads,
            accept="all",
            batch_rows=SWEEP_ROWS,
            listener=_Quiet(),
        )
    except InputError as error:
        run.warn(Doubt("no_sensitivities", f"The note has no sensitivities. {error}"))
        return None
    run.warn(*(Doubt(d["name"], d["message"]) for d in swept.doubts if "death" in d["name"]))
    rows = swept.groups
    if rows is None:
        rows = swept.scenarios.with_columns(group=pl.lit(None, pl.String))
    liability = pl.col(f"liability_{method}")
    changes = rows.select("group", "scenario", change=liability - liability.first().over("group"))
    left_out = "^base$"
    if not any(benefit.form == "pension" for benefit in basis.spec.benefit):
        left_out += "|^pension increases"
    return changes.filter(~pl.col("scenario").str.contains(left_out))
