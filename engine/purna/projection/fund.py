"""The fund and its funding policy, year by year, along all paths at once."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from purna.compiler.load import Basis
from purna.errors import InputError
from purna.projection.economic_paths import EconomicPaths
from purna.valuation.funding import (
    Amortisation,
    actuarial_assets,
    check_funding,
    contribution_time,
    funded_method,
)
from purna.valuation.year_formulas import YearFormula
from purna_kernels.layout import Floats

# In the order in which they are worked out.
COLUMNS = (
    *("assets", "actuarial_assets", "liability", "unfunded_liability", "funded_ratio"),
    *("payroll", "payments", "payment_time", "member_contributions", "employer_contributions"),
    *("normal_cost", "amortisation_payment", "expenses", "actuarial_contribution"),
    *("employer_pays", "investment_return", "shortfall", "investment_income"),
)
NEED_A_LIABILITY = (
    *("liability", "unfunded_liability", "funded_ratio"),
    *("normal_cost", "amortisation_payment", "actuarial_contribution"),
)
OF_THE_PLAN = ("in_service", "hires", "pv_payments")  # formulas see these too
ROUNDING = 1e-10  # of the most that the fund has held or paid; a smaller shortfall is none
FundYear = dict[str, Floats]  # each column along the paths, or one figure for them all


class FundingPolicy:
    """The keys of `[funding]`, checked and compiled."""

    def __init__(self, basis: Basis) -> None:
        self.source, self.spec = basis.name, basis.spec
        spec, keys = basis.spec, basis.spec.funding
        self.method = funded_method(spec)
        self.paid_at = contribution_time(spec)
        if self.method not in spec.valuation.methods:
            cause = f"the basis does not compute {self.method}."
            fix = "Add it to valuation.methods."
            raise InputError(self.source, "funding.method", cause, fix)
        check_funding(self.source, keys)

        pays = keys.employer_pays
        if pays is None:
            is_stated = spec.contributions.employer is not None
            pays = "employer_contributions" if is_stated else "actuarial_contribution"
        formulas = {
            "expenses": keys.expenses or 0,
            "employer_pays": pays,
            "investment_return": keys.investment_return,
        }
        self.formulas = {
            key: YearFormula(
                basis,
                formula,
                f"funding.{key}",
                [*OF_THE_PLAN, *COLUMNS[: COLUMNS.index(key)]],
                of_year_before=[*OF_THE_PLAN, *COLUMNS],
                is_rate=key == "investment_return",
            )
            for key, formula in formulas.items()
            if formula is not None
        }

    def refuse_liabilities(self, parameter: str) -> None:
        """A policy that reads a liability cannot follow a path that moves the members."""
        for formula in self.formulas.values():
            for name in NEED_A_LIABILITY:
                if name in formula.columns_read:
                    cause = (
                        f"the policy needs `{name}`, but the paths move `{parameter}`, which moves "
                        "the members. A liability along such a path would foresee the path, so "
                        "none is worked out."
                    )
                    fix = 'State the payment without it, as in employer_pays = "0.1 * payroll".'
                    raise InputError(self.source, formula.place, cause, fix)


def payment_time(payments: Floats, present_value: Floats, interest: float) -> Floats:
    """The time in the year at which one payment would be worth as much as the year's payments."""
    known = (payments > 0) & (present_value > 0) & (abs(interest) >= 1e-4)
    with np.errstate(all="ignore"):
        time = np.log(payments / present_value) / np.log1p(interest)
    return np.where(known, np.clip(time, -0.5, 1.5), 0.5)


def _income(year: FundYear) -> Floats:
    """C: the contributions, less expenses."""
    return year["member_contributions"] + year["employer_pays"] - year["expenses"]


def _at_year_end(year: FundYear, paid_at: float, rate: Floats | float, payments: Floats) -> Floats:
    """F(r, B): the assets at the year's end, if they earn `rate` and pay out `payments`."""
    growth = 1.0 + rate
    paid_out = payments * growth ** (1.0 - year["payment_time"])
    return year["assets"] * growth + _income(year) * growth ** (1.0 - paid_at) - paid_out


