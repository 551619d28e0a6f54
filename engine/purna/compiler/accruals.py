"""The code and the tables by which the kernels work out the normal costs of later years."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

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
                self._groups[number] = self._add(parts, program.scheduler.inputs[number], group)
            else:
                group["holder"] = at.NOBODY
        self.schedule = program.schedule._replace(groups=groups)
        self.code = program.linker.link(self._assembler)

    def _parts_of(self, group: int) -> dict[Accrual, list[tuple[int, int, Node]]]:
        """Each accrual's streams, rows of weights and measures."""
        parts, schedule = defaultdict(list), self._program.schedule
        first = schedule.groups[group]["streams"]["start"]
        for number, stream in enumerate(self._rules.groups[group].streams, first):
            for part in self._rules.accruals.get(stream, ()):
                measure = part.measure
                if stream.pension >= 0 and schedule.is_own[stream.pension]:
                    annuity = self._rules.graph.leaf(Leaf.ANNUITY, stream.pension)
                    measure = measure.apply(Op.GATE, annuity, stream.need)
                parts[part.accrual].append((number, part.weight, measure))
        return parts

    def _add(
        self,
        parts: dict[Accrual, list[tuple[int, int, Node]]],
        inputs: dict[Node, Register],
        group: Any,
    ) -> tuple[Any, ...]:
        """Put a group's first section in its `code`, and give its FreezingRecord."""
        frozen, of_u = [accrual.frozen for accrual in parts], {self._rules.u}
        for node in reachable(frozen):
            if of_u.intersection(node.operands):
                of_u.add(node)
        lasting = [node for of in reachable(frozen) if of in of_u for node in of.operands]
        lasting += [*frozen, *(accrual.inverse for accrual in parts if accrual.inverse)]
        lasting += [measure for own in parts.values() for _, _, measure in own]
        lasting = [n for n in dict.fromkeys(lasting) if n not in of_u]
        once = self._assembler.section(lasting, inputs, keep=True)
        kept = {node: once.registers[node] for node in lasting}
        code = group["code"]
        code["cell"], code["member"], code["end"] = once.start, once.middle, once.stop

        numbers, lines = [], []
        for is_prorated, time in ((True, self._times), (False, self._time)):
            own = [accrual for accrual in parts if bool(accrual.inverse) is is_prorated]
            section = self._assembler.section([a.frozen for a in own], kept | {self._rules.u: time})
            numbers.append((len(self._accruals), len(self._accruals) + len(own)))
            lines.append((section.start, section.stop))
            for accrual in own:
                first = len(self._parts)
                for stream, row, measure in parts[accrual]:
                    self._parts.append((stream, row, kept[measure].place))
                self._accruals.append(
                    (
                        self._rules.methods.index(accrual.method),
                        accrual.counts_from_start and group["timing"] == at.START,
                        (first, len(self._parts)),
                        section.registers[accrual.frozen].place,
                        kept[accrual.inverse].place if accrual.inverse else (0, 0),
                    )
                )
        return *numbers, *lines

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
