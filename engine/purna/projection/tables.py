"""From sums by year to a projection's tables."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from purna.basis.schema import BasisFile
from purna.basis.tranches import with_tranches
from purna.group_key import Label, label_order
from purna.names import fold
from purna.projection.economic_paths import EconomicPaths
from purna.projection.sums import CASH, Figure, Split, YearlySums
from purna_kernels.layout import Floats

YearlyColumns = dict[str, Floats]  # by their names in the tables
ROUNDING = 1e-12  # of a value of benefits


def _from_each_year_on(by_year: Floats) -> Floats:
    return np.cumsum(by_year[::-1])[::-1]


def _beyond_rounding(part: Floats, whole: Floats) -> Floats:
    """A difference that should be 0 must be, since a funded ratio divides by it."""
    return np.where(np.abs(part) > ROUNDING * np.abs(whole), part, 0.0)


def yearly_columns(
    sums: YearlySums, groups: list[Label], methods: Sequence[str], v: Floats
) -> YearlyColumns:
    """The columns of some groups together, where `v` discounts from each time shown."""

    def of(figure: Figure, method: str = "") -> Floats:
        return sums.of(Split.GROUP, groups, figure, method)

    hires = of(Figure.HIRES)
    has_members = np.cumsum(hires)[:-1] > 0 if hires.any() else True

    def value_at_each_time(by_year: Floats, brought: Floats) -> Floats:
        """That of the years from then on, less what is `brought` by those who join later."""
        value = _from_each_year_on(by_year)[:-1] - _from_each_year_on(brought)[1:]
        return np.where(has_members, value / v, 0.0)

    columns = {str(name): of(name)[:-1] for name in (Figure.IN_SERVICE, Figure.HIRES, *CASH)}
    value, entrants_pvfb = of(Figure.VALUE_OF_PAYMENTS), of(Figure.ENTRANTS_PVFB)
    columns["pv_payments"] = value[:-1] / v
    columns["pvfb"] = value_at_each_time(value, entrants_pvfb)
    for method in methods:
        cost, brought = of(Figure.NORMAL_COST, method), of(Figure.ENTRANTS_LIABILITY, method)
        liability = value_at_each_time(value - cost, brought)
        columns[f"liability_{method}"] = _beyond_rounding(liability, columns["pvfb"])
        columns[f"normal_cost_{method}"] = cost[:-1] / v
        columns[f"entrants_liability_{method}"] = _beyond_rounding(brought, entrants_pvfb)[:-1] / v
    return columns


def by_time(first_year: int, columns: Mapping[str, Floats], **labels: str | None) -> pl.DataFrame:
    """A table with a row for each time. A figure that is not a number is an empty cell."""
    time = pl.int_range(pl.len(), dtype=pl.Int32)
    frame = pl.DataFrame(columns, nan_to_null=True)
    named = (pl.lit(label, pl.String).alias(name) for name, label in labels.items())
    return frame.select(time.alias("time"), (time + first_year).alias("year"), *named, pl.all())


def groups_table(
    joined: Mapping[str, YearlySums],
    methods: Sequence[str],
    v: Floats,
    first_year: int,
    has_groups: bool,
) -> tuple[YearlyColumns, pl.DataFrame]:
    """The plan's columns, and the table of each group's, from the sums of the `census` and of any
    `entrants`. A label is spelt as the census has it."""
    plan: YearlyColumns = {}
    spelling: dict[str, Label] = {}
    frames = []
    for when, sums in joined.items():
        groups: dict[Label, list[Label]] = {}
        for label in sums.labels(Split.GROUP):
            groups.setdefault(spelling.setdefault(fold(label or ""), label), []).append(label)
        for label in sorted(groups, key=label_order) or [None]:
            columns = yearly_columns(sums, groups.get(label, []), methods, v)
            plan = {name: plan.get(name, 0.0) + column for name, column in columns.items()}
            group = {"group": label} if has_groups else {}
            frames.append(by_time(first_year, columns, joined=when, **group))
    return plan, pl.concat(frames).sort("time", maintain_order=True)


def benefits_table(sums: YearlySums, spec: BasisFile, first_year: int) -> pl.DataFrame:
    frames = []
    for name in (benefit.name for benefit in spec.benefit):
        figures = Figure.RECIPIENTS, Figure.PAYMENTS
        columns = {str(figure): sums.of(Split.BENEFIT, [name], figure)[:-1] for figure in figures}
        frames.append(by_time(first_year, columns, benefit=name))
    return with_tranches(pl.concat(frames).sort("time", maintain_order=True), spec)


def paths_table(
    paths: EconomicPaths, first_year: int, columns: Mapping[str, Floats]
) -> pl.DataFrame:
    """From columns by [time, path], or by [time] where all paths agree."""
    times, labels = len(columns["payments"]), pl.Series("path", paths.labels)
    numbers = labels.cast(pl.Int64, strict=False)
    if numbers.cast(pl.String).equals(labels):
        labels = numbers
    path, time = np.divmod(np.arange(len(labels) * times, dtype=np.int32), times)
    figures = {
        name: np.broadcast_to(column.T, (len(labels), times)).ravel()
        for name, column in columns.items()
    }
    keys = {"path": labels.gather(path), "time": time, "year": time + first_year}
    return pl.DataFrame(keys | figures, nan_to_null=True)
