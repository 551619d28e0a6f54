"""A table as the engine sees it: looked up at every whole key."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from purna import limits
from purna.basis.load import Basis
from purna.basis.tables import Table
from purna.dates import time_zero
from purna.errors import InputError, suggest
from purna.names import column_name
from purna.runs.job import Job, open_census


def _whole_values(keys: pl.Series) -> pl.DataFrame:
    """Every whole number in a key's range; or its own values, if it is text or very wide."""
    values = keys.unique().sort()
    if keys.dtype != pl.String and values[-1] - values[0] <= 2000:
        whole = pl.Series(np.arange(math.ceil(values[0]), values[-1] + 0.5))
        values = pl.concat([values, whole.filter(whole <= values[-1])]).unique().sort()
    return values.to_frame(keys.name)


def _grid(basis: Basis, table: Table, keys: list[str], fixed: Mapping[str, Any]) -> pl.DataFrame:
    year = time_zero(basis.spec.valuation.date).year
    scale = basis.tables.get(table.options.improvement or "")
    axes = []
    for key in keys:
        if key in fixed:
            axes.append(
                pl.DataFrame({key: [str(fixed[key]) if table.is_text(key) else fixed[key]]})
            )
        elif key in table.keys:
            axes.append(_whole_values(table.frame[key]))
        elif key == "age" and scale is not None:
            axes.append(_whole_values(scale.frame[key]))
        else:
            axes.append(pl.DataFrame({key: ["M", "F"] if key == "sex" else [year]}))
    if math.prod(axis.height for axis in axes) > 4 * limits.TABLE_ROWS:
        raise InputError(
            table.source,
            "",
            "it has too many whole keys to list.",
            "Fix some with --key NAME=VALUE.",
        )
    grid = axes[0]
    for axis in axes[1:]:
        grid = grid.join(axis, how="cross", maintain_order="left_right")
    if "sex" in keys:
        grid = grid.with_columns(pl.col("sex").str.to_uppercase())
    return grid.filter(pl.col("age") >= pl.col("entry_age")) if table.is_select else grid


def view_table(basis: Basis, name: str, fixed: Mapping[str, Any] | None = None) -> pl.DataFrame:
    """`name` may be NAME.column. Keys at which a look-up fails are left out, but a row of the
    file with an empty value stays. A generational table is shown for the first year."""
    table_name, _, column = name.partition(".")
    if table_name not in basis.tables:
        raise InputError(
            basis.name, "", f"there is no table {table_name!r}.", suggest(table_name, basis.tables)
        )
    table = basis.tables[table_name]
    if not column and len(table.values) > 1 and not table.has_sex_columns:
        views = [view_table(basis, f"{name}.{value}", fixed) for value in table.values]
        labelled = (
            v.insert_column(0, pl.lit(value).alias("column"))
            for v, value in zip(views, table.values, strict=True)
        )
        return pl.concat(labelled)
    if column and column_name(column) not in table.values:
        raise InputError(
            table.source,
            "",
            f"there is no column of values {column!r}.",
            suggest(column, table.values),
        )
    column = column_name(column)
    scale = basis.tables.get(table.options.improvement or "")
    keys = ["sex"] * (table.has_sex_columns and not column) + list(table.keys)
    keys = list(
        dict.fromkeys(
            keys + (["sex"] * scale.has_sex_columns + [*scale.keys, "year"] if scale else [])
        )
    )
    for key, value in (fixed or {}).items():
        if key not in keys or not (table.is_text(key) or isinstance(value, int | float)):
            raise InputError(
                table.source,
                "--key",
                f"the table has no key `{key}` that can be {value!r}.",
                suggest(key, keys),
            )
    grid = _grid(basis, table, keys, fixed or {})

    # The look-up is a derived column of a census made of the keys.
    arguments = ", ".join(f"{key}=key_{k}" for k, key in enumerate(keys))
    probe = basis.with_document(
        {
            "valuation": {"date": basis.spec.valuation.date, "retirement_age": 1},
            "assumptions": {"discount_rate": 0, "pay_growth": 0},
            "tables": basis.document.get("tables", {}),
            "derived": {"looked_up": f"{table_name}{'.' * bool(column)}{column}({arguments})"},
            "benefit": [
                {"name": "probe", "on": ["retirement"], "amount": "looked_up", "form": "lump_sum"}
            ],
        }
    )
    people = grid.select(
        member_id=pl.lit("probe"), age=0, **{f"key_{k}": grid[key] for k, key in enumerate(keys)}
    )
    with open_census(people, probe) as census:
        job = Job(probe, census)
        values = job.members((0, census.rows)).fields[:, job.plan.program.field("column looked_up")]
    view = grid.with_columns(value=pl.Series(values.copy()).fill_nan(None))
    own = view.select(
        pl.col(key).str.to_lowercase() if table.is_text(key) else pl.col(key).cast(pl.Float64)
        for key in table.keys
    )
    in_file = own.select(
        pl.struct(pl.all()).is_in(table.frame.select(table.keys).to_struct().implode())
    ).to_series()
    view = view.filter(view["value"].is_not_null() | in_file)
    whole = (key for key in keys if view[key].dtype.is_float() and (view[key] % 1 == 0).all())
    return view.with_columns(pl.col(key).cast(pl.Int64) for key in whole)
