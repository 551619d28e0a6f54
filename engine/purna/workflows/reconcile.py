"""Explain the movement in the liability between two valuations a year apart."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from purna.basis.load import Basis
from purna.census.source import Census, CensusSource
from purna.dates import add_years, time_zero
from purna.errors import InputError
from purna.files import store
from purna.results import manifest as manifests
from purna.results.parquet import PartWriter, Stamp, cohort_folder
from purna.runs.job import Job
from purna.runs.parts import BATCH_ROWS, batches_of
from purna.valuation.batch import check_cohorts
from purna.valuation.rejects import STORED, RejectCounts
from purna.valuation.tally import exact_sums, rounded
from purna.workflows.run import Options, Run, describe_inputs, identity_of, start_run
from purna.year_end import steps as by_step
from purna.year_end.closing import STAGES, value_closing
from purna.year_end.first_year import FirstYearRules, causes_of
from purna.year_end.movements import read_movements
from purna.year_end.stages import stages
from purna.year_end.steps import Steps, Year

OLD_BATCH_ROWS = 320_000  # an old member has many more results than in a valuation


def _require_a_year_apart(old: Basis, new: Basis) -> None:
    first, second = old.spec.valuation.date, new.spec.valuation.date
    expected = add_years(time_zero(first), 1)
    if abs((time_zero(second) - expected).days) > (first.month == 2):
        cause = (
            f"its date is {second} and that of {old.name} is {first}, which is not a year before."
        )
        fix = "A reconciliation covers exactly one year. Give last year's basis as --old-basis."
        raise InputError(new.name, "valuation.date", cause, fix)


def _for_method(basis: Basis, method: str) -> Basis:
    document = {
        key: value
        for key, value in basis.document.items()
        if key not in ("funding", "contributions")
    }
    return basis.with_document(
        document | {"valuation": document["valuation"] | {"methods": [method]}}
    )


def _rows_in(ids: pl.Series, among: pl.Series) -> pl.Series:
    """For each id, a row of `among` that has it, or null."""
    rows = among.to_frame("id").with_row_index().filter(pl.col("id") != "")
    found = ids.to_frame("id").with_row_index("own").join(rows, on="id")
    return pl.repeat(None, len(ids), dtype=pl.UInt32, eager=True).scatter(
        found["own"], found["index"]
    )


def _newcomers(year: Year, rows: pl.DataFrame, was_active: np.ndarray) -> pl.DataFrame:
    """The new rows, and anyone paid who is in neither census, each with its step and payments."""
    step = (
        pl.when(pl.col("status") != "active")
        .then(pl.lit(by_step.BENEFICIARIES))
        .otherwise(pl.lit(by_step.ENTRANTS))
    )
    if year.movements is None:
        return rows.with_columns(step=step, benefits_paid=0.0)
    causes = causes_of(year.opening.plan.rules)
    links = year.movements.drop_nulls(["new_id", "old_row"])
    by_cause = pl.col("cause").replace_strict(
        causes, list(map(by_step.exit_step, causes)), default=None
    )
    from_active = pl.Series(was_active[links["old_row"].to_numpy()])
    links = links.select(
        id="new_id", linked=pl.when(from_active).then(by_cause).otherwise(pl.lit(by_step.DEATHS))
    )
    paid = (
        year.movements.filter(pl.col("old_row").is_null())
        .group_by("id", maintain_order=True)
        .agg(pl.col("benefits_paid").sum())
    )
    strangers = paid.filter(_rows_in(paid["id"], year.closing["id"]).is_null())
    strangers = strangers.select(
        "id", member_id="id", **dict.fromkeys(("count", *STAGES), pl.lit(0.0))
    )
    rows = pl.concat([rows, strangers], how="diagonal")
    rows = rows.join(links, on="id", how="left", maintain_order="left").join(
        paid, on="id", how="left", maintain_order="left"
    )
    return rows.with_columns(
        pl.col("benefits_paid").fill_null(0.0), step=pl.coalesce("linked", step)
    )


class _Ledger:
    """Writes the members' steps as they come, and adds them up."""

    def __init__(self, run: Run, stamp: Stamp, year: Year) -> None:
        self._run, self._stamp, self._plan = run, stamp, year.opening.plan
        self.causes = causes_of(self._plan.rules)
        self.sums = dict.fromkeys(by_step.step_names(self.causes), 0)
        self.parts: list[Steps] = []
        self._cohorts: set[str | None] = set()

    def write(self, part: int, batches: int, results: Iterator[Steps]) -> None:
        assert self._run.destination is not None
        writer = PartWriter(self._run.destination.shelf, part, batches)
        for batch, steps in enumerate(results):
            cohorts = steps.members.partition_by("cohort_label", as_dict=True) or {
                (None,): steps.members
            }
            self._cohorts |= {label for (label,) in cohorts}
            check_cohorts(self._plan, list(self._cohorts))
            writer.write(
                batch,
                [
                    (f"members/{cohort_folder(label)}", self._stamp.on(rows.to_arrow()))
                    for (label,), rows in cohorts.items()
                ],
            )
            for name in self.sums:
                values = steps.members[name].to_numpy(writable=True)
                self.sums[name] += exact_sums(values, np.zeros(len(values), np.int64), 1)[0]
            steps.members = steps.members.clear()
            self.parts.append(steps)
        self._run.files |= writer.close()

    def tables(self) -> dict[str, pl.DataFrame]:
        steps = pl.DataFrame(
            {"step": list(self.sums), "amount": list(map(rounded, self.sums.values()))}
        )
        moves = (
            pl.concat(part.head_count for part in self.parts)
            .group_by("from_status", "to_status")
            .sum()
        )
        exits = pl.concat(part.exits for part in self.parts if part.exits is not None)
        exits = (
            exits.group_by("cause", "age_from", maintain_order=True).sum().sort("cause", "age_from")
        )
        return {
            "steps": steps,
            "head_count": moves.filter(pl.col("count") > 1e-9).sort(
                "from_status", "to_status", nulls_last=True
            ),
            "exits": exits.filter((pl.col("expected") > 0) | (pl.col("actual") > 0)),
        }


