"""Doubts about the keys of `[funding]` that a valuation reads as well as a projection."""

from collections.abc import Iterator

import numpy as np

from purna.doubts import Doubt
from purna.screening.assumptions import unusual_rate
from purna.valuation.plan import Plan

LARGE_FUND = 1_000  # beside which a gain of under 1 is no sum of money


def funding_doubts(plan: Plan) -> Iterator[Doubt]:
    keys, source = plan.spec.funding, plan.program.source
    if keys.assets is None:
        return
    if keys.amortisation == "level_percent" and keys.amortisation_years:
        growth, interest = np.array([keys.payroll_growth or 0.0]), 1 / plan.v(1) - 1
        if found := unusual_rate(growth, np.ones(1), (-0.05, 0.2), believable=interest + 0.05):
            message = f"{source}, at funding.payroll_growth: {found.text}."
            yield Doubt("unusual.funding.payroll_growth", message, found.minor)
    largest = max(map(abs, keys.past_gains or ()), default=0.0)
    if 0 < largest < 1 and keys.assets > LARGE_FUND and (keys.smoothing_years or 1) > 1:
        yield Doubt(
            "unusual.funding.past_gains",
            f"{source}, at funding.past_gains: they are sums of money, but none is over "
            f"{largest:g}. Give what the fund earned each year beyond what was expected of it.",
        )
