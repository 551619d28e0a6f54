"""The code and the tables by which the kernels work out the normal costs of later years."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from purna.compiler.assembler import Register
from purna.compiler.graph import Leaf, Node, reachable
from purna.compiler.program import Program
from purna.compiler.projection_rules import Accrual, ProjectionRules
from purna_kernels import layout as at
from purna_kernels.later_costs import (
    STEEPEST,
    AccrualPartRecord,
    AccrualRecord,
    Accruals,
    FreezingRecord,
)
from purna_kernels.layout import Floats
from purna_kernels.machine.instructions import Op


class _Part(NamedTuple):
    """An `AccrualPart`, with the number of its stream in the schedule."""

    stream: int
    weight: int
    measure: Node


_Range = tuple[int, int]  # the first, and the one after the last
_PartsByAccrual = dict[Accrual, list[_Part]]


def _same_at_every_time(parts: _PartsByAccrual, u: Node) -> list[Node]:
    """The formulas that some accruals need, and that do not depend on the time `u`."""
    frozen = [accrual.frozen for accrual in parts]
    depends_on_u, needed = {u}, list[Node]()
    for node in reachable(frozen):
        if depends_on_u.intersection(node.operands):
            depends_on_u.add(node)
            needed += node.operands
    needed += [*frozen, *(accrual.inverse for accrual in parts if accrual.inverse)]
    needed += [part.measure for own in parts.values() for part in own]
    return [node for node in dict.fromkeys(needed) if node not in depends_on_u]


class AccrualCode:
    """A program's code with three more sections for each group of exits: one for what is the same
    at every time u, and one for what each kind of accrual freezes at u. `schedule` runs the first
    in place of the group's own."""

    def __init__(self, program: Program) -> None:
        assert isinstance(program.rules, ProjectionRules)
        self._program, self._rules = program, program.rules
        self._assembler = program.assembled.continued()
        self._time, self._times = (self._assembler.register(wide) for wide in (False, True))
        self._accruals: list[Any] = []
        self._parts: list[Any] = []
        groups = program.schedule.groups.copy()
        self._groups = np.zeros(len(groups), FreezingRecord.dtype)
        for number, group in enumerate(groups):
            if parts := self._parts_of(number):
                self._groups[number] = self._add_group(
                    parts, program.scheduler.inputs[number], group
                )
            else:
                group["holder"] = at.NOBODY
        self.schedule = program.schedule._replace(groups=groups)
        self.code = program.linker.link(self._assembler)

    def _parts_of(self, group: int) -> _PartsByAccrual:
        """Each accrual's streams, rows of weights and measures."""
        parts, schedule = defaultdict(list), self._program.schedule
        first = schedule.groups[group]["streams"]["start"]
        for number, stream in enumerate(self._rules.groups[group].streams, first):
            for part in self._rules.accruals.get(stream, ()):
                measure = part.measure
                if stream.pension >= 0 and schedule.is_own[stream.pension]:
                    annuity = self._rules.graph.leaf(Leaf.ANNUITY, stream.pension)
                    measure = measure.apply(Op.GATE, annuity, stream.need)
                parts[part.accrual].append(_Part(number, part.weight, measure))
        return parts

    def _add_group(
        self, parts: _PartsByAccrual, inputs: dict[Node, Register], group: Any
    ) -> tuple[_Range, ...]:
        """Put a group's first section in its `code`, and give its FreezingRecord."""
        lasting = _same_at_every_time(parts, self._rules.u)
        once = self._assembler.section(lasting, inputs, keep=True)
        kept = {node: once.registers[node] for node in lasting}
        code = group["code"]
        code["cell"], code["member"], code["end"] = once.start, once.middle, once.stop

        at_start = group["timing"] == at.START
        prorated = {accrual: own for accrual, own in parts.items() if accrual.inverse}
        others = {accrual: own for accrual, own in parts.items() if not accrual.inverse}
        of_prorated, all_times = self._add_accruals(prorated, kept, self._times, at_start)
        of_others, one_time = self._add_accruals(others, kept, self._time, at_start)
        return of_prorated, of_others, all_times, one_time

    def _add_accruals(
        self, parts: _PartsByAccrual, kept: dict[Node, Register], time: Register, at_start: bool
    ) -> tuple[_Range, _Range]:
        """Add accruals of one kind, which read u from the register `time`. Gives their rows, and
        the instructions that work out what they freeze."""
        frozen = [accrual.frozen for accrual in parts]
        section = self._assembler.section(frozen, kept | {self._rules.u: time})
        first_accrual = len(self._accruals)
        for accrual, own in parts.items():
            first_part = len(self._parts)
            self._parts += [(part.stream, part.weight, kept[part.measure].place) for part in own]
            self._accruals.append(
                (
                    self._rules.methods.index(accrual.method),
                    accrual.counts_from_start and at_start,
                    (first_part, len(self._parts)),
                    section.registers[accrual.frozen].place,
                    kept[accrual.inverse].place if accrual.inverse else (0, 0),
                )
            )
        return (first_accrual, len(self._accruals)), (section.start, section.stop)

    def buffers(self, vectors: Callable[..., Floats]) -> Accruals:
        """The tables, with buffers for one thread. `vectors` makes aligned zeros of a shape."""
        methods, level = self._rules.methods, self._rules.level_methods
        return Accruals(
            self._groups,
            np.array(self._accruals, AccrualRecord.dtype),
            np.array(self._parts, AccrualPartRecord.dtype),
            self._time.offset,
            self._times.offset,
            np.array([level.index(name) if name in level else -1 for name in methods], np.int64),
            worth=vectors(len(self._accruals), STEEPEST + 1, at.SLOTS),
            unearned=vectors(2, len(methods), at.SLOTS),
        )
