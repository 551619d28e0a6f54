"""Price a reform: value one census on two bases, and see who gains and who loses."""

from collections.abc import Sequence
from typing import Unpack

import polars as pl

from purna.census.source import CensusSource
from purna.compiler.load import BasisSource, as_basis
from purna.doubts import Doubt
from purna.errors import InputError
from purna.names import column_name
from purna.projection.opening import hiring_columns
from purna.results.kinds import COMPARISON
from purna.results.result import Result
from purna.runs.options import Options, RunOptions, as_list
from purna.runs.run import start_run


class Comparison(Result):
    """The results of `compare`, as polars frames. A figure has an `old_`, `new_` and `change_`."""

    kind = COMPARISON
    totals: pl.DataFrame
    groups: pl.DataFrame
    members: pl.DataFrame  # those of a written result are read when first asked for

    @property
    def differences(self) -> list[str]:
        """What differs between the two bases, in words."""
        return list(self.manifest["differences"])


def compare(
    census: CensusSource,
    basis: BasisSource,
    new_basis: BasisSource,
    *,
    by: str | None = None,
    keep: Sequence[str] = (),
    cash_flows: bool = False,
    project: bool = False,
    **options: Unpack[RunOptions],
) -> Comparison:
    """Value a census on a basis and on its reform. A row that either rejects is left out of both.

    `by` names a column that groups the members in place of the cohort. `cash_flows` adds each
    year's payments to today's members, and `project` each year's budget with new entrants.
    """
    old, new = as_basis(basis), as_basis(new_basis)
    keep = list(dict.fromkeys(map(column_name, as_list(keep))))
    if project:
        old, new = old.with_entrants(), new.with_entrants()
    within = [hiring_columns(basis) if project else [] for basis in (old, new)]
    grouped = [b.grouped_by(by) if by else b for b in (old, new)]
    with start_run(Options(**options), [census], [old, new]) as run:
        if old.spec.valuation.date != new.spec.valuation.date:
            message = (
                f"{new.name} and {old.name} have different dates, so the changes include ageing."
            )
            run.warn(Doubt("different_dates", message))
        if (old.spec.census, old.spec.columns) == (new.spec.census, new.spec.columns):
            extra = [*keep, *within[0], *within[1]]
            before = after = run.open_census(census, *grouped, extra=extra)
        else:  # the bases read the file differently
            before = run.open_census(census, grouped[0], extra=[*keep, *within[0]])
            after = run.open_census(census, grouped[1], extra=within[1])
        if (before.rows, *before.left_out) != (after.rows, *after.left_out):
            cause = f"it leaves out other rows of {before.name} than {old.name} does."
            raise InputError(new.name, "census", cause, "Give both bases the same `leave_out`.")
        jobs = (
            run.job(grouped[0], before, keep, cash_flows=cash_flows, statement=True),
            run.job(grouped[1], after, cash_flows=cash_flows, statement=True),
        )
        from purna.analyses.compare.comparing import compare_jobs  # needs numba: see Run.job

        return Comparison(*compare_jobs(run, jobs, old, new, by, project))