def _years(
    policy: FundingPolicy, plan: Mapping[str, Floats], v: Floats, paths: EconomicPaths
) -> Iterator[FundYear]:
    """Each year's columns, worked out in the order of the manual."""
    keys, h = policy.spec.funding, policy.paid_at
    amortisation = Amortisation(policy.source, policy.spec, v, len(paths))
    assets, gains = np.full(len(paths), keys.assets), list[Floats | float](keys.past_gains or ())
    largest = np.zeros(len(paths))  # sum of money since the fund last ran out
    before: FundYear = {}
    for u in range(len(plan["payments"])):
        interest = float(v[2 * u] / v[2 * u + 2] - 1.0)
        year = {name: np.atleast_1d(column[u]) for name, column in plan.items()}
        year |= {"assets": assets, "actuarial_assets": actuarial_assets(keys, assets, gains)}
        year["payment_time"] = payment_time(year["payments"], year["pv_payments"], interest)
        has_liability = f"liability_{policy.method}" in year
        if has_liability:
            year["liability"] = liability = year[f"liability_{policy.method}"]
            year["unfunded_liability"] = liability - year["actuarial_assets"]
            year["funded_ratio"] = year["actuarial_assets"] / np.where(liability, liability, np.nan)
            year["normal_cost"] = year[f"normal_cost_{policy.method}"] * (1.0 + interest) ** h
            year["amortisation_payment"] = amortisation.payment(u, year["unfunded_liability"])
        year["expenses"] = paths.evaluate(policy.formulas["expenses"], u, year, before)
        if has_liability:
            cost = year["normal_cost"] - year["member_contributions"] + year["expenses"]
            year["actuarial_contribution"] = np.maximum(cost + year["amortisation_payment"], 0.0)
        year["employer_pays"] = paths.evaluate(policy.formulas["employer_pays"], u, year, before)
        earned = np.full(1, interest)
        if formula := policy.formulas.get("investment_return"):
            earned = paths.evaluate(formula, u, year, before)

        left = _at_year_end(year, h, earned, year["payments"])
        largest = np.maximum(largest, np.maximum(np.abs(assets), np.abs(year["payments"])))
        runs_out = left < -ROUNDING * largest
        shortfall = np.where(runs_out, -left, 0.0) / (1.0 + earned) ** (1.0 - year["payment_time"])
        largest[runs_out] = 0.0
        assets, paid = np.maximum(left, 0.0), year["payments"] - shortfall
        year |= {"investment_return": earned, "shortfall": shortfall}
        year["investment_income"] = assets - year["assets"] - _income(year) + paid
        if not (np.isfinite(left).all() and np.isfinite(year["investment_income"]).all()):
            cause = f"the fund of year {u} is too large to hold."
            fix = "Check the payments, and that the returns are fractions and not percent."
            raise InputError(policy.source, "funding", cause, fix)
        gains.insert(0, assets - _at_year_end(year, h, interest, paid))
        del gains[keys.smoothing_years or 1 :]
        yield year
        before = year


def run_fund(
    policy: FundingPolicy,
    plan: Mapping[str, Floats],
    v: Floats,
    paths: EconomicPaths,
    wanted: Collection[str] = COLUMNS,
) -> dict[str, Floats]:
    """The `wanted` columns of the fund, as [time, path].

    `plan` has the members' columns by [time], or by [time, path] where the paths move the members.
    Without a liability among them, the columns that need one are left out. `v` discounts from
    each half year.
    """
    columns: dict[str, Floats] = {}
    for u, year in enumerate(_years(policy, plan, v, paths)):
        for name in wanted:
            if name in year:
                if u == 0:
                    columns[name] = np.empty((len(plan["payments"]), len(paths)))
                columns[name][u] = year[name]
    return columns
