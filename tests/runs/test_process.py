"""What purna does to its process, and what it does in an odd one."""

import errno
import multiprocessing
import os
import sys
from pathlib import Path

import pytest
from processes import FORKS, Process

import purna
from purna.cli import process
from purna.cli.main import main
from purna.runs.executors import Threads
from support import ROOT, SAMPLE_BASIS, run

RESULT = ROOT / "tests/release/0.1.0/valuation"


def ended(function, *arguments):
    """The exit status and the standard error of a function in a process of its own."""
    pipe, errors = FORKS.Pipe(duplex=False)
    child = Process(function, *arguments, errors=errors)
    errors.close()
    with pipe:
        return child.wait(), os.read(pipe.fileno(), 2**16).decode()


def with_output(state, *arguments):
    if state == "closed":
        os.close(1)
        sys.stdout = None  # as Python then starts
    elif state == "full":
        os.dup2(os.open("/dev/full", os.O_WRONLY), 1)
    else:
        reader, writer = os.pipe()
        os.close(reader)
        os.dup2(writer, 1)
        sys.stdout = os.fdopen(1, "w", closefd=False)
    sys.argv = ["purna", *arguments]
    main()


@pytest.mark.parametrize("arguments", [["--version"], ["init", "--list"]])
@pytest.mark.parametrize(
    ("state", "expected"),
    [
        ("closed", (0, "")),
        ("full", (1, "Error: cannot write the output: no space left on device.\n")),
        ("unread", (1, "")),
    ],
)
def test_standard_output_that_cannot_be_written(state, arguments, expected):
    assert ended(with_output, state, *arguments) == expected


def as_a_command():
    del sys.modules["pandas"]
    process.prepare()
    assert all(finder.__module__.partition(".")[0] != "purna" for finder in sys.meta_path)
    os.write(2, b"a native library's last words")


def test_a_command_hides_neither_native_messages_nor_pandas():
    assert ended(as_a_command) == (0, "a native library's last words")


@pytest.mark.parametrize("name", ["report.html", "report.xlsx"])
def test_report_on_a_read_only_disk(tmp_path, monkeypatch, name):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    for change in ("touch", "unlink"):
        monkeypatch.setattr(Path, change, refuse)
    message = run("report", RESULT, "--out", tmp_path / name, status=1).stderr
    assert f"{name}: cannot write it: read-only file system" in message


@pytest.mark.filterwarnings("ignore:.*fork")
def test_forked_child_fails_at_once(job):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        for basis in (SAMPLE_BASIS, purna.load_basis(SAMPLE_BASIS)):
            with pytest.raises(RuntimeError, match="spawn"):
                pool.apply_async(purna.value, (job.census, basis)).get(20)


def test_threads_are_as_many_as_polars_may_use(monkeypatch):
    """It heeds a container's quota, which a test cannot set."""
    monkeypatch.setattr("polars.thread_pool_size", lambda: 3)
    assert Threads(None).width == 3
