"""Projections against the worked cases, the plain reference, and what must always hold."""

import csv
import os
from collections import Counter

import numpy as np
import polars as pl
import pytest
from random_projections import ENTRANTS, YEARS, random_path, random_projection, with_more_columns

import purna
from random_plans import random_members
from reference import Failure
from reference.projection import Fund, Future, of_a_row, project
from support import SHARED

CASES = sorted(path.name for path in SHARED.glob("projections/*")) or ["none"]
NOT_MONEY = ("in_service", "hires", "recipients", "funded_ratio", "payment_time")
NOT_MONEY += ("investment_return",)
KEYS = ("path", "time", "year", "benefit", "tranche")
TRIALS = int(os.environ.get("PROJECTION_TRIALS", "5"))


def assert_agrees(found, expected):
    """To 1e-9 of a column's greatest figure or, for money, of the table's."""
    keys = [key for key in KEYS if key in expected]
    found, expected = found.sort(keys), expected.sort(keys)
    assert found[keys].rows() == expected[keys].rows()
    expected = expected.drop(keys).cast(pl.Float64)
    money = expected.drop(NOT_MONEY, strict=False).to_numpy()
    for column in expected:
        size = np.nanmax(
            np.abs(column.to_numpy() if column.name in NOT_MONEY else money), initial=1
        )
        np.testing.assert_allclose(found[column.name], column, 0, 1e-9 * size, err_msg=column.name)


def like(table, figures):
    """The reference's figures, laid out as one of purna's tables."""
    keys = table.select(pl.col("time", "^benefit$", "^tranche$"))
    by_name = keys
    if "tranche" in keys:
        name = pl.concat_str("benefit", "tranche", separator=".", ignore_nulls=True)
        by_name = keys.select("time", name)
    names = [name for name, kind in table.schema.items() if kind.is_float()]
    columns = {name: [float(figures[name, *key]) for key in by_name.rows()] for name in names}
    return keys.hstack(pl.DataFrame(columns))


def fund_table(*arguments):
    years = pl.DataFrame(Fund(*arguments).years, infer_schema_length=None)
    return years.with_row_index("time")


def in_all(joined):
    figures = Counter(joined["census"])
    figures.update(joined["entrants"])
    return figures


def expected_tables(case):
    return {
        file.stem.removeprefix("expected_"): pl.read_csv(file, infer_schema_length=None)
        for file in case.glob("expected_*.csv")
    }


@pytest.mark.parametrize("name", CASES)
def test_worked_case(shared, name):
    case = shared / "projections" / name
    paths = next(case.glob("paths.csv"), None)
    result = purna.project(case / "census.csv", case / "basis.toml", paths=paths, accept="all")
    for table, expected in expected_tables(case).items():
        assert_agrees(getattr(result, table), expected)


@pytest.mark.parametrize("name", ["fund_layers"])
@pytest.mark.slow
def test_the_reference_itself_agrees_with_a_worked_case(shared, name):
    case = shared / "projections" / name
    plan, rows = Future(case / "basis.toml"), (case / "census.csv").read_text().splitlines()
    figures, tables = in_all(project(plan, csv.DictReader(rows))), expected_tables(case)
    for table in ("years", "benefits"):
        assert_agrees(tables[table], like(tables[table], figures))
    assert_agrees(tables["fund"], fund_table(plan, figures))


@pytest.fixture
def plan(basis, tmp_path):
    """A random basis, and those of some members whom the reference can value."""

    def make(seed, **sections):
        (tmp_path / "entrants.csv").write_text(ENTRANTS)
        return basis(random_projection(seed), **sections), with_more_columns(
            random_members(seed, 3)
        )

    return make


def sound(rows, *plans):
    def is_sound(row):
        try:
            return all(of_a_row(plan, row, YEARS) is not None for plan in plans)
        except Failure:
            return False

    return list(filter(is_sound, rows))


def projected(path, rows, **options):
    """None if an entrant's row fails."""
    try:
        return purna.project(
            pl.DataFrame(rows), path, allow_rejects=len(rows), accept="all", **options
        )
    except purna.InputError as error:
        assert "entrants.csv, at row" in str(error)
        return None


