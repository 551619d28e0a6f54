"""The funding of the whole plan: its assets against a liability, and how the gap is paid off.

A valuation takes the position at time 0, and a projection's fund that of every year.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from purna import limits
from purna.basis.schema import BasisFile, Funding
from purna.errors import InputError
from purna.valuation.plan import Plan
from purna.wording import share
from purna_kernels import layout as at
from purna_kernels.layout import Floats


def _unusable_keys(keys: Funding) -> Iterator[tuple[str, str, str]]:
    """Each key that cannot be used, with the cause and the fix."""
    periods = {"layer_years": keys.layer_years, "smoothing_years": keys.smoothing_years}
    sums = {f"past_gains[{k}]": gain for k, gain in enumerate(keys.past_gains or (), 1)}
    for k, layer in enumerate(keys.layer or (), 1):
        periods[f"layer[{k}].years"], sums[f"layer[{k}].balance"] = layer.years, layer.balance
    for key, years in periods.items():
        if years is not None and not 1 <= years <= limits.FUNDING_YEARS:
            yield key, f"it must be from 1 to {limits.FUNDING_YEARS}.", "Give the years."
    for key, money in sums.items():
        if not math.isfinite(money):
            yield key, f"{money} is not a finite number.", "Give a sum of money."
    if keys.corridor is not None and not 0 <= keys.corridor <= 1:
        yield "corridor", "it must be from 0 to 1.", "For 80% to 120% of market value, write 0.2."
    if keys.layer and keys.amortisation_period != "layered":
        fix = 'Add amortisation_period = "layered" to [funding].'
        yield "layer", "layers go only with layered amortisation.", fix


def check_funding(source: str, keys: Funding) -> None:
    """Refuse keys of smoothing or amortisation that cannot be used."""
    for key, cause, fix in _unusable_keys(keys):
        raise InputError(source, f"funding.{key}", cause, fix)


def funded_method(spec: BasisFile) -> str:
    """The cost method whose liability and normal cost are funded."""
    return spec.funding.method or next(iter(spec.valuation.methods), "puc")


def contribution_time(spec: BasisFile) -> float:
    """h: how far through its year a contribution is paid."""
    return 0.5 if spec.valuation.contributions_paid == "through_year" else 0.0


def half_yearly_discount(plan: Plan) -> Floats:
    """v at each half year from time 0. It is a failure where the rate is not known."""
    return plan.discount[: at.END, at.PAST :].T.ravel()


def actuarial_assets(keys: Funding, assets: Floats, gains: Sequence[Floats | float]) -> Floats:
    """Market value less the `gains` not yet recognised, of which the latest comes first."""
    k = keys.smoothing_years or 1
    smoothed = assets - sum((k - j) / k * gain for j, gain in enumerate(gains[: k - 1], 1))
    if keys.corridor is None:
        return smoothed
    margin = keys.corridor * np.abs(assets)
    return np.clip(smoothed, assets - margin, assets + margin)


class Amortisation:
    """The yearly payment towards the unfunded liability, along some `paths` at once.

    `v` discounts from each half year.
    """

    def __init__(self, source: str, spec: BasisFile, v: Floats, paths: int = 1) -> None:
        self._source, self._keys, self._v = source, spec.funding, v
        self._half_years = int(2 * contribution_time(spec))
        is_growing = self._keys.amortisation == "level_percent"
        self._growth = (self._keys.payroll_growth or 0.0) if is_growing else 0.0
        self._due = np.zeros((0, paths))  # [year from now, path]: the older layers' payments

    def _discount(self, u: int, years: int) -> Floats:
        """v(u + t + h) / v(u), for each t < `years`."""
        first = 2 * u + self._half_years
        factors: Floats = self._v[first : first + 2 * years : 2] / self._v[2 * u]
        if len(factors) < years or np.isnan(factors).any():
            cause = f"the discount rate is not known for {u + years} years."
            fix = "Extend the rates, or shorten the period."
            raise InputError(self._source, "funding.amortisation_years", cause, fix)
        return factors

    def _payments_for_one(self, u: int, years: int) -> Floats:
        """[year from u]: the payments that pay off a balance of 1."""
        grown = (1.0 + self._growth) ** np.arange(years)
        payments: Floats = grown / (grown @ self._discount(u, years))
        return payments

    def _add_layer(self, u: int, balance: Floats | float, years: int) -> None:
        self._due = np.pad(self._due, [(0, max(years - len(self._due), 0)), (0, 0)])
        self._due[:years] += np.outer(self._payments_for_one(u, years), balance)

    def payment(self, u: int, unfunded: Floats) -> Floats:
        """The payment of year u along each path. Call it once for each year, in order."""
        keys, years = self._keys, self._keys.amortisation_years
        if years is None:
            return np.zeros(1)
        if keys.amortisation_period != "layered":
            left = years if keys.amortisation_period == "open" else max(years - u, 1)
            return unfunded * float(self._payments_for_one(u, left)[0])
        if u == 0:
            for layer in keys.layer or ():
                self._add_layer(0, layer.balance, layer.years)
        scheduled = (self._discount(u, len(self._due))[:, None] * self._due).sum(axis=0)
        self._add_layer(u, unfunded - scheduled, years if u == 0 else keys.layer_years or years)
        payment: Floats = self._due[0].copy()
        self._due = self._due[1:]
        return payment


def funding_position(plan: Plan, totals: Mapping[str, float]) -> dict[str, Any] | None:
    """The manifest's `funding`, from a valuation's totals. None if the basis has no assets."""
    keys, source = plan.spec.funding, plan.program.source
    if keys.assets is None:
        return None
    check_funding(source, keys)
    assets = actuarial_assets(keys, np.array([keys.assets], float), keys.past_gains or ()).item()
    methods = {}
    for method in plan.rules.methods:
        liability = totals[f"liability_{method}"]
        unfunded = liability - assets
        position = {"funded_ratio": share(assets, liability), "unfunded_liability": unfunded}
        if keys.amortisation_years is not None:
            amortisation = Amortisation(source, plan.spec, half_yearly_discount(plan))
            payment = amortisation.payment(0, np.array([unfunded])).item()
            position["amortisation_payment"] = payment
            position["amortisation_rate"] = share(payment, totals["pay"])
        methods[method] = position
    return {
        "assets": keys.assets,
        "actuarial_assets": assets,
        "methods": methods,
        "aggregate_rate": share(totals["pvfb"] - assets, totals["pv_future_pay"]),
    }
