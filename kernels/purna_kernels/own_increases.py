"""Pensions whose increases differ both by member and by time of exit.

With c(j) the value of year j's payments before any increase, which a whole line shares, and
r(j) = 1 + the member's own increase of that year, in deferment or in payment,

    value = c(0) + r(0) * (c(1) + r(1) * (c(2) + ...))

Where the increase is level, that is a polynomial in r. The lanes here are the members of a block.
"""

from purna_kernels import layout as at
from purna_kernels.failures import finite
from purna_kernels.layout import LANES, PAST, SLOTS, Cells, Floats, Record, Schedule, Weights
from purna_kernels.machine.instructions import Machine
from purna_kernels.machine.interpreter import count_years, execute, read
from purna_kernels.machine.jit import inline, step
from purna_kernels.machine.lanes import (
    Lanes,
    Mask,
    any_lane,
    counting,
    load,
    multiply_add,
    spread,
    store,
    where,
)

EVERY_LANE = -1  # in place of a lane: each member of the block has a lane of their own


@step
def work_out_rises(
    machine: Machine, schedule: Schedule, time: int, years: int, rises: Floats
) -> None:
    """Fill `rises[formula, k]` with r for some `years` from a `time` of exit."""
    memory, code = machine.memory, schedule.rising[0]
    store(memory, schedule.exit_year, spread(time))
    for first in range(0, years, SLOTS):
        slots = min(SLOTS, years - first)
        count_years(memory, code.year, time + first, slots)
        execute(machine, code.cell, code.end, slots)
        for formula, increase in enumerate(schedule.increases):
            for slot in range(slots):
                store(rises[formula], first + slot, 1.0 + read(memory, increase, slot))


@inline
def find_rises(
    machine: Machine, schedule: Schedule, cells: Cells, number: int, time: int, rises: Floats
) -> int:
    """Where r(0) of an exit at `time` is in `rises[formula]`. Unless level, r(j) is j further on.

    Those that depend on both the year and the exit are worked out here; others, by `begin_rises`.
    """
    if schedule.rises_are == at.BY_YEAR_AND_EXIT:
        years = cells.annuities.years[time - cells.annuities.earliest]
        work_out_rises(machine, schedule, time, years, rises)
    return time - int(cells.tiles[number].entry) if schedule.rises_are == at.LEVEL else 0


@inline
def begin_rises(
    machine: Machine, schedule: Schedule, cells: Cells, number: int, rises: Floats
) -> None:
    """Work out the rises that serve all of a block's exits."""
    tile = cells.tiles[number]
    if schedule.rises_are == at.LEVEL:
        work_out_rises(machine, schedule, tile.entry, tile.n + 1 - tile.entry, rises)
    elif schedule.rises_are == at.BY_DURATION:
        work_out_rises(machine, schedule, 0, cells.annuities.longest_row[0] + 1, rises)


@inline
def has_rises(rises: Floats, first: int, step: int) -> Mask:
    """The lanes that may have any increase after an exit."""
    rising = spread(step) != 0.0
    for formula in range(len(rises)):
        rising |= load(rises[formula], first) != 1.0
    return rising


@inline
def horner(coefficients: Floats, x: Lanes, leading: Lanes) -> Lanes:
    """c(0) + c(1) * x + ... + c(n - 1) * x**(n - 1) + leading * x**n, by Horner's rule.

    It takes four terms at a step, so that the processor need not wait for each product.
    """
    value, n = leading, len(coefficients)
    while n % 4:
        n -= 1
        value = multiply_add(value, x, coefficients[n])
    square = x * x
    fourth = square * square
    while n:
        n -= 4
        c = coefficients[n : n + 4]
        four = multiply_add(multiply_add(c[3], x, c[2]), square, multiply_add(c[1], x, c[0]))
        value = multiply_add(value, fourth, four)
    return value


@inline
def times_power(value: Lanes, x: Lanes, n: int) -> Lanes:
    """value * x**n, by squaring. An n under 0 counts as 0."""
    while n > 0:
        value = value * x if n % 2 else value
        x, n = x * x, n // 2
    return value


