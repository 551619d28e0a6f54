"""The value of 1 a year of a pension, summed year by year just as the manual defines it.

The lanes here are lines: each has its own rates and terms, and all share the time of exit.
"""

from purna_kernels import layout as at
from purna_kernels.failures import failure, finite, scaled, zero_unless_failed
from purna_kernels.layout import LANES, PAST, YEARS, Lines, Pensions, Records
from purna_kernels.machine.instructions import TOO_LONG, Machine
from purna_kernels.machine.interpreter import count_years, execute, load_fields, read
from purna_kernels.machine.jit import inline, step
from purna_kernels.machine.lanes import (
    Lanes,
    Mask,
    any_lane,
    failed,
    least,
    load,
    spread,
    store,
    where,
)

YEARS_AT_ONCE = 16
LAST_YEAR = YEARS - PAST - 1


@step
def begin_lines(machine: Machine, pensions: Pensions, lines: Lines, line: int) -> None:
    """Turn to the eight lines from `line`, keeping any rates that they share with the last."""
    first_year, last = least(load(lines.anchor, line)), max(line - LANES, 0)
    load_fields(machine.memory, pensions.inputs, lines.fields, line)
    is_fresh, changed = line == 0 or first_year != least(load(lines.anchor, last)), 0
    for bit, wired in enumerate(pensions.inputs):
        if any_lane(load(lines.fields[wired.field], line) != load(lines.fields[wired.field], last)):
            changed |= 1 << min(bit, at.LAST_BIT)
    for number, formula in enumerate(pensions.formulas):
        if is_fresh or formula.reads & changed:
            pensions.known[number] = first_year


@step
def work_out_rates(machine: Machine, pensions: Pensions, number: int, year: int) -> None:
    """Evaluate a formula for some more years, up to `year` at least."""
    formula, rates = pensions.formulas[number], pensions.rates[number]
    while pensions.known[number] <= year:
        first = pensions.known[number]
        years = min(YEARS_AT_ONCE, LAST_YEAR + 1 - first)
        count_years(machine.memory, pensions.year, first, years)
        execute(machine, formula.start, formula.stop, years)
        for slot in range(years):
            store(rates, PAST + first + slot, read(machine.memory, formula.output, slot))
        pensions.known[number] = first + years


@inline
def rate(machine: Machine, pensions: Pensions, formula: int, year: int) -> Lanes:
    """A formula's value in a year. Years are worked out as they are reached."""
    if year >= pensions.known[formula]:
        work_out_rates(machine, pensions, formula, year)
    return load(pensions.rates[formula], PAST + year)


@inline
def begin_exit(machine: Machine, pensions: Pensions, part: at.PartRecord, time: int) -> None:
    """Turn to a time of exit, and forget the rates that depended on the one before."""
    store(machine.memory, pensions.exit_year, spread(time))
    for formula in (part.mortality, part.spouse_mortality, part.increase, part.deferred_increase):
        if pensions.formulas[formula].select:
            pensions.known[formula] = time


@inline
def payment_probability(life: int, member: Lanes, spouse: Lanes, at_start: Lanes) -> Lanes:
    """P(j), the probability that a payment is due j years after the exit.

    `member` and `spouse` are their survival m(j) and w(j). `at_start` is m(min(j, u)), where
    payment starts after u years.
    """
    if life == at.MEMBER:
        return member
    if life == at.SPOUSE:
        return spouse
    has_died = at_start - member if life == at.SPOUSE_AFTER_MEMBER else 1.0 - at_start
    return where(spouse == 0.0, 0.0, scaled(has_died, spouse))


@inline
def may_yet_be_paid(life: int, member: Lanes, spouse: Lanes, at_start: Lanes, paying: Mask) -> Mask:
    """Whether P can be other than 0 in this year or a later one."""
    if life == at.MEMBER:
        return member != 0.0
    if life == at.SPOUSE_AFTER_MEMBER:
        return (spouse != 0.0) & (at_start != 0.0)
    if life == at.SPOUSE_IN_DEFERMENT:
        return (spouse != 0.0) & (~paying | (at_start != 1.0))
    return spouse != 0.0


