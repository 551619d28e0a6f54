"""A result folder on a disk. It is built beside its place, and then swapped in."""

import ctypes
import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Self

import filelock

from purna.errors import InputError
from purna.files import store
from purna.results import manifest as manifests
from purna.results.destination import RUN, Destination
from purna.results.parquet import Staging

_HERE, _EXCHANGE = -100, 2  # AT_FDCWD and RENAME_EXCHANGE, in Linux


def exchange(a: Path, b: Path) -> bool:
    """Swap two folders in one step, if the system can."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    return rename is not None and rename(_HERE, bytes(a), _HERE, bytes(b), _EXCHANGE) == 0


class Folder(Destination):
    def __enter__(self) -> Self:
        self.refuse_overlap()
        self._target = target = Path(os.path.realpath(self.address))
        if Path.cwd().is_relative_to(target):
            cause = "the result would replace the current folder."
            raise InputError(self.address, "", cause, "Name a folder within it, such as `results`.")
        self._staging = staging = target.with_name(f".{target.name}.purna-partial")
        self._result, self._earlier = staging / "result", staging / "earlier"
        # The run's own, so that a stalled worker of an earlier run can put no file in this one.
        self.scratch = staging / "scratch" / uuid.uuid4().hex
        self.shared_scratch = str(self.scratch)
        self._notes = str(staging / "notes")
        self.staging = Staging(str(self._result), self.scratch)
        with store.reporting(self.address, "write to"):
            self._lock()
            self.resumable = (staging / "notes" / RUN).exists()
            try:
                if self._earlier.exists() and not target.exists():  # stopped between two renames
                    self._earlier.rename(target)
                self._check()
                self.resumable &= self.resume
                self._clear("scratch", "earlier", *(() if self.resumable else ("notes", "result")))
                self.scratch.mkdir(parents=True)
                self._result.mkdir(exist_ok=True)
            except BaseException:
                self._leave(keep=self.resumable)
                raise
        self._resumed = self.resumable
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._leave(keep=self.worth_keeping(kind))

    def _lock(self) -> None:
        """The system frees the lock when its process ends, however it ends."""
        self._held = filelock.FileLock(self._staging / "lock")
        try:
            self._held.acquire(blocking=False)
        except filelock.Timeout:
            fix = "Wait for it to end, or choose another --out."
            raise InputError(self.address, "", "another run is writing to it.", fix) from None

    def _check(self) -> None:
        if self._target.exists() and not self._target.is_dir():
            raise InputError(
                self.address, "", "it is a file, not a folder.", "Choose another --out."
            )
        self.refuse_unless_replaceable(
            store.files_under(str(self._target)) if self._target.exists() else []
        )

    def _clear(self, *names: str) -> None:
        for name in names:
            with suppress(OSError):  # first, so that what is left never reads as a result
                (self._staging / name / manifests.NAME).unlink()
            shutil.rmtree(self._staging / name, ignore_errors=True)

    def _leave(self, keep: bool) -> None:
        if self._earlier.exists() and not self._target.exists():
            self._earlier.rename(self._target)
        self._clear("scratch", "earlier", *(() if keep else ("notes", "result")))
        if not keep:
            with suppress(OSError):
                (self._staging / "lock").unlink()
                self._staging.rmdir()
        self._held.release()

    def commit(self, manifest: manifests.Manifest) -> None:
        with store.reporting(self.address, "write to"):
            self.refuse_if_lost(manifest)
            for name in set(store.files_under(str(self._result))) - set(manifest["files"]):
                (self._result / name).unlink()
            self._check()
            self.resumable = False
            self._clear("notes")
            self._put(str(self._result / manifests.NAME), manifests.encode(manifest))
            if not self._target.exists():
                self._result.rename(self._target)
            elif not exchange(self._result, self._target):
                self._target.rename(self._earlier)
                self._result.rename(self._target)
