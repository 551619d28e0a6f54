"""Taking the annuities out of a measure, so that its amounts can be summed without them.

A measure is written as a sum of amounts times factors. An amount reads no annuity. A factor reads
annuities, and besides them only what a whole cell has in common.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from functools import reduce

from purna.compiler.graph import Leaf, Node, reachable
from purna_kernels.machine.instructions import Op

Factored = dict[Node, Node]  # the amount of each factor, of which one may be the number 1
MOST_FACTORS = 8  # of one measure
_SMOOTH = (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE, Op.PLACE)


class Factoring:
    """Factors some measures and all that they are made of, as if every slot were needed.

    `is_of_member` says whether a node itself reads something of a member's own, other than an
    annuity. The annuities of the `own_pensions` differ within a cell and will be interpolated, so
    a factor must be a smooth function of them.
    """

    def __init__(
        self,
        measures: Iterable[Node],
        is_of_member: Callable[[Node], bool],
        own_pensions: Collection[int],
    ) -> None:
        self.everywhere: dict[Node, Node] = {}  # each node, with 1 for whether a slot is needed
        self._factored: dict[Node, Factored | None] = {}  # of those that read annuities
        self._reads_own: set[Node] = set()
        self._no_factors: set[Node] = set()
        self._may_cancel: set[Node] = set()  # differences of own annuities, which may be near 0
        # For each factor, its parts that were taken out of a min or a max.
        self._taken_as_positive: dict[Node, set[Node]] = defaultdict(set)
        for node in reachable(measures):
            self.everywhere[node] = self._needed_everywhere(node)
        for node in reachable(self.everywhere.values()):
            operands = node.operands
            if node.op is Leaf.ANNUITY and node.detail in own_pensions:
                self._reads_own.add(node)
            if self._reads_own.intersection(operands):
                self._note_smoothness(node)
            if is_of_member(node) or self._no_factors.intersection(operands):
                self._no_factors.add(node)
            if node.op is Leaf.ANNUITY or any(map(self._factored.__contains__, operands)):
                factored = self._by_operands(node)
                if node not in self._no_factors and (factored is None or len(factored) > 1):
                    factored = {node: node.graph.number(1.0)}
                is_short = factored is not None and len(factored) <= MOST_FACTORS
                self._factored[node] = factored if is_short else None

    def of(self, measure: Node) -> Factored | None:
        """A measure's factors and their amounts, or None if it is no such sum."""
        factored = self._terms(self.everywhere[measure])
        if factored is None:
            return None
        return {self._checked(factor): amount for factor, amount in factored.items()}

    def _checked(self, factor: Node) -> Node:
        """A factor that is divided by 0, and so fails, wherever a part that was taken as positive
        is not. Such a cell is then valued member by member."""
        checked = factor
        for part in sorted(self._taken_as_positive[factor], key=lambda node: node.serial):
            checked = checked / (part >= 0.0)
        return checked

    def is_of_cell(self, node: Node) -> bool:
        """Whether all the members of a cell agree in a step of the measures."""
        return node not in self._no_factors and node not in self._reads_own

    def _needed_everywhere(self, node: Node) -> Node:
        graph, operands = node.graph, [self.everywhere[operand] for operand in node.operands]
        if node.op is Leaf.NEED:
            return graph.number(1.0)
        if node.op is Op.GATE and operands[0] is operands[2] is graph.number(1.0):
            return operands[1]
        return graph.apply(node.op, *operands, detail=node.detail)

    def _note_smoothness(self, node: Node) -> None:
        """For a step that reads an own annuity."""
        self._reads_own.add(node)
        if node.op is Op.SUBTRACT or self._may_cancel.intersection(node.operands):
            self._may_cancel.add(node)
        is_plain_choice = node.op is Op.IF and node.operands[0] not in self._reads_own
        may_have_pole = node.op is Op.DIVIDE and node.operands[1] in self._may_cancel
        if may_have_pole or not (node.op in _SMOOTH or is_plain_choice):
            self._no_factors.add(node)

    def _terms(self, node: Node) -> Factored | None:
        return self._factored.get(node, {node.graph.number(1.0): node})

    def _by_operands(self, node: Node) -> Factored | None:
        """A step's factors, from those of its operands."""
        graph = node.graph
        zero, one = graph.number(0.0), graph.number(1.0)
        given = [terms for terms in map(self._terms, node.operands) if terms is not None]
        if len(given) < len(node.operands):
            return None
        op, a, b = node.op, given[0] if given else {}, given[1] if len(given) > 1 else {}
        reads = [operand in self._factored for operand in node.operands]
        if op is Op.PLACE:  # a row that fails is valued again, which finds the place
            return a
        if op in (Op.ADD, Op.SUBTRACT):
            return _by_factor(op, a, b)
        if op is Op.MULTIPLY:
            return self._product(a, b)
        if op is Op.DIVIDE and len(b) == 1 and self._may_cancel.isdisjoint(b):
            ((g, divisor),) = b.items()
            return {self._factor(_over(f, g), f, g): _over(a[f], divisor) for f in a}
        if op is Op.IF and not reads[0]:
            return _by_factor(op, b, given[2], a[one])
        if op is Op.GATE and not (reads[0] or reads[2]):
            return {f: a[one].apply(op, amount, given[2][one]) for f, amount in b.items()}
        if op in (Op.MIN, Op.MAX):
            a, b = ({} if terms == {one: zero} else terms for terms in (a, b))
            # A positive factor of both sides can be taken out. A difference of own annuities may
            # be positive at the nodes and not between them.
            if len(a | b) == 1 and self._may_cancel.isdisjoint(a | b):
                (factor,) = a | b
                self._taken_as_positive[factor].add(factor)
                return _by_factor(op, a, b)
        return None

    def _product(self, a: Factored, b: Factored) -> Factored:
        product: Factored = {}
        for f, g in itertools.product(a, b):
            factor, amount = self._factor(times(f, g), f, g), times(a[f], b[g])
            product[factor] = product[factor] + amount if factor in product else amount
        return product

    def _factor(self, made: Node, *parts: Node) -> Node:
        """A new factor, which inherits what is known of the factors that it is made of."""
        if self._may_cancel.intersection(parts):
            self._may_cancel.add(made)
        for part in parts:
            self._taken_as_positive[made] |= self._taken_as_positive[part]
        return made


