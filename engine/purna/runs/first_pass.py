"""The first pass over a census: the ids that occur more than once, and the files' hashes.

Threads or workers do all the reading, hashing and sorting.
"""

import uuid
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from purna.census import duplicates
from purna.census.duplicates import Hashes
from purna.census.source import Census
from purna.files import store
from purna.results.destination import Destination
from purna.results.parquet import Staging
from purna.runs.executors import Executor, Threads
from purna.runs.parts import Span, batches_of, parts_of

HASHES_IN_MEMORY = 2**24  # of a whole census; half as many make one task of a larger census


@dataclass(frozen=True)
class FirstPass:
    shared_ids: Future[pl.Series]
    fingerprints: Future[list[dict[str, Any]]]  # only for a result that is stored


def start_first_pass(census: Census, executor: Executor, out: Destination | None) -> FirstPass:
    """It goes on beside the caller, which can compile meanwhile."""
    beside = ThreadPoolExecutor(2)
    fingerprints = beside.submit(census.fingerprints, executor.map) if out else beside.submit(list)
    started = FirstPass(beside.submit(_shared_ids, census, executor, out), fingerprints)
    beside.shutdown(wait=False)
    return started


def _shared_ids(census: Census, executor: Executor, out: Destination | None) -> pl.Series:
    spans = batches_of(census)
    if census.rows <= HASHES_IN_MEMORY:
        repeated = _repeats(list(executor.map(_id_hashes, census, spans)))
    elif executor.shares_memory:
        repeated = _repeats_by_range(census, executor, str(census.scratch.folder()))
    elif out and all(executor.map(_sees, None, [out.shared_scratch])):
        repeated = _repeats_by_range(census, executor, out.shared_scratch)
    else:
        with Threads(None) as threads:
            repeated = _repeats_by_range(census, threads, str(census.scratch.folder()))
    suspects = executor.map(_suspect_ids, (census, repeated), spans) if len(repeated) else []
    return duplicates.confirmed(suspects)


def _sees(_: None, folder: str) -> bool:
    """A sweep's workers write no files, so they need not share the disk of --out."""
    return store.kind_of(folder) == "folder"


def _id_hashes(census: Census, span: Span) -> Hashes:
    return duplicates.id_hashes(census, *span)


def _suspect_ids(shared: tuple[Census, Hashes], span: Span) -> pl.Series:
    return duplicates.suspect_ids(shared[0], *span, shared[1])


def _repeats(batches: list[Hashes]) -> Hashes:
    hashes = np.concatenate(batches)
    hashes.sort()
    return np.unique(hashes[1:][hashes[1:] == hashes[:-1]])


def _repeats_by_range(census: Census, executor: Executor, scratch: str) -> Hashes:
    """Each part's hashes are sorted into a file. Then each range of values is read from all."""
    parts = parts_of(census, HASHES_IN_MEMORY // 2)
    bounds = np.array([k * 2**64 // len(parts) for k in range(len(parts))], np.uint64)
    folder = store.join(scratch, f"hashes-{uuid.uuid4().hex}")
    staging = Staging(folder, None if store.is_remote(scratch) else Path(scratch))
    files = dict(executor.map(_save_hashes, (census, bounds, staging), parts))
    repeated = np.concatenate(list(executor.map(_repeats_in_range, files, range(len(parts)))))
    store.remove(folder, folder=True)
    return repeated


def _save_hashes(shared: tuple[Census, Hashes, Staging], part: Span) -> tuple[str, list[int]]:
    """The file's address, and the byte at which each range starts."""
    census, bounds, staging = shared
    hashes = np.concatenate([_id_hashes(census, span) for span in batches_of(census, part)])
    hashes.sort()
    address = store.join(staging.address, str(part[0]))
    store.put(staging.draft(hashes.tobytes()), address)
    return address, [*(np.searchsorted(hashes, bounds) * hashes.itemsize).tolist(), hashes.nbytes]


def _repeats_in_range(files: dict[str, list[int]], which: int) -> Hashes:
    shares = []
    for address, starts in files.items():
        with store.reporting(address, "read"), store.open_file(address) as file:
            file.seek(starts[which])
            shares.append(np.frombuffer(file.read(starts[which + 1] - starts[which]), np.uint64))
    return _repeats(shares)
