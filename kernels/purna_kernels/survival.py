"""A cell's years in service: its multi-decrement survival products and its pay scale."""

import math

from purna_kernels import layout as at
from purna_kernels.failures import failure, finite
from purna_kernels.interpreter import evaluate_years, output
from purna_kernels.jit import inline, kernel
from purna_kernels.lanes import keep_loops_short
from purna_kernels.layout import Floats, Ints, Machine, Wiring

ROUNDING = 1e-12


@inline
def independent_share(rates: Floats, cause: int, end: int, first: int, terms: Floats) -> float:
    """q_j times the integral from 0 to 1 of the product of 1 - u * q_k over the other causes."""
    terms[0], degree = 1.0, 0
    for other in range(first, end):
        if other != cause and rates[other] != 0.0:
            degree += 1
            terms[degree] = 0.0
            for power in range(degree, 0, -1):
                terms[power] -= rates[other] * terms[power - 1]
    integral = 1.0
    for power in range(1, degree + 1):
        integral += terms[power] / (power + 1)
    return float(rates[cause] * integral)


@inline
def share_year(rates: Floats, ends: Ints, dependent: bool, year: Floats, terms: Floats) -> float:
    """Share out a year's exits, and give the share that stays, or the failure of a needed rate.

    The decrements are in order of timing, and each timing's causes stop at `ends[timing]`.
    """
    left, first = 1.0, 0
    year[at.EXPOSURE] = 1.0
    for timing in range(3):
        stay, gone = 1.0, 0.0
        for cause in range(first, ends[timing]):
            if math.isnan(rates[cause]):
                if left > (ROUNDING if dependent else 0.0):
                    return float(rates[cause])
                rates[cause] = 0.0
        for cause in range(first, ends[timing]):
            share = rates[cause]
            if not dependent and share != 0.0:
                share = left * independent_share(rates, cause, ends[timing], first, terms)
            year[at.EXITS + cause] = share
            stay *= 1.0 - rates[cause]
            gone += share
        before = left
        left = left - gone if dependent else left * stay
        if timing < at.END:
            unpaid = 1.0 if timing == at.START else 0.5
            year[at.EXPOSURE] = unpaid * left + (1.0 - unpaid) * before
            if dependent and year[at.EXPOSURE] <= ROUNDING:
                year[at.EXPOSURE] = 0.0
        first = ends[timing]
    if left < -ROUNDING:
        return failure(at.RATES_PASS_ONE, 1.0 - left)
    return 0.0 if dependent and left <= ROUNDING else left


@kernel
def survival_products(
    machine: Machine,
    wiring: Wiring,
    fields: Floats,
    origin: Ints,
    ends: Ints,
    dependent: bool,
    from_entry: bool,
    survival: Floats,
    faults: Floats,
    room: Floats,
) -> None:
    """Fill in `survival`, which comes as zeros, for each cell's years and projections."""
    keep_loops_short()
    rates, terms = room[0], room[1]
    for cell in range(len(fields)):
        if fields[cell, at.STATUS] != at.ACTIVE:
            survival[origin[cell], at.FROM_NOW] = 1.0
            continue
        n = int(fields[cell, at.YEARS_LEFT])
        entry = -int(fields[cell, at.DURATION]) if n and from_entry else 0
        funded = -int(fields[cell, at.YEARS_FUNDED]) if n else 0
        first = min(entry, funded)
        survival[origin[cell], at.FROM_NOW] = 1.0
        survival[origin[cell] + entry, at.FROM_ENTRY] = 1.0
        survival[origin[cell] + funded, at.FROM_PARTICIPATION] = 1.0
        evaluate_years(machine, wiring, fields[cell], first, n - first)
        for t in range(first, n):
            year = survival[origin[cell] + t]
            if year[at.FROM_NOW] + year[at.FROM_ENTRY] + year[at.FROM_PARTICIPATION] == 0.0:
                continue
            for cause in range(len(wiring.outputs)):
                rates[cause] = output(machine.memory, wiring, cause, t - first)
            stay = share_year(rates, ends, dependent, year, terms)
            if math.isnan(stay):
                faults[cell] = stay
                break
            for projection in range(3):
                survival[origin[cell] + t + 1, projection] += year[projection] * stay


@kernel
def pay_scales(
    machine: Machine, wiring: Wiring, fields: Floats, origin: Ints, coming: bool, scale: Floats
) -> None:
    """pay(t + 1) = pay(t) * (1 + growth of year t), where the salary's own year has pay 1."""
    for cell in range(len(fields)):
        if fields[cell, at.STATUS] != at.ACTIVE:
            continue
        d, n = int(fields[cell, at.DURATION]), int(fields[cell, at.YEARS_LEFT])
        evaluate_years(machine, wiring, fields[cell], -d, d + n)
        known = 0 if coming else max(-1, -d)
        scale[origin[cell] + known] = 1.0
        for t in range(known, n):
            growth = 1.0 + output(machine.memory, wiring, 0, t + d)
            scale[origin[cell] + t + 1] = finite(scale[origin[cell] + t] * growth)
        for t in range(known - 1, -d - 1, -1):
            growth = 1.0 + output(machine.memory, wiring, 0, t + d)
            scale[origin[cell] + t] = finite(scale[origin[cell] + t + 1] / growth)
