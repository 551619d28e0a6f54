"""The arrays that the engine and the actuarial kernels share.

A *tile* is eight cells side by side, one in each lane, so most arrays end in an axis of LANES.
A lane of a tile is a *cell lane*. docs/architecture.md explains the other words. A comment in
square brackets gives an array's axes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from purna_kernels.machine.instructions import LANES as LANES
from purna_kernels.machine.instructions import PAST as PAST
from purna_kernels.machine.instructions import PAY_SCALE as PAY_SCALE
from purna_kernels.machine.instructions import SLOTS as SLOTS
from purna_kernels.machine.instructions import YEARS as YEARS
from purna_kernels.machine.instructions import Floats as Floats
from purna_kernels.machine.instructions import Machine, OutputRecord, Record
from purna_kernels.machine.instructions import Op as Op
from purna_kernels.machine.instructions import Records as Records

Ints = NDArray[np.int64]
Rows = NDArray[np.int32]
Flags = NDArray[np.bool_]

# An exact sum is a long integer, which counts in units of 2**SMALLEST_POWER.
LIMBS, LIMB_BITS, SMALLEST_POWER = 136, 16, -1074

# The fields that every member has; the others that formulas read follow them. AGE is x, DURATION
# is d, YEARS_LEFT is n, and YEARS_FUNDED is the years since the start of `ilp`. A member whose d
# is negative joins at time -d, and is in force then with probability 1.
STATUS, AGE, DURATION, YEARS_LEFT, YEARS_FUNDED, HAS_PAY, COUNT = range(7)
ACTIVE = 0
NOBODY = -1  # the status that holds a group which is not to be valued

START, MID, END = range(3)  # when in its year a decrement acts
FROM_NOW, FROM_ENTRY, FROM_PARTICIPATION = range(3)  # where a projection starts


class RangeRecord(Record):
    start: int
    stop: int


# ---- Cells


class TileRecord(Record):
    """Eight cells that agree in their `status`, `start` and `n`."""

    status: int
    start: int  # the time from which they are in force: 0, except for entrants
    n: int  # the time of their final retirement
    entry: int  # the earliest of their times of entry, -d
    first: int  # the earliest time at which one of their projections starts
    origin: int  # year t is at origin + t in the arrays by year
    cell_lanes: int  # how many of the lanes hold a cell
    one_member: int  # 1 if each lane has one member, so that all are valued as one block


class Survival(NamedTuple):
    in_force: Floats  # [projection, year, lane]: l(t)
    exposure: Floats  # [year, lane]: the share of those in force that pays through the year
    exits: Floats  # [decrement, year, lane]: the share of those in force that it takes
    faults: Floats  # [cell lane]: 0, or the failure of a rate that was needed


class RunRecord(Record):
    """Where the payments after one exit are in `Annuities.payments`, before any increase."""

    row: int
    skip: int  # the payments of year j after the exit are at skip + j in the row
    deferment: int  # the years before payment starts
    first: int  # the first year j that has a payment
    years: int  # and the end of those years
    scale: float  # multiplies the row's values
    paid_scale: float  # multiplies the row's payments
    level_value: float  # the annuity of a member who has no increase


class Annuities(NamedTuple):
    """The value of 1 a year of each pension, for each line and whole time of exit."""

    values: Floats  # [pension, time, lane of the line]
    # For a pension with a member's own increase: its payments before any increase.
    payments: Floats  # [VALUED (then PAID, TIMED), own part, row, line, year]
    runs: Records  # [line, time - earliest, own part] of RunRecord
    years: Ints  # [time - earliest]: those whose increases a run may need
    longest_row: Ints  # [1]: the years that `payments` needs, which may be more than it has
    earliest: int


class Cells(NamedTuple):
    """Some tiles, and all that has been worked out for them."""

    tiles: Records  # [tile] of TileRecord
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
PAST_EXITS, FUTURE_EXITS, FINAL_EXIT, SERVICE_YEARS, PAYROLL, STATEMENT = range(6)
# The rows of a stream's weights. Each level-cost method adds a liability and a normal cost.
NEED, PRESENT_VALUE, FIRST_METHOD = range(3)
FIRST_YEAR_VALUE = FIRST_METHOD  # in the group of service years
# What a member's own increases depend on: the time of exit alone, the years since it, or both.
LEVEL, BY_DURATION, BY_YEAR_AND_EXIT = range(3)


class CodeRecord(Record):
    """The lines of the machine's code at which each part of some formulas starts."""

    cell: int  # the instructions that are the same for a whole cell
    member: int  # each member's
    plain: int  # those of each member's that can be fused
    end: int
    year: int  # the register of t


