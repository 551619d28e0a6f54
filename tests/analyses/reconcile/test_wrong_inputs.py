"""Inputs that cannot be right stop the run."""

import re

import pytest
from pytest import approx
from years import doubts, lines, stop, year

import purna
from support import PLAIN, changed, run

PLAN = changed(PLAIN, assumptions={"pay_growth": 0.03})
LEAVING = changed(PLAN, decrement=[{"name": "withdrawal", "rate": 0.05}])
HEAD, DATED = "member_id,age,service,salary,unit ", "member_id,birth_date,hire_date,salary "
OLD, NEW = HEAD + "a,50,10,100,Plant", HEAD + "a,51,11,103,Plant"
ASSETS = {"opening": 100, "closing": 110, "employer_contributions": 0}


def census(numbers, year=0, tag="m"):
    return HEAD + " ".join(f"{tag}{k},{40 + year},{10 + year},100,Plant" for k in numbers)


def dated(pay):
    return DATED + " ".join(f"m{k},1980-05-01,2010-02-01,{pay}" for k in range(3))


@pytest.mark.parametrize(
    ("old", "new", "name", "words"),
    [
        (NEW, OLD, "censuses_swapped", "younger"),
        (dated(103), dated(100), "censuses_swapped", "pay is lower"),
        (OLD, OLD, "censuses_the_same", "no older"),
        (dated(100), dated(100), "censuses_the_same", "nobody has joined"),
        (
            census(range(200)),
            census(range(150), 1),
            "census_cut_short.new",
            "10.0 exits were expected",
        ),
        (census(range(150)), census(range(200), 1), "census_cut_short.old", "not new hires"),
        (census(range(200)), census(range(200), 1, "n"), "ids_changed", "only new ids"),
    ],
)
def test_censuses_that_are_no_pair(tmp_path, old, new, name, words):
    assert words in stop(name, tmp_path, LEAVING, old, new)


def test_members_vanish_where_no_exit_is_expected(tmp_path):
    old, new = census(range(3)), census(range(1), 1)
    assert "0.0 exits were expected" in stop("census_cut_short.new", tmp_path, PLAN, old, new)


def test_a_swap_that_shows_as_dates_in_the_future(tmp_path):
    with pytest.raises(purna.InputError, match="the two have been swapped"):
        year(tmp_path, PLAN, dated(103) + " n,2000-01-01,2026-06-01,50", dated(100))


def test_heavy_turnover_is_no_false_alarm(tmp_path):
    """Twice as many leave as expected; or half the plan, of whom the movements tell."""
    assert not doubts(year(tmp_path, LEAVING, census(range(200)), census(range(180), 1)))
    moves = "member_id,cause " + " ".join(f"m{k},layoff" for k in range(100, 195))
    assert not doubts(year(tmp_path, LEAVING, census(range(200)), census(range(100), 1), moves))


@pytest.mark.parametrize(
    ("second", "is_twice"),
    [
        ("m1,withdrawal,50,fund", True),
        ("m1,layoff,70,fund", True),
        ("m1,withdrawal,50,employer", False),
        ("m1,,50,fund", False),
    ],
)
def test_an_exit_given_twice(tmp_path, second, is_twice):
    moves = f"member_id,cause,benefits_paid,paid_by m1,withdrawal,50,fund {second}"
    inputs = tmp_path, LEAVING, census(range(2)), census(range(1), 1), moves
    if is_twice:
        assert "row 2 gives an exit twice" in stop("movements.exit_twice", *inputs)
    else:
        assert year(*inputs, accept=()).totals["benefits_paid"] == approx(-100)


@pytest.mark.parametrize(
    ("assets", "words"),
    [
        (ASSETS | {"opening_ceiling": 0}, "there is no closing_ceiling"),
        ({"unit": {"Plant": ASSETS | {"closing_ceiling": 0}}}, "there is no opening_ceiling"),
        ({"unit": {"Plant": ASSETS, "PLANT": ASSETS}}, "'Plant' is the same as 'PLANT'"),
        ({"unit": {"Plant": ASSETS | {"transfers": 7}}}, "transfers sum to 7.00"),
        (ASSETS | {"opening": float("inf")}, "inf is not a number"),
        (ASSETS | {"timing": "late"}, "not one of the choices"),
    ],
)
def test_assets_that_cannot_be_right(tmp_path, assets, words):
    with pytest.raises(purna.InputError, match=words):
        year(tmp_path, PLAN, OLD, NEW, assets=assets, by="unit")


def test_assets_that_the_bases_have(tmp_path):
    plan = changed(PLAN, funding={"assets": 100})
    assert "Give --assets FILE" in stop("assets.missing", tmp_path, plan, OLD, NEW)
    assert not doubts(year(tmp_path, plan, OLD, NEW, assets=ASSETS))
    assert doubts(year(tmp_path, plan, OLD, NEW, assets=ASSETS | {"opening": 95})) == {
        "assets.differ"
    }


def test_a_unit_may_be_called_whole_plan(tmp_path):
    old, new = (
        text + f" b,{50 + k},{10 + k},{7000 * 1.03**k},Whole~plan"
        for k, text in enumerate((OLD, NEW))
    )
    result = year(tmp_path, PLAN, old, new, by="unit", out=tmp_path / "out")
    whole, own = (lines(result, "position", unit)["total"] for unit in (None, "Whole plan"))
    assert own == approx(whole * 70 / 71)
    run("report", tmp_path / "out", "--out", tmp_path / "note.html")
    page = (tmp_path / "note.html").read_text()
    assert (
        len(re.findall(r">Whole plan</th>.{0,80}>Plant</th>.{0,80}>Whole plan</th>", page, re.S))
        > 3
    )


def test_the_only_member_retires_and_is_replaced(tmp_path):
    old, hired = HEAD + "a,60,10,100,Plant", HEAD + "h,30,0.5,100,Plant"
    result = year(tmp_path, PLAN, old, hired, accept=())
    assert result.exits.filter(cause="retirement")["actual"].sum() == 1


def test_the_same_pensioners_twice(tmp_path):
    """Their ages come from dates, so only their pensions can tell the two censuses apart."""
    plan = changed(
        PLAN,
        pension={"mortality": "0.01 if age < 100 else 1", "increase": 0.03},
        benefit=[{"name": "own", "status": ["pensioner"], "form": "pension", "amount": "pension"}],
    )
    old = "member_id,status,birth_date,pension p,pensioner,1950-01-01,100"
    assert "change of pay or pension" in stop("censuses_the_same", tmp_path, plan, old, old)
    assert not doubts(year(tmp_path, plan, old, old.replace(",100", ",101")))


def test_a_plan_that_is_wound_up_keeps_a_row_of_nobody(tmp_path):
    head, moves = (
        "member_id,age,service,salary,count ",
        "member_id,event,benefits_paid a,settlement,9",
    )
    result = year(tmp_path, PLAN, head + "a,50,10,100,1", head + "a,51,11,103,0", moves)
    assert not doubts(result)
    assert lines(result, "obligation")["paid_on_settlements"] == -9
    assert lines(result, "position")["total"] == 0
