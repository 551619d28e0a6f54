"""The normal costs of the years to come, and sums of any figure by year for groups of cells.

An accrued-benefit method's costs from time u on are the value of what is then still unearned:

    U(u) = sum over the exits after u of W * (B - B(u)),  and the cost of year u is U(u) - U(u + 1)

A level-cost method's contributions keep their size c, so with a(u) and g(u) as in the manual

    the cost of year u = the first year's cost * g(u) * a(u) / (g(first) * a(first))

where, if each exit is funded only up to its own time, that first cost is of the exits after u.
All are valued at time 0.
"""

import math
from typing import NamedTuple

from purna_kernels import layout as at
from purna_kernels.awards import add, add_product, take
from purna_kernels.blocks import COUNTS, lanes_of, of_block, places_of, prepare_block, prepare_cell
from purna_kernels.failures import scaled, zero_unless_failed
from purna_kernels.layout import (
    LANES,
    PAST,
    Cells,
    Floats,
    Ints,
    Members,
    Records,
    Schedule,
    Weights,
    Workspace,
)
from purna_kernels.machine.instructions import Machine, OutputRecord, Record
from purna_kernels.machine.interpreter import count_years, execute, read
from purna_kernels.machine.jit import inline, kernel, step
from purna_kernels.machine.lanes import (
    Lanes,
    any_lane,
    clamp,
    failed,
    greater,
    lane_of,
    load,
    multiply_add,
    spread,
    store,
    total,
    where,
)
from purna_kernels.own_increases import EVERY_LANE
from purna_kernels.weights import paying, weigh


class AccrualRecord(Record):
    """Some benefits of one group that a method treats alike.

    Their worth is the sum of their parts. What is unearned at time u is the worth times `frozen`;
    or, if it is prorated, times 1 - frozen * inverse, kept within 0 to 1.
    """

    method: int
    at_start: int  # 1 if the exits at the start of year u are not after u
    parts: at.RangeRecord
    frozen: OutputRecord  # if it is prorated, this is the same for all exits
    inverse: OutputRecord


class AccrualPartRecord(Record):
    """A measure, times a row of a stream's weights."""

    stream: int
    weight: int
    output: OutputRecord


class FreezingRecord(Record):
    """A group's accruals of either kind, and the code that works out what they freeze."""

    prorated: at.RangeRecord
    others: at.RangeRecord
    all_times: at.RangeRecord  # the code for the prorated ones
    one_time: at.RangeRecord  # and for the others


# The rows of an accrual's `worth`: each slot's own; and from each slot on, their sum, the sum of
# worth * inverse, and the greatest inverse.
OF_SLOT, IN_ALL, PER_UNIT, STEEPEST = range(4)
OF_BLOCK, OF_CELL = range(2)


class Accruals(NamedTuple):
    groups: Records  # of FreezingRecord, one for each group of the schedule
    accruals: Records  # of AccrualRecord
    parts: Records  # of AccrualPartRecord
    time: int  # the register of one u
    times: int  # and the wide one of them all
    level: Ints  # [method]: its number among the schedule's level-cost methods, or -1
    worth: Floats  # a buffer of [accrual, row, slot, lane]
    unearned: Floats  # a buffer of [OF_BLOCK or OF_CELL, method, u - start, lane], as zeros


@inline
def find_worth(
    memory: Floats, parts: Records, span: at.SpanRecord, lane: int, weights: Weights, worth: Floats
) -> None:
    """W * B for each slot of a block, summed over an accrual's parts."""
    values, slots = worth[OF_SLOT], span.high - span.low
    for slot in range(slots):
        store(values, slot, spread(0.0))
    for part in parts:
        by_lane = weights.rows[part.stream, part.weight]
        for slot in range(slots):
            weight = of_block(load(by_lane, span.low + slot), lane)
            add_product(values, slot, read(memory, part.output, slot), weight)


@inline
def sum_from_the_end(memory: Floats, accrual: AccrualRecord, worth: Floats, slots: int) -> None:
    in_all = per_unit = steepest = spread(0.0)
    for slot in range(slots - 1, -1, -1):
        value = load(worth[OF_SLOT], slot)
        inverse = where(value == 0.0, 0.0, read(memory, accrual.inverse, slot))
        in_all, per_unit = in_all + value, multiply_add(value, inverse, per_unit)
        steepest = greater(steepest, inverse)
        store(worth[IN_ALL], slot, in_all)
        store(worth[PER_UNIT], slot, per_unit)
        store(worth[STEEPEST], slot, steepest)


