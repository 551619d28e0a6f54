"""From sums by year to a projection's tables."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from purna.analyses.project.futures import Futures
from purna.analyses.project.sums import CASH, Sums
from purna.names import fold
from purna_kernels.layout import Floats

Columns = dict[str, Floats]
ROUNDING = 1e-12  # of a value of benefits


def _from_each_year_on(by_year: Floats) -> Floats:
    return np.cumsum(by_year[::-1])[::-1]


def yearly_columns(sums: Mapping[str, Floats], methods: Sequence[str], v: Floats) -> Columns:
    """The columns of one group's sums, where `v` discounts from each time shown.

    A value at time u is that of the years from u on, less what belongs to later entrants.
    """
    nothing = np.zeros(len(v) + 1)

    def of(name: str) -> Floats:
        return sums.get(name, nothing)

    def held(by_year: Floats, brought: Floats) -> Floats:
        value = _from_each_year_on(by_year)[:-1] - _from_each_year_on(brought)[1:]
        has_begun = np.cumsum(of("hires"))[:-1] > 0 if "hires" in sums else True
        return np.where(has_begun, value / v, 0.0)

    def beyond_rounding(part: Floats, whole: Floats) -> Floats:
        """A difference that should be 0 must be, since a funded ratio divides by it."""
        return np.where(np.abs(part) > ROUNDING * np.abs(whole), part, 0.0)

    columns = {name: of(name)[:-1] for name in ("in_service", "hires", *CASH)}
    columns["pv_payments"] = of("value")[:-1] / v
    columns["pvfb"] = held(of("value"), of("entrants_pvfb"))
    for method in methods:
        cost, brought = of(f"normal_cost_{method}"), of(f"entrants_liability_{method}")
        liability = held(of("value") - cost, brought)
        brought = beyond_rounding(brought, of("entrants_pvfb"))
        columns[f"liability_{method}"] = beyond_rounding(liability, columns["pvfb"])
        columns[f"normal_cost_{method}"] = cost[:-1] / v
        columns[f"entrants_liability_{method}"] = brought[:-1] / v
    return columns


def by_time(first_year: int, columns: Mapping[str, Floats], **labels: str | None) -> pl.DataFrame:
    """A table with a row for each time. A figure that is not a number is an empty cell."""
    time = pl.int_range(pl.len(), dtype=pl.Int32)
    frame = pl.DataFrame(columns, nan_to_null=True)
    named = (pl.lit(label, pl.String).alias(name) for name, label in labels.items())
    return frame.select(time.alias("time"), (time + first_year).alias("year"), *named, pl.all())


def groups_table(
    joined: Mapping[str, Sums], methods: Sequence[str], v: Floats, first_year: int, by: str | None
) -> tuple[Columns, pl.DataFrame]:
    """The plan's columns, and those of each group. A label is spelt as it first appears."""
    plan, frames = yearly_columns({}, methods, v), []
    spelt: dict[str, str | None] = {}
    for when, sums in joined.items():
        merged = Sums()
        for label, figures in sums.of("group").items():
            label = spelt.setdefault(fold(label or ""), label) if by else None
            merged.add_to("group", label, figures)
        groups = merged.of("group")
        for label in sorted(groups, key=lambda label: label or "") or [None]:
            columns = yearly_columns(groups.get(label, {}), methods, v)
            plan = {name: plan[name] + column for name, column in columns.items()}
            group = {"group": label} if by else {}
            frames.append(by_time(first_year, columns, joined=when, **group))
    return plan, pl.concat(frames).sort("time", maintain_order=True)


def benefits_table(
    joined: Mapping[str, Sums], names: Sequence[str], times: int, first_year: int
) -> pl.DataFrame:
    def total(name: str, figure: str) -> Floats:
        each = (
            sums.get(("benefit", name, figure), np.zeros(times + 1)) for sums in joined.values()
        )
        return sum(each, np.zeros(times + 1))[:-1]

    frames = [
        by_time(first_year, {n: total(name, n) for n in ("recipients", "payments")}, benefit=name)
        for name in names
    ]
    return pl.concat(frames).sort("time", maintain_order=True)


def paths_table(futures: Futures, first_year: int, columns: Mapping[str, Floats]) -> pl.DataFrame:
    """From columns by [time, path], or by [time] where all paths agree."""
    times, labels = len(columns["payments"]), pl.Series("path", futures.labels)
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
