"""Each cost method's arithmetic for one member, in words."""

import numpy as np
import polars as pl

from purna.analyses.workings.trace import Trace
from purna.methods import COST_METHODS
from purna_kernels import layout as at

MethodStep = tuple[str, float]
_FURTHER_COSTS = {
    "supplemental_cost": (
        "supplemental cost: unfunded share x liability x normal cost / (pvfb - liability)"
    ),
    "net_normal_cost": "normal cost net of the member's contribution",
}


def method_steps(trace: Trace, chance_of_nothing: float) -> pl.DataFrame:
    """A row for each `step`, with its `method` and its `value`."""
    rows = [
        ("", "pvfb: the sum of the lines", trace.row["pvfb"]),
        ("", "chance of leaving with nothing", chance_of_nothing),
    ]
    for method in trace.rules.methods:
        rows += [(method, *step) for step in _steps(trace, method)]
        for figure, words in _FURTHER_COSTS.items():
            if f"{figure}_{method}" in trace.row:
                rows.append((method, words, trace.row[f"{figure}_{method}"]))
    schema = {"method": pl.String, "step": pl.String, "value": pl.Float64}
    return pl.DataFrame(rows, schema, orient="row")


def _steps(trace: Trace, method: str) -> list[MethodStep]:
    liability, normal_cost = trace.row[f"liability_{method}"], trace.row[f"normal_cost_{method}"]
    if not trace.n:
        return [("liability: pvfb, since all is earned", liability), ("normal cost", normal_cost)]
    if COST_METHODS[method].earned_by:
        return [
            ("liability: the sum of pvfb x the share earned", liability),
            ("the same for the share earned a year on", liability + normal_cost),
            ("normal cost: the difference", normal_cost),
        ]
    return [
        *_level_contribution(trace, method, normal_cost),
        ("normal cost: the value of the coming year's contribution", normal_cost),
        ("value of all contributions to come", trace.row["pvfb"] - liability),
        ("liability: pvfb less that", liability),
    ]


def _level_contribution(trace: Trace, method: str, normal_cost: float) -> list[MethodStep]:
    """How c arises, where one c serves the whole career."""
    by_pay = COST_METHODS[method].by_pay
    values = trace.contribution_values(at.FROM_NOW)
    values = trace.count * np.where(values != 0, values * (trace.pay() if by_pay else 1.0), 0.0)
    if trace.plan.spec.valuation.funding_span != "career" or not values[0]:
        return []
    number = trace.rules.level_methods.index(method)
    cost_of_1 = trace.weights.costs[number, at.NORMAL_COST, trace.n, 0]  # of benefits worth 1
    benefits, units = (normal_cost / cost_of_1, values[0] / cost_of_1) if cost_of_1 else (0.0, 0.0)
    unit = "pay" if by_pay else "1 a year"
    start = "participation" if COST_METHODS[method].from_participation else "entry"
    return [
        (f"value of all benefits, projected from {start}", benefits),
        (f"value of {unit}, projected from {start}", units),
        ("c: the first over the second", normal_cost / values[0]),
        (f"value of {unit} in the coming year", values[0]),
        (f"value of {unit} in all years to come", values.sum()),
    ]
