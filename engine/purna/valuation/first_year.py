"""What a basis expects of each member in the coming year: exits, payments, and what is left."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from purna.basis.decrement_kinds import kind_of_cause
from purna.compiler.ageing import Ageing, result_at
from purna.compiler.assumption_rules import TIMINGS
from purna.compiler.fields import ColumnField, FieldKey
from purna.compiler.first_year_rules import NO_DECREMENT, FirstYear, FirstYearRules
from purna.names import fold
from purna.valuation.members import Members
from purna.valuation.plan import Plan
from purna.valuation.values import value_rows
from purna_kernels import layout as at
from purna_kernels.layout import Floats


@dataclass(frozen=True)
class Expected:
    """For one person of each row. Arrays by cause are [cause, row], and values are at time 1.

    For an inactive member, the causes' rows add up to the whole year, with no chance of an exit.
    """

    results: Mapping[str, Floats]  # those of a valuation, at time 0
    causes: list[str]
    growth: float  # of 1 over the year
    retires_at_once: NDArray[np.bool_]
    chance: Floats
    later_chance: Floats  # of leaving, and being one who was to retire by r + 1 and not by r
    remaining: Floats  # the probability-weighted value of what exits leave to be paid
    cash: Floats  # expected payments in the year
    interest_on_cash: Floats  # to the end of the year
    lump_sum_at_0: Floats  # the part of the cash that is due at once
    lump_sum_at_1: Floats  # to a member who stays, and whose benefits then fall due
    member_contributions: Floats  # of the year, valued at its start
    moved_by_pay: Mapping[FieldKey, Floats]  # the salary and the balances a year on
    drawn_if_alive: Floats  # the value a year on of the pensions that are drawn in service
    # Of inactive members:
    deferment: Floats  # the years until the member's own benefits begin
    dying: Floats
    spouse_dying: Floats
    if_alive: Floats
    if_dead: Floats
    if_both_live: Floats  # the member and the spouse
    amounts: Mapping[str, tuple[Floats, Floats]]  # each rising benefit's, today and a year on
    increases: Mapping[ColumnField, Floats]  # the year's rise in each column that they read

    def over(self, period: float) -> "Expected":
        """For a part of the year, over which its exits and payments are spread evenly. Those who
        are past the retirement age go at once, and lump sums that are due are paid at once."""
        if period == 1:
            return self
        retirement, growth = self.causes.index("retirement"), self.growth
        lump_sums = np.zeros(self.cash.shape)
        lump_sums[retirement] = self.lump_sum_at_0
        spread, on_spread = self.cash - lump_sums, self.interest_on_cash - lump_sums * (growth - 1)
        rate = np.divide(on_spread, spread, np.zeros(spread.shape), where=np.abs(spread) > 1e-9)
        cash = lump_sums + period * spread
        interest = lump_sums * (growth**period - 1) + period * spread * ((1 + rate) ** period - 1)
        worth = (self.remaining + self.cash + self.interest_on_cash) * growth ** (period - 1)
        at_once = self.retires_at_once
        return replace(
            self,
            chance=np.where(at_once, self.chance, period * self.chance),
            remaining=np.where(at_once, worth - cash - interest, period * self.remaining),
            cash=cash,
            interest_on_cash=interest,
            dying=period * self.dying,
        )


def all_results(plan: Plan, members: Members) -> dict[str, Floats]:
    """Each result of each row, for one person; 0 for a row that fails."""
    results = value_rows(plan, members).results()
    results[:, np.isnan(members.faults)] = 0.0
    return dict(zip(plan.rules.results, results, strict=True))


def expected_year(plan: Plan, members: Members, causes: Sequence[str] = ()) -> Expected:
    """Value some members on a plan with FirstYearRules. A row that fails expects nothing.

    `causes` are by default those of the rules, and may be more.
    """
    rules, results = plan.rules, all_results(plan, members)
    assert isinstance(rules, FirstYearRules)
    rows, causes, growth = len(members.fields), list(causes or rules.causes), 1 / plan.v(1)
    nothing = np.zeros(rows)

    def figure(kind: FirstYear, of: int | str | ColumnField | None = None) -> Floats:
        return results[rules.figures[kind, of]] if (kind, of) in rules.figures else nothing

    chance, remaining, cash, paid_by_1 = np.zeros((4, len(causes), rows))
    later_chance = np.zeros(rows)
    exits = [
        (k, fold(decrement.name), TIMINGS.index(decrement.timing) / 2)
        for k, decrement in enumerate(rules.assumptions.decrements)
    ]
    for k, name, time in [*exits, (NO_DECREMENT, "retirement", 0.0)]:
        cause, lump_sums = causes.index(name), figure(FirstYear.LUMP_SUMS, k)
        in_year = figure(FirstYear.PENSIONS_IN_YEAR, k)
        chance[cause] += figure(FirstYear.CHANCE, k) / plan.v(time)
        later_chance += figure(FirstYear.LATER_CHANCE, k) / plan.v(time)
        remaining[cause] += (figure(FirstYear.PENSIONS, k) - in_year) * growth
        cash[cause] += (figure(FirstYear.CASH_IN_YEAR, k) + lump_sums) / plan.v(time)
        paid_by_1[cause] += (in_year + lump_sums) * growth
    for timing in range(len(TIMINGS)):
        cash[-1] += figure(FirstYear.AWARDS, timing) / plan.v(timing / 2)
        paid_by_1[-1] += figure(FirstYear.AWARDS, timing) * growth
    if (FirstYear.DRAWN, None) in rules.figures:
        # Leavers keep what they drew. Whatever else it is expected to leave goes with deaths.
        in_year, if_alive = figure(FirstYear.DRAWN_IN_YEAR), figure(FirstYear.DRAWN_IF_ALIVE)
        deaths = [k for k, name in enumerate(causes) if kind_of_cause(rules.spec, name) == "death"]
        living = np.delete(np.arange(len(causes)), deaths)
        remaining[living] += chance[living] * if_alive * growth
        of_living = (1 - chance[deaths].sum(axis=0)) * if_alive
        rest = figure(FirstYear.DRAWN) - in_year - of_living
        remaining[deaths[0] if deaths else -1] += rest * growth
        cash[-1] += figure(FirstYear.DRAWN_CASH)
        paid_by_1[-1] += in_year * growth
    staying, at_end = 1 - chance.sum(axis=0), figure(FirstYear.LUMP_SUMS_AT_1) * growth
    moving = rules.member.ageing_as(Ageing.WITH_PAY, Ageing.BALANCE)
    return Expected(
        results=results,
        causes=causes,
        growth=growth,
        retires_at_once=(members.fields[:, at.STATUS] == at.ACTIVE)
        & (members.fields[:, at.YEARS_LEFT] == 0),
        chance=chance,
        later_chance=later_chance,
        remaining=remaining,
        cash=cash,
        interest_on_cash=paid_by_1 - cash,
        lump_sum_at_0=figure(FirstYear.LUMP_SUMS, NO_DECREMENT),
        lump_sum_at_1=np.divide(at_end, staying, np.zeros(rows), where=staying > 0),
        member_contributions=results.get("pv_year_member_contributions", nothing),
        moved_by_pay={field: results[result_at(field, 1)] for field in moving},
        drawn_if_alive=figure(FirstYear.DRAWN_IF_ALIVE) * growth,
        deferment=figure(FirstYear.DEFERMENT),
        dying=figure(FirstYear.DYING),
        spouse_dying=figure(FirstYear.SPOUSE_DYING),
        if_alive=figure(FirstYear.IF_ALIVE) * growth,
        if_dead=figure(FirstYear.IF_DEAD) * growth,
        if_both_live=figure(FirstYear.IF_BOTH_LIVE) * growth,
        amounts={
            name: (figure(FirstYear.AMOUNT, name), figure(FirstYear.RISEN_AMOUNT, name))
            for name in rules.rising
        },
        increases={field: figure(FirstYear.RISE, field) for field in rules.amount_fields},
    )