def _by_factor(op: Op | Leaf, a: Factored, b: Factored, *before: Node) -> Factored:
    """A step on the amounts that `a` and `b` have for each factor, after any operands `before`."""
    return {f: f.graph.apply(op, *before, a.get(f, 0.0), b.get(f, 0.0)) for f in a | b}


def times(a: Node, b: Node) -> Node:
    """A product, with no step for a factor of 1."""
    one = a.graph.number(1.0)
    return b if a is one else a if b is one else a * b


def _over(a: Node, b: Node) -> Node:
    return a if b is a.graph.number(1.0) else a / b


class Dependence:
    """For each of some measures, a formula `of` it that is 0 for a member whom some leaves do not
    affect, such as one who has neither of two benefits whose values are compared.

    `varies` says whether a node itself reads one of those leaves. `is_of_cell` says whether all a
    cell's members agree in a node.
    """

    def __init__(
        self,
        measures: Iterable[Node],
        varies: Callable[[Node], bool],
        is_of_cell: Callable[[Node], bool],
    ) -> None:
        self.of: dict[Node, Node] = {}
        self._varying: set[Node] = set()
        self._multiplied: dict[Node, Node] = {}  # a product's operand that varies
        for node in reachable(measures):
            self.of[node] = node.graph.number(varies(node))
            if varies(node):
                self._varying.add(node)
            elif self._varying.intersection(node.operands):
                self._varying.add(node)
                self.of[node] = self._by_operands(node, is_of_cell)

    def _by_operands(self, node: Node, is_of_cell: Callable[[Node], bool]) -> Node:
        if node.op is Op.MULTIPLY:
            for amount, factor in (node.operands, node.operands[::-1]):
                if amount not in self._varying and is_of_cell(factor):
                    self._multiplied[node] = factor
                    return amount.truth()
        return reduce(self.either, (self.of[operand] for operand in node.operands))

    @staticmethod
    def either(a: Node, b: Node) -> Node:
        """A formula that is 0 where both `a` and `b` are."""
        zero = a.graph.number(0.0)
        return b if a in (zero, b) else a if b is zero else a.at_least(b)

    def multiplied(self, measure: Node) -> list[Node]:
        """The steps of a measure that vary, but count as harmless where they multiply 0."""
        return [self._multiplied[n] for n in reachable([measure]) if n in self._multiplied]
