"""Rate tables, from the bytes of a text file or a workbook to a typed frame."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal

import polars as pl
from msgspec.structs import replace

from purna.basis.bands import bands_by_place, end_of, parse_band
from purna.basis.schema import TableKeys
from purna.basis.table_layout import DEFAULT_KEYS, UNIT_SIGNS, read_cells
from purna.doubts import Doubt
from purna.errors import InputError, suggest
from purna.files import grid
from purna.files.date_evidence import DateEvidence, choose_order
from purna.files.dates import UNREADABLE, DateFormat, looks_like_date, parse_dates
from purna.files.numbers import NumberEvidence, blank, choose_decimal, parse_numbers
from purna.files.options import for_column
from purna.files.sexes import SEXES, meaning_of_p
from purna.names import column_name, fold

_POWERS = {"percent": -2, "per_thousand": -3}


@dataclass(frozen=True)
class TableData:
    """Keys are numbers, dates or folded text, and values are numbers or null. A key with bands has
    the first of each, and a column `end_of(key)`."""

    frame: pl.DataFrame
    keys: tuple[str, ...]
    select_years: int | None = None  # where the file itself says
    doubts: tuple[Doubt, ...] = ()


def as_fractions(values: pl.Series, unit: str | None) -> pl.Series:
    """The decimal point is moved, so that 1.1 percent is the very number 0.011."""
    if unit is None:
        return values
    moved = (x and float(Decimal(repr(x)).scaleb(_POWERS[unit])) for x in values)
    return pl.Series(values.name, moved, pl.Float64)


def _choose_keys(source: str, names: list[str], options: TableKeys) -> tuple[str, ...]:
    usual = (*DEFAULT_KEYS, options.down, options.across)
    keys = options.keys or tuple(name for name in names if name in usual)
    if {"male", "female"} <= set(names) and "sex" not in names:
        keys = tuple(key for key in keys if key != "sex")
    for key in keys:
        if key not in names:
            raise InputError(
                source, "the header", f"there is no column `{key}`.", suggest(key, names)
            )
    if not keys:
        fix = (
            f'Say which column is which, as in columns = {{age = "A", q = "B"}}. The keys are '
            f"those named {', '.join(DEFAULT_KEYS)}, unless `keys` lists others."
        )
        raise InputError(source, "the header", f"none of {', '.join(names)} is a key.", fix)
    return tuple(dict.fromkeys(keys))


def _without_totals(
    source: str, frame: pl.DataFrame, keys: tuple[str, ...]
) -> tuple[pl.DataFrame, list[Doubt]]:
    """Without the rows that have a word such as `Total` for an age or another such number."""
    doubts = []
    for key in keys:
        if key in DEFAULT_KEYS:
            for word in sorted(filter(grid.TOTAL.match, set(frame[key].to_list()))):
                frame = frame.filter(pl.col(key) != word)
                message = f"{source}: what stands at {key} {word!r} was left out."
                doubts.append(Doubt("table_total", message))
    return frame, doubts


def _text_key(source: str, cells: pl.Series) -> pl.Series:
    words = {cell: fold(cell.lstrip(grid.TYPED)) for cell in cells.unique()}
    if cells.name == "sex":
        codes = dict(SEXES)
        if "p" in words.values():
            codes["p"] = meaning_of_p(source, words.values(), "Write M and F in the table.")
        for cell, word in words.items():
            if word not in codes:
                cause = f"{cell!r} is not a code for either sex."
                raise InputError(
                    source,
                    "column sex",
                    cause,
                    'Write M or F, or respell it in the table, as in codes.sex.M = ["..."].',
                )
        words = {cell: codes[word].lower() for cell, word in words.items()}
    return cells.replace_strict(words)


def _refusal(source: str, cells: pl.Series, bad: pl.Series, cause: str, fix: str) -> InputError:
    row = bad.arg_true()[0]
    return InputError(source, f"row {row + 1}, column {cells.name}", cause.format(cells[row]), fix)


def _date_key(source: str, cells: pl.Series) -> pl.Series:
    (evidence := DateEvidence()).observe(cells, 0)
    fix = "Write the year, the month and the day, as in 1960-04-06."
    order, _ = choose_order(source, cells.name, evidence, (), fix)
    dates = parse_dates(cells, DateFormat(order))
    if (wrong := dates.is_null() | (dates == UNREADABLE)).any():
        raise _refusal(source, cells, wrong, "{!r} is not a date.", fix)
    return dates.alias(cells.name)


def _key(
    source: str, cells: pl.Series, numbers: pl.Series, decimal: str, may_band: bool
) -> list[pl.Series]:
    """A key's column, and that of its bands' ends if it has bands."""
    name = cells.name
    if (cells == "").any():
        fix = "Fill it in, or say where the figures are with `first_row` and `last_row`."
        raise _refusal(source, cells, cells == "", "the key is empty.", fix)
    if name == "sex":
        return [_text_key(source, cells)]
    if name not in DEFAULT_KEYS and all(map(looks_like_date, cells)):
        return [_date_key(source, cells)]
    numbers = numbers.fill_nan(None)
    if may_band:  # `100-` is open above, and no accountant's -100
        numbers = numbers.set(cells.str.contains(r"\d ?[-–]$"), None)
    if not numbers.has_nulls():
        return [numbers]
    if not may_band:
        return [_text_key(source, cells)]
    words = cells.filter(numbers.is_null()).unique(maintain_order=True).to_list()
    bands = {cell: band for cell in words if (band := parse_band(cell, decimal))}
    if name in DEFAULT_KEYS and len(bands) < len(words):
        known = [*bands.values(), *((number, None) for number in numbers.drop_nulls())]
        unknown = [cell for cell in words if cell not in bands]
        bands |= bands_by_place(unknown, known, cells[0], decimal)
    firsts, ends = (
        pl.Series(name, [bands[cell][k] if cell in bands else None for cell in cells], pl.Float64)
        for k in (0, 1)
    )
    numbers = numbers.zip_with(numbers.is_not_null(), firsts)
    if not numbers.has_nulls():
        return [numbers, ends.alias(end_of(name))] if ends.count() else [numbers]
    if name not in DEFAULT_KEYS:
        return [_text_key(source, cells)]
    fix = (
        f'Correct the cell, or respell it in the table, as in codes.{name}."65+" = ["..."]. Or say '
        "where the figures are with `first_row` and `last_row`."
    )
    cause = "{!r} is not a number, or a band such as 20-24 or 65+."
    raise _refusal(source, cells, numbers.is_null(), cause, fix)


def _as_numbers(
    source: str, frame: pl.DataFrame, delimiter: str, options: TableKeys
) -> tuple[dict[str, pl.Series], dict[str, str], list[Doubt]]:
    """Each column as numbers, with NaN for a word; each one's decimal mark; and any doubts."""
    evidence = {name: NumberEvidence() for name in frame.columns}
    observed = {name: found.observe(frame[name], 0) for name, found in evidence.items()}
    numbers, marks, doubts = {}, {}, []
    for name, cells in observed.items():
        mark: str | None = for_column(options.decimal, column_name(name))
        if mark is None:
            mark, warning = choose_decimal(
                source,
                name,
                evidence[name],
                evidence.values(),
                small=(name in DEFAULT_KEYS and name != "year"),
                likely_point=delimiter in (",", "whitespace"),
                section="the table",
            )
            if warning:
                doubts.append(Doubt("decimal_mark", warning))
        if cells.dtype == pl.String or mark == "," or options.empty:
            cells = parse_numbers(frame[name], mark, options.empty).alias(name)
        numbers[name], marks[name] = cells, mark
    return numbers, marks, doubts


