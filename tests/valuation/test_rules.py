"""Small inputs whose right results can be worked out by hand."""

import datetime
import math
import random

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import purna
from purna.valuation.tally import exact_sums, rounded
from support import (
    ALL_METHODS,
    PENSIONER,
    PLAIN,
    SAMPLE_BASIS,
    SAMPLE_CENSUS,
    TABLE_A,
    files_in,
    pensioners,
    people,
    read,
    run,
    write_basis,
)


def pvfb(census, basis):
    return purna.value(census, basis).totals["pvfb"]


@pytest.mark.parametrize(
    ("sections", "right"),
    [
        ({}, 2.821186),
        ({"assumptions": {"discount_rate": 0}}, 2.98),
        ({"assumptions": {"discount_rate": 1e-12}}, 2.98),
        ({"assumptions": {"discount_rate": -0.01}}, 3.014729),
        ({"tables": {"a": {"csv": TABLE_A.replace("63,1\n", "")}}}, 2.821186),
        ({"pension": {"term": 10}}, 2.821186),
        ({"pension": {"start_age": 65}}, 0),
        ({"pension": {"per_year": 12, "fractional": "udd"}}, 2.355233),
        ({"pension": {"per_year": 12}}, 2.362852),
        ({"pension": {"increase": 0.03}}, 2.915508),
        ({"pension": {"increase": 0.05}}, 2.98),
        ({"pension": {"mortality": "a / 2 if duration < 1 else a"}}, 2.922363),
    ],
)
def test_annuity_on_table_a(basis, sections, right):
    assert pvfb(pensioners(), basis(PENSIONER, **sections)) == pytest.approx(right, abs=5e-7)


def test_everybody_dies_at_the_end_of_a_table_of_survival(basis):
    survival = {"a": {"csv": "age,p\n60,0.9\n61,0.5\n"}}
    path = basis(PENSIONER, tables=survival, pension={"mortality": "1 - a"})
    assert pvfb(pensioners(), path) == pytest.approx(1 + 0.9 / 1.05 + 0.45 / 1.05**2)


@pytest.mark.parametrize(
    ("case", "settings", "right"),
    [
        ("survival_table_ends", {}, 3_261.01),
        ("floored_service", {"definitions.cola": "0.03 * old / exit_service"}, 12_509_509.79),
    ],
)
def test_reported_pensions(shared, case, settings, right):
    folder = shared / "faults" / case
    found = pvfb(folder / "census.csv", purna.load_basis(folder / "basis.toml", settings))
    assert found == pytest.approx(right, abs=0.005)


def test_reported_table_of_multipliers_that_ends_early(shared):
    folder = shared / "faults/multiplier_table_ends"
    with pytest.raises(purna.InputError, match="share.*stops too early"):
        pvfb(folder / "census.csv", folder / "basis.toml")


def test_final_lump_sum_is_paid_in_the_year_of_the_birthday(basis):
    born = (f"{year}-{month:02}-15" for year in (1966, 1967) for month in range(1, 13))
    census = people(*({"birth_date": day} for day in born), age=None)
    flows = purna.value(census, basis(benefit={"amount": 100}), cash_flows=True).cash_flows
    assert flows.group_by("year").agg(pl.sum("payments")).sort("year").rows() == [
        (2026, 1200),
        (2027, 1200),
    ]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"assumptions": {"discount_rate": -1}}, "must be above -1"),
        ({"assumptions": {"discount_rate": 5}}, "For 5%, write 0.05"),
        ({"assumptions": {"discount_rate": "2 + 3"}}, "decimal fractions"),
        ({"tables": {"a": {"csv": "age,q\n60,0.1\n"}}}, "stops too early"),
        ({"tables": {"a": {"csv": "age,q\n60,100\n61,200\n62,500\n63,1000\n"}}}, "per thousand"),
        ({"tables": {"a": {"csv": TABLE_A.replace("61,0.2\n", "")}}}, "no row for age 61"),
        ({"pension": {"mortality": "a - 0.15"}}, "mortality is -0.05"),
        (
            {
                "tables": {"load": {"csv": "age,factor\n60,0.7\n61,0.7\n"}},
                "pension": {"mortality": "0.1 * load if age < 64 else 1"},
            },
            "stops too early",
        ),
    ],
)
def test_unusable_assumption_is_refused(basis, sections, message):
    with pytest.raises(purna.InputError, match=message):
        pvfb(pensioners(), basis(PENSIONER, **sections))


