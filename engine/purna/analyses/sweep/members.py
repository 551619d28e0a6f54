"""A sweep that also gives each member's figures, under a few scenarios."""

import polars as pl

from purna.runs.fold import BatchResult, Task
from purna.runs.valuing import named_plan
from purna.scenarios.sweeping import ScenarioJobs
from purna.scenarios.totals import Totals
from purna.valuation.batch import MemberTable, tabulate
from purna.valuation.members import prepare_members
from purna.valuation.tally import Tally
from purna.valuation.together import value_together

ROWS_AT_ONCE = 500_000  # members times scenarios


def members_step(work: ScenarioJobs, task: Task) -> BatchResult:
    """The tally's plans are the scenarios, by number."""
    batch, shared_ids = work.read(task), work.jobs[0].shared_ids
    members = [prepare_members(case.plan, batch, shared_ids) for case in work.cases]
    plans = [
        named_plan(case.plan, own, f"under {case.scenario}" if case.number else "")
        for case, own in zip(work.cases, members, strict=True)
    ]
    values, rejects = value_together(plans)
    tally, tables = Tally(valued=batch.rows - rejects.height), []
    for case, own, of_case in zip(work.cases, members, values, strict=True):
        valued = tabulate(case.plan, own, of_case)
        tally.plans[str(case.number)] = valued.tally
        rows = pl.DataFrame(valued.members.table).cast({pl.Categorical: pl.String})
        name = pl.repeat(case.scenario.name, rows.height, eager=True, dtype=_type_of_names(work))
        tables.append(rows.insert_column(1, name.alias("scenario")))
    return BatchResult(tally, rejects, MemberTable.of(pl.concat(tables, how="diagonal")))


def _type_of_names(work: ScenarioJobs) -> pl.DataType:
    return pl.Series([scenario.name for scenario in work.scenarios]).dtype


def totals_of_members(work: ScenarioJobs, tally: Tally, by_group: bool) -> Totals:
    """Each is the correctly rounded sum of its rows in members/."""
    totals: Totals = {}
    for case in work.cases:
        summary = tally.plans[str(case.number)].summary
        groups = summary.merged(lambda key: (key[0] if by_group else None,))
        for key in groups:
            sums = totals.setdefault(key[0], work.no_totals())
            sums[case.number] = list(groups.totals(work.columns, [key]).values())
    return totals
