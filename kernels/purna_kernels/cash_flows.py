"""What the members of some cells are expected to be awarded, and how many stay, year by year."""

from purna_kernels import layout as at
from purna_kernels.jit import inline, kernel
from purna_kernels.layout import PAST, Cells, Floats, Ints, Schedule
from purna_kernels.weights import paying


@inline
def add_award(award: Floats, amount: float, accrued: float, discount: float, time: float) -> None:
    award[at.PAID] += amount
    award[at.ACCRUED_PAID] += accrued
    award[at.VALUED] += amount * discount
    award[at.ACCRUED_VALUED] += accrued * discount
    award[at.TIMED] += accrued * discount * time


@kernel
def award_benefits(
    schedule: Schedule, cells: Cells, sums: Floats, line: Ints, awards: Floats
) -> None:
    """Add each cell's expected amounts to `awards[flow, line[cell], year]`.

    A lump sum belongs to the year of the exit. A pension belongs to the whole time at which it
    is awarded, or half to each end of the year if that is at mid-year.
    """
    groups, streams = schedule.groups, schedule.streams
    for cell in range(len(cells.fields)):
        origin, n = cells.origin[cell], int(cells.fields[cell, at.YEARS_LEFT])
        for group in range(len(groups)):
            kind, timing = groups[group, at.KIND], groups[group, at.TIMING]
            if groups[group, at.HOLDER] != cells.fields[cell, at.STATUS]:
                continue
            if kind in (at.PAST_EXITS, at.PAYROLL):
                continue
            first, end = (n, n + 1) if kind == at.FINAL_EXIT else (0, n)
            for stream in range(groups[group, at.STREAMS], groups[group, at.STREAMS_END]):
                cause, awarded = streams[stream, at.DECREMENT], awards[streams[stream, at.FLOW]]
                for t in range(first, end):
                    through = kind == at.SERVICE_YEARS and schedule.through_year
                    chance = paying(cells.survival, origin + t, at.FROM_NOW, through)
                    if cause >= 0:
                        chance *= cells.survival[at.EXITS + cause, origin + t]
                    amount = chance * sums[streams[stream, at.AMOUNT_MEASURE], origin + t]
                    accrued = chance * sums[streams[stream, at.ACCRUED_MEASURE], origin + t]
                    if amount == 0.0 and accrued == 0.0:
                        continue
                    v, time = cells.discount[timing + through, PAST + t], t + timing / 2
                    if streams[stream, at.PENSION] < 0:
                        add_award(awarded[line[cell], t], amount, accrued, v, time)
                    else:
                        for end_of_year in (timing // 2, (timing + 1) // 2):
                            award = awarded[line[cell], t + end_of_year]
                            add_award(award, amount / 2, accrued / 2, v, time)


@kernel
def count_workforce(cells: Cells, counts: Floats, heads: Floats) -> None:
    """Add to `heads[year]` those in force, the exits by each decrement, and final retirements."""
    causes = len(cells.survival) - at.EXITS
    for cell in range(len(cells.fields)):
        if cells.fields[cell, at.STATUS] == at.ACTIVE:
            n = int(cells.fields[cell, at.YEARS_LEFT])
            for t in range(n + 1):
                year = cells.survival[:, cells.origin[cell] + t]
                in_force = counts[cell] * year[at.FROM_NOW]
                heads[t, 0] += in_force
                for cause in range(causes):
                    heads[t, 1 + cause] += in_force * year[at.EXITS + cause]
                if t == n:
                    heads[t, 1 + causes] += in_force
