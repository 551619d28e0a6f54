"""From a sheet as its publisher laid it out to named columns of text, a row for each value.

The steps are in order: pick the columns, skip the rows that hold no data, respell the keys, and
unpivot a grid.
"""

import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from purna import limits
from purna.basis.bands import parse_band
from purna.basis.schema import TableKeys
from purna.doubts import Doubt
from purna.errors import InputError, suggest
from purna.files import grid
from purna.files.dates import looks_like_date
from purna.files.grid import Sheet
from purna.files.header import SheetLayout, find_columns, is_letter
from purna.files.numbers import EMPTY_MARKS, blank
from purna.files.options import respellings
from purna.files.pages import Pages
from purna.files.sheets import read_sheet
from purna.names import column_name, fold

DEFAULT_KEYS = ("sex", "entry_age", "age", "service", "duration", "time", "year")
UNIT_SIGNS = {
    "percent": "%|per ?cent|persen",
    "per_thousand": r"‰|per ?(1[,. ]?000\b|mil|thousand)",
}
_INDONESIAN = {"usia": "age", "umur": "age", "jenis_kelamin": "sex", "laki_laki": "male"}
_INDONESIAN |= {"pria": "male", "perempuan": "female", "wanita": "female"}


@dataclass(frozen=True)
class TableCells:
    frame: pl.DataFrame  # text, under the names by which formulas know the columns
    delimiter: str
    doubts: list[Doubt]
    headers: dict[str, str]  # as written, by those names


def _find(source: str, setting: str, wanted: str, headers: Sequence[str]) -> list[int]:
    if found := find_columns(wanted, headers):
        return found
    fix = f"{suggest(wanted, filter(None, headers))} Or give its letter, or set `header_row`."
    raise InputError(source, setting, f"there is no column {wanted!r}.", fix.strip())


def _name(header: str, options: TableKeys) -> str:
    """A key keeps the spelling that the basis gives it."""
    name = column_name(header)
    spelt = (*(options.keys or ()), options.down or "")
    return next((key for key in spelt if column_name(key) == name), _INDONESIAN.get(name, name))


def _is_key(name: str, options: TableKeys) -> bool:
    return name in (*DEFAULT_KEYS, *(options.keys or ()), options.down)


def _picked(
    source: str, headers: Sequence[str], cells: pl.DataFrame, options: TableKeys
) -> tuple[dict[str, int], list[Doubt]]:
    """The position of each of `columns`. Of headers that repeat, the first is taken."""
    found = {
        name: _find(source, f"columns.{name}", str(wanted), headers)
        for name, wanted in options.columns.items()
    }
    taken = {name: places[0] for name, places in found.items()}
    return taken, [
        Doubt(
            "repeated_header",
            f"{source}: the header {headers[first]!r} stands over the columns "
            f"{grid.letter_of(first)} and {grid.letter_of(other)}, and `{name}` takes the first. "
            "Give `columns` its letter.",
            minor=_is_key(_name(name, options), options),
        )
        for name, (first, *others) in found.items()
        for other in others
        if other not in taken.values() and not cells[:, first].equals(cells[:, other])
    ]


def _by_header(source: str, headers: Mapping[int, str], options: TableKeys) -> dict[str, int]:
    """Columns of values whose names would clash are told apart by case, as `dx` and `Dx` are,
    or else by letter. So a clash matters only to a formula that reads one of them."""
    names = {k: name for k, header in headers.items() if (name := _name(header, options))}
    spelt = {k: headers[k].strip() for k in names}
    places = {}
    for k, name in names.items():
        if list(names.values()).count(name) > 1:
            if _is_key(name, options) or name in ("male", "female"):
                fix = 'Pick the columns that you need, as in columns = {age = "A", q = "C"}.'
                raise InputError(source, "the header", f"two columns are named {name}.", fix)
            repeats = list(spelt.values()).count(spelt[k]) > 1
            name = f"{name} ({grid.letter_of(k)})" if repeats else spelt[k]
        places[name] = k
    return places


