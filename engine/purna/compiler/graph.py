"""Formulas as one graph of operations, in which equal subexpressions are the same node."""

from collections.abc import Container, Hashable, Iterable
from dataclasses import dataclass
from enum import Enum

from purna import limits
from purna.basis.origins import Origins
from purna.errors import InputError
from purna_kernels.machine.instructions import CODE_MASK, FIRST_FREE_CAUSE, Op


class Leaf(Enum):
    """A node without operands. Its `detail` says which one it is."""

    NUMBER = "number"
    TEXT = "text"
    PARAMETER = "parameter"
    FAILURE = "failure"
    CELL = "a census column, as read"
    YEARS_SINCE = "the years from a date column to time 0"
    YEAR_OF = "the calendar year of a date column"
    FIELD = "a member's field"
    YEAR = "the year t"
    EXIT_YEAR = "a pension's year of exit"
    FROZEN_AT = "the time u of a projection at which a benefit is frozen"
    NEED = "whether a slot is reached"
    ANNUITY = "the value of 1 a year"


@dataclass(frozen=True)
class Cause:
    """Why a step may fail. `{}` in the text stands for the offending value."""

    text: str
    fix: str = ""
    column: str = ""  # the census column whose cell is the offending value
    of_text: bool = False
    of_date: bool = False
    lacking: tuple[str, ...] = ()  # the census columns of which the row has none


class Node:
    __slots__ = ("detail", "graph", "op", "operands", "serial")

    def __init__(
        self, graph: "Graph", op: Op | Leaf, operands: tuple["Node", ...], detail: Hashable
    ) -> None:
        self.graph = graph
        self.op = op
        self.operands = operands
        self.detail = detail
        self.serial = len(graph.nodes)

    def apply(self, op: Op, *others: "Node | float", detail: Hashable = 0) -> "Node":
        return self.graph.apply(op, self, *others, detail=detail)

    def __add__(self, other: "Node | float") -> "Node":
        return self if other == 0 else self.apply(Op.ADD, other)

    def __sub__(self, other: "Node | float") -> "Node":
        return self.apply(Op.SUBTRACT, other)

    def __rsub__(self, other: float) -> "Node":
        return self.graph.apply(Op.SUBTRACT, other, self)

    def __mul__(self, other: "Node | float") -> "Node":
        return self.apply(Op.MULTIPLY, other)

    def __truediv__(self, other: "Node | float") -> "Node":
        return self.apply(Op.DIVIDE, other)

    def __pow__(self, other: "Node | float") -> "Node":
        return self.apply(Op.POWER, other)

    def __neg__(self) -> "Node":
        return 0.0 - self

    def __lt__(self, other: "Node | float") -> "Node":
        return self.apply(Op.LESS, other)

    def __le__(self, other: "Node | float") -> "Node":
        return self.apply(Op.AT_MOST, other)

    def __gt__(self, other: "Node | float") -> "Node":
        return self.graph.apply(Op.LESS, other, self)

    def __ge__(self, other: "Node | float") -> "Node":
        return self.graph.apply(Op.AT_MOST, other, self)

    def equals(self, other: "Node | float") -> "Node":
        return self.apply(Op.EQUAL, other)

    def at_most(self, other: "Node | float") -> "Node":
        return self.apply(Op.MIN, other)

    def at_least(self, other: "Node | float") -> "Node":
        return self.apply(Op.MAX, other)

    def floor(self) -> "Node":
        return self.apply(Op.FLOOR)

    def rounded(self) -> "Node":
        return (self + 0.5).floor()

    def truth(self) -> "Node":
        """1 or 0."""
        if self.op in (Op.LESS, Op.AT_MOST, Op.EQUAL, Op.UNEQUAL, Op.KNOWN, Op.DIFFERS):
            return self
        if self.op is Leaf.NUMBER:
            return self.graph.number(self.detail != 0)
        return self.apply(Op.UNEQUAL, 0.0)

    def choose(self, yes: "Node | float", no: "Node | float") -> "Node":
        if self.op is Leaf.NUMBER:
            return self.graph.node(yes if self.detail else no)
        return self.apply(Op.IF, yes, no)

    def otherwise(self, fallback: "Node | float") -> "Node":
        """This value, or `fallback` where it fails."""
        return self.apply(Op.KNOWN).choose(self, fallback)

    def require(self, condition: "Node", cause: Cause) -> "Node":
        return self.apply(Op.REQUIRE, condition, self.graph.failure(cause))

    def placed(self, place: str) -> "Node":
        """This value, with any failure of it marked as arising at `place` in the basis."""
        if self.op in (Leaf.NUMBER, Leaf.PARAMETER, Leaf.TEXT):
            return self
        places = self.graph.places
        if place not in places and len(places) <= CODE_MASK:
            places.append(place)
        return self.apply(Op.PLACE, detail=places.index(place) if place in places else 0)


