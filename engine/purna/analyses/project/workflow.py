"""Project a plan year by year."""

from typing import Any, Unpack

import polars as pl

from purna.census.source import CensusSource
from purna.compiler.load import BasisSource, as_basis
from purna.projection.opening import hiring_columns
from purna.results.kinds import PROJECTION
from purna.results.result import Result
from purna.runs.options import Options, RunOptions
from purna.runs.run import start_run


class Projection(Result):
    """The results of `project`. `fund` and `paths` are None where the run has none."""

    kind = PROJECTION
    years: pl.DataFrame
    outlook: pl.DataFrame


def project(
    census: CensusSource,
    basis: BasisSource,
    *,
    by: str | None = None,
    paths: Any = None,
    **options: Unpack[RunOptions],
) -> Projection:
    """Carry a census forward as the basis's `[projection]` and `[funding]` say.

    `by` names a column by whose values the figures are also given. `paths` is a file or a table
    with the columns `path`, `time` and one for each parameter that moves.
    """
    basis = as_basis(basis).with_entrants()
    with start_run(Options(**options), [census, paths], [basis]) as run:
        grouped = basis.grouped_by(by)
        opened = run.open_census(census, grouped, extra=hiring_columns(basis))
        from purna.analyses.project.finishing import project_and_finish  # needs numba

        return Projection(*project_and_finish(run, opened, basis, grouped, paths))
