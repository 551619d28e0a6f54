"""Rate tables, from the bytes of a CSV or xlsx file to a typed frame."""

import io
from dataclasses import dataclass

import polars as pl

from purna import limits
from purna.basis.schema import TableKeys
from purna.errors import InputError, suggest
from purna.files import grid
from purna.files.numbers import NumberEvidence, blank, choose_decimal, parse_numbers
from purna.files.sexes import SEXES, meaning_of_p
from purna.files.sheets import read_sheet
from purna.names import column_name, fold

DEFAULT_KEYS = ("sex", "entry_age", "age", "service", "duration", "time", "year")
_INDONESIAN = {"usia": "age", "umur": "age", "jenis_kelamin": "sex", "laki_laki": "male"}
_INDONESIAN |= {"pria": "male", "perempuan": "female", "wanita": "female"}


@dataclass(frozen=True)
class TableData:
    frame: pl.DataFrame  # keys are numbers or folded text; values are numbers or null
    keys: tuple[str, ...]
    select_years: int | None = None  # where the file itself says
    warnings: tuple[str, ...] = ()


def _cells(data: bytes, source: str, options: TableKeys) -> tuple[pl.DataFrame, grid.Grid]:
    """A table's cells as text, under the names by which formulas know its columns."""
    own = {column_name(key): key for key in options.keys or ()}
    known = {*DEFAULT_KEYS, "male", "female", *_INDONESIAN, *own}
    sheet = read_sheet(io.BytesIO(data), source, known, options)
    frames: list[pl.DataFrame] = []
    for frame in sheet.frames:
        frames.append(frame)
        if (
            sum(map(len, frames)) > limits.TABLE_ROWS
            or sum(f.estimated_size() for f in frames) > limits.TABLE_BYTES
        ):
            cause = f"it has over {limits.TABLE_ROWS:,} rows or {limits.TABLE_BYTES >> 20} MiB."
            raise InputError(source, "", cause, "Is it the right file?")
    columns: dict[str, pl.Series] = {}
    for header, cells in zip(sheet.headers, pl.concat(frames) if frames else (), strict=False):
        name = column_name(header)
        name = own.get(name) or _INDONESIAN.get(name, name)
        if name in columns:
            cause = f"two columns are named {name}."
            raise InputError(source, "the header", cause, "Rename or remove one of them.")
        if name:
            columns[name] = cells.str.strip_chars()
    return pl.DataFrame(columns), sheet


def _choose_keys(source: str, names: list[str], options: TableKeys) -> tuple[str, ...]:
    keys = options.keys or tuple(name for name in names if name in DEFAULT_KEYS)
    if {"male", "female"} <= set(names) and "sex" not in names:
        keys = tuple(key for key in keys if key != "sex")
    for key in keys:
        if key not in names:
            raise InputError(
                source, "the header", f"there is no column `{key}`.", suggest(key, names)
            )
    if not keys:
        fix = f"Name a column one of {', '.join(DEFAULT_KEYS)}, or list the key columns in `keys`."
        raise InputError(source, "the header", f"none of {', '.join(names)} is a key.", fix)
    return tuple(dict.fromkeys(keys))


def _without_foot(frame: pl.DataFrame, keys: tuple[str, ...], sheet: grid.Grid) -> pl.DataFrame:
    for row in reversed(frame.tail(min(grid.FOOT_ROWS, frame.height - 1)).rows(named=True)):
        filled = [cell for cell in row.values() if cell]
        is_note = grid.is_note(filled)
        in_number_key = any(grid.TOTAL.match(row[k] or "") for k in keys if k in DEFAULT_KEYS)
        if not (is_note or in_number_key):
            break
        frame = frame[:-1]
        sheet.warnings.append(
            f"{sheet.source}: the row {grid.shown(filled)} at the foot was left out."
        )
    return frame


def _text_key(source: str, cells: pl.Series) -> pl.Series:
    words = {cell: fold(cell.lstrip(grid.TYPED)) for cell in cells.unique()}
    if cells.name == "sex":
        codes = dict(SEXES)
        if "p" in words.values():
            codes["p"] = meaning_of_p(source, words.values(), "Write M and F in the table.")
        for cell, word in words.items():
            if word not in codes:
                cause = f"{cell!r} is not a code for either sex."
                raise InputError(source, "column sex", cause, "Write M or F.")
        words = {cell: codes[word].lower() for cell, word in words.items()}
    return cells.replace_strict(words)


def read_table(data: bytes, source: str, options: TableKeys) -> TableData:
    frame, sheet = _cells(data, source, options)
    if frame.is_empty():
        raise InputError(source, "", "the table has no rows.", "Add rows below its header.")
    keys = _choose_keys(source, frame.columns, options)
    frame = _without_foot(frame, keys, sheet)
    evidence = {name: NumberEvidence() for name in frame.columns}
    for name, found in evidence.items():
        found.observe(frame[name], 0)

    def refuse(bad: pl.Series, cause: str, fix: str) -> InputError:
        row = bad.arg_true()[0]
        return InputError(
            source, f"row {row + 1}, column {bad.name}", cause.format(frame[bad.name][row]), fix
        )

    columns = []
    for cells in frame:
        name = cells.name
        mark = options.decimal
        if isinstance(mark, dict):
            mark = next(
                (m for column, m in mark.items() if column_name(column) == column_name(name)), None
            )
        if mark is None:
            mark, warning = choose_decimal(  # type: ignore[assignment]
                source,
                name,
                evidence[name],
                evidence.values(),
                small=name in DEFAULT_KEYS and name != "year",
                likely_point=sheet.delimiter == ",",
                section="the table",
            )
            sheet.warnings += [warning] * bool(warning)
        numbers = parse_numbers(cells, str(mark), options.empty).alias(name)
        words = numbers.is_nan().fill_null(False)
        if name in keys:
            if (cells == "").any():
                raise refuse(cells == "", "the key is empty.", "Fill it in, or remove the row.")
            if name == "sex" or (name not in DEFAULT_KEYS and (words.any() or numbers.has_nulls())):
                columns.append(_text_key(source, cells))
                continue
            words |= numbers.is_null()
        elif 0 < words.sum() == blank(cells, options.empty).is_not_null().sum():
            continue  # a column of notes
        if words.any():
            fix = "Correct the cell. For rows that stand for a range, see `between` and `outside`."
            raise refuse(words, "{!r} is not a number.", fix)
        columns.append(numbers)
    if len(columns) == len(keys):
        raise InputError(
            source, "", "the table has keys but no numbers.", "Add a column of values."
        )
    values = [column for column in columns if column.name not in keys]
    if any(column.count() for column in values):  # an empty column is no choice, unless of a sex
        columns = [c for c in columns if c.count() or c.name in ("male", "female")]
    if len(values) == 1 and values[0].name in ("male", "female"):
        sheet.warnings.append(
            f"{source}: its only column is `{values[0].name}`, which serves both sexes."
        )
    return TableData(pl.DataFrame(columns), keys, warnings=tuple(sheet.warnings))
