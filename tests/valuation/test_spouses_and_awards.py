"""A spouse's own year of birth, and an award that falls on the day after the valuation."""

import datetime

import pytest
from pytest import approx

import purna
from support import PENSIONER, changed, pensioners, people

JUBILEE = {"on": ["anniversary"], "when": "service == 25", "amount": "pay / 12"}


def hired(day, **row):
    return people({"hire_date": datetime.date.fromisoformat(day), **row}).drop("service")


@pytest.mark.parametrize("age", [56.0, 60.0, 63.0])
def test_an_award_due_on_the_day_after_the_valuation_is_owed_in_full(basis, age):
    leaving = [{"name": "withdrawal", "rate": 0.1, "timing": "start"}]
    path = basis(benefit=JUBILEE, decrement=leaving, valuation={"methods": ["puc", "tuc"]})
    valuation = purna.value(hired("2001-01-01", age=age, salary=48000.0), path, cash_flows=True)
    for figure in ("pvfb", "liability_puc", "liability_tuc"):
        assert valuation.totals[figure] == approx(4000)
    assert valuation.cash_flows.select("year", "payments").rows() == [(2026, approx(4000))]


def test_an_award_is_paid_once_and_in_its_own_year(basis):
    path = basis(benefit=JUBILEE | {"when": True}, decrement=[{"name": "death", "rate": 0.01}])
    flows = purna.value(
        hired("2001-01-01", age=58.0, salary=12.0), path, cash_flows=True
    ).cash_flows
    assert flows["year"].to_list() == [2026, 2027, 2028]
    assert flows["payments"].to_list() == approx([1, 0.99, 0.99**2])


@pytest.mark.parametrize("census", [hired("2000-12-31"), people({"service": 25.0})])
def test_an_award_of_the_valuation_date_or_of_rounded_service_has_been_paid(basis, census):
    assert purna.value(census, basis(benefit=JUBILEE), accept="all").totals["pvfb"] == 0


def test_a_year_end_carries_an_award_of_the_new_years_first_day(basis):
    later = basis(benefit=JUBILEE, valuation={"date": datetime.date(2026, 12, 31)})
    old, new = (hired("2002-01-01", age=age, salary=48000.0) for age in (55.0, 56.0))
    steps = purna.reconcile(old, new, basis(benefit=JUBILEE), later, accept="all").steps
    amounts = dict(steps.select("step", "amount").rows())
    assert amounts.pop("closing") == approx(4000)
    for step in amounts.keys() - {"opening", "service_cost", "interest_cost"}:
        assert amounts[step] == approx(0, abs=1e-8), step


BY_GENERATION = "birth_year,age,q\n" + "".join(
    f"{born},{age},{1 if age == 61 else q}\n"
    for born, q in ((1965, 0.5), (1967, 0.1))
    for age in range(58, 62)
)
WIDOW = changed(
    PENSIONER,
    tables={"a": {"csv": BY_GENERATION, "keys": ["birth_year", "age"]}},
    benefit={"life": "spouse"},
)
BORN_IN_1967 = sum((0.9 / 1.05) ** years for years in range(4))


@pytest.mark.parametrize("keys", [{"spouse_age_difference": -2}, {"spouse_age": "58.2"}])
@pytest.mark.parametrize("row", [{"birth_date": datetime.date(1965, 11, 20)}, {"birth_year": 1965}])
def test_a_spouse_has_their_own_year_of_birth(basis, keys, row):
    valuation = purna.value(pensioners(row), basis(WIDOW, pension=keys), accept="unusual")
    assert valuation.totals["pvfb"] == approx(BORN_IN_1967)


def test_a_column_made_from_the_members_birth_is_no_guide_to_the_spouse(basis):
    def path(**sections):
        keys = {"mortality": "a(birth_year=generation)", "spouse_age_difference": -2}
        return basis(WIDOW, pension=keys, **sections)

    census, generation = pensioners({"birth_year": 1965}), {"generation": "birth_year"}
    with pytest.raises(purna.InputError, match="`generation`.*spouse_as_member.generation"):
        purna.value(census, path(derived=generation), accept="unusual")
    valuation = purna.value(census, path(definitions=generation), accept="unusual")
    assert valuation.totals["pvfb"] == approx(BORN_IN_1967)


def test_a_failure_in_a_spouses_mortality_says_that_it_is_the_spouses(basis):
    path = basis(PENSIONER, benefit={"life": "spouse_after_member", "spouse_age_difference": -9})
    with pytest.raises(purna.InputError, match=r"pension.mortality \(for the spouse\)"):
        purna.value(pensioners(), path)


def test_a_default_that_goes_by_sex_does_not_make_a_column_the_members(basis):
    keys = {"mortality": "a * (0.9 if pension > 100 else 1)", "spouse_age_difference": 1}
    path = basis(
        PENSIONER,
        pension=keys,
        benefit={"life": "spouse"},
        defaults={"pension": "50 if sex == 'F' else 60"},
    )
    assert purna.load_basis(path).doubts == []


def test_a_class_that_only_partly_goes_by_age_draws_no_stop(basis):
    """The table's rates are 0.2, 0.5 and 1 from the spouse's age of 61."""
    path = basis(
        PENSIONER,
        derived={"is_frail": "age > 55 and salary < 500"},
        pension={"mortality": "a * (1.2 if is_frail else 1)", "spouse_age_difference": 1},
        benefit={"life": "spouse"},
    )
    with pytest.warns(UserWarning, match="spouse_as_member.is_frail"):
        valuation = purna.value(pensioners(), path, accept="unusual")
    assert valuation.totals["pvfb"] == approx(1 + 0.8 / 1.05 + 0.4 / 1.05**2)
