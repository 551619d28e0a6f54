"""Every recipe of the manual, valued by purna and by the plain reference."""

import csv
import re
import tomllib

import polars as pl
import pytest

import purna
from reference import Reference
from support import ROOT, assert_agree, read, run

PAGE = (ROOT / "docs/recipes.md").read_text()
PLAN = tomllib.loads(re.search(r"```toml\n(.*?)```", PAGE, re.S)[1])
SECTIONS = dict(re.findall(r"^### (.*?)\n(.*?)(?=^##|\Z)", PAGE, re.S | re.M))


def rows_in(text):
    found = re.search(r"```csv\n(.*?)```", text, re.S)
    return list(csv.DictReader(found[1].splitlines())) if found else []


ROWS = rows_in(PAGE)


def with_recipe(name):
    recipe, plan = tomllib.loads(re.search(r"```toml\n(.*?)```", SECTIONS[name], re.S)[1]), {}
    for section in ("benefit", "decrement"):
        by_name = {entry["name"]: entry for entry in (*PLAN[section], *recipe.pop(section, ()))}
        plan[section] = list(by_name.values())
    return PLAN | plan | {section: PLAN.get(section, {}) | keys for section, keys in recipe.items()}


@pytest.mark.parametrize("name", SECTIONS)
def test_recipe(basis, name):
    path, rows = basis(with_recipe(name)), ROWS + rows_in(SECTIONS[name])
    valuation, reference = purna.value(pl.DataFrame(rows), path), Reference(path)
    for found, row in zip(valuation.members.sort("member_id").to_dicts(), rows, strict=True):
        assert_agree(found, reference.value(row))
    assert (valuation.benefits["pvfb"] > 0).all()
    assert valuation.totals != purna.value(pl.DataFrame(ROWS), basis(PLAN)).totals


def test_a_closed_pension_is_wholly_earned(basis):
    path = basis(with_recipe("A closed pension that is revalued"))
    closed = purna.value(pl.DataFrame(ROWS), path).benefits.filter(benefit="closed_pension")
    assert closed["liability_puc"].to_list() == pytest.approx(closed["pvfb"].to_list())
    assert closed["normal_cost_puc"].to_list() == pytest.approx([0, 0], abs=1e-6)


def test_death_cover_costs_the_coming_years_claims(basis):
    plan = with_recipe("Death cover, costed a year at a time")
    plan["decrement"] = [{"name": "death", "rate": 0.002}]
    cover = purna.value(pl.DataFrame(ROWS), basis(plan)).benefits.filter(benefit="death_cover")
    claims = 0.002 * 3 * (36_000 + 52_000) * 1.04 / 1.06**0.5
    assert cover.select("liability_puc", "normal_cost_puc").row(0) == pytest.approx((0, claims))


def test_medical_costs_follow_prices_and_age(basis):
    plan = with_recipe("Retiree medical costs") | {"decrement": []}
    plan["pension"] = {"mortality": 0, "term": 30, "per_year": 1}
    member = {"member_id": "1", "sex": "F", "age": 57, "service": 20, "salary": 1}
    found = purna.value(pl.DataFrame([member]), basis(plan), accept="all").benefits
    prices, expected = 1.0, 0.0
    for year, age in enumerate(range(57, 90)):
        if age >= 60:
            expected += 1200 * prices * 1.03 ** (min(age, 85) - 60) / 1.06**year
        prices *= 1 + max(0.08 - 0.005 * year, 0.045)
    assert found.filter(benefit="medical")["pvfb"].item() == pytest.approx(expected, rel=1e-12)


def test_a_valuation_rolled_forward_gains_a_years_cost_and_interest(basis, tmp_path, monkeypatch):
    name, census = "Rolling a valuation forward without a new census", pl.DataFrame(ROWS)

    def rolled(totals):
        return (totals["liability_puc"] + totals["normal_cost_puc"]) * 1.06

    opening = purna.value(census, basis(PLAN)).totals
    census.write_csv(tmp_path / "census.csv")
    monkeypatch.chdir(tmp_path)
    run(*re.search(r"^purna (.*)", SECTIONS[name], re.M)[1].split())
    (liability,) = read("rolled", "years").filter(time=1)["liability_puc"]
    assert liability == pytest.approx(rolled(opening), rel=1e-9)
    without_exits = purna.value(census, basis(PLAN | {"decrement": []})).totals
    moved = purna.value(census, basis(with_recipe(name) | {"decrement": []})).totals
    assert moved["liability_puc"] == pytest.approx(rolled(without_exits) * 1.05 / 1.04, rel=1e-6)
