"""Publish a result: verify it, give each table the whole run, and record it in `runs`."""

import os
import random
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from pathlib import Path

import pyarrow as pa

from purna.analyses.publish.planning import PublicationRequest, make_plan
from purna.analyses.publish.tables import stamps_of, tables_of
from purna.analyses.publish.target import Conflict, TableChange, Target
from purna.errors import InputError
from purna.files import store, warehouses
from purna.forking import refuse_if_forked
from purna.progress import Progress, Stopped
from purna.results.stored import Stored
from purna.results.verify import require_whole
from purna.runs.events import Listener

ATTEMPTS = 8  # of a publication that others get in the way of
_POLL_SECONDS = 0.2


@dataclass(frozen=True)
class Publication:
    """What `publish` did."""

    target: str  # without any password
    run_id: str
    label: str | None
    tables: dict[str, int]  # the run's rows in each table
    written: list[str]  # the tables that changed, which are none if the run was there already
    replaced: list[str]  # the ids of the runs that were removed


def publish(
    result: str | os.PathLike[str],
    to: str,
    *,
    prefix: str = "",
    label: str | None = None,
    replace: bool = False,
    listener: Listener | None = None,
) -> Publication:
    """Load a result folder into `delta:PATH`, `iceberg:CATALOG.NAMESPACE` or `postgresql://...`.

    Each table gains the whole run or none of it, and `runs` is written last. Publishing a run
    again completes it, or else changes nothing. Another run of the same date is refused, unless
    this one has a `label` of its own or is to `replace` it.
    """
    refuse_if_forked()
    stored = Stored(result)
    target = open_target(to, stored.folder)
    stamps = stamps_of(stored)
    require_whole(stored)
    tables = tables_of(stored, stamps)
    request = PublicationRequest(
        stored.manifest["run_id"], stored.date, tables, prefix, label or "", replace
    )
    return _Publisher(target, request, listener or Listener()).run()


def open_target(address: str, result: str) -> Target:
    """The address is never quoted, since one that is mistyped may hold a password."""
    if address.startswith(warehouses.POSTGRESQL):
        warehouses.require_library("postgres")
        from purna.analyses.publish.postgres import PostgresTarget

        return PostgresTarget(address)
    if address.startswith(warehouses.ICEBERG):
        warehouses.require_library("iceberg")
        from purna.analyses.publish.iceberg import IcebergTarget

        return IcebergTarget(address.removeprefix(warehouses.ICEBERG))
    if address.startswith(warehouses.DELTA) and (folder := address.removeprefix(warehouses.DELTA)):
        warehouses.require_library("delta")
        from purna.analyses.publish.delta import DeltaTarget

        folder = folder if store.is_remote(folder) else str(Path(folder).expanduser())
        if Path(store.absolute(folder)).is_relative_to(store.absolute(result)):
            raise InputError(address, "", "it lies within the result.", "Choose another folder.")
        return DeltaTarget(folder)
    fix = "Write delta:PATH, iceberg:CATALOG.NAMESPACE or postgresql://USER@HOST/DATABASE."
    raise InputError("--to", "", "it names no kind of warehouse that purna knows.", fix)


class _Publisher:
    def __init__(self, target: Target, request: PublicationRequest, listener: Listener) -> None:
        self._target, self._request, self._listener = target, request, listener
        self._progress = Progress()
        self._written: list[str] = []
        self._replaced: set[str] = set()

    def run(self) -> Publication:
        """The libraries work on another thread, since they would keep a signal waiting."""
        rows = {self._request.prefix + name: new.rows for name, new in self._request.tables.items()}
        total, apart = sum(rows.values()), ThreadPoolExecutor(1)
        work = apart.submit(self._publish)
        try:
            while not wait([work], _POLL_SECONDS).done:
                self._listener.progress("rows", min(self._progress.rows, total), total)
        finally:
            self._progress.stop()
            apart.shutdown(wait=False)
        label, written = work.result(), list(dict.fromkeys(reversed(self._written)))[::-1]
        return Publication(
            self._target.name,
            self._request.run_id,
            label or None,
            rows,
            written,
            sorted(self._replaced),
        )

    def _publish(self) -> str:
        """Gives the label under which the run is published."""
        with self._target.session():
            for name, table in self._request.tables.items():
                self._target.check_names(self._request.prefix + name, table.labelled_schema.names)
            for attempt in range(ATTEMPTS):
                try:
                    return self._attempt()
                except Conflict:
                    time.sleep(random.uniform(0, 0.1 * 2**attempt))
            cause = "others keep writing to its tables, so the publication is unfinished."
            raise InputError(self._target.name, "", cause, "Run the same command again later.")

    def _attempt(self) -> str:
        plan = make_plan(self._target, self._request)
        self._replaced.update(plan.replaced)
        if plan.withdrawal:  # so that `runs` never lists a run that is not whole
            self._apply(plan.withdrawal)
        for change in plan.changes:
            self._apply(change)
        if plan.withdrawal or plan.changes:
            plan = make_plan(self._target, self._request)  # to see that all is still there
        if plan.withdrawal or plan.changes:
            raise Conflict
        if plan.record:
            self._apply(plan.record)
        return plan.label

    def _apply(self, change: TableChange) -> None:
        failures: list[Exception] = []

        def watched(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            """A library that reads these may wrap their errors in its own, so they are kept."""
            try:
                for batch in batches:
                    self._stop_if_asked()
                    self._progress.rows += len(batch)
                    yield batch
            except Exception as failure:
                failures.append(failure)
                raise

        self._stop_if_asked()
        try:
            self._target.apply(replace(change, rows=watched(change.rows)))
        finally:
            if failures:
                raise failures[0]
        self._written.append(change.table)
        self._listener.event("table", table=change.table)

    def _stop_if_asked(self) -> None:
        if self._progress.is_stopping():
            raise Stopped
