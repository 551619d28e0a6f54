"""A PostgreSQL database, in which a whole publication is one transaction."""

import datetime
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from purna.analyses.publish.target import TableChange, TableContents, Target
from purna.errors import InputError
from purna.files import warehouses
from purna.files.warehouses import sql_name

_NAME_BYTES = 63
_LOCK = int.from_bytes(b"purna")  # any number serves, if all publications use the same
_TYPES = {
    pa.string(): "text",
    pa.float64(): "double precision",
    pa.int32(): "integer",
    pa.int64(): "bigint",
    pa.date32(): "date",
    pa.bool_(): "boolean",
    pa.timestamp("us", "UTC"): "timestamp with time zone",
}
_ARROW_TYPES = {name: kind for kind, name in _TYPES.items()} | {"character varying": pa.string()}
_COLUMNS = """
    SELECT attname::text, format_type(atttypid, NULL),
           attnotnull AND NOT atthasdef AND attidentity = ''
    FROM pg_attribute
    WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped
    ORDER BY attnum
"""


class PostgresTarget(Target):
    """Tables go into the first schema of the search path."""

    def __init__(self, address: str) -> None:
        self._database = warehouses.Database.at(address)
        self.name = self._database.name

    @contextmanager
    def session(self) -> Iterator[None]:
        fix = "Nothing was written. Mend that, and run the same command again."
        with (
            warehouses.reporting(self.name, "publish to", fix, self._database.secrets),
            self._database.connect() as connection,
            connection.cursor() as self._cursor,
        ):
            # A publication that has waited for the lock must see what the one before it wrote.
            self._execute("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")
            self._execute(f"SELECT pg_advisory_xact_lock({_LOCK})::text")
            [(self._schema,)] = self._execute("SELECT current_schema()::text")
            if self._schema is None:
                fix = "Create the schema first, and let this user use it."
                raise InputError(self.name, "", "its search path has no schema.", fix)
            yield
            connection.commit()

    def _execute(self, statement: str, *parameters: str) -> list[Any]:
        self._cursor.execute(statement, parameters or None)
        return list(self._cursor.fetchall())

    def _qualified(self, table: str) -> str:
        return f"{sql_name(self._schema)}.{sql_name(table)}"

    def check_names(self, table: str, columns: Sequence[str]) -> None:
        for name in (table, *columns):
            if len(name.encode()) > _NAME_BYTES:
                raise self.refuse_name(name, f"which it would cut to {_NAME_BYTES} bytes")

    def describe(self, table: str) -> TableContents | None:
        columns = self._execute(_COLUMNS, self._qualified(table))
        if not columns:
            return None
        types = {name: _ARROW_TYPES.get(kind, kind) for name, kind, _ in columns}
        return TableContents(types, [name for name, _, is_required in columns if is_required])

    def count_runs(
        self, table: str, date: datetime.date, columns: Sequence[str]
    ) -> Iterator[tuple[Sequence[str | None], int]]:
        keys = ", ".join(map(sql_name, columns))
        for *key, rows in self._execute(
            f"SELECT {keys}, count(*) FROM {self._qualified(table)} "
            f"WHERE valuation_date = '{date}' GROUP BY {keys}"
        ):
            yield key, rows

    def apply(self, change: TableChange) -> None:
        table = self._qualified(change.table)
        if change.schema is not None:
            self._provide_columns(change.table, change.schema)
        for run_id in change.removed:
            self._execute(
                f"DELETE FROM {table} WHERE valuation_date = '{change.date}' AND run_id = $1",
                run_id,
            )
        if change.schema is not None:
            rows = pa.RecordBatchReader.from_batches(change.schema, change.rows)
            self._cursor.adbc_ingest(change.table, rows, "append", db_schema_name=self._schema)

    def _provide_columns(self, name: str, schema: pa.Schema) -> None:
        table, present = self._qualified(name), self.describe(name)
        columns = {c.name: f"{sql_name(c.name)} {_TYPES[c.type]}" for c in schema}
        if present is None:
            self._execute(f"CREATE TABLE {table} ({', '.join(columns.values())})")
            # A run's rows lie together, so this small index finds them among years of others.
            self._execute(f"CREATE INDEX ON {table} USING brin (valuation_date)")
            return
        for column, definition in columns.items():
            if column not in present.columns:
                self._execute(f"ALTER TABLE {table} ADD COLUMN {definition}")
