"""`check --previous`: this year's census against last year's, member by member.

Both are valued today on the one basis, with last year's members aged by a year. A pass over this
year's sends each member's facts to their row of last year's, and a pass over that compares them.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from purna.analyses.check import changes
from purna.census.source import Census, CensusSource
from purna.compiler.fields import SALARY, SERVICE, SEX, ColumnField, Field, FieldKey
from purna.compiler.load import Basis
from purna.compiler.readings import pension_fields
from purna.dates import valuation_date_after
from purna.doubts import Doubt
from purna.files.partitions import Partitions
from purna.names import STANDARD_COLUMNS, column_name
from purna.runs.job import Job
from purna.runs.matching import Matches, ToOldRows, in_place, match, require_lasting_ids
from purna.runs.opening import open_census
from purna.runs.parts import Span
from purna.runs.run import Run
from purna.valuation.defaults import is_defaulted
from purna.valuation.members import Members
from purna.valuation.pensions import at_time_zero, highest_increases, yearly_pensions
from purna.valuation.tally import ExactSums, Tally
from purna.valuation.values import value_rows
from purna.wording import counted, main_figure
from purna_kernels import layout as at

BATCH_ROWS = 250_000
_FIGURES = ("count", "pay", "pensions")


@dataclass(frozen=True)
class YearOnYear:
    """Two censuses side by side. A row whose status cannot be read has an empty one."""

    statuses: pl.DataFrame  # status, and old_ and new_ of count, pay and pensions
    movements: pl.DataFrame  # old_status, new_status, rows, count; `came` and `went` stand in


@contextmanager
def last_years_census(run: Run, source: CensusSource, basis: Basis) -> Iterator[Census]:
    """It is not the census being screened, so its doubts are only warnings, and a column that it
    lacks leaves its rows without a liability."""
    require_lasting_ids(basis)
    made = {*basis.optional_columns, *STANDARD_COLUMNS, *map(column_name, basis.spec.defaults)}
    may_lack = basis.kinds.keys() - made
    ungrouped = basis.grouped_by(None)
    with open_census(source, ungrouped, spread=run.executor.map, may_lack=may_lack) as census:
        run.censuses.append(census)
        run.warn(*(replace(doubt, minor=True) for doubt in census.warnings))
        yield census


def compare_years(run: Run, job: Job, old: Census) -> tuple[YearOnYear, Iterator[pl.DataFrame]]:
    """The totals of both years, and the findings batch by batch."""
    a_year_ago = valuation_date_after(job.basis.spec.valuation.date, -1)
    old_job = run.job(job.basis.grouped_by(None), old, census_date=a_year_ago, balances_at=-1)
    old_parts, new_parts = (run.parts(c, BATCH_ROWS, with_members=False) for c in (old, job.census))
    matches = match(run, old_parts, new_parts)

    def for_findings(name: str, spans: list[Span]) -> dict[Span, Partitions]:
        return {span: run.partitions(f"{name}-{span[0]}", 1, [span]) for span in spans}

    passes = _Passes(
        old_job,
        job,
        matches,
        ToOldRows(run, "this-year", matches),
        for_findings("changes", old_parts.batches),
        for_findings("came", new_parts.batches),
    )
    tally = run.survey(job.census, passes.this_year, new_parts.batches)
    tally.add(run.survey(old, passes.last_year, old_parts.batches))
    passes.sent.remove()
    matches.remove()
    run.warn(*_doubts(old, job.census, matches, old.rows - tally.valued))
    kept = [*passes.of_old.values(), *passes.of_new.values()]
    return _totals(tally, job.plan.rules.member.statuses), (found.get(0) for found in kept)


def _doubts(old: Census, new: Census, matches: Matches, not_valued: int) -> Iterator[Doubt]:
    if 2 * matches.stayers < min(old.rows, new.rows):
        yield Doubt(
            "previous_unmatched",
            f"{old.name}: only {matches.stayers:,} of its {old.rows:,} ids are in {new.name}. "
            "Check that it is the same plan, and that the ids have kept any leading zeros.",
        )
    if not_valued:
        yield Doubt(
            "previous_not_valued",
            f"{old.name}: {counted(not_valued, 'row')} cannot be valued, so a change there puts "
            "the member's whole liability at stake. Check that it is the census of a year ago.",
        )


@dataclass(frozen=True)
class _Passes:
    old: Job
    new: Job
    matches: Matches
    sent: ToOldRows
    of_old: dict[Span, Partitions]  # the findings of each batch
    of_new: dict[Span, Partitions]

    def this_year(self, span: Span) -> Tally:
        facts, tally = _facts(self.new, span), Tally()
        facts = facts.with_columns(self.matches.old_rows(span))
        self.sent.send(span, facts)
        came = facts.filter(pl.col("old_row").is_null())
        self.of_new[span].put(span, changes.of_unmatched(came, changes.CAME), pl.lit(0))
        _add_statuses(tally.sums["new"], facts)
        _add_movements(tally, came, pl.lit(changes.CAME), pl.col("status"))
        return tally

    def last_year(self, span: Span) -> Tally:
        """The tally's `valued` counts the rows that have a liability."""
        facts = _facts(self.old, span)
        tally = Tally(valued=facts["liability"].count())
        now = in_place(self.sent.receive(span), "old_row", span).drop("old_row")
        stays = now["row"].is_not_null()
        both = now.hstack(facts.select(pl.all().name.prefix("old_"))).filter(stays)
        went = facts.filter(~stays)
        found = [changes.of_stayers(both), changes.of_unmatched(went, changes.WENT)]
        self.of_old[span].put(span, pl.concat(found), pl.lit(0))
        _add_statuses(tally.sums["old"], facts)
        _add_movements(tally, both, pl.col("old_status"), pl.col("status"))
        _add_movements(tally, went, pl.col("status"), pl.lit(changes.WENT))
        return tally


