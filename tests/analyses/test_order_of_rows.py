"""What the manual's section on exactness promises of each command, for a shuffled census."""

import datetime
import random

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import purna
from support import PLAIN, changed, write_basis

PLAN = changed(
    PLAIN,
    valuation={"methods": ["puc", "ean_percent"], "cohort": "region"},
    parameters={"accrual": 0.1, "growth": 0.03},
    assumptions={"pay_growth": "growth"},
    decrement=[{"name": "withdrawal", "rate": 0.04}],
    benefit={"amount": "accrual * service * min(pay, 2500)", "attribution": "service"},
    projection={"years": 12},
    funding={"assets": 1e5},
)
YEAR_ON = {"valuation.date": datetime.date(2026, 12, 31)}
SPELLINGS = ["NORTH", "North", "north ", "South", "SOUTH", "007", None]
LABELS = {"region": {"North", "South", "007", None}, "sex": {"F", "M"}}


def census_of(rows):
    rng = random.Random(1)
    ages = [rng.uniform(40, 50) for _ in range(rows)]
    return pl.DataFrame(
        {
            "member_id": [f"m{k}" for k in range(rows)],
            "sex": rng.choices(["M", "f", "Male", "F"], k=rows),
            "region": rng.choices(SPELLINGS, k=rows),
            "age": ages,
            "service": [age - rng.uniform(29, 31) for age in ages],
            "salary": [rng.uniform(900, 3000) for _ in ages],
        }
    )


def value(census, basis, by, **options):
    grouped = basis.with_settings({"valuation.cohort": by})
    return purna.value(census, grouped, cash_flows=True, **options)


def compare(census, basis, by, **options):
    reform = basis.with_settings({"accrual": 0.12})
    return purna.compare(census, basis, reform, by=by, cash_flows=True, project=True, **options)


def sweep(census, basis, by, **options):
    return purna.sweep(census, basis, {"growth": [0.02, 0.04]}, by=by, **options)


def sweep_with_members(census, basis, by, **options):
    return sweep(census, basis, by, members=True, **options)


def project(census, basis, by, **options):
    return purna.project(census, basis, by=by, **options)


def reconcile(census, basis, by, **options):
    later = census.with_columns(pl.col("age", "service") + 1, pl.col("salary") * 1.04)[::-1]
    bases = basis, basis.with_settings(YEAR_ON)
    options |= {"outlook": False, "accept": "assets.missing"}
    return purna.reconcile(census, later, *bases, by=by, **options)


# For each command: the table and column of its labels; its tables that are exact; those that are
# exact for a census of one batch; and those that agree to 1e-9.
PROMISES = {
    value: ("summary.cohort_label", "summary", "", "benefits cash_flows workforce"),
    compare: ("groups.group", "totals groups", "years fund yearly_groups", "cash_flows workforce"),
    sweep: ("groups.group", "", "", "scenarios groups"),
    sweep_with_members: ("groups.group", "scenarios groups", "", ""),
    project: ("groups.group", "", "years groups benefits fund outlook", ""),
    reconcile: ("units.unit", "steps units note head_count exits", "", ""),
}


def labels_of(result, command):
    """In a reconciliation, an empty unit is the whole plan, so members without one have a name."""
    table, column = PROMISES[command][0].split(".")
    labels = getattr(result, table)[column]
    return set(labels.replace("(none)", None) if command is reconcile else labels)


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    return purna.load_basis(write_basis(tmp_path_factory.mktemp("plan") / "basis.toml", PLAN))


@pytest.mark.parametrize("command", PROMISES, ids=lambda command: command.__name__)
def test_the_figures_of_a_shuffled_census(plan, command):
    exact, in_one_batch, close = map(str.split, PROMISES[command][1:])
    census = census_of(300)
    first = command(census, plan, "region")
    for seed, batch_rows in enumerate([None, 110]):
        shuffled = census.sample(fraction=1, shuffle=True, seed=seed)
        again = command(shuffled, plan, "region", batch_rows=batch_rows, threads=2)
        for name in (*exact, *in_one_batch, *close):
            is_exact = name in exact or (name in in_one_batch and batch_rows is None)
            ours, theirs = getattr(first, name), getattr(again, name)
            assert_frame_equal(ours, theirs, check_exact=is_exact, rel_tol=1e-9)
    assert labels_of(first, command) == labels_of(again, command) == LABELS["region"]


@pytest.mark.parametrize("command", PROMISES, ids=lambda command: command.__name__)
def test_the_sexes_have_the_same_labels_in_every_command(plan, command):
    assert labels_of(command(census_of(12), plan, "sex"), command) == LABELS["sex"]
