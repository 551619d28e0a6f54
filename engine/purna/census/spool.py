"""Turning a sheet of text into pieces of a census, less the rows that are not people."""

import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import polars as pl
import pyarrow as pa

from purna.census.pieces import FramePiece, Piece, SpooledPiece
from purna.files import grid, store
from purna.files.grid import Grid
from purna.wording import counted

KEPT_IN_MEMORY = 200_000  # rows
_PERSONAL = ("sex", "birth_date", "age", "hire_date")


def _is_foot(cells: tuple[str | None, ...], positions: Mapping[str, int]) -> bool:
    """Whether a row at the foot is a total or a note, and could not be a member."""
    text = [(cell or "").strip() for cell in cells]
    own = {name: text[position] for name, position in positions.items()}
    personal = {name for name in _PERSONAL if own.get(name) and not grid.TOTAL.match(own[name])}
    if any(map(grid.TOTAL.match, text)):
        return personal <= ({"age"} if "sex" in own else set())
    return grid.is_note([cell for cell in text if cell]) or not (personal or own.get("member_id"))


def _people(sheet: Grid, positions: Mapping[str, int]) -> Iterator[pl.DataFrame]:
    held, repeats = None, 0
    for frame in sheet.frames:
        if "member_id" in positions:
            first = positions["member_id"]
            if (frame[str(first)] == sheet.headers[first]).any():
                same = [pl.col(str(k)) == sheet.headers[k] for k in positions.values()]
                repeats += frame.height
                frame = frame.filter(~pl.all_horizontal(same).fill_null(False))
                repeats -= frame.height
        if held is not None and frame.height <= grid.FOOT_ROWS:
            frame = pl.concat([held, frame])
        elif held is not None:
            yield held
        held = frame
    if repeats:
        sheet.warnings.append(
            f"{sheet.source}: the header recurs in {counted(repeats, 'row')}, left out."
        )
    if held is not None:
        for cells in reversed(held.tail(grid.FOOT_ROWS).rows()):
            if not _is_foot(cells, positions):
                break
            held = held[:-1]
            sheet.warnings.append(
                f"{sheet.source}: the row {grid.shown(cells)} at the foot was taken for a total "
                "or a note, and left out."
            )
        yield held


def _save(source: str, frame: pl.DataFrame, path: Path) -> Piece:
    table = frame.to_arrow()
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with (
        store.reporting(str(path), "write"),
        pa.ipc.new_file(path, table.schema, options=options) as file,
    ):
        file.write_table(table)
    return SpooledPiece(source, frame.height, dict(frame.schema), path)


def spool(
    sheet: Grid,
    positions: Mapping[str, int],
    kept: list[int],
    scratch: Callable[[], Path],
    observe: Callable[[pl.DataFrame], pl.DataFrame],
) -> list[Piece]:
    """The columns `kept` of a sheet, named by position, each frame after `observe` has seen it.

    One frame is observed and saved while the next is being split into cells.
    """

    def keep(frame: pl.DataFrame, in_memory: bool) -> Piece:
        frame = observe(frame.select(map(str, kept)))
        if in_memory:
            return FramePiece(sheet.source, frame)
        return _save(sheet.source, frame, scratch() / f"{uuid.uuid4().hex}.arrow")

    pieces: list[Future[Piece]] = []
    rows = 0
    with ThreadPoolExecutor(1) as beside:
        for frame in _people(sheet, positions):
            if len(pieces) > 1:
                pieces[-2].result()
            rows += frame.height
            pieces.append(beside.submit(keep, frame, rows <= KEPT_IN_MEMORY))
    return [piece.result() for piece in pieces]
