"""A year that goes as assumed is built here by hand. Then one thing changes at a time."""

import datetime
import json
import math

import polars as pl
import pytest
from pytest import approx
from years import NEXT_DATE, moved

import purna
from support import ALL_METHODS, PLAIN, SAMPLE_BASIS, SAMPLE_CENSUS, changed, read, run

PLAN = changed(
    PLAIN,
    parameters={"load": 1.0},
    assumptions={"pay_growth": 0.04},
    decrement=[
        {"name": "death", "rate": "0.01 * load", "timing": "end"},
        {"name": "withdrawal", "rate": 0.1, "timing": "end"},
    ],
    pension={"mortality": "load * age / 1000", "increase": 0.02, "per_year": 1},
    benefit=[
        {
            "name": "old_age",
            "on": ["retirement"],
            "amount": "0.02 * service * pay",
            "form": "pension",
        },
        {"name": "grant", "on": ["death"], "amount": "2 * pay", "form": "lump_sum"},
        {
            "name": "refund",
            "on": ["withdrawal"],
            "amount": "0.05 * career_pay(0.03)",
            "attribution": "service",
            "form": "lump_sum",
        },
        {"name": "held", "status": ["pensioner"], "amount": "pension", "form": "pension"},
    ],
)
OLD = [
    {
        "member_id": "young",
        "status": "active",
        "sex": "M",
        "age": 30.0,
        "service": 5.0,
        "salary": 1000.0,
        "pension": None,
        "count": 100.0,
    },
    {
        "member_id": "due",
        "status": "active",
        "sex": "F",
        "age": 59.0,
        "service": 29.0,
        "salary": 2000.0,
        "pension": None,
        "count": 10.0,
    },
    {
        "member_id": "old",
        "status": "pensioner",
        "sex": "M",
        "age": 70.0,
        "service": None,
        "salary": None,
        "pension": 500.0,
        "count": 20.0,
    },
]
STAY = 0.99 * 0.9
NEW = [
    OLD[0] | {"age": 31.0, "service": 6.0, "salary": 1040.0, "count": 100 * STAY},
    OLD[1]
    | {
        "status": "pensioner",
        "age": 60.0,
        "service": None,
        "salary": None,
        "pension": 0.6 * 2080,
        "count": 10 * STAY,
    },
    OLD[2] | {"age": 71.0, "pension": 510.0, "count": 20 * 0.93},
]


@pytest.fixture
def reconcile(basis, tmp_path):
    def steps(new=NEW, *options, old=OLD, plan=PLAN, later=None, status=0, **sections):
        for name, rows in (("old", old), ("new", new)):
            pl.DataFrame(rows).write_csv(tmp_path / f"{name}.csv")
        bases = basis(plan), basis(later or changed(plan, valuation=NEXT_DATE), **sections)
        result = run(
            "reconcile",
            tmp_path / "old.csv",
            tmp_path / "new.csv",
            "--old-basis",
            bases[0],
            "--new-basis",
            bases[1],
            "--out",
            tmp_path / "out",
            "--overwrite",
            "--no-outlook",
            *("--accept", "amendment", "--accept", "unusual"),
            *options,
            status=status,
        )
        if status:
            return result.stderr
        found = dict(read(tmp_path / "out", "steps").select("step", "amount").rows())
        assert math.fsum(list(found.values())[:-1]) == approx(found["closing"], rel=1e-12)
        assert found == {step: math.fsum(read(tmp_path / "out", "members")[step]) for step in found}
        if options[:1] == ("--method",):
            method, settings = options[1], {"valuation.methods": [options[1]]}
            ends = [
                purna.value(tmp_path / f"{name}.csv", purna.load_basis(path, settings)).totals
                for name, path in zip(("old", "new"), bases, strict=True)
            ]
            assert [found["opening"], found["closing"]] == [z[f"liability_{method}"] for z in ends]
            assert "taken as expected" in result.stdout
        return found

    return steps


def with_row(number, **cells):
    return [row | cells if k == number else row for k, row in enumerate(NEW)]


