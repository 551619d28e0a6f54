"""Runs that are really killed, starved of disk or doubled."""

import json
import shutil
import time
from signal import SIGCONT, SIGINT, SIGKILL, SIGSTOP, SIGTERM

import pytest
from processes import Command

from purna.analyses.examples.people import invent, write_frames
from purna.files import disk
from support import PLAIN, files_in, read, run, write_basis


@pytest.mark.parametrize(
    ("signal", "event", "times", "delay"),
    [
        (SIGKILL, "census", 1, 0),
        *((SIGKILL, "part", 12, delay) for delay in (0, 0.01, 0.03)),
        (SIGTERM, "part", 2, 0),
        (SIGINT, "part", 2, 0),
    ],
)
def test_stopped(job, tmp_path, signal, event, times, delay):
    out = job.with_earlier_result(tmp_path / "out")
    with Command(*job.command(out, "--overwrite")) as client:
        assert client.reach(event, times)
        time.sleep(delay)
        client.send(signal)
        status, error = client.end()
    if signal == SIGKILL or "already in place" in error or not status:
        assert job.totals(out) in (job.earlier, job.clean.totals)
    else:
        assert (status, job.totals(out)) == (128 + signal, job.earlier) and "untouched" in error
    for manifest in tmp_path.glob(".*/*/manifest.json"):  # only ever of a whole result
        run("verify", manifest.parent)
    run(*job.command(out, "--overwrite", "--part-rows", job.ROWS))
    assert job.totals(out) == job.clean.totals and list(tmp_path.iterdir()) == [out]


@pytest.mark.parametrize("command", [["value"], ["sweep", "--vary", "discount=0.01:0.09:0.001"]])
@pytest.mark.slow
def test_a_long_batch_shows_progress_and_stops_when_told(tmp_path, command):
    """The one batch would take many times as long as this test waits for a process."""
    census, basis = tmp_path / "census.parquet", tmp_path / "basis.toml"
    write_frames(invent(200_000, 1), str(census))
    mortality = "tmi4 * (1 - 1 / (1 + salary + duration))"
    benefits = [
        PLAIN["benefit"][0] | {"name": f"p{k}", "form": "pension", "on": ["death"], "term": 200 + k}
        for k in range(200)
    ]
    write_basis(
        basis,
        parameters={"discount": 0.05},
        assumptions={"discount_rate": "discount"},
        decrement=[{"name": "death", "rate": "tmi4"}],
        pension={"mortality": mortality},
        benefit=benefits,
    )
    with Command(*command, census, "--basis", basis, "--out", tmp_path / "out") as client:
        assert client.reach("progress", 3)
        client.send(SIGTERM)
        assert client.end()[0] == 128 + SIGTERM
        assert all(event["done"] < event["total"] for event in client.events("progress"))
    assert not (tmp_path / "out").exists()


def test_resume(job, tmp_path):
    command = job.command(tmp_path / "out", "--cash-flows")
    with Command(*command) as client:
        assert client.reach("part", 3)
    assert not (tmp_path / "out").exists()
    refusal = run(*command, "--resume", "--set", "discount=0.06", status=1)
    assert "the basis changed" in refusal.stderr
    next(tmp_path.glob(".*/result/members/*/part-00001.parquet")).write_bytes(b"damaged")
    log = run(*command, "--resume", "--log-format", "json").stderr
    events = [json.loads(line) for line in log.splitlines()]
    done = next(e["parts_done"] for e in events if e["event"] == "resumed")
    redone = [e["part"] for e in events if e["event"] == "part"]
    assert done >= 2 and len(redone) == 12 - done and 1 in redone and 0 not in redone
    assert job.totals(tmp_path / "out") == job.clean.totals
    assert read(tmp_path / "out", "cash_flows")["payments"].sum() == pytest.approx(
        job.clean.cash_flows["payments"].sum(), rel=1e-9
    )


def test_resume_keeps_no_part_of_another_census(job, tmp_path):
    census = shutil.copy(job.census, tmp_path / "census.parquet")
    command = job.command(tmp_path / "out", "--threads", 1, census=census)
    with Command(*command) as client:
        assert client.reach("part")
        client.send(SIGSTOP)
        census.rename(tmp_path / "true.parquet")
        shutil.copy(job.other_census, census)
        client.send(SIGCONT)
        assert not client.reach("part", 11) and "changed during the run" in client.end()[1]
    (tmp_path / "true.parquet").replace(census)
    run(*command, "--resume")
    assert job.totals(tmp_path / "out") == job.clean.totals


@pytest.mark.parametrize(("batch_rows", "parts"), [(100, 12), (600, 2)])
def test_a_sweep_resumes_from_the_parts_that_it_still_has(job, tmp_path, batch_rows, parts):
    with Command(*job.sweep(tmp_path / "out", "--batch-rows", 100)) as client:
        assert client.reach("part", 3)
    message = run(*job.sweep(tmp_path / "out", "--resume", "--batch-rows", batch_rows)).stderr
    assert f"of {parts} parts done" in message
    assert ("with 0 of" in message) == (batch_rows != 100)
    expected = pytest.approx(job.clean.totals["pvfb"], rel=1e-9)
    assert read(tmp_path / "out", "scenarios")["pvfb"][0] == expected


def test_two_runs_cannot_mix(job, tmp_path):
    with Command(*job.command(tmp_path / "out")) as first:
        assert first.reach("census")
        first.send(SIGSTOP)
        second = run(*job.command(tmp_path / "out", "--set", "discount=0.05"), status=1)
        first.send(SIGCONT)
        assert "another run is writing" in second.stderr and first.end() == (0, "")
    assert job.totals(tmp_path / "out") == job.clean.totals


def test_out_of_disk(job, tmp_path):
    out = job.with_earlier_result(tmp_path / "out")
    before = files_in(tmp_path)
    with Command(*job.command(out, "--overwrite")) as client:
        client.fill_disk(3_000)
        status, error = client.end()
    assert status == 1 and "Free some space" in error and files_in(tmp_path) == before


def test_without_an_atomic_swap_the_next_run_restores_the_earlier_result(
    job, tmp_path, monkeypatch
):
    monkeypatch.setattr(disk, "exchange", lambda *_: False)
    out = job.with_earlier_result(tmp_path / "out")
    run(*job.command(out, "--overwrite"))
    (staging := tmp_path / ".out.purna-partial").mkdir()
    out.rename(staging / "earlier")  # as a kill between the two renames leaves it
    assert "already holds a result" in run(*job.command(out), status=1).stderr
    assert job.totals(out) == job.clean.totals and list(tmp_path.iterdir()) == [out]
