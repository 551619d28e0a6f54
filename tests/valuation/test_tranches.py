"""Tranches and the statement in every command, against the same plan written out in full."""

import datetime
import json

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import purna
from purna import limits
from support import PLAIN, changed, people, run, run_csv

COMMON = changed(
    PLAIN,
    assumptions={"pay_growth": 0.03},
    decrement=[{"name": "death", "rate": "tmi4"}, {"name": "withdrawal", "rate": 0.03}],
    tables={"factor": {"csv": "pension_age,f\n60,1\n62,0.9\n65,0.8", "keys": ["pension_age"]}},
    pension={"mortality": "tmi4"},
    projection={"years": 20},
)
DEFERRED = {
    "on": ["withdrawal", "retirement"],
    "attribution": "formula",
    "form": "pension",
    "deferred_increase": 0.01,
}
WITH_TRANCHES = changed(
    COMMON,
    definitions={"rise": 0.02, "reduced": "earned * factor"},
    tranches={
        "old": {"earned": "old_years * pay / 80", "pension_age": 60, "rise": 0.03},
        "post-97": {"earned": "(service - old_years) * pay / 60", "pension_age": 65},
    },
    pension={"increase": "rise"},
    benefit=[
        DEFERRED
        | {"name": "kept", "tranches": ["old", "post-97"]}
        | {"amount": "reduced", "start_age": "pension_age"},
        {"name": "grant", "on": ["death"], "amount": "pay", "form": "lump_sum"},
    ],
)
CENSUS = people({"old_years": 4.0}, {"old_years": 0.0, "age": 41.0, "sex": "F", "count": 3.0})


def written_out(old_age=60, new_rise=0.02):
    old = {"name": "old", "amount": f"old_years * pay / 80 * factor(pension_age={old_age})"}
    new = {"name": "post-97", "amount": "(service - old_years) * pay / 60 * 0.8"}
    benefits = [
        DEFERRED | old | {"start_age": old_age, "increase": 0.03},
        DEFERRED | new | {"start_age": 65, "increase": new_rise},
        WITH_TRANCHES["benefit"][1],
    ]
    return changed(COMMON, benefit=benefits)


def assert_same(with_tranches, plain):
    """Each tranche's rows are those of the plain benefit that has its name."""
    assert set(with_tranches.select("benefit", "tranche").rows()) == {
        ("kept", "old"),
        ("kept", "post-97"),
        ("grant", None),
    }
    renamed = with_tranches.with_columns(benefit=pl.coalesce("tranche", "benefit"))
    assert_frame_equal(
        renamed.drop("tranche"), plain.drop("tranche"), check_row_order=False, rel_tol=1e-11
    )


@pytest.fixture
def paths(basis):
    return basis(WITH_TRANCHES), basis(written_out())


def test_a_valuation_and_its_cash_flows(paths):
    found, expected = (purna.value(CENSUS, path, cash_flows=True, strict=True) for path in paths)
    assert found.totals == approx(expected.totals, rel=1e-12)
    assert_same(found.benefits, expected.benefits)
    assert_same(found.cash_flows, expected.cash_flows)
    assert found.manifest["basis"]["benefit"][0]["tranches"] == ["old", "post-97"]


def test_a_stored_result_and_its_report(paths, tmp_path):
    purna.value(CENSUS, paths[0], cash_flows=True, out=tmp_path / "out")
    run("verify", tmp_path / "out")
    run("report", tmp_path / "out", "--out", tmp_path / "report.html")
    assert "·" not in (tmp_path / "report.html").read_text().replace(" · ", "")


def test_a_projection(paths):
    found, expected = (purna.project(CENSUS, path) for path in paths)
    assert_same(found.benefits, expected.benefits)
    assert_frame_equal(found.years, expected.years, rel_tol=1e-11)