@inline
def rise_back(
    values: Floats, years: tuple[int, int], paid_from: int, rises: Floats, step: int, later: Lanes
) -> Lanes:
    """The formula above over some `years`, from its `later` value. c is 0 before `paid_from`."""
    first, end = years
    paid_from = min(max(paid_from, first), end)
    if step == 0:
        later = horner(values[paid_from:end], load(rises, 0), later)
        return times_power(later, load(rises, 0), paid_from - first)
    for j in range(end - 1, first - 1, -1):
        later = multiply_add(later, load(rises, j), values[j] if j >= paid_from else 0.0)
    return later


@inline
def first_rise(run: Record, part: Record, rises: Floats, first: int) -> tuple[Lanes, int]:
    """The amount in a run's year 0, and the year after which it takes the increase in payment.

    Instalments after the date of each year's increase are one rise ahead.
    """
    if not part.has_risen:
        return spread(1.0), int(run.deferment)
    formula = part.deferred_increase if run.deferment else part.increase
    return load(rises[formula], first), max(run.deferment - 1, 0)


@inline
def rising_annuity(
    row: Floats, run: Record, part: Record, rises: Floats, first: int, step: int
) -> Lanes:
    """The value of a run that has some payments, with the rises from `rises[formula, first]`."""
    values, last = row[run.skip :], run.years - 1
    amount, start = first_rise(run, part, rises, first)
    start, first = min(start, last), first + part.has_risen * step
    paying, waiting = rises[part.increase, first:], rises[part.deferred_increase, first:]
    value = rise_back(values, (start, last), run.first, paying, step, spread(values[last]))
    if start:
        value = rise_back(values, (0, start), run.first, waiting, step, value)
    return finite(value * amount * run.scale)


@inline
def next_line(cells: Cells, number: int, lane: int, first: int) -> tuple[int, Mask, int]:
    """Of a block's lanes from `first`: the line of the first, those after it that have the same,
    and the end of them. A cell's block has one line; members in their own lanes may have more."""
    if lane != EVERY_LANE:
        return int(cells.line[number * LANES + lane]), counting(0) >= 0, LANES
    lines, end = cells.line[number * LANES :], first + 1
    while end < LANES and lines[end] == lines[first]:
        end += 1
    return int(lines[first]), (counting(0) >= first) & (counting(0) < end), end


@step
def own_annuities(
    machine: Machine, schedule: Schedule, cells: Cells, number: int, lane: int, weights: Weights
) -> bool:
    """Put the block's own annuity values in `weights.annuities`, for the exits that need them.

    Says whether any of its members has any increase.
    """
    annuities, rises, is_rising = cells.annuities, weights.rises, False
    step, earliest, end = int(schedule.rises_are != at.LEVEL), at.YEARS, 0
    begin_rises(machine, schedule, cells, number, rises)
    for pension, times in enumerate(weights.exit_times):
        earliest, end = min(earliest, times.start), max(end, times.stop)
        for time in range(times.start, times.stop):
            store(weights.annuities[pension], PAST + time, spread(0.0))
    for time in range(earliest, end):
        place, done = time - annuities.earliest, 0
        first = find_rises(machine, schedule, cells, number, time, rises)
        rising = has_rises(rises, first, step)
        is_rising |= any_lane(rising)
        while done < LANES:
            line, in_line, done = next_line(cells, number, lane, done)
            for own, part in enumerate(schedule.own_parts):
                times, run = weights.exit_times[part.pension], annuities.runs[line, place, own]
                if times.start <= time < times.stop:
                    value, values = spread(run.level_value), weights.annuities[part.pension]
                    if run.years and any_lane(rising):
                        row = annuities.payments[at.VALUED, own, run.row, line]
                        risen = rising_annuity(row, run, part, rises, first, step)
                        value = where(rising, risen, value)
                    value = load(values, PAST + time) + where(in_line, value, 0.0)
                    store(values, PAST + time, value)
    return is_rising
