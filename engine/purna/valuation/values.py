"""Each member's values: the step that every command shares."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from purna.compiler.linker import Code
from purna.compiler.member_rules import TOO_LARGE
from purna.compiler.program import Program
from purna.compiler.rules import Rules
from purna.progress import step_done
from purna.valuation.cash_flows import NO_CASH_FLOWS, Flows
from purna.valuation.cells import Chunk, chunks
from purna.valuation.grouping import gathered
from purna.valuation.members import Members
from purna.valuation.people import as_people
from purna.valuation.plan import Plan, vectors
from purna.valuation.tiling import tile_members
from purna_kernels import layout as at
from purna_kernels.awards import count_workforce
from purna_kernels.cash_flows import pay_awards
from purna_kernels.layout import LANES, SLOTS, CashFlows, Cells, Floats, Ints, Weights, Workspace
from purna_kernels.members import value_members
from purna_kernels.sums import sum_measures

LARGEST = 1e280  # of a batch's totals
LARGEST_OF_A_ROW = 1e270
Figure = TypeVar("Figure", float, Floats)
NO_NODES = at.Nodes(np.zeros(0), vectors(0), np.zeros(0, np.int64))


@dataclass(frozen=True)
class Values:
    by_place: Floats  # [result, place], for one person; undefined for a rejected row
    place: Ints  # of each row, and then of each second person
    doubled: Ints  # the rows that have one
    parts: Floats
    term_totals: Floats
    cells: int
    flows: Flows | None

    def results(self, rows: Ints | None = None) -> Floats:
        """[result, row], for one member."""
        first, *second = (
            results if part is None else np.multiply(results, part, out=results)
            for results, part in self._people(rows)
        )
        return sum(second, first)

    def money(
        self, rules: Rules, count: Floats, active: NDArray[np.bool_], rows: Ints | None = None
    ) -> dict[str, Floats]:
        """The money columns. Each person has a supplemental cost of their own."""
        first, *second = (
            money(rules, results, count if part is None else count * part, active)
            for results, part in self._people(rows)
        )
        return {name: sum((other[name] for other in second), z) for name, z in first.items()}

    def _people(self, rows: Ints | None) -> Iterator[tuple[Floats, Floats | None]]:
        """The results of the rows' first people and any second ones, with their parts."""
        first, later = np.split(self.place, [len(self.place) - len(self.doubled)])
        people: list[tuple[Ints, Floats | None]] = [(first, None)]
        if len(later):
            second, part = first.copy(), np.zeros(len(first))
            second[self.doubled], part[self.doubled] = later, self.parts
            people = [(first, 1.0 - part), (second, part)]
        for places, parts in people:
            if rows is not None:
                places, parts = places.take(rows), None if parts is None else parts.take(rows)
            yield gathered(self.by_place, range(len(self.by_place)), places), parts


def weight_buffers(program: Program) -> Weights:
    schedule = program.schedule
    streams, rows = len(schedule.streams), at.weight_rows(len(schedule.methods))
    exits = SLOTS if schedule.increases_are == at.BY_YEAR_AND_EXIT else 1
    return Weights(
        rows=vectors(streams, rows, SLOTS, zeros=False),
        of_cell=np.empty((streams, rows, SLOTS)),
        spans=np.zeros(len(schedule.groups), at.SpanRecord.dtype),
        needed=vectors(len(schedule.groups), 2),
        costs=vectors(len(schedule.methods), 2, SLOTS),
        annuities=vectors(len(schedule.is_own), at.YEARS),
        exit_times=np.zeros(len(schedule.is_own), at.RangeRecord.dtype),
        increases=vectors(len(schedule.increase_outputs), exits * at.YEARS, zeros=False),
    )


class Valuer:
    """The buffers with which one thread values the members of a batch, chunk after chunk.

    Its machine has the program's own code, or else some `code` that continues it.
    """

    def __init__(self, plan: Plan, members: Members, code: Code | None = None) -> None:
        self.members, self._code, schedule = members, code, plan.program.schedule
        self.plan, self.machine, self.pensions = plan, plan.machine(code), plan.pensions()
        self.weights = weight_buffers(plan.program)
        results = len(plan.rules.results)
        # Its memory is not touched, and so not taken, unless members are valued one by one.
        self.results = np.empty((results, len(members.fields) + LANES))
        self.term_totals = vectors(len(schedule.terms))
        self._block, self._block_sums = vectors(1 + results), vectors(len(schedule.measures), SLOTS)

    def change_plan(self, plan: Plan) -> None:
        """Use the same buffers for another plan of the same program."""
        self.plan = plan
        self.machine = plan.machine(self._code, self.machine)
        self.pensions = plan.pensions(self.pensions)

    def cells(self, chunk: Chunk) -> Cells:
        return chunk.cells(self.plan, self.machine, self.pensions)

    def workspace(self, chunk: Chunk, cells: Cells, with_awards: bool = False) -> Workspace:
        """A chunk's cells and members, as the kernels take them."""
        members = at.Members(
            inputs=chunk.tiling.inputs,
            order=chunk.tiling.order,
            starts=chunk.starts,
            results=self.results,
            faults=self.members.faults,
            failed_terms=self.members.failed_terms,
            term_totals=self.term_totals,
            block=self._block,
            block_sums=self._block_sums,
            loops=self.plan.program.loops[with_awards].addresses,
        )
        return Workspace(self.machine, self.plan.program.schedule, cells, self.weights, members)

    def value(self, chunk: Chunk, cells: Cells, flows: Flows | None = None) -> None:
        """Fill in the chunk's `results`, and add to any `flows`."""
        chunk.count_for(self.plan.program.loops[flows is not None])
        work = self.workspace(chunk, cells, flows is not None)
        if flows is None:
            value_members(work, NO_CASH_FLOWS, False)
            return
        flow_groups, cash = flows.buffers_for(chunk)
        value_members(work, cash, True)
        self.pay(chunk, cells, flows, flow_groups, cash)

    def pay(
        self, chunk: Chunk, cells: Cells, flows: Flows, flow_groups: at.Lines, cash: CashFlows
    ) -> None:
        """Add to `flows` the payments that follow from a chunk's awards, and its head counts."""
        schedule = self.plan.program.schedule
        pay_awards(self.machine, self.pensions, schedule, flow_groups, cells.discount, cash)
        count_workforce(cells, chunk.counts, flows.heads)

    def sum_measures(self, chunk: Chunk, cells: Cells) -> Floats:
        """[measure, year, lane]: the measures of one member, who has just been valued."""
        work = self.workspace(chunk, cells)
        (tile,), schedule = chunk.tiles, work.schedule
        first = np.arange(len(schedule.measures)) * chunk.years + tile["origin"]
        for group, span in zip(schedule.groups, self.weights.spans, strict=True):
            first[slice(*group["measures"])] += span["first"]
        values = vectors(len(first), chunk.years)
        layout = at.SumLayout(first[None], np.ones_like(first)[None])
        sums = at.Sums(values.reshape(-1, LANES), layout, vectors(0, 0), vectors(0))
        unfused = work.members._replace(loops=np.zeros_like(work.members.loops))
        sum_measures(work._replace(members=unfused), NO_NODES, sums, np.ones(LANES, bool))
        return values


