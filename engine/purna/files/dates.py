"""Parsing a column of dates, once its format is settled."""

import datetime
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import lru_cache

import polars as pl
import pyarrow as pa

from purna.files.date_cells import DatePattern, DateStyle, Order, bare, take_apart
from purna.files.languages import Vocabulary, usual_vocabulary
from purna.files.numbers import blank

EPOCH = datetime.date(1970, 1, 1)
UNREADABLE = datetime.date(1, 1, 1)
_EXCEL = {"excel_1900": datetime.date(1899, 12, 30), "excel_1904": datetime.date(1904, 1, 1)}
_IN_A_DAY = {"days": 1, "seconds": 86_400, "milliseconds": 86_400_000}
_IN_A_DAY |= {"microseconds": 86_400 * 10**6, "nanoseconds": 86_400 * 10**9}
_DAY_COUNT = re.compile(r"(?!-?\d\d?[.,]\d{3}$)(-?\d{1,7})([.,]\d+)?")  # but not 5,191
_EXCELS_LAST_DAY = 2_958_465  # 9999-12-31
_NO_DATE = re.compile(r"[-/.:\s0]+")  # zeros or nothing between the separators
_TIME = (
    r"(?i)([t\s,:]+\d{1,2}([:.]\d\d){1,2}|-\d\d\.\d\d\.\d\d|[t ]\d{6}|[+-]\d\d:\d\d)([.,]\d+)?"
    r"\s*([ap]\.?m\.?)?\s*([a-z]{1,4})?\s*([+-]\d\d:?(\d\d)?)?$"
)
_TIME_BEFORE_YEAR = r"\s\d\d:\d\d:\d\d(\s[A-Z]{3,4})?(\s\d{4})$"  # Tue Mar 19 00:00:00 UTC 1974
_IN_UTC = r"^\s*(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)([:.\d]*)\s*(?:Z|UTC|\+00:?(?:00)?)?\s*$"


@dataclass(frozen=True)
class Epoch:
    """What bare numbers count, and from when."""

    name: str
    day_zero: datetime.date
    in_a_day: int = 1

    @classmethod
    def parse(cls, name: str) -> "Epoch | None":
        """From a name such as `excel_1900`, `days_since_1960` or `seconds_since_1582-10-14`."""
        if name in _EXCEL:
            return cls(name, _EXCEL[name])
        unit, _, start = name.partition("_since_")
        day_zero = plain_date(start) if unit in _IN_A_DAY else None
        return None if day_zero is None else cls(name, day_zero, _IN_A_DAY[unit])

    @property
    def is_excels(self) -> bool:
        return self.name in _EXCEL

    def date_of(self, days: int) -> datetime.date | None:
        """Excel's first 60 days are wrong, and a number such as 1974 is there a year."""
        if self.is_excels and (days <= 60 or is_year(days)):
            return None
        ordinal = self.day_zero.toordinal() + days
        is_real = 1 <= ordinal <= datetime.date.max.toordinal()
        return datetime.date.fromordinal(ordinal) if is_real else None


@dataclass(frozen=True)
class DateFormat:
    order: Order = Order.DAY_FIRST
    pattern: DatePattern | None = None
    epoch: Epoch | None = None  # without one, a short number is a date that lost its first zeros
    first_year: int = 1930  # that two digits stand for
    vocabulary: Vocabulary | None = None  # by default, English and Indonesian
    time_zone: str | None = None


def is_year(number: int) -> bool:
    return 1850 <= number <= 2100


def day_count(text: str, epoch: Epoch | None = None) -> int | None:
    """The whole part of a bare number that counts days. Six or seven digits are a date such as
    `190374`, unless the basis has named an epoch other than Excel's."""
    if (found := _DAY_COUNT.fullmatch(bare(text))) is None:
        return None
    days, is_short = int(found[1]), len(found[1].lstrip("-")) <= 5
    is_count = is_short or days == _EXCELS_LAST_DAY or (epoch is not None and not epoch.is_excels)
    return days if is_count else None


def read_date(text: str, form: DateFormat) -> datetime.date | None:
    """The date in a cell that has no time of day, or None if it is unreadable."""
    if form.pattern is None and (days := day_count(text, form.epoch)) is not None:
        if form.epoch is not None:
            return form.epoch.date_of(days)
        text = bare(text).zfill(6)
    written = take_apart(text, form.pattern)
    if written is None or form.order not in written.readings:
        return None
    year, month, day = written.readings[form.order]
    if written.month_name or written.weekday:
        vocabulary = form.vocabulary or usual_vocabulary()
        if written.weekday and written.weekday not in vocabulary.weekdays:
            return None
        if written.month_name:
            month = vocabulary.months.get(written.month_name, 0)
    if written.has_short_year:
        year = form.first_year + (year - form.first_year) % 100
    try:
        return datetime.date(year, month, day)
    except (ValueError, OverflowError):
        return None


def _readings_alone(text: str) -> set[datetime.date]:
    """What a date with a full year could mean, with no other dates to go by."""
    written = take_apart(text)
    if written is None or written.has_short_year:
        return set()
    return {date for order in Order if (date := read_date(text, DateFormat(order)))}


