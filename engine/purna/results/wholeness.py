"""Whether a result accounts for every row that was read. No other is committed, or verified."""

from collections.abc import Iterator

from purna.results.kinds import KINDS
from purna.results.manifest import Manifest
from purna.results.tags import table_of


def gaps(manifest: Manifest) -> Iterator[str]:
    """What the manifest itself shows to be missing, or to be there twice."""
    rows = manifest["rows"]
    outcomes = ("valued", "rejected", "left_out", "absent")
    counts = {name: rows[name] for name in outcomes if name in rows}
    if sum(counts.values()) != rows["read"]:
        told = " and ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in counts.items())
        yield f"{rows['read']:,} rows were read, but {told}"
    if "parts" in manifest:
        starts, stops = ([span[end] for span in manifest["parts"]] for end in (0, 1))
        if [*starts, rows["read"] - rows.get("left_out", 0)] != [0, *stops]:
            yield f"the parts do not hold each of the {rows['read']:,} rows once"
    if "files" in manifest:
        yield from _gaps_in_tables(manifest)


def _gaps_in_tables(manifest: Manifest) -> Iterator[str]:
    for table in KINDS[manifest["kind"]].tables:
        sizes = [
            entry.get("rows", 0)
            for name, entry in manifest["files"].items()
            if table_of(name) == table.name
        ]
        if not sizes and not table.optional:
            yield f"there is no table {table.name}/"
        elif sizes and table.rows:
            stated = manifest["rows"][table.rows]
            if sum(sizes) != stated * (manifest[table.times] if table.times else 1):
                yield f"{stated:,} rows are {table.rows}, but {table.name}/ has {sum(sizes):,}"
