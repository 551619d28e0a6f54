"""Getting the machine ready for a block: eight members, whose formulas are evaluated together.

They are of the cell in one `lane` of the tile `number`, or else, with EVERY_LANE, each is the one
member of a lane.
"""

import numpy as np

from purna_kernels import layout as at
from purna_kernels.layout import LANES, Floats, Members, Weights, Workspace
from purna_kernels.machine.instructions import PAY_SCALE, YEARS
from purna_kernels.machine.interpreter import count_years, execute, read
from purna_kernels.machine.jit import inline, step
from purna_kernels.machine.lanes import (
    Lanes,
    any_lane,
    counting,
    greatest,
    lane_of,
    least,
    load,
    spread,
    store,
    where,
)
from purna_kernels.own_increases import EVERY_LANE, own_annuities
from purna_kernels.pay import series_place
from purna_kernels.weights import HIGH, LOW, annuity_at

COUNTS, FIRST_RESULT = range(2)  # the rows of `Members.block`


@inline
def of_block(by_lane: Lanes, lane: int) -> Lanes:
    """What each member of the block has, of something that is given for each lane of the tile."""
    return by_lane if lane == EVERY_LANE else spread(lane_of(by_lane, lane))


@inline
def lanes_of(tile: at.TileRecord) -> range:
    """The values that `lane` takes for a tile's blocks."""
    return range(EVERY_LANE, 0) if tile.one_member else range(tile.cell_lanes)


@inline
def places_of(members: Members, number: int, lane: int) -> tuple[int, int]:
    """The first place and the end of the members in one lane of a tile, or in EVERY_LANE."""
    cell_lane, cell_lanes = number * LANES + max(lane, 0), LANES if lane == EVERY_LANE else 1
    return members.starts[cell_lane], members.starts[cell_lane + cell_lanes]


@inline
def prepare_streams(work: Workspace, k: int, lane: int, every: bool) -> None:
    """Say where each benefit of group k is needed, and copy a cell's weights from the tile's."""
    memory, schedule, weights = work.machine.memory, work.schedule, work.weights
    group, span = schedule.groups[k], weights.spans[k]
    previous = -1  # the streams of one benefit are neighbours, and share a register
    for stream in range(group.streams.start, group.streams.stop):
        register, rows = schedule.streams[stream].need_register, weights.rows[stream]
        for slot in range(span.low, span.high):
            need = spread(1.0) if every else of_block(load(rows[at.NEED], slot), lane)
            place = register + (slot - span.low) * LANES
            store(
                memory,
                place,
                where(need != 0.0, need, load(memory, place)) if register == previous else need,
            )
        previous = register
        if lane == EVERY_LANE:
            continue
        for row in range(at.PRESENT_VALUE, len(rows)):
            of_cell, by_lane = weights.of_cell[stream, row], rows[row]
            for slot in range(np.uint64(span.low), np.uint64(span.high)):
                of_cell[slot] = by_lane[slot, np.uint64(lane)]


