"""Doubts about benefits and contributions that are worth too much, or nothing."""

from collections.abc import Iterator

import numpy as np

from purna.basis.checks import plain_number
from purna.basis.decrement_kinds import kind_of_cause
from purna.basis.schema import ANNIVERSARY, Benefit
from purna.compiler.readings import columns_read
from purna.doubts import Doubt
from purna.names import fold
from purna.screening.lives import Lives
from purna.screening.trials import ValuedTotals
from purna.valuation.plan import Plan

DEAREST = 200  # years' pay: more than a full pension is worth, even without interest
ENOUGH_TO_EARN = 10  # active members, of whom somebody would earn a benefit on retirement


def unusual_amounts(plan: Plan, figures: ValuedTotals) -> Iterator[Doubt]:
    """From the figures of the sample."""
    source = plan.program.source
    for payer in plan.rules.payers:
        paid, pay = figures.total(f"pv_year_{payer}_contributions"), figures.total("pv_year_pay")
        if paid > pay > 0:
            yield Doubt(
                f"unusual.contributions.{payer}",
                f"{source}, at contributions.{payer}: they come to {paid / pay:.0%} of pay. Rates "
                "are fractions: for 5 percent, write 0.05 * pay.",
            )
    for benefit in plan.spec.benefit:
        place, payroll = f"benefit.{benefit.name}", figures.total("pay")
        pvfb = abs(figures.of_actives("pvfb", [benefit.name]))
        if pvfb > DEAREST * payroll > 0 and "salary" in columns_read(
            plan.rules, [f"{place}.amount"]
        ):
            yield Doubt(
                f"unusual.{benefit.name}.amount",
                f"{source}: {place} is worth {pvfb / payroll:,.0f} years' pay. Check its growth, "
                "and that any accrual is a fraction: for 2 percent, write 0.02.",
            )


def _is_on_retirement(benefit: Benefit) -> bool:
    return "retirement" in map(fold, benefit.on or ())


def unearned_benefits(lives: Lives, figures: ValuedTotals) -> Iterator[Doubt]:
    """From the figures of the whole census, or for the stops alone from those of the sample."""
    plan = lives.plan
    on_retirement = [b.name for b in plan.spec.benefit if _is_on_retirement(b)]
    is_enough = len(np.unique(lives.member[lives.n > 0])) >= ENOUGH_TO_EARN
    nobody_retires = is_enough and not figures.of_actives("pvfb", on_retirement)
    for benefit in plan.spec.benefit:
        is_unearned = benefit.on and not figures.of_actives("pvfb", [benefit.name])
        if is_unearned and _should_be_earned(lives, benefit):
            yield Doubt(
                f"unearned.{benefit.name}",
                f"{plan.program.source}: benefit.{benefit.name} is earned by nobody. Check its "
                "`when` and `amount`, and the rates of its causes.",
                minor=not (nobody_retires and benefit.name in on_retirement),
            )


def _should_be_earned(lives: Lives, benefit: Benefit) -> bool:
    """Not if nobody has years to serve; if it is there only for annuity() to read; if it is for
    a group that this census may lack; or if it is for short service, say, which all have passed."""
    plan, when = lives.plan, f"benefit.{benefit.name}.when"
    if not lives.n.any() or plain_number(plan.spec, benefit.amount) == 0:
        return False
    if columns_read(plan.rules, [when]) - {"service"}:
        return False
    return benefit.when is True or not lives.ever_holds(when)


def no_retirement_benefit(lives: Lives) -> Iterator[Doubt]:
    """A plan that pays for a career, and not only on death or disability, pays at its end."""
    spec = lives.plan.spec
    causes = {fold(cause) for benefit in spec.benefit for cause in benefit.on or ()}
    kinds = {kind_of_cause(spec, cause) for cause in causes - {ANNIVERSARY}}
    if kinds <= {"death", "disability"} or "retirement" in causes:
        return
    rates = lives.evaluate(list(lives.plan.rules.assumptions.rates))
    in_service = (lives.t >= 0) & (lives.t < lives.n)
    all_leave = any(
        (rates[node][in_service] == 1).any()
        for node in lives.plan.rules.assumptions.rates
        if node in rates
    )
    yield Doubt(
        "no_retirement_benefit",
        f"{lives.plan.program.source}: no benefit is earned on `retirement`, so those who stay to "
        "the end get nothing. Add it to a benefit's `on`.",
        minor="retirement" not in kinds or all_leave,
    )
