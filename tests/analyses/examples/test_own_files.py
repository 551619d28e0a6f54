"""`synth` replaces only what it wrote."""

import shutil

import pytest

from support import SAMPLE_BASIS, SAMPLE_CENSUS, files_in, run


@pytest.mark.parametrize("name", ["census.parquet", "census.csv"])
def test_its_own_census_is_replaced_until_someone_changes_it(tmp_path, name):
    command = ["synth", "--members", 5, "--out", tmp_path / name]
    run(*command)
    first = (tmp_path / name).read_bytes()
    run(*command, "--seed", 1)
    assert (tmp_path / name).read_bytes() != first
    shutil.copy(SAMPLE_CENSUS, tmp_path / name)
    before = files_in(tmp_path)
    assert "exists already" in run(*command, status=1).stderr and files_in(tmp_path) == before


def test_real_movements_beside_its_own_census_are_kept(tmp_path):
    run("synth", "--members", 20, "--out", tmp_path / "now.csv")
    command = ["synth", "--next-year", tmp_path / "now.csv", "--basis", SAMPLE_BASIS]
    for _ in range(2):
        run(*command, "--out", tmp_path / "next.csv")
    (tmp_path / "next_movements.csv").write_text("real")
    before = files_in(tmp_path)
    assert "next_movements" in run(*command, "--out", tmp_path / "next.csv", status=1).stderr
    assert files_in(tmp_path) == before