@pytest.mark.parametrize(("day", "age"), [(27, 57), (28, 58)])
def test_birthday_on_29_february(basis, day, age):
    path = basis(valuation={"date": datetime.date(2026, 2, day), "age_basis": "last"})
    assert (
        purna.value(people({"birth_date": datetime.date(1968, 2, 29)}).drop("age"), path).members[
            "age"
        ][0]
        == age
    )


def test_rounded_age_does_not_cost_the_pension(basis):
    path = basis(
        valuation={"retirement_age": 58},
        assumptions={"discount_rate": 0},
        benefit={"when": "service >= 10", "amount": "service"},
    )
    assert pvfb(people({"age": 50.6, "service": 2.8}), path) == pytest.approx(10.2)


@pytest.mark.parametrize(
    ("amount", "right"),
    [
        ("round(2.5) + round(-2.5) + round(3.5)", 3 - 2 + 4),
        ("(2 and 3) + (0 or 7) + (not 5)", 2),
        ("1 if True or 1 / 0 else 1 / 0", 1),
        ("0 and log(0)", 0),
        ("-2 ** 2 + 2 ** -1", -3.5),
        ("(1 < 2 <= 2) + (3 in (1, 3)) + (3 not in (1, 3))", 2),
        ("(post == ' TEACHER ') + (post > 'judge') + (post < 'tz') + (post == twin)", 4),
        ("hire_date < '2016-01-01'", 1),
        ("has(post) + has(blank) + 10 * has(absent)", 1),
    ],
)
def test_formula(basis, amount, right):
    path = basis(assumptions={"discount_rate": 0}, benefit={"amount": amount})
    census = people(
        {
            "post": "Teacher",
            "twin": "teacher",
            "blank": " ",
            "hire_date": datetime.date(2015, 12, 31),
        }
    )
    assert pvfb(census, path) == right


@pytest.mark.parametrize(
    "amount",
    [
        "min(1 / 0, 5)",
        "max(5, log(-1))",
        "1 / 0 > 1",
        "0 * exp(1000)",
        "min(1e200 * 1e200, 1)",
        "(1 / 0) ** 0",
        "blank in (1, 2)",
    ],
)
def test_failure_passes_through(basis, amount):
    with pytest.raises(purna.InputError, match="benefit.grant"):
        pvfb(people({"blank": None}), basis(benefit={"amount": amount}))


def test_failure_that_nobody_needs_is_no_error(basis):
    decrements = [
        {"name": "all", "rate": "1 if age == 50 else 1 / 0", "timing": "start"},
        {"name": "none", "rate": "1 / 0"},
    ]
    benefits = [
        {"name": "unreached", "on": ["retirement", "none"], "amount": "1 / 0", "form": "lump_sum"},
        {
            "name": "unearned",
            "on": ["all"],
            "when": False,
            "amount": "1 / 0",
            "form": "pension",
            "mortality": "1 / 0",
        },
        {"name": "paid", "on": ["all"], "amount": 7, "attribution": "1 / 0", "form": "lump_sum"},
    ]
    assert pvfb(people(), basis(decrement=decrements, benefit=benefits)) == 7


@settings(max_examples=15)
@given(
    rates=st.lists(
        st.tuples(st.floats(0, 0.24), st.sampled_from(["start", "mid", "end"])), max_size=4
    ),
    are=st.sampled_from(["independent", "dependent"]),
    age=st.floats(25, 65),
)
def test_exit_probabilities_sum_to_one(tmp_path_factory, rates, are, age):
    path = write_basis(
        tmp_path_factory.mktemp("b") / "basis.toml",
        assumptions={"discount_rate": 0, "decrements_are": are},
        decrement=[
            {"name": "retirement", "rate": rate, "timing": timing} for rate, timing in rates
        ],
        benefit={"amount": 1},
    )
    assert pvfb(people({"age": age, "service": 3}), path) == pytest.approx(1, abs=1e-12)


