"""Finding the ids that occur more than once: by hash first, and then on the ids themselves."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from purna.census.source import Census
from purna.files import store

Hashes = NDArray[np.uint64]
HASHES_IN_MEMORY = 2**24


def id_hashes(census: Census, start: int, stop: int) -> Hashes:
    """These last only for a run: polars may hash differently in another version."""
    ids = census.read(start, stop, ["member_id"]).comparable_ids()
    return ids.filter(ids != "").hash().to_numpy()


def _repeats(hashes: Hashes) -> Hashes:
    hashes.sort()
    return np.unique(hashes[1:][hashes[1:] == hashes[:-1]])


def repeated_hashes(census: Census, batches: Iterable[Hashes]) -> Hashes:
    """Too many hashes for memory are spilled to files, one for each range of values."""
    ranges = -(-census.rows // HASHES_IN_MEMORY)
    if ranges <= 1:
        return _repeats(np.concatenate(list(batches)))
    folder = census.scratch_folder()
    paths: list[Path] = [folder / f"hashes-{k}" for k in range(ranges)]
    bounds = np.array([k * 2**64 // ranges for k in range(1, ranges)], np.uint64)
    with store.reporting(str(folder), "write to"):
        for path in paths:
            path.write_bytes(b"")
        for hashes in map(np.sort, batches):
            for path, share in zip(
                paths, np.split(hashes, np.searchsorted(hashes, bounds)), strict=True
            ):
                with path.open("ab") as file:
                    file.write(share.tobytes())
        repeats = []
        for path in paths:
            repeats.append(_repeats(np.fromfile(path, np.uint64)))
            path.unlink()
    return np.concatenate(repeats)


def suspect_ids(census: Census, start: int, stop: int, repeated: Hashes) -> pl.Series:
    ids = census.read(start, stop, ["member_id"]).comparable_ids()
    return pl.Series(ids.filter(ids.hash().is_in(pl.Series(repeated).implode())).to_arrow())


def confirmed(suspects: Iterable[pl.Series]) -> pl.Series:
    ids = pl.concat([pl.Series(dtype=pl.String), *suspects])
    return ids.filter(ids.is_duplicated()).unique()
