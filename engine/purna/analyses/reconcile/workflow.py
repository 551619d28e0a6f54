"""Explain the movement in the liability between two valuations, and write the year-end note."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Unpack

import polars as pl

from purna.analyses.reconcile import remarks
from purna.analyses.reconcile.accounts import Accounts, LastYear, beside_last_year
from purna.analyses.reconcile.assets import AssetsSource, read_assets
from purna.analyses.reconcile.carrying import period_between
from purna.analyses.reconcile.ledger import Ledger
from purna.analyses.reconcile.movements import doubts_of_file, open_movements
from purna.analyses.reconcile.note import Interest
from purna.analyses.reconcile.outlook import Payments, sensitivities
from purna.analyses.reconcile.preparing import prepare_year
from purna.census.source import Census, CensusSource
from purna.compiler.load import Basis, BasisSource, as_basis
from purna.errors import InputError, suggest
from purna.methods import COST_METHODS
from purna.results.kinds import RECONCILIATION
from purna.results.result import Result
from purna.results.stored import Stored
from purna.runs.options import Options, RunOptions
from purna.runs.run import Run, start_run
from purna.runs.screen import warn_of_doubts
from purna.valuation.plan import Plan
from purna.valuation.rejects import SCHEMA, STORED, RejectCounts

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


@dataclass(frozen=True)
class Request:
    """What `reconcile` takes beside two censuses, two bases and the options of any run."""

    method: str | None = None
    movements: CensusSource | None = None
    assets: AssetsSource | None = None
    by: str | None = None
    last_year: str | os.PathLike[str] | Reconciliation | None = None
    outlook: bool | None = None
    entrants_in_service_cost: bool = False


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
    return run_reconciliation(
        (old_census, new_census),
        (as_basis(old_basis), as_basis(new_basis)),
        Options(**options),
        Request(method, movements, assets, by, last_year, outlook, entrants_in_service_cost),
    )


def run_reconciliation(
    sources: tuple[CensusSource, CensusSource],
    given: tuple[Basis, Basis],
    options: Options,
    request: Request,
) -> Reconciliation:
    period, method = period_between(*given), _method(request.method, given[1])
    old, new = (_prepared(basis, method, request.by) for basis in given)
    assets = None if request.assets is None else read_assets(request.assets)
    if assets and assets.units and not request.by:
        fix = "Name the census's column of units with --by."
        raise InputError(assets.name, "unit", "the assets are given by unit.", fix)
    last_year = _last_year(request.last_year)
    inputs = [*sources, request.movements, assets and assets.name, last_year and last_year.name]
    with (
        ExitStack() as files,
        start_run(options, inputs, given) as run,
    ):
        movements = None
        if request.movements is not None:
            scratch = run.destination.scratch if run.destination else None
            movements = files.enter_context(open_movements(request.movements, new, scratch))
            run.warn(*doubts_of_file(movements))
        year = prepare_year(run, sources, (old, new), method, period, movements, request.by)
        closing, old_census = year.closing, year.opening.census
        censuses = {"census": closing.jobs[-1].census, "old_census": old_census}

        other_inputs = {
            "movements": movements and _described(movements),
            "assets": assets and assets.described(),
            "last_year": last_year and last_year.described(),
        }
        identity = run.identity(old_census, old), run.identity(censuses["census"], new)
        choices = request.outlook, request.entrants_in_service_cost, method
        hashes = [given and given["sha256"] for given in other_inputs.values()]
        stamp = run.stamp(new, "reconcile", *identity, hashes, choices)
        ledger = Ledger(run, stamp, year.opening.plan)
        ledger.add("new", closing.page, len(closing.spans))
        ledger.add("old", year.page, len(closing.old_spans))
        ledger.add("neither", closing.strangers, closing.matches.ranges)
        rejects, counts = _rejects(run, ledger, {"old": old_census, "new": censuses["census"]})
        warn_of_doubts(run, year.opening, ledger.evidence["old"], "old_")
        warn_of_doubts(run, closing.jobs[-1], ledger.evidence["new"])

        totals, found = ledger.totals(closing.columns.steps), ledger.found + closing.matches.found
        tables = ledger.tables() | {"rejects": rejects}
        tables["steps"] = pl.DataFrame({"step": [*totals], "amount": totals.values()})
        names = given[0].name, censuses["census"].name, year.movements_name
        run.warn(*remarks.doubts_of_year(found, *names, tables["head_count"]))

        outlook = request.outlook
        if outlook is None:
            outlook = censuses["census"].rows <= OUTLOOK_ROWS
        accounts = Accounts(
            ledger,
            closing.columns.steps,
            method,
            request.by,
            _interest(run, year.opening.plan, old, old_census, period),
            assets,
            request.entrants_in_service_cost,
            Payments.of(run, new, censuses["census"]) if outlook else None,
            sensitivities(run, sources[1], new, method, request.by) if outlook else None,
        )
        tables |= beside_last_year(accounts.tables(), last_year)
        run.warn(*remarks.doubts_of_assets(assets.name, tables["note"]) if assets else ())
        opening_date = old.spec.valuation.date.isoformat()
        run.warn(*last_year.doubts(opening_date, tables["note"]) if last_year else ())
        manifest = run.finish(
            RECONCILIATION,
            stamp,
            censuses=censuses,
            bases={"basis": given[1], "old_basis": given[0]},
            valued=ledger.rows - counts.rows,
            rejects=counts,
            tables=tables,
            facts={
                "opening_date": opening_date,
                "period": period,
                "method": method,
                "by": request.by,
                "totals": totals,
                "actives": {"opening": ledger.averages("old"), "closing": ledger.averages("new")},
                "memos": ledger.totals(["spouses_not_reported"]),
                "entrants_in_service_cost": request.entrants_in_service_cost,
                "assets_shared_out": bool(assets and assets.whole and request.by),
                "notes": remarks.notes_of_year(found, movements is not None),
            },
            other_inputs=other_inputs,
        )
    small = {name: rows for name, rows in tables.items() if "/" not in name}
    return Reconciliation(manifest, small, Stored(options.out, manifest) if options.out else None)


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


def _described(movements: Census) -> dict[str, Any]:
    files = movements.fingerprints()
    size, hashes = sum(f.get("bytes", 0) for f in files), " ".join(f["sha256"] for f in files)
    return {"name": movements.name, "bytes": size, "sha256": hashes}


def _interest(run: Run, plan: Plan, old: Basis, census: Census, period: float) -> Interest:
    """Only a yield curve needs the opening valuation's payments."""
    if plan.rules.assumptions.level_interest:
        return Interest(rate := 1 / plan.v(1) - 1, rate, period)
    return Payments.of(run, old, census).interest(period)


def _rejects(
    run: Run, ledger: Ledger, censuses: Mapping[str, Census]
) -> tuple[pl.DataFrame, RejectCounts]:
    """`allow_rejects` covers the two censuses together."""
    in_all, frames = RejectCounts(), []
    for which in censuses:
        in_all.add(ledger.reject_counts[which])
    for which, census in censuses.items():
        ledger.reject_counts[which].refuse_over(run.options.allow_rejects, census, in_all.rows)
        run.warn(*remarks.doubts_of_rejects(which, census, ledger.reject_counts[which]))
        rows = pl.concat([pl.DataFrame(schema=SCHEMA), *ledger.rejects[which]])
        frames.append(rows.select(pl.lit(which).alias("census"), *STORED))
    return pl.concat(frames), in_all
