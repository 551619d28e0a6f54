"""The reports of a sweep, a comparison and a reconciliation."""

from collections.abc import Mapping

import polars as pl

from purna.charts import results as charts
from purna.charts.sweeps import draw_sweep
from purna.reporting.document import Cell, Chart, Money, Report, Section, Share, Table
from purna.reporting.valuation import main_figure
from purna.results.stored import Stored
from purna.wording import METHODS, figure_name, methods_in, share, step_name


def _report(
    result: Stored, subtitle: str, headlines: list[tuple[str, Cell]], *sections: Section
) -> Report:
    manifest = result.manifest
    return Report(
        manifest["title"] or "Pension plan",
        subtitle,
        manifest["currency"],
        headlines,
        list(sections),
    )


def sweep_report(result: Stored) -> Report:
    manifest, frame = result.manifest, result.read("scenarios")
    totals = dict.fromkeys(frame.columns)
    figure, risk = main_figure(totals), manifest.get("sensitivities", {})
    money = [
        "pvfb",
        *(f"{name}_{m}" for m in methods_in(totals) for name in ("liability", "normal_cost")),
    ]
    varied, values = [] if risk else manifest["varied"], frame[figure].drop_nulls().sort()
    rows: list[list[Cell]] = [
        [
            str(row["scenario"]),
            *(row[name] for name in varied),
            Share(
                None
                if row[figure] is None
                else share(row[figure] - frame[figure][0], frame[figure][0]),
                signed=True,
            ),
            *(None if row[name] is None else Money(row[name]) for name in money),
        ]
        for row in frame.iter_rows(named=True)
    ]
    headers = [
        "Scenario",
        *varied,
        f"{figure_name(figure)}, against the first",
        *map(figure_name, money),
    ]
    name = figure_name(figure).lower()
    headlines: list[tuple[str, Cell]] = [
        ("Scenarios", frame.height),
        (f"Lowest {name}", Money(values[0])),
        (f"Highest {name}", Money(values[-1])),
    ]
    if figure in risk:
        headlines += [
            ("Duration", f"{risk[figure]['duration']:.1f} years"),
            ("Convexity", f"{risk[figure]['convexity']:.0f}"),
        ]
    section = Section(
        "Scenarios",
        [
            Chart(figure_name(figure), draw_sweep(frame, manifest)),
            Table("Each scenario", headers, rows, page_rows=60),
        ],
    )
    if "groups" in result.tables:
        groups = (
            result.read("groups")
            .select(
                pl.col("scenario").cast(pl.String),
                pl.col("group").fill_null("none"),
                "count",
                figure,
            )
            .rows()
        )
        by_group: list[list[Cell]] = [
            [*row, None if z is None else Money(z)] for *row, z in groups[:100_000]
        ]
        section.blocks.append(
            Table(
                f"By {manifest['by']}",
                ["Scenario", manifest["by"], "Head count", figure_name(figure)],
                by_group,
                page_rows=30,
            )
        )
    return _report(
        result,
        f"{'Sensitivities' if risk else 'Scenarios'} at {manifest['valuation_date']}",
        headlines,
        section,
    )


def comparison_report(result: Stored) -> Report:
    manifest, groups = result.manifest, result.read("groups")
    old, new, change = manifest["totals"].values()
    figure, effect, currency = main_figure(change), manifest["effect"], manifest["currency"]
    rows: list[list[Cell]] = [
        [
            figure_name(name),
            Money(old[name]),
            Money(new[name]),
            Money(by),
            Share(share(by, old[name]), signed=True),
        ]
        for name, by in change.items()
        if name != "count"
    ]
    who = Section(
        "Gainers and losers",
        ["A member gains or loses by the change in the value of all their benefits."],
    )
    for title, keys in (
        ("pay", ["pay_from", "pay_band"]),
        ("sex", ["sex"]),
        ("cohort", ["cohort_label"]),
    ):
        sums = (
            groups.group_by(keys)
            .agg(pl.col("count", "gainers", "gain", "losers", "loss", "old_pvfb").sum())
            .sort(keys)
        )
        lines: list[list[Cell]] = [
            [
                name or "none",
                count,
                gainers,
                Money(gain),
                losers,
                Money(loss),
                Share(share(gain - loss, before), signed=True),
            ]
            for *_, name, count, gainers, gain, losers, loss, before in sums.rows()
        ]
        headers = [
            title.capitalize(),
            "Head count",
            "Gainers",
            "Their gain",
            "Losers",
            "Their loss",
            "Net change",
        ]
        who.blocks.append(
            Table(f"By {title}", headers, lines, page_rows=0 if title == "cohort" else None)
        )
    if groups.height:
        both = groups.select("cohort_label", gain="gain", loss=-pl.col("loss")).unpivot(
            index="cohort_label"
        )
        who.blocks.insert(
            1,
            Chart(
                "Gains and losses by cohort",
                charts.stacked(
                    both,
                    "cohort_label",
                    "variable",
                    "value",
                    ("Cohort", "Change in value"),
                    currency,
                ),
            ),
        )
    headlines: list[tuple[str, Cell]] = [
        (f"Change in {figure_name(figure).lower()}", Money(change[figure])),
        ("As a share", Share(share(change[figure], old[figure]), signed=True)),
        ("Gainers", round(effect["gainers"])),
        ("Losers", round(effect["losers"])),
    ]
    totals = Section(
        "Totals", [Table("Before and after", ["", "Old", "New", "Change", "As a share"], rows)]
    )
    return _report(
        result, f"The cost of a reform at {manifest['valuation_date']}", headlines, totals, who
    )


