"""Each census with holes is set against the same census filled in by hand."""

import datetime
import random
from collections import defaultdict
from fractions import Fraction

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import purna
from purna import InputError
from support import PENSIONER, PLAIN, TABLE_A, changed, pensioners, people, read, run

PLAN = changed(
    PLAIN,
    tables={"a": {"csv": TABLE_A, "outside": "nearest"}},
    pension={"mortality": "a", "per_year": 1},
    benefit=[
        *PLAIN["benefit"],
        {"name": "paid", "status": ["pensioner"], "amount": "pension", "form": "pension"},
    ],
)
DEFAULTS = {
    "sex": "'F'",
    "age": "service + 27",
    "salary": {"mean_of": ["grade", "sex"]},
    "pension": {"mean_of": ["age"]},
}


def by_id(result):
    return result.members.sort("member_id")


def with_holes(seed, rows=120):
    chance, census = random.Random(seed), []
    for k in range(rows):
        row = {"member_id": f"m{k:03}", "sex": chance.choice("MF"), "count": chance.uniform(0.5, 3)}
        if k % 4:
            row |= {"status": "active", "grade": chance.choice(["EO", "eo ", "Heo"])}
            row |= {"age": chance.uniform(45, 59), "service": chance.uniform(0, 20)}
            row["salary"] = chance.uniform(2e5, 1e6)
        else:
            row |= {"status": "pensioner", "age": chance.uniform(60, 62)}
            row["pension"] = chance.uniform(2e3, 1e4)
        for name in ("sex", "salary", "pension", *(["age"] if k % 4 else [])):
            if chance.random() < 0.15:
                row[name] = None
        census.append(row)
    return pl.DataFrame(census, infer_schema_length=None)


def filled_by_hand(census):
    """DEFAULTS, in exact fractions, and each row's `defaulted`."""
    rows = [row | {"defaulted": []} for row in census.to_dicts()]

    def fill(name, status, value):
        for row in rows:
            if row[name] is None and status in (None, row["status"]):
                row[name] = value(row)
                row["defaulted"].append(name)

    def fill_mean(name, status, key):
        sums = defaultdict(lambda: [0, 0])
        for row in rows:
            if row["status"] == status and row[name] is not None:
                sums[key(row)][0] += Fraction(row[name]) * Fraction(row["count"])
                sums[key(row)][1] += Fraction(row["count"])
        fill(name, status, lambda row: float(sums[key(row)][0] / sums[key(row)][1]))

    fill("sex", None, lambda row: "F")
    fill("age", None, lambda row: row["service"] + 27)
    fill_mean("salary", "active", lambda row: (row["grade"].lower().strip(), row["sex"]))
    fill_mean("pension", "pensioner", lambda row: int(row["age"]))
    filled = pl.DataFrame(rows, infer_schema_length=None)
    return filled.drop("defaulted"), filled["defaulted"].list.join(",")


@pytest.mark.parametrize("seed", range(3))
def test_defaults_give_the_figures_of_a_census_filled_by_hand(basis, seed):
    census = with_holes(seed)
    whole, defaulted = filled_by_hand(census)
    plan = purna.load_basis(basis(PLAN, defaults=DEFAULTS))
    found = purna.value(census, plan, accept="all")
    expected = by_id(purna.value(whole, basis(PLAN), accept="all")).with_columns(defaulted)
    assert_frame_equal(by_id(found), expected, rel_tol=1e-13)
    for name in DEFAULTS:
        own = expected.filter(pl.col("defaulted").str.contains(name))
        audit = {"rows": own.height, "liability": pytest.approx(own["liability_puc"].sum())}
        assert found.manifest["defaults"][name] == audit
    shuffled = census.sample(fraction=1, shuffle=True, seed=seed)
    again = purna.value(shuffled, plan, accept="defaults", batch_rows=7)
    assert (
        by_id(again).equals(by_id(found))
        and again.manifest["defaults"] == found.manifest["defaults"]
    )


