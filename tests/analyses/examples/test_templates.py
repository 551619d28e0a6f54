"""The plans that `purna init` writes."""

import json

import polars as pl
import pytest
from pytest import approx

import purna
from purna.analyses.examples.catalogue import FOLDER
from purna.analyses.examples.people import invent
from support import ROOT, people

RELEASE = ROOT / "tests/release/0.1.0"


@pytest.mark.parametrize("name", ["pns", "pp35", "career-average"])
def test_a_template_gives_what_it_gave_in_the_release(name):
    then = json.loads((RELEASE / name / "manifest.json").read_text())["totals"]
    now = purna.value(RELEASE / f"inputs/{name}.csv", FOLDER / name / "basis.toml").totals
    assert now == approx(then, rel=1e-9)


def pvfb(template, census, **settings):
    """By benefit, with no interest and no growth."""
    basis = purna.load_basis(FOLDER / template, {"discount": 0, **settings})
    return dict(purna.value(census, basis).benefits.group_by("benefit").agg(pl.sum("pvfb")).rows())


def test_the_reform_differs_only_by_its_two_changes():
    census = RELEASE / "inputs/pns.csv"
    without = pvfb("pns/reform.toml", census, added_months=0)
    assert without == approx(pvfb("pns/basis.toml", census) | {"account": 0})
    hired = people(age=25.0, service=0.0, salary=4e7)
    reformed = purna.explain(hired, FOLDER / "pns/reform.toml", "m1").filter(pl.col("pvfb") > 0)
    assert (set(reformed["benefit"]), reformed["age"].max()) == ({"account"}, 65)


def test_pp35s_own_rules():
    """At 55 with 29.5 years, 1,200 a month and nobody leaving but half who resign at mid-year."""
    row = {"NIP": "1", "JENIS KELAMIN": "L", "TGL LAHIR": "1971-01-01", "service": 29.5}
    census = pl.DataFrame([row | {"salary": 14_400, "SALDO DPLK": 5000}])
    rates = {f"decrement[{k}].rate": rate for k, rate in enumerate((0, 0, 0.5), 1)}
    rules = {"dplk_offset": 1, "dplk_rate": 0.05, "resignation_months": 2, "award_months": 3}
    assert pvfb("pp35/basis.toml", census, growth=0, **rates, **rules) == approx(
        {
            "retirement": 0.5 * (25.75 * 1200 - 5000 * 1.06 - 720),
            "death_or_disability": 0,
            "resignation": 0.5 * 2400,
            "long_service": 0.75 * 3600,
        }
    )


def test_career_average_starts_from_the_known_balance():
    def old_age(**row):
        census = people(age=65.0, service=30.0, pension=0, **row)
        return pvfb("career-average/basis.toml", census)["old_age"]

    assert old_age(accrued_pension=700, salary=500.0) == approx(7 * old_age(accrued_pension=100))


def test_the_scheme_with_tranches_runs_with_nothing_accepted():
    census = pl.concat(invent(400, 1, "tranches"))
    valuation = purna.value(census, FOLDER / "tranches/basis.toml", strict=True)
    by_tranche = valuation.benefits.group_by("tranche").agg(pl.sum("pvfb", "normal_cost_puc"))
    assert (by_tranche["pvfb"] > 0).all()
    normal_cost = dict(by_tranche.drop("pvfb").rows())
    assert normal_cost["current"] == approx(valuation.totals["normal_cost_puc"])
    assert normal_cost.keys() == {"final_salary", "closed", "current"}
    is_stated = valuation.members["statement_pension"].is_not_null()
    assert (is_stated == (valuation.members["status"] == "active")).all()
