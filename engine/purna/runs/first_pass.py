"""The first pass over a census: the ids that occur more than once, and the files' hashes.

Threads or workers do all the reading, hashing and sorting.
"""

import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from purna.census import duplicates
from purna.census.duplicates import Hashes
from purna.census.source import Census
from purna.files.partitions import Partitions
from purna.runs.executors import Executor
from purna.runs.parts import Span, batches_of, parts_of

HASHES_IN_MEMORY = 2**24  # of a whole census; a quarter as many make one task of a larger census
NewPartitions = Callable[[str, int, Sequence[Span]], Partitions]  # as `Run.partitions`


@dataclass(frozen=True)
class FirstPass:
    shared_ids: Future[pl.Series]
    fingerprints: Future[list[dict[str, Any]]]  # only for a result that is stored


def start_first_pass(
    census: Census, executor: Executor, partitions: NewPartitions, is_stored: bool
) -> FirstPass:
    """It goes on beside the caller, which can compile meanwhile."""
    beside = ThreadPoolExecutor(2)
    hashing = partial(census.fingerprints, executor.map) if is_stored else list
    fingerprints: Future[list[dict[str, Any]]] = beside.submit(hashing)
    started = FirstPass(beside.submit(_shared_ids, census, executor, partitions), fingerprints)
    beside.shutdown(wait=False)
    return started


def _shared_ids(census: Census, executor: Executor, partitions: NewPartitions) -> pl.Series:
    spans = batches_of(census)
    if census.rows <= HASHES_IN_MEMORY:
        repeated = _repeats(list(executor.map(_id_hashes, census, spans)))
    else:
        parts = parts_of(census, HASHES_IN_MEMORY // 4)
        hashes = partitions(f"hashes-{uuid.uuid4().hex}", len(parts), parts)
        list(executor.map(_put_hashes, (census, hashes), parts))
        repeated = np.concatenate(list(executor.map(_repeats_in, hashes, range(hashes.count))))
        hashes.remove()
    suspects = executor.map(_suspect_ids, (census, repeated), spans) if len(repeated) else []
    return duplicates.confirmed(suspects)


def _id_hashes(census: Census, span: Span) -> Hashes:
    return duplicates.id_hashes(census, *span)


def _suspect_ids(shared: tuple[Census, Hashes], span: Span) -> pl.Series:
    return duplicates.suspect_ids(shared[0], *span, shared[1])


def _repeats(batches: list[Hashes]) -> Hashes:
    hashes = np.concatenate(batches)
    hashes.sort()
    return np.unique(hashes[1:][hashes[1:] == hashes[:-1]])


def _put_hashes(shared: tuple[Census, Partitions], part: Span) -> None:
    census, partitions = shared
    hashes = np.concatenate([_id_hashes(census, span) for span in batches_of(census, part)])
    partitions.put(part, pl.DataFrame({"hash": hashes}), pl.col("hash") % partitions.count)


def _repeats_in(partitions: Partitions, number: int) -> Hashes:
    return _repeats([partitions.get(number)["hash"].to_numpy()])
