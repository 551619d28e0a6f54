"""Taking one written date apart, in every way that it could be meant or by a given pattern."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

from purna.files.grid import TYPED
from purna.files.languages import plain


class Order(StrEnum):
    DAY_FIRST = "day_first"
    MONTH_FIRST = "month_first"
    YEAR_FIRST = "year_first"

    @property
    def in_words(self) -> str:
        return self.replace("_", " ")


class DateStyle(StrEnum):
    FULL_YEAR_FIRST = "year first"  # 1974-03-19
    YYYYMMDD = "yyyymmdd"
    MONTH_NAME = "month names"  # 19 March 1974
    NUMBERS = "numbers"  # 19/03/1974
    DIGITS = "digits"  # 19031974, or 190374
    PATTERN = "pattern"


class YearMonthDay(NamedTuple):
    year: int
    month: int  # 1 where the month is a word, whose language is not known yet
    day: int


@dataclass(frozen=True)
class WrittenDate:
    style: DateStyle
    readings: Mapping[Order, YearMonthDay]  # in the orders that give a real day
    has_short_year: bool = False
    month_name: str = ""
    weekday: str = ""


FAR_YEARS = (1, 2999, 3000, 4000, 4712, 9999)  # of the days that systems put for none
_TOKEN = re.compile(r"\d+|[^\W\d_]+")
_FILLERS = re.compile(r"(?<=\d)(st|nd|rd|th|er|o)\b|\b(of|de|del|d|r|г)\b")
_UNITS = re.compile("[年月日년월일]")
# The parts of a pattern, as a spreadsheet or strftime spells them. The longer come first.
_PATTERN_PARTS = {
    r"%Y|(?i:[cy][cy]yy|rrrr)": r"(?P<year>\d{4})",
    r"%y|(?i:yy|rr)": r"(?P<short_year>\d\d)",
    r"%[bB]|(?i:month|mon|m{3,4})": r"(?P<month_name>[^\W\d_]+)\.?",
    r"%-?m|(?i:mm?)": r"(?P<month>\d\d?)",
    r"%[aA]|(?i:dddd|e{3,4})": r"[^\W\d_]+\.?",
    r"%j|(?i:ddd)": r"(?P<day_of_year>\d{3})",
    r"%-?d|%e|(?i:dd?)": r"(?P<day>\d\d?)",
    r"(?i:c)": r"(?P<century>\d)",
}
_TIME_IN_PATTERN = re.compile(r"([^\w%]|T)*(%[HIT]|(?i:hh|h:)).*")
_QUOTED = "'[^']+'"  # words that stand for themselves, as in d 'de' mmmm 'de' yyyy


def _as_regex(pattern: str) -> str | None:
    """What matches a pattern's dates, as `plain` gives them. None if it has an unknown part."""
    if "%" in pattern:  # in strftime, all other letters stand for themselves
        pattern = re.sub(r"(%-?.)|[A-Za-z]+", lambda found: found[1] or f"'{found[0]}'", pattern)
    regex = ""
    for token in re.findall("|".join([_QUOTED, *_PATTERN_PARTS, "."]), pattern):
        parts = (part for spelt, part in _PATTERN_PARTS.items() if re.fullmatch(spelt, token))
        if part := next(parts, None):
            regex += part
        elif re.fullmatch("[%A-Za-z]", token):
            return None
        else:
            regex += re.escape(plain(token.strip("'") or token))
    return regex


@dataclass(frozen=True)
class DatePattern:
    """Such as `ddmmyyyy` or `%d-%b-%y`. Whatever it says of a time of day is passed over."""

    text: str
    regex: re.Pattern[str]
    digits: int  # how many a date has, if it has nothing else; a number loses its leading zeros

    @classmethod
    def parse(cls, text: str) -> "DatePattern | None":
        """None unless the pattern has one year, and at most one month and one day."""
        of_date, has_time = _TIME_IN_PATTERN.subn("", text)
        if (regex := _as_regex(of_date)) is None:
            return None
        try:
            compiled = re.compile(regex + ".*" if has_time else regex, re.IGNORECASE)
        except re.error:  # a part is there twice
            return None
        if len(compiled.groupindex.keys() & {"year", "short_year"}) != 1:
            return None
        fitting = [count for count in range(1, 10) if compiled.fullmatch("1" * count)]
        return cls(text, compiled, 0 if has_time else max(fitting, default=0))

    def take_apart(self, text: str) -> WrittenDate | None:
        found = self.regex.fullmatch(text.zfill(self.digits) if text.isdigit() else text)
        if found is None:
            return None
        parts = found.groupdict()
        year = int(parts.get("year") or parts["short_year"])
        if "century" in parts:  # as IBM i and JD Edwards count them
            year += 1900 + 100 * int(parts["century"])
        month, day = int(parts.get("month", 1)), int(parts.get("day", 1))
        is_short = "short_year" in parts and "century" not in parts
        if "day_of_year" in parts:
            new_year = datetime.date(2000 + year % 400, 1, 1)  # the calendar repeats in 400 years
            date = new_year + datetime.timedelta(int(parts["day_of_year"]) - 1)
            month, day = date.month, date.day if date.year == new_year.year else 0
        readings = dict.fromkeys(Order, YearMonthDay(year, month, day))
        return _written(DateStyle.PATTERN, readings, is_short, parts.get("month_name", ""))


