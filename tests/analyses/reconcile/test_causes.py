"""Each exit has its cause, which no status's name decides."""

import polars as pl
import pytest
from pytest import approx
from years import doubts, moved, stop, year

from support import PLAIN, changed

EARNED = {"amount": "0.02 * service * pay", "form": "pension"}
HELD = {"amount": "pension", "form": "pension"}
CASH = {"amount": "3 * pension", "form": "deferred_lump_sum", "deferred_increase": 0.02}
PLAN = changed(
    PLAIN,
    assumptions={"discount_rate": 0.04},
    pension={
        "mortality": "0.01 if age < 90 else 1",
        "increase": 0.02,
        "deferred_increase": 0.02,
        "per_year": 1,
    },
    decrement=[{"name": "withdrawal", "rate": 0.08}],
    benefit=[
        EARNED | {"name": "old_age", "on": ["retirement"]},
        EARNED | {"name": "vested", "on": ["withdrawal"], "start_age": 60},
        HELD | {"name": "held", "status": ["preserved"], "start_age": 60},
        CASH | {"name": "cash", "status": ["preserved"], "start_age": 60},
        HELD | {"name": "paid", "status": ["widow", "on_pension"]},
    ],
)
HEAD = "member_id,status,sex,age,service,salary,pension "
OLD, NEW = HEAD + "z,active,M,40,15,100, ", HEAD + "z,active,M,41,16,100, "


def actual_exits(result):
    return dict(result.exits.filter(pl.col("actual") > 0)["cause", "actual"].rows())


@pytest.mark.parametrize("moves", [None, "member_id,cause,benefits_paid d,retirement,30600"])
def test_a_deferred_member_retires(tmp_path, moves):
    old, new = OLD + "d,preserved,M,59,,,10000", NEW + "d,on_pension,M,60,,,10200"
    result = year(tmp_path, PLAN, old, new, moves)
    assert actual_exits(result) == {"deferred_retirements": 1}
    row = result.members.filter(member_id="d").row(0, named=True)
    assert row["benefits_paid"] == approx(-30600)
    assert (row["experience_deferred_retirements"], row["interest_cost"]) == approx(
        (0, 0.04 * row["opening"]), abs=1e-8
    )
    # All that is left is the death that did not happen.
    assert row["experience_pensioner_deaths"] == approx(0.01 * (row["closing"] + 30600))


@pytest.mark.parametrize(
    ("cause", "name"),
    [
        ("transfer", "transfers_out"),
        ("Transferred_out", "transfers_out"),
        ("died", "pensioner_deaths"),
    ],
)
def test_a_deferred_member_goes(tmp_path, cause, name):
    moves = f"member_id,cause,benefits_paid d,{cause},500"
    result = year(tmp_path, PLAN, OLD + "d,preserved,M,40,,,100", NEW, moves)
    assert actual_exits(result) == {name: 1}
    assert f"experience_{name}" in moved(result.totals)
    assert result.totals["unexplained"] == approx(0, abs=1e-9)


def test_a_deferred_member_who_vanishes_is_not_taken_for_dead(tmp_path):
    others = " ".join(f"p{k},on_pension,M,70,,,100" for k in range(200))
    old, new = OLD + others + " d,preserved,M,40,,,100", NEW + others.replace(",70,", ",71,")
    assert "died or transferred out" in stop("unknown_cause.deferred", tmp_path, PLAN, old, new)
    assert actual_exits(year(tmp_path, PLAN, old, new)) == {"unknown": 1}
    assert "'gone'" in stop(
        "unknown_cause.word", tmp_path, PLAN, old, new, "member_id,cause d,gone"
    )


def test_a_row_of_many_deferred_members_may_die_whole(tmp_path):
    """One of 100 rows is expected to die, and two do."""
    rows = [f"d{k},preserved,M,40,,,100,500" for k in range(100)]
    head = HEAD.strip() + ",count "
    old, new = head + " ".join(rows), head + " ".join(rows[2:]).replace(",40,", ",41,")
    assert actual_exits(year(tmp_path, PLAN, old, new)) == {"pensioner_deaths": 1000}


def test_the_only_cause_that_could_lead_to_a_status(tmp_path):
    result = year(tmp_path, PLAN, OLD + "b,active,M,40,15,100,", NEW + "b,preserved,M,41,,,31")
    assert actual_exits(result) == {"withdrawal": 1}
    assert not any(name.startswith("unknown_cause") for name in doubts(result))


def rivals(**to):
    """Deaths and ill health both bring a pension at once."""
    decrements = [
        {"name": "death", "rate": 0.01},
        {"name": "sickness", "rate": 0.01, "kind": "disability"},
        {"name": "stress", "rate": 0.02, "kind": "other"},
    ]
    decrements = [
        own | ({"to": to[own["name"]]} if own["name"] in to else {}) for own in decrements
    ]
    early = EARNED | {"name": "early", "on": ["death", "sickness", "stress"]}
    return {"decrement": [*PLAN["decrement"], *decrements], "benefit": [*PLAN["benefit"], early]}


@pytest.mark.parametrize(
    ("to", "row", "cause"),
    [
        ({"sickness": "widow"}, "widow,M,41", "sickness"),
        ({"death": "On_Pension", "sickness": "widow"}, "on_pension,M,41", "death"),
        ({"death": "widow", "sickness": "widow"}, "widow,F,37", "death"),
        ({}, "on_pension,F,37", "death"),
    ],
)
def test_to_settles_the_cause_whatever_the_status_is_called(tmp_path, to, row, cause):
    """Only this year's basis need have it. A row of another sex or age is a survivor's."""
    old, new = OLD + "b,active,M,40,15,100,", NEW + f"b,{row},,,31"
    result = year(tmp_path, changed(PLAN, **rivals()), old, new, later=rivals(**to))
    assert actual_exits(result) == {cause: 1}


def test_a_cause_that_nothing_settles_stops_the_run(tmp_path):
    plan, old, new = (
        changed(PLAN, **rivals()),
        OLD + "b,active,M,40,15,100,",
        NEW + "b,widow,M,41,,,31",
    )
    assert 'to = "widow"' in stop("unknown_cause.status", tmp_path, plan, old, new)
    assert actual_exits(year(tmp_path, plan, old, new)) == {"unknown": 1}
    assert actual_exits(year(tmp_path, plan, old, new, "member_id,cause b,stress")) == {"stress": 1}
