"""All the doubts that come of trying a basis on the sample of a census."""

from collections.abc import Iterator
from dataclasses import replace

import msgspec
import numpy as np

from purna.basis.schema import BasisFile, Benefit
from purna.doubts import MATERIAL, Doubt
from purna.screening.assumptions import assumption_doubts
from purna.screening.attribution import attribution_doubts
from purna.screening.benefits import no_retirement_benefit, unearned_benefits, unusual_amounts
from purna.screening.lives import Lives
from purna.screening.people import unusual_columns
from purna.screening.trials import BenefitVariant, Trials, ValuedTotals
from purna.wording import percent
from purna_kernels import layout as at

LIVES = 120  # of the sample, for which each assumption is worked out year by year


def sample_doubts(
    trials: Trials, whole: ValuedTotals | None = None, quick: bool = False
) -> Iterator[Doubt]:
    """`whole` has the figures of the whole census, if it has been valued. If `quick`, the
    assumptions are worked out, but the benefits are not valued."""
    if not trials.sample.stored:
        return
    plan, few = trials.plan, replace(trials, sample=trials.sample.at_most(LIVES))
    members = few.sample.members(plan, trials.census.reading)
    fields = members.fields[~np.isnan(members.faults)]
    if not len(fields):
        return
    lives = Lives(plan, fields)
    yield from unusual_columns(plan, trials.census, fields)
    for doubt in assumption_doubts(lives):
        yield _priced_rounding(trials, doubt) if doubt.is_among(["rounded_years"]) else doubt
    yield from no_retirement_benefit(lives)
    if not quick and (fields[:, at.STATUS] == at.ACTIVE).any():
        (figures,) = few.value()
        yield from unusual_amounts(plan, figures)
        yield from attribution_doubts(trials)
        if whole is None and any(doubt.stops for doubt in unearned_benefits(lives, figures)):
            # A sample may miss the few who earn some benefit, but not that nobody retires.
            yield from (d for d in unearned_benefits(lives, trials.value()[0]) if d.stops)
    if whole is not None:
        yield from unearned_benefits(lives, whole)


def _blended(spec: BasisFile, benefit: Benefit) -> Benefit:
    is_unsaid = benefit.form != "lump_sum" and benefit.part_years is None
    return msgspec.structs.replace(benefit, part_years="blend") if is_unsaid else benefit


def _priced_rounding(trials: Trials, doubt: Doubt) -> Doubt:
    """A doubt about rounded years, made a stop if all such rounding matters."""
    every_benefit = frozenset(benefit.name for benefit in trials.plan.spec.benefit)
    rounded, blended = (
        own.total("pvfb") for own in trials.value(BenefitVariant(_blended, every_benefit))
    )
    if not rounded or abs(blended - rounded) <= MATERIAL * abs(rounded):
        return doubt
    change = percent(blended / rounded - 1, signed=True)
    message = f"{doubt.message} Blending changes the value of all benefits by {change}."
    return Doubt(doubt.name, message)
