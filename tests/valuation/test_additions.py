"""What real plans need beyond the core rules, each against arithmetic done here."""

import datetime

import polars as pl
import pytest
from pytest import approx

import purna
from support import PENSIONER, SAMPLE_BASIS, SAMPLE_CENSUS, pensioners, people

V = 1 / 1.05
ALIVE = [1, 0.9, 0.72, 0.36, 0]  # on Table A, from 60


def totals(census, basis):
    return purna.value(census, basis).totals


def test_contributions(basis):
    path = basis(
        valuation={"salary_year": "coming"},
        assumptions={"pay_growth": 0.1},
        decrement=[{"name": "death", "rate": 0.2}],
        contributions={"member": "0.05 * min(pay, 1050)", "employer": "100 if age < 59 else 0"},
    )
    valuation = purna.value(people({"age": 58.0, "count": 2}), path, cash_flows=True)
    found = valuation.totals
    assert found["pv_member_contributions"] == approx(2 * (50 + 0.8 * V * 52.5))
    assert found["pv_employer_contributions"] == approx(200)
    assert found["net_normal_cost_puc"] == approx(2 * (0.64 * V**2 * 110 - 50))
    assert valuation.workforce["member_contributions"].to_list() == approx([100, 84, 0])
    assert valuation.workforce.select(
        "year", "actives", "payroll", "exits_death", "exits_retirement"
    ).rows() == [
        approx((2026, 2, 2000, 0.4, 0)),
        approx((2027, 1.6, 1760, 0.32, 0)),
        approx((2028, 1.28, 0, 0, 1.28)),
    ]


@pytest.mark.parametrize(
    ("first", "months"), [(0, 0), (0.25, 3), (datetime.date(2026, 4, 1), 3), (1, 12)]
)
@pytest.mark.parametrize("paid", ["advance", "arrears"])
def test_first_increase(basis, first, months, paid):
    path = basis(
        PENSIONER,
        pension={
            "per_year": 12,
            "fractional": "udd",
            "increase": 0.03,
            "first_increase": first,
            "paid": paid,
        },
    )
    right = 0
    for year in range(4):
        for month in range(12):
            f = (month + (paid == "arrears")) / 12
            alive = (1 - f) * ALIVE[year] + f * ALIVE[year + 1]
            right += 1.03 ** (year + (month >= months)) / 12 * alive * V ** (year + f)
    assert totals(pensioners(), path)["pvfb"] == approx(right, rel=1e-12)


def test_deferred_lump_sum(basis):
    path = basis(
        PENSIONER, benefit={"form": "deferred_lump_sum", "start_age": 62, "deferred_increase": 0.1}
    )
    valuation = purna.value(pensioners({}, {"age": 63.0}), path, cash_flows=True)
    assert valuation.members.sort("age")["pvfb"].to_list() == approx([0.72 * 1.21 * V**2, 1])
    assert sorted(valuation.cash_flows.select("time", "payments").rows()) == [
        (0, 1),
        approx((2, 0.72 * 1.21)),
    ]


@pytest.mark.parametrize(
    ("keys", "years"), [({}, range(4)), ({"start_age": 61, "term": 2}, (1, 2))]
)
def test_lump_sum_on_a_pensioners_death(basis, keys, years):
    path = basis(PENSIONER, benefit={"form": "death_lump_sum", **keys})
    assert totals(pensioners(), path)["pvfb"] == approx(
        sum((ALIVE[j] - ALIVE[j + 1]) * V ** (j + 0.5) for j in years)
    )


def test_spouses_pension_on_death_in_deferment(basis):
    keys = {
        "life": "spouse_after_death_in_deferment",
        "start_age": 62,
        "spouse_mortality": "0.5 if age < 64 else 1",
    }
    dead_before_62 = [0, 0.1, 0.28, 0.28, 0.28]
    right = sum(dead * 0.5**j * V**j for j, dead in enumerate(dead_before_62))
    assert totals(pensioners(), basis(PENSIONER, benefit=keys))["pvfb"] == approx(right)


@pytest.mark.parametrize(
    ("amount", "right"),
    [
        ("as_of('2022-12-31', service)", 7),
        ("as_of('2028-12-31', service * pay)", 13 * 1000 * 1.1**3),
        ("as_of('2022-12-31', final_pay(2))", 500 * (1.1**-3 + 1.1**-4)),
        ("as_of('2023-12-31', career_pay())", sum(1000 / 1.1**k for k in range(2, 10))),
        ("as_of('2060-12-31', service) + as_of('1990-12-31', service)", 20),
    ],
)
def test_service_and_pay_up_to_a_date(basis, amount, right):
    path = basis(assumptions={"discount_rate": 0, "pay_growth": 0.1}, benefit={"amount": amount})
    assert purna.value(people(), path, accept="all").totals["pvfb"] == approx(right)


