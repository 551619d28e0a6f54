"""explain, factors, table and check."""

import json

import numpy as np
import polars as pl
import pytest
from pytest import approx

import purna
from random_plans import random_basis, random_members
from support import (
    ALL_METHODS,
    PENSIONER,
    SAMPLE_BASIS,
    SAMPLE_CENSUS,
    assert_agree,
    people,
    run,
    run_csv,
)

EXPLAIN = ["explain", SAMPLE_CENSUS, "--basis", SAMPLE_BASIS, "--member"]


@pytest.mark.filterwarnings("ignore:.*rejected")
@pytest.mark.parametrize("seed", range(200, 212))
def test_lines_add_up_to_the_members_row(basis, seed):
    path, census = basis(random_basis(seed)), pl.DataFrame(random_members(seed, 3))
    for row in purna.value(census, path, allow_rejects=3).members.to_dicts():
        lines = purna.explain(census, path, row["member_id"])
        assert_agree(
            row,
            lines.select(pl.col("^(pvfb|liability_.*|normal_cost_.*)$").sum()).row(0, named=True),
        )
        by_parts = (
            row["count"]
            * lines["probability"]
            * lines.get_column("part", default=1)
            * lines.get_column("share", default=1)
            * lines["amount"]
            * lines["annuity"]
            * lines["discount"]
        ).sum()
        assert by_parts == approx(row["pvfb"], rel=1e-9)


def test_explanation_by_hand(basis, tmp_path):
    path = basis(
        valuation={"methods": ["ean_amount"]},
        assumptions={"discount_rate": 0},
        decrement=[{"name": "death", "rate": 0.1}],
    )
    people({"age": 58.0, "service": 1.0}).write_csv(tmp_path / "c.csv")
    command = ["explain", tmp_path / "c.csv", "--basis", path, "--member", "m1"]
    whole = json.loads(run(*command, "--format", "json").stdout)
    assert whole["chance_of_nothing"] == approx(0.19)
    assert [year["in_force"] for year in whole["years"]] == [None, 1, approx(0.9), approx(0.81)]
    steps = {step["step"]: step["value"] for step in whole["methods"]}
    assert steps["value of all benefits, projected from entry"] == approx(300 * 0.729)
    assert steps["c: the first over the second"] == approx(300 * 0.729 / 2.71)
    assert "chance of leaving with nothing" in run(*command).stdout


def test_career_follows_the_calendar(basis):
    """Each age is valued in its own year, with the interest and mortality from then on."""
    path = basis(
        valuation={"methods": ALL_METHODS},
        assumptions={
            "discount_rate": "0.03 + time / 100",
            "discount_rate_is": "spot",
            "pay_growth": 0.04,
        },
        decrement=[{"name": "death", "rate": "(year - 2000) / 1000"}],
        benefit={"amount": "0.1 * career_pay()"},
        checks={"acknowledged": ["attribution", "unusual.discount_rate"]},
    )
    member = people({"age": 56.0, "service": 2.0, "past_pay": 1500.0})
    career = purna.explain(member, path, "m1", career=True)
    assert career["age"].to_list() == list(range(54, 61))
    assert_agree(purna.value(member, path).totals, career.drop("age").row(2, named=True))
    benefit = 0.1 * (1500 + sum(1000 * 1.04**t for t in range(1, 5)))
    assert career["pvfb"][4] == approx(benefit * (1 - 0.028) * (1 - 0.029) * 1.05**2 / 1.07**4)
    benefit = 0.1 * sum(1000 * 1.04**t for t in range(-1, 5))
    assert career["pvfb"][0] == approx(
        benefit * np.prod(1 - np.arange(24, 30) / 1000) / 1.04**2 / 1.07**4
    )


