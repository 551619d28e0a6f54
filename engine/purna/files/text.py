"""Text files in whatever encoding they were saved, gzipped or not."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from purna import limits
from purna.errors import InputError

BLOCK = 8 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _unpacked(file: BinaryIO, source: str) -> Iterator[bytes]:
    is_packed = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    if not is_packed:
        while block := file.read(BLOCK):
            yield block
        return
    size = 0
    try:
        with gzip.GzipFile(fileobj=file) as stream:
            while block := stream.read(BLOCK):
                size += len(block)
                most = max(limits.GZIP_GRACE, limits.GZIP_RATIO * file.tell())
                if size > min(most, limits.GZIP_BYTES):
                    cause = f"it unpacks to over {limits.GZIP_RATIO} times its size, or past 1 TiB."
                    raise InputError(source, "", cause, "If it is sound, unpack it first.")
                yield block
    except (EOFError, zlib.error, gzip.BadGzipFile):
        cause = "the gzip file is cut short or damaged."
        raise InputError(source, "", cause, "Copy or export it again.") from None


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    sample = start[:2000]
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if sample[zeros::2].count(0) > len(sample) / 4 > 8 * sample[others::2].count(0):
            return encoding
    return None


def _as_utf8(lines: bytes, source: str) -> bytes:
    """Whole lines as UTF-8; those that are not are taken for Windows-1252."""
    if lines.isascii():
        return lines
    try:
        lines.decode()
    except UnicodeDecodeError:
        pass
    else:
        return lines
    mended = []
    for line in lines.splitlines(keepends=True):
        try:
            line.decode()
            mended.append(line)
        except UnicodeDecodeError:
            try:
                mended.append(line.decode("cp1252").encode())
            except UnicodeDecodeError:
                cause = "it is not text in UTF-8, UTF-16 or Windows-1252."
                raise InputError(
                    source, "", cause, "Save it as UTF-8, or set `encoding`."
                ) from None
    return b"".join(mended)


def _transcoded(file: BinaryIO, source: str, encoding: str | None) -> Iterator[bytes]:
    decoder = None
    try:
        for number, block in enumerate(_unpacked(file, source)):
            if number == 0 and (encoding := encoding or _wide_encoding(block)):
                b"".decode(encoding) + b"a".decode(encoding, "ignore")  # refuses non-text codecs
                decoder = codecs.getincrementaldecoder(encoding)()
            yield decoder.decode(block).encode() if decoder else block
        if decoder:
            yield decoder.decode(b"", final=True).encode()
    except LookupError:
        fix = 'Use a name such as "utf-8", "utf-16" or "cp1252".'
        raise InputError(source, "", f"there is no encoding {encoding!r}.", fix) from None
    except UnicodeError:
        cause = f"it is cut short, or is not all in {encoding}."
        raise InputError(source, "", cause, "Save it again as UTF-8, or set `encoding`.") from None


def line_blocks(file: BinaryIO, source: str, encoding: str | None = None) -> Iterator[bytes]:
    """A file as blocks of whole lines of UTF-8. Only the last line may lack its end."""
    rest, first = b"", True
    for block in _transcoded(file, source, encoding):
        block = rest + (block.removeprefix(codecs.BOM_UTF8) if first else block)
        first = False
        if b"\0" in block:
            cause = "it holds bytes that are not text, so it is damaged or in another format."
            raise InputError(source, "", cause, "Export it again, as CSV, xlsx or Parquet.")
        end = (block.rfind(b"\n") + 1) or (block.rfind(b"\r", 0, -1) + 1)
        block, rest = block[:end], block[end:]
        if len(rest) > limits.LINE_BYTES:
            cause = f"a line is over {limits.LINE_BYTES >> 20} MiB long."
            raise InputError(source, "", cause, "Is it the right file?")
        if block:
            yield _as_utf8(block, source)
    if rest := rest.rstrip(b"\x1a"):  # the end-of-file mark of old systems
        yield _as_utf8(rest, source)


def decode(data: bytes, source: str) -> str:
    """A small file's text, with plain line ends."""
    text = b"".join(line_blocks(io.BytesIO(data), source)).decode()
    return text.replace("\r\n", "\n").replace("\r", "\n")
