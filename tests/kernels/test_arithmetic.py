"""Kernels and steps that take plain arrays, each against a published or hand-worked value."""

import math
from fractions import Fraction

import numba
import numpy as np
import pytest
from pytest import approx

from purna.valuation.tally import exact_sum, rounded
from purna_kernels import layout as at
from purna_kernels.annuities import payment_probability
from purna_kernels.commutation import commute, survivors
from purna_kernels.interest import discount_factors, index_levels, weigh_instalments
from purna_kernels.layout import LANES, PAST, YEARS
from purna_kernels.machine.lanes import lane_of, spread
from purna_kernels.own_increases import horner
from purna_kernels.pay import accumulate_pay, earned_pay, mean_pay


def discounted(rates, spot=False):
    discount = np.ones((3, YEARS))
    discount_factors(np.pad(rates, (PAST, YEARS - PAST - len(rates)), "edge"), spot, discount)
    return discount


def test_commutation_columns_of_the_standard_ultimate_life_table():
    """Dickson, Hardy and Waters' model at 5%, as LifeContingencies.jl's test/AMLCR.jl quotes it."""
    ages = np.arange(20, 131)
    rates = 1 - np.exp(-0.00022 - 2.7e-6 * 1.124**ages * 0.124 / math.log(1.124))
    lives, columns = np.empty(len(ages)), np.empty((3, len(ages)))
    survivors(rates, 1e5, lives)
    commute(lives, 1.05 ** -ages.astype(float), columns)
    assert (columns[1] / columns[0])[[0, 60]] == approx([19.966, 8.548], abs=0.0005)


def test_discount_by_forward_and_by_spot_rates():
    forward, spot = discounted([0.21, 0.1]), discounted([0.5, 0.21, 0.1], spot=True)
    assert forward[:, PAST] == approx([1, 1 / 1.1, 1 / 1.21])
    assert forward[at.START, PAST + 2] == approx(1 / 1.331)
    assert spot[at.START, PAST : PAST + 3] == approx([1, 1 / 1.21, 1 / 1.21])


def test_an_index_runs_both_ways_from_1():
    levels = np.empty(YEARS)
    index_levels(np.where(np.arange(YEARS) < PAST, 0.25, 0.1), levels)
    assert levels[PAST - 2 : PAST + 3] == approx([0.64, 0.8, 1, 1.1, 1.21])


@pytest.mark.parametrize(
    ("per_year", "arrears", "udd", "now", "later"),
    [
        (12, False, False, 13 / 24, 11 / 24 / 1.21),  # Woolhouse's 11/24
        (2, False, True, 1 / 2 + 1 / 4 / 1.1, 1 / 4 / 1.1),
        (2, True, True, 1 / 4 / 1.1, 1 / 4 / 1.1 + 1 / 2 / 1.21),
    ],
)
def test_a_years_instalments(per_year, arrears, udd, now, later):
    weights = np.zeros((YEARS, 2, at.TIMED + 1), at.InstalmentsRecord.dtype)
    weigh_instalments(discounted([0.21]), per_year, arrears, udd, 1.0, weights)
    assert weights[PAST, 0, at.VALUED].tolist()[:2] == approx((now, later))
    assert weights[PAST, 0, at.PAID]["certain"] == approx(1)


def test_the_probability_of_a_payment_for_each_life():
    @numba.njit
    def chance(life):
        return lane_of(payment_probability(life, spread(0.5), spread(0.8), spread(0.9)), 0)

    lives = at.MEMBER, at.SPOUSE, at.SPOUSE_AFTER_MEMBER, at.SPOUSE_IN_DEFERMENT
    assert list(map(chance, lives)) == approx([0.5, 0.8, 0.8 * 0.4, 0.8 * 0.1])


def test_horners_rule_sums_a_geometric_series_of_any_length():
    @numba.njit
    def polynomial(coefficients):
        return lane_of(horner(coefficients, spread(2.0), spread(1.0)), 0)

    assert [polynomial(np.ones(n)) for n in range(11)] == [2 ** (n + 1) - 1 for n in range(11)]
    assert polynomial(np.arange(5.0)) == 2 + 2 * 4 + 3 * 8 + 4 * 16 + 32


def test_mean_pay_and_revalued_pay():
    @numba.njit
    def both(memory, earned):
        start, end, rate = spread(0.0), spread(2.5), spread(0.21)
        accumulate_pay(memory, start, end, rate, earned)
        career = earned_pay(memory, start, end, rate, earned)
        return lane_of(mean_pay(memory, spread(0.5), end), 0), lane_of(career, 0)

    pay = np.zeros((YEARS, LANES))
    pay[PAST : PAST + 3] = [[100], [200], [400]]
    assert both(pay.ravel(), pay.copy()) == approx((225, (121 + 200) * 1.1 + 200))


def test_exact_sums_lose_nothing():
    values = np.array([1e300, 0.1, -1e300, 5e-324, 0.2, -3.0])
    assert rounded(exact_sum(values)) == float(sum(map(Fraction, values)))
