"""Each old member's steps, from the opening liability to the closing one, in one variant.

With S the value at the year's end of a member who stays and is paid as assumed, a cause's line is

    the value of those it really made inactive - the value that it was expected to
    - (actual exits - expected exits) * S + (actual payments - expected payments)
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from purna.analyses.reconcile.gain_and_loss import steps
from purna.analyses.reconcile.gain_and_loss.causes import UNKNOWN, Mask
from purna.analyses.reconcile.gain_and_loss.entries import Amounts
from purna.analyses.reconcile.gain_and_loss.leavers import Leavers, OldRows
from purna.analyses.reconcile.gain_and_loss.new_members import values_at_stages
from purna.analyses.reconcile.gain_and_loss.payments import Payments, ratio
from purna.analyses.reconcile.gain_and_loss.reported import Reported
from purna.analyses.reconcile.gain_and_loss.stayers import Stayers, liabilities
from purna.analyses.reconcile.gain_and_loss.steps import STAGES, Memo
from purna.analyses.reconcile.gain_and_loss.variants import Variant
from purna.analyses.reconcile.gain_and_loss.year import YearEnd
from purna.runs.job import Job
from purna.valuation.ageing import columns_as_assumed
from purna.valuation.first_year import Expected
from purna.valuation.members import Members
from purna_kernels.layout import Floats


@dataclass(frozen=True)
class Experience:
    """For a batch of old `members`, whose rows of the `new` census stand beside them."""

    year: YearEnd
    variant: Variant
    members: Members
    expected: Expected
    new: pl.DataFrame
    rows: OldRows
    leavers: Leavers
    reported: Reported
    opening: Floats  # each row's liability
    refused: Mask  # by either valuation

    @cached_property
    def _stayers(self) -> Stayers:
        year, same = self.year, self.leavers.same & self.rows.tracked
        opening, carried = self.variant.opening.plan, self.variant.carried
        return Stayers(
            opening, carried, year.method, year.period, self.members, self.expected, self.new, same
        )

    @cached_property
    def _values(self) -> list[Floats]:
        return values_at_stages(self.new)

    @property
    def unvalued(self) -> Mask:
        """The rows that the carried basis cannot value a year on."""
        return np.isnan(self._stayers.assumed)

    @cached_property
    def _as_found(self) -> Floats:
        """The carried value of one who has stayed, as the new census has them."""
        return ratio(self._values[0], self.rows.after) * (self.leavers.staying > 0)

    @cached_property
    def _assumed(self) -> Floats:
        """S, for one person."""
        return np.where(self.unvalued, self._as_found, self._stayers.assumed)

    @cached_property
    def stayers_at_stages(self) -> list[Floats]:
        """S at each of the STAGES for the rows that had an event, and as carried for the others."""
        assumed, jobs = self._assumed, self.variant.stages_of_old
        some = np.flatnonzero(self.leavers.gone[self.year.ways.events].any(axis=0))
        if not len(some) or jobs[0] is jobs[-1]:
            return [assumed] * len(STAGES)
        columns = columns_as_assumed(self.members, self.expected, self.year.period)
        batch = self.members.batch.with_numbers(columns)
        values: dict[Job, Floats] = {}
        at_stages, growth = [], np.ones(len(some))
        for job in jobs:
            if job not in values:
                members = job.members_of(batch).copy_of(some)
                values[job] = liabilities(job.plan, members, self.year.method)
            own = ratio(values[job], values[jobs[0]], np.nan)
            growth = np.where(np.isnan(own), growth, own)
            at_stages.append(assumed.copy())
            at_stages[-1][some] *= growth
        return at_stages

    def amounts(self, payments: Payments) -> Amounts:
        """Every step and memo."""
        year, rows = self.year, self.rows
        amounts = {steps.OPENING: self.opening} | payments.amounts(year.ways, rows, self.expected)
        amounts |= self._costs() | self._experience(payments)
        if year.period == 1:
            amounts |= self._other_lives(amounts[steps.DEATHS])
        # A row that only one valuation has comes or goes with its whole value.
        rest = self._values[0] - year.recorder.explained(amounts)
        amounts[steps.REJECTED] = rest * self.refused
        if year.period < 1:
            amounts[steps.PART_YEAR] = rest * rows.tracked
        return self._with_events_remeasured(year.recorder.completed(amounts, self._values))

    def _costs(self) -> Amounts:
        """What the opening valuation says of the period."""
        period, method, expected = self.year.period, self.year.method, self.expected
        before = self.rows.before
        liability = before * expected.results[f"liability_{method}"]
        service_cost = period * before * expected.results[f"normal_cost_{method}"]
        rate = self.variant.opening.plan.v(1) ** -period - 1
        on_payments = before * expected.interest_on_cash.sum(axis=0)
        return {
            steps.SERVICE_COST: service_cost,
            steps.INTEREST: rate * (liability + service_cost) - on_payments,
            Memo.MEMBER_CONTRIBUTIONS: period * before * expected.member_contributions,
            Memo.EXPECTED_PAYMENTS: before * expected.cash.sum(axis=0),
            Memo.INTEREST_ON_EXPECTED: on_payments,
        }

    def _experience(self, payments: Payments) -> Amounts:
        ways, rows, expected, leavers = self.year.ways, self.rows, self.expected, self.leavers
        active, assumed, carried = rows.active, self._assumed, self._values[0] * rows.tracked
        reached = np.where(leavers.same & ~self.unvalued, self._stayers.value, assumed)

        by_way = payments.cash * rows.tracked - payments.usual - leavers.gone * assumed
        by_way[ways.ordinary] += rows.before * (expected.chance * assumed - expected.remaining)
        by_way[leavers.moved_by, np.arange(len(carried))] += ~leavers.stays * carried
        deaths = by_way[ways.ordinary].sum(axis=0) + by_way[UNKNOWN] + rows.before * assumed
        if self.year.period < 1:  # there is no valuation of what is expected to remain
            remaining = (1 - expected.dying) * assumed + expected.dying * expected.if_dead
            deaths += rows.before * (expected.remaining.sum(axis=0) - remaining)
        corrected = leavers.stays * (carried - leavers.staying * reached)
        return {
            **dict(zip(ways.steps[ways.ordinary], active * by_way[ways.ordinary], strict=True)),
            **dict(zip(ways.steps[ways.apart], by_way[ways.apart], strict=True)),
            **{step: leavers.staying * change for step, change in self._stayers.links.items()},
            steps.DEATHS: ~active * deaths,
            steps.DATA: corrected + active * by_way[UNKNOWN],
        }

    def _other_lives(self, deaths: Floats) -> Amounts:
        """Take out of pensioners' `deaths` what no count of them could make as expected: the deaths
        of spouses whom the new census still values, and benefits that differ on mortality."""
        expected, reported = self.expected, self.reported.spouse_deaths
        dying, inactive = expected.dying, ~self.rows.active * self.rows.before
        one_life = dying * expected.if_dead + (1 - dying) * expected.if_alive
        mixed = inactive * (one_life - expected.remaining.sum(axis=0))
        spouses = inactive * (1 - dying) * (expected.if_both_live - expected.if_alive)
        known = ratio(spouses * reported, inactive * (1 - dying) * expected.spouse_dying)
        return {
            steps.DEATHS: deaths - mixed - known,
            steps.MORTALITIES: mixed,
            steps.SPOUSES: known,
            Memo.SPOUSES_NOT_REPORTED: spouses * (reported == 0),
        }

    def _with_events_remeasured(self, amounts: Amounts) -> Amounts:
        """An event is measured on the closing basis. So the changes of basis fall on what it ended,
        and not on any rights that it left."""
        ways, leavers = self.year.ways, self.leavers
        if not leavers.gone[ways.events].any():
            return amounts
        of_stayers, of_rights = (
            np.diff(self.stayers_at_stages, axis=0),
            np.diff(self._values, axis=0),
        )
        for way in range(ways.events.start, len(ways) - 1):
            keeps_rights = (leavers.moved_by == way) & (leavers.moved > 0)
            changes = leavers.gone[way] * of_stayers - keeps_rights * of_rights
            amounts[ways.steps[way]] = amounts[ways.steps[way]] - changes.sum(axis=0)
            for step, change in zip(steps.CHANGES, changes, strict=True):
                amounts[step] = amounts[step] + change
        return amounts
