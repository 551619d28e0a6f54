"""Each member's values: the benefit formulas, eight members at a time, times the cell's weights."""

import math

from purna_kernels import layout as at
from purna_kernels.awards import add, add_product, expect_awards, take
from purna_kernels.blocks import places_of, prepare_block, prepare_cell
from purna_kernels.layout import (
    LANES,
    CashFlows,
    Cells,
    Floats,
    Ints,
    Members,
    Record,
    Records,
    Schedule,
    Weights,
)
from purna_kernels.machine.fusion import run_loop
from purna_kernels.machine.instructions import Machine
from purna_kernels.machine.interpreter import execute, read
from purna_kernels.machine.jit import inline, kernel, step
from purna_kernels.machine.lanes import (
    any_lane,
    failed,
    load,
    multiply_add,
    spread,
    store,
    total,
)
from purna_kernels.own_flows import pay_own_awards
from purna_kernels.own_increases import EVERY_LANE
from purna_kernels.weights import find_needed, weigh

COUNTS, FIRST_RESULT = range(2)  # the rows of `Members.block`


@inline
def summed_end(group: Record, wanted: int) -> int:
    """The end of the group's measures that are summed over a cell's members."""
    if wanted == at.RESULTS:
        return int(group.measures.start)
    return int(group.measures.stop if wanted == at.EVERY_SUM else group.awarded_end)


@inline
def add_sums(
    memory: Floats, measures: Records, first: int, end: int, members: Members, slots: int
) -> None:
    counts = load(members.block, COUNTS)
    for measure in range(first, end):
        sums = members.block_sums[measure]
        for slot in range(slots):
            add_product(sums, slot, read(memory, measures[measure], slot), counts)


@inline
def add_terms(
    memory: Floats,
    terms: Records,
    group: Record,
    span: Record,
    lane: int,
    weights: Weights,
    members: Members,
) -> bool:
    """Add each measure times its weights to its result, and say whether any failed."""
    any_failed, counts = False, load(members.block, COUNTS)
    for number in range(group.terms.start, group.terms.stop):
        term, value = terms[number], spread(0.0)
        by_lane, of_cell = (
            weights.rows[term.stream, term.weight],
            weights.of_cell[term.stream, term.weight],
        )
        for slot in range(span.low, span.high):
            weight = load(by_lane, slot) if lane == EVERY_LANE else spread(of_cell[slot])
            value = multiply_add(read(memory, term, slot - span.low), weight, value)
        add(members.block, FIRST_RESULT + term.result, value)
        add_product(members.term_totals, number, value, counts)
        any_failed |= any_lane(failed(value))
    return any_failed


@step
def record_faults(
    memory: Floats, terms: Records, group: Record, members: Members, rows: Ints, slots: int
) -> None:
    """Note, for each member of a block who has no fault yet, the first failure in a term."""
    for number in range(group.terms.start, group.terms.stop):
        for lane, row in enumerate(rows):
            for slot in range(slots):
                value = memory[terms[number].register + slot * terms[number].step + lane]
                if math.isnan(value) and not math.isnan(members.faults[row]):
                    members.faults[row], members.failed_terms[row] = value, number


@inline
def value_block(
    machine: Machine,
    schedule: Schedule,
    lane: int,
    weights: Weights,
    members: Members,
    places: tuple[int, int],
    wanted: int,
) -> None:
    """Value the prepared block, whose members are at up to eight `places`."""
    memory, terms, block = machine.memory, schedule.terms, members.block
    for result in range(len(members.results)):
        store(block, FIRST_RESULT + result, spread(0.0))
    for number, group in enumerate(schedule.groups):
        span, loop = weights.spans[number], members.loops[int(lane == EVERY_LANE), number]
        slots = span.high - span.low
        if slots == 0:
            continue
        execute(machine, group.code.member, group.code.plain, slots)
        if loop:
            first_weight = (
                weights.rows[0, 0, span.low]
                if lane == EVERY_LANE
                else weights.of_cell[0, 0, span.low :]
            )
            arrays = memory, first_weight, block, members.block_sums, members.term_totals
            if not run_loop(loop, arrays, slots):
                continue
        # A fused loop does not keep the failures that it met, so the interpreter finds them.
        execute(machine, group.code.plain, group.code.end, slots)
        if not loop:
            end = summed_end(group, wanted)
            add_sums(memory, schedule.measures, group.measures.start, end, members, slots)
            if wanted == at.EVERY_SUM or not add_terms(
                memory, terms, group, span, lane, weights, members
            ):
                continue
        record_faults(memory, terms, group, members, members.order[places[0] : places[1]], slots)
    if wanted != at.EVERY_SUM:  # spare lanes spill into places that come later
        for result in range(len(members.results)):
            store(members.results[result], places[0], load(block, FIRST_RESULT + result))