@inline
def instalments_due(
    weights: at.InstalmentsRecord, now: Lanes, later: Lanes, certain: Lanes
) -> Lanes:
    """Some instalments, each weighted by the probability that it is due."""
    due = spread(0.0)
    if weights.now != 0.0:
        due += scaled(now, spread(weights.now))
    if weights.later != 0.0:
        due += scaled(later, spread(weights.later))
    if weights.certain != 0.0:
        due += scaled(certain, spread(weights.certain))
    return due


@inline
def year_value(
    year: Records, what: int, now: Lanes, later: Lanes, certain: Lanes, growth: Lanes
) -> Lanes:
    """What a year's instalments of 1 a year come to: PAID, VALUED at its start, or TIMED.

    `now` and `later` are P(j) and P(j + 1); or they are 0, and the payments are `certain` with
    that probability. Those after the date of the increase are multiplied by its `growth`.
    """
    value = instalments_due(year[0, what], now, later, certain)
    if year[1, at.PAID].certain != 0.0:
        value += scaled(instalments_due(year[1, what], now, later, certain), growth)
    return value


@step
def summed_annuity(
    machine: Machine,
    pensions: Pensions,
    part: at.PartRecord,
    time: int,
    wanted: Mask,
    itemise: bool,
) -> tuple[Lanes, int]:
    """The value at the whole `time` T of 1 a year, and the number of years that it runs.

        value = sum over j of amount(j) * V(j) * year_value(j)

    where V(j) = v(T + j) / v(T), and the amount starts at the part's share and takes each year's
    increase. `pensions.payments[0, VALUED, j]` gets each year's term. With `itemise` it also gets
    what is PAID, and TIMED from the start of the year. Lanes not `wanted` give 0.
    """
    begin_exit(machine, pensions, part, time)
    life, discount = part.life, pensions.discount[part.instalments]
    amount = rate(machine, pensions, part.share, time)
    deferment = rate(machine, pensions, part.deferment, time)
    end = deferment + rate(machine, pensions, part.term, time)
    certain_end = deferment + rate(machine, pensions, part.certain, time)
    value = where(wanted, zero_unless_failed(amount + end + certain_end), 0.0)
    running = wanted & (amount != 0.0)
    if life != at.SPOUSE_IN_DEFERMENT:
        running &= end > deferment
    member = spouse = at_start = spread(1.0)
    first_due, j = spread(0.0), 0
    while True:
        paying = j >= deferment
        now = payment_probability(life, member, spouse, at_start)
        first_due = where(j == deferment, now, first_due)
        certain = paying & (j < certain_end) & (first_due != 0.0)
        running &= (j < end) & ~failed(value)
        running &= certain | may_yet_be_paid(life, member, spouse, at_start, paying)
        year = time + j
        if not any_lane(running):
            return finite(value), j
        if year == LAST_YEAR:
            return where(running, member * spouse * failure(TOO_LONG, float(j)), value), j

        member = scaled(member, 1.0 - rate(machine, pensions, part.mortality, year))
        spouse = scaled(spouse, 1.0 - rate(machine, pensions, part.spouse_mortality, year))
        at_start = where(paying, at_start, member)
        later = payment_probability(life, member, spouse, at_start)
        growth = 1.0 + rate(machine, pensions, part.increase, year)
        if any_lane(~paying):
            growth = where(
                paying, growth, 1.0 + rate(machine, pensions, part.deferred_increase, year)
            )

        due = running & ~certain if life == at.SPOUSE_IN_DEFERMENT else running & ~certain & paying
        now, later = where(due, now, 0.0), where(due, later, 0.0)
        sure = where(running & certain, first_due, 0.0)
        instalments = pensions.instalments[part.instalments, PAST + year]
        discounted = amount * (discount[PAST + year] / discount[PAST + time])
        worth = scaled(year_value(instalments, at.VALUED, now, later, sure, growth), discounted)
        value += worth
        store(pensions.payments[0, at.VALUED], j, worth)
        if itemise:
            paid = scaled(year_value(instalments, at.PAID, now, later, sure, growth), amount)
            timed = scaled(year_value(instalments, at.TIMED, now, later, sure, growth), discounted)
            store(pensions.payments[0, at.PAID], j, paid)
            store(pensions.payments[0, at.TIMED], j, timed)
        amount *= growth
        j += 1
