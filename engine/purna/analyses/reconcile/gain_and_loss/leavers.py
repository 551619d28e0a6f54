"""Who of the old members left, by which cause, and what each was paid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from purna.analyses.reconcile.gain_and_loss.causes import causes_behind
from purna.analyses.reconcile.gain_and_loss.entries import Findings, count_heads
from purna.analyses.reconcile.gain_and_loss.new_members import PAYMENTS
from purna.errors import InputError, suggest
from purna.names import SURVIVOR, fold
from purna.runs.movements import SPOUSE_DEATH
from purna.valuation.first_year import Expected
from purna.valuation.tally import Tally
from purna_kernels.layout import Floats, Ints

Mask = NDArray[np.bool_]
NO_CAUSE = -1
AGE_BAND = 5


@dataclass(frozen=True)
class Rows:
    """What the two censuses say of some old members."""

    active: Mask
    due: Mask  # to retire by the end of the year
    tracked: Mask  # rejected in neither census
    before: Floats  # the count in each census; 0 for a row that is not tracked
    after: Floats
    old_status: pl.Series
    new_status: pl.Series


class Reported:
    """What the file of movements says. The `ways` of leaving are the basis's causes, then the
    events, and last NO_CAUSE; `leavers` and `cash` are by [way, row]."""

    def __init__(self, movements: pl.DataFrame, expected: Expected, events: Sequence[str]) -> None:
        """The movements have the `place` of their member among the rows."""
        ways, rows = [*expected.causes, *events], len(expected.dying)
        self.leavers, self.cash = np.zeros((2, len(ways) + 1, rows))
        self.has_cash, self.has_cause, self.has_count = np.zeros((3, rows), bool)
        self.spouse_deaths = np.zeros(rows)
        self.payments: dict[str, Floats] = {}
        if movements.is_empty():
            return
        row, count = movements["place"].to_numpy(), movements["count"].fill_null(1.0).to_numpy()
        given = movements["event"].fill_null(movements["cause"])
        way = given.replace_strict(ways, range(len(ways)), default=NO_CAUSE).to_numpy()
        of_spouse = given.eq_missing(SPOUSE_DEATH).to_numpy() & (way == NO_CAUSE)
        named = given.is_not_null().to_numpy() & ~of_spouse
        if expected.has_awards:
            named &= way != len(expected.causes) - 1
        np.add.at(self.leavers, (way, row), named * count)
        np.add.at(self.spouse_deaths, row, of_spouse * count)
        np.add.at(self.cash, (way, row), movements["benefits_paid"].fill_null(0.0).to_numpy())
        ordinary = movements["benefits_paid"].is_not_null() & movements["event"].is_null()
        self.has_cash[row[ordinary.to_numpy()]] = True
        self.has_cause[row[named]] = True
        self.has_count[row[named & movements["count"].is_not_null().to_numpy()]] = True
        for name in list(PAYMENTS)[1:]:
            self.payments[name] = np.zeros(rows)
            np.add.at(self.payments[name], row, movements[name].fill_null(0.0).to_numpy())


def refuse_unknown_causes(source: str, of_actives: pl.DataFrame, causes: Sequence[str]) -> None:
    unknown = of_actives.filter(~pl.col("cause").is_in([*causes, SPOUSE_DEATH])).sort("row")
    if unknown.height:
        row, cause = unknown["row"][0], unknown["cause"][0]
        fix = (
            f"{suggest(cause, causes)} For an exit that the employer brought about, write "
            "curtailment or settlement in a column `event`."
        )
        place = f"row {row}, column cause"
        raise InputError(source, place, f"the old basis has no cause {cause!r}.", fix)


def _by_status(statuses: pl.Series, of_status: Sequence[object]) -> NDArray[Any]:
    return np.take(np.array(of_status), statuses.to_physical().fill_null(0).to_numpy(), axis=0)


def _names(statuses: pl.Series) -> list[str]:
    assert isinstance(statuses.dtype, pl.Enum)
    return statuses.dtype.categories.to_list()


class Leavers:
    """The old count of each row is split into those `staying`, and those `gone[way, row]`. Of the
    latter, `moved` are in the new census under another status, by the way `moved_by`."""

    def __init__(self, rows: Rows, expected: Expected, reported: Reported) -> None:
        self._rows, self._expected, self._reported = rows, expected, reported
        self._retirement = expected.causes.index("retirement")
        self.events = slice(len(expected.causes), NO_CAUSE)
        numbers = {fold(name): k for k, name in enumerate(_names(rows.old_status))}
        new_names = _names(rows.new_status)
        old_number = _by_status(rows.new_status, [numbers.get(fold(n), -1) for n in new_names])
        self.same: Mask = old_number == rows.old_status.to_physical().to_numpy()
        self.same &= rows.new_status.is_not_null().to_numpy()
        widowed = _by_status(rows.new_status, [bool(SURVIVOR.search(name)) for name in new_names])
        self.stays: Mask = self.same | (~rows.active & ~widowed & ~reported.has_cause)
        self.staying = np.where(self.stays, np.minimum(rows.before, rows.after), 0.0)
        self.moved = np.where(self.stays, 0.0, np.minimum(rows.before, rows.after))

        # Nearly everyone stays, so causes are sought only for the others.
        self.moved_by: Ints = np.full(len(rows.before), NO_CAUSE)
        self.gone = np.zeros(reported.leavers.shape)
        some = np.flatnonzero((self.staying < rows.before) | ~self.stays)
        likely = np.zeros((len(self.gone), len(some)))
        likely[: len(expected.causes)] = expected.chance[:, some]
        likely[self._retirement] += rows.due[some] * (1 - likely.sum(axis=0))
        self.moved_by[some] = self._cause_of_move(some, likely)
        self.gone[:, some] = self._allot(some, likely * rows.before[some])

    def _cause_of_move(self, some: Ints, likely: Floats) -> Ints:
        """Of the causes that fit the new status, the one most expected, unless the movements give
        only others."""
        status, causes = self._rows.new_status.gather(some), self._expected.causes
        fits = _by_status(status, [causes_behind(name, causes) for name in _names(status)]).T
        usual = 1e-30 * (np.array(causes) == "retirement")[:, None]
        best = np.where(fits, likely[: len(causes)] + usual, -1.0).argmax(axis=0)
        best = np.where(fits.any(axis=0), best, NO_CAUSE)
        told = self._reported.leavers[:, some]
        contradicts = self._reported.has_cause[some] & (told[best, np.arange(len(some))] == 0)
        return np.where(contradicts, told.argmax(axis=0), best)

    def _allot(self, some: Ints, likely: Floats) -> Floats:
        """Without a report, those who vanished are shared among the causes as is `likely`."""
        gone, moved = (self._rows.before - self.staying)[some], self.moved[some]
        by_move = self.moved_by[some], np.arange(len(some))
        likely[by_move] = np.maximum(likely[by_move] - moved, 0.0)
        likely[NO_CAUSE] = likely.sum(axis=0) <= 0
        inferred: Floats = likely * ((gone - moved) / likely.sum(axis=0))
        inferred[by_move] += moved
        told = self._reported.leavers[:, some]
        counted = told.sum(axis=0)
        return np.where(counted > 0, told * (gone / np.where(counted > 0, counted, 1.0)), inferred)

    def cash(self, lists_payments: bool) -> Floats:
        """[way, row]. What nobody reported is as expected; but a file that `lists_payments` has
        all those to active members. What an event pays comes on top."""
        rows, expected, reported = self._rows, self._expected, self._reported
        cash = np.zeros(self.gone.shape)
        cash[: len(expected.causes)] = rows.before * expected.cash
        cash[self._retirement] += self.gone[self._retirement] * expected.lump_sum_at_1
        if lists_payments:
            ordinary = self.gone.sum(axis=0) - self.gone[self.events].sum(axis=0)
            told = np.flatnonzero(reported.has_cash | (rows.active & (ordinary <= 0)))
            cash[:, told] = reported.cash[:, told]
            cash[self.events] = reported.cash[self.events]
            # What an active member was paid for no stated cause goes with the row's leavers.
            some = np.flatnonzero(rows.active & (cash[NO_CAUSE] != 0) & self.gone.any(axis=0))
            gone, paid = self.gone[:, some], cash[NO_CAUSE, some]
            cash[NO_CAUSE, some] = 0.0
            cash[:, some] += gone * (paid / gone.sum(axis=0))
            if expected.has_awards:
                cash[len(expected.causes) - 1] += rows.active * cash[NO_CAUSE]
                cash[NO_CAUSE] *= ~rows.active
        return cash

    def count_heads(self, tally: Tally) -> None:
        """Those who passed from one status to another, those who left, and those who came."""
        rows, passed = self._rows, self.staying + self.moved
        count_heads(tally, rows.old_status, rows.new_status, passed)
        count_heads(tally, rows.old_status, None, rows.before - passed)
        count_heads(tally, None, rows.new_status, rows.after - passed)

    def count_exits(self, tally: Tally, ages: Floats, events: Sequence[str]) -> None:
        """`cause`, `age_from`, `expected` and `actual`."""
        rows, expected, last = self._rows, self._expected, self._retirement
        usual, actual = rows.before * expected.chance, self.gone * rows.active
        # A retirement due at the very end of the year is as expected in this year or in the next.
        may_retire = rows.due * (rows.before - usual.sum(axis=0))
        usual[last] = np.clip(actual[last], usual[last], usual[last] + np.maximum(may_retire, 0.0))
        nobody, by_events = np.zeros(len(ages)), self.gone[self.events]
        died = ~rows.active * (rows.before - self.staying - by_events.sum(axis=0))
        exits = [
            *zip(expected.causes, usual, actual, strict=False),
            *((event, nobody, gone) for event, gone in zip(events, by_events, strict=True)),
            ("unknown", nobody, actual[NO_CAUSE]),
            ("pensioner_deaths", rows.before * expected.dying, died),
        ]
        band = np.where(rows.tracked, ages / AGE_BAND, 0).astype(np.int64)
        for cause, assumed, seen in exits:
            keys = [(cause, AGE_BAND * k) for k in range(band.max() + 1)]
            tally.sums["exits"].add_rows(keys, band, {"expected": assumed, "actual": seen})

    def findings(self, cash: Floats) -> Findings:
        """How many rows have movements that do not fit the censuses."""
        rows, reported = self._rows, self._reported
        fall = rows.before - self.staying
        fits = np.isclose(reported.leavers.sum(axis=0), fall, rtol=1e-4)
        due_to_stayers = ~rows.active * self.staying * self._expected.cash.sum(axis=0)
        masks = {
            "contradicted": reported.has_cause & self.same & (fall == 0) & (rows.before > 0),
            "miscounted": reported.has_count & (fall > 0) & ~fits,
            "underpaid": reported.has_cash & (cash.sum(axis=0) < due_to_stayers / 2),
            "vanished": (rows.before > 0) & (rows.after == 0) & ~reported.has_cause,
        }
        return Findings(**{name: int(mask.sum()) for name, mask in masks.items()})
