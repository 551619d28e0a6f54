"""A reform's effect on each year's budget, as sections of its report."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from purna.analyses.compare.tables import SIDES
from purna.phrases import tr
from purna.reporting.document import Block, Chart, Section, Table, Total
from purna.reporting.figures import Cell, Money, Share, Year, change

FLOWS = {
    "payments": tr("Benefit payments"),
    "payroll": tr("Payroll"),
    "member_contributions": tr("Members' contributions"),
    "employer_contributions": tr("Employer's contributions"),
    "employer_pays": tr("Paid into the fund by the employer"),
    "shortfall": tr("Paid by the sponsor once the fund is empty"),
}
CHOSEN_TIMES = (0, 1, 2, 3, 4, 5, 10, 20, 30, 40, 50, 75, 100, 150)
VISIBLE = 0.002  # of a chart's largest sum: it ends where all are below this


def _by_year(*tables: pl.DataFrame) -> pl.DataFrame:
    """The flows that are not all zero, each from the first table that has it; and the level
    of prices, if the bases agree on one."""
    years = pl.concat(table.select("time", "year") for table in tables).unique()
    for flow in FLOWS:
        columns = [f"{side}_{flow}" for side in SIDES]
        table = next((table for table in tables if columns[0] in table), None)
        if table is not None and any(table[column].abs().sum() for column in columns):
            years = years.join(table.group_by("year").agg(pl.col(columns).sum()), "year", "left")
    if "old_prices" in tables[0] and tables[0]["old_prices"].equals(tables[0]["new_prices"]):
        years = years.join(tables[0].select("year", prices="old_prices"), "year")
    return years.fill_null(0).sort("year")


def _chart(title: str, years: pl.DataFrame, lines: Mapping[str, str], label: str = "") -> Chart:
    """In today's prices where those are known, so that the later years do not hide the first."""
    if "prices" in years:
        years = years.with_columns(pl.col(list(lines)) / pl.col("prices"))
        label = tr("In today's prices")
    largest = pl.max_horizontal(pl.col(list(lines)).abs())
    shown = years.filter(
        pl.col("year") <= pl.col("year").filter(largest >= VISIBLE * largest.max()).max()
    )
    series = {name: shown[column].to_list() for column, name in lines.items()}
    return Chart(title, "lines", shown["year"].to_list(), series, label, tr("Year"), from_zero=True)


