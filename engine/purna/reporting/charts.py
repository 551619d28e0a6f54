"""Drawing each kind of chart."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from purna.phrases import tr
from purna.reporting import canvas
from purna.reporting.canvas import (
    COLOURS,
    FALL,
    LEVEL,
    RISE,
    money_axis,
    number_axis,
    panels,
    short,
)
from purna.reporting.document import Chart, Picture
from purna.reporting.figures import Money, Share
from purna.reporting.language import ENGLISH, Language

WIDTH = 5.6  # inches: still legible at the width of a phone
Series = dict[str, Any]  # arrays, by their translated names


def _columns(axes: Any, places: Any, series: Series, language: Language) -> None:
    above, below = np.zeros((2, len(places)))
    for name, values in series.items():
        heights = np.nan_to_num(values)
        axes.bar(places, heights, 0.9, np.where(heights < 0, below, above), label=name)
        above, below = above + heights.clip(0), below + heights.clip(None, 0)


def _bars(axes: Any, places: Any, series: Series, language: Language) -> None:
    thickness = 0.75 / len(series)
    for k, (name, values) in enumerate(series.items()):
        axes.barh(places + (k + 0.5) * thickness - 0.375, values, thickness, label=name)
    axes.invert_yaxis()


def _lines(axes: Any, places: Any, series: Series, language: Language) -> None:
    marker = "o" if len(places) <= 12 else ""
    for name, values in series.items():
        axes.plot(places, values, linewidth=2, marker=marker, label=name)


def _fan(axes: Any, places: Any, series: Series, language: Language) -> None:
    names, middle = list(series), len(series) // 2
    for k, (low, high) in enumerate(zip(names[:middle], names[::-1], strict=False)):
        shade = {"color": LEVEL, "alpha": 0.15 + 0.15 * k, "linewidth": 0}
        axes.fill_between(places, series[low], series[high], label=f"{low} – {high}", **shade)
    axes.plot(places, series[names[middle]], color=LEVEL, linewidth=2, label=names[middle])


def _waterfall(axes: Any, places: Any, series: Series, language: Language) -> None:
    (values,) = series.values()
    levels, steps = np.cumsum(values[:-1]), values[1:-1]
    start = waterfall_start(levels)
    axes.barh(places[[0, -1]], values[[0, -1]] - start, 0.7, start, color=LEVEL)
    for own, colour, name in ((steps > 0, RISE, tr("Rise")), (steps <= 0, FALL, tr("Fall"))):
        if own.any():
            style = {"color": colour, "label": language.show(name)}
            axes.barh(places[1:-1][own], steps[own], 0.7, levels[:-1][own], **style)
    axes.vlines(levels, places[1:] - 1.35, places[1:] + 0.35, color="#555555", linewidth=0.6)
    axes.invert_yaxis()
    axes.set_xlim(start, levels.max() + 0.08 * (levels.max() - start) + 1e-9)


def waterfall_start(levels: Any) -> float:
    """Where the axis starts, so that small steps between large levels can be seen."""
    spread = max(np.ptp(levels), 1e-3 * abs(levels[0]), 1e-9)
    round_step = 10 ** np.floor(np.log10(spread / 2))
    start = float((levels.min() - 0.3 * spread) // round_step * round_step)
    return max(start, 0.0) if levels.min() >= 0 else start


def _pyramid(axes: Any, places: Any, series: Series, language: Language) -> None:
    before = np.zeros(2 * len(places))
    for k, (name, values) in enumerate(series.items()):
        axes.barh(np.tile(places, 2), values, 0.9, before, color=COLOURS[k % 8], label=name)
        before = before + values
    widest = 1.05 * np.abs(before).max() + 1e-9
    axes.set_xlim(-widest, widest)
    axes.axvline(0, color="white")


_KINDS = {
    "columns": _columns,
    "bars": _bars,
    "lines": _lines,
    "fan": _fan,
    "waterfall": _waterfall,
    "pyramid": _pyramid,
}
HORIZONTAL_KINDS = ("bars", "waterfall", "pyramid")


def save(chart: Chart | Picture, currency: str, path: str) -> None:
    """As a picture that stands alone, in English."""
    figure = draw(chart, currency, ENGLISH)
    figure.suptitle(chart.title, x=0.01, ha="left")
    canvas.save(figure, path)


def _height(chart: Chart) -> float:
    """In inches. A chart of horizontal bars grows with their number."""
    if chart.kind not in ("bars", "waterfall"):
        return 3.8
    lines_a_place = 1 + len(chart.series) / 2 if chart.kind == "bars" else 1.5
    return 1.4 + 0.2 * max(len(chart.places) * lines_a_place, 6)


def draw(chart: Chart | Picture, currency: str, language: Language) -> Figure:
    if isinstance(chart, Picture):
        return chart.draw(language)
    horizontal, count = chart.kind in HORIZONTAL_KINDS, len(chart.places)
    figure, (axes,) = panels(width=WIDTH, height=_height(chart))
    place_axis, value_axis = (axes.yaxis, axes.xaxis) if horizontal else (axes.xaxis, axes.yaxis)

    named = horizontal or any(isinstance(place, str) for place in chart.places)
    places = np.arange(count) if named else np.array(chart.places)
    series = {language.show(name): np.array(z, float) for name, z in chart.series.items()}
    _KINDS[chart.kind](axes, places, series, language)
    if chart.from_zero:
        values = np.nan_to_num(list(series.values()))
        low, high = values.min(initial=0), chart.ceiling or values.max(initial=0)
        axes.set_ylim(1.05 * low, 1.05 * high or 1)

    if named:
        names = [short(language.show(place), 34 if horizontal else 16) for place in chart.places]
        place_axis.set_ticks(places, names, rotation=0 if horizontal or count <= 4 else 90)
        place_axis.grid(False)
    else:
        place_axis.set_major_locator(
            MaxNLocator(7, steps=[1, 2, 5, 10], integer=places.dtype.kind == "i")
        )
        place_axis.set_major_formatter(
            lambda z, _: language.format_field(round(z, 12) + 0.0, ".10g")
        )
    place_axis.set_label_text(language.show(chart.across))
    if horizontal:
        value_axis.set_major_locator(
            MaxNLocator(5, steps=[1, 2, 5, 10], symmetric=chart.kind == "pyramid")
        )
    _value_axis(value_axis, chart, currency, language)

    handles, labels = axes.get_legend_handles_labels()
    if len(labels) > 1:
        labels = [short(label, 36) for label in labels]
        columns = max(1, min(4, 64 // (max(map(len, labels)) + 5)))
        figure.legend(handles, labels, loc="outside lower center", ncols=columns)
    return figure


def _value_axis(axis: Any, chart: Chart, currency: str, language: Language) -> None:
    label, extent = chart.label, axis.get_view_interval()
    if chart.kind == "waterfall" and extent[0]:
        label = tr("{label}, not from zero", label=label)
    if chart.unit is Share:
        number_axis(axis, f"{language.show(label)} (%)".strip(), language, 0.01)
    else:
        money_axis(axis, label, extent, currency if chart.unit is Money else "", language)
    if chart.kind == "pyramid":
        signed = axis.get_major_formatter()
        axis.set_major_formatter(lambda z, position: signed(abs(z), position))