class GroupRecord(Record):
    """The slots of one kind, with the ranges of the schedule's tables that belong to them."""

    kind: int
    timing: int
    holder: int  # the status of the members who have these slots
    awarded_end: int  # the measures before this one are those that cash flows need
    code: CodeRecord
    streams: RangeRecord
    terms: RangeRecord
    measures: RangeRecord
    annuities: RangeRecord
    awards: RangeRecord


class StreamRecord(Record):
    """One benefit, earned by one cause in one group."""

    decrement: int  # or -1
    pension: int  # or -1
    need_register: int  # gets the slots that are reached


class TermRecord(Record):
    """Adds a measure, times one row of a stream's weights, to a result."""

    stream: int
    weight: int
    measure: int
    result: int
    output: OutputRecord  # of the measure


class MethodRecord(Record):
    """A level-cost method."""

    projection: int
    by_pay: int  # 1 if its cost is a level share of pay
    liability: int  # the row of weights
    normal_cost: int


class AnnuityRecord(Record):
    """A register that gets a pension's annuity values."""

    pension: int
    register: int
    need_register: int  # shows the slots in which they are needed; -1 stands for all


class AwardRecord(Record):
    """What a stream adds to a cash flow."""

    stream: int
    amount: int  # the measure of the whole benefit
    accrued: int  # and that of the part accrued
    flow: int
    years_early: int  # how long before the exit a lump sum is booked


class FlowRecord(Record):
    """A benefit's payments, or pay or contributions."""

    pension: int  # or -1


class BalanceRecord(Record):
    """A running balance, which is kept as a series by year."""

    series: int
    opening: OutputRecord
    credit: OutputRecord
    growth: OutputRecord


class OwnPartRecord(Record):
    """A part of a pension whose increases are the member's own."""

    pension: int
    increase: int  # among the schedule's `increase_outputs`
    deferred_increase: int
    after_increase: int  # 1 if it is the instalments after the date of each year's increase


class Schedule(NamedTuple):
    groups: Records  # of GroupRecord
    streams: Records  # of StreamRecord
    terms: Records  # of TermRecord
    measures: Records  # of OutputRecord: each holds a figure for each slot and member
    methods: Records  # of MethodRecord
    annuities: Records  # of AnnuityRecord
    awards: Records  # of AwardRecord
    flows: Records  # of FlowRecord
    career: Records  # one CodeRecord, which works out the outputs of the balances
    balances: Records  # of BalanceRecord
    increase_code: Records  # one CodeRecord, which gives own increases by year, or if LEVEL by exit
    increase_outputs: Records  # of OutputRecord
    exit_year: int  # the register of the time of exit, for those by year
    increases_are: int  # LEVEL, BY_DURATION or BY_YEAR_AND_EXIT
    own_parts: Records  # of OwnPartRecord
    is_own: Flags  # [pension]
    cell_inputs: Records  # of InputRecord
    member_inputs: Records  # of InputRecord
    career_span: bool
    through_year: bool


def weight_rows(level_methods: int) -> int:
    return FIRST_METHOD + max(2 * level_methods, 1)


class SpanRecord(Record):
    """A group's slots in one tile."""

    first: int  # the year of slot 0
    slots: int
    low: int  # the first slot that is needed
    high: int  # and the end of those


FUTURE_COSTS, NORMAL_COST = range(2)


