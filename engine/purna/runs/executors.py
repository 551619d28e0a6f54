"""Where the work is done. Threads and a cluster's workers take the same tasks."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol, Self, TypeVar

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Executor(Protocol):
    shares_memory: bool
    width: int  # how many tasks run at once
    dashboard: str

    def __enter__(self) -> Self: ...

    def __exit__(self, *_: object) -> None: ...

    def map(
        self, function: Callable[[Shared, Task], Result], shared: Shared, tasks: Iterable[Task]
    ) -> Iterator[Result]:
        """`function(shared, task)` for each task. The first tasks start at once."""

    def require_file(self, address: str) -> None:
        """Refuse to go on unless every worker sees a file."""


class Threads:
    """Starts tasks in order and gives results in order, with few waiting to be collected."""

    shares_memory = True
    dashboard = ""

    def __init__(self, threads: int | None) -> None:
        self.width = threads or available_cores()
        self._pool = ThreadPoolExecutor(self.width, thread_name_prefix="purna")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def map(
        self, function: Callable[[Shared, Task], Result], shared: Shared, tasks: Iterable[Task]
    ) -> Iterator[Result]:
        waiting = iter(tasks)
        started: deque[Future[Result]] = deque()

        def start_more() -> None:
            for task in waiting:
                started.append(self._pool.submit(function, shared, task))
                if len(started) >= 2 * self.width:
                    break

        def results() -> Iterator[Result]:
            while started:
                result = started.popleft().result()
                start_more()
                yield result

        start_more()
        return results()

    def require_file(self, address: str) -> None:
        pass


def open_executor(
    threads: int | None, workers: int | None, scheduler: str | None, dashboard: int | None
) -> Executor:
    if workers is None and scheduler is None:
        return Threads(threads)
    from purna.runs.cluster import Cluster

    return Cluster(threads, workers, scheduler, dashboard)
