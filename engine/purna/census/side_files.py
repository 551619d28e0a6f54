"""Small files that go with a census, such as movements, paths and scenarios, read as it is."""

import io
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from purna import limits
from purna.census.formats import FormatSurvey
from purna.census.headers import Mapped
from purna.census.source import Census, CensusSource
from purna.doubts import Doubt
from purna.errors import InputError
from purna.files import grid, store
from purna.files.dates import UNREADABLE, looks_like_date, parse_dates
from purna.files.header import SheetLayout
from purna.files.numbers import blank, parse_numbers
from purna.files.options import CensusOptions
from purna.files.sheets import read_sheet
from purna.names import KIND_NAMES, Kind, column_name, tidy
from purna.wording import counted


def side_options(own: CensusOptions, **others: Any) -> CensusOptions:
    """Those of a census's settings that also suit another file from the same people."""
    whole = {key: getattr(own, key) for key in ("decimal", "dates")}
    kept = ("empty", "two_digit_years_from", "language", "time_zone", "nip", "codes")
    shared: dict[str, Any] = {key: how for key, how in whole.items() if isinstance(how, str)}
    if isinstance(own.ids, tuple):
        shared["ids"] = own.ids
    return CensusOptions(**shared | {key: getattr(own, key) for key in kept} | others)


@dataclass
class SideFile:
    frame: pl.DataFrame  # `row`, and each column asked for that the file has; null where empty
    unread: list[str]  # the other headers
    doubts: list[Doubt]


def read_side_file(
    address: CensusSource,
    kinds: Mapping[str, Kind],
    like: CensusOptions,
    valuation_year: int,
    mapped: Mapped | None = None,
    most_rows: int | None = None,
) -> SideFile:
    """A file whose columns each have one type. A name that ends in `member_id` is one of ids,
    which are given as they compare with a census's. An unreadable cell is refused."""
    options = side_options(like)
    with Census(
        address, kinds=kinds, valuation_year=valuation_year, mapped=mapped, options=options
    ) as file:
        if most_rows is not None and file.rows > most_rows:
            cause = f"it has {file.rows:,} rows, and the most is {most_rows:,}."
            raise InputError(file.name, "", cause, "Merge rows, or split them among several runs.")
        batch = file.read(0, file.rows, kinds)
        columns = {"row": pl.Series(np.arange(file.rows) + 1)}
        for name in kinds:
            if name not in file.headers and not (name == "member_id" and file.reading.id_columns):
                continue
            if name.endswith("member_id"):
                columns[name] = batch.comparable_ids_in(name).replace("", None)
            elif kinds[name] == "text":
                columns[name] = batch.words(name).to_series()
            elif len(bad := batch.numbers(name).is_nan().arg_true()):
                place = f"{file.place(bad[0] + 1)}, column {file.headers[name]}"
                cause = f"{batch.text(name)[bad[0]]!r} is not {KIND_NAMES[kinds[name]]}."
                fix = f"Correct the {counted(len(bad), 'row')} like this."
                raise InputError(file.name, place, cause, fix)
            else:
                columns[name] = batch.dates(name) if kinds[name] == "date" else batch.numbers(name)
        unread = [
            header
            for name, header in file.headers.items()
            if name not in (*kinds, *file.reading.id_columns)
        ]
        doubts = [doubt for doubt in file.warnings if not doubt.is_among(["header"])]
        return SideFile(pl.DataFrame(columns), unread, doubts)


def read_settings_file(
    address: str, known: Collection[str], label: str, like: CensusOptions, valuation_year: int
) -> tuple[list[tuple[str, list[Any]]], list[Doubt]]:
    """Each header with its cells, any of which may be a number, a date, other text or None.
    The column `label`, which names the rows, stays text."""
    data = io.BytesIO(store.read_bytes(address, limits.TABLE_BYTES))
    sheet = read_sheet(data, address, SheetLayout(known), CensusOptions())
    frames = [grid.frame_of([], len(sheet.headers))]
    for frame in sheet.frames:
        frames.append(frame)
        if sum(map(len, frames)) > limits.TABLE_ROWS:
            cause = f"it has over {limits.TABLE_ROWS:,} rows."
            raise InputError(address, "", cause, "Is it the right file?")
    frame, doubts = pl.concat(frames), list(sheet.warnings)
    frame = frame.filter(pl.any_horizontal(pl.all().str.contains(r"\w")))  # not a rule of dashes
    while frame.height > 1 and _is_foot(grid.filled(frame.row(-1))):
        skipped = grid.quoted(grid.filled(frame.row(-1))[0])
        message = f"{address}: taken for a total or a note, and skipped: {skipped}."
        doubts.append(Doubt("skipped_rows.total", message))
        frame = frame[:-1]
    survey = FormatSurvey(address, side_options(like), valuation_year)
    survey.delimiters.add(sheet.delimiter)
    names = [column_name(header) for header in sheet.headers]
    for name, cells in zip(names, frame, strict=True):
        if name != label:
            is_dates = name.endswith(".date") or any(map(looks_like_date, cells))
            survey.observe(name, "date" if is_dates else "number", cells, 0)
    formats = survey.decide({})
    columns = []
    for name, cells in zip(names, frame, strict=True):
        text = cells.str.strip_chars().replace("", None) if name == label else blank(cells, ())
        values: list[Any] = text.str.strip_prefix(grid.TYPED).to_list()
        if name == label:
            values = [word and tidy(word) for word in values]
        if name in formats.dates:
            typed = parse_dates(cells, formats.dates[name]).replace(UNREADABLE, None)
        elif name in formats.decimals:
            typed = parse_numbers(cells, formats.decimals[name]).fill_nan(None)
        else:
            typed = text.clear(len(text))
        columns.append([a if b is None else b for a, b in zip(values, typed, strict=True)])
    return list(zip(sheet.headers, columns, strict=True)), doubts + formats.warnings


def _is_foot(cells: list[str]) -> bool:
    """A row may be named `mean reversion` or `base case`, so only bare labels and remarks go."""
    first, words = cells[0], cells[0].lower().removeprefix("grand ").split()
    is_remark = grid.is_note(cells) and (len(words) != 2 or ":" in first)
    return is_remark or (len(words) == 1 and grid.TOTAL.match(first) is not None)
