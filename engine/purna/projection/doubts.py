"""What is valid in the keys of `[projection]` and `[funding]`, but probably not what was meant."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from purna.compiler.load import Basis
from purna.doubts import Doubt
from purna.projection.economic_paths import EconomicPaths
from purna.projection.forecast import Forecast
from purna.screening.assumptions import TINY, Finding, unusual_rate
from purna.screening.benefits import DEAREST
from purna.valuation.year_formulas import YearFormula
from purna.wording import amount
from purna_kernels.layout import Floats

WORKFORCE_GROWTH, INVESTMENT_RETURN = "projection.workforce_growth", "funding.investment_return"
USUAL = {
    "projection.entrant_pay_growth": (-0.05, 0.2),
    "projection.inflation": (-0.05, 0.2),
    WORKFORCE_GROWTH: (-0.3, 0.3),
    INVESTMENT_RETURN: (-0.3, 0.3),
}
NEAR_INTEREST = 0.05  # a high rate that is no further above the discount rate goes with inflation
# By key and the one column that it reads: the share of that column which can only be a percentage.
_IN_PERCENT = {
    ("employer_pays", "payroll"): 2.0,
    ("expenses", "payroll"): 0.2,
    ("expenses", "assets"): 0.1,
}
_OF_A_FUND = (
    *("method", "investment_return", "expenses", "employer_pays", "layer_years", "layer"),
    *("smoothing_years", "past_gains", "corridor"),
)


def idle_keys(basis: Basis) -> Iterator[Doubt]:
    """Keys that do nothing without another."""
    spec, funding = basis.spec, basis.spec.funding
    layers, has_fund = ("layer_years", "layer"), funding.assets is not None
    needs = [
        ("projection", ("hires", "workforce_growth"), spec.projection.entrants, "`entrants`"),
        ("funding", _OF_A_FUND, has_fund, "`assets`"),
        ("funding", layers, funding.amortisation_years, "`amortisation_years`"),
        ("funding", layers, funding.amortisation_period == "layered", "layered amortisation"),
        ("funding", ("past_gains", "corridor"), (funding.smoothing_years or 1) > 1, "smoothing"),
    ]
    lacking: dict[str, str] = {}
    for section, keys, is_met, what in needs:
        for key in keys:
            if not is_met and getattr(getattr(spec, section), key) not in (None, 0, ()):
                lacking.setdefault(f"{section}.{key}", what)
    for place, what in lacking.items():
        message = f"{basis.name}, at {place}: without {what}, this key changes nothing."
        minor = place.startswith("funding") and not has_fund
        yield Doubt(f"idle_key.{place}", f"{message} Add that, or remove the key.", minor)


def judge_rates(place: str, rates: Floats, believable: float) -> Finding | None:
    """Judge some years' rates of the key at `place`, as any assumption's would be.

    Here a rate may also be 0 but for a shock, and a workforce may hardly change.
    """
    if rates.ndim > 1 and rates.shape[1] > 1:  # many paths have some rare years among them
        rates = np.minimum(rates, np.quantile(rates, 0.99))
    rates = rates.ravel()
    is_shock = np.median(rates) == 0 and rates.max() <= 1
    if is_shock or (place == WORKFORCE_GROWTH and np.abs(rates).max() < USUAL[place][1]):
        return None
    return unusual_rate(rates, np.ones(len(rates)), USUAL[place], believable)


def _rate_doubts(source: str, place: str, rates: Floats, interest: float) -> Iterator[Doubt]:
    believable = 0.0 if place == WORKFORCE_GROWTH else interest + NEAR_INTEREST
    if found := judge_rates(place, rates, believable):
        yield Doubt(f"unusual.{place}", f"{source}, at {place}: {found.text}.", found.minor)


def yearly_rates(forecast: Forecast) -> list[YearFormula]:
    """The rates of `[projection]` that depend on the year alone."""
    hiring = forecast.hiring
    formulas = [hiring.starting_pay, forecast.inflation]
    if not hiring.by_number and hiring.within not in hiring.formula.inputs:
        formulas.append(hiring.formula)
    return [formula for formula in formulas if formula is not None]


def unusual_rates(forecast: Forecast, own: EconomicPaths, interest: float) -> Iterator[Doubt]:
    """Rates that seem to have been typed in percent. `interest` is the discount rate of year 0."""
    source = own.basis.name
    for formula in yearly_rates(forecast):
        yield from _rate_doubts(
            source, formula.place, own.by_year(formula, forecast.years), interest
        )


def _typical(figures: pl.Series) -> float:
    """The median of those that are above 0, or else 0."""
    positive = figures.filter((figures > 0) & figures.is_finite()).to_numpy()
    return float(np.median(positive)) if len(positive) else 0.0


def _unusual_payment(key: str, formula: YearFormula, fund: pl.DataFrame) -> str | None:
    """Why a sum of money seems to be a rate, or to be made from a rate in percent."""
    paid, size = _typical(fund[key]), max(_typical(fund["payroll"]), _typical(fund["payments"]))
    is_fraction = 0 < paid < min(1, size / 100)
    is_percentage = key == "employer_pays" and 1 <= paid <= min(100, size / 10_000)
    is_ratio = key == "employer_pays" and is_fraction and paid > TINY and fund[key].lt(1).all()
    if is_ratio or (not formula.columns_read and (is_fraction or is_percentage)):
        rate = paid if is_fraction else paid / 100
        return (
            f"it is a sum of money, so {paid:g} is paid a year, beside a payroll or payments of "
            f'{amount(size)}. For a share of payroll, write {key} = "{rate:g} * payroll"'
        )
    for (of_key, column), least in _IN_PERCENT.items():
        shares = (fund[key] / fund[column]).filter(fund[column] > 0).to_numpy()
        if of_key != key or formula.columns_read != {column} or not len(shares):
            continue
        is_in_proportion = np.allclose(shares[:2], shares[0])  # and so no fixed sum is added
        if is_in_proportion and (share := shares.min()) >= least:
            return (
                f"it is {share:.0%} of the {column} or more in every year. Rates are fractions: "
                f"for {share:g} percent, write {share / 100:g} * {column}"
            )
    return None


def _unusual_years(forecast: Forecast, years: pl.DataFrame) -> Iterator[tuple[str, str]]:
    """The place and the reason, where the hires or the GDP do not fit the plan's size."""
    hiring, hires, actives = forecast.hiring, _typical(years["hires"]), years["in_service"][0]
    if hiring.by_number and not hiring.formula.columns_read and 0 < hires < min(1, actives / 200):
        why = (
            f"it is a number of people, so {hires:g} join a year, where {amount(actives)} are in "
            f'service. To replace a share of those who leave, write hires = "{hires:g} * leavers"; '
            "for a rate of growth, use `workforce_growth`"
        )
        yield "projection.hires", why
    if "gdp" in years and (gdp := years["gdp"][0]) < (payroll := years["payroll"][0]):
        why = (
            f"it starts at {gdp:g}, which is less than the payroll of {amount(payroll)}. Give the "
            "year's whole product, in the unit of the salaries"
        )
        yield "projection.gdp", why