def test_a_sweep_of_a_tranches_key_and_of_a_default(paths, basis):
    vary = {"tranches.old.pension_age": [60, 62], "definitions.rise": [0.0, 0.02]}
    for row in purna.sweep(CENSUS, paths[0], vary).scenarios.to_dicts():
        plain = basis(written_out(row["tranches.old.pension_age"], row["definitions.rise"]))
        assert row["liability_puc"] == approx(purna.value(CENSUS, plain).totals["liability_puc"])
    shares = purna.sweep(CENSUS, paths[0], {"benefit.grant.share": [0, 0.5, 1]}).scenarios["pvfb"]
    assert shares[1] == approx((shares[0] + shares[2]) / 2) and shares[0] < shares[2]
    found, expected = (purna.sweep(CENSUS, path, sensitivities=True).scenarios for path in paths)
    assert found["liability_puc"].to_list() == approx(expected["liability_puc"].to_list())


def test_a_comparison(paths, basis):
    reform = purna.load_basis(paths[0], {"tranches.old.pension_age": 62})
    found = purna.compare(CENSUS, paths[0], reform, cash_flows=True)
    expected = purna.compare(CENSUS, paths[1], basis(written_out(62)), cash_flows=True)
    assert_frame_equal(found.members, expected.members, rel_tol=1e-9)
    assert_same(found.cash_flows, expected.cash_flows)


def test_a_year_end_with_an_amendment_to_one_tranche(paths, basis):
    later = {"date": datetime.date(2026, 12, 31)}
    amended = changed(WITH_TRANCHES, valuation=later)
    amended["tranches"]["old"]["pension_age"] = 62
    closing = CENSUS.with_columns(pl.col("age", "service") + 1, salary=1040.0)
    found, expected = (
        purna.reconcile(CENSUS, closing, old, new, accept="all").steps
        for old, new in (
            (paths[0], basis(amended)),
            (paths[1], basis(written_out(62), valuation=later)),
        )
    )
    assert_frame_equal(found, expected, rel_tol=1e-9, abs_tol=1e-8)


def test_the_workings(paths):
    assert_same(*(purna.explain(CENSUS, path, "m1") for path in paths))
    assert_frame_equal(*(purna.explain(CENSUS, path, "m1", career=True) for path in paths))
    both = purna.factors(paths[0], "F", pension="kept", from_age=58)
    for tranche in ("old", "post-97"):
        expected = purna.factors(paths[1], "F", pension=tranche, from_age=58)
        assert_frame_equal(both.filter(tranche=tranche).drop("tranche"), expected)
        picked = purna.factors(paths[0], "F", pension=f"kept.{tranche}", from_age=58)
        assert_frame_equal(picked, expected)


def test_explain_shows_which_of_two_options_won(basis, tmp_path):
    path = basis(
        decrement=[{"name": "retirement", "rate": 0.1, "timing": "start"}],
        definitions={"floor_of": 1150, "choice": "'floor' if floor_of > earned else 'formula'"},
        tranches={"a": {"earned": "0.1 * service * pay"}, "b": {"earned": "bonus"}},
        benefit={
            "tranches": ["a", "b"],
            "attribution": "formula",
            "when": "has(bonus) or floor_of < 0 or service > 0",
            "amount": "floor_of if choice == 'floor' else earned",
        },
    )
    people({"age": 58.0, "bonus": 2000.0}).write_csv(tmp_path / "c.csv")
    shown = purna.explain(tmp_path / "c.csv", path, "m1", part="definitions")
    assert shown.select("age", "tranche", "earned", "choice").rows() == [
        (58, "a", approx(1000), "floor"),
        (58, "b", 2000, "formula"),
        (59, "a", approx(1100), "floor"),
        (59, "b", 2000, "formula"),
        (60, "a", approx(1200), "formula"),
        (60, "b", 2000, "formula"),
    ]
    printed = run("explain", tmp_path / "c.csv", "--basis", path, "--member", "m1").stdout
    assert "floor_of" in printed and "tranche" in printed


