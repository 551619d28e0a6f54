"""The totals of some members under many scenarios, for much less than a valuation each.

A total is a sum over cells of weights, times factors, times the members' summed amounts. Each of
those is worked out once for each set of the parameters that it depends on, and only the amounts
take a pass over the members. `compiler/products.py` says what amounts, factors and dependent
measures are.
"""

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from purna.census.intake import Spread, in_turn
from purna.compiler.program import Program
from purna.progress import step_done
from purna.valuation.cells import Chunk
from purna.valuation.grouping import group_rows
from purna.valuation.members import Members, Selection
from purna.valuation.nodes import NodeTiling
from purna.valuation.people import as_people
from purna.valuation.plan import Plan, vectors
from purna.valuation.sums import CellSummer, ChunkLayout
from purna.valuation.values import LARGEST_OF_A_ROW, money, money_columns, value_rows
from purna_kernels import layout as at
from purna_kernels.layout import LANES, Cells, Flags, Floats, Ints, Rows

Item = TypeVar("Item")
Result = TypeVar("Result")
Key = tuple[float, ...]  # the values of some parameters
AMOUNT_BYTES = 2**27  # of the sets of amounts that one thread keeps
SETS_AT_ONCE = 16  # of amounts; and the most scenarios that are weighed together
SURVIVALS_KEPT = 32  # by a chunk that is dropped when it is done


def member_parameters(program: Program) -> list[str]:
    """The parameters that decide the members' fields and cells."""
    return program.parameters_of([*program.rules.member.fields, *program.sharing.coarse])


@dataclass(frozen=True)
class ScenarioTotals:
    keys: Floats  # [group, field]: the values of the fields `by` in which its members agree
    columns: list[str]  # `count`, and then the money columns
    sums: Floats  # [group, plan, column]
    failed_under: dict[int, int]  # for each row that has just failed, the number of that plan


class _Scenario(NamedTuple):
    """A plan, with its values of the parameters that each stage reads."""

    number: int
    plan: Plan
    amounts: Key
    annuities: Key  # they include the discount rate's
    survival: Key
    factors: Key
    dependent: Key  # of the dependent measures, other than those of the amounts

    def all_but_amounts(self) -> tuple[Key, ...]:
        """In this order, the costliest stage changes least often."""
        return self.annuities, self.factors, self.dependent, self.survival


class ScenarioValuer:
    """Totals a batch's members under plans of their program that differ only in their parameters.

    The plans must agree with the members' own in the `member_parameters`. Totals are given for each
    group of members who agree in the fields `by`. With `keep`, the cells and their latest sums stay
    in memory, so that a later call repeats only the stages whose parameters have changed.
    """

    def __init__(self, members: Members, by: Sequence[int] = (), keep: bool = False) -> None:
        self._members, self._by, self._keep = members, tuple(by), keep
        self._rejected = -1  # how many rows had failed when the members were put into cells
        self._kept: list[_ChunkValuer] = []
        program, code = members.program, members.program.scenario_code()
        self._stage_parameters = [
            code.amounts.parameters,
            program.parameters_of(program.pension_formulas),
            program.parameters_of(program.rules.assumptions.rates),
            code.factors.parameters,
            [name for name in code.dependent.parameters if name not in code.amounts.parameters],
        ]

    def totals(self, plans: Sequence[Plan], map_chunks: Spread = in_turn) -> ScenarioTotals:
        """Each plan's totals. `map_chunks` may share the work among threads.

        A row that turns out to fail is noted in the members' faults. The totals then do not stand,
        and the next call leaves that row out.
        """
        self._tile(plans, map_chunks)
        people, tiling, rules = self._people, self._nodes.tiling, plans[0].rules
        scenarios = [
            _Scenario(number, plan, *map(plan.values_of, self._stage_parameters))
            for number, plan in enumerate(plans)
        ]
        groups, columns = group_rows(tiling.fields.T, self._by), money_columns(rules)
        failed_under = np.full(len(people.members.fields), -1, np.int32)
        request = _Request(scenarios, people.members, groups.of_row, failed_under)
        survivals_kept = 1 if self._keep else SURVIVALS_KEPT
        valuers: Iterable[_ChunkValuer] = self._kept or (
            _ChunkValuer(ChunkLayout(chunk, self._nodes.nodes(chunk)), survivals_kept)
            for chunk in self._nodes.chunks()
        )
        if self._keep:
            valuers = self._kept = list(valuers)
        sums = np.zeros((len(groups), len(plans), 1 + len(columns)))
        for numbers, of_chunk in map_chunks(_total_chunk, request, valuers):
            sums[numbers] += of_chunk
        people.note_faults(self._members)
        keys = tiling.fields[:, groups.first_row][list(self._by)].T
        by_row = people.by_row(failed_under)
        failed = {int(row): int(by_row[row]) for row in np.flatnonzero(by_row >= 0)}
        return ScenarioTotals(keys, ["count", *columns], sums, failed)

    def _tile(self, plans: Sequence[Plan], map_chunks: Spread) -> None:
        """Put the members into cells if more have failed, and fit the cells' nodes to the plans.

        Whatever was kept for other cells or nodes is dropped.
        """
        rejected = self._members.count_failed()
        if rejected != self._rejected:
            self._rejected, self._kept = rejected, []
            self._people = as_people(self._members)
            self._nodes = NodeTiling(plans[0], self._people.members, self._by)
        if _is_linear(plans[0]) and self._nodes.fit(plans, map_chunks):
            self._kept = []


