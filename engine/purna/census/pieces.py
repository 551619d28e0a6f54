"""The pieces of a census, each as rows that can be read from anywhere."""

import tempfile
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, Self

import polars as pl
import pyarrow as pa

from purna.files import store


class Piece(Protocol):
    source: str
    rows: int
    schema: dict[str, pl.DataType]  # by header

    def read(self, start: int, stop: int, headers: Sequence[str]) -> pl.DataFrame: ...


@dataclass
class Placed:
    piece: Piece
    start: int  # its first row in the census
    headers: dict[str, str]  # the piece's own, by name

    def read(self, start: int, stop: int, names: Sequence[str]) -> dict[str, pl.Series]:
        """Some columns of some of the census's rows. One that only other files have is empty."""
        own = {name: self.headers[name] for name in names if name in self.headers}
        cells = {}
        if own:
            headers = list(dict.fromkeys(own.values()))
            frame = self.piece.read(start - self.start, stop - self.start, headers)
            cells = {name: frame[header] for name, header in own.items()}
        empty = {n: pl.Series(dtype=pl.Null).clear(stop - start) for n in names if n not in own}
        return cells | empty


class Scratch:
    """A folder for a run's own files. Unless one is given, it is made when first needed."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._temporary: tempfile.TemporaryDirectory[str] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_temporary": None}

    def folder(self) -> Path:
        if self._path is None:
            self._temporary = tempfile.TemporaryDirectory(prefix="purna-")
            self._path = Path(self._temporary.name)
        return self._path

    def close(self) -> None:
        if self._temporary is not None:
            self._temporary.cleanup()


@dataclass
class FramePiece:
    source: str
    frame: pl.DataFrame

    def __post_init__(self) -> None:
        self.rows = self.frame.height
        self.schema = dict(self.frame.schema)

    def read(self, start: int, stop: int, headers: Sequence[str]) -> pl.DataFrame:
        return self.frame[start:stop].select(self.frame[h][start:stop] for h in headers)


@dataclass
class SpooledPiece:
    """Rows of a text file, kept in a scratch file once they have been split into cells."""

    source: str
    rows: int
    schema: dict[str, pl.DataType]
    path: Path

    @classmethod
    def save(cls, source: str, frame: pl.DataFrame, folder: Path) -> Self:
        table, path = frame.to_arrow(), folder / f"{uuid.uuid4().hex}.arrow"
        options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        with (
            store.reporting(str(path), "write"),
            path.open("wb") as file,
            pa.ipc.new_file(file, table.schema, options=options) as writer,
        ):
            writer.write_table(table)
        return cls(source, frame.height, dict(frame.schema), path)

    def read(self, start: int, stop: int, headers: Sequence[str]) -> pl.DataFrame:
        with store.reporting(str(self.path), "read"), pa.OSFile(bytes(self.path)) as file:
            wanted = [k for k, header in enumerate(self.schema) if header in headers]
            options = pa.ipc.IpcReadOptions(included_fields=wanted, use_threads=False)
            return pl.DataFrame(pa.ipc.open_file(file, options=options).read_all()[start:stop])
