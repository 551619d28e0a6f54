"""From two jobs to a comparison's tables and manifest."""

from functools import partial
from typing import Any

import polars as pl

from purna.analyses.compare.differences import differences
from purna.analyses.compare.members import OWN_COLUMNS, PAID_IN, Jobs, compare_step, shared_figures
from purna.analyses.compare.projections import Projections
from purna.analyses.compare.tables import EFFECTS, SIDES, groups_table, side_by_side, totals_table
from purna.compiler.load import Basis
from purna.projection.opening import entrants_hash
from purna.results.kinds import COMPARISON
from purna.runs.pipeline import Finished, Pipeline
from purna.runs.run import Run
from purna.runs.screen import warn_of_doubts
from purna.valuation import tables as tables_of_tally
from purna.valuation.values import money_columns


def compare_jobs(
    run: Run, jobs: Jobs, old: Basis, new: Basis, by: str | None, project: bool
) -> Finished:
    census, cash_flows = jobs[0].census, jobs[0].plan.program.cash_flows
    figures = [f"{side}_{name}" for name in shared_figures(jobs) for side in SIDES]
    jobs[0].check_kept([*OWN_COLUMNS, "pay_from", *figures])
    projections = Projections(run, jobs, (old, new), by) if project else None
    choices: dict[str, Any] = {"options": [by, jobs[0].keep, cash_flows, project]}
    if project:
        choices["entrants"] = [entrants_hash(old), entrants_hash(new)]
    bases = {"basis": old, "new_basis": new}
    pipeline = Pipeline(run, COMPARISON, {"census": census}, bases, choices)
    step = partial(compare_step, jobs, projections.jobs if projections else [])
    whole = pipeline.fold(run.parts(census), step, jobs, valuations=len(jobs))
    sides = [(jobs[0].plan, whole.plans["old"]), (jobs[1].plan, whole.plans["new"])]
    if projections:
        projections.add_evidence([tally for _, tally in sides])
    for job, (_, tally), prefix in zip(jobs, sides, ("", "new_"), strict=True):
        warn_of_doubts(run, job, tally, prefix)

    before, after = (tally.totals(["count", *money_columns(plan.rules)]) for plan, tally in sides)
    if PAID_IN in before | after:
        before.setdefault(PAID_IN, 0.0)
        after.setdefault(PAID_IN, 0.0)
    change = {name: after[name] - before[name] for name in before if name in after}
    totals = dict(zip(SIDES, (before, after, change), strict=True))
    groups = whole.sums["groups"]
    tables = {"groups": groups_table(groups, figures), "totals": totals_table(totals)}
    if cash_flows:
        tables["cash_flows"] = side_by_side(*(tables_of_tally.cash_flows(*s) for s in sides))
        tables["workforce"] = side_by_side(*(tables_of_tally.workforce(*s) for s in sides))
    if by:
        label = pl.col("cohort_label").alias("group")
        tables |= {n: t.select(label, pl.all()) for n, t in tables.items() if "cohort_label" in t}
    facts: dict[str, Any] = {}
    if projections:
        yearly, facts = projections.side_by_side(pipeline, whole)
        tables |= yearly
    return pipeline.finish(
        tables,
        {
            "totals": totals,
            "effect": groups.totals(EFFECTS),
            "differences": list(map(str, differences(old, new))),
            "by": by,
            **facts,
        },
    )
