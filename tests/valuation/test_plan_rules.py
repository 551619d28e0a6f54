"""Shares, awards, accounts, dates and part years, each against arithmetic done by hand."""

import datetime

import pytest
from pytest import approx

import purna
from support import PENSIONER, TABLE_A, pensioners, people, run_csv

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NO_INTEREST = {"discount_rate": 0}
AWARD = {"on": ["anniversary"], "when": "service == 10", "amount": 1000}


def totals(census, basis):
    return purna.value(census, basis).totals


def amount(basis, formula, census=None, **sections):
    """What a formula gives at the final retirement."""
    path = basis(assumptions=NO_INTEREST, benefit={"amount": formula}, **sections)
    return purna.value(people() if census is None else census, path, accept="all").totals["pvfb"]


def test_share_is_never_frozen(basis):
    """At retirement the share is 20 / 40, although today's service would give 10 / 40."""
    path = basis(
        valuation={"methods": ["tuc"]}, assumptions=NO_INTEREST, benefit={"share": "service / 40"}
    )
    found = totals(people(), path)
    assert (found["pvfb"], found["liability_tuc"]) == approx((1000, 500))


def test_amount_is_not_needed_where_the_share_is_0(basis):
    path = basis(benefit={"share": "married", "amount": "spouse_pay"})
    census = people({"married": 0, "spouse_pay": None}, {"married": 1.5, "spouse_pay": 1})
    with pytest.raises(purna.InputError, match=r"(?s)1 of 2 rows.*share is 1.5, which is outside"):
        purna.value(census, path)


def test_award_in_service(basis):
    found = totals(people(service=7.5), basis(assumptions=NO_INTEREST, benefit=AWARD))
    assert [found[n] for n in ("pvfb", "liability_puc", "normal_cost_puc")] == approx(
        [1000, 750, 100]
    )


@pytest.mark.parametrize(
    ("row", "right"),
    [
        ({"service": 7.5}, 1000 * 0.9**2 * 0.95 / 1.05**2.5),
        ({"service": 9.0}, 1000 * 0.9 / 1.05),
        ({"service": 7.75}, 1000 * 0.9**2 * 0.975 * (1.05**-2 + 1.05**-2.5) / 2),
        ({"service": 10.0}, 0),  # paid already
        ({"service": 7.8, "age": 57.6}, 1000 * 0.9**2 / 1.05**2),  # 10.2 years on the birthday
        ({"service": 8.2, "age": 58.4}, 0),  # 9.8 years on the birthday
    ],
)
def test_award_is_paid_to_those_who_stay_that_long(basis, row, right):
    path = basis(decrement=[{"name": "leaving", "rate": 0.1}], benefit=AWARD)
    valuation = purna.value(people(row), path, cash_flows=True)
    assert valuation.totals["pvfb"] == approx(right)
    assert valuation.cash_flows["present_value"].sum() == approx(right)


def test_a_decrement_may_be_named_anniversary(basis):
    leaving = [{"name": "anniversary", "rate": 1, "timing": "start"}]
    assert totals(people(), basis(decrement=leaving, benefit=AWARD))["pvfb"] == approx(1000)


@pytest.mark.parametrize(
    ("row", "born", "hired"),
    [
        ({"age": 50.3, "service": 10.0}, 1975, 2016),
        ({"birth_date": "1976-01-01", "hire_date": "2015-12-31"}, 1976, 2015),
        ({"birth_year": 7, "hire_year": 8}, 7, 8),
    ],
)
def test_years_of_birth_and_hire(basis, row, born, hired):
    assert amount(basis, "10000 * birth_year + hire_year", people(row)) == 10000 * born + hired


def test_years_since_a_date(basis):
    census = people(promoted=datetime.date(2022, 7, 2))
    assert amount(basis, "years_since(promoted)", census) == approx(3 + 183 / 365)


def test_new_names_yield_to_the_users(basis):
    table = {"years_since": {"csv": "age,f\n60,20\n"}}
    formula = "birth_year + years_since(age=60)"
    assert amount(basis, formula, parameters={"birth_year": 1}, tables=table) == 21


@pytest.mark.parametrize("name", ["service_months", "birth_year", "years_since"])
def test_new_names_yield_to_a_files_columns(basis, tmp_path, name):
    people({name: "1,234.5"}).write_csv(tmp_path / "census.csv")
    assert amount(basis, name, tmp_path / "census.csv") == 1234.5


def test_single_equivalent_rate(basis):
    """Of 1 at time 10 and 2 at time 20, on spot rates of 4% and 6%."""
    curve = {"discount_rate": "0.02 + 0.002 * min(time, 30)", "discount_rate_is": "spot"}
    path = basis(assumptions=curve, benefit={"amount": "time / 10", "attribution": 1})
    rate = purna.value(people({}, {"age": 40.0}), path, cash_flows=True).manifest[
        "single_equivalent_rate"
    ]
    assert (1 + rate) ** -10 + 2 * (1 + rate) ** -20 == approx(1.04**-10 + 2 * 1.06**-20, rel=1e-12)


def test_single_equivalent_rate_gives_a_pensions_value_again(basis):
    curve = {"discount_rate": "0.03 + 0.01 * min(time, 5)", "discount_rate_is": "forward"}
    path = basis(PENSIONER, assumptions=curve, pension={"per_year": 12, "fractional": "udd"})
    on_curve = purna.value(pensioners(), path, cash_flows=True)
    level = {"assumptions.discount_rate": on_curve.manifest["single_equivalent_rate"]}
    again = totals(pensioners(), purna.load_basis(path, level))
    assert again["pvfb"] == approx(on_curve.totals["pvfb"], rel=1e-5)


