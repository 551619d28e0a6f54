"""Doubts about two censuses of one plan: swapped, the same, cut short, or with other ids.

A pass over each census adds up a `Turnover`, and `turnover_doubts` judges the sum of the two.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from purna.census.source import Census
from purna.compiler.fields import SALARY, SERVICE, Field
from purna.doubts import MATERIAL, Doubt
from purna.valuation.members import Members
from purna.valuation.tally import Tally
from purna.wording import counted
from purna_kernels import layout as at
from purna_kernels.layout import Flags, Floats

LONG_SERVICE = 2.0  # a new id with this much has probably been in the plan before
MOST_STRANGE_NEWCOMERS = 0.05  # of the rows; rehires and people from other plans are usual
_KEY = ("turnover",)


def snapshot(members: Members) -> pl.DataFrame:
    """What is compared of each row: `is_active`, `age`, `service` and `salary`."""
    fields, number = members.fields, members.program.field
    return pl.DataFrame(
        {
            "is_active": fields[:, at.STATUS] == at.ACTIVE,
            "age": fields[:, number(Field.EXACT_AGE)],
            "service": fields[:, number(SERVICE)],
            "salary": fields[:, number(SALARY)],
        }
    )


class Turnover(NamedTuple):
    """Counts of rows. Rejected ones are in none of them."""

    old_rows: float = 0
    matched: float = 0  # in both censuses
    younger: float = 0  # of those, in the new census
    no_older: float = 0
    changed: float = 0  # in their pay or pension, or in whether they are active
    expected_to_change: float = 0
    paid: float = 0  # active with a salary in both
    paid_less: float = 0
    # Of the old census's active members, and of its inactive ones:
    active_vanished: float = 0  # with no movement to say why
    active_reported: float = 0  # said to have left by an ordinary cause
    active_expected: float = 0  # to leave
    inactive_vanished: float = 0
    inactive_reported: float = 0
    inactive_expected: float = 0
    # Of the new census's rows with no old one, and no exit that led to them:
    newcomers: float = 0
    long_serving: float = 0
    new_inactive: float = 0

    @classmethod
    def of_old_rows(
        cls,
        old: pl.DataFrame,
        new: pl.DataFrame,
        valued: Flags,
        exit_chance: Floats,
        *,
        is_explained: Flags | bool = False,
        is_reported: Flags | bool = False,
        pay_should_rise: Flags | bool = False,
        pension_should_rise: Flags | bool = False,
        has_other_pension: Flags | bool = False,
    ) -> "Turnover":
        """`old` and `new` are snapshots, row beside row; `new` is null where it lacks the member.

        `exit_chance` is each row's chance of leaving its status in the period. A row `is_explained`
        if a movement says that it left, and `is_reported` if the cause is one that chance covers.
        Its pay or its pension should rise if the basis assumes that it does.
        """
        in_new, active = new["is_active"].is_not_null().to_numpy(), old["is_active"].to_numpy()
        still_active = new["is_active"].fill_null(False).to_numpy()
        matched, vanished = valued & in_new, valued & ~in_new & ~np.asarray(is_explained)
        gained = new["age"].to_numpy() - old["age"].to_numpy()
        then, now = old["salary"].to_numpy(), new["salary"].to_numpy()
        paid = matched & active & still_active & (then > 0) & (now > 0)
        has_changed = (active != still_active) | (paid & (now != then)) | has_other_pension
        actives, inactives = valued & active, valued & ~active
        figures = {
            "old_rows": valued,
            "matched": matched,
            "younger": matched & (gained < -1e-9),
            "no_older": matched & (np.abs(gained) <= 1e-9),
            "changed": matched & has_changed,
            "expected_to_change": (paid & pay_should_rise) | (matched & pension_should_rise),
            "paid": paid,
            "paid_less": paid & (now < then),
            "active_vanished": actives & vanished,
            "active_reported": actives & is_reported,
            "active_expected": actives * exit_chance,
            "inactive_vanished": inactives & vanished,
            "inactive_reported": inactives & is_reported,
            "inactive_expected": inactives * exit_chance,
        }
        return cls(**{name: float(np.sum(figure)) for name, figure in figures.items()})

    @classmethod
    def of_newcomers(cls, rows: pl.DataFrame) -> "Turnover":
        """From the snapshot of the new rows that nothing links to the old census."""
        active = rows["is_active"]
        return cls(
            newcomers=rows.height,
            long_serving=int((active & (rows["service"] >= LONG_SERVICE)).sum()),
            new_inactive=int((~active).sum()),
        )

    def add_to(self, tally: Tally) -> None:
        tally.add_array(_KEY, np.array(self, float))

    @classmethod
    def of(cls, tally: Tally) -> "Turnover":
        return cls(*tally.arrays.get(_KEY, np.zeros(0)).tolist())

    @property
    def vanished(self) -> float:
        return self.active_vanished + self.inactive_vanished

    @property
    def expected(self) -> float:
        return self.active_expected + self.inactive_expected

    @property
    def missing(self) -> float:
        """Those who vanished, beyond any that the exits still expected could be."""
        active = self.active_vanished - most_likely(self.active_expected, self.active_reported)
        others = self.inactive_vanished - most_likely(
            self.inactive_expected, self.inactive_reported
        )
        return max(active, 0.0) + max(others, 0.0)


def most_likely(expected: float, reported: float = 0.0) -> float:
    """The most exits that are believable beside those `reported`: twice the rest of those
    `expected`, and four standard deviations."""
    return 2 * max(expected - reported, 0.0) + 4 * math.sqrt(max(expected, 0.0))


def turnover_doubts(seen: Turnover, old: Census, new: Census, period: float) -> Iterator[Doubt]:
    """`period` is the time between the two censuses, in years."""
    is_dated = "birth_date" in old.names  # ages then move with the basis, whatever the file
    if sign := _sign_of_swap(seen, is_dated):
        yield Doubt(
            "censuses_swapped",
            f"{new.name}: {sign} than in {old.name}, so the two have probably been swapped. Give "
            "them in order, the older census first.",
        )
    elif sign := _sign_of_same(seen, is_dated, period):
        yield Doubt(
            "censuses_the_same",
            f"{new.name}: {sign} in {old.name}, so the two are probably the same census. Give the "
            "one that was taken at each date.",
        )
    else:
        yield from _doubts_of_ids(seen, old.name, new.name)


def _rows(number: float) -> str:
    return counted(round(number), "row")


def _sign_of_swap(seen: Turnover, is_dated: bool) -> str:
    if seen.younger > seen.matched / 2:
        return f"members are younger in {_rows(seen.younger)} of {seen.matched:,.0f}"
    if is_dated and seen.paid_less >= max(0.8 * seen.paid, 2):
        return f"pay is lower in {_rows(seen.paid_less)} of {seen.paid:,.0f}"
    return ""


def _sign_of_same(seen: Turnover, is_dated: bool, period: float) -> str:
    # Within a year, whole ages stay as they were for many members.
    all_within_year = seen.no_older == seen.matched and seen.matched * period >= 5
    if all_within_year or (period >= 1 and seen.no_older > seen.matched / 2):
        return f"in {_rows(seen.no_older)} of {seen.matched:,.0f}, members are no older than"
    is_unchanged = seen.matched == seen.old_rows and not seen.changed + seen.newcomers
    should_change = seen.expected >= 5 or (period >= 1 and seen.expected_to_change)
    if is_dated and is_unchanged and should_change:
        return "nobody has joined, left or had a change of pay or pension: all is as"
    return ""


def _doubts_of_ids(seen: Turnover, old: str, new: str) -> Iterator[Doubt]:
    lacking = (
        f"{new} lacks {_rows(seen.vanished)} of the {seen.old_rows:,.0f} in {old}, with nothing to "
        f"say why, where {seen.expected:,.1f} exits were expected."
    )
    is_short = seen.missing > max(MATERIAL * seen.old_rows, 0.999)
    # New pensioners and survivors often have new ids, but no more of them than there are exits.
    old_hands = seen.long_serving + max(seen.new_inactive - most_likely(seen.expected), 0.0)
    # In a tiny plan, all may have left as expected, and been replaced by new hires.
    is_replaced = not (is_short or seen.long_serving or seen.new_inactive)
    are_all_new = bool(seen.vanished and seen.newcomers and not seen.matched and not is_replaced)
    are_renamed = are_all_new or (is_short and old_hands >= seen.missing / 2)
    if are_renamed or (seen.vanished and seen.long_serving and not is_short):
        sign = f"{_rows(seen.long_serving + seen.new_inactive)} with new ids who are not new hires"
        yield Doubt(
            "ids_changed",
            f"{lacking} It has {'only new ids' if are_all_new else sign}. If ids have changed, as "
            "when 007 becomes 7, those members wrongly count as leavers and entrants: restore the "
            "ids, or give each new_member_id in --movements.",
            minor=not are_renamed,
        )
    elif is_short:
        fix = "Export it again in full, or give those exits in --movements."
        yield Doubt("census_cut_short.new", f"{lacking} It has probably been cut short. {fix}")
    elif old_hands >= max(MOST_STRANGE_NEWCOMERS * (seen.matched + seen.newcomers), 3):
        yield Doubt(
            "census_cut_short.old",
            f"{old} lacks {_rows(seen.long_serving + seen.new_inactive)} of {new} who are not new "
            f"hires, far more than expected: they are inactive, or have {LONG_SERVICE:.0f} or more "
            "years of service. It has probably been cut short. Export it again in full.",
        )
