"""What a valuation says of the future: its payments, their duration, and next year's cost."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from purna.analyses.reconcile.note.lines import Coming, Interest
from purna.census.source import Census
from purna.compiler.load import Basis
from purna.group_key import Label
from purna.runs.fold import Task
from purna.runs.job import Job
from purna.runs.parts import Span
from purna.runs.run import Run
from purna.runs.valuing import value_step
from purna.valuation import tables
from purna.valuation.plan import Plan
from purna.valuation.tally import ExactSums, Tally
from purna_kernels import layout as at
from purna_kernels.layout import Floats

BANDS = (0, 1, 2, 5, 10, 15, 20, None)  # years from the closing date
Band = tuple[int | None, int | None, float, float]  # its years, its payments and their value


def _tally(job: Job, span: Span) -> Tally:
    return value_step(job, Task(span)).tally


def first_year_rate(plan: Plan) -> float:
    return 1 / plan.v(1) - 1


@dataclass(frozen=True)
class Outlook:
    """A valuation with its cash flows, of which only each group's totals are kept."""

    interest: Interest  # for a whole year
    costs: ExactSums  # the money columns, by group
    flows: Mapping[Label, Floats]  # [year, PAYMENTS, ACCRUED_PAYMENTS, VALUE or ACCRUED_VALUE]
    mean_times: Floats  # of each year's accrued payments, over all groups

    @classmethod
    def of(cls, run: Run, basis: Basis, census: Census) -> "Outlook":
        job = run.job(basis, census, cash_flows=True)
        tally, rate = run.survey(census, partial(_tally, job)), first_year_rate(job.plan)
        level_rate = None
        if not job.plan.rules.assumptions.level_interest:
            level_rate = tables.single_equivalent_rate(job.plan, tally)
        timed = tally.arrays.get(("timed",), np.zeros(0))
        whole = np.zeros((len(timed) + 1, at.FLOW_COLUMNS))
        flows: dict[Label, Floats] = {}
        for (kind, *key), by_year in tally.arrays.items():
            if kind == "benefit":
                flows.setdefault(key[0], np.zeros(whole.shape))[: len(by_year)] += by_year
                whole[: len(by_year)] += by_year
        values = whole[:, at.ACCRUED_VALUE]
        return cls(
            Interest(rate if level_rate is None else level_rate, rate),
            tally.summary.merged(lambda key: key[:1]),
            flows,
            np.divide(np.r_[timed, 0.0], values, np.zeros(len(values)), where=values != 0),
        )

    def _flows_of(self, groups: Collection[Label]) -> Floats:
        nothing = np.zeros((len(self.mean_times), at.FLOW_COLUMNS))
        return sum((self.flows[label] for label in groups if label in self.flows), nothing)

    def duration(self, groups: Collection[Label]) -> float | None:
        """Macaulay's. Within each year, the groups' payments fall when the whole plan's do."""
        values = self._flows_of(groups)[:, at.ACCRUED_VALUE]
        return float(values @ self.mean_times / values.sum()) if values.sum() else None

    def coming(self, groups: Collection[Label], method: str) -> Coming:
        names = [f"normal_cost_{method}", "pv_year_member_contributions"]
        cost, contributions = self.costs.totals(names, [(label,) for label in groups]).values()
        first_year = self._flows_of(groups)[0].tolist()
        payments, value = first_year[at.PAYMENTS], first_year[at.VALUE]
        return Coming(self.interest, cost, contributions, payments, value)

    def maturity(self, groups: Collection[Label]) -> list[Band]:
        """The payments of benefits earned so far, and their value, in each of the BANDS."""
        flows, bands = self._flows_of(groups), []
        for start, end in pairwise(BANDS):
            sums = flows[start:end].sum(axis=0).tolist()
            bands.append((start, end, sums[at.ACCRUED_PAYMENTS], sums[at.ACCRUED_VALUE]))
        return bands