def _is_linear(plan: Plan) -> bool:
    """Whether all results are sums of amounts times weights. A supplemental cost is not."""
    return plan.spec.funding.funded_share is None


@dataclass(frozen=True)
class _Request:
    """What the chunks of one call have in common."""

    scenarios: list[_Scenario]
    members: Members
    group: Ints  # [cell lane]
    failed_under: Rows  # [row]: gets the number of the scenario under which it fails, or stays -1


def _total_chunk(request: _Request, valuer: "_ChunkValuer") -> tuple[Ints, Floats]:
    """The groups that are in a chunk, and their totals as [group, plan, column]."""
    chunk, rules = valuer.layout.chunk, request.members.program.rules
    occupied, group = np.flatnonzero(np.diff(chunk.starts)), request.group[chunk.cell_lanes]
    occupied = occupied[np.argsort(group[occupied], kind="stable")]
    groups, firsts = np.unique(group[occupied], return_index=True)
    totals = np.empty((len(groups), len(request.scenarios), 1 + len(money_columns(rules))))
    totals[:, :, 0] = np.add.reduceat(chunk.counts[occupied], firsts)[:, None]
    for scenarios, by_lane in valuer.columns(request):
        by_group = np.add.reduceat(by_lane.take(occupied, axis=2), firsts, axis=2)
        totals[:, [scenario.number for scenario in scenarios], 1:] = by_group.transpose(2, 1, 0)
        step_done(len(chunk.rows) * len(scenarios))
    return groups, totals


def _member_by_member(request: _Request, scenario: _Scenario, chunk: Chunk, lanes: Flags) -> Floats:
    """[money column, lane]: some cells' totals by the ordinary path, which finds who fails."""
    members, sizes = request.members, np.diff(chunk.starts)
    rows = chunk.rows[np.repeat(lanes, sizes)]
    selection = Selection(members, rows)
    some = selection.members
    results = value_rows(scenario.plan, some).results()
    failed = np.isnan(some.faults)
    request.failed_under[selection.note_faults()] = scenario.number
    results[:, failed] = 0.0
    count, active = some.fields[:, at.COUNT], some.fields[:, at.STATUS] == at.ACTIVE
    columns = np.array(list(money(scenario.plan.rules, results, count, active).values()))
    return np.add.reduceat(columns, np.cumsum(sizes[lanes]) - sizes[lanes], axis=1)


def _grouped(
    scenarios: Iterable[_Scenario], key: Callable[[_Scenario], Any]
) -> list[list[_Scenario]]:
    """The scenarios that agree in a key, in the order of the keys."""
    groups = defaultdict(list)
    for scenario in scenarios:
        groups[key(scenario)].append(scenario)
    return [groups[found] for found in sorted(groups)]


def _at_most(size: int, items: list[Item]) -> Iterator[list[Item]]:
    """The items in order, so many at a time."""
    return (items[first : first + size] for first in range(0, len(items), size))


@dataclass
class _AmountSet:
    """What is known of one set of a chunk's summed amounts."""

    number: int  # its place among the chunk's
    is_affected: Flags  # [cell lane]: whether its dependent sums vary with the annuities
    dependent: Key | None = None  # the parameters with which those were last summed