def test_rights_protected_by_a_date_are_fully_earned(basis):
    protected = "as_of('2022-12-31', service)"
    path = basis(
        valuation={"methods": ["tuc", "puc"]},
        benefit={"amount": protected, "attribution": protected},
    )
    found = totals(people(), path)
    assert [
        found[name] for name in ("liability_tuc", "liability_puc", "normal_cost_puc")
    ] == approx([7 * V**10, 7 * V**10, 0])


def test_cap_follows_an_index(basis):
    path = basis(
        indices={"prices": "0.02 if year < 2030 else 0.03"},
        assumptions={"discount_rate": 0, "pay_growth": 0.1},
        benefit={"amount": "min(pay, 1500 * prices)"},
    )
    assert totals(people(), path)["pvfb"] == approx(1500 * 1.02**4 * 1.03**6)


def test_later_functions_yield_to_a_users_names(basis):
    path = basis(
        assumptions={"discount_rate": 0},
        tables={"as_of": {"csv": "age,z\n1,7\n"}},
        parameters={"has": 2},
        benefit={"amount": "has * as_of(age=1)"},
    )
    assert totals(people(), path)["pvfb"] == 14


def test_pension_from_a_mid_year_exit_is_paid_half_from_each_end(basis):
    path = basis(
        PENSIONER,
        valuation={"retirement_age": 61},
        decrement=[{"name": "illness", "rate": 1}],
        benefit=[{"name": "pension", "on": ["illness"], "amount": 100, "form": "pension"}],
    )
    flows = purna.value(people({"age": 60.0, "service": 1.5}), path, cash_flows=True).cash_flows
    payments = [50 * now + 50 * later for now, later in zip(ALIVE, [0, 1, 0.8, 0.4], strict=False)]
    assert flows["year"].to_list() == [2026, 2027, 2028, 2029]
    assert flows["payments"].to_list() == approx(payments)
    assert flows["accrued_payments"].to_list() == approx([0.75 * paid for paid in payments])


@pytest.mark.parametrize("fractional", ["udd", "woolhouse"])
def test_duration_is_the_slope_of_the_liability(fractional):
    def valuation(rate):
        path = purna.load_basis(SAMPLE_BASIS, {"discount": rate, "pension.fractional": fractional})
        return purna.value(pl.read_parquet(SAMPLE_CENSUS)[:100], path, cash_flows=True)

    low, base, high = (valuation(0.07 + shift) for shift in (-1e-5, 0, 1e-5))
    slope = (low.totals["liability_puc"] - high.totals["liability_puc"]) / 2e-5
    assert base.manifest["duration"] == approx(
        1.07 * slope / base.totals["liability_puc"], rel=1e-6
    )


@pytest.mark.parametrize(
    ("keys", "growth"), [({}, 1), ({"amortisation": "level_percent", "payroll_growth": 0.03}, 1.03)]
)
def test_funding_of_the_whole_plan(basis, keys, growth):
    path = basis(funding={"assets": 400, "amortisation_years": 3, **keys})
    funding, liability = purna.value(people(), path).manifest["funding"], 1000 * V**10
    payment = (liability - 400) / (1 + growth * V + (growth * V) ** 2)
    assert funding["methods"]["puc"] == approx(
        {
            "funded_ratio": 400 / liability,
            "unfunded_liability": liability - 400,
            "amortisation_payment": payment,
            "amortisation_rate": payment / 1000,
        }
    )
    assert funding["aggregate_rate"] == approx(
        (2 * liability - 400) / sum(1000 * V**t for t in range(10))
    )


@pytest.mark.parametrize(
    ("age", "date", "right"), [(50.4, "2035-11-25", 19.6), (49.6, "2036-03-31", 20 + 91 / 366)]
)
def test_service_up_to_a_date_near_the_last_birthday(basis, age, date, right):
    path = basis(assumptions={"discount_rate": 0}, benefit={"amount": f"as_of('{date}', service)"})
    assert totals(people({"age": age}), path)["pvfb"] == approx(right)


def test_cash_flows_need_the_attribution_whatever_the_methods(basis):
    path = basis(
        valuation={"methods": ["ean_amount"]}, benefit={"attribution": "min(service, cap)"}
    )
    census = people({"cap": 30}, {"cap": None})
    assert totals(census, path)["count"] == 2
    with pytest.raises(purna.InputError, match="attribution: cap is empty"):
        purna.value(census, path, cash_flows=True)
