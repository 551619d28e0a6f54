"""A publication that replaces another is killed at random, on real processes and tables.

Whenever it dies, each table holds one whole run, and `runs` lists only a run that all tables hold.
The same command then completes it.
"""

import os
import random
import time
from signal import SIGINT, SIGKILL, SIGTERM

import pytest
from processes import Command

import purna
from support import SAMPLE_BASIS, read

TRIALS = max(int(os.environ.get("FAULT_TRIALS", 0)) // 10, 1)  # for each kind of warehouse
TABLES = ("members", "summary", "benefits")


@pytest.fixture(scope="module")
def results(job, tmp_path_factory):
    folder = tmp_path_factory.mktemp("published")
    earlier = job.with_earlier_result(folder / "earlier")
    purna.value(job.census, SAMPLE_BASIS, out=folder / "later")
    return earlier, folder / "later"


def whole_run_in(rows, table, results):
    """The result whose table these rows are."""
    for result in results:
        expected = read(result, table)
        if sorted(rows[expected.columns].hash_rows()) == sorted(expected.hash_rows()):
            return result
    pytest.fail(f"{table} is no whole run")


@pytest.mark.parametrize("seed", range(TRIALS))
def test_a_publication_is_killed_at_random(seed, warehouse, results):
    chance, (earlier, later) = random.Random(f"{seed} {type(warehouse).__name__}"), results
    purna.publish(earlier, warehouse.address)
    with Command("publish", later, "--to", warehouse.address, "--replace") as client:
        client.reach("table", chance.randint(1, len(TABLES) + 1))
        time.sleep(chance.uniform(0, 0.05))
        client.send(signal := chance.choice([SIGKILL, SIGKILL, SIGTERM, SIGINT]))
        status, error = client.end()
    assert status in (0, -signal) or (status == 128 + signal and "again to complete" in error)
    held = {whole_run_in(warehouse.read(table), table, results) for table in TABLES}
    if listed := warehouse.read("runs")["run_id"].to_list():
        assert [read(result, "summary")["run_id"][0] for result in held] == listed
    done = purna.publish(later, warehouse.address, replace=True)
    assert {whole_run_in(warehouse.read(table), table, results) for table in TABLES} == {later}
    assert warehouse.read("runs")["run_id"].to_list() == [done.run_id]
