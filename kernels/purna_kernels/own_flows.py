"""The payments of pensions with members' own increases. The lanes are the members of a block."""

from purna_kernels import layout as at
from purna_kernels.awards import date_awards
from purna_kernels.gathering import Award, award_at, gather_until, is_awarded, pay, turn_to_groups
from purna_kernels.layout import (
    LANES,
    CashFlows,
    Floats,
    Workspace,
)
from purna_kernels.machine.jit import inline, step
from purna_kernels.machine.lanes import (
    Lanes,
    Mask,
    any_lane,
    counting,
    load,
    spread,
    where,
)
from purna_kernels.own_increases import EVERY_LANE, first_amount, first_increase, next_line


@inline
def pay_increasing(
    flows: Floats,
    award: Award,
    each: tuple[Floats, Floats, Floats],
    years: tuple[int, int],
    paid_from: int,
    increases: Floats,
    step: int,
    amount: Lanes,
) -> Lanes:
    """Pay an award in some `years` after it, from an `amount` that grows by own increases.

    `each` has what 1 of it comes to in each year. Gives the amount after those years.
    """
    (valued, paid, timed), is_wanted = each, amount != 0.0
    paid_from = max(min(paid_from, years[1]), years[0], 0)
    for j in range(years[0], paid_from):
        amount *= where(is_wanted, load(increases, j * step), 0.0)
    for j in range(paid_from, years[1]):
        since = timed[j] + j * valued[j]
        pay(flows[j], award, amount * paid[j], amount * valued[j], amount * since)
        amount *= where(is_wanted, load(increases, j * step), 0.0)
    return amount


@step
def pay_own_part(
    work: Workspace, key: tuple[int, int, int], wanted: Mask, first: int, flow: int, cash: CashFlows
) -> None:
    """Pay a block's awards by one own part, where r(0) is `weights.increases[formula, first]`.

    `key` is the line, the time of the awards and that part.
    """
    schedule, annuities, increases = work.schedule, work.cells.annuities, work.weights.increases
    (line, time, own), step = key, int(schedule.increases_are != at.LEVEL)
    part, run = schedule.own_parts[own], annuities.runs[line, time - annuities.earliest, own]
    if run.years == 0:
        return
    paid, accrued, value, accrued_value, timed = award_at(cash.awards, time, wanted)
    by_paid, by_value = run.paid_scale, run.scale
    award = (
        paid * by_paid,
        accrued * by_paid,
        value * by_value,
        accrued_value * by_value,
        timed * by_value,
    )
    each = (
        annuities.payments[at.VALUED, own, run.row, line, run.skip :],
        annuities.payments[at.PAID, own, run.row, line, run.skip :],
        annuities.payments[at.TIMED, own, run.row, line, run.skip :],
    )
    amount, start = first_amount(run, part, increases, first)
    amount, flows = where(wanted, amount, 0.0), cash.gathered[flow, time:]
    first += part.after_increase * step
    waiting, paying = increases[part.deferred_increase, first:], increases[part.increase, first:]
    gather_until(cash, flow, time + run.years)
    amount = pay_increasing(flows, award, each, (0, start), run.first, waiting, step, amount)
    pay_increasing(flows, award, each, (start, int(run.years)), run.first, paying, step, amount)


@step
def pay_own_awards(work: Workspace, number: int, lane: int, cash: CashFlows) -> None:
    """Pay the block's awards of pensions with members' own increases."""
    schedule, cells, groups = work.schedule, work.cells, spread(0.0)
    for k in range(LANES):
        flow_group = cash.flow_group[number * LANES + (k if lane == EVERY_LANE else lane)]
        groups = where(counting(0) == k, cash.group[flow_group], groups)
    turn_to_groups(cash, groups)
    for flow in range(len(schedule.flows)):
        pension = schedule.flows[flow].pension
        if pension < 0 or not schedule.is_own[pension]:
            continue
        first, end = date_awards(schedule, flow, cash.expected[-1], cells.discount, cash.awards)
        for time in range(first, end):
            start, done = first_increase(work, number, time), 0
            while done < LANES:
                line, in_line, done = next_line(cells, number, lane, done)
                wanted = in_line & is_awarded(cash.awards, time)
                for own, part in enumerate(schedule.own_parts):
                    if part.pension == pension and any_lane(wanted):
                        pay_own_part(work, (line, time, own), wanted, start, flow, cash)
