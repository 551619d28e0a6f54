"""Profit or loss as IAS 19 has it, on years of one or two people that can be done by hand."""

import datetime

import pytest
from pytest import approx
from years import lines, moved, year

from support import PLAIN, changed

HEAD = "member_id,age,service,salary "
# A year's pay at 60, which is wholly earned.
PAY_AT_60 = changed(
    PLAIN,
    valuation={"salary_year": "coming"},
    assumptions={"discount_rate": 0.07},
    benefit={"amount": "pay", "attribution": "1"},
)
BY_SERVICE = changed(PLAIN, assumptions={"discount_rate": 0.1}, benefit={"amount": "service * pay"})
RATES_FALL = {"assumptions": {"discount_rate": 0.05}}


def total(result, section):
    return lines(result, section)["total"]


@pytest.mark.parametrize(
    ("number", "printed"),
    [
        (1, (0, 0, 89, 89)),
        (2, (89, 9, 98, 196)),
        (3, (196, 20, 108, 324)),
        (4, (324, 33, 119, 476)),
        (5, (476, 48, 131, 655)),
    ],
)
def test_the_standards_example(tmp_path, number, printed):
    """IAS 19, the example to paragraph 68: 1% of final pay for each year, on pay of 10,000 that
    rises by 7%, at 10%. It prints whole numbers, of which some are cut down and some sums of
    those. The member is hired in year 1, and z, who has no pay, keeps the census from being empty.
    """
    plan = changed(
        PAY_AT_60,
        assumptions={"discount_rate": 0.1, "pay_growth": 0.07},
        benefit={"amount": "0.01 * service * pay", "attribution": "service"},
    )

    def census(service):
        pay = 10000 * 1.07**service
        return (
            HEAD
            + f"z,{40 + service},10,0 "
            + (f"a,{55 + service},{service},{pay}" if service else "")
        )

    obligation = lines(year(tmp_path, plan, census(number - 1), census(number)), "obligation")
    names = ("opening", "interest", "current_service_cost", "closing")
    assert [obligation[line] for line in names] == approx(printed, abs=1)
    assert obligation["current_service_cost"] == approx(100 * 1.07**4 / 1.1 ** (5 - number))
    assert obligation["experience"] == approx(0, abs=1e-9)


@pytest.mark.parametrize(("choice", "cost"), [(None, 1), (True, 4), (False, 0)])
def test_a_new_hires_earlier_service_is_experience(tmp_path, choice, cost):
    new = HEAD + "z,41,11,0 a,56,4,100"
    result = year(tmp_path, BY_SERVICE, HEAD + "z,40,10,0", new, entrants_in_service_cost=choice)
    assert total(result, "profit_or_loss") == approx(cost * 100 / 1.1**4)
    assert total(result, "other_comprehensive_income") == approx((4 - cost) * 100 / 1.1**4)


@pytest.mark.parametrize(
    ("age", "moves", "timing"),
    [
        (60, "member_id,cause,benefits_paid a,retirement,1000", "mid"),
        (60, "member_id,cause,benefits_paid a,retirement,1200", "end"),
        (59, "member_id,cause,benefits_paid a,retirement,1000", "start"),
        (40, "member_id,cause,benefits_paid a,transfer,300", "mid"),
        (40, "member_id,event,benefits_paid a,settlement,300", "mid"),
        (40, "member_id,event,benefits_paid a,curtailment,300", "start"),
    ],
)
def test_a_net_liability_of_0_bears_no_interest(tmp_path, age, moves, timing):
    assets = {"opening": 1000 / 1.07 ** (60 - age), "closing": 0, "employer_contributions": 0}
    old, new = HEAD + f"a,{age},30,1000 z,40,10,0", HEAD + "z,41,11,0"
    result = year(tmp_path, PAY_AT_60, old, new, moves, assets=assets | {"timing": timing})
    costs = lines(result, "profit_or_loss")
    assert costs["interest_on_obligation"] == approx(-costs["interest_on_assets"], abs=1e-9)
    if "retirement,1000" in moves:
        assert costs["total"] == approx(0, abs=1e-9)


def test_a_payment_at_the_start_of_a_quarter(tmp_path):
    later = {"valuation": {"date": datetime.date(2026, 3, 31)}}
    old, new = HEAD + "d,60,10,100 z,30,0,0", HEAD + "z,30.25,0.25,0"
    moves = "member_id,cause,benefits_paid d,retirement,1000"
    result = year(tmp_path, BY_SERVICE, old, new, moves, later)
    assert result.totals["interest_cost"] == approx(0, abs=1e-9)
    assert total(result, "profit_or_loss") == approx(0, abs=1e-9)
    assert total(result, "other_comprehensive_income") == approx(0, abs=1e-9)


