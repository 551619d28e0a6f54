"""The options that every run takes, from the command line or from Python."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypedDict

from purna.census.warehouse_tables import table_at
from purna.errors import InputError
from purna.files import store
from purna.results.bucket import Bucket
from purna.results.destination import Destination
from purna.results.folder import Folder
from purna.runs.cluster import Cluster
from purna.runs.events import Listener
from purna.runs.executors import Executor, Threads


class RunOptions(TypedDict, total=False):
    """The keywords that each function of the API takes beside its own, and makes `Options` of."""

    out: str | os.PathLike[str] | None
    overwrite: bool
    resume: bool
    allow_rejects: int
    accept: str | Sequence[str]
    strict: bool
    threads: int | None
    workers: int | None
    scheduler: str | None
    dashboard: int | None
    batch_rows: int | None
    part_rows: int | None
    listener: Listener


def as_list(names: str | Sequence[str]) -> list[str]:
    """An option that takes several names also takes one."""
    return [names] if isinstance(names, str) else list(names)


@dataclass(frozen=True)
class Options:
    out: str | os.PathLike[str] | None = None
    overwrite: bool = False
    resume: bool = False
    allow_rejects: int = 0
    accept: str | Sequence[str] = ()
    strict: bool = False
    threads: int | None = None
    workers: int | None = None
    scheduler: str | None = None
    dashboard: int | None = None
    batch_rows: int | None = None
    part_rows: int | None = None
    listener: Listener = field(default_factory=Listener)

    def __post_init__(self) -> None:
        for name in ("threads", "workers", "batch_rows", "part_rows"):
            if (number := getattr(self, name)) is not None and number < 1:
                raise InputError("", "", f"`{name}` is {number}.", "It must be at least 1.")
        if self.workers and self.scheduler:
            raise InputError("", "", "a run has one cluster.", "Give `workers` or `scheduler`.")
        if self.resume and self.out is None:
            raise InputError("", "", "there is nothing to resume.", "Give the stopped run's `out`.")

    def destination(self, inputs: Sequence[object]) -> Destination | None:
        if self.out is None:
            return None
        address = os.fspath(self.out)
        paths = [os.fspath(source) for source in inputs if isinstance(source, str | os.PathLike)]
        read = (table.path if (table := table_at(path)) else path for path in paths)
        kind = Bucket if store.is_remote(address) else Folder
        return kind(address, self.overwrite, self.resume, filter(None, read))

    def executor(self) -> Executor:
        if self.workers is None and self.scheduler is None:
            return Threads(self.threads, self.listener)
        return Cluster(self.threads, self.workers, self.scheduler, self.dashboard)
