"""From a job to a valuation's tables and manifest."""

from functools import partial
from typing import Any

from purna.results.kinds import VALUATION
from purna.runs.job import Job
from purna.runs.pipeline import Finished, Pipeline
from purna.runs.run import Run
from purna.runs.screen import warn_of_doubts
from purna.runs.valuing import value_step
from purna.valuation import tables as tables_of_tally
from purna.valuation.funding import funding_position
from purna.valuation.tally import Tally
from purna.valuation.values import money_columns

_OWN_COLUMNS = ("member_id", "cohort", "cohort_label", "status", "sex", "age", "service", "count")


def value_job(run: Run, job: Job) -> Finished:
    plan, cash_flows = job.plan, job.plan.program.cash_flows
    statement = [line.column for line in plan.rules.statement]
    job.check_kept([*_OWN_COLUMNS, *money_columns(plan.rules), *statement])
    choices = {"options": [cash_flows, job.keep]}
    pipeline = Pipeline(run, VALUATION, {"census": job.census}, {"basis": job.basis}, choices)
    tally = pipeline.fold(run.parts(job.census), partial(value_step, job), [job])
    warn_of_doubts(run, job, tally)
    tables = {
        "summary": tables_of_tally.summary(plan, tally),
        "benefits": tables_of_tally.benefits(plan, tally),
    }
    if cash_flows:
        tables["cash_flows"] = tables_of_tally.coded_cash_flows(plan, tally)
        tables["workforce"] = tables_of_tally.workforce(plan, tally)
    return pipeline.finish(tables, _facts(job, tally))


def _facts(job: Job, tally: Tally) -> dict[str, Any]:
    plan = job.plan
    columns = ["count", *money_columns(plan.rules)]
    statuses = [s for s in plan.rules.member.statuses if any(key[1] == s for key in tally.summary)]
    facts: dict[str, Any] = {
        "totals": tally.totals(columns),
        "totals_by_status": {status: tally.totals(columns, status) for status in statuses},
    }
    pensions = {s: tally.sums["pensions"].totals(["total", "count"], [(s,)]) for s in statuses}
    if known := {status: of for status, of in pensions.items() if of["count"]}:
        facts["pensions_by_status"] = {
            status: {"total": of["total"], "average": of["total"] / of["count"]}
            for status, of in known.items()
        }
    if plan.program.cash_flows:
        facts["duration"] = tables_of_tally.duration(tally)
        if not plan.rules.assumptions.level_interest:
            facts["single_equivalent_rate"] = tables_of_tally.single_equivalent_rate(plan, tally)
    if (position := funding_position(plan, facts["totals"])) is not None:
        facts["funding"] = position
    return facts
