"""The worked studies of ../shared, and the published figures behind the method."""

import datetime

import numpy as np
import polars as pl
import pytest

import purna
from purna.analyses.study.credibility import with_ratios
from purna.analyses.study.graduation import graduate, graduate_with
from purna.basis.schema import StudyKeys
from reference.study import assert_same_table

TABLES = ("exposures", "summary", "multipliers", "pay")


@pytest.mark.parametrize("case", ["by_value", "dependent", "graduated", "no_movements"])
def test_a_worked_study(shared, case):
    folder = shared / "studies" / case
    movements = next(folder.glob("movements.csv"), None)
    result = purna.study(
        sorted(folder.glob("census_*")), folder / "basis.toml", movements=movements
    )
    for table in TABLES:
        expected = pl.read_csv(folder / f"expected_{table}.csv", infer_schema_length=None)
        assert_same_table(
            getattr(result, table), expected, 1e-4 if table == "multipliers" else 1e-9
        )


def test_the_order_of_rows_and_the_batches_change_no_bit(shared):
    folder = shared / "studies/graduated"
    censuses = [pl.read_csv(folder / f"census_{y}.csv", infer_schema=False) for y in (2024, 2025)]
    options = {"movements": folder / "movements.csv", "accept": "movement_for_nobody"}
    first = purna.study(censuses, folder / "basis.toml", threads=1, **options)
    reversed_rows = [census.reverse() for census in censuses]
    second = purna.study(reversed_rows, folder / "basis.toml", batch_rows=1500, **options)
    assert first.manifest["graduations"]
    for table in TABLES:
        assert getattr(first, table).equals(getattr(second, table))


def test_the_graduation_of_the_wh_package(shared):
    """Biessy's R package WH 2.0.0, on its portfolio_mort."""
    portfolio = pl.read_csv(shared / "experience/wh_portfolio.csv")
    deaths, exposure = portfolio["deaths", "central_exposure"].to_numpy().T
    best = graduate(deaths, exposure)
    assert best.smoothing == pytest.approx(9327, abs=0.5)
    assert best.degrees_of_freedom == pytest.approx(6.848, abs=0.0005)
    assert best.criterion == pytest.approx(32.112, abs=0.0005)
    forces = np.exp(graduate_with(deaths, exposure, 9327).theta)
    published = [0.00139539, 0.00456221, 0.01186129, 0.03321260, 0.20956969]
    assert forces[[0, 10, 20, 30, 44]] == pytest.approx(published, abs=5e-9)
    assert forces @ exposure == pytest.approx(8697)


def full_credibility(**keys):
    names = ("expected", "actual", "weighted_expected", "weighted_actual", "weighted_squares")
    equal_weights = pl.DataFrame(dict.fromkeys(names, 7.0))
    return with_ratios(equal_weights, StudyKeys(**keys))["full_credibility"].item()


def test_full_credibility_of_jones_and_matson(shared):
    """Their z has three decimals, which gives up to 9 more deaths than the exact quantile."""
    for z, confidence, margin, deaths in pl.read_csv(
        shared / "experience/full_credibility.csv"
    ).rows():
        needed = full_credibility(confidence=confidence, margin=margin)
        assert -0.5 <= deaths - needed <= 9.5
        assert round(needed**0.5 * margin, 3) == z


def test_full_credibility_by_default():
    assert round(full_credibility()) == 1537


def test_sundsvall_cut_into_yearly_censuses(shared, basis):
    """Broström's oldmort has 1,971 deaths in 37,824 person-years, from 1860 to 1880."""
    spells = pl.read_csv(shared / "experience/oldmort.csv").with_columns(
        member_id=pl.col("id").cast(pl.String),
        start=pl.col("birthdate") + pl.col("enter"),
        end=pl.col("birthdate") + pl.col("exit"),
    )
    # Ages have three decimals, so the first and the last day are up to 0.0005 out.
    moments = [1860.001, *range(1861, 1880), 1879.999]
    present = [spells.filter(pl.col("start") <= t, pl.col("end") > t) for t in moments]
    censuses = [
        rows.unique("id").select(
            "member_id", "sex", age=t - pl.col("birthdate"), status=pl.lit("old")
        )
        for t, rows in zip(moments, present, strict=True)
    ]
    # The late deaths and years are those between a person's entry and their first census.
    exits, late_deaths, late_years, by_hand = [], spells["event"].sum(), 0.0, 0.0
    for year, opening, closing in zip(range(1860, 1880), present, present[1:], strict=False):
        gone = set(opening["member_id"]) - set(closing["member_id"])
        dead = gone & set(spells.filter(pl.col("end") <= year + 1, event=1)["member_id"])
        exits += [(who, "death" if who in dead else "moved", f"{year}-07-01") for who in gone]
        late_deaths -= len(dead)
        lived = pl.col("end").clip(year, year + 1) - pl.col("start").clip(year, year + 1)
        late_years += spells.join(opening, on="id", how="anti").select(lived).sum().item()
        by_hand += opening["id"].n_unique() - len(gone - dead) / 2
    plan = {
        "valuation": {"date": datetime.date(1879, 12, 31), "retirement_age": 60},
        "assumptions": {"discount_rate": 0.04, "pay_growth": 0},
        "pension": {"mortality": "min(0.02 * exp(0.09 * (age - 60)), 1)"},
        "benefit": [{"name": "life", "status": ["old"], "amount": 1, "form": "pension"}],
        "study": {"weight": 1},
    }
    movements = pl.DataFrame(exits, ["member_id", "cause", "date"], orient="row")
    accept = ["placeholder", "census_cut_short.old"]  # the records widen in 1865
    summary = purna.study(censuses, basis(plan), movements=movements, accept=accept).summary
    assert summary["actual"].sum() + late_deaths == 1971
    assert summary["exposure"].sum() == by_hand
    central = summary["exposure"].sum() - summary["actual"].sum() / 2
    assert central + late_years == pytest.approx(37_824, rel=0.001)