def _dear_entrants(groups: pl.DataFrame) -> str | None:
    """Why a benefit that only entrants earn seems to have an accrual in percent."""
    totals = groups.group_by("joined", "time").agg(pl.sum("pvfb", "payroll")).sort("time")
    years_of_pay = dict(
        totals.filter(pl.col("payroll") > 0)
        .group_by("joined")
        .agg((pl.col("pvfb") / pl.col("payroll")).first())
        .rows()
    )
    worth = years_of_pay.get("entrants", 0)
    if worth <= max(DEAREST, 10 * years_of_pay.get("census", 0)):
        return None
    return (
        f"the first entrants' benefits are worth {worth:,.0f} years' pay. Check their salary, and "
        "that any accrual of theirs is a fraction: for 2 percent, write 0.02"
    )


def unusual_figures(
    source: str, forecast: Forecast, tables: Mapping[str, pl.DataFrame], interest: float
) -> Iterator[Doubt]:
    """Formulas whose results do not fit the plan's size, or that only its fund can work out."""
    reasons: dict[str, str | None] = dict(_unusual_years(forecast, tables["years"]))
    hiring, in_service = forecast.hiring, tables["years"]["in_service"]
    if not hiring.by_number and hiring.within in hiring.formula.inputs and in_service.min():
        growth = in_service.pct_change()[1:].clip(lower_bound=0).to_numpy()  # of all units together
        yield from _rate_doubts(source, WORKFORCE_GROWTH, growth, interest)
    reasons["projection.entrants"] = _dear_entrants(tables["groups"])
    if forecast.policy:
        formulas, fund = forecast.policy.formulas, tables["fund"]
        for key in ("employer_pays", "expenses"):
            reasons[f"funding.{key}"] = _unusual_payment(key, formulas[key], fund)
        if "investment_return" in formulas:
            returns = fund["investment_return"].to_numpy()
            yield from _rate_doubts(source, INVESTMENT_RETURN, returns, interest)
    for place, why in reasons.items():
        if why:
            yield Doubt(f"unusual.{place}", f"{source}, at {place}: {why}.")
