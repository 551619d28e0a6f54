"""Faults at random, on real processes. `make fault-test` runs 200 trials.

Each trial ends in the undisturbed run's tables, or in a clear error with the earlier result whole.
Once the faults are mended, --resume gives the undisturbed tables too.
"""

import os
import random
import shutil
import time
from contextlib import suppress
from signal import SIGCONT, SIGINT, SIGKILL, SIGSTOP, SIGTERM

import pytest
from processes import Command

from purna.results.stored import Stored
from support import SAMPLE_BASIS, run

COMMANDS = ("value", "sweep", "compare", "reconcile", "project", "study")
TRIALS = int(os.environ.get("FAULT_TRIALS", len(COMMANDS)))


def tables_in(out):
    run("verify", out)
    result = Stored(out)
    return {name: result.read(name).rows() for name in result.tables}


class Commands:
    """Each command on the job's census, in parts of 100 rows."""

    def __init__(self, job, folder):
        self.job, self.folder, self._undisturbed = job, folder, {}
        self.next_year = folder / "next.parquet"
        run("synth", "--next-year", job.census, "--basis", SAMPLE_BASIS, "--out", self.next_year)

    def line(self, command, census, out):
        basis, movements = ["--basis", SAMPLE_BASIS], self.folder / "next_movements.csv"
        own = {
            "value": [*basis, "--set", "valuation.cohort=post"],
            "sweep": [*basis, "--vary", "discount=0.07,0.08"],
            "compare": [
                *basis,
                "--with",
                SAMPLE_BASIS,
                "--set-new",
                "accrual=0.02",
                "--by",
                "post",
            ],
            "reconcile": [
                *(self.next_year, "--old-basis", SAMPLE_BASIS, "--new-basis", SAMPLE_BASIS),
                *("--set-new", "valuation.date=2026-12-31", "--movements", movements),
                *("--by", "post", "--no-outlook"),
            ],
            "study": [
                *(self.next_year, *basis, "--set", "valuation.date=2026-12-31"),
                *("--movements", movements, "--by", "post"),
            ],
            "project": [*basis, "--set", "projection.years=10"],
        }[command]
        return [command, census, *own, "--out", out, "--part-rows", self.job.ROWS // self.job.PARTS]

    def undisturbed(self, command):
        if command not in self._undisturbed:
            run(*self.line(command, self.job.census, self.folder / command))
            self._undisturbed[command] = tables_in(self.folder / command)
        return self._undisturbed[command]


@pytest.fixture(scope="module")
def commands(job, tmp_path_factory):
    return Commands(job, tmp_path_factory.mktemp("commands"))


class Trial:
    """Each fault is injected while the client is held still, so that the run cannot outpace it."""

    def __init__(self, seed, commands, cluster, folder):
        self.random, self.commands, self.cluster = random.Random(seed), commands, cluster
        self.job = job = commands.job
        self.name = COMMANDS[seed % len(COMMANDS)]
        self.census = shutil.copy(job.census, folder / "census.parquet")
        self.out = job.with_earlier_result(folder / "out")
        self.set_aside = folder / "set-aside.parquet"
        self.on_cluster = seed % 4 != 1
        self.frozen, self.starved = [], []
        self.excuses = {}  # by exit status, what the error may say

    def worker_killed(self, client):
        self.cluster.kill_worker(self.random.choice(self.cluster.workers))
        if not self.cluster.workers or self.random.random() < 0.5:
            self.cluster.add_worker()
        self.excuse(1, "has outlived several workers")

    def worker_frozen(self, client):
        """With results in hand. It wakes after a fetch has timed out, or else Dask drops it."""
        worker = self.random.choice(self.cluster.workers)
        time.sleep(0.3)
        worker.send(SIGSTOP)
        client.send(SIGCONT)
        if self.random.random() < 0.75:
            time.sleep(1)
            worker.send(SIGCONT)
        else:
            self.cluster.workers.remove(worker)
            self.frozen.append(worker)
            self.cluster.add_worker()

    def worker_added(self, client):
        self.cluster.add_worker()

    def client_stopped(self, client):
        signal = self.random.choice([SIGKILL, SIGTERM, SIGINT])
        client.send(signal)
        self.excuse(*((-signal, "") if signal == SIGKILL else (128 + signal, "stopped before")))

    def input_replaced(self, client):
        """Perhaps for a moment only, and then by the very file that was there."""
        if not self.set_aside.exists():
            self.census.rename(self.set_aside)
            shutil.copy(self.job.other_census, self.census)
        if self.random.random() < 0.5:
            time.sleep(0.2)
            self.set_aside.replace(self.census)
        self.excuse(1, "it changed during the run")

    def write_fails(self, client):
        process = self.random.choice([client, *self.cluster.workers * self.on_cluster])
        with suppress(ProcessLookupError):
            process.fill_disk(self.random.choice([0, 3_000]))
        self.starved.append(process)
        self.excuse(1, "Free some space")

    def excuse(self, status, words):
        self.excuses.setdefault(status, []).append(words)

    def command(self, *options):
        where = ["--scheduler", self.cluster.address] if self.on_cluster else ["--threads", 2]
        return [
            *self.commands.line(self.name, self.census, self.out),
            "--overwrite",
            *where,
            *options,
        ]

    def disturb(self):
        kinds = [self.client_stopped, self.input_replaced, self.write_fails]
        kinds += [self.worker_killed, self.worker_frozen, self.worker_added] * self.on_cluster
        faults = self.random.choices(kinds, k=self.random.randint(1, 3))
        moments = sorted(self.random.choices(range(self.job.PARTS), k=len(faults)))
        with Command(*self.command(), DASK_PURNA__FETCH_TIMEOUT="0.3s") as client:
            for fault, parts in zip(faults, moments, strict=True):
                if client.reach("census") and client.reach("part", parts):
                    client.send(SIGSTOP)
                    print(f"{fault.__name__} after {parts} parts")
                    fault(client)
                    client.send(SIGCONT)
            return client.end()

    def mend(self):
        if self.set_aside.exists():
            self.set_aside.replace(self.census)
        for worker in self.frozen:  # it wakes to find that it has been dropped
            worker.send(SIGCONT)
        for process in self.starved:
            process.kill()
        self.cluster.resize(2)


@pytest.mark.parametrize("seed", range(TRIALS))
def test_faults_at_random(seed, commands, cluster, tmp_path):
    cluster.resize(2)
    trial = Trial(seed, commands, cluster, tmp_path)
    earlier, undisturbed = tables_in(trial.out), commands.undisturbed(trial.name)
    try:
        status, error = trial.disturb()
        print(f"{trial.name} ended with status {status}: {error!r}")
        if status == 0 or "already in place" in error:
            assert tables_in(trial.out) == undisturbed
        else:
            assert any(words in error for words in trial.excuses.get(status, ()))
            found = tables_in(trial.out)
            was_unheard = status < 0 and found == undisturbed  # killed just after its commit
            assert found == earlier or was_unheard
        trial.mend()
        if status != 0:
            run(*trial.command("--resume"))
        assert tables_in(trial.out) == undisturbed
    finally:
        trial.mend()
        for worker in trial.frozen:
            worker.kill()