def _facts(job: Job, span: Span) -> pl.DataFrame:
    """A row for each member, with one person's `liability` and the assumed `growth` of their pay
    or pension. A fact that is unknown, or only a default, is empty."""
    plan, members = job.plan, job.members(span)
    batch, fields, rules = members.batch, members.fields, plan.rules

    def field(name: FieldKey) -> np.ndarray:
        return fields[:, plan.program.field(name)]

    results = value_rows(plan, members).results()
    liability = results[rules.results.index(main_figure(rules.results))]
    active = fields[:, at.STATUS] == at.ACTIVE
    everyone = np.arange(batch.rows)
    (pay_growth,) = at_time_zero(plan, members, everyone, [rules.assumptions.pay_growth])
    statuses = dict(enumerate(rules.member.statuses))
    sexes = {code: members.sex(code) for code in members.words}
    has_own_id = batch.ids != ""
    if job.shared_ids is not None:
        has_own_id &= ~batch.comparable_ids().is_in(job.shared_ids.implode())
    facts = pl.DataFrame(
        {
            "row": np.arange(*span) + 1,
            "member_id": batch.ids,
            "has_own_id": has_own_id,
            "status": fields[:, at.STATUS],
            "sex": field(SEX),
            "birth_date": batch.dates("birth_date"),
            "age": field(Field.EXACT_AGE),
            "service": field(SERVICE),
            "count": np.nan_to_num(fields[:, at.COUNT], nan=1.0, posinf=1.0),
            "salary": np.where(active, field(SALARY), np.nan),
            "pension": yearly_pensions(plan, members),
            "growth": np.nan_to_num(np.where(active, pay_growth, highest_increases(plan, members))),
            "liability": np.where(np.isnan(members.faults), np.nan, liability),
        }
    ).fill_nan(None)
    facts = facts.with_columns(
        pl.col("status").cast(pl.Int64).replace_strict(statuses, return_dtype=pl.String),
        pl.col("sex").replace_strict(sexes, default=None, return_dtype=pl.String),
        pay=pl.col("salary") * pl.col("count"),
        pensions=pl.col("pension") * pl.col("count"),
    )
    return _without_defaults(facts, members)


def _without_defaults(facts: pl.DataFrame, members: Members) -> pl.DataFrame:
    """A default is no evidence that a fact has changed."""
    rules = members.program.rules
    fields = (rules.member.names[number] for number in pension_fields(rules))
    sources = {name: [name] for name in ("sex", "age", "service", "salary")}
    sources["pension"] = [field.name for field in fields if isinstance(field, ColumnField)]
    for fact, columns in sources.items():
        for column in columns:
            facts = facts.with_columns(
                pl.when(~pl.Series(is_defaulted(members, column))).then(fact)
            )
    return facts


def _add_statuses(sums: ExactSums, facts: pl.DataFrame) -> None:
    figures = (pl.when(pl.col(name).is_finite()).then(name) for name in _FIGURES)
    sums.add_frame(facts.select("status", *figures), by=["status"])


def _add_movements(tally: Tally, facts: pl.DataFrame, old: pl.Expr, new: pl.Expr) -> None:
    rows = facts.with_columns(old_status=old, new_status=new, rows=1)
    keys = ["old_status", "new_status"]
    tally.sums["movements"].add_frame(rows.select(*keys, "rows", "count"), by=keys)


def _totals(tally: Tally, statuses: list[str]) -> YearOnYear:
    rows = []
    for status in (*statuses, None):
        if any((status,) in tally.sums[year] for year in ("old", "new")):
            old, new = (tally.sums[year].totals(_FIGURES, [(status,)]) for year in ("old", "new"))
            rows.append([status, *(of[name] for name in _FIGURES for of in (old, new))])
    figures = {f"{year}_{name}": pl.Float64 for name in _FIGURES for year in ("old", "new")}
    keys = dict.fromkeys(("old_status", "new_status"), pl.String)
    movements = tally.sums["movements"].to_frame(keys, ["rows", "count"])
    return YearOnYear(
        pl.DataFrame(rows, {"status": pl.String, **figures}, orient="row"),
        movements.cast({"rows": pl.Int64}),
    )