class Weights(NamedTuple):
    """Buffers for one tile's weights."""

    rows: Floats  # [stream, row, slot, lane]
    of_cell: Floats  # [stream, row, slot]: one lane of `rows`
    spans: Records  # [group] of SpanRecord
    needed: Floats  # [group, low or high, lane]
    costs: Floats  # [method, FUTURE_COSTS or NORMAL_COST, years of contributions, lane]
    annuities: Floats  # [pension, time + PAST, lane]
    exit_times: Records  # [pension] of RangeRecord: when a member's own annuity is needed
    increases: Floats  # [own increase, place, lane]: 1 + the increase, as `first_increase` says


# ---- Members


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
    loops: Ints  # [one_member, group]: the address of a fused loop, or 0


class Workspace(NamedTuple):
    """All that one thread needs to evaluate the formulas of some tiles' members."""

    machine: Machine
    schedule: Schedule
    cells: Cells
    weights: Weights
    members: Members


# ---- Sums over each cell's members, from which many scenarios are valued


class Nodes(NamedTuple):
    """Up to eight members of each cell, between whom the others' annuities are interpolated."""

    coordinate: Floats  # [place], with a spare vector: the number that they are interpolated by
    places: Floats  # [cell lane, node]; the spare nodes repeat the first
    counts: Ints  # [cell lane]: how many nodes it has


class SumLayout(NamedTuple):
    """Where each measure's sums are in an array of [vector, lane], whose lanes are a tile's.

    Those of a slot and node are at first + slot * nodes + node.
    """

    first: Ints  # [tile, measure]
    nodes: Ints  # [tile, measure]: the most that a cell of the tile has, or 1 if not summed by node


class Sums(NamedTuple):
    """Where the sums of some measures go."""

    values: Floats  # [vector, lane]
    layout: SumLayout
    # Buffers for one cell:
    by_node: Floats  # [measure, slot, node], as zeros
    shares: Floats  # [node, lane]: the weights for interpolation of a block's members


# The years after each exit in which formulas are tried. The last are those in which they differ
# most among a cell's nodes, after its first exit, its middle one and its last.
FIRST_YEAR, EVERY_YEAR, WIDEST_YEARS = range(3)


class Check(NamedTuple):
    """How to try whether some formulas can be interpolated between the `nodes`."""

    nodes: Nodes
    tolerance: float  # as a share of each member's own value
    years: int  # FIRST_YEAR, EVERY_YEAR or WIDEST_YEARS
    exit_year: int  # the wide register of the time of exit
    # Buffers for one cell:
    at_nodes: Floats  # [formula, slot, node]
    shares: Floats  # [node, lane]


class ProductRecord(Record):
    """A stream's summed amount times a factor."""

    stream: int
    amount: int  # the measure
    factor: int  # the measure, or -1 for a factor of 1


class AwardProductRecord(Record):
    """A summed amount times a factor, which is a part of one of the schedule's own measures."""

    group: int
    measure: int
    amount: int
    factor: int  # or -1


class SubtotalRecord(Record):
    """Some products of one group that go into the same results with the same weights."""

    group: int
    products: RangeRecord
    uses: RangeRecord


class UseRecord(Record):
    """Adds a subtotal, times one row of its group's weights, to a result."""

    weight: int
    result: int
    method: int  # the level-cost method by whose costs it is also multiplied, or -1
    cost: int  # FUTURE_COSTS, which are taken away, or NORMAL_COST


class Products(NamedTuple):
    """How summed amounts and factors make the results."""

    schedule: Schedule  # with one stream for each group, which pays 1 to all who are in force
    streams: Records  # of StreamRecord: the real ones
    stream_groups: Ints  # [stream]
    subtotals: Records  # of SubtotalRecord
    products: Records  # of ProductRecord
    uses: Records  # of UseRecord