def _not_all_zero(years: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
    return years.filter(pl.any_horizontal(pl.col(columns) != 0)).select("time", "year", *columns)


def _chosen(years: pl.DataFrame) -> pl.DataFrame:
    """The same times in every table, unless it has only a few."""
    return years.filter(pl.col("time").is_in(CHOSEN_TIMES) | (pl.len() <= len(CHOSEN_TIMES)))


def _before_and_after(name: Cell, old: float, new: float, by: float) -> list[Cell]:
    return [name, Money(old), Money(new), Money(by, True), change(by, old)]


def _each_year(years: pl.DataFrame, flow: str, every: bool) -> Table:
    own = _not_all_zero(years, [f"{side}_{flow}" for side in SIDES])
    shown = (own if every else _chosen(own)).drop("time")
    rows = [_before_and_after(Year(year), *sums) for year, *sums in shown.rows()]
    headers = [tr("Year"), tr("Before"), tr("After"), tr("Change"), tr("As a share")]
    if not every:
        return Table(tr("{flow}, in chosen years", flow=FLOWS[flow]), headers, rows)
    rows.append(Total(_before_and_after(tr("Total"), *shown.drop("year").sum().row(0))))
    return Table(FLOWS[flow], headers, rows, page_rows=0)


def _changes(years: pl.DataFrame, flows: list[str]) -> Table:
    changes = _chosen(_not_all_zero(years, [f"change_{flow}" for flow in flows]))
    rows: list[list[Cell]] = [
        [Year(year), *(Money(z, True) for z in sums)] for _, year, *sums in changes.rows()
    ]
    headers = [tr("Year"), *(FLOWS[flow] for flow in flows)]
    return Table(tr("The change, in chosen years"), headers, rows)


def _section(title: str, text: str, years: pl.DataFrame) -> Section:
    flows = [flow for flow in FLOWS if f"old_{flow}" in years]
    changed = [flow for flow in flows if years[f"change_{flow}"].abs().sum()]
    section = Section(title, [text])
    if "prices" in years:
        section.blocks.append(
            tr("The charts are in today's prices, and the tables in each year's money.")
        )
    if same := [FLOWS[flow] for flow in flows if flow not in changed]:
        section.blocks.append(tr("The reform does not change these: {flows}.", flows=same))
    if changed:
        lines = {f"change_{flow}": FLOWS[flow] for flow in changed}
        section.blocks += [_chart(tr("The change in each year"), years, lines, tr("Change"))]
        section.blocks.append(_changes(years, changed))
    for flow in flows:
        if flow in changed or flow == "payments":
            lines = {f"old_{flow}": tr("Before"), f"new_{flow}": tr("After")}
            section.blocks += [_chart(FLOWS[flow], years, lines), _each_year(years, flow, False)]
    section.blocks += [_each_year(years, flow, True) for flow in flows]
    return section


def _fund(fund: pl.DataFrame, runs_out: Mapping[str, int | None]) -> Section:
    lasts = {
        "old": tr("Before the reform, the fund does not run out in the years projected."),
        "new": tr("After the reform, the fund does not run out in the years projected."),
    }
    ends = {
        "old": tr("Before the reform, the fund runs out in {year}."),
        "new": tr("After the reform, the fund runs out in {year}."),
    }
    blocks: list[Block] = [
        lasts[side] if year is None else tr(ends[side], year=Year(year))
        for side, year in runs_out.items()
    ]
    names = {"old": tr("Before"), "new": tr("After")}
    series = {names[side]: fund[f"{side}_funded_ratio"].to_list() for side in runs_out}
    years, title = fund["year"].to_list(), tr("Funded ratio")
    blocks.append(Chart(title, "lines", years, series, "", tr("Year"), Share, from_zero=True))
    return Section(tr("The fund"), blocks)


def _budget(tables: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    return _by_year(*(tables[name] for name in ("years", "fund") if name in tables))


def _of_todays_members(tables: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    return _by_year(tables["cash_flows"], tables["workforce"])


def main_chart(tables: Mapping[str, pl.DataFrame]) -> Chart:
    """Payments and payroll on both bases, since a reform can lower one and raise the other."""
    years = _budget(tables) if "years" in tables else _of_todays_members(tables)
    names = {
        "old_payments": tr("Benefit payments, before"),
        "new_payments": tr("Benefit payments, after"),
        "old_payroll": tr("Payroll, before"),
        "new_payroll": tr("Payroll, after"),
    }
    years = years.with_columns(**{name: 0.0 for name in names if name not in years})
    return _chart(tr("Payments and payroll, before and after the reform"), years, names)


def budget_sections(
    manifest: Mapping[str, Any], tables: Mapping[str, pl.DataFrame]
) -> Iterator[Section]:
    """From a comparison's tables, of which the yearly ones are there only if asked for."""
    if "years" in tables:
        text = tr("Expected amounts, not discounted, with any new entrants that the bases assume.")
        section = _section(tr("Yearly budget"), text, _budget(tables))
        # It goes above the text, so that each later chart has its own table beside it.
        section.blocks.insert(0, main_chart(tables))
        yield section
    if "fund" in tables:
        yield _fund(tables["fund"], manifest["fund_runs_out"])
    if "cash_flows" in tables:
        text = tr(
            "Expected amounts for today's members, not discounted. Nobody is assumed to join."
        )
        yield _section(tr("Cash flows"), text, _of_todays_members(tables))
