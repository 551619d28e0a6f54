"""A change of rules is declared, and nothing else is taken for one."""

import datetime
import random

import polars as pl
import pytest
from pytest import approx
from years import NEXT_DATE, doubts, lines, moved, stop, year

import purna
from random_plans import random_basis, random_members
from support import ALL_METHODS, PLAIN, changed, write_basis

HEAD = "member_id,age,service,salary "
OLD, NEW = HEAD + "a,40,10,100", HEAD + "a,41,11,100"
PLAN = changed(
    PLAIN,
    valuation={"salary_year": "coming"},
    parameters={"multiple": 1},
    assumptions={"discount_rate": 0.07},
    benefit={"amount": "multiple * service * pay"},
)
DOUBLED = {"parameters": {"multiple": 2}, "assumptions": {"discount_rate": 0.05}}
BASIS_STEPS = ("plan_rules", "demographic_assumptions", "financial_assumptions")


@pytest.mark.parametrize(
    ("day", "after"), [("2026-01-01", 1), ("2025-12-31", 1), ("2026-07-01", 0.5), ("2026-12-31", 0)]
)
def test_the_service_cost_follows_the_new_rules_from_their_date(tmp_path, day, after):
    result = year(tmp_path, PLAN, OLD, NEW, later=DOUBLED, amended=day, accept=())
    costs, a_year = lines(result, "profit_or_loss"), 100 / 1.07**20
    at_start, at_end = 10 * a_year, 1100 / 1.05**19
    assert costs["past_service_cost"] == approx(after * at_start + (1 - after) * at_end)
    assert costs["current_service_cost"] == approx((1 + after) * a_year * 1.07)
    assert costs["interest_on_obligation"] == approx((1 + after) * 10 * a_year * 0.07)
    assert moved(result.totals) == {"plan_rules", "financial_assumptions"}
    if after == 1:
        assert costs["total"] == approx(349.90, abs=0.01)
        assert lines(result, "other_comprehensive_income")["total"] == approx(262.30, abs=0.01)


def test_an_early_amendment_leaves_listed_assumptions_and_indices_apart(tmp_path):
    """Beside the doubling, fewer are married, prices are to rise faster, and the amount that
    follows them has been raised as assumed."""
    plan = changed(
        PLAN,
        parameters={"married": 0.9, "base": 100},
        indices={"prices": 0.02},
        assumptions={"demographic": ["married"]},
        benefit={"amount": "multiple * married * service * min(pay, base * prices) + 9 * prices"},
    )
    plan["benefit"][0]["attribution"] = "service"
    later = {
        "parameters": {"multiple": 2, "married": 0.6, "base": 102},
        "indices": {"prices": 0.03},
    }
    old, new = (census.replace(",100", ",900") for census in (OLD, NEW))
    steps = year(tmp_path, plan, old, new, later=later, amended="2026-01-01").totals
    assert steps["plan_rules"] == approx(0.9 * 10 * 100 * 1.02**20 / 1.07**20)
    assert steps["demographic_assumptions"] == approx(-0.3 * 2 * 11 * 100 * 1.02**20 / 1.07**19)
    assert moved(steps) == {*BASIS_STEPS, "method_index_restart"}


@pytest.mark.parametrize(
    ("later", "words"),
    [
        (
            {"parameters": {"multiple": 0.7}},
            "multiple, which benefit.grant.amount reads, was 1 and is 0.7",
        ),
        ({"parameters": {"multiple": 0.7}}, 'demographic = ["multiple"]'),
        ({"valuation": {"retirement_age": 62}}, "valuation.retirement_age was 60 and is 62"),
        (
            {"benefit": {"when": "service > 40"}},
            "benefit.grant.when was `True` and is `service > 40`",
        ),
        (
            {"benefit": [*PLAN["benefit"], PLAN["benefit"][0] | {"name": "more"}]},
            "the benefit more is new",
        ),
    ],
)
def test_other_rules_stop_the_run_and_are_put_in_words(tmp_path, later, words):
    message = stop("amendment", tmp_path, PLAN, OLD, NEW, later=later)
    assert words in message
    assert "--amended DATE" in message


def test_a_change_to_future_service_alone_is_an_amendment(tmp_path):
    """It moves no liability, but halves the service cost from its date."""
    pot = {"opening": "saved", "credit": "multiple * pay"}
    plan = changed(PLAN, accounts={"pot": pot}, benefit={"amount": "pot", "attribution": "pot"})
    head, later = "member_id,age,service,salary,saved ", {"parameters": {"multiple": 0.5}}
    inputs = tmp_path, plan, head + "a,40,10,100,900", head + "a,41,11,100,975"
    assert "which accounts.pot.credit reads" in stop("amendment", *inputs, later=later)
    result = year(*inputs, later=later, amended="2026-07-01")
    assert result.totals["service_cost"] == approx(75 / 1.07**20)
    assert not moved(result.totals) | doubts(result)


