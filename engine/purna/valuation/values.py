"""Each member's values: the step that every command shares."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from purna.basis.member_rules import TOO_LARGE
from purna.basis.rules import Rules
from purna.valuation.cells import Chunk, room_for_weights, sort_into_cells
from purna.valuation.members import Members
from purna.valuation.plan import Plan
from purna.valuation.program import aligned
from purna_kernels import layout as at
from purna_kernels.layout import LANES, Cells, Floats, Machine
from purna_kernels.members import value_members

LARGEST = 1e280
Figure = TypeVar("Figure", float, Floats)
OnChunk = Callable[[Chunk, Cells, Floats], None]


@dataclass
class Values:
    results: Floats  # [row, result], for one person; undefined in a rejected row
    faults: Floats  # [row] -> (failure, term, year), where the kernels found one
    term_totals: Floats
    cells: int = 0


class Valuer:
    """The room that one thread needs to value the members of a batch."""

    def __init__(self, plan: Plan, fields: Floats, with_results: bool = True) -> None:
        self.plan = plan
        self.machine: Machine = plan.machine()
        self.weights = room_for_weights(plan.program)
        self._fields, self._schedule = fields, plan.program.schedule
        rows, results = len(fields) * with_results, len(plan.rules.results)
        totals = np.zeros((len(self._schedule.terms), LANES))
        self.values = Values(np.empty((rows, results)), np.zeros((rows, 3)), totals)
        vectors = 1 + results + len(self._schedule.measures) * at.SLOTS
        self._lanes = aligned(np.zeros(vectors * LANES))

    def value(self, chunk: Chunk, cells: Cells, wanted: int) -> Floats:
        """Value a chunk's members, and give any sums of their measures."""
        values = self.values
        sums = np.zeros((len(self._schedule.measures), chunk.years * (wanted != at.RESULTS)))
        members = at.Members(
            *(self._fields, chunk.order, chunk.starts),
            *(values.results, values.faults, values.term_totals.ravel(), sums, self._lanes),
            self.plan.program.loops(wanted, len(self._fields)),
        )
        value_members(self.machine, self._schedule, cells, self.weights, members, wanted)
        values.cells += len(chunk)
        return sums


def value_rows(
    plan: Plan,
    members: Members,
    start_sums: Callable[[], OnChunk] | None = None,
    also_by: Sequence[int] = (),
) -> Values:
    """Value a batch, and note in `members.faults` the rows that turn out to fail.

    If some do, the batch is valued again without them, so that no total includes them.
    `start_sums` is called before each attempt, and its result with each chunk's summed measures.
    """
    fields, faults = members.fields, None
    while True:
        valuer, sound = Valuer(plan, fields), True
        on_chunk = start_sums() if start_sums else None
        for chunk in sort_into_cells(plan.program, fields, also_by).chunks():
            cells = chunk.cells(plan, valuer.machine)
            sums = valuer.value(chunk, cells, at.RESULTS_AND_SUMS if on_chunk else at.RESULTS)
            sound &= not np.isnan(cells.faults).any()
            sound &= bool((np.abs(valuer.values.term_totals) < LARGEST).all())
            if on_chunk and (sound or faults is not None):
                on_chunk(chunk, cells, sums)
        values = valuer.values
        if sound or faults is not None:
            values.faults = values.faults if faults is None else faults
            values.term_totals = values.term_totals.sum(axis=1)
            return values
        faults = values.faults
        failed = np.isnan(faults[:, 0])
        members.faults[failed] = faults[failed, 0]
        with np.errstate(all="ignore"):
            size = np.abs(values.results).max(axis=1) * fields[:, at.COUNT]
        members.reject(~(size < LARGEST / 1e10) & ~np.isnan(members.faults), TOO_LARGE)


def money_columns(rules: Rules) -> list[str]:
    """In the order of the result folder."""
    with_supplemental = rules.spec.funding.funded_share is not None
    figures = ["liability", "normal_cost", *["supplemental_cost"] * with_supplemental]
    figures += ["net_normal_cost"] * ("member" in rules.payers)
    by_method = [f"{figure}_{method}" for method in rules.methods for figure in figures]
    return [*rules.results[:4], *by_method, *(r for r in rules.results if "contributions" in r)]


def net_normal_costs(rules: Rules, results: Mapping[str, Figure]) -> dict[str, Figure]:
    return {
        f"net_normal_cost_{m}": results[f"normal_cost_{m}"]
        - results["pv_year_member_contributions"]
        for m in rules.methods
        if "member" in rules.payers
    }


def money(rules: Rules, results: Floats, count: Floats, status: Floats) -> dict[str, Floats]:
    """The money columns, from `results[result, row]` for one person, which it overwrites."""
    columns = dict(zip(rules.results, results, strict=True))
    columns |= net_normal_costs(rules, columns)
    funded_share, pvfb = rules.spec.funding.funded_share, columns["pvfb"]
    for method in rules.methods if funded_share is not None else ():
        assert funded_share is not None
        liability = columns[f"liability_{method}"]
        to_earn = pvfb - liability
        pace = np.ones(len(pvfb))
        some = np.abs(to_earn) > 1e-12 * np.abs(pvfb)
        np.divide(columns[f"normal_cost_{method}"], to_earn, out=pace, where=some)
        cost = (1.0 - funded_share) * liability * pace
        columns[f"supplemental_cost_{method}"] = np.where(status == at.ACTIVE, cost, 0.0)
    if (count != 1.0).any():
        for column in columns.values():
            column *= count
    return {name: columns[name] for name in money_columns(rules)}
