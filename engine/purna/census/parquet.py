"""A Parquet file as a piece of a census."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from purna.errors import InputError
from purna.files import store
from purna.files.packed import unpacked
from purna.names import column_name, utf8_name

PARQUET_MARK = b"PAR1"
_PLAIN_TYPES = ("NONE", "STRING", "INT", "DECIMAL", "DATE", "TIMESTAMP", "UNKNOWN")
_NO_MEMORY = re.compile("allocat|out of memory|(spawn|launch).* thread|temporarily unavail", re.I)


@contextmanager
def _reading_parquet(source: str) -> Iterator[None]:
    try:
        yield
    except (
        pa.ArrowException,
        pl.exceptions.PolarsError,
        pl.exceptions.PanicException,
        OSError,
        ValueError,
    ) as error:
        if isinstance(error, MemoryError) or _NO_MEMORY.search(str(error)):
            raise MemoryError(f"while reading {source}") from None
        if store.is_fault_of_store(error):
            with store.reporting(source, "read"):
                raise
        detail = " ".join(str(error).split())[:160]
        cause = f"it is not a whole, sound Parquet file ({detail})."
        raise InputError(source, "", cause, "Copy or export it again.") from None


def _open(file: Any, **options: Any) -> pq.ParquetFile:
    """Spark's timestamps are of the type INT96. As nanoseconds, 9999-12-31 would fall in 1816."""
    return pq.ParquetFile(file, coerce_int96_timestamp_unit="us", **options)


def _has_checksums(file: Any, metadata: Any) -> bool:
    """Whether the first page's header has the optional fourth field, its checksum."""
    groups = (metadata.row_group(k) for k in range(metadata.num_row_groups))
    group = next((group for group in groups if group.num_rows and group.num_columns), None)
    if group is None:
        return False
    file.seek(group.column(0).dictionary_page_offset or group.column(0).data_page_offset)
    return re.match(rb"(\x15[\x80-\xff]*[\x00-\x7f]){3}\x15", file.read(32)) is not None


def _is_beyond_polars(address: str, parquet: pq.ParquetFile) -> bool:
    """polars cannot open a file with a column of a rare type, even to leave that column out."""
    rare = (pa.types.is_decimal256, pa.types.is_nested, pa.types.is_fixed_size_binary)
    return (
        any(column.logical_type.type not in _PLAIN_TYPES for column in parquet.schema)
        or any(is_rare(dtype) for dtype in parquet.schema_arrow.types for is_rare in rare)
        or address != utf8_name(address)
    )


def from_arrow(table: pa.Table) -> pl.DataFrame:
    """polars has no type for UUIDs, or for the widest decimals, such as BigQuery's BIGNUMERIC."""
    for k, column in enumerate(table.schema):
        if isinstance(column.type, pa.UuidType):
            digits = pl.Series(table[k].cast(pa.binary(16))).bin.encode("hex")
            text = digits.str.replace("(.{8})(.{4})(.{4})(.{4})", "$1-$2-$3-$4-").to_arrow()
            table = table.set_column(k, column.name, text)
        if pa.types.is_decimal256(column.type):
            text = table[k].cast(pa.string())
            cells = text.cast(pa.float64()) if column.type.scale else text
            table = table.set_column(k, column.name, cells)
    return pl.DataFrame(table)


def _columns_of_few_words(metadata: Any, schema: dict[str, pl.DataType]) -> list[str]:
    """Text that takes under a byte a row, and so is fastest read as a dictionary."""
    if not metadata.num_row_groups:
        return []
    chunks = map(metadata.row_group(0).column, range(metadata.num_columns))
    return [
        chunk.path_in_schema
        for chunk in chunks
        if schema.get(chunk.path_in_schema) == pl.String
        and chunk.total_uncompressed_size < chunk.num_values
    ]


@dataclass
class ParquetPiece:
    source: str
    address: str  # absolute, since workers have their own current folders
    constants: dict[str, str | None] = field(default_factory=dict)  # from key=value folders

    def __post_init__(self) -> None:
        with _reading_parquet(self.source), store.open_file(self.address) as file:
            parquet = _open(file)
            metadata = parquet.metadata
            sizes = [metadata.row_group(k).num_rows for k in range(metadata.num_row_groups)]
            if sum(sizes) != metadata.num_rows or min(sizes, default=0) < 0:
                raise ValueError("its counts of rows disagree")
            self.starts = [0, *accumulate(sizes)]
            self.rows = self.starts[-1]
            # `empty_table` would import pandas, wherever that is installed.
            empty = pa.Table.from_batches([], parquet.schema_arrow)
            self.schema = dict(from_arrow(empty).schema)
            # polars is the faster, but only Arrow's reader checks a page against its checksum.
            self._by_arrow = store.is_remote(self.address) or _has_checksums(file, metadata)
            self._by_arrow |= _is_beyond_polars(self.address, parquet)
            self._int96 = {c.path for c in parquet.schema if c.physical_type == "INT96"}
            self._few_words = _columns_of_few_words(metadata, self.schema)
        own = set(map(column_name, self.schema))
        self.constants = {k: v for k, v in self.constants.items() if column_name(k) not in own}
        self.schema |= dict.fromkeys(self.constants, pl.String())

    def read(self, start: int, stop: int, headers: Sequence[str]) -> pl.DataFrame:
        stored = [header for header in headers if header not in self.constants]
        with _reading_parquet(self.source):
            if not stored:
                frame = pl.DataFrame(height=stop - start)
            elif self._by_arrow or not self._int96.isdisjoint(stored):
                frame = self._read_by_arrow(start, stop, stored)
            else:
                scan = pl.scan_parquet(self.address, glob=False, hive_partitioning=False)
                frame = scan.select(pl.nth(list(self.schema).index(h)) for h in stored)[
                    start:stop
                ].collect()
            if frame.height != stop - start:
                raise ValueError("it has fewer rows than it says")
        constants = (
            pl.lit(v, pl.String).alias(k) for k, v in self.constants.items() if k in headers
        )
        return frame.with_columns(constants)

    def _read_by_arrow(self, start: int, stop: int, headers: list[str]) -> pl.DataFrame:
        groups = [
            k
            for k in range(len(self.starts) - 1)
            if self.starts[k] < stop and self.starts[k + 1] > start
        ]
        row, batches = self.starts[groups[0]], []
        with store.open_file(self.address) as file:
            parquet = _open(file, page_checksum_verification=True, read_dictionary=self._few_words)
            for batch in parquet.iter_batches(2**19, groups, headers, use_threads=False):
                if row + len(batch) > start:
                    batches.append(batch[max(start - row, 0) : stop - row])
                row += len(batch)
                if row >= stop:
                    break
        table = pa.Table.from_batches(batches)
        table.validate(full=True)
        return from_arrow(table)


def zipped_parquet(address: str) -> pl.DataFrame | None:
    """The rows of a Parquet file that was zipped, which can only be read whole."""
    with store.reporting(address, "read"), store.open_file(address) as file:
        content = unpacked(file, address)
        if not content.peek(4).startswith(PARQUET_MARK):
            return None
        data = pa.BufferReader(content.read())
    with _reading_parquet(address):
        return from_arrow(_open(data, page_checksum_verification=True).read())


def is_parquet(address: str) -> bool:
    with store.reporting(address, "read"), store.open_file(address) as file:
        return address.lower().endswith((".parquet", ".pq")) or file.read(4) == PARQUET_MARK
