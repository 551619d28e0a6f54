"""The report of a projection. The command prints some of the same tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from purna.analyses.project.policy_in_words import policy_section
from purna.phrases import tr, tr_count
from purna.projection.outlook import DECADE, with_ratios
from purna.reporting.document import Block, Chart, Headlines, Report, Section, Table
from purna.reporting.figures import Cell, Money, Number, Share, Year, head_count
from purna.reporting.groups import group_name, stacked
from purna.results.stored import Stored
from purna.wording import METHODS, name_in_words

CellType = type[Money] | type[Share] | type[Number]
FIGURES: dict[str, tuple[str, CellType]] = {
    "in_service": (tr("Actives"), Number),
    "beneficiaries": (tr("Beneficiaries"), Number),
    "actives_per_beneficiary": (tr("Actives per beneficiary"), Number),
    "payroll": (tr("Payroll"), Money),
    "payments": (tr("Payments"), Money),
    "payments_to_payroll": (tr("Payments as a share of payroll"), Share),
    "payments_to_gdp": (tr("Payments as a share of GDP"), Share),
    "payments_in_todays_prices": (tr("Payments in today's prices"), Money),
    "assets": (tr("Assets"), Money),
    "liability": (tr("Liability"), Money),
    "unfunded_liability": (tr("Unfunded liability"), Money),
    "funded_ratio": (tr("Funded ratio"), Share),
    "employer_rate": (tr("Employer's rate"), Share),
    "full_rate": (tr("Employer's rate with any shortfall"), Share),
    "member_contributions": (tr("Members' contributions"), Money),
    "employer_pays": (tr("Employer's payment"), Money),
    "shortfall": (tr("Shortfall"), Money),
    "investment_income": (tr("Investment income"), Money),
    "expenses": (tr("Expenses"), Money),
}
_PEOPLE = ("in_service", "beneficiaries", "actives_per_beneficiary")
_PAYMENTS = ("payments", "payments_to_payroll", "payments_to_gdp", "payments_in_todays_prices")
_FUND = ("assets", "funded_ratio", "employer_rate")
_FLOWS = ("member_contributions", "employer_pays", "shortfall", "investment_income")
PERCENTILES = (5, 25, 50, 75, 95)
MOST_SERIES = 6  # in a stacked chart
_FULL_RATE = pl.when(pl.col("payroll") > 0).then(
    (pl.col("employer_pays") + pl.col("shortfall")) / pl.col("payroll")
)


def _cell(name: str, value: float | None) -> Cell:
    if name == "actives_per_beneficiary" or value is None:
        return Number(value, 2)
    if name == "payments_to_gdp":
        return Share(value, 2)
    unit = FIGURES[name][1]
    return head_count(value) if unit is Number else unit(value)


def _table(title: str, frame: pl.DataFrame, *columns: str, page_rows: int | None = None) -> Table:
    """Those of some columns that the frame has, by year."""
    names = [name for name in columns if name in frame.columns]
    rows = [
        [Year(year), *map(_cell, names, figures)] for year, *figures in frame["year", *names].rows()
    ]
    return Table(title, [tr("Year"), *(FIGURES[n][0] for n in names)], rows, page_rows=page_rows)


def _milestones(frame: pl.DataFrame) -> pl.DataFrame:
    """The first years, each decade, and the last."""
    time = pl.col("time")
    return frame.filter(time.is_in([1, 5]) | (time % DECADE == 0) | (time == time.max()))


def main_tables(outlook: pl.DataFrame) -> list[Table]:
    """The people, the payments and any fund."""
    shown = _milestones(outlook)
    tables = [
        _table(tr("Head counts"), shown, *_PEOPLE),
        _table(tr("Payroll and payments"), shown, "payroll", *_PAYMENTS),
    ]
    if "assets" in outlook.columns:
        tables.append(_table(tr("The fund"), shown, *_FUND))
    return tables


def whether_it_lasts(manifest: Mapping[str, Any]) -> str:
    if manifest["fund_runs_out"] is None:
        return tr("The fund does not run out in the years projected.")
    return tr(
        "The fund runs out in {year}. Whenever it is empty, the sponsor pays the shortfall.",
        year=Year(manifest["fund_runs_out"]),
    )


def chances(manifest: Mapping[str, Any]) -> Table:
    by_year = manifest["chance_of_running_out"]
    rows: list[list[Cell]] = [[Year(int(year)), Share(chance)] for year, chance in by_year.items()]
    headers = [tr("By the end of"), tr("Share of the paths")]
    return Table(tr("The chance that the fund has run out"), headers, rows)


def _chart(title: str, frame: pl.DataFrame, *columns: str) -> list[Chart]:
    """A chart of columns that have one unit, or none if the frame lacks them."""
    names = [name for name in columns if name in frame.columns and frame[name].count()]
    if not names:
        return []
    series = {FIGURES[name][0]: frame[name].to_list() for name in names}
    years, unit = frame["year"].to_list(), FIGURES[names[0]][1]
    return [Chart(title, "lines", years, series, "", tr("Year"), unit, True)]


def _each_alone(frame: pl.DataFrame, *columns: str) -> list[Chart]:
    return [chart for name in columns for chart in _chart(FIGURES[name][0], frame, name)]


def _percentiles(paths: pl.DataFrame, name: str) -> pl.DataFrame:
    quantiles = {f"{p}%": pl.col(name).quantile(p / 100, "linear") for p in PERCENTILES}
    return paths.group_by("time", "year").agg(**quantiles).sort("time")


def _across_paths(name: str) -> str:
    return tr("{figure}, across the paths", figure=FIGURES[name][0])


def _fan(paths: pl.DataFrame, name: str) -> Chart:
    """The luckiest funds grow without bound, and would flatten all the rest."""
    _, years, *bands = _percentiles(paths, name)
    series = {tr("Median") if b.name == "50%" else b.name: b.to_list() for b in bands}
    upper, highest = (float(band.fill_null(0).to_numpy().max()) for band in bands[-2:])
    title, ceiling = _across_paths(name), None
    if 0 < 3 * upper < highest:
        title, ceiling = tr("{title} (cut off at the top)", title=title), 2 * upper
    unit = FIGURES[name][1]
    return Chart(title, "fan", years.to_list(), series, "", tr("Year"), unit, True, ceiling)


def _varies(paths: pl.DataFrame, name: str) -> bool:
    figure = pl.col(name)
    differs = figure.max() - figure.min() > 1e-9 * figure.abs().max()
    return name in paths and paths.group_by("time").agg(differs)[name].any()


def _main_figure(frame: pl.DataFrame) -> str:
    """Of those known in every year, the first; or the first that differs between any paths."""
    wanted = ("funded_ratio", "assets", "payments_to_gdp", "payments_to_payroll", "payments")
    known = [name for name in wanted if name in frame and not frame[name].has_nulls()]
    return next((name for name in known if _varies(frame, name)), known[0])


def spread(paths: pl.DataFrame) -> Table:
    """The percentiles of the figure that says most about the paths."""
    paths = with_ratios(paths)
    name = _main_figure(paths)
    shown = _percentiles(_milestones(paths), name).drop("time")
    rows = [[Year(year), *(_cell(name, z) for z in bands)] for year, *bands in shown.rows()]
    return Table(_across_paths(name), [tr("Year"), *shown.columns[1:]], rows)


def main_chart(outlook: pl.DataFrame, paths: pl.DataFrame | None) -> Chart:
    """The one picture that says most about a projection."""
    if paths is None:
        return _each_alone(outlook, _main_figure(outlook))[0]
    return _fan(paths := with_ratios(paths), _main_figure(paths))


def _people(manifest: Mapping[str, Any], outlook: pl.DataFrame, table: Table) -> Section:
    note = tr("Beneficiaries are the people who draw a pension, each counted once.")
    if manifest["beneficiaries_are"] == "pensions":
        note = tr(
            "Beneficiaries are the pensions in payment, so a person with two pensions counts twice."
        )
    return Section(
        tr("Members"),
        [
            *_chart(tr("Actives and beneficiaries"), outlook, *_PEOPLE[:2]),
            *_each_alone(outlook, "actives_per_beneficiary"),
            table,
            note,
        ],
    )


def _largest_first(series: Mapping[str, Sequence[float | None]]) -> dict[str, list[float]]:
    """The smallest share one series, so that each has a colour of its own."""
    arrays = {name: np.array(values, float) for name, values in series.items() if any(values)}
    names = sorted(arrays, key=lambda name: -np.abs(arrays[name]).sum())
    if len(names) <= MOST_SERIES:
        return {name: arrays[name].tolist() for name in names}
    others = np.sum([arrays[name] for name in names[MOST_SERIES - 1 :]], axis=0)
    largest = {name: arrays[name].tolist() for name in names[: MOST_SERIES - 1]}
    return largest | {tr("All others"): others.tolist()}


def _payments(result: Stored, outlook: pl.DataFrame, table: Table) -> Section:
    """Sums of money are stacked in today's prices where those are known."""
    is_real = "prices" in outlook.columns
    label = tr("In today's prices") if is_real else tr("Payments")

    def split(title: str, name: str, by: str, words: Any) -> Chart:
        frame = result.read(name).join(outlook.select("time", "^prices$"), on="time")
        paid = pl.col("payments") / (pl.col("prices") if is_real else 1.0)
        chart = stacked(title, frame.select("year", by, paid), words, label, tr("Year"))
        return replace(chart, series=_largest_first(chart.series))

    joined = {"census": tr("Today's members"), "entrants": tr("Those who join later")}
    blocks: list[Block] = [
        table,
        *_each_alone(outlook, "payments_to_payroll", "payments_to_gdp"),
        split(tr("Payments to today's members and to entrants"), "groups", "joined", joined.get),
        split(tr("Payments by benefit"), "benefits", "benefit", name_in_words),
    ]
    if by := result.manifest["by"]:
        blocks.append(split(tr("By {group}", group=by), "groups", "group", group_name))
    return Section(tr("Payments"), blocks)


