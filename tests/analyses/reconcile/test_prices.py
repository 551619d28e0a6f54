"""Prices have a line of their own."""

import pytest
from pytest import approx
from years import lines, moved, year

from support import PLAIN, changed

PLAN = changed(
    PLAIN, assumptions={"discount_rate": 0.1, "pay_growth": 0.03}, indices={"prices": 0.02}
)
HEAD = "member_id,age,service,salary,earned "
OLD = HEAD + "a,50,10,100,1000"


@pytest.mark.parametrize(
    ("revalued", "pay"), [(0.067, 103), (0.02, 120), (0.067, 120), (0.02, 103)]
)
def test_an_account_that_is_revalued(tmp_path, revalued, pay):
    """A tenth of pay is credited, up to a cap that the higher pay passes."""
    pot = {"opening": "earned", "credit": "min(pay, 110) / 10", "interest": 0.02}
    plan = changed(PLAN, accounts={"pot": pot}, benefit={"amount": "pot", "attribution": "pot"})
    new = HEAD + f"a,51,11,{pay},{1000 * (1 + revalued) + min(pay, 110) / 10}"
    result = year(tmp_path, plan, OLD, new)
    worth = (1.02 / 1.1) ** 9
    assert lines(result, "obligation")["prices"] == approx(
        1000 * (revalued - 0.02) * worth, abs=1e-9
    )
    assert result.totals["experience_pay"] == approx((min(pay, 110) - 103) / 10 * worth, abs=1e-9)
    assert moved(result.totals) <= {"experience_pay", "experience_prices"}


@pytest.mark.parametrize("revalued", [1020, 1067])
def test_a_column_that_follows_an_index(tmp_path, revalued):
    plan = changed(PLAN, benefit={"amount": "earned * prices", "attribution": "1"})
    steps = year(tmp_path, plan, OLD, HEAD + f"a,51,11,103,{revalued}", accept=()).totals
    assert steps["experience_prices"] == approx((revalued - 1020) * (1.02 / 1.1) ** 9, abs=1e-9)
    assert moved(steps) <= {"experience_prices"}


def test_an_amount_that_follows_an_index(tmp_path):
    """Left as it was, it loses a year's rise. Raised as assumed, nothing moves."""
    plan = changed(PLAN, benefit={"amount": "service * 100 * prices"})
    new = HEAD + "a,51,11,103,1000"
    result = year(tmp_path, plan, OLD, new, accept=())
    assert moved(result.totals) == {"method_index_restart"}
    assert lines(result, "obligation")["prices"] == approx(-11 * 2 * (1.02 / 1.1) ** 9)
    raised = {"benefit": {"amount": "service * 102 * prices"}}
    assert not moved(year(tmp_path, plan, OLD, new, later=raised, accept=()).totals)


@pytest.mark.parametrize(
    ("amount", "earned"),
    [
        ("(earned + future_service) * pay", 1001),
        ("earned * prices + 5 * future_service", 1020 + 5 / 1.02**9),
    ],
)
def test_a_column_takes_over_the_years_future_service(tmp_path, amount, earned):
    plan = changed(PLAN, benefit={"amount": amount, "attribution": "formula"})
    steps = year(tmp_path, plan, OLD, HEAD + f"a,51,11,103,{earned}").totals
    assert steps["service_cost"] > 0
    assert not moved(steps)
