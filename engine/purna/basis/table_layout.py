"""From a sheet as its publisher laid it out to named columns of text, a row for each value."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from purna import limits
from purna.basis.schema import TableKeys
from purna.doubts import Doubt
from purna.errors import InputError, suggest
from purna.files import grid
from purna.files.numbers import blank
from purna.files.sheets import read_sheet
from purna.names import column_name, fold

DEFAULT_KEYS = ("sex", "entry_age", "age", "service", "duration", "time", "year")
_INDONESIAN = {"usia": "age", "umur": "age", "jenis_kelamin": "sex", "laki_laki": "male"}
_INDONESIAN |= {"pria": "male", "perempuan": "female", "wanita": "female"}


@dataclass(frozen=True)
class Cells:
    frame: pl.DataFrame  # text, under the names by which formulas know the columns
    delimiter: str
    doubts: list[Doubt]
    headers: dict[str, str]  # as written, by those names


def _find(source: str, setting: str, wanted: str, headers: Sequence[str]) -> list[int]:
    """The columns with a header, or else the one with a letter."""
    for found in (
        [k for k, header in enumerate(headers) if header.strip() == wanted.strip()],
        [k for k, header in enumerate(headers) if column_name(header) == column_name(wanted)],
        [k for k in range(len(headers)) if grid.letter_of(k) == wanted.strip()],
    ):
        if found:
            return found
    fix = f"{suggest(wanted, filter(None, headers))} Or give its letter, or set `header_row`."
    raise InputError(source, setting, f"there is no column {wanted!r}.", fix.strip())


def _name(header: str, options: TableKeys) -> str:
    """A key keeps the spelling that the basis gives it."""
    name = column_name(header)
    own = (key for key in options.keys or () if column_name(key) == name)
    return next(own, _INDONESIAN.get(name, name))


def _picked(
    source: str, headers: Sequence[str], cells: pl.DataFrame, options: TableKeys
) -> tuple[dict[str, int], list[Doubt]]:
    """The position of each of `columns`. Of headers that repeat, the first is taken."""
    found = {
        _name(name, options): _find(source, f"columns.{name}", str(wanted), headers)
        for name, wanted in options.columns.items()
    }
    taken = {name: places[0] for name, places in found.items()}
    return taken, [
        Doubt(
            "repeated_header",
            f"{source}: the header {headers[first]!r} stands over the columns "
            f"{grid.letter_of(first)} and {grid.letter_of(other)}, and `{name}` takes the first. "
            "Give `columns` its letter.",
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
            if name in (*DEFAULT_KEYS, *(options.keys or ()), "male", "female"):
                fix = 'Pick the columns that you need, as in columns = {age = "A", q = "C"}.'
                raise InputError(source, "the header", f"two columns are named {name}.", fix)
            repeats = list(spelt.values()).count(spelt[k]) > 1
            name = f"{name} ({grid.letter_of(k)})" if repeats else spelt[k]
        places[name] = k
    return places


def _holds_values(header: str, cells: pl.Series) -> bool:
    """Whether a grid's column is neither empty nor one of notes."""
    return len(cells) > 0 and (any(map(str.isdigit, header)) or cells.str.contains(r"^\W*\d").any())


def _from_grid(
    headers: Mapping[int, str], cells: pl.DataFrame, picked: dict[str, int], options: TableKeys
) -> pl.DataFrame:
    """The first column is the key `down`. It and any other key columns serve a whole row."""
    assert options.across is not None
    keys = {_name(header, options): k for k, header in headers.items()}
    keys = {key: k for key, k in keys.items() if key in (*DEFAULT_KEYS, *(options.keys or ()))}
    keys = {key: k for key, k in keys.items() if key != options.across} | picked
    rest = [k for k in headers if k not in keys.values()]
    if options.down is not None and options.down not in keys and rest:
        keys[options.down] = rest.pop(0)
    elif not keys and rest and not any(map(str.isdigit, headers[rest[0]])):
        rest.pop(0)  # the label of a single row
    sides = cells.select(**{key: pl.nth(k) for key, k in keys.items()})
    columns = [
        pl.DataFrame({options.across: [headers[k].strip()] * cells.height, "value": cells[:, k]})
        for k in rest
        if _holds_values(headers[k], blank(cells[:, k], options.empty).drop_nulls())
    ]
    return pl.concat([sides.hstack(column) if keys else column for column in columns] or [sides])


def _read(data: bytes, source: str, options: TableKeys) -> tuple[grid.Grid, pl.DataFrame]:
    named = (*(options.keys or ()), *options.columns.values(), *options.where)
    known = {*DEFAULT_KEYS, "male", "female", *_INDONESIAN, *map(column_name, map(str, named))}
    rows = options.first_row, options.last_row
    sheet = read_sheet(io.BytesIO(data), source, known, options, rows)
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


def _without_notes(cells: pl.DataFrame) -> pl.DataFrame:
    """Without the remarks at the foot."""
    for row in reversed(cells.tail(min(grid.FOOT_ROWS, cells.height - 1)).rows()):
        filled = grid.filled(row)
        if filled and (filled[0][0].isdigit() or not grid.is_note(filled)):
            break
        cells = cells[:-1]
    return cells


def _only_where(source: str, cells: pl.DataFrame, column: int, wanted: object) -> pl.DataFrame:
    def plain(cell: object) -> str:
        return fold(str(cell).lstrip(grid.TYPED))

    seen = cells[:, column].unique(maintain_order=True)
    if not (matching := [cell for cell in seen if plain(cell) == plain(wanted)]):
        fix = suggest(str(wanted), (cell.lstrip(grid.TYPED) for cell in seen))
        raise InputError(source, "where", f"no row has {str(wanted)!r}.", fix)
    return cells.filter(pl.nth(column).is_in(matching))


def read_cells(data: bytes, source: str, options: TableKeys) -> Cells:
    sheet, cells = _read(data, source, options)
    headers = [*sheet.headers, *[""] * cells.width][: cells.width]
    cells = _without_notes(cells)
    used = {k: header for k, header in enumerate(headers) if header or (cells[:, k] != "").any()}
    for header, wanted in options.where.items():
        column = _find(source, "where", header, headers)[0]
        cells = _only_where(source, cells, column, wanted)
        used.pop(column, None)
    places, doubts = _picked(source, headers, cells, options)
    if options.across is not None:
        if cells.height * len(used) > limits.TABLE_ROWS:
            cause = f"the grid has over {limits.TABLE_ROWS:,} cells."
            raise InputError(source, "", cause, "Pick some rows with `where` or `last_row`.")
        frame = _from_grid(used, cells, places, options)
    else:
        is_row = places and all(grid.figures([headers[k]]) for k in places.values())
        if is_row and not (options.header_row or options.first_row):
            fix = "Say where the figures start with `first_row`, or give `header_row`."
            raise InputError(source, f"row {sheet.header.row}", "the header holds figures.", fix)
        places = places or _by_header(source, used, options)
        frame = pl.DataFrame({name: cells[:, k] for name, k in places.items()})
    if options.columns and not options.across:  # a longer table may stand beside this one
        frame = _without_notes(frame.filter(pl.any_horizontal(pl.all() != "")))
    written = {name: headers[k] for name, k in places.items()}
    return Cells(frame, sheet.delimiter, [*sheet.warnings, *doubts], written)