class _ChunkValuer:
    """One chunk's cells, with the latest results of each stage."""

    def __init__(self, layout: ChunkLayout, survivals_kept: int) -> None:
        self.layout, self._survivals_kept = layout, survivals_kept
        self._latest: dict[str, OrderedDict[Key, Any]] = defaultdict(OrderedDict)
        self._factors = vectors(layout.factor_vectors)
        self._amounts = vectors(0, layout.amount_vectors)  # [set, vector, lane]
        self._pay_scales = vectors(0, layout.chunk.years)  # [set, year, lane]
        self._sets: dict[Key, _AmountSet] = {}  # by their parameters

    def columns(self, request: _Request) -> Iterable[tuple[list[_Scenario], Floats]]:
        """Some scenarios at a time, with their totals as [money column, scenario, cell lane]."""
        chunk, first = self.layout.chunk, request.scenarios[0].plan
        occupied, names = np.diff(chunk.starts) > 0, money_columns(first.rules)
        if not _is_linear(first):
            for scenario in request.scenarios:
                columns = np.zeros((len(names), 1, len(occupied)))
                columns[:, 0, occupied] = _member_by_member(request, scenario, chunk, occupied)
                yield [scenario], columns
            return
        for scenarios, results in self._results(request):
            may_fail = ~(np.abs(results) < LARGEST_OF_A_ROW).all(axis=1) & occupied
            with np.errstate(all="ignore"):
                by_name = money(first.rules, results.swapaxes(0, 1), np.ones(1), occupied)
            columns = np.array(list(by_name.values()))
            for k in np.flatnonzero(may_fail.any(axis=1)):
                lanes = may_fail[k]
                columns[:, k, lanes] = _member_by_member(request, scenarios[k], chunk, lanes)
            yield scenarios, columns

    def _results(self, request: _Request) -> Iterable[tuple[list[_Scenario], Floats]]:
        """Scenarios that differ only in their amounts, with their [scenario, result, cell lane]."""
        summer = CellSummer(request.scenarios[0].plan, request.members)
        by_amounts = _grouped(request.scenarios, lambda scenario: scenario.amounts)
        most = AMOUNT_BYTES // max(self.layout.amount_vectors * LANES * 8, 1)
        at_once = min(max(most, 1), SETS_AT_ONCE)
        for sets in _at_most(at_once, by_amounts):
            self._sum_amounts(summer, [same[0] for same in sets])
            scenarios = [scenario for same in sets for scenario in same]
            for same in _grouped(scenarios, _Scenario.all_but_amounts):
                for some in _at_most(SETS_AT_ONCE, same):
                    yield some, self._weigh(summer, some)

    def _remembered(
        self, stage: str, key: Key, work: Callable[[], Result], most: int = 1
    ) -> Result:
        """The result of some `work`, unless it is among the stage's `most` latest."""
        latest = self._latest[stage]
        if key not in latest:
            if len(latest) >= most:
                latest.popitem(last=False)
            latest[key] = work()
        result: Result = latest[key]
        return result

    def _sum_amounts(self, summer: CellSummer, scenarios: Sequence[_Scenario]) -> None:
        """Make a pass over the members for each scenario, unless these are the last ones again."""
        if list(self._sets) == [scenario.amounts for scenario in scenarios]:
            return
        layout, valuer, self._sets = self.layout, summer.valuer, {}
        if len(self._amounts) < len(scenarios):
            self._amounts = vectors(len(scenarios), layout.amount_vectors)
            self._pay_scales = vectors(len(scenarios), layout.chunk.years)
        for number, scenario in enumerate(scenarios):
            valuer.change_plan(scenario.plan)
            self._pay_scales[number] = layout.chunk.pay_scale(scenario.plan, valuer.machine)
            cells = layout.chunk.assemble(scenario.plan, pay_scale=self._pay_scales[number])
            summer.sum(summer.code.amounts, layout, cells, self._amounts[number])
            is_affected = layout.has_any(self._amounts[number], summer.code.affected_counts)
            self._sets[scenario.amounts] = _AmountSet(number, is_affected)
            step_done(0)

    def _weigh(self, summer: CellSummer, scenarios: Sequence[_Scenario]) -> Floats:
        """[scenario, result, cell lane], for scenarios whose amounts have been summed."""
        layout, chunk, valuer = self.layout, self.layout.chunk, summer.valuer
        first, sets = scenarios[0], [self._sets[each.amounts].number for each in scenarios]
        valuer.change_plan(first.plan)
        machine, pensions = valuer.machine, valuer.pensions
        survival = self._remembered(
            "survival",
            first.survival,
            lambda: chunk.survival(first.plan, machine),
            self._survivals_kept,
        )
        annuities = self._remembered(
            "annuities", first.annuities, lambda: chunk.annuities(machine, pensions)
        )
        cells = chunk.assemble(first.plan, survival, self._pay_scales[sets[0]], annuities)
        self._remembered(
            "factors", first.factors, lambda: summer.find_factors(layout, cells, self._factors)
        )
        if summer.code.has_dependent:
            for scenario in scenarios:
                self._sum_dependent(summer, scenario, cells)
        weighed = summer.scenarios(layout, sets, self._amounts, self._pay_scales, self._factors)
        return summer.weigh(cells, weighed)

    def _sum_dependent(self, summer: CellSummer, scenario: _Scenario, cells: Cells) -> None:
        """Bring the dependent sums up to date, in the scenario's set of amounts."""
        own = self._sets[scenario.amounts]
        if own.dependent != scenario.dependent:
            summer.valuer.change_plan(scenario.plan)
            cells = cells._replace(pay_scale=self._pay_scales[own.number])
            wanted = None if own.dependent is None else own.is_affected
            summer.sum(summer.code.dependent, self.layout, cells, self._amounts[own.number], wanted)
            own.dependent = scenario.dependent