def edited(tranches=(), **sections):
    document = changed(WITH_TRANCHES, **sections)
    for name, keys in dict(tranches).items():
        document["tranches"][name] = keys
    return document


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (edited(benefit={"tranches": ["old", "olde"]}), "no tranche 'olde'.*Did you mean 'old'"),
        (edited(benefit={"tranches": ["old", "old"]}), "listed twice"),
        (edited(benefit={"tranches": []}), "the list is empty"),
        (edited({"old": {"earned": 1}}), "kept.old.*`pension_age` is defined in some tranches"),
        (edited({"old": {"earned": "1 +", "pension_age": 60}}), "tranches.old.earned"),
        (edited({"old": {"earned": "reduced", "pension_age": 60}}), "in a circle"),
        (
            edited({"old": {"earned": "salary", "pension_age": 60}}),
            "`earned` for the tranche `old`",
        ),
        (edited(parameters={"earned": 1}), "`earned` is both a parameter and a definition"),
        (edited(statement={"x": "earned"}), "statement.x.*defined in some tranches"),
        (edited(annuities={"a": {"mortality": 1, "start_age": "pension_age"}}), "in some tranches"),
        (edited(definitions={"reduced": "annuity('kept')"}), "'kept' has tranches"),
    ],
)
def test_a_fault_is_named(basis, document, message):
    with pytest.raises(purna.InputError, match=f"(?s){message}"):
        purna.load_basis(basis(document))


def test_a_key_that_changes_nothing_is_a_warning_and_a_stop_if_it_is_set(basis):
    own = {"earned": 1, "pension_age": 65, "rize": 0, "rise": 0}
    path = basis(edited({"post-97": own, "spare": {"earned": 1}}))
    names = [doubt.name for doubt in purna.load_basis(path).doubts]
    assert names == ["unused.post-97.rize", "unused.spare"]
    with pytest.raises(purna.InputError, match="Set tranches.NAME.rise"):
        purna.value(CENSUS, purna.load_basis(path, {"definitions.rise": 0.05}))
    with pytest.raises(purna.InputError, match="Did you mean 'pension_age'"):
        purna.load_basis(path, {"tranches.old.pension_ag": 62})


@pytest.mark.parametrize(
    ("section", "keys", "most"),
    [
        ("accounts", {"credit": "pay"}, limits.ACCOUNTS),
        ("indices", 0.02, limits.INDICES),
        ("annuities", {"mortality": "tmi4"}, limits.ANNUITIES),
        ("tranches", {"earned": 1}, limits.TRANCHES),
        ("statement", "pay", limits.STATEMENT_KEYS),
        ("derived", "age", limits.DERIVED_COLUMNS),
    ],
)
def test_too_many_of_anything_are_refused(basis, section, keys, most):
    with pytest.raises(purna.InputError, match=f"{section}: there are over {most:,}"):
        purna.load_basis(basis(**{section: {f"x{k}": keys for k in range(3000)}}))


def test_each_tranche_counts_towards_the_limit_on_benefits(basis):
    tranches = {f"t{k}": {"earned": k} for k in range(60)}
    benefit = PLAIN["benefit"][0] | {"tranches": list(tranches)}
    path = basis(tranches=tranches, benefit=[benefit | {"name": f"b{k}"} for k in range(5)])
    with pytest.raises(purna.InputError, match="over 256 benefits, counting each tranche"):
        purna.load_basis(path)


STATEMENT = changed(
    PLAIN,
    decrement=[{"name": "withdrawal", "rate": "1 if age == 55 else 0"}],
    assumptions={"pay_growth": 0.02},
    accounts={"fund": {"opening": "100", "credit": 10}},
    annuities={"two_years": {"term": 2, "certain": 2, "per_year": 1}},
    statement={
        "pay": "pay",
        "contributions": "fund / annuity('two_years')",
        "by_age": "bonus / (61 - age)",
    },
    benefit=[
        {"name": "grant", "on": ["retirement", "withdrawal"], "amount": 1, "form": "lump_sum"},
        {"name": "held", "status": ["left"], "amount": 1, "form": "lump_sum"},
    ],
)
STATED = people(
    {"count": 5.0, "bonus": 7.0},
    {"bonus": None},
    {"status": "left", "bonus": 7.0},
    {"retirement_age": 60.25, "bonus": 7.0},
    status="active",
)


