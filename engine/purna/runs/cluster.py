"""A Dask cluster as the executor. Workers read their own rows and write their own files."""

import logging
import os
import pickle
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from itertools import islice
from typing import Any, Self

from purna.errors import InputError, Interruption
from purna.files import store
from purna.runs.executors import Result, Shared, Task
from purna.version import VERSION

CONNECT_SECONDS = 5
WORKER_SECONDS = 60  # how long a cluster may have no workers
_unpickled: dict[str, Any] = {}


def _installed() -> str:
    """What every worker must share, since the results and the ids' hashes depend on it."""
    import polars

    return f"purna {VERSION} with polars {polars.__version__}"


def _mismatch(where: str, worker: str, theirs: str, ours: str) -> InputError:
    cause = f"the worker {worker} has {theirs}, but this is {ours}."
    return InputError(where, "", cause, "Install the same versions on every worker.")


def _run(function: Callable[[Any, Any], Any], shared: tuple[str, str, bytes], task: bytes) -> Any:
    """A task on a worker. What tasks share is unpickled, and so compiled, once in each."""
    expected, key, data = shared
    if _installed() != expected:  # it joined after the run began
        raise _mismatch("the cluster", "that has just joined", _installed(), expected)
    value = _unpickled.get(key)
    if value is None:
        _unpickled.clear()
        value = _unpickled[key] = pickle.loads(data)
    return function(value, pickle.loads(task))


def _sees(address: str) -> bool:
    return store.kind_of(address) != "missing"


class Cluster:
    shares_memory = False

    def __init__(
        self, threads: int | None, workers: int | None, scheduler: str | None, dashboard: int | None
    ) -> None:
        self._threads, self._workers, self._port = threads or 1, workers, dashboard
        self._address = scheduler
        self._name = store.without_secrets(scheduler or "the local cluster")
        self._stack = ExitStack()
        self._pending: set[Any] = set()
        self.width = 1
        self.dashboard = ""

    def __enter__(self) -> Self:
        try:
            import dask
            import distributed
        except ImportError:
            fix = "Install it with: pip install 'purna[cluster]'"
            raise InputError(
                "", "", "--workers and --scheduler need Dask distributed.", fix
            ) from None
        self._dask: Any = distributed
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        with ExitStack() as stack:
            environment = dask.config.get("distributed.nanny.pre-spawn-environ")
            settings = {
                "distributed.nanny.pre-spawn-environ": {
                    **environment,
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
            try:
                self._client = stack.enter_context(
                    self._dask.Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
                )
            except (OSError, ValueError, TypeError):
                fix = "Check the address, as in tcp://HOST:8786, and that the scheduler is running."
                raise InputError(self._name, "", "no scheduler answers there.", fix) from None
            self._check_workers()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        if self._pending and self._client.status == "running":
            self._client.cancel(list(self._pending))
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

    def _check_workers(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=2 * CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(
                self._name, "", "the cluster has no workers.", "Start some with `dask worker`."
            ) from None

        def installed() -> str:  # sent whole, since a worker may lack purna
            try:
                import polars

                import purna
            except ImportError:
                return "no purna"
            return f"purna {purna.__version__} with polars {polars.__version__}"

        for worker, theirs in self._client.run(installed, on_error="ignore").items():
            if theirs != _installed():
                raise _mismatch(self._name, worker, theirs, _installed())
        self.width = sum(self._client.nthreads().values())

    def require_file(self, address: str) -> None:
        if store.is_remote(address):
            return
        for worker, seen in self._client.run(
            _sees, os.path.realpath(address), on_error="ignore"
        ).items():
            if not seen:
                fix = "Put the census and --out on a disk that all workers share, or on S3."
                raise InputError(address, "", f"the worker {worker} cannot see it.", fix)

    def map(
        self, function: Callable[[Shared, Task], Result], shared: Shared, tasks: Iterable[Task]
    ) -> Iterator[Result]:
        """Results come as they finish. Dask runs again whatever a lost worker held."""
        client, waiting = self._client, iter(tasks)
        parcel = client.submit(
            tuple, [_installed(), uuid.uuid4().hex, pickle.dumps(shared)], pure=False
        )
        idle, running = 0, set[Any]()
        while True:
            for task in islice(waiting, 3 * self.width - len(running)):
                running.add(client.submit(_run, function, parcel, pickle.dumps(task), pure=False))
            self._pending = running
            if not running:
                return
            try:
                with client.as_current():
                    done, running = self._dask.wait(running, 2, return_when="FIRST_COMPLETED")
                results = [future.result(timeout=WORKER_SECONDS) for future in done]
            except TimeoutError:
                idle = 0 if self._has_workers() else idle + 2
                if idle < WORKER_SECONDS:
                    continue
                raise self._lost("it has had no workers for a minute") from None
            except self._dask.KilledWorker:
                raise self._lost(
                    "one task has outlived several workers, perhaps for want of memory"
                ) from None
            except (OSError, self._dask.client.CancelledError):
                raise self._lost("the scheduler is gone") from None
            yield from results

    def _has_workers(self) -> bool:
        try:
            return bool(self._client.nthreads())
        except (OSError, AttributeError):
            raise self._lost("the scheduler is gone") from None

    def _lost(self, why: str) -> Interruption:
        return Interruption(
            self._name, "", f"{why}.", "Mend the cluster, and run again with --resume."
        )
