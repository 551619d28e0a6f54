"""Small years that are easy to get wrong. Each cause must have its own line."""

import datetime

import pytest
from pytest import approx
from years import NEXT_DATE, doubts, lines, moved, table, year

import purna
from support import PLAIN, changed

PLAN = changed(
    PLAIN,
    assumptions={"discount_rate": 0.06, "pay_growth": 0.04},
    pension={"mortality": "tmi4"},
    benefit=[
        {"name": "old", "on": ["retirement"], "amount": "0.02 * service * pay", "form": "pension"},
        {"name": "held", "status": ["pensioner"], "amount": "pension", "form": "pension"},
    ],
)
ACTIVES = changed(PLAN, benefit=PLAN["benefit"][:1])
LEAVING = changed(
    PLAN, decrement=[{"name": "death", "rate": "tmi4"}, {"name": "withdrawal", "rate": 0.05}]
)
# 1,000 at 56, without interest: 550 is earned by a member aged 47 with 11 years.
FLAT = changed(
    PLAIN,
    valuation={"retirement_age": 56},
    assumptions={"discount_rate": 0},
    benefit={"amount": "pay"},
)
HEAD = "member_id,status,sex,age,service,salary,pension,count "
OLD, NEW = HEAD + "a,active,M,40,15,50000,,1", HEAD + "a,active,M,41,16,52000,,1"
PAIR, ONE = (
    "member_id,age,service,salary A,46,10,1000 B,46,10,1000",
    "member_id,age,service,salary A,47,11,1000",
)


def liability(basis, census, plan, method="puc", **sections):
    path = basis(changed(plan, valuation=NEXT_DATE | {"methods": [method]}), **sections)
    return purna.value(table(census), path).totals[f"liability_{method}"]


def test_retirement_age_that_depends_on_service(tmp_path, basis):
    plan = changed(PLAN, valuation={"retirement_age": "55 if service >= 16 else 60"})
    steps = year(tmp_path, plan, OLD, NEW).totals
    at_55, at_60 = (liability(basis, NEW, PLAN, valuation={"retirement_age": r}) for r in (55, 60))
    assert moved(steps) == {"method_derived_columns"}
    assert steps["method_derived_columns"] == approx(at_55 - at_60)


def test_entry_age_cost_on_a_curve(tmp_path):
    """A level amount funds 1,000 at 60, from 45. Past years move from 3% to 6%."""
    curve = {"discount_rate": "0.03 if year <= 2026 else 0.06", "discount_rate_is": "forward"}
    plan = changed(PLAIN, assumptions=curve, benefit={"amount": 1000})
    old, new = (f"member_id,age,service,salary a,{50 + k},{5 + k},1" for k in (0, 1))
    steps = year(tmp_path, plan, old, new, method="ean_amount").totals

    def reserve(past_rate):
        paid = sum((1 + past_rate) ** k for k in range(1, 7))
        return 1000 / 1.06**9 * paid / (paid + sum(1.06**-k for k in range(9)))

    assert moved(steps) == {"method_past_interest"}
    assert steps["method_past_interest"] == approx(reserve(0.06) - reserve(0.03))


@pytest.mark.parametrize("method", ["puc", "ean_percent"])
def test_career_average_with_known_past_pay(tmp_path, method):
    average = {"amount": "0.02 * career_pay(0.03)", "attribution": "career_pay(0.03)"}
    head = "member_id,sex,age,service,salary,past_pay "
    old, new = head + "a,M,40,15,50000,500000", head + "a,M,41,16,52000,552000"
    steps = year(tmp_path, changed(ACTIVES, benefit=average), old, new, method=method).totals
    assert moved(steps) == {"method_past_pay"}


def test_retirement_on_time_is_no_gain(tmp_path):
    """On the birthday the service is 20.7 years, and the pay 52,000."""
    old = HEAD + "a,active,M,59.3,20,50000,,1"
    assert not moved(year(tmp_path, PLAN, old, HEAD + "a,pensioner,M,60.3,,,21528,1").totals)
    late = year(tmp_path, PLAN, old, HEAD + "a,active,M,60.3,21,52000,,1").totals
    assert moved(late) == {"method_service_past_retirement"}
    assert late["method_service_past_retirement"] == approx(late["closing"] * 0.3 / 21)


