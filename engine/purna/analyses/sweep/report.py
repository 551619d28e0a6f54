"""The report of a sweep."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from purna.analyses.sweep.charts import key_rate_chart, setting_in_words, sweep_chart
from purna.phrases import tr
from purna.reporting.document import Headlines, Report, Section, Table
from purna.reporting.figures import Cell, Money, Number, change, head_count
from purna.reporting.groups import cohort_name, group_name
from purna.results.stored import Stored
from purna.wording import figure_name, main_figure, methods_in, name_in_words, sensitivity_name

GROUP_ROWS = 100_000


def _scenario_name(scenario: str | int, manifest: Mapping[str, Any]) -> str:
    return sensitivity_name(str(scenario)) if "sensitivities" in manifest else str(scenario)


def _each_scenario(frame: pl.DataFrame, manifest: Mapping[str, Any], figure: str) -> Table:
    """The main figure, with its change from the first scenario."""
    varied = [] if "sensitivities" in manifest else manifest["varied"]
    first, rows = frame[figure][0], []
    for number, (scenario, *settings, z) in enumerate(frame["scenario", *varied, figure].rows()):
        row: list[Cell] = [
            _scenario_name(scenario, manifest),
            *map(setting_in_words, settings),
            Money(z),
        ]
        compared = number > 0 and None not in (z, first)
        moved = (Money(z - first, True), change(z - first, first)) if compared else (None, None)
        rows.append([*row, *moved])
    headers = [
        tr("Scenario"),
        *map(name_in_words, varied),
        figure_name(figure, with_method=False),
        tr("Change from the first"),
        tr("As a share"),
    ]
    return Table(tr("Each scenario"), headers, rows, [0], page_rows=60)


def _other_figures(frame: pl.DataFrame, manifest: Mapping[str, Any]) -> Iterator[Table]:
    """Costs stand apart from values, which are larger and would leave them few digits."""
    methods = methods_in(frame.columns)
    values = [*(f"liability_{method}" for method in methods[1:]), "pvfb"]
    costs = [f"normal_cost_{method}" for method in methods]
    if not methods:
        return
    for title, names in ((tr("Normal cost"), costs), (tr("Other values"), values)):
        rows: list[list[Cell]] = [
            [_scenario_name(scenario, manifest), *map(Money, sums)]
            for scenario, *sums in frame["scenario", *names].rows()
        ]
        yield Table(title, [tr("Scenario"), *map(figure_name, names)], rows, [0], page_rows=60)


def _by_group(groups: pl.DataFrame, manifest: Mapping[str, Any], figure: str) -> Table:
    rows: list[list[Cell]] = [
        [_scenario_name(scenario, manifest), group_name(group), head_count(count), Money(z)]
        for scenario, group, count, z in groups["scenario", "group", "count", figure].iter_rows()
    ]
    by = cohort_name(manifest["by"])
    headers = [tr("Scenario"), by.heading, tr("Head count"), figure_name(figure, with_method=False)]
    return Table(tr("By {group}", group=by.in_a_sentence), headers, rows, page_rows=30)


def _key_rates(manifest: Mapping[str, Any], figure: str) -> Table:
    rows: list[list[Cell]] = [
        [
            tr("Parallel shift") if row["key_rate"] is None else f"{row['key_rate']:g}",
            Number(row[figure], 2),
        ]
        for row in manifest["key_rates"]
        if figure in row
    ]
    return Table(
        tr("Key-rate durations"), [tr("Years to payment"), tr("Duration")], rows, [len(rows) - 1]
    )


def sweep_report(result: Stored) -> Report:
    manifest, frame = result.manifest, result.read("scenarios")
    figure, risk = main_figure(frame.columns), manifest.get("sensitivities", {})
    name, values = figure_name(figure, with_method=False), frame[figure].drop_nulls().sort()
    headlines: Headlines = [
        (figure_name(figure), Money(frame[figure][0])) if risk else (tr("Scenarios"), frame.height),
        (tr("{figure}, at its lowest", figure=name), Money(values[0])),
        (tr("{figure}, at its highest", figure=name), Money(values[-1])),
    ]
    title = tr("Sensitivities") if risk else tr("Scenarios")
    section = Section(title, [sweep_chart(frame, manifest)])
    if figure in risk:
        headlines.append((tr("Effective duration"), Number(risk[figure]["duration"], 2)))
        headlines.append((tr("Effective convexity"), Number(risk[figure]["convexity"], 1)))
        section.blocks.insert(
            0,
            tr(
                "Each assumption moves alone. The effective duration is the percentage by which "
                "the value changes for one point on the discount rate, averaged over a rise and a "
                "fall. It is not the Macaulay duration of a valuation's report, which is an "
                "average time of payment."
            ),
        )
    section.blocks += [_each_scenario(frame, manifest, figure), *_other_figures(frame, manifest)]
    if "key_rates" in manifest:
        if risk:
            section.blocks.append(key_rate_chart(manifest, figure))
        section.blocks.append(_key_rates(manifest, figure))
    if "groups" in result.tables:
        section.blocks.append(_by_group(result.read("groups")[:GROUP_ROWS], manifest, figure))
    return Report.of(
        manifest, tr("{what} at {date}", what=title, date=result.date), headlines, section
    )
