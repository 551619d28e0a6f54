"""Statements that declare a result's tables to a warehouse. Each can be run again.

No table is declared as partitioned, since `cohort_label` is in the files, and a reader that takes
`cohort` from the folders' names may turn 007 into 7.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from purna.errors import InputError
from purna.files import store
from purna.files.warehouses import sql_name, sql_text
from purna.results import tags
from purna.results.stored import Stored


class _TypeNames(NamedTuple):
    duckdb: str
    athena: str


_TYPES = {
    pa.string(): _TypeNames("VARCHAR", "string"),
    pa.float64(): _TypeNames("DOUBLE", "double"),
    pa.int32(): _TypeNames("INTEGER", "int"),
    pa.int64(): _TypeNames("BIGINT", "bigint"),
    pa.date32(): _TypeNames("DATE", "date"),
    pa.bool_(): _TypeNames("BOOLEAN", "boolean"),
}
_STORES = {"athena": "s3://", "bigquery": "gs://"}  # of the services that cannot read a disk


@dataclass(frozen=True)
class _Declared:
    name: str
    schema: pa.Schema
    folder: str  # the addresses at which the warehouse finds it
    files: list[str]


def _in_backticks(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def _escaped(text: str, quote: str) -> str:
    """In quotes, within which a backslash escapes."""
    return quote + re.sub(rf"[\\{quote}]", r"\\\g<0>", text).replace("\n", "\\n") + quote


def _duckdb(table: _Declared) -> str:
    """On a disk, a later run takes this one's place in one step, so the view follows it."""

    def literal(path: str) -> str:
        return re.sub(r"([*?\[])", r"[\1]", path)

    if "://" in table.folder:
        paths = ",\n".join(f"  {sql_text(literal(file))}" for file in table.files)
        source = f"[\n{paths}\n]"
    else:
        source = sql_text(f"{literal(table.folder)}/**/*.parquet")
    columns = ",\n".join(
        f"  {sql_name(c.name)}::{_TYPES[c.type].duckdb} AS {sql_name(c.name)}" for c in table.schema
    )
    return (
        f"CREATE OR REPLACE VIEW {sql_name(table.name)} AS SELECT\n{columns}\n"
        f"FROM read_parquet({source}, hive_partitioning = false);"
    )


def _spark(table: _Declared) -> str:
    """A view, since dropping a table of the same name to make way could delete its data."""
    columns = ",\n".join(f"  {_in_backticks(name)}" for name in table.schema.names)
    folder = re.sub(r"[*?\[\]{}\\]", r"\\\g<0>", table.folder)
    return (
        f"CREATE OR REPLACE VIEW {_in_backticks(table.name)} AS SELECT\n{columns}\n"
        f"FROM parquet.{_in_backticks(folder)};"
    )


def _bigquery(table: _Declared) -> str:
    """It takes the columns from Parquet, and allows no list of them."""
    source = _escaped(f"{table.folder}/*.parquet", "'")
    return (
        f"CREATE OR REPLACE EXTERNAL TABLE {_escaped(table.name, '`')}\n"
        f"OPTIONS (format = 'PARQUET', uris = [{source}]);"
    )


def _athena(table: _Declared) -> str:
    name, location = _in_backticks(table.name), _escaped(f"{table.folder}/", "'")
    columns = ",\n".join(f"  {_in_backticks(c.name)} {_TYPES[c.type].athena}" for c in table.schema)
    return (
        f"CREATE EXTERNAL TABLE IF NOT EXISTS {name} (\n{columns}\n) STORED AS PARQUET\n"
        f"LOCATION {location};\n\nALTER TABLE {name} SET LOCATION {location};"
    )


_DIALECTS: dict[str, Callable[[_Declared], str]] = {
    "duckdb": _duckdb,
    "spark": _spark,
    "bigquery": _bigquery,
    "athena": _athena,
}


def _root(result: Stored, dialect: str, location: str | None) -> str:
    root = location or result.address("")
    if scheme := _STORES.get(dialect):
        if "://" not in root or not (location or root.startswith(scheme)):
            cause = f"{dialect} cannot read a result at {root}"
            fix = f"Copy it to {scheme}BUCKET/FOLDER, and give that address to --location."
            raise InputError(result.folder, "", f"{cause.rstrip('/')}.", fix)
    elif not location and "://" not in root:
        root = Path(root).as_posix()
    return root.rstrip("/")


def statements(
    result: Stored, dialect: str, prefix: str = "", location: str | None = None
) -> Iterator[str]:
    """`location` is where the warehouse finds the result, if not where it is now."""
    root, present = _root(result, dialect, location), store.files_under(result.folder)
    for table in result.tables:
        files = result.files(table)
        folder = tags.table_folder_of(files[0])
        in_folder = {name for name in present if name.startswith(f"{folder}/")}
        if odd := {name for name in in_folder ^ set(files) if name.endswith(".parquet")}:
            cause = f"{folder}/ does not hold just the run's own files, as {min(odd)} shows."
            raise InputError(result.folder, "", cause, "Run `purna verify`, or repeat the run.")
        addresses = [f"{root}/{file}" for file in files]
        declared = _Declared(prefix + table, result.schema(table), f"{root}/{folder}", addresses)
        yield _DIALECTS[dialect](declared)
