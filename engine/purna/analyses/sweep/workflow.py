"""Value one census under many scenarios."""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Unpack

import polars as pl

from purna import limits
from purna.analyses.sweep import scenarios as asked
from purna.analyses.sweep.doubts import doubts_of_basis, sensitivity_doubts, warn_of_scenarios
from purna.analyses.sweep.families import Family, into_families, naming
from purna.analyses.sweep.scenarios import Scenario
from purna.analyses.sweep.tables import rate_risk, scenario_labels, scenario_tables
from purna.analyses.sweep.totals import Case, stage_parameters, sweep_rows
from purna.census.source import Census, CensusSource
from purna.compiler.load import Basis, BasisSource, as_basis
from purna.doubts import Doubt
from purna.errors import InputError
from purna.results import manifest as manifests
from purna.results.kinds import SWEEP
from purna.results.result import Result
from purna.results.stored import STAMPS
from purna.runs.fold import BatchResult, Task
from purna.runs.job import Job
from purna.runs.options import Options, RunOptions
from purna.runs.parts import Span
from purna.runs.pipeline import Pipeline
from purna.runs.run import Run, start_run
from purna.valuation.plan import Plan
from purna.valuation.tally import Key, Tally
from purna.valuation.values import money_columns
from purna_kernels.layout import Floats

BATCH_ROWS = 5_000_000
FEWEST_PARTS = 8  # on a cluster


class Sweep(Result):
    """The results of `sweep`. `groups` is None without `by`."""

    kind = SWEEP
    scenarios: pl.DataFrame
    groups: pl.DataFrame | None


def sweep(
    census: CensusSource,
    basis: BasisSource,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    scenarios: str | os.PathLike[str] | pl.DataFrame | Sequence[Mapping[str, Any]] | None = None,
    sensitivities: bool = False,
    by: str | None = None,
    **options: Unpack[RunOptions],
) -> Sweep:
    """The totals of `value` under each scenario.

    `vary` gives the values of parameters or dotted keys, and makes a grid of them. `scenarios`
    has a row for each. `by` names a column by whose values the totals are also given.
    """
    given = as_basis(basis)
    basis, listed, doubts = _choose(given, vary or {}, scenarios, sensitivities)
    families = into_families(basis.grouped_by(by), listed)
    if sensitivities:
        doubts += [*given.doubts, *sensitivity_doubts(given)]
    else:
        doubts += doubts_of_basis(given, families)
    with start_run(Options(**options), [census, scenarios], [given], doubts) as run:
        opened = run.open_census(census, *(family.basis for family in families))
        jobs = []
        for family in families:
            with naming(listed[min(family.parameters)]):
                jobs.append(run.job(family.basis, opened))
        if by is not None and len(listed) * limits.COHORTS > limits.SWEEP_ROWS:
            _check_groups(run, jobs[0], len(listed))
        work = _Work(jobs, families, listed)
        varied = [[one.name, {k: str(v) for k, v in one.settings.items()}] for one in listed]
        hashes = [family.basis.hashes()["resolved_basis"] for family in families]
        choices = {"scenarios": manifests.run_id(varied, by, hashes)}
        pipeline = Pipeline(run, SWEEP, {"census": opened}, {"basis": given}, choices)
        tally = pipeline.fold(
            run.parts(opened, _batch_rows(run, opened), with_members=False),
            work.step,
            jobs[:1],
            valuations=len(listed),
            one_at_a_time=True,
        )
        warn_of_scenarios(run, jobs, families, work.cases, sensitivities)

        labels = scenario_labels(basis, listed, [*work.columns, "scenario", "group", *STAMPS])
        totals = {label: sums for (label,), sums in tally.arrays.items()}
        tables = scenario_tables(labels, work.cases, work.columns, totals, by is not None)
        facts = {"scenarios": len(listed), "varied": labels.columns[1:], "by": by}
        if sensitivities:
            facts["sensitivities"] = rate_risk(tables["scenarios"])
        return Sweep(*pipeline.finish(tables, facts))


class _Work:
    """What each batch needs. It travels to workers, which each compile it once."""

    def __init__(self, jobs: list[Job], families: list[Family], scenarios: list[Scenario]) -> None:
        self.jobs, self.families = jobs, families
        self.scenarios = scenarios
        self.columns = list(
            dict.fromkeys(["count", *(c for job in jobs for c in money_columns(job.plan.rules))])
        )
        self.cases: list[Case] = []
        for job, family in zip(jobs, families, strict=True):
            stages = stage_parameters(job.plan.program)
            for number, parameters in family.parameters.items():
                with naming(scenarios[number]):
                    plan = Plan(job.plan.program, parameters)
                keys = {
                    stage: tuple(plan.parameters[n] for n in names)
                    for stage, names in stages.items()
                }
                self.cases.append(Case(number, scenarios[number], plan, keys))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Work, (self.jobs, self.families, self.scenarios)

    def step(self, task: Task) -> BatchResult:
        first = self.jobs[0]
        names = [name for job in self.jobs for name in job.plan.program.reads]
        batch = first.census.read(*task.span, names)
        totals, rejects = sweep_rows(self.cases, batch, first.shared_ids, self.columns, task.spread)
        arrays: dict[Key, Floats] = {(label,): sums for label, sums in totals.items()}
        tally = Tally(batch.rows - rejects.height, groups=set(totals), arrays=arrays)
        return BatchResult(tally, rejects)


def _batch_rows(run: Run, census: Census) -> int:
    """Each batch works out every scenario's weights, so batches are as few as may be."""
    if run.executor.shares_memory:
        return BATCH_ROWS
    return min(BATCH_ROWS, -(-census.rows // FEWEST_PARTS))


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


def _choose(
    basis: Basis, vary: Mapping[str, Iterable[Any]], rows: Any, sensitivities: bool
) -> tuple[Basis, list[Scenario], list[Doubt]]:
    if sensitivities == bool(vary or rows is not None):
        raise InputError(
            "", "", "a sweep needs values to vary, or scenarios, or else the sensitivities alone."
        )
    if sensitivities:
        return *asked.with_sensitivities(basis), []
    listed: list[Scenario] = []
    doubts: list[Doubt] = []
    if isinstance(rows, str | os.PathLike):
        listed, doubts = asked.read_scenarios(os.fspath(rows), basis)
    elif rows is not None:
        listed = asked.from_rows(
            rows.to_dicts() if isinstance(rows, pl.DataFrame) else rows, "the scenarios"
        )
    if not (scenarios := asked.grid(listed, vary)):
        raise InputError("", "", "there are no scenarios.", "Give each varied name a value.")
    return basis, scenarios, doubts
