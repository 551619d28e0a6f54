"""The UK's civil service scheme, written with tranches, against the same scheme written out."""

import shutil
from pathlib import Path

import polars as pl
import pytest
from pytest import approx

import purna

BASIS = Path(__file__).with_name("uk.toml")


@pytest.fixture(scope="module")
def folder(shared):
    return shared / "uk_civil_service"


@pytest.fixture(scope="module")
def with_tranches(folder, tmp_path_factory):
    """The basis, beside the tables that may not be copied into the project."""
    place = tmp_path_factory.mktemp("uk")
    shutil.copytree(folder / "tables", place / "tables", copy_function=shutil.copyfile)
    shutil.copyfile(folder / "entrants.csv", place / "entrants.csv")
    return purna.load_basis(shutil.copy(BASIS, place))


def test_it_takes_under_half_the_lines(folder):
    written_out = (folder / "basis.toml").read_text().splitlines()
    assert len(BASIS.read_text().splitlines()) < len(written_out) / 2


def test_it_has_the_totals_of_the_scheme_written_out(folder, with_tranches):
    """Those that the folder's README gives. Nothing is accepted."""
    valuation = purna.value(folder / "census.parquet", with_tranches)
    assert [valuation.totals[name] for name in ("pvfb", "liability_puc", "normal_cost_puc")] == (
        approx([259_531_278_665.52, 174_024_565_266.93, 4_731_889_019.36], rel=1e-9)
    )
    assert valuation.warnings == []
    by_tranche = valuation.benefits.group_by("tranche").agg(pl.sum("normal_cost_puc"))
    normal_cost = dict(by_tranche.rows())
    assert normal_cost["alpha"] > 4e9
    assert [normal_cost["final_salary"], normal_cost["nuvos"]] == approx([0, 0], abs=1)
