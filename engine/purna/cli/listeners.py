"""Progress, warnings and errors on standard error: for a person, or as lines of JSON."""

import datetime
import json
import logging
import re
import sys
import time
from typing import Any, Self

import click

from purna.doubts import Doubt
from purna.privacy import without_personal_data
from purna.runs.events import Listener


def printable(text: str) -> str:
    """Text from a user's file, with nothing in it that could steer a terminal."""
    odd = r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]"  # the last are bytes of a file's name
    return re.sub(odd, lambda found: repr(found[0])[1:-1], text)


def current_listener(context: click.Context) -> "Terminal":
    listener: Terminal = context.meta.get("listener") or Terminal()
    return listener


class Terminal(Listener):
    def __init__(self) -> None:
        self._bars: Any = None
        self._tasks: dict[str, int] = {}
        self._last: tuple[str, float, float, float, int] | None = None  # progress, and rows then
        self._rows, self._shown = 0, dict[str, float]()
        self.committed: str | None = None  # where the result is, once it is in place

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bars is not None:
            self._bars.stop()

    def say(self, message: str) -> None:
        print(printable(message), file=sys.stderr, flush=True)

    def warn(self, doubt: Doubt) -> None:
        self.say(f"Warning: {doubt}")

    def event(self, kind: str, **details: Any) -> None:
        if kind == "committed":
            self.committed = details["out"]
        self.show(kind, **details)

    def show(self, kind: str, **details: Any) -> None:
        if kind == "error":
            self.say(f"Error: {details['message']}")
        elif kind == "compiling":
            kept = (
                "This happens once."
                if details["cached"]
                else (
                    "No cache folder is writable, so every run will: set PURNA_CACHE_DIR "
                    "to one that is."
                )
            )
            self.say(f"Compiling the kernels, which takes about half a minute. {kept}")
        elif kind == "resumed":
            self.say(f"Resuming, with {details['parts_done']} of {details['parts']} parts done.")
        elif kind == "cluster" and not details["threads"]:
            self.say("The cluster has no workers yet. Waiting for some.")
        elif kind == "cluster" and details["dashboard"]:
            self.say(f"The cluster's dashboard is at {details['dashboard']}")

    def progress(self, what: str, done: float, total: float, rows_each: float = 1) -> None:
        self._last = what, done, total, rows_each, self._rows
        self._advance(what, done, total)

    def working(self, rows: int) -> None:
        self._rows = rows
        if self._last is not None and self._last[1] < self._last[2]:
            what, done, total, rows_each, rows_then = self._last
            self._advance(what, min(done + (rows - rows_then) / rows_each, total - 1), total)

    def _advance(self, what: str, done: float, total: float) -> None:
        self._shown[what] = max(self._shown.get(what, 0), done)
        self.show_progress(what, self._shown[what], total)

    def show_progress(self, what: str, done: float, total: float) -> None:
        if not sys.stderr.isatty():
            return
        if self._bars is None:
            from rich import progress
            from rich.console import Console

            self._bars = progress.Progress(
                progress.TextColumn(
                    "{task.completed:,.0f} of {task.total:,.0f} {task.description}"
                ),
                progress.BarColumn(),
                progress.TimeRemainingColumn(),
                progress.TextColumn("left"),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._bars.start()
        if what not in self._tasks:
            self._tasks[what] = self._bars.add_task(what, total=total)
        self._bars.update(self._tasks[what], completed=done)


class JsonLines(Terminal):
    """A log for machines. It is kept and sent on, so its messages hold nothing from a census."""

    _last_progress = 0.0

    def show(self, kind: str, **details: Any) -> None:
        if "message" in details:
            details["message"] = without_personal_data(details["message"])
        now = datetime.datetime.now(datetime.UTC).isoformat(timespec="milliseconds")
        sys.stderr.write(json.dumps({"time": now, "event": kind, **details}) + "\n")
        sys.stderr.flush()

    def warn(self, doubt: Doubt) -> None:
        self.event("warning", name=doubt.name, message=doubt.message)

    def show_progress(self, what: str, done: float, total: float) -> None:
        if done == total or time.monotonic() > self._last_progress + 1:
            self._last_progress = time.monotonic()
            self.event("progress", what=what, done=int(done), total=int(total))


class _FromKernels(logging.Handler):
    """Passes on what the kernels log: that they are being compiled, or that fusing failed."""

    def __init__(self, listener: Terminal) -> None:
        super().__init__()
        self._listener = listener
        self._told: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.WARNING:
            self._listener.event("compiling", cached=vars(record)["cached"])
        elif (message := record.getMessage()) not in self._told:
            self._told.add(message)
            self._listener.warn(Doubt("not_fused", message))


def open_listener(log_format: str = "text") -> Terminal:
    context, log = click.get_current_context(), logging.getLogger("purna")
    listener = context.meta["listener"] = JsonLines() if log_format == "json" else Terminal()
    log.handlers = [_FromKernels(listener)]
    log.setLevel(logging.INFO)
    context.call_on_close(log.handlers.clear)
    listener.event("start", command=context.info_name)
    return listener
