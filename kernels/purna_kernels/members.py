"""Each member's values: the benefit formulas, eight members at a time, times the cell's weights."""

import math

import numpy as np

from purna_kernels import lanes as v
from purna_kernels import layout as at
from purna_kernels.fusion import run_loop
from purna_kernels.interpreter import execute
from purna_kernels.jit import inline, kernel, step
from purna_kernels.lanes import load, spread, store
from purna_kernels.layout import (
    COUNT_LANES,
    LANES,
    RESULT_LANES,
    SLOTS,
    Cells,
    Floats,
    Ints,
    Machine,
    Members,
    Rows,
    Schedule,
    Weights,
)
from purna_kernels.weights import (
    FIRST_NEEDED,
    FIRST_YEAR,
    NEEDED_END,
    SLOT_COUNT,
    annuities_from,
    weigh,
)


@step
def prepare_cell(
    machine: Machine, schedule: Schedule, cells: Cells, cell: int, weights: Weights, every: bool
) -> None:
    """Do the part of the formulas that is the same for all of a cell's members.

    With `every`, all slots count as needed, whatever their weights.
    """
    v.keep_loops_short()
    memory, groups, spans = machine.memory, schedule.groups, weights.spans
    d, n = int(cells.fields[cell, at.DURATION]), int(cells.fields[cell, at.YEARS_LEFT])
    for t in range(-d, n + 1):
        memory[at.PAY_SCALE + at.PAST + t] = cells.pay_scale[cells.origin[cell] + t]
    for k in range(len(schedule.cell_inputs)):
        field, register = schedule.cell_inputs[k, 0], schedule.cell_inputs[k, 1]
        store(memory, register, spread(cells.fields[cell, field]))
    for group in range(len(groups)):
        if every:
            spans[group, FIRST_NEEDED], spans[group, NEEDED_END] = 0, spans[group, SLOT_COUNT]
        low = spans[group, FIRST_NEEDED]
        slots, first = spans[group, NEEDED_END] - low, spans[group, FIRST_YEAR] + low
        if slots == 0:
            continue
        for slot in range(slots):
            store(memory, groups[group, at.YEAR_REGISTER] + slot * LANES, spread(first + slot))
        for k in range(groups[group, at.ANNUITIES], groups[group, at.ANNUITIES_END]):
            pension, register = schedule.annuities[k, 0], schedule.annuities[k, 1]
            for slot in range(slots):
                index, to = cells.annuity_origin[cell] + first + slot, register + slot * LANES
                store(
                    memory,
                    to,
                    annuities_from(cells.annuities[pension], index, groups[group, at.TIMING]),
                )
                store(memory, to, spread(memory[to]))
        previous = -1  # the streams of one benefit are neighbours, and share a register
        for stream in range(groups[group, at.STREAMS], groups[group, at.STREAMS_END]):
            register = schedule.streams[stream, at.NEED_REGISTER]
            for slot in range(slots):
                need = 1.0 if every else weights.rows[stream, at.NEED, low + slot]
                if register != previous or need != 0.0:
                    store(memory, register + slot * LANES, spread(need))
            previous = register
        execute(machine, groups[group, at.CELL_CODE], groups[group, at.MEMBER_CODE], slots)


@step
def record_faults(
    memory: Floats, terms: Rows, group: Rows, members: Members, rows: Ints, year: int, slots: int
) -> None:
    """Note, for each member of a block who has no fault yet, the first failure in a term."""
    for term in range(group[at.TERMS], group[at.TERMS_END]):
        register, stride = terms[term, at.TERM_REGISTER], terms[term, at.TERM_STEP]
        for lane in range(len(rows)):
            fault = members.faults[rows[lane]]
            for slot in range(slots):
                value = memory[register + slot * stride + lane]
                if math.isnan(value) and not math.isnan(fault[0]):
                    fault[0], fault[1], fault[2] = value, term, year + slot


@inline
def add_sums(memory: Floats, measures: Rows, group: Rows, members: Members, slots: int) -> None:
    lanes, counts = members.lanes, load(members.lanes, COUNT_LANES)
    for measure in range(group[at.MEASURES], group[at.MEASURES_END]):
        i, di = measures[measure, at.REGISTER], measures[measure, at.REGISTER_STEP]
        sums = RESULT_LANES + (members.results.shape[1] + measure * SLOTS) * LANES
        for s in range(slots):
            so_far = load(lanes, sums + s * LANES)
            store(lanes, sums + s * LANES, v.multiply_add(load(memory, i + s * di), counts, so_far))


