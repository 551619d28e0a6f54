"""The step over this year's census, which is valued on each basis from last year's to its own."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from purna.analyses.reconcile.gain_and_loss import steps
from purna.analyses.reconcile.gain_and_loss.entries import (
    Amounts,
    Entries,
    Findings,
    count_actives,
    count_heads,
    how_many,
)
from purna.analyses.reconcile.gain_and_loss.stayers import results_of
from purna.analyses.reconcile.gain_and_loss.steps import STAGES, Memo
from purna.analyses.reconcile.gain_and_loss.variants import Variant, blend
from purna.analyses.reconcile.gain_and_loss.year import YearEnd
from purna.compiler.fields import SEX
from purna.names import fold
from purna.runs.fold import BatchResult, Task
from purna.runs.job import Job
from purna.screening.turnover import Turnover, snapshot
from purna.valuation.batch import MemberTable
from purna.valuation.evidence import observe
from purna.valuation.members import Members
from purna.valuation.rejects import describe_rejects
from purna.valuation.tally import Tally
from purna_kernels import layout as at
from purna_kernels.layout import Floats

SAME_VALUE = 1e-6  # of a row's value: rules that differ by less are only written another way
_PAID, _SETTLES = pl.col("benefits_paid"), pl.col("event").eq_missing("settlement")
# What a movement under a new id paid, and the parts of it that the note shows apart.
_PAYMENTS: dict[str, pl.Expr] = {
    steps.PAID: _PAID,
    Memo.SETTLED: _PAID * _SETTLES,
    Memo.PAID_BY_EMPLOYER: _PAID * (pl.col("by_employer") & ~_SETTLES),
    Memo.SETTLED_BY_EMPLOYER: _PAID * (pl.col("by_employer") & _SETTLES),
}


def statuses_of(members: Members) -> pl.Series:
    names = members.program.rules.member.statuses
    numbers = pl.Series(members.fields[:, at.STATUS]).cast(pl.UInt32, strict=False)
    return pl.Series("status", names, dtype=pl.Enum(names)).gather(numbers)


def sexes_of(members: Members) -> Floats:
    """1 for a woman, 0 for a man, and NaN where the sex is not known."""
    codes = members.fields[:, members.program.field(SEX)]
    female = [code for code, word in members.words.items() if fold(word) == "f"]
    return np.where(np.isnan(codes), np.nan, np.isin(codes, female))


def values_at_stages(new: pl.DataFrame) -> list[Floats]:
    """Of each whole row of the new census; 0 if there is none, or it is rejected."""
    values = new.select((pl.col(STAGES) * pl.col("count")).fill_nan(0.0).fill_null(0.0))
    return [column.to_numpy() for column in values]


def _payments_by(movements: pl.DataFrame, key: str) -> pl.DataFrame:
    sums = (paid.sum().alias(name) for name, paid in _PAYMENTS.items())
    return movements.group_by(key, maintain_order=True).agg(sums)


def new_members_step(year: YearEnd, task: Task) -> BatchResult:
    """Its table of members has only those who are new. The rest go on to their old rows."""
    span, tally, matches = task.span, Tally(), year.matches
    reads = [name for v in year.variants for job in v.stages for name in job.plan.program.reads]
    members = year.closing.members(span, reads)
    closing = results_of(year.closing.plan, members, [f"liability_{year.method}", "pvfb"])
    rejects = describe_rejects(members)
    tally.valued = members.batch.rows - rejects.height
    tally.evidence = observe(members, year.closing.census.rows)
    count_actives(tally, members)

    labels, old_rows = members.group_labels(), matches.old_rows(span)
    shared = snapshot(members).with_columns(
        unit=labels if year.recorder.by_unit else labels.clear(len(labels)),
        status=statuses_of(members),
        sex=sexes_of(members),
        count=members.fields[:, at.COUNT],
    )
    is_new = old_rows.is_null()
    places = pl.DataFrame({"new_row": is_new.arg_true().cast(pl.Int64) + span[0]})
    exits = matches.exits_leading_to(span).select("new_row", "old_row", "cause", "event")
    movements = matches.movements_of_new(span)
    paid = _payments_by(movements, "new_row")
    about_new = (
        places.join(exits, on="new_row", how="left", maintain_order="left")
        .join(paid, on="new_row", how="left", maintain_order="left")
        .with_columns(
            member_id=members.batch.ids.filter(is_new), cohort_label=labels.filter(is_new)
        )
    )
    newcomers = {}
    for variant in year.variants:
        rows = shared.hstack(_valued(year, variant, members, closing, tally))
        variant.partners.send(span, rows.with_columns(old_rows))
        rows = rows.filter(is_new).hstack(about_new)
        variant.linked.send(span, rows)
        newcomers[variant] = rows.filter(pl.col("old_row").is_null())
    year.renamed.send(span, movements.with_columns(old_rows.gather(movements["new_row"] - span[0])))
    Turnover.of_newcomers(newcomers[year.main].filter(pl.col("closing").is_not_nan())).add_to(tally)
    return BatchResult(tally, rejects, MemberTable.of(enter_newcomers(year, tally, newcomers)))


def _valued(
    year: YearEnd, variant: Variant, members: Members, closing: Floats, tally: Tally
) -> pl.DataFrame:
    """One person's liability at each of the STAGES, and the `copied` fields. A row that a stage
    cannot value has the next one's.

    `members` are those of the closing valuation, and `closing` their liabilities and pvfb.
    """
    values: list[Floats] = []
    value, fields, unvalued = 0 * closing[0], members, np.zeros(closing.shape[1], bool)
    later: Job | None = None
    for job in reversed(variant.stages):
        if job is year.closing:
            value = closing[0]
        elif job is not later:
            fields = job.members_of(members.batch)
            own = results_of(job.plan, fields, [f"liability_{year.method}", "pvfb"])
            unvalued |= np.isnan(own[0]) & ~np.isnan(closing[0])
            value = np.where(np.isnan(own[0] + closing[0]), value, own[0])
            if variant is year.main and len(values) == 1:  # this stage has the old rules alone
                Findings(amended=_count_amended(own, closing)).add_to(tally)
        values.insert(0, value)
        later = job
    if variant is year.main:
        Findings(unvalued=how_many(unvalued)).add_to(tally)
    names = fields.program.rules.member.names
    copied = {
        str(own): fields.fields[:, names.index(name)]
        for own, name in variant.copied.items()
        if name in names
    }
    return pl.DataFrame(dict(zip(STAGES, values, strict=True)) | copied)


def _count_amended(on_old_rules: Floats, on_new_rules: Floats) -> int:
    """The rows whose liability or pvfb differs. A change to future service shows in the latter."""
    is_same = np.isclose(on_old_rules, on_new_rules, rtol=SAME_VALUE, atol=0).all(axis=0)
    return how_many(~is_same & ~np.isnan(on_new_rules[0]))


def unmatched_payments_step(year: YearEnd, task: Task) -> BatchResult:
    """For those of a range of ids who were paid, but are in neither census."""
    paid, tally = _payments_by(year.matches.movements_of_nobody(task.span), "id"), Tally()
    text = dict.fromkeys(("cohort_label", "unit", "status"), pl.lit(None, pl.String))
    figures = dict.fromkeys(("count", "service", *STAGES), pl.lit(0.0))
    rows = paid.sort("id").rename({"id": "member_id"}).with_columns(**text, **figures)
    table = enter_newcomers(year, tally, dict.fromkeys(year.variants, rows))
    return BatchResult(tally, members=MemberTable.of(table))


def enter_newcomers(
    year: YearEnd, tally: Tally, of_variants: Mapping[Variant, pl.DataFrame]
) -> pl.DataFrame:
    """Record members with no old row of their own, and give their rows of the table of members."""
    is_rejected = of_variants[year.main]["closing"].is_nan()
    kept = ~is_rejected | of_variants[year.main][steps.PAID].is_not_null()
    rows = {variant: own.filter(kept) for variant, own in of_variants.items()}
    main = rows[year.main]
    who = main.select(
        "member_id",
        "cohort_label",
        from_status=pl.lit(None, pl.String),
        to_status=pl.col("status").cast(pl.String),
        to_unit="unit",
    )
    in_new = main["count"].is_not_null()
    if year.long_term:
        unpaid = dict.fromkeys(_PAYMENTS, pl.lit(0.0))
        amounts = [_arrivals(year, rows[v].with_columns(**unpaid)) for v in year.long_term.variants]
        year.recorder.record(
            tally.sums["long_term"], Entries(who, in_new, blend(amounts, year.amended_for))
        )
    amounts = [_arrivals(year, rows[variant]) for variant in year.whole.variants]
    entries = Entries(who, in_new, blend(amounts, year.amended_for))
    year.recorder.record(tally.sums["steps"], entries)
    count = main["count"].set(main["closing"].is_nan(), 0.0).to_numpy()
    count_heads(tally, None, main["status"], count)
    return year.recorder.table(entries)


def _arrivals(year: YearEnd, rows: pl.DataFrame) -> Amounts:
    """Each newcomer's value, and what it was paid, go to the `step` that it has, if any, or else to
    the entrants or the new beneficiaries. What an event led to is measured on the closing basis."""
    usual = pl.when(pl.col("status") != "active").then(pl.lit(steps.BENEFICIARIES))
    rows = rows.with_columns(
        pl.col(*_PAYMENTS).fill_null(0.0),
        step=pl.coalesce(pl.col("^step$"), usual, pl.lit(steps.ENTRANTS)),
    )
    values, paid = values_at_stages(rows), rows[steps.PAID].to_numpy()
    by_event = rows["step"].is_in([*steps.EVENTS.values()]).to_numpy()
    values = [np.where(by_event, values[-1], value) for value in values]
    amounts = {name: rows[name].to_numpy() for name in _PAYMENTS} | {steps.PAID: -paid}
    amounts[Memo.UNTIMED] = paid - amounts[Memo.SETTLED]
    amounts[Memo.UNTIMED_BY_EMPLOYER] = amounts[Memo.PAID_BY_EMPLOYER]
    for step in rows["step"].unique():
        amounts[step] = (values[0] + paid) * (rows["step"] == step).to_numpy()
    if steps.ENTRANTS in amounts:
        in_period = year.period / np.fmax(rows["service"].to_numpy(), year.period)
        amounts[Memo.EARNED_BY_ENTRANTS] = amounts[steps.ENTRANTS] * in_period
    return year.recorder.completed(amounts, values)
