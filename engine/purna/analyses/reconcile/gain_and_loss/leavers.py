"""Who of the old members left their status, and by which way."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from purna.analyses.reconcile.gain_and_loss.causes import UNKNOWN, Mask, Ways
from purna.analyses.reconcile.gain_and_loss.entries import (
    DEFERRED_UNKNOWN,
    DEFERRED_VARIANCE,
    PENSIONER_DEATHS,
    Findings,
    count_heads,
    how_many,
)
from purna.analyses.reconcile.gain_and_loss.reported import Reported
from purna.names import fold
from purna.valuation.first_year import Expected
from purna.valuation.tally import Tally
from purna_kernels.layout import Floats, Ints

AGE_BAND = 5


@dataclass(frozen=True)
class OldRows:
    """What the two censuses say of some old members."""

    active: Mask
    due: Mask  # active, and to retire by the end of the year
    tracked: Mask  # rejected in neither census
    before: Floats  # the count in each census; 0 for a row that is not tracked
    after: Floats
    old_status: pl.Series
    new_status: pl.Series
    is_other: Mask  # the new row is of another person, by its sex or its age


def _names(statuses: pl.Series) -> list[str]:
    assert isinstance(statuses.dtype, pl.Enum)
    return list(map(fold, statuses.dtype.categories))


def _by_status(statuses: pl.Series, of_status: Sequence[object]) -> NDArray[Any]:
    return np.take(np.array(of_status), statuses.to_physical().fill_null(0).to_numpy())


class Leavers:
    """The old count of each row is split into those `staying`, and those `gone[way, row]`. Of the
    latter, `moved` are in the new census under another status, by the way `moved_by`.

    A row `stays` if it has the `same` status, or if a change of status is a correction.
    """

    def __init__(self, ways: Ways, rows: OldRows, expected: Expected, reported: Reported) -> None:
        self._ways, self._rows, self._expected, self._reported = ways, rows, expected, reported
        old_names, new_names = _names(rows.old_status), _names(rows.new_status)
        numbers = [old_names.index(name) if name in old_names else -1 for name in new_names]
        in_new = rows.new_status.is_not_null().to_numpy()
        old_number = rows.old_status.to_physical().to_numpy()
        self.same: Mask = in_new & (_by_status(rows.new_status, numbers) == old_number)

        is_inactive_now = in_new & _by_status(rows.new_status, [n != "active" for n in new_names])
        widowed = rows.is_other | _by_status(
            rows.new_status, list(map(ways.follows_death, new_names))
        )
        waited = _by_status(rows.old_status, [n in ways.destinations.waiting for n in old_names])
        has_left = reported.has_cause | is_inactive_now & (widowed | waited)
        self.stays: Mask = self.same | (~rows.active & in_new & ~has_left)
        self.staying = np.where(self.stays, np.minimum(rows.before, rows.after), 0.0)
        self.moved = np.where(self.stays, 0.0, np.minimum(rows.before, rows.after))

        # Nearly everyone stays, so ways are sought only for the others.
        self.moved_by: Ints = np.full(len(rows.before), UNKNOWN)
        self.moved_by[~rows.active & is_inactive_now & ~self.stays & ~widowed] = (
            ways.deferred_retirement
        )
        self.gone = np.zeros((len(ways), len(rows.before)))
        some = np.flatnonzero((self.staying < rows.before) | ~self.stays)
        self._infer_moves(some[rows.active[some] & in_new[some]])
        self._take_reported_moves(some[reported.has_cause[some]])
        self.gone[:, some] = self._allot(some)

    def _infer_moves(self, moving: Ints) -> None:
        """Settle the causes of active members who have a new status."""
        rows, expected = self._rows, self._expected
        statuses = rows.new_status.gather(moving).to_physical().to_numpy()
        for number in np.unique(statuses):
            own = moving[statuses == number]
            self.moved_by[own] = self._ways.leading_to(
                _names(rows.new_status)[number],
                expected.chance[:, own],
                expected.remaining[:, own] != 0,
                rows.due[own],
                rows.is_other[own],
            )

    def _take_reported_moves(self, told: Ints) -> None:
        """Of a row's reported ways, the inferred one, or else the commonest that leaves rights."""
        counts = self._reported.leavers[:, told]
        leaves_rights = np.zeros(counts.shape, bool)
        leaves_rights[self._ways.ordinary] = self._expected.remaining[:, told] != 0
        best = np.where((counts * leaves_rights).any(axis=0), counts * leaves_rights, counts)
        inferred = self.moved_by[told]
        is_told = counts[inferred, np.arange(len(told))] > 0
        self.moved_by[told] = np.where(is_told, inferred, best.argmax(axis=0))

    def _ends(self, rows: Ints | slice) -> Mask:
        """The inactive members who have nothing to come after the end of the year."""
        expected = self._expected
        return np.isclose(expected.if_both_live[rows], expected.lump_sum_at_1[rows], 1e-9, 0)

    def _allot(self, some: Ints) -> Floats:
        """Without a report, those who vanished are shared among the ways as is likely."""
        ways, rows, expected = self._ways, self._rows, self._expected
        likely = np.zeros((len(ways), len(some)))
        likely[ways.ordinary] = expected.chance[:, some]
        likely[ways.retirement] += rows.due[some] * (1 - likely.sum(axis=0))
        takes_all_in_cash = ~rows.active[some] & self._ends(some) & (expected.deferment[some] > 0)
        likely[ways.deferred_retirement] = takes_all_in_cash
        likely *= rows.before[some]

        gone, moved = (rows.before - self.staying)[some], self.moved[some]
        by_move = self.moved_by[some], np.arange(len(some))
        likely[by_move] = np.maximum(likely[by_move] - moved, 0.0)
        likely[UNKNOWN] = likely.sum(axis=0) <= 0
        inferred: Floats = likely * ((gone - moved) / likely.sum(axis=0))
        inferred[by_move] += moved
        told = self._reported.leavers[:, some]
        counted = told.sum(axis=0)
        return np.where(counted > 0, told * (gone / np.where(counted > 0, counted, 1.0)), inferred)

    def exit_chance(self) -> Floats:
        """Each row's chance of leaving its status by the end of the period."""
        rows, expected = self._rows, self._expected
        is_certain = np.where(rows.active, rows.due, self._ends(slice(None)))
        return np.where(is_certain, 1.0, expected.chance.sum(axis=0) + expected.dying)

    def add_to(self, tally: Tally, ages: Floats) -> None:
        """Add the head counts, the exits by the band of the rows' `ages`, and the findings."""
        rows, passed = self._rows, self.staying + self.moved
        count_heads(tally, rows.old_status, rows.new_status, passed)
        count_heads(tally, rows.old_status, None, rows.before - passed)
        count_heads(tally, None, rows.new_status, rows.after - passed)
        band = np.where(rows.tracked, ages / AGE_BAND, 0).astype(np.int64)
        for name, expected, actual in self._exits():
            keys = [(name, AGE_BAND * k) for k in range(band.max() + 1)]
            figures = {"expected": expected, "actual": actual}
            tally.sums["exits"].add_rows(keys, band, {n: z for n, z in figures.items() if z.any()})
        # A row may leave whole, so its count weighs twice in the variance of its deaths.
        dying = self._expected.dying * (self._expected.deferment > 0)
        tally.add_array(DEFERRED_VARIANCE, np.array([rows.before**2 @ dying]))
        self._add_findings(tally)

    def _exits(self) -> list[tuple[str, Floats, Floats]]:
        """Each name in exits/, with those expected to leave so and those who did."""
        ways, rows, expected, gone = self._ways, self._rows, self._expected, self.gone
        usual, last = np.zeros(gone.shape), ways.retirement
        usual[ways.ordinary] = rows.before * expected.chance
        # A retirement due at the very end of the year is as expected in this year or in the next.
        may_retire = rows.due * np.maximum(rows.before - usual.sum(axis=0), 0.0)
        usual[last] = np.clip(gone[last], usual[last], usual[last] + may_retire)
        usual[ways.deferred_retirement] = gone[ways.deferred_retirement] * (expected.deferment <= 1)

        dying, is_told = rows.before * expected.dying, self._reported.has_cause
        died = ~rows.active * gone[UNKNOWN]
        # A pension that has run its term is no death, and a deferred member may have transferred.
        died = np.where(self._ends(slice(None)) & ~is_told, np.minimum(died, dying), died)
        unsure = died * ((expected.deferment > 0) & ~is_told & (self.moved == 0))
        return [
            *zip(ways.names[:UNKNOWN], usual, gone, strict=False),
            (ways.names[UNKNOWN], usual[UNKNOWN], rows.active * gone[UNKNOWN]),
            (PENSIONER_DEATHS, dying, died - unsure),
            (DEFERRED_UNKNOWN, dying * (expected.deferment > 0), unsure),
        ]

    def _add_findings(self, tally: Tally) -> None:
        rows, reported = self._rows, self._reported
        fall = rows.before - self.staying
        fits = np.isclose(reported.leavers.sum(axis=0), fall, rtol=1e-4)
        Findings(
            contradicted=how_many(reported.has_cause & self.same & (fall == 0) & (rows.before > 0)),
            miscounted=how_many(reported.has_count & (fall > 0) & ~fits),
        ).add_to(tally)
        unsettled = rows.active & (self.moved > 0) & (self.moved_by == UNKNOWN)
        statuses = pl.DataFrame({"status": rows.new_status.filter(unsettled), "rows": 1})
        if unsettled.any():
            tally.sums["unsettled"].add_frame(statuses, ["status"])
