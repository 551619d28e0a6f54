"""The yearly pensions of inactive members, as the basis works them out from the census."""

from collections.abc import Iterator, Sequence

import numpy as np

from purna.compiler.graph import Leaf, Node, leaves
from purna.compiler.pension_rules import PensionRules
from purna.compiler.rules import Rules
from purna.valuation.members import Members
from purna.valuation.plan import Plan
from purna_kernels import layout as at
from purna_kernels.layout import Floats, Ints


def at_time_zero(plan: Plan, members: Members, rows: Ints, formulas: Sequence[Node]) -> Floats:
    """[formula, row]: some formulas' values now. One that reads an annuity is NaN."""
    given = {plan.rules.assumptions.t: np.zeros(len(rows))}
    for leaf in leaves(formulas, Leaf.FIELD, Leaf.EXIT_YEAR, Leaf.NEED, Leaf.ANNUITY):
        if leaf.op is Leaf.FIELD:
            given[leaf] = members.fields[:, int(str(leaf.detail))].take(rows)
        else:
            value = {Leaf.EXIT_YEAR: 0.0, Leaf.NEED: 1.0, Leaf.ANNUITY: np.nan}[Leaf(leaf.op)]
            given[leaf] = np.full(len(rows), value)
    return plan.evaluate(formulas, given)


def _own_pensions(rules: Rules, status: int) -> Iterator[tuple[Node, PensionRules]]:
    """The amount and the rules of each pension on the own life of a status's members."""
    for group in rules.groups:
        for stream in group.streams:
            if group.holder == status and stream.pension >= 0:
                pension = rules.assumptions.pensions[stream.pension]
                if pension.life == at.MEMBER:
                    yield stream.amount, pension


def _inactive_statuses(
    plan: Plan, members: Members
) -> Iterator[tuple[Ints, list[tuple[Node, PensionRules]]]]:
    """The rows and the pensions of each inactive status that has both."""
    for status in range(1, len(plan.rules.member.statuses)):
        rows = np.flatnonzero(members.fields[:, at.STATUS] == status)
        if len(rows) and (pensions := list(_own_pensions(plan.rules, status))):
            yield rows, pensions


def yearly_pensions(plan: Plan, members: Members) -> Floats:
    """For one person of each row, the sum of the pensions on their own life, whether in payment
    or deferred. It is NaN for a status that has none, and where an amount cannot be worked out."""
    totals = np.full(len(members.fields), np.nan)
    for rows, pensions in _inactive_statuses(plan, members):
        formulas = [node for amount, rules in pensions for node in (amount, rules.at_exit[1])]
        values = at_time_zero(plan, members, rows, formulas)
        amounts, terms = values[0::2], values[1::2]
        totals[rows] = np.where(terms == 0, 0.0, amounts).sum(axis=0)
    return totals


def highest_increases(plan: Plan, members: Members) -> Floats:
    """For each row, the highest increase that any of those pensions is to have in the coming year,
    in payment or in deferment."""
    highest = np.zeros(len(members.fields))
    for rows, pensions in _inactive_statuses(plan, members):
        increases = [node for _, rules in pensions for node in rules.yearly[2:]]
        highest[rows] = np.fmax.reduce(at_time_zero(plan, members, rows, increases), initial=0.0)
    return highest
