"""The main job: value every member of a census."""

from collections.abc import Sequence
from typing import Unpack

import polars as pl

from purna.census.source import CensusSource
from purna.compiler.load import BasisSource, as_basis
from purna.names import column_name
from purna.results.kinds import VALUATION
from purna.results.result import Result
from purna.runs.options import Options, RunOptions, as_list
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
    loaded, keep = as_basis(basis), list(dict.fromkeys(map(column_name, as_list(keep))))
    with start_run(Options(**options), [census], [loaded]) as run:
        opened = run.open_census(census, loaded, extra=keep)
        job = run.job(loaded, opened, keep, cash_flows=cash_flows, statement=True)
        from purna.analyses.value.valuing import value_job  # needs numba: see Run.job

        return Valuation(*value_job(run, job))
