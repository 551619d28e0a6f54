"""Random years, invented and explained by the plain reference, member by member."""

import os
from collections import Counter

import polars as pl
import pytest
from pytest import approx
from years import lines

import purna
from reference import year_end
from reference.random_years import as_basis, as_census, as_movements, random_year
from support import write_basis

ASSETS = {"opening": 5e6, "closing": 4.4e6, "employer_contributions": 3e5}
AMENDED = {"2026-12-31": 1.0, "2026-01-01": 0.0, "2026-04-01": 0.25}


def reconciled(folder, old, new, years, **options):
    censuses = (
        pl.DataFrame(as_census([getattr(year, end) for year in years]), infer_schema_length=None)
        for end in ("before", "after")
    )
    bases = (
        write_basis(folder / f"{date}.toml", as_basis(plan, date))
        for plan, date in ((old, 2025), (new, 2026))
    )
    movements = pl.DataFrame(as_movements(years), infer_schema_length=None)
    return purna.reconcile(
        *censuses, *bases, movements=movements, outlook=False, accept="all", **options
    )


@pytest.mark.parametrize("seed", range(int(os.environ.get("YEAR_END_TRIALS", 3))))
def test_a_random_year(tmp_path, seed):
    (old, new, years), day = random_year(seed), list(AMENDED)[seed % len(AMENDED)]
    result = reconciled(tmp_path, old, new, years, assets=ASSETS, amended=day)

    members = {row["member_id"]: row for row in result.members.to_dicts()}
    for number, year in enumerate(years):
        steps = year_end.gain_and_loss(old, new, year, AMENDED[day])
        assert steps.keys() - result.totals.keys() <= {"at_start"}
        found = {step: members[f"m{number}"][step] for step in result.totals}
        assert found == approx({step: steps[step] for step in found}, abs=1e-6), year

    note = year_end.note(old, new, years, ASSETS, AMENDED[day])
    for section in ("obligation", "other_long_term"):
        found = lines(result, section)
        paid = ("benefits_paid_by_fund", "benefits_paid_by_employer", "paid_on_settlements")
        found["paid"] = sum(map(found.pop, paid))
        assert found == approx({line: note[section][line] for line in found}, abs=1e-5), section
    for section in ("profit_or_loss", "other_comprehensive_income"):
        assert lines(result, section)["total"] == approx(note[section], abs=1e-5)

    of_inactives = {"death": "pensioner_deaths", "retirement": "deferred_retirements"}
    exits = Counter(
        ({"transfer": "transfers_out"} | ({} if y.before.status == "active" else of_inactives)).get(
            y.cause, y.cause
        )
        for y in years
        if y.cause
    )
    actual = result.exits.group_by("cause").agg(pl.col("actual").sum()).filter(pl.col("actual") > 0)
    assert dict(actual.rows()) == exits
    assert len(exits) > 5


@pytest.mark.slow
def test_the_order_of_rows_changes_no_bit(tmp_path):
    old, new, years = random_year(7)
    options = {"assets": ASSETS, "amended": "2026-04-01", "by": "status"}
    first = reconciled(tmp_path, old, new, years, **options)
    again = reconciled(tmp_path, old, new, years[::-1], batch_rows=25, **options)
    for name in ("steps", "note", "units", "head_count", "exits"):
        assert getattr(first, name).equals(getattr(again, name)), name
    assert first.manifest["actives"] == again.manifest["actives"]
