"""A run's life: its options, doubts and executor, and the censuses and jobs that it opens."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from operator import call
from typing import TYPE_CHECKING, Any, TypeVar

from purna.census.source import Census, CensusSource
from purna.census.warehouse_tables import table_at
from purna.compiler.load import Basis
from purna.doubts import Doubt, Doubts, StoppedByDoubts
from purna.errors import InputError, Interruption
from purna.files import store
from purna.files.partitions import Partitions
from purna.forking import refuse_if_forked
from purna.runs.first_pass import FirstPass, start_first_pass
from purna.runs.opening import open_census
from purna.runs.options import Options, as_list
from purna.runs.parts import Parts, Span, batches_of, parts_of

if TYPE_CHECKING:
    from purna.runs.job import Job
    from purna.valuation.tally import Tally

Found = TypeVar("Found")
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
        self.defaults: dict[str, Any] = {}  # their audit, for the manifest
        self.censuses: list[Census] = []
        self._first_passes: dict[Census, FirstPass] = {}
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

    def scan(
        self, census: Census, step: Callable[[Span], Found], batches: Sequence[Span] = ()
    ) -> Iterator[Found]:
        """What a step finds in each batch of a census, in order. A step that shares its rows with
        another pass needs the same `batches` as that."""
        batches = batches or batches_of(census, size=self.options.batch_rows)
        for (_, stop), found in zip(batches, self.executor.map(call, step, batches), strict=False):
            yield found
            self.listener.progress("rows", stop, census.rows)

    def survey(
        self, census: Census, step: Callable[[Span], "Tally"], batches: Sequence[Span] = ()
    ) -> "Tally":
        """Add up a step's tallies over a census, where no result hangs on each row being done."""
        from purna.valuation.tally import Tally  # needs numba: see `job`

        whole = Tally()
        for tally in self.scan(census, step, batches):
            whole.add(tally)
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

    def check_inputs(self) -> None:
        for census in self.censuses:
            census.check_unchanged()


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
