"""No result is committed, passes `verify` or is read by the API, unless it is whole and its own."""

import json
import pickle
import shutil
from itertools import islice

import pytest

import purna
from purna.results.manifest import encode, sealed
from purna.runs.executors import Threads
from support import ROOT, files_in, people, run, write_basis

RELEASE = ROOT / "tests/release/0.1.0"


@pytest.fixture
def inputs(tmp_path):
    people(*[{}] * 8).write_parquet(tmp_path / "census.parquet")
    return tmp_path / "census.parquet", write_basis(tmp_path / "basis.toml")


@pytest.mark.parametrize("slip", ["lost", "doubled", "one for another"])
def test_a_run_that_drops_or_repeats_a_part_commits_nothing(inputs, tmp_path, monkeypatch, slip):
    command = ["value", inputs[0], "--basis", inputs[1], "--out", tmp_path / "out", "--overwrite"]
    run(*command)
    before, honest = files_in(tmp_path / "out"), Threads.map

    def careless(self, function, shared, tasks):
        results = list(honest(self, function, shared, tasks))
        if function.__module__.endswith("fold"):
            results = results[slip != "doubled" :] + results[-1:] * (slip != "lost")
        return iter(results)

    monkeypatch.setattr(Threads, "map", careless)
    assert "is not whole" in run(*command, "--part-rows", 2, status=1).stderr
    assert files_in(tmp_path / "out") == before


def test_a_comparison_or_a_result_in_memory_that_loses_rows_fails(inputs, tmp_path, monkeypatch):
    honest = Threads.map

    def careless(self, function, shared, tasks):
        values = not function.__module__.endswith("first_pass")
        return honest(self, function, shared, islice(tasks, 1) if values else tasks)

    monkeypatch.setattr(Threads, "map", careless)
    monkeypatch.setattr("purna.runs.parts.BATCH_ROWS", 4)
    with pytest.raises(purna.InputError, match="8 rows were read, but 4 valued"):
        purna.value(*inputs)
    command = ["compare", inputs[0], "--basis", inputs[1], "--with", inputs[1]]
    assert "is not whole" in run(*command, "--out", tmp_path / "out", status=1).stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("kind", ["valuation", "sweep", "comparison", "reconciliation"])
@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda m: m["rows"].update(read=m["rows"]["read"] + 3), "rows were read, but"),
        (lambda m: m.update(parts=[[0, 5], [6, m["rows"]["read"]]]), "the parts do not hold"),
        (lambda m: m["files"]["rejects/part-00000.parquet"].update(rows=1), "rejects/ has 1"),
        (lambda m: m.update(rows=None), "not as purna writes them"),
    ],
)
def test_verify_refuses_a_sealed_result_that_does_not_add_up(tmp_path, kind, change, fault):
    path = shutil.copytree(RELEASE / kind, tmp_path / "out") / "manifest.json"
    change(manifest := json.loads(path.read_text()))
    path.write_bytes(encode(sealed(manifest)))
    assert fault in run("verify", path.parent, status=1).stderr


def test_members_are_never_a_later_runs(inputs, tmp_path):
    first, read_at_once = (purna.value(*inputs, out=tmp_path / name) for name in "ab")
    own = read_at_once.members
    for name in "ab":
        later = purna.value(people({"salary": 7.0}), inputs[1], out=tmp_path / name, overwrite=True)
    with pytest.raises(purna.InputError, match="a later run has replaced it"):
        _ = first.members
    assert read_at_once.members.equals(own) and later.members["pay"].to_list() == [7.0]


@pytest.mark.parametrize("written", [False, True])
def test_results_can_be_pickled(inputs, tmp_path, written):
    valuation = purna.value(*inputs, out=tmp_path / "out" if written else None)
    copy = pickle.loads(pickle.dumps(valuation))
    assert copy.totals == valuation.totals and copy.cash_flows is None
    assert copy.members.height == 8 and copy.summary.equals(valuation.summary)
    sweep = purna.sweep(*inputs, {"assumptions.discount_rate": [0.05]})
    assert pickle.loads(pickle.dumps(sweep)).scenarios.equals(sweep.scenarios)