@pytest.mark.parametrize("method", ALL_METHODS)
def test_year_as_assumed(reconcile, tmp_path, method):
    steps = reconcile(NEW, "--method", method)
    assert not moved(steps)
    exits = read(tmp_path / "out", "exits")
    assert exits["actual"].to_list() == approx(exits["expected"].to_list())
    assert exits.filter(cause="retirement")["actual"].sum() == approx(10 * STAY)
    assert steps["interest_cost"] == approx(
        0.05 * (steps["opening"] + steps["service_cost"] - 20 * 500)
    )


def test_year_as_assumed_on_a_curve_with_an_index(reconcile):
    plan = changed(
        PLAN,
        indices={"prices": 0.03},
        assumptions={"discount_rate": "0.02 + time / 2000", "discount_rate_is": "spot"},
    )
    plan["benefit"][0]["amount"] = "0.02 * service * min(pay, 1500 * prices)"
    benefits = [
        plan["benefit"][0] | {"amount": "0.02 * service * min(pay, 1545 * prices)"},
        *plan["benefit"][1:],
    ]
    forward = "(1.021 + time / 2000) ** (time + 2) / (1.0205 + time / 2000) ** (time + 1) - 1"
    new = with_row(1, pension=0.6 * 1545)
    assert not moved(
        reconcile(
            new,
            plan=plan,
            benefit=benefits,
            assumptions={"discount_rate": forward, "discount_rate_is": "forward"},
        )
    )
    assert moved(reconcile(new, plan=plan, benefit=benefits)) == {"method_time_restart"}


@pytest.mark.parametrize(
    ("new", "sections", "step"),
    [
        (with_row(0, salary=1100.0), {}, "experience_pay"),
        (with_row(0, age=35.0), {}, "experience_data_corrections"),
        (with_row(1, pension=1300.0), {}, "experience_retirement"),
        (with_row(2, count=15.0), {}, "experience_pensioner_deaths"),
        (with_row(2, pension=530.0), {}, "experience_pension_increases"),
        ([*NEW, NEW[0] | {"member_id": "joiner", "service": 0.6}], {}, "experience_new_entrants"),
        ([*NEW, NEW[2] | {"member_id": "widow"}], {}, "experience_new_beneficiaries"),
        (NEW, {"parameters": {"load": 0.8}}, "demographic_assumptions"),
        (
            NEW,
            {"decrement": PLAN["decrement"] + [{"name": "transfer", "rate": 0.01}]},
            "demographic_assumptions",
        ),
        (NEW, {"assumptions": {"discount_rate": 0.04}}, "financial_assumptions"),
        (NEW, {"pension": {"increase": 0.03}}, "financial_assumptions"),
        (NEW, {"benefit": {"amount": "0.025 * service * pay"}}, "plan_rules"),
        (NEW, {"derived": {"retirement_age": 55}}, "plan_rules"),
        (NEW, {"derived": {"rise": 1.1, "salary": "rise * salary"}}, "experience_pay"),
    ],
)
@pytest.mark.slow
def test_one_change_lands_in_its_own_line(reconcile, new, sections, step):
    assert moved(reconcile(new, **sections)) == {step}


def test_movements(reconcile, basis, tmp_path):
    """Five more withdraw than expected, and are paid 1,000 in all."""
    refund = 0.05 * sum(1040 / 1.04**k * 1.03**k for k in range(6))
    (tmp_path / "m.csv").write_text(
        f"member_id,cause,count,benefits_paid\nyoung,Death,0.95,{0.95 * 2080}\n"
        f"young,withdrawal,14.95,{9.95 * refund + 1000}\n"
        + "due,retirement,8.91,\ndue,death,0.095,\ndue,withdrawal,0.995,\n"
    )
    steps = reconcile(with_row(0, count=100 * STAY - 5), "--movements", tmp_path / "m.csv")
    stayer = purna.value(
        pl.DataFrame([NEW[0] | {"count": 1}]), basis(PLAN, valuation=NEXT_DATE)
    ).totals["liability_puc"]
    assert moved(steps) == {"experience_withdrawal"}
    assert steps["experience_withdrawal"] == approx(1000 - 5 * stayer)
    heads = {
        (start, end): count
        for start, end, count in read(tmp_path / "out", "head_count")
        .select("from_status", "to_status", "count")
        .rows()
    }
    assert heads == approx(
        {
            ("active", "active"): 84.1,
            ("active", "pensioner"): 8.91,
            ("active", None): 16.99,
            ("pensioner", "pensioner"): 18.6,
            ("pensioner", None): 1.4,
        }
    )
    (tmp_path / "m.csv").write_text("member_id,cause\nyoung,withdrawl\n")
    assert "row 1, column cause" in reconcile(NEW, "--movements", tmp_path / "m.csv", status=1)