def test_a_statement_is_for_one_person_however_unlikely_the_retirement(basis):
    valuation = purna.value(STATED, basis(STATEMENT), cash_flows=True, accept="all")
    pay, pension = 1000 * 1.02**10, 200 / (1 + 1 / 1.05)
    assert valuation.members.sort("member_id").select("^statement_.*$").rows() == [
        (approx(pay), approx(pension), 7),
        (approx(pay), approx(pension), None),
        (None, None, None),
        (approx(pay * 1.005), approx(pension * 1.0125), None),
    ]
    without = purna.value(STATED, basis(STATEMENT | {"statement": {}}), accept="all")
    assert valuation.totals == without.totals


def test_a_statement_in_the_other_commands(basis, tmp_path):
    old, new = (
        basis(STATEMENT, checks={"acknowledged": ["all"]}, valuation=v)
        for v in ({}, {"retirement_age": 59})
    )
    first = purna.compare(STATED, old, new).members.sort("member_id").row(0, named=True)
    assert (first["old_statement_by_age"], first["new_statement_by_age"]) == (7, 3.5)
    STATED.write_csv(tmp_path / "c.csv")
    options = "--basis", old, "--member", "m4", "--format", "json"
    shown = json.loads(run("explain", tmp_path / "c.csv", *options).stdout)["results"]
    assert shown["statement_pay"] == approx(1005 * 1.02**10)
    assert shown["statement_by_age"] is None
    purna.value(STATED, old, out=tmp_path / "out")
    run("verify", tmp_path / "out")
    assert "statement_pay" not in purna.sweep(STATED, old, sensitivities=True).scenarios


def test_each_tranche_may_have_its_own_attribution(basis):
    """Of 1,000 due in 10 years, the formula has earned all, and service a half."""
    path = basis(
        tranches={"closed": {"earning": "formula"}, "open": {"earning": "service"}},
        benefit={"tranches": ["closed", "open"], "amount": 1000, "attribution": "earning"},
    )
    earned = dict(purna.value(people(), path).benefits.select("tranche", "liability_puc").rows())
    assert earned == approx({"closed": 1000 / 1.05**10, "open": 500 / 1.05**10})


def test_a_circle_in_a_tranche_is_named_as_it_was_written(basis):
    path = basis(
        definitions={"rate": 0.01, "doubled": "2 * rate"},
        tranches={"old": {"rate": "doubled"}},
        benefit={"tranches": ["old"], "amount": "rate"},
    )
    with pytest.raises(purna.InputError, match="tranches.old.rate: .* rate -> doubled -> rate"):
        purna.load_basis(path)


def test_a_sweep_of_members_gives_each_scenarios_statement(basis):
    path = basis(parameters={"share": 0.1}, statement={"grant": "share * pay * service"})
    vary = {"share": [0.1, 0.2], "valuation.retirement_age": [60, 62.5]}
    members = purna.sweep(people({"count": 3.0}), path, vary=vary, members=True).members
    assert sorted(members["statement_grant"]) == approx([2000, 2250, 4000, 4500])


def test_explain_shows_the_definitions_that_only_a_pensions_keys_read(basis, tmp_path):
    people().write_csv(tmp_path / "c.csv")
    path = basis(
        definitions={"rise": 0.02, "by_age": "0.01 if age < 55 else 0"},
        tranches={"old": {"pension_age": 60, "rise": 0.03}, "new": {"pension_age": 65}},
        pension={"mortality": "tmi4", "increase": "rise", "deferred_increase": "by_age"},
        benefit={"tranches": ["old", "new"], "form": "pension", "start_age": "pension_age"},
    )
    options = "--basis", path, "--member", "m1", "--part", "definitions"
    shown = run_csv("explain", tmp_path / "c.csv", *options)
    assert shown.select("tranche", "pension_age", "rise").rows() == [
        ("old", 60, 0.03),
        ("new", 65, 0.02),
    ]
    assert "by_age" not in shown


def test_a_setting_for_one_tranche_of_a_benefit_points_to_the_tranche(basis):
    with pytest.raises(purna.InputError, match="benefit.kept.amount for .* tranches.NAME.key"):
        purna.load_basis(basis(WITH_TRANCHES), {"benefit.kept.old.amount": 1})
