"""The register machine's instruction set and arrays. This can be imported without numba."""

from enum import IntEnum
from typing import Any, ClassVar, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Records = NDArray[Any]  # rows of one kind of `Record`

LANES = 8  # numbers handled by one vector instruction
SLOTS = 136  # vectors in a wide register: more than the years of any career
PAST = 132  # arrays by year start at year -PAST ...
YEARS = 544  # ... and hold this many


class Record:
    """A row of a structured array. Each subclass declares its fields, and gets their `dtype`.

    A field is an int, a float, another record, or a tuple of some of one kind. Kernels read the
    fields as attributes, and the engine by their names.
    """

    dtype: ClassVar[np.dtype[Any]]

    def __init_subclass__(cls) -> None:
        fields = [(name, _dtype_of(kind)) for name, kind in cls.__annotations__.items()]
        cls.dtype = np.dtype(fields, align=True)


def _dtype_of(kind: Any) -> Any:
    if items := get_args(kind):
        return _dtype_of(items[0]), len(items)
    return {int: np.int32, float: np.float64}.get(kind) or kind.dtype


class Op(IntEnum):
    """An instruction works on its operands a, b and c, lane by lane."""

    ADD = 0
    SUBTRACT = 1
    MULTIPLY = 2
    DIVIDE = 3
    MIN = 4
    MAX = 5
    LESS = 6
    AT_MOST = 7
    EQUAL = 8
    UNEQUAL = 9
    IF = 10  # b if a else c
    ABS = 11
    FLOOR = 12
    CEIL = 13
    SHARE = 14  # 1 where c is 1; elsewhere a / b kept within 0 to 1, and 0 unless b is positive
    GATE = 15  # a * b * c, but 0 where a or c is 0, even if the others failed
    FIRST = 16  # a if it failed, otherwise b
    KNOWN = 17  # 1 unless a failed
    DIFFERS = 18  # 1 unless a and b are the same bits, which tells one failure from another
    IMPROVED = 19  # 1 if a is ENDED, otherwise a * b
    PLACE = 20  # a; if it failed, it is marked with the formula `detail`
    REQUIRE = 21  # a if b holds, otherwise the failure c, which then remembers a
    POWER = 22
    EXP = 23
    LOG = 24
    KEY = 25  # a is a key of the LOOK_UP that follows
    LOOK_UP = 26  # in the table whose first level is `detail`
    IMPROVEMENT = 27  # the factor for sex a, age b and year c by the scale `detail`
    SERIES = 28  # year a of the series number `detail`
    MEAN_PAY = 29  # the mean of the pay scale from time a to time b
    EARNED_PAY = 30  # the pay scale summed from year a to time b, revalued at the rate c


FIRST_NOT_PLAIN = int(Op.PLACE)  # those before it are in `operations.py`, and can be fused


class OutputRecord(Record):
    """Where a formula's values are in memory."""

    register: int  # an offset
    step: int  # LANES for a wide register, with a vector for each slot; 0 if one serves all slots


class InstructionRecord(Record):
    op: int
    target: int  # a register
    wide: int  # 1 if the target is wide
    # The operands' registers, with their steps as in `OutputRecord`:
    a: int
    a_step: int
    b: int
    b_step: int
    c: int
    c_step: int
    detail: int  # as each `Op` says


# Memory starts with the series, each a vector for every year + PAST. This is the first.
PAY_SCALE = 0

# A failure is a NaN whose spare bits say why: a place, a cause and the offending number.
QUIET_NAN = 0x7FF8 << 48
PLACE_SHIFT, CAUSE_SHIFT, CODE_MASK, DROPPED_BITS = 39, 27, 0xFFF, 5
NOT_FINITE, RATES_PASS_ONE, TOO_LONG, BROKEN_YEAR, FIRST_FREE_CAUSE = range(5)

REFUSE, STEP, LINEAR, CUBIC, CUBIC_SPLINE = range(5)  # between keys
NEAREST, ZERO = 1, 2  # outside them
PLAIN_KEY, AGE_KEY, ENTRY_AGE_KEY = range(3)
MISSING_KEY, OUTSIDE_KEYS, STOPS_EARLY = range(3)  # added to a level's cause
# Past its last age a table may FAIL like any other. In a pension's mortality, one that ends in 1
# gives ENDED, and one that ends under 0.2 fails. Any other does as its level says.
FAIL, END, HOLD, OBJECT = range(4)
ENDED, LEAST_LAST_RATE = np.inf, 0.2
MOST_KEYS = 12

GRID_AGES, GRID_YEARS, YEARS_BEFORE_BASE = 160, 480, 128  # the extent of `Tables.grids`


class LevelRecord(Record):
    """One key of a table, which is a tree with a level for each key."""

    between: int
    outside: int
    role: int  # PLAIN_KEY, AGE_KEY or ENTRY_AGE_KEY
    select_years: int
    cause: int  # the number of its first way to fail
    depth: int  # the table's number of keys
    root: int  # the table's first entry at the top level
    root_end: int
    past_last_age: int
    # The table's memo is a grid with a place for each half step of each key.
    memo: int  # where the grid starts
    stride: int
    lowest: int  # twice the key at the grid's edge
    halves: int  # the half steps from there
    is_flat: int  # 1 if any key can be remembered, and not only a whole one


class EntryRecord(Record):
    """One value of a key. Above the last level it has children in place of a `value`."""

    key: float
    value: float
    least: float  # of the table's whole column
    greatest: float
    children: int
    children_end: int


class ScaleRecord(Record):
    """A scale of mortality improvement."""

    male: float  # the code of that word
    female: float
    table: int
    base_year: int
    takes: tuple[int, int, int]  # for each level: 0 for the sex, 1 for the age, 2 for the year


class FrameRecord(Record):
    """An interpolation in progress."""

    level: int
    first: int  # the entry of its first point
    points: int
    found: int  # how many of their values are known
    method: int


class Tables(NamedTuple):
    levels: Records  # of LevelRecord
    entries: Records  # of EntryRecord
    memo: Floats  # look-ups already made, or NaN; threads share it
    scales: Records  # of ScaleRecord
    grids: Floats  # [scale, male or female, age, year]: improvement worked out ahead
    # Buffers for one thread:
    keys: Floats  # [as given or as sought, level]
    frames: Records  # [level] of FrameRecord
    points: Floats  # [level, point], and two more rows for a spline


class Machine(NamedTuple):
    """A program, its registers and the tables that it reads. It serves one thread."""

    code: Records  # of InstructionRecord
    memory: Floats
    tables: Tables
    earned: Floats  # a buffer for EARNED_PAY: [year + PAST, lane]


class InputRecord(Record):
    """A register that gets one of the members' fields."""

    field: int
    register: int


class Wiring(NamedTuple):
    """Where a program takes its inputs and leaves its results."""

    inputs: Records  # of InputRecord
    outputs: Records  # of OutputRecord
    year: int  # the wide register of the year t
    start: int
    stop: int
