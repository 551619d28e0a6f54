"""A namespace of Iceberg tables."""

import datetime
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
from pyiceberg import exceptions
from pyiceberg.expressions import And, EqualTo, In, Or

# The step behind `append`, which itself holds a whole stream in memory and refuses a table with
# partitions. This is why pyiceberg is capped at the version tested.
from pyiceberg.io.pyarrow import _dataframe_to_data_files
from pyiceberg.table import Table, Transaction

from purna.analyses.publish.target import Conflict, TableChange, TableContents, Target, contents_of
from purna.errors import InputError
from purna.files import warehouses

FILE_BYTES = 96 * 2**20  # in memory, of the rows that go into one file
_WRITERS = 2
_CONFLICTS = (
    exceptions.CommitFailedException,
    exceptions.TableAlreadyExistsError,
    exceptions.ValidationException,
)


class IcebergTarget(Target):
    def __init__(self, address: str) -> None:
        self.name = f"{warehouses.ICEBERG}{address}"
        catalog, *namespace = address.split(".")
        if not namespace or not all(namespace) or set(address) & set("/:@"):
            fix = "Write iceberg:CATALOG.NAMESPACE, with a catalog of pyiceberg's configuration."
            raise InputError("--to", "", "it names no catalog and namespace.", fix)
        self._named = warehouses.IcebergCatalog.named(catalog)
        self._namespace = tuple(namespace)
        self._tables: dict[str, Table] = {}

    @contextmanager
    def session(self) -> Iterator[None]:
        fix = "Mend that, and run the same command again to complete the publication."
        with warehouses.reporting(self.name, "publish to", fix, self._named.secrets):
            self._catalog = self._named.load()
            yield

    def check_names(self, table: str, columns: Sequence[str]) -> None:
        self.refuse_unless_folder_name(table)
        if "." in table:
            raise self.refuse_name(table, "since a dot ends a namespace")

    def describe(self, table: str) -> TableContents | None:
        self._tables.pop(table, None)
        try:
            self._tables[table] = self._catalog.load_table((*self._namespace, table))
        except (exceptions.NoSuchTableError, exceptions.NoSuchNamespaceError):
            return None
        return contents_of(self._tables[table].schema().as_arrow())

    def count_runs(
        self, table: str, date: datetime.date, columns: Sequence[str]
    ) -> Iterator[tuple[Sequence[str | None], int]]:
        scan = self._tables[table].scan(f"valuation_date = '{date}'", tuple(columns))
        counts = Counter[tuple[str | None, ...]]()
        for batch in warehouses.iceberg_batches(scan):
            groups = pa.table(batch).group_by(columns).aggregate([([], "count_all")])
            for row in groups.to_pylist():
                counts[tuple(row[name] for name in columns)] += row["count_all"]
        yield from counts.items()

    def apply(self, change: TableChange) -> None:
        try:
            table = self._tables.get(change.table) or self._create(change)
            with table.transaction() as transaction:
                if change.schema is not None:
                    _add_columns(transaction, change.schema)
                _remove(transaction, change)
                if change.schema is not None:
                    with transaction.update_snapshot().fast_append() as snapshot:
                        for file in _write_files(transaction, table, change.rows):
                            snapshot.append_data_file(file)
        except _CONFLICTS:
            raise Conflict from None

    def _create(self, change: TableChange) -> Any:
        if not self._catalog.namespace_exists(self._namespace):
            self._catalog.create_namespace_if_not_exists(self._namespace)
        return self._catalog.create_table((*self._namespace, change.table), change.schema)


def _add_columns(transaction: Transaction, schema: pa.Schema) -> None:
    present = {column.name for column in transaction.table_metadata.schema().fields}
    if new := [column for column in schema if column.name not in present]:
        with transaction.update_schema() as update:
            update.union_by_name(pa.schema(new))


def _remove(transaction: Transaction, change: TableChange) -> None:
    """The filter takes in the label even if no row has it yet. That makes the commit fail if
    another publication has put rows under it meanwhile."""
    taken = In("run_id", change.removed)
    if change.schema is not None:
        taken = Or(taken, EqualTo(change.label_column, change.label))
    with warnings.catch_warnings(action="ignore"):  # that nothing matched
        transaction.delete(And(EqualTo("valuation_date", change.date.isoformat()), taken))


def _in_chunks(rows: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    batches, size = [], 0
    for batch in rows:
        batches.append(batch)
        size += batch.nbytes
        if size >= FILE_BYTES:
            yield pa.Table.from_batches(batches)
            batches, size = [], 0
    if batches:
        yield pa.Table.from_batches(batches)


def _write_files(
    transaction: Transaction, table: Table, rows: Iterable[pa.RecordBatch]
) -> list[Any]:
    """Write the rows as data files, with only a few chunks in memory at once."""
    metadata = transaction.table_metadata

    def write(chunk: pa.Table) -> list[Any]:
        return list(_dataframe_to_data_files(metadata, chunk, table.io))

    written: list[Future[list[Any]]] = []
    with ThreadPoolExecutor(_WRITERS) as writers:
        for chunk in _in_chunks(rows):
            if len(written) >= _WRITERS:
                written[-_WRITERS].result()
            written.append(writers.submit(write, chunk))
    return [file for files in written for file in files.result()]
