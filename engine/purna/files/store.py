"""Files by address, on this machine or at `s3://`."""

import errno
import glob
import hashlib
import io
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

from pyarrow import fs

from purna.errors import InputError, Interruption

_SECRETS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_SETTINGS = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_REGION", "AWS_DEFAULT_REGION")
_S3_ATTEMPTS = 10  # with pauses that double, and come to half a minute
_S3_FIXES = {  # by what the error says
    "SLOW_DOWN|SlowDown|THROTTLING|UNAVAILABLE|status 5": (
        "The store is overloaded. Try again later, with --resume and fewer threads or workers."
    ),
    "NO_SUCH_BUCKET": "There is no bucket of that name. Create it first.",
    "NETWORK_CONNECTION": "Check the network, and AWS_ENDPOINT_URL.",
    "": "Check AWS_REGION, and that the keys or AWS_PROFILE may use this address.",
}
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def is_remote(address: str) -> bool:
    """Whether an address is on S3. Other schemes, and addresses that hold keys, are refused."""
    scheme = re.match(r"([A-Za-z][A-Za-z0-9+]+)://", address)
    if scheme is None:
        return False
    if scheme[1] != "s3":
        cause = "only files on this machine and s3:// addresses can be used."
        raise InputError(f"{scheme[1]}://...", "", cause, "Copy the file here first.")
    if re.match(r"s3://([^/]*@|[^/]*:.*@)|.*\?.*=", address):
        fix = "Put the keys in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        raise InputError("s3://...", "", "an address cannot hold keys or options.", fix)
    return True


def without_secrets(text: str) -> str:
    for name in _SECRETS:
        if len(secret := os.environ.get(name, "")) > 3:
            text = text.replace(secret, f"<{name}>")
    return re.sub(r"://[^/\s@]+@", "://", text)


@contextmanager
def reporting(address: str, action: str) -> Iterator[None]:
    """Turn the system's refusal to `action` a file into an error for the user."""
    try:
        yield
    except OSError as error:
        if address.startswith("s3://"):
            reason = without_secrets(str(error))
            fix = next(fix for sign, fix in _S3_FIXES.items() if re.search(sign, reason))
            raise Interruption(address, "", f"cannot {action} it: {reason}", fix) from None
        reason = os.strerror(error.errno) if error.errno else str(error)
        fix = "Check the path and its permissions."
        if error.errno in _FULL or "No space" in reason:
            fix = "Free some space, or use another disk."
        raise InputError(address, "", f"cannot {action} it: {reason.lower()}.", fix) from None


@lru_cache(maxsize=4)
def _s3(*variables: str | None) -> fs.FileSystem:
    """What the variables leave open, the AWS library takes from the user's profile."""
    own_endpoint, endpoint, region, default_region, key, secret, token, attempts = variables
    keys = {"access_key": key, "secret_key": secret, "session_token": token}
    most = int(attempts) if attempts and attempts.isdecimal() else _S3_ATTEMPTS
    return fs.S3FileSystem(
        endpoint_override=own_endpoint or endpoint,
        region=region or default_region,
        connect_timeout=5,
        request_timeout=60,
        retry_strategy=fs.AwsDefaultS3RetryStrategy(most),
        allow_delayed_open=True,  # so that a small file is one request
        **(keys if key and secret else {}),
    )


def _locate(address: str) -> tuple[fs.FileSystem, bytes]:
    """The file system of an address, and the path within it."""
    if not is_remote(address):
        return fs.LocalFileSystem(), os.fsencode(Path(address).absolute())
    variables = (
        os.environ.get(name) or None for name in (*_SETTINGS, *_SECRETS, "AWS_MAX_ATTEMPTS")
    )
    return _s3(*variables), os.fsencode(address.removeprefix("s3://").rstrip("/"))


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
        kind = system.get_file_info(path).type
    return {fs.FileType.Directory: "folder", fs.FileType.NotFound: "missing"}.get(kind, "file")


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


def _fits(names: Sequence[str], wanted: Sequence[str]) -> bool:
    """Whether a path fits a pattern as in a shell, where only `**` crosses folders."""
    if not names or not wanted:
        return not names and not wanted
    seen = wanted[0].startswith(".") or not names[0].startswith(".")
    if wanted[0] == "**":
        return _fits(names, wanted[1:] or ["*"]) or (seen and _fits(names[1:], wanted))
    return seen and fnmatchcase(names[0], wanted[0]) and _fits(names[1:], wanted[1:])


def matching(folder: str, pattern: str) -> list[str]:
    """The files within a folder that fit a pattern, relative to it and in order."""
    if is_remote(folder):
        return [name for name in files_under(folder) if _fits(name.split("/"), pattern.split("/"))]
    found = glob.glob(pattern, root_dir=folder or None, recursive=True)  # noqa: PTH207
    return sorted(Path(name).as_posix() for name in found if not Path(folder, name).is_dir())


def put(source: Path, address: str) -> None:
    """Move a file to an address. Beware that Arrow completes an upload that is interrupted."""
    system, path = _locate(address)
    with reporting(address, "write"):
        if is_remote(address):
            with source.open("rb") as file, system.open_output_stream(path, None) as upload:
                shutil.copyfileobj(file, upload, 2**23)
            source.unlink()
        else:
            Path(address).parent.mkdir(parents=True, exist_ok=True)
            source.replace(address)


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
            return file.size(), *map(file.metadata().get, ("ETag", "Last-Modified"))


def fingerprint_of(data: bytes) -> dict[str, Any]:
    return {"bytes": len(data), "sha256": hashlib.sha256(data).hexdigest()}


def fingerprint(address: str) -> dict[str, Any]:
    with reporting(address, "read"), open_file(address) as file:
        digest = hashlib.file_digest(file, "sha256")  # type: ignore[arg-type]
        size = file.tell()
    return {"bytes": size, "sha256": digest.hexdigest()}
