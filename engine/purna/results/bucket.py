"""A result in a cloud's store, which has no rename, no lock and no conditional write.

What it does have is that a listing shows all that was written before it. So:

- No two runs that may be alive write to one folder, and a table's folder holds one run.
- A run has a claim, which a later run revokes. It drafts its manifest, then looks for its claim,
  and only then copies the draft into place.
- A later run revokes the claim, then looks for a draft, and only if there is none deletes the
  files. So of the two, at least one sees the other, and no run commits files that are deleted.
- A result that is replaced stays until its successor is replaced too, for the tables declared on
  it. Its tables are then made unreadable before they lose a file, so none shows part of a run.
"""

import tempfile
from collections import defaultdict
from collections.abc import Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Self

from purna.errors import InputError
from purna.files import store
from purna.results import manifest as manifests
from purna.results.destination import KEPT_ROWS, RUN, Destination
from purna.results.parquet import Staging
from purna.results.tags import NOTES, new_tag, own_folder_of, table_folder_of, tag_of

CLAIM, STOPPED, DRAFT = "claim.json", "stopped.json", "draft.json"
_REQUESTS_AT_ONCE = 8
_NOT_PARQUET = b"This result was replaced, and is being deleted. Run `purna schema` again.\n"


def _note_name(tag: str, note: str) -> str:
    return f"{NOTES}-{tag}/{note}"


def _tags(names: Iterable[str]) -> set[str]:
    return set(filter(None, map(tag_of, names)))


def _is_note(name: str) -> bool:
    return name.startswith(NOTES)


