"""Valuing a census part by part, and writing each part's files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from purna.results.parquet import Listing, PartWriter, Staging, Stamp, cohort_folder
from purna.runs.executors import Executor
from purna.runs.job import Job
from purna.runs.parts import Span, batches_of, parts_of
from purna.runs.run import Run
from purna.valuation.batch import Valued, value_batch
from purna.valuation.evidence import observe
from purna.valuation.rejects import STORED
from purna.valuation.tally import Tally


@dataclass(frozen=True)
class Output:
    job: Job
    staging: Staging
    stamp: Stamp
    allow_rejects: int


@dataclass
class Done:
    """A batch or a whole part. Only a finished part has files."""

    part: int
    rows: int
    tally: Tally = field(default_factory=Tally)
    files: Listing | None = None


def value_span(job: Job, span: Span) -> Valued:
    members = job.members(span)
    valued = value_batch(job.plan, members, job.keep)
    valued.tally.evidence = observe(members, job.census.rows)
    return valued


def by_cohort(
    table: str, cohorts: Sequence[tuple[str | None, int, int]], rows: pa.Table
) -> list[tuple[str, pa.Table]]:
    return [
        (f"{table}/{cohort_folder(label)}", rows.slice(first, size))
        for label, first, size in cohorts
    ]


def _write_batch(output: Output, task: tuple[PartWriter, int, int, Span, bool]) -> Done:
    writer, part, batch, span, is_last = task
    tables = []
    try:
        valued = value_span(output.job, span)
        if valued.rejects.height <= output.allow_rejects:  # or else the run will be refused
            tables = by_cohort("members", valued.cohorts, output.stamp.on(valued.members))
            if valued.rejects.height:
                tables.append(
                    ("rejects", output.stamp.on(valued.rejects.select(*STORED).to_arrow()))
                )
    finally:
        writer.write(batch, tables)
    return Done(part, span[1] - span[0], valued.tally, writer.close() if is_last else None)


def _tasks(
    staging: Staging, part: int, batches: Sequence[Span]
) -> Iterator[tuple[PartWriter, int, int, Span, bool]]:
    writer = PartWriter(staging, part, len(batches))
    for batch, span in enumerate(batches):
        yield writer, part, batch, span, batch == len(batches) - 1


def _write_part(output: Output, task: tuple[int, Sequence[Span]]) -> Done:
    whole = Done(task[0], 0)
    for batch in _tasks(output.staging, *task):
        done = _write_batch(output, batch)
        whole.tally.add(done.tally)
        whole.rows, whole.files = whole.rows + done.rows, done.files
    return whole


def _write_parts(
    output: Output, parts: dict[int, list[Span]], executor: Executor
) -> Iterator[Done]:
    """Threads share out a part's batches; a cluster's workers take whole parts."""
    if executor.shares_memory:
        tasks = (task for part in parts.items() for task in _tasks(output.staging, *part))
        return executor.map(_write_batch, output, tasks)
    if output.staging.tag:
        output = replace(output, staging=replace(output.staging, scratch=None))
    return executor.map(_write_part, output, parts.items())


def write_members(run: Run, job: Job, stamp: Stamp, identity: Mapping[str, Any]) -> Tally:
    """Write members/ and rejects/, but for the parts that a resumed run already has."""
    census, options = job.census, run.options
    assert run.destination is not None
    spans = parts_of(census, options.part_rows)
    tallies = {part: Tally.from_builtins(note) for part, note in run.begin(identity, spans).items()}
    run.executor.require_file(run.destination.staging.address)
    left = {
        part: batches_of(census, span, options.batch_rows)
        for part, span in enumerate(spans)
        if part not in tallies
    }
    rows = sum(spans[part][1] - spans[part][0] for part in tallies)
    cohorts = {key[0] for tally in tallies.values() for key in tally.summary}
    run.listener.progress("members", rows, census.rows)
    output = Output(job, run.destination.staging, stamp, options.allow_rejects)
    for done in _write_parts(output, left, run.executor):
        tally = tallies.setdefault(done.part, Tally())
        tally.add(done.tally)
        cohorts |= {key[0] for key in done.tally.summary}
        job.plan.rules.group_key.check(cohorts)
        if done.files is not None and tally.rejects.rows <= options.allow_rejects:
            run.finish_part(done.part, done.files, tally.to_builtins() if len(spans) > 1 else None)
        rows += done.rows
        run.listener.progress("members", rows, census.rows)
    whole = Tally()
    for part in sorted(tallies):
        whole.add(tallies[part])
    return whole
