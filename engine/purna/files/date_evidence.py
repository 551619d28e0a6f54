"""Working out how a column's dates are written, from all of its cells."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import polars as pl

from purna.errors import InputError
from purna.files.date_cells import DatePattern, DateStyle, Order, bare, take_apart
from purna.files.dates import Epoch, as_iso, day_count, without_time
from purna.files.languages import Vocabulary, best_vocabularies
from purna.files.numbers import Example

_EVERY_ORDER = frozenset(Order)


class Clue(NamedTuple):
    """What one cell says of its column's order."""

    style: DateStyle
    has_short_year: bool
    agreeing: frozenset[frozenset[Order]]  # the orders that fit, grouped by the day that they give

    @property
    def fitting(self) -> frozenset[Order]:
        return frozenset().union(*self.agreeing)

    def tells_apart(self, orders: frozenset[Order]) -> bool:
        """Whether some of these orders give this cell different days."""
        return sum(bool(group & orders) for group in self.agreeing) > 1


_ISO = Clue(DateStyle.FULL_YEAR_FIRST, False, frozenset([_EVERY_ORDER]))


@lru_cache(maxsize=2**17)
def _clue(cell: str, pattern: DatePattern | None) -> Clue | None:
    if (written := take_apart(cell, pattern)) is None:
        return None
    by_day = defaultdict(set)
    for order, reading in written.readings.items():
        by_day[reading].add(order)
    return Clue(written.style, written.has_short_year, frozenset(map(frozenset, by_day.values())))


@dataclass
class DateEvidence:
    """What a column's cells say about how its dates are written, each with its first example."""

    pattern: DatePattern | None = None  # if the basis gives one
    epoch: Epoch | None = None  # likewise
    clues: dict[Clue, Example] = field(default_factory=dict)
    day_counts: dict[int, Example] = field(default_factory=dict)  # bare numbers
    long_numbers: dict[int, Example] = field(default_factory=dict)  # by their number of digits
    short_years: dict[tuple[Order, int], Example] = field(default_factory=dict)
    month_names: dict[str, Example] = field(default_factory=dict)
    weekdays: dict[str, Example] = field(default_factory=dict)
    settled_days: dict[int, Example] = field(default_factory=dict)  # of dates such as 1974-03-19
    _seen: set[str] = field(default_factory=set)

    def observe(self, text: pl.Series, first_row: int) -> pl.Series:
        """Gives the cells, as dates already if no later row could change their meaning."""
        if self.pattern is None and (dates := as_iso(text)) is not None:
            if dates.count():
                self.clues.setdefault(_ISO, Example(first_row + 1, ""))
                self.settled_days.setdefault(31, self.clues[_ISO])
            return dates
        rows = text.arg_unique()
        for row, cell in zip(
            rows.to_list(), without_time(text.gather(rows)).to_list(), strict=True
        ):
            if cell is not None and cell not in self._seen:
                if len(self._seen) < 2**17:
                    self._seen.add(cell)
                self._note(Example(first_row + row + 1, cell))
        return text

    def _note(self, example: Example) -> None:
        cell = example.cell
        if self.pattern is None and (days := day_count(cell, self.epoch)):
            self.day_counts.setdefault(days, example)
            return
        written, clue = take_apart(cell, self.pattern), _clue(cell, self.pattern)
        if written is None or clue is None:
            if self.pattern is None and cell.lstrip("-").isdecimal() and len(set(cell)) > 1:
                self.long_numbers.setdefault(len(cell.lstrip("-")), example)
            return
        self.clues.setdefault(clue, example)
        if written.month_name:
            self.month_names.setdefault(written.month_name, example)
        if written.weekday:
            self.weekdays.setdefault(written.weekday, example)
        for order, reading in written.readings.items():
            if written.has_short_year:
                self.short_years.setdefault((order, reading.year), example)
            elif written.style == DateStyle.FULL_YEAR_FIRST:
                self.settled_days.setdefault(reading.day, example)

    def restore_zeros(self) -> None:
        """Once all cells are in: beside dates such as `122883`, `31974` is one that lost a zero."""
        if self.has_six_digits:
            for row, cell in list(self.day_counts.values()):
                self._note(Example(row, bare(cell).zfill(6)))

    def merge(self, later: "DateEvidence") -> None:
        self.clues = later.clues | self.clues
        self.day_counts = later.day_counts | self.day_counts
        self.long_numbers = later.long_numbers | self.long_numbers
        self.short_years = later.short_years | self.short_years
        self.month_names = later.month_names | self.month_names
        self.weekdays = later.weekdays | self.weekdays
        self.settled_days = later.settled_days | self.settled_days

    @property
    def fitting(self) -> frozenset[Order]:
        """The orders in which every date is a real day."""
        return _EVERY_ORDER.intersection(*(clue.fitting for clue in self.clues))

    @property
    def has_six_digits(self) -> bool:
        return any(clue.style == DateStyle.DIGITS and clue.has_short_year for clue in self.clues)

    def in_doubt(self, orders: frozenset[Order]) -> Example | None:
        """The first date to which some of these orders give different days."""
        return min((e for clue, e in self.clues.items() if clue.tells_apart(orders)), default=None)


