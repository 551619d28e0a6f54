"""A sweep as a line chart, a heat map or a tornado, whichever suits it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import polars as pl
from matplotlib.figure import Figure

from purna.errors import InputError, suggest
from purna.phrases import tr
from purna.reporting.canvas import COLOURS, money_axis, panels, short
from purna.reporting.document import Chart, Picture
from purna.reporting.figures import Cell, Number
from purna.reporting.formulas import number_in_words
from purna.reporting.language import Language
from purna.wording import figure_name, main_figure, name_in_words, sensitivity_pair

BARS = 30


def _tornado(frame: pl.DataFrame, total: str) -> Chart:
    changes = (frame[total][1:] - frame[total][0]).to_list()
    names = [sensitivity_pair(name) for name in frame["scenario"][1::2]]
    rows = zip(names, changes[::2], changes[1::2], strict=True)
    places, ups, downs = zip(*sorted(rows, key=lambda r: -abs(r[1] - r[2])), strict=True)
    series = {tr("Assumption up"): ups, tr("Assumption down"): downs}
    return Chart(figure_name(total), "bars", places, series, tr("Change"))


def key_rate_chart(manifest: Mapping[str, Any], total: str) -> Chart:
    rows = manifest["key_rates"][:-1]
    years = [f"{row['key_rate']:g}" for row in rows]
    series = {figure_name(total): [row.get(total) for row in rows]}
    title, label = tr("Key-rate durations"), tr("Duration")
    return Chart(title, "columns", years, series, label, tr("Years to payment"), Number)


def _heat_map(frame: pl.DataFrame, currency: str, language: Language) -> Figure:
    """From the columns across, up and total."""
    across, up, total = frame.columns
    table = frame.sort(across, up).pivot(across, index=up, values=total)
    figure, (axes,) = panels(height=4.6)
    image = axes.imshow(table.drop(up).to_numpy(), origin="lower", aspect="auto", cmap="viridis")
    for axis, name in ((axes.xaxis, across), (axes.yaxis, up)):
        values = frame[name].unique().sort().to_list()
        shown = range(0, len(values), -(-len(values) // 10))
        axis.set_ticks(
            shown, [short(language.show(setting_in_words(values[k])), 14) for k in shown]
        )
        axis.set_label_text(name_in_words(name))
    axes.grid(False)
    label = figure_name(total, with_method=False)
    money_axis(figure.colorbar(image).ax.yaxis, label, frame[total], currency, language)
    return figure


def _histogram(totals: pl.Series, currency: str, language: Language) -> Figure:
    figure, (axes,) = panels()
    axes.hist(totals.drop_nulls(), bins=30, color=COLOURS[0])
    axes.set_ylabel(language.show(tr("Scenarios")))
    money_axis(axes.xaxis, figure_name(totals.name, with_method=False), totals, currency, language)
    return figure


def setting_in_words(value: float | str | None) -> Cell:
    return number_in_words(value) if isinstance(value, float) else value


def _setting(name: str, value: Any) -> str:
    return tr("{name} = {value}", name=name_in_words(name), value=setting_in_words(value))


def _lines(title: str, frame: pl.DataFrame) -> Chart:
    """From the columns across, any that tells the lines apart, and total."""
    across, *others, total = frame.columns
    frame, label = frame.sort(across), figure_name(total, with_method=False)
    series = {label: frame[total].to_list()}
    for other in others:
        lines = frame.partition_by(other)
        series = {_setting(other, line[other][0]): line[total].to_list() for line in lines}
    places = frame[across].unique().sort().to_list()
    return Chart(title, "lines", places, series, label, name_in_words(across))


def sweep_chart(
    frame: pl.DataFrame, manifest: Mapping[str, Any], total: str | None = None
) -> Chart | Picture:
    """With over two names in a grid, the others are held at their middle values."""
    totals = frame.columns[frame.columns.index("count") :]
    total = total or main_figure(totals)
    if total not in totals:
        raise InputError("--figure", "", f"there is no total `{total}`.", suggest(total, totals))
    if "sensitivities" in manifest:
        return _tornado(frame, total)
    if "key_rates" in manifest:
        return key_rate_chart(manifest, total)
    title, currency = figure_name(total), manifest["currency"]
    sizes = {name: frame[name].n_unique() for name in manifest["varied"]}
    varied = sorted((name for name in sizes if sizes[name] > 1), key=lambda name: -sizes[name])
    combinations = pl.Series(list(sizes.values()), dtype=pl.Float64).product()
    is_grid = (
        bool(varied)
        and combinations == frame.height == frame.select(varied).n_unique()
        and not any(frame[name].has_nulls() for name in varied)
        and frame[varied[0]].dtype.is_numeric()
    )
    if not is_grid and frame.height > BARS:
        return Picture(title, partial(_histogram, frame[total], currency))
    if not is_grid:
        by_value = len(varied) == 1 and frame["scenario"].dtype != pl.String
        names = frame[varied[0] if by_value else "scenario"]
        label = figure_name(total, with_method=False)
        across = name_in_words(names.name) if by_value else tr("Scenario")
        series = {label: frame[total].to_list()}
        return Chart(title, "bars", list(map(str, names)), series, label, across)
    if held := {name: frame[name].unique().sort()[sizes[name] // 2] for name in varied[2:]}:
        frame = frame.filter(*(frame[name] == value for name, value in held.items()))
        settings = [_setting(*pair) for pair in held.items()]
        title = tr("{figure}, with {settings}", figure=title, settings=settings)
    if len(varied) > 1 and sizes[varied[1]] > 4:
        return Picture(title, partial(_heat_map, frame[*varied[:2], total], currency))
    return _lines(title, frame[*varied[:2], total])
