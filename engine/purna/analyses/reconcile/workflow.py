"""Explain the movement in the liability between two valuations, and write the year-end note."""

import os
from contextlib import ExitStack
from typing import Unpack

import polars as pl

from purna.analyses.reconcile.gain_and_loss import doubts
from purna.analyses.reconcile.gain_and_loss.carrying import period_between
from purna.analyses.reconcile.gain_and_loss.entries import (
    Findings,
    averages,
    exits_table,
    head_count_table,
)
from purna.analyses.reconcile.gain_and_loss.preparing import prepare_year
from purna.analyses.reconcile.note.assets import AssetsSource, read_assets
from purna.analyses.reconcile.note.doubts import doubts_of_assets
from purna.analyses.reconcile.note.lines import Interest
from purna.analyses.reconcile.note.outlook import Payments, sensitivities
from purna.analyses.reconcile.note.tables import Accounts, LastYear, beside_last_year
from purna.census.source import Census, CensusSource
from purna.compiler.load import Basis, BasisSource, as_basis
from purna.errors import InputError, suggest
from purna.methods import COST_METHODS
from purna.results.kinds import RECONCILIATION
from purna.results.result import Result
from purna.results.stored import Stored
from purna.runs.movements import open_movements
from purna.runs.options import Options, RunOptions
from purna.runs.parts import Parts
from purna.runs.pipeline import Pipeline
from purna.runs.run import Run, start_run
from purna.runs.screen import warn_of_doubts
from purna.valuation.plan import Plan
from purna.valuation.tally import Tally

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
    by: str | None = None,
    last_year: str | os.PathLike[str] | Reconciliation | None = None,
    outlook: bool | None = None,
    entrants_in_service_cost: bool = False,
    **options: Unpack[RunOptions],
) -> Reconciliation:
    """Explain why the liability moved over a year or less, and give the year-end note.

    `movements` is a path or a table, like a census. `assets` is a TOML file or a mapping of its
    keys. `by` names the column of business units. `last_year` is an earlier result or its folder.
    `outlook` adds the sensitivities, the maturity and next year's expense; by default, for a
    census of up to 500,000 rows.
    """
    given = as_basis(old_basis), as_basis(new_basis)
    period, method = period_between(*given), _method(method, given[1])
    old, new = (_prepared(basis, method, by) for basis in given)
    fund = None if assets is None else read_assets(assets)
    if fund and fund.units and not by:
        fix = "Name the census's column of units with --by."
        raise InputError(fund.name, "unit", "the assets are given by unit.", fix)
    earlier = _last_year(last_year)
    sources = old_census, new_census
    inputs = [*sources, movements, fund and fund.name, earlier and earlier.name]
    with start_run(Options(**options), inputs, given) as run, ExitStack() as files:
        moves = None
        if movements is not None:
            moves = files.enter_context(open_movements(run, movements, old, new))
        year, old_parts, new_parts = prepare_year(
            run, sources, (old, new), method, period, moves, by
        )
        closing = year.closing
        censuses = {"census": closing.jobs[-1].census, "old_census": year.opening.census}
        other_inputs = {
            "movements": moves and moves.described(),
            "assets": fund and fund.described(),
            "last_year": earlier and earlier.described(),
        }
        choices = {name: of and of["sha256"] for name, of in other_inputs.items()}
        choices["options"] = [method, by, outlook, entrants_in_service_cost]
        bases = {"basis": given[1], "old_basis": given[0]}
        pipeline = Pipeline(run, RECONCILIATION, censuses, bases, choices)
        of_new = pipeline.fold(new_parts, closing.step, closing.jobs[-1:], census_label="new")
        of_old = pipeline.fold(old_parts, year.step, [year.opening], census_label="old")
        whole = Tally()
        whole.add(of_new)
        whole.add(of_old)
        if closing.matches.unknown_members:
            ranges = Parts(None, [[ids] for ids in closing.matches.ranges])
            whole.add(pipeline.fold(ranges, closing.unmatched_payments, [], census_label="old"))
        for which, job, tally in (("old", year.opening, of_old), ("new", closing.jobs[-1], of_new)):
            run.warn(*doubts.doubts_of_rejects(which, job.census, tally.rejects))
            warn_of_doubts(run, job, tally.evidence, "old_" if which == "old" else "")

        totals = whole.sums["steps"].totals(closing.recorder.steps)
        tables = {"head_count": head_count_table(whole), "exits": exits_table(whole)}
        tables["steps"] = pl.DataFrame({"step": [*totals], "amount": totals.values()})
        names = given[0].name, censuses["census"].name, year.movements_name
        found = Findings.of(whole), closing.matches, year.movements
        run.warn(*doubts.doubts_of_year(*found, *names, tables["head_count"]))

        if outlook is None:
            outlook = censuses["census"].rows <= OUTLOOK_ROWS
        accounts = Accounts(
            whole.sums["steps"],
            closing.recorder.steps,
            method,
            by,
            _interest(run, year.opening.plan, old, year.opening.census, period),
            fund,
            entrants_in_service_cost,
            Payments.of(run, new, censuses["census"]) if outlook else None,
            sensitivities(run, sources[1], new, method, by) if outlook else None,
        )
        tables |= beside_last_year(accounts.tables(), earlier)
        run.warn(*doubts_of_assets(fund.name, tables["note"]) if fund else ())
        opening_date = old.spec.valuation.date.isoformat()
        run.warn(*earlier.doubts(opening_date, tables["note"]) if earlier else ())
        facts = {
            "opening_date": opening_date,
            "period": period,
            "method": method,
            "by": by,
            "totals": totals,
            "actives": {"opening": averages(of_old), "closing": averages(of_new)},
            "memos": whole.sums["steps"].totals(["spouses_not_reported"]),
            "entrants_in_service_cost": entrants_in_service_cost,
            "assets_shared_out": bool(fund and fund.whole and by),
            "notes": doubts.notes_of_year(year.movements, moves is not None),
        }
        return Reconciliation(*pipeline.finish(tables, facts, other_inputs))


def _method(chosen: str | None, basis: Basis) -> str:
    if chosen is not None and chosen not in COST_METHODS:
        raise InputError("", "", f"there is no method {chosen!r}.", suggest(chosen, COST_METHODS))
    methods = basis.spec.valuation.methods
    return chosen or ("puc" if "puc" in methods or not methods else methods[0])


def _prepared(basis: Basis, method: str, by: str | None) -> Basis:
    """It keeps its other methods, so that it rejects the rows that a valuation does."""
    if basis.spec.census.ids == "row":
        cause = "members cannot be matched from year to year by the numbers of their rows."
        raise InputError(basis.name, "census.ids", cause, "Give each member a lasting member_id.")
    if method not in (methods := basis.spec.valuation.methods):
        basis = basis.with_settings({"valuation.methods": [*methods, method]})
    return basis.grouped_by(by) if by else basis


def _last_year(source: str | os.PathLike[str] | Reconciliation | None) -> LastYear | None:
    if source is None:
        return None
    if isinstance(source, Result):
        return LastYear.of(
            "last year's result", source.manifest, lambda t: getattr(source, t, None)
        )
    stored = Stored(source)
    return LastYear.of(
        stored.folder, stored.manifest, lambda t: stored.read(t) if t in stored.tables else None
    )


def _interest(run: Run, plan: Plan, old: Basis, census: Census, period: float) -> Interest:
    """Only a yield curve needs the opening valuation's payments."""
    if plan.rules.assumptions.level_interest:
        return Interest(rate := 1 / plan.v(1) - 1, rate, period)
    return Payments.of(run, old, census).interest(period)
