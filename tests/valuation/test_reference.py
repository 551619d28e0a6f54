"""purna against the worked cases, and against the plain reference on random mixes of the rules."""

import csv
import math

import polars as pl
import pytest

import purna
from random_plans import random_basis, random_members, random_scheme
from reference import Failure, Reference
from support import SHARED, assert_agree

CASES = sorted(str(path.relative_to(SHARED)) for path in SHARED.glob("*cases/*")) or ["none"]


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def expected_of(case):
    return {
        row.pop("member_id"): {name: float(z) if z else None for name, z in row.items()}
        for row in rows_of(case / "expected.csv")
    }


@pytest.mark.parametrize("name", CASES)
def test_worked_case(shared, name):
    case = shared / name
    members = purna.value(case / "census.csv", case / "basis.toml", accept="all").members
    found = {row["member_id"]: row for row in members.to_dicts()}
    assert found.keys() == expected_of(case).keys()
    for member, expected in expected_of(case).items():
        assert_agree(found[member], expected, member)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_the_reference_itself_agrees_with_the_worked_case(shared, name):
    case = shared / name
    reference, expected = Reference(case / "basis.toml"), expected_of(case)
    for row, figures in list(zip(rows_of(case / "census.csv"), expected.values(), strict=True))[
        ::5
    ]:
        assert_agree(reference.value(row), figures)


@pytest.mark.filterwarnings("ignore:.*rejected")
@pytest.mark.parametrize("seed", range(60))
def test_random_basis_gives_the_same_figures_and_rejects_the_same_rows(basis, seed):
    document = random_basis(seed) if seed < 40 else random_scheme(seed)
    path, rows = basis(document), random_members(seed, 5)
    valuation = purna.value(pl.DataFrame(rows), path, allow_rejects=len(rows), accept="all")
    found, reference = (
        {row["member_id"]: row for row in valuation.members.to_dicts()},
        Reference(path),
    )
    for row in rows:
        try:
            expected = reference.value(row)
        except Failure:
            assert row["member_id"] in valuation.rejects["member_id"]
        else:
            assert row["member_id"] in found, valuation.rejects.rows()
            assert_agree(found[row["member_id"]], expected, row)


@pytest.mark.filterwarnings("ignore:.*rejected")
@pytest.mark.parametrize("seed", range(100, 116))
def test_benefits_and_cash_flows_add_up_to_the_totals(basis, seed):
    document = random_basis(seed) if seed < 112 else random_scheme(seed)
    document["valuation"]["methods"] = sorted({"puc", *document["valuation"]["methods"]})
    census = pl.DataFrame(random_members(seed, 60))
    valuation = purna.value(
        census, basis(document), allow_rejects=60, cash_flows=True, accept="all"
    )
    totals, flows = valuation.totals, valuation.cash_flows
    by_benefit = (
        valuation.benefits.drop("benefit", "tranche", "cause", "status").sum().row(0, named=True)
    )
    assert_agree(totals, by_benefit)
    assert_agree(
        totals,
        {
            "pvfb": flows["present_value"].sum(),
            "liability_puc": flows["accrued_present_value"].sum(),
        },
    )
    for name, total in totals.items():
        assert total == math.fsum(valuation.members[name])
    actives = valuation.members.filter(status="active")["count"].sum()
    assert valuation.workforce.select(
        pl.sum_horizontal(pl.col("^exits_.*$")).sum()
    ).item() == pytest.approx(actives, rel=1e-12)
    assert valuation.workforce["pv_payroll"].sum() == pytest.approx(
        totals["pv_future_pay"], rel=1e-9
    )
    assert valuation.members.equals(
        purna.value(census, basis(document), allow_rejects=60, accept="all").members
    )
