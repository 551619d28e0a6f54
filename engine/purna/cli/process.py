"""Settings of the whole process, which suit a batch command and which a library may not make."""

import ctypes
import gc
import io
import os
import signal
import sys
import threading
from pathlib import Path
from typing import NoReturn


class Terminated(KeyboardInterrupt):
    pass


def _terminate(*_: object) -> None:
    raise Terminated


def _reuse_memory() -> None:
    """Keep a batch's memory for the next, since fresh pages cost more than their use."""
    os.environ.setdefault("_RJEM_MALLOC_CONF", "dirty_decay_ms:10000,narenas:1")  # for polars
    if sys.platform != "linux":
        return
    trim_threshold, most_mappings, most_arenas = -1, -4, -8
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        for setting, value in ((trim_threshold, 2**30), (most_mappings, 0), (most_arenas, 1)):
            mallopt(setting, value)


def prepare() -> None:
    # If one was closed, the first file opened would take its number and get its text.
    sys.stdout = sys.stdout or Path(os.devnull).open("w")  # noqa: SIM115
    sys.stderr = sys.stderr or Path(os.devnull).open("w")  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # on Windows, a pipe or a file would get cp1252
            stream.reconfigure(encoding="utf-8", errors=stream.errors)
    signal.signal(signal.SIGTERM, _terminate)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    gc.set_threshold(500_000, 50, 100)  # imports make many objects, and little garbage
    _reuse_memory()


def start_loading_chardet() -> None:
    """Its first call unpacks its language models, which another core can do during the imports."""
    import chardet

    threading.Thread(target=chardet.detect, args=(b"any text",), daemon=True).start()


def leave(status: int) -> NoReturn:
    """Every file is closed by now, and taking numba apart would only take time."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:  # it is closed or full: drop the rest, so that Python does not try again
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
            status = status or 1
    if "distributed" in sys.modules or "coverage" in sys.modules:
        sys.exit(status)
    os._exit(status)
