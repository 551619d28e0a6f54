"""Set a basis against a run of yearly censuses, propose new rates, and price them."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import pairwise
from typing import Unpack

import polars as pl

from purna import limits
from purna.analyses.study.causes import NO_CAUSES, ExitCauses
from purna.analyses.study.credibility import multipliers_of, with_ratios
from purna.analyses.study.findings import StudyFindings, doubts_of_period
from purna.analyses.study.impact import price
from purna.analyses.study.period import date_of, study_period
from purna.analyses.study.proposal import (
    ALL,
    BASE,
    impact_scenarios,
    proposed_basis,
    proposed_files,
)
from purna.analyses.study.rules import StudyRules
from purna.analyses.study.studies import StudiedRate, check_keys, doubts_of_kinds, studies_of
from purna.census.source import CensusSource
from purna.compiler.load import Basis, BasisSource, as_basis
from purna.doubts import Doubt
from purna.errors import InputError
from purna.results.kinds import STUDY
from purna.results.result import Result
from purna.runs.job import Job, compile_plan
from purna.runs.movements import open_movements
from purna.runs.options import Options, RunOptions
from purna.runs.pipeline import Pipeline
from purna.runs.run import Run, start_run
from purna.runs.screen import (
    gather_evidence,
    stop_early_if_doubtful,
    warn_of_census,
    warn_of_doubts,
)
from purna.screening.by_sample import sample_doubts
from purna.screening.trials import Trials
from purna.valuation.evidence import Evidence

_OUT_OF_ORDER = ("censuses_swapped", "censuses_the_same", "censuses_apart")


class Study(Result):
    """The results of `study`. `proposed` is the proposed basis, which `value` takes."""

    kind = STUDY
    exposures: pl.DataFrame
    summary: pl.DataFrame
    multipliers: pl.DataFrame
    pay: pl.DataFrame
    impact: pl.DataFrame
    proposed: Basis


def study(
    censuses: Sequence[CensusSource],
    basis: BasisSource,
    *,
    movements: CensusSource | None = None,
    by: str | None = None,
    **options: Unpack[RunOptions],
) -> Study:
    """Compare a basis's rates with what happened, propose new ones, and price them.

    The `censuses` are a year apart and oldest first, and the last is at the basis's date.
    `movements` gives the causes of exits; like a census, it is a path or a table. `by` names a
    column by whose values the exposures and the pay are also given.
    """
    given, sources = as_basis(basis), _checked(censuses)
    check_keys(given)
    studies = studies_of(given)
    # A default that only the weight reads is not idle here, as it is in a valuation.
    doubts = given.read_by(StudyRules).doubts if given.spec.defaults else None
    with (
        start_run(Options(**options), [*sources, movements], [given], doubts) as run,
        ExitStack() as files,
    ):
        run.warn(*doubts_of_kinds(given))
        file = None
        if movements is not None:
            file = files.enter_context(open_movements(run, movements, given, given, dated=True))
        jobs = _jobs(run, sources, given, by)
        last, inputs = jobs[-1], {"movements": file and file.described()}
        named = {f"{date_of(job).year}_census": job.census for job in jobs[:-1]}
        choices = {"movements": inputs["movements"] and inputs["movements"]["sha256"], "groups": by}
        pipeline = Pipeline(run, STUDY, named | {"census": last.census}, {"basis": given}, choices)
        stop_early_if_doubtful(run, [last])

        dates = date_of(jobs[0]), date_of(last)
        causes = ExitCauses(file.dated_causes() if file else NO_CAUSES, given.spec, dates)
        findings = _study_periods(run, pipeline, jobs, studies, causes, by)
        unknown = findings.doubt_of_unknown_causes(file.name if file else given.name)
        unseen = [own.name for own in studies if unknown and own.is_decrement and not own.leads_to]
        run.warn(*causes.doubts([job.census for job in jobs]), *filter(None, [unknown]))

        summary = with_ratios(findings.by_sex(), given.spec.study)
        changed = [own for own in studies if own.name in {*summary["study"]} - {*unseen}]
        multipliers, shapes = multipliers_of(summary, findings.by_key(), changed)
        scenarios = impact_scenarios(last.basis, changed, multipliers, summary)
        impact, of_last = price(run, pipeline, last, *scenarios)
        findings.add_absent(of_last)
        evidence = gather_evidence(run, last)
        warn_of_doubts(run, last, evidence)
        run.warn(*findings.doubts_of_statuses(last))
        run.warn(*findings.doubts_of_causes(given, file.name) if file else ())

        totals = {row.pop("scenario"): row for row in impact.to_dicts()}
        facts = {
            "opening_date": dates[0].isoformat(),
            "by": by,
            "studies": {own.name: own.along for own in studies},
            "unseen": unseen,
            "periods": findings.periods,
            "other_causes": findings.other_causes(),
            "absent": dict(sorted(findings.absent.items())),
            "graduations": shapes,
            "totals": {"base": totals[BASE], "proposed": totals[ALL]},
        }
        tables = {"exposures": findings.exposures(), "summary": summary, "pay": findings.pay()}
        tables |= {"multipliers": multipliers, "impact": impact}
        proposed = _screened(run, proposed_basis(given, changed, multipliers), last, evidence)
        folders = {"proposed": proposed_files(proposed)}
        result = Study(*pipeline.finish(tables, facts, inputs, folders))
        result.proposed = proposed
        return result


def _screened(run: Run, proposed: Basis, last: Job, evidence: Evidence) -> Basis:
    """The proposed basis, acknowledging any doubts that its new rates raise, so that a valuation
    takes it as it stands. The study warns of them in its place, except of the look-ups beyond a
    table of multipliers, where the nearest is meant to serve."""
    tried = proposed.grouped_by(None)  # a study needs no column of cohorts
    trials = Trials(tried, last.census, compile_plan(tried, last.census), evidence.sample)
    known = {doubt.name for doubt in run.doubts.found}
    stops = {doubt.name for doubt in run.doubts.found if doubt.stops}
    new = [d for d in sample_doubts(trials) if d.name not in (stops if d.stops else known)]
    for doubt in new:
        if not doubt.is_among(["outside_keys", *proposed.spec.checks.acknowledged]):
            run.warn(Doubt(f"proposal.{doubt.name}", f"with the proposed rates, {doubt.message}"))
    own_tables = (name for name in proposed.spec.tables if name not in last.basis.spec.tables)
    names = [*(f"outside_keys.{name}" for name in own_tables), *(doubt.name for doubt in new)]
    acknowledged = list(dict.fromkeys([*proposed.spec.checks.acknowledged, *names]))
    return proposed.with_settings({"checks.acknowledged": acknowledged})


def _checked(censuses: Sequence[CensusSource]) -> list[CensusSource]:
    is_one = isinstance(censuses, str | os.PathLike) or hasattr(censuses, "columns")
    sources = [censuses] if is_one else list(censuses)
    if len(sources) < 2:
        fix = "Give one for each year, the oldest first."
        raise InputError("", "", "a study needs at least two censuses.", fix)
    if len(sources) > limits.STUDY_CENSUSES:
        cause = f"there are {len(sources):,} censuses, and the limit is {limits.STUDY_CENSUSES}."
        raise InputError("", "", cause, "Leave out the oldest.")
    return sources


def _jobs(run: Run, sources: Sequence[CensusSource], basis: Basis, by: str | None) -> list[Job]:
    """A job for each census, at its own date. The last opens no period, so it needs no weight."""
    grouped = basis.grouped_by(by)
    earlier = [grouped.years_later(-years) for years in range(len(sources) - 1, 0, -1)]
    if basis.spec.study.weight is not None:
        earlier = [own.read_by(StudyRules) for own in earlier]
        basis = basis.with_document({k: z for k, z in basis.document.items() if k != "study"})
    bases = [*earlier, basis.grouped_by(None)]
    censuses = [run.open_census(source, own) for source, own in zip(sources, bases, strict=True)]
    for census, own in zip(censuses, bases, strict=True):
        if census.name == "the census":
            census.name = f"the census of {own.spec.valuation.date}"
    pairs = zip(bases, censuses, strict=True)
    return [run.job(own, census, kind=StudyRules) for own, census in pairs]


def _study_periods(
    run: Run,
    pipeline: Pipeline,
    jobs: Sequence[Job],
    studies: Sequence[StudiedRate],
    causes: ExitCauses,
    by: str | None,
) -> StudyFindings:
    """Oldest first, since a movement without a date serves only a member's first exit."""
    findings, decrements = StudyFindings(studies, by), [own for own in studies if own.is_decrement]
    for opening, closing in pairwise(jobs):
        tally = study_period(run, pipeline, opening, closing, decrements, causes)
        opening.basis.group_key.check(tally.groups)
        findings.add_period(opening, closing, tally)
        run.warn(*doubts_of_period(opening, closing, tally))
        warn_of_census(run, opening, tally.evidence)
        if any(doubt.is_among(_OUT_OF_ORDER) for doubt in run.doubts.stopping()):
            run.doubts.stop_if_any()  # before the rows that this rejects take the blame
    return findings
