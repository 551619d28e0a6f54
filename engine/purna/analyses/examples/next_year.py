"""Invent the year after a census: who leaves, who joins, and what all are paid."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.random import Generator

from purna.basis.destinations import Destinations
from purna.basis.schema import ANNIVERSARY
from purna.census.batch import Batch
from purna.compiler.ageing import Ageing
from purna.compiler.fields import SALARY, SERVICE
from purna.compiler.first_year_rules import FirstYearRules
from purna.compiler.load import Basis
from purna.compiler.rewriting import Rewriter, combine
from purna.names import fold
from purna.runs.job import Job
from purna.runs.movements import SPOUSE_DEATH
from purna.runs.opening import open_census
from purna.runs.parts import Span
from purna.valuation.ageing import columns_as_assumed, columns_behind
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


def typed_cells(job: Job, batch: Batch, name: str) -> pl.Series:
    """A column of a batch as text, numbers or dates, whichever the job reads it as."""
    kind = job.census.kinds.get(name, "text")
    if kind == "text":
        return batch.words(name).to_series()
    return batch.numbers(name).fill_nan(None) if kind == "number" else batch.dates(name)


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
        self._destinations, self._has_awards = Destinations(job.basis.spec), rules.has_awards
        # The census's own columns of pensions, of pay, and of pay and balances.
        self._amounts = {c for field in rules.amount_fields for c in columns_behind(rules, field)}
        self._pay = (columns_behind(rules, SALARY) or ["salary"])[0]
        balances = rules.member.ageing_as(Ageing.BALANCE)
        self._pays = {self._pay, *(c for f in balances for c in columns_behind(rules, f)[:1])}

    def _a_year_on(self, members: Members, expected: Expected, rng: Generator) -> pl.DataFrame:
        """Every row as it will be if its member stays."""
        batch, program, fields = members.batch, members.program, members.fields
        active = fields[:, at.STATUS] == at.ACTIVE
        columns = {"member_id": batch.ids}
        for name in dict.fromkeys([*program.reads[1:], *self.job.keep]):
            columns[name] = typed_cells(self.job, batch, name)
        columns["status"] = pl.Series(program.rules.member.statuses).gather(
            fields[:, at.STATUS].astype(np.uint32)
        )
        columns["count"] = pl.Series(fields[:, at.COUNT].copy())
        moved = columns_as_assumed(members, expected, 1.0)
        if self._pay not in moved:  # a salary from a table
            moved[self._pay] = pl.Series(expected.moved_by_pay[SALARY])
        if not self.as_assumed:
            moved[self._pay] *= pl.Series(rng.lognormal(0, PAY_NOISE, batch.rows))
        for name in self._pays - self._amounts:
            moved[name] = moved[name].set(pl.Series(~active), None)
        columns |= {name: figures.fill_nan(None) for name, figures in moved.items()}
        return pl.DataFrame(columns)

    def _status_after(self, cause: str) -> str | None:
        """The status that an exit leads to, or else the one that suits it best, if there is any.
        A cause that the basis lacks is the death of an inactive member."""
        known = self._destinations
        kind = known.kinds.get(cause, "death")
        alike = (s for own, named in known.to.items() if known.kinds[own] == kind for s in named)
        fitting = [status for status in known.statuses if known.may_lead(cause, status)]
        if kind == "death":  # the first status in payment is usually that of the members themselves
            fitting = [status for status in known.statuses if status not in known.waiting][::-1]
        choices = [
            *known.to.get(cause, ()),
            *(alike if kind else ()),
            *fitting,
            *known.of_retirement,
        ]
        spelt = {fold(status): status for status in self.job.plan.rules.member.statuses}
        return next((spelt[status] for status in choices if status in spelt), None)

    def _pensioned(
        self, rows: pl.DataFrame, status: str, worth: Floats, are_survivors: bool
    ) -> tuple[pl.DataFrame, Floats]:
        """Rows made inactive, with pensions that are about `worth` what their exits earned, and
        what those are really worth: nothing, for a row that cannot be valued so."""
        rows = rows.with_columns(status=pl.lit(status), **{self._pay: pl.lit(None, pl.Float64)})
        if are_survivors and "sex" in rows.columns:
            rows = rows.with_columns(pl.col("sex").replace({"M": "F", "F": "M"}))
        pension, value = worth / 10, worth
        for _ in range(4):  # floors make the value only nearly proportional
            pension = pension * np.divide(worth, value, np.ones(len(worth)), where=value > 0)
            rows = rows.with_columns(pl.Series(name, pension) for name in sorted(self._amounts))
            with open_census(rows, self._carried) as census:
                job = Job(self._carried, census)
                value = all_results(job.plan, job.members((0, census.rows)))["pvfb"]
        return rows, value

    def _entrants(
        self, rows: pl.DataFrame, members: Members, size: int, rng: Generator
    ) -> pl.DataFrame:
        """Copies of the members with the least service, as they were in their first year."""
        service = members.fields[:, members.program.field(SERVICE)]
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
        status, value = self._status_after(cause), np.zeros(rows.height)
        is_death = self._destinations.kinds.get(cause, "death") == "death"
        new_ids = rows["member_id"]
        if self.as_assumed or is_death:
            new_ids = new_ids + f"-{cause}"
        if status and self._amounts and (earns := worth > 0).any():
            heirs = rows.with_columns(new_ids).filter(earns)
            heirs, value[earns] = self._pensioned(heirs, status, worth[earns], is_death)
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
        if self._has_awards:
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
