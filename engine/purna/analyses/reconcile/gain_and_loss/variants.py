"""The variants of the plan for which the year is explained, each compiled for both censuses.

Most years have one. An amendment before the closing date adds the plan as if it had been amended
at the start, and other long-term benefits add both again for those benefits alone.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from purna.analyses.reconcile.gain_and_loss import steps
from purna.analyses.reconcile.gain_and_loss.entries import Amounts
from purna.analyses.reconcile.gain_and_loss.stayers import Carried
from purna.analyses.reconcile.gain_and_loss.steps import Memo
from purna.compiler.fields import Field, FieldKey
from purna.compiler.first_year_rules import FirstYearRules
from purna.runs.job import Job
from purna.runs.matching import ToOldRows
from purna_kernels.layout import Floats


@dataclass(frozen=True, eq=False)
class Variant:
    """The jobs that explain the year from one opening basis to one closing basis."""

    opening: Job  # with FirstYearRules
    carried: Carried
    stages: Sequence[Job]  # for the new census, at each of STAGES; one job may serve several
    stages_of_old: Sequence[Job]  # likewise for the old census, if events are to be measured
    copied: Mapping[FieldKey, FieldKey]  # pay and pensions: first stage's, by the opening's
    partners: ToOldRows  # takes the new rows of old members
    linked: ToOldRows  # takes the new rows that their exits led to

    @property
    def rules(self) -> FirstYearRules:
        rules = self.opening.plan.rules
        assert isinstance(rules, FirstYearRules)
        return rules

    def possible_steps(self, period: float) -> Iterator[str]:
        """Those of `steps.OPTIONAL` that its bases can give rise to."""
        member, carried = self.rules.member, self.carried
        for step, (job, later) in zip(steps.CHANGES, pairwise(self.stages), strict=True):
            if job is not later:
                yield step
        if carried.revalued or carried.revalued_accounts:
            yield steps.PRICES
        if self.rules.spec.indices:
            yield steps.INDEX_RESTART
        if len(member.statuses) > 1:
            yield steps.DEFERRED_RETIREMENTS
        if period < 1:
            yield steps.PART_YEAR
            return
        yield from (steps.LATE_SERVICE, steps.DERIVED, steps.CALENDAR)
        if len(member.statuses) > 1:
            yield from (steps.PENSION_TERMS, steps.MORTALITIES, steps.SPOUSES)
        elif self.rules.drawn_streams():
            yield steps.PENSION_TERMS
        if Field.PART_YEAR in member.names:
            yield steps.PART_AGE
        if carried.past_rate is not None:
            yield steps.PAST_INTEREST
        if carried.held is not carried.aged:
            yield steps.PAST_PAY


@dataclass(frozen=True)
class Benefits:
    """All of the plan's benefits, or its long-term ones alone. In the variant `at_end` the rules
    change at the end of the period, if at all, and in `at_start` at its start."""

    at_end: Variant
    at_start: Variant | None

    @property
    def variants(self) -> list[Variant]:
        return [self.at_end, self.at_start] if self.at_start else [self.at_end]


def blend(of_variants: Sequence[Amounts], weight: Floats | float) -> Amounts:
    """The amounts of some rows, from those of `Benefits.variants`. `weight` is the part of the
    period for which the new rules held."""
    if len(of_variants) == 1:
        return of_variants[0]
    at_end, at_start = of_variants
    nothing = np.zeros(len(at_end[steps.CLOSING]))
    opening = at_end.get(steps.OPENING, nothing)
    amendment = at_start.get(steps.OPENING, nothing) - opening
    at_start = at_start | {
        steps.OPENING: opening,
        steps.RULES: at_start[steps.RULES] + amendment,
        Memo.AMENDED_AT_START: amendment,
    }
    pairs = {n: (at_end.get(n, nothing), at_start.get(n, nothing)) for n in at_end | at_start}
    return {name: late + weight * (early - late) for name, (late, early) in pairs.items()}
