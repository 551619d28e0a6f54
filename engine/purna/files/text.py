"""Text files, in whatever encoding they were saved."""

import codecs
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import IO

import chardet

from purna import limits
from purna.doubts import Doubt
from purna.errors import InputError

BLOCK = 8 * 2**20
# Left to choose among all code pages, the detector misreads many files in Windows-1252.
_ENCODINGS = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
_detect = partial(chardet.detect, include_encodings=_ENCODINGS, max_bytes=2 * BLOCK)
EXPORT_AGAIN = "Export it again, as UTF-8 CSV, xlsx or Parquet, or set `encoding`."


@dataclass
class TextFile:
    file: IO[bytes]
    source: str
    encoding: str | None = None  # if the basis gives it
    doubts: list[Doubt] = field(default_factory=list)  # complete once the file has been read

    def __post_init__(self) -> None:
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            cause = f"there is no encoding {self.encoding!r}."
            fix = 'Use a name such as "utf-8", "utf-16" or "cp1252".'
            raise InputError(self.source, "", cause, fix) from None

    def blocks(self) -> Iterator[bytes]:
        """Blocks of whole lines of UTF-8, without the marks that start a file or a page. Only the
        last line may lack its end."""
        rest = b""
        for block in self._as_utf8():
            block = rest + block.replace(codecs.BOM_UTF8, b"").replace(b"\f", b"")
            end = (block.rfind(b"\n") + 1) or (block.rfind(b"\r", 0, -1) + 1)
            block, rest = block[:end], block[end:]
            if len(rest) > limits.LINE_BYTES:
                cause = f"a line is over {limits.LINE_BYTES >> 20} MiB long."
                raise InputError(self.source, "", cause, "Is it the right file?")
            if block:
                yield block
        if rest:
            yield rest

    def text(self) -> str:
        """All of a small file, with plain line ends."""
        return b"".join(self.blocks()).decode().replace("\r\n", "\n").replace("\r", "\n")

    def _as_utf8(self) -> Iterator[bytes]:
        """The file in blocks, to bound memory. One of ASCII leaves the encoding to the next."""
        encoding, has_changed = "ascii", False
        try:
            while block := self.file.read(BLOCK) + self.file.readline(limits.LINE_BYTES):
                block = block.removesuffix(b"\x1a")  # with which old systems end a file
                if encoding == "ascii":
                    encoding = self.encoding or _detect(block)["encoding"] or "utf-8"
                    decoder = codecs.getincrementaldecoder(encoding)()
                converted = decoder.decode(block).encode()
                has_changed |= converted != block
                yield converted
            if encoding != "ascii":
                yield decoder.decode(b"", final=True).encode()
        except UnicodeError:
            cause = f"it is cut short or damaged, or is not all text in {encoding}."
            raise InputError(self.source, "", cause, EXPORT_AGAIN) from None
        if has_changed and not self.encoding and "utf-8" not in encoding.lower():
            message = (
                f"{self.source}: it is not UTF-8, and was read as {encoding}. Save it as UTF-8. "
                f'For a census or a table, encoding = "{encoding}" in the basis also settles it.'
            )
            self.doubts.append(Doubt("encoding", message))
