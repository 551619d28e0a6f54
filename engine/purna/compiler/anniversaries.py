"""Anniversaries of hire, on which a benefit can be paid to a member who stays in service."""

from dataclasses import dataclass

from purna.compiler.assumption_rules import AssumptionRules
from purna.compiler.fields import Field
from purna.compiler.formulas import Resolver
from purna.compiler.graph import Node
from purna.compiler.member_rules import MemberRules
from purna_kernels.layout import Op


@dataclass(frozen=True)
class Anniversary:
    time: Node
    service: Node
    chance: Node  # for a member who is in service at the start of the year


def _opens_the_year(resolver: Resolver, member: MemberRules) -> Node:
    """1 where the hire date puts each anniversary on a year's first day, and otherwise 0.

    A whole `service` with no date may be a rounded one, so its anniversary closes the year.
    """
    since_hire, service = resolver.years_since("hire_date"), resolver.columns.read("service")
    are_whole = since_hire.equals(since_hire.floor()) * service.equals(service.floor())
    has_joined = member.s >= 0.0
    return member.field(Field.HIRED_ON_FIRST_DAY, are_whole.otherwise(0.0)) * has_joined


def anniversary(
    resolver: Resolver, member: MemberRules, rules: AssumptionRules, timing: int, final: bool
) -> Anniversary:
    """The part of year t's anniversary that is paid at the year's start, middle or end.

    It is shared between the two of those times on either side of it. One that rounding has put
    after the `final` retirement, though the member will really reach it, is paid then.
    """
    next_service = member.whole_service() + 1.0 - _opens_the_year(resolver, member)
    t, service = rules.t, next_service + rules.t
    due = (service > 0.0) * (service <= member.final_service())
    if final:
        return Anniversary(t, service, due)
    into_year = next_service - member.s
    part = 1.0 - (into_year * 2.0 - timing).apply(Op.ABS)
    staying = t.graph.number(1.0)
    for decrement, rate in zip(rules.decrements, rules.rates, strict=True):
        if decrement.timing != "end":
            gone = rate * (into_year > 0.0 if decrement.timing == "start" else into_year)
            dependent = member.spec.assumptions.decrements_are == "dependent"
            staying = staying - gone if dependent else staying * (1.0 - gone)
    chance = due.apply(Op.GATE, staying.at_least(0.0), part.at_least(0.0))
    return Anniversary(t + into_year, service, chance)