@pytest.mark.slow
def test_every_command_fills_the_same_cells_and_audits_them(basis, tmp_path):
    census = with_holes(0)
    whole, _ = filled_by_hand(census)
    (tmp_path / "joiners.csv").write_text("age,sex,salary,grade\n30,F,500,EO\n")
    common = {
        "parameters": {"rate": 0.05},
        "assumptions": {"discount_rate": "rate"},
        "projection": {"years": 3, "entrants": "joiners.csv", "entrant_pay_growth": 0},
    }
    plain, filling = basis(PLAN, **common), basis(PLAN, **common, defaults=DEFAULTS)
    audit = purna.value(census, filling, accept="all").manifest["defaults"]
    commands = {
        "scenarios": lambda *given, **k: purna.sweep(*given, vary={"rate": [0.05, 0.04]}, **k),
        "years": purna.project,
        "groups": lambda *given, **k: purna.compare(
            *given, purna.load_basis(given[1], {"rate": 0.04}), by="grade", **k
        ),
    }
    for table, command in commands.items():
        with pytest.raises(InputError, match=r"\[defaults\]"):
            command(census, filling)
        found, expected = (
            command(census, filling, accept="all"),
            command(whole, plain, accept="all"),
        )
        assert_frame_equal(getattr(found, table), getattr(expected, table), rel_tol=1e-9)
        assert found.manifest["defaults"] == audit
    assert purna.check(census, filling).manifest["defaults"] == audit
    member = census.filter(pl.col("salary").is_null(), status="active")["member_id"][0]
    for options in ({}, {"career": True}):
        found = purna.explain(census, filling, member, **options)
        assert_frame_equal(found, purna.explain(whole, plain, member, **options), rel_tol=1e-9)

    def next_year(people):
        return people.filter(pl.col("age").fill_null(0) < 58).with_columns(
            pl.col("age", "service") + 1
        )

    later = {"valuation.date": datetime.date(2026, 12, 31)}
    steps = [
        purna.reconcile(old, new, plan, purna.load_basis(plan, later), accept="all").steps
        for old, new, plan in (
            (census, next_year(census), filling),
            (whole, filled_by_hand(next_year(census))[0], plain),
        )
    ]
    assert_frame_equal(*steps, rel_tol=1e-9, abs_tol=1e-3)


def test_a_cell_is_filled_only_where_its_status_needs_it(basis):
    defaults = {"service": "age - 27", "age": "service + 27", "salary": 500, "pension": 9}
    census = people(
        {"service": None},
        {"status": "pensioner", "age": 60.0, "service": None, "salary": None},
        {"age": None, "birth_date": datetime.date(1976, 1, 1)},
        {"age": None},
    )
    members = by_id(purna.value(census, basis(PLAN, defaults=defaults), accept="all"))
    assert members["defaulted"].to_list() == ["service", "pension", "", "age"]
    assert members.select("age", "service").rows() == [(50, 23), (60, 0), (50, 10), (37, 10)]
    by_service = changed(PLAN, defaults=defaults)
    by_service["benefit"][1]["amount"] = "service"
    assert by_id(purna.value(census, basis(by_service), accept="all"))["defaulted"][1] == "service"


def test_a_derived_status_decides_and_derived_columns_see_the_default(basis):
    derived = {"status": "'pensioner' if code == 2 else 'active'", "salary": "12 * monthly"}
    plan = basis(PLAN, derived=derived, defaults={"monthly": {"mean_of": []}, "code": 1})
    census = people(
        {"monthly": 10, "code": 1},
        {},
        {"code": 2, "pension": 1, "monthly": 90},
        {"code": 2, "pension": 1},
    ).drop("salary")
    members = by_id(purna.value(census, plan, accept="all"))
    assert members.select("pay", "defaulted").rows() == [
        (120, ""),
        (120, "monthly,code"),
        (0, ""),
        (0, ""),
    ]


def test_a_failed_default_leaves_the_cell_empty_and_a_bad_cell_is_not_filled(basis):
    census = people(
        {"salary": "100", "grade": "A"},
        {"salary": None, "grade": "B"},
        {"salary": None},
        {"salary": "much", "grade": "A"},
        {"status": "pensioner", "pension": 1, "age": None, "service": None},
    )
    plan = basis(PLAN, defaults={"age": "service + 27", "salary": {"mean_of": ["grade"]}})
    reasons = purna.value(census, plan, allow_rejects=4).rejects["reason"].to_list()
    assert reasons[:2] == ["salary is empty"] * 2
    assert "'much'" in reasons[2] and "neither a birth_date" in reasons[3]


