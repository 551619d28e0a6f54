"""What a line pays after each exit, year by year, kept for members to apply their own increases.

A run is part of a row of `Annuities.payments`, times a scale. Where one commutation column gives
the annuity, all times of exit share that column's row. Otherwise each has a row of its own.
"""

import math

from purna_kernels import layout as at
from purna_kernels.annuities import rate
from purna_kernels.layout import LANES, PAST, Annuities, Floats, Lines, Pensions
from purna_kernels.machine.instructions import Machine
from purna_kernels.machine.jit import inline, step
from purna_kernels.machine.lanes import Lanes, Mask, counting, lane_of, spread, where
from purna_kernels.pension_columns import stretch

COLUMN_ROW = 0  # the rows of single exits follow it


@inline
def keep_row(
    terms: Floats, first: int, end: int, annuities: Annuities, row: int, line: int, own: int
) -> int:
    """Copy a line's `terms[what, year, lane]` from the year `first`, and give the years that count.

    If the row is too short, `annuities.longest_row` will show it.
    """
    lane, kept = line % LANES, annuities.payments
    while end > first and terms[at.VALUED, end - 1, lane] == 0.0:
        end -= 1
    annuities.longest_row[0] = max(annuities.longest_row[0], end - first)
    for what in range(len(kept)):
        for j in range(min(end - first, kept.shape[-1])):
            kept[what, own, row, line, j] = terms[what, first + j, lane]
    return max(end - first, 0)


@step
def keep_column(
    pensions: Pensions, part: at.PartRecord, lines: Lines, first_line: int, annuities: Annuities
) -> Lanes:
    """Keep eight lines' column PAYING, each from its first exit, and give the years they end in."""
    terms, end, ends = pensions.payments[at.PAYING], PAST + pensions.ends[at.PAYING], spread(0.0)
    for line in range(first_line, first_line + LANES):
        first = int(lines.first[line])
        years = keep_row(terms, PAST + first, end, annuities, COLUMN_ROW, line, part.own)
        ends = where(counting(first_line) == line, first + years, ends)
    return ends


@inline
def note_years(
    annuities: Annuities, time: int, run: at.RunRecord, value: float, years: int
) -> None:
    """A value that failed has no payments."""
    run.level_value, run.years = value, 0 if math.isnan(value) or years <= run.first else years
    place = time - annuities.earliest
    annuities.years[place] = max(annuities.years[place], run.years + 1)


@step
def keep_commuted(
    machine: Machine,
    pensions: Pensions,
    part: at.PartRecord,
    time: int,
    found: tuple[Lanes, Lanes],
    lines: Lines,
    first_line: int,
    annuities: Annuities,
) -> None:
    """Note eight lines' runs in their columns. `found` are their values, and the columns' ends."""
    factor, begin, end = stretch(machine, pensions, part, at.PAYING, time)
    end = where(end < found[1], end, found[1])
    begin, v = where(begin < end, begin, end), pensions.discount[part.instalments, PAST + time]
    for lane, line in enumerate(range(first_line, first_line + LANES)):
        run = annuities.runs[line, time - annuities.earliest, part.own]
        run.row, run.skip = COLUMN_ROW, time - lines.first[line]
        run.paid_scale, run.scale = lane_of(factor, lane), lane_of(factor, lane) / v
        run.deferment = run.first = lane_of(begin, lane) - time
        years = int(lane_of(end, lane)) - time if run.skip >= 0 else 0
        note_years(annuities, time, run, lane_of(found[0], lane), years)


@step
def keep_summed(
    machine: Machine,
    pensions: Pensions,
    part: at.PartRecord,
    time: int,
    found: tuple[Lanes, int],
    wanted: Mask,
    first_line: int,
    annuities: Annuities,
) -> None:
    """Keep the terms of the `wanted` lines' sums. `found` are their values, and the sums' years."""
    deferment, place = rate(machine, pensions, part.deferment, time), time - annuities.earliest
    for lane, line in enumerate(range(first_line, first_line + LANES)):
        if lane_of(where(wanted, 1.0, 0.0), lane):
            run, row = annuities.runs[line, place, part.own], COLUMN_ROW + 1 + place
            years = keep_row(pensions.payments[0], 0, found[1], annuities, row, line, part.own)
            run.row, run.skip, run.paid_scale, run.scale = row, 0, 1.0, 1.0
            run.deferment = min(years, lane_of(deferment, lane))
            run.first = 0 if part.life == at.SPOUSE_IN_DEFERMENT else run.deferment
            note_years(annuities, time, run, lane_of(found[0], lane), years)
