"""The Society of Actuaries' XTbML files. They count policy years from 1; purna counts from 0."""

import math
import re
from collections.abc import Iterator
from typing import Any

import polars as pl
from defusedxml import DefusedXmlException, ElementTree

from purna import limits
from purna.basis.schema import TableKeys
from purna.basis.table_files import TableData
from purna.errors import InputError
from purna.names import column_name
from purna.wording import counted

_AXES = {"issue_age": "entry_age", "attained_age": "age", "calendar_year": "year"}
_BY_ATTAINED_AGE = re.compile(r"\[\s*x\s*-\s*\w\s*\]\s*\+")  # described as q[x-t]+t


def _points(element: Any, above: tuple[str, ...], depth: int) -> Iterator[tuple[str, ...]]:
    for cell in element.iterfind("{*}Y"):
        yield *above, cell.get("t", ""), (cell.text or "").strip()
    for axis in element.iterfind("{*}Axis") if depth < 8 else ():
        yield from _points(axis, (*above, axis.get("t")) if axis.get("t") else above, depth + 1)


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
    duration = pl.col("duration")
    if "duration" in names:
        frame = frame.with_columns(duration - (duration.min() >= 1))
    if set(names) == {"age", "duration"}:
        attained = bool(
            _BY_ATTAINED_AGE.search(table.findtext("{*}MetaData/{*}TableDescription") or "")
        )
        if options.keys is not None and set(options.keys) != {"entry_age", "age"}:
            attained = "age" in options.keys
        entry_age = pl.col("age") - (duration if attained else 0)
        frame = frame.select(entry_age=entry_age, age=entry_age + duration, value="value")
    elif options.keys is not None:
        if len(set(options.keys) - {"value"}) != len(names):
            cause = f"it has the axes {', '.join(names)}, which `keys` does not match."
            raise InputError(source, place, cause, "Give one name for each, or remove `keys`.")
        if set(options.keys) != set(names):
            frame.columns = [*options.keys, "value"]
        frame = frame.select(*options.keys, "value")
    return TableData(frame, tuple(frame.columns[:-1]))


def _select_and_ultimate(select: pl.DataFrame, ultimate: pl.DataFrame) -> TableData:
    """One table, whose lowest entry age carries the ultimate rates."""
    years = int((select["age"] - select["entry_age"]).sort()[-1]) + 1
    lowest = select["entry_age"].sort()[0]
    later = ultimate.filter(pl.col("age") >= lowest + years)
    frame = pl.concat([select, later.select(pl.lit(lowest).alias("entry_age"), "age", "value")])
    return TableData(frame, ("entry_age", "age"), select_years=years)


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
    if number is not None and 1 <= number <= len(tables):
        return _one_table(tables[number - 1], source, f"table {number}", options)
    if number is None and len(tables) == 2:
        select = _one_table(tables[0], source, "table 1", options)
        ultimate = _one_table(tables[1], source, "table 2", TableKeys())
        if select.keys == ("entry_age", "age") and ultimate.keys == ("age",):
            return _select_and_ultimate(select.frame, ultimate.frame)
    listed = "".join(
        f"\n  table = {k}: "
        f"{' '.join((t.findtext('{*}MetaData/{*}TableDescription') or '').split())[:150]}"
        for k, t in enumerate(tables[:20], 1)
    )
    raise InputError(
        source, "", f"it holds {counted(len(tables), 'table')}.", f"Choose one:{listed}"
    )
