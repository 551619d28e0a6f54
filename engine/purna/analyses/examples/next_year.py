"""Invent the year after a census: who leaves, who joins, and what all are paid."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.random import Generator

from purna.analyses.reconcile.gain_and_loss.causes import status_after
from purna.analyses.reconcile.gain_and_loss.stayers import SALARY, paid_fields
from purna.basis.schema import ANNIVERSARY
from purna.compiler.first_year_rules import FirstYearRules
from purna.compiler.load import Basis
from purna.compiler.rewriting import Rewriter, combine
from purna.names import SURVIVOR
from purna.runs.job import Job
from purna.runs.movements import SPOUSE_DEATH
from purna.runs.opening import open_census
from purna.runs.parts import Span
from purna.valuation.ageing import aged_columns, columns_behind
from purna.valuation.first_year import Expected, all_results, expected_year
from purna.valuation.members import Members
from purna.valuation.rejects import RejectCounts, describe_rejects
from purna_kernels import layout as at
from purna_kernels.layout import Floats

PAY_NOISE = 0.015
MOVEMENTS = {
    "member_id": pl.String,
    "cause": pl.String,
    "count": pl.Float64,
    "benefits_paid": pl.Float64,
    "new_member_id": pl.String,
}


def _movements(
    rows: pl.DataFrame, cause: str, count: Floats | None, paid: Floats | None
) -> pl.DataFrame:
    figures = {"count": count, "benefits_paid": paid}
    return rows.select(
        "member_id",
        cause=pl.lit(cause),
        **{name: pl.lit(z, pl.Float64).fill_nan(None) for name, z in figures.items()},
        new_member_id=pl.lit(None, pl.String),
    )


class NextYear:
    """`job` has FirstYearRules. Only the columns that it reads or keeps are carried on."""

    def __init__(self, job: Job, seed: int, as_assumed: bool) -> None:
        self.job, self.seed, self.as_assumed = job, seed, as_assumed
        rewriter = Rewriter(job.basis, 1, job.plan.index_levels(1))
        self._carried: Basis = combine(
            rewriter.document() | {"columns": {}, "census": {}}, rewriter
        )
        rules = job.plan.rules
        assert isinstance(rules, FirstYearRules)
        # The census's own columns, each with the field that is made from it.
        self._amounts = {
            c: field for field in rules.amount_fields for c in columns_behind(rules, field)
        }
        self._pays = {(columns_behind(rules, SALARY) or ["salary"])[0]: SALARY}
        for field in paid_fields(rules):
            self._pays |= dict.fromkeys(columns_behind(rules, field)[:1], field)
        self._pay = next(iter(self._pays))

    def _a_year_on(self, members: Members, expected: Expected, rng: Generator) -> pl.DataFrame:
        """Every row as it will be if its member stays."""
        batch, program, fields = members.batch, members.program, members.fields
        active = fields[:, at.STATUS] == at.ACTIVE
        columns = {"member_id": batch.ids}
        for name in dict.fromkeys([*program.reads[1:], *self.job.keep]):
            kind = self.job.census.kinds.get(name, "text")
            if kind == "text":
                words = batch.words(name)
                columns[name] = pl.Series(words.words, dtype=pl.String).gather(words.indices)
            else:
                columns[name] = (
                    batch.dates(name) if kind == "date" else batch.numbers(name).fill_nan(None)
                )
        columns["status"] = pl.Series(program.rules.member.statuses).gather(
            fields[:, at.STATUS].astype(np.uint32)
        )
        columns["count"] = pl.Series(fields[:, at.COUNT].copy())
        noise = 1.0 if self.as_assumed else rng.lognormal(0, PAY_NOISE, batch.rows)
        for name, field in self._pays.items():
            today, later = fields[:, program.field(field)], expected.moved_by_pay[field]
            later = later * noise if name == self._pay else later
            if field != f"column {name}":  # as for a salary from monthly pay
                given = columns[name].to_numpy()
                later = later * np.divide(given, today, np.ones(batch.rows), where=today > 0)
            columns[name] = pl.Series(np.where(active & ~np.isnan(today), later, np.nan))
            columns[name] = columns[name].fill_nan(None)
        columns |= {name: z.fill_nan(None) for name, z in aged_columns(members, 1.0).items()}
        for name in self._amounts.keys() - self._pays.keys():
            columns[name] *= pl.Series(1 + expected.increases[self._amounts[name]])
        return pl.DataFrame(columns)

    def _pensioned(
        self, rows: pl.DataFrame, status: str, worth: Floats
    ) -> tuple[pl.DataFrame, Floats]:
        """Rows made inactive, with pensions that are about `worth` what their exits earned, and
        what those are really worth: nothing, for a row that cannot be valued so."""
        rows = rows.with_columns(status=pl.lit(status), **{self._pay: pl.lit(None, pl.Float64)})
        if SURVIVOR.search(status) and "sex" in rows.columns:
            rows = rows.with_columns(pl.col("sex").replace({"M": "F", "F": "M"}))
        pension, value = worth / 10, worth
        for _ in range(4):  # floors make the value only nearly proportional
            pension = pension * np.divide(worth, value, np.ones(len(worth)), where=value > 0)
            rows = rows.with_columns(pl.Series(name, pension) for name in self._amounts)
            with open_census(rows, self._carried) as census:
                job = Job(self._carried, census)
                value = all_results(job.plan, job.members((0, census.rows)))["pvfb"]
        return rows, value

    def _entrants(
        self, rows: pl.DataFrame, members: Members, size: int, rng: Generator
    ) -> pl.DataFrame:
        """Copies of the members with the least service, as they were in their first year."""
        service = members.fields[:, members.program.field("column service")]
        actives = np.flatnonzero(members.fields[:, at.STATUS] == at.ACTIVE)
        newest = actives[
            np.argsort(service[actives], kind="stable")[: max(size, len(actives) // 10)]
        ]
        chosen = rng.permutation(newest)[:size]
        back, entrants = pl.Series(np.floor(service[chosen]) + 1), rows[chosen]
        later = pl.duration(days=pl.lit((back * 365.25).floor().cast(pl.Int64) - 1))
        tag = f"-N{self._carried.spec.valuation.date.year}"
        return entrants.with_columns(
            pl.col("member_id") + tag,
            pl.col("^(birth|hire)_date$") + later,
            pl.col("^(age|service)$") - back,
            pl.col("^(participation.*|past_pay)$").filter(pl.lit(False)).first(),
        )

    def _leave(
        self,
        rows: pl.DataFrame,
        cause: str,
        worth: Floats,
        paid: Floats,
        census: list[pl.DataFrame],
    ) -> pl.DataFrame:
        """The movements of some leavers. Those who get pensions are added to the `census`, and
        whatever of their `worth` a pension does not give them is paid in cash."""
        status, value = status_after(self.job.plan.rules, cause), np.zeros(rows.height)
        new_ids = rows["member_id"]
        if self.as_assumed or (status and SURVIVOR.search(status)):
            new_ids = new_ids + f"-{cause}"
        if status and self._amounts and (earns := worth > 0).any():
            heirs = rows.with_columns(new_ids).filter(earns)
            heirs, value[earns] = self._pensioned(heirs, status, worth[earns])
            census.append(heirs.filter(value[earns] > 0))
        count = rows["count"].to_numpy()
        in_cash = np.where(value > 0, (worth - value) * self.as_assumed, worth)
        linked = new_ids.set((new_ids == rows["member_id"]) | pl.Series(value <= 0), None)
        moved = _movements(rows, cause, count, paid + count * in_cash)
        return moved.with_columns(new_member_id=linked)

    def invent(self, span: Span) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Some rows of the next census, and their movements."""
        plan, rng = self.job.plan, np.random.default_rng([self.seed, span[0]])
        members = self.job.members(span)
        expected = expected_year(plan, members)
        RejectCounts.of(describe_rejects(members)).refuse_over(0, self.job.census)
        rows = self._a_year_on(members, expected, rng)
        active, count = members.fields[:, at.STATUS] == at.ACTIVE, rows["count"].to_numpy()
        chance = np.vstack([expected.chance, expected.dying])
        shares = chance
        if not self.as_assumed:
            draw, reached = rng.random(len(active)), np.cumsum(chance, axis=0)
            shares = ((reached - chance <= draw) & (draw < reached)).astype(float)
        staying = (1 - shares.sum(axis=0)).round(14) * (active | (expected.if_both_live != 0))
        census = [rows.with_columns(pl.col("count") * staying).filter(staying > 0)]
        movements = [pl.DataFrame(schema=MOVEMENTS)]
        for k, cause in enumerate([*expected.causes, "death"]):
            if not len(some := np.flatnonzero(shares[k])):
                continue
            leavers = rows[some].with_columns(count=count[some] * shares[k, some])
            if k < len(expected.causes):
                worth = expected.remaining[k, some] / chance[k, some]
                paid = leavers["count"].to_numpy() * expected.cash[k, some] / chance[k, some]
            else:  # a pensioner's payment is that of the whole row
                worth = expected.if_dead[some]
                paid = np.where(
                    worth != 0, count[some] * expected.cash[:, some].sum(axis=0), np.nan
                )
            movements.append(self._leave(leavers, cause, worth, paid, census))
        if expected.has_awards:
            awards = count * expected.cash[-1] * active
            movements.append(_movements(rows, ANNIVERSARY, None, awards).filter(awards != 0))
        if self.as_assumed:
            widowed = count * (1 - expected.dying) * expected.spouse_dying
            movements.append(_movements(rows, SPOUSE_DEATH, widowed, None).filter(widowed > 0))
        if not self.as_assumed:
            census.append(self._entrants(rows, members, int(shares[:-1].sum()), rng))
        headers = {
            name: header for name, header in self.job.census.headers.items() if name in rows.columns
        }
        return pl.concat(census).rename(headers), pl.concat(movements)

    def years(self, spans: list[Span], movements: list[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        for span in spans:
            census, moved = self.invent(span)
            movements.append(moved)
            yield census
