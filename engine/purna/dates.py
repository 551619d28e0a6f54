"""The years between dates, as actuaries count them."""

import datetime

import numpy as np
from numpy.typing import NDArray

Days = NDArray[np.datetime64]


def time_zero(valuation_date: datetime.date) -> datetime.date:
    """The start of the day after the valuation date."""
    return valuation_date + datetime.timedelta(days=1)


def calendar_years(days: Days) -> NDArray[np.int64]:
    return days.astype("M8[Y]").astype(np.int64) + 1970


def years_until(days: Days, end: datetime.date) -> NDArray[np.float64]:
    """The completed years from each day to `end`, plus the share of the year in progress.

    The anniversary of 29 February is 1 March in other years.
    """
    months = days.astype("M8[M]")
    into_month = days - months.astype("M8[D]")

    def anniversary(years: NDArray[np.int64]) -> Days:
        result: Days = (months + (12 * years).astype("m8[M]")).astype("M8[D]") + into_month
        return result

    last_day = np.datetime64(end, "D")
    years = end.year - calendar_years(days)
    years -= anniversary(years) > last_day
    last, coming = anniversary(years), anniversary(years + 1)
    exact: NDArray[np.float64] = years + (last_day - last) / (coming - last)
    return exact


def years_between(start: datetime.date, end: datetime.date) -> float:
    """The years from `start` to `end`; negative if `end` comes first."""
    if end < start:
        return -years_between(end, start)
    return float(years_until(np.array([start], "M8[D]"), end)[0])


def add_years(day: datetime.date, years: int) -> datetime.date:
    return datetime.date(day.year + years, day.month, 1) + datetime.timedelta(day.day - 1)


def valuation_date_after(valuation_date: datetime.date, years: int) -> datetime.date:
    """The valuation date whose time 0 is so many years later, or earlier if they are negative."""
    return add_years(time_zero(valuation_date), years) - datetime.timedelta(1)
