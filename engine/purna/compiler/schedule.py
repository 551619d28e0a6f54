"""The kernels' schedule: which measures are summed for a member, and with which weights."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from purna.compiler.assembler import Assembler, CodeSection, Register
from purna.compiler.assumption_rules import Balance
from purna.compiler.fields import Field
from purna.compiler.graph import Leaf, Node, leaves, reachable, substitute
from purna.compiler.pension_parts import sides_of_increase
from purna.compiler.rules import Group, Rules, Stream, Term
from purna.compiler.sharing import Sharing
from purna.methods import COST_METHODS
from purna_kernels import layout as at
from purna_kernels.layout import Schedule
from purna_kernels.machine.instructions import InputRecord, Op, OutputRecord

_TABLES = {
    "groups": at.GroupRecord.dtype,
    "streams": at.StreamRecord.dtype,
    "terms": at.TermRecord.dtype,
    "measures": OutputRecord.dtype,
    "methods": at.MethodRecord.dtype,
    "annuities": at.AnnuityRecord.dtype,
    "awards": at.AwardRecord.dtype,
    "flows": at.FlowRecord.dtype,
    "career": at.CodeRecord.dtype,
    "balances": at.BalanceRecord.dtype,
    "increase_code": at.CodeRecord.dtype,
    "increase_outputs": OutputRecord.dtype,
    "own_parts": at.OwnPartRecord.dtype,
}
_OF_A_GROUP = ("streams", "terms", "measures", "annuities", "awards")


@dataclass(frozen=True)
class Entry:
    """A term of the schedule, with where it came from, and the measures of its stream's amount
    and, in a trace, share and definitions."""

    group: Group
    stream: Stream
    term: Term
    amount: int
    share: int | None
    definitions: dict[str, int]


class Flow(NamedTuple):
    """A cash flow: a benefit's payments, or else pay or contributions."""

    pension: int
    of_service: bool
    name: str


class _Award(NamedTuple):
    amount: Node
    accrued: Node
    years_early: int  # how long before the exit it is booked


class Awarded(NamedTuple):
    """A measure that cash flows need."""

    group: int
    number: int  # among the schedule's measures
    formula: Node
    stream: int  # one of those that it belongs to


