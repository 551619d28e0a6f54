"""The small tables of a comparison."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from purna.phrases import tr
from purna.reporting.figures import as_figure
from purna.valuation.tally import ExactSums

# Bands of a person's pay, the same whatever the census: 1, 1.5, 2, 3, 4, 5, 7, 10, 15 and so on.
PAY_BANDS = np.array(
    [0.0] + [step * 10.0**power for power in range(16) for step in (1, 1.5, 2, 3, 4, 5, 7)]
)
GROUPS = {"cohort_label": pl.String, "status": pl.String, "sex": pl.String, "pay_from": pl.Float64}
SIDES = ("old", "new", "change")
EFFECTS = ("gainers", "losers", "gain", "loss")
ROUNDING = 1e-12  # of a yearly figure: a smaller change comes of adding up in another order


def pay_band(low: float) -> str:
    if low == 0:
        return tr("no pay")
    if higher := PAY_BANDS[low < PAY_BANDS].tolist():
        return tr("{low} to {high}", low=as_figure(low), high=as_figure(higher[0]))
    return tr("{low} or more", low=as_figure(low))


def groups_table(sums: ExactSums, figures: Sequence[str]) -> pl.DataFrame:
    table = sums.to_frame(GROUPS, ["count", *EFFECTS, *figures])
    bands = pl.Series("pay_band", [str(pay_band(low)) for low in table["pay_from"]], pl.String)
    return table.insert_column(len(GROUPS), bands)


def totals_table(totals: Mapping[str, Mapping[str, float]]) -> pl.DataFrame:
    """From the totals that are `old`, `new` and a `change`. One that a basis lacks is empty."""
    names = {**totals["old"], **totals["new"]}
    rows = [(name, *(of.get(name) for of in totals.values())) for name in names]
    schema = {"figure": pl.String, **dict.fromkeys(totals, pl.Float64)}
    return pl.DataFrame(rows, schema, orient="row")


def side_by_side(
    old: pl.DataFrame, new: pl.DataFrame, *, absent: float | None = 0.0
) -> pl.DataFrame:
    """A yearly table on both bases: `old_`, `new_` and `change_` for each of its figures.

    Rows are matched by the calendar year and their labels, and `time` is that of the old basis.
    A row or a column that one basis lacks is `absent` there. Rows that are all zero are left out.
    """
    schema = {**old.schema, **new.schema}
    figures = [name for name, kind in schema.items() if kind.is_float()]
    keys = [name for name in schema if name not in (*figures, "time")]

    def side(which: str, frame: pl.DataFrame) -> pl.DataFrame:
        own = (pl.col(name) if name in frame else pl.lit(None, pl.Float64) for name in figures)
        named = (z.alias(f"{which}_{name}") for name, z in zip(figures, own, strict=True))
        return frame.select(*keys, *named, (pl.col("year") - pl.col("time")).alias(which))

    both = side("old", old).join(side("new", new), keys, "full", coalesce=True, nulls_equal=True)
    columns = []
    for name in figures:
        before, after = (pl.col(f"{which}_{name}") for which in ("old", "new"))
        if absent is not None:
            before, after = before.fill_null(absent), after.fill_null(absent)
        is_same = (after - before).abs() <= ROUNDING * before.abs()
        change = pl.when(is_same).then(0.0).otherwise(after - before)
        columns += [before, after, change.alias(f"change_{name}")]
    first_year = pl.coalesce(pl.col("old").max(), pl.col("new").max())
    table = both.select((pl.col("year") - first_year).alias("time"), *keys, *columns)
    order = sorted(keys, key=lambda key: key == "year")
    return table.filter(pl.any_horizontal(pl.col(pl.Float64).fill_null(0) != 0)).sort(order)
