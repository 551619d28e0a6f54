"""A census in a warehouse: a Delta table, an Iceberg table, or a query on PostgreSQL.

Each is read through its own library, so that rows which were deleted stay deleted.
"""

import datetime
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from urllib.parse import unquote, unquote_plus

import pyarrow as pa

from purna.errors import InputError
from purna.files import store, warehouses
from purna.files.warehouses import sql_name

_VERSION = re.compile(r"(.*)\?(version|as_of)=([^?/]*)", re.S)
_METADATA_FILE = re.compile(r".*\.metadata\.json(\.gz)?")
# PostgreSQL's types that Arrow holds as they are. The server turns all others into text.
_PLAIN_TYPES = ("boolean", "smallint", "integer", "bigint", "real", "double precision", "text")
_DATE_TYPES = ("date", "timestamp without time zone", "timestamp with time zone")
_DECIMAL_TYPES = ("numeric", "money")


@dataclass(frozen=True)
class OpenTable:
    """One state of a table, whose rows can be read once."""

    facts: dict[str, Any]  # for the manifest: its `format`, and its `version` or `query`
    schema: pa.Schema
    batches: Iterable[Any]
    decimals: list[str] = field(default_factory=list)  # columns of numbers that come as text


@dataclass(frozen=True)
class WarehouseTable:
    name: str  # without any password
    path: str | None  # the folder or file that it is read from, if the address names one
    open: Callable[[], AbstractContextManager[OpenTable]]


@dataclass(frozen=True)
class _Wanted:
    """Which version of a table is asked for. With neither, the latest."""

    version: int | None = None
    as_of: datetime.datetime | None = None


def table_at(address: str) -> WarehouseTable | None:
    """The table that an address names, or None if it names plain files."""
    if address.startswith(warehouses.POSTGRESQL):
        return _query_at(address)
    if re.search(r"postgres(ql)?:/", address, re.I):  # which is not quoted, for its password
        fix = "Start it with postgresql://, as in postgresql://USER@HOST/DATABASE?table=NAME."
        raise InputError("the census", "", "its address is not one of PostgreSQL's own.", fix)
    asked = _VERSION.fullmatch(address)
    place = asked[1] if asked else address
    path = place.removeprefix(warehouses.DELTA).removeprefix(warehouses.ICEBERG)
    if _METADATA_FILE.fullmatch(path):
        opener, path_read = _open_iceberg_file, path
    elif place.startswith(warehouses.ICEBERG):
        opener, path_read = _open_iceberg_name, None
    elif place.startswith(warehouses.DELTA) or _has_delta_log(path):
        opener, path_read = _open_delta, path
    else:
        return None
    name = store.without_secrets(address)
    wanted = _wanted(name, asked[2], asked[3]) if asked else _Wanted()
    return WarehouseTable(name, path_read, partial(opener, name, path, wanted))


def _has_delta_log(path: str) -> bool:
    log = store.join(path, "_delta_log")
    return store.kind_of(path) == "folder" and store.kind_of(log) == "folder"


def _wanted(name: str, key: str, text: str) -> _Wanted:
    """A day means its end, and a time without a zone is in UTC."""
    try:
        if key == "version":
            return _Wanted(version=int(text))
        text = unquote(text)
        is_day = re.fullmatch(r"\d{4}-?\d\d-?\d\d", text)
        moment = datetime.datetime.fromisoformat(f"{text}T23:59:59.999" if is_day else text)
        return _Wanted(as_of=moment.replace(tzinfo=moment.tzinfo or datetime.UTC))
    except ValueError:
        fix = "Write ?version=NUMBER, ?as_of=2025-12-31 or ?as_of=2025-12-31T17:00+07:00."
        raise InputError(name, "", f"{text!r} is no {key}.", fix) from None


def _no_such_version(name: str, versions: str) -> InputError:
    return InputError(name, "", "the table has no such version.", f"Its versions are {versions}.")


@contextmanager
def _open_delta(name: str, path: str, wanted: _Wanted) -> Iterator[OpenTable]:
    warehouses.require_library("delta")
    from deltalake import DeltaTable, QueryBuilder

    if not _has_delta_log(path):
        raise InputError(name, "", "there is no Delta table there.", "Check the path.")
    fix = "Check the table. A version whose files have been vacuumed cannot be read."
    with warehouses.reporting(name, "read", fix):
        address, options = warehouses.delta_location(path)
        table = DeltaTable(address, storage_options=options)
        latest, version = table.version(), wanted.version
        if wanted.as_of:
            # By the times in the log. deltalake goes by its files' times, which a copy changes.
            until = 1000 * wanted.as_of.timestamp()
            earlier = (commit for commit in table.history() if commit["timestamp"] <= until)
            version = max((commit["version"] for commit in earlier), default=-1)
        if version is not None:
            if not 0 <= version <= latest:
                raise _no_such_version(name, f"from 0 to {latest}")
            table.load_as_version(version)
        in_order = QueryBuilder({"datafusion.execution.target_partitions": "1"})
        rows = pa.RecordBatchReader.from_stream(
            in_order.register("census", table).execute("SELECT * FROM census")
        )
        facts = {"format": "delta", "table_id": table.metadata().id, "version": table.version()}
        yield OpenTable(facts, rows.schema, rows)


