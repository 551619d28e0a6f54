"""Turning a sheet of text into pieces of a census, less the rows that are not people."""

import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import polars as pl
import pyarrow as pa

from purna.census.pieces import FramePiece, Piece, SpooledPiece
from purna.files import grid, store
from purna.files.grid import Grid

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
        sheet.warnings.append(f"{sheet.source}: {repeats} repeat(s) of the header were left out.")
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


def spool(
    sheet: Grid,
    positions: Mapping[str, int],
    kept: list[int],
    scratch: Callable[[], Path],
    observe: Callable[[pl.DataFrame], None],
) -> list[Piece]:
    """The columns `kept` of a sheet, named by position. `observe` sees each frame of them."""
    pieces: list[Piece] = []
    rows = 0
    for frame in _people(sheet, positions):
        frame = frame.select(map(str, kept))
        observe(frame)
        rows += frame.height
        if rows <= KEPT_IN_MEMORY:
            pieces.append(FramePiece(sheet.source, frame))
            continue
        path = scratch() / f"{uuid.uuid4().hex}.arrow"
        table = frame.to_arrow(compat_level=pl.CompatLevel.newest())
        with store.reporting(str(path), "write"), pa.ipc.new_file(path, table.schema) as writer:
            writer.write_table(table)
        pieces.append(SpooledPiece(sheet.source, frame.height, dict(frame.schema), path))
    return pieces
