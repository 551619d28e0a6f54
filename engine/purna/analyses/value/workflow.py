"""The main job: value every member of a census."""

from collections.abc import Sequence
from typing import Unpack

import polars as pl

from purna.census.source import CensusSource
from purna.compiler.load import Basis, BasisSource, as_basis
from purna.names import column_name
from purna.results.kinds import VALUATION
from purna.results.result import Result
from purna.runs.options import Options, RunOptions
from purna.runs.run import start_run


class Valuation(Result):
    """The results of `value`. Money in every table is multiplied by `count`."""

    kind = VALUATION
    members: pl.DataFrame  # by cohort; those of a written result are read when first asked for

    @property
    def totals(self) -> dict[str, float]:
        totals: dict[str, float] = self.manifest["totals"]
        return totals


def value(
    census: CensusSource,
    basis: BasisSource,
    *,
    cash_flows: bool = False,
    keep: Sequence[str] = (),
    **options: Unpack[RunOptions],
) -> Valuation:
    """Value a census, given as a path or as a polars or Arrow table.

    With `out`, the result folder is written and memory stays bounded. Bad input raises
    `InputError`, as do rows that cannot be valued unless `allow_rejects` covers them all.
    """
    return run_valuation(
        census,
        as_basis(basis),
        Options(**options),
        cash_flows,
        [keep] if isinstance(keep, str) else keep,
    )


def run_valuation(
    source: CensusSource,
    basis: Basis,
    options: Options,
    cash_flows: bool = False,
    keep: Sequence[str] = (),
) -> Valuation:
    keep = list(dict.fromkeys(map(column_name, keep)))
    with start_run(options, [source], [basis]) as run:
        census = run.open_census(source, basis, extra=keep)
        job = run.job(basis, census, keep, cash_flows=cash_flows)
        from purna.analyses.value.valuing import value_job  # needs numba: see Run.job

        return Valuation(*value_job(run, job))
