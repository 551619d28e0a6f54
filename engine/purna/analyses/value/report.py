"""The report of a valuation. The command prints those parts that need only the manifest."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from purna.phrases import tr
from purna.reporting.document import Block, Chart, Headlines, Report, Section, Table, Total
from purna.reporting.figures import Cell, Money, Number, Share, Year, head_count
from purna.reporting.groups import cohort_name, group_name, stacked
from purna.results.stored import Stored
from purna.wording import (
    METHODS,
    figure_name,
    main_figure,
    methods_in,
    name_in_words,
    share,
    status_name,
)

AGE_BAND = 5
VISIBLE = 0.002  # of the largest year's payments: the chart ends where they fall below this


def _people(result: Stored) -> pl.DataFrame:
    """The head count and the years of service, by age, sex and status."""
    keys, count = ("age", "sex", "status"), pl.col("count")
    sums = count.sum(), (pl.col("service") * count).sum()
    frames = result.frames("members", [*keys, "count", "service"])
    return pl.concat(frame.group_by(keys).agg(sums) for frame in frames)


def _pyramid(people: pl.DataFrame) -> Chart:
    people = people.with_columns(pl.col("age") // AGE_BAND, men=pl.col("sex").eq_missing("M"))
    ages = people["age"].sort()
    bands = range(ages[0], ages[-1] + 1)
    sums = people.group_by("status", "men", "age").agg(pl.col("count").sum())
    heads = {row[:3]: row[3] for row in sums.rows()}
    series = {
        status_name(status): [
            side * heads.get((status, men, band), 0.0)
            for side, men in ((-1, True), (1, False))
            for band in bands
        ]
        for status in sorted(set(people["status"]), key=lambda s: (s != "active", s))
    }
    label = (
        tr("Men on the left; women and those of unknown sex on the right")
        if people["sex"].has_nulls()
        else tr("Men on the left; women on the right")
    )
    places = [f"{band * AGE_BAND}–{(band + 1) * AGE_BAND - 1}" for band in bands]
    return Chart(tr("Members by age and sex"), "pyramid", places, series, label, tr("Age"), Number)


def _members(result: Stored) -> Section:
    people, paid = _people(result), result.manifest.get("pensions_by_status", {})

    def row(status: str | None, sums: Mapping[str, float]) -> list[Cell]:
        count, active = sums["count"], status == "active"
        own = people if status is None else people.filter(status=status)
        cells: list[Cell] = [
            tr("All members") if status is None else status_name(status),
            head_count(count),
            Number(share(float((own["age"] * own["count"]).sum()), count), 1),
            Number(share(float(own["service"].sum()), count) if active else None, 1),
            Money(share(sums["pay"], count) if active else None),
        ]
        if paid:
            cells.append(Money(paid[status]["average"] if status in paid else None))
        return cells

    rows = [row(status, sums) for status, sums in result.manifest["totals_by_status"].items()]
    rows.append(Total(row(None, result.manifest["totals"])))
    averages = [tr("Average age"), tr("Average service"), tr("Average yearly pay")]
    if paid:
        averages.append(tr("Average yearly pension"))
    table = Table(tr("By status"), [tr("Status"), tr("Head count"), *averages], rows)
    section = Section(tr("Members"), [table])
    if people.height:
        section.blocks.append(_pyramid(people))
    if result.manifest["basis"]["valuation"]["age_basis"] == "last":
        section.blocks.append(tr("Ages are those of the last birthday."))
    return section


def pensions(manifest: Mapping[str, Any]) -> Iterator[Table]:
    """Inactive members' yearly pensions on their own lives, if the result has any."""
    paid = manifest.get("pensions_by_status", {})
    counts = {status: manifest["totals_by_status"][status]["count"] for status in paid}

    def row(name: str, count: float, total: float, average: float) -> list[Cell]:
        # The average is no Money, so that it is not shown in the millions of the total.
        return [name, head_count(count), Money(total), Number(average, 0 if average >= 100 else 2)]

    rows = [row(status_name(s), counts[s], of["total"], of["average"]) for s, of in paid.items()]
    if len(rows) > 1:
        count, total = sum(counts.values()), sum(of["total"] for of in paid.values())
        rows.append(Total(row(tr("Total"), count, total, total / count)))
    if rows:
        headers = [tr("Status"), tr("Head count"), tr("Total"), tr("Average, in whole units")]
        yield Table(tr("Yearly pensions, in payment or deferred"), headers, rows)


def by_status(manifest: Mapping[str, Any]) -> Table:
    money = list(dict.fromkeys(("pay", "pvfb", main_figure(manifest["totals"]))))

    def row(name: str, sums: Mapping[str, float]) -> list[Cell]:
        return [name, head_count(sums["count"]), *(Money(sums[column]) for column in money)]

    rows = [row(status_name(status), of) for status, of in manifest["totals_by_status"].items()]
    if len(rows) != 1:
        rows.append(Total(row(tr("All members"), manifest["totals"])))
    headers = [figure_name(column, with_method=False) for column in ("count", *money)]
    return Table(tr("By status"), [tr("Status"), *headers], rows)


