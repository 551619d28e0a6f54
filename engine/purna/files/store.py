"""Files by address, on this machine or in a cloud's object store."""

import errno
import glob
import hashlib
import io
import os
import posixpath
import re
import shutil
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, BinaryIO

from pyarrow import fs

from purna.errors import InputError, Interruption
from purna.files import clouds

_VERSION_KEYS = ("ETag", "Last-Modified", "generation")  # of an object's metadata
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def is_remote(address: str) -> bool:
    """Whether an address is in a cloud. Other schemes, and addresses with keys, are refused."""
    found = re.match(r"([A-Za-z][A-Za-z0-9+]+)://(.*)", address, re.S)
    if found is None:
        return False
    scheme, rest = found[1], re.sub(f"^{clouds.AZURE_HOST}", "", found[2])
    if scheme not in clouds.CLOUDS:
        cause = "only local files and s3://, gs://, az:// or abfss:// addresses can be used."
        raise InputError(f"{scheme}://...", "", cause, "Copy the file here first.")
    if re.match(r"[^/]*@|[^/]*:.*@|.*\?.*=", rest):
        fix = "Put the keys in the environment, as for the cloud's own tools."
        raise InputError(f"{scheme}://...", "", "an address cannot hold keys or options.", fix)
    return True


def without_secrets(text: str) -> str:
    for name in clouds.SECRET_VARIABLES:
        if len(secret := os.environ.get(name, "")) > 3:
            text = text.replace(secret, f"<{name}>")
    text = re.sub(r"\b(sig|AccountKey|password)=[^&;\s'\"]+", r"\1=...", text)
    return re.sub(rf"://(?!{clouds.AZURE_HOST})[^/\s]+@", "://", text)


def is_fault_of_store(error: BaseException) -> bool:
    """Whether the disk or the cloud failed a reader, which also raises OSError for a bad file."""
    return isinstance(error, OSError) and bool(
        error.errno or re.search("AWS|Azure|google::cloud", str(error))
    )


@contextmanager
def reporting(address: str, action: str) -> Iterator[None]:
    """Turn the system's refusal to `action` a file into an error for the user."""
    try:
        yield
    except OSError as error:
        if cloud := clouds.cloud_of(address):
            reason = without_secrets(str(error))
            cause = f"cannot {action} it: {reason}"
            raise Interruption(address, "", cause, cloud.advice(reason)) from None
        reason = os.strerror(error.errno) if error.errno else str(error)
        fix = "Check the path and its permissions."
        if error.errno in _FULL or "No space" in reason:
            fix = "Free some space, or use another disk."
        raise InputError(address, "", f"cannot {action} it: {reason.lower()}.", fix) from None


def _locate(address: str) -> tuple[fs.FileSystem, bytes]:
    """The file system of an address, and the path within it."""
    if is_remote(address) and (cloud := clouds.cloud_of(address)):
        system, path = clouds.locate(cloud, address)
        return system, os.fsencode(path)
    return fs.LocalFileSystem(), os.fsencode(Path(address).absolute())


def absolute(address: str) -> str:
    return address.rstrip("/") if is_remote(address) else os.path.realpath(address)


def join(address: str, relative: str) -> str:
    return f"{address.rstrip('/')}/{relative}"


def open_file(address: str) -> BinaryIO:
    if not is_remote(address):  # Arrow cannot open a pipe
        return Path(address).open("rb")
    system, path = _locate(address)
    return io.BufferedReader(system.open_input_file(path), 2**20)


def read_bytes(address: str, most: int | None = None) -> bytes:
    with reporting(address, "read"), open_file(address) as file:
        data = file.read() if most is None else file.read(most + 1)
    if most is not None and len(data) > most:
        raise InputError(
            address, "", f"it is over the limit of {most >> 20} MiB.", "Is it the right file?"
        )
    return data


def kind_of(address: str) -> str:
    """`file`, `folder` or `missing`."""
    with reporting(address, "read"):
        if not is_remote(address):  # Arrow fails on a name that Windows forbids, such as a pattern
            local = Path(address)
            return "folder" if local.is_dir() else "file" if local.exists() else "missing"
        system, path = _locate(address)
        try:
            kind = system.get_file_info(path).type
        except OSError as error:
            if "ACCESS_DENIED" not in str(error):
                raise
            kind = _kind_by_listing(system, path.decode(), error)
    return {fs.FileType.Directory: "folder", fs.FileType.NotFound: "missing"}.get(kind, "file")