def _fund(result: Stored, outlook: pl.DataFrame, table: Table) -> Section:
    fund, method = result.read("fund"), METHODS[result.manifest["funding_method"]]
    rates = outlook.with_columns(fund["shortfall"]).with_columns(full_rate=_FULL_RATE)
    paid = ["employer_rate"]
    if result.manifest["fund_runs_out"] is not None:
        paid.append("full_rate")
    every = ("assets", "liability", "funded_ratio", *_FLOWS, "payments", "expenses")
    return Section(
        tr("The fund"),
        [
            whether_it_lasts(result.manifest),
            tr(
                "The funded ratio is the actuarial value of the assets over the liability "
                "({method}). The employer's rate is a share of payroll, before any shortfall.",
                method=method,
            ),
            table,
            *_each_alone(outlook, "funded_ratio"),
            *_chart(FIGURES["employer_rate"][0], rates, *paid),
            *_chart(tr("Assets and liability"), fund, "assets", "liability"),
            _table(tr("The fund in each year"), fund, *every, page_rows=0),
        ],
    )


def _paths(result: Stored) -> Section:
    facts, paths = result.manifest["paths"], with_ratios(result.read("paths"))
    blocks: list[Block] = [
        tr_count(
            "The projection was repeated along {count:,} path of {parameters}.",
            "The projection was repeated along {count:,} paths of {parameters}.",
            facts["count"],
            parameters=facts["parameters"],
        ),
        tr("The spread is that of the paths given, and is no forecast."),
        spread(paths),
    ]
    if "chance_of_running_out" in result.manifest:
        blocks.append(chances(result.manifest))
        paths = paths.with_columns(full_rate=_FULL_RATE)
    names = ["funded_ratio", "assets", "employer_rate", "in_service", *_PAYMENTS]
    if "shortfall" in paths and paths["shortfall"].sum():
        names.insert(3, "full_rate")
    blocks += [_fan(paths, name) for name in names if _varies(paths, name)]
    return Section(tr("Other futures"), blocks)