@contextmanager
def _open_iceberg_file(name: str, path: str, wanted: _Wanted) -> Iterator[OpenTable]:
    warehouses.require_library("iceberg")
    from pyiceberg.table import StaticTable

    with warehouses.reporting(name, "read", "Check the path, and that the table has not moved."):
        path = path if path.startswith("file:") else store.absolute(path)
        table = StaticTable.from_metadata(path, warehouses.iceberg_properties(path))
        yield _scan_iceberg(name, table, wanted)


@contextmanager
def _open_iceberg_name(name: str, path: str, wanted: _Wanted) -> Iterator[OpenTable]:
    fix = "Write iceberg:CATALOG.NAMESPACE.TABLE, or give the table's .metadata.json file."
    if path.count(".") < 2 or set(path) & set("/:@"):
        raise InputError(name, "", "it names no table.", fix)
    catalog_name, *identifier = path.split(".")
    catalog = warehouses.IcebergCatalog.named(catalog_name)
    with warehouses.reporting(name, "read", fix, catalog.secrets):
        yield _scan_iceberg(name, catalog.load().load_table(tuple(identifier)), wanted)


def _scan_iceberg(name: str, table: Any, wanted: _Wanted) -> OpenTable:
    """An Iceberg table's version is the id of a snapshot."""
    version = wanted.version
    if wanted.as_of:
        then = table.snapshot_as_of_timestamp(int(1000 * wanted.as_of.timestamp()))
        version = then.snapshot_id if then else -1
    if version is not None and table.snapshot_by_id(version) is None:
        ids = ", ".join(str(snapshot.snapshot_id) for snapshot in table.snapshots()[-5:])
        raise _no_such_version(name, f"the ids of its snapshots, most lately: {ids}")
    scan = table.scan(snapshot_id=version)
    facts = {
        "format": "iceberg",
        "table_id": str(table.metadata.table_uuid),
        "version": scan.snapshot() and scan.snapshot().snapshot_id,
        "metadata": store.without_secrets(table.metadata_location),
    }
    return OpenTable(facts, scan.projection().as_arrow(), warehouses.iceberg_batches(scan))


def _query_at(address: str) -> WarehouseTable:
    """`query=` takes the rest of the address as typed, unless it has been percent-encoded."""
    found = re.fullmatch(r"(.*?)([?&])(query|table)=(.*)", address, re.S)
    if found is None:
        fix = "End the address with ?table=NAME or ?query=SELECT ..."
        raise InputError(warehouses.Database.at(address).name, "", "it names no rows.", fix)
    server, mark, key, text = found.groups()
    if not re.search(r"\s", text):
        text, _, options = text.partition("&")
        server, text = server + (mark + options if options else ""), unquote_plus(text)
    if key == "table":
        text = f"SELECT * FROM {'.'.join(map(sql_name, text.split('.')))}"
    database = warehouses.Database.at(server)
    return WarehouseTable(database.name, None, partial(_open_query, database, text.strip()))


@contextmanager
def _open_query(database: warehouses.Database, query: str) -> Iterator[OpenTable]:
    inner = f"(\n{query.rstrip(';')}\n)"
    fix = "The query must be one SELECT that this user may run."
    with (
        warehouses.reporting(database.name, "query", fix, database.secrets),
        database.connect() as connection,
        connection.cursor() as cursor,
    ):
        cursor.execute("SET TRANSACTION READ ONLY")
        # So that the same rows come in the same order, and have the same hash.
        cursor.execute("SET synchronize_seqscans = off")
        cursor.execute("SET max_parallel_workers_per_gather = 0")
        types = _column_types(database, cursor, inner)
        columns = ", ".join(f"{_as_read(sql_name(c), types[c])} AS {sql_name(c)}" for c in types)
        cursor.execute(f"SELECT {columns} FROM {inner} AS census")
        rows = cursor.fetch_record_batch()
        decimals = [name for name, kind in types.items() if kind in _DECIMAL_TYPES]
        facts = {"format": "postgresql", "query": store.without_secrets(query)}
        yield OpenTable(facts, rows.schema, rows, decimals)


def _column_types(database: warehouses.Database, cursor: Any, query: str) -> dict[str, str]:
    """PostgreSQL's name for the type of each of a query's columns, found without running it."""
    cursor.execute(f"SELECT * FROM {query} AS census LIMIT 0")
    names = cursor.fetch_arrow_table().column_names
    if repeated := [name for name in names if names.count(name) > 1]:
        cause = f"the query has two columns named {repeated[0]}."
        raise InputError(database.name, "", cause, "Select only one, or rename the other with AS.")
    # COALESCE gives the type on which a domain is built.
    types = ", ".join(f"pg_typeof(COALESCE(census.{sql_name(c)}, NULL))::text" for c in names)
    no_rows = f"(SELECT * FROM {query} AS census LIMIT 0) AS census"
    cursor.execute(f"SELECT {types} FROM (SELECT) AS one LEFT JOIN {no_rows} ON true")
    return dict(zip(names, cursor.fetchall()[0], strict=True))


def _as_read(column: str, kind: str) -> str:
    """The driver would give money in cents, a UUID as bytes, and no date for `infinity`."""
    if kind in _DATE_TYPES:
        return (
            f"CASE {column} WHEN 'infinity' THEN '9999-12-31' WHEN '-infinity' THEN '0001-01-01' "
            f"ELSE {column} END"
        )
    if kind in _DECIMAL_TYPES:
        return f"{column}::numeric::text"
    return column if kind in _PLAIN_TYPES else f"{column}::text"
