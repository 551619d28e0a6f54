"""The instruction set and the arrays that the engine and the kernels share."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Rows = NDArray[np.int32]

LANES = 8  # numbers handled by one vector instruction
SLOTS = 136  # vectors in a wide register: more than the years of any career
PAST = 132  # arrays by year start at year -PAST ...
YEARS = 544  # ... and hold this many

# An exact sum is a long integer, which counts in units of 2**SMALLEST_POWER.
LIMBS, LIMB_BITS, SMALLEST_POWER = 136, 16, -1074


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
    REQUIRE = 19  # a if b holds, otherwise the failure c, which then remembers a
    PLACE = 20  # a; if it failed, it is marked with the formula `detail`
    POWER = 21
    EXP = 22
    LOG = 23
    KEY = 24  # a is a key of the LOOK_UP that follows
    LOOK_UP = 25  # in the table whose first level is `detail`
    LOOK_UP_LIFE = 26  # likewise, but past the last age the result is ENDED
    IMPROVED = 27  # 1 if a is ENDED, otherwise a * b
    IMPROVEMENT = 28  # the factor for sex a, age b and year c by the scale `detail`
    SERIES = 29  # year a of the series by year at memory[detail]
    MEAN_PAY = 30  # the mean of the pay scale from time a to time b
    EARNED_PAY = 31  # the pay scale summed from year a to time b, revalued at the rate c


FIRST_BY_LANE = int(Op.REQUIRE)  # those before it are plain: they have a vector form
# The columns of an instruction. Registers are offsets into memory. A step is LANES for a wide
# register and 0 for a narrow one. UNIFORM says that all lanes hold the same number.
OP, TARGET, WIDE, UNIFORM, A, A_STEP, B, B_STEP, C, C_STEP, DETAIL = range(11)
PAY_SCALE = 0  # the first YEARS numbers of memory are the cell's pay for a salary of 1

# A failure is a NaN whose spare bits say why: a place, a cause and the offending number.
QUIET_NAN = 0x7FF8 << 48
PLACE_SHIFT, CAUSE_SHIFT, CODE_MASK, DROPPED_BITS = 39, 27, 0xFFF, 5
NOT_FINITE, ENDED, RATES_PASS_ONE, TOO_LONG, BROKEN_YEAR, FIRST_FREE_CAUSE = range(6)

# A table is a tree with one level per key. The columns of a level, and of an entry:
BETWEEN, OUTSIDE, ROLE, SELECT_YEARS, CAUSE, DEPTH, ROOT, ROOT_END = range(8)
KEY, VALUE, CHILDREN_END, LEAST, GREATEST = range(5)  # VALUE is the first child, above a leaf
REFUSE, STEP, LINEAR, CUBIC, CUBIC_SPLINE = range(5)
NEAREST, ZERO = 1, 2
PLAIN_KEY, AGE_KEY, ENTRY_AGE_KEY = range(3)
MISSING_KEY, OUTSIDE_KEYS, STOPS_EARLY = range(3)  # added to a level's CAUSE
MOST_KEYS = 12

# An improvement scale: its table, base year, and which of sex, age and year each level takes.
SCALE_TABLE, BASE_YEAR, FIRST_YEAR, MALE, FEMALE, SCALE_KEYS = range(6)
GRID_AGES, GRID_YEARS = 131, 288


class Machine(NamedTuple):
    """A program, its registers and the tables that it reads. It serves one thread."""

    code: Rows  # [instruction, column]
    memory: Floats
    levels: Rows  # [level, column]
    entries: Floats  # [entry, column]
    scales: Floats  # [scale, column]
    grids: Floats  # [scale, male or female, age, year - FIRST_YEAR]: factors worked out ahead
    work: Floats  # [MOST_KEYS + 4, the most points in an interpolation + 8]


class Wiring(NamedTuple):
    """Where a program takes its inputs and leaves its results."""

    inputs: Rows  # [input] -> (field, register)
    outputs: Rows  # [output] -> (register, step)
    year: int  # the wide register of the year t
    exit_year: int  # the narrow register of a pension's year of exit
    start: int
    stop: int


# The fields that every member has; the others that formulas read follow them. AGE is x, DURATION
# is d, YEARS_LEFT is n, and YEARS_FUNDED is the years since the start of `ilp`.
STATUS, AGE, DURATION, YEARS_LEFT, YEARS_FUNDED, HAS_PAY, COUNT = range(7)
ACTIVE = 0

START, MID, END = range(3)
# A slot is a year with one kind of exit. The columns of a group of slots, and its kinds:
KIND, TIMING, HOLDER, CELL_CODE, MEMBER_CODE, PLAIN_CODE, CODE_END = range(7)
STREAMS, STREAMS_END, TERMS, TERMS_END, MEASURES, AWARDED_END, MEASURES_END = range(7, 14)
YEAR_REGISTER, ANNUITIES, ANNUITIES_END = range(14, 17)
PAST_EXITS, FUTURE_EXITS, FINAL_EXIT, SERVICE_YEARS, PAYROLL = range(5)
# A stream is one benefit earned by one cause in one group. Its columns (-1 stands for none):
DECREMENT, PENSION, NEED_REGISTER, FLOW, AMOUNT_MEASURE, ACCRUED_MEASURE = range(6)
# A measure is a register that holds a figure for each slot and member. A group's measures up to
# AWARDED_END are those that cash flows need. Its columns:
REGISTER, REGISTER_STEP = range(2)
# A term adds a measure times a row of a stream's weights to a result.
STREAM, WEIGHT, MEASURE, RESULT, TERM_REGISTER, TERM_STEP = range(6)
# The rows of a stream's weights. Each level-cost method adds a liability and a normal cost.
NEED, PRESENT_VALUE, FIRST_METHOD = range(3)
FIRST_YEAR_VALUE = FIRST_METHOD  # in the group of service years
# The columns of a level-cost method:
PROJECTION, BY_PAY = range(2)
# The rows of `survival`: l(t) in each projection, the share of those in force that
# pays the year's contribution, and the share that leaves by each decrement.
FROM_NOW, FROM_ENTRY, FROM_PARTICIPATION, EXPOSURE, EXITS = range(5)
# The columns of a cash flow. TIMED is the accrued present value times the time of payment.
PAID, ACCRUED_PAID, VALUED, ACCRUED_VALUED, TIMED = range(5)


def weight_rows(level_methods: int) -> int:
    return FIRST_METHOD + max(2 * level_methods, 1)


class Schedule(NamedTuple):
    """What is summed for a member, and with which weights."""

    groups: Rows
    streams: Rows
    terms: Rows
    measures: Rows
    annuities: Rows  # -> (pension, register) for each annuity() that a group reads
    methods: Rows
    cell_inputs: Rows  # -> (field, register)
    member_inputs: Rows
    career_span: bool
    through_year: bool


class Cells(NamedTuple):
    """Some cells, and all that has been worked out for them.

    A cell's years run from -DURATION to YEARS_LEFT, and year 0 is at `origin[cell]`.
    Neighbours that differ only in their cohort share their years, and so their origin.
    Arrays by year end with a spare vector.
    """

    fields: Floats  # [cell, field], from one of its members
    origin: Ints
    survival: Floats  # [row, year]
    pay_scale: Floats  # [year]
    faults: Floats  # [cell]: 0, or the failure of a rate that was needed
    annuity_origin: Ints  # [cell]: where time 0 is in `annuities`
    annuities: Floats  # [pension, whole time of exit]
    discount: Floats  # [timing, year + PAST]: v(T)


class Weights(NamedTuple):
    """Room for one cell's weights."""

    rows: Floats  # [stream, row, slot]
    spans: Ints  # [group] -> (first year, slots, first slot needed, end of those needed)
    costs: Floats  # [method, future or normal, years of contributions]
    results: Floats  # a vector for each
    summed: Floats  # [slot]: one measure, over all the cell's members


