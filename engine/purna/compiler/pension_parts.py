"""The kernels' description of every pension: its parts, and the code of their formulas."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from purna.compiler.assembler import Assembler, Register
from purna.compiler.graph import Leaf, Node, leaves
from purna.compiler.pension_rules import LAST_AGE, Instalments, PensionRules, Terms
from purna.compiler.rules import Rules
from purna_kernels import layout as at
from purna_kernels.machine.instructions import InputRecord


@dataclass(frozen=True)
class WayOfPaying:
    """What a year's instalments are worth depends on these alone."""

    instalments: Instalments
    interest: Node | None
    on_death: bool
    after_increase: int | None  # for only those before (0) or after (1) the increase's date


def sides_of_increase(pension: PensionRules, is_own: bool) -> Sequence[int | None]:
    """A member's own increase within a year splits each part in two: before it, and after."""
    return (0, 1) if is_own and pension.instalments.increase_at < 1.0 else (None,)


class PensionParts:
    """Each distinct formula is worked out once for a line, however many pensions read it."""

    def __init__(self, rules: Rules, is_own: Sequence[bool], assembler: Assembler) -> None:
        self._assembler, graph = assembler, rules.graph
        self._zero = graph.number(0.0)
        self._nobody_dies = rules.member.x + rules.assumptions.t >= LAST_AGE
        self.year, self.exit_year = assembler.register(wide=True), assembler.register(wide=False)
        self._inputs = {rules.assumptions.t: self.year, graph.leaf(Leaf.EXIT_YEAR): self.exit_year}
        self._fields: dict[Node, Register] = {}
        self._numbers: dict[Node, int] = {}
        self._formulas: list[tuple[object, ...]] = []
        self.ways: list[WayOfPaying] = []

        pensions = rules.assumptions.pensions
        of_part = [
            (k, terms, side)
            for k, pension in enumerate(pensions)
            for terms in pension.terms
            for side in sides_of_increase(pension, is_own[k])
        ]
        self.parts = np.zeros(len(of_part), at.PartRecord.dtype)
        self.parts["pension"] = [number for number, _, _ in of_part]
        own = np.array(is_own, bool)[self.parts["pension"]]
        self.parts["own"] = np.where(own, np.cumsum(own) - 1, -1)
        for part, (number, terms, side) in zip(self.parts, of_part, strict=True):
            self._describe(part, pensions[number], terms, side)
        self.formulas = np.array(self._formulas, at.FormulaRecord.dtype)
        self.inputs = np.array(
            [(n.detail, r.offset) for n, r in self._fields.items()], InputRecord.dtype
        )

    def _formula(self, node: Node) -> int:
        if node not in self._numbers:
            reads = 0
            for field in leaves([node], Leaf.FIELD):
                if field not in self._fields:
                    self._fields[field] = self._assembler.register(wide=False)
                reads |= 1 << min(list(self._fields).index(field), at.LAST_BIT)
            code = self._assembler.section([node], self._inputs | self._fields)
            select = bool(leaves([node], Leaf.EXIT_YEAR))
            self._numbers[node] = len(self._formulas)
            self._formulas.append(
                (code.start, code.stop, code.registers[node].place, select, reads)
            )
        return self._numbers[node]

    def _describe(
        self, part: np.void, pension: PensionRules, terms: Terms, side: int | None
    ) -> None:
        way = WayOfPaying(pension.instalments, pension.interest, pension.life == at.ON_DEATH, side)
        if way not in self.ways:
            self.ways.append(way)
        is_lump_sum = pension.life in (at.ON_SURVIVAL, at.ON_DEATH)
        part["life"] = at.MEMBER if is_lump_sum else pension.life
        part["instalments"] = self.ways.index(way)
        member, spouse, _, deferred_increase = pension.yearly
        increase = pension.increase_of(terms)
        if part["own"] >= 0:
            increase = deferred_increase = self._zero
        formulas = terms._asdict() | {
            "mortality": member,
            "spouse_mortality": spouse,
            "increase": increase,
            "deferred_increase": deferred_increase,
        }
        for name, node in formulas.items():
            part[name] = self._formula(node)

        is_select = leaves([member, spouse, increase, deferred_increase], Leaf.EXIT_YEAR)
        part["commutes"] = not is_select and pension.life != at.SPOUSE_IN_DEFERMENT
        part["is_deferred"] = terms.deferment is not self._zero
        first, second = (member, spouse), (self._nobody_dies, self._zero)
        if is_after_member := pension.life == at.SPOUSE_AFTER_MEMBER:
            first, second = (self._zero, spouse), (member, spouse)
        part["has_second"] = terms.certain is not self._zero or is_after_member
        columns = (member, spouse, deferred_increase), (*first, increase), (*second, increase)
        part["columns"] = [tuple(map(self._formula, column)) for column in columns]
