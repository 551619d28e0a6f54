"""Real scheduler and worker processes, on loopback."""

import json
import os
import socket
import subprocess
import sys
import time

import pytest

from support import SAMPLE_BASIS, read, run, spawn

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path):
    processes, file = [], tmp_path / "scheduler.json"

    def start(kind, *options):
        command = [
            sys.executable,
            "-m",
            f"distributed.cli.dask_{kind}",
            *LOCAL,
            "--scheduler-file",
            file,
            *options,
        ]
        processes.append(
            subprocess.Popen(
                command, cwd=tmp_path, env=os.environ | {"POLARS_MAX_THREADS": "1"}, **QUIET
            )
        )
        return processes[-1]

    def worker(*options):
        return start(
            "worker", "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path, *options
        )

    start("scheduler", "--port", "0")
    for _ in range(600):
        if file.exists() and file.read_text().endswith("}"):
            break
        time.sleep(0.1)
    yield json.loads(file.read_text())["address"], worker
    for process in processes:
        process.kill()
        process.wait()


def assert_same_as_on_one_machine(job, out):
    run("verify", out)
    assert json.loads((out / "manifest.json").read_text())["totals"] == job.clean.totals
    columns = ["member_id", *job.clean.totals]
    assert (
        read(out, "members")
        .select(columns)
        .sort("member_id")
        .equals(job.clean.members.select(columns).sort("member_id"))
    )


def test_local_cluster(job, tmp_path):
    process = spawn(*job.command(tmp_path / "out", "--workers", 2))
    assert process.communicate()[1] == "" and process.returncode == 0
    assert_same_as_on_one_machine(job, tmp_path / "out")


def test_killed_worker_duplicates_and_sweeps(job, cluster, tmp_path):
    from distributed import Client

    address, start_worker = cluster
    workers = start_worker(), start_worker()
    with Client(address) as client:
        client.wait_for_workers(2, timeout=60)
    process = spawn(*job.command(tmp_path / "out", "--scheduler", address, "--log-format", "json"))
    job.wait_for(process, "part", 2)
    workers[0].kill()
    assert "Traceback" not in process.communicate()[1] and process.returncode == 0
    assert_same_as_on_one_machine(job, tmp_path / "out")

    (tmp_path / "twice").mkdir()
    for name in ("a", "b"):
        (tmp_path / f"twice/{name}.parquet").write_bytes(job.census.read_bytes())
    twice = job.command(
        tmp_path / "no",
        "--scheduler",
        address,
        "--batch-rows",
        6000,
        "--part-rows",
        6000,
        census=tmp_path / "twice",
    )
    assert "24,000 rows: another row has the same member_id" in run(*twice, status=1).stderr

    run(
        "sweep",
        job.census,
        "--basis",
        SAMPLE_BASIS,
        "--vary",
        "discount=0.07,0.08",
        "--scheduler",
        address,
        "--batch-rows",
        5000,
        "--out",
        tmp_path / "sweep",
    )
    assert read(tmp_path / "sweep", "scenarios")["pvfb"][0] == pytest.approx(
        job.clean.totals["pvfb"], rel=1e-9
    )


def test_worker_with_another_version(job, cluster, tmp_path):
    address, start_worker = cluster
    start_worker("--preload", "import purna; purna.__version__ = '0.0.9'")
    assert (
        "has purna 0.0.9"
        in run(*job.command(tmp_path / "out", "--scheduler", address), status=1).stderr
    )


def test_unreachable_scheduler(job, tmp_path, monkeypatch):
    monkeypatch.setattr("purna.runs.cluster.CONNECT_SECONDS", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert (
            "no scheduler answers"
            in run(*job.command(tmp_path / "out", "--scheduler", address), status=1).stderr
        )
    assert not list(tmp_path.iterdir())


def test_without_the_extra(job, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "purna[cluster]" in run(*job.command(tmp_path / "out", "--workers", 2), status=1).stderr
