"""Rows sorted into numbered partitions, so that tables of any size can be joined piece by piece."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa

from purna.errors import InputError
from purna.files import store

Source = tuple[int, int]  # the span of the batch from which some rows come


def batch_of(column: str, batches: Sequence[Source]) -> pl.Expr:
    """A partition's number: that of the batch which holds the row in `column`."""
    return pl.lit(pl.Series([stop for _, stop in batches])).search_sorted(pl.col(column), "right")


class Partitions:
    """Each of the `sources` puts its rows once, from any thread or worker. Then any may get them.

    With a `folder`, a source's rows are one file, in which each partition is a record batch. So a
    task that is done again replaces its own rows, and rows that are lost are noticed. The file is
    drafted in `scratch`, which is on the same disk. Without a folder, the rows stay in memory.
    """

    def __init__(
        self,
        count: int,
        sources: Sequence[Source],
        folder: str | None = None,
        scratch: Path | None = None,
    ) -> None:
        self.count, self._sources = count, sources
        self._folder, self._scratch = folder, scratch
        self._in_memory: dict[Source, list[pl.DataFrame]] = {}

    def by_hash(self, column: str) -> pl.Expr:
        """A partition's number that is the same for equal values, within one run."""
        return pl.col(column).hash() % self.count

    def put(self, source: Source, rows: pl.DataFrame, partition: pl.Expr) -> None:
        numbers = rows.with_columns(partition.cast(pl.UInt32).alias("#"))["#"]
        if self.count > 1:
            rows = rows[numbers.arg_sort()]
        sizes = np.bincount(numbers.to_numpy(), minlength=self.count)
        shares = list(zip((sizes.cumsum() - sizes).tolist(), sizes.tolist(), strict=True))
        if self._folder is None:
            self._in_memory[source] = [rows.slice(first, size) for first, size in shares]
            return
        whole = pa.record_batch(rows.rechunk().to_arrow().to_struct_array().combine_chunks())
        with (
            store.reporting(str(self._scratch or tempfile.gettempdir()), "write to"),
            tempfile.TemporaryDirectory(prefix="purna-", dir=self._scratch) as private,
        ):
            draft = Path(private, "draft")
            draft.touch(0o600)
            with draft.open("wb") as file, pa.ipc.new_file(file, whole.schema) as writer:
                for first, size in shares:
                    writer.write_batch(whole.slice(first, size))
            store.put(draft, self._address(source))

    def get(self, partition: int) -> pl.DataFrame:
        """A partition's rows, source by source."""
        return pl.concat([self._share(source, partition) for source in self._sources], rechunk=True)

    def _share(self, source: Source, partition: int) -> pl.DataFrame:
        if self._folder is None:
            return self._in_memory[source][partition]
        address = self._address(source)
        with store.reporting(address, "read"):
            try:
                with store.open_file(address) as file:
                    return pl.DataFrame(pa.ipc.open_file(file).get_batch(partition))
            except (FileNotFoundError, pa.ArrowInvalid):
                cause = "rows that the run had set aside are missing or damaged."
                fix = "Run again without --resume, or with the --batch-rows of the stopped run."
                raise InputError(address, "", cause, fix) from None

    def _address(self, source: Source) -> str:
        """With the count, so that a resumed run never reads rows that were split otherwise."""
        return store.join(str(self._folder), f"{source[0]}-{source[1]}-in-{self.count}.arrow")

    def remove(self) -> None:
        """Free the memory or the disk, once the rows are no longer needed."""
        self._in_memory.clear()
        if self._folder is not None:
            store.remove(self._folder, folder=True)
