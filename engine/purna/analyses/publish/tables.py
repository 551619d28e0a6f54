"""The tables that a result gives to a warehouse: its own, and its row of `runs`."""

import datetime
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl
import polars.selectors as cs
import pyarrow as pa

from purna.analyses.publish.target import plain_type
from purna.errors import InputError
from purna.files import store
from purna.results.kinds import PROJECTION, SWEEP
from purna.results.stored import Stored

RUNS = "runs"
LABEL_COLUMN = "run_label"  # of the result's own tables, where `label` may be a kept column
LABEL_COLUMN_OF_RUNS = "label"
_BATCH_ROWS = 2**16
_WIDER = {  # for the types that not every warehouse has
    pa.null(): pa.string(),
    pa.float32(): pa.float64(),
    **dict.fromkeys((pa.int8(), pa.int16(), pa.uint8(), pa.uint16()), pa.int32()),
    **dict.fromkeys((pa.uint32(), pa.uint64()), pa.int64()),
}


@dataclass(frozen=True)
class NewTable:
    """The rows that a table is to gain."""

    schema: pa.Schema  # without the label
    rows: int
    batches: Callable[[], Iterator[pa.RecordBatch]]
    label_column: str = LABEL_COLUMN

    @property
    def labelled_schema(self) -> pa.Schema:
        return self.schema.append(pa.field(self.label_column, pa.string()))

    def labelled_batches(self, label: str, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
        """The rows with their label, in the types of `schema`."""
        # Through polars, for pyarrow's constructors import pandas wherever it is installed.
        labels = pl.Series([label] * min(self.rows, _BATCH_ROWS), dtype=pl.String).to_arrow()
        labels = labels.cast(pa.string())
        for batch in self.batches():
            yield batch.append_column(self.label_column, labels[: len(batch)]).cast(schema)


def _plain_schema(schema: pa.Schema) -> pa.Schema:
    """Every column may be empty, since another run need not have it."""
    kinds = (plain_type(column.type) for column in schema)
    return pa.schema(zip(schema.names, (_WIDER.get(kind, kind) for kind in kinds), strict=True))


def stamps_of(result: Stored) -> dict[str, Any]:
    """What would change with each file of a result that is still there."""
    present = set(store.files_under(result.folder))
    return {n: store.stamp(result.address(n)) for n in result.manifest["files"] if n in present}


def _read(result: Stored, table: str, stamps: Mapping[str, Any]) -> Iterator[pa.RecordBatch]:
    for name in result.files(table):
        with result.parquet(name) as file:
            yield from file.iter_batches(_BATCH_ROWS, use_threads=False)
        if store.stamp(result.address(name)) != stamps[name]:
            cause = f"{name} has changed since it was verified."
            raise InputError(result.folder, "", cause, "Publish it once no run is writing to it.")


def tables_of(result: Stored, stamps: Mapping[str, Any]) -> dict[str, NewTable]:
    """A result's own tables, and then `runs`. `stamps` were taken before it was verified."""
    tables = {}
    for table in result.tables:
        schema = _plain_schema(result.schema(table))
        if LABEL_COLUMN in schema.names:
            cause = f"{table}/ has a column {LABEL_COLUMN}, which a publication adds itself."
            raise InputError(result.folder, "", cause, "Keep that column under another name.")
        rows = sum(result.manifest["files"][name]["rows"] for name in result.files(table))
        tables[table] = NewTable(schema, rows, partial(_read, result, table, stamps))
    run = _row_of_runs(result, {name: table.rows for name, table in tables.items()})
    row = NewTable(
        _plain_schema(run.schema), 1, lambda: iter(run.to_batches()), LABEL_COLUMN_OF_RUNS
    )
    return tables | {RUNS: row}


def _totals(result: Stored) -> Mapping[str, Any]:
    """A run's totals. Those of a projection and of a sweep are in a table, not in the manifest."""
    if result.kind is PROJECTION:
        return result.read("years").filter(time=0).select(cs.float()).row(0, named=True)
    if result.kind is SWEEP:
        scenarios = result.read("scenarios")
        totals = scenarios[:, scenarios.get_column_index("count") :].select(cs.float())
        base = totals.filter(scenarios["scenario"].cast(pl.String) == "base")
        extremes = {"min": totals.min().row(0, named=True), "max": totals.max().row(0, named=True)}
        return (base.row(0, named=True) if len(base) else {}) | extremes
    return result.manifest.get("totals") or {}


def _figures(totals: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, float]]:
    """Totals by name, where those of a comparison's `old` become `old_pvfb` and so on."""
    for name, total in totals.items():
        if isinstance(total, Mapping):
            yield from _figures(total, f"{prefix}{name}_")
        elif isinstance(total, int | float):
            yield f"{prefix}{name}", float(total)


def _hash_of_census(census: Mapping[str, Any]) -> str:
    """That of its one file or, if there are several, of their hashes with one to a line."""
    hashes = [file["sha256"] for file in census["files"]]
    lines = "".join(f"{digest}\n" for digest in hashes).encode()
    return str(hashes[0] if len(hashes) == 1 else store.fingerprint_of(lines)["sha256"])


def _row_of_runs(result: Stored, rows: Mapping[str, int]) -> pa.Table:
    manifest = result.manifest
    inputs = manifest["inputs"]
    row = {
        "run_id": manifest["run_id"],
        "valuation_date": datetime.date.fromisoformat(manifest["valuation_date"]),
        "kind": manifest["kind"],
        "title": manifest["title"],
        "currency": manifest["currency"],
        "version": manifest["version"],
        "finished": datetime.datetime.fromisoformat(manifest["finished"]),
        "published": datetime.datetime.now(datetime.UTC).replace(microsecond=0),
        "manifest_sha256": manifest["sha256"],
        "census_sha256": _hash_of_census(inputs["census"]) if "census" in inputs else None,
        "basis_sha256": inputs["basis"]["resolved_basis"],
        "inputs": json.dumps(inputs),
        "table_rows": json.dumps(rows),
        **{f"rows_{name}": count for name, count in manifest["rows"].items()},
    }
    for name, total in _figures(_totals(result)):
        row[f"total_{name}" if name in (*row, LABEL_COLUMN_OF_RUNS) else name] = total
    return pl.DataFrame([row]).to_arrow()
