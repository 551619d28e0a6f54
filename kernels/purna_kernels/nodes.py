"""Interpolating between a few members of a cell, its *nodes*.

A member's own annuity is usually a smooth function f of one number x, such as their service. Then

    f(x) = sum over the nodes k of L(k, x) * f(x of k)
    L(k, x) = product over the other nodes j of (x - x of j) / (x of k - x of j)

to within rounding, so the annuity need only be worked out for the nodes. `find_misses` shows the
cells in which that does not hold.
"""

from purna_kernels import layout as at
from purna_kernels.blocks import load_block, load_cell, places_of
from purna_kernels.layout import LANES, Flags, Floats, Ints, Nodes, Workspace
from purna_kernels.machine.instructions import Wiring
from purna_kernels.machine.interpreter import count_years, execute, read
from purna_kernels.machine.jit import inline, kernel, step
from purna_kernels.machine.lanes import (
    absolute,
    any_lane,
    counting,
    failed,
    gather,
    greatest,
    least,
    load,
    multiply_add,
    spread,
    store,
    where,
)
from purna_kernels.weights import first_exit

DURATIONS = 120  # the years after an exit that are tried; hardly anything is paid later


@kernel
def choose_nodes(starts: Ints, most: Ints, nodes: Nodes, distance: Floats) -> None:
    """Choose up to `most[cell lane]` nodes for each cell, whose members are from `starts` on.

    They are Leja's points: the member with the least x, and then each time the one for whom the
    product of the distances to the nodes so far is greatest. Like Chebyshev's, these keep rounding
    from growing. A cell that has few distinct x gets a node for each. `distance` is a buffer by
    place.
    """
    x = nodes.coordinate
    for cell_lane in range(len(nodes.counts)):
        start, stop = starts[cell_lane], starts[cell_lane + 1]
        node = start
        for place in range(start, stop):
            distance[place] = 1.0
            node = place if x[place] < x[node] else node
        nodes.places[cell_lane], count = node, 1
        while count < most[cell_lane]:
            last, farthest = x[node], 0.0
            for place in range(start, stop):
                distance[place] *= abs(x[place] - last)
                if distance[place] > farthest:
                    node, farthest = place, distance[place]
            if farthest == 0.0:
                break
            nodes.places[cell_lane, count] = node
            count += 1
        nodes.counts[cell_lane] = count


@step
def lagrange_weights(nodes: Nodes, cell_lane: int, places: tuple[int, int], shares: Floats) -> None:
    """Fill `shares[node, lane]` with L, for a block's members. Spare nodes get 0."""
    at_nodes, count = nodes.places[cell_lane], nodes.counts[cell_lane]
    x = load(nodes.coordinate, places[0])
    x = where(counting(places[0]) < places[1], x, nodes.coordinate[places[0]])
    for k in range(LANES):
        above, below, own = spread(k < count), 1.0, nodes.coordinate[int(at_nodes[k])]
        for j in range(count):
            if j != k and k < count:
                other = nodes.coordinate[int(at_nodes[j])]
                above, below = above * (x - other), below * (own - other)
        store(shares, k, above / below)


@inline
def load_nodes(work: Workspace, nodes: Nodes, cell_lane: int) -> None:
    """Load a cell's nodes as a block."""
    for k, wired in enumerate(work.schedule.member_inputs):
        given = gather(work.members.inputs[k + 1], load(nodes.places, cell_lane))
        store(work.machine.memory, wired.register, given)


@step
def misses_cell(
    work: Workspace, tests: Wiring, check: at.Check, cell: tuple[int, int], duration: int
) -> bool:
    """Whether interpolation misses a test for any member, in one year after each exit.

    `cell` is the number of the tile and the lane. Each member is judged by their own value, since
    a node whose value is far greater may count for nothing in the totals.
    """
    (number, lane), machine, nodes = cell, work.machine, check.nodes
    tile, cell_lane = work.cells.tiles[number], number * LANES + lane
    earliest = first_exit(work.schedule, tile)
    slots = tile.n + 1 - earliest
    count_years(machine.memory, check.exit_year, earliest, slots)
    count_years(machine.memory, tests.year, earliest + duration, slots)
    load_nodes(work, nodes, cell_lane)
    execute(machine, tests.start, tests.stop, slots)
    for test, output in enumerate(tests.outputs):
        for slot in range(slots):
            store(check.at_nodes[test], slot, read(machine.memory, output, slot))

    start, stop = places_of(work.members, number, lane)
    for first in range(start, stop, LANES):
        places = first, min(first + LANES, stop)
        load_block(work, places)
        lagrange_weights(nodes, cell_lane, places, check.shares)
        execute(machine, tests.start, tests.stop, slots)
        for test, output in enumerate(tests.outputs):
            for slot in range(slots):
                guess, at_nodes = spread(0.0), check.at_nodes[test, slot]
                for k in range(nodes.counts[cell_lane]):
                    guess = multiply_add(load(check.shares, k), at_nodes[k], guess)
                value = read(machine.memory, output, slot)
                is_off = absolute(value - guess) > check.tolerance * absolute(value)
                only_one_failed = failed(value - guess) & ~(failed(value) & failed(guess))
                if any_lane(is_off | only_one_failed):
                    return True
    return False


@step
def widest_duration(
    work: Workspace, tests: Wiring, check: at.Check, cell_lane: int, time: int
) -> int:
    """The year after an exit at `time` in which the tests differ most among a cell's nodes."""
    memory, widest, found = work.machine.memory, 0.0, 0
    load_nodes(work, check.nodes, cell_lane)
    for slot in range(DURATIONS):
        store(memory, check.exit_year + slot * LANES, spread(time))
    count_years(memory, tests.year, time, DURATIONS)
    execute(work.machine, tests.start, tests.stop, DURATIONS)
    for output in tests.outputs:
        for duration in range(DURATIONS):
            value = read(memory, output, duration)
            if any_lane(failed(value)) and any_lane(~failed(value)):
                return duration
            width = 1.0 - least(value) / greatest(value)
            if width > widest:
                widest, found = width, duration
    return found


@inline
def misses_in_any_year(
    work: Workspace, tests: Wiring, check: at.Check, number: int, lane: int
) -> bool:
    """Whether interpolation misses a test for a cell, in the years that `check.years` asks for."""
    tile, tried = work.cells.tiles[number], -1
    earliest = first_exit(work.schedule, tile)
    if check.years == at.WIDEST_YEARS:
        for halves in range(3):
            time = earliest + halves * (tile.n - earliest) // 2
            duration = widest_duration(work, tests, check, number * LANES + lane, time)
            if duration != tried and misses_cell(work, tests, check, (number, lane), duration):
                return True
            tried = duration
        return False
    for duration in range(DURATIONS if check.years == at.EVERY_YEAR else 1):
        if misses_cell(work, tests, check, (number, lane), duration):
            return True
    return False


@kernel
def find_misses(work: Workspace, tests: Wiring, check: at.Check, misses: Flags) -> None:
    """Mark in `misses[cell lane]` the cells for which some formulas cannot be interpolated.

    The `tests` are tried for every member and every time of exit, except in the cells that are
    marked already. A test that fails for the whole cell is passed, since that failure will show
    wherever it is needed. One that fails for only some members is missed.
    """
    for number, tile in enumerate(work.cells.tiles):
        for lane in range(tile.cell_lanes):
            cell_lane, (start, stop) = number * LANES + lane, places_of(work.members, number, lane)
            if not misses[cell_lane] and stop - start > check.nodes.counts[cell_lane]:
                load_cell(work, number, lane)
                misses[cell_lane] = misses_in_any_year(work, tests, check, number, lane)
