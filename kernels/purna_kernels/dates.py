"""Exact ages and service from dates."""

from purna_kernels.jit import kernel
from purna_kernels.layout import Floats, Rows


@kernel
def read_calendar(days: Rows, first_day: int, calendar: Floats, results: Floats) -> None:
    """`calendar[day - first_day]` for each day number, kept within the calendar's ends."""
    for row in range(len(days)):
        results[row] = calendar[min(max(days[row] - first_day, 0), len(calendar) - 1)]