def _attempt(
    plan: Plan, members: Members, flows_by: tuple[int, ...] | None, years: int = 0
) -> tuple[Values, bool]:
    """The values, and whether no row failed on the way."""
    people = as_people(members)
    valuer = Valuer(plan, people.members)
    tiling = tile_members(plan, people.members.fields, flows_by or ())
    flows, sound = None if flows_by is None else Flows(tiling, flows_by, years), True
    for chunk in chunks(tiling):
        cells = valuer.cells(chunk)
        valuer.value(chunk, cells, flows)
        sound &= not np.isnan(cells.survival.faults).any()
        step_done(len(chunk.rows))
    sound &= bool((np.abs(valuer.term_totals) < LARGEST).all())
    totals = valuer.term_totals.sum(axis=1)
    people.note_faults(members)
    return Values(
        valuer.results, tiling.place, people.doubled, people.parts, totals, tiling.cells, flows
    ), sound


def value_rows(plan: Plan, members: Members, flows_by: tuple[int, ...] | None = None) -> Values:
    """Value a batch, and note in `members.faults` the rows that turn out to fail.

    The other rows' values stand, but if any fails, the totals and cash flows do not:
    `value_together` takes them again. Cash flows are given for each group of members who agree in
    the fields `flows_by`.
    """
    values, sound = _attempt(plan, members, flows_by)
    if not sound:
        with np.errstate(all="ignore"):
            size = np.abs(values.results()).max(axis=0) * members.fields[:, at.COUNT]
        members.reject(~(size < LARGEST_OF_A_ROW) & ~np.isnan(members.faults), TOO_LARGE)
    if values.flows and values.flows.years_needed > values.flows.amounts.shape[2]:
        values, _ = _attempt(plan, members, flows_by, values.flows.years_needed)
    return values


def money_columns(rules: Rules) -> list[str]:
    """In the order of the result folder."""
    figures = ["liability", "normal_cost"]
    if rules.spec.funding.funded_share is not None:
        figures.append("supplemental_cost")
    if "member" in rules.payers:
        figures.append("net_normal_cost")
    by_method = [f"{figure}_{method}" for method in rules.methods for figure in figures]
    paid_in = [f"{pv}_{payer}_contributions" for payer in rules.payers for pv in ("pv", "pv_year")]
    return [*rules.results[:4], *by_method, *paid_in]


def net_normal_costs(rules: Rules, results: Mapping[str, Figure]) -> dict[str, Figure]:
    return {
        f"net_normal_cost_{m}": results[f"normal_cost_{m}"]
        - results["pv_year_member_contributions"]
        for m in rules.methods
        if "member" in rules.payers
    }


def _earned_in_the_year(columns: Mapping[str, Floats], method: str) -> Floats:
    """The normal cost, as a share of all that is still to be earned; or 1 if nothing is."""
    pvfb = columns["pvfb"]
    to_earn, share = pvfb - columns[f"liability_{method}"], np.ones(len(pvfb))
    some = np.abs(to_earn) > 1e-12 * np.abs(pvfb)
    return np.divide(columns[f"normal_cost_{method}"], to_earn, out=share, where=some)


def money(
    rules: Rules, results: Floats, count: Floats, active: NDArray[np.bool_]
) -> dict[str, Floats]:
    """The money columns, from `results[result, row]` for one person, which it overwrites."""
    columns = dict(zip(rules.results, results, strict=True))
    columns |= net_normal_costs(rules, columns)
    if (funded_share := rules.spec.funding.funded_share) is not None:
        for method in rules.methods:
            cost = (1.0 - funded_share) * columns[f"liability_{method}"]
            cost *= _earned_in_the_year(columns, method)
            columns[f"supplemental_cost_{method}"] = np.where(active, cost, 0.0)
    if (count != 1.0).any():
        for column in columns.values():
            column *= count
    return {name: columns[name] for name in money_columns(rules)}
