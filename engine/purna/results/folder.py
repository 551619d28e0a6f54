"""A result folder on a disk. It is built beside its place, and then swapped in."""

import ctypes
import fcntl
import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Self

from purna.errors import InputError
from purna.files import store
from purna.results import manifest as manifests
from purna.results.destination import RUN, Destination
from purna.results.parquet import Shelf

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
        self._result, self._earlier, self.scratch = (
            staging / n for n in ("result", "earlier", "scratch")
        )
        self._notes = str(staging / "notes")
        self.shelf = Shelf(str(self._result), self.scratch)
        with store.reporting(self.address, "write to"):
            self._lock()
            self.resumable = (staging / "notes" / RUN).exists()
            try:
                if self._earlier.exists() and not target.exists():  # stopped between two renames
                    self._earlier.rename(target)
                self._check()
                self.resumable &= self.resume
                self._clear("scratch", "earlier", *(() if self.resumable else ("notes", "result")))
                for name in ("scratch", "notes", "result"):
                    (staging / name).mkdir(exist_ok=True)
            except BaseException:
                self._leave(keep=self.resumable)
                raise
        self._resumed = self.resumable
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._leave(keep=self.worth_keeping(kind))

    def _lock(self) -> None:
        """The system frees the lock when its process ends, however it ends."""
        path = self._staging / "lock"
        while True:
            self._staging.mkdir(parents=True, exist_ok=True)
            try:
                self._held = os.open(path, os.O_CREAT | os.O_RDWR, 0o666)
            except FileNotFoundError:
                continue
            try:
                fcntl.flock(self._held, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                os.close(self._held)
                fix = "Wait for it to end, or choose another --out."
                raise InputError(self.address, "", "another run is writing to it.", fix) from None
            with suppress(FileNotFoundError):  # its last holder may have just removed it
                if path.stat().st_ino == os.fstat(self._held).st_ino:
                    return
            os.close(self._held)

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
        os.close(self._held)

    def _note(self, name: str, data: bytes) -> None:
        with store.reporting(self.address, "write to"):
            (self.scratch / name).write_bytes(data)
            (self.scratch / name).replace(Path(self._notes) / name)

    def commit(self, manifest: manifests.Manifest) -> None:
        with store.reporting(self.address, "write to"):
            present = set(store.files_under(str(self._result)))
            if lost := sorted(set(manifest["files"]) - present):
                cause = f"{lost[0]} was written, but is not there."
                fix = "On a disk that ignores case, cohorts must differ by more than case."
                raise InputError(self.address, "", cause, fix)
            for name in present - set(manifest["files"]):
                (self._result / name).unlink()
            self._check()
            self.resumable = False
            self._clear("notes")
            self.shelf.put_bytes({manifests.NAME: manifests.encode(manifest)})
            if not self._target.exists():
                self._result.rename(self._target)
            elif not exchange(self._result, self._target):
                self._target.rename(self._earlier)
                self._result.rename(self._target)
