"""The Society of Actuaries' XTbML files. They count policy years from 1; purna counts from 0."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import polars as pl
from defusedxml import DefusedXmlException, ElementTree

from purna import limits
from purna.basis.schema import TableKeys
from purna.basis.table_files import TableData, as_fractions
from purna.doubts import Doubt
from purna.errors import InputError
from purna.names import column_name
from purna.wording import counted

_MOST_AXES = 8
_AXES = {"issue_age": "entry_age", "attained_age": "age", "calendar_year": "year"}
_BY_ATTAINED_AGE = re.compile(r"\[\s*x\s*-\s*\w\s*\]\s*\+")  # described as q[x-t]+t
_BY_ENTRY_AGE = re.compile(
    r"\[\s*x\s*\]\s*\+|(issue|entry).age|age at (issue|entry|selection)", re.I
)


def _points(element: Any, above: tuple[str, ...], depth: int) -> Iterator[tuple[str, ...]]:
    """Each value within an element, as text, after its keys on the axes `above` and below."""
    for cell in element.iterfind("{*}Y"):
        yield *above, cell.get("t", ""), (cell.text or "").strip()
    if depth >= _MOST_AXES:
        return
    for axis in element.iterfind("{*}Axis"):
        yield from _points(axis, (*above, axis.get("t")) if axis.get("t") else above, depth + 1)


def _description(table: Any) -> str:
    return " ".join((table.findtext("{*}MetaData/{*}TableDescription") or "").split())


def _select_rows(table: Any, options: TableKeys) -> str | None:
    """Whether a select table's rows are by `age` or by `entry_age`, if the basis or file says."""
    if options.keys is not None and set(options.keys) != {"entry_age", "age"}:
        return "age" if "age" in options.keys else "entry_age"
    axes = " ".join(name.text or "" for name in table.iterfind(".//{*}AxisName"))
    if _BY_ATTAINED_AGE.search(_description(table)) or "attained" in axes.lower():
        return "age"
    return "entry_age" if _BY_ENTRY_AGE.search(f"{_description(table)} {axes}") else None


def _one_table(table: Any, source: str, place: str, options: TableKeys) -> TableData:
    if (table.findtext("{*}MetaData/{*}ScalingFactor") or "0").strip() not in ("0", "0.0", ""):
        cause = "its values have a ScalingFactor other than 0."
        raise InputError(source, place, cause, "Save the rates as plain fractions in a CSV file.")
    axes = [
        column_name(axis.findtext("{*}AxisName") or axis.get("id") or "")
        for axis in table.iterfind("{*}MetaData/{*}AxisDef")
    ]
    values = table.find("{*}Values")
    points = [] if values is None else list(_points(values, (), 0))
    depths = {len(point) - 1 for point in points}
    names = [_AXES.get(axis, axis) for axis in axes][: max(depths, default=0)]
    if depths != {len(set(names) - {"", "value"})} or len(points) > limits.TABLE_ROWS:
        cause = "its values are missing, too many, or do not follow its axes."
        raise InputError(source, place, cause, "Download the file again.")
    try:
        rows = [
            (*map(float, point[:-1]), float(point[-1]) if point[-1] else None) for point in points
        ]
        if not all(math.isfinite(number or 0) for row in rows for number in row):
            raise ValueError("a number is not finite")
    except ValueError as error:
        raise InputError(source, place, f"{error}.", "Download the file again.") from None
    frame = pl.DataFrame(rows, dict.fromkeys([*names, "value"], pl.Float64), orient="row")
    frame = frame.with_columns(as_fractions(frame["value"], options.unit))
    duration = pl.col("duration")
    if "duration" in names:
        first_year = pl.when(duration.min() >= 1).then(1).otherwise(0)
        frame = frame.with_columns(duration - first_year)
    if set(names) == {"age", "duration"}:
        entry_age = pl.col("age") - (duration if _select_rows(table, options) == "age" else 0)
        frame = frame.select(entry_age=entry_age, age=entry_age + duration, value="value")
    elif options.keys is not None:
        if len(set(options.keys) - {"value"}) != len(names):
            cause = f"it has the axes {', '.join(names)}, which `keys` does not match."
            raise InputError(source, place, cause, "Give one name for each, or remove `keys`.")
        if set(options.keys) != set(names):
            frame.columns = [*options.keys, "value"]
        frame = frame.select(*options.keys, "value")
    return TableData(frame, tuple(frame.columns[:-1]))


def _select_years(select: pl.DataFrame) -> int:
    return int((select["age"] - select["entry_age"]).sort()[-1]) + 1