def test_retirement_on_time_before_vesting_is_no_gain(tmp_path):
    plan = changed(PLAN, benefit={"when": "service >= 10"})
    old, new = (
        HEAD + "a,active,M,59.3,9.2,50000,,1 b,pensioner,M,70,,,1,1",
        HEAD + "b,pensioner,M,71,,,1,1",
    )
    result = year(tmp_path, plan, old, new, "member_id,cause,benefits_paid a,retirement,0")
    assert moved(result.totals) == {"experience_pensioner_deaths"}


def test_the_ends_equal_valuations_that_reject_rows(tmp_path):
    plan = changed(ACTIVES, contributions={"member": "rate * pay"})
    head = "member_id,sex,age,service,salary,rate "
    old = head + "a,M,40,15,50000,0.05 b,M,40,15,50000, c,M,40,15,50000, d,M,30,5,1,0 d,M,30,5,1,0"
    new = head + "a,M,41,16,52000,0.05 b,M,41,16,52000, c,M,41,16,52000,0.05 d,M,31,6,1,0"
    steps = year(tmp_path, plan, old, new, allow_rejects=5).totals
    with pytest.warns(UserWarning):
        ends = [
            purna.value(
                table(census), tmp_path / name, allow_rejects=4, accept="mixed_salaries"
            ).totals["liability_puc"]
            for census, name in ((old, "old.toml"), (new, "new.toml"))
        ]
    assert [steps["opening"], steps["closing"]] == ends
    assert moved(steps) == {"rejected_rows"}


def test_pension_whose_term_starts_afresh(tmp_path):
    """Ten payments of 100 are certain, and a year later ten of 102 still are."""
    keys = {"term": 10, "certain": 10, "per_year": 1, "increase": 0.02}
    plan = changed(PLAN, assumptions={"discount_rate": 0.02}, pension=keys | {"mortality": 0})
    old, new = HEAD + "p,pensioner,M,70,,,100,1", HEAD + "p,pensioner,M,71,,,102,1"
    steps = year(tmp_path, plan, old, new).totals
    assert moved(steps) == {"method_pension_terms"}
    assert steps["method_pension_terms"] == approx(102)


def test_leap_day_is_no_data_correction(tmp_path):
    """Born on 2 July, a member is 40 and 183/365 in one year, and 41 and 183/366 in the next."""
    plan = changed(ACTIVES, valuation={"date": datetime.date(2026, 12, 31)})
    head = "member_id,sex,birth_date,hire_date,salary "
    old, new = (f"{head}a,M,1986-07-02,2010-04-01,{pay}" for pay in (50000, 52000))
    later = {"valuation": {"date": datetime.date(2027, 12, 31)}}
    assert moved(year(tmp_path, plan, old, new, later=later).totals) == {"method_age_and_service"}


def test_spouses_deaths_count_only_if_they_are_reported(tmp_path):
    """Half of the spouses die each year, but the census cannot say whose."""
    widow = {"life": "spouse_after_member", "spouse_mortality": 0.5, "mortality": 0.2}
    plan = changed(PLAN, benefit=[PLAN["benefit"][1] | widow])
    old, new = HEAD + "p,pensioner,M,70,,,100,10", HEAD + "p,pensioner,M,71,,,100,8"
    silent = year(tmp_path, plan, old, new)
    told = year(tmp_path, plan, old, new, "member_id,cause,count p,spouse_death,4").totals
    assert told["method_spouses_taken_as_alive"] == approx(told["closing"] / 2)
    assert silent.manifest["memos"]["spouses_not_reported"] == approx(told["closing"] / 2)
    assert moved(silent.totals) == {"experience_pensioner_deaths"}


