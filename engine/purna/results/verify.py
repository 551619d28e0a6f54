"""Checking a result against the hashes and totals in its manifest."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import polars as pl

from purna.errors import InputError
from purna.files import store
from purna.results import manifest as manifests
from purna.results import tags
from purna.results.destination import DESKTOP_FILES
from purna.results.stored import Stored
from purna.results.wholeness import gaps
from purna.valuation.tally import exact_sum, rounded

FAULTS_SHOWN = 200
_FILES_AT_ONCE = 4


def file_faults(result: Stored) -> Iterator[str]:
    listed, present = result.manifest["files"], set(store.files_under(result.folder))
    found = [name for name in listed if name in present]
    with ThreadPoolExecutor(_FILES_AT_ONCE) as threads:
        hashes = threads.map(store.fingerprint, map(result.address, found))
        fingerprints = dict(zip(found, hashes, strict=True))
    for name, entry in listed.items():
        if name not in present:
            yield f"missing: {name}"
        elif fingerprints[name] != {key: entry[key] for key in ("bytes", "sha256")}:
            yield f"changed: {name}"
    own_folders = set(map(tags.table_folder_of, listed))
    for name in sorted(present - {manifests.NAME, *listed}):
        is_another_runs = tags.tag_of(name) and tags.table_folder_of(name) not in own_folders
        if not is_another_runs and name.rpartition("/")[2] not in DESKTOP_FILES:
            yield f"added: {name}"


def _total_faults(result: Stored) -> Iterator[str]:
    stated = result.kind.member_sums(result.manifest.get("totals", {}))
    if not stated:
        return
    sums = dict.fromkeys(stated, 0)
    for frame in result.frames("members", list(stated)):
        for name in stated:
            sums[name] += exact_sum(frame[name].to_numpy(writable=True))
    for name, total in zip(stated, map(rounded, sums.values()), strict=True):
        if total != stated[name]:
            yield f"{name} is {stated[name]!r}, but members/ sums to {total!r}"


def faults_of(result: Stored) -> list[str]:
    """What is wrong with a result. Totals are checked only if every file is as it was written."""
    if faults := list(file_faults(result)):
        return faults
    try:
        faults = [*gaps(result.as_written), *_total_faults(result)]
    except (LookupError, TypeError, ValueError, AttributeError, pl.exceptions.PolarsError):
        faults = ["its rows or totals are not as purna writes them"]
    if not faults and not manifests.is_sealed(result.as_written):
        return [f"changed: {manifests.NAME}"]
    return [f"{manifests.NAME}: {fault}" for fault in faults]


def require_whole(result: Stored) -> None:
    if faults := faults_of(result):
        lines = faults[:FAULTS_SHOWN]
        if len(faults) > FAULTS_SHOWN:
            lines.append(f"... and {len(faults) - FAULTS_SHOWN} more")
        cause = "\n  ".join(["it is not as purna wrote it:", *lines])
        fix = "Restore it from a copy, or repeat the run with its basis/basis.toml."
        raise InputError(result.folder, "", cause, fix)