@pytest.mark.parametrize(("kind", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml")])
def test_plots(tmp_path, kind, start):
    run(*EXPLAIN, "X0000000007", "--career", "--plot", tmp_path / f"career.{kind}")
    run("table", "--basis", SAMPLE_BASIS, "tmi4", "--plot", tmp_path / f"table.{kind}")
    assert [path.read_bytes().startswith(start) for path in tmp_path.iterdir()] == [True, True]


@pytest.mark.parametrize(
    ("command", "nearest"),
    [
        ([*EXPLAIN, "Y0000000123"], "X0000000123"),
        (["table", "--basis", SAMPLE_BASIS, "tmi"], "tmi4"),
        (
            [
                "factors",
                "--basis",
                SAMPLE_BASIS,
                "--sex",
                "M",
                "--pension",
                "oldage",
                "--from-age",
                58,
            ],
            "old_age",
        ),
        (
            ["factors", "--basis", SAMPLE_BASIS, "--sex", "M", "--entry-age", 25],
            "--column post=VALUE",
        ),
        (["init", "pnss", "x"], "'pns'"),
    ],
)
def test_unknown_name(command, nearest):
    assert nearest in run(*command, status=1).stderr


@pytest.mark.parametrize(
    ("are", "rates"), [("independent", (0.1, 0.2)), ("dependent", (0.09, 0.19))]
)
def test_service_table(basis, are, rates):
    decrements = [
        {"name": "death", "rate": rates[0]},
        {"name": "leaving", "rate": f"{rates[1]} * load"},
    ]
    path = basis(assumptions={"decrements_are": are, "pay_growth": 0.1}, decrement=decrements)
    table = run_csv(
        "factors", "--basis", path, "--sex", "F", "--entry-age", 58, "--column", "load=1"
    )
    lives, v = np.array([1e5, 72_000, 51_840]), 1.05 ** -np.arange(58.0, 61)
    right = {
        "l": lives,
        "q_independent_death": [0.1, 0.1, 0],
        "q_dependent_leaving": [0.19, 0.19, 0],
        "exits_retirement": [0, 0, 51_840],
        "D": lives * v,
        "N": [sum((lives * v)[k:]) for k in range(3)],
        "sD": lives * v * [1, 1.1, 1.21],
        "C_death": lives * v * [0.09, 0.09, 0] / 1.05**0.5,
        "M_retirement": [51_840 * v[2]] * 3,
    }
    for name, column in right.items():
        assert table[name].to_list() == approx(list(column), rel=1e-12), name


def test_life_table(basis):
    table = purna.factors(basis(PENSIONER), "M", pension="pension", from_age=60)
    assert table.columns == ["age", "q", "l", "D", "N", "S", "C", "M", "R", "annuity"]
    assert table["l"].to_list() == approx([100_000, 90_000, 72_000, 36_000])
    assert table["C"].to_list() == approx(
        [deaths / 1.05 ** (61 + k) for k, deaths in enumerate([10_000, 18_000, 36_000, 36_000])]
    )
    assert table["annuity"].to_list() == approx(list(table["N"] / table["D"]))
    assert (table["annuity"][0], table["S"][0], table["R"][0]) == approx(
        (2.821186, table["N"].sum(), table["M"].sum())
    )


def test_table_is_interpolated_and_its_text_stays_text(basis):
    path = basis(
        tables={
            "t": {
                "csv": "post,age,z\n=1+1,20,1\n=1+1,22,2\n",
                "keys": ["post", "age"],
                "between": "linear",
            }
        }
    )
    assert run_csv("table", "--basis", path, "t").rows() == [
        ("'=1+1", 20, 1),
        ("'=1+1", 21, 1.5),
        ("'=1+1", 22, 2),
    ]


def test_career_of_a_member_past_the_retirement_age(basis):
    path = basis(assumptions={"discount_rate": 0})
    career = purna.explain(people({"age": 63.0, "service": 6.0}), path, "m1", career=True)
    assert career["pvfb"].to_list() == approx([300, 300, 300, 300, 400, 500, 600])


@pytest.mark.parametrize("part", [[], ["--part", "methods"]])
def test_readable_workings_keep_large_and_small_figures_whole(basis, tmp_path, part):
    path = basis(
        assumptions={"discount_rate": 0},
        decrement=[{"name": "leaving", "rate": 0.1}],
        funding={"funded_share": 0.5},
    )
    people({"age": 58.0, "salary": 1e14}).write_csv(tmp_path / "c.csv")
    text = run("explain", tmp_path / "c.csv", "--basis", path, "--member", "m1", *part).stdout
    lines = [" ".join(line.split()) for line in text.splitlines()]
    assert "pvfb: the sum of the lines 97,200,000,000,000" in lines  # 0.81 * 1.2 * 1e14
    assert "chance of leaving with nothing 0.190000" in lines


def test_a_date_for_a_tier_does_not_change_the_entrant(basis):
    rate = "(0.3 if service < 1 else 0.1) if hire_date < '2014-01-01' < birth_date else 0"
    path = basis(decrement=[{"name": "leaving", "rate": rate}])
    table = purna.factors(
        path, "M", 57, columns={"hire_date": "1960-01-01", "birth_date": "2015-01-01"}
    )
    assert table["age", "q_independent_leaving"].rows() == [
        (57, 0.3),
        (58, 0.1),
        (59, 0.1),
        (60, 0),
    ]


def test_independent_rates_of_a_year_that_nobody_outlasts(basis):
    decrements = [{"name": "death", "rate": 0.25}, {"name": "leaving", "rate": 0.75}]
    path = basis(assumptions={"decrements_are": "dependent"}, decrement=decrements)
    first = purna.factors(path, "M", 58).row(0, named=True)
    assert (first["q_independent_death"], first["q_independent_leaving"]) == approx((0.5, 1))


@pytest.mark.parametrize(
    ("text", "key", "right"),
    [
        ("value,q\n1,2\n3,4\n", "value", [(1, 2), (2, 3), (3, 4)]),
        ("class,q\n1,2\n", "class", [(1, 2)]),
        ("column,a,b\n1,2,3\n", "column", [("a", 1, 2), ("b", 1, 3)]),
        ("age,male,female,x\n1,2,3,4\n", "age", [("male", 1, 2), ("female", 1, 3), ("x", 1, 4)]),
    ],
)
def test_table_with_odd_headers(basis, text, key, right):
    path = basis(tables={"t": {"csv": text, "keys": [key], "between": "linear"}})
    assert run_csv("table", "--basis", path, "t").rows() == right
