"""A report's charts as a spreadsheet's own, drawn from cells that the reader can see."""

from typing import Any

import numpy as np

from purna.phrases import tr
from purna.reporting.canvas import COLOURS, FALL, LEVEL, RISE
from purna.reporting.charts import HORIZONTAL_KINDS, waterfall_start
from purna.reporting.document import Chart, Table
from purna.reporting.figures import Cell, Money, Share, Year
from purna.reporting.language import Language
from purna.wording import unit_for

_TYPES = {
    "columns": {"type": "column", "subtype": "stacked"},
    "bars": {"type": "bar"},
    "lines": {"type": "scatter", "subtype": "straight"},
    "fan": {"type": "scatter", "subtype": "straight"},
    "waterfall": {"type": "bar", "subtype": "stacked"},
    "pyramid": {"type": "bar", "subtype": "stacked"},
}


def _series(chart: Chart) -> list[tuple[str, Any]]:
    """A spreadsheet has no waterfall or pyramid, so each is made of stacked bars."""
    if chart.kind == "pyramid":
        half = len(chart.places)
        return [(name, side) for name, z in chart.series.items() for side in (z[:half], z[half:])]
    if chart.kind != "waterfall":
        return list(chart.series.items())
    (values,) = np.array(list(chart.series.values()), float)
    steps = np.pad(values[1:-1], 1)
    reached = values[0] + np.cumsum(steps)
    return [
        (tr("Level before the step"), [0, *np.minimum(reached, reached - steps)[1:-1], 0]),
        (chart.label, values - steps),
        (tr("Rise"), steps.clip(0)),
        (tr("Fall"), (-steps).clip(0)),
    ]


def chart_table(chart: Chart) -> Table:
    names, columns = zip(*_series(chart), strict=True) if chart.series else ((), ())
    rows: list[list[Cell]] = [
        [Year(place) if isinstance(place, int) else place, *(chart.unit(z) for z in values)]
        for place, *values in zip(chart.places, *columns, strict=True)
    ]
    return Table(chart.title, [chart.across, *names], rows)


def make_chart(
    book: Any, chart: Chart, table: Table, cells: tuple[str, int], currency: str, language: Language
) -> Any:
    """`cells` is the sheet and the row of the headers of the chart's `table`."""
    (sheet, top), made = cells, book.add_chart(_TYPES[chart.kind])
    by_kind: dict[str, Any] = {
        "waterfall": [None, LEVEL, RISE, FALL],
        "pyramid": [colour for colour in COLOURS for _ in "MF"],
    }
    colours = by_kind.get(chart.kind, COLOURS)
    for column in range(1, len(table.headers)):
        colour = colours[(column - 1) % len(colours)]
        paint = {"color": colour} if colour else {"none": True}
        made.add_series(
            {
                "name": [sheet, top, column],
                "categories": [sheet, top + 1, 0, top + len(table.rows), 0],
                "values": [sheet, top + 1, column, top + len(table.rows), column],
                "line" if chart.kind in ("lines", "fan") else "fill": paint,
                "gap": 30,
            }
        )

    horizontal = chart.kind in HORIZONTAL_KINDS
    place_axis = _named(language.show(chart.across)) | {
        "label_position": "low",
        "reverse": horizontal and chart.kind != "pyramid",
    }
    value_axis = _value_axis(chart, currency, language)
    if chart.kind in ("lines", "fan") and chart.places:
        place_axis |= {"min": min(chart.places), "max": max(chart.places), "num_format": "General"}
    if place_axis["reverse"]:
        place_axis["crossing"] = "max"  # which keeps the values' axis at the foot
    made.set_x_axis(value_axis if horizontal else place_axis)
    made.set_y_axis(place_axis if horizontal else value_axis)
    repeated = list(range(1, len(table.headers) - 1, 2)) if chart.kind == "pyramid" else None
    legend = {"position": "top", "delete_series": repeated}
    made.set_legend(legend if len(chart.series) > 1 else {"none": True})
    made.set_title({"none": True})
    height = max(340, 120 + 22 * len(table.rows)) if horizontal else 340
    made.set_size({"width": 760, "height": height})
    return made


def _value_axis(chart: Chart, currency: str, language: Language) -> dict[str, Any]:
    largest = max((abs(z or 0) for values in chart.series.values() for z in values), default=0)
    size, name = unit_for(largest)
    digits = "0.0%" if chart.unit is Share else "#,##0.0#" if largest < 10 else "#,##0"
    digits += "," * (len(f"{size:.0f}") // 3)  # each comma at the end divides by a thousand
    unit = f"{currency if chart.unit is Money else ''} {language.show(name)}".strip()
    label = language.show(chart.label)
    axis = _named(f"{label} ({unit})" if unit else label) | {
        "num_format": f"{digits};{digits}" if chart.kind == "pyramid" else digits,
        "major_gridlines": {"visible": True, "line": {"color": "#e6e6e6"}},
    }
    if chart.from_zero:
        lowest = min((z or 0 for values in chart.series.values() for z in values), default=0)
        axis |= {"min": 0 if lowest >= 0 else None, "max": chart.ceiling}
    if chart.kind == "waterfall":
        (values,) = np.array(list(chart.series.values()), float)
        axis["min"] = waterfall_start(np.cumsum(values[:-1]))
    return axis


def _named(title: str) -> dict[str, Any]:
    """xlsxwriter takes a title such as `Sheet!A1` for a reference, so none has that mark."""
    return (
        {"name": title.replace("!", "\N{FULLWIDTH EXCLAMATION MARK}"), "name_font": {"bold": False}}
        if title
        else {}
    )