class Scenarios(NamedTuple):
    """Some scenarios that differ only in their amounts, and where their results go."""

    which: Ints  # [scenario]: its set of amounts
    amounts: Floats  # [set, vector, lane]
    amount_layout: SumLayout
    pay_scales: Floats  # [set, year, lane]
    factors: Floats  # [vector, lane]
    factor_layout: SumLayout
    totals: Floats  # [scenario, result, cell lane]
    # Buffers for one tile:
    exits: Floats  # [stream, slot, lane]: of those in force, the share who exit by it
    worth: Floats  # [stream, slot, lane]: that share, times an annuity that the whole cell has
    slots: Records  # [stream] of RangeRecord: those in which anybody exits by it
    subtotal: Floats  # [slot, lane]
    of_tile: Floats  # [result, lane]


# ---- Pensions

# Who must be alive for a payment. The last two are lump sums, paid on the member's life.
MEMBER, SPOUSE, SPOUSE_AFTER_MEMBER, SPOUSE_IN_DEFERMENT, ON_SURVIVAL, ON_DEATH = range(6)
# The formulas of a pension for each year after the exit:
MORTALITY, SPOUSE_MORTALITY, INCREASE, DEFERRED_INCREASE = range(4)
WAITING, PAYING, SECOND = range(3)  # a part's commutation columns
# A year's payments: their value at its start, their sum, and the value times the time to each.
VALUED, PAID, TIMED = range(3)
LAST_BIT = 30


class FormulaRecord(Record):
    """The code of one of a pension's formulas by year."""

    start: int
    stop: int
    output: OutputRecord
    select: int  # 1 if it also depends on the time of exit
    reads: int  # a bit for each input that it reads; those from LAST_BIT on share one


class ColumnRecord(Record):
    """The formulas of a commutation column, which follows one or two lives and an amount."""

    mortality: int
    other_mortality: int
    increase: int


class PartRecord(Record):
    """A pension is one part, or a blend of several with whole years."""

    pension: int
    life: int
    instalments: int  # among those of `Pensions`
    own: int  # its number among the own parts, or -1
    commutes: int  # 1 if it has the column PAYING
    is_deferred: int  # 1 if it also has WAITING
    has_second: int  # 1 if it also has SECOND: for the years certain, or for both lives
    # The numbers of its formulas:
    share: int
    deferment: int
    term: int
    certain: int
    mortality: int
    spouse_mortality: int
    increase: int
    deferred_increase: int
    columns: tuple[ColumnRecord, ColumnRecord, ColumnRecord]


class InstalmentsRecord(Record):
    """Some instalments of year j, as weights for the probabilities of payment."""

    now: float  # for P(j)
    later: float  # for P(j + 1)
    certain: float  # in their place, where payments are certain


class Pensions(NamedTuple):
    """How every pension is paid, with buffers for one thread to value eight lines."""

    parts: Records  # of PartRecord
    formulas: Records  # of FormulaRecord
    inputs: Records  # of InputRecord
    year: int  # the register of the year t
    exit_year: int  # and of the time of exit
    # [part.instalments, year + PAST, before or after the increase, VALUED, PAID or TIMED]
    instalments: Records  # of InstalmentsRecord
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
    """Payments by year, for groups of members such as cohorts.

    A *flow group* is the members who are both in one line and in one of those groups.
    """

    flow_group: Ints  # [cell lane]
    group: Floats  # [flow group]
    # [tile of flow groups, award, amount or accrued, year of exit, lane]: times the exit's chance.
    # A last tile holds the block in hand, for the pensions with members' own increases.
    expected: Floats
    flows: Floats  # [group, flow, year, column]
    timed: Floats  # [year]: accrued value times the time of payment, over all groups and benefits
    years: Ints  # [1]: the most years that were needed, which may be more than `flows` has
    awards: Floats  # a buffer of [column, time, lane]
    changes: Floats  # a buffer of [commutation column, year, column, lane], left as zeros
    # Payments are gathered lane by lane, for as long as each lane's group stays the same.
    gathered: Floats  # [flow, year, column, lane]
    gathered_years: Ints  # [flow]
    gathered_groups: Floats  # [lane]
