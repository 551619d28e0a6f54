"""Attribution by the formula, and `future_service`, by hand. Nobody leaves before 60."""

import datetime

import pytest
from pytest import approx

import purna
from support import PLAIN, changed, people

GROWING = changed(
    PLAIN,
    assumptions={"pay_growth": 0.02},
    indices={"prices": 0.03},
    valuation={"methods": ["puc"]},
)
PAY, V = 1000 * 1.02**10, 1.05**-10  # at 60, for a member of 50 with 10 years of service


@pytest.mark.parametrize(
    ("amount", "so_far", "a_year_on"),
    [
        ("min(service, 10.5) * pay * prices", 10 * PAY * 1.03**10, 10.5 * PAY * 1.03**10),
        ("max(service, 12) * final_pay(1)", 12 * PAY, 12 * PAY),
        ("(4 + 0.5 * future_service) * pay", 4 * PAY, 4.5 * PAY),
        ("service_months * as_of('2027-12-31', pay)", 120 * 1040.4, 132 * 1040.4),
        ("-service * prices", -10 * 1.03**10, -11 * 1.03**10),
        ("(30.5 - service) * prices", 10.5 * 1.03**10, 10.5 * 1.03**10),  # never over the whole
        ("(service - 10.5) * prices", 0, 0.5 * 1.03**10),  # nor under 0
    ],
)
def test_what_is_earned(basis, amount, so_far, a_year_on):
    path = basis(GROWING, benefit={"amount": amount, "attribution": "formula"})
    totals = purna.value(people(), path, accept="unused").totals
    assert totals["liability_puc"] == approx(V * so_far)
    assert totals["normal_cost_puc"] == approx(V * (a_year_on - so_far), abs=1e-9)


@pytest.mark.parametrize("own", ["parameter", "column"])
def test_both_words_yield_to_the_users_own_names(basis, own):
    names = {"formula": 1.0, "future_service": 3.0}
    benefit = {"amount": "service * future_service", "attribution": "formula"}
    path = basis(benefit=benefit, parameters=names if own == "parameter" else {})
    totals = purna.value(people(names if own == "column" else {}), path).totals
    assert totals["liability_puc"] == totals["pvfb"] == approx(V * 20 * 3)


PART_TIME = changed(
    PLAIN, benefit={"amount": "(credited + 0.5 * future_service) * pay", "attribution": "formula"}
)


def test_an_entrants_future_service_counts_from_joining(basis, tmp_path):
    (tmp_path / "entrants.csv").write_text("sex,age,salary,count,credited\nM,56,1000,1,0\n")
    keys = {"years": 6, "entrants": "entrants.csv", "entrant_pay_growth": 0}
    path = basis(PART_TIME, projection=keys | {"hires": "time == 2"})
    years = purna.project(people({"credited": 4.0}), path, accept="all").years
    assert years["entrants_liability_puc"].to_list() == approx([0] * 7)
    assert years["payments"][6] == approx(0.5 * 4 * 1000)


def test_a_year_served_moves_from_future_service_into_the_census(basis):
    later = basis(PART_TIME, valuation={"date": datetime.date(2026, 12, 31)})
    new = people({"credited": 4.5, "age": 51.0, "service": 11.0})
    steps = purna.reconcile(people({"credited": 4.0}), new, basis(PART_TIME), later).steps
    amounts = dict(steps.select("step", "amount").rows())
    assert amounts.pop("closing") == approx(4500 * 1.05**-9)
    assert amounts.pop("service_cost") == approx(500 * V)
    for step in amounts.keys() - {"opening", "interest_cost"}:
        assert amounts[step] == approx(0, abs=1e-8), step