@inline
def note_exit_times(
    memory: Floats,
    annuity: at.AnnuityRecord,
    group: at.GroupRecord,
    span: at.SpanRecord,
    times: at.RangeRecord,
) -> None:
    """Widen the `times` at which a member's own annuity is needed, to cover one use of it."""
    for slot in range(span.high - span.low):
        if annuity.need_register < 0 or any_lane(
            load(memory, annuity.need_register + slot * LANES) != 0.0
        ):
            t = span.first + span.low + slot
            times.start = min(times.start, t + group.timing // 2)
            times.stop = max(times.stop, t + (group.timing + 1) // 2 + 1)


@inline
def fill_annuities(
    memory: Floats,
    annuity: at.AnnuityRecord,
    group: at.GroupRecord,
    span: at.SpanRecord,
    lane: int,
    weights: Weights,
) -> None:
    values, register = weights.annuities[annuity.pension], annuity.register
    first, timing = span.first + span.low, group.timing
    for slot in range(span.high - span.low):
        value = annuity_at(values, first + slot, timing)
        store(memory, register + slot * LANES, of_block(value, lane))


@inline
def load_cell(work: Workspace, number: int, lane: int) -> None:
    """Load the fields in which a cell's members agree."""
    for wired in work.schedule.cell_inputs:
        by_lane = load(work.cells.fields[wired.field], number * LANES)
        store(work.machine.memory, wired.register, of_block(by_lane, lane))


@step
def prepare_cell(work: Workspace, number: int, lane: int, every: bool) -> None:
    """Do the part of the formulas that is the same for all of a cell's members.

    The tile has been weighed. With `every`, all slots count as needed, whatever their weights.
    """
    machine, schedule, cells, weights = work.machine, work.schedule, work.cells, work.weights
    memory, tile, career = machine.memory, cells.tiles[number], schedule.career[0]
    for t in range(tile.entry, tile.n + 1):
        pay = of_block(load(cells.pay_scale, tile.origin + t), lane)
        store(memory, series_place(PAY_SCALE, t), pay)
    load_cell(work, number, lane)
    if len(schedule.balances):
        count_years(memory, career.year, tile.entry, tile.n + 1 - tile.entry)
        execute(machine, career.cell, career.member, tile.n + 1 - tile.entry)
    for times in weights.exit_times:
        times.start, times.stop = YEARS, -YEARS

    for k, group in enumerate(schedule.groups):
        span = weights.spans[k]
        span.low, span.high = 0, span.slots
        if not every:
            span.high = greatest(of_block(load(weights.needed[k], HIGH), lane))
            span.low = min(least(of_block(load(weights.needed[k], LOW), lane)), span.high)
        if span.low == span.high:
            continue
        count_years(memory, group.code.year, span.first + span.low, span.high - span.low)
        prepare_streams(work, k, lane, every)
        for annuity in schedule.annuities[group.annuities.start : group.annuities.stop]:
            if schedule.is_own[annuity.pension]:
                note_exit_times(memory, annuity, group, span, weights.exit_times[annuity.pension])
            else:
                fill_annuities(memory, annuity, group, span, lane, weights)
        execute(machine, group.code.cell, group.code.member, span.high - span.low)


@inline
def run_balance(
    memory: Floats, balance: at.BalanceRecord, tile: at.TileRecord, entry: Lanes
) -> None:
    """B(entry) = opening, and B(t + 1) = B(t) * growth(t) + credit(t), up to time n + 1."""
    held = opening = read(memory, balance.opening, 0)
    for slot, t in enumerate(range(tile.entry, tile.n + 1)):
        held = where(t <= entry, opening, held)
        store(memory, series_place(balance.series, t), held)
        held = held * read(memory, balance.growth, slot) + read(memory, balance.credit, slot)
    store(memory, series_place(balance.series, tile.n + 1), held)


@step
def run_balances(work: Workspace, number: int, lane: int) -> None:
    machine, schedule, cells = work.machine, work.schedule, work.cells
    memory, tile, career = machine.memory, cells.tiles[number], schedule.career[0]
    execute(machine, career.member, career.end, tile.n + 1 - tile.entry)
    entry = 0.0 - of_block(load(cells.fields[at.DURATION], number * LANES), lane)
    for balance in schedule.balances:
        run_balance(memory, balance, tile, entry)


@step
def fill_own_annuities(work: Workspace) -> None:
    memory, schedule, weights = work.machine.memory, work.schedule, work.weights
    for k, group in enumerate(schedule.groups):
        for annuity in schedule.annuities[group.annuities.start : group.annuities.stop]:
            if schedule.is_own[annuity.pension]:
                fill_annuities(memory, annuity, group, weights.spans[k], EVERY_LANE, weights)


@inline
def load_block(work: Workspace, places: tuple[int, int]) -> None:
    """Load the members at up to eight `places`. Spare lanes repeat the first, and count for 0."""
    first, inputs = places[0], work.members.inputs
    is_taken = counting(first) < places[1]
    store(work.members.block, COUNTS, where(is_taken, load(inputs[0], first), 0.0))
    for k, wired in enumerate(work.schedule.member_inputs):
        given = where(is_taken, load(inputs[k + 1], first), inputs[k + 1, first])
        store(work.machine.memory, wired.register, given)


@inline
def prepare_block(work: Workspace, number: int, lane: int, places: tuple[int, int]) -> bool:
    """Load the members at up to eight `places`, and work out their balances and own annuities.

    Says whether any has an increase of their own.
    """
    load_block(work, places)
    if len(work.schedule.balances):
        run_balances(work, number, lane)
    if len(work.schedule.own_parts) == 0:
        return False
    has_increases = own_annuities(work, number, lane)
    fill_own_annuities(work)
    return has_increases
