"""Each old member's steps from the opening liability to the value on the carried basis.

With S the value at the year's end of a member who stays and is paid as assumed, a cause's line is

    the value of those it really made inactive - the value that it was expected to
    - (actual exits - expected exits) * S + (actual payments - expected payments)
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from purna.analyses.reconcile.gain_and_loss import steps
from purna.analyses.reconcile.gain_and_loss.entries import Amounts, Entries, Findings, count_actives
from purna.analyses.reconcile.gain_and_loss.leavers import (
    NO_CAUSE,
    Leavers,
    Mask,
    Reported,
    Rows,
    refuse_unknown_causes,
)
from purna.analyses.reconcile.gain_and_loss.new_members import (
    PAYMENTS,
    NewMembers,
    statuses_of,
    value_at,
)
from purna.analyses.reconcile.gain_and_loss.stayers import Carried, Stayers
from purna.analyses.reconcile.gain_and_loss.steps import STAGES, Memo
from purna.compiler.member_rules import LEFT_OUT
from purna.runs.fold import BatchResult, Task
from purna.runs.job import Job
from purna.runs.matching import in_place
from purna.runs.movements import Contents
from purna.runs.parts import Span
from purna.valuation.batch import MemberTable
from purna.valuation.evidence import observe
from purna.valuation.first_year import Expected, all_results, expected_year
from purna.valuation.members import Members
from purna.valuation.rejects import NO_REJECTS, describe_rejects
from purna.valuation.tally import Tally
from purna_kernels import layout as at
from purna_kernels.layout import Floats


@dataclass(frozen=True)
class OldMembers:
    """The work on the old census, which follows that on the new."""

    opening: Job  # with FirstYearRules
    carried: Carried
    closing: NewMembers
    period: float
    movements: Contents
    movements_name: str

    @property
    def events(self) -> list[str]:
        return [event for event in steps.EVENTS if event in self.movements.events]

    def step(self, task: Task) -> BatchResult:
        span, tally, recorder = task.span, Tally(), self.closing.recorder
        members = self.opening.members(span, also=self.carried.reread.plan.program.reads)
        new = in_place(self.closing.partners.receive(span), "old_row", span)
        expected = expected_year(self.opening.plan, members)
        tally.evidence = observe(members, self.opening.census.rows)
        count_actives(tally, members)
        in_old, opening, rejects = self._opening(members, expected, tally)
        tally.valued = members.batch.rows - rejects.height
        in_new = new["closing"].is_not_nan().fill_null(False).to_numpy()
        refused = ~in_old | (new["closing"].is_not_null().to_numpy() & ~in_new)
        tracked = ~refused & ~np.isnan(members.faults)
        years_left, status = members.fields[:, at.YEARS_LEFT], statuses_of(members)
        rows = Rows(
            active=members.fields[:, at.STATUS] == at.ACTIVE,
            due=years_left <= 1,
            tracked=tracked,
            before=np.where(tracked, members.fields[:, at.COUNT], 0.0),
            after=np.where(tracked & in_new, new["count"].to_numpy(), 0.0),
            old_status=status.fill_null("active"),
            new_status=new["status"],
        )
        if self.period < 1:  # those who retire at once do so in any period
            expected = expected.over(np.where(rows.active & (years_left == 0), 1.0, self.period))
        movements = self._movements(span, new, rows.active, expected.causes)
        amounts = {steps.OPENING: opening} | self._steps(
            tally, members, expected, rows, new, movements
        )

        # A row that only one valuation has comes or goes with its whole value.
        rest = value_at(new, "carried") - recorder.explained(amounts)
        amounts[steps.REJECTED] = rest * refused
        if self.period < 1:
            amounts[steps.PART_YEAR] = rest * tracked

        who = pl.select(
            member_id=members.batch.ids,
            cohort_label=members.group_labels(),
            from_status=status.cast(pl.String),
            to_status=new["status"].cast(pl.String),
            to_unit=new["unit"],
        )
        labels, kept = who["cohort_label"], in_old | in_new | (amounts[steps.PAID] != 0)
        if not kept.all():
            who, new = who.filter(kept), new.filter(kept)
            amounts = {name: column[kept] for name, column in amounts.items()}
        amounts = recorder.completed(amounts, [value_at(new, stage) for stage in STAGES])
        entries = Entries(who, new["count"].is_not_null(), amounts)
        recorder.record(tally.sums["steps"], entries)
        linked = self._linked(span, rows.active, labels, expected.causes)
        table = pl.concat([recorder.table(entries), self.closing.enter(tally, linked)])
        return BatchResult(tally, rejects, MemberTable.of(table))

    def _steps(
        self,
        tally: Tally,
        members: Members,
        expected: Expected,
        rows: Rows,
        new: pl.DataFrame,
        movements: pl.DataFrame,
    ) -> Amounts:
        """What became of each row. The tally gets the head counts, and anything doubtful."""
        reported = Reported(movements, expected, self.events)
        leavers = Leavers(rows, expected, reported)
        cash = leavers.cash(self.movements.has_payments)
        same, method = leavers.same & rows.tracked, self.closing.method
        stayers = Stayers(self.carried, method, self.period, members, expected, new, same)

        leavers.count_heads(tally)
        leavers.count_exits(tally, members.fields[:, at.AGE], self.events)
        leavers.findings(cash).add_to(tally)
        Findings(unvalued=int((np.isnan(stayers.assumed) & rows.tracked).sum())).add_to(tally)

        amounts = {steps.PAID: -cash.sum(axis=0)} | reported.payments
        cash, carried = cash * rows.tracked, value_at(new, "carried") * rows.tracked
        amounts |= self._costs(rows, expected)
        amounts |= self._experience(rows, expected, leavers, stayers, cash, carried)
        return _with_other_lives(amounts, rows, expected, reported) if self.period == 1 else amounts

    def _opening(
        self, members: Members, expected: Expected, tally: Tally
    ) -> tuple[Mask, Floats, pl.DataFrame]:
        """The rows that a valuation has, their liabilities, and the rejects. What is worked out for
        the first year may fail where a plain valuation does not, so that has the last word."""
        name, valued = f"liability_{self.closing.method}", ~np.isnan(members.faults)
        liability, rejects = expected.results[name], NO_REJECTS
        if not valued.all():
            job = Job(self.opening.basis, self.opening.census, shared_ids=self.opening.shared_ids)
            again = job.members_of(members.batch)
            again.reject(valued, LEFT_OUT)
            liability = liability + all_results(job.plan, again)[name]
            rejects = describe_rejects(again)
            Findings(unvalued=int((~np.isnan(again.faults)).sum())).add_to(tally)
            valued |= ~np.isnan(again.faults)
        return valued, np.where(valued, members.fields[:, at.COUNT] * liability, 0.0), rejects

    def _movements(
        self, span: Span, new: pl.DataFrame, active: Mask, causes: Sequence[str]
    ) -> pl.DataFrame:
        """The span's movements, with what its members were paid under new ids."""
        own = self.closing.matches.movements_of_old(span)
        own = own.with_columns(place=pl.col("old_row") - span[0], **PAYMENTS)
        refuse_unknown_causes(self.movements_name, own.filter(active[own["place"]]), causes)
        renamed = new.select(*PAYMENTS).with_row_index("place").drop_nulls(steps.PAID)
        return pl.concat([own, renamed], how="diagonal_relaxed")

    def _costs(self, rows: Rows, expected: Expected) -> Amounts:
        """What the opening valuation says of the period."""
        liability = rows.before * expected.results[f"liability_{self.closing.method}"]
        service_cost = rows.before * expected.results[f"normal_cost_{self.closing.method}"]
        contributions = rows.before * expected.member_contributions
        rate = self.opening.plan.v(1) ** -self.period - 1
        on_payments = rows.before * expected.interest_on_cash
        return {
            steps.SERVICE_COST: self.period * service_cost,
            steps.INTEREST: rate * (liability + self.period * service_cost) - on_payments,
            Memo.MEMBER_CONTRIBUTIONS: self.period * contributions,
            Memo.EXPECTED_PAYMENTS: rows.before * expected.cash.sum(axis=0),
        }

    def _experience(
        self,
        rows: Rows,
        expected: Expected,
        leavers: Leavers,
        stayers: Stayers,
        cash: Floats,
        carried: Floats,
    ) -> Amounts:
        """`carried` is the value of each row as the new census has it."""
        active, staying, causes = rows.active, leavers.staying, len(expected.causes)
        as_found = np.divide(carried, rows.after, np.zeros(len(carried)), where=staying > 0)
        unvalued = np.isnan(stayers.assumed)
        assumed = np.where(unvalued, as_found, stayers.assumed)
        reached = np.where(unvalued, as_found, np.where(leavers.same, stayers.value, assumed))

        by_way = cash - leavers.gone * assumed
        by_way[:causes] += rows.before * (
            expected.chance * assumed - expected.remaining - expected.cash
        )
        by_way[leavers.moved_by, np.arange(len(carried))] += ~leavers.stays * carried
        by_event = by_way[leavers.events]
        deaths = by_way.sum(axis=0) - by_event.sum(axis=0) + rows.before * assumed
        if self.period < 1:  # there is no valuation of what is expected to remain
            remaining = (1 - expected.dying) * assumed + expected.dying * expected.if_dead
            deaths += rows.before * (expected.remaining.sum(axis=0) - remaining)
        return {
            **{
                steps.exit_step(cause): active * by_way[k]
                for k, cause in enumerate(expected.causes)
            },
            **{steps.EVENTS[event]: z for event, z in zip(self.events, by_event, strict=True)},
            **{step: staying * change for step, change in stayers.links.items()},
            steps.DEATHS: ~active * deaths,
            steps.DATA: leavers.stays * (carried - staying * reached) + active * by_way[NO_CAUSE],
        }

    def _linked(
        self, span: Span, active: Mask, labels: pl.Series, causes: Sequence[str]
    ) -> pl.DataFrame:
        """A new row that an exit led to goes to the step of that exit, in the leaver's unit."""
        rows = self.closing.linked.receive(span).sort("old_row", "member_id")
        place = (rows["old_row"] - span[0]).to_numpy()
        of_cause = {cause: steps.exit_step(cause) for cause in causes}
        by_cause = pl.col("cause").replace_strict(of_cause, default=None)
        step = pl.coalesce(
            pl.col("event").replace_strict(steps.EVENTS, default=None),
            pl.when(pl.Series(active[place])).then(by_cause).otherwise(pl.lit(steps.DEATHS)),
        )
        if self.closing.recorder.by_unit:
            rows = rows.with_columns(labels.gather(place))
        return rows.with_columns(step=step)


def _with_other_lives(
    amounts: Amounts, rows: Rows, expected: Expected, reported: Reported
) -> Amounts:
    """Take out of pensioners' deaths what no count of them could make as expected: the deaths of
    spouses whom the new census still values, and benefits that differ on the member's mortality."""
    dying, inactive = expected.dying, ~rows.active * rows.before
    one_life = dying * expected.if_dead + (1 - dying) * expected.if_alive
    mixed = inactive * (one_life - expected.remaining.sum(axis=0))
    spouses = inactive * (1 - dying) * (expected.if_both_live - expected.if_alive)
    usual = inactive * (1 - dying) * expected.spouse_dying
    known = np.divide(
        spouses * reported.spouse_deaths, usual, np.zeros(len(usual)), where=usual > 0
    )
    return amounts | {
        steps.DEATHS: amounts[steps.DEATHS] - mixed - known,
        steps.MORTALITIES: mixed,
        steps.SPOUSES: known,
        Memo.SPOUSES_NOT_REPORTED: spouses * (reported.spouse_deaths == 0),
    }
