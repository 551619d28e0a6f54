"""A projection in parts: resumed, on a cluster, and in a bucket."""

import json

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from processes import Command
from test_s3 import bucket, server  # noqa: F401

import purna
from support import SAMPLE_BASIS, read, run

SETTINGS = {
    "projection.years": 20,
    "projection.entrant_pay_growth": "growth",
    "projection.hire_within": "post",
    "funding.assets": 1e11,
    "funding.employer_pays": "0.1 * payroll",
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("projection")
    (folder / "entrants.csv").write_text("sex,age,salary\nF,25,3e7\n")
    paths = {"path": [1] * 21 + [2] * 21, "time": [*range(21)] * 2}
    pl.DataFrame(paths).with_columns(growth=pl.col("path") / 50).write_csv(folder / "paths.csv")
    return folder


@pytest.fixture(scope="module")
def settings(files):
    return SETTINGS | {"projection.entrants": str(files / "entrants.csv")}


@pytest.fixture(scope="module")
def in_one_part(job, files, settings):
    basis = purna.load_basis(SAMPLE_BASIS, settings)
    return purna.project(job.census, basis, by="post", paths=files / "paths.csv")


@pytest.fixture
def command(job, files, settings):
    keys = [word for name, value in settings.items() for word in ("--set", f"{name}={value}")]
    options = "--by", "post", "--paths", files / "paths.csv", "--batch-rows", 100
    return ["project", job.census, "--basis", SAMPLE_BASIS, *keys, *options]


def assert_same(out, expected):
    run("verify", out)
    for table in ("years", "groups", "benefits", "fund", "paths"):
        found = read(out, table).drop("valuation_date", "run_id")
        assert_frame_equal(found, getattr(expected, table), rel_tol=1e-9, abs_tol=1e-3)


def test_resume(command, files, in_one_part, tmp_path):
    command = [*command, "--out", tmp_path / "out"]
    with Command(*command) as client:
        assert client.reach("part", 3)
    assert not (tmp_path / "out").exists()
    entrants = (files / "entrants.csv").read_text()
    (files / "entrants.csv").write_text(entrants.replace("25", "26"))
    refusal = run(*command, "--resume", status=1).stderr
    (files / "entrants.csv").write_text(entrants)
    assert "entrants changed" in refusal
    log = run(*command, "--resume", "--log-format", "json").stderr
    events = [json.loads(line) for line in log.splitlines()]
    assert next(event["parts_done"] for event in events if event["event"] == "resumed") >= 3
    assert_same(tmp_path / "out", in_one_part)


def test_cluster(command, cluster, in_one_part, tmp_path):
    cluster.resize(1)
    run(*command, "--out", tmp_path / "out", "--scheduler", cluster.address)
    assert_same(tmp_path / "out", in_one_part)


@pytest.mark.slow
def test_a_comparison_of_projections_resumes_and_runs_on_a_cluster(
    job, settings, cluster, tmp_path
):
    old = purna.load_basis(SAMPLE_BASIS, settings)
    expected = purna.compare(job.census, old, old.with_settings({"growth": 0.05}), project=True)
    keys = [word for name, value in settings.items() for word in ("--set", f"{name}={value}")]
    command = ["compare", job.census, "--basis", SAMPLE_BASIS, "--with", SAMPLE_BASIS, *keys]
    command += ["--set-new", "growth=0.05", "--project", "--part-rows", 200]
    command += ["--out", tmp_path / "out"]
    with Command(*command) as client:
        assert client.reach("part", 2)
    cluster.resize(1)
    log = run(*command, "--resume", "--scheduler", cluster.address, "--log-format", "json").stderr
    events = [json.loads(line) for line in log.splitlines()]
    assert next(event["parts_done"] for event in events if event["event"] == "resumed") >= 2
    for table in ("years", "fund"):
        found = read(tmp_path / "out", table).drop("valuation_date", "run_id")
        assert_frame_equal(found, getattr(expected, table), rel_tol=1e-9, abs_tol=1e-1)


def test_files_and_result_in_a_bucket(job, files, command, bucket, in_one_part):  # noqa: F811
    for name in ("entrants.csv", "paths.csv"):
        bucket.put(name, (files / name).read_bytes())
    remote = [str(word).replace(str(files), f"s3://{bucket.name}") for word in command]
    run(*remote, "--out", bucket.out, "--batch-rows", job.ROWS)
    run("verify", bucket.out)
    assert any(name.endswith("/entrants.csv") for name in bucket.manifest()["files"])
    chances = in_one_part.manifest["chance_of_running_out"]
    assert bucket.manifest()["chance_of_running_out"] == chances
