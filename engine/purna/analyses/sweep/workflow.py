"""Value one census under many scenarios."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Unpack

import polars as pl

from purna import limits
from purna.analyses.sweep.key_rates import checked_keys, durations, with_key_rates
from purna.analyses.sweep.members import ROWS_AT_ONCE, members_step, totals_of_members
from purna.analyses.sweep.tables import rate_risk, scenario_labels, scenario_tables
from purna.census.source import CensusSource
from purna.compiler.load import Basis, BasisSource, as_basis
from purna.doubts import Doubt
from purna.errors import InputError
from purna.results import manifest as manifests
from purna.results.kinds import SWEEP
from purna.results.result import Result
from purna.results.stored import STAMPS
from purna.runs.job import Job
from purna.runs.options import Options, RunOptions
from purna.runs.parts import Span
from purna.runs.pipeline import Pipeline
from purna.runs.run import Run, start_run
from purna.scenarios.asking import Scenario, ScenarioRows, grid, listed_scenarios
from purna.scenarios.doubts import doubts_of_basis, sensitivity_doubts, warn_of_scenarios
from purna.scenarios.families import into_families
from purna.scenarios.sensitivities import with_sensitivities
from purna.scenarios.sweeping import ScenarioJobs
from purna.scenarios.totals import Totals
from purna.valuation.tally import Tally


class Sweep(Result):
    """The results of `sweep`. A table that was not asked for is None."""

    kind = SWEEP
    scenarios: pl.DataFrame
    groups: pl.DataFrame | None
    key_rates: pl.DataFrame | None
    members: pl.DataFrame | None


def sweep(
    census: CensusSource,
    basis: BasisSource,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    scenarios: ScenarioRows | None = None,
    sensitivities: bool = False,
    key_rates: str | Iterable[float] | None = None,
    by: str | None = None,
    members: bool = False,
    **options: Unpack[RunOptions],
) -> Sweep:
    """The totals of `value` under each scenario.

    `vary` gives the values of parameters or dotted keys, and makes a grid of them. `scenarios`
    has a row for each. In their place, `sensitivities` moves each assumption alone, and
    `key_rates` lists the years at which to bump the spot curve. `by` names a column by whose
    values the totals are also given. `members` adds each member's figures under each scenario.
    """
    given = as_basis(basis)
    keys = [] if key_rates is None else checked_keys(key_rates)
    is_own_choice = bool(vary) or scenarios is not None
    if is_own_choice == (sensitivities or bool(keys)):
        cause = "a sweep needs values to vary, or scenarios, or else sensitivities or key rates."
        raise InputError("", "", cause)
    if is_own_choice:
        swept, (shown, doubts) = given, _own_scenarios(given, vary or {}, scenarios)
    elif sensitivities:
        swept, shown = with_sensitivities(given)
        doubts = [*given.doubts, *sensitivity_doubts(given)]
    else:
        swept, shown, doubts = given, [Scenario("base", {})], given.doubts
    swept, bumps = with_key_rates(swept, keys) if keys else (swept, [])
    if members:
        _check_members(shown, keys)
    every = [*shown, *bumps]
    families = into_families(swept if members and not by else swept.grouped_by(by), every)
    if is_own_choice:
        doubts += doubts_of_basis(given, families)

    with start_run(Options(**options), [census, scenarios], [given], doubts) as run:
        opened = run.open_census(census, *(family.basis for family in families))
        work = ScenarioJobs.compile(run, opened, families, every, statement=members)
        if by is not None and len(every) * limits.COHORTS > limits.SWEEP_ROWS:
            _check_groups(run, work.jobs[0], len(every))
        varied = [[one.name, {k: str(v) for k, v in one.settings.items()}] for one in every]
        hashes = [family.basis.hashes()["resolved_basis"] for family in families]
        choices = {"scenarios": manifests.run_id(varied, hashes), "options": [by, members]}
        pipeline = Pipeline(run, SWEEP, {"census": opened}, {"basis": given}, choices)
        totals = _fold(run, pipeline, work, members, by is not None)
        warn_of_scenarios(run, work.jobs, families, work.cases, not is_own_choice)

        labels = scenario_labels(swept, shown, [*work.columns, "scenario", "group", *STAMPS])
        facts: dict[str, Any] = {"scenarios": len(shown), "varied": labels.columns[1:], "by": by}
        tables = scenario_tables(labels, work, totals, by is not None)
        if sensitivities:
            facts["sensitivities"] = rate_risk(tables["scenarios"])
        if keys:
            bumped = sum(totals.values(), work.no_totals())[len(shown) :]
            rows = pl.DataFrame(bumped, work.columns, orient="row")
            tables["key_rates"] = durations(tables["scenarios"][0][work.columns], rows, keys)
            facts["key_rates"] = tables["key_rates"].to_dicts()
        return Sweep(*pipeline.finish(tables, facts))


def _fold(run: Run, pipeline: Pipeline, work: ScenarioJobs, members: bool, by: bool) -> Totals:
    count, first = len(work.cases), work.jobs[:1]
    if members:
        parts = run.parts(first[0].census, ROWS_AT_ONCE // count)
        tally = pipeline.fold(parts, partial(members_step, work), first, valuations=count)
        return totals_of_members(work, tally, by)
    parts = work.parts(run)
    return work.totals(pipeline.fold(parts, work.step, first, valuations=count, one_at_a_time=True))


def _own_scenarios(
    basis: Basis, vary: Mapping[str, Iterable[Any]], rows: ScenarioRows | None
) -> tuple[list[Scenario], list[Doubt]]:
    listed, doubts = ([], []) if rows is None else listed_scenarios(rows, basis)
    if not (scenarios := grid(listed, vary)):
        raise InputError("", "", "there are no scenarios.", "Give each varied name a value.")
    return scenarios, doubts


def _check_members(scenarios: Sequence[Scenario], keys: Sequence[float]) -> None:
    if keys:
        cause = "members' figures are not given for key rates."
        raise InputError("--members", "", cause, "Leave out --members or --key-rates.")
    if len(scenarios) > limits.MEMBER_SCENARIOS:
        cause = (
            f"there are {len(scenarios):,} scenarios, and the limit is {limits.MEMBER_SCENARIOS}."
        )
        raise InputError("--members", "", cause, "Choose fewer, or leave out --members.")


def _check_groups(run: Run, job: Job, scenarios: int) -> None:
    """Count the groups before any scenario is valued."""
    groups = run.survey(job.census, partial(_groups_in, job)).groups
    job.plan.rules.group_key.check(groups)
    if len(groups) * scenarios > limits.SWEEP_ROWS:
        cause = (
            f"{scenarios:,} scenarios times {len(groups):,} groups is over the limit of "
            f"{limits.SWEEP_ROWS:,}."
        )
        raise InputError("--by", "", cause, "Choose a coarser column, or fewer scenarios.")


def _groups_in(job: Job, span: Span) -> Tally:
    return Tally(groups=job.members(span).checked_groups())
