"""A basis as formulas for a projection: of today's members or of entrants, and along a path."""

import ast
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from purna.basis.schema import BasisFile, Benefit
from purna.basis.syntax import parse
from purna.basis.tables import BasisTable
from purna.basis.tranches import TrancheBenefit
from purna.compiler.assumption_rules import AssumptionRules
from purna.compiler.beneficiaries import Entitlement, count_people
from purna.compiler.earning import EarnedAmount
from purna.compiler.entrant_rules import JOINS, EntrantRules, years_since_at_joining
from purna.compiler.fields import Field
from purna.compiler.formulas import Resolver, Scope
from purna.compiler.graph import Leaf, Node, leaves, substitute
from purna.compiler.member_rules import MemberRules
from purna.compiler.pension_rules import Instalments, PensionRules
from purna.compiler.rules import Group, Rules, Stream
from purna.errors import InputError, suggest
from purna.methods import COST_METHODS
from purna.names import column_name
from purna_kernels import layout as at
from purna_kernels.machine.instructions import Op


@dataclass(frozen=True)
class HeadCount:
    """A cash flow of 1 a head. The kernels pay two amounts in every flow: here its payments are
    the recipients of a benefit, if it names one, and its accrued payments add to the beneficiaries.
    """

    recipients_of: str | None


@dataclass(frozen=True)
class Accrual:
    """How much of a benefit's worth a method has still to earn at time u. The kernel's
    AccrualRecord explains the fields."""

    method: str
    counts_from_start: bool  # whether what is paid at a year's start is wholly earned by then
    frozen: Node
    inverse: Node | None = None


@dataclass(frozen=True)
class AccrualPart:
    """One stream's part in the worth of an accrual: a measure, times a row of its weights."""

    accrual: Accrual
    weight: int
    measure: Node


def _written_share(benefit: Benefit) -> str | None:
    """A benefit's `share` in a standard spelling, which is the same for all its tranches."""
    if benefit.share is None:
        return None
    formula = ast.dump(parse(benefit.share))
    if isinstance(benefit, TrancheBenefit):
        for definition in benefit.copies:
            formula = formula.replace(repr(definition.name), repr(definition.written_name))
    return formula


def _heads(stream: Stream) -> Node:
    """The share of the exits that get something of a stream."""
    assert stream.share is not None
    return stream.amount.truth().apply(Op.GATE, stream.share, 1.0)


class ProjectionResolver(Resolver):
    """Reads the parameters and indices in `moved` from a path's series, by the year."""

    moved: Mapping[str, Callable[[Node], Node]] = {}
    first_year = 0

    def name(self, name: str, scope: Scope) -> Node:
        node = super().name(name, scope)
        if name not in self.moved or "year" not in scope.variables:
            return node
        if node.op is Leaf.PARAMETER:
            return self.moved[name](scope.variables["year"]() - self.first_year)
        return self.moved[name](node.operands[0]) if node.op is Op.SERIES else node

    def years_since(self, date: str) -> Node:
        """An entrant's are counted to the day of joining."""
        if not self.columns.in_census(JOINS):
            return super().years_since(date)
        return years_since_at_joining(self.columns, date)


