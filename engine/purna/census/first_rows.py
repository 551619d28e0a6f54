"""What the first rows of a column show of dates that would otherwise be misread in silence."""

import datetime
import json
from collections.abc import Iterator

import polars as pl

from purna.doubts import Doubt
from purna.errors import InputError
from purna.files.date_cells import FAR_YEARS, DateStyle, take_apart
from purna.files.dates import (
    DateFormat,
    as_timestamps,
    looks_like_date,
    parse_dates,
    read_date,
    shifted_midnight,
    without_time,
)
from purna.files.numbers import blank
from purna.files.options import CensusOptions
from purna.names import STANDARD_COLUMNS

SAMPLE_ROWS = 2**14
_LAST_EARLY_PLACEHOLDER = datetime.date(1900, 12, 31)
_FIRST_FAR_PLACEHOLDER = datetime.date(2099, 12, 31)
_NO_VALUE = r"^[\W_]+$|^#[A-Z/0]+[!?]?$"  # a mark such as `.` or `/ /`, or a spreadsheet's error
_NO_DAY = r"^[^1-9]+$"  # among dates: `0`, `00000000` or a word


def _some_days(cells: pl.Series) -> pl.Series:
    return without_time(cells.filter(~cells.str.contains(_NO_DAY)).head(20)).drop_nulls()


def holds_dates(cells: pl.Series) -> bool:
    """Whether most cells are dates in some order, and are not as likely to be amounts."""

    def is_date(cell: str) -> bool:
        if (written := take_apart(cell)) is None:
            return False
        if written.has_short_year:
            return written.style != DateStyle.DIGITS
        years = [reading.year for reading in written.readings.values()]
        return any(1753 <= year <= 2200 or year in FAR_YEARS for year in years)

    days = _some_days(cells)
    return 2 * sum(map(is_date, days)) > len(days)


def _placeholder_doubt(
    source: str, name: str, marks: pl.Series, minor: bool = False
) -> list[Doubt]:
    if marks.is_empty():
        return []
    listed = marks.sort()[:5].to_list()
    message = (
        f"{source}: in {name}, {listed[0]!r} counts as filled in, but may stand for an empty "
        f"cell. If so, set empty = {json.dumps(listed, ensure_ascii=False)} under [census]."
    )
    return [Doubt(f"placeholder.{name}", message, minor)]


def date_doubts(
    source: str,
    name: str,
    cells: pl.Series,
    form: DateFormat,
    options: CensusOptions,
    only_tested: bool,
) -> Iterator[Doubt]:
    """Of a column of dates. The basis may have `only_tested` it with has()."""
    example = shifted_midnight(as_timestamps(cells, form.epoch))
    if example and options.time_zone is None and not only_tested:
        message = (
            f"{source}: {name} has times such as {example!r}, which look like local midnights "
            "stored in UTC, so that the dates fall a day early. Name the zone under [census]: "
            'time_zone = "Asia/Jakarta", or "UTC" if they are right.'
        )
        yield Doubt(f"time_zone.{name}", message)
    if name in STANDARD_COLUMNS:
        return
    cells = cells.unique()
    dates = parse_dates(cells, form, options.empty)
    early, far = cells.filter(dates <= _LAST_EARLY_PLACEHOLDER), dates >= _FIRST_FAR_PLACEHOLDER
    # An unreadable cell is among the early ones. It is a slip, unless its digits say nothing.
    is_mark = [
        day is not None and (read_date(day, form) is not None or not set(day) & set("2345678"))
        for day in without_time(early)
    ]
    early = early.filter(pl.Series(is_mark, dtype=pl.Boolean))
    if only_tested or not early.is_empty():
        yield from _placeholder_doubt(source, name, pl.concat([early, cells.filter(far)]))
    else:  # a comparison with a day that never comes gives what was meant
        yield from _placeholder_doubt(source, name, cells.filter(far), minor=True)


def number_doubts(
    source: str, name: str, cells: pl.Series, options: CensusOptions, only_tested: bool
) -> list[Doubt]:
    """Of a column that is read as numbers, as is any but dates that the basis has `only_tested`."""
    if not only_tested:
        return []
    cells = blank(cells, options.empty).drop_nulls().unique()
    if "0" in cells and cells.str.contains(r"^(0|\d{5,8})$").all():
        message = (
            f"{source}: in {name}, '0' counts as filled in, but may stand for no date. If the "
            f'column holds dates, say how under [census], as in dates.{name} = "excel_1900" or '
            f'"ddmmyy". If not, compare it, as in {name} > 0.'
        )
        return [Doubt(f"placeholder.{name}", message)]
    is_mark = cells.str.contains(rf"{_NO_VALUE}|^(0{{6,8}}|9{{5,8}})$|^0+[-/.]0+[-/.]0+")
    return _placeholder_doubt(source, name, cells.filter(is_mark))


def text_doubts(source: str, name: str, cells: pl.Series) -> list[Doubt]:
    days = _some_days(cells)
    if 2 * sum(map(looks_like_date, days)) <= len(days):
        return []
    message = (
        f"{source}: {name} holds dates, but the basis compares it as text, letter by letter. "
        "Write the dates in its formulas in full, as in '2014-01-31'."
    )
    return [Doubt(f"dates_as_text.{name}", message)]


def check_time_zone(source: str, zone: str | None) -> None:
    try:
        pl.Series([0], dtype=pl.Datetime(time_zone="UTC")).dt.convert_time_zone(zone or "UTC")
    except pl.exceptions.PolarsError:
        cause = f"census.time_zone is {zone!r}, which is not the name of a time zone."
        raise InputError(source, "", cause, 'Write it as in "Asia/Jakarta".') from None
