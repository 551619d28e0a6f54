"""The register machine that evaluates every formula, so that a new basis compiles nothing."""

import numpy as np

from purna_kernels.failures import failure
from purna_kernels.machine.functions import lane_by_lane, power
from purna_kernels.machine.instructions import (
    FIRST_NOT_PLAIN,
    LANES,
    PAST,
    TOO_LONG,
    YEARS,
    Floats,
    InstructionRecord,
    Machine,
    Op,
    OutputRecord,
    Records,
    Wiring,
)
from purna_kernels.machine.jit import inline, kernel, step
from purna_kernels.machine.lanes import (
    Lanes,
    any_lane,
    failed,
    load,
    spread,
    store,
    where,
)
from purna_kernels.machine.operations import operate
from purna_kernels.pay import accumulate_pay, earned_pay, mean_pay, series_at
from purna_kernels.tables import improvement, look_up_lanes


@inline
def operands(
    memory: Floats, instruction: InstructionRecord, slot: int
) -> tuple[Lanes, Lanes, Lanes]:
    return (
        load(memory, instruction.a + slot * instruction.a_step),
        load(memory, instruction.b + slot * instruction.b_step),
        load(memory, instruction.c + slot * instruction.c_step),
    )


@step
def execute_long(machine: Machine, line: int, slots: int) -> None:
    """Carry out an instruction that is not plain."""
    memory, instruction = machine.memory, machine.code[line]
    op, detail = instruction.op, instruction.detail
    if op == Op.LOOK_UP:
        keys = machine.code[line - machine.tables.levels[detail].depth : line]
        look_up_lanes(machine.tables, detail, keys, memory, instruction.target, slots)
        return
    if op == Op.EARNED_PAY:  # times never fall from slot to slot
        start, last_time, rate = operands(memory, instruction, slots - 1)
        accumulate_pay(memory, start, last_time, rate, machine.earned)
    for slot in range(slots):
        a, b, c = operands(memory, instruction, slot)
        if op == Op.SERIES:
            known = (a >= -PAST) & (a < YEARS - PAST)
            result = where(known, series_at(memory, detail, a), failure(TOO_LONG, YEARS - PAST))
        elif op == Op.IMPROVEMENT:
            result = improvement(machine.tables, detail, a, b, c)
        elif op == Op.MEAN_PAY:
            result = mean_pay(memory, a, b)
        elif op == Op.EARNED_PAY:
            result = earned_pay(memory, a, b, c, machine.earned)
        elif op == Op.POWER:
            result = power(a, b)
        else:
            result = lane_by_lane(op, a, b, c, detail)
        store(memory, instruction.target + slot * LANES, result)


@step
def execute_plain(code: Records, memory: Floats, start: int, stop: int, width: int) -> int:
    """Run instructions until one needs `execute_long`, and give its line."""
    for line in range(start, stop):
        instruction = code[np.uint64(line)]
        op, slots = instruction.op, width if instruction.wide else 1
        if op < FIRST_NOT_PLAIN:
            operate(instruction, memory, slots)
        elif op == Op.REQUIRE or op == Op.PLACE:  # a mere copy, unless a lane fails
            for slot in range(slots):
                a, b, _ = operands(memory, instruction, slot)
                if any_lane(b != 1.0 if op == Op.REQUIRE else failed(a)):
                    return line
                store(memory, instruction.target + slot * LANES, a)
        elif op != Op.KEY:
            return line
    return stop


@inline
def execute(machine: Machine, start: int, stop: int, width: int) -> None:
    """Run the instructions from `start` to `stop`, on `width` vectors of each wide register.

    A target never shares a register with its own operands.
    """
    while start < stop:
        line = execute_plain(machine.code, machine.memory, start, stop, width)
        if line < stop:
            execute_long(machine, line, width if machine.code[line].wide else 1)
        start = line + 1


@inline
def load_fields(memory: Floats, inputs: Records, fields: Floats, first: int) -> None:
    """Put eight columns of `fields[field, column]` into a program's registers."""
    for wired in inputs:
        store(memory, wired.register, load(fields[wired.field], first))


@inline
def count_years(memory: Floats, register: int, first_year: int, years: int) -> None:
    """Fill a wide register with a year for each slot."""
    for slot in range(years):
        store(memory, register + slot * LANES, spread(first_year + slot))


@inline
def read(memory: Floats, output: OutputRecord, slot: int) -> Lanes:
    """One vector of a program's result."""
    return load(memory, output.register + slot * output.step)


@step
def evaluate_years(
    machine: Machine, wiring: Wiring, fields: Floats, cell_lane: int, first_year: int, years: int
) -> None:
    """Run a program for the eight cells from `cell_lane`, with a slot for each of some years."""
    load_fields(machine.memory, wiring.inputs, fields, cell_lane)
    count_years(machine.memory, wiring.year, first_year, years)
    execute(machine, wiring.start, wiring.stop, years)


@kernel
def evaluate(machine: Machine, wiring: Wiring, columns: Floats, results: Floats) -> None:
    """Fill `results[output, row]` from `columns[input, row]`."""
    memory, block = machine.memory, 16 * LANES
    for first in range(0, results.shape[1], block):
        rows = min(block, results.shape[1] - first)
        whole, width = rows // LANES, (rows + LANES - 1) // LANES
        for wired in wiring.inputs:
            source = columns[wired.field, first:]
            for slot in range(whole):
                store(memory, wired.register + slot * LANES, load(source, slot * LANES))
            for row in range(whole * LANES, width * LANES):
                memory[wired.register + row] = source[min(row, rows - 1)]
        execute(machine, wiring.start, wiring.stop, width)
        for number, output in enumerate(wiring.outputs):
            for slot in range(whole):
                store(results[number], first + slot * LANES, read(memory, output, slot))
            for row in range(whole * LANES, rows):
                results[number, first + row] = memory[output.register + (output.step > 0) * row]
