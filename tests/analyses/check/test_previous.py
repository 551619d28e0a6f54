import datetime
import json

import polars as pl
import pytest

import purna
from purna.analyses.check import previous, ranking
from purna.runs import run as runs
from support import PLAIN, changed, people, run

# No interest, so an active's liability is 0.1 * service * pay, or twice that for a woman, and a
# pensioner's is five years of the pension.
PLAN = changed(
    PLAIN,
    assumptions={"discount_rate": 0},
    benefit=[
        PLAIN["benefit"][0] | {"amount": "0.1 * service * pay * (2 if sex == 'F' else 1)"},
        {"name": "paid", "status": ["pensioner"], "amount": "pension + extra", "form": "pension"}
        | {"mortality": 0, "term": 5, "per_year": 1},
    ],
)
BORN, MISTYPED = datetime.date(1976, 1, 1), datetime.date(1976, 1, 2)
RETIRED = {"status": "pensioner", "pension": 60.0, "extra": 40.0, "salary": None, "service": None}
STORIES = {  # last year's row and this year's, apart from a year of age and service
    "same": ({}, {"salary": 1100.0}),
    "pay": ({}, {"salary": 12_000.0}),
    "cut": ({"count": 2.0}, {"salary": 600.0, "count": 2.0}),
    "sex": ({}, {"sex": "F", "salary": 1100.0}),
    "stuck": ({}, {"service": 9.0}),
    "born": ({"birth_date": BORN}, {"birth_date": MISTYPED}),
    "aged": ({"age": 40.0}, {}),
    "risen": (RETIRED, RETIRED | {"pension": 65.0}),
    "pension": (RETIRED, RETIRED | {"extra": 440.0}),
    "retires": ({}, RETIRED),
    "returns": (RETIRED, {}),
    "gone": ({"salary": 3000.0}, None),
    "new": (None, {"service": 0.5}),
}


def census(year):
    rows = [pair[year] | {"member_id": k} for k, pair in STORIES.items() if pair[year] is not None]
    rows = people(*rows, age=49.0 + year, service=9.0 + year)
    return rows.reverse() if year else rows


@pytest.mark.parametrize("on_disk", [False, True])
def test_changes_are_found_and_ranked_by_the_liability_at_stake(basis, monkeypatch, on_disk):
    if on_disk:
        monkeypatch.setattr(runs, "ROWS_IN_MEMORY", 0)
        monkeypatch.setattr(previous, "BATCH_ROWS", 5)
    found = purna.check(census(1), basis(PLAN), previous=census(0))
    changes = found.findings.filter(level="change")
    assert changes.select("member_id", "kind", pl.col("liability").round(6)).rows()[:-2] == [
        ("pay", "pay jumped", 11_000),
        ("gone", "went", 3000),
        ("pension", "pension jumped", 2000),
        ("sex", "sex changed", 1100),
        ("cut", "pay jumped", 800),
        ("returns", "active again", 500),
        ("stuck", "service did not move by a year", 100),
        ("new", "came", 50),
    ]
    assert set(changes[-2:].select("kind", "reason").rows()) == {
        ("birth date changed", "from 1976-01-01 to 1976-01-02"),
        ("age did not move by a year", "from 40 to 50"),
    }
    assert found.previous.statuses.rows() == [
        ("active", 10, 10, 12_000, 20_400, 0, 0),
        ("pensioner", 3, 3, 0, 0, 300, 705),
    ]
    assert found.previous.movements.drop("rows").rows() == [
        ("active", "active", 8),
        ("active", "pensioner", 1),
        ("active", "went", 1),
        ("came", "active", 1),
        ("pensioner", "active", 1),
        ("pensioner", "pensioner", 2),
    ]


def test_the_command_prints_the_largest_and_writes_them_all(basis, tmp_path, monkeypatch):
    monkeypatch.setattr(ranking, "RANKED", 3)
    old, new, out = (tmp_path / f"{name}.csv" for name in ("old", "new", "out"))
    census(0).write_csv(old)
    census(1).write_csv(new)
    command = "check", new, "--basis", basis(PLAN), "--previous", old
    assert "pay jumped: from 1000 to 12000" in run(*command, "--out", out).stdout
    written = pl.read_csv(out).filter(level="change")
    assert written.height == 10 and written["member_id"][0] == "pay"
    assert json.loads(run(*command, "--json").stdout)["previous"]["largest"][0]["row"] == 11
    assert "also an input" in run(*command, "--out", old, "--overwrite", status=1).output


def test_a_year_as_assumed_and_its_defaults_raise_nothing(basis):
    defaults, derived = {"salary": 50, "sex": "'F'"}, {"salary": "12 * salary"}
    plan = basis(assumptions={"pay_growth": 0.19}, defaults=defaults, derived=derived)
    old = people({}, {"salary": None, "sex": None})
    new = people({"salary": 1350.0}, {}, age=51.0, service=11.0)
    found = purna.check(new, plan, previous=old)
    assert found.findings.filter(level="change").is_empty() and not found.warnings


def test_last_years_census_need_not_be_sound(basis):
    plan = basis(
        benefit={"amount": "factor", "attribution": "service"}, assumptions={"discount_rate": 0}
    )
    new = people({"sex": "F"}, age=51.0, service=11.0, factor=21)
    found = purna.check(new, plan, previous=people())
    assert found.findings.select("kind", "liability").rows() == [
        ("sex changed", pytest.approx(11.55))
    ]
    assert [doubt["name"] for doubt in found.doubts] == ["previous_not_valued"]
    others = purna.check(new, plan, previous=people({"member_id": "x"}, factor=1))
    assert [doubt["name"] for doubt in others.doubts] == ["previous_unmatched"]


def test_ids_may_be_made_of_columns_but_not_of_the_rows_numbers(basis):
    new, old = (census(year).rename({"member_id": "code"}) for year in (1, 0))
    new, old = (rows.with_columns(site=pl.lit("north")) for rows in (new, old))
    found = purna.check(new, basis(changed(PLAN, census={"ids": ["site", "code"]})), previous=old)
    assert ("active", "active", 8) in found.previous.movements.drop("rows").rows()
    with pytest.raises(purna.InputError, match="numbers of their rows"):
        purna.check(new, basis(changed(PLAN, census={"ids": "row"})), previous=old)
