"""A program's terms and awards, as sums of products of an amount and a factor."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, NamedTuple

from purna.compiler.assumption_rules import Balance
from purna.compiler.factoring import Dependence, Factoring, times
from purna.compiler.graph import Leaf, Node, leaves
from purna.compiler.rules import Stream
from purna.compiler.schedule import Awarded
from purna_kernels.machine.instructions import Op

if TYPE_CHECKING:
    from purna.compiler.program import Program


class Measure(NamedTuple):
    """A formula that is summed, or kept for each node, in every slot of a group."""

    group: int
    formula: Node
    by_node: bool


class Product(NamedTuple):
    stream: int  # its number in the schedule
    amount: Measure
    factor: Measure | None  # None stands for 1


class TermKey(NamedTuple):
    group: int
    weight: int  # the row of weights
    result: str


class ProductRules:
    """The products of a program's `terms` and `awards`, and three lists of their measures.

    amounts    read no annuity, and depend on the `amount_parameters` alone.
    dependent  are amounts whose annuities cannot be taken out, such as the better of two benefits.
               They vary with other parameters only in a cell whose `affected_counts`, which are
               among the amounts, are not all 0.
    factors    read annuities, and besides them only what a whole cell has in common.

    Each list is in the order of the groups.
    """

    def __init__(self, program: "Program") -> None:
        self._program, rules, awarded = program, program.rules, program.scheduler.awarded
        self._zero, self._one = rules.graph.number(0.0), rules.graph.number(1.0)
        further = rules.assumptions.further_series
        self._balances = {n: key for key, n in further.items() if isinstance(key, Balance)}
        self.own_pensions = {k for k, is_own in enumerate(program.sharing.is_own) if is_own}
        streams = [(k, stream) for k, group in enumerate(rules.groups) for stream in group.streams]
        measures = [term.measure for _, stream in streams for term in stream.terms]
        measures += [each.formula for each in awarded]
        self._factoring = Factoring(measures, self._is_of_member, self.own_pensions)

        self.terms: dict[TermKey, list[Product]] = defaultdict(list)
        self.awards: dict[Awarded, list[Product]] = defaultdict(list)
        self._dependent: dict[Product, list[Product]] = {}  # each with a term or award that has it
        for number, (group, stream) in enumerate(streams):
            self._add_terms(group, number, stream)
        for each in awarded:
            self._add_award(each, streams[each.stream][1])

        self.dependent = _by_group(product.amount for product in self._dependent)
        of_balances = [node for balance in self._balances.values() for node in balance]
        formulas = [measure.formula for measure in self._plain_amounts()]
        roots = [rules.assumptions.pay_growth, *of_balances, *formulas]
        self.amount_parameters = program.parameters_of(roots)
        self.affected_counts = self._count_affected(self.amount_parameters)
        self.amounts = _by_group([*self._plain_amounts(), *self.affected_counts])
        self.factors = _by_group(p.factor for p in self._products() if p.factor)

    def reads_balance(self, node: Node) -> bool:
        return node.op is Op.SERIES and node.detail in self._balances

    def reads_own_annuity(self, roots: Iterable[Node]) -> bool:
        return any(leaf.detail in self.own_pensions for leaf in leaves(roots, Leaf.ANNUITY))

    def _is_of_member(self, node: Node) -> bool:
        if node.op is Leaf.FIELD:
            return node.detail not in self._program.sharing.cell_fields
        return self.reads_balance(node)

    def _products(self) -> list[Product]:
        lists = *self.terms.values(), *self.awards.values()
        return [product for products in lists for product in products]

    def _plain_amounts(self) -> list[Measure]:
        dependent = set(self.dependent)
        return [product.amount for product in self._products() if product.amount not in dependent]

    def _product(self, group: int, stream: int, amount: Node, factor: Node) -> Product:
        by_node = self.reads_own_annuity([factor])
        return Product(
            stream,
            Measure(group, amount, by_node and amount is not self._zero),
            None if factor is self._one else Measure(group, factor, by_node),
        )

    def _factored(self, measure: Node) -> tuple[dict[Node, Node], bool]:
        """A measure's amount for each factor, and whether that amount still reads annuities."""
        factored = self._factoring.of(measure)
        return factored or {self._one: self._factoring.everywhere[measure]}, factored is None

    def _add(self, products: list[Product], product: Product, is_dependent: bool) -> None:
        products.append(product)
        if is_dependent:
            self._dependent.setdefault(product, products)

    def _add_terms(self, group: int, number: int, stream: Stream) -> None:
        """A member's own annuity is not in the cell's weights, so it goes into the factors."""
        annuity = self._one
        if stream.pension in self.own_pensions:
            annuity = annuity.graph.leaf(Leaf.ANNUITY, stream.pension)
        for term in stream.terms:
            factored, is_dependent = self._factored(term.measure)
            for factor, amount in factored.items():
                product = self._product(group, number, amount, times(factor, annuity))
                self._add(
                    self.terms[TermKey(group, term.weight, term.result)], product, is_dependent
                )

    def _add_award(self, awarded: Awarded, stream: Stream) -> None:
        """A pension with increases of a member's own is paid to the nodes."""
        factored, is_dependent = self._factored(awarded.formula)
        for factor, amount in factored.items():
            product = self._product(awarded.group, awarded.stream, amount, factor)
            if stream.pension in self.own_pensions:
                product = product._replace(amount=product.amount._replace(by_node=True))
            self._add(self.awards[awarded], product, is_dependent)

    def _count_affected(self, parameters: Collection[str]) -> list[Measure]:
        """For each group, the amount that is 0 for a member whose dependent measures are the same
        in all scenarios that agree in some `parameters`.

        That is so where a factor only multiplies 0. But its failure would still reject the member,
        so such a factor gets a product of its own, with an amount of 0.
        """

        def varies(node: Node) -> bool:
            if node.op is Leaf.PARAMETER or node.op is Op.SERIES and not self.reads_balance(node):
                return not set(self._program.parameters_of([node])).issubset(parameters)
            return node.op is Leaf.ANNUITY

        formulas = [measure.formula for measure in self.dependent]
        dependence = Dependence(formulas, varies, self._factoring.is_of_cell)
        by_group: dict[int, Node] = defaultdict(lambda: self._zero)
        checks: dict[Product, list[Product]] = {}
        for product, products in self._dependent.items():
            group, formula, _ = product.amount
            by_group[group] = dependence.either(by_group[group], dependence.of[formula])
            for factor in dependence.multiplied(formula):
                checks.setdefault(
                    self._product(group, product.stream, self._zero, factor), products
                )
        for check, products in checks.items():
            products.append(check)
        return [Measure(group, formula, False) for group, formula in by_group.items()]


def _by_group(measures: Iterable[Measure]) -> list[Measure]:
    """The distinct measures, in the order of their groups."""
    return sorted(dict.fromkeys(measures), key=lambda measure: measure.group)
