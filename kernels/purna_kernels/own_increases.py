"""Pensions whose increases differ both by member and by time of exit.

With c(j) the value of year j's payments before any increase, which a whole line shares, and
r(j) = 1 + the member's own increase of that year, in deferment or in payment,

    value = c(0) + r(0) * (c(1) + r(1) * (c(2) + ...))

Where the increase is level, that is a polynomial in r. The lanes here are the members of a block.
"""

from purna_kernels import layout as at
from purna_kernels.failures import finite
from purna_kernels.layout import LANES, PAST, SLOTS, Cells, Floats, Workspace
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
from purna_kernels.weights import first_exit

EVERY_LANE = -1  # in place of a lane: each member of the block has a lane of their own


@step
def work_out_increases(work: Workspace, time: int, years: int, place: int) -> None:
    """Put r in `weights.increases[formula]` from a `place` on, for some years after an exit."""
    schedule, memory = work.schedule, work.machine.memory
    code = schedule.increase_code[0]
    store(memory, schedule.exit_year, spread(time))
    for first in range(0, years, SLOTS):
        slots = min(SLOTS, years - first)
        count_years(memory, code.year, time + first, slots)
        execute(work.machine, code.cell, code.end, slots)
        for formula, output in enumerate(schedule.increase_outputs):
            increases = work.weights.increases[formula, place + first :]
            for slot in range(slots):
                store(increases, slot, 1.0 + read(memory, output, slot))


@inline
def first_increase(work: Workspace, number: int, time: int) -> int:
    """The place of r(0) in `weights.increases[formula]`, for a tile's exit at `time`.

    Unless they are level, the later r(j) follow it.
    """
    exit_number = time - first_exit(work.schedule, work.cells.tiles[number])
    if work.schedule.increases_are == at.BY_YEAR_AND_EXIT:
        return int(exit_number * (work.cells.annuities.longest_row[0] + 1))
    return exit_number if work.schedule.increases_are == at.LEVEL else 0


@step
def begin_increases(work: Workspace, number: int) -> None:
    """Work out the loaded block's increases, for all its exits."""
    tile, annuities = work.cells.tiles[number], work.cells.annuities
    earliest = first_exit(work.schedule, tile)
    if work.schedule.increases_are == at.LEVEL:
        work_out_increases(work, earliest, tile.n + 1 - earliest, 0)
    elif work.schedule.increases_are == at.BY_DURATION:
        work_out_increases(work, 0, annuities.longest_row[0] + 1, 0)
    else:
        for time in range(earliest, tile.n + 1):
            years = annuities.years[time - annuities.earliest]
            work_out_increases(work, time, years, first_increase(work, number, time))


@inline
def increasing_lanes(increases: Floats, first: int, step: int) -> Mask:
    """The lanes that may have any increase after an exit."""
    increasing = spread(step) != 0.0
    for formula in range(len(increases)):
        increasing |= load(increases[formula], first) != 1.0
    return increasing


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
def work_back(
    values: Floats,
    years: tuple[int, int],
    paid_from: int,
    increases: Floats,
    step: int,
    later: Lanes,
) -> Lanes:
    """The formula above over some `years`, from its `later` value. c is 0 before `paid_from`."""
    first, end = years
    paid_from = min(max(paid_from, first), end)
    if step == 0:
        later = horner(values[paid_from:end], load(increases, 0), later)
        return times_power(later, load(increases, 0), paid_from - first)
    for j in range(end - 1, first - 1, -1):
        later = multiply_add(later, load(increases, j), values[j] if j >= paid_from else 0.0)
    return later


@inline
def first_amount(
    run: at.RunRecord, part: at.OwnPartRecord, increases: Floats, first: int
) -> tuple[Lanes, int]:
    """The amount in a run's year 0, and the year after which it takes the increase in payment.

    Instalments after the date of each year's increase are one increase ahead.
    """
    if not part.after_increase:
        return spread(1.0), int(run.deferment)
    formula = part.deferred_increase if run.deferment else part.increase
    return load(increases[formula], first), max(run.deferment - 1, 0)


@inline
def increasing_annuity(
    row: Floats, run: at.RunRecord, part: at.OwnPartRecord, increases: Floats, first: int, step: int
) -> Lanes:
    """The value of a run that has some payments, where r(0) is `increases[formula, first]`."""
    values, last = row[run.skip :], run.years - 1
    amount, start = first_amount(run, part, increases, first)
    start, first = min(start, last), first + part.after_increase * step
    paying, waiting = increases[part.increase, first:], increases[part.deferred_increase, first:]
    value = work_back(values, (start, last), run.first, paying, step, spread(values[last]))
    if start:
        value = work_back(values, (0, start), run.first, waiting, step, value)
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
def own_annuities(work: Workspace, number: int, lane: int) -> bool:
    """Put the block's own annuity values in `weights.annuities`, for the exits that need them.

    Says whether any of its members has any increase.
    """
    schedule, cells, weights = work.schedule, work.cells, work.weights
    annuities, increases, has_increases = cells.annuities, weights.increases, False
    step, earliest, end = int(schedule.increases_are != at.LEVEL), at.YEARS, 0
    begin_increases(work, number)
    for pension, times in enumerate(weights.exit_times):
        earliest, end = min(earliest, times.start), max(end, times.stop)
        for time in range(times.start, times.stop):
            store(weights.annuities[pension], PAST + time, spread(0.0))
    for time in range(earliest, end):
        place, done = time - annuities.earliest, 0
        first = first_increase(work, number, time)
        increasing = increasing_lanes(increases, first, step)
        has_increases |= any_lane(increasing)
        while done < LANES:
            line, in_line, done = next_line(cells, number, lane, done)
            for own, part in enumerate(schedule.own_parts):
                times, run = weights.exit_times[part.pension], annuities.runs[line, place, own]
                if times.start <= time < times.stop:
                    value, values = spread(run.level_value), weights.annuities[part.pension]
                    if run.years and any_lane(increasing):
                        row = annuities.payments[at.VALUED, own, run.row, line]
                        increased = increasing_annuity(row, run, part, increases, first, step)
                        value = where(increasing, increased, value)
                    value = load(values, PAST + time) + where(in_line, value, 0.0)
                    store(values, PAST + time, value)
    return has_increases
