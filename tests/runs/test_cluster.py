"""Real scheduler and worker processes, on loopback."""

import json
import socket
import sys
import time
from signal import SIGCONT, SIGSTOP
from unittest.mock import MagicMock, Mock

import polars as pl
import pytest
from processes import Command

from purna.runs import first_pass
from purna.runs.cluster import Cluster
from support import read, run, spawn


def assert_same_as_on_one_machine(job, out):
    assert job.totals(out) == job.clean.totals
    columns = ["member_id", *job.clean.totals]
    found, expected = read(out, "members"), job.clean.members
    assert found.select(columns).sort("member_id").equals(expected[columns].sort("member_id"))


@pytest.mark.slow
def test_local_cluster(job, tmp_path):
    process = spawn(*job.command(tmp_path / "out", "--workers", 1))
    assert process.communicate()[1] == "" and process.returncode == 0
    assert_same_as_on_one_machine(job, tmp_path / "out")


@pytest.mark.slow
def test_cluster_that_stays_empty(job, cluster, tmp_path):
    cluster.resize(0)
    command = job.command(tmp_path / "out", "--scheduler", cluster.address)
    with Command(*command, DASK_PURNA__WORKERS_TIMEOUT="0.5s") as client:
        status, error = client.end()
    assert status == 1 and "no workers for 0.5 seconds" in error


@pytest.mark.parametrize(
    ("change", "found"),
    [
        ("import purna; purna.__version__ = '0.0.9'", "has purna 0.0.9"),
        ("sys.modules['purna.runs.cluster'] = None", "has no purna"),
        ("import purna.runs.cluster as c; del c.run_if_versions_agree", "has an earlier purna"),
    ],
)
def test_worker_with_another_version(job, cluster, tmp_path, change, found):
    cluster.resize(0)
    worker = cluster.add_worker(change)
    refusal = run(*job.command(tmp_path / "out", "--scheduler", cluster.address), status=1)
    assert worker.alive and found in refusal.stderr
    cluster.kill_worker(worker)


@pytest.mark.slow
def test_cluster_that_grows_once_it_has_tasks(job, cluster, tmp_path):
    """As an adaptive one does. Then the first worker stalls, with finished parts in hand."""
    from distributed import Client

    cluster.resize(0)
    command = job.command(tmp_path / "out", "--scheduler", cluster.address)
    with (
        Command(*command, DASK_PURNA__FETCH_TIMEOUT="0.2s") as client,
        Client(cluster.address, set_as_default=False) as watcher,
    ):
        while not watcher.run_on_scheduler(lambda dask_scheduler: dask_scheduler.adaptive_target()):
            assert client.alive, client.end()
            time.sleep(0.05)
        worker = cluster.add_worker()
        assert client.reach("part")
        client.send(SIGSTOP)
        worker.wait_until_idle()
        worker.send(SIGSTOP)
        client.send(SIGCONT)
        time.sleep(1)
        assert client.alive
        worker.send(SIGCONT)
        assert client.end() == (0, "")
    assert_same_as_on_one_machine(job, tmp_path / "out")


def test_workers_do_the_first_pass_over_many_files(job, cluster, tmp_path, monkeypatch):
    cluster.resize(2)
    (census := tmp_path / "census").mkdir()
    people = pl.read_parquet(job.census).with_columns(pl.col(pl.Date).dt.strftime("%d/%m/%Y"))
    for k, rows in enumerate([*people.iter_slices(400), people[::100]]):
        rows.write_parquet(census / f"{k}.parquet")
    monkeypatch.chdir(tmp_path)  # which the workers do not share
    command = job.command("out", "--allow-rejects", 24, "--overwrite", census="census")
    monkeypatch.setattr(first_pass, "HASHES_IN_MEMORY", 500)
    manifests = []
    for where in (["--threads", 2], ["--scheduler", cluster.address]):
        run(*command, "--part-rows", 2000, *where)
        assert set(read(tmp_path / "out", "rejects")["member_id"]) == {*people["member_id"][::100]}
        manifests.append(json.loads((tmp_path / "out/manifest.json").read_text()))
        # This process may now neither hash a file nor survey its rows.
        monkeypatch.setattr("purna.files.store.fingerprint", None)
        monkeypatch.setattr("purna.files.date_evidence.DateEvidence.observe", None)
        for whole_pass in ("duplicates.id_hashes", "intake.is_parquet"):
            monkeypatch.setattr(f"purna.census.{whole_pass}", None)
    for key in ("run_id", "inputs", "totals"):
        assert manifests[0][key] == manifests[1][key]


def test_sweep(job, cluster, tmp_path):
    cluster.resize(2)
    run(*job.sweep(tmp_path / "out", "--scheduler", cluster.address))
    expected = pytest.approx(job.clean.totals["pvfb"], rel=1e-9)
    assert read(tmp_path / "out", "scenarios")["pvfb"][0] == expected


@pytest.mark.parametrize(
    ("scheme", "refusal"), [("tcp", "no scheduler answers"), ("tls", "TLS needs certificates")]
)
def test_unreachable_scheduler(job, tmp_path, monkeypatch, scheme, refusal):
    monkeypatch.setattr("purna.runs.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"{scheme}://127.0.0.1:{deaf.getsockname()[1]}"
        command = job.command(tmp_path / "out", "--scheduler", address)
        assert refusal in run(*command, status=1).stderr
    assert not list(tmp_path.iterdir())


def test_without_the_extra(job, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    error = run(*job.command(tmp_path / "out", "--workers", 2), status=1).stderr
    assert 'pip install "dask[distributed]"' in error


def test_a_task_that_fails_as_the_wait_times_out_is_fetched_again():
    """Its own error, such as a full disk, must reach the user."""
    cluster, future = Cluster(None, None, "a cluster", None), Mock(status="error")
    cluster._client, cluster._dask = MagicMock(), Mock(KilledWorker=LookupError)
    cluster._dask.wait.side_effect, future.exception.return_value = TimeoutError, ValueError()
    with pytest.raises(TimeoutError):
        cluster._fetch(future)


def test_workers_read_a_copy_of_a_delta_table(job, cluster, tmp_path):
    cluster.resize(1)
    pl.read_parquet(job.census).write_delta(tmp_path / "table")
    census = f"delta:{tmp_path}/table?version=0"
    run(
        *job.command(
            tmp_path / "out", "--scheduler", cluster.address, "--part-rows", 600, census=census
        )
    )
    assert job.totals(tmp_path / "out") == job.clean.totals
