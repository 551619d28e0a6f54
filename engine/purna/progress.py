"""How long work on other threads shows its progress, and learns that it is to stop."""

import threading
from contextvars import ContextVar


class Stopped(Exception):
    """The run has ended, so nobody is waiting for this work."""


class Progress:
    """Shared by the threads of a pool and the one that waits for them."""

    def __init__(self) -> None:
        self.rows = 0  # valued so far, counting each basis or scenario anew
        self._stopping, self._lock = False, threading.Lock()

    def stop(self) -> None:
        self._stopping = True

    def is_stopping(self) -> bool:
        return self._stopping

    def join(self) -> None:
        """Make this the progress of the calling thread."""
        _OF_THREAD.set(self)


_OF_THREAD: ContextVar[Progress | None] = ContextVar("progress", default=None)


def step_done(rows: int) -> None:
    """To be called at least every second or so, with the rows valued since the last call."""
    if progress := _OF_THREAD.get():
        if progress.is_stopping():
            raise Stopped
        with progress._lock:
            progress.rows += rows