def _kind_by_listing(system: fs.FileSystem, path: str, refusal: OSError) -> fs.FileType:
    """Keys that are limited to `census/*` may list that, but may not ask what `census` is."""
    if system.get_file_info(fs.FileSelector(path, allow_not_found=True)):
        return fs.FileType.Directory
    beside = system.get_file_info(fs.FileSelector(posixpath.dirname(path), allow_not_found=True))
    if any(info.path == path for info in beside):
        raise refusal
    return fs.FileType.NotFound


def files_under(address: str) -> list[str]:
    """The paths of all files within a folder, relative to it and in order."""

    def refuse(error: OSError) -> None:
        raise error

    with reporting(address, "list"):
        if not is_remote(address):  # Arrow passes over a broken link, which may be lost members
            return sorted(
                (Path(folder) / name).relative_to(address).as_posix()
                for folder, _, names in os.walk(address, onerror=refuse, followlinks=True)
                for name in names
            )
        system, path = _locate(address)
        base = path.decode()
        found = system.get_file_info(fs.FileSelector(base, recursive=True, allow_not_found=True))
        return sorted(info.path.removeprefix(f"{base}/") for info in found if info.is_file)


def _matches(names: Sequence[str], wanted: Sequence[str]) -> bool:
    """Whether a path matches a pattern as in a shell, where only `**` crosses folders."""
    if not names or not wanted:
        return not names and not wanted
    is_visible = wanted[0].startswith(".") or not names[0].startswith(".")
    if wanted[0] == "**":
        return _matches(names, wanted[1:] or ["*"]) or (is_visible and _matches(names[1:], wanted))
    return is_visible and fnmatchcase(names[0], wanted[0]) and _matches(names[1:], wanted[1:])


def matching(folder: str, pattern: str) -> list[str]:
    """The files within a folder that match a pattern, relative to it and in order."""
    if is_remote(folder):
        return [
            name for name in files_under(folder) if _matches(name.split("/"), pattern.split("/"))
        ]
    found = glob.glob(pattern, root_dir=folder or None, recursive=True)  # noqa: PTH207
    return sorted(Path(name).as_posix() for name in found if not Path(folder, name).is_dir())


def put(source: Path, address: str) -> None:
    """Move a file to an address."""
    with reporting(address, "write"):
        if not is_remote(address):
            Path(address).parent.mkdir(parents=True, exist_ok=True)
            source.replace(address)
            return
        # Arrow completes an upload that is interrupted, and no signal interrupts another thread.
        try:
            with ThreadPoolExecutor(1) as apart:
                apart.submit(_upload, source, address).result()
        finally:
            source.unlink()


def _upload(source: Path, address: str) -> None:
    system, path = _locate(address)
    with source.open("rb") as file, system.open_output_stream(path, None) as upload:
        shutil.copyfileobj(file, upload, 2**23)


def copy(source: str, address: str) -> None:
    """Copy a file within its store. In a cloud, the copy appears in one step."""
    system, path = _locate(address)
    with reporting(address, "write"):
        system.copy_file(_locate(source)[1], path)


def remove(address: str, *, folder: bool = False) -> None:
    system, path = _locate(address)
    with reporting(address, "remove"), suppress(FileNotFoundError):
        (system.delete_dir if folder else system.delete_file)(path)


def stamp(address: str) -> tuple[Any, ...]:
    """What changes with a file, even if it is swapped for another and then put back."""
    with reporting(address, "read"):
        if not is_remote(address):
            status = Path(address).stat()
            return status.st_size, status.st_mtime_ns, status.st_ctime_ns
        system, path = _locate(address)
        with system.open_input_file(path) as file:
            return file.size(), *map(file.metadata().get, _VERSION_KEYS)


def fingerprint_of(data: bytes) -> dict[str, Any]:
    return {"bytes": len(data), "sha256": hashlib.sha256(data).hexdigest()}


def fingerprint(address: str) -> dict[str, Any]:
    with reporting(address, "read"), open_file(address) as file:
        digest = hashlib.file_digest(file, "sha256")  # type: ignore[call-overload]
        size = file.tell()
    return {"bytes": size, "sha256": digest.hexdigest()}