def test_paid_by_needs_no_amount(tmp_path):
    held = {"name": "held", "status": ["pensioner"], "amount": "pension", "form": "pension"}
    keys = {"mortality": 0, "term": "80 - age", "per_year": 1}
    plan = changed(BY_SERVICE, benefit=[held | keys])
    old, new = (f"member_id,status,age,pension p,pensioner,{age},100" for age in (70, 71))
    assets = {"opening": 1500, "closing": 1650, "employer_contributions": 0}
    result = year(
        tmp_path, plan, old, new, "member_id,benefits_paid,paid_by p,,employer", assets=assets
    )
    assert lines(result, "assets")["interest"] == approx(150)
    assert lines(result, "obligation")["benefits_paid_by_employer"] == approx(-100)


@pytest.mark.parametrize("event", ["settlement", "curtailment"])
def test_an_event_is_measured_on_current_assumptions(tmp_path, event):
    moves = f"member_id,event,benefits_paid a,{event},{1000 / 1.05**19}"
    old, new = HEAD + "a,40,10,1000 z,40,10,0", HEAD + "z,41,11,0"
    result = year(tmp_path, PAY_AT_60, old, new, moves, RATES_FALL)
    assert lines(result, "profit_or_loss")[f"{event}s"] == approx(0, abs=1e-9)
    assert moved(result.totals) == {"financial_assumptions"}
    assert result.totals["financial_assumptions"] == approx(1000 / 1.05**19 - 1000 / 1.07**19)


@pytest.mark.parametrize(("new_id", "link"), [("a", ""), ("b", "b")])
def test_the_rights_that_a_curtailment_leaves_are_measured_so_too(tmp_path, new_id, link):
    """The 1,000 at 60 is cut to 600."""
    held = {"name": "held", "status": ["left"], "amount": "kept", "form": "deferred_lump_sum"}
    plan = changed(
        PAY_AT_60, benefit=[*PAY_AT_60["benefit"], held | {"start_age": 60, "mortality": 0}]
    )
    head = "member_id,status,age,service,salary,kept "
    old, new = (
        head + "a,active,40,10,1000, z,active,40,10,0,",
        head + f"{new_id},left,41,,,600 z,active,41,11,0,",
    )
    moves = f"member_id,event,new_member_id a,curtailment,{link}"
    steps = year(tmp_path, plan, old, new, moves, RATES_FALL).totals
    assert moved(steps) == {"curtailments", "financial_assumptions"}
    assert steps["curtailments"] == approx(-400 / 1.05**19)


AWARD = {
    "name": "award",
    "on": ["anniversary"],
    "when": "service == 25",
    "amount": "pay",
    "form": "lump_sum",
}
AWARD_YEAR = HEAD + "a,35,10,1000", HEAD + "a,36,11,1100"
AWARD_GROWS = 1100 * 11 / 25 / 1.05**14 - 1000 * 10 / 25 / 1.07**15


def test_an_awards_remeasurements_are_in_profit_or_loss(tmp_path):
    plan = changed(PAY_AT_60, benefit=[AWARD])
    result = year(tmp_path, plan, *AWARD_YEAR, later=RATES_FALL)
    assert total(result, "profit_or_loss") == approx(AWARD_GROWS) == approx(99.47, abs=0.01)
    assert total(result, "other_comprehensive_income") == 0
    assert lines(result, "other_long_term") == lines(result, "obligation")


@pytest.mark.parametrize(
    ("award", "grant", "in_profit_or_loss"),
    [(None, None, "award"), (False, None, ""), (False, True, "grant"), (None, True, "award grant")],
)
def test_the_basis_says_which_benefits_are_long_term(tmp_path, award, grant, in_profit_or_loss):
    """Only this year's basis need say so."""
    benefits = [AWARD, PAY_AT_60["benefit"][0]]
    marks = ({} if mark is None else {"other_long_term": mark} for mark in (award, grant))
    later = RATES_FALL | {
        "benefit": [own | mark for own, mark in zip(benefits, marks, strict=True)]
    }
    result = year(tmp_path, changed(PAY_AT_60, benefit=benefits), *AWARD_YEAR, later=later)
    remeasured = {
        "award": 11 / 25 * (1100 / 1.05**14 - 1000 / 1.07**14),
        "grant": 1100 / 1.05**24 - 1000 / 1.07**24,
    }
    long_term = sum(remeasured[name] for name in in_profit_or_loss.split())
    assert lines(result, "profit_or_loss")["long_term_remeasurements"] == approx(long_term)
    rest = sum(remeasured.values()) - long_term
    assert total(result, "other_comprehensive_income") == approx(rest, abs=1e-9)
    assert result.totals["plan_rules"] == 0
