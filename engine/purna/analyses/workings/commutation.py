"""Service tables and life tables, with their commutation columns."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.polynomial.legendre import leggauss

from purna.compiler.assumption_rules import TIMINGS
from purna.valuation.plan import EVERY_YEAR, Plan, vectors
from purna_kernels import layout as at
from purna_kernels.commutation import commute, survivors
from purna_kernels.layout import LANES, PAST, Annuities, Cells, Floats, Lines
from purna_kernels.lines import annuity_values

RADIX = 100_000.0


class _Exits(NamedTuple):
    """One decrement's, by year."""

    timing: int
    rate: Floats  # in its own single-decrement table
    share: Floats  # of those in force, whom it takes


def _commuted(plan: Plan, age: int, amounts: Floats, timing: int) -> Floats:
    """Three columns: the amounts discounted to age 0, their sums to the end, and the sums of
    those. Ages before the first have the rate of year 0, so a level rate gives v**age."""
    discount = plan.v(1) ** age * plan.discount[timing, PAST : PAST + len(amounts)]
    columns = np.empty((3, len(amounts)))
    commute(np.ascontiguousarray(amounts), discount, columns)
    return columns


def independent_rates(shares: Floats, timings: list[int]) -> Floats:
    """The single-decrement rates that take these shares of those in force, by iteration."""
    rates, left = np.zeros_like(shares), np.ones(shares.shape[1])
    points, weights = leggauss(len(shares) // 2 + 1)
    u = (points[:, None, None] + 1) / 2
    for timing in sorted(set(timings)):
        group = np.array(timings) == timing
        taken = np.divide(shares[group], left, out=np.zeros_like(shares[group]), where=left > 1e-12)
        # Where nobody stays, the largest rate is 1, which iteration would only creep up to.
        guess, certain = taken, (taken.sum(axis=0) > 1 - 1e-12) & (taken == taken.max(axis=0))
        for _ in range(2000):
            staying = 1 - u * guess
            integral = np.tensordot(weights / 2, staying.prod(axis=1, keepdims=True) / staying, 1)
            guess, before = np.where(certain, 1.0, np.minimum(taken / integral, 1.0)), guess
            if np.abs(guess - before).max() < 1e-16:
                break
        rates[group], left = guess, left - shares[group].sum(axis=0)
    return rates


def service_table(plan: Plan, cells: Cells) -> pl.DataFrame:
    """For one cell with no past service. Decrements that share a name are one cause."""
    age, n = (int(cells.fields[field, 0]) for field in (at.AGE, at.YEARS_LEFT))
    decrements = plan.rules.assumptions.decrements
    timings = [TIMINGS.index(decrement.timing) for decrement in decrements]
    lives = RADIX * cells.survival.in_force[at.FROM_NOW, : n + 1, 0]
    shares = cells.survival.exits[:, : n + 1, 0]
    if plan.spec.assumptions.decrements_are == "dependent":
        rates = independent_rates(shares, timings)
    else:
        rates = plan.by_year(plan.rules.assumptions.rates, cells.fields[:, 0], np.arange(n + 1.0))
        rates[:, n] = 0.0
    last = np.eye(n + 1)[n]
    causes: dict[str, list[_Exits]] = defaultdict(list)
    for decrement, timing, rate, share in zip(decrements, timings, rates, shares, strict=True):
        causes[decrement.name].append(_Exits(timing, rate, share))
    causes["retirement"].append(_Exits(at.START, last, last))

    columns = {"age": np.arange(age, age + n + 1), "l": lives}
    of_exits: dict[str, Floats] = {}
    for name, parts in causes.items():
        share = np.sum([part.share for part in parts], axis=0)
        rate = parts[0].rate
        if len(parts) > 1:
            rate = 1 - np.prod([1 - part.rate for part in parts], axis=0)
        columns[f"q_independent_{name}"] = rate
        columns[f"q_dependent_{name}"] = share
        columns[f"exits_{name}"] = lives * share
        each = [_commuted(plan, age, lives * part.share, part.timing) for part in parts]
        of_exits[f"C_{name}"], of_exits[f"M_{name}"], _ = np.sum(each, axis=0)
    columns["D"], columns["N"], _ = _commuted(plan, age, lives, at.START)
    columns["pay_scale"] = pay = cells.pay_scale[: n + 1, 0]
    columns["sD"], columns["sN"], _ = _commuted(plan, age, lives * pay, at.START)
    return pl.DataFrame(columns | of_exits)


def _annuities(plan: Plan, fields: Floats, pension: int, times: int) -> Floats:
    """A pension's value for an exit at each of some times from 0."""
    last = np.full((len(plan.rules.assumptions.pensions), LANES), -np.inf)
    last[pension], start = times - 1, np.zeros(LANES)
    line = Lines(
        np.repeat(fields[:, None], LANES, axis=1), start, start, last, np.zeros(1, np.int64)
    )
    no_runs, no_years = np.zeros((0,) * 3, at.RunRecord.dtype), np.zeros(0, np.int64)
    values = vectors(len(last), times)
    annuities = Annuities(values, np.empty((0,) * 5), no_runs, no_years, no_years, 0)
    annuity_values(plan.machine(), plan.pensions(), line, annuities)
    return annuities.values[pension, :, 0]


def life_table(plan: Plan, fields: Floats, pension: int) -> pl.DataFrame:
    """For a pension awarded at time 0. `annuity` is its value if it were awarded at each age."""
    age, rules = int(fields[at.AGE]), plan.rules.assumptions.pensions[pension]
    of_spouse = rules.life in (at.SPOUSE, at.SPOUSE_AFTER_MEMBER, at.SPOUSE_IN_DEFERMENT)
    mortality = rules.yearly[at.SPOUSE_MORTALITY if of_spouse else at.MORTALITY]
    (rates,) = plan.by_year([mortality], fields, EVERY_YEAR[PAST:-2])
    lives = np.empty(len(rates))
    survivors(rates, RADIX, lives)
    ages = int(np.count_nonzero(lives > 0))
    rates, lives, annuities = rates[:ages], lives[:ages], _annuities(plan, fields, pension, ages)
    return pl.DataFrame(
        {
            "age": np.arange(age, age + ages),
            "q": rates,
            "l": lives,
            **dict(zip("DNS", _commuted(plan, age, lives, at.START), strict=True)),
            **dict(zip("CMR", _commuted(plan, age, lives * rates, at.END), strict=True)),
            "annuity": annuities,
        }
    )