def _by_benefit(benefits: pl.DataFrame, figure: str, total: float) -> Iterator[Table]:
    """The figure by benefit; and if there are tranches, by tranche and by both."""
    label = figure_name(figure, with_method=False)

    def rolled_up(title: str, headers: dict[str, str], page_rows: int | None = None) -> Table:
        sums = benefits.group_by(list(headers), maintain_order=True).agg(pl.col(figure).sum())
        rows: list[list[Cell]] = []
        for *names, value in sums.rows():
            words = [tr("No tranche") if name is None else name_in_words(name) for name in names]
            rows.append([*words, Money(value), Share(share(value, total))])
        gaps = [None] * (len(headers) - 1)
        rows.append(Total([tr("All benefits"), *gaps, Money(total), Share(share(total, total))]))
        return Table(title, [*headers.values(), label, tr("Share")], rows, page_rows=page_rows)

    benefit, tranche = {"benefit": tr("Benefit")}, {"tranche": tr("Tranche")}
    yield rolled_up(tr("By benefit"), benefit)
    if "tranche" in benefits and benefits["tranche"].count():
        yield rolled_up(tr("By tranche"), tranche)
        yield rolled_up(tr("By benefit and tranche"), benefit | tranche, page_rows=0)


def _liability(result: Stored, figure: str) -> Section:
    label, total = figure_name(figure, with_method=False), result.manifest["totals"][figure]
    cohort = cohort_name(result.manifest["basis"]["valuation"]["cohort"])
    by_cohort = tr("By {group}", group=cohort.in_a_sentence)
    summary = result.read("summary")
    section = Section(label, list(_by_benefit(result.read("benefits"), figure, total)))
    if summary.height:
        chart = stacked(
            by_cohort, summary["cohort_label", "status", figure], status_name, label, cohort.heading
        )
        section.blocks.append(chart)
    section.blocks += [by_status(result.manifest), *pensions(result.manifest)]
    cohorts = summary.group_by("cohort_label", maintain_order=True)
    rows: list[list[Cell]] = [
        [group_name(name), head_count(count), Money(z)]
        for name, count, z in cohorts.agg(pl.col("count", figure).sum()).rows()
    ]
    rows.append(Total([tr("Total"), head_count(result.manifest["totals"]["count"]), Money(total)]))
    headers = [cohort.heading, tr("Head count"), label]
    section.blocks.append(Table(by_cohort, headers, rows, page_rows=0))
    return section


def by_method(totals: Mapping[str, float]) -> Table:
    """Each cost method's liability and yearly costs."""
    methods = methods_in(totals)
    costs = {
        "normal_cost": tr("Normal cost"),
        "net_normal_cost": tr("Net of members' contributions"),
        "supplemental_cost": tr("Supplemental cost"),
    }
    headers = [tr("Method"), tr("Liability")]
    rows: list[list[Cell]] = [[METHODS[m], Money(totals[f"liability_{m}"])] for m in methods]
    for cost, name in costs.items():
        if all(f"{cost}_{method}" in totals for method in methods):
            headers += [name, tr("As a rate of pay")]
            for row, method in zip(rows, methods, strict=True):
                value = totals[f"{cost}_{method}"]
                row += [Money(value), Share(share(value, totals["pv_year_pay"]), 2)]
    return Table(tr("By method"), headers, rows)


def contributions(totals: Mapping[str, float]) -> Iterator[Table]:
    """What the basis's own rates of contribution are worth, if it has any."""
    payers = {"member": tr("Members"), "employer": tr("Employer")}
    rows: list[list[Cell]] = [
        [
            name,
            Money(year := totals[f"pv_year_{payer}_contributions"]),
            Share(share(year, totals["pv_year_pay"]), 2),
            Money(totals[f"pv_{payer}_contributions"]),
        ]
        for payer, name in payers.items()
        if f"pv_{payer}_contributions" in totals
    ]
    if rows:
        headers = [tr("Paid by"), tr("Coming year"), tr("As a rate of pay"), tr("All future years")]
        yield Table(tr("Value of contributions"), headers, rows)


def _methods(totals: Mapping[str, float]) -> Section:
    text = tr(
        "A cost method shares the value of the benefits between service so far (the liability) "
        "and each year to come (the normal cost, which includes any contributions of the members)."
    )
    return Section(tr("Cost methods"), [text, by_method(totals), *contributions(totals)])