class ProjectionRules(Rules):
    """`accruals` says how each stream accrues in later years, and `head_counts` which of the cash
    flows, by name, count people.

    With parameters that have `moved` along a path, there is only the cash. With the columns of
    a census that they are `joining`, the members are entrants.
    """

    def __init__(
        self,
        source: str,
        spec: BasisFile,
        tables: Mapping[str, BasisTable],
        *,
        moved: Collection[str] = (),
        joining: Collection[str] | None = None,
        optional: Collection[str] = (),
        **options: Any,
    ) -> None:
        self.moved, self.of_entrants = moved, joining is not None
        optional = [*optional, *(joining or ())]
        super().__init__(source, spec, tables, optional=optional, cash_flows=True, **options)
        self.u = self.graph.leaf(Leaf.FROZEN_AT)
        self.accruals: dict[Stream, list[AccrualPart]] = {}
        self.head_counts: dict[str, HeadCount] = {}
        self._already_drawn = self._pensions_drawn_in_service()
        self.groups = [self._projected(group) for group in self.groups]
        self.hiring_unit = self._hiring_unit()

    def _begin(self, *_: object) -> tuple[Resolver, MemberRules, AssumptionRules]:
        resolver = ProjectionResolver(self.spec, self.graph, self.columns, self.look_ups)
        member = EntrantRules(resolver) if self.of_entrants else MemberRules(resolver, None)
        along = own = AssumptionRules(resolver, member)
        if self.moved:  # `own` keeps its pensions, which annuity() uses on every path
            resolver.first_year = own.first_year
            resolver.moved = {name: own.series(name) for name in (*self.moved, *self.spec.indices)}
            along = AssumptionRules(resolver, member)
            own.pay_growth, own.rates = along.pay_growth, along.rates
        self.index_increases = along.indices
        self._paid_as = {
            own.pension_of[benefit]: own.pension(along.pensions[number])
            for benefit, number in along.pension_of.items()
        }
        return resolver, member, own

    def _hiring_unit(self) -> Node:
        """The field that tells apart the units that do their own hiring."""
        name, columns = column_name(self.spec.projection.hire_within or ""), self.columns
        if not name:
            return self.member.field(Field.HIRING_UNIT, self.graph.number(0.0))
        if not columns.may_read(name):
            cause = f"{columns.census_name} has no column `{name}`."
            fix = suggest(name, columns.names())
            raise InputError(self.graph.source, "projection.hire_within", cause, fix)
        columns.type_of(columns.read(name)).settle("text")
        return self.member.field(Field.HIRING_UNIT, columns.read(name))

    def _projected(self, group: Group) -> Group:
        """A valuation's group of exits, with the streams and formulas that a projection needs."""
        if group.kind in (at.PAYROLL, at.SERVICE_YEARS):
            return group
        payments = [self._payments(stream) for stream in group.streams]
        if self.moved or group.kind == at.PAST_EXITS:
            return replace(group, streams=payments)
        formulas: list[Node] = []
        for stream in payments:
            parts = (self._accrual(method, stream) for method in self.methods)
            self.accruals[stream] = [part for part in parts if part is not None]
            for part in self.accruals[stream]:
                formulas += filter(None, (part.accrual.frozen, part.accrual.inverse, part.measure))
        by_exit: dict[tuple[int, str], list[Stream]] = {}
        for stream in payments:
            by_exit.setdefault((stream.decrement, stream.cause), []).append(stream)
        counts = [each for own in by_exit.values() for each in self._counts(own, group.timing)]
        # Of streams that share a need, the last one's failure is the one that is reported.
        return replace(group, streams=[*counts, *payments], others=formulas)

    def _payments(self, stream: Stream) -> Stream:
        """Only the terms of pvfb and of the first level costs are kept. The rest follow."""
        results = ("pvfb", *(f"normal_cost_{name}" for name in self.level_methods))
        terms = [t for t in stream.terms if t.measure is stream.amount and t.result in results]
        pension = self._paid_as.get(stream.pension, -1)
        return replace(stream, terms=terms, accrued=stream.amount, pension=pension)

    def _counts(self, streams: list[Stream], timing: int) -> list[Stream]:
        """Streams that count the recipients of one exit's benefits, and its beneficiaries."""
        entitlements = self._entitlements(streams)
        drawn = [] if streams[0].is_drawn_in_service else self._already_drawn
        people = dict(count_people(list(entitlements.values()), timing, drawn))
        counts, nobody = [], self.graph.number(0.0)
        for stream in streams:
            pension = None if stream.pension < 0 else self._yearly(stream)
            added = people.pop(pension, nobody) if pension else nobody
            counts.append(self._counting(stream, stream.flow, pension, _heads(stream), added))
        for pension, added in people.items():  # the parts of pensions that overlap
            like = next(s for s, own in entitlements.items() if own.pension.life == pension.life)
            counts.append(self._counting(like, None, pension, nobody, added))
        return counts

    def _entitlements(self, streams: Iterable[Stream]) -> dict[Stream, Entitlement]:
        """Those of some streams that are pensions."""
        benefits = {benefit.name: benefit for benefit in self.spec.benefit}
        return {
            stream: Entitlement(self._yearly(stream), _heads(stream), _written_share(benefit))
            for stream in streams
            if (benefit := benefits[stream.flow]).form == "pension"
        }

    def _pensions_drawn_in_service(self) -> list[Entitlement]:
        """The pensions that today's actives hold from time 0, as they stand at any later exit."""
        if self.of_entrants:
            return []
        streams = (stream for group in self.groups for stream in group.streams)
        drawn = {stream.flow: stream for stream in streams if stream.is_drawn_in_service}
        zero, one, held = self.graph.number(0.0), self.graph.number(1.0), []
        for stream, own in self._entitlements(drawn.values()).items():
            heads = substitute(substitute(own.heads, self.assumptions.t, zero), stream.need, one)
            held.append(replace(own, heads=heads.otherwise(0.0)))
        return held

    def _yearly(self, stream: Stream) -> PensionRules:
        """A stream's pension, paid yearly in advance with no increases, so that it counts heads."""
        paid, zero = self.assumptions.pensions[stream.pension], self.graph.number(0.0)
        rates = paid.yearly[at.MORTALITY], paid.yearly[at.SPOUSE_MORTALITY], zero, zero
        return replace(paid, yearly=rates, instalments=Instalments())

    def _counting(
        self,
        like: Stream,
        benefit: str | None,
        pension: PensionRules | None,
        recipients: Node,
        beneficiaries: Node,
    ) -> Stream:
        """A stream of a `HeadCount`, for the same exits as another."""
        flow = repr(HeadCount(benefit))
        self.head_counts[flow] = HeadCount(benefit)
        number = -1 if pension is None else self.assumptions.pension(pension)
        return replace(
            like, flow=flow, pension=number, amount=recipients, accrued=beneficiaries, terms=[]
        )

    def _accrual(self, name: str, stream: Stream) -> AccrualPart | None:
        """What a method has still to earn of a stream at time u, if that must be worked out."""
        method, earning, one = COST_METHODS[name], stream.earning, self.graph.number(1.0)
        if earning is None:
            return None
        if not method.earned_by:
            if self.spec.valuation.funding_span == "career":
                return None
            first_cost = at.FIRST_METHOD + 2 * self.level_methods.index(name) + 1
            return AccrualPart(Accrual(name, True, one), first_cost, stream.amount)

        earned, from_start = earning.by(method, self.u), earning.moment.exit is self.assumptions.t
        if isinstance(earned, EarnedAmount):
            assert stream.share is not None
            accrual = Accrual(name, from_start, earning.amount - earned.amount.placed(earned.place))
            exits = stream.share.apply(Op.GATE, 1.0, stream.need)
            return AccrualPart(accrual, at.PRESENT_VALUE, exits)
        so_far, in_all = earned.so_far.placed(earned.place), earned.in_all.placed(earned.place)
        if leaves([so_far], Leaf.YEAR, Leaf.ANNUITY):  # it differs from exit to exit
            accrual = Accrual(name, from_start, 1.0 - so_far.apply(Op.SHARE, in_all, 0.0))
            return AccrualPart(accrual, at.PRESENT_VALUE, stream.amount)
        accrual = Accrual(name, from_start, so_far, (in_all > 0.0).choose(one / in_all, 0.0))
        failing_with_in_all = stream.amount.apply(Op.GATE, in_all.apply(Op.FIRST, 1.0), 1.0)
        return AccrualPart(accrual, at.PRESENT_VALUE, failing_with_in_all)