@pytest.mark.parametrize(
    ("old", "new", "moves", "doubt"),
    [
        (
            "p,pensioner,M,70,,,1000,100",
            "p,pensioner,M,71,,,1000,98",
            "member_id,cause,benefits_paid,count p,death,1000,2",
            "movements.underpaid",
        ),
        ("007,active,M,40,15,50000,,1", "7,active,M,41,16,52000,,1", None, "ids_changed"),
        ("007,pensioner,M,70,,,1000,1", "7,pensioner,M,71,,,1000,1", None, "ids_changed"),
        (
            "a,active,M,40,15,50000,,1 b,active,M,40,15,50000,,1",
            "a,active,M,41,16,52000,,1",
            "member_id,reason,benefits_paid b,death,125",
            "unread_movements.reason",
        ),
    ],
)
def test_what_is_probably_not_meant_is_said(tmp_path, old, new, moves, doubt):
    assert doubts(year(tmp_path, LEAVING, HEAD + old, HEAD + new, moves)) == {doubt}


def test_link_without_a_cause_is_a_change_of_id(tmp_path):
    """The two members swap ids."""
    old = HEAD + "a,active,M,40,15,50000,,1 z,active,F,30,5,10000,,1"
    new = HEAD + "z,active,M,41,16,52000,,1 a,active,F,31,6,10400,,1"
    result = year(tmp_path, PLAN, old, new, "member_id,new_member_id a,z z,a")
    assert not moved(result.totals)
    assert result.head_count.rows() == [("active", "active", 2)]


@pytest.mark.parametrize(
    ("moves", "line"),
    [
        ("member_id,cause,benefits_paid B,layoff,900", "curtailments"),
        ("member_id,cause,event,benefits_paid B,closure,Curtailment,900", "curtailments"),
        ("member_id,event,benefits_paid B,settlement,900", "settlements"),
        ("member_id,event,benefits_paid B,past_service,900", "past_service_cost"),
    ],
)
def test_paying_900_for_550_is_in_profit_or_loss(tmp_path, moves, line):
    result = year(tmp_path, FLAT, PAIR, ONE, moves)
    assert lines(result, "profit_or_loss")[line] == approx(350)
    assert lines(result, "profit_or_loss")["total"] == approx(450)
    assert lines(result, "other_comprehensive_income")["total"] == approx(0, abs=1e-9)


def test_pensioner_who_is_bought_out_has_not_died(tmp_path):
    """Of three payments of 100, one is made, and the other two are settled for 230."""
    keys = {"term": "73 - age", "per_year": 1, "mortality": 0}
    plan = changed(PLAN, assumptions={"discount_rate": 0}, pension=keys)
    old = HEAD + "p,pensioner,M,70,,,100,1 q,pensioner,M,70,,,100,1"
    moves = "member_id,event,benefits_paid p,settlement,230"
    result = year(tmp_path, plan, old, HEAD + "q,pensioner,M,71,,,100,1", moves)
    obligation = lines(result, "obligation")
    assert moved(result.totals) == {"settlements"}
    assert (obligation["settlements"], obligation["paid_on_settlements"]) == approx((30, -230))
    assert obligation["benefits_paid_by_employer"] == approx(-200)


@pytest.mark.parametrize(
    ("declared", "step"),
    [
        ({}, "plan_rules"),
        ({"demographic": ["married"]}, "demographic_assumptions"),
        ({"financial": ["married"]}, "financial_assumptions"),
    ],
)
def test_parameter_goes_where_the_basis_says(tmp_path, declared, step):
    plan = changed(FLAT, parameters={"married": 0.85}, benefit={"amount": "married * pay"})
    later = {"parameters": {"married": 0.75}, "assumptions": declared}
    steps = year(tmp_path, plan, PAIR.rpartition(" ")[0], ONE, later=later).totals
    assert moved(steps) == {step}
    assert steps[step] == approx(-55)


def test_a_share_is_a_demographic_assumption(tmp_path):
    plan, later = changed(FLAT, benefit={"share": 0.85}), {"benefit": {"share": 0.75}}
    steps = year(tmp_path, plan, PAIR.rpartition(" ")[0], ONE, later=later).totals
    assert moved(steps) == {"demographic_assumptions"}
    assert steps["demographic_assumptions"] == approx(-55)