def _unit_doubts(source: str, header: str, cells: pl.Series, numbers: pl.Series) -> list[Doubt]:
    """Bare figures over 1 are plainly not fractions, so a basis divides them or is found out."""
    return [
        Doubt(
            "unit",
            f"{source}: the figures under {header!r} are taken as plain fractions. If the header "
            f'gives their unit, set unit = "{unit}".',
        )
        for unit, signs in UNIT_SIGNS.items()
        if re.search(signs, header, re.I) and numbers.count() and (numbers.abs() <= 1).all()
        if not cells.str.contains("[%‰]$").any()
    ]


def _one_sheet(data: bytes, source: str, options: TableKeys, numeric: Collection[str]) -> TableData:
    read = read_cells(data, source, options)
    keys = _choose_keys(source, read.frame.columns, options)
    frame, totals = _without_totals(source, read.frame, keys)
    if options.across:
        source += " (its grid as a list, column after column)"
    as_numbers, marks, doubts = _as_numbers(source, frame, read.delimiter, options)
    key_columns, values = [], []
    for cells in frame:
        name, numbers = cells.name, as_numbers[cells.name]
        if name in keys:
            may_band = name in (*DEFAULT_KEYS, *numeric)
            key_columns += _key(source, cells, numbers, marks[name], may_band)
        elif (words := numbers.is_nan()).any():
            if words.sum() < blank(cells, options.empty).count():  # or it is a column of notes
                fix = "Correct it, or pick the figures with `columns`, `first_row` and `last_row`."
                raise _refusal(source, cells, words, "{!r} is not a number.", fix)
        elif options.unit is not None:
            has_unit = cells.str.contains("[%‰]$")
            values.append(numbers.zip_with(has_unit, as_fractions(numbers, options.unit)))
        else:
            values.append(numbers)
            # A workbook's cells may be fractions that are only formatted as percentages.
            if read.delimiter:
                doubts += _unit_doubts(source, read.headers.get(name, ""), cells, numbers)
    if not values or frame.is_empty():
        raise InputError(
            source, "", "the table has keys but no numbers.", "Add a column of values."
        )
    if len(values) == 1 and values[0].name in ("male", "female") and not options.columns:
        message = (
            f"{source}: its only column is `{values[0].name}`, which serves both sexes. Add the "
            "other, or give this one another name."
        )
        doubts.append(Doubt("one_sex_table", message))
    # An empty column is no choice, unless of a sex.
    values = [v for v in values if v.count() or v.name in ("male", "female")] or values
    typed = pl.DataFrame([*key_columns, *values])
    return TableData(typed, keys, doubts=(*read.doubts, *totals, *doubts))


def read_table(data: bytes, source: str, options: TableKeys, numeric: Collection[str]) -> TableData:
    """The keys in `numeric` may have bands, as those named as variables may."""
    if not options.sheets:
        return _one_sheet(data, source, options, numeric)
    frames, doubts = [], list[Doubt]()
    for name, sheet in options.sheets.items():
        place = f"{source}, sheet {sheet!r}"
        one = _one_sheet(data, place, replace(options, sheet=sheet), numeric)
        keys = [c for c in one.frame.columns if c in (*one.keys, *map(end_of, one.keys))]
        frames.append(one.frame.rename({one.frame.columns[-1]: column_name(name)}))
        if one.frame.width > len(keys) + 1 or frames[0][:, :-1].schema != one.frame[keys].schema:
            cause = "each of `sheets` needs the same keys, and one column of values."
            raise InputError(place, "", cause, "Pick them with `columns`, or `down` and `across`.")
        doubts += one.doubts
    whole = frames[0]
    for frame in frames[1:]:
        whole = whole.join(frame, keys, "full", nulls_equal=True, coalesce=True)
    return TableData(whole.sort(keys), one.keys, doubts=tuple(doubts))
