"""A cell's weights: what 1 of each benefit, at each exit, adds to each result.

The lanes here are the cells of a tile.
"""

from purna_kernels import layout as at
from purna_kernels.failures import scaled, zero_unless_failed
from purna_kernels.layout import LANES, PAST, Cells, Floats, Schedule, Survival, Weights
from purna_kernels.machine.jit import inline, step
from purna_kernels.machine.lanes import (
    Lanes,
    any_lane,
    failed,
    gather,
    greater,
    lesser,
    load,
    spread,
    store,
    where,
)

LOW, HIGH = range(2)


@inline
def paying(survival: Survival, projection: int, year: int, through_year: bool) -> Lanes:
    """The probability of paying a year's contribution."""
    in_force = load(survival.in_force[projection], year)
    return in_force * load(survival.exposure, year) if through_year else in_force


@inline
def annuity_at(annuities: Floats, t: int, timing: int) -> Lanes:
    """The value of 1 a year for an exit in year t. At mid-year it is the mean of the two ends."""
    start, end = PAST + t + timing // 2, PAST + t + (timing + 1) // 2
    return 0.5 * (load(annuities, start) + load(annuities, end))


@inline
def first_exit(schedule: Schedule, tile: at.TileRecord) -> int:
    """The earliest time at which any of a tile's exits is valued."""
    return int(tile.first if schedule.career_span else tile.start)


@step
def take_annuities(schedule: Schedule, cells: Cells, number: int, weights: Weights) -> None:
    """Copy each cell's annuity values from its line."""
    tile, cell_lane = cells.tiles[number], number * LANES
    origin, earliest = load(cells.line_origin, cell_lane), 0.0 - load(cells.past, cell_lane)
    for pension in range(len(schedule.is_own)):
        if schedule.is_own[pension]:
            continue
        values = cells.annuities.values[pension]
        for time in range(first_exit(schedule, tile), tile.n + 1):
            place = origin + greater(earliest, time) * LANES
            store(weights.annuities[pension], PAST + time, gather(values, place))


@inline
def level_costs(
    schedule: Schedule, cells: Cells, number: int, k: int, pay_scale: Floats, costs: Floats
) -> None:
    """The contributions that fund benefits worth 1, under the level-cost method k.

        c = 1 / (sum of g(t) * a(t) in the method's own projection)

    For those paid in the years before year u, `costs[FUTURE_COSTS, u - start]` gets the value of
    c * g(t) in the years still to come, and `costs[NORMAL_COST, u - start]` that of the first of
    them. Where the divisor is 0, so is c.
    """
    tile, method, through_year = cells.tiles[number], schedule.methods[k], schedule.through_year
    has_pay = load(cells.fields[at.HAS_PAY], number * LANES)
    discount = cells.discount[at.MID if through_year else at.START]
    funded = future = first_year = spread(0.0)
    for t in range(tile.first, tile.n):
        year, size = tile.origin + t, spread(discount[PAST + t])
        if method.by_pay:
            size *= has_pay * load(pay_scale, year)
        funded += scaled(paying(cells.survival, method.projection, year, through_year), size)
        if t >= tile.start:
            future += scaled(paying(cells.survival, at.FROM_NOW, year, through_year), size)
            first_year = future if t == tile.start else first_year
            if t == tile.n - 1 or not schedule.career_span:
                c = where(funded != 0.0, 1.0 / funded, 0.0)
                store(costs[at.FUTURE_COSTS], t + 1 - tile.start, scaled(c, future))
                store(costs[at.NORMAL_COST], t + 1 - tile.start, scaled(c, first_year))


@step
def find_costs(
    schedule: Schedule, cells: Cells, number: int, pay_scale: Floats, weights: Weights
) -> None:
    """Fill in `weights.costs` for one tile, whose pay follows a `pay_scale[year, lane]`."""
    for k in range(len(schedule.methods)):
        level_costs(schedule, cells, number, k, pay_scale, weights.costs[k])


