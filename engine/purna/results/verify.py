"""Checking a result against the hashes and totals in its manifest."""

from collections.abc import Iterator

from purna.files import store
from purna.results import manifest as manifests
from purna.results.destination import DESKTOP_LITTER
from purna.results.stored import Stored
from purna.valuation.tally import exact_sum, rounded


def file_faults(result: Stored) -> Iterator[str]:
    listed, present = result.manifest["files"], set(store.files_under(result.folder))
    for name, entry in listed.items():
        if name not in present:
            yield f"missing: {name}"
        elif store.fingerprint(result.address(name)) != {
            key: entry[key] for key in ("bytes", "sha256")
        }:
            yield f"changed: {name}"
    for name in sorted(present - {manifests.NAME, *listed}):
        if name.rpartition("/")[2] not in DESKTOP_LITTER:
            yield f"added: {name}"


def _summed(result: Stored, table: str, columns: list[str]) -> tuple[int, dict[str, float]]:
    rows, sums = 0, dict.fromkeys(columns, 0)
    for frame in result.frames(table, columns):
        rows += frame.height
        for name in columns:
            sums[name] += exact_sum(frame[name].to_numpy(writable=True))
    return rows, {name: rounded(exact) for name, exact in sums.items()}


def _total_faults(result: Stored) -> Iterator[str]:
    manifest = result.manifest
    stated = manifest.get("totals", {})
    if manifest["kind"] == "comparison":
        have = next(result.frames("members")).columns
        stated = {
            f"{w}_{n}": z
            for w in ("old", "new")
            for n, z in stated[w].items()
            if f"{w}_{n}" in have
        }
    if stated:
        rows, totals = _summed(result, "members", list(stated))
        for name, total in totals.items():
            if total != stated[name]:
                yield (
                    f"{manifests.NAME}: {name} is {stated[name]!r}, but members/ sums to {total!r}"
                )
        if manifest["kind"] != "reconciliation" and rows != manifest["rows"]["valued"]:
            yield (
                f"{manifests.NAME}: {manifest['rows']['valued']} rows are valued, but "
                f"members/ has {rows}"
            )
    rejected = sum(frame.height for frame in result.frames("rejects"))
    if rejected != manifest["rows"]["rejected"]:
        yield (
            f"{manifests.NAME}: {manifest['rows']['rejected']} rows are rejected, but "
            f"rejects/ has {rejected}"
        )


def faults_of(result: Stored) -> list[str]:
    """What is wrong with a result. Totals are checked only if every file is as it was written."""
    if faults := list(file_faults(result)):
        return faults
    faults = list(_total_faults(result))
    if not faults and not manifests.is_sealed(result.manifest):
        faults.append(f"changed: {manifests.NAME}")
    return faults
