"""What a local disk offers beyond reading and writing: syncing, permissions and swapping."""

import ctypes
import errno
import os
import shutil
import stat
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

_AT_FDCWD, _RENAME_EXCHANGE = -100, 2  # Linux's constants
_SYNC_THREADS = 8
_WORTH_WRITING = 2**18  # bytes


def sync(path: Path) -> None:
    """Wait until a file's contents, or a folder's list of names, would outlast a power cut."""
    if not path.is_dir():
        with path.open("rb+") as file:  # Windows syncs only what is open for writing
            os.fsync(file.fileno())
    elif sys.platform != "win32":  # which cannot open a folder
        try:
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        except OSError as error:
            # Some network disks cannot sync a folder, and a drop box cannot be opened.
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EACCES):
                raise


def start_writing(descriptor: int, size: int) -> None:
    """Have the last bytes of a file go to the disk meanwhile, so that `sync` finds little left.

    Linux takes the advice that they are not needed as a reason to write them out.
    """
    if sys.platform == "linux" and size >= _WORTH_WRITING:
        first = os.fstat(descriptor).st_size - size
        with suppress(OSError):
            os.posix_fadvise(descriptor, first, size, os.POSIX_FADV_DONTNEED)


def sync_tree(folder: Path) -> None:
    """Sync a folder and all that is in it."""
    with ThreadPoolExecutor(_SYNC_THREADS) as threads:
        list(threads.map(sync, [*folder.rglob("*"), folder]))


def copy_permissions(source: Path, target: Path) -> None:
    """Give `target` the mode, group and access list of `source`, and its owner if that may be."""
    wanted, before = source.stat(), target.stat()
    if sys.platform != "win32":
        for owner, group in ((-1, wanted.st_gid), (wanted.st_uid, -1)):
            with suppress(OSError):
                os.chown(target, owner, group)
    with suppress(PermissionError):  # a disk without permissions may refuse to set them
        shutil.copystat(source, target)
        os.utime(target, ns=(before.st_atime_ns, before.st_mtime_ns))
    if target.stat().st_gid != wanted.st_gid:  # one group's rights must not pass to another
        target.chmod(stat.S_IMODE(wanted.st_mode) & ~stat.S_IRWXG)


def make_private_folder(folder: Path) -> None:
    """Make a folder that only its owner can enter, or close one that is there already."""
    folder.mkdir(mode=stat.S_IRWXU, parents=True, exist_ok=True)
    with suppress(PermissionError):
        folder.chmod(stat.S_IMODE(folder.stat().st_mode) & ~(stat.S_IRWXG | stat.S_IRWXO))


def remove_tree(folder: Path) -> None:
    """Remove as much of a folder as can be, though parts of it are marked as read-only."""
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():
        with suppress(OSError):
            for path in (folder, *folder.rglob("*")):
                if not path.is_symlink():
                    path.chmod(stat.S_IRWXU)
        shutil.rmtree(folder, ignore_errors=True)


def exchange(a: Path, b: Path) -> bool:
    """Swap two folders in one step, and say whether the system could."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    return bool(rename and rename(_AT_FDCWD, bytes(a), _AT_FDCWD, bytes(b), _RENAME_EXCHANGE) == 0)
