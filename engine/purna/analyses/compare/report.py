"""The report of a reform. The command prints some of the same tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from purna.analyses.compare.budget import budget_sections
from purna.analyses.compare.differences import differences
from purna.analyses.compare.tables import pay_band
from purna.phrases import tr
from purna.reporting.document import Headlines, Report, Section, Table, Total
from purna.reporting.figures import Cell, Money, change, head_count
from purna.reporting.groups import cohort_name, group_name, stacked
from purna.results.stored import Stored
from purna.wording import SEXES, figure_name, main_figure, status_name

NO_DIFFERENCE = tr("Nothing that bears on the figures differs between the two bases.")
_SUMS = ("count", "gainers", "gain", "losers", "loss", "old_pvfb")
GROUPS_ON_A_PAGE = 30


def totals(manifest: Mapping[str, Any]) -> Table:
    """The main figure, and any other that changes."""
    old, new, changes = manifest["totals"].values()
    rows: list[list[Cell]] = [
        [
            figure_name(name),
            Money(old[name]),
            Money(new[name]),
            Money(by, True),
            change(by, old[name]),
        ]
        for name, by in changes.items()
        if name == main_figure(changes) or (by and name != "count")
    ]
    headers = ["", tr("Before"), tr("After"), tr("Change"), tr("As a share")]
    return Table(tr("Before and after"), headers, rows)


def _effect(name: str, groups: pl.DataFrame) -> list[Cell]:
    count, gainers, gain, losers, loss, old = groups.select(_SUMS).sum().row(0)
    return [
        name,
        *(head_count(count), head_count(gainers), Money(gain), head_count(losers), Money(loss)),
        change(gain - loss, old),
    ]


def _effects_by(groups: pl.DataFrame, by: str, column: str, name_of: Any) -> Table:
    """Groups in which nobody gains or loses share one row."""
    affected = (pl.col("gainers") + pl.col("losers")).sum().over(column) > 0
    own = groups.filter(affected).sort(column).partition_by(column, as_dict=True)
    rows = [_effect(name_of(value), rows) for (value,), rows in own.items()]
    if (others := groups.filter(~affected)).height:
        rows.append(
            [tr("Others, unaffected"), head_count(float(others["count"].sum())), *[None] * 5]
        )
    rows.append(Total(_effect(tr("Total"), groups)))
    name = cohort_name(by)
    headers = [name.heading, tr("Head count"), tr("Gainers"), tr("Their gain"), tr("Losers")]
    headers += [tr("Their loss"), tr("Net change")]
    shown = None if len(rows) <= GROUPS_ON_A_PAGE else 0
    return Table(tr("By {group}", group=name.in_a_sentence), headers, rows, page_rows=shown)


def _grouping(manifest: Mapping[str, Any]) -> str:
    return str(manifest.get("by") or manifest["basis"]["valuation"]["cohort"])


def effects(manifest: Mapping[str, Any], groups: pl.DataFrame) -> Iterator[Table]:
    """Who gains and who loses, if anyone does."""
    if manifest["effect"]["gainers"] or manifest["effect"]["losers"]:
        splits = {
            _grouping(manifest): ("cohort_label", group_name),
            "status": ("status", status_name),
            "sex": ("sex", lambda sex: group_name(SEXES.get(sex))),
            "pay": ("pay_from", pay_band),
        }
        yield from (_effects_by(groups, by, *split) for by, split in splits.items())


def _gainers_and_losers(manifest: Mapping[str, Any], groups: pl.DataFrame) -> Section:
    text = tr("A member gains or loses by the change in the value of all their benefits.")
    if "change_pv_member_contributions" in groups:
        text = tr(
            "A member gains or loses by the change in the value of all their benefits, less the "
            "change in the value of their own future contributions."
        )
    if not (tables := list(effects(manifest, groups))):
        return Section(tr("Gainers and losers"), [text, tr("Nobody gains, and nobody loses.")])
    both = groups.select("cohort_label", "gain", -pl.col("loss")).unpivot(index="cohort_label")
    names, across = {"gain": tr("Gains"), "loss": tr("Losses")}, cohort_name(_grouping(manifest))
    chart = stacked(
        tr("Gains and losses"), both, names.__getitem__, tr("Change in value"), across.heading
    )
    return Section(tr("Gainers and losers"), [text, chart, *tables])


def comparison_report(result: Stored) -> Report:
    manifest = result.manifest
    old, _, changes = manifest["totals"].values()
    figure = main_figure(changes)
    headlines: Headlines = [
        (tr("Change: {figure}", figure=figure_name(figure)), Money(changes[figure], signed=True)),
        (tr("As a share"), change(changes[figure], old[figure])),
        (tr("Gainers"), round(manifest["effect"]["gainers"])),
        (tr("Losers"), round(manifest["effect"]["losers"])),
    ]
    bases = [result.basis(name) for name in ("basis", "new_basis")]
    if "years" in result.tables:
        bases = [basis.with_entrants() for basis in bases]
    differing = differences(*bases) or [NO_DIFFERENCE]
    small = {name: result.read(name) for name in result.tables if name != "members"}
    return Report.of(
        manifest,
        tr("The cost of a reform at {date}", date=result.date),
        headlines,
        Section(tr("What changes"), list(differing)),
        Section(tr("Totals"), [totals(manifest)]),
        *budget_sections(manifest, small),
        _gainers_and_losers(manifest, small["groups"]),
    )
