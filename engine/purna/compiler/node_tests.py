"""The formulas that show whether members' own annuities can be interpolated within a cell.

An annuity is a sum of products of 1 + each year's increase. So it can be interpolated wherever a
long run of such increases can, and that is tried for every member and every time of exit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from purna.compiler.assembler import Assembler
from purna.compiler.graph import Leaf, Node, leaves, reachable
from purna_kernels import layout as at
from purna_kernels.machine.instructions import InputRecord, Op, OutputRecord, Wiring

if TYPE_CHECKING:
    from purna.compiler.program import Program

DOUBLINGS = 6  # the run of increases is of 2**6 years
_POLYNOMIAL = (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.PLACE, Op.REQUIRE)
_JUMPING = (Op.LESS, Op.AT_MOST, Op.EQUAL, Op.UNEQUAL, Op.FLOOR, Op.CEIL, Op.LOOK_UP)


@dataclass(frozen=True)
class NodeTest:
    """Some formulas to be tried in some `years` after each exit, as a `Check` has them."""

    wiring: Wiring
    years: int
    parameters: list[str]
    follows_path: bool  # whether it reads a series that each plan is given


class NodeTests:
    """`fields` are those that the own increases read, and that differ within a cell.

    Increases that change with the year would take too long to try in every year. So only their
    steps that may have a cap, a jump or a pole are, and those seldom read the year. The rest is
    a polynomial in them, for which the years with the widest range of increases are enough. Those
    years are found from a few times of exit, so where a rule may single out other exits, all years
    are tried after all.
    """

    def __init__(self, program: "Program", assembler: Assembler) -> None:
        self._program, self._assembler = program, assembler
        pensions = zip(program.rules.assumptions.pensions, program.sharing.is_own, strict=True)
        own = [pension for pension, is_own in pensions if is_own]
        increases = list(dict.fromkeys(n for pension in own for n in pension.yearly[at.INCREASE :]))
        cell_fields = program.sharing.cell_fields
        fields = [leaf for leaf in leaves(increases, Leaf.FIELD) if leaf.detail not in cell_fields]
        self.fields = [int(str(leaf.detail)) for leaf in fields]
        self.exit_year = assembler.register(wide=True)

        of_member = set(fields)
        for node in reachable(increases):
            if of_member.intersection(node.operands):
                of_member.add(node)
        increases = [node for node in increases if node in of_member]
        self.tests = []
        if leaves(increases, Leaf.YEAR):
            self.tests.append(self._test(_inner_steps(increases, of_member), at.EVERY_YEAR))
        if increases:
            years = at.EVERY_YEAR if _jumps_with_exit(increases) else at.WIDEST_YEARS
            self.tests.append(self._test(list(map(_compounded, increases)), years))

    def _test(self, formulas: Sequence[Node], years: int) -> NodeTest:
        program, assumptions = self._program, self._program.rules.assumptions
        year, leaf = self._assembler.register(wide=True), program.rules.graph.leaf
        times = {assumptions.t: year, leaf(Leaf.EXIT_YEAR): self.exit_year}
        code = self._assembler.section(formulas, program.scheduler.inputs[0] | times)
        outputs = np.array([code.registers[node].place for node in formulas], OutputRecord.dtype)
        given = assumptions.further_series.values()
        return NodeTest(
            Wiring(np.zeros(0, InputRecord.dtype), outputs, year.offset, code.start, code.stop),
            years if leaves(formulas, Leaf.YEAR) else at.FIRST_YEAR,
            program.parameters_of(formulas),
            any(node.op is Op.SERIES and node.detail in given for node in reachable(formulas)),
        )


def _compounded(increase: Node) -> Node:
    growth = increase + 1.0
    for _ in range(DOUBLINGS):
        growth = growth * growth
    return growth


def _jumps_with_exit(increases: Sequence[Node]) -> bool:
    """Whether the increases compare, round or look up something that follows from the time of exit,
    other than the years since it. The condition of a requirement does not count."""
    leaf = increases[0].graph.leaf
    exit_year = leaf(Leaf.EXIT_YEAR)
    conditions = {node.operands[1] for node in reachable(increases) if node.op is Op.REQUIRE}
    ignored, by_exit = {leaf(Leaf.YEAR) - exit_year, *conditions}, {exit_year}
    for node in reachable(increases):
        if node not in ignored and by_exit.intersection(node.operands):
            by_exit.add(node)
    return any(node.op in _JUMPING for node in by_exit)


def _inner_steps(increases: Sequence[Node], of_member: set[Node]) -> list[Node]:
    """The outermost steps `of_member` in which the increases are polynomials."""

    def is_polynomial(node: Node) -> bool:
        if node.op is Op.IF:
            return node.operands[0] not in of_member
        if node.op is Op.DIVIDE:
            return node.operands[1] not in of_member
        return node.op in _POLYNOMIAL

    found, waiting = set(), list(increases)
    while waiting:
        node = waiting.pop()
        if node in of_member and node not in found:
            found.add(node)
            if is_polynomial(node):  # a requirement's condition does not change its value
                waiting += node.operands[:1] if node.op is Op.REQUIRE else node.operands
    return sorted((node for node in found if not is_polynomial(node)), key=lambda n: n.serial)
