"""What is valid in the keys of `[projection]` and `[funding]`, but probably not what was meant."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from purna.analyses.project.economic_paths import EconomicPaths
from purna.analyses.project.forecast import Forecast
from purna.compiler.load import Basis
from purna.doubts import Doubt
from purna.screening.assumptions import Usual, _out_of_range
from purna.valuation.year_formulas import YearFormula
from purna.wording import amount
from purna_kernels.layout import Floats

WORKFORCE_GROWTH, INVESTMENT_RETURN = "projection.workforce_growth", "funding.investment_return"
USUAL = {
    usual.places: usual
    for usual in (
        Usual("projection.entrant_pay_growth", -0.05, 0.2),
        Usual("projection.inflation", -0.05, 0.2),
        Usual(WORKFORCE_GROWTH, -0.3, 0.3),
        Usual(INVESTMENT_RETURN, -0.3, 0.3),
        Usual("funding.payroll_growth", -0.05, 0.2),
    )
}
NEAR_INTEREST = 0.15  # a high rate that is so near the discount rate goes with high inflation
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


def why_unusual(place: str, rates: Floats) -> str | None:
    """Why some years' rates of the key at `place` are unusual, as any assumption's would be.

    Here a rate may also be 0 but for a shock, and a workforce may hardly change.
    """
    rates = np.minimum(rates, np.quantile(rates, 0.99)).ravel()  # as many paths have one rare year
    is_shock = np.median(rates) == 0 and rates.max() <= 1
    if is_shock or (place == WORKFORCE_GROWTH and np.abs(rates).max() < USUAL[place].high):
        return None
    return _out_of_range(USUAL[place], rates, from_table=False)


def _rate_doubts(source: str, place: str, rates: Floats, interest: float) -> Iterator[Doubt]:
    if why := why_unusual(place, rates):
        is_high = USUAL[place].high < np.median(rates) and rates.max() < 1
        minor = (
            is_high and place != WORKFORCE_GROWTH and np.median(rates) < interest + NEAR_INTEREST
        )
        yield Doubt(f"unusual.{place}", f"{source}, at {place}: {why}.", bool(minor))


def yearly_rates(forecast: Forecast) -> list[YearFormula]:
    """The rates of `[projection]` that depend on the year alone."""
    hiring = forecast.hiring
    formulas = [hiring.starting_pay, forecast.inflation]
    if not hiring.by_number and hiring.within not in hiring.formula.inputs:
        formulas.append(hiring.formula)
    return [formula for formula in formulas if formula is not None]


def unusual_rates(forecast: Forecast, own: EconomicPaths, interest: float) -> Iterator[Doubt]:
    """Rates that seem to have been typed in percent. `interest` is the discount rate of year 0."""
    source, funding = own.basis.name, own.basis.spec.funding
    for formula in yearly_rates(forecast):
        yield from _rate_doubts(
            source, formula.place, own.by_year(formula, forecast.years), interest
        )
    if forecast.policy and funding.amortisation == "level_percent":
        growth = np.array([funding.payroll_growth or 0.0])
        yield from _rate_doubts(source, "funding.payroll_growth", growth, interest)


def _typical(figures: pl.Series) -> float:
    """The median of those that are above 0, or else 0."""
    positive = figures.filter((figures > 0) & figures.is_finite()).to_numpy()
    return float(np.median(positive)) if len(positive) else 0.0


def _unusual_payment(key: str, formula: YearFormula, fund: pl.DataFrame) -> str | None:
    """Why a sum of money seems to be a rate, or to be made from a rate in percent."""
    paid, size = _typical(fund[key]), max(_typical(fund["payroll"]), _typical(fund["payments"]))
    is_fraction = 0 < paid < min(1, size / 1_000)
    is_percentage = key == "employer_pays" and 1 <= paid <= min(100, size / 10_000)
    if not formula.columns_read and (is_fraction or is_percentage):
        rate = paid if is_fraction else paid / 100
        return (
            f"it is a sum of money, so {paid:g} is paid a year, beside a payroll or payments of "
            f'{amount(size)}. For a share of payroll, write {key} = "{rate:g} * payroll"'
        )
    for (of_key, column), least in _IN_PERCENT.items():
        is_share = of_key == key and formula.columns_read == {column}
        shares = (fund[key] / fund[column]).filter(fund[column] > 0).to_numpy()
        if is_share and len(shares) and (share := shares.min()) >= least:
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


def unusual_figures(
    source: str, forecast: Forecast, tables: Mapping[str, pl.DataFrame], interest: float
) -> Iterator[Doubt]:
    """Formulas whose results do not fit the plan's size, or that only its fund can work out."""
    reasons: dict[str, str | None] = dict(_unusual_years(forecast, tables["years"]))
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
