"""Keys that stand for a range, such as `20-24` or `110+`, and tenors such as `6 Mo`."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import polars as pl

from purna.errors import InputError
from purna.files.languages import plain, words_for

OPEN = 1e15  # where a band with an open end is taken to stop
Band = tuple[float, float | None]  # its first key, and the first past it; None for a single key

_NUMBER = r"(\d[\d.,]*)"
_FOOTNOTE = re.compile(r"\s*([*†‡¹²³⁴-⁹]+\)?|\([a-z]\))$")
_YEARS = "y|yrs?|years?|tahun|thn?"
_YEARS_OF_AGE = frozenset(map(plain, ("age", "aged", "歳", "岁", "세")))
_IN_A_YEAR = {"year": 1, "month": 12, "week": 365 / 7, "day": 365}
_USUAL_UNITS = {_YEARS: "year", "m|mos?|mths?|months?|bulan|bln": "month", "w|wks?|weeks?": "week"}
_FORMS = {  # `last` is in the band, and `before` and `after` are just outside it
    r"# ?(?:-|to|through|s/d|s\.d\.) ?#": ("first", "last"),
    r"# ?(?:-|to|but|and)? ?(?:<|under|less than) ?#": ("first", "after"),
    r"(?:<|under|below|less than) ?#": ("after",),
    r"(?:≤|<=|up to) ?#": ("last",),
    r"# ?(?:and|or|&) ?(?:under|below|less|younger)": ("last",),
    r"(?:>|over|above|more than) ?#": ("before",),
    r"(?:≥|>=|from) ?#": ("first",),
    r"# ?(?:\+|-|plus|ke atas|(?:and|or|&) ?(?:over|above|more|older|later|up))": ("first",),
}


def _number(text: str, decimal: str) -> tuple[float, float]:
    """A number, and the next one that could be written with as many decimals."""
    whole, _, fraction = text.replace("," if decimal == "." else ".", "").partition(decimal)
    digits, scale = int(whole + fraction), 10 ** len(fraction)
    return digits / scale, (digits + 1) / scale


def _tidied(cell: str) -> str:
    cell = _FOOTNOTE.sub("", cell)
    return " ".join(re.sub("[‐-―−]", "-", unicodedata.normalize("NFKC", cell)).lower().split())


def parse_band(cell: str, decimal: str = ".") -> Band | None:
    """`20-24` runs from 20 up to 25, as completed years do. None if the cell is no band."""
    text = _tidied(cell)
    try:
        for spelling, unit in _USUAL_UNITS.items():
            if found := re.fullmatch(rf"{_NUMBER}[ -]?(?:{spelling})\.?", text):
                return _number(found[1], decimal)[0] / _IN_A_YEAR[unit], None
        text = re.sub(rf" ?(?<![a-z])(?:{_YEARS}|ages?)\b|[$€£]", "", text).strip()
        for form, roles in _FORMS.items():
            if found := re.fullmatch(form.replace("#", _NUMBER), text):
                ends = {
                    role: _number(number, decimal)[role in ("last", "before")]
                    for role, number in zip(roles, found.groups(), strict=True)
                }
                first = ends.get("first", ends.get("before", -OPEN))
                past = ends.get("last", ends.get("after", OPEN))
                return (first, past) if first < past else None
    except (ValueError, OverflowError):
        pass
    return None


class _Label(NamedTuple):
    """A key's cell whose words are not known."""

    text: str
    numbers: list[tuple[float, float]]  # each with the one after it


def _without_years(cell: str) -> str:
    """A label without its language's word for years, as in `20-24 ans`."""
    years = words_for("year") | _YEARS_OF_AGE
    return re.sub(r"[^\W\d_]+", lambda word: "" if word[0] in years else word[0], plain(cell))


def _unit_of(label: str) -> str | None:
    """The unit of a bare number, which is a year, or of a tenor in any language, as `6 mois`."""
    if (found := re.fullmatch(rf"{_NUMBER} ?(\w*)", label)) is None:
        return None
    if not found[2]:
        return "year"
    return next((unit for unit in _IN_A_YEAR if found[2] in words_for(unit)), None)


