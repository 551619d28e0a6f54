"""A projection as a board reads it: ratios, today's prices, and whether the fund lasts."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from purna_kernels.layout import Floats

DECADE = 10


def _ratio(part: str, whole: str) -> pl.Expr:
    return pl.when(pl.col(whole) != 0).then(pl.col(part) / pl.col(whole))


def with_ratios(figures: pl.DataFrame) -> pl.DataFrame:
    """Add each ratio whose terms a table has. One with a divisor of 0 is empty."""
    terms = {
        "actives_per_beneficiary": ("in_service", "beneficiaries"),
        "payments_to_payroll": ("payments", "payroll"),
        "payments_to_gdp": ("payments", "gdp"),
        "payments_in_todays_prices": ("payments", "prices"),
        "employer_rate": ("employer_pays", "payroll"),
    }
    known = {name: pair for name, pair in terms.items() if set(pair) <= set(figures.columns)}
    return figures.with_columns(**{name: _ratio(*pair) for name, pair in known.items()})


def outlook_table(
    tables: Mapping[str, pl.DataFrame], beneficiaries: Floats, prices: Floats | None
) -> pl.DataFrame:
    """The main figures of `years` and any `fund`, with their ratios."""
    figures = tables["years"].select(
        "time",
        "year",
        "in_service",
        pl.Series("beneficiaries", beneficiaries),
        pl.col("payroll", "payments", "^gdp$"),
        *([] if prices is None else [pl.Series("prices", prices)]),
    )
    if "fund" in tables:
        figures = figures.hstack(tables["fund"]["assets", "funded_ratio", "employer_pays"])
    return with_ratios(figures)


def running_out(tables: Mapping[str, pl.DataFrame]) -> dict[str, Any]:
    """The first year with a shortfall, and the share of the paths that have one by each decade."""
    if "fund" not in tables:
        return {}
    first = pl.col("year").filter(pl.col("shortfall") > 0).min()
    facts = {"fund_runs_out": tables["fund"].select(first).item()}
    if "paths" in tables:
        ends, years = tables["paths"].group_by("path").agg(first)["year"], tables["fund"]["year"]
        facts["chance_of_running_out"] = {
            str(year): (ends <= year).sum() / len(ends)
            for year in dict.fromkeys([*years[DECADE::DECADE], years[-1]])
        }
    return facts
