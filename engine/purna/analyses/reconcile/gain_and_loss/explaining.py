"""The gain and loss from end to end: a fold over the new census, and then one over the old."""

from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from purna.analyses.reconcile.gain_and_loss import doubts, entries
from purna.analyses.reconcile.gain_and_loss.new_members import (
    new_members_step,
    unmatched_payments_step,
)
from purna.analyses.reconcile.gain_and_loss.old_members import old_members_step
from purna.analyses.reconcile.gain_and_loss.preparing import Preparation
from purna.analyses.reconcile.gain_and_loss.year import YearEnd
from purna.runs.movements import Contents
from purna.runs.parts import Parts
from purna.runs.pipeline import Pipeline
from purna.runs.run import Run
from purna.runs.screen import warn_of_doubts
from purna.valuation.evidence import Evidence
from purna.valuation.tally import ExactSums, Tally


@dataclass(frozen=True)
class GainAndLoss:
    year: YearEnd
    old: Tally  # of each census
    new: Tally
    both: Tally
    long_term: ExactSums | None  # the steps and memos of those benefits alone, by unit
    is_all_long_term: bool
    notes: list[str]  # for the reader, on what was inferred

    @property
    def by_unit(self) -> ExactSums:
        """The steps and the memos."""
        return self.both.sums["steps"]

    @property
    def totals(self) -> dict[str, float]:
        return self.by_unit.totals(self.year.recorder.steps)

    def tables(self) -> dict[str, pl.DataFrame]:
        totals = self.totals
        return {
            "steps": pl.DataFrame({"step": [*totals], "amount": totals.values()}),
            "head_count": entries.head_count_table(self.both),
            "exits": entries.exits_table(self.both),
        }


def explain_year(
    run: Run, pipeline: Pipeline, prepared: Preparation, movements: Contents | None
) -> GainAndLoss:
    """The run is given the doubts of both valuations, and of the year between them."""
    year, both = prepared.year(), Tally()
    step = partial(new_members_step, year)
    new = pipeline.fold(prepared.new_parts, step, [year.closing], census_label="new")
    step = partial(old_members_step, year)
    old = pipeline.fold(prepared.old_parts, step, [year.opening], census_label="old")
    for tally in (new, old):  # their evidence is of different columns, and is judged apart
        both.add(replace(tally, evidence=Evidence()))
    if year.matches.unknown_members:
        ranges = Parts(None, [[ids] for ids in year.matches.ranges])
        step = partial(unmatched_payments_step, year)
        both.add(pipeline.fold(ranges, step, [], census_label="old"))

    run.warn(*doubts.doubts_of_ids(year.opening.census, old.rejects, "joined"))
    run.warn(*doubts.doubts_of_ids(year.closing.census, new.rejects, "left"))
    warn_of_doubts(run, year.opening, old.evidence, "old_")
    warn_of_doubts(run, year.closing, new.evidence)
    run.warn(*doubts.doubts_of_year(year, both, movements))
    long_term = None
    if prepared.long_term.is_some:
        long_term = both.sums["long_term" if year.long_term else "steps"]
    notes = doubts.notes_of_year(movements)
    return GainAndLoss(year, old, new, both, long_term, prepared.long_term.is_all, notes)
