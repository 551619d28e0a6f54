"""The year-end note as a report shows it. The terminal prints the same tables."""

import datetime
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from purna.analyses.reconcile.labels import MEASURES, SECTIONS, line_name
from purna.phrases import tr
from purna.reporting.document import Table, Total
from purna.reporting.figures import Cell, Money, Number, Share, change
from purna.wording import sensitivity_name

_ENDS = ("opening", "closing", "total")
_ALWAYS = (*_ENDS, "current_service_cost", "obligation")


def _section(name: str, columns: Sequence[tuple[str, Mapping[str, float | None]]]) -> Table | None:
    """`columns` are each header and the lines under it. Lines with nothing in them are left out."""
    lines = list(columns[0][1])
    amounts = {line: [column.get(line) for _, column in columns] for line in lines}
    size = {line: max(abs(z or 0.0) for z in amounts[line]) for line in lines}
    least = 1e-9 * max(size.values())
    if not least and name == "asset_ceiling":
        return None
    rows: list[list[Cell]] = []
    for line in (line for line in lines if line in _ALWAYS or size[line] > least):
        cells: list[Cell] = [line_name(name, line), *map(Money, amounts[line])]
        rows.append(Total(cells) if line == lines[-1] else cells)
    headers = ["", *(header for header, _ in columns)]
    return Table(SECTIONS[name], headers, rows, [0] if "opening" in lines else [])


def _lines(rows: pl.DataFrame, section: str, figure: str = "amount") -> dict[str, float | None]:
    return dict(rows.filter(section=section).select("line", figure).rows())


