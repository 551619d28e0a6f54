"""Value one census under many scenarios."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import polars as pl

from purna import limits
from purna.analyses.sweep import scenarios as asked
from purna.analyses.sweep.doubts import doubts_of_basis, sensitivity_doubts, warn_of_scenarios
from purna.analyses.sweep.families import Family, into_families, naming
from purna.analyses.sweep.scenarios import Scenario
from purna.analyses.sweep.tables import rate_risk, scenario_labels, scenario_tables
from purna.analyses.sweep.totals import Case, Totals, add_totals, stage_parameters, sweep_rows
from purna.census.source import CensusSource
from purna.compiler.load import Basis, BasisSource, as_basis
from purna.doubts import Doubt, HasDoubts
from purna.errors import InputError
from purna.results import manifest as manifests
from purna.results.kinds import SWEEP
from purna.results.stored import STAMPS
from purna.runs.executors import Executor, Threads
from purna.runs.job import Job
from purna.runs.options import Options, RunOptions
from purna.runs.parts import Span, batches_of, cut
from purna.runs.run import Run, start_run
from purna.valuation.plan import Plan
from purna.valuation.rejects import SCHEMA, STORED, RejectCounts
from purna.valuation.values import money_columns

ROUND_ROWS = 5_000_000  # held at once; each round works out every scenario's weights
FEWEST_SHARES = 4  # rounds on a cluster, which may yet grow


@dataclass(frozen=True)
class Sweep(HasDoubts):
    """The results of `sweep`."""

    scenarios: pl.DataFrame
    groups: pl.DataFrame | None
    rejects: pl.DataFrame
    manifest: dict[str, Any]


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
    return run_sweep(
        census, as_basis(basis), Options(**options), vary or {}, scenarios, sensitivities, by
    )


class _Work:
    """What each round needs. It travels to workers, which each compile it once."""

    def __init__(
        self, jobs: list[Job], families: list[Family], scenarios: list[Scenario], by_group: bool
    ) -> None:
        self.jobs, self.families = jobs, families
        self.scenarios, self.by_group = scenarios, by_group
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
        return _Work, (self.jobs, self.families, self.scenarios, self.by_group)

    def round(self, span: Span, executor: Executor) -> tuple[Totals, pl.DataFrame]:
        first = self.jobs[0]
        batch = first.census.read(
            *span, [name for job in self.jobs for name in job.plan.program.reads]
        )
        return sweep_rows(
            self.cases, batch, first.shared_ids, self.columns, self.by_group, executor
        )


def _on_worker(work: _Work, task: tuple[int, Span]) -> tuple[int, Totals, pl.DataFrame]:
    with Threads(1) as executor:
        return task[0], *work.round(task[1], executor)


def _rounds(
    run: Run, work: _Work, identity: dict[str, Any]
) -> Iterator[tuple[Totals, pl.DataFrame]]:
    census, executor = work.jobs[0].census, run.executor
    sharers = 1 if executor.shares_memory else max(executor.width, FEWEST_SHARES)
    size = run.options.batch_rows or min(ROUND_ROWS, -(-census.rows // sharers))
    spans = run.resumed_spans() or cut(0, census.rows, size, census.boundaries())
    finished = run.begin(identity, spans)
    for totals, rejects in finished.values():
        yield (
            {label: np.array(sums) for label, sums in totals},
            pl.DataFrame(rejects, SCHEMA, orient="row"),
        )
    left = [(part, span) for part, span in enumerate(spans) if part not in finished]
    count = len(work.scenarios)
    run.listener.progress("scenarios", count * len(finished) / len(spans), count, census.rows)
    if executor.shares_memory:
        results: Iterator[tuple[int, Totals, pl.DataFrame]] = (
            (part, *work.round(span, executor)) for part, span in left
        )
    else:
        results = executor.map(_on_worker, work, left)
    for done, (part, totals, rejects) in enumerate(results, len(finished) + 1):
        note = None
        if run.destination and len(spans) > 1 and rejects.height <= run.options.allow_rejects:
            note = [[[label, sums.tolist()] for label, sums in totals.items()], rejects.rows()]
        run.finish_part(part, {}, note)
        run.listener.progress("scenarios", count * done / len(spans), count, census.rows)
        yield totals, rejects


def _add_rounds(run: Run, work: _Work, identity: dict[str, Any]) -> tuple[Totals, pl.DataFrame]:
    totals: Totals = {}
    found = []
    for of_round, rejects in _rounds(run, work, identity):
        add_totals(totals, of_round)
        found.append(rejects)
    return totals, pl.concat(found).sort("row")


def _check_groups(run: Run, job: Job, scenarios: int) -> None:
    """Count the groups before any scenario is valued."""
    groups: set[str | None] = set()
    for found in run.executor.map(_groups_in, job, batches_of(job.census)):
        groups |= found
        job.plan.rules.group_key.check(groups)
        if len(groups) * scenarios > limits.SWEEP_ROWS:
            cause = (
                f"{scenarios:,} scenarios times {len(groups):,} groups is over the limit of "
                f"{limits.SWEEP_ROWS:,}."
            )
            raise InputError("--by", "", cause, "Choose a coarser column, or fewer scenarios.")


def _groups_in(job: Job, span: Span) -> set[str | None]:
    return job.members(span).checked_groups()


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


def run_sweep(
    source: CensusSource,
    given: Basis,
    options: Options,
    vary: Mapping[str, Iterable[Any]],
    rows: Any = None,
    sensitivities: bool = False,
    by: str | None = None,
) -> Sweep:
    basis, scenarios, doubts = _choose(given, vary, rows, sensitivities)
    families = into_families(basis.grouped_by(by), scenarios)
    if sensitivities:
        doubts += [*given.doubts, *sensitivity_doubts(given)]
    else:
        doubts += doubts_of_basis(given, families)
    with start_run(options, [source, rows], [given], doubts) as run:
        census = run.open_census(source, *(family.basis for family in families))
        jobs = []
        for family in families:
            with naming(scenarios[min(family.parameters)]):
                jobs.append(run.job(family.basis, census))
        if by is not None and len(scenarios) * limits.COHORTS > limits.SWEEP_ROWS:
            _check_groups(run, jobs[0], len(scenarios))
        work = _Work(jobs, families, scenarios, by is not None)
        varied = [
            [scenario.name, {k: str(v) for k, v in scenario.settings.items()}]
            for scenario in scenarios
        ]
        identity = {
            **run.identity(census, basis),
            "scenarios": manifests.run_id(
                varied, by, [f.basis.hashes()["resolved_basis"] for f in families]
            ),
        }
        totals, rejects = _add_rounds(run, work, identity)
        counts = RejectCounts.of(rejects)
        run.allow(counts, census)
        warn_of_scenarios(run, jobs, families, work.cases, sensitivities)

        labels = scenario_labels(basis, scenarios, [*work.columns, "scenario", "group", *STAMPS])
        tables = scenario_tables(labels, work.cases, work.columns, totals, by is not None)
        tables["rejects"] = rejects.select(*STORED)
        manifest = run.finish(
            SWEEP,
            run.stamp(basis, identity),
            censuses={"census": census},
            bases={"basis": given},
            valued=run.rows_finished - counts.rows,
            rejects=counts,
            tables=tables,
            facts={
                "scenarios": len(scenarios),
                "varied": labels.columns[1:],
                "by": by,
                **({"sensitivities": rate_risk(tables["scenarios"])} if sensitivities else {}),
            },
        )
    return Sweep(tables["scenarios"], tables.get("groups"), tables["rejects"], manifest)
