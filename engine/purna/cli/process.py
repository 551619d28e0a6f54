"""Settings of the whole process, which suit a batch command and which a library may not make."""

import ctypes
import gc
import os
import signal
import sys
from contextlib import suppress
from typing import NoReturn


class Terminated(KeyboardInterrupt):
    pass


def _terminate(*_: object) -> None:
    raise Terminated


class _WithoutPandas:
    """pyarrow imports pandas wherever it is installed, which takes a quarter of a second."""

    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("purna's commands do not use pandas", name=name)


def allow_pandas() -> None:
    with suppress(ValueError):
        sys.meta_path.remove(_WithoutPandas)


def _reuse_memory() -> None:
    """Keep a batch's memory for the next, since fresh pages cost more than their use."""
    os.environ.setdefault("_RJEM_MALLOC_CONF", "dirty_decay_ms:10000,narenas:1")  # for polars
    trim_threshold, most_mappings, most_arenas = -1, -4, -8
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        for setting, value in ((trim_threshold, 2**30), (most_mappings, 0), (most_arenas, 1)):
            mallopt(setting, value)


def _silence_native_code() -> None:
    """polars prints a Rust backtrace for a damaged file, before the error that we report.

    Python's own standard error moves to another descriptor, and goes on as before.
    """
    if sys.stderr is not None and not os.environ.get("PURNA_DEBUG"):
        sys.stderr = os.fdopen(os.dup(2), "w", buffering=1, errors="backslashreplace")
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)


def prepare() -> None:
    _silence_native_code()
    signal.signal(signal.SIGTERM, _terminate)
    sys.meta_path.insert(0, _WithoutPandas)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    gc.set_threshold(500_000, 50, 100)  # imports make many objects, and little garbage
    _reuse_memory()


def leave(status: int) -> NoReturn:
    """Every file is closed by now, and taking numba apart would only take time."""
    if "distributed" in sys.modules or "coverage" in sys.modules:
        sys.exit(status)
    for stream in (sys.stdout, sys.stderr):
        with suppress(BrokenPipeError):
            stream.flush()
    os._exit(status)
