"""The code and tables by which the kernels value many scenarios from sums over cells."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from purna.compiler.graph import Leaf, leaves, reachable
from purna.compiler.node_tests import NodeTests
from purna.compiler.products import Measure, Product, ProductRules
from purna_kernels import layout as at
from purna_kernels.layout import Schedule
from purna_kernels.machine.fusion import FusedLoops
from purna_kernels.machine.instructions import OutputRecord

if TYPE_CHECKING:
    from purna.compiler.program import Program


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
    """A program's code, continued with a pass for each of the lists that `ProductRules` has.

    `amounts` and `dependent` sum theirs over each cell's members, and share the numbers of
    `amount_measures`. `factors` is made over the nodes alone. `products` and `awards` are the
    tables by which the kernels put those together.
    """

    def __init__(self, program: "Program") -> None:
        self._program, self._rules = program, program.rules
        self._assembler = program.assembled.continued()
        self._product_rules = rules = ProductRules(program)
        self.amount_measures, self.factor_measures = rules.amounts + rules.dependent, rules.factors
        self._amount_numbers = _numbered(self.amount_measures)
        self._factor_numbers = _numbered(self.factor_measures)
        self.has_dependent = bool(rules.dependent)
        self.affected_counts = [self._amount_numbers[measure] for measure in rules.affected_counts]
        self.products, self.awards = self._tables(), self._award_table()

        amounts, factors = self._schedule(rules.amounts), self._schedule(rules.factors)
        dependent = self._schedule(rules.dependent, first=len(rules.amounts))
        self.node_tests = NodeTests(program, self._assembler)
        self.code = program.linker.link(self._assembler)
        self.amounts = self._pass(amounts, rules.amount_parameters)
        self.dependent = self._pass(dependent, self._parameters_of(rules.dependent))
        self.factors = self._pass(factors, self._parameters_of(rules.factors))

    def _parameters_of(self, measures: Sequence[Measure]) -> list[str]:
        return self._program.parameters_of(measure.formula for measure in measures)

    def _pass(self, schedule: Schedule, parameters: list[str]) -> Pass:
        return Pass(schedule, FusedLoops(self.code.instructions, schedule, True), parameters)

    def _numbers(self, product: Product) -> tuple[int, int]:
        """Those of a product's amount and factor, as the kernels' records have them."""
        factor = self._factor_numbers[product.factor] if product.factor else -1
        return self._amount_numbers[product.amount], factor

    def _schedule(self, measures: Sequence[Measure], first: int = 0) -> Schedule:
        """The schedule that works out some measures, which are numbered from `first`."""
        whole, assembler, rules = self._program.schedule, self._assembler, self._product_rules
        groups, outputs = whole.groups.copy(), [(0, 0)] * first
        annuities: list[tuple[object, int, int]] = []
        groups["streams"] = groups["terms"] = groups["awards"] = 0
        for number, group in enumerate(groups):
            roots = [measure.formula for measure in measures if measure.group == number]
            inputs = dict(self._program.scheduler.inputs[number])
            first_output, first_annuity = len(outputs), len(annuities)
            for leaf in leaves(roots, Leaf.ANNUITY):
                inputs[leaf] = assembler.register(
                    True, of_cell=leaf.detail not in rules.own_pensions
                )
                annuities.append((leaf.detail, inputs[leaf].offset, -1))
            code = assembler.section(roots, inputs)
            outputs += [code.registers[root].place for root in roots]
            group["code"] = code.start, code.middle, code.plain, code.stop, group["code"]["year"]
            group["measures"], group["awarded_end"] = (first_output, len(outputs)), len(outputs)
            group["annuities"] = first_annuity, len(annuities)
            if not roots:
                group["holder"] = at.NOBODY
        formulas = [measure.formula for measure in measures]
        has_balances = any(map(rules.reads_balance, reachable(formulas)))
        return whole._replace(
            groups=groups,
            measures=np.array(outputs, OutputRecord.dtype),
            annuities=np.array(annuities, at.AnnuityRecord.dtype),
            balances=whole.balances if has_balances else whole.balances[:0],
            own_parts=whole.own_parts if rules.reads_own_annuity(formulas) else whole.own_parts[:0],
        )

    def _award_table(self) -> at.Records:
        rows = [
            (awarded.group, awarded.number, *self._numbers(product))
            for awarded, products in self._product_rules.awards.items()
            for product in products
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
        for (group, weight, result), products in self._product_rules.terms.items():
            shared[group, tuple(products)] += self._uses(group, weight, result)
        subtotals, product_rows, use_rows = [], list[tuple[int, ...]](), list[Use]()
        for (group, of_subtotal), uses in shared.items():
            first_product, first_use = len(product_rows), len(use_rows)
            product_rows += [(product.stream, *self._numbers(product)) for product in of_subtotal]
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


def _numbered(measures: Sequence[Measure]) -> Mapping[Measure, int]:
    return {measure: number for number, measure in enumerate(measures)}
