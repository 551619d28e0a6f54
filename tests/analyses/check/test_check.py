"""Screening a census row by row. All people are invented."""

import datetime
import json
import pickle

import polars as pl
import pytest
from pytest import approx

import purna
from purna.analyses.check import findings, workflow
from purna.screening import rows
from support import PENSIONER, PLAIN, SAMPLE_BASIS, SAMPLE_CENSUS, changed, pensioners, people, run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_check(tmp_path):
    census = pl.read_parquet(SAMPLE_CENSUS)
    clean = json.loads(run("check", SAMPLE_CENSUS, "--basis", SAMPLE_BASIS, "--json").stdout)
    assert (clean["errors"], clean["doubts"], clean["warnings"]) == ([], [], [])
    members, liability = (
        census.to_dicts(),
        dict(purna.value(census, SAMPLE_BASIS).members.select("member_id", "liability_puc").rows()),
    )
    members[0] |= {"post": "techer"}
    members[1] |= {"salary": members[1]["salary"] / 12, "member_id": "=cmd()"}
    members[2] |= {"hire_date": members[2]["birth_date"] + datetime.timedelta(3000)}
    members[3] |= {"birth_date": datetime.date(1900, 1, 1)}
    members[4] = members[5] | {"member_id": "twin"}
    for row in members[10:110]:
        row["salary"] = None
    pl.DataFrame(members).write_csv(tmp_path / "c.csv")
    basis = tmp_path / "basis.toml"
    extra = (
        '\n[[benefit]]\nname = "never"\non = ["death"]\nwhen = "age > 200"\namount = 1\n'
        'form = "lump_sum"\n'
    )
    basis.write_text(
        SAMPLE_BASIS.read_text()
        .replace("[parameters]", "[parameters]\nspare = 1")
        .replace('attribution = "min(service, 30)"', "")
        + extra
    )
    command = ["check", tmp_path / "c.csv", "--basis", basis, "--out", tmp_path / "findings.csv"]
    text = run(*command, status=1).stdout
    for expected in (
        "is it 'teacher'?",
        "100 rows: salary is empty",
        "parameters.spare is unused",
        "benefit.never is earned by nobody",
        "[attribution.old_age]",
        "by age (down) and service",
    ):
        assert expected in text
    found = pl.read_csv(tmp_path / "findings.csv")
    for kind, right in {
        "far below": [2],
        "before age 15": [3],
        "placeholder": [4],
        "two ids": [5, 6],
    }.items():
        assert found.filter(pl.col("kind").str.contains(kind))["row"].to_list() == right
    assert found.filter(row=2)["member_id"].item() == "'=cmd()"
    priced = json.loads(
        run(*command[:3], SAMPLE_BASIS, "--allow-rejects", 100, "--accept=all", "--json").stdout
    )
    assert priced["errors"][0]["liability"] == approx(
        sum(liability[row["member_id"]] for row in members[10:110]), rel=0.1
    )
    assert next(d for d in priced["doubts"] if "two ids" in d["kind"])["liability"] == approx(
        2 * liability[members[5]["member_id"]]
    )


def test_findings_are_the_same_in_small_batches_and_ranges(monkeypatch, tmp_path):
    census = pl.read_parquet(SAMPLE_CENSUS).head(300)
    twins = census[[3, 150]].with_columns(member_id=pl.col("member_id") + "b")
    census = pl.concat([census, twins]).with_columns(
        salary=pl.when(pl.int_range(302) % 100 != 7).then("salary").otherwise(pl.col("salary") / 12)
    )
    whole = pickle.loads(pickle.dumps(purna.check(census, SAMPLE_BASIS)))
    assert sorted(whole.findings["row"]) == [4, 8, 108, 151, 208, 301, 302]
    monkeypatch.setattr(workflow, "BATCH_ROWS", 100)
    monkeypatch.setattr(rows, "PEOPLE_AT_ONCE", 100)
    monkeypatch.setattr(findings, "LISTED", 2)
    cut = purna.check(census, SAMPLE_BASIS, out=tmp_path / "all.csv")
    assert cut.findings.height == 2
    assert pl.read_csv(tmp_path / "all.csv").sort("row").rows() == whole.findings.sort("row").rows()
    assert cut.summary.drop("liability").equals(whole.summary.drop("liability"))
    assert cut.age_by_service.equals(whole.age_by_service)


def test_a_derived_pension_far_above_the_rest(basis):
    path = basis(PENSIONER, derived={"paid": "12 * monthly"}, benefit={"amount": "paid"})
    census = pensioners({"monthly": 3600}, *({"monthly": 300 + k} for k in range(7)))
    found = purna.check(census, path).findings
    assert found["row", "kind"].rows() == [(1, "pension far above that of similar members")]


def test_actives_raise_no_doubt_of_the_benefits_of_pensioners(basis):
    both = changed(PENSIONER, benefit=[*PLAIN["benefit"], *PENSIONER["benefit"]])
    assert purna.check(people(), basis(both)).doubts == []


def test_rows_outside_the_usual_range(basis, tmp_path):
    path = basis(checks={"usual": {"salary": [900, 2000]}})
    found = purna.check(people({}, {"salary": 800.0}, {}), path)
    assert found.findings["row", "kind"].rows() == [(2, "salary outside its usual range")]
    assert found.warnings == []
    people({"salary": 100.0}).write_csv(tmp_path / "c.csv")
    assert "monthly" in run("check", tmp_path / "c.csv", "--basis", path, status=1).stdout
    run("check", tmp_path / "c.csv", "--basis", path, "--accept", "unusual.salary")


def test_nobody_can_be_valued(basis):
    found = purna.check(people({"salary": None}), basis())
    assert found.summary["level", "rows"].rows() == [("error", 1)]
