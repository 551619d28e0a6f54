"""A warehouse's rows, copied once into a Parquet file, since a census is read several times."""

import hashlib
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl
import polars.selectors as cs
import pyarrow as pa
import pyarrow.parquet as pq

from purna.census.parquet import from_arrow
from purna.census.warehouse_tables import OpenTable, WarehouseTable
from purna.files import store

_ROW_GROUP = 250_000


@dataclass(frozen=True)
class Snapshot:
    address: str  # of the copy
    facts: dict[str, Any]  # for the manifest
    fingerprint: dict[str, Any]  # in place of a file's


def take_snapshot(table: WarehouseTable, scratch: Path, shared_scratch: str | None) -> Snapshot:
    """The copy goes on to `shared_scratch`, if that is given, for a cluster's workers."""
    path, digest, rows = scratch / f"census-{uuid.uuid4().hex}.parquet", hashlib.sha256(), 0
    with table.open() as opened, store.reporting(str(scratch), "write to"):
        empty = _as_frame(pa.Table.from_batches([], opened.schema))
        digest.update(_as_csv(empty, header=True))
        with pq.ParquetWriter(path, empty.to_arrow().schema, write_statistics=False) as writer:
            for frame in _row_groups(opened):
                digest.update(_as_csv(frame, header=False))
                writer.write_table(frame.to_arrow().cast(writer.schema))
                rows += frame.height
        if opened.decimals:
            _type_decimals(path, opened.decimals)
    address = str(path)
    if shared_scratch:
        store.put(path, address := store.join(shared_scratch, path.name))
    version = opened.facts.get("version")
    state = "the query's rows" if version is None else f"version {version}"
    fingerprint = {"path": state, "rows": rows, "sha256": digest.hexdigest()}
    return Snapshot(address, opened.facts, fingerprint)


def _as_frame(rows: pa.Table) -> pl.DataFrame:
    return from_arrow(rows).cast({cs.categorical(): pl.String})


def _as_csv(frame: pl.DataFrame, header: bool) -> bytes:
    """What is hashed. It leaves out the types that CSV cannot hold, and that no basis can read."""
    plain = frame.drop(cs.nested() | cs.duration()).with_columns(cs.binary().bin.encode("hex"))
    return plain.write_csv(include_header=header).encode()


def _row_groups(opened: OpenTable) -> Iterator[pl.DataFrame]:
    frames, rows = [], 0
    for batch in opened.batches:
        frames.append(_as_frame(pa.table(batch)))
        rows += len(batch)
        if rows >= _ROW_GROUP:
            yield pl.concat(frames)
            frames, rows = [], 0
    if rows:
        yield pl.concat(frames)


def _type_decimals(path: Path, names: Sequence[str]) -> None:
    """Make numbers of a database's decimals, so that nobody takes 1.500 for fifteen hundred.

    Whole numbers may be ids, whose digits must all be kept. Those too long for that stay text.
    """
    rows, types = pl.scan_parquet(path, glob=False), {}
    for name in names:
        cells = cs.by_name(name)
        is_whole = cells.str.contains(r"^-?\d+$").all().alias("is_whole")
        is_short = (cells.str.len_bytes() <= 18).all().alias("is_short")
        found = rows.select(is_whole, is_short).collect(engine="streaming").row(0)
        types[name] = {(True, True): pl.Int64, (True, False): pl.String}.get(found, pl.Float64)
    typed = path.with_suffix(".typed")
    rows.cast(types).sink_parquet(typed, compression="snappy", row_group_size=_ROW_GROUP)  # type: ignore[arg-type]
    typed.replace(path)
