"""Every pension's annuity values, for each line of cells and each whole time of exit."""

import math

from purna_kernels import layout as at
from purna_kernels.annuities import begin_lines, summed_annuity
from purna_kernels.layout import LANES, Annuities, Lines, Pensions
from purna_kernels.machine.instructions import Machine
from purna_kernels.machine.jit import inline, kernel
from purna_kernels.machine.lanes import (
    any_lane,
    greatest,
    least,
    load,
    spread,
    store,
    where,
)
from purna_kernels.pension_columns import commuted_annuity, fill_columns
from purna_kernels.runs import keep_column, keep_commuted, keep_summed


@inline
def value_part(
    machine: Machine,
    pensions: Pensions,
    part: at.PartRecord,
    lines: Lines,
    line: int,
    annuities: Annuities,
) -> None:
    """Add a part's value for eight lines: from its columns where they serve, or else by the sum."""
    first, last = load(lines.first, line), load(lines.last[part.pension], line)
    values, origin = annuities.values[part.pension], lines.origin[line // LANES]
    is_own = part.own >= 0
    itemise, commutes = is_own and len(annuities.payments) > at.PAID, part.commutes != 0
    commutes &= not (is_own and part.has_second)
    sound_from = ends = where(first <= last, load(lines.anchor, line), math.inf)
    if commutes:
        sound_from = fill_columns(machine, pensions, part, sound_from, itemise)
        if is_own:
            ends = keep_column(pensions, part, lines, line, annuities)
    for time in range(int(least(first)), int(greatest(last)) + 1):
        value, wanted = spread(0.0), (first <= time) & (time <= last)
        if commutes:
            value, trusted = commuted_annuity(machine, pensions, part, time, sound_from)
            value, wanted = where(wanted, value, 0.0), wanted & ~trusted
            if is_own:
                keep_commuted(machine, pensions, part, time, (value, ends), lines, line, annuities)
        if any_lane(wanted):
            summed = summed_annuity(machine, pensions, part, time, wanted, itemise)
            value = where(wanted, summed[0], value)
            if is_own:
                keep_summed(machine, pensions, part, time, summed, wanted, line, annuities)
        store(values, origin + time, load(values, origin + time) + value)


@kernel
def annuity_values(
    machine: Machine, pensions: Pensions, lines: Lines, annuities: Annuities
) -> None:
    """Add each part's value to `annuities.values`, which come as zeros.

    A part with members' own increases also gets its runs. If `annuities.payments` turns out to be
    shorter than the longest row, the call must be repeated with a longer one.
    """
    for line in range(0, len(lines.first), LANES):
        begin_lines(machine, pensions, lines, line)
        for part in pensions.parts:
            if any_lane(load(lines.first, line) <= load(lines.last[part.pension], line)):
                value_part(machine, pensions, part, lines, line, annuities)