def _grid_columns(
    headers: Mapping[int, str], picked: Mapping[str, int], options: TableKeys
) -> tuple[dict[str, int], dict[int, str]]:
    """The positions of a grid's keys; and of its values, each with its key `across`.

    The key `down` is the first column, unless another has its name. If `columns` picks any that
    are not keys, those are all the values.
    """
    keys = {_name(header, options): k for k, header in headers.items()}
    keys |= {_name(name, options): k for name, k in picked.items()}
    keys = {key: k for key, k in keys.items() if _is_key(key, options) and key != options.across}
    chosen = {k: name for name, k in picked.items() if _name(name, options) not in keys}
    rest = [k for k in headers if k not in (*keys.values(), *chosen)]
    if options.down is not None and options.down not in keys and rest:
        keys[options.down] = rest.pop(0)
    elif not keys and rest and not any(map(str.isdigit, headers[rest[0]])):
        rest.pop(0)  # the label of a single row
    return keys, chosen or {k: headers[k].strip() for k in rest}


def _is_key_or_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a band, and not words that may have a digit."""
    is_number = any(map(str.isdigit, cell)) and sum(map(str.isalpha, cell)) <= 3
    is_number &= not re.fullmatch(r"-\s*\d+\s*-", cell)  # that of a page
    is_flag = cell.lower() in ("true", "false")
    return is_number or is_flag or parse_band(cell) is not None or looks_like_date(cell)


def _is_note(cells: Sequence[str], options: TableKeys) -> bool:
    """A row of units is no mere note, while the basis has not given the unit."""
    if re.match(r"(?i)(sources?|notes?|fonte|fuente|quelle|sumber)\s*:", cells[0]):
        return True
    if any(map(_is_key_or_value, cells)):
        return False
    is_units = any(re.search(signs, " ".join(cells), re.I) for signs in UNIT_SIGNS.values())
    is_remark = grid.is_note(grid.filled(cells))
    return is_remark or not is_units or options.unit is not None


def _data_rows(
    sheet: Sheet, cells: pl.DataFrame, positions: Sequence[int], options: TableKeys
) -> pl.DataFrame:
    """Without the titles, notes and headers, wherever they are, in the columns at `positions`."""
    if not positions:
        return cells
    pages = Pages(sheet, positions)
    has_figure = pl.any_horizontal(pl.nth(positions).str.contains(r"^\P{L}*\d\P{L}*$"))
    is_odd = ~has_figure | pl.nth(positions[0]).str.contains(r":|^-.*-$")
    suspects = cells.select(pages.suspects() | is_odd).to_series().arg_true()
    dropped = [
        row
        for row, record in zip(suspects, cells[suspects].iter_rows(), strict=True)
        if pages.reason(record) or _is_note([record[k] for k in positions], options)
    ]
    return cells.filter(~pl.int_range(pl.len()).is_in(dropped)) if dropped else cells


def _respelt(source: str, key: str, cells: pl.Series, options: TableKeys) -> pl.Series:
    """A key's cells, as the setting `codes` spells them."""
    for column, codes in options.codes.items():
        if column_name(column) == column_name(key):
            meant = respellings(source, column, codes)
            distinct = cells.unique().to_list()
            respelt = [meant.get(fold(cell.lstrip(grid.TYPED)), cell) for cell in distinct]
            return cells.replace(distinct, respelt)
    return cells


def _holds_values(header: str, cells: pl.Series, options: TableKeys) -> bool:
    """Whether a grid's column is neither empty nor one of notes."""
    if cells[0] not in (*EMPTY_MARKS, *options.empty) and re.match(r"\W*\d", cells[0]):
        return True
    cells = blank(cells, options.empty).drop_nulls()
    return len(cells) > 0 and (any(map(str.isdigit, header)) or cells.str.contains(r"^\W*\d").any())


def _unpivoted(
    source: str, keys: pl.DataFrame, cells: pl.DataFrame, values: dict[int, str], options: TableKeys
) -> pl.DataFrame:
    """A grid as a list, column after column. `values` are its columns' labels, by position."""
    assert options.across is not None
    if cells.height * len(values) > limits.TABLE_ROWS:
        cause = f"the grid has over {limits.TABLE_ROWS:,} cells."
        raise InputError(source, "", cause, "Pick some rows with `where` or `last_row`.")
    kept = {k: label for k, label in values.items() if _holds_values(label, cells[:, k], options)}
    if not kept:
        return keys
    labels = pl.Series(
        options.across, [label for label in kept.values() for _ in range(len(cells))]
    )
    return pl.DataFrame(
        [
            *(pl.concat([key] * len(kept)) for key in keys),
            _respelt(source, options.across, labels, options),
            pl.concat([cells[:, k] for k in kept]).alias("value"),
        ]
    )


