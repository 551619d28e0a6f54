"""A Dask cluster as the executor. Workers read their own rows and write their own files."""

import logging
import operator
import os
import pickle
import pkgutil
import re
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack
from functools import lru_cache
from importlib import import_module
from itertools import islice
from typing import Any, Self

import polars as pl

from purna.errors import InputError, Interruption
from purna.files import store
from purna.progress import Progress
from purna.runs.executors import Result, Shared, Task

CONNECT_SECONDS = 5
_TLS_FIX = (
    "Name the certificates' files in DASK_DISTRIBUTED__COMM__TLS__CA_FILE, "
    "DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY, "
    "or in Dask's own configuration."
)


@lru_cache(maxsize=2)
def _unpack(shared: bytes, files: tuple[str, ...]) -> Any:
    """What tasks share is unpickled, and so compiled, once in each worker."""
    for file in files:
        if store.kind_of(file) == "missing":
            fix = "Put the census and --out on a disk that all workers share, or in a cloud."
            raise InputError(file, "", "one of the cluster's workers cannot see it.", fix)
    return pickle.loads(shared)


class _OnWorker(Progress):
    """Dask cannot interrupt a running task, but marks it once its client has gone."""

    def is_stopping(self) -> bool:
        from distributed import get_worker

        worker = get_worker()
        return bool(worker.state.tasks[worker.get_current_task()].state == "cancelled")


def _versions() -> str:
    """What every worker must share with the client, since the figures and hashes depend on it."""
    python = ".".join(map(str, sys.version_info[:2]))
    purna = import_module("purna").__version__
    return f"purna {purna} with polars {pl.__version__} on Python {python}"


def run_if_versions_agree(
    expected: str, shared: bytes, files: tuple[str, ...], task: bytes
) -> tuple[str, Any]:
    """On a worker: give its versions, and the task's result if they are as `expected`."""
    if _versions() != expected:
        return _versions(), None
    _OnWorker().join()
    common = _unpack(shared, files)
    function, own = pickle.loads(task)
    return expected, function(common, own)


