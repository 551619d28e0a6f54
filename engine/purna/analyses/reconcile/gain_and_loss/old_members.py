"""The step over last year's census, which follows that over this year's."""

import numpy as np
import polars as pl

from purna.analyses.reconcile.gain_and_loss import steps
from purna.analyses.reconcile.gain_and_loss.causes import UNKNOWN, Mask
from purna.analyses.reconcile.gain_and_loss.entries import (
    Amounts,
    Entries,
    Findings,
    count_actives,
    how_many,
)
from purna.analyses.reconcile.gain_and_loss.experience import Experience
from purna.analyses.reconcile.gain_and_loss.leavers import Leavers, OldRows
from purna.analyses.reconcile.gain_and_loss.new_members import (
    enter_newcomers,
    sexes_of,
    statuses_of,
)
from purna.analyses.reconcile.gain_and_loss.payments import Payments, ratio
from purna.analyses.reconcile.gain_and_loss.reported import Reported, with_ways
from purna.analyses.reconcile.gain_and_loss.variants import Variant, blend
from purna.analyses.reconcile.gain_and_loss.year import YearEnd
from purna.compiler.columns import DATE_OF, future_date
from purna.compiler.fields import SALARY, Field
from purna.compiler.member_rules import LEFT_OUT
from purna.runs.fold import BatchResult, Task
from purna.runs.job import Job
from purna.runs.matching import in_place
from purna.runs.parts import Span
from purna.screening.turnover import Turnover, snapshot
from purna.valuation.batch import MemberTable
from purna.valuation.evidence import observe
from purna.valuation.first_year import all_results, expected_year
from purna.valuation.members import Members
from purna.valuation.rejects import NO_REJECTS, describe_rejects
from purna.valuation.tally import Tally
from purna_kernels import layout as at
from purna_kernels.layout import Floats

OTHER_PERSON = 1.5  # years by which an age must be out, if the row is to be of someone else
_SWAPPED = " If this census is the newer one, the two have been swapped: give the older first."


def old_members_step(year: YearEnd, task: Task) -> BatchResult:
    return _OldBatch(year, task.span).result()


