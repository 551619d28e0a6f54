"""The arrays that the engine and the actuarial kernels share.

A *tile* is eight cells side by side, one in each lane, so most arrays end in an axis of LANES.
A lane of a tile is a *cell lane*. docs/architecture.md explains the other words.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from purna_kernels.machine.instructions import LANES as LANES
from purna_kernels.machine.instructions import PAST as PAST
from purna_kernels.machine.instructions import PAY_SCALE as PAY_SCALE
from purna_kernels.machine.instructions import SLOTS as SLOTS
from purna_kernels.machine.instructions import YEARS as YEARS
from purna_kernels.machine.instructions import Floats as Floats
from purna_kernels.machine.instructions import Op as Op
from purna_kernels.machine.instructions import Records as Records
from purna_kernels.machine.instructions import record

Ints = NDArray[np.int64]
Rows = NDArray[np.int32]
Record = Any  # a row of `Records`, whose fields are read by name

# An exact sum is a long integer, which counts in units of 2**SMALLEST_POWER.
LIMBS, LIMB_BITS, SMALLEST_POWER = 136, 16, -1074

# The fields that every member has; the others that formulas read follow them. AGE is x, DURATION
# is d, YEARS_LEFT is n, and YEARS_FUNDED is the years since the start of `ilp`. A member whose d
# is negative joins at time -d, and is in force then with probability 1.
STATUS, AGE, DURATION, YEARS_LEFT, YEARS_FUNDED, HAS_PAY, COUNT = range(7)
ACTIVE = 0

START, MID, END = range(3)  # when in its year a decrement acts
FROM_NOW, FROM_ENTRY, FROM_PARTICIPATION = range(3)  # where a projection starts


# ---- Cells

# A tile's cells agree in `status`, in the time at which they `start` (0, but for entrants) and in
# `n`. `entry` is the earliest of their -d, and `first` the earliest start of a projection. Year t
# is at `origin` + t in the arrays by year. Only so many `cell_lanes` are taken. If each lane has
# `one_member`, all are valued together.
TILE = record("status start n entry first origin cell_lanes one_member")


class Survival(NamedTuple):
    in_force: Floats  # [projection, year, lane]: l(t)
    exposure: Floats  # [year, lane]: the share of those in force that pays through the year
    exits: Floats  # [decrement, year, lane]: the share of those in force that it takes
    faults: Floats  # [cell lane]: 0, or the failure of a rate that was needed


# The payments after one exit: in the years j from `first` to `years`, they are those at `skip` + j
# in a `row`, times a scale. The `level_value` is that of a member who has no increase.
RUN = record(
    "row skip deferment first years",
    **dict.fromkeys(("scale", "paid_scale", "level_value"), np.float64),
)


class Annuities(NamedTuple):
    """The value of 1 a year of each pension, for each line and whole time of exit."""

    values: Floats  # [pension, time, lane of the line]
    # For a pension with a member's own increase: its payments before any increase.
    payments: Floats  # [VALUED (then PAID, TIMED), own part, row, line, year]
    runs: Records  # [line, time - earliest, own part]
    years: Ints  # [time - earliest]: those whose increases a run may need
    longest_row: Ints  # [1]: the years that `payments` needs, which may be more than it has
    earliest: int


class Cells(NamedTuple):
    """Some tiles, and all that has been worked out for them."""

    tiles: Records
    fields: Floats  # [field, cell lane], from one of the cell's members
    past: Floats  # [cell lane]: how many years before time 0 its earliest projection starts
    line: Ints  # [cell lane]
    line_origin: Floats  # [cell lane]: where its line's time 0 is in one pension's flat `values`
    survival: Survival
    pay_scale: Floats  # [year, lane]: pay(t) for a salary of 1
    annuities: Annuities
    discount: Floats  # [timing, year + PAST]: v(T)


# ---- The schedule: what is summed for a member, and with which weights

# A slot is a year with one kind of exit. These are the kinds of a group of slots.
PAST_EXITS, FUTURE_EXITS, FINAL_EXIT, SERVICE_YEARS, PAYROLL = range(5)
# Instructions: those that are the same for a whole cell, then each member's, of which those from
# `plain` on can be fused. `year` is the register of t.
CODE = record("cell member plain end year")
RANGE = record("start stop")
# A group's measures up to `awarded_end` are those that cash flows need.
GROUP = record(
    "kind timing holder awarded_end",
    code=CODE,
    **dict.fromkeys(("streams", "terms", "measures", "annuities", "awards"), RANGE),
)
# A stream is one benefit earned by one cause in one group; -1 stands for no decrement or pension.
STREAM = record("decrement pension need_register")
# A measure is a register that holds a figure for each slot and member.
MEASURE = record("register step")
# A term adds a measure times a row of a stream's weights to a result.
TERM = record("stream weight measure result register step")
# The rows of a stream's weights. Each level-cost method adds a liability and a normal cost.
NEED, PRESENT_VALUE, FIRST_METHOD = range(3)
FIRST_YEAR_VALUE = FIRST_METHOD  # in the group of service years
METHOD = record("projection by_pay liability normal_cost")
# A register that gets a pension's annuity values: where a stream needs them, or -1 for always.
ANNUITY = record("pension register need_register")
# An award is what a stream adds to a cash `flow`: the measures of its `amount` and of the part
# `accrued`. A lump sum may be booked some `years_early`.
AWARD = record("stream amount accrued flow years_early")
# A flow is a benefit's payments, or pay or contributions. Its `pension` may be -1.
FLOW = record("pension")
# A running balance is a series by year. The others are registers.
BALANCE = record("series", **dict.fromkeys(("opening", "credit", "growth"), MEASURE))
# A part of a pension whose increases are the member's own, and the numbers of those formulas. If
# it is the instalments after the date of each year's increase, it `has_risen` once more.
OWN_PART = record("pension increase deferred_increase has_risen")
# What a member's own increases depend on: the time of exit alone, the years since it, or both.
LEVEL, BY_DURATION, BY_YEAR_AND_EXIT = range(3)


class Schedule(NamedTuple):
    groups: Records
    streams: Records
    terms: Records
    measures: Records
    methods: Records
    annuities: Records
    awards: Records
    flows: Records
    career: Records  # one CODE, which gives the registers of the balances
    balances: Records
    rising: Records  # one CODE, which gives the own `increases` by year, or if level by exit
    increases: Records  # of MEASURE
    exit_year: int  # the register of the time of exit, for those by year
    rises_are: int  # LEVEL, BY_DURATION or BY_YEAR_AND_EXIT
    own_parts: Records
    is_own: NDArray[np.bool_]  # [pension]
    cell_inputs: Records  # of INPUT
    member_inputs: Records
    career_span: bool
    through_year: bool


def weight_rows(level_methods: int) -> int:
    return FIRST_METHOD + max(2 * level_methods, 1)


# A group's `first` year and its `slots` in a tile, and those from `low` to `high` that are needed.
SPAN = record("first slots low high")
FUTURE_COSTS, NORMAL_COST = range(2)


class Weights(NamedTuple):
    """Room for one tile's weights."""

    rows: Floats  # [stream, row, slot, lane]
    of_cell: Floats  # [stream, row, slot]: one lane of `rows`
    spans: Records  # [group]
    needed: Floats  # [group, low or high, lane]
    costs: Floats  # [method, FUTURE_COSTS or NORMAL_COST, years of contributions, lane]
    annuities: Floats  # [pension, time + PAST, lane]
    exit_times: Records  # [pension]: the RANGE at which a member's own annuity is needed
    rises: Floats  # [own increase, year, lane]: 1 + the increase