class Graph:
    def __init__(self, source: str) -> None:
        self.source = source
        self.origins = Origins(source)  # of the places, where the basis extends another
        self.nodes: dict[tuple[Op | Leaf, tuple[Node, ...], Hashable], Node] = {}
        self.places = [""]
        self.causes = [
            Cause(
                "a step gives no finite number",
                "Look for a division by zero, or a logarithm or root of a number below zero.",
            ),
            Cause(
                "the dependent rates of a year sum to {}, which is more than 1",
                'Lower the rates, or say decrements_are = "independent" if that is what they are.',
            ),
            Cause(
                "payments would run for over {} years",
                "Shorten the pension's `certain` or `start_age`, or check the spouse's age.",
            ),
            Cause("mortality is improved to the year {}", "Give `year` a whole calendar year."),
        ]
        assert len(self.causes) == FIRST_FREE_CAUSE
        self._cause_numbers: dict[tuple[Cause, ...], int] = {}

    def apply(self, op: Op | Leaf, *operands: Node | float, detail: Hashable = 0) -> Node:
        key = op, tuple(map(self.node, operands)), detail
        node = self.nodes.get(key)
        if node is None:
            if len(self.nodes) >= limits.BASIS_STEPS:
                raise self._too_large(f"{limits.BASIS_STEPS:,} distinct steps")
            node = self.nodes[key] = Node(self, *key)
        return node

    def leaf(self, kind: Leaf, detail: Hashable = 0) -> Node:
        return self.apply(kind, detail=detail)

    def number(self, value: float) -> Node:
        return self.leaf(Leaf.NUMBER, float(value) + 0.0)

    def node(self, value: Node | float) -> Node:
        return value if isinstance(value, Node) else self.number(value)

    def cause(self, *causes: Cause) -> int:
        """The number of the first of `causes`; the others follow it."""
        if causes not in self._cause_numbers:
            if len(self.causes) + len(causes) > CODE_MASK:
                raise self._too_large(f"{CODE_MASK:,} ways to fail")
            self._cause_numbers[causes] = len(self.causes)
            self.causes.extend(causes)
        return self._cause_numbers[causes]

    def failure(self, cause: Cause) -> Node:
        return self.leaf(Leaf.FAILURE, self.cause(cause))

    def _too_large(self, amount: str) -> InputError:
        fix = "Move long lists of cases into tables."
        return InputError(self.source, "", f"the formulas and tables have over {amount}.", fix)


def reachable(roots: Iterable[Node], ends: Container[Node] = ()) -> list[Node]:
    """The nodes that `roots` are made of, each after its operands. It looks into no `ends`."""
    found: set[Node] = set()
    waiting = list(roots)
    while waiting:
        node = waiting.pop()
        if node not in found:
            found.add(node)
            waiting.extend(() if node in ends else node.operands)
    return sorted(found, key=lambda node: node.serial)


def leaves(roots: Iterable[Node], *kinds: Leaf) -> list[Node]:
    return [node for node in reachable(roots) if node.op in kinds]


def substitute(root: Node, leaf: Node, replacement: Node) -> Node:
    made = {leaf: replacement}
    for node in reachable([root]):
        if node not in made:
            operands = (made[operand] for operand in node.operands)
            made[node] = node.graph.apply(node.op, *operands, detail=node.detail)
    return made[root]