@inline
def unearned_amounts(
    memory: Floats, accrual: AccrualRecord, worth: Floats, first: int, end: int
) -> Lanes:
    """U(u) of an accrual that is not prorated. Its exits after u are in the slots from `first`."""
    value = spread(0.0)
    for slot in range(first, end):
        value += scaled(load(worth[OF_SLOT], slot), read(memory, accrual.frozen, slot))
    return value


@inline
def unearned_share(
    memory: Floats, accrual: AccrualRecord, worth: Floats, frozen: Lanes, first: int, end: int
) -> Lanes:
    """The same for one that is. If no share need be kept within 0 to 1, two sums give it."""
    is_within = (frozen >= 0.0) & (frozen * load(worth[STEEPEST], first) <= 1.0 + 1e-15)
    if not any_lane(~is_within):
        return load(worth[IN_ALL], first) - frozen * load(worth[PER_UNIT], first)
    value = spread(0.0)
    for slot in range(first, end):
        earned = clamp(frozen * read(memory, accrual.inverse, slot), 0.0, 1.0)
        value = multiply_add(load(worth[OF_SLOT], slot), 1.0 - earned, value)
    return value + scaled(value, zero_unless_failed(frozen))


@inline
def note_faults(value: Lanes, members: Members, places: tuple[int, int]) -> None:
    for lane, row in enumerate(members.order[places[0] : places[1]]):
        if math.isnan(lane_of(value, lane)) and not math.isnan(members.faults[row]):
            members.faults[row] = lane_of(value, lane)


@inline
def accrue_prorated(
    machine: Machine,
    later: Accruals,
    freezing: FreezingRecord,
    tile: at.TileRecord,
    span: at.SpanRecord,
    unearned: Floats,
) -> None:
    """What is frozen is the same for all exits, so it is worked out with a slot for each u."""
    memory, slots, first_year = machine.memory, span.high - span.low, span.first + span.low
    times = min(first_year + slots, tile.n) - tile.start
    count_years(memory, later.times, tile.start, times)
    execute(machine, freezing.all_times.start, freezing.all_times.stop, times)
    for number in range(freezing.prorated.start, freezing.prorated.stop):
        accrual, worth = later.accruals[number], later.worth[number]
        sums, passed = unearned[accrual.method], tile.start + accrual.at_start - first_year
        sum_from_the_end(memory, accrual, worth, slots)
        for k in range(min(times, slots - passed)):
            frozen = read(memory, accrual.frozen, k)
            add(sums, k, unearned_share(memory, accrual, worth, frozen, max(k + passed, 0), slots))


@inline
def accrue_others(
    machine: Machine,
    later: Accruals,
    freezing: FreezingRecord,
    tile: at.TileRecord,
    span: at.SpanRecord,
    unearned: Floats,
) -> None:
    """What is frozen is worked out for one u at a time, with a slot for each exit."""
    memory, slots, first_year = machine.memory, span.high - span.low, span.first + span.low
    for u in range(tile.start, min(first_year + slots, tile.n)):
        store(memory, later.time, spread(u))
        execute(machine, freezing.one_time.start, freezing.one_time.stop, slots)
        for number in range(freezing.others.start, freezing.others.stop):
            accrual = later.accruals[number]
            first = max(u + accrual.at_start - first_year, 0)
            value = unearned_amounts(memory, accrual, later.worth[number], first, slots)
            add(unearned[accrual.method], u - tile.start, value)