@pytest.mark.parametrize(
    "later",
    [
        {"valuation": {"age_basis": "last"}},
        {"valuation": {"salary_year": "past"}},
        {"benefit": {"attribution": "min(service, 20)"}},
        {"benefit": {"attribution": "formula"}},
    ],
)
def test_a_change_of_method_is_no_amendment(tmp_path, later):
    plan = changed(
        PLAN,
        assumptions={"pay_growth": 0.03},
        benefit={"amount": "multiple * min(service, 25) * pay", "attribution": "service"},
    )
    old, new = HEAD + "a,40.7,10,100", HEAD + "a,41.7,11,103"
    result = year(tmp_path, plan, old, new, later=later, accept=())
    assert moved(result.totals) == {"method_change"}
    assert lines(result, "profit_or_loss")["past_service_cost"] == 0


def test_a_cap_that_rises_in_the_amount_and_its_attribution_is_one_amendment(tmp_path):
    capped = {"amount": "min(service, multiple) * pay", "attribution": "min(service, multiple)"}
    plan, later = (
        changed(PLAN, parameters={"multiple": 5}, benefit=capped),
        {"parameters": {"multiple": 20}},
    )
    steps = year(tmp_path, plan, OLD, NEW, later=later, amended="2026-12-31").totals
    assert moved(steps) == {"plan_rules"}


def test_a_date_that_does_not_fit(tmp_path):
    with pytest.raises(purna.InputError, match="outside the period from 2026-01-01 to 2026-12-31"):
        year(tmp_path, PLAN, OLD, NEW, later=DOUBLED, amended=datetime.date(2027, 3, 1))
    with pytest.raises(purna.InputError, match="'1/7/26' is not a date"):
        year(tmp_path, PLAN, OLD, NEW, later=DOUBLED, amended="1/7/26")
    assert doubts(year(tmp_path, PLAN, OLD, NEW, amended="2026-07-01")) == {"no_amendment"}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(len(ALL_METHODS)))
def test_the_same_basis_gives_0_for_rules_and_assumptions(tmp_path, seed):
    rng, plan = random.Random(seed), random_basis(seed)
    plan["valuation"] |= {"date": datetime.date(2025, 12, 31), "methods": [ALL_METHODS[seed]]}
    plan["indices"] = plan.get("indices", {}) | {
        "costs": rng.choice([0.05, "0.02 + time / 1000", "0.04 if year < 2030 else 0.01"]),
        "wages": rng.uniform(0.01, 0.06),
    }
    plan["benefit"][0]["amount"] += rng.choice(
        [" + 50 * costs * wages", " + min(pay, 90 * costs) + wages"]
    )
    plan["benefit"][-1]["amount"] = f"({plan['benefit'][-1]['amount']}) * costs + 1.01 ** time"
    plan["assumptions"]["pay_growth"] = "0.03 + wages / 1000 + (0.01 if time < 3 else 0)"
    old = pl.DataFrame(random_members(seed, 30))
    new = old.with_columns(pl.col("^(age|service)$").cast(pl.Float64) + 1)
    bases = (
        write_basis(tmp_path / "old.toml", plan),
        write_basis(tmp_path / "new.toml", plan, valuation=NEXT_DATE),
    )
    result = purna.reconcile(old, new, *bases, outlook=False, allow_rejects=60, accept="all")
    assert [result.members[step].abs().sum() for step in BASIS_STEPS] == [0, 0, 0]
    assert result.totals["method_time_restart"] != 0
    assert "amendment" not in doubts(result)


def test_what_members_pay_is_a_rule(tmp_path):
    plan = changed(PLAN, parameters={"rate": 0.02}, contributions={"member": "rate * pay"})
    inputs, raised = (tmp_path, plan, OLD, NEW), {"parameters": {"rate": 0.05}}
    message = stop("amendment", *inputs, later=raised)
    assert "rate, which contributions.member reads, was 0.02 and is 0.05" in message
    result = year(*inputs, later=raised, amended="2026-01-01")
    assert not doubts(result)
    cost = lines(result, "profit_or_loss")["current_service_cost"]
    assert cost == approx((100 / 1.07**20 - 5) * 1.07)
    listed = raised | {"assumptions": {"financial": ["rate"]}}
    for unamended in (listed, {"contributions": {"member": "0.02 * pay"}}):
        assert "amendment" not in doubts(year(*inputs, later=unamended))
