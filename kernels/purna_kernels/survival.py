"""A cell's years in service: its multi-decrement survival products and its pay scale.

The lanes here are the cells of a tile.
"""

import math

from purna_kernels import layout as at
from purna_kernels.failures import failure, finite
from purna_kernels.layout import LANES, Floats, Ints, Records, Survival
from purna_kernels.machine.instructions import RATES_PASS_ONE, Machine, OutputRecord, Wiring
from purna_kernels.machine.interpreter import evaluate_years, read
from purna_kernels.machine.jit import inline, kernel, step
from purna_kernels.machine.lanes import (
    Lanes,
    absolute,
    any_lane,
    failed,
    greater,
    lane_of,
    load,
    spread,
    store,
    where,
)

ROUNDING = 1e-12  # dependent rates that sum to within this of 1 leave nobody


@inline
def independent_share(rates: Floats, cause: int, first: int, end: int, terms: Floats) -> Lanes:
    """The share that one cause takes, among those from `first` to `end` that act together.

        q(cause) * integral from 0 to 1 of (the product over the other causes of 1 - u * q) du

    `rates[cause, lane]` are single-decrement rates. The product is multiplied out in `terms`.
    """
    store(terms, 0, spread(1.0))
    degree = 0
    for other in range(first, end):
        if other != cause:
            degree += 1
            store(terms, degree, spread(0.0))
            for power in range(degree, 0, -1):
                store(
                    terms, power, load(terms, power) - load(rates, other) * load(terms, power - 1)
                )
    integral = spread(1.0)
    for power in range(1, degree + 1):
        integral += load(terms, power) * (1.0 / (power + 1))
    return load(rates, cause) * integral


@inline
def share_year(
    rates: Floats, ends: Ints, dependent: bool, survival: Survival, year: int, terms: Floats
) -> Lanes:
    """Share out a year's exits, and give the share that stays, or the failure of a rate.

    The decrements are in order of timing, and each timing's causes stop at `ends[timing]`. Each
    timing acts on those whom the earlier ones left.
    """
    nobody = ROUNDING if dependent else 0.0
    left, first = spread(1.0), 0
    for timing in range(3):
        for cause in range(first, ends[timing]):  # a rate that nobody reaches may fail
            rate = load(rates, cause)
            store(rates, cause, where(failed(rate) & (left <= nobody), 0.0, rate))
        stay = left
        for cause in range(first, ends[timing]):
            share = load(rates, cause)
            if dependent:
                stay -= share
            else:
                stay *= 1.0 - share
                share = left * independent_share(rates, cause, first, ends[timing], terms)
            store(survival.exits[cause], year, share)
        if timing == at.MID:
            exposure = 0.5 * (left + stay)
            store(survival.exposure, year, where(exposure > nobody, exposure, 0.0))
        left, first = stay, ends[timing]
    return where(absolute(left) <= nobody, 0.0, left)


@step
def note_faults(survival: Survival, cell_lane: int, year: int, stay: Lanes, reached: Lanes) -> None:
    """In the lanes where the share that stays has failed or is negative, let nobody leave, and
    if anybody has `reached` the year, give the cell that fault."""
    for lane in range(LANES):
        share = lane_of(stay, lane)
        if not share >= 0.0:
            survival.exits[:, year, lane] = survival.exposure[year, lane] = 0.0
            if lane_of(reached, lane) != 0.0 and not math.isnan(survival.faults[cell_lane + lane]):
                fault = share if math.isnan(share) else failure(RATES_PASS_ONE, 1.0 - share)
                survival.faults[cell_lane + lane] = fault


@kernel
def survival_products(
    machine: Machine,
    decrements: Wiring,
    ends: Ints,
    dependent: bool,
    tiles: Records,
    fields: Floats,
    past: Floats,
    survival: Survival,
    buffers: Floats,
) -> None:
    """The probability of being in force, in each projection and each year up to n.

        l(t + 1) = l(t) * (the share that stays in year t), and l = 1 where the projection starts

    decrements  gives each decrement's rate; `ends` and `dependent` are as in `share_year`
    fields      [field, cell lane]
    past        [cell lane]: the years before time 0 that any cost method needs
    buffers     [2, decrement + 1, lane]
    """
    rates, terms = buffers[0], buffers[1]
    for number, tile in enumerate(tiles):
        cell_lane = number * LANES
        evaluate_years(machine, decrements, fields, cell_lane, tile.first, tile.n - tile.first)
        entry, funding = 0.0 - load(past, cell_lane), 0.0 - load(fields[at.YEARS_FUNDED], cell_lane)
        now = since_entry = since_funding = spread(0.0)
        for t in range(tile.first, tile.n + 1):
            year = tile.origin + t
            now = spread(1.0) if t == tile.start else now
            since_entry = where(entry == t, 1.0, since_entry)
            since_funding = where(funding == t, 1.0, since_funding)
            store(survival.in_force[at.FROM_NOW], year, now)
            store(survival.in_force[at.FROM_ENTRY], year, since_entry)
            store(survival.in_force[at.FROM_PARTICIPATION], year, since_funding)
            if t == tile.n:
                survival.exits[:, year] = survival.exposure[year] = 0.0
                break
            for cause in range(len(decrements.outputs)):
                store(rates, cause, read(machine.memory, decrements.outputs[cause], t - tile.first))
            stay = share_year(rates, ends, dependent, survival, year, terms)
            if any_lane(~(stay >= 0.0)):
                note_faults(survival, cell_lane, year, stay, now + since_entry + since_funding)
                stay = greater(stay, 0.0)
            now, since_entry, since_funding = now * stay, since_entry * stay, since_funding * stay


@inline
def scale_pay(
    memory: Floats, growth: OutputRecord, tile: at.TileRecord, known: Lanes, scale: Floats
) -> None:
    """pay(t + 1) = pay(t) * (1 + growth of year t), forwards and back from pay(known) = 1."""
    pay = spread(1.0)
    for t in range(max(tile.entry, tile.start - 1), tile.n + 1):
        pay = where(t <= known, 1.0, pay)
        store(scale, tile.origin + t, finite(pay))
        pay *= 1.0 + read(memory, growth, t - tile.entry)
    for t in range(tile.start - 1, tile.entry - 1, -1):
        year = tile.origin + t
        earlier = load(scale, year + 1) / (1.0 + read(memory, growth, t - tile.entry))
        store(scale, year, where(t == known, 1.0, finite(earlier)))


@kernel
def pay_scales(
    machine: Machine, growth: Wiring, coming: bool, tiles: Records, fields: Floats, scale: Floats
) -> None:
    """Fill in `scale[year, lane]` from entry to n: pay(t) for a salary of 1.

    The salary is the pay of the `coming` year or of the past one, or of the year of entry if that
    is later.
    """
    for number, tile in enumerate(tiles):
        if tile.status == at.ACTIVE:
            cell_lane = number * LANES
            evaluate_years(machine, growth, fields, cell_lane, tile.entry, tile.n - tile.entry)
            known = greater(0.0 - load(fields[at.DURATION], cell_lane), 0.0 if coming else -1.0)
            scale_pay(machine.memory, growth.outputs[0], tile, known, scale)