@inline
def years_paid(schedule: Schedule, tile: at.TileRecord, t: int, timing: int) -> int:
    """How many years of contributions fund an exit in year t."""
    return int((tile.n if schedule.career_span else t + (timing + 1) // 2) - tile.start)


@inline
def settle_need(rows: Floats, slot: int, chance: Lanes, check: Lanes) -> None:
    """Set a slot's NEED from the chance of getting there and from the sum of its weights."""
    need = where(chance == 0.0, 0.0, 1.0 + zero_unless_failed(check))
    store(rows[at.NEED], slot, need)
    if any_lane(failed(zero_unless_failed(check))):
        for row in range(at.PRESENT_VALUE, len(rows)):
            store(rows[row], slot, where(need == 1.0, load(rows[row], slot), 0.0))


@inline
def weigh_exits(
    schedule: Schedule, cells: Cells, tile: at.TileRecord, group: int, number: int, weights: Weights
) -> None:
    """One stream's weights, for an exit at time T in each slot.

        W = probability * v(T) * the value of 1

    With W' the same in a level-cost method's own projection, that method's liability has the
    weight W - W' * future costs, and its normal cost W' * normal cost.
    """
    stream, span, rows = schedule.streams[number], weights.spans[group], weights.rows[number]
    survival, timing = cells.survival, schedule.groups[group].timing
    has_annuity = stream.pension >= 0 and not schedule.is_own[stream.pension]
    for slot in range(span.slots):
        t = span.first + slot
        year, share = tile.origin + t, spread(1.0)
        if stream.decrement >= 0:
            share = load(survival.exits[stream.decrement], year)
        worth = share * cells.discount[timing, PAST + t]
        if has_annuity:
            worth *= annuity_at(weights.annuities[stream.pension], t, timing)
        reached = load(survival.in_force[at.FROM_NOW], year)
        present_value = check = reached * worth
        store(rows[at.PRESENT_VALUE], slot, present_value)
        years = years_paid(schedule, tile, t, timing)
        for k, method in enumerate(schedule.methods):
            liability, normal_cost = present_value, spread(0.0)
            if tile.n > tile.start:
                in_force, costs = load(survival.in_force[method.projection], year), weights.costs[k]
                liability -= in_force * worth * load(costs[at.FUTURE_COSTS], years)
                normal_cost = in_force * worth * load(costs[at.NORMAL_COST], years)
                reached += in_force
            store(rows[method.liability], slot, liability)
            store(rows[method.normal_cost], slot, normal_cost)
            check += liability + normal_cost
        settle_need(rows, slot, share * reached, check)


@inline
def weigh_service(
    cells: Cells, tile: at.TileRecord, through_year: bool, slots: int, rows: Floats
) -> None:
    """a(t), the value of a contribution of 1 in each year; and that of the first year alone."""
    discount = cells.discount[at.MID if through_year else at.START]
    for slot in range(slots):
        t = tile.start + slot
        chance = paying(cells.survival, at.FROM_NOW, tile.origin + t, through_year)
        worth = chance * discount[PAST + t]
        store(rows[at.PRESENT_VALUE], slot, worth)
        store(rows[at.FIRST_YEAR_VALUE], slot, worth if slot == 0 else spread(0.0))
        settle_need(rows, slot, chance, worth)


@inline
def years_of(group: at.GroupRecord, tile: at.TileRecord) -> tuple[int, int]:
    """A group's first year in a tile, and its number of slots."""
    if group.holder != tile.status:
        return 0, 0
    if group.kind == at.PAST_EXITS:
        return int(tile.first), tile.start - tile.first
    if group.kind in (at.FINAL_EXIT, at.STATEMENT):
        return int(tile.n), 1
    return int(tile.start), 1 if group.kind == at.PAYROLL else tile.n - tile.start


@step
def weigh_streams(schedule: Schedule, cells: Cells, number: int, weights: Weights) -> None:
    """Fill in `weights.rows` and each group's years, from a tile's annuities and costs.

    A slot's NEED is 1, or 0 if nobody gets there, or the failure of something in its weights.
    The weights themselves are then 0, since a benefit whose condition is false needs none.
    """
    tile = cells.tiles[number]
    for k, group in enumerate(schedule.groups):
        span = weights.spans[k]
        span.first, span.slots = years_of(group, tile)
        for stream in range(group.streams.start, group.streams.stop):
            rows = weights.rows[stream]
            if group.kind in (at.PAYROLL, at.STATEMENT):
                rows[: at.PRESENT_VALUE + 1, 0] = 1.0
            elif group.kind == at.SERVICE_YEARS:
                weigh_service(cells, tile, schedule.through_year, span.slots, rows)
            else:
                weigh_exits(schedule, cells, tile, k, stream, weights)


@step
def find_needed(schedule: Schedule, weights: Weights) -> None:
    """For each group and lane, the first slot that any stream needs, and the end of those."""
    for k, group in enumerate(schedule.groups):
        slots = weights.spans[k].slots
        low, high = spread(slots), spread(0.0)
        for stream in range(group.streams.start, group.streams.stop):
            for slot in range(slots):
                needed = load(weights.rows[stream, at.NEED], slot) != 0.0
                low = where(needed, lesser(low, slot), low)
                high = where(needed, greater(high, slot + 1), high)
        store(weights.needed[k], LOW, low)
        store(weights.needed[k], HIGH, high)


@inline
def weigh(schedule: Schedule, cells: Cells, number: int, weights: Weights) -> None:
    """Fill in all the `weights` of one tile."""
    take_annuities(schedule, cells, number, weights)
    find_costs(schedule, cells, number, cells.pay_scale, weights)
    weigh_streams(schedule, cells, number, weights)
    find_needed(schedule, weights)