def _refuse_rejects(run: Run, rejects: dict[str, tuple[Census, pl.DataFrame]]) -> pl.DataFrame:
    allowed = run.options.allow_rejects
    for census, frame in rejects.values():
        RejectCounts.of(frame).refuse_over(
            allowed, census, sum(f.height for _, f in rejects.values())
        )
        if frame.height:
            run.warn(
                f"{census.name}: {frame.height:,} row(s) were rejected, and those members are "
                "left out of both years."
            )
    return pl.concat(
        frame.select(pl.lit(which).alias("census"), *STORED)
        for which, (_, frame) in rejects.items()
    )


def run_reconciliation(
    sources: tuple[CensusSource, CensusSource],
    given: tuple[Basis, Basis],
    options: Options,
    method: str | None = None,
    movements_file: str | None = None,
) -> tuple[dict[str, Any], dict[str, pl.DataFrame]]:
    """Write the result, and give its manifest and its small tables."""
    _require_a_year_apart(*given)
    methods = given[1].spec.valuation.methods
    method = method or ("puc" if "puc" in methods or not methods else methods[0])
    old, new = (_for_method(basis, method) for basis in given)
    with start_run(options, [*sources, movements_file], given) as run:
        old_census = run.open_census(sources[0], old)
        opening = Job(old, old_census, kind=FirstYearRules)
        old_hashes = run.first_pass(opening)
        carried, bases = stages(old, new, opening.plan.index_levels(1))
        new_census = run.open_census(sources[1], new, *bases)
        job_of = {id(basis): Job(basis, new_census) for basis in bases}
        new_hashes = run.first_pass(*job_of.values())
        rows = old_census.rows + new_census.rows

        closings = []
        for done in run.executor.map(
            value_closing,
            [job_of[id(b)] for b in bases],
            batches_of(new_census, size=options.batch_rows),
        ):
            closings.append(done)
            run.listener.progress("rows", sum(closing.rows.height for closing in closings), rows)
        closing = pl.concat([done.rows for done in closings], rechunk=True)
        new_rejects, unvalued = (
            pl.concat(done.rejects for done in closings),
            sum(done.unvalued for done in closings),
        )
        del closings, done
        old_ids = pl.concat(batch.comparable_ids() for batch in old_census.scan(["member_id"]))
        partner, movements, notes = _rows_in(old_ids, closing["id"]), None, list[str]()
        if movements_file is not None:
            movements = read_movements(movements_file, notes)
            movements = movements.with_columns(old_row=_rows_in(movements["id"], old_ids))
            if strangers := movements["old_row"].null_count():
                notes.append(
                    f"{movements_file}: {strangers:,} row(s) name nobody in the old census; "
                    "their payments count as new members'."
                )
        del old_ids
        run.warn(*notes)
        aged = Job(carried, old_census, census_date=old.spec.valuation.date)
        year = Year(
            opening,
            aged,
            closing,
            job_of[id(new)].plan.rules.member.statuses,
            partner,
            movements,
            movements_file or "",
        )

        movements_hash = store.fingerprint(movements_file) if movements_file else None
        identity = [
            "reconcile",
            identity_of(old_hashes, old),
            identity_of(new_hashes, new),
            movements_hash,
        ]
        stamp = Stamp(new.spec.valuation.date, manifests.run_id(*identity))
        ledger, spans = (
            _Ledger(run, stamp, year),
            batches_of(old_census, size=options.batch_rows or OLD_BATCH_ROWS),
        )

        def old_members() -> Iterator[Steps]:
            for span, steps in zip(
                spans, run.executor.map(by_step.steps_of_old_members, year, spans), strict=True
            ):
                run.listener.progress("rows", new_census.rows + span[1], rows)
                yield steps

        ledger.write(0, len(spans), old_members())
        old_rejects = pl.concat(part.rejects for part in ledger.parts if part.rejects is not None)
        rejects = _refuse_rejects(
            run, {"old": (old_census, old_rejects), "new": (new_census, new_rejects)}
        )
        is_new = np.ones(closing.height, bool)
        is_new[partner.drop_nulls().to_numpy()] = False
        was_active = np.concatenate(
            [part.active for part in ledger.parts if part.active is not None]
        )
        arrivals = _newcomers(
            year, closing.filter(is_new & closing["closing"].is_not_nan().to_numpy()), was_active
        )
        slices = list(arrivals.iter_slices(BATCH_ROWS))
        ledger.write(
            1, len(slices), (by_step.steps_of_new_members(ledger.causes, some) for some in slices)
        )

        if unvalued := unvalued + sum(part.unvalued for part in ledger.parts):
            run.warn(
                f"{old.name} cannot value {unvalued:,} row(s) a year on, so their changes of "
                "basis and their experience are not told apart."
            )
        if contradicted := sum(part.contradicted for part in ledger.parts):
            run.warn(
                f"{movements_file}: {contradicted:,} member(s) have a cause of leaving, but "
                "are unchanged in the new census and count as staying."
            )
        tables = ledger.tables()
        run.put_tables(stamp, {**tables, "rejects": rejects})
        has_payments = movements is not None and movements["benefits_paid"].count() > 0
        manifest = {
            **manifests.heading("reconciliation", stamp.run_id, new),
            "opening_date": old.spec.valuation.date.isoformat(),
            "method": method,
            "rows": {"read": rows, "valued": rows - rejects.height, "rejected": rejects.height},
            "totals": dict(tables["steps"].rows()),
            "notes": _notes(movements is not None, has_payments),
            "rejects": RejectCounts.of(pl.concat([old_rejects, new_rejects])).summary(),
            "warnings": run.warnings,
            "inputs": {
                **describe_inputs(new_census, new_hashes, given[1]),
                **{
                    f"old_{key}": value
                    for key, value in describe_inputs(old_census, old_hashes, given[0]).items()
                },
                "movements": movements_hash and {"name": movements_file, **movements_hash},
            },
            "basis": given[1].resolved(),
            "old_basis": given[0].resolved(),
        }
        run.commit(manifest, {"basis": given[1], "old_basis": given[0]})
    return manifest, tables


def _notes(has_movements: bool, has_payments: bool) -> list[str]:
    causes = " where the movements give none" if has_movements else ", for want of --movements"
    payments = " for pensioners and leavers whose payments the movements do not give" * has_payments
    return [
        f"Causes of leaving were inferred from the change of status{causes}.",
        f"Benefits paid were taken as expected{payments}.",
    ]