def test_row_rejected_in_one_year_has_its_own_step(reconcile, tmp_path):
    old, new = [OLD[0], OLD[1], OLD[2] | {"pension": None}], with_row(0, salary=None)
    assert "--allow-rejects 2" in reconcile(new, old=old, status=1)
    assert moved(reconcile(new, "--allow-rejects", 2, old=old)) == {"rejected_rows"}
    rows = {row["member_id"]: row for row in read(tmp_path / "out", "members").to_dicts()}
    assert rows["young"]["rejected_rows"] == -rows["young"]["opening"] < 0
    assert rows["old"]["rejected_rows"] == rows["old"]["closing"] > 0
    assert read(tmp_path / "out", "rejects").select("census", "member_id").rows() == [
        ("new", "young"),
        ("old", "old"),
    ]
    run("verify", tmp_path / "out")


def test_dates_must_be_at_most_a_year_apart(reconcile):
    assert "not a year before" in reconcile(
        status=1, valuation={"date": datetime.date(2027, 6, 30)}
    )


@pytest.mark.parametrize(
    ("template", "uplift"),
    [("pns", ["--set-new", "lowest_pay=20734110"]), ("pp35", []), ("final-salary", [])],
)
@pytest.mark.slow
def test_templates_year_as_assumed(tmp_path, monkeypatch, template, uplift):
    run("init", template, tmp_path)
    monkeypatch.chdir(tmp_path)
    run(
        "synth",
        "--next-year",
        "census.parquet",
        "--basis",
        "basis.toml",
        "--out",
        "next.parquet",
        "--as-assumed",
    )
    bases = [
        "--old-basis",
        "basis.toml",
        "--new-basis",
        "basis.toml",
        "--set-new",
        "valuation.date=2026-12-31",
        *uplift,
    ]
    steps = json.loads(
        run(
            "reconcile",
            "census.parquet",
            "next.parquet",
            *bases,
            "--movements",
            "next_movements.csv",
            "--out",
            "out",
            "--no-outlook",
            "--json",
        ).stdout
    )["totals"]
    assert {step for step in moved(steps) if not step.startswith("method_")} == set()


def renamed(old, new):
    return {
        key: json.loads(json.dumps(PLAN[key]).replace(old, new)) for key in ("decrement", "benefit")
    }


def test_new_names_and_units_change_nothing(reconcile):
    assert not moved(reconcile(**renamed("withdrawal", "resignation")))
    assert not moved(reconcile(with_row(0, salary=1040 / 12), derived={"salary": "12 * salary"}))


def test_renamed_benefit_keeps_its_change_of_mortality_demographic(reconcile):
    plan, benefits = changed(PLAN), renamed("held", "in_payment")["benefit"]
    plan["benefit"][3]["mortality"], benefits[3]["mortality"] = "age / 1000", "age / 1200"
    assert moved(reconcile(plan=plan, benefit=benefits)) == {"demographic_assumptions"}


def test_derived_column_goes_with_the_formula_that_reads_it(reconcile):
    plan = changed(PLAN, derived={"churn": 0.1, "rise": 0.04}, assumptions={"pay_growth": "rise"})
    plan["decrement"][1]["rate"] = "churn"
    assert moved(reconcile(plan=plan, derived={"churn": 0.2})) == {"demographic_assumptions"}
    assert moved(reconcile(plan=plan, derived={"rise": 0.05})) == {"financial_assumptions"}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({"k": 0.1, "salary": "salary"}, {"salary": "salary", "k": "0.1 if salary > 0 else 0.2"}),
        ({"salary": "salary", "k": 0.1}, {"a": "salary", "salary": "a", "k": "a / a / 10"}),
        ({"a": 1, "k": "a / 10", "salary": "salary"}, {"a": 1, "salary": "salary", "k": 0.1}),
        ({"pension": "pension", "k": "0.1 + 0 * prices"}, {"k": 0.1}),
    ],
)
def test_derived_columns_put_another_way_change_nothing(reconcile, old, new):
    plan = changed(PLAN, derived=old, indices={"prices": 0.02})
    plan["decrement"][1]["rate"] = "k"
    later = changed(plan, valuation=NEXT_DATE, indices={"prices": 0.03})
    assert not moved(reconcile(plan=plan, later=later | {"derived": new}))


