"""Each member's values: the benefit formulas, eight members at a time, times the cell's weights."""

import math

from purna_kernels import layout as at
from purna_kernels.awards import add, add_product, expect_awards
from purna_kernels.blocks import (
    COUNTS,
    FIRST_RESULT,
    lanes_of,
    places_of,
    prepare_block,
    prepare_cell,
)
from purna_kernels.layout import (
    LANES,
    CashFlows,
    Cells,
    Ints,
    Members,
    Workspace,
)
from purna_kernels.machine.fusion import run_loop
from purna_kernels.machine.interpreter import execute, read
from purna_kernels.machine.jit import inline, kernel, step
from purna_kernels.machine.lanes import (
    any_lane,
    failed,
    load,
    multiply_add,
    spread,
    store,
)
from purna_kernels.own_flows import pay_own_awards
from purna_kernels.own_increases import EVERY_LANE
from purna_kernels.weights import weigh


@inline
def add_sums(work: Workspace, first: int, end: int, slots: int) -> None:
    """Add the block's counts times some measures to `members.block_sums`."""
    memory, counts = work.machine.memory, load(work.members.block, COUNTS)
    for measure in range(first, end):
        sums, output = work.members.block_sums[measure], work.schedule.measures[measure]
        for slot in range(slots):
            add_product(sums, slot, read(memory, output, slot), counts)


@inline
def add_terms(work: Workspace, group: at.GroupRecord, span: at.SpanRecord, lane: int) -> bool:
    """Add each measure times its weights to its result, and say whether any failed."""
    memory, weights, members = work.machine.memory, work.weights, work.members
    any_failed, counts = False, load(members.block, COUNTS)
    for number in range(group.terms.start, group.terms.stop):
        term, value = work.schedule.terms[number], spread(0.0)
        by_lane = weights.rows[term.stream, term.weight]
        of_cell = weights.of_cell[term.stream, term.weight]
        for slot in range(span.low, span.high):
            weight = load(by_lane, slot) if lane == EVERY_LANE else spread(of_cell[slot])
            value = multiply_add(read(memory, term.output, slot - span.low), weight, value)
        add(members.block, FIRST_RESULT + term.result, value)
        add_product(members.term_totals, number, value, counts)
        any_failed |= any_lane(failed(value))
    return any_failed


@step
def record_faults(work: Workspace, group: at.GroupRecord, rows: Ints, slots: int) -> None:
    """Note, for each member of a block who has no fault yet, the first failure in a term."""
    members = work.members
    for number in range(group.terms.start, group.terms.stop):
        output = work.schedule.terms[number].output
        for lane, row in enumerate(rows):
            for slot in range(slots):
                value = work.machine.memory[output.register + slot * output.step + lane]
                if math.isnan(value) and not math.isnan(members.faults[row]):
                    members.faults[row], members.failed_terms[row] = value, number


@inline
def value_block(work: Workspace, lane: int, places: tuple[int, int], with_awards: bool) -> None:
    """Value the prepared block, whose members are at up to eight `places`."""
    machine, weights, members = work.machine, work.weights, work.members
    for result in range(len(members.results)):
        store(members.block, FIRST_RESULT + result, spread(0.0))
    for number, group in enumerate(work.schedule.groups):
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
            sums, totals = members.block_sums, members.term_totals
            if not run_loop(
                loop, (machine.memory, first_weight, members.block, sums, totals), slots
            ):
                continue
        # A fused loop does not keep the failures that it met, so the interpreter finds them.
        execute(machine, group.code.plain, group.code.end, slots)
        if not loop:
            if with_awards:
                add_sums(work, group.measures.start, group.awarded_end, slots)
            if not add_terms(work, group, span, lane):
                continue
        record_faults(work, group, members.order[places[0] : places[1]], slots)
    for result in range(len(members.results)):  # spare lanes spill into places that come later
        store(members.results[result], places[0], load(members.block, FIRST_RESULT + result))


@inline
def value_cell(work: Workspace, number: int, lane: int, cash: CashFlows, with_awards: bool) -> None:
    """Value the members in one lane of a weighed tile, or in EVERY_LANE, block by block.

    Their awards are summed, but a block that has increases of its own is paid apart.
    """
    (start, stop), has_sums = places_of(work.members, number, lane), False
    prepare_cell(work, number, lane, False)
    for first in range(start, stop, LANES):
        places = first, min(first + LANES, stop)
        is_apart = prepare_block(work, number, lane, places) and with_awards
        if is_apart and has_sums:
            expect_awards(work, number, lane, cash, False)
        value_block(work, lane, places, with_awards)
        has_sums = with_awards and not is_apart
        if is_apart:
            expect_awards(work, number, lane, cash, True)
            pay_own_awards(work, number, lane, cash)
    if has_sums:
        expect_awards(work, number, lane, cash, False)


@inline
def reject_faulty_cells(cells: Cells, number: int, members: Members) -> None:
    for cell_lane in range(number * LANES, (number + 1) * LANES):
        if math.isnan(cells.survival.faults[cell_lane]):
            for row in members.order[members.starts[cell_lane] : members.starts[cell_lane + 1]]:
                members.faults[row] = cells.survival.faults[cell_lane]


@kernel
def value_members(work: Workspace, cash: CashFlows, with_awards: bool) -> None:
    """Value the members of each tile: cell by cell, or all at once if each has their own lane.

    A member's lane goes through the same steps whoever is in the others, so no figure depends on
    who else is in the census.
    """
    for number, tile in enumerate(work.cells.tiles):
        reject_faulty_cells(work.cells, number, work.members)
        weigh(work.schedule, work.cells, number, work.weights)
        for lane in lanes_of(tile):
            value_cell(work, number, lane, cash, with_awards)