def _first(orders: Iterable[Order]) -> Order:
    return min(orders, key=list(Order).index)


def _contradiction(evidence: DateEvidence) -> str:
    """Two cells of a column that no one order fits."""
    orders, deciding = _EVERY_ORDER, Example(0, "")
    for clue, example in sorted(evidence.clues.items(), key=lambda pair: pair[1]):
        if not orders & clue.fitting:
            break
        if not orders <= clue.fitting:
            orders, deciding = orders & clue.fitting, example
    return (
        f"row {deciding.row} has the {_first(orders).in_words} ({deciding.cell}), but row "
        f"{example.row} the {_first(clue.fitting).in_words} ({example.cell})."
    )


def _is_half_converted(evidence: DateEvidence) -> bool:
    """A spreadsheet that expects the other order converts the dates that it can, wrongly, and
    leaves those after the 12th as text."""
    as_text = [clue for clue in evidence.clues if clue.style == DateStyle.NUMBERS]
    either = frozenset([Order.DAY_FIRST, Order.MONTH_FIRST])
    return (
        len(evidence.settled_days) >= 4
        and max(evidence.settled_days) <= 12
        and any(not either <= clue.fitting for clue in as_text)
        and not any(clue.tells_apart(either) for clue in as_text)
    )


def choose_order(
    source: str, name: str, evidence: DateEvidence, others: Sequence[DateEvidence], fix: str
) -> tuple[Order, str]:
    """The order of a column's dates, and a warning if only unlike columns bear it out."""
    place, fitting = f"column {name}", evidence.fitting
    if not fitting:
        raise InputError(source, place, _contradiction(evidence), f"Correct the odd dates. {fix}")
    if _is_half_converted(evidence):
        cause = (
            "only the dates up to the 12th of a month are stored as dates, so a spreadsheet "
            "has probably swapped their days and months."
        )
        raise InputError(source, place, cause, f"Export the dates again. If they are right: {fix}")
    if (example := evidence.in_doubt(fitting)) is None:
        return _first(fitting), ""
    agreed = fitting.intersection(*(other.fitting for other in others))
    if not agreed or evidence.in_doubt(agreed):
        example = evidence.in_doubt(agreed) or example
        rivals = agreed or fitting
        if Order.DAY_FIRST in rivals and not evidence.in_doubt(rivals - {Order.YEAR_FIRST}):
            rivals -= {Order.MONTH_FIRST}  # which would give the same days
        ways = " or ".join(order.in_words for order in Order if order in rivals)
        cause = f"{example.cell!r} could be read {ways}, and no date settles which."
        raise InputError(source, f"row {example.row}, {place}", cause, fix)
    order = _first(agreed)
    # Where other years of two digits show their place, so do these.
    alike = fitting.intersection(*(other.fitting for other in others if other.short_years))
    if not evidence.in_doubt(alike) and not evidence.in_doubt(fitting - {Order.YEAR_FIRST}):
        return order, ""
    return order, (
        f"{source}: in {name}, {example.cell!r} was read {order.in_words}, like the other dates. "
        f"{fix}"
    )


def choose_vocabulary(
    source: str, name: str, evidence: DateEvidence, others: Sequence[DateEvidence]
) -> Vocabulary | None:
    """The language of a column's words. Two that fit, and give a word different months, stop."""
    if not evidence.month_names and not evidence.weekdays:
        return None
    elsewhere = {word for other in others for word in other.month_names}
    best = best_vocabularies(evidence.month_names, evidence.weekdays, elsewhere)
    for word, example in evidence.month_names.items():
        for one, other in combinations([v for v in best if word in v.months], 2):
            if one.months[word] != other.months[word]:
                codes = [vocabulary.language or "en" for vocabulary in (one, other)]
                cause = (
                    f"{example.cell!r} is in month {one.months[word]} in one language "
                    f"({codes[0]}), and in month {other.months[word]} in another ({codes[1]})."
                )
                fix = f'Name the language under [census], as in language = "{codes[0]}".'
                raise InputError(source, f"row {example.row}, column {name}", cause, fix)
    return best[0]
