"""Files that are compressed, or zipped on their own."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, Any

from purna import limits
from purna.errors import InputError

ZIP_MARK = b"PK\x03\x04"
_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {  # by how the file starts
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile)
# A workbook is a zip file too, with one of these in it.
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml", "[Content_Types].xml"}


def _damaged(source: str) -> InputError:
    cause = "the compressed file or workbook is cut short or damaged."
    return InputError(source, "", cause, "Copy or export it again.")


class _Unpacking(io.RawIOBase):
    """A stream of unpacked bytes, which is held to the limits on their number."""

    def __init__(self, stream: IO[bytes], packed: IO[bytes], source: str) -> None:
        self._stream, self._packed, self._source = stream, packed, source

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._stream.read(len(buffer))
        except _DAMAGE:
            raise _damaged(self._source) from None
        most = max(limits.GZIP_GRACE, limits.GZIP_RATIO * self._packed.tell())
        if self._stream.tell() > min(most, limits.GZIP_BYTES):
            cause = f"it unpacks to over {limits.GZIP_RATIO} times its size, or past 1 TiB."
            raise InputError(self._source, "", cause, "If it is sound, unpack it first.")
        buffer[: len(data)] = data
        return len(data)


def _only_file_in_zip(file: IO[bytes], source: str) -> IO[bytes] | None:
    """The one file in a zip file, or None for a workbook."""
    try:
        archive = zipfile.ZipFile(file)
        if not _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
            return None
        names = [
            name
            for name in archive.namelist()
            if not name.endswith(("/", ".DS_Store")) and not name.startswith("__MACOSX/")
        ]
        if len(names) != 1:
            cause = f"it is a zip of {len(names)} files, such as {', '.join(names[:3])}."
            raise InputError(source, "", cause, "Unpack it, and give the one that is meant.")
        return archive.open(names[0])
    except RuntimeError:
        cause = "the zip file has a password, or is compressed in a rare way."
        raise InputError(source, "", cause, "Unpack it first.") from None
    except (*_DAMAGE, ValueError, OSError):
        raise _damaged(source) from None


def unpacked(file: IO[bytes], source: str) -> io.BufferedReader:
    """What a file holds, from its start: its own bytes, unless it is compressed."""
    start = file.read(8)
    file.seek(0)
    stream = _only_file_in_zip(file, source) if start.startswith(ZIP_MARK) else None
    for mark, opener in _OPENERS.items():
        if start.startswith(mark):
            stream = opener(file)
    if stream is None:
        file.seek(0)
        return io.BufferedReader(file, 2**20)  # type: ignore[arg-type]
    return io.BufferedReader(_Unpacking(stream, file, source), 2**20)