def test_cause_and_benefit_renamed_together(reconcile):
    keys = renamed("withdrawal", "resignation")
    keys["benefit"][2] |= {"name": "own_money", "amount": "career_pay(0.03) / 20"}
    assert not moved(reconcile(**keys))


def test_new_census_needs_the_old_columns(reconcile):
    new = pl.DataFrame(NEW).rename({"pension": "paid"})
    benefits = [*PLAN["benefit"][:3], PLAN["benefit"][3] | {"amount": "paid"}]
    assert "last year's name" in reconcile(new, benefit=benefits, status=1)
    assert not moved(reconcile(new, columns={"pension": "paid"}))


def test_cause_is_inferred_among_those_that_were_possible(reconcile, tmp_path):
    plan = changed(PLAN, **renamed("withdrawal", "turning_away"))
    plan["decrement"].append({"name": "early_retirement", "rate": 0.01})
    plan["decrement"][1]["to"] = "deferred"
    plan["benefit"][3]["status"].append("deferred")
    old = [OLD[0] | {"member_id": status, "count": 1} for status in ("deferred", "pensioner")]
    new = [row | {"status": row["member_id"], "age": 31, "pension": 10} for row in old]
    reconcile(new, old=old, plan=plan)
    actual = read(tmp_path / "out", "exits").filter(pl.col("actual") > 0)["cause", "actual"]
    assert dict(actual.rows()) == {"early_retirement": 1, "turning_away": 1}


def test_movements_are_read_like_the_census(reconcile, tmp_path):
    plan = changed(PLAN, census={"nip": True}, columns={"member_id": ["NIP", "member_id"]})
    (tmp_path / "m.csv").write_text("NIP;benefits_paid\n19951205 202003 2 002;1.133\n")
    leaver = OLD[0] | {"member_id": "199512052020032002", "count": 1}
    steps = reconcile(
        [NEW[0] | {"salary": 1040, "age": 31, "service": 6, "count": 100}],
        "--movements",
        tmp_path / "m.csv",
        old=[OLD[0], leaver],
        plan=plan,
        census={"decimal": ","},
    )
    assert steps["benefits_paid"] == approx(-1133)
    assert moved(steps) == {"experience_death", "experience_withdrawal"}


@pytest.mark.parametrize(
    ("movements", "new", "warning"),
    [
        ("member_id,cause,count\nyoung,death,50", NEW, "do not add up"),
        ("member_id,cause,benefit_paid\nyoung,death,1", NEW, "Did you mean 'benefits_paid'"),
        ("member_id,cause,new_member_id\nyoung,death,nobody", NEW, "the new_member_id of 1 row"),
        ("member_id,cause\nold,death", with_row(0, member_id=None), "wrongly count as having left"),
    ],
)
def test_what_does_not_fit_draws_a_warning(reconcile, tmp_path, movements, new, warning):
    (tmp_path / "m.csv").write_text(movements + "\n")
    reconcile(new, "--movements", tmp_path / "m.csv", "--allow-rejects", 1)
    found = json.loads((tmp_path / "out/manifest.json").read_text())["warnings"][-1]
    assert warning in found


def test_invented_movements_do_not_replace_real_ones(tmp_path):
    (real := tmp_path / "next_movements.csv").write_text("real")
    run(
        "synth",
        "--next-year",
        SAMPLE_CENSUS,
        "--basis",
        SAMPLE_BASIS,
        "--out",
        tmp_path / "next.csv",
        status=1,
    )
    assert real.read_text() == "real"