@inline
def add_terms(
    memory: Floats, terms: Rows, group: Rows, rows: Floats, members: Members, low: int, slots: int
) -> bool:
    """Add each measure times its weights to its result, and say whether any failed."""
    lanes, totals, failed = members.lanes, members.term_totals, False
    for number in range(group[at.TERMS], group[at.TERMS_END]):
        term = terms[np.uint64(number)]
        i, di = term[at.TERM_REGISTER], term[at.TERM_STEP]
        by, value = rows[np.uint64(term[at.STREAM]), np.uint64(term[at.WEIGHT])], spread(0.0)
        for s in range(slots):
            value = v.multiply_add(load(memory, i + s * di), spread(by[np.uint64(low + s)]), value)
        result, total = RESULT_LANES + term[at.RESULT] * LANES, number * LANES
        store(lanes, result, v.add(load(lanes, result), value))
        store(totals, total, v.multiply_add(value, load(lanes, COUNT_LANES), load(totals, total)))
        failed |= v.any_failed(value)
    return failed


@inline
def value_block(
    machine: Machine,
    schedule: Schedule,
    weights: Weights,
    members: Members,
    first: int,
    size: int,
    wanted: int,
) -> None:
    """Value up to eight members of the prepared cell, from `first` in the order."""
    memory, lanes, rows = machine.memory, members.lanes, weights.rows
    groups, terms = schedule.groups, schedule.terms
    results = members.results.shape[1]
    for ahead in members.order[first + size : first + size + LANES]:
        v.prefetch(members.fields, ahead)
        v.prefetch(members.results, ahead)
    for lane in range(LANES):
        fields = members.fields[np.uint64(members.order[np.uint64(first + min(lane, size - 1))])]
        lanes[COUNT_LANES + lane] = fields[at.COUNT] if lane < size else 0.0
        for k in range(len(schedule.member_inputs)):
            field, register = schedule.member_inputs[k, 0], schedule.member_inputs[k, 1]
            memory[np.uint64(register + lane)] = fields[np.uint64(field)]
    for result in range(results):
        store(lanes, RESULT_LANES + result * LANES, spread(0.0))

    for number in range(len(groups)):
        low = weights.spans[number, FIRST_NEEDED]
        slots, group = weights.spans[number, NEEDED_END] - low, groups[number]
        if slots == 0:
            continue
        loop = members.loops[number]
        execute(machine, group[at.MEMBER_CODE], group[at.PLAIN_CODE], slots)
        if loop and not run_loop(loop, memory, rows, lanes, members.term_totals, low, slots):
            continue
        # A fused loop does not keep the failures that it met, so the interpreter finds them.
        execute(machine, group[at.PLAIN_CODE], group[at.CODE_END], slots)
        if not loop and wanted != at.RESULTS:
            add_sums(memory, schedule.measures, group, members, slots)
        if loop or wanted != at.EVERY_SUM and add_terms(
            memory, terms, group, rows, members, low, slots
        ):
            block, year = members.order[first : first + size], weights.spans[number, FIRST_YEAR]
            record_faults(memory, terms, group, members, block, year + low, slots)

    if wanted != at.EVERY_SUM:
        for lane in range(size):
            own = members.results[np.uint64(members.order[np.uint64(first + lane)])]
            for result in range(results):
                own[result] = lanes[RESULT_LANES + result * LANES + lane]


@step
def collect_sums(schedule: Schedule, weights: Weights, members: Members, origin: int) -> None:
    """Move a finished cell's sums from the lanes to `members.sums`."""
    groups = schedule.groups
    for group in range(len(groups)):
        low = weights.spans[group, FIRST_NEEDED]
        first = origin + weights.spans[group, FIRST_YEAR] + low
        for measure in range(groups[group, at.MEASURES], groups[group, at.MEASURES_END]):
            sums = RESULT_LANES + (members.results.shape[1] + measure * SLOTS) * LANES
            for slot in range(weights.spans[group, NEEDED_END] - low):
                members.sums[measure, first + slot] = v.total(
                    load(members.lanes, sums + slot * LANES)
                )
                store(members.lanes, sums + slot * LANES, spread(0.0))


@kernel
def value_members(
    machine: Machine,
    schedule: Schedule,
    cells: Cells,
    weights: Weights,
    members: Members,
    wanted: int,
) -> None:
    """Value the members of each cell.

    A member's lane goes through the same steps wherever it is in a block, and the steps depend
    only on the cell, so no figure depends on who else is in the census.
    """
    v.keep_loops_short()
    for cell in range(len(cells.fields)):
        start, stop = members.starts[cell], members.starts[cell + 1]
        if math.isnan(cells.faults[cell]) and wanted != at.EVERY_SUM:
            for k in range(start, stop):
                members.results[members.order[k], 0] = cells.faults[cell]
                members.faults[members.order[k], 0] = cells.faults[cell]
                members.faults[members.order[k], 1] = -1.0
            continue
        weigh(schedule, cells, cell, weights)
        prepare_cell(machine, schedule, cells, cell, weights, wanted == at.EVERY_SUM)
        for first in range(start, stop, LANES):
            value_block(
                machine, schedule, weights, members, first, min(LANES, stop - first), wanted
            )
        if wanted != at.RESULTS:
            collect_sums(schedule, weights, members, cells.origin[cell])
