"""A result on S3, which has no rename: each run's files bear a tag, and the manifest is last."""

import re
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Self

from purna.errors import InputError
from purna.files import store
from purna.results import manifest as manifests
from purna.results.destination import RUN, Destination
from purna.results.parquet import Staging

NOTES, CLAIM = "_partial", "claim.json"
_TAGGED = re.compile(rf"{NOTES}/.*|.*/part-\d+-run[0-9a-f]{{12}}\.parquet|\w+-run[0-9a-f]{{12}}/.*")


class Bucket(Destination):
    """S3 has no locks either: of two runs, the later takes the claim and the earlier fails."""

    def __enter__(self) -> Self:
        self.refuse_overlap()
        self._notes = self.shared_scratch = store.join(self.address, NOTES)
        present = store.files_under(self.address)
        self.refuse_unless_replaceable([name for name in present if not _TAGGED.fullmatch(name)])
        earlier = self._read_note(CLAIM) if self.resume and f"{NOTES}/{RUN}" in present else None
        tag = earlier["tag"] if earlier else f"run{uuid.uuid4().hex[:12]}"
        self._claim = {"tag": tag, "by": uuid.uuid4().hex}
        self._temporary = tempfile.TemporaryDirectory(prefix="purna-")
        self.scratch = Path(self._temporary.name)
        self.staging = Staging(self.address, self.scratch, tag)
        super()._note(CLAIM, self._claim)
        if not earlier:
            self._remove_all_but(self._current() | {f"{NOTES}/{CLAIM}"})
        self.resumable = self._resumed = bool(earlier)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._temporary.cleanup()
        if kind is None or self.worth_keeping(kind):
            return
        with suppress(InputError):  # if S3 is out of reach, the next run clears up
            claim = self._read_note(CLAIM)
            if claim == self._claim:
                self._remove_all_but(self._current())
            elif claim is None or claim["tag"] != self.staging.tag:
                others = {n for n in store.files_under(self.address) if self.staging.tag not in n}
                self._remove_all_but(others | self._current())

    def _current(self) -> set[str]:
        """The files of the finished result, if there is one."""
        if manifests.NAME not in store.files_under(self.address):
            return set()
        return set(manifests.read_manifest(self.address)["files"])

    def _remove_all_but(self, kept: set[str]) -> None:
        """A folder that is left empty goes whole, or Arrow would leave a marker in its place."""
        present = store.files_under(self.address)
        stale = {name for name in present if _TAGGED.fullmatch(name) and name not in kept}
        in_use = {folder for name in {*present} - stale for folder in PurePosixPath(name).parents}
        doomed = set()
        for name in map(PurePosixPath, stale):
            doomed.add(next(p for p in (*name.parents[-2::-1], name) if p not in in_use))
        for path in map(str, sorted(doomed, key=lambda path: str(path) == NOTES)):  # the claim last
            store.remove(store.join(self.address, path), folder=path not in stale)

    def _note(self, name: str, content: object) -> None:
        self._require_claim()
        super()._note(name, content)

    def _require_claim(self) -> None:
        if self._read_note(CLAIM) != self._claim:
            self.resumable = False
            cause = "another run has started to write to it, so this one has stopped."
            raise InputError(self.address, "", cause, "Give each run an --out of its own.")

    def commit(self, manifest: manifests.Manifest) -> None:
        self._require_claim()
        self.refuse_if_lost(manifest)
        self._put(store.join(self.address, manifests.NAME), manifests.encode(manifest))
        self.resumable = False
        if self._read_note(CLAIM) == self._claim:
            self._remove_all_but(set(manifest["files"]))
