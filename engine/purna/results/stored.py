"""Reading a finished result, by its manifest's list of files."""

import io
import os
from collections.abc import Iterator, Sequence

import polars as pl

from purna.errors import InputError
from purna.files import store
from purna.results.manifest import read_manifest

STAMPS = ("valuation_date", "run_id")


class Stored:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = os.fspath(folder)
        self.manifest = read_manifest(self.folder)
        self._address = (
            self.folder if store.is_remote(self.folder) else os.path.realpath(self.folder)
        )

    @property
    def tables(self) -> list[str]:
        files = self.manifest["files"]
        return list(dict.fromkeys(name.split("/")[0] for name in files if "rows" in files[name]))

    def files(self, table: str) -> list[str]:
        return [name for name in self.manifest["files"] if name.startswith(f"{table}/")]

    def address(self, name: str) -> str:
        return store.join(self._address, name)

    def frames(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pl.DataFrame]:
        """A table file by file."""
        for name in self.files(table):
            try:
                data = io.BytesIO(store.read_bytes(self.address(name)))
                yield pl.read_parquet(data, columns=None if columns is None else list(columns))
            except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
                fix = f"Run `purna verify {self.folder}`."
                raise InputError(self.address(name), "", "it is damaged.", fix) from None

    def read(self, table: str) -> pl.DataFrame:
        """A whole table, without the columns that stamp it."""
        return pl.concat(self.frames(table)).drop(STAMPS)
