"""Every recipe of the manual, valued by purna and by the plain reference."""

import csv
import re
import tomllib

import polars as pl
import pytest

import purna
from reference import Reference
from support import ROOT, assert_agree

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
