"""One study's crude rates with their intervals, beside the present and the proposed rates."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from purna.analyses.study.credibility import normal_quantile
from purna.phrases import tr
from purna.reporting.document import Picture, Table
from purna.reporting.figures import Cell, Number, Share
from purna.wording import SEXES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from purna.reporting.language import Language

KEY_NAMES = {"age": tr("Age"), "service": tr("Completed years of service")}
WIDE_RANGE = 30  # of the highest rate over the lowest, from which the scale is logarithmic


def sex_name(sex: str | None) -> str:
    return tr("No sex given") if sex is None else SEXES[sex]


def rates_by_key(
    exposures: pl.DataFrame, multipliers: pl.DataFrame, along: str, confidence: float
) -> pl.DataFrame:
    """One study's rates by `sex` and `key`, all by count: `crude`, from `low` to `high`, `present`
    and `proposed`. The interval is the score interval of a Poisson count."""
    z, actual, exposure = normal_quantile(confidence), pl.col("actual"), pl.col("exposure")
    centre, half_width = actual + z * z / 2, z * (actual + z * z / 4).sqrt()
    present = pl.col("expected") / exposure
    return (
        exposures.group_by("sex", key=along)
        .agg(pl.sum("exposure", "expected", "actual"))
        .filter(pl.col("expected") > 0)
        .join(multipliers, on=["sex", "key"], how="left", nulls_equal=True)
        .with_columns(
            crude=actual / exposure,
            low=((centre - half_width) / exposure).clip(0, 1),
            high=((centre + half_width) / exposure).clip(0, 1),
            present=present,
            proposed=pl.when(present < 1)
            .then(present * pl.col("multiplier"))
            .otherwise(1)
            .clip(0, 1),
        )
        .sort("sex", "key")
    )


def rates_picture(title: str, rates: pl.DataFrame, along: str, confidence: float) -> Picture:
    return Picture(title, partial(_draw, rates, along, confidence))


def _draw(rates: pl.DataFrame, along: str, confidence: float, language: "Language") -> "Figure":
    """A panel for each sex. A key that has no exit, and expects under one, tells nothing and has
    no interval. A logarithmic scale has no 0, so there a key without exits has no dot."""
    from matplotlib.ticker import MaxNLocator, NullFormatter

    from purna.reporting.canvas import COLOURS, panels
    from purna.reporting.charts import WIDTH

    sexes = rates.partition_by("sex")
    figure, all_axes = panels(len(sexes), width=WIDTH + 0.6 * (len(sexes) - 1), height=4.2)
    lines = rates["present", "proposed"].to_numpy()
    least, most = np.nanmin(np.where(lines > 0, lines, np.nan)), np.nanmax(lines)
    is_logarithmic = most > WIDE_RANGE * least
    well_known = rates.filter(pl.col("actual") >= 3)["high"].to_numpy().max(initial=0)
    top = min(max(1.6 * most, 1.05 * well_known), 4 * most, 1.05)
    seen = tr("Seen, with its {share} interval", share=Share(confidence, 0))
    for axes, own in zip(all_axes, sexes, strict=True):
        keys = own["key"].to_numpy()
        telling = own.filter((pl.col("actual") > 0) | (pl.col("expected") >= 1))
        axes.vlines(*telling["key", "low", "high"], color="#c4c4c4", linewidth=1)
        crude = own["crude"].replace(0, None) if is_logarithmic else own["crude"]
        axes.plot(keys, crude, "o", color="#444444", markersize=2.6, label=language.show(seen))
        marker = "_" if len(keys) == 1 else ""
        for column, name, colour, style in (
            ("proposed", tr("Proposed"), COLOURS[5], "-"),
            ("present", tr("Present"), COLOURS[0], "--"),
        ):
            if own[column].count():
                look = {"color": colour, "linestyle": style, "linewidth": 1.7, "marker": marker}
                axes.plot(keys, own[column], label=language.show(name), **look)
        if is_logarithmic:
            axes.set_yscale("log")
            axes.yaxis.set_minor_formatter(NullFormatter())
        axes.set_ylim(least / 3 if is_logarithmic else 0, top)
        axes.yaxis.set_major_formatter(
            lambda z, _: language.format_field(round(100 * z, 9), ".10g") + "%"
        )
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
        axes.set(
            title=language.show(sex_name(own["sex"][0])), xlabel=language.show(KEY_NAMES[along])
        )
        axes.label_outer()
    label = tr("Yearly rate, on a log scale") if is_logarithmic else tr("Yearly rate")
    all_axes[0].set_ylabel(language.show(label))
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def rates_table(title: str, rates: pl.DataFrame, along: str) -> Table:
    """The picture's figures, which only a workbook shows."""
    shown = ("crude", "low", "high", "present", "proposed")
    rows: list[list[Cell]] = [
        [
            *(sex_name(of["sex"]), of["key"], Number(of["exposure"], 1), Number(of["actual"], 1)),
            Number(of["expected"], 1),
            *(Share(of[name], 3) for name in shown),
            Number(of["multiplier"], 3),
        ]
        for of in rates.iter_rows(named=True)
    ]
    headers = [tr("Sex"), KEY_NAMES[along], tr("Exposure"), tr("Actual"), tr("Expected")]
    headers += [tr("Crude rate"), tr("Low"), tr("High"), tr("Present"), tr("Proposed")]
    return Table(title, [*headers, tr("Multiplier")], rows, page_rows=0)