def _layout(options: TableKeys) -> SheetLayout:
    picks = {name: str(wanted) for name, wanted in options.columns.items()}
    named = (*(options.keys or ()), *picks.values(), *options.where)
    known = {column_name(name) for name in named if len(name) > 1 or not is_letter(name)}
    letters = []
    if options.across is None and all(map(is_letter, picks.values())):
        keys = {name: letter for name, letter in picks.items() if _is_key(name, options)}
        letters = [letter for name, letter in keys.items() if name != "sex"]
    known |= {*DEFAULT_KEYS, "male", "female", *_INDONESIAN}
    return SheetLayout(known, letters, options.header_row, options.first_row, options.last_row)


def _read(data: bytes, source: str, options: TableKeys) -> tuple[Sheet, pl.DataFrame]:
    sheet = read_sheet(io.BytesIO(data), source, _layout(options), options)
    frames: list[pl.DataFrame] = []
    for frame in sheet.frames:
        frames.append(frame)
        if (
            sum(map(len, frames)) > limits.TABLE_ROWS
            or sum(f.estimated_size() for f in frames) > limits.TABLE_BYTES
        ):
            cause = f"it has over {limits.TABLE_ROWS:,} rows or {limits.TABLE_BYTES >> 20} MiB."
            raise InputError(source, "", cause, "Is it the right file?")
    if not any(map(len, frames)):
        raise InputError(source, "", "the table has no rows.", "Add rows below its header.")
    return sheet, pl.concat(frames).select(pl.all().fill_null("").str.strip_chars())


def _only_where(source: str, cells: pl.DataFrame, column: int, wanted: object) -> pl.DataFrame:
    def plain(cell: object) -> str:
        return fold(str(cell).lstrip(grid.TYPED))

    seen = cells[:, column].unique(maintain_order=True)
    if not (matching := [cell for cell in seen if plain(cell) == plain(wanted)]):
        fix = suggest(str(wanted), (cell.lstrip(grid.TYPED) for cell in seen))
        raise InputError(source, "where", f"no row has {str(wanted)!r}.", fix)
    return cells.filter(pl.nth(column).is_in(matching))


def read_cells(data: bytes, source: str, options: TableKeys) -> TableCells:
    sheet, cells = _read(data, source, options)
    headers = sheet.headers
    used = {k: header for k, header in enumerate(headers) if header or (cells[:, k] != "").any()}
    for header, wanted in options.where.items():
        column = _find(source, "where", header, headers)[0]
        cells = _only_where(source, cells, column, wanted)
        used.pop(column, None)
    picked, doubts = _picked(source, headers, cells, options)
    values: dict[int, str] = {}
    if options.across is not None:
        places, values = _grid_columns(used, picked, options)
    else:
        places = {_name(name, options): k for name, k in picked.items()}
        is_row = places and all(grid.figures([headers[k]]) for k in places.values())
        if is_row and not (options.header_row or options.first_row):
            fix = "Say where the figures start with `first_row`, or give `header_row`."
            raise InputError(source, f"row {sheet.header.row}", "the header holds figures.", fix)
        places = places or _by_header(source, used, options)
    cells = _data_rows(sheet, cells, [*places.values(), *values], options)
    if cells.is_empty():
        raise InputError(source, "", "the table has no numbers.", "Add rows of figures.")
    frame = pl.DataFrame(
        {name: _respelt(source, name, cells[:, k], options) for name, k in places.items()}
    )
    if options.across is not None:
        frame = _unpivoted(source, frame, cells, values, options)
    for key in options.codes:
        if column_name(key) not in map(column_name, frame.columns):
            cause = f"there is no column `{key}`."
            raise InputError(source, "codes", cause, suggest(key, frame.columns))
    written = {name: headers[k] for name, k in places.items()}
    return TableCells(frame, sheet.delimiter, [*sheet.warnings, *doubts], written)