def _closed_bands(labels: Mapping[str, _Label], known: Sequence[Band]) -> dict[str, Band]:
    """Those of the labels with two numbers. They all hold their ends, unless some band starts
    where one ends, as after `20 bis unter 25`."""
    closed = {cell: label.numbers for cell, label in labels.items() if len(label.numbers) == 2}
    starts = {first for first, _ in known} | {numbers[0][0] for numbers in closed.values()}
    unsure: set[float] = set()  # as after `20 bis 24`, where `ab 24` and `über 24` look alike
    for label in labels.values():
        if len(label.numbers) == 1:
            (starts if label.text[0].isdigit() else unsure).add(label.numbers[0][0])
    lasts = {last for _, (last, _) in closed.values()}
    if len(closed) == 1 and lasts & unsure:
        return {}
    return {
        cell: (first, last if lasts & starts else after)
        for cell, ((first, _), (last, after)) in closed.items()
        if first < last
    }


def bands_by_place(
    cells: Sequence[str], known: Sequence[Band], top: str, decimal: str
) -> dict[str, Band]:
    """The bands of labels in any language, where a key's `known` bands settle what they mean.

    A label with one number is open at its end if it is the key's highest, as `74 ou mais` is, and
    at its start if it is the lowest. `top` is the label in the first row.
    """
    bands: dict[str, Band] = {}
    labels: dict[str, _Label] = {}
    for cell in cells:
        text = _without_years(_tidied(cell)).strip()
        try:
            numbers = [_number(found, decimal) for found in re.findall(r"\d(?:[\d.,]*\d)?", text)]
        except (ValueError, OverflowError):
            continue
        if unit := _unit_of(text):
            bands[cell] = numbers[0][0] / _IN_A_YEAR[unit], None
        elif band := parse_band(text, decimal):
            bands[cell] = band
        elif any(map(str.isalpha, text)) and len(text) < 30:
            labels[cell] = _Label(text, numbers)
    bands |= _closed_bands(labels, [*known, *bands.values()])
    if not (settled := [*known, *bands.values()]):
        return bands
    lowest, (highest, end) = min(first for first, _ in settled), max(settled, key=itemgetter(0))
    for cell, label in labels.items():
        match label.numbers:
            case [(number, after)] if lowest in (number, after) and (
                lowest < highest or cell == top
            ):
                bands[cell] = -OPEN, lowest
            case [(number, after)] if number >= highest:
                is_taken = number == highest or number < (end or 0)  # as by 55-60 before `over 60`
                bands[cell] = after if is_taken else number, OPEN
    return bands


def end_of(key: str) -> str:
    """The column that holds the first key past each band. No header can have this name."""
    return f"{key} ends"


def _shown(first: float, past: float | None) -> str:
    if past is None:
        return f"{first:g}"
    start = f"from {first:g}" if first > -OPEN else ""
    end = f"under {past:g}" if past < OPEN else ""
    return f"{start} {end}".strip()


def rows_for_bands(
    frame: pl.DataFrame, source: str, keys: Sequence[str], key: str, between: str
) -> pl.DataFrame:
    """Rows that give each band's value to all its keys, when read by `step` or by `linear`.

    A band gets a row at its first key and one at its very end. Where `between` is `error`, a whole
    number is a band of one year, and a gap between bands starts with a row of empty values.
    """
    earlier, first, past = list(keys[: keys.index(key)]), pl.col(key), pl.col(end_of(key))
    names, following = [*earlier, key, end_of(key)], pl.col("next band")
    in_turn = first.shift(-1).over(earlier) if earlier else first.shift(-1)
    bands = frame.select(names).unique().sort(names).with_columns(in_turn.alias("next band"))
    for *_, low, high, other in bands.filter((following < past) | (following == first)).rows():
        cause = f"the band {_shown(low, high)} overlaps the next, {_shown(other, OPEN) or 'too'}."
        fix = "A band holds both its ends: write 20-24 and 25-29, or 20 to under 25."
        raise InputError(source, f"key {key}", cause, fix)
    rows = frame.join(bands, on=names, nulls_equal=True, maintain_order="left")
    if between == "error":
        just_after = pl.Series(np.nextafter(rows[key].to_numpy(), math.inf))
        one_year = pl.min_horizontal(first + 1, following)
        single = pl.when(first % 1 == 0).then(one_year).otherwise(just_after)
        rows = rows.with_columns(past.fill_null(single))
    ends = rows.with_columns(pl.Series(key, np.nextafter(rows[end_of(key)].to_numpy(), -math.inf)))
    ends = ends.filter(past.is_not_null(), following.is_null() | (between == "linear"))
    kept = [name for name in frame.columns if name in (*keys, *map(end_of, keys)) and name != key]
    gaps = rows.filter(following > past, between == "error").select(*kept, past.alias(key))
    whole = pl.concat([rows, ends, gaps], how="diagonal").drop(end_of(key), "next band")
    return whole.filter(pl.struct(pl.all()).is_first_distinct())