class Bucket(Destination):
    """Of two runs into one address, the later takes over and the earlier fails."""

    def __enter__(self) -> Self:
        self.refuse_overlap()
        earlier = self._list()
        self._refuse_unless_replaceable(earlier)
        self._tag = new_tag()
        self._notes = self.shared_scratch = self._at(f"{NOTES}-{self._tag}")
        self._temporary = tempfile.TemporaryDirectory(prefix="purna-")
        self.scratch = Path(self._temporary.name)
        self.staging = Staging(self.address, self.scratch, self._tag, f"{self._tag}/")
        try:
            super()._note(CLAIM, {})
            if self._is_alone():
                self.staging = Staging(self.address, self.scratch, self._tag)
            if self.resume:
                self._copy_finished_parts(earlier)
            self._superseded = self._take_over(earlier)
        except BaseException as error:
            self.__exit__(type(error))
            raise
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._temporary, suppress(InputError):  # what cannot be done now, the next run does
            if kind is not None:
                self._give_up(kind)

    def _give_up(self, error: type[BaseException]) -> None:
        """Leave what --resume can use, and show the next run whether it will be alone."""
        present, claim = self._list(), _note_name(self._tag, CLAIM)
        own = {name for name in present if tag_of(name) == self._tag}
        has_draft = _note_name(self._tag, DRAFT) in own  # and so may yet prove committed
        if has_draft or self._tag in _tags(self._committed(present)):
            return
        # A run that this one took over from, or one of its workers, may wake up and write a file.
        has_lost_workers = self.has_workers and error is not InputError
        is_all_quiet = not self.staging.folder and not has_lost_workers
        if self.worth_keeping(error) and claim in own:
            if is_all_quiet:
                super()._note(STOPPED, {})
        elif is_all_quiet or manifests.NAME in present:
            self._remove(own, present)
        else:
            self._remove(own - {claim}, present)

    def _at(self, name: str) -> str:
        return store.join(self.address, name)

    def _list(self) -> set[str]:
        return set(store.files_under(self.address))

    def _committed(self, present: Collection[str]) -> set[str]:
        """The files of the finished result, if there is one."""
        if manifests.NAME not in present:
            return set()
        return set(manifests.read_manifest(self.address)["files"])

    def _refuse_unless_replaceable(self, present: Collection[str]) -> None:
        self.refuse_unless_replaceable(sorted(name for name in present if not tag_of(name)))

    def _is_alone(self) -> bool:
        """Whether the address has no result, and every other run there has said that it stopped."""
        present = self._list()
        others = _tags(present) - {self._tag}
        return manifests.NAME not in present and all(
            _note_name(tag, STOPPED) in present for tag in others
        )

    def _copy_finished_parts(self, earlier: set[str]) -> None:
        """Take copies of an interrupted run's work, since that run may still be alive."""
        unfinished = _tags(earlier) - _tags(self._committed(earlier))
        tags = sorted(tag for tag in unfinished if _note_name(tag, RUN) in earlier)
        if not tags:
            return
        tag = max(tags, key=lambda tag: sum(tag_of(name) == tag for name in earlier))
        notes = _note_name(tag, "")

        def copy_of(name: str) -> str:
            folder = "" if _is_note(name) else self.staging.folder
            return folder + name.removeprefix(own_folder_of(name)).replace(tag, self._tag)

        def copy(name: str) -> None:
            if name.startswith(f"{notes}part-"):
                note = self._read_json(self._at(name))
                if not note or not note["files"].keys() <= earlier:
                    return
                for file in note["files"]:
                    copy(file)
                files = {copy_of(file): entry for file, entry in note["files"].items()}
                self._note(name.removeprefix(notes), note | {"files": files})
            else:
                store.copy(self._at(name), self._at(copy_of(name)))

        kept = (f"{notes}part-", f"{notes}{KEPT_ROWS}/")
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as threads:
            list(threads.map(copy, [name for name in earlier if name.startswith(kept)]))
        copy(notes + RUN)  # last, since it marks the rest as whole
        self.resumable = self._resumed = True

    def _take_over(self, earlier: set[str]) -> set[str]:
        """Stop the runs that wrote the `earlier` files, and delete what the unfinished ones left.

        Gives the tags of the results that are replaced already, which this run's commit deletes.
        """
        tags = _tags(earlier)
        if not tags:
            return set()
        self._remove_notes(tags, (CLAIM, RUN))
        committing = self._remove_notes(tags, (DRAFT,))
        present = self._list()
        kept = committing | _tags(self._committed(present))
        unfinished = _tags(filter(_is_note, earlier)) - kept
        notes = {name for name in present if _is_note(name) and tag_of(name) in tags}
        self._remove(notes | {name for name in present if tag_of(name) in unfinished}, present)
        return tags - kept - unfinished

    def _remove_notes(self, tags: set[str], notes: Collection[str]) -> set[str]:
        """Remove some notes of some runs, and give the tags of the runs that had any."""
        names = {_note_name(tag, note) for tag in tags for note in notes} & self._list()
        for name in sorted(names):
            store.remove(self._at(name))
        return _tags(names)

    def _remove(self, unwanted: set[str], present: set[str]) -> None:
        """A folder that would be left empty goes whole, which on S3 is one request."""
        in_use = {folder for name in present - unwanted for folder in PurePosixPath(name).parents}
        paths = set()
        for name in map(PurePosixPath, unwanted):
            paths.add(str(next(p for p in (*name.parents[-2::-1], name) if p not in in_use)))
        for path in sorted(paths, key=_is_note):  # notes last, for they tell of the rest
            store.remove(self._at(path), folder=path not in unwanted)

    def _remove_results(self, unwanted: set[str], present: set[str]) -> None:
        """Delete files on which tables may be declared, though no store deletes many in one step.

        The last file of each table is first overwritten with text, and is deleted after the rest.
        So until the table is empty, a query of it fails.
        """
        tables = defaultdict(list)
        for name in sorted(unwanted):
            if name.endswith(".parquet") and not _is_note(name):
                tables[table_folder_of(name)].append(name)
        last = {names[-1] for names in tables.values() if len(names) > 1}
        for name in sorted(last):
            self._put(self._at(name), _NOT_PARQUET)
        self._remove(unwanted - last, present)
        self._remove(last, (present - unwanted) | last)

    def _note(self, name: str, content: object) -> None:
        self._require_claim()
        super()._note(name, content)

    def _require_claim(self) -> None:
        if store.kind_of(store.join(self._notes, CLAIM)) != "file":
            self.resumable = False
            cause = "another run has started to write to it, so this one has stopped."
            raise InputError(self.address, "", cause, "Give each run an --out of its own.")

    def commit(self, manifest: manifests.Manifest) -> None:
        draft, files = store.join(self._notes, DRAFT), set(manifest["files"])
        try:
            self._put(draft, manifests.encode(manifest))
            self._require_claim()
            self.refuse_if_lost(manifest)
            present = self._list()
            self._refuse_unless_replaceable(present)
            own = {name for name in present if tag_of(name) == self._tag}
            self._remove({name for name in own - files if not _is_note(name)}, present)
        except InputError:
            with suppress(InputError):
                store.remove(draft)
            raise
        try:
            store.copy(draft, self._at(manifests.NAME))
        except InputError:
            self._require_claim()  # a later run may have taken the draft away
            raise
        self.resumable = False
        # A result that was copied here from a disk has no tags, by which a later run could know it.
        untagged = {name for name in present if not tag_of(name)} - {manifests.NAME}
        superseded = {name for name in present if tag_of(name) in self._superseded}
        with suppress(InputError):
            self._remove_results(untagged | superseded | set(filter(_is_note, own)), present)
