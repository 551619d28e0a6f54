"""A run's life: open a census, make a job, finish its parts, and put the result in place."""

import datetime
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from operator import call
from typing import TYPE_CHECKING, Any

import polars as pl

from purna.census.source import Census, CensusSource
from purna.census.warehouse_tables import table_at
from purna.compiler.load import Basis
from purna.doubts import Doubt, Doubts, StoppedByDoubts
from purna.errors import InputError, Interruption
from purna.files import store
from purna.files.partitions import Partitions
from purna.forking import refuse_if_forked
from purna.results import manifest as manifests
from purna.results.destination import Destination
from purna.results.kinds import ResultKind
from purna.results.parquet import Listing, Stamp
from purna.results.wholeness import gaps
from purna.runs.first_pass import FirstPass, start_first_pass
from purna.runs.opening import open_census
from purna.runs.options import Options, as_list
from purna.runs.parts import Parts, Span, batches_of, parts_of
from purna.version import VERSION
from purna.wording import counted

if TYPE_CHECKING:
    from purna.runs.job import Job
    from purna.valuation.rejects import RejectCounts
    from purna.valuation.tally import Tally

ROWS_IN_MEMORY = 2_000_000  # of all censuses together; more are set aside on disk


class Run:
    """Open until the result is in place."""

    def __init__(
        self, stack: ExitStack, options: Options, inputs: Sequence[object], bases: Sequence[Basis]
    ) -> None:
        self.options, self.listener = options, options.listener
        acknowledged = {name for basis in bases for name in basis.spec.checks.acknowledged}
        self.doubts = Doubts(acknowledged, as_list(options.accept), options.strict)
        self._origins = [basis.origins for basis in bases]
        self.keeps_rows_in_memory = False  # if so, a part cannot be noted for --resume
        self.files: Listing = {}
        self.defaults: dict[str, Any] = {}  # their audit, for the manifest
        self.censuses: list[Census] = []
        self._first_passes: dict[Census, FirstPass] = {}
        self._spans: Sequence[Span] = ()
        self._finished: list[int] = []
        self.destination = options.destination(inputs)
        if self.destination:
            stack.enter_context(self.destination)
        self._closing = stack.enter_context(ExitStack())  # outlives the threads that read
        self.executor = stack.enter_context(options.executor())
        if not self.executor.shares_memory:
            if self.destination:
                self.destination.has_workers = True
            self.listener.event(
                "cluster", threads=self.executor.width, dashboard=self.executor.dashboard
            )

    def warn(self, *found: Doubt) -> None:
        """Note some doubts. Warnings are shown at once, and stops are gathered until later."""
        for origins in self._origins:
            found = tuple(replace(d, message=origins.in_message(d.message)) for d in found)
        self.show(self.doubts.add(found))

    def warn_of_stops(self) -> None:
        """For a command that gives no totals, and so is never stopped."""
        self.show(self.doubts.unshown_stops())

    def show(self, doubts: Sequence[Doubt]) -> None:
        for doubt in doubts:
            self.listener.warn(doubt)

    def open_census(self, source: CensusSource, *bases: Basis, extra: Sequence[str] = ()) -> Census:
        shared = None
        if self.options.scheduler and self.destination and table_at(os.fspath(source)):
            self.executor.require_file(shared := self.destination.shared_scratch)
        elif self.options.scheduler:  # of a pattern, its folder
            self.executor.require_file(re.sub(r"[^/]*[*?\[].*", "", os.fspath(source)))
        scratch = self.destination.scratch if self.destination else None
        census = self._closing.enter_context(
            open_census(
                source,
                *bases,
                extra=extra,
                scratch=scratch,
                shared_scratch=shared,
                spread=self.executor.map,
            )
        )
        self.warn(*census.warnings)
        self.censuses.append(census)
        if self.options.scheduler and not census.is_parquet:
            fix = "Save it as Parquet, where every worker can read it."
            raise InputError(census.name, "", "a cluster's workers read only Parquet.", fix)
        self.listener.event("census", census=census.name, rows=census.rows, files=len(census.files))
        return census

    def _first_pass(self, census: Census) -> FirstPass:
        if census not in self._first_passes:
            self._first_passes[census] = start_first_pass(
                census, self.executor, self.partitions, is_stored=self.destination is not None
            )
        return self._first_passes[census]

    def job(self, basis: Basis, census: Census, keep: Sequence[str] = (), **rules: Any) -> "Job":
        """Compile a basis for a census. `rules` are options for `Basis.rules`."""
        first_pass = self._first_pass(census)
        from purna.runs.job import Job, compile_plan  # numba loads while the ids are being read

        plan = compile_plan(basis, census, **rules)
        return Job(basis, census, keep, first_pass.shared_ids.result(), plan, **rules)

    def fingerprints(self, census: Census) -> list[dict[str, Any]]:
        """The size and hash of each file, if the result is to be stored."""
        return self._first_pass(census).fingerprints.result()

    def parts(
        self, census: Census, batch_rows: int | None = None, with_members: bool = True
    ) -> Parts:
        """Cut a census for a fold. The user's options win over `batch_rows`.

        A part has many batches only so that the table of members has few files. A fold that is not
        `with_members` has parts of one batch.
        """
        size = self.options.batch_rows or batch_rows
        if with_members or self.options.part_rows:
            spans = parts_of(census, self.options.part_rows)
        else:
            spans = batches_of(census, size=size)
            return Parts(census, [[span] for span in spans])
        return Parts(census, [batches_of(census, span, size) for span in spans])

    def survey(
        self, census: Census, step: Callable[[Span], "Tally"], batch_rows: int | None = None
    ) -> "Tally":
        """Add up a step's tallies over a census, where no result hangs on each row being done."""
        from purna.valuation.tally import Tally  # needs numba: see `job`

        whole, batches = Tally(), batches_of(census, size=self.options.batch_rows or batch_rows)
        for (_, stop), tally in zip(batches, self.executor.map(call, step, batches), strict=False):
            whole.add(tally)
            self.listener.progress("rows", stop, census.rows)
        return whole

    def partitions(self, name: str, count: int, sources: Sequence[Span]) -> Partitions:
        """Somewhere for the batches of one pass to leave rows for a later one.

        The rows stay in memory if they are few and no other process can need them. Those of a run
        with a destination are otherwise kept for --resume. `name` is unique within the run.
        """
        is_small = sum(census.rows for census in self.censuses) <= ROWS_IN_MEMORY
        may_resume = self.destination and self.options.part_rows
        if is_small and self.executor.shares_memory and not may_resume:
            self.keeps_rows_in_memory = True
            return Partitions(count, sources)
        if self.destination:
            folder, staging = self.destination.kept_scratch, self.destination.staging
            is_local = self.executor.shares_memory or not staging.tag
            scratch = staging.scratch if is_local else None
            self.executor.require_file(staging.address)
        else:
            scratch = self.censuses[0].scratch.folder()
            self.executor.require_file(folder := str(scratch))
        return Partitions(count, sources, store.join(folder, name), scratch)

    def identity(self, census: Census, basis: Basis) -> dict[str, Any]:
        """What fixes the results: the contents of the inputs, and not their names."""
        files = self.fingerprints(census)
        return {
            "census": [[(f["path"] or "").rpartition("/")[0], f["sha256"]] for f in files],
            "basis": basis.hashes()["resolved_basis"],
            "groups": basis.group_key.column,
        }

    def stamp(self, basis: Basis, *identity: Any) -> Stamp:
        run_id = manifests.run_id(*identity) if self.destination else ""
        return Stamp(basis.spec.valuation.date, run_id)

    def resumed_spans(self) -> list[Span]:
        """The parts of the run that is being resumed, if any."""
        return []

    def begin(self, identity: Mapping[str, Any], spans: Sequence[Span]) -> dict[int, Any]:
        """Say which rows make each part. Gives the notes of those that a stopped run finished."""
        self._spans = spans
        self.check_inputs()
        if self.destination is None:
            return {}
        whole = {"version": VERSION, **identity, "parts": spans}
        self.destination.begin(whole)
        noted = map(self.destination.finished_part, range(len(spans)))
        finished = {part: note for part, note in enumerate(noted) if note}
        for part, note in finished.items():
            self._finished.append(part)
            self.files |= note["files"]
        if self.options.resume:
            self.listener.event("resumed", parts_done=len(finished), parts=len(spans))
        return {part: note["tally"] for part, note in finished.items()}

    def finish_part(self, part: int, files: Listing, note: Any = None) -> None:
        """With a `note` of its totals, fit for JSON, a resumed run need not do the part again."""
        self._finished.append(part)
        self.files |= files
        if self.destination and note is not None:
            for census in self.censuses:
                census.check_unchanged(*self._spans[part])
            self.destination.finish_part(part, {"files": files, "tally": note})
        if self.destination:
            self.listener.event("part", part=part, parts=len(self._spans))

    @property
    def rows_finished(self) -> int:
        return sum(self._spans[part][1] - self._spans[part][0] for part in self._finished)

    def check_inputs(self) -> None:
        for census in self.censuses:
            census.check_unchanged()

    def allow(self, rejects: "RejectCounts", census: Census) -> None:
        """Refuse more rejects than were allowed, and warn of any."""
        rejects.refuse_over(self.options.allow_rejects, census)
        if rejects.rows:
            message = f"{census.name}: {counted(rejects.rows, 'row')} rejected, and in no total."
            self.warn(Doubt("rejected_rows", message))

    def finish(
        self,
        kind: ResultKind,
        stamp: Stamp,
        *,
        censuses: Mapping[str, Census],
        bases: Mapping[str, Basis],
        valued: int,
        rejects: "RejectCounts",
        tables: Mapping[str, pl.DataFrame],
        facts: Mapping[str, Any],
        other_inputs: Mapping[str, Any] | None = None,
    ) -> manifests.Manifest:
        """Give the result's manifest and, if there is a destination, put the result in place.

        `censuses` and `bases` go by their names in the manifest, where `basis` is the main one.
        `valued` must be counted from the work that came back, for it proves that none was lost.
        `tables` are those not yet written, and `facts` the kind's own entries in the manifest.
        """
        self.doubts.stop_if_any()
        inputs = {name: self._describe(census) for name, census in censuses.items()}
        inputs |= {name: manifests.describe_basis(basis) for name, basis in bases.items()}
        manifest = {
            **manifests.heading(kind.name, stamp.run_id, bases["basis"]),
            "rows": _rows(censuses.values(), valued, rejects.rows),
            **facts,
            "rejects": rejects.summary(),
            **self.defaults,
            **self.doubts.for_manifest(),
            "inputs": {**inputs, **(other_inputs or {})},
            **{name: basis.resolved() for name, basis in bases.items()},
        }
        if self._spans:
            manifest["parts"] = [list(self._spans[part]) for part in sorted(self._finished)]
        if self.destination:
            staging = self.destination.staging
            for name, frame in tables.items():
                self.files |= staging.put_table(name, stamp.on(frame.to_arrow()))
            for name, basis in bases.items():
                self.files |= staging.put_bytes(name, manifests.basis_files(basis))
            manifest["finished"] = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
            manifest["files"] = dict(sorted(self.files.items()))
        self.check_inputs()
        if gap := next(gaps(manifest), None):
            cause = f"the {kind.name} is not whole, so it was not kept: {gap}."
            raise Interruption("", "", cause, "Run it again.")
        if self.destination:
            with ThreadPoolExecutor(1) as apart:  # where a signal cannot stop it half way
                apart.submit(self._commit, self.destination, manifests.sealed(manifest)).result()
        return manifest

    def _describe(self, census: Census) -> dict[str, Any]:
        known = {"name": store.without_secrets(census.name), "files": self.fingerprints(census)}
        return known | ({"skipped": dict(census.skipped)} if census.skipped else {})

    def _commit(self, destination: Destination, manifest: manifests.Manifest) -> None:
        destination.commit(manifest)
        self.listener.event("committed", out=destination.address)


