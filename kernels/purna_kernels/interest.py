"""Discount factors, indices, and a year's instalments at interest."""

import math

from purna_kernels import layout as at
from purna_kernels.failures import failure, finite
from purna_kernels.layout import PAST, YEARS, Floats, Records
from purna_kernels.machine.instructions import TOO_LONG
from purna_kernels.machine.jit import kernel


@kernel
def discount_factors(rates: Floats, spot: bool, discount: Floats) -> None:
    """v(T) at the start, the middle and the end of each year from 0.

        forward rates:  v(t + 1) = v(t) / (1 + rate of t)
        spot rates:     v(t) = (1 + rate of t)**-t

    rates     [time + PAST]
    discount  [timing, year + PAST]; interest compounds at the year's own rate within the year
    """
    now = 1.0
    for t in range(YEARS - PAST - 1):
        later = (1.0 + rates[PAST + t + 1]) ** -(t + 1.0) if spot else now / (1.0 + rates[PAST + t])
        discount[at.START, PAST + t] = now
        discount[at.MID, PAST + t] = finite(now * math.sqrt(later / now))
        discount[at.END, PAST + t] = now = finite(later)
    discount[:, YEARS - 1] = failure(TOO_LONG, float(YEARS - PAST))


@kernel
def index_levels(increases: Floats, levels: Floats) -> None:
    """An index by year + PAST: level(0) = 1, and level(t + 1) = level(t) * (1 + increase(t))."""
    levels[PAST] = 1.0
    for year in range(PAST, YEARS - 1):
        levels[year + 1] = finite(levels[year] * (1.0 + increases[year]))
    for year in range(PAST - 1, -1, -1):
        levels[year] = finite(levels[year + 1] / (1.0 + increases[year]))


@kernel
def weigh_instalments(
    discount: Floats, per_year: int, arrears: bool, udd: bool, increase_at: float, weights: Records
) -> None:
    """Each year's instalments of 1 a year, as weights for P(j), for P(j + 1) and for certainty.

    With v the year's discount, an instalment at the fraction f of it is worth 1 / per_year times

        by udd:        ((1 - f) * P(j) + f * P(j + 1)) * v**f
        by Woolhouse:  (1 - f) * P(j) + f * P(j + 1) * v
        if certain:    v**f

    discount  [timing, year + PAST]
    weights   [year + PAST, before or from `increase_at`, VALUED, PAID or TIMED], as zeros
    """
    for year in range(YEARS):
        v = discount[at.END, year] / discount[at.START, year]
        between = v ** (1.0 / per_year)
        v_to_f = between if arrears else 1.0
        for instalment in range(per_year):
            f = (instalment + arrears) / per_year
            is_after = f > increase_at + 1e-9 if arrears else f >= increase_at - 1e-9
            row = weights[year, int(is_after)]
            paid, valued, timed = row[at.PAID], row[at.VALUED], row[at.TIMED]
            now, later, certain = (1.0 - f) / per_year, f / per_year, 1.0 / per_year
            paid.now += now
            paid.later += later
            paid.certain += certain
            valued.certain += certain * v_to_f
            timed.certain += certain * v_to_f * f
            if now:
                valued.now += now * v_to_f if udd else now
                timed.now += now * v_to_f * f if udd else 0.0
            if later:
                valued.later += later * (v_to_f if udd else v)
                timed.later += later * (v_to_f * f if udd else v)
            v_to_f *= between
