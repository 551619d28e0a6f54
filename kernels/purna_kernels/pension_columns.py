"""Annuities from commutation columns, for pensions whose rates do not depend on the time of exit.

One pass over the years then serves every exit. A column follows some lives and a growing amount:

    L(y + 1) = L(y) * (their chance of surviving year y) * (1 + the increase of year y)
    N(y) = sum over the years k from y on of L(k) * v(k) * year_value(k)

The lanes here are lines. Each starts its columns at its own anchor, so that no figure depends on
which exits other members need.
"""

import math

from purna_kernels import layout as at
from purna_kernels.annuities import LAST_YEAR, rate, work_out_rates
from purna_kernels.failures import finite, scaled, zero_unless_failed
from purna_kernels.layout import (
    LANES,
    PAST,
    PAYING,
    SECOND,
    WAITING,
    Floats,
    Pensions,
    Records,
)
from purna_kernels.machine.instructions import Machine
from purna_kernels.machine.jit import inline, step
from purna_kernels.machine.lanes import (
    Lanes,
    Mask,
    absolute,
    any_lane,
    clamp,
    counting,
    failed,
    gather,
    greater,
    greatest,
    least,
    load,
    spread,
    store,
    where,
)

# A difference of N that is a smaller share of them than this has lost too many digits.
LEAST_DIFFERENCE = 1e-4


@step
def rates_known_until(
    machine: Machine, pensions: Pensions, column: at.ColumnRecord, year: int
) -> int:
    """Work out a column's rates for `year` at least, and give the end of the years that are."""
    end = LAST_YEAR
    for formula in (column.mortality, column.other_mortality, column.increase):
        work_out_rates(machine, pensions, formula, year)
        end = min(end, pensions.known[formula])
    return end


@inline
def column_rates(pensions: Pensions, column: at.ColumnRecord, year: int) -> tuple[Lanes, Lanes]:
    """The chance that a column's lives all survive a year, and 1 + the year's increase."""
    survives = 1.0 - load(pensions.rates[column.mortality], PAST + year)
    survives *= 1.0 - load(pensions.rates[column.other_mortality], PAST + year)
    return survives, 1.0 + load(pensions.rates[column.increase], PAST + year)


@inline
def year_per_life(
    year: Records, what: int, is_certain: bool, survives: Lanes, growth: Lanes
) -> Lanes:
    """`year_value`, where P(j) is 1 and P(j + 1) is `survives`, or where payment is certain."""
    before, after = year[0, what], year[1, what]
    value = spread(before.certain) if is_certain else before.now + before.later * survives
    if year[1, at.PAID].certain != 0.0:
        value += growth * (
            spread(after.certain) if is_certain else after.now + after.later * survives
        )
    return value


@inline
def pays_for_certain(part: at.PartRecord, number: int) -> bool:
    return bool(number == SECOND and part.life != at.SPOUSE_AFTER_MEMBER)


@step
def fill_column(
    machine: Machine, pensions: Pensions, part: at.PartRecord, number: int, anchor: Lanes
) -> Lanes:
    """Work out L from each lane's `anchor`, which is infinite if the lane is not wanted.

    `pensions.payments[number, VALUED]` gets the terms of N. After a year that fails, L starts
    again. Gives the year from which all is sound.
    """
    column, is_certain = part.columns[number], pays_for_certain(part, number)
    instalments, v = pensions.instalments[part.instalments], pensions.discount[part.instalments]
    year, latest = int(least(anchor)), greatest(where(anchor < math.inf, anchor, -math.inf))
    lives, sound_from, has_ended = spread(0.0), anchor, False
    while year < LAST_YEAR and not has_ended:
        known = rates_known_until(machine, pensions, column, year)
        while year < known and not has_ended:
            if year <= latest:
                lives = where(anchor == year, 1.0, lives)
            survives, growth = column_rates(pensions, column, year)
            each = year_per_life(instalments[PAST + year], at.VALUED, is_certain, survives, growth)
            term, following = scaled(lives, v[PAST + year] * each), scaled(lives, survives)
            following = scaled(following, growth)
            broken = failed(zero_unless_failed(term + following))
            if any_lane(broken):
                term, following = where(broken, 0.0, term), where(broken, 1.0, following)
                sound_from = where(broken, year + 1, sound_from)
            store(pensions.lives[number], PAST + year, lives)
            store(pensions.payments[number, at.VALUED], PAST + year, term)
            lives, year = following, year + 1
            has_ended = year > latest and not any_lane(lives != 0.0)
    pensions.ends[number] = year
    store(pensions.lives[number], PAST + year, spread(0.0))
    return where(lives != 0.0, math.inf, sound_from)