@settings(max_examples=8)
@given(
    interest=st.floats(-0.01, 0.12),
    growth=st.floats(0, 0.1),
    leaving=st.floats(0, 0.2),
    entry=st.integers(35, 57),
)
def test_liability_is_pvfb_less_the_future_normal_costs(
    tmp_path_factory, interest, growth, leaving, entry
):
    path = write_basis(
        tmp_path_factory.mktemp("b") / "basis.toml",
        valuation={"methods": ALL_METHODS, "salary_year": "coming"},
        assumptions={"discount_rate": interest, "pay_growth": growth},
        decrement=[{"name": "leaving", "rate": leaving, "timing": "end"}],
        benefit={"on": ["retirement", "leaving"]},
    )
    years = np.arange(61 - entry)
    career = people(
        *(
            {"age": entry + k, "service": k, "salary": 1000 * (1 + growth) ** k}
            for k in years.tolist()
        )
    )
    members = purna.value(career, path).members.sort("age")
    carried = ((1 - leaving) / (1 + interest)) ** years
    for method in ALL_METHODS:
        for k in (0, 2):
            future = (members[f"normal_cost_{method}"].to_numpy() * carried)[k:].sum() / carried[k]
            assert members[f"liability_{method}"][k] + future == pytest.approx(
                members["pvfb"][k], rel=1e-9
            )


@given(st.lists(st.floats(-1e300, 1e300), max_size=40))
def test_exact_sum_is_the_correctly_rounded_one(values):
    (exact,) = exact_sums(np.array(values, float), np.zeros(len(values), np.int64), 1)
    assert rounded(exact) == math.fsum(values)


def test_results_are_the_same_to_the_last_bit(tmp_path):
    census = pl.read_parquet(SAMPLE_CENSUS)[:300]
    census.write_parquet(tmp_path / "plain.parquet")
    census[random.Random(1).sample(range(300), 300)].write_parquet(tmp_path / "shuffled.parquet")
    runs = {
        "one": ("plain", "--threads", 1),
        "batches": ("plain", "--threads", 1, "--batch-rows", 37, "--part-rows", 200),
        "threads": ("plain", "--threads", 2, "--batch-rows", 37, "--part-rows", 200),
        "single_rows": ("shuffled", "--threads", 2, "--batch-rows", 1),
    }
    totals = [
        run(
            "value",
            tmp_path / f"{file}.parquet",
            "--basis",
            SAMPLE_BASIS,
            "--out",
            tmp_path / name,
            "--json",
            *options,
        ).stdout.partition("totals")[2]
        for name, (file, *options) in runs.items()
    ]
    assert len(set(totals)) == 1
    for table, keys in (("members", ["member_id"]), ("summary", ["cohort_label", "sex"])):
        first, *others = (read(tmp_path / name, table).drop("run_id").sort(keys) for name in runs)
        assert all(first.equals(other) for other in others)
    assert files_in(tmp_path / "batches/members") == files_in(tmp_path / "threads/members")


def test_continuous_assumption_is_exact(basis):
    path = basis(
        PLAIN,
        assumptions={"discount_rate": 0},
        decrement=[{"name": "death", "rate": "10 / salary"}],
        benefit={"amount": 1},
    )
    salaries = np.arange(1000.0, 6000.0)
    total = pvfb(people(*({"salary": salary} for salary in salaries)), path)
    assert total == pytest.approx(((1 - 10 / salaries) ** 10).sum(), rel=1e-12)


def test_a_variable_in_capitals_is_not_todays_column(basis):
    grant = basis(assumptions={"discount_rate": 0}, benefit={"amount": "Service + AGE"})
    assert purna.value(people(), grant, accept="attribution").totals["pvfb"] == pytest.approx(
        20 + 60
    )
    table = {"a": {"csv": TABLE_A.replace("age", "Age"), "keys": ["Age"]}}
    for mortality in ("a", "a(Age=age)"):
        path = basis(PENSIONER, tables=table, pension={"mortality": mortality})
        assert purna.value(pensioners(), path).totals["pvfb"] == pytest.approx(2.821186, abs=5e-7)
    with pytest.raises(purna.InputError, match="Use `pay`"):
        purna.load_basis(basis(benefit={"amount": "Salary"}))
