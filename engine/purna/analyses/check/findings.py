"""Errors and doubts, row by row: priced, counted by kind, and listed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import polars as pl

from purna.files.partitions import Partitions
from purna.screening.rows import IS_VALUED, SpilledRows, doubtful_rows, sample_of

EXAMPLES = 3
LISTED = 1_000_000  # findings that are held in memory
FINDINGS = {
    "level": pl.String,
    "kind": pl.String,
    "row": pl.Int64,
    "member_id": pl.String,
    "reason": pl.String,
    "liability": pl.Float64,
}


def _estimate(sample: pl.DataFrame) -> pl.Expr:
    """For a rejected row, the mean liability of the valued members who are most like it."""
    status, count = pl.col("status"), pl.col("count").fill_null(1.0).abs()
    by_age = status * 100 + pl.col("age") // 5
    mean = (pl.col("liability").sum() / count.sum()).fill_nan(None)
    means = []
    for group in (by_age * 100 + pl.col("service") // 10, by_age, status):
        known = sample.group_by(group=group).agg(mean)
        means.append(group.replace_strict(*known, default=None, return_dtype=pl.Float64))
    return count * pl.coalesce(*means, pl.lit(sample.select(mean).item(), pl.Float64))


def findings_by_batch(
    people: SpilledRows, twins: Partitions | None, usual: Mapping[str, tuple[float, float]]
) -> Iterator[pl.DataFrame]:
    estimate = _estimate(sample_of(people))
    for batch, doubts in doubtful_rows(people, twins, usual):
        errors = batch.filter(~IS_VALUED).with_columns(kind="cause", liability=estimate)
        levels = {"error": errors, "doubt": doubts}
        yield pl.concat(
            rows.with_columns(level=pl.lit(level)).select(*FINDINGS)
            for level, rows in levels.items()
        )


@dataclass
class Findings:
    """All are counted, and the first are kept."""

    listed: list[pl.DataFrame] = field(default_factory=list)
    examples: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=FINDINGS))
    doubtful_rows: int = 0
    doubtful_liability: float = 0.0
    _counts: list[pl.DataFrame] = field(default_factory=list)

    def add(self, found: pl.DataFrame) -> None:
        self.count(found)
        self.keep(found)

    def keep(self, found: pl.DataFrame) -> None:
        """List some findings and take examples from them, up to the most that are held."""
        places_left = LISTED - sum(frame.height for frame in self.listed)
        self.listed.append(found.filter(pl.int_range(pl.len()) < places_left))
        first = pl.int_range(pl.len()).over("level", "kind") < EXAMPLES
        self.examples = pl.concat([self.examples, found]).filter(first)

    def count(self, found: pl.DataFrame) -> pl.DataFrame:
        """Count some findings, which hold all the doubts about their rows, and pass them on."""
        doubtful = found.filter(level="doubt").unique("row", maintain_order=True)
        self.doubtful_rows += doubtful.height
        self.doubtful_liability += float(doubtful["liability"].sum())
        by_kind = found.group_by("level", "kind", maintain_order=True)
        self._counts.append(by_kind.agg(pl.len().cast(pl.Int64).alias("rows"), pl.sum("liability")))
        return found

    def by_kind(self) -> pl.DataFrame:
        """The rows of each level and kind, their liability, and the first of them as `examples`."""
        kinds = ["level", "kind"]
        counts = pl.concat(self._counts).group_by(kinds, maintain_order=True).sum()
        examples = self.examples.group_by(kinds).agg(examples="row")
        return counts.join(examples, on=kinds).sort(
            *kinds[:1], "rows", "kind", descending=[True, True, False]
        )
