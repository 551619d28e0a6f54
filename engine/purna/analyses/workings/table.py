"""A table as the engine sees it: looked up at every whole key."""

import datetime
import keyword
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from purna import limits
from purna.basis.bands import OPEN
from purna.basis.tables import BasisTable
from purna.compiler.fields import ColumnField
from purna.compiler.load import Basis
from purna.dates import time_zero
from purna.errors import InputError, suggest
from purna.names import column_name
from purna.runs.job import Job
from purna.runs.opening import open_census

WIDEST_KEY = 10_000
_TYPES: dict[str, Any] = {"text": object, "number": int | float, "date": datetime.date}


def _whole_values(table: BasisTable, key: str) -> pl.DataFrame:
    """Every whole number in a key's range; or its own values, if it is no number or very wide."""
    keys = table.frame[key]
    values = keys.unique().sort()
    if key in table.banded:  # an open band is shown by its one key next to the others
        closed = values.filter(values.abs() < OPEN / 2).floor()
        below = closed.head(1 if values[0] == -OPEN else 0) - 1
        values = pl.concat([below, closed]).unique().sort()
    if table.kind(key) == "number" and values[-1] - values[0] <= WIDEST_KEY:
        whole = pl.Series(np.arange(math.ceil(values[0]), values[-1] + 0.5))
        values = pl.concat([values, whole.filter(whole <= values[-1])]).unique().sort()
    return values.to_frame(keys.name)


def _grid(
    basis: Basis, table: BasisTable, keys: list[str], fixed: Mapping[str, Any]
) -> pl.DataFrame:
    year = time_zero(basis.spec.valuation.date).year
    scale = basis.tables.get(table.options.improvement or "")
    axes = []
    for key in keys:
        if key in fixed:
            axes.append(
                pl.DataFrame({key: [str(fixed[key]) if table.is_text(key) else fixed[key]]})
            )
        elif key in table.keys:
            axes.append(_whole_values(table, key))
        elif key == "age" and scale is not None:
            axes.append(_whole_values(scale, key))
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


def _keys(basis: Basis, table: BasisTable, column: str) -> list[str]:
    keys = ["sex", *table.keys] if table.has_sex_columns and not column else list(table.keys)
    if scale := basis.tables.get(table.options.improvement or ""):
        keys += ["sex", *scale.keys, "year"] if scale.has_sex_columns else [*scale.keys, "year"]
    return list(dict.fromkeys(keys))


def _look_up(basis: Basis, table: BasisTable, column: str, grid: pl.DataFrame) -> pl.Series:
    """As a derived column of a census that is made of the keys."""
    if column and not _is_name(column):
        fix = "Start the header with a letter, and go on with letters, digits and underscores."
        raise InputError(table.source, "the header", f"no formula can name {column!r}.", fix)
    # A key that no formula can name is still found in a column of its name.
    headers = {key: f"key_{k}" if _is_name(key) else key for k, key in enumerate(grid.columns)}
    arguments = ", ".join(f"{key}={header}" for key, header in headers.items() if _is_name(key))
    name = f"{table.name}.{column}" if column else table.name
    benefit = {"name": "probe", "on": ["retirement"], "amount": "looked_up", "form": "lump_sum"}
    probe = basis.with_document(
        {
            "valuation": {"date": basis.spec.valuation.date, "retirement_age": 1},
            "assumptions": {"discount_rate": 0, "pay_growth": 0},
            "tables": basis.document.get("tables", {}),
            "derived": {"looked_up": f"{name}({arguments})"},
            "benefit": [benefit],
        }
    )
    people = grid.rename(headers).with_columns(member_id=pl.lit("probe"), age=0)
    with open_census(people, probe) as census:
        job = Job(probe, census)
        values = job.members((0, census.rows)).fields[
            :, job.plan.program.field(ColumnField("looked_up"))
        ]
    return pl.Series("value", values).fill_nan(None)


def _is_name(text: str) -> bool:
    return text.isidentifier() and not keyword.iskeyword(text)


def _view(basis: Basis, table: BasisTable, column: str, fixed: Mapping[str, Any]) -> pl.DataFrame:
    keys = _keys(basis, table, column)
    for key, value in fixed.items():
        if key not in keys or not isinstance(value, _TYPES[table.kind(key)]):
            cause = f"the table has no key `{key}` that can be {value!r}."
            raise InputError(table.source, "--key", cause, suggest(key, keys))
    grid = _grid(basis, table, keys, fixed)
    values = _look_up(basis, table, column, grid)
    own = grid.select(
        pl.col(key).str.to_lowercase()
        if table.is_text(key)
        else pl.col(key).cast(table.frame[key].dtype)
        for key in table.keys
    )
    in_file = own.to_struct().is_in(table.frame.select(table.keys).to_struct().implode())
    whole = (key for key in keys if grid[key].dtype.is_float() and (grid[key] % 1 == 0).all())
    grid = grid.with_columns(pl.col(key).cast(pl.Int64) for key in whole)
    grid = grid.rename({"value": "key_value", "column": "key_column"}, strict=False)
    return grid.with_columns(values).filter(values.is_not_null() | in_file)


def view_table(basis: Basis, name: str, fixed: Mapping[str, Any] | None = None) -> pl.DataFrame:
    """`name` may be NAME.column. Keys at which a look-up fails are left out, but a row of the
    file with an empty value stays. A generational table is shown for the first year."""
    name, _, column = name.partition(".")
    if name not in basis.tables:
        raise InputError(
            basis.name, "", f"there is no table {name!r}.", suggest(name, basis.tables)
        )
    table = basis.tables[name]
    if column and column_name(column) not in table.values:
        cause = f"there is no column of values {column!r}."
        raise InputError(table.source, "", cause, suggest(column, table.values))
    if column or len(table.values) == (2 if table.has_sex_columns else 1):
        return _view(basis, table, column_name(column), fixed or {})
    return pl.concat(
        _view(basis, table, value, fixed or {}).insert_column(0, pl.lit(value).alias("column"))
        for value in table.values
    )
