"""The kernels' cache, and what happens when it or fusing fails."""

import logging
import os
import subprocess
import sys

import numpy as np
import pytest

import purna
from purna_kernels import commutation
from purna_kernels.machine import ahead, cache, fusion
from purna_kernels.machine.jit import kernel
from support import SAMPLE_BASIS, SAMPLE_CENSUS, run


@pytest.fixture
def fresh_start(monkeypatch, caplog):
    """`fresh_start(folder)` uses a kernel as a new process would, and gives what was logged."""

    def forget():
        cache.cache_folder.cache_clear()
        cache._announce_compiling.cache_clear()

    def start(folder):
        monkeypatch.setenv("PURNA_CACHE_DIR", str(folder))
        forget()
        caplog.clear()
        lives = np.empty(3)
        with caplog.at_level(logging.INFO, "purna"):
            kernel(commutation.survivors.py_func)(np.full(3, 0.5), 8.0, lives)
        assert lives.tolist() == [8, 4, 2]
        return [record.cached for record in caplog.records]

    yield start
    forget()


def test_a_damaged_cache_is_rebuilt(fresh_start, tmp_path):
    assert (fresh_start(tmp_path), fresh_start(tmp_path)) == ([True], [])
    (saved,) = tmp_path.glob("*/*")
    sound = saved.read_bytes()
    for damaged in (sound[:999] + bytes(4096) + sound[5095:], sound[:999], b""):
        saved.write_bytes(damaged)
        assert (fresh_start(tmp_path), fresh_start(tmp_path)) == ([True], [])


def test_kernels_compile_where_no_cache_is_writable(fresh_start, tmp_path):
    (tmp_path / "file").touch()
    assert fresh_start(tmp_path / "file/cache") == [False]


def test_a_run_goes_on_if_fusing_fails(monkeypatch, tmp_path):
    def refuse(*_):
        raise RuntimeError("no such instruction")

    interpreted = purna.value(SAMPLE_CENSUS, SAMPLE_BASIS).totals["pvfb"]
    monkeypatch.setattr(fusion, "WORTH_FUSING", 1)
    monkeypatch.setattr(fusion.llvm, "parse_assembly", refuse)
    command = "value", SAMPLE_CENSUS, "--basis", SAMPLE_BASIS, "--out", tmp_path / "out"
    result = run(*command, "--batch-rows", 500, "--strict")
    assert result.stderr.count("(no such instruction), so the run goes on with the interpr") == 1
    assert f"{interpreted:,.0f}" in result.stdout


def test_a_read_only_cache_is_used(fresh_start, tmp_path, monkeypatch):
    assert fresh_start(tmp_path) == [True]

    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(cache.tempfile, "TemporaryFile", refuse)
    assert fresh_start(tmp_path) == []
    assert "not writable" in run("compile", status=1).stderr


@pytest.mark.skipif(not cache.runs_portable_code(), reason="needs an x86 processor with AVX2")
def test_portable_code_serves_this_processor(fresh_start, tmp_path):
    script = (
        "import numpy as np; from purna_kernels.commutation import survivors;"
        "survivors(np.zeros(3), 8.0, np.zeros(3))"
    )
    target = {"NUMBA_CPU_NAME": cache.PORTABLE_PROCESSOR, "NUMBA_CPU_FEATURES": ""}
    environment = os.environ | target | {"PURNA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    assert fresh_start(tmp_path) == []


def test_compile_reaches_every_kernel():
    assert run("compile", "--threads", 1).stdout.startswith(f"{len(ahead.all_kernels())} kernels")
