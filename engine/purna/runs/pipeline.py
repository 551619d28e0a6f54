"""From a run's inputs to its result: fold over the censuses, and put what comes of it in place.

An analysis gives each fold a step, and makes its small tables from the tally that comes back.
Parts, resuming, clusters, progress, limits, rejects and the table of members are all done here.
"""

import datetime
import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import polars as pl

from purna.census.source import Census
from purna.compiler.load import Basis
from purna.doubts import Doubt
from purna.errors import Interruption
from purna.files import store
from purna.results import manifest as manifests
from purna.results.destination import Destination
from purna.results.kinds import ResultKind
from purna.results.parquet import Listing, Stamp, cohort_folder
from purna.results.result import Held, Tables
from purna.results.stored import Stored
from purna.results.tags import table_of
from purna.results.wholeness import gaps
from purna.runs.fold import Done, Fold, Step
from purna.runs.job import Job
from purna.runs.parts import Parts, Span
from purna.runs.run import Run
from purna.runs.screen import stop_early_if_doubtful
from purna.valuation.rejects import NO_REJECTS, RejectCounts
from purna.valuation.tally import Tally
from purna.version import VERSION
from purna.wording import counted

if TYPE_CHECKING:
    import pyarrow as pa

Finished = tuple[manifests.Manifest, dict[str, pl.DataFrame], Tables]  # what makes a `Result`