def _step_to_ultimate(select: pl.DataFrame, ultimate: pl.DataFrame, age: str) -> float:
    """How many times apart the last select rates and the ultimate ones are, as a median. `age` is
    the select table's key by which the ultimate rates are looked up."""
    last = select.filter(pl.col("age") - pl.col("entry_age") == _select_years(select) - 1)
    pairs = last.join(ultimate, left_on=age, right_on="age")
    ratio = (pl.col("value") / pl.col("value_right")).log().abs().fill_nan(None).median().exp()
    return float(pairs.select(ratio).item() or math.inf)


def _select_doubts(
    source: str, table: Any, select: pl.DataFrame, ultimate: pl.DataFrame | None, options: TableKeys
) -> Iterator[Doubt]:
    """Where a file does not say which age its rows mean, its rates may still settle it."""
    by_age, by_row = (
        math.inf if ultimate is None else _step_to_ultimate(select, ultimate, age)
        for age in ("age", "entry_age")
    )
    # Nobody has been insured for longer than they have lived.
    too_young = select.drop_nulls().filter(pl.col("age") > 2 * pl.col("entry_age")).height
    if _select_rows(table, options) is None and not too_young and by_row <= by_age:
        yield Doubt(
            "select_ages",
            f"{source}: the file does not say whether its select rows are ages at entry or "
            "attained ages, and they were taken as ages at entry. Say which with keys = "
            '["entry_age", "duration"], or for attained ages keys = ["age", "duration"].',
        )
    elif options.table is None and options.ultimate_by is None and by_age > 1.5 * by_row:
        yield Doubt(
            "ultimate_ages",
            f"{source}: the ultimate rates were taken by attained age, but they follow on from "
            'the select rates only if their rows are ages at issue. Set ultimate_by = "entry_age", '
            'or "age" to keep this reading.',
        )


def _select_and_ultimate(select: pl.DataFrame, ultimate: pl.DataFrame, by: str | None) -> TableData:
    """One table, whose lowest entry age carries the ultimate rates. So does any entry age past
    the select table's last."""
    years = _select_years(select)
    ultimate = ultimate.with_columns(pl.col("age") + (years if by == "entry_age" else 0))
    lowest = select["entry_age"].sort()[0]
    later = ultimate.filter(pl.col("age") >= lowest + years)
    too_old = ultimate.select(entry_age="age").filter(pl.first() > select["entry_age"].max())
    unselected = too_old.join(ultimate, how="cross").filter(
        (pl.col("age") - pl.col("entry_age")).is_between(0, years - 1)
    )
    parts = [select, later.with_columns(entry_age=lowest), unselected]
    return TableData(pl.concat(parts, how="diagonal"), ("entry_age", "age"), select_years=years)


def read_xtbml(data: bytes, source: str, options: TableKeys) -> TableData:
    try:
        root = ElementTree.fromstring(data, forbid_dtd=True)
    except DefusedXmlException:
        cause = "it has a DTD or entities, which XTbML does not use and purna does not read."
        raise InputError(
            source, "", cause, "Download the file again, or remove its DOCTYPE."
        ) from None
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        cause = f"it is not well-formed XML ({error})."
        raise InputError(source, "", cause, "Download the file again.") from None
    tables = root.findall("{*}Table")
    if not tables:
        raise InputError(
            source, "", "it is XML, but holds no XTbML table.", "Is it the right file?"
        )
    number = 1 if options.table is None and len(tables) == 1 else options.table
    if number in range(1, len(tables) + 1) or (number is None and len(tables) == 2):
        table = tables[(number or 1) - 1]
        read, ultimate = _one_table(table, source, f"table {number or 1}", options), None
        if read.keys == ("entry_age", "age"):
            if table is tables[0] and len(tables) == 2:
                second = _one_table(tables[1], source, "table 2", TableKeys(unit=options.unit))
                ultimate = second.frame if second.keys == ("age",) else None
            doubts = tuple(_select_doubts(source, table, read.frame, ultimate, options))
            if number is None and ultimate is not None:
                read = _select_and_ultimate(read.frame, ultimate, options.ultimate_by)
            read = replace(read, doubts=doubts)
        if number is not None or ultimate is not None:
            return read
    listed = "".join(
        f"\n  table = {k}: {_description(t)[:150]}" for k, t in enumerate(tables[:20], 1)
    )
    raise InputError(
        source, "", f"it holds {counted(len(tables), 'table')}.", f"Choose one:{listed}"
    )
