"""Turning the graph of a basis into instructions and registers for the kernels' interpreter."""

import copy
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from purna.compiler.graph import Leaf, Node, reachable
from purna_kernels.machine.instructions import (
    FIRST_NOT_PLAIN,
    LANES,
    SLOTS,
    YEARS,
    InputRecord,
    Op,
    OutputRecord,
    Wiring,
)

CONSTANTS = (Leaf.NUMBER, Leaf.TEXT, Leaf.PARAMETER, Leaf.FAILURE)
_PLAIN = {op for op in Op if op < FIRST_NOT_PLAIN}


@dataclass(frozen=True)
class Register:
    offset: int
    wide: bool  # a vector for each slot, or else one for all
    of_cell: bool  # the same for all of a cell's members

    @property
    def place(self) -> tuple[int, int]:
        """Its offset, and the step from slot to slot."""
        return self.offset, LANES * self.wide


@dataclass(frozen=True)
class CodeSection:
    """Instructions: those of the cell from `start`, and each member's from `middle` to `stop`.

    From `plain` on, all can be fused.
    """

    start: int
    middle: int
    plain: int
    stop: int
    registers: dict[Node, Register]


class Assembler:
    def __init__(self, series: int, own_series: Collection[int] = ()) -> None:
        """Memory starts with so many `series` by year, of which some are each member's own."""
        self.size = series * YEARS * LANES
        self.code: list[tuple[int, ...]] = []
        self.constants: dict[Node, Register] = {}
        self._own_series = own_series
        self._scratch: dict[bool, list[int]] = {False: [], True: []}

    def continued(self) -> "Assembler":
        """A copy, to which more sections may be added."""
        other = copy.copy(self)
        other.code, other.constants = self.code.copy(), self.constants.copy()
        other._scratch = copy.deepcopy(self._scratch)
        return other

    def register(self, wide: bool, of_cell: bool = False) -> Register:
        """A register that nothing else uses."""
        self.size += LANES * (SLOTS if wide else 1)
        return Register(self.size - LANES * (SLOTS if wide else 1), wide, of_cell)

    def section(
        self, roots: Sequence[Node], inputs: Mapping[Node, Register], keep: bool = False
    ) -> CodeSection:
        """Instructions that leave each root in a register.

        What the cell's part leaves for the rest has registers of its own, so that the rest can
        run many times, in turn with other sections. So have the roots, if it is to `keep` them.
        All else shares scratch registers.
        """
        nodes = reachable(roots, inputs)
        registers = {node: inputs[node] for node in nodes if node in inputs}
        for node in nodes:
            if node.op in CONSTANTS:
                if node not in self.constants:
                    self.constants[node] = self.register(False, True)
                registers[node] = self.constants[node]
        wide = {node for node, register in registers.items() if register.wide}
        own = {node for node, register in registers.items() if not register.of_cell}
        steps = [node for node in nodes if node not in registers]
        for node in steps:
            if wide.intersection(node.operands):
                wide.add(node)
            reads_own_series = node.op is Op.SERIES and node.detail in self._own_series
            if reads_own_series or own.intersection(node.operands):
                own.add(node)
        early = set(reachable(n for n in steps if n.op not in _PLAIN and n in own))
        steps.sort(key=lambda node: (node in own, node not in early))
        last_use = {operand: node for node in steps for operand in node.operands}
        lasting = {n for n in steps if n not in own and (n in roots or last_use[n] in own)}
        lasting.update(roots if keep else ())

        free = {is_wide: offsets[::-1] for is_wide, offsets in self._scratch.items()}
        start = middle = plain = len(self.code)
        for node in steps:
            is_wide = node in wide
            if node not in lasting and not free[is_wide]:
                self._scratch[is_wide].append(self.register(is_wide).offset)
                free[is_wide].append(self._scratch[is_wide][-1])
            offset = self.register(is_wide).offset if node in lasting else free[is_wide].pop()
            registers[node] = Register(offset, is_wide, node not in own)
            self._emit(node, registers)
            middle = middle if node in own else len(self.code)
            plain = plain if node in own and node not in early else len(self.code)
            for operand in dict.fromkeys(node.operands):
                done = last_use[operand] is node and isinstance(operand.op, Op)
                if done and not any(operand in kept for kept in (lasting, roots, inputs)):
                    free[registers[operand].wide].append(registers[operand].offset)
        return CodeSection(start, middle, plain, len(self.code), registers)

    def _emit(self, node: Node, registers: Mapping[Node, Register]) -> None:
        assert isinstance(node.op, Op) and isinstance(node.detail, int)
        places = [registers[operand].place for operand in node.operands]
        if node.op is Op.LOOK_UP:
            self.code += [(Op.KEY, 0, 0, *key, 0, 0, 0, 0, 0) for key in places]
        a, b, c = (places * 3)[:3]
        target = registers[node]
        self.code.append((node.op, target.offset, target.wide, *a, *b, *c, node.detail))

    def by_row(self, roots: Sequence[Node], columns: Sequence[Node]) -> Wiring:
        """A program over rows, which give a value to each of the leaves `columns`."""
        inputs = {leaf: self.register(wide=True) for leaf in columns}
        wired = [(number, inputs[leaf].offset) for number, leaf in enumerate(columns)]
        return self._wiring(roots, inputs, wired, year=0)

    def by_year(self, roots: Sequence[Node]) -> Wiring:
        """A program of eight cells' fields, over the years."""
        year, leaves = self.register(wide=True), reachable(roots)
        fields = {leaf: self.register(wide=False) for leaf in leaves if leaf.op is Leaf.FIELD}
        wired = [(leaf.detail, register.offset) for leaf, register in fields.items()]
        years = {leaf: year for leaf in leaves if leaf.op is Leaf.YEAR}
        return self._wiring(roots, fields | years, wired, year.offset)

    def _wiring(
        self,
        roots: Sequence[Node],
        inputs: Mapping[Node, Register],
        wired: Sequence[tuple[object, int]],
        year: int,
    ) -> Wiring:
        section = self.section(roots, inputs)
        outputs = np.array([section.registers[root].place for root in roots], OutputRecord.dtype)
        return Wiring(
            np.array(wired, InputRecord.dtype), outputs, year, section.start, section.stop
        )
