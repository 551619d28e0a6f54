"""Each old member's steps from the opening liability to the value on the carried basis.

With S the value at the year's end of a member who stays and is paid as assumed, a cause's line is

    the value of those it really made inactive - the value that it was expected to
    - (actual exits - expected exits) * S + (actual payments - expected payments)
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from purna.analyses.reconcile import steps
from purna.analyses.reconcile.closing import (
    Closing,
    enter_newcomers,
    in_place,
    statuses_of,
)
from purna.analyses.reconcile.leavers import (
    NO_CAUSE,
    Leavers,
    Mask,
    Reported,
    Rows,
    refuse_unknown_causes,
)
from purna.analyses.reconcile.ledger import STAGES, Page, value_at
from purna.analyses.reconcile.movements import PAYMENTS
from purna.analyses.reconcile.stayers import Carried, Stayers
from purna.compiler.member_rules import LEFT_OUT
from purna.runs.job import Job
from purna.valuation.first_year import Expected, all_results, expected_year
from purna.valuation.members import Members
from purna.valuation.rejects import describe_rejects
from purna_kernels import layout as at
from purna_kernels.layout import Floats

Amounts = dict[str, Floats]


@dataclass(frozen=True)
class Year:
    """The work on the old census, which follows that on the new."""

    opening: Job  # with FirstYearRules
    carried: Carried
    closing: Closing
    period: float
    events: Sequence[str]  # those that the movements have
    movements_name: str

    def page(self, number: int) -> Page:
        span = self.closing.old_spans[number]
        members = self.opening.members(span, also=self.carried.reread.plan.program.reads)
        page, new = Page(rows=members.batch.rows), self._partners(number)
        expected = expected_year(self.opening.plan, members)
        page.describe(members, self.opening.census.rows)
        in_old, opening = self._opening(members, expected, page)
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
        movements = self._movements(number, new, rows.active, expected.causes)
        amounts = {"opening": opening} | self._steps(page, members, expected, rows, new, movements)

        # A row that only one valuation has comes or goes with its whole value.
        explained = sum(amounts[step] for step in self.closing.columns.steps if step in amounts)
        rest = value_at(new, "carried") - explained
        amounts[steps.REJECTED] = rest * refused
        if self.period < 1:
            amounts[steps.PART_YEAR] = rest * tracked

        who = pl.select(
            member_id=members.batch.ids,
            cohort_label=members.group_labels(),
            from_status=status.cast(pl.String),
            to_status=new["status"].cast(pl.String),
        )
        labels, kept = who["cohort_label"], in_old | in_new | (amounts["benefits_paid"] != 0)
        if not kept.all():
            who, new = who.filter(kept), new.filter(kept)
            amounts = {name: column[kept] for name, column in amounts.items()}
        self.closing.columns.enter(page, who, amounts, new)
        self._enter_linked(page, number, rows.active, labels, expected.causes)
        return page

    def _steps(
        self,
        page: Page,
        members: Members,
        expected: Expected,
        rows: Rows,
        new: pl.DataFrame,
        movements: pl.DataFrame | None,
    ) -> Amounts:
        """What became of each row. The page gets the head counts, and anything doubtful."""
        reported = Reported(movements, expected, self.events)
        leavers = Leavers(rows, expected, reported)
        cash = leavers.cash(self.closing.matches.found["payments"] > 0)
        same, method = leavers.same & rows.tracked, self.closing.method
        stayers = Stayers(self.carried, method, self.period, members, expected, new, same)

        page.head_count += leavers.head_count()
        page.exits.append(leavers.exits(members.fields[:, at.AGE], self.events))
        page.found.update(leavers.doubts(cash))
        page.found["unvalued"] += int((np.isnan(stayers.assumed) & rows.tracked).sum())

        amounts = {"benefits_paid": -cash.sum(axis=0)} | reported.payments
        cash, carried = cash * rows.tracked, value_at(new, "carried") * rows.tracked
        amounts |= self._costs(rows, expected)
        amounts |= self._experience(rows, expected, leavers, stayers, cash, carried)
        return _with_other_lives(amounts, rows, expected, reported) if self.period == 1 else amounts

    def _opening(self, members: Members, expected: Expected, page: Page) -> tuple[Mask, Floats]:
        """The rows that a valuation has, and their liabilities. What is worked out for the first
        year may fail where a plain valuation does not, so that has the last word."""
        name, valued = f"liability_{self.closing.method}", ~np.isnan(members.faults)
        liability = expected.results[name]
        if not valued.all():
            job = Job(self.opening.basis, self.opening.census, shared_ids=self.opening.shared_ids)
            again = job.members_of(members.batch)
            again.reject(valued, LEFT_OUT)
            liability = liability + all_results(job.plan, again)[name]
            page.rejects = describe_rejects(again)
            page.found["unvalued"] += int((~np.isnan(again.faults)).sum())
            valued |= ~np.isnan(again.faults)
        return valued, np.where(valued, members.fields[:, at.COUNT] * liability, 0.0)

    def _partners(self, number: int) -> pl.DataFrame:
        """For each old row, its row of the new census, or nulls."""
        span = self.closing.old_spans[number]
        new = in_place(self.closing.partners.take(number), "old_row", span)
        if new is None:
            statuses = pl.Enum(self.closing.jobs[-1].plan.rules.member.statuses)
            figures = dict.fromkeys(("count", *STAGES, *PAYMENTS), pl.Float64)
            new = pl.DataFrame(schema={"status": statuses, "unit": pl.String, **figures})
            return new.clear(span[1] - span[0])
        return new

    def _movements(
        self, number: int, new: pl.DataFrame, active: Mask, causes: Sequence[str]
    ) -> pl.DataFrame | None:
        """The span's movements, with what its members were paid under new ids."""
        own = self.closing.matches.of_old_rows.take(number)
        if own is None:
            return None
        own = own.with_columns(place=pl.col("old_row") - self.closing.old_spans[number][0])
        refuse_unknown_causes(self.movements_name, own.filter(active[own["place"]]), causes)
        renamed = new.select(PAYMENTS).with_row_index("place").drop_nulls("benefits_paid")
        return pl.concat([own.sort("row"), renamed], how="diagonal_relaxed")

    def _costs(self, rows: Rows, expected: Expected) -> Amounts:
        """What the opening valuation says of the period."""
        liability = rows.before * expected.results[f"liability_{self.closing.method}"]
        service_cost = rows.before * expected.results[f"normal_cost_{self.closing.method}"]
        contributions = rows.before * expected.member_contributions
        rate = self.opening.plan.v(1) ** -self.period - 1
        on_payments = rows.before * expected.interest_on_cash
        return {
            "service_cost": self.period * service_cost,
            "interest_cost": rate * (liability + self.period * service_cost) - on_payments,
            "member_contributions": self.period * contributions,
            "expected_payments": rows.before * expected.cash.sum(axis=0),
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

    def _enter_linked(
        self, page: Page, number: int, active: Mask, labels: pl.Series, causes: Sequence[str]
    ) -> None:
        """A new row that an exit led to goes to the step of that exit, in the leaver's unit."""
        if (rows := self.closing.linked.take(number)) is None:
            return
        rows = rows.sort("old_row", "member_id")
        place = (rows["old_row"] - self.closing.old_spans[number][0]).to_numpy()
        of_cause = {cause: steps.exit_step(cause) for cause in causes}
        by_cause = pl.col("cause").replace_strict(of_cause, default=None)
        step = pl.coalesce(
            pl.col("event").replace_strict(steps.EVENTS, default=None),
            pl.when(pl.Series(active[place])).then(by_cause).otherwise(pl.lit(steps.DEATHS)),
        )
        if self.closing.columns.by_unit:
            rows = rows.with_columns(labels.gather(place))
        enter_newcomers(self.closing.columns, page, rows.with_columns(step=step))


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
        "spouses_not_reported": spouses * (reported.spouse_deaths == 0),
    }