def _rows(censuses: Collection[Census], valued: int, rejected: int) -> dict[str, int]:
    left_out = sum(len(census.left_out) for census in censuses)
    read = sum(census.rows for census in censuses) + left_out
    rows = {"read": read, "valued": valued, "rejected": rejected}
    may_leave_out = any(census.options.leave_out is not None for census in censuses)
    return rows | ({"left_out": left_out} if may_leave_out else {})


def _doubts_of(bases: Sequence[Basis]) -> list[Doubt]:
    """The doubts of all. A setting may be meant for only one of them, so what another uses is no
    stop for being unused."""
    of_each = [basis.doubts for basis in bases]
    names = [{doubt.name for doubt in doubts} for doubts in of_each]
    of_settings = {f"unused.{name}" for basis in bases for name in basis.spec.parameters}
    return [
        replace(doubt, minor=True)
        if doubt.name in of_settings and not all(doubt.name in own for own in names)
        else doubt
        for doubts in of_each
        for doubt in doubts
    ]


@contextmanager
def start_run(
    options: Options,
    sources: Sequence[object],
    bases: Sequence[Basis],
    of_bases: Sequence[Doubt] | None = None,
) -> Iterator[Run]:
    """`of_bases` are doubts to report in place of those that the bases raise as they stand."""
    refuse_if_forked()
    inputs = [*sources, *(file for basis in bases for file in basis.input_files)]
    with ExitStack() as stack:
        for basis in bases:
            stack.enter_context(basis.origins.naming_the_file())
        run = Run(stack, options, inputs, bases)
        run.warn(*(_doubts_of(bases) if of_bases is None else of_bases))
        try:
            yield run
        except InputError as error:
            if not isinstance(error, Interruption):
                run.check_inputs()  # a census that has changed may seem damaged
            # A stop that is still to come may be the cause of another error.
            is_stop = isinstance(error, StoppedByDoubts)
            run.show(run.doubts.accepted_in_vain() if is_stop else run.doubts.unshown_stops())
            raise
        run.show(run.doubts.accepted_in_vain())