def _whole(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(pl.col("unit").is_null())


def _has_last_year(rows: pl.DataFrame) -> bool:
    return "last_year" in rows.columns and rows["last_year"].count() > 0


def _years(rows: pl.DataFrame, section: str) -> dict[str, dict[str, float | None]]:
    columns = {tr("This period"): _lines(rows, section)}
    if _has_last_year(rows.filter(section=section)):
        columns[tr("Last year")] = _lines(rows, section, "last_year")
    return columns


def note_tables(note: pl.DataFrame, by_unit: bool = False) -> Iterator[Table]:
    """The whole plan's figures, beside either last year's or each unit's."""
    whole, units = _whole(note), _by_unit(note) if by_unit else {}
    for name in (name for name in SECTIONS if name in whole["section"]):
        columns = list(_years(whole, name).items())
        if by_unit:  # a unit may have any name, so the headers need not differ
            columns = [(tr("Whole plan"), _lines(whole, name))]
            columns += [(unit, _lines(own, name)) for unit, own in units.items()]
        if table := _section(name, columns):
            yield table


def _by_unit(rows: pl.DataFrame) -> dict[str, pl.DataFrame]:
    units = rows.drop_nulls("unit").partition_by("unit", as_dict=True)
    return {str(unit): own for (unit,), own in units.items()}


def _table(title: str, names: Iterable[str], columns: Mapping[str, Iterable[Cell]]) -> Table:
    return Table(title, ["", *columns], list(zip(names, *columns.values(), strict=True)))


def sensitivity_table(rows: pl.DataFrame, by_unit: bool, are_own: bool) -> Table:
    """Scenarios that `are_own` keep the names that the user gave them."""
    whole, columns = _whole(rows), dict[str, Iterable[Cell]]()
    if by_unit:
        columns |= {unit: map(Money, own["change"]) for unit, own in _by_unit(rows).items()}
    else:
        columns[tr("Obligation")] = map(Money, whole["obligation"])
        columns[tr("Change")] = [Money(z, signed=True) for z in whole["change"]]
        before = whole["obligation"] - whole["change"]
        columns[tr("Change, as a share")] = map(change, whole["change"], before)
        if _has_last_year(whole):
            columns[tr("Last year's change")] = [Money(z, signed=True) for z in whole["last_year"]]
    title = tr("Change in the obligation under other assumptions")
    return _table(title, map(str if are_own else sensitivity_name, whole["scenario"]), columns)


def _band(start: int, end: int | None) -> str:
    if end is None:
        return tr("After {start} years", start=start)
    return tr("From {start} to {end} years", start=start, end=end) if start else tr("Within a year")


def maturity_table(rows: pl.DataFrame, by_unit: bool) -> Table:
    whole = _whole(rows)
    columns = {tr("Payments"): whole["payments"], tr("Present value"): whole["present_value"]}
    if by_unit:
        columns = {unit: own["payments"] for unit, own in _by_unit(rows).items()}
    elif _has_last_year(whole):
        columns[tr("Last year's payments")] = whole["last_year"]
    table = _table(
        tr("Expected payments of the benefits earned so far"),
        map(_band, whole["from_year"], whole["to_year"]),
        {header: map(Money, column) for header, column in columns.items()},
    )
    total = Total([tr("Total"), *(Money(float(column.sum())) for column in columns.values())])
    return replace(table, rows=[*table.rows, total])


def measures_table(note: pl.DataFrame, by_unit: bool) -> Table:
    rows = note.filter(section="measures")
    columns = _years(_whole(rows), "measures")
    if by_unit:
        columns = {unit: _lines(own, "measures") for unit, own in _by_unit(rows).items()}
    lines = [line for line in MEASURES if line in rows["line"]]

    def shown(line: str, z: float | None) -> Cell:
        return Number(z, 1) if line == "duration" else Share(z, 2)

    return _table(
        tr("Rates and duration"),
        (MEASURES[line] for line in lines),
        {header: [shown(line, of.get(line)) for line in lines] for header, of in columns.items()},
    )


def _costs_policies(manifest: Mapping[str, Any]) -> Iterator[str]:
    if manifest["service_cost_with_interest"]:
        yield tr(
            "Costs and losses are positive. The service cost includes its own interest to the end "
            "of the period. Net interest is on the net liability, and allows for each payment at "
            "the same time in the obligation and in the assets."
        )
    else:
        yield tr(
            "Costs and losses are positive. The service cost is valued at the start of the period, "
            "and its interest is in the interest on the obligation."
        )
    if (entrants := manifest["entrants_in_service_cost"]) is None:
        yield tr("New entrants' service in the period is in the current service cost.")
    elif entrants:
        yield tr("The closing obligation for new entrants is in the current service cost.")
    else:
        yield tr("New entrants count as experience.")


def _amendment_policy(day: datetime.date, part_after: float) -> str:
    if part_after == 0:
        return tr("The amendment of {day} is measured on the closing assumptions.", day=day)
    if part_after == 1:
        return tr(
            "The amendment of {day} is measured on the opening assumptions, and the service cost "
            "follows the new rules.",
            day=day,
        )
    return tr(
        "The plan was amended on {day}. As an approximation, each figure is {early:.2f} of what it "
        "would be for an amendment at the start of the period, and {late:.2f} of what it would be "
        "for one at the end.",
        day=day,
        early=part_after,
        late=1 - part_after,
    )


def policies(manifest: Mapping[str, Any], note: pl.DataFrame) -> Iterator[str]:
    """How the note was made, as far as its reader needs to know."""
    yield from _costs_policies(manifest)
    if "other_long_term" in note["section"]:
        yield tr(
            "The obligation includes other long-term benefits, whose remeasurements are in profit "
            "or loss."
        )
    if amended := manifest["amended"]:
        yield _amendment_policy(datetime.date.fromisoformat(amended), manifest["amended_for"])
    if (method := manifest["method"]) != "puc":
        yield tr(
            "The standards require projected unit credit, but these figures are by {method}.",
            method=method,
        )
    if "assets" not in note["section"]:
        yield tr("No assets were given, so the plan is shown as unfunded.")
    if manifest["assets_shared_out"]:
        yield tr("The fund is shared among the units in proportion to their obligations.")
    if _lines(_whole(note), "obligation")["yield_curve"]:
        yield tr(
            "Interest is at the single rate that is equivalent to the opening yield curve. The "
            "difference from the curve's first year is a remeasurement."
        )
    if (period := manifest["period"]) < 1:
        yield tr(
            "The period from {start} is {period:.2f} of a year. Its service cost and its expected "
            "exits and payments are that part of the year's, and the curve is not moved on. The "
            "valuation method's effects hold the error of that approximation.",
            start=datetime.date.fromisoformat(manifest["opening_date"]),
            period=period,
        )
    if manifest["own_scenarios"]:
        yield tr("Each sensitivity is a full valuation under one of the scenarios given.")
    elif "next_year" in note["section"]:
        yield tr(
            "Each sensitivity is a full valuation with one assumption changed and all others held, "
            "although in practice they tend to move together."
        )
    elif "measures" in note["section"]:
        yield tr("Add --outlook for the sensitivities, the maturity and next year's expense.")
