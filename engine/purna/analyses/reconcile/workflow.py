"""Explain the movement in the liability between two valuations, and write the year-end note."""

import datetime
from contextlib import ExitStack
from typing import Any, Unpack

import polars as pl

from purna.analyses.reconcile.gain_and_loss import amendments, steps
from purna.analyses.reconcile.gain_and_loss.carrying import period_between
from purna.analyses.reconcile.gain_and_loss.entries import Findings, averages
from purna.analyses.reconcile.gain_and_loss.explaining import GainAndLoss, explain_year
from purna.analyses.reconcile.gain_and_loss.preparing import Preparation, Request
from purna.analyses.reconcile.note.assets import AssetsSource, read_assets
from purna.analyses.reconcile.note.doubts import doubts_of_assets
from purna.analyses.reconcile.note.last_year import LastYear, LastYearSource
from purna.analyses.reconcile.note.sensitivities import AskedScenarios
from purna.analyses.reconcile.note.writing import NoteRequest
from purna.census.source import CensusSource
from purna.compiler.load import Basis, BasisSource, as_basis
from purna.errors import InputError, suggest
from purna.methods import COST_METHODS
from purna.results.kinds import RECONCILIATION
from purna.results.result import Result
from purna.runs.matching import require_lasting_ids
from purna.runs.movements import open_movements
from purna.runs.options import Options, RunOptions
from purna.runs.pipeline import Pipeline
from purna.runs.run import start_run
from purna.scenarios.asking import ScenarioRows

OUTLOOK_ROWS = 500_000  # a larger census gets the outlook only on request


class Reconciliation(Result):
    """The results of `reconcile`. Losses and costs are positive."""

    kind = RECONCILIATION
    steps: pl.DataFrame
    note: pl.DataFrame
    members: pl.DataFrame

    @property
    def totals(self) -> dict[str, float]:
        """The amount of each step."""
        totals: dict[str, float] = self.manifest["totals"]
        return totals


def reconcile(
    old_census: CensusSource,
    new_census: CensusSource,
    old_basis: BasisSource,
    new_basis: BasisSource,
    *,
    method: str | None = None,
    movements: CensusSource | None = None,
    assets: AssetsSource | None = None,
    amended: datetime.date | str | None = None,
    by: str | None = None,
    last_year: LastYearSource | None = None,
    outlook: bool | None = None,
    scenarios: ScenarioRows | None = None,
    entrants_in_service_cost: bool | None = None,
    **options: Unpack[RunOptions],
) -> Reconciliation:
    """Explain why the liability moved over a year or less, and give the year-end note.

    `movements` is a path or a table, like a census. `assets` is a TOML file or a mapping of its
    keys. `amended` is the day from which the new basis's rules hold, if they differ. `by` names
    the column of business units. `last_year` is an earlier result or its folder. `outlook` adds
    the sensitivities, the maturity and next year's expense; by default, for a census of up to
    500,000 rows. `scenarios`, as for `sweep`, take the place of the usual sensitivities.
    """
    old, new, day = as_basis(old_basis), as_basis(new_basis), amendments.amendment_date(amended)
    request = _request(old, new, method, day, by)
    fund = None if assets is None else read_assets(assets, has_units=bool(by))
    earlier = None if last_year is None else LastYear.read(last_year)
    asked = None
    if scenarios is not None or outlook is not False:
        asked = AskedScenarios.of(request.new.grouped_by(by), scenarios)
    inputs = [old_census, new_census, movements, scenarios, assets, last_year]
    with start_run(Options(**options), inputs, [old, new]) as run, ExitStack() as files:
        run.warn(*doubts_of_assets(fund, old, new))
        moves = None
        if movements is not None:
            moves = files.enter_context(open_movements(run, movements, old, new))
        readers = asked.bases if asked else []
        prepared = Preparation(run, request, (old_census, new_census), moves, readers)
        if outlook is None:
            outlook = prepared.new_census.rows <= OUTLOOK_ROWS
        if asked and (outlook or asked.is_own):
            run.warn(*asked.doubts)
        else:
            asked = None
        note = NoteRequest(fund, earlier, outlook, asked, entrants_in_service_cost)

        given = {"movements": moves, "assets": fund, "last_year": earlier}
        other_inputs = {name: own.described() if own else None for name, own in given.items()}
        choices = {name: own["sha256"] if own else None for name, own in other_inputs.items()}
        choices["scenarios"] = list(map(str, asked.scenarios)) if asked else None
        choices["options"] = [request.method, by, str(day), outlook, entrants_in_service_cost]
        censuses = {"census": prepared.new_census, "old_census": prepared.old_census}
        bases = {"basis": new, "old_basis": old}
        pipeline = Pipeline(run, RECONCILIATION, censuses, bases, choices)

        explained = explain_year(run, pipeline, prepared, moves.contents if moves else None)
        amended_rows, cost = Findings.of(explained.both).amended, explained.totals[steps.RULES]
        run.warn(*amendments.amendment_doubts(old, new, day, amended_rows, cost))
        tables = explained.tables() | note.tables(run, pipeline, request, explained)
        facts = _facts(request, day, explained) | note.facts(by)
        return Reconciliation(*pipeline.finish(tables, facts, other_inputs))


def _request(
    old: Basis, new: Basis, method: str | None, amended: datetime.date | None, by: str | None
) -> Request:
    period, methods = period_between(old, new), new.spec.valuation.methods
    if method is None:
        method = "puc" if "puc" in methods or not methods else methods[0]
    elif method not in COST_METHODS:
        raise InputError("", "", f"there is no method {method!r}.", suggest(method, COST_METHODS))
    amended_for = amendments.part_after(amended, old, new)
    bases = _prepared(old, method, by), _prepared(new, method, by)
    return Request(*bases, method, period, amended_for, by)


def _prepared(basis: Basis, method: str, by: str | None) -> Basis:
    """It keeps its other methods, so that it rejects the rows that a valuation does."""
    require_lasting_ids(basis)
    if method not in (methods := basis.spec.valuation.methods):
        basis = basis.with_settings({"valuation.methods": [*methods, method]})
    return basis.grouped_by(by) if by else basis


def _facts(
    request: Request, amended: datetime.date | None, explained: GainAndLoss
) -> dict[str, Any]:
    """The gain and loss's own entries in the manifest."""
    return {
        "opening_date": request.old.spec.valuation.date.isoformat(),
        "period": request.period,
        "amended": amended.isoformat() if amended else None,
        "amended_for": request.amended_for,
        "method": request.method,
        "by": request.by,
        "totals": explained.totals,
        "actives": {"opening": averages(explained.old), "closing": averages(explained.new)},
        "memos": explained.by_unit.totals([steps.Memo.SPOUSES_NOT_REPORTED.value]),
        "notes": explained.notes,
    }
