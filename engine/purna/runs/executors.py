"""Where the work is done. Threads and a cluster's workers take the same tasks."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Protocol, Self, TypeVar

import polars as pl

from purna.progress import Progress, Stopped, step_done
from purna.runs.events import Listener

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")
SECONDS_BETWEEN_NEWS = 0.25


class Executor(Protocol):
    shares_memory: bool
    dashboard: str

    @property
    def width(self) -> int:
        """How many tasks run at once."""

    def __enter__(self) -> Self: ...

    def __exit__(self, *_: object) -> None: ...

    def map(
        self, function: Callable[[Shared, Task], Result], shared: Shared, tasks: Iterable[Task]
    ) -> Iterator[Result]:
        """`function(shared, task)` for each task, once, in the tasks' order."""

    def require_file(self, address: str) -> None:
        """Have later tasks fail with a clear error on any worker that cannot see a file."""


class Threads:
    """Starts tasks in order and gives results in order, with few waiting to be collected."""

    shares_memory = True
    dashboard = ""

    def __init__(self, threads: int | None, listener: Listener | None = None) -> None:
        # polars counts the cores that this process may use, within a container's CPU quota.
        self.width = threads or pl.thread_pool_size()
        self._progress, self._listener = Progress(), listener or Listener()
        self._pool = ThreadPoolExecutor(self.width, "purna", self._progress.join)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._progress.stop()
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
                if started[0].cancelled():  # by the run's end, which `wait` would never notice
                    raise Stopped
                is_done = wait([started[0]], SECONDS_BETWEEN_NEWS).done
                step_done(0)  # the waiting thread may itself be a cluster's task
                self._listener.working(self._progress.rows)
                if is_done:
                    result = started.popleft().result()
                    start_more()
                    yield result

        start_more()
        return results()

    def require_file(self, address: str) -> None:
        pass
