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
    load,
    multiply_add,
    spread,
    store,
    where,
)
from purna_kernels.weights import first_exit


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
def misses_cell(work: Workspace, tests: Wiring, check: at.Check, number: int, lane: int) -> bool:
    """Whether interpolation misses a test for any of a cell's members, in any of the slots."""
    machine, tile, cell_lane = work.machine, work.cells.tiles[number], number * LANES + lane
    slots, nodes = tile.n + 1 - first_exit(work.schedule, tile), check.nodes
    load_nodes(work, nodes, cell_lane)
    execute(machine, tests.start, tests.stop, slots)
    for test, output in enumerate(tests.outputs):
        for slot in range(slots):
            value = read(machine.memory, output, slot)
            store(check.at_nodes[test], slot, value)
            check.allowed[test, slot] = check.tolerance * greatest(absolute(value))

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
                is_off = absolute(value - guess) > check.allowed[test, slot]
                if any_lane(is_off | failed(value) & ~failed(guess)):
                    return True
    return False


@kernel
def find_misses(work: Workspace, tests: Wiring, check: at.Check, misses: Flags) -> None:
    """Mark in `misses[cell lane]` the cells for which some formulas cannot be interpolated.

    The `tests` are tried for every member, every time of exit and each of `check.durations`. Where
    a node's value has failed they pass, since that failure will show wherever it is needed.
    """
    memory = work.machine.memory
    for number, tile in enumerate(work.cells.tiles):
        earliest = first_exit(work.schedule, tile)
        count_years(memory, check.exit_year, earliest, tile.n + 1 - earliest)
        for lane in range(tile.cell_lanes):
            cell_lane, (start, stop) = number * LANES + lane, places_of(work.members, number, lane)
            if stop - start == check.nodes.counts[cell_lane]:  # every member is a node
                continue
            load_cell(work, number, lane)
            for duration in check.durations:
                if not misses[cell_lane]:
                    count_years(memory, tests.year, earliest + duration, tile.n + 1 - earliest)
                    misses[cell_lane] = misses_cell(work, tests, check, number, lane)
