"""The payments that follow from awards, year by year.

Each way of valuing a line's annuity has its counterpart here. The lanes are flow groups.
"""

import math

from purna_kernels import layout as at
from purna_kernels.annuities import begin_lines, summed_annuity
from purna_kernels.awards import add_product, date_awards, take
from purna_kernels.gathering import (
    Award,
    add_to_groups,
    award_at,
    gather_until,
    is_awarded,
    pay,
    turn_to_groups,
)
from purna_kernels.layout import (
    ACCRUED_PAYMENTS,
    ACCRUED_TIMED,
    ACCRUED_VALUE,
    GROSS,
    LANES,
    PAST,
    PAYMENTS,
    VALUE,
    CashFlows,
    Floats,
    Lines,
    Pensions,
    Schedule,
)
from purna_kernels.machine.instructions import Machine
from purna_kernels.machine.jit import inline, kernel, step
from purna_kernels.machine.lanes import (
    Lanes,
    Mask,
    absolute,
    any_lane,
    least,
    load,
    spread,
    where,
)
from purna_kernels.pension_columns import commuted_annuity, fill_columns, stretch


@step
def pay_summed(
    machine: Machine,
    pensions: Pensions,
    part: at.PartRecord,
    time: int,
    wanted: Mask,
    flow: int,
    cash: CashFlows,
) -> None:
    """Pay the awards of one time, year by year."""
    _, years = summed_annuity(machine, pensions, part, time, wanted, True)
    award, each = award_at(cash.awards, time, wanted), pensions.payments[0]
    flows = cash.gathered[flow]
    gather_until(cash, flow, time + years)
    for j in range(years):
        paid, valued = load(each[at.PAID], j), load(each[at.VALUED], j)
        pay(flows[time + j], award, paid, valued, j * valued + load(each[at.TIMED], j))


@inline
def change_level(changes: Floats, years: Lanes, end: int, award: Award, factor: Lanes) -> None:
    """Note that from each lane's own year on, a column pays `factor` times an award more."""
    years = where(factor != 0.0, years, math.inf)
    while least(years) < end:
        year = int(least(years))
        now, years = where(years == year, factor, 0.0), where(years == year, math.inf, years)
        pay(changes[year], award, now, now, spread(0.0))
        size = absolute(award[PAYMENTS]) + absolute(award[ACCRUED_PAYMENTS])
        add_product(changes[year], GROSS, absolute(now), size)


@step
def begin_commuted(
    machine: Machine,
    pensions: Pensions,
    part: at.PartRecord,
    time: int,
    wanted: Mask,
    cash: CashFlows,
) -> None:
    """Note the years in which the awards of one time start and stop in each column.

    A column's values and times are measured from time 0, so the award's are moved there.
    """
    amount, accrued, value, accrued_value, timed = award_at(cash.awards, time, wanted)
    v = pensions.discount[part.instalments, PAST + time]
    award = amount, accrued, value / v, accrued_value / v, (timed - time * accrued_value) / v
    for number in range(at.PAYING, at.SECOND + part.has_second):
        factor, begin, end = stretch(machine, pensions, part, number, time)
        factor = where(wanted & (end > begin), factor, 0.0)
        for years, change in ((begin, factor), (end, 0.0 - factor)):
            change_level(cash.changes[number], years, pensions.ends[number], award, change)


@step
def pay_commuted(pensions: Pensions, number: int, first: int, flow: int, cash: CashFlows) -> None:
    """Pay each year's level of awards on a column."""
    each, flows = pensions.payments[number], cash.gathered[flow]
    gather_until(cash, flow, pensions.ends[number])
    amount = accrued = value = accrued_value = timed = gross = spread(0.0)
    for year in range(first, pensions.ends[number]):
        changes = cash.changes[number, year]
        amount += take(changes, PAYMENTS)
        accrued += take(changes, ACCRUED_PAYMENTS)
        value += take(changes, VALUE)
        accrued_value += take(changes, ACCRUED_VALUE)
        timed += take(changes, ACCRUED_TIMED)
        gross += take(changes, GROSS)
        paid, valued = load(each[at.PAID], PAST + year), load(each[at.VALUED], PAST + year)
        since = year * valued + load(each[at.TIMED], PAST + year)
        pay(flows[year], (amount, accrued, value, accrued_value, timed), paid, valued, since)
        add_product(flows[year], GROSS, gross, paid)


@inline
def pay_part(
    machine: Machine,
    pensions: Pensions,
    part: at.PartRecord,
    sound_from: Lanes,
    times: tuple[int, int],
    flow: int,
    cash: CashFlows,
) -> None:
    """Pay the awards of some `times` by one part of a pension."""
    commuted = False
    for time in range(*times):
        wanted = is_awarded(cash.awards, time)
        if part.commutes and any_lane(wanted):
            _, trusted = commuted_annuity(machine, pensions, part, time, sound_from)
            if any_lane(wanted & trusted):
                begin_commuted(machine, pensions, part, time, wanted & trusted, cash)
                wanted, commuted = wanted & ~trusted, True
        if any_lane(wanted):
            pay_summed(machine, pensions, part, time, wanted, flow, cash)
    if commuted:
        for number in range(at.PAYING, at.SECOND + part.has_second):
            pay_commuted(pensions, number, times[0], flow, cash)


@kernel
def pay_awards(
    machine: Machine,
    pensions: Pensions,
    schedule: Schedule,
    flow_groups: Lines,
    discount: Floats,
    cash: CashFlows,
) -> None:
    """Add to `cash.flows` and `cash.timed` all that follows from `cash.expected`."""
    one = spread(1.0)
    for tile in range(len(flow_groups.origin)):
        flow_group = tile * LANES
        anchor, sound_from, filled = load(flow_groups.anchor, flow_group), one, -1
        begin_lines(machine, pensions, flow_groups, flow_group)
        turn_to_groups(cash, load(cash.group, flow_group))
        for flow in range(len(schedule.flows)):
            first, end = date_awards(schedule, flow, cash.expected[tile], discount, cash.awards)
            pension = schedule.flows[flow].pension
            gather_until(cash, flow, end)
            if pension < 0:
                for time in range(first, end):
                    lump_sum = award_at(cash.awards, time, one > 0.0)
                    pay(cash.gathered[flow, time], lump_sum, one, one, spread(0.0))
            for number, part in enumerate(pensions.parts):
                if part.pension != pension or first >= end:
                    continue
                if part.commutes and number != filled:  # a pension's flows are neighbours
                    held = where(
                        load(flow_groups.last[pension], flow_group) >= anchor, anchor, math.inf
                    )
                    sound_from, filled = fill_columns(machine, pensions, part, held, True), number
                pay_part(machine, pensions, part, sound_from, (first, end), flow, cash)
    add_to_groups(cash)
