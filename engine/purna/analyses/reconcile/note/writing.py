"""From a gain and loss, and what the user gives beside it, to the note's tables."""

from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from purna.analyses.reconcile.gain_and_loss.explaining import GainAndLoss
from purna.analyses.reconcile.gain_and_loss.preparing import Request
from purna.analyses.reconcile.note.assets import GivenAssets
from purna.analyses.reconcile.note.doubts import doubts_of_return
from purna.analyses.reconcile.note.last_year import LastYear, beside_last_year
from purna.analyses.reconcile.note.lines import Interest, Policy
from purna.analyses.reconcile.note.outlook import Outlook, first_year_rate
from purna.analyses.reconcile.note.sensitivities import AskedScenarios
from purna.analyses.reconcile.note.tables import Accounts
from purna.runs.job import Job
from purna.runs.pipeline import Pipeline
from purna.runs.run import Run


@dataclass(frozen=True)
class NoteRequest:
    assets: GivenAssets | None
    last_year: LastYear | None
    has_outlook: bool  # the maturity and next year's expense
    scenarios: AskedScenarios | None
    entrants_in_service_cost: bool | None

    def tables(
        self, run: Run, pipeline: Pipeline, request: Request, explained: GainAndLoss
    ) -> dict[str, pl.DataFrame]:
        """The run is given the note's own doubts."""
        year, census = explained.year, explained.year.closing.census
        outlook = sensitivities = None
        if not run.doubts.stopping():  # or else this work would be lost
            if self.has_outlook:
                outlook = Outlook.of(run, request.new.grouped_by(request.by), census)
            if self.scenarios:
                rejected = explained.new.rejects.rows
                sensitivities = self.scenarios.valued(run, pipeline, census, year.method, rejected)
        interest = _interest(run, year.opening, year.period)
        accounts = Accounts(
            steps=year.recorder.steps,
            sums=explained.by_unit,
            long_term=explained.long_term,
            method=year.method,
            by=request.by,
            policy=Policy(interest, self.entrants_in_service_cost, explained.is_all_long_term),
            assets=self.assets,
            outlook=outlook,
            sensitivities=sensitivities,
        )
        tables = beside_last_year(accounts.tables(), self.last_year)
        if self.assets:
            run.warn(*doubts_of_return(self.assets.name, tables["note"]))
        if self.last_year:
            opening_date = request.old.spec.valuation.date.isoformat()
            run.warn(*self.last_year.doubts(opening_date, tables["note"]))
        return tables

    def facts(self, by: str | None) -> dict[str, Any]:
        """The note's own entries in the manifest."""
        return {
            "entrants_in_service_cost": self.entrants_in_service_cost,
            "service_cost_with_interest": True,
            "own_scenarios": bool(self.scenarios and self.scenarios.is_own),
            "assets_shared_out": bool(self.assets and self.assets.whole and by),
        }


def _interest(run: Run, opening: Job, period: float) -> Interest:
    """Only a yield curve needs the opening valuation's payments."""
    if opening.plan.rules.assumptions.level_interest:
        return Interest(rate := first_year_rate(opening.plan), rate, period)
    outlook = Outlook.of(run, opening.basis.grouped_by(None), opening.census)
    return replace(outlook.interest, period=period)