def _headlines(manifest: Mapping[str, Any], outlook: pl.DataFrame) -> Headlines:
    names = ("payments", "payments_to_gdp" if "gdp" in outlook.columns else "payments_to_payroll")
    ends = outlook.row(0, named=True), outlook.row(-1, named=True)
    headlines: Headlines = [
        (tr("{figure} in {year}", figure=FIGURES[n][0], year=Year(end["year"])), _cell(n, end[n]))
        for n in (*names, "funded_ratio")
        for end in ends
        if end.get(n) is not None
    ]
    if manifest.get("fund_runs_out") is not None:
        headlines.append((tr("The fund runs out in"), Year(manifest["fund_runs_out"])))
    if by_year := manifest.get("chance_of_running_out"):
        year, chance = list(by_year.items())[-1]
        title = tr("Chance of running out by {year}", year=Year(int(year)))
        headlines.append((title, Share(chance)))
    return headlines


def projection_report(result: Stored) -> Report:
    manifest, outlook = result.manifest, result.read("outlook")
    people, payments, *fund = main_tables(outlook)
    sections = [_people(manifest, outlook, people), _payments(result, outlook, payments)]
    sections += [_fund(result, outlook, table) for table in fund]
    if "paths" in result.tables:
        sections.append(_paths(result))
    sections.append(policy_section(result.basis()))
    every = _table(tr("Each year"), outlook, *_PEOPLE, "payroll", *_PAYMENTS, *_FUND, page_rows=0)
    sections[1].blocks.append(every)
    subtitle = tr(
        "Projection from {date} to {year}", date=result.date, year=Year(outlook["year"][-1])
    )
    return Report.of(manifest, subtitle, _headlines(manifest, outlook), *sections)