def funding_position(manifest: Mapping[str, Any]) -> Iterator[Block]:
    """The assets against each method's liability, and the aggregate method's rate."""
    funding, totals = manifest["funding"], manifest["totals"]
    positions = list(funding["methods"].values())
    assets = funding["actuarial_assets"]
    less = tr("Less assets") if assets == funding["assets"] else tr("Less assets, as smoothed")
    rows: list[list[Cell]] = [
        [tr("Liability"), *(Money(totals[f"liability_{m}"]) for m in funding["methods"])],
        [less, *(Money(-assets) for _ in positions)],
        Total(
            [
                tr("Unfunded liability, or surplus if negative"),
                *(Money(of["unfunded_liability"]) for of in positions),
            ]
        ),
        [tr("Funded ratio"), *(Share(of["funded_ratio"]) for of in positions)],
    ]
    years = manifest["basis"]["funding"].get("amortisation_years")
    if years and any(of["unfunded_liability"] > 0 for of in positions):
        rows += [
            [
                tr("First yearly payment to clear it in {years} years", years=years),
                *(Money(of["amortisation_payment"]) for of in positions),
            ],
            [tr("As a rate of pay"), *(Share(of["amortisation_rate"], 2) for of in positions)],
        ]
    headers = ["", *(METHODS[method] for method in funding["methods"])]
    if positions:
        yield Table(tr("Assets against the liability"), headers, rows)
    if (rate := funding["aggregate_rate"]) is not None:
        yield tr("The aggregate method's contribution rate is {rate} of pay.", rate=Share(rate, 2))


def duration(manifest: Mapping[str, Any]) -> Iterator[str]:
    """Sentences on the duration and the single equivalent rate, where the result has them."""
    if manifest.get("duration") is not None:
        yield tr(
            "The Macaulay duration is {years:.1f} years: the average time until the benefits "
            "already earned are paid, weighted by their present value.",
            years=manifest["duration"],
        )
    if (rate := manifest.get("single_equivalent_rate")) is not None:
        yield tr(
            "The single equivalent rate is {rate}: at that level rate, the benefits already "
            "earned have the same value as on the yield curve.",
            rate=Share(rate, 3),
        )


def _cash_flows(result: Stored) -> Section:
    flows, columns = result.read("cash_flows"), ("payments", "accrued_payments", "present_value")
    years = flows.group_by("year").agg(pl.col(columns).sum()).sort("year")
    section = Section(
        tr("Cash flows"),
        [tr("Expected payments to today's members, not discounted. Nobody is assumed to join.")],
    )
    section.blocks += duration(result.manifest)
    if years.height:
        paid = pl.col("payments").abs()
        last = years.filter(paid >= VISIBLE * paid.max())["year"][-1]
        shown = flows.filter(pl.col("year") <= last)["year", "status", "payments"]
        title = tr("Payments by status today")
        section.blocks.append(stacked(title, shown, status_name, tr("Payments"), tr("Year")))
    rows: list[list[Cell]] = [[Year(year), *map(Money, sums)] for year, *sums in years.rows()]
    rows.append(Total([tr("Total"), *(Money(float(years[column].sum())) for column in columns)]))
    headers = [tr("Year"), tr("Payments"), tr("Of which already earned"), tr("Present value")]
    section.blocks.append(Table(tr("By year"), headers, rows, page_rows=10))
    return section


def _headlines(manifest: Mapping[str, Any]) -> Headlines:
    totals = manifest["totals"]
    headlines: Headlines = [
        (tr("Value of all benefits"), Money(totals["pvfb"])),
        (tr("Members"), round(totals["count"])),
        (tr("Payroll"), Money(totals["pay"])),
    ]
    if methods := methods_in(totals):
        method = methods[0]
        headlines.insert(0, (figure_name(main_figure(totals)), Money(totals[main_figure(totals)])))
        cost = Share(share(totals[f"normal_cost_{method}"], totals["pv_year_pay"]))
        headlines.append((tr("Normal cost, as a rate of pay"), cost))
        if (net := totals.get(f"net_normal_cost_{method}")) is not None:
            label = tr("Net of members' contributions")
            headlines.append((label, Share(share(net, totals["pv_year_pay"]))))
        if "funding" in manifest:
            ratio = manifest["funding"]["methods"][method]["funded_ratio"]
            headlines.append((tr("Funded ratio"), Share(ratio)))
    if manifest.get("duration") is not None:
        headlines.append((tr("Macaulay duration, in years"), Number(manifest["duration"], 1)))
    return headlines


def valuation_report(result: Stored) -> Report:
    manifest, totals = result.manifest, result.manifest["totals"]
    sections = [_members(result), _liability(result, main_figure(totals))]
    if methods_in(totals):
        sections.append(_methods(totals))
    if "funding" in manifest:
        sections.append(Section(tr("Funding"), list(funding_position(manifest))))
    if "cash_flows" in result.tables:
        sections.append(_cash_flows(result))
    return Report.of(
        manifest, tr("Valuation at {date}", date=result.date), _headlines(manifest), *sections
    )