@pytest.mark.parametrize(
    ("born", "hired", "months"),
    [
        ("1968-07-01", "2018-01-01", 126),  # 10.497 years, as days count them
        ("1968-07-01", "2018-01-02", 125),
        ("1970-02-28", "2000-01-31", 360),  # January's 31st falls on 1 March
        ("1968-02-29", "2018-03-01", 119),  # the 60th birthday is on 29 February
        ("1960-01-01", "2015-06-01", 127),  # overdue, and so counted to time 0
    ],
)
def test_completed_calendar_months(basis, born, hired, months):
    assert amount(basis, "service_months", people(birth_date=born, hire_date=hired)) == months


def test_months_without_dates_and_up_to_a_date(basis):
    assert amount(basis, "service_months", people(service=10.333333)) == 244
    census = people(birth_date="1968-02-29", hire_date="2018-03-01")
    assert amount(basis, "service_months", census, valuation={"retirement_age": 61}) == 132
    assert amount(basis, "as_of('2020-02-29', service_months)", census) == 24


def test_account_with_an_opening_balance(basis):
    pot = {"pot": {"opening": "balance", "credit": "0.1 * pay", "interest": 0.1}}
    path = basis(
        assumptions=NO_INTEREST, accounts=pot, benefit={"amount": "pot", "attribution": "pot"}
    )
    census = people({"balance": 500}, {"balance": None}, age=58.0)
    valuation = purna.value(census, path, allow_rejects=1)
    found = [valuation.totals[name] for name in ("pvfb", "liability_puc", "normal_cost_puc")]
    assert found == approx([605 + 110 + 100, 605, 110])
    assert "accounts.pot.opening: balance is empty" in valuation.rejects["reason"].item()
    assert purna.explain(census, path, "m1", part="years")["balance_pot"].to_list() == approx(
        [500, 650, 815]
    )


def test_an_inactive_member_has_no_account(basis):
    with pytest.raises(purna.InputError, match="inactive members have no account"):
        purna.load_basis(
            basis(PENSIONER, accounts={"pot": {"credit": 1}}, benefit={"amount": "pot"})
        )


def test_retirement_age_that_is_not_whole(basis):
    path = basis(valuation={"retirement_age": 60.25}, benefit={"amount": "retirement_age"})
    members = purna.value(people(count=2), path).members
    assert members["pvfb"].to_list() == approx([2 * (0.75 * 60 / 1.05**10 + 0.25 * 61 / 1.05**11)])
    lines = purna.explain(people(), path, "m1")
    assert lines.select("retires_by", "part", "amount").rows() == [(60, 0.75, 60), (61, 0.25, 61)]


def test_a_row_is_rejected_if_its_later_person_fails(basis):
    path = basis(benefit={"amount": "1 / (61 - age)"})
    census = people({"retirement_age": 60.5}, {"retirement_age": 59.5})
    right = approx(0.5 * 0.5 / 1.05**9 + 0.5 / 1.05**10)
    assert purna.value(census, path, allow_rejects=1).totals["pvfb"] == right
    swept = purna.sweep(census, path, {"assumptions.discount_rate": [0.05]}, allow_rejects=1)
    assert (swept.scenarios["pvfb"].item(), swept.rejects["member_id"].item()) == (right, "m1")


def test_annuity_on_its_own_interest_and_mortality(basis):
    """[pension] would make it monthly, rising and certain to end at once."""
    path = basis(
        assumptions=NO_INTEREST,
        parameters={"fixed": 0},
        tables={"a": {"csv": TABLE_A}},
        pension={"mortality": 1, "increase": 0.5},
        annuities={"own": {"interest": "fixed", "mortality": "a", "per_year": 1}},
        benefit={"amount": "annuity('own')"},
    )
    right = [1 + 0.9 / (1 + i) + 0.72 / (1 + i) ** 2 + 0.36 / (1 + i) ** 3 for i in (0, 0.1)]
    assert purna.sweep(people(), path, {"fixed": [0, 0.1]}).scenarios["pvfb"].to_list() == approx(
        right
    )


@pytest.mark.parametrize("dates", [("1960-01-01", "1970-04-16"), ("01/01/1960", "16/04/1970")])
def test_table_keyed_by_a_date(basis, tmp_path, dates):
    table = {
        "csv": "birth_date,f\n{},1\n{},2\n".format(*dates),
        "keys": ["birth_date"],
        "between": "step",
    }
    path = basis(assumptions=NO_INTEREST, tables={"f": table}, benefit={"amount": "f"})
    census = people(*({"birth_date": day} for day in ("1970-04-15", "1970-04-16", "1959-12-31")))
    census = census.drop("age")
    valuation = purna.value(census, path, allow_rejects=1)
    assert valuation.members["pvfb"].to_list() == [1, 2]
    assert "no row for birth_date 1959-12-31" in valuation.rejects["reason"].item()
    assert run_csv("table", "--basis", path, "f").rows() == [("1960-01-01", 1), ("1970-04-16", 2)]


def test_a_tables_dates_must_show_their_order(basis):
    table = {"csv": "born,f\n06/04/1960,1\n", "keys": ["born"]}
    with pytest.raises(purna.InputError, match="day first or month first"):
        purna.load_basis(basis(tables={"f": table}))
