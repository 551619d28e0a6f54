"""The code and tables by which the kernels value many scenarios from sums over cells."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from purna.compiler.assumption_rules import Balance
from purna.compiler.factoring import Dependence, Factoring, times
from purna.compiler.graph import Leaf, Node, leaves, reachable
from purna.compiler.node_tests import NodeTests
from purna.compiler.rules import Stream
from purna.compiler.schedule import Awarded
from purna_kernels import layout as at
from purna_kernels.layout import Schedule
from purna_kernels.machine.fusion import FusedLoops
from purna_kernels.machine.instructions import Op, OutputRecord

if TYPE_CHECKING:
    from purna.compiler.program import Program


class Measure(NamedTuple):
    """A formula that is summed, or kept for each node, in every slot of a group."""

    group: int
    formula: Node
    by_node: bool


class Product(NamedTuple):
    stream: int
    amount: Measure
    factor: Measure | None


class Use(NamedTuple):
    """The fields of a UseRecord."""

    weight: int
    result: int
    method: int = -1
    cost: int = 0


@dataclass(frozen=True)
class Pass:
    """One way through the members: a schedule of some measures, and the parameters they read."""

    schedule: Schedule
    loops: FusedLoops
    parameters: list[str]


class ScenarioCode:
    """A program's terms as products of amounts and factors, with three passes that give those.

    amounts    sums what reads no annuity.
    dependent  sums the measures whose annuities cannot be taken out, such as the better of two
               benefits. It is repeated for each set of annuities, in the cells where one of the
               amounts `is_affected` is not 0.
    factors    works out the rest, for each cell's nodes alone.

    The first two share the numbers of `amount_measures`.
    """

    def __init__(self, program: "Program") -> None:
        self._program, self._rules = program, program.rules
        self._assembler = program.assembled.continued()
        further = self._rules.assumptions.further_series
        self._balances = {n: key for key, n in further.items() if isinstance(key, Balance)}
        self._own = {k for k, is_own in enumerate(program.sharing.is_own) if is_own}
        streams = [(k, s) for k, group in enumerate(self._rules.groups) for s in group.streams]
        measures = [term.measure for _, stream in streams for term in stream.terms]
        measures += [awarded.formula for awarded in program.scheduler.awarded]
        factoring = Factoring(measures, self._is_of_member, self._own)

        # For each group, row of weights and result: the products that go into it.
        self._terms: dict[tuple[int, int, str], list[Product]] = defaultdict(list)
        self._dependent: dict[Product, list[Product]] = {}  # each with a list that it is in
        for number, (group, stream) in enumerate(streams):
            self._add_stream(group, number, stream, factoring)
        self._awards = {
            awarded: self._award_products(awarded, streams[awarded.stream][1], factoring)
            for awarded in program.scheduler.awarded
        }
        dependent = dict.fromkeys(product.amount for product in self._dependent)
        fixed = [p.amount for p in self._products() if p.amount not in dependent]
        roots = [self._rules.assumptions.pay_growth, *(measure.formula for measure in fixed)]
        of_amounts = self._parameters_of([*roots, *self._balance_formulas()])
        is_affected = self._watch_dependent(of_amounts, factoring)

        amounts = _by_group([*(p.amount for p in self._products()), *is_affected], dependent)
        self.amount_measures = [*amounts, *_by_group(dependent)]
        self.factor_measures = _by_group(p.factor for p in self._products() if p.factor)
        self.is_affected = [self.amount_measures.index(measure) for measure in is_affected]
        schedules = [
            self._schedule(amounts),
            self._schedule(self.amount_measures[len(amounts) :], first=len(amounts)),
            self._schedule(self.factor_measures),
        ]
        self.products, self.awards = self._tables(), self._award_table()
        self.node_tests = NodeTests(program, self._assembler)
        self.code = program.linker.link(self._assembler)
        parameters = [
            of_amounts,
            self._parameters_of(measure.formula for measure in dependent),
            self._parameters_of(measure.formula for measure in self.factor_measures),
        ]
        self.amounts, self.dependent, self.factors = (
            Pass(schedule, FusedLoops(self.code.instructions, schedule, True), names)
            for schedule, names in zip(schedules, parameters, strict=True)
        )

    def _parameters_of(self, roots: Iterable[Node]) -> list[str]:
        return self._program.parameters_of(roots)

    def _balance_formulas(self) -> list[Node]:
        return [node for balance in self._balances.values() for node in balance]

    def _reads_balance(self, node: Node) -> bool:
        return node.op is Op.SERIES and node.detail in self._balances

    def _is_of_member(self, node: Node) -> bool:
        if node.op is Leaf.FIELD:
            return node.detail not in self._program.sharing.cell_fields
        return self._reads_balance(node)

    def _reads_own_annuity(self, roots: Iterable[Node]) -> bool:
        return any(leaf.detail in self._own for leaf in leaves(roots, Leaf.ANNUITY))

    def _products(self) -> list[Product]:
        lists = *self._terms.values(), *self._awards.values()
        return [product for products in lists for product in products]

    def _product(self, group: int, stream: int, amount: Node, factor: Node) -> Product:
        graph, by_node = self._rules.graph, self._reads_own_annuity([factor])
        return Product(
            stream,
            Measure(group, amount, by_node and amount is not graph.number(0.0)),
            None if factor is graph.number(1.0) else Measure(group, factor, by_node),
        )

    def _add_stream(self, group: int, number: int, stream: Stream, factoring: Factoring) -> None:
        """A member's own annuity is not in the cell's weights, so it goes into the factors."""
        graph = self._rules.graph
        annuity = one = graph.number(1.0)
        if stream.pension in self._own:
            annuity = graph.leaf(Leaf.ANNUITY, stream.pension)
        for term in stream.terms:
            key, factored = (group, term.weight, term.result), factoring.of(term.measure)
            for factor, amount in (factored or {one: factoring.everywhere[term.measure]}).items():
                product = self._product(group, number, amount, times(factor, annuity))
                self._terms[key].append(product)
                if factored is None:
                    self._dependent.setdefault(product, self._terms[key])

    def _award_products(
        self, awarded: Awarded, stream: Stream, factoring: Factoring
    ) -> list[Product]:
        """A pension with increases of a member's own is paid to the nodes."""
        one, products = self._rules.graph.number(1.0), list[Product]()
        factored = factoring.of(awarded.formula)
        for factor, amount in (factored or {one: factoring.everywhere[awarded.formula]}).items():
            product = self._product(awarded.group, awarded.stream, amount, factor)
            if stream.pension in self._own:
                product = product._replace(amount=product.amount._replace(by_node=True))
            products.append(product)
            if factored is None:
                self._dependent.setdefault(product, products)
        return products

    def _watch_dependent(self, of_amounts: Collection[str], factoring: Factoring) -> list[Measure]:
        """For each group, the amount that is 0 for a member whose dependent measures are the same
        in all scenarios that agree in the parameters `of_amounts`."""

        def varies(node: Node) -> bool:
            if node.op is Leaf.PARAMETER or node.op is Op.SERIES and not self._reads_balance(node):
                return not set(self._parameters_of([node])).issubset(of_amounts)
            return node.op is Leaf.ANNUITY

        formulas = [product.amount.formula for product in self._dependent]
        dependence = Dependence(formulas, varies, factoring.is_of_cell)
        zero, by_group = self._rules.graph.number(0.0), dict[int, Node]()
        checks = set()
        for product, products in self._dependent.items():
            group, formula, _ = product.amount
            by_group[group] = dependence.either(by_group.get(group, zero), dependence.of[formula])
            for factor in dependence.multiplied(formula):  # 0 times a failure must still fail
                check = self._product(group, product.stream, zero, factor)
                if check not in checks:
                    checks.add(check)
                    products.append(check)
        return [Measure(group, formula, False) for group, formula in by_group.items()]

    def _schedule(self, measures: Sequence[Measure], first: int = 0) -> Schedule:
        """The schedule that works out some measures, which are numbered from `first`."""
        whole, assembler = self._program.schedule, self._assembler
        groups, outputs = whole.groups.copy(), [(0, 0)] * first
        annuities: list[tuple[object, int, int]] = []
        groups["streams"] = groups["terms"] = groups["awards"] = 0
        for number, group in enumerate(groups):
            roots = [measure.formula for measure in measures if measure.group == number]
            inputs = dict(self._program.scheduler.inputs[number])
            first_output, first_annuity = len(outputs), len(annuities)
            for leaf in leaves(roots, Leaf.ANNUITY):
                inputs[leaf] = assembler.register(True, of_cell=leaf.detail not in self._own)
                annuities.append((leaf.detail, inputs[leaf].offset, -1))
            code = assembler.section(roots, inputs)
            outputs += [code.registers[root].place for root in roots]
            group["code"] = code.start, code.middle, code.plain, code.stop, group["code"]["year"]
            group["measures"], group["awarded_end"] = (first_output, len(outputs)), len(outputs)
            group["annuities"] = first_annuity, len(annuities)
            if not roots:
                group["holder"] = at.NOBODY
        formulas = [measure.formula for measure in measures]
        has_balances = any(map(self._reads_balance, reachable(formulas)))
        return whole._replace(
            groups=groups,
            measures=np.array(outputs, OutputRecord.dtype),
            annuities=np.array(annuities, at.AnnuityRecord.dtype),
            balances=whole.balances if has_balances else whole.balances[:0],
            own_parts=whole.own_parts if self._reads_own_annuity(formulas) else whole.own_parts[:0],
        )

    def _award_table(self) -> at.Records:
        amounts, factors = _numbered(self.amount_measures), _numbered(self.factor_measures)
        rows = [
            (awarded.group, awarded.number, amounts[amount], factors[factor] if factor else -1)
            for awarded, products in self._awards.items()
            for _, amount, factor in products
        ]
        return np.array(rows, at.AwardProductRecord.dtype)

    def _uses(self, group: int, weight: int, name: str) -> list[Use]:
        """A level-cost method's liability is the present value less the future costs."""
        result = self._rules.results.index(name)
        if weight < at.FIRST_METHOD or self._rules.groups[group].kind == at.SERVICE_YEARS:
            return [Use(weight, result)]
        method = (weight - at.FIRST_METHOD) // 2
        own_value = int(self._program.schedule.methods[method]["normal_cost"])
        if weight == own_value:
            return [Use(own_value, result, method, at.NORMAL_COST)]
        return [Use(at.PRESENT_VALUE, result), Use(own_value, result, method, at.FUTURE_COSTS)]

    def _tables(self) -> at.Products:
        """Terms that have the same products, as the methods' often do, share one subtotal."""
        shared: dict[tuple[int, tuple[Product, ...]], list[Use]] = defaultdict(list)
        for (group, weight, result), products in self._terms.items():
            shared[group, tuple(products)] += self._uses(group, weight, result)
        amounts, factors = _numbered(self.amount_measures), _numbered(self.factor_measures)
        subtotals, product_rows, use_rows = [], list[tuple[int, ...]](), list[Use]()
        for (group, of_subtotal), uses in shared.items():
            first_product, first_use = len(product_rows), len(use_rows)
            for stream, amount, factor in of_subtotal:
                product_rows.append((stream, amounts[amount], factors[factor] if factor else -1))
            use_rows += sorted(uses)
            ranges = (first_product, len(product_rows)), (first_use, len(use_rows))
            subtotals.append((group, *ranges))

        whole = self._program.schedule
        groups, numbers = whole.groups.copy(), np.arange(len(whole.groups))
        groups["streams"]["start"], groups["streams"]["stop"] = numbers, numbers + 1
        for_everyone = np.array([(-1, -1, 0)] * len(groups), at.StreamRecord.dtype)
        return at.Products(
            schedule=whole._replace(groups=groups, streams=for_everyone),
            streams=whole.streams,
            stream_groups=np.repeat(numbers, [len(g.streams) for g in self._rules.groups]),
            subtotals=np.array(subtotals, at.SubtotalRecord.dtype),
            products=np.array(product_rows, at.ProductRecord.dtype),
            uses=np.array(use_rows, at.UseRecord.dtype),
        )


def _by_group(measures: Iterable[Measure], but: Collection[Measure] = ()) -> list[Measure]:
    """The distinct measures, in the order of their groups."""
    return sorted((m for m in dict.fromkeys(measures) if m not in but), key=lambda m: m.group)


def _numbered(measures: Sequence[Measure]) -> Mapping[Measure, int]:
    return {measure: number for number, measure in enumerate(measures)}