@step
def settle_sums(
    schedule: Schedule,
    cells: Cells,
    number: int,
    lane: int,
    weights: Weights,
    members: Members,
    cash: CashFlows,
    wanted: int,
    is_rising: bool,
) -> None:
    """Clear `members.block_sums`, into the expected awards or for EVERY_SUM into `members.sums`."""
    if wanted == at.RESULTS_AND_AWARDS:
        expect_awards(schedule, cells, number, lane, weights, members, cash, is_rising)
    tile = cells.tiles[number]
    for k, group in enumerate(schedule.groups):
        span = weights.spans[k]
        for measure in range(group.measures.start, summed_end(group, wanted)):
            for slot in range(span.high - span.low):
                amounts = take(members.block_sums[measure], slot)
                year = tile.origin + span.first + slot
                if wanted == at.EVERY_SUM and lane == EVERY_LANE:
                    store(members.sums[measure], year, amounts)
                elif wanted == at.EVERY_SUM:
                    members.sums[measure, year, lane] = total(amounts)


@inline
def value_cell(
    machine: Machine,
    schedule: Schedule,
    cells: Cells,
    number: int,
    lane: int,
    weights: Weights,
    members: Members,
    cash: CashFlows,
    wanted: int,
) -> None:
    """Value the members in one lane of a weighed tile, or in EVERY_LANE, block by block.

    Their amounts are summed, but a block that has increases of its own is paid apart.
    """
    (start, stop), has_sums = places_of(members, number, lane), False
    prepare_cell(machine, schedule, cells, number, lane, weights, wanted == at.EVERY_SUM)
    for first in range(start, stop, LANES):
        places = first, min(first + LANES, stop)
        is_rising = prepare_block(machine, schedule, cells, number, lane, weights, members, places)
        is_apart = is_rising and wanted == at.RESULTS_AND_AWARDS
        if is_apart and has_sums:
            settle_sums(schedule, cells, number, lane, weights, members, cash, wanted, False)
        value_block(machine, schedule, lane, weights, members, places, wanted)
        has_sums = wanted != at.RESULTS and not is_apart
        if is_apart:
            settle_sums(schedule, cells, number, lane, weights, members, cash, wanted, True)
            pay_own_awards(machine, schedule, cells, number, lane, weights, cash)
    if has_sums:
        settle_sums(schedule, cells, number, lane, weights, members, cash, wanted, False)


@inline
def reject_faulty_cells(cells: Cells, number: int, members: Members) -> None:
    for cell_lane in range(number * LANES, (number + 1) * LANES):
        if math.isnan(cells.survival.faults[cell_lane]):
            for row in members.order[members.starts[cell_lane] : members.starts[cell_lane + 1]]:
                members.faults[row] = cells.survival.faults[cell_lane]


@kernel
def value_members(
    machine: Machine,
    schedule: Schedule,
    cells: Cells,
    weights: Weights,
    members: Members,
    cash: CashFlows,
    wanted: int,
) -> None:
    """Value the members of each tile: cell by cell, or all at once if each has their own lane.

    A member's lane goes through the same steps whoever is in the others, so no figure depends on
    who else is in the census.
    """
    for number, tile in enumerate(cells.tiles):
        if wanted != at.EVERY_SUM:
            reject_faulty_cells(cells, number, members)
        weigh(schedule, cells, number, weights)
        find_needed(schedule, weights)
        for lane in range(EVERY_LANE, 0) if tile.one_member else range(tile.cell_lanes):
            value_cell(machine, schedule, cells, number, lane, weights, members, cash, wanted)
