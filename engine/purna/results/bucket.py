"""A result on S3, which has no rename: each run's files bear a tag, and the manifest is last."""

import re
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Self

from purna.errors import InputError
from purna.files import store
from purna.results import manifest as manifests
from purna.results.destination import RUN, Destination
from purna.results.parquet import Shelf

NOTES, CLAIM = "_partial", "claim.json"
_TAGGED = re.compile(rf"{NOTES}/.*|.*/part-\d+-run[0-9a-f]{{12}}\.parquet|\w+-run[0-9a-f]{{12}}/.*")


class Bucket(Destination):
    """S3 has no locks either: of two runs, the later takes the claim and the earlier fails."""

    def __enter__(self) -> Self:
        self.refuse_overlap()
        bucket = store.key_of(self.address).partition("/")[0]
        if store.kind_of(f"s3://{bucket}") != "folder":
            raise InputError(self.address, "", f"there is no bucket {bucket}.", "Create it first.")
        self._notes = store.join(self.address, NOTES)
        present = store.files_under(self.address)
        self.refuse_unless_replaceable([name for name in present if not _TAGGED.fullmatch(name)])
        earlier = self._read_note(CLAIM) if self.resume and f"{NOTES}/{RUN}" in present else None
        self._claim = {
            "tag": earlier["tag"] if earlier else f"run{uuid.uuid4().hex[:12]}",
            "by": uuid.uuid4().hex,
        }
        self._note(CLAIM, manifests.encode(self._claim))
        if not earlier:
            self._remove_all_but(self._current() | {f"{NOTES}/{CLAIM}"})
        self._temporary = tempfile.TemporaryDirectory(prefix="purna-")
        self.scratch = Path(self._temporary.name)
        self.shelf = Shelf(self.address, self.scratch, self._claim["tag"])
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
            elif claim is None or claim["tag"] != self._claim["tag"]:
                others = {
                    name for name in store.files_under(self.address) if self.shelf.tag not in name
                }
                self._remove_all_but(others | self._current())

    def _current(self) -> set[str]:
        """The files of the finished result, if there is one."""
        if store.kind_of(store.join(self.address, manifests.NAME)) != "file":
            return set()
        return set(manifests.read_manifest(self.address)["files"])

    def _remove_all_but(self, kept: set[str]) -> None:
        for name in store.files_under(self.address):
            if _TAGGED.fullmatch(name) and name not in kept:
                with store.reporting(self.address, "clear"), suppress(FileNotFoundError):
                    store.s3().delete_file(store.key_of(store.join(self.address, name)))

    def _put(self, address: str, data: bytes) -> None:
        with (
            store.reporting(address, "write"),
            store.s3().open_output_stream(store.key_of(address)) as file,
        ):
            file.write(data)

    def _note(self, name: str, data: bytes) -> None:
        if name != CLAIM:
            self._require_claim()
        self._put(store.join(self._notes, name), data)

    def _require_claim(self) -> None:
        if self._read_note(CLAIM) != self._claim:
            self.resumable = False
            cause = "another run has started to write to it, so this one has stopped."
            raise InputError(self.address, "", cause, "Give each run an --out of its own.")

    def commit(self, manifest: manifests.Manifest) -> None:
        self._require_claim()
        self._put(store.join(self.address, manifests.NAME), manifests.encode(manifest))
        self.resumable = False
        if self._read_note(CLAIM) == self._claim:
            self._remove_all_but(set(manifest["files"]))
