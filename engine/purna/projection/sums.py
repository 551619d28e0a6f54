"""What a projection adds up, year by year, and where in a run's tally it is kept."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from purna.group_key import Label, label_order
from purna.valuation.tally import Tally
from purna_kernels.layout import Floats


class Split(StrEnum):
    """What a figure is summed by."""

    GROUP = "group"  # of --by
    BENEFIT = "benefit"
    HIRING_UNIT = "hiring unit"  # a value of `hire_within`, or else None
    PLAN = "plan"  # whose only label is None


class Figure(StrEnum):
    """A figure by time. Those that are values are discounted to time 0."""

    # Of a group. A hiring unit also has the first, and a benefit its payments.
    IN_SERVICE = "in_service"
    PAYROLL = "payroll"
    MEMBER_CONTRIBUTIONS = "member_contributions"
    EMPLOYER_CONTRIBUTIONS = "employer_contributions"
    PAYMENTS = "payments"
    VALUE_OF_PAYMENTS = "value_of_payments"
    NORMAL_COST = "normal_cost"  # by method
    # Of a group of entrants, by the time of joining.
    HIRES = "hires"
    ENTRANTS_PVFB = "entrants_pvfb"
    ENTRANTS_LIABILITY = "entrants_liability"  # by method

    RECIPIENTS = "recipients"  # of a benefit
    ACTIVES = "actives"  # of a hiring unit: its head count in the census, at time 0
    BENEFICIARIES = "beneficiaries"  # of the plan


CASH = (Figure.PAYROLL, Figure.MEMBER_CONTRIBUTIONS, Figure.EMPLOYER_CONTRIBUTIONS, Figure.PAYMENTS)


@dataclass(frozen=True)
class YearlySums:
    """A typed view of a tally's arrays. Each has the times from 0 to `years`, and then the sum of
    all later ones."""

    tally: Tally
    years: int

    def add(
        self, split: Split, label: Label, figure: Figure, values: Floats, method: str = ""
    ) -> None:
        self.tally.add_array((split, label, figure, method), values)

    def labels(self, split: Split) -> list[Label]:
        """In order, so that sums over them do not depend on which came first in the census."""
        return sorted({key[1] for key in self.tally.arrays if key[0] == split}, key=label_order)

    def of(self, split: Split, labels: list[Label], figure: Figure, method: str = "") -> Floats:
        """A figure summed over some labels. One that nobody has added to is 0."""
        total = np.zeros(self.years + 2)
        for label in labels:
            total += self.tally.arrays.get((split, label, figure, method), 0.0)
        return total


def path_name(number: int) -> str:
    """That of one path's own tally, among a tally's `plans`."""
    return f"path {number}"
