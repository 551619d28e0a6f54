"""Reading a finished result, by its manifest's list of files."""

import datetime
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from purna.compiler.load import Basis, load_basis
from purna.errors import InputError
from purna.files import store
from purna.results.kinds import KINDS
from purna.results.manifest import Manifest, read_manifest
from purna.results.tags import table_of
from purna.results.upgrade import upgraded

STAMPS = ("valuation_date", "run_id")


class Stored:
    """A finished result. Its `manifest` is upgraded to this release's from the one `as_written`."""

    def __init__(self, folder: str | os.PathLike[str], manifest: Manifest | None = None) -> None:
        """A run gives its own `manifest`, since a later run may replace the folder's."""
        self.folder = os.fspath(folder)
        self.as_written = manifest or read_manifest(self.folder)
        self.manifest = upgraded(self.as_written)
        if self.manifest["kind"] not in KINDS:
            cause = f"it is a {self.manifest['kind']}, which this version of purna does not know."
            raise InputError(self.folder, "", cause, "Upgrade purna.")
        self.kind = KINDS[self.manifest["kind"]]
        self._address = store.absolute(self.folder)

    @property
    def date(self) -> datetime.date:
        """The valuation date."""
        return datetime.date.fromisoformat(self.manifest["valuation_date"])

    @property
    def tables(self) -> list[str]:
        files = self.manifest["files"]
        return list(dict.fromkeys(table_of(name) for name in files if "rows" in files[name]))

    def files(self, table: str) -> list[str]:
        return [name for name in self.manifest["files"] if table_of(name) == table]

    def address(self, name: str) -> str:
        return store.join(self._address, name)

    def basis(self, name: str = "basis") -> Basis:
        """The result's copy of a basis, by its name in the manifest."""
        files = (f for f in self.manifest["files"] if f.endswith("/basis.toml"))
        return load_basis(self.address(next(f for f in files if table_of(f).startswith(name))))

    @contextmanager
    def parquet(self, name: str) -> Iterator[pq.ParquetFile]:
        address = self.address(name)
        with store.reporting(address, "read"), store.open_file(address) as file:
            try:
                yield pq.ParquetFile(file)
            except (pa.ArrowInvalid, OSError) as error:
                if store.is_fault_of_store(error):
                    raise
                fix = f"Run `purna verify {self.folder}`."
                raise InputError(address, "", "it is damaged.", fix) from None

    def schema(self, table: str) -> pa.Schema:
        with self.parquet(self.files(table)[0]) as file:
            return file.schema_arrow

    def frames(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pl.DataFrame]:
        """A table by row groups, each of at most one batch's rows. There is at least one."""
        for name in self.files(table):
            with self.parquet(name) as file:
                for group in range(file.num_row_groups):
                    yield pl.DataFrame(file.read_row_group(group, columns))
                if not file.num_row_groups:
                    yield pl.DataFrame(file.read(columns))

    def read(self, table: str) -> pl.DataFrame:
        """A whole table as the manifest lists it, without the columns that stamp it."""
        return pl.concat(map(self._read_file, self.files(table))).drop(STAMPS)

    def _read_file(self, name: str) -> pl.DataFrame:
        address = self.address(name)
        data = store.read_bytes(address) if store.kind_of(address) == "file" else b""
        if store.fingerprint_of(data)["sha256"] != self.manifest["files"][name]["sha256"]:
            cause = f"{name} is not as run {self.manifest['run_id']} wrote it."
            fix = "It is damaged, or a later run has replaced it. Give each run an out of its own."
            raise InputError(self.folder, "", cause, fix)
        return pl.read_parquet(data)
