"""A folder of Delta tables, one folder to a table."""

import datetime
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager

import pyarrow as pa
from deltalake import (
    ColumnProperties,
    CommitProperties,
    DeltaTable,
    QueryBuilder,
    WriterProperties,
    write_deltalake,
)
from deltalake.exceptions import CommitFailedError, DeltaError

from purna.analyses.publish.target import Conflict, TableChange, TableContents, Target, contents_of
from purna.errors import InputError
from purna.files import store, warehouses
from purna.files.warehouses import sql_name, sql_text

# A run is found by the statistics of its last columns, which by default only the first 32 have.
_CONFIGURATION = {"delta.dataSkippingNumIndexedCols": "-1"}
_ROW_GROUP = 2**18  # of which each of the library's writers holds one in memory


class DeltaTarget(Target):
    def __init__(self, folder: str) -> None:
        self._folder = store.absolute(folder)
        self.name = f"{warehouses.DELTA}{folder}"
        self._tables: dict[str, DeltaTable] = {}

    def session(self) -> AbstractContextManager[None]:
        fix = "Mend that, and run the same command again to complete the publication."
        return warehouses.reporting(self.name, "publish to", fix)

    def _location(self, table: str) -> tuple[str, dict[str, str]]:
        return warehouses.delta_location(store.join(self._folder, table))

    def _log(self, table: str) -> list[str]:
        log = store.join(self._folder, f"{table}/_delta_log")
        if not store.is_remote(log) and store.kind_of(log) != "folder":
            return []
        return [name for name in store.files_under(log) if name.endswith((".json", ".parquet"))]

    def check_names(self, table: str, columns: Sequence[str]) -> None:
        self.refuse_unless_folder_name(table)
        folder = store.join(self._folder, table)
        if not store.is_remote(folder) and store.kind_of(folder) == "missing":
            return
        files = [name for name in store.files_under(folder) if not name.startswith("_delta_log/")]
        if files and not self._log(table):  # Delta's vacuum would delete them
            cause = f"it is no Delta table, and holds other files, such as {files[0]}."
            raise InputError(folder, "", cause, "Choose another folder, or a --prefix.")

    def describe(self, table: str) -> TableContents | None:
        self._tables.pop(table, None)
        if not self._log(table):
            return None
        address, options = self._location(table)
        self._tables[table] = DeltaTable(address, storage_options=options)
        return contents_of(pa.schema(self._tables[table].schema().to_arrow()))

    def count_runs(
        self, table: str, date: datetime.date, columns: Sequence[str]
    ) -> Iterator[tuple[Sequence[str | None], int]]:
        keys = ", ".join(map(sql_name, columns))
        query = f"SELECT {keys}, count(*) FROM t WHERE valuation_date = '{date}' GROUP BY {keys}"
        counts = pa.table(QueryBuilder().register("t", self._tables[table]).execute(query))
        for row in counts.to_pylist():
            *key, rows = row.values()
            yield key, rows

    def _create(self, table: str, schema: pa.Schema) -> DeltaTable:
        """Empty at first, so that a write that is killed leaves no files outside a table."""
        address, options = self._location(table)
        try:
            return DeltaTable.create(
                address,
                schema,
                configuration=_CONFIGURATION,
                storage_options=options,
                commit_properties=CommitProperties(max_commit_retries=0),
            )
        except DeltaError:
            if self._log(table):
                raise Conflict from None
            raise

    def apply(self, change: TableChange) -> None:
        table = self._tables.get(change.table) or self._create(change.table, change.schema)
        removed = f"run_id IN ({', '.join(map(sql_text, change.removed))})"
        # With no retries, a commit fails unless it follows the version that was described.
        described, commit = table.version(), CommitProperties(max_commit_retries=0)
        try:
            if change.schema is None:
                table.delete(removed, commit_properties=commit)
                return
            rows = pa.RecordBatchReader.from_batches(change.schema, change.rows)
            how = {"mode": "overwrite", "predicate": removed} if change.removed else {}
            write_deltalake(  # type: ignore[call-overload]
                table,
                rows,
                **({"mode": "append"} | how),
                schema_mode="merge",
                writer_properties=_writer_properties(change.schema),
                commit_properties=commit,
            )
        except CommitFailedError:
            table.update_incremental()
            if table.version() != described:
                raise Conflict from None
            raise


def _writer_properties(schema: pa.Schema) -> WriterProperties:
    """Money and ids seldom repeat, so a dictionary of them takes time and saves nothing."""
    distinct = [c.name for c in schema if c.type == pa.float64() or c.name == "member_id"]
    plain = ColumnProperties(dictionary_enabled=False)
    return WriterProperties(
        compression="SNAPPY",
        max_row_group_size=_ROW_GROUP,
        column_properties=dict.fromkeys(distinct, plain),
    )