# ---- Members

# What `value_members` is asked for:
RESULTS, RESULTS_AND_AWARDS, EVERY_SUM = range(3)


class Members(NamedTuple):
    """The members of some tiles, and where their results go."""

    inputs: Floats  # [count and then each member input, place], with a spare vector
    order: Ints  # the row at each place; places run lane by lane
    starts: Ints  # [cell lane]: its first place
    results: Floats  # [result, place], for one person, with a spare vector
    faults: Floats  # [row]: gets the failure of a row that has none yet ...
    failed_terms: Rows  # ... and the term in which it arose
    term_totals: Floats  # [term, lane]
    block: Floats  # [count and then each result, lane], for the eight members in hand
    block_sums: Floats  # [measure, slot, lane]: count times measure, since last collected
    sums: Floats  # [measure, year, lane]: for EVERY_SUM, the same over each cell's members
    loops: Ints  # [one_member, group]: the address of a fused loop, or 0


# ---- Pensions

# Who must be alive for a payment. The last two are lump sums, paid on the member's life.
MEMBER, SPOUSE, SPOUSE_AFTER_MEMBER, SPOUSE_IN_DEFERMENT, ON_SURVIVAL, ON_DEATH = range(6)
# The formulas of a pension for each year after the exit:
MORTALITY, SPOUSE_MORTALITY, INCREASE, DEFERRED_INCREASE = range(4)
# A formula by year is a stretch of code. A `select` one also depends on the time of exit. It
# `reads` some inputs, of which each has a bit; those from LAST_BIT on share one.
FORMULA = record("start stop register step select reads")
LAST_BIT = 30
# A commutation column follows one or two lives, and an amount that rises. These are formulas.
COLUMN = record("mortality other_mortality increase")
WAITING, PAYING, SECOND = range(3)
# A pension is one part, or a blend of several with whole years. A part has the formulas below.
# If it `commutes`, it has the columns PAYING, WAITING if it `is_deferred`, and perhaps SECOND: for
# the years certain, or for both lives. `own` is its number among the own parts, or -1.
PART = record(
    "pension life instalments own has_risen commutes is_deferred has_second "
    "share deferment term certain mortality spouse_mortality increase deferred_increase",
    columns=(COLUMN, 3),
)
# A year's payments: their value at its start, their sum, and the value times the time to each.
VALUED, PAID, TIMED = range(3)
# Each is so much for P(j), so much for P(j + 1), or else so much where payments are certain.
INSTALMENTS = record("now later certain", np.float64)


