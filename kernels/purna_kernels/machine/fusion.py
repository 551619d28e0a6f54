"""A group's instructions and terms as one loop of machine code, for a large census.

The interpreter stores every step of a formula and loads it again. A fused loop takes the same
steps in the same order, so its figures are the same to the last bit, but keeps them in the
processor's registers. It is built from the instructions, never from a formula's text.
"""

import logging
import threading
from typing import Any

import numpy as np
from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from purna_kernels import layout as at
from purna_kernels.layout import LANES, SLOTS, Records, Schedule
from purna_kernels.machine.lanes import DOUBLES, Lanes, any_set, call_llvm, spread_out
from purna_kernels.machine.operations import OPERATIONS, ZERO

WORTH_FUSING = 150_000  # members; fusing takes about as long as interpreting twice as many
LONGEST = 1000  # instructions and terms in a group; past that, fusing takes too long
_WHOLE, _NUMBERS = ir.IntType(64), ir.DoubleType().as_pointer()
# It takes the memory, the first weight, the `block`, `block_sums` and `term_totals` of `Members`,
# and the number of slots. It says whether any term failed.
_LOOP = ir.FunctionType(ir.IntType(1), [*[_NUMBERS] * 5, _WHOLE])


def _vector(builder: Any, numbers: Any, offset: int) -> Any:
    return builder.bitcast(builder.gep(numbers, [_WHOLE(int(offset))]), DOUBLES.as_pointer())


def _load(builder: Any, numbers: Any, offset: int) -> Lanes:
    return builder.load(_vector(builder, numbers, offset), align=8)


def _add_product(builder: Any, to: Any, a: Lanes, b: Lanes) -> None:
    builder.store(call_llvm(builder, "fmuladd", a, b, builder.load(to, align=8)), to, align=8)


def _emit_loop(
    function: Any, code: Records, schedule: Schedule, terms: range, measures: range, by_lane: bool
) -> None:
    memory, weights, block, sums, totals, slots = function.args
    before, body, after = (ir.IRBuilder(function.append_basic_block()) for _ in range(3))
    slot = body.phi(_WHOLE)
    sums_so_far = [body.phi(DOUBLES) for _ in terms]
    along = body.mul(slot, _WHOLE(LANES))
    wide, sums = body.gep(memory, [along]), body.gep(sums, [along])
    weights = body.gep(weights, [along if by_lane else slot])
    registers: dict[int, Lanes] = {}

    def read(builder: Any, offset: int, step: int) -> Lanes:
        if offset in registers:
            return registers[offset]
        return _load(builder, wide if step else memory, offset)

    for instruction in code:
        builder = body if instruction["wide"] else before
        places = [(int(instruction[name]), int(instruction[f"{name}_step"])) for name in "abc"]
        operands = {place: read(builder, *place) for place in dict.fromkeys(places)}
        operation = OPERATIONS[instruction["op"]]
        registers[instruction["target"]] = operation(builder, *(operands[p] for p in places))

    counts = _load(before, block, 0)
    for measure in measures:
        to = _vector(body, sums, measure * SLOTS * LANES)
        _add_product(body, to, read(body, *schedule.measures[measure].tolist()), counts)
    in_all = ZERO
    for number, so_far in zip(terms, sums_so_far, strict=True):
        term = schedule.terms[number]
        row = int(term["stream"] * at.weight_rows(len(schedule.methods)) + term["weight"]) * SLOTS
        if by_lane:
            weight = _load(body, weights, row * LANES)
        else:
            weight = spread_out(body, body.load(body.gep(weights, [_WHOLE(row)])))
        amount = read(body, *term["output"].tolist())
        value = call_llvm(body, "fmuladd", amount, weight, so_far)
        so_far.add_incoming(ZERO, before.block)
        so_far.add_incoming(value, body.block)
        result = _vector(after, block, (1 + term["result"]) * LANES)
        after.store(after.fadd(after.load(result, align=8), value), result, align=8)
        _add_product(after, _vector(after, totals, number * LANES), value, counts)
        in_all = after.fadd(in_all, value)

    following = body.add(slot, _WHOLE(1))
    slot.add_incoming(_WHOLE(0), before.block)
    slot.add_incoming(following, body.block)
    before.branch(body.block)
    body.cbranch(body.icmp_signed("<", following, slots), body.block, after.block)
    after.ret(any_set(after, after.fcmp_unordered("uno", in_all, in_all)))


class FusedLoops:
    """The machine code for a schedule, made once enough members have been interpreted.

    `addresses[by_lane, group]` is that of a group's loop, or 0 while it is left to the
    interpreter. Members who have lanes of their own need loops that read a weight for each lane.
    `with_sums`, a loop also adds up its group's measures before `awarded_end`.
    """

    def __init__(self, code: Records, schedule: Schedule, with_sums: bool) -> None:
        self._code, self._schedule, self._with_sums = code, schedule, with_sums
        self._members = [0, 0]
        self._begun = threading.Lock(), threading.Lock()
        self._engines: list[Any] = []  # they own the machine code
        self.addresses = np.zeros((2, len(schedule.groups)), np.int64)

    def count(self, members: int, by_lane: bool) -> None:
        """Note some more members valued. One thread fuses, while the others carry on."""
        self._members[by_lane] += members
        if self._members[by_lane] >= WORTH_FUSING and self._begun[by_lane].acquire(blocking=False):
            try:
                self.addresses[int(by_lane)] = self._fuse(by_lane)
            except Exception as error:  # fusing only saves time, so no failure of it ends a run
                self._begun[not by_lane].acquire(blocking=False)
                logging.getLogger("purna").warning(
                    "The formulas could not be fused into machine code (%s), so the run goes on "
                    "with the interpreter. It is slower, and gives the same figures.",
                    error,
                )

    def _fuse(self, by_lane: bool) -> list[int]:
        module, schedule = ir.Module(), self._schedule
        names = [f"group{number}" for number in range(len(schedule.groups))]
        for name, group in zip(names, schedule.groups, strict=True):
            code = self._code[group["code"]["plain"] : group["code"]["end"]]
            terms, first = range(*group["terms"]), group["measures"]["start"]
            measures = range(first, group["awarded_end"] if self._with_sums else first)
            if len(code) + len(terms) <= LONGEST:
                function = ir.Function(module, _LOOP, name)
                _emit_loop(function, code, schedule, terms, measures, by_lane)
        with global_compiler_lock:
            triple, processor, features = cpu_target.target_context.codegen().magic_tuple()
            target = llvm.Target.from_triple(triple)
            machine = target.create_target_machine(processor, features, opt=1, jit=True)
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(str(module)), machine)
            engine.finalize_object()
            self._engines.append(engine)
            return [engine.get_function_address(n) if n in module.globals else 0 for n in names]


def _run_loop(_: Any, loop: Any, arrays: Any, slots: Any) -> Any:
    def emit(context: Any, builder: Any, __: Any, values: Any) -> Any:
        starts = [
            cgutils.create_struct_proxy(kind)(context, builder, array).data
            for kind, array in zip(arrays, cgutils.unpack_tuple(builder, values[1]), strict=True)
        ]
        return builder.call(builder.inttoptr(values[0], _LOOP.as_pointer()), [*starts, values[2]])

    return types.boolean(types.int64, arrays, types.int64), emit


# run_loop(address, arrays, slots) calls a fused loop. There must be at least one slot.
run_loop = intrinsic(_run_loop)
