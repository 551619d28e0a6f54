"""Each member's values: the step that every command shares."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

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
from purna_kernels.layout import LANES, SLOTS, CashFlows, Cells, Floats, Ints, Weights
from purna_kernels.members import value_members

LARGEST = 1e280
Figure = TypeVar("Figure", float, Floats)
_NO_SUMS = np.zeros((0, 0, LANES))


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
    return Weights(
        rows=vectors(streams, rows, SLOTS, zeros=False),
        of_cell=np.empty((streams, rows, SLOTS)),
        spans=np.zeros(len(schedule.groups), at.SPAN),
        needed=vectors(len(schedule.groups), 2),
        costs=vectors(len(schedule.methods), 2, SLOTS),
        annuities=vectors(len(schedule.is_own), at.YEARS),
        exit_times=np.zeros(len(schedule.is_own), at.RANGE),
        rises=vectors(len(schedule.increases), at.YEARS, zeros=False),
    )


class Valuer:
    """The room that one thread needs to value the members of a batch, chunk after chunk."""

    def __init__(self, plan: Plan, members: Members, with_results: bool = True) -> None:
        self.members, schedule = members, plan.program.schedule
        self.plan, self.machine, self.pensions = plan, plan.machine(), plan.pensions()
        self.weights = weight_buffers(plan.program)
        results = len(plan.rules.results)
        self.results = np.empty((results, len(members.fields) * with_results + LANES))
        self.term_totals = vectors(len(schedule.terms))
        self._block, self._block_sums = vectors(1 + results), vectors(len(schedule.measures), SLOTS)

    def change_plan(self, plan: Plan) -> None:
        """Use the same room for another plan of the same program."""
        self.plan = plan
        self.machine, self.pensions = plan.machine(used=self.machine), plan.pensions(self.pensions)

    def cells(self, chunk: Chunk) -> Cells:
        return chunk.cells(self.plan, self.machine, self.pensions)

    def members_of(
        self, chunk: Chunk, wanted: int = at.RESULTS, sums: Floats = _NO_SUMS
    ) -> at.Members:
        """A chunk's members, as the kernels take them."""
        return at.Members(
            inputs=chunk.tiling.inputs,
            order=chunk.tiling.order,
            starts=chunk.starts,
            results=self.results,
            faults=self.members.faults,
            failed_terms=self.members.failed_terms,
            term_totals=self.term_totals,
            block=self._block,
            block_sums=self._block_sums,
            sums=sums,
            loops=self.plan.program.loops[wanted].addresses,
        )

    def _run(self, chunk: Chunk, cells: Cells, wanted: int, sums: Floats, cash: CashFlows) -> None:
        program, members = self.plan.program, self.members_of(chunk, wanted, sums)
        if chunk.cell_lanes.start == 0:  # a large batch is worth fusing for before it is begun
            for by_lane, size in enumerate(chunk.tiling.members_by_sharing):
                program.loops[wanted].count(size, bool(by_lane))
        value_members(self.machine, program.schedule, cells, self.weights, members, cash, wanted)

    def value(self, chunk: Chunk, cells: Cells, flows: Flows | None = None) -> None:
        """Fill in the chunk's `results`, and add to any `flows`."""
        if flows is None:
            self._run(chunk, cells, at.RESULTS, _NO_SUMS, NO_CASH_FLOWS)
            return
        flow_groups, cash = flows.buffers_for(chunk)
        self._run(chunk, cells, at.RESULTS_AND_AWARDS, _NO_SUMS, cash)
        schedule = self.plan.program.schedule
        pay_awards(self.machine, self.pensions, schedule, flow_groups, cells.discount, cash)
        count_workforce(cells, chunk.counts, flows.heads)

    def sum_measures(self, chunk: Chunk, cells: Cells) -> Floats:
        """[measure, year, lane]: count times measure, over each lane's members."""
        sums = vectors(len(self.plan.program.schedule.measures), chunk.years)
        self._run(chunk, cells, at.EVERY_SUM, sums, NO_CASH_FLOWS)
        return sums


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
        members.reject(~(size < LARGEST / 1e10) & ~np.isnan(members.faults), TOO_LARGE)
    if values.flows and values.flows.years_needed > values.flows.amounts.shape[2]:
        values, _ = _attempt(plan, members, flows_by, values.flows.years_needed)
    return values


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


def money(
    rules: Rules, results: Floats, count: Floats, active: NDArray[np.bool_]
) -> dict[str, Floats]:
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
        columns[f"supplemental_cost_{method}"] = np.where(active, cost, 0.0)
    if (count != 1.0).any():
        for column in columns.values():
            column *= count
    return {name: columns[name] for name in money_columns(rules)}