def _is_real(reading: YearMonthDay, is_short: bool) -> bool:
    try:
        datetime.date(reading.year + (2000 if is_short else 0), reading.month, reading.day)
    except (ValueError, OverflowError):
        return False
    return True


def _written(
    style: DateStyle, readings: Mapping[Order, YearMonthDay], is_short: bool = False, *words: str
) -> WrittenDate | None:
    real = {order: reading for order, reading in readings.items() if _is_real(reading, is_short)}
    return WrittenDate(style, real, is_short, *words) if real else None


def _from_numbers(style: DateStyle, numbers: list[str], weekday: str = "") -> WrittenDate | None:
    first, middle, last = map(int, numbers)
    if len(numbers[0]) == 4:
        style = DateStyle.YYYYMMDD if style == DateStyle.DIGITS else DateStyle.FULL_YEAR_FIRST
        return _written(
            style, dict.fromkeys(Order, YearMonthDay(first, middle, last)), False, "", weekday
        )
    readings = {}
    if len(numbers[2]) == 2 or (len(numbers[2]) == 4 and not 1 < last < 100):
        readings[Order.DAY_FIRST] = YearMonthDay(last, middle, first)
        readings[Order.MONTH_FIRST] = YearMonthDay(last, first, middle)
    if len(numbers[0]) == 2 and len(numbers[2]) <= 2:
        readings[Order.YEAR_FIRST] = YearMonthDay(first, middle, last)
    return _written(style, readings, len(numbers[2]) <= 2, "", weekday)


def _from_digits(digits: str) -> WrittenDate | None:
    """No year from 1753 on has digits that are also a month and a day, so `19740319` and
    `19031974` are never confused."""
    digits = digits[:8] if len(digits) == 14 else digits  # the rest is a time
    if len(digits) == 6:
        return _from_numbers(DateStyle.DIGITS, [digits[:2], digits[2:4], digits[4:]])
    year = int(digits[-4:])
    if len(digits) in (7, 8) and (1753 <= year <= 2200 or year in FAR_YEARS):
        return _from_numbers(DateStyle.DIGITS, [digits[:-6], digits[-6:-4], digits[-4:]])
    if len(digits) == 8:
        return _from_numbers(DateStyle.DIGITS, [digits[:4], digits[4:6], digits[6:]])
    return None


def _from_month_name(tokens: list[str], weekday: str) -> WrittenDate | None:
    """The month's place is known, so the day first and the month first are one reading."""
    (name,) = (token for token in tokens if not token.isdecimal())
    first, last = (token for token in tokens if token.isdecimal())
    readings = {}
    if len(first) == 4:
        readings = dict.fromkeys(Order, YearMonthDay(int(first), 1, int(last)))
    elif len(last) in (2, 4):
        readings[Order.DAY_FIRST] = readings[Order.MONTH_FIRST] = YearMonthDay(
            int(last), 1, int(first)
        )
        if len(first) == len(last) == 2 and tokens[1] == name:
            readings[Order.YEAR_FIRST] = YearMonthDay(int(first), 1, int(last))
    is_short = 4 not in (len(first), len(last))
    return _written(DateStyle.MONTH_NAME, readings, is_short, name, weekday)


def bare(text: str) -> str:
    """A cell without a spreadsheet's marks, or the `.0` that a program gave a whole number."""
    return re.sub(r"^(\d+)\.0$", r"\1", text.lstrip("'" + TYPED))


@lru_cache(maxsize=2**17)
def take_apart(text: str, pattern: DatePattern | None = None) -> WrittenDate | None:
    """The ways to read a cell that has no time of day, or None if it is no date in any.

    Beside a pattern, only dates such as 1974-03-19 are read, as which a workbook's own come.
    """
    if len(text) > 60:
        return None
    text = bare(text)
    if pattern is not None:
        written = pattern.take_apart(plain(text))
        if written is not None or not re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            return written
    if text.isdecimal():
        return _from_digits(text)
    tokens = _TOKEN.findall(_FILLERS.sub(" ", plain(_UNITS.sub(" ", text))))
    weekday = tokens.pop(0) if len(tokens) == 4 and not tokens[0].isdecimal() else ""
    numbers = [token for token in tokens if token.isdecimal()]
    if len(tokens) == len(numbers) == 3:
        return _from_numbers(DateStyle.NUMBERS, numbers, weekday)
    if len(tokens) == 3 and len(numbers) == 2:
        return _from_month_name(tokens, weekday)
    return None
