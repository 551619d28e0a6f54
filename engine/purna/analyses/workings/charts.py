"""Pictures of a career and of a table."""

import math

import polars as pl
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from purna.reporting.canvas import money_axis, panels, short
from purna.wording import METHODS, methods_in

_DASHES = ("-", "--", "-.", ":")
MOST_LINES = 150


def draw_career(career: pl.DataFrame, member: str, currency: str) -> Figure:
    methods = methods_in(dict.fromkeys(career.columns))
    costs = [
        c
        for c in ("normal_cost", "supplemental_cost")
        if any(f"{c}_{m}" in career for m in methods)
    ]
    figure, axes = panels(1 + len(costs), width=5.0 * (1 + len(costs)), height=4.6)
    working = career.head(-1)  # no cost is due at retirement
    for k, method in enumerate(methods):
        style = {"linestyle": _DASHES[k % len(_DASHES)], "linewidth": 2}
        axes[0].plot(career["age"], career[f"liability_{method}"], label=METHODS[method], **style)
        for panel, cost in zip(axes[1:], costs, strict=True):
            panel.plot(working["age"], working[f"{cost}_{method}"], **style)
    axes[0].plot(
        career["age"], career["pvfb"], color="#999999", linewidth=1, label="Value of all benefits"
    )
    for panel, name in zip(axes, ["liability", *costs], strict=True):
        panel.set_xlabel("Age")
        panel.locator_params("x", integer=True)
        drawn = [f"{name}_{method}" for method in methods] or ["pvfb"]
        values = [value for column in drawn for value in career[column]]
        money_axis(panel.yaxis, name.replace("_", " ").capitalize(), values, currency)
        panel.set_ylim(bottom=min(0.0, *values))
    figure.suptitle(
        f"The career of member {short(member)}, under each cost method", x=0.01, ha="left"
    )
    figure.legend(loc="outside lower center", ncols=3 if costs else 1)
    return figure


def draw_table(view: pl.DataFrame, name: str, width: float = 7.0, height: float = 4.0) -> Figure:
    """A line for each combination of the other keys, along age or else the widest key."""
    keys = [key for key in view.columns[:-1] if view[key].n_unique() > 1] or view.columns[:1]
    numeric = [key for key in keys if view[key].dtype.is_numeric()]
    across = (
        "age" if "age" in numeric else max(numeric or keys, key=lambda key: view[key].n_unique())
    )
    others = [key for key in keys if key != across]
    lines = view.partition_by(others) if others else [view]
    lines = lines[:: math.ceil(len(lines) / MOST_LINES)]
    figure, (axes,) = panels(1, width, height)
    shaded = [key for key in others if key in numeric and len(lines) > 8][:1]
    shade = ScalarMappable(
        Normalize(*view[shaded[0]].sort()[[0, -1]]) if shaded else None, colormaps["viridis"]
    )
    for line in lines:
        label = ", ".join(f"{key} {short(line[key][0], 16)}" for key in others)
        colour = {"color": shade.to_rgba(line[shaded[0]][0]), "linewidth": 1} if shaded else {}
        style = {} if across in numeric else {"marker": "o", "linestyle": ""}
        places = line[across] if across in numeric else list(map(short, line[across]))
        axes.plot(places, line["value"].to_numpy(), label=label, **colour, **style)
    axes.tick_params("x", rotation=0 if across in numeric else 90)
    values = view["value"].drop_nulls().sort()
    if len(values) and values[0] > 0 and values[-1] > 200 * values[0]:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(lambda z, _: f"{z:g}")
    axes.set(xlabel=across, ylabel="value", title=short(name))
    if values.len() and values[-1] >= 1e4 and axes.get_yscale() != "log":
        money_axis(axes.yaxis, "value", values)
    if shaded:
        figure.colorbar(shade, ax=axes, label=shaded[0])
    elif others and len(lines) <= 20:
        figure.legend(loc="outside right upper", fontsize=8)
    return figure
