"""Findings in order of the liability at stake, in bounded memory."""

from collections.abc import Iterable, Iterator

import polars as pl

from purna.analyses.check.findings import FINDINGS
from purna.runs.run import Run

RANKED = 500_000  # findings; any smaller ones follow in the order in which they were found
_ORDER = (-pl.col("liability").abs().fill_null(0.0), pl.col("number"))


def ranked(run: Run, batches: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """The largest findings, in order, and then all the others, which wait on disk meanwhile."""
    largest = pl.DataFrame(schema={"number": pl.Int64, **FINDINGS})
    others, seen = [], 0
    for found in batches:
        numbered = found.select(pl.int_range(seen, seen + found.height).alias("number"), pl.all())
        seen += found.height
        largest = pl.concat([largest, numbered])
        if largest.height > RANKED * 3 // 2:  # sorting less often than for each batch saves time
            largest = largest.sort(_ORDER)
            others.append(run.partitions(f"unranked-{seen}", 1, [(0, seen)]))
            others[-1].put((0, seen), largest[RANKED:].drop("number"), pl.lit(0))
            largest = pl.DataFrame(largest[:RANKED].to_arrow())  # a copy, which frees the rest
    yield largest.sort(_ORDER).drop("number")
    yield from (rows.get(0) for rows in others)
