"""The steps of a search: from a value of the unknown to the figures, and to the two sides."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from purna.analyses.solve.batches import PROJECTED, TOTALS, Batches, Candidate
from purna.analyses.solve.figures import SideFormulas
from purna.analyses.solve.request import Condition, Unknown
from purna.analyses.solve.search import NoSolution, Search, Sides
from purna.basis.keys import sites
from purna.basis.reads import names_read
from purna.census.source import CensusSource
from purna.compiler.load import Basis
from purna.doubts import Doubt
from purna.projection.opening import hiring_columns
from purna.projection.projecting import Projected, Projecting
from purna.results.kinds import REJECTS, ResultKind
from purna.runs.job import Job
from purna.runs.parts import Parts
from purna.runs.pipeline import Finished, Pipeline
from purna.runs.run import Run
from purna.runs.screen import warn_of_census, warn_of_doubts
from purna.scenarios.asking import Scenario
from purna.scenarios.families import Family, into_families
from purna.screening.by_sample import sample_doubts
from purna.screening.people import people_doubts
from purna.screening.trials import Trials
from purna.valuation.evidence import Evidence
from purna.valuation.plan import Plan
from purna.valuation.scenarios import member_parameters
from purna.valuation.tally import Tally
from purna.valuation.values import money_columns

SOLUTION = ResultKind("solution", "solve", (REJECTS,))  # it is never stored
FIELDS_KEPT = 85_000_000  # of all rows together: with their cells, they take about 1.3 GiB
BATCHES_KEPT = 2  # of a valuation, whose batches are large since each works out its own weights


class _RowsRejected(Exception):
    """Rows have failed that were in the figures of earlier steps."""


@dataclass(frozen=True)
class _Figures:
    """All that was worked out for one value of the unknown."""

    job: Job
    evidence: Evidence
    totals: dict[str, float]
    projection: Projecting | None
    projected: Projected | None


def _sections_reading(basis: Basis, name: str) -> set[str]:
    """The sections of a basis, such as `funding`, that depend on a parameter or dotted key."""
    section, dot, key = name.removeprefix("parameters.").partition(".")
    if dot:
        return {"benefit" if key == "funded_share" else section}  # which is each member's figure
    return {
        str(site.path[0])
        for site in sites(basis.spec)
        if site.formula is not None
        and site.path[0] not in ("definitions", "indices")
        and section in names_read(basis.spec, basis.tables, [site.formula])
    }


def _parameters_that_differ(family: Family) -> list[str]:
    """The parameter that stands for the unknown, if a family has both ends of its range. If the
    ends must be compiled apart, there is none."""
    if len(family.parameters) == 1:
        return []
    low, high = family.parameters.values()
    return [name for name in low if low[name] != high[name]]


class Solver:
    """Each step repeats only what the unknown moves: the members, the entrants, or the fund."""

    def __init__(
        self,
        run: Run,
        census: CensusSource,
        basis: Basis,
        unknown: Unknown,
        condition: Condition,
        project: bool,
    ) -> None:
        self._run, self._basis, self._project = run, basis, project
        self._unknown, self._condition = unknown, condition
        sections = _sections_reading(basis, unknown.name)
        self._moves_members = bool(sections - {"funding", "projection"})
        self._moves_entrants = bool(sections - {"funding"})
        low, high = ({unknown.name: value} for value in (unknown.low, unknown.high))
        ends = [Scenario("low", low), Scenario("high", high)]
        self._families = into_families(basis.grouped_by(None), ends)
        self._moved = _parameters_that_differ(self._families[0])
        bases = [family.basis for family in self._families]
        extra = hiring_columns(basis) if project else []
        self._census = run.open_census(census, *bases, extra=extra)
        self._job = run.job(bases[0], self._census)
        self._formulas = SideFormulas(self._job, condition, project)

        program = self._job.plan.program
        rows_kept = FIELDS_KEPT // len(program.rules.member.fields)
        moves_fields = len(bases) > 1 or bool({*self._moved} & {*member_parameters(program)})
        self._remakes_members = self._moves_members and moves_fields
        self._batches = Batches(rows_kept, project, self._remakes_members)
        size = None if project else rows_kept // BATCHES_KEPT
        self._parts = run.parts(self._census, size, with_members=False)
        self._begin()

    def _begin(self) -> None:
        """Start a search, with nothing kept of any earlier one but the batches."""
        censuses, bases = {"census": self._census}, {"basis": self._basis}
        self._pipeline = Pipeline(self._run, SOLUTION, censuses, bases, {})
        self._figures: dict[float, _Figures] = {}
        self._evidence = Evidence()
        self._members: Tally | None = None  # the latest figures of today's members
        self._entrants: Tally | None = None

    def _basis_at(self, value: float) -> Basis:
        return self._basis.grouped_by(None).with_settings({self._unknown.name: value})

    def _job_at(self, value: float) -> Job:
        """Only an unknown that is no formula's number, such as `assets`, is compiled again."""
        if len(self._families) > 1:
            return self._run.job(self._basis_at(value), self._census)
        job = self._job
        plan = Plan(job.plan.program, dict.fromkeys(self._moved, value))
        return Job(job.basis, job.census, shared_ids=job.shared_ids, plan=plan)

    def _projection_at(self, value: float) -> Projecting:
        earlier = next(iter(self._figures.values()), None)
        if earlier and earlier.projection and not self._moves_entrants:
            return earlier.projection.with_funding_of(self._basis_at(value))
        return Projecting(self._run, self._census, self._basis_at(value))

    def _fold(self, candidate: Candidate) -> Tally:
        """Only the first fold of a search is counted as the census's."""
        before = self._members
        parts = self._parts if before is None else Parts(None, self._parts.by_part)
        step = partial(self._batches.step, candidate, before is None)
        tally = self._pipeline.fold(parts, step, [], one_at_a_time=not self._project)
        if before is not None and tally.valued != before.valued:
            raise _RowsRejected
        if before is None or self._remakes_members:
            self._evidence = tally.evidence
        return tally

    def _sides_at(self, value: float) -> Sides:
        """One step of the search: work out and keep the figures, and give the two sides."""
        job, name = self._job_at(value), self._unknown.at(value)
        projection = self._projection_at(value) if self._project else None
        is_first, projected = self._members is None, None
        if self._members is None or self._moves_members:
            self._members = self._fold(Candidate(name, job, projection.job if projection else None))
        if is_first and not self._remakes_members:  # or else they depend on the value
            evidence = projection.for_screening(self._evidence) if projection else self._evidence
            warn_of_census(self._run, job, evidence)
        if projection:
            today = self._members.plans[PROJECTED]
            if is_first or self._moves_entrants:
                self._entrants = projection.project_entrants(self._pipeline, today)
            projected = projection.figures(today, self._entrants)
        columns = ["count", *money_columns(job.plan.rules)]
        totals = dict(zip(columns, self._members.arrays[TOTALS].tolist(), strict=True))
        self._figures[value] = _Figures(job, self._evidence, totals, projection, projected)
        tables: Mapping[str, pl.DataFrame] = projected.tables if projected else {}
        return self._formulas.sides(job.plan, totals, tables, f", at {name}")

    def _screen(self, figures: _Figures) -> None:
        """Note the doubts of the basis as it is with the solution."""
        projection, evidence = figures.projection, figures.evidence
        if projection is None or figures.projected is None:
            warn_of_doubts(self._run, figures.job, evidence)
            return
        warn_of_doubts(self._run, figures.job, projection.for_screening(evidence))
        projection.screen_keys()
        projection.screen_entrants(evidence)
        projection.screen_figures(figures.projected)

    def _doubts_at(self, value: float) -> list[Doubt]:
        """Those of the members and their assumptions, at a value that has been tried."""
        job, evidence = self._figures[value].job, self._figures[value].evidence
        trials = Trials(job.basis, job.census, job.plan, evidence.sample)
        return [*people_doubts(job.census, evidence), *sample_doubts(trials)]

    def _stop_if_doubtful_at_both_ends(self) -> None:
        """Such a doubt may be why there is no solution. An end alone may well be extreme."""
        at_high = {doubt.name for doubt in self._doubts_at(self._unknown.high)}
        at_low = self._doubts_at(self._unknown.low)
        self._run.warn(*(doubt for doubt in at_low if doubt.name in at_high))
        self._run.doubts.stop_if_any()

    def solve(self) -> Finished:
        """A row that fails at any value that is tried is left out of all, so the search then
        starts again."""
        while True:
            search = Search(self._unknown, self._condition, self._sides_at)
            try:
                return self._finish(search, search.solve())
            except _RowsRejected:
                self._begin()
            except NoSolution:
                self._stop_if_doubtful_at_both_ends()
                raise

    def _finish(self, search: Search, value: float) -> Finished:
        figures = self._figures[value]
        self._screen(figures)
        facts: dict[str, Any] = {
            "for": self._unknown.name,
            "between": [self._unknown.low, self._unknown.high],
            "until": " == ".join(self._condition.sides),
            "value": value,
            **search.tried[value]._asdict(),
            "steps": len(search.tried),
            "totals": figures.totals,
        }
        tables = figures.projected.tables if figures.projected else {}
        return self._pipeline.finish(tables, facts)