class Scheduler:
    """Assembles the code of each group of slots, and fills in the schedule's tables."""

    def __init__(self, rules: Rules, sharing: Sharing, assembler: Assembler) -> None:
        self._rules, self._sharing, self._assembler = rules, sharing, assembler
        self._rows: dict[str, list[Any]] = defaultdict(list)
        self._fields: dict[Node, Register] = {}
        self.entries: list[Entry] = []
        self.inputs: list[dict[Node, Register]] = []  # of each group
        self.awarded: list[Awarded] = []
        paid = [(g, s) for g in rules.groups for s in g.streams if self._is_paid(g)]
        self.flows = sorted({_flow(group, stream) for group, stream in paid})
        self._rows["flows"] = [(flow.pension,) for flow in self.flows]
        for number, name in enumerate(rules.level_methods):
            method, row = COST_METHODS[name], at.FIRST_METHOD + 2 * number
            projection = at.FROM_PARTICIPATION if method.from_participation else at.FROM_ENTRY
            self._rows["methods"].append((projection, method.by_pay, row, row + 1))
        self._add_career()
        self._exit_year = assembler.register(wide=False)
        self._add_own_increases()
        for group in rules.groups:
            self._add_group(group)

    def schedule(self) -> Schedule:
        def inputs(of_cell: bool) -> at.Records:
            own = [(n.detail, r.offset) for n, r in self._fields.items() if r.of_cell == of_cell]
            return np.array(own, InputRecord.dtype)

        valuation = self._rules.spec.valuation
        return Schedule(
            **{name: np.array(self._rows[name], kind) for name, kind in _TABLES.items()},
            is_own=np.array(self._sharing.is_own, bool),
            exit_year=self._exit_year.offset,
            increases_are=self._increases_are,
            cell_inputs=inputs(True),
            member_inputs=inputs(False),
            career_span=valuation.funding_span == "career",
            through_year=valuation.contributions_paid == "through_year",
        )

    def _is_paid(self, group: Group) -> bool:
        unpaid = at.PAST_EXITS, at.PAYROLL, at.STATEMENT
        return self._rules.cash_flows and group.kind not in unpaid

    def _is_own(self, pension: int) -> bool:
        return pension >= 0 and self._sharing.is_own[pension]

    def _wire_fields(self, roots: list[Node]) -> None:
        for node in leaves(roots, Leaf.FIELD):
            if node not in self._fields:
                of_cell = node.detail in self._sharing.cell_fields
                self._fields[node] = self._assembler.register(False, of_cell)

    def _assemble(
        self, roots: list[Node], by_slot: dict[Node, Register], keep: bool = False
    ) -> tuple[CodeSection, tuple[int, ...]]:
        """The section that works out some measures, and its CodeRecord."""
        self._wire_fields(roots)
        year = self._assembler.register(wide=True, of_cell=True)
        inputs = self._fields | by_slot | {self._rules.assumptions.t: year}
        code = self._assembler.section(roots, inputs, keep)
        return code, (code.start, code.middle, code.plain, code.stop, year.offset)

    def _add_career(self) -> None:
        """What is evaluated along each member's years in service: the balances."""
        series = self._rules.assumptions.further_series.items()
        balances = {number: key for key, number in series if isinstance(key, Balance)}
        roots = [node for nodes in balances.values() for node in nodes]
        section, code = self._assemble(roots, {}, keep=True)
        self._rows["career"] = [code]
        for number, nodes in balances.items():
            self._rows["balances"].append((number, *(section.registers[n].place for n in nodes)))

    def _add_own_increases(self) -> None:
        """What is evaluated along each member's years after an exit."""
        own = {k: p for k, p in enumerate(self._rules.assumptions.pensions) if self._is_own(k)}
        roots = list(dict.fromkeys(n for p in own.values() for n in p.yearly[at.INCREASE :]))
        exit_year, t = self._rules.graph.leaf(Leaf.EXIT_YEAR), self._rules.assumptions.t
        formulas, self._increases_are = roots, at.BY_YEAR_AND_EXIT
        if not leaves(roots, Leaf.YEAR):  # the slots can then be the times of exit
            formulas, self._increases_are = [substitute(n, exit_year, t) for n in roots], at.LEVEL
        elif {t, exit_year}.isdisjoint(reachable(roots, {t - exit_year})):
            self._increases_are = at.BY_DURATION
        section, code = self._assemble(formulas, {exit_year: self._exit_year})
        self._rows["increase_code"] = [code]
        self._rows["increase_outputs"] = [section.registers[node].place for node in formulas]
        for number, pension in own.items():
            increases = list(map(roots.index, pension.yearly[at.INCREASE :]))
            parts = [(number, *increases, side or 0) for side in sides_of_increase(pension, True)]
            self._rows["own_parts"] += parts * len(pension.terms)

    def _awards(self, group: Group, stream: Stream) -> list[_Award]:
        """What a stream adds to the cash flows.

        A lump sum at the final retirement belongs to the year of that birthday.
        """
        if not self._is_paid(group):
            return []
        if group.kind != at.FINAL_EXIT or group.holder != at.ACTIVE or stream.pension >= 0:
            return [_Award(stream.amount, stream.accrued, 0)]
        member = self._rules.member
        age = self._rules.graph.leaf(Leaf.FIELD, member.names.index(Field.EXACT_AGE))
        early = (age > member.x) * (self._rules.assumptions.t > 0.0)
        return [
            _Award(
                share.apply(Op.GATE, stream.amount, 1),
                share.apply(Op.GATE, stream.accrued, 1),
                years,
            )
            for years, share in enumerate((1.0 - early, early))
        ]

    def _measure(self, stream: Stream, term: Term) -> Node:
        """A member's own annuity is not in the cell's weights, so it goes into the measure."""
        if not self._is_own(stream.pension):
            return term.measure
        annuity = self._rules.graph.leaf(Leaf.ANNUITY, stream.pension)
        return term.measure.apply(Op.GATE, annuity, stream.need)

    def _add_group(self, group: Group) -> None:
        rows = self._rows
        first = {name: len(rows[name]) for name in _OF_A_GROUP}
        awarded = {
            formula: number
            for number, stream in enumerate(group.streams, first["streams"])
            for award in self._awards(group, stream)
            for formula in (award.amount, award.accrued)
        }
        summed = [node for stream in group.streams for node in self._formulas(stream)]
        roots = list(dict.fromkeys([*awarded, *summed]))
        needs = {
            need: self._assembler.register(wide=True, of_cell=True)
            for need in dict.fromkeys(stream.need for stream in group.streams)
        }
        annuities = self._add_annuities(group, roots, needs)
        self._wire_fields(group.others)
        section, code = self._assemble(roots, needs | annuities)
        year = {self._rules.assumptions.t: Register(code[-1], wide=True, of_cell=True)}
        self.inputs.append(self._fields | needs | annuities | year)

        measures = {node: number for number, node in enumerate(roots, first["measures"])}
        rows["measures"] += [section.registers[node].place for node in roots]
        for formula, stream_number in awarded.items():
            self.awarded.append(
                Awarded(len(rows["groups"]), measures[formula], formula, stream_number)
            )
        for stream in group.streams:
            self._add_stream(group, stream, needs[stream.need], measures)
        ranges = [(first[name], len(rows[name])) for name in _OF_A_GROUP]
        awarded_end = first["measures"] + len(awarded)
        rows["groups"].append((group.kind, group.timing, group.holder, awarded_end, code, *ranges))

    def _formulas(self, stream: Stream) -> list[Node]:
        """The measures of a stream's terms, and those that a trace shows."""
        formulas = [*(self._measure(stream, term) for term in stream.terms), stream.amount]
        if stream.share and self._rules.traced:
            formulas.append(stream.share)
        return [*formulas, *stream.definitions.values()]

    def _add_annuities(
        self, group: Group, roots: list[Node], needs: dict[Node, Register]
    ) -> dict[Node, Register]:
        """Give a register to each annuity that a group's measures read.

        One that only pays a single benefit is needed just where that benefit is.
        """
        formulas = [term.measure for stream in group.streams for term in stream.terms]
        in_formulas, registers = leaves([*formulas, *group.others], Leaf.ANNUITY), {}
        for leaf in leaves([*roots, *group.others], Leaf.ANNUITY):
            pension = _number(leaf)
            registers[leaf] = self._assembler.register(True, of_cell=not self._is_own(pension))
            users = {needs[s.need].offset for s in group.streams if s.pension == pension}
            need = users.pop() if len(users) == 1 and leaf not in in_formulas else -1
            self._rows["annuities"].append((pension, registers[leaf].offset, need))
        return registers

    def _add_stream(
        self, group: Group, stream: Stream, need: Register, measures: dict[Node, int]
    ) -> None:
        """Add the rows of a stream, its terms and its awards. `measures` numbers their formulas."""
        rows, number = self._rows, len(self._rows["streams"])
        rows["streams"].append((stream.decrement, stream.pension, need.offset))
        share = measures.get(stream.share) if stream.share else None
        named = {name: measures[node] for name, node in stream.definitions.items()}
        for term in stream.terms:
            measure = measures[self._measure(stream, term)]
            result = self._rules.results.index(term.result)
            rows["terms"].append((number, term.weight, measure, result, rows["measures"][measure]))
            self.entries.append(Entry(group, stream, term, measures[stream.amount], share, named))
        for amount, accrued, years_early in self._awards(group, stream):
            flow = self.flows.index(_flow(group, stream))
            rows["awards"].append((number, measures[amount], measures[accrued], flow, years_early))


def _flow(group: Group, stream: Stream) -> Flow:
    return Flow(stream.pension, group.kind == at.SERVICE_YEARS, stream.flow)


def _number(leaf: Node) -> int:
    assert isinstance(leaf.detail, int)
    return leaf.detail
