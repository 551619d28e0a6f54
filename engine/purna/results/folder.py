"""A result folder on a disk. It is built beside its place, and then swapped in."""

import os
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Self

import filelock

from purna.errors import InputError
from purna.files import disk, store
from purna.results import manifest as manifests
from purna.results.destination import RUN, Destination
from purna.results.parquet import Staging


def _keep_permissions(earlier: Path, new: Path) -> None:
    """Give a new result's files and folders the permissions of those that they replace.

    One that has no namesake, such as a new cohort's, takes those of one beside it.
    """
    before = {path.name: path for path in sorted(earlier.iterdir())}
    for path in new.iterdir():
        alike = (other for other in before.values() if other.is_dir() == path.is_dir())
        if model := before.get(path.name) or next(alike, None):
            (_keep_permissions if path.is_dir() else disk.copy_permissions)(model, path)
    disk.copy_permissions(earlier, new)


class Folder(Destination):
    """`.NAME.purna-partial` holds the new `result`, its `notes`, the run's `scratch` files, the
    `lock` and, between two renames, the `earlier` result."""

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
                disk.make_private_folder(staging)
                if self._earlier.exists() and not target.exists():  # stopped between two renames
                    self._earlier.rename(target)
                self._check_target()
                self.resumable &= self.resume
                self._clear_leftovers(keep_parts=self.resumable)
                disk.make_private_folder(self.scratch)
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

    def _check_target(self) -> None:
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
            disk.remove_tree(self._staging / name)

    def _clear_leftovers(self, keep_parts: bool) -> None:
        self._clear("scratch", "earlier")
        if not keep_parts:
            self._clear("notes", "result")

    def _leave(self, keep: bool) -> None:
        """Tidy up and free the lock. With `keep`, the finished parts stay for --resume."""
        if self._earlier.exists() and not self._target.exists():
            self._earlier.rename(self._target)
        self._clear_leftovers(keep_parts=keep)
        if sys.platform == "win32":  # where a file that is held cannot be removed
            self._held.release()
        if not keep:
            with suppress(OSError):
                (self._staging / "lock").unlink(missing_ok=True)  # on Windows it is gone already
                self._staging.rmdir()
        self._held.release()

    def commit(self, manifest: manifests.Manifest) -> None:
        with store.reporting(self.address, "write to"):
            self.refuse_if_lost(manifest)
            for name in set(store.files_under(str(self._result))) - set(manifest["files"]):
                (self._result / name).unlink()
            self._check_target()
            self.resumable = False
            self._clear("notes")
            self._put(str(self._result / manifests.NAME), manifests.encode(manifest))
            disk.sync_tree(self._result)
            self._swap_in()
            disk.sync(self._target.parent)

    def _swap_in(self) -> None:
        if self._target.exists():
            _keep_permissions(self._target, self._result)
            if disk.exchange(self._result, self._target):
                return
            self._target.rename(self._earlier)
        self._result.rename(self._target)