def _obligation(steps: Mapping[str, float], opening_date: str, closing_date: str) -> Table:
    experience = sum(z for step, z in steps.items() if step.startswith("experience"))
    lines = [
        (f"Defined benefit obligation at {opening_date}", steps["opening"]),
        ("Current service cost", steps["service_cost"]),
        ("Interest expense", steps["interest_cost"]),
        ("Past service cost (plan amendments)", steps["plan_rules"]),
        ("Actuarial loss or gain: demographic assumptions", steps["demographic_assumptions"]),
        ("Actuarial loss or gain: financial assumptions", steps["financial_assumptions"]),
        ("Actuarial loss or gain: experience", experience),
        ("Actuarial loss or gain: unexplained", steps["unexplained"]),
        ("Benefits paid", steps["benefits_paid"]),
        (f"Defined benefit obligation at {closing_date}", steps["closing"]),
    ]
    return Table(
        "Movement in the obligation (IAS 19 / PSAK 219)",
        ["", "Amount"],
        [(n, Money(z)) for n, z in lines],
        [0, len(lines) - 1],
    )


def reconciliation_report(result: Stored) -> Report:
    manifest = result.manifest
    steps, dates = manifest["totals"], (manifest["opening_date"], manifest["valuation_date"])
    opening = steps["opening"]
    always = ("opening", "unexplained", "closing")
    visible = [
        (step_name(s).replace("Experience: ", "").replace("Changes of ", "").capitalize(), z)
        for s, z in steps.items()
        if s in always or abs(z) > 1e-9 * abs(opening)
    ]
    rows: list[list[Cell]] = [
        [
            step_name(step),
            Money(z),
            Share(share(z, opening), signed=step not in ("opening", "closing")),
        ]
        for step, z in steps.items()
    ]
    movement = Section(
        "Movement",
        [
            *manifest["notes"],
            Chart(
                "From opening to closing (the axis need not start at zero)",
                charts.waterfall(visible, manifest["currency"]),
            ),
        ],
    )
    movement.blocks.append(
        Table("Each step", ["Step", "Amount", "Of opening"], rows, [0, len(rows) - 1])
    )
    notes = (
        "Losses are positive. The service cost is valued at the start of the year, includes the "
        "members' contributions, and its interest is in the interest expense. New entrants "
        "count as experience."
    )
    if manifest["method"] != "puc":
        notes += (
            " The standards require projected unit credit, but these figures are by "
            f"{manifest['method']}."
        )
    moves = [
        [start or "(new)", end or "(left)", round(count, 1)]
        for start, end, count in result.read("head_count").rows()
    ]
    by_age = result.read("exits")
    exits = by_age.drop("age_from").group_by("cause", maintain_order=True).sum().rows()
    people = Section(
        "Members", [Table("Head count from status to status", ["From", "To", "Head count"], moves)]
    )
    people.blocks.append(
        Table(
            "Exits, actual against expected",
            ["Cause", "Actual", "Expected", "Ratio"],
            [
                [c.replace("_", " "), round(a, 1), round(e, 1), Share(share(a, e))]
                for c, e, a in exits
            ],
        )
    )
    people.blocks.append(
        Table(
            "Exits by age", ["Cause", "From age", "Expected", "Actual"], by_age.rows(), page_rows=0
        )
    )
    headlines: list[tuple[str, Cell]] = [
        ("Opening liability", Money(opening)),
        ("Closing liability", Money(steps["closing"])),
        ("Change", Share(share(steps["closing"] - opening, opening), signed=True)),
        ("Unexplained, of opening", Share(share(steps["unexplained"], opening), signed=True)),
    ]
    subtitle = (
        f"The liability ({METHODS[manifest['method']].lower()}) from {dates[0]} to {dates[1]}"
    )
    return _report(
        result,
        subtitle,
        headlines,
        movement,
        Section("Accounts", [_obligation(steps, *dates), notes]),
        people,
    )