@pytest.mark.parametrize("seed", range(TRIALS))
def test_random_basis_agrees_with_the_reference_and_with_value_and_rolls_forward(plan, seed):
    path, rows = plan(seed)
    reference, result = Future(path), projected(path, rows)
    rows = sound(rows, reference)
    if result is None:
        with pytest.raises(Failure):
            project(reference, rows)
        return
    assert result.manifest["rows"]["valued"] == len(rows), result.rejects.rows()
    joined = project(reference, rows)
    for when, figures in joined.items():
        found = result.groups.filter(joined=when)
        assert_agrees(found, like(found, figures))
    for found in (result.years, result.benefits):
        assert_agrees(found, like(found, in_all(joined)))
    assert_agrees(result.fund, fund_table(reference, in_all(joined)))

    years, v = result.years, np.array([reference.v(u) for u in range(YEARS + 1)])
    if rows:
        totals = pl.DataFrame(purna.value(pl.DataFrame(rows), path, accept="all").totals)
        assert_agrees(
            years[:1], totals.select(pl.col("^(pvfb|liability_.*|normal_cost_.*)$"), time=0)
        )
    for method in reference.methods:
        liability, brought = years[f"liability_{method}"], years[f"entrants_liability_{method}"]
        carried = (liability + years[f"normal_cost_{method}"] - years["pv_payments"]) * v
        rolled = carried[:-1].to_numpy() / v[1:] + brought[1:].to_numpy()
        np.testing.assert_allclose(liability[1:], rolled, 0, 1e-9 * years["pvfb"].abs().max())


@pytest.mark.parametrize("seed", range(1001, 1001 + TRIALS // 2 + 1))
def test_a_random_path_agrees_with_the_reference(plan, seed):
    """Each third path moves only the fund."""
    moves_members = seed % 3 > 0
    pays = {"employer_pays": "0.03 * payroll"} if moves_members else {}
    funding, contributions = {"investment_return": "yields", **pays}, {"member": "accrual * pay"}
    path, rows = plan(seed, funding=funding, contributions=contributions)
    moved = random_path(seed, "yields", *["accrual"] * moves_members)
    paths = pl.DataFrame([{"path": "a", "time": time, **z} for time, z in moved.items()])
    along, result = Future(path, moved), projected(path, rows, paths=paths)
    of_members = along if moves_members else along.own
    rows = sound(rows, along.own, of_members)
    if result is None:
        with pytest.raises(Failure):
            project(along.own, rows), project(of_members, rows)
        return
    figures, found = in_all(project(of_members, rows)), result.paths.drop("path", "year")
    assert result.manifest["rows"]["valued"] == len(rows), result.rejects.rows()
    expected = fund_table(along, figures, not moves_members)
    expected = expected.with_columns(like(found, figures)["in_service"])
    assert_agrees(found, expected.select(name for name in found.columns if name != "prices"))


@pytest.mark.parametrize("seed", range(2000, 2000 + TRIALS // 2 + 1))
def test_a_fund_that_goes_as_assumed_is_full_at_the_end_of_a_closed_period(basis, plan, seed):
    """The actuarial contribution cannot go below 0, so large expenses leave it room to fall. What
    entrants bring with them is a loss, which the last year of the period has not yet seen."""
    _, rows = plan(seed)
    funding = {"assets": 1e7, "amortisation_years": 4, "smoothing_years": 3, "expenses": 1e8}
    funding |= {"amortisation": "level_percent", "payroll_growth": 0.01 * (seed % 3)}
    funding |= {"employer_pays": "actuarial_contribution"}
    if result := projected(basis(random_projection(seed) | {"funding": funding}), rows):
        unfunded, method = result.fund["unfunded_liability"], result.manifest["funding_method"]
        brought = result.years[f"entrants_liability_{method}"]
        assert abs(unfunded[3]) > 1e5
        assert (unfunded - brought)[4:].abs().max() < 1e-3


@pytest.mark.parametrize("seed", range(3000, 3000 + TRIALS // 2 + 1))
@pytest.mark.slow
def test_members_who_share_a_cell_add_up_to_what_each_gives_alone(plan, seed):
    """Few members take a lane each, as in the tests above. Many are valued cell by cell."""
    path, rows = plan(seed, projection={"entrants": None})
    censuses = [
        [row | {"member_id": f"{k}-{row['member_id']}", "salary": f"{k + 3}700"} for row in rows]
        for k in range(10)
    ]
    together = projected(path, sum(censuses, []))
    apart = [projected(path, sum(censuses[k : k + 3], [])) for k in (0, 3, 6, 9)]
    for table in ("years", "benefits"):
        tables = pl.concat(getattr(result, table) for result in apart)
        expected = tables.group_by(pl.col("time", "year", "^benefit$", "^tranche$")).sum()
        assert_agrees(getattr(together, table), expected)