def looks_like_date(text: str) -> bool:
    """Whether text is a day, a month and a full year, as a code would hardly be."""
    written = take_apart(text)
    if written is None or written.style in (DateStyle.DIGITS, DateStyle.YYYYMMDD):
        return False
    return any(1850 <= date.year <= 2200 for date in _readings_alone(text))


def plain_date(text: str) -> datetime.date | None:
    """A date that stands alone, if it can be read in only one way. A year or a month, as in
    `1970` or `1970-07`, is its first day."""
    if re.fullmatch(r"\d{4}(-\d\d)?", text):
        text = f"{text}-01-01"[:10]
    readings = _readings_alone(text)
    return readings.pop() if len(readings) == 1 else None


def listed_dates(empty: Collection[str]) -> set[datetime.date]:
    """The dates among the words that stand for an empty cell."""
    marks = without_time(pl.Series(list(empty), dtype=pl.String)).drop_nulls()
    return {min(found) for found in map(_readings_alone, marks) if len(found) == 1}


def without_listed(dates: pl.Series, empty: Collection[str]) -> pl.Series:
    """Dates or timestamps, with nulls for those on a day that is listed as `empty`."""
    days = dates.dt.date().clip(datetime.date.min, datetime.date.max)
    is_listed = days.is_in(pl.Series(list(listed_dates(empty)), dtype=pl.Date).implode())
    return pl.select(pl.when(~is_listed).then(dates)).to_series()


def as_iso(text: pl.Series) -> pl.Series | None:
    """The dates, if every cell is empty or written as 2025-12-31."""
    try:
        text[:100].replace("", None).to_arrow().cast(pa.date32())  # Arrow is slow to refuse many
        cells = text.replace("", None) if (text == "").any() else text
        dates = pl.Series(text.name, cells.to_arrow().cast(pa.date32()))
    except pa.ArrowInvalid:
        return None
    return dates if (dates >= datetime.date(1000, 1, 1)).all() else None


def as_timestamps(text: pl.Series, epoch: Epoch | None) -> pl.Series:
    """The cells, with each count of seconds or the like replaced by its time in UTC."""
    if epoch is None or epoch.in_a_day == 1:
        return text
    counts = text.str.strip_chars().cast(pl.Float64, strict=False)
    seconds = (counts * (86_400 / epoch.in_a_day)).round() + 86_400 * (epoch.day_zero - EPOCH).days
    is_real = seconds.is_between(-62_135_596_800, 253_402_300_799)  # the years 1 to 9999
    times = pl.select(pl.when(is_real).then(1000 * seconds).cast(pl.Int64)).to_series()
    return times.cast(pl.Datetime("ms")).dt.to_string("%Y-%m-%d %H:%M:%S").fill_null(text)


def shifted_midnight(text: pl.Series) -> str | None:
    """An example, if many of these timestamps look like a midnight east of Greenwich in UTC."""
    text = text.filter(text.str.contains(_IN_UTC))
    late = text.filter(text.str.contains(r"[T ](1[013-9]|2[0-3]):(00|15|30|40)(:00|[^:]|$)"))
    return str(late[0]) if 3 * len(late) > len(text) else None


def _in_time_zone(text: pl.Series, zone: str) -> pl.Series:
    """The cells, with each timestamp in UTC replaced by its date in `zone`."""
    times = text.str.replace(_IN_UTC, "$1 $2 UTC")
    times = times.str.to_datetime("%Y-%m-%d %H:%M UTC", time_zone="UTC", strict=False)
    days = times.dt.convert_time_zone(zone).dt.date().clip(upper_bound=datetime.date.max)
    return days.cast(pl.String).fill_null(text)


def without_time(text: pl.Series, empty: Collection[str] = ()) -> pl.Series:
    """The cells without a time of day; null where they are empty."""
    days = blank(text, empty).str.replace(_TIME_BEFORE_YEAR, "$2").str.replace(_TIME, "")
    return blank(days, empty)


def _is_no_date(text: str, form: DateFormat) -> bool:
    counts_from_zero = form.epoch is not None and not form.epoch.is_excels
    return bool(_NO_DATE.fullmatch(text)) and not (counts_from_zero and day_count(text) == 0)


@lru_cache(maxsize=16)
def _reader(form: DateFormat, empty: tuple[str, ...]) -> Callable[[str], datetime.date | None]:
    """Gives what a cell without a time stands for, and remembers it for the next batches."""
    listed = listed_dates(empty)

    @lru_cache(maxsize=2**17)
    def date_or_mark(day: str) -> datetime.date | None:
        date = read_date(day, form)
        return None if date in listed or _is_no_date(day, form) else date or UNREADABLE

    return date_or_mark


def parse_dates(text: pl.Series, form: DateFormat, empty: Collection[str] = ()) -> pl.Series:
    """Null for an empty cell, and UNREADABLE for one that is no date."""
    if form.pattern is None and (dates := as_iso(text)) is not None:
        return without_listed(dates, empty) if empty else dates
    cells, read = text.drop_nulls().unique(), _reader(form, tuple(empty))
    days = as_timestamps(blank(cells, empty), form.epoch)
    days = without_time(_in_time_zone(days, form.time_zone) if form.time_zone else days, empty)
    dates = pl.Series([read(day) if day else None for day in days.to_list()], dtype=pl.Date)
    return text.replace_strict(cells, dates, default=None, return_dtype=pl.Date)