class _OldBatch:
    """Who left, and how, is settled once. Then each variant gives its own amounts."""

    def __init__(self, year: YearEnd, span: Span) -> None:
        self._year, self._span, self._tally = year, span, Tally()
        jobs = [
            job for v in year.variants for job in (v.opening, v.carried.reread, *v.stages_of_old)
        ]
        members = year.opening.members(span, [n for job in jobs for n in job.plan.program.reads])
        self._members, self._expected = {year.main: members}, {}
        self._new = {v: in_place(v.partners.receive(span), "old_row", span) for v in year.variants}
        for variant in year.variants:
            if variant is not year.main:
                self._members[variant] = variant.opening.members_of(members.batch)
            own, plan = self._members[variant], variant.opening.plan
            self._expected[variant] = expected_year(plan, own, year.ways.causes).over(year.period)
        self._in_old, self._opening, self._rejects = self._valuation(members)
        closing = self._new[year.main]["closing"]
        self._in_new = closing.is_not_nan().fill_null(False).to_numpy()
        self._refused = ~self._in_old | (closing.is_not_null().to_numpy() & ~self._in_new)
        self._rows = self._compared(members)
        self._reported = Reported(
            year.movements_name, self._movements(), year.ways, self._rows.active
        )
        self._leavers = Leavers(year.ways, self._rows, self._expected[year.main], self._reported)

    def _valuation(self, members: Members) -> tuple[Mask, Floats, pl.DataFrame]:
        """The rows that a valuation has, their liabilities, and the rejects. What is worked out for
        the first year may fail where a plain valuation does not, so that has the last word."""
        opening, name = self._year.opening, f"liability_{self._year.method}"
        valued, rejects = ~np.isnan(members.faults), NO_REJECTS
        liability = self._expected[self._year.main].results[name]
        if not valued.all():
            job = Job(opening.basis, opening.census, shared_ids=opening.shared_ids)
            again = job.members_of(members.batch)
            again.reject(valued, LEFT_OUT)
            liability = liability + all_results(job.plan, again)[name]
            rejects = _with_hint_of_swap(describe_rejects(again))
            Findings(unvalued=how_many(~np.isnan(again.faults))).add_to(self._tally)
            valued |= ~np.isnan(again.faults)
        return valued, np.where(valued, members.fields[:, at.COUNT] * liability, 0.0), rejects

    def _compared(self, members: Members) -> OldRows:
        year, fields, new = self._year, members.fields, self._new[self._year.main]
        tracked, active = (
            ~self._refused & ~np.isnan(members.faults),
            fields[:, at.STATUS] == at.ACTIVE,
        )
        years_left = np.fmin.reduce(
            [own.fields[:, at.YEARS_LEFT] for own in self._members.values()]
        )
        gained = new["age"].to_numpy() - fields[:, members.program.field(Field.EXACT_AGE)]
        has_other_sex = np.abs(new["sex"].to_numpy() - sexes_of(members)) == 1
        return OldRows(
            active=active,
            due=active & (years_left <= 1),
            tracked=tracked,
            before=np.where(tracked, fields[:, at.COUNT], 0.0),
            after=np.where(tracked & self._in_new, new["count"].to_numpy(), 0.0),
            old_status=statuses_of(members).fill_null("active"),
            new_status=new["status"],
            is_other=has_other_sex | (np.abs(gained - year.period) > OTHER_PERSON),
        )

    def _movements(self) -> pl.DataFrame:
        """The batch's movements, with what its members were paid under new ids."""
        own = self._year.matches.movements_of_old(self._span)
        renamed = self._year.renamed.receive(self._span).sort("row")
        renamed = renamed.select("row", "old_row", "benefits_paid", "by_employer")
        movements = pl.concat([own, renamed], how="diagonal")
        return movements.with_columns(place=pl.col("old_row") - self._span[0])

    def result(self) -> BatchResult:
        year, tally, members = self._year, self._tally, self._members[self._year.main]
        tally.valued = members.batch.rows - self._rejects.height
        tally.evidence = observe(members, year.opening.census.rows)
        count_actives(tally, members)
        self._leavers.add_to(tally, members.fields[:, at.AGE])
        self._reported.add_findings(tally, np.nan_to_num(members.fields[:, at.COUNT]))
        self._add_turnover(members)

        new, labels = self._new[year.main], members.group_labels()
        who = pl.select(
            member_id=members.batch.ids,
            cohort_label=labels,
            from_status=statuses_of(members).cast(pl.String),
            to_status=new["status"].cast(pl.String),
            to_unit=new["unit"],
        )
        whole, long_term = self._amounts()
        kept = self._in_old | self._in_new | (whole[steps.PAID] != 0)
        entries = Entries(who, new["count"].is_not_null(), whole).only(kept)
        year.recorder.record(tally.sums["steps"], entries)
        if long_term:
            own = Entries(who, new["count"].is_not_null(), long_term).only(kept)
            year.recorder.record(tally.sums["long_term"], own)
        linked = {variant: self._linked(variant, labels) for variant in year.variants}
        table = pl.concat([year.recorder.table(entries), enter_newcomers(year, tally, linked)])
        return BatchResult(tally, self._rejects, MemberTable.of(table))

    def _amounts(self) -> tuple[Amounts, Amounts | None]:
        """Those of the whole plan, and of any long-term benefits."""
        year, ways, leavers = self._year, self._year.ways, self._leavers
        whole, parts = [], []
        for k, variant in enumerate(year.whole.variants):
            experience = self._experience(variant)
            payments = Payments.as_expected(ways, self._rows, self._expected[variant], leavers)
            payments = payments.as_reported(
                ways, self._rows, leavers, self._reported, year.lists_payments
            )
            whole.append(experience.amounts(payments))
            if variant is year.main:
                self._add_findings(experience, payments)
            if year.long_term:
                own = year.long_term.variants[k]
                part = self._experience(own)
                share = ratio(part.stayers_at_stages[-1], experience.stayers_at_stages[-1])
                of_part = Payments.as_expected(ways, self._rows, self._expected[own], leavers)
                parts.append(part.amounts(of_part.as_part_of(ways, payments, share)))
        weight: Floats | float = year.amended_for
        if year.whole.at_start:  # a row that the new rules cannot value then is amended at the end
            failed = np.isnan(self._members[year.whole.at_start].faults)
            Findings(unvalued=how_many(failed & self._rows.tracked)).add_to(self._tally)
            weight = np.where(self._rows.tracked & ~failed, weight, 0.0)
        return blend(whole, weight), blend(parts, weight) if parts else None

    def _experience(self, variant: Variant) -> Experience:
        year, members, expected = self._year, self._members[variant], self._expected[variant]
        opening = self._opening
        if variant is not year.main:
            count = np.where(self._in_old, self._members[year.main].fields[:, at.COUNT], 0.0)
            opening = count * expected.results[f"liability_{year.method}"]
        return Experience(
            year,
            variant,
            members,
            expected,
            self._new[variant],
            self._rows,
            self._leavers,
            self._reported,
            opening,
            self._refused,
        )

    def _add_findings(self, experience: Experience, payments: Payments) -> None:
        rows, expected = self._rows, self._expected[self._year.main]
        due_to_stayers = ~rows.active * self._leavers.staying * expected.cash.sum(axis=0)
        underpaid = (due_to_stayers > 0) & (payments.cash.sum(axis=0) < due_to_stayers / 2)
        Findings(
            unvalued=how_many(experience.unvalued & rows.tracked),
            underpaid=how_many(self._reported.has_cash.any(axis=0) & underpaid),
        ).add_to(self._tally)

    def _add_turnover(self, members: Members) -> None:
        year, reported, old = self._year, self._reported, snapshot(members)
        pay = old["salary"].to_numpy()
        later_pay = self._expected[year.main].moved_by_pay.get(SALARY, pay)
        pension_should_rise, has_other_pension = self._pensions_compared(members)
        is_expected = ~reported.leavers[year.ways.transfer : UNKNOWN].any(axis=0)
        Turnover.of_old_rows(
            old,
            self._new[year.main],
            self._rows.tracked & (self._rows.before > 0),
            self._leavers.exit_chance(),
            is_explained=reported.has_cause | reported.has_cash.any(axis=0),
            is_reported=reported.has_cause & is_expected,
            pay_should_rise=later_pay > pay * (1 + 1e-9),
            pension_should_rise=pension_should_rise,
            has_other_pension=has_other_pension,
        ).add_to(self._tally)

    def _pensions_compared(self, members: Members) -> tuple[Mask, Mask]:
        """The inactive rows whose pension was assumed to rise, and those whose pension moved."""
        main, inactive = self._year.main, ~self._rows.active
        should_rise, has_moved = np.zeros((2, len(inactive)), bool)
        for field, rise in self._expected[main].increases.items():
            if str(field) in self._new[main].columns:
                then = members.fields[:, members.program.field(field)]
                now = self._new[main][str(field)].to_numpy()
                should_rise |= (rise > 0) & (then > 0)
                has_moved |= np.abs(now - then) > 0
        return inactive & should_rise, inactive & has_moved

    def _linked(self, variant: Variant, labels: pl.Series) -> pl.DataFrame:
        """A new row that an exit led to goes to the step of that exit, in the leaver's unit."""
        ways = self._year.ways
        rows = variant.linked.receive(self._span).sort("old_row", "member_id")
        rows = rows.with_columns(place=pl.col("old_row") - self._span[0])
        way = pl.col("way").fill_null(UNKNOWN)
        step = (
            pl.when(way != UNKNOWN)
            .then(way.replace_strict(dict(enumerate(ways.steps)), default=None))
            .when(~pl.col("is_active"))
            .then(pl.lit(steps.DEATHS))
        )
        rows = with_ways(rows, ways, self._rows.active).with_columns(step=step)
        if self._year.recorder.by_unit:
            rows = rows.with_columns(labels.gather(rows["place"]))
        return rows


def _with_hint_of_swap(rejects: pl.DataFrame) -> pl.DataFrame:
    """Dates after the old valuation are what a newer census has."""
    fixes = {future_date(name).fix for name in DATE_OF.values()}
    return rejects.with_columns(pl.col("fix").replace({fix: fix + _SWAPPED for fix in fixes}))
