"""What each old member was paid in the period, by whom, and when."""

from dataclasses import dataclass, replace

import numpy as np

from purna.analyses.reconcile.gain_and_loss import steps
from purna.analyses.reconcile.gain_and_loss.causes import UNKNOWN, Ways
from purna.analyses.reconcile.gain_and_loss.entries import Amounts
from purna.analyses.reconcile.gain_and_loss.leavers import Leavers, OldRows
from purna.analyses.reconcile.gain_and_loss.reported import Reported
from purna.analyses.reconcile.gain_and_loss.steps import Memo
from purna.valuation.first_year import Expected
from purna_kernels.layout import Floats


def ratio(part: Floats, whole: Floats, otherwise: Floats | float = 0.0) -> Floats:
    result: Floats = np.full(np.broadcast_shapes(part.shape, whole.shape), otherwise)
    return np.divide(part, whole, out=result, where=whole != 0)


def usual_cash(ways: Ways, rows: OldRows, expected: Expected, leavers: Leavers) -> Floats:
    """[way, row]: the payments that the basis expected within the period. An inactive member's go
    with the way in which they left or, if they stayed or died, with the last."""
    cash = np.zeros(leavers.gone.shape)
    cash[ways.ordinary] = rows.active * rows.before * expected.cash
    if (each := ~rows.active * expected.cash.sum(axis=0)).any():
        for way in (ways.deferred_retirement, ways.transfer):
            cash[way] = leavers.gone[way] * each
        cash[UNKNOWN] = rows.before * each - cash[ways.apart].sum(axis=0)
    return cash


@dataclass(frozen=True)
class Payments:
    """Arrays by way are [way, row]."""

    cash: Floats  # by way
    usual: Floats  # by way: see `usual_cash`
    at_end: Floats  # by way: the lump sums due at the very end, to those who retired then
    by_employer: Floats  # of each row's cash, apart from settlements
    settled_by_employer: Floats

    @classmethod
    def as_expected(
        cls, ways: Ways, rows: OldRows, expected: Expected, leavers: Leavers
    ) -> "Payments":
        usual, nothing = usual_cash(ways, rows, expected, leavers), np.zeros(len(rows.before))
        at_end = np.zeros(usual.shape)
        for way in (ways.retirement, ways.deferred_retirement):
            at_end[way] = leavers.gone[way] * expected.lump_sum_at_1
        return cls(usual + at_end, usual, at_end, nothing, nothing)

    def as_reported(
        self, ways: Ways, rows: OldRows, leavers: Leavers, reported: Reported, lists_payments: bool
    ) -> "Payments":
        """What nobody reported is as expected; but a file that `lists_payments` has all those to
        active members who have not left. What an event pays comes on top."""
        cash, gone, stated = self.cash, leavers.gone, reported.has_cash
        if lists_payments:
            has_left = gone.sum(axis=0) > gone[ways.events].sum(axis=0)
            has_cash = stated[: ways.events.start].any(axis=0) | stated[UNKNOWN]
            # An inactive row that has wholly retired or transferred has no payments beside those.
            left_apart = gone[ways.deferred_retirement] + gone[ways.transfer]
            is_one = rows.active | (left_apart >= rows.before) & (rows.before > 0)
            stated = stated | is_one & (has_cash | ~has_left)
            cash = np.where(stated, reported.cash, cash)
            # What such a row was paid for no stated cause goes with its leavers.
            some = np.flatnonzero(is_one & (cash[UNKNOWN] != 0) & gone.any(axis=0))
            paid = cash[UNKNOWN, some]
            cash[UNKNOWN, some] = 0.0
            cash[:, some] += gone[:, some] * (paid / gone[:, some].sum(axis=0))
            if ways.award is not None:
                cash[ways.award] += rows.active * cash[UNKNOWN]
                cash[UNKNOWN] *= ~rows.active
        by_employer = reported.by_employer
        if reported.employer_pays.any():
            unstated = cash.sum(axis=0) - reported.cash.sum(axis=0)
            by_employer = by_employer + reported.employer_pays * unstated
        return replace(
            self,
            cash=cash,
            by_employer=by_employer,
            settled_by_employer=reported.settled_by_employer,
        )

    def as_part_of(self, ways: Ways, whole: "Payments", share_of_value: Floats) -> "Payments":
        """These are the payments of some of the benefits, and `whole` those of all. Of what was
        paid in each way, they have the share that they were expected to; or if nothing was, as
        for a settlement, their `share_of_value`."""
        unexpected = np.zeros(self.cash.shape)
        unexpected[ways.transfer : UNKNOWN] = share_of_value
        if ways.award is not None:
            unexpected[ways.award] = 1.0
        share = ratio(self.usual + self.at_end, whole.usual + whole.at_end, unexpected)
        return replace(self, cash=whole.cash * share)

    def amounts(self, ways: Ways, rows: OldRows, expected: Expected) -> Amounts:
        """The step of benefits paid, and the memos of who paid and when.

        A payment falls when the basis expects those of its way, and an event's at the end of the
        period. Where the basis expects none, its time is unknown.
        """
        paid = self.cash.sum(axis=0)
        settled = np.zeros(len(paid)) if ways.settlement is None else self.cash[ways.settlement]
        interest, untimed = np.zeros((2, len(paid)))
        of_inactives = ratio(expected.interest_on_cash.sum(axis=0), expected.cash.sum(axis=0))
        for way in (*range(ways.events.start), UNKNOWN):
            if not len(some := np.flatnonzero(self.cash[way])):
                continue
            cash, usual, rate = self.cash[way, some], self.usual[way, some], of_inactives[some]
            if 0 <= way < ways.deferred_retirement:
                rate = ratio(expected.interest_on_cash[way, some], expected.cash[way, some])
            ends = self.at_end[way, some] != 0
            if way == ways.retirement:
                ends |= rows.due[some] & (expected.chance[way, some] < 1)
            interest[some] += rate * np.where(ends, np.minimum(cash, usual), cash) * (usual != 0)
            untimed[some] += cash * ((usual == 0) & ~ends)
        employers = ratio(self.by_employer, paid - settled)
        return {
            steps.PAID: -paid,
            Memo.SETTLED: settled,
            Memo.SETTLED_BY_EMPLOYER: self.settled_by_employer,
            Memo.PAID_BY_EMPLOYER: self.by_employer,
            Memo.INTEREST_ON_PAID: interest,
            Memo.INTEREST_ON_PAID_BY_EMPLOYER: interest * employers,
            Memo.UNTIMED: untimed,
            Memo.UNTIMED_BY_EMPLOYER: untimed * employers,
        }