class Pensions(NamedTuple):
    """How every pension is paid, with room for one thread to value eight lines."""

    parts: Records
    formulas: Records
    inputs: Records
    year: int  # the register of the year t
    exit_year: int  # and of the time of exit
    instalments: Records  # [part.instalments, year + PAST, before or after the rise, VALUED ...]
    discount: Floats  # [part.instalments, year + PAST]: v(t)
    rates: Floats  # [formula, year + PAST, lane]
    known: Ints  # [formula]: the year up to which its `rates` have been worked out
    lives: Floats  # [column, year + PAST, lane]
    tails: Floats  # [column, year + PAST, lane]: N
    ends: Ints  # [column]: the year by which all its lives have ended
    payments: Floats  # [column, VALUED, PAID or TIMED, year, lane]


class Lines(NamedTuple):
    """Some lines, eight to a tile, and the whole times of exit for which they are valued."""

    fields: Floats  # [field, line]
    anchor: Floats  # [line]: where its commutation columns start, whoever else is in the census
    first: Floats  # [line]
    last: Floats  # [pension, line]; under `first` if the line's status has no such pension
    origin: Ints  # [tile]: where time 0 is in `Annuities.values`


# ---- Cash flows

# The columns of a cash flow. An award has one more: its accrued value times the time of the exit.
PAYMENTS, ACCRUED_PAYMENTS, VALUE, ACCRUED_VALUE, ACCRUED_TIMED = range(5)
FLOW_COLUMNS = 4
# Beside a year's payments: the size of all that was added and taken away to get them.
GROSS = 5


class CashFlows(NamedTuple):
    """A flow group is the members of one line in one group, such as a cohort."""

    flow_group: Ints  # [cell lane]
    group: Floats  # [flow group]
    # [tile of flow groups, award, amount or accrued, year of exit, lane]: times the exit's chance.
    # A last tile holds the block in hand, for the pensions with members' own increases.
    expected: Floats
    flows: Floats  # [group, flow, year, column]
    timed: Floats  # [year]: accrued value times the time of payment, over all groups and benefits
    years: Ints  # [1]: the most years that were needed, which may be more than there is room for
    awards: Floats  # room for [column, time, lane]
    changes: Floats  # room for [commutation column, year, column, lane], which is left as zeros
    # Payments are gathered lane by lane, for as long as each lane's group stays the same.
    gathered: Floats  # [flow, year, column, lane]
    gathered_years: Ints  # [flow]
    gathered_groups: Floats  # [lane]
