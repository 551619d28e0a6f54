"""From an opened census to a projection's result."""

from functools import partial
from typing import Any

from purna.census.source import Census
from purna.compiler.load import Basis
from purna.projection.along_paths import PathProjection
from purna.projection.census import project_step
from purna.projection.opening import entrants_hash
from purna.projection.projecting import Projecting
from purna.results.kinds import PROJECTION
from purna.runs.parts import BATCH_ROWS, Parts
from purna.runs.pipeline import Finished, Pipeline
from purna.runs.run import Run
from purna.runs.screen import warn_of_doubts

FEWEST_ROWS = 10_000  # for a cluster's worker: fewer would not repay the work on their cells


def _parts(run: Run, census: Census, paths_move_members: bool) -> Parts:
    """Threads share out a batch's paths. For a cluster, even a small census is cut up instead."""
    size = None
    if paths_move_members and not run.executor.shares_memory:
        size = min(max(census.rows // run.executor.width + 1, FEWEST_ROWS), BATCH_ROWS)
    return run.parts(census, size, with_members=False)


def project_and_finish(
    run: Run, census: Census, basis: Basis, grouped: Basis, source_of_paths: Any
) -> Finished:
    """`grouped` is the `basis` with the column of --by, or none, as its group key."""
    projection = Projecting(run, census, grouped)
    projection.screen_keys()
    paths = None if source_of_paths is None else PathProjection(projection, source_of_paths)
    moving = paths.moving if paths else None
    inputs = {"paths": paths.as_input()} if paths else {}
    choices = {
        "entrants": entrants_hash(basis),
        "options": [grouped.group_key.column, [given["sha256"] for given in inputs.values()]],
    }
    pipeline = Pipeline(run, PROJECTION, {"census": census}, {"basis": basis}, choices)
    job = projection.job.job
    today = pipeline.fold(
        _parts(run, census, moving is not None),
        partial(project_step, projection.job, moving),
        [job],
        valuations=1 + (len(moving.paths) if moving else 0),
        one_at_a_time=moving is not None,
    )
    warn_of_doubts(run, job, projection.for_screening(today.evidence))
    projection.screen_entrants(today.evidence)
    projected = projection.after_census(pipeline, today)
    if paths:
        paths.screen_assumptions(today.evidence)
        paths.add_to(projected, pipeline, today)
    return pipeline.finish(projected.tables, projected.facts, inputs)
