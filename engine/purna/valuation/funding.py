"""The funding of the whole plan: its assets against each method's liability."""

import math
from collections.abc import Mapping
from typing import Any

from purna.errors import InputError
from purna.valuation.plan import Plan


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def _payments_value(plan: Plan, years: int) -> float:
    """The value of yearly payments that start at 1, and fall when contributions do."""
    funding = plan.spec.funding
    growth = (funding.payroll_growth or 0.0) if funding.amortisation == "level_percent" else 0.0
    within = 0.5 * (plan.spec.valuation.contributions_paid == "through_year")
    value = math.fsum((1.0 + growth) ** t * plan.v(t + within) for t in range(years))
    if math.isnan(value):
        cause = f"the discount rate is not known for {years} years."
        fix = "Extend the rates, or shorten the period."
        raise InputError(plan.program.source, "funding.amortisation_years", cause, fix)
    return value


def funding_position(plan: Plan, totals: Mapping[str, float]) -> dict[str, Any] | None:
    funding = plan.spec.funding
    if funding.assets is None:
        return None
    methods = {}
    for method in plan.rules.methods:
        liability = totals[f"liability_{method}"]
        unfunded = liability - funding.assets
        methods[method] = {
            "funded_ratio": _ratio(funding.assets, liability),
            "unfunded_liability": unfunded,
        }
        if funding.amortisation_years is not None:
            payment = unfunded / _payments_value(plan, funding.amortisation_years)
            methods[method]["amortisation_payment"] = payment
            methods[method]["amortisation_rate"] = _ratio(payment, totals["pay"])
    aggregate = _ratio(totals["pvfb"] - funding.assets, totals["pv_future_pay"])
    return {"assets": funding.assets, "methods": methods, "aggregate_rate": aggregate}