@step
def accrue_block(
    work: Workspace, later: Accruals, tile: at.TileRecord, lane: int, places: tuple[int, int]
) -> None:
    """Add the prepared block's U(u), times its counts, to `later.unearned[OF_CELL]`."""
    machine, schedule, weights, members = work.machine, work.schedule, work.weights, work.members
    unearned, counts = later.unearned[OF_BLOCK], load(members.block, COUNTS)
    for k, group in enumerate(schedule.groups):
        span, freezing = weights.spans[k], later.groups[k]
        if span.high == span.low:
            continue
        execute(machine, group.code.member, group.code.end, span.high - span.low)
        for number in range(freezing.prorated.start, freezing.others.stop):
            parts = later.accruals[number].parts
            own = later.parts[parts.start : parts.stop]
            find_worth(machine.memory, own, span, lane, weights, later.worth[number])
        if freezing.prorated.stop > freezing.prorated.start:
            accrue_prorated(machine, later, freezing, tile, span, unearned)
        if freezing.others.stop > freezing.others.start:
            accrue_others(machine, later, freezing, tile, span, unearned)
    for method in range(len(unearned)):
        for k in range(tile.n - tile.start):
            value = take(unearned[method], k)
            add(later.unearned[OF_CELL, method], k, counts * value)
            if any_lane(failed(value)):
                note_faults(value, members, places)


@inline
def collect_unearned(later: Accruals, tile: at.TileRecord, lane: int, costs: Floats) -> None:
    """Clear the sums of U(u), into one cell's lane of `costs` or into every lane."""
    for method in range(len(costs)):
        for u in range(tile.start, tile.n):
            value = take(later.unearned[OF_CELL, method], u - tile.start)
            if lane == EVERY_LANE:
                store(costs[method], tile.origin + u, value)
            else:
                costs[method, tile.origin + u, lane] = total(value)


@inline
def level_contribution(
    schedule: Schedule, cells: Cells, tile: at.TileRecord, k: int, u: int
) -> Lanes:
    """g(u) * a(u), for the level-cost method k."""
    through_year, year = schedule.through_year, tile.origin + u
    value = paying(cells.survival, at.FROM_NOW, year, through_year)
    value *= cells.discount[at.MID if through_year else at.START, PAST + u]
    return scaled(value, load(cells.pay_scale, year)) if schedule.methods[k].by_pay else value


@inline
def yearly_costs(
    schedule: Schedule,
    cells: Cells,
    tile: at.TileRecord,
    level: int,
    first_cost: Lanes,
    costs: Floats,
) -> None:
    """Turn one method's U(u) into each year's cost, by the formulas above."""
    for u in range(tile.start, tile.n):
        unearned = load(costs, tile.origin + u)
        if level < 0:
            cost = unearned - load(costs, tile.origin + u + 1)
        else:
            first = level_contribution(schedule, cells, tile, level, tile.start)
            ratio = level_contribution(schedule, cells, tile, level, u) / first
            cost = where(first == 0.0, 0.0, scaled(first_cost + unearned, ratio))
        store(costs, tile.origin + u, cost)


@kernel
def later_costs(work: Workspace, later: Accruals, first_costs: Floats, costs: Floats) -> None:
    """Each cell's normal cost in each year of service. A row that fails gets its fault.

    first_costs  [method, cell lane]: the first year's cost, for a level cost over the whole career
    costs        [method, year, lane], which comes as zeros
    """
    schedule, cells, weights, members = work.schedule, work.cells, work.weights, work.members
    for number, tile in enumerate(cells.tiles):
        if tile.n <= tile.start:
            continue
        if len(later.accruals):
            weigh(schedule, cells, number, weights)
            for lane in lanes_of(tile):
                prepare_cell(work, number, lane, False)
                start, stop = places_of(members, number, lane)
                for first in range(start, stop, LANES):
                    places = first, min(first + LANES, stop)
                    prepare_block(work, number, lane, places)
                    accrue_block(work, later, tile, lane, places)
                collect_unearned(later, tile, lane, costs)
        for method, level in enumerate(later.level):
            first_cost = load(first_costs[method], number * LANES)
            yearly_costs(schedule, cells, tile, level, first_cost, costs[method])


@kernel
def add_by_group(tiles: Records, by_year: Floats, scale: Floats, group: Ints, sums: Floats) -> None:
    """Add `scale[cell_lane]` * `by_year[year, lane]` to `sums[group[cell_lane], time]`, for each
    year in service. The last time takes all that come after it too."""
    for number, tile in enumerate(tiles):
        for lane in range(tile.cell_lanes):
            cell_lane = number * LANES + lane
            for u in range(tile.start, tile.n):
                time = min(u, sums.shape[1] - 1)
                sums[group[cell_lane], time] += scale[cell_lane] * by_year[tile.origin + u, lane]
