"""Rate tables, from the bytes of a file to a typed frame."""

from dataclasses import dataclass, field

import polars as pl

from purna.basis.schema import TableKeys
from purna.errors import InputError, suggest

DEFAULT_KEYS = ("sex", "entry_age", "age", "service", "duration", "time", "year")


@dataclass(frozen=True)
class TableData:
    frame: pl.DataFrame
    keys: tuple[str, ...]
    explicit_keys: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def read_table(data: bytes, source: str, keys: TableKeys) -> TableData:
    frame = pl.read_csv(data.strip(), infer_schema=False)
    known = {
        name.casefold(): name for name in (*DEFAULT_KEYS, "male", "female", *(keys.keys or ()))
    }
    frame = frame.rename(lambda header: known.get(header.strip().casefold(), header.strip()))
    names = keys.keys or tuple(name for name in frame.columns if name in DEFAULT_KEYS)
    if "male" in frame.columns and "sex" not in frame.columns:
        names = tuple(name for name in names if name != "sex")
    for name in names:
        if name not in frame.columns:
            raise InputError(source, "", f"no column {name!r}.", suggest(name, frame.columns))
    columns = []
    for column in frame:
        text = column.str.strip_chars()
        numbers = text.cast(pl.Float64, strict=False)
        words = numbers.null_count() > text.null_count()
        columns.append(text if words and column.name in names else numbers)
    return TableData(pl.DataFrame(columns), names)