@inline
def sum_tails(pensions: Pensions, number: int, first: int) -> None:
    """N(y) = N(y + 1) + the term of year y, back to the year `first`."""
    tail, terms = spread(0.0), pensions.payments[number, at.VALUED]
    store(pensions.tails[number], PAST + pensions.ends[number], tail)
    for year in range(pensions.ends[number] - 1, first - 1, -1):
        tail += load(terms, PAST + year)
        store(pensions.tails[number], PAST + year, tail)


@step
def itemise_column(pensions: Pensions, part: at.PartRecord, number: int, first: int) -> None:
    """Put what a column has PAID and TIMED beside its terms, from the year `first`."""
    column, is_certain = part.columns[number], pays_for_certain(part, number)
    instalments, v = pensions.instalments[part.instalments], pensions.discount[part.instalments]
    for year in range(first, pensions.ends[number]):
        survives, growth = column_rates(pensions, column, year)
        lives, weights = load(pensions.lives[number], PAST + year), instalments[PAST + year]
        paid = lives * year_per_life(weights, at.PAID, is_certain, survives, growth)
        timed = (
            lives * v[PAST + year] * year_per_life(weights, at.TIMED, is_certain, survives, growth)
        )
        broken = failed(zero_unless_failed(paid + timed))
        store(pensions.payments[number, at.PAID], PAST + year, where(broken, 0.0, paid))
        store(pensions.payments[number, at.TIMED], PAST + year, where(broken, 0.0, timed))


@step
def fill_columns(
    machine: Machine, pensions: Pensions, part: at.PartRecord, anchor: Lanes, itemise: bool
) -> Lanes:
    """Work out a part's columns, and give the first time of exit that they can value."""
    sound_from, first = anchor, int(least(anchor))
    for number in range(WAITING if part.is_deferred else PAYING, SECOND + part.has_second):
        sound_from = greater(sound_from, fill_column(machine, pensions, part, number, anchor))
        if number != WAITING:
            sum_tails(pensions, number, first)
            if itemise:
                itemise_column(pensions, part, number, first)
    return sound_from


@inline
def in_year(pensions: Pensions, columns: Floats, number: int, year: Lanes) -> Lanes:
    """L or N in each lane's own year."""
    place = clamp(year, -PAST, pensions.ends[number]) * LANES + counting(PAST * LANES)
    return gather(columns[number], place)


@inline
def stretch(
    machine: Machine, pensions: Pensions, part: at.PartRecord, number: int, time: int
) -> tuple[Lanes, Lanes, Lanes]:
    """For an exit at `time`: a factor, and the years a to b of a column that it pays.

    Payment starts at the time s. The factor is the chance of being due then, times the deferred
    increases, over L(s). SECOND pays the years certain, and PAYING those after them; or else
    PAYING is the spouse's life, and SECOND takes away the years in which both are alive.
    """
    start = time + rate(machine, pensions, part.deferment, time)
    stop = start + rate(machine, pensions, part.term, time)
    certain_stop = start + rate(machine, pensions, part.certain, time)
    factor = rate(machine, pensions, part.share, time) + zero_unless_failed(stop + certain_stop)
    if part.is_deferred:
        factor *= in_year(pensions, pensions.lives, WAITING, start)
        factor /= in_year(pensions, pensions.lives, WAITING, spread(time))
    factor /= in_year(pensions, pensions.lives, number, start)
    stop = greater(stop, start)
    certain_stop = clamp(certain_stop, start, stop)
    if number == PAYING:
        return factor, certain_stop, stop
    if part.life == at.SPOUSE_AFTER_MEMBER:
        return 0.0 - factor, start, stop
    is_covered = in_year(pensions, pensions.lives, SECOND, certain_stop) != 0.0
    return where(is_covered, factor, math.nan), start, certain_stop


@step
def commuted_annuity(
    machine: Machine, pensions: Pensions, part: at.PartRecord, time: int, sound_from: Lanes
) -> tuple[Lanes, Mask]:
    """The value at a whole `time` of 1 a year, and the lanes in which it can be trusted.

        value = sum over the columns of factor * (N(a) - N(b)) / v(time)

    It cannot where something failed, where a column had ended, or where the differences are too
    small. Those lanes must be summed year by year.
    """
    value = size = spread(0.0)
    for number in range(PAYING, SECOND + part.has_second):
        factor, begin, end = stretch(machine, pensions, part, number, time)
        tail = in_year(pensions, pensions.tails, number, begin)
        value += factor * (tail - in_year(pensions, pensions.tails, number, end))
        size += where(end > begin, absolute(factor * tail), 0.0)
    is_precise = absolute(value) >= LEAST_DIFFERENCE * size
    value = finite(value / pensions.discount[part.instalments, PAST + time])
    return value, is_precise & (sound_from <= time) & ~failed(value)