class Cluster:
    """Workers may come and go at any time, and there need be none at first."""

    shares_memory = False

    def __init__(
        self, threads: int | None, workers: int | None, scheduler: str | None, dashboard: int | None
    ) -> None:
        self._threads, self._workers, self._port = threads or 1, workers, dashboard
        self._address = scheduler
        self._name = store.without_secrets(scheduler or "the local cluster")
        self._stack = ExitStack()
        self._files: tuple[str, ...] = ()
        self.dashboard = ""

    def __enter__(self) -> Self:
        try:
            import dask
            import distributed
        except ImportError:
            fix = 'Install it with: pip install "dask[distributed]"'
            raise InputError(
                "", "", "--workers and --scheduler need Dask distributed.", fix
            ) from None
        self._dask: Any = distributed
        seconds, setting = dask.utils.parse_timedelta, dask.config.get
        self._worker_seconds = seconds(setting("purna.workers-timeout", "60s"))
        self._fetch_seconds = seconds(setting("purna.fetch-timeout", "60s"))
        for name in ("distributed", "distributed.client", "tornado.application"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        with ExitStack() as stack:
            settings = {
                "distributed.nanny.pre-spawn-environ": {
                    **setting("distributed.nanny.pre-spawn-environ"),
                    "POLARS_MAX_THREADS": self._threads,
                    "OPENBLAS_NUM_THREADS": 1,
                    # Keep a batch's memory for the next, as the command itself does.
                    "MALLOC_TRIM_THRESHOLD_": 2**30,
                    "MALLOC_MMAP_MAX_": 0,
                    "MALLOC_ARENA_MAX": 1,
                    "ARROW_DEFAULT_MEMORY_POOL": "system",
                },
                "distributed.worker.profile.enabled": False,
                "distributed.admin.large-graph-warning-threshold": "1GB",
                "logging.distributed": "critical",
            }
            stack.enter_context(dask.config.set(settings))
            target = self._address or stack.enter_context(self._start_local())
            self._client = stack.enter_context(self._connect(target))
            self._check_python()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _start_local(self) -> Any:
        before = dict(os.environ)
        cluster = self._dask.LocalCluster(
            n_workers=self._workers,
            threads_per_worker=self._threads,
            host="127.0.0.1",
            dashboard_address=None if self._port is None else f"127.0.0.1:{self._port}",
            scheduler_kwargs={"dashboard_address": f"127.0.0.1:{self._port or 0}"},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )
        os.environ.clear()
        os.environ.update(before)
        self.dashboard = "" if self._port is None else cluster.dashboard_link
        return cluster

    def _connect(self, target: Any) -> Any:
        is_tls = self._name.startswith(("tls://", "wss://"))
        if is_tls and not self._dask.Security().tls_client_cert:
            raise InputError(self._name, "", "TLS needs certificates, and none is set.", _TLS_FIX)
        try:
            # The versions that matter are checked here, and its table would spoil a log of JSON.
            mismatch = self._dask.versions.VersionMismatchWarning
            with warnings.catch_warnings(action="ignore", category=mismatch):
                return self._dask.Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            fix = "Check the address, as in tcp://HOST:8786, and that the scheduler is running."
            if is_tls:
                cause = f"no scheduler answers there to these certificates ({error})."
                raise InputError(self._name, "", cause, f"{fix} {_TLS_FIX}") from None
            raise InputError(self._name, "", "no scheduler answers there.", fix) from None

    def _check_python(self) -> None:
        """Before anything is sent, since a scheduler unpickles what it is given too."""
        try:
            scheduler = self._client.sync(self._client.scheduler.versions)
        except (OSError, AttributeError, CancelledError):
            raise self._lost("the scheduler is gone") from None
        theirs = scheduler["host"]["python"].split(".")[:2]
        if theirs != (ours := list(map(str, sys.version_info[:2]))):
            cause = f"the scheduler has Python {'.'.join(theirs)}, but this is {'.'.join(ours)}"
            raise self._lost(cause, " Every machine needs the same versions.")

    @property
    def width(self) -> int:
        try:
            return int(sum(self._client.nthreads().values()))
        except (OSError, AttributeError, CancelledError):
            raise self._lost("the scheduler is gone") from None

    def require_file(self, address: str) -> None:
        if not store.is_remote(address):
            self._files += (store.absolute(address),)

    def map(
        self, function: Callable[[Shared, Task], Result], shared: Shared, tasks: Iterable[Task]
    ) -> Iterator[Result]:
        """A task counts as started until its result has been fetched, whatever befalls it."""
        from dask.task_spec import Task as Call

        # A worker is sent the function's name and never its code, which would shut down one with
        # another Python. A worker that lacks the function fails only this task.
        run = Call(None, pkgutil.resolve_name, f"{__name__}:{run_if_versions_agree.__name__}")
        waiting, started = iter(tasks), deque[Any]()
        sent = self._submit(bytes, pickle.dumps(shared))
        had_workers_at = time.monotonic()
        while True:
            if width := self.width:
                had_workers_at = time.monotonic()
            elif time.monotonic() > had_workers_at + self._worker_seconds:
                cause = f"the cluster has had no workers for {self._worker_seconds:g} seconds"
                raise self._lost(cause, " To wait longer, set DASK_PURNA__WORKERS_TIMEOUT=10m.")
            # More tasks than can run at once are what makes an adaptive cluster grow.
            for task in islice(waiting, max(3 * width + 8 - len(started), 0)):
                own = pickle.dumps((function, task))
                started.append(
                    self._submit(operator.call, run, _versions(), sent, self._files, own)
                )
            if not started:
                return
            try:
                result = self._fetch(started[0])
            except TimeoutError:  # if its worker has stalled, Dask will in time give it to another
                continue
            started.popleft()
            yield result

    def _submit(self, *call: Any) -> Any:
        if self._client.status != "running":
            raise self._lost("the scheduler is gone")
        return self._client.submit(*call, pure=False)

    def _fetch(self, future: Any) -> Any:
        try:
            with self._client.as_current():
                self._dask.wait(future, 1)
            installed, result = future.result(self._fetch_seconds)
        except self._dask.KilledWorker:
            cause = "one task has outlived several workers, perhaps for want of memory"
            raise self._lost(cause) from None
        except (ImportError, AttributeError) as error:
            if not re.search(f"purna['.]|{run_if_versions_agree.__name__}", str(error)):
                raise
            installed = "no purna" if isinstance(error, ImportError) else "an earlier purna"
        except (OSError, CancelledError) as error:
            # A task may fail just as the wait for it times out, and is then fetched again.
            if future.status == "error" and type(future.exception()) is type(error):
                raise self._lost(f"a worker failed: {error}") from None
            if isinstance(error, TimeoutError):
                raise
            raise self._lost("the scheduler is gone") from None
        if installed != _versions():
            cause = f"a worker has {installed}, but this is {_versions()}"
            raise self._lost(cause, " Every worker needs the same versions.")
        return result

    def _lost(self, why: str, advice: str = "") -> Interruption:
        fix = f"Mend the cluster, and run again with --resume.{advice}"
        return Interruption(self._name, "", f"{why}.", fix)
