"""Writing tables as Parquet that warehouses accept, hashed as they are written."""

import datetime
import hashlib
import os
import tempfile
import threading
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from purna.files import disk, store

Listing = dict[str, dict[str, Any]]  # by path within the result: bytes, sha256 and any rows
ROW_GROUP = 2**20
_FEW_VALUES = ("age", "count", "time", "year")


@dataclass(frozen=True)
class Stamp:
    """What every table carries, so that runs can be appended and told apart."""

    valuation_date: datetime.date
    run_id: str

    def on(self, table: pa.Table) -> pa.Table:
        # Through polars, for pyarrow's constructors import pandas wherever it is installed.
        rows = table.num_rows
        run_id = pl.repeat(self.run_id, rows, dtype=pl.Enum([self.run_id]), eager=True).to_arrow()
        date = pl.repeat(self.valuation_date, rows, eager=True).to_arrow()
        for name, column in (("valuation_date", date), ("run_id", run_id)):
            table = table.append_column(pa.field(name, column.type, nullable=False), column)
        return table


def cohort_folder(label: str | None) -> str:
    """Percent-encoded, as readers expect, so that no label can leave the table's folder."""
    if label is None:
        return "cohort=_none"
    name = quote(label, safe="")
    if name.startswith("_"):  # one more keeps it apart from `_none` and Hive's own name for none
        name = f"_{name}"
    if name.endswith("."):  # Windows would drop the dot
        name = f"{name[:-1]}%2E"
    return f"cohort={name}"


class _HashedFile:
    """Holds no descriptor between row groups, since a run may have thousands of files."""

    closed = False

    def __init__(self, path: Path) -> None:
        self.path = path
        self.digest = hashlib.sha256()
        self.size = 0
        self._waiting: list[Any] = []

    def write(self, data: Any) -> None:
        self._waiting.append(data)

    def save(self) -> None:
        waiting, self._waiting, before = self._waiting, [], self.size
        with store.reporting(str(self.path.parent), "write to"), self.path.open("ab") as file:
            for data in waiting:
                self.digest.update(data)
                self.size += file.write(data)
            file.flush()
            disk.start_writing(file.fileno(), self.size - before)


class TableFile:
    """One Parquet file. Closing it gives its entry for the manifest."""

    def __init__(self, path: Path, schema: pa.Schema) -> None:
        self._file = _HashedFile(path)
        self._rows = 0
        # Compressing or dictionary-coding money doubles the time, and saves little.
        coded = [f.name for f in schema if f.type != pa.float64() or f.name in _FEW_VALUES]
        # People filter on ids, labels, dates and whole numbers. Iceberg also takes a file's
        # partition from these statistics, and without them answers a filter with no rows.
        filtered = [f.name for f in schema if f.type != pa.float64()]
        self._writer = pq.ParquetWriter(
            self._file,
            schema,
            compression="none",
            use_dictionary=[name for name in coded if name != "member_id"],
            write_statistics=filtered,
            store_schema=False,
            write_batch_size=2**16,
        )

    def write(self, table: pa.Table) -> None:
        for first in range(0, max(table.num_rows, 1), ROW_GROUP):
            self._writer.write_table(table.slice(first, ROW_GROUP))
            self._file.save()
        self._rows += table.num_rows

    def close(self) -> dict[str, Any]:
        self._writer.close()
        self._file.save()
        return {
            "bytes": self._file.size,
            "sha256": self._file.digest.hexdigest(),
            "rows": self._rows,
        }


@dataclass(frozen=True)
class Staging:
    """Where any thread or worker puts finished files. It never sees one half written."""

    address: str
    scratch: Path | None  # on the same disk as `address`; None for the worker's own
    tag: str = ""  # in a cloud's store, what tells this run's files from another's
    folder: str = ""  # within `address` and ending in a slash, if the run needs one of its own

    def _tagged(self, name: str) -> str:
        return f"{name}-{self.tag}" if self.tag else name

    def new_path(self) -> Path:
        """A place for a scratch file, which only its owner can read."""
        if self.scratch:
            return self.scratch / f"purna-{uuid.uuid4().hex}"
        with store.reporting(tempfile.gettempdir(), "write to"):
            descriptor, name = tempfile.mkstemp(prefix="purna-")
            os.close(descriptor)
        return Path(name)

    def draft(self, data: bytes) -> Path:
        """Write a scratch file, and give its path."""
        path = self.new_path()
        with store.reporting(str(path.parent), "write to"):
            path.write_bytes(data)
        return path

    def put_part(self, path: Path, folder: str, part: int) -> str:
        """Move a finished Parquet file into a folder, and give its name within the result."""
        name = f"{self.folder}{folder}/{self._tagged(f'part-{part:05}')}.parquet"
        store.put(path, store.join(self.address, name))
        return name

    def put_bytes(self, folder: str, files: Mapping[str, bytes]) -> Listing:
        named = {
            f"{self.folder}{self._tagged(folder)}/{name}": data for name, data in files.items()
        }
        for name, data in named.items():
            store.put(self.draft(data), store.join(self.address, name))
        return {name: store.fingerprint_of(data) for name, data in named.items()}

    def put_table(self, folder: str, table: pa.Table) -> Listing:
        writer = PartWriter(self, 0, batches=1)
        writer.write(0, [(folder, table)])
        return writer.close()


class PartWriter:
    """A part's files, one for each folder, to which its batches add row groups.

    Batches may come from several threads. Each follows the one before it through the folders, so
    the files are the same whichever thread is faster.
    """

    _PAST_ALL = "\U0010ffff"  # sorts after any folder's name

    def __init__(self, staging: Staging, part: int, batches: int) -> None:
        self._staging, self._part = staging, part
        self._files: dict[str, tuple[Path, TableFile]] = {}
        self._reached = [""] * batches  # each batch is done with all folders before this one
        self._turn = threading.Condition()

    def _reach(self, batch: int, folder: str) -> None:
        """Wait until the batch before this one is done with a folder."""
        with self._turn:
            self._turn.wait_for(
                lambda: (
                    batch == 0
                    or self._reached[batch - 1] > folder
                    or self._reached[batch - 1] == self._PAST_ALL
                )
            )
            self._reached[batch] = folder
            self._turn.notify_all()

    def write(self, batch: int, tables: Sequence[tuple[str, pa.Table]]) -> None:
        """Every batch must call this once, with no tables if it has failed."""
        try:
            for folder, table in sorted(tables, key=lambda entry: entry[0]):
                self._reach(batch, folder)
                if folder not in self._files:
                    path = self._staging.new_path()
                    self._files[folder] = path, TableFile(path, table.schema)
                self._files[folder][1].write(table)
        finally:
            self._reach(batch, self._PAST_ALL)

    def close(self) -> Listing:
        listing = {}
        for folder, (path, file) in self._files.items():
            entry = file.close()
            listing[self._staging.put_part(path, folder, self._part)] = entry
        self._files.clear()
        return listing
