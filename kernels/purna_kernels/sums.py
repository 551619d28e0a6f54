"""Measures summed over each cell's members, from which any number of scenarios can be valued.

A measure that is summed *by node* is shared among the cell's nodes, by each member's weights for
interpolation. Multiplying by the nodes' own annuities then gives what the members' would.
"""

from purna_kernels.awards import take
from purna_kernels.blocks import lanes_of, places_of, prepare_block, prepare_cell
from purna_kernels.layout import LANES, Flags, Ints, Nodes, Records, Sums, Workspace
from purna_kernels.machine.fusion import run_loop
from purna_kernels.machine.interpreter import execute
from purna_kernels.machine.jit import inline, kernel, step
from purna_kernels.machine.lanes import any_lane, load, multiply_add, spread, store, total
from purna_kernels.members import add_sums
from purna_kernels.nodes import lagrange_weights
from purna_kernels.own_increases import EVERY_LANE
from purna_kernels.weights import take_annuities, years_of


@kernel
def count_slots(groups: Records, tiles: Records, slots: Ints) -> None:
    """Fill in `slots[tile, group]`."""
    for number, tile in enumerate(tiles):
        for k, group in enumerate(groups):
            slots[number, k] = years_of(group, tile)[1]


@inline
def measure_block(work: Workspace, lane: int) -> None:
    """Add the prepared block's counts times its measures to `members.block_sums`."""
    machine, members = work.machine, work.members
    for k, group in enumerate(work.schedule.groups):
        slots, loop = work.weights.spans[k].slots, members.loops[int(lane == EVERY_LANE), k]
        if slots == 0:
            continue
        execute(machine, group.code.member, group.code.plain, slots)
        if loop:  # it has no terms, and so reads no weights
            arrays = machine.memory, machine.memory, members.block, members.block_sums
            run_loop(loop, (*arrays, members.term_totals), slots)
        else:
            execute(machine, group.code.plain, group.code.end, slots)
            add_sums(work, group.measures.start, group.measures.stop, slots)


@step
def share_among_nodes(work: Workspace, number: int, sums: Sums) -> None:
    """Move the sums by node from `members.block_sums`, whose lanes are members, to `sums.by_node`,
    whose lanes are nodes. `sums.shares[node, lane]` are the members' weights."""
    shares = sums.shares
    for k in range(LANES):  # each member's weights become one vector
        for lane in range(k):
            shares[k, lane], shares[lane, k] = shares[lane, k], shares[k, lane]
    for k, group in enumerate(work.schedule.groups):
        for measure in range(group.measures.start, group.measures.stop):
            if sums.layout.nodes[number, measure] == 1:
                continue
            by_member, by_node = work.members.block_sums[measure], sums.by_node[measure]
            for slot in range(work.weights.spans[k].slots):
                if any_lane(load(by_member, slot) != 0.0):
                    value = load(by_node, slot)
                    for lane in range(LANES):
                        value = multiply_add(load(shares, lane), by_member[slot, lane], value)
                    store(by_node, slot, value)
                    store(by_member, slot, spread(0.0))


@step
def keep_sums(work: Workspace, number: int, lane: int, sums: Sums, are_nodes: bool) -> None:
    """Move the sums of one cell, or of EVERY_LANE, to their places in `sums.values`."""
    for k, group in enumerate(work.schedule.groups):
        for measure in range(group.measures.start, group.measures.stop):
            nodes, by_member = sums.layout.nodes[number, measure], work.members.block_sums[measure]
            values = sums.values[sums.layout.first[number, measure] :]
            by_node = by_member if are_nodes else sums.by_node[measure]
            for slot in range(work.weights.spans[k].slots):
                if lane == EVERY_LANE:
                    store(values, slot, take(by_member, slot))
                elif nodes == 1 and not are_nodes:
                    values[slot, lane] = total(take(by_member, slot))
                else:
                    for node in range(nodes):
                        values[slot * nodes + node, lane] = by_node[slot, node]
                    store(by_node, slot, spread(0.0))


@inline
def sum_cell(work: Workspace, number: int, lane: int, nodes: Nodes, sums: Sums) -> None:
    """Sum the measures of the members in one lane of a tile, or in EVERY_LANE."""
    (start, stop), cell_lane = places_of(work.members, number, lane), number * LANES + lane
    are_nodes = len(nodes.counts) == 0
    prepare_cell(work, number, lane, True)
    for first in range(start, stop, LANES):
        places = first, min(first + LANES, stop)
        prepare_block(work, number, lane, places)
        measure_block(work, lane)
        if lane == EVERY_LANE or are_nodes:
            continue
        if nodes.counts[cell_lane] > 1 or places[1] == stop:  # a lone node takes all at the end
            lagrange_weights(nodes, cell_lane, places, sums.shares)
            share_among_nodes(work, number, sums)
    keep_sums(work, number, lane, sums, are_nodes)


@kernel
def sum_measures(work: Workspace, nodes: Nodes, sums: Sums, wanted: Flags) -> None:
    """Sum count times each measure, in every slot, for the cells that are `wanted[cell lane]`.

    If `nodes` is empty, the members are themselves the nodes, and each one's measures are kept.
    A failure goes into the sum, and no row is rejected.
    """
    schedule = work.schedule
    for number, tile in enumerate(work.cells.tiles):
        if len(schedule.annuities):
            take_annuities(schedule, work.cells, number, work.weights)
        for k, group in enumerate(schedule.groups):
            span = work.weights.spans[k]
            span.first, span.slots = years_of(group, tile)
        for lane in lanes_of(tile):
            if lane == EVERY_LANE or wanted[number * LANES + lane]:
                sum_cell(work, number, lane, nodes, sums)
