"""The fold's bookkeeping, and what is left behind when a run ends early."""

import tempfile
import threading
from contextlib import suppress
from functools import partial

import polars as pl
import pyarrow as pa
import pytest

import purna
from purna.files.partitions import Partitions
from purna.progress import Stopped, step_done
from purna.results.kinds import VALUATION
from purna.runs.executors import Threads
from purna.runs.fold import BatchResult
from purna.runs.options import Options
from purna.runs.parts import Parts
from purna.runs.pipeline import Pipeline
from purna.runs.run import start_run
from purna.valuation.tally import Tally


def test_a_thread_that_waits_beside_a_run_ends_with_it():
    """As the first pass does when the basis is refused. Python could otherwise never exit."""
    running = threading.Event()

    def until_stopped(_, task):
        running.set()
        with suppress(Stopped):
            while not threading.Event().wait(0.01):
                step_done(0)

    def collect(results):
        with suppress(Stopped):
            list(results)

    with Threads(1) as threads:
        results = threads.map(until_stopped, None, range(2))
        beside = threading.Thread(target=collect, args=[results], daemon=True)
        beside.start()
        running.wait()
    beside.join(10)
    assert not beside.is_alive()


def count_rows(weight, task):
    return BatchResult(Tally(valued=weight * (task.span[1] - task.span[0])))


def test_a_resumed_fold_never_takes_the_part_of_another(basis, tmp_path):
    """With other batches, a part of the first fold has the number and span of one of the second."""
    loaded = purna.load_basis(basis())

    def folds(*cuts):
        found, options = [], Options(out=tmp_path / "out", resume=True)
        with suppress(KeyboardInterrupt), start_run(options, [], [loaded]) as run:
            pipeline = Pipeline(run, VALUATION, {}, {"basis": loaded}, {})
            for weight, spans in zip((1, 100), cuts, strict=True):
                parts = Parts(None, [[span] for span in spans])
                found.append(pipeline.fold(parts, partial(count_rows, weight), []).valued)
            raise KeyboardInterrupt
        return found

    thirds, halves = [(0, 2), (2, 4), (4, 6)], [(0, 3), (3, 6)]
    assert folds(thirds, [(0, 4), (4, 6)]) == [6, 600]
    assert folds([(0, 1), (1, 2), (2, 3), (3, 4), (4, 6)], halves) == [6, 600]


def test_rows_that_cannot_be_set_aside_leave_no_draft(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(pa.ipc, "new_file", full)
    rows = Partitions(1, [(0, 1)], str(tmp_path / "rows"))
    with pytest.raises(purna.InputError):
        rows.put((0, 1), pl.DataFrame({"id": ["a"]}), rows.by_hash("id"))
    assert list(tmp_path.iterdir()) == []


def test_rows_that_were_split_otherwise_are_not_read(tmp_path):
    """A run that resumes with larger batches would otherwise find only half of them."""
    stopped, resumed = (Partitions(count, [(0, 2)], str(tmp_path), tmp_path) for count in (2, 1))
    stopped.put((0, 2), pl.DataFrame({"row": [0, 1]}), pl.col("row"))
    with pytest.raises(purna.InputError, match="--batch-rows of the stopped run"):
        resumed.get(0)