class Members(NamedTuple):
    """The members of some cells, and where their results go."""

    inputs: Floats  # [count and then each member input, place], with a spare vector
    order: Ints  # the row at each place; places run cell by cell
    starts: Ints  # [cell]: its first place
    results: Floats  # [result, place], for one person, with a spare vector
    faults: Floats  # [row]: gets the failure of a row that has none yet ...
    failed_terms: Rows  # ... and the term in which it arose
    term_totals: Floats  # [term * LANES + lane]
    # Count times measure, summed over each cell's members: by [measure, year], or for awards
    # times the chance of the exit, by [2 * stream + whether accrued, year].
    sums: Floats
    sums_origin: Ints  # [cell]: where year 0 is in `sums`
    lanes: Floats  # room for (1 + results + measures * SLOTS) vectors
    loops: Ints  # [group]: the address of its fused loop, or 0


# `Members.lanes` holds the members' counts, then each result, then each measure's sums by slot.
COUNT_LANES, RESULT_LANES = 0, LANES
# What `value_members` is asked for:
RESULTS, RESULTS_AND_AWARDS, EVERY_SUM = range(3)
SUMMED_END = (MEASURES, AWARDED_END, MEASURES_END)  # where the measures that each one sums stop

# The kinds of payment:
MEMBER, SPOUSE, SPOUSE_AFTER_MEMBER, SPOUSE_IN_DEFERMENT, ON_SURVIVAL, ON_DEATH = range(6)
# The results of a pension's program for the exit, and of its program for each later year:
DEFERMENT, TERM, CERTAIN = range(3)
MORTALITY, SPOUSE_MORTALITY, INCREASE, DEFERRED_INCREASE = range(4)


class Pension(NamedTuple):
    """How one kind of pension is paid."""

    life: int
    select: bool  # whether its yearly rates depend on the time of exit
    at_exit: Wiring
    yearly: Wiring
    # [year + PAST, before or after the rise, PAID, VALUED or TIMED, weight]: a year's instalments
    # as weights for P(j), for P(j + 1) and for a certain payment.
    instalments: Floats
    room: Floats  # [10, YEARS]
