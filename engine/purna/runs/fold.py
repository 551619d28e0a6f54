"""The one loop over a census: a step for each batch, on threads or on a cluster's workers."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import polars as pl
import pyarrow as pa

from purna.census.intake import Spread, in_turn
from purna.results.parquet import Listing, PartWriter, Staging, Stamp, cohort_folder
from purna.runs.executors import Executor
from purna.runs.parts import Span
from purna.valuation.batch import MemberTable
from purna.valuation.rejects import NO_REJECTS, STORED, RejectCounts
from purna.valuation.tally import Tally


@dataclass(frozen=True)
class Task:
    """The rows of one batch. `spread` shares out a step's own work, in a fold that has asked for
    one batch at a time; in any other it does that work in turn."""

    span: Span
    spread: Spread = in_turn


@dataclass
class BatchResult:
    """What a step gives. The fold counts the `rejects`, and the step sets `tally.valued`."""

    tally: Tally
    rejects: pl.DataFrame = field(default_factory=lambda: NO_REJECTS)
    members: MemberTable | None = None


# It travels to workers, so it is a function of a module, a `partial` of one, or a method.
Step = Callable[[Task], BatchResult]


@dataclass
class Done:
    """A batch, or a whole part."""

    part: int
    rows: int
    tally: Tally = field(default_factory=Tally)
    is_last: bool = False  # of its part
    files: Listing = field(default_factory=dict)  # of a part that is finished
    held: list[tuple[str, pa.Table]] = field(default_factory=list)  # rows that are not written
    member_schema: pa.Schema | None = None


@dataclass(frozen=True)
class Fold:
    """A step, and what becomes of its rows. Without `staging` they are handed back."""

    step: Step
    staging: Staging | None
    stamp: Stamp
    allow_rejects: int
    census_label: str = ""  # for the column `census` of rejects/

    def over(
        self, parts: Mapping[int, Sequence[Span]], executor: Executor, one_at_a_time: bool
    ) -> Iterator[Done]:
        """Threads share out a part's batches; a cluster's workers take whole parts."""
        if not executor.shares_memory:
            fold = self
            if self.staging and self.staging.tag:  # a worker drafts its uploads on its own disk
                fold = replace(self, staging=replace(self.staging, scratch=None))
            return executor.map(Fold._part, fold, parts.items())
        batches = (batch for part in parts.items() for batch in self._batches(*part))
        if one_at_a_time:
            return (self._batch(batch, executor.map) for batch in batches)
        return executor.map(Fold._batch, self, batches)

    def _batches(self, part: int, spans: Sequence[Span]) -> list["_Batch"]:
        writer = PartWriter(self.staging, part, len(spans)) if self.staging else None
        return [_Batch(part, k, span, span == spans[-1], writer) for k, span in enumerate(spans)]

    def _part(self, part: tuple[int, Sequence[Span]]) -> Done:
        whole = Done(part[0], 0, is_last=True)
        for done in map(self._batch, self._batches(*part)):
            whole.tally.add(done.tally)
            whole.rows += done.rows
            whole.held += done.held
            whole.files = done.files
            whole.member_schema = whole.member_schema or done.member_schema
        return whole

    def _batch(self, batch: "_Batch", spread: Spread = in_turn) -> Done:
        tables: list[tuple[str, pa.Table]] = []
        try:
            result = self.step(Task(batch.span, spread))
            if result.rejects.height <= self.allow_rejects:  # or else the run will be refused
                tables = self._tables(result)
        finally:  # the part's later batches wait for this one
            if batch.writer:
                batch.writer.write(batch.number, tables)
        result.tally.rejects = RejectCounts.of(result.rejects)
        done = Done(batch.part, batch.span[1] - batch.span[0], result.tally, batch.is_last)
        if result.members:
            done.member_schema = result.members.table.schema
            done.tally.groups.update(label for label, _, _ in result.members.cohorts)
        if batch.writer is None:
            done.held = tables
        elif batch.is_last:
            done.files = batch.writer.close()
        return done

    def _tables(self, result: BatchResult) -> list[tuple[str, pa.Table]]:
        """A batch's rows, by their folder in the result."""
        tables = []
        if result.members and self.staging:
            stamped = self.stamp.on(result.members.table)
            for label, first, size in result.members.cohorts:
                tables.append((f"members/{cohort_folder(label)}", stamped.slice(first, size)))
        elif result.members:
            tables.append(("members", result.members.table))
        if result.rejects.height:
            rejects = self.stored_rejects(result.rejects).to_arrow()
            tables.append(("rejects", self.stamp.on(rejects) if self.staging else rejects))
        return tables

    def stored_rejects(self, rejects: pl.DataFrame) -> pl.DataFrame:
        label = [pl.lit(self.census_label).alias("census")] if self.census_label else []
        return rejects.select(*label, *STORED)


@dataclass(frozen=True)
class _Batch:
    part: int
    number: int  # within the part
    span: Span
    is_last: bool
    writer: PartWriter | None
