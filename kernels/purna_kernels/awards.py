"""What members are expected to be awarded, and how many stay, year by year."""

from purna_kernels import layout as at
from purna_kernels.failures import scaled
from purna_kernels.layout import LANES, PAST, CashFlows, Cells, Floats, Schedule, Workspace
from purna_kernels.machine.jit import inline, kernel, step
from purna_kernels.machine.lanes import (
    Lanes,
    any_lane,
    lane_of,
    load,
    multiply_add,
    spread,
    store,
    total,
)
from purna_kernels.own_increases import EVERY_LANE
from purna_kernels.weights import paying


@inline
def add(array: Floats, index: int, lanes: Lanes) -> None:
    store(array, index, load(array, index) + lanes)


@inline
def add_product(array: Floats, index: int, a: Lanes, b: Lanes) -> None:
    store(array, index, multiply_add(a, b, load(array, index)))


@inline
def take(array: Floats, index: int) -> Lanes:
    """A vector, which is left as zeros."""
    lanes = load(array, index)
    store(array, index, spread(0.0))
    return lanes


@step
def expect_awards(
    work: Workspace, number: int, lane: int, cash: CashFlows, has_increases: bool
) -> None:
    """Move the amounts in `members.block_sums`, times their chance, to `cash.expected`.

    If the block `has_increases`, the pensions with its members' own increases go to the last tile.
    """
    schedule, members, survival = work.schedule, work.members, work.cells.survival
    tile, flow_groups = work.cells.tiles[number], cash.flow_group[number * LANES :]
    for k, group in enumerate(schedule.groups):
        span = work.weights.spans[k]
        through = group.kind == at.SERVICE_YEARS and schedule.through_year
        for index in range(group.awards.start, group.awards.stop):
            award = schedule.awards[index]
            stream, expected = schedule.streams[award.stream], cash.expected[:, index]
            is_own = has_increases and stream.pension >= 0 and schedule.is_own[stream.pension]
            for slot in range(span.high - span.low):
                t = span.first + span.low + slot
                chance = paying(survival, at.FROM_NOW, tile.origin + t, through)
                if stream.decrement >= 0:
                    chance *= load(survival.exits[stream.decrement], tile.origin + t)
                chance = chance if lane == EVERY_LANE else spread(lane_of(chance, lane))
                for part, measure in enumerate((award.amount, award.accrued)):
                    amounts = scaled(chance, load(members.block_sums[measure], slot))
                    if is_own:
                        store(cash.expected[-1, index, part], t, amounts)
                    elif lane != EVERY_LANE:
                        flow_group = flow_groups[lane]
                        expected[flow_group // LANES, part, t, flow_group % LANES] += total(amounts)
                    else:
                        for cell_lane in range(tile.cell_lanes):
                            flow_group, amount = flow_groups[cell_lane], lane_of(amounts, cell_lane)
                            expected[flow_group // LANES, part, t, flow_group % LANES] += amount
        for measure in range(group.measures.start, group.awarded_end):
            for slot in range(span.high - span.low):
                store(members.block_sums[measure], slot, spread(0.0))


@inline
def book(
    awards: Floats, time: int, amount: Lanes, accrued: Lanes, v: float, exit_time: float
) -> None:
    add(awards[at.PAYMENTS], time, amount)
    add(awards[at.ACCRUED_PAYMENTS], time, accrued)
    add(awards[at.VALUE], time, scaled(amount, spread(v)))
    add(awards[at.ACCRUED_VALUE], time, scaled(accrued, spread(v)))
    add(awards[at.ACCRUED_TIMED], time, scaled(accrued, spread(v * exit_time)))


@step
def date_awards(
    schedule: Schedule, flow: int, expected: Floats, discount: Floats, awards: Floats
) -> tuple[int, int]:
    """Book one flow's awards at whole times, and give the first of these and their end.

    A lump sum belongs to the year of the exit. A pension belongs to the time at which it is
    awarded, or half to each end of the year if that is at mid-year.

    expected  [award, amount or accrued, year of exit, lane]; the flow's are left as zeros
    awards    [column, time, lane]
    """
    first, end = expected.shape[2], 0
    for column in range(len(awards)):
        for time in range(first + 1):
            store(awards[column], time, spread(0.0))
    for group in schedule.groups:
        timing = group.timing
        through = group.kind == at.SERVICE_YEARS and schedule.through_year
        for index in range(group.awards.start, group.awards.stop):
            award = schedule.awards[index]
            if award.flow != flow:
                continue
            for t in range(expected.shape[2]):
                amount, accrued = take(expected[index, 0], t), take(expected[index, 1], t)
                if not any_lane((amount != 0.0) | (accrued != 0.0)):
                    continue
                early, late = t + timing // 2, t + (timing + 1) // 2
                if schedule.flows[flow].pension < 0:
                    early = late = t - award.years_early
                v, share = discount[timing + through, PAST + t], 1.0 / (late + 1 - early)
                exit_time = 0.0 if group.kind == at.SERVICE_YEARS else t + timing / 2
                for time in range(early, late + 1):
                    book(awards, time, share * amount, share * accrued, v, exit_time)
                first, end = min(first, early), max(end, late + 1)
    return first, end


@kernel
def count_workforce(cells: Cells, counts: Floats, heads: Floats) -> None:
    """Add to `heads[year]` those in force, the exits by each decrement, and final retirements.

    counts  [cell lane]: the people in each cell
    """
    survival = cells.survival
    for number, tile in enumerate(cells.tiles):
        if tile.status != at.ACTIVE:
            continue
        for t in range(tile.start, tile.n + 1):
            year = tile.origin + t
            in_force = load(counts, number * LANES) * load(survival.in_force[at.FROM_NOW], year)
            heads[t, 0] += total(in_force)
            for cause in range(len(survival.exits)):
                heads[t, 1 + cause] += total(in_force * load(survival.exits[cause], year))
            if t == tile.n:
                heads[t, -1] += total(in_force)
