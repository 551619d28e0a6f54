"""Five years are invented on one basis, and studied with another."""

import zipfile

import polars as pl
import pytest

import purna
from purna.analyses.study.pay_report import merit_scale
from support import PLAIN, changed, run, write_basis

PLAN = changed(
    PLAIN,
    valuation={"retirement_age": 65},
    parameters={"load": 1.0, "early": 0.0},
    assumptions={"pay_growth": "0.03 + (0.02 if service < 5 else 0)"},
    decrement=[
        {"name": "death", "rate": "tmi4"},
        {"name": "withdrawal", "rate": "0.05 + early * 0.8 ** service"},
    ],
    pension={"mortality": "scaled(tmi4, load)"},
    study={"weight": 1, "confidence": 0.99, "margin": 0.1},
)
STATUSES = ["pensioner", "survivor", "deferred"]
PLAN["benefit"].append({"name": "paid", "status": STATUSES, "amount": "pension", "form": "pension"})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("truth")
    plan = write_basis(folder / "basis.toml", PLAN)
    truth = "--basis", plan, "--set", "load=1.3", "--set", "early=0.1"
    people = "--template", "final-salary", "--members", 40_000, "--seed", 3
    run("synth", "--years", 5, *people, *truth, "--out", folder)
    return folder


def study(folder, basis, **options):
    censuses = sorted(folder.glob("census_*.parquet"))
    return purna.study(censuses, basis, movements=folder / "movements.csv", **options)


@pytest.fixture(scope="module")
def first(folder):
    return study(folder, folder / "basis.toml", out=folder / "study")


def test_the_truth_is_within_the_intervals(first):
    truth = {"death": 1.0, "pension.mortality": 1.3, "withdrawal": 1 + 2 * 0.8 ** pl.col("service")}
    assert first.doubts == []
    for of in first.summary.iter_rows(named=True):
        own = first.exposures.filter(study=of["study"], sex=of["sex"])
        true_exits = own.select(pl.col("weighted_expected") * truth[of["study"]]).sum().item()
        assert of["low"] < true_exits / of["weighted_expected"] < of["high"]
    shape = first.multipliers.filter(pl.col("key") <= 20, study="withdrawal")
    assert shape["multiplier"].to_list() == pytest.approx(1 + 2 * 0.8 ** shape["key"], rel=0.15)


def test_a_second_study_finds_the_proposal_right(folder, first):
    second = study(folder, folder / "study/proposed/basis.toml")
    is_credible = first.summary["credibility"] == 1
    assert is_credible.sum() == 4
    assert second.summary.filter(is_credible)["weighted_ratio"].to_list() == pytest.approx(
        [1] * 4, abs=1e-3
    )


def test_the_merit_scale_is_the_rise_beyond_that_of_the_longest_serving():
    sums = {"count": [70, 15, 15], "opening_pay": 100, "expected_pay": 103}
    pay = pl.DataFrame({"service": [0, 1, 2], **sums, "actual_pay": [109, 105, 103]})
    assert merit_scale(pay)["actual_merit"].to_list() == pytest.approx([0.05, 0.01, -0.01])


@pytest.mark.slow
def test_the_report(folder, first):
    for name in ("study.html", "study.xlsx"):
        run("report", folder / "study", "--out", folder / name)
    page = (folder / "study.html").read_text(encoding="utf-8")
    for words in ("exits are fully credible", "The merit scale", "year by year", "rate for them"):
        assert words in page
    with zipfile.ZipFile(folder / "study.xlsx") as workbook:
        assert sum("media/" in name for name in workbook.namelist()) == 3