def test_means_skip_rows_left_out_and_may_be_keyed_by_a_mean(basis):
    census = people(
        {"age": 40.0, "salary": 100.0},
        {"age": 41.5, "salary": 300.0, "count": 3},
        {"age": 20.0, "salary": 9000.0},
        {"age": 41.0, "salary": 5.0},
        {"age": None, "salary": None},
        service=1.0,
    )
    defaults = {"age": {"mean_of": []}, "salary": {"mean_of": ["age"]}}
    plan = basis(defaults=defaults, census={"leave_out": "age < 21 or salary < 10"})
    result = purna.value(census, plan, accept="all")  # the mean age is 164.5 / 4
    assert by_id(result).select("age", "pay").row(-1) == (41, 300)
    assert result.manifest["rows"]["left_out"] == 2


def test_a_date_may_have_a_default(basis):
    defaults = {"hire_date": "'2016-01-01'", "married_on": "hire_date"}
    plan = basis(defaults=defaults, benefit={"amount": "years_since(married_on)"})
    census = people({"service": None}, {"service": 3.0, "married_on": datetime.date(2024, 1, 1)})
    members = by_id(purna.value(census, plan, accept="all"))
    assert members.select("service", "defaulted").rows() == [(10, "hire_date,married_on"), (3, "")]
    assert members["pvfb"].to_list() == pytest.approx([10 / 1.05**10, 2 / 1.05**10])


def test_a_sweep_of_a_default_moves_the_means_that_follow_it(basis):
    defaults = {"age": "guess", "salary": {"mean_of": ["age"]}}
    plan = basis(parameters={"guess": 40}, defaults=defaults)
    census = people(
        {"age": 40.0}, {"salary": 5000.0}, {"age": None, "salary": 3000.0}, {"salary": None}
    )
    swept = purna.sweep(census, plan, vary={"guess": [40, 50]}, accept="all").scenarios
    assert swept["pay"].to_list() == [9000 + 5000, 9000 + 4000]


def test_over_five_percent_of_the_liability_stops_the_run(basis, tmp_path):
    plan, out = basis(defaults={"salary": 1000}), tmp_path / "out"
    people({"count": 19.5}, {"salary": None}).write_csv(census := tmp_path / "few.csv")
    printed = run("value", census, "--basis", plan, "--out", out).stdout
    assert "Defaults" in printed and "4.9%" in printed
    assert read(out, "members").sort("member_id")["defaulted"].to_list() == ["", "salary"]
    run("report", out, "--out", tmp_path / "report.html")
    assert "Rows that took a default" in (tmp_path / "report.html").read_text()
    people({"count": 18.5}, {"salary": None}).write_csv(census)
    stopped = run("value", census, "--basis", plan, "--out", tmp_path / "no", status=1).stderr
    assert "5.1%" in stopped and "--accept defaults" in stopped and not (tmp_path / "no").exists()
    run("check", census, "--basis", plan, status=1)


@pytest.mark.parametrize(
    ("defaults", "cause"),
    [
        ({"sex": "'X'"}, "not a sex"),
        ({"sex": "F"}, "put it in quotes"),
        ({"salary": "'low'"}, "must be a number"),
        ({"sex": {"mean_of": []}}, "has no mean"),
        ({"salary": {"mean_of": ["grade"]}}, "no column `grade`"),
        ({"salary": {"mean_of": ["salary"]}}, "no other row"),
        ({"salary": {"mean": ["sex"]}}, "Did you mean 'mean_of'"),
        ({"salary": {"mean_of": "sex"}}, "as a list"),
        ({"member_id": "'x'"}, "an id cannot"),
    ],
)
def test_a_wrong_default_is_named(basis, defaults, cause):
    with pytest.raises(InputError, match=f"(?s)at defaults.*{cause}"):
        purna.value(people(), basis(defaults=defaults))


def test_a_default_that_nothing_needs_draws_a_warning(basis):
    (warning,) = purna.value(people(), basis(defaults={"salry": 1})).warnings
    assert "Did you mean 'salary'" in warning


def test_an_extract_needs_no_key_of_a_mean_that_its_status_does_not_take(basis):
    """Pensioners of 60 have 1 a year, and die at the rates 0.1, 0.2, 0.5 and 1."""
    path = basis(
        PENSIONER,
        benefit=[*PENSIONER["benefit"], *PLAIN["benefit"]],
        defaults={"salary": {"mean_of": ["grade"]}},
    )
    valuation = purna.value(pensioners().drop("salary"), path, accept="unusual")
    assert valuation.totals["pvfb"] == pytest.approx(
        1 + 0.9 / 1.05 + 0.72 / 1.05**2 + 0.36 / 1.05**3
    )
    with pytest.raises(purna.InputError, match="has no column `grade`"):
        purna.value(people(), path)