class Pipeline:
    """`censuses` and `bases` go by their names in the manifest, where `basis` is the main one.

    Every row of those censuses must be valued or rejected, by one fold over each. `choices` are
    whatever else fixes the figures, fit for JSON, by the names under which a user knows them.
    """

    def __init__(
        self,
        run: Run,
        kind: ResultKind,
        censuses: Mapping[str, Census],
        bases: Mapping[str, Basis],
        choices: Mapping[str, Any],
    ) -> None:
        self._run, self._kind, self._censuses, self._bases = run, kind, censuses, bases
        identity = {
            **{name: self._contents(census) for name, census in censuses.items()},
            **{name: basis.hashes()["resolved_basis"] for name, basis in bases.items()},
            **choices,
        }
        run_id = manifests.run_id(kind.name, identity) if run.destination else ""
        self._stamp = Stamp(bases["basis"].spec.valuation.date, run_id)
        self._files: Listing = {}
        self._held = Held()
        self._member_schema: pa.Schema | None = None
        self._no_rejects = NO_REJECTS
        self._folds = 0
        self._parts = 0  # of all folds so far, which number theirs on from each other
        self._rows_before = 0  # of the censuses that have been folded
        self._finished: list[Span] = []  # with the censuses' rows counted on from each other
        self._valued = 0
        self._absent = 0
        self._rejects: dict[Census, RejectCounts] = {}
        run.check_inputs()
        if run.destination:
            parts = run.options.part_rows
            run.destination.begin({"version": VERSION, **identity, "size of parts": parts})
            run.executor.require_file(run.destination.staging.address)

    def _contents(self, census: Census) -> list[list[str]]:
        """What fixes a census's figures: its files' folders and contents, and not their names."""
        files = self._run.fingerprints(census)
        return [[(file["path"] or "").rpartition("/")[0], file["sha256"]] for file in files]

    def fold(
        self,
        parts: Parts,
        step: Step,
        jobs: Sequence[Job],
        *,
        census_label: str = "",
        counting: str = "",
        valuations: int = 1,
        one_at_a_time: bool = False,
    ) -> Tally:
        """Take a step over each batch, but for the parts that a resumed run already has.

        `jobs` are screened as a long fold begins, and the first says how members are grouped.
        `census_label` adds the column `census` to rejects/. The step values each member so many
        times as `valuations` says. If it shares out its own work, ask for `one_at_a_time`.
        Work that is no census shows progress if `counting` says what its spans are of.
        """
        run = self._run
        staging = run.destination.staging if run.destination else None
        fold = Fold(step, staging, self._stamp, run.options.allow_rejects, census_label)
        self._no_rejects = fold.stored_rejects(NO_REJECTS)
        spans = dict(enumerate(parts.spans, self._parts))
        left = dict(enumerate(parts.by_part, self._parts))
        self._folds += 1
        self._parts += len(spans)
        is_counted = parts.census in self._censuses.values()
        whole, rows = Tally(), 0

        def add(done: Done) -> None:
            nonlocal rows
            whole.add(done.tally)
            rows += done.rows
            if jobs:
                jobs[0].plan.rules.group_key.check(whole.groups)
            self._keep(done, whole.rejects.rows <= run.options.allow_rejects)
            if is_counted and done.is_last:
                start, stop = spans[done.part]
                self._finished.append((self._rows_before + start, self._rows_before + stop))

        def show_progress() -> None:
            if is_counted:
                total = sum(census.rows for census in self._censuses.values())
                run.listener.progress("members", self._rows_before + rows, total, valuations)
            elif counting:
                run.listener.progress(counting, rows, parts.spans[-1][1], math.inf)

        for done in self._resumed(spans):
            add(done)
            del left[done.part]
        coming = fold.over(left, run.executor, one_at_a_time)
        stop_early_if_doubtful(run, jobs)  # while threads are at work on the first batches
        show_progress()
        of_part = Tally()
        for done in coming:
            add(done)
            if run.destination and self._may_resume(parts):
                of_part.add(done.tally)
                if done.is_last:
                    self._note(done, of_part, parts.census, spans[done.part])
                    of_part = Tally()
            if run.destination and done.is_last:
                run.listener.event("part", part=done.part, parts=self._parts)
            show_progress()
        if parts.census and is_counted:
            self._count(parts.census, whole)
        return whole

    def _may_resume(self, parts: Parts) -> bool:
        """A run of a single part has nothing to gain from a note."""
        has_several = len(parts.by_part) > 1 or len(self._censuses) > 1
        return has_several and not self._run.keeps_rows_in_memory

    def _resumed(self, spans: Mapping[int, Span]) -> list[Done]:
        """The parts of this fold that a stopped run finished. If that run had other batches, a
        part of the same number may be of other rows, or of another fold."""
        destination, resumed = self._run.destination, []
        if destination is None or not self._run.options.resume or self._run.keeps_rows_in_memory:
            return []
        for part, (start, stop) in spans.items():
            note = destination.finished_part(part)
            if note and note["span"] == [start, stop] and note["fold"] == self._folds:
                tally = Tally.from_builtins(note["tally"])
                resumed.append(Done(part, stop - start, tally, True, note["files"]))
        self._run.listener.event("resumed", parts_done=len(resumed), parts=len(spans))
        return resumed

    def _keep(self, done: Done, may_succeed: bool) -> None:
        self._files |= done.files
        self._member_schema = self._member_schema or done.member_schema
        if may_succeed:
            for table, rows in done.held:
                self._held.add(table, pl.DataFrame(rows))

    def _note(self, done: Done, tally: Tally, census: Census | None, span: Span) -> None:
        """Let a resumed run skip a part, if its files are whole and its inputs were untouched."""
        run = self._run
        # Without any member's row, only the step itself could tell the table's columns.
        lacks_members = done.member_schema is not None and not self._has_files("members")
        if run.destination and tally.rejects.rows <= run.options.allow_rejects:
            for other in run.censuses:
                other.check_unchanged(*(span if other is census else ()))
            if not lacks_members:
                note = {"fold": self._folds, "span": span, "files": done.files}
                run.destination.finish_part(done.part, note | {"tally": tally.to_builtins()})

    def _has_files(self, table: str) -> bool:
        return any(table_of(name) == table for name in self._files)

    def _count(self, census: Census, tally: Tally) -> None:
        """Once every census has been folded, refuse more rejects than are allowed in all."""
        self._rows_before += census.rows
        self._valued += tally.valued
        self._absent += tally.absent
        self._rejects[census] = tally.rejects
        if len(self._rejects) < len(self._censuses):
            return
        in_all = sum(rejects.rows for rejects in self._rejects.values())
        for own, rejects in self._rejects.items():
            rejects.refuse_over(self._run.options.allow_rejects, own, in_all)
            if rejects.rows:
                message = f"{own.name}: {counted(rejects.rows, 'row')} rejected, and in no total."
                self._run.warn(Doubt("rejected_rows", message))

    def finish(
        self,
        tables: Mapping[str, pl.DataFrame],
        facts: Mapping[str, Any],
        other_inputs: Mapping[str, Any] | None = None,
        folders: Mapping[str, Mapping[str, bytes]] | None = None,
    ) -> Finished:
        """Put the result in place, if the run has a destination, unless a doubt stops it.

        `tables` are all but the members and rejects, and `facts` the kind's own in the manifest.
        `folders` hold any files that are no tables, by their names.
        """
        run = self._run
        run.doubts.stop_if_any()
        manifest = self._manifest(facts, other_inputs or {})
        if run.destination:
            staging = run.destination.staging
            for name, frame in {**tables, **self._empty_tables()}.items():
                self._files |= staging.put_table(name, self._stamp.on(frame.to_arrow()))
            for name, basis in self._bases.items():
                self._files |= staging.put_bytes(name, manifests.basis_files(basis))
            for name, files in (folders or {}).items():
                self._files |= staging.put_bytes(name, files)
            manifest["finished"] = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
            manifest["files"] = dict(sorted(self._files.items()))
        run.check_inputs()
        if gap := next(gaps(manifest), None):
            cause = f"the {self._kind.name} is not whole, so it was not kept: {gap}."
            raise Interruption("", "", cause, "Run it again.")
        large: Tables = self._held
        if run.destination:
            with ThreadPoolExecutor(1) as apart:  # where a signal cannot stop it half way
                apart.submit(self._commit, run.destination, manifests.sealed(manifest)).result()
            large = Stored(run.destination.address, manifest)
        else:
            self._held.add("rejects", self._no_rejects)
        return manifest, {**tables, "rejects": large.read("rejects")}, large

    def _empty_tables(self) -> dict[str, pl.DataFrame]:
        """A table without rows still has a file, so that queries on it work."""
        tables = {}
        if not self._has_files("rejects"):
            tables["rejects"] = self._no_rejects
        if self._member_schema is not None and not self._has_files("members"):
            nobody = pl.DataFrame(self._member_schema.empty_table())
            as_text = pl.col(pl.Categorical).cast(pl.String)
            tables[f"members/{cohort_folder(None)}"] = nobody.with_columns(as_text)
        return tables

    def _manifest(
        self, facts: Mapping[str, Any], other_inputs: Mapping[str, Any]
    ) -> manifests.Manifest:
        censuses, rejects = self._censuses.values(), RejectCounts()
        for counts in self._rejects.values():
            rejects.add(counts)
        left_out = sum(len(census.left_out) for census in censuses)
        read = sum(census.rows for census in censuses) + left_out
        rows = {"read": read, "valued": self._valued, "rejected": rejects.rows}
        if any(census.options.leave_out is not None for census in censuses):
            rows["left_out"] = left_out
        if self._absent:
            rows["absent"] = self._absent
        return {
            **manifests.heading(self._kind.name, self._stamp.run_id, self._bases["basis"]),
            "rows": rows,
            **facts,
            "rejects": rejects.summary(),
            **self._run.defaults,
            **self._run.doubts.for_manifest(),
            "inputs": {
                **{name: self._describe(census) for name, census in self._censuses.items()},
                **{name: manifests.describe_basis(basis) for name, basis in self._bases.items()},
                **other_inputs,
            },
            **{name: basis.resolved() for name, basis in self._bases.items()},
            "parts": [list(span) for span in sorted(self._finished)],
        }

    def _describe(self, census: Census) -> dict[str, Any]:
        files = self._run.fingerprints(census)
        known = {"name": store.without_secrets(census.name), "files": files}
        if census.snapshot:
            known |= census.snapshot.facts
        return known | ({"skipped": dict(census.skipped)} if census.skipped else {})

    def _commit(self, destination: Destination, manifest: manifests.Manifest) -> None:
        destination.commit(manifest)
        self._run.listener.event("committed", out=destination.address)
