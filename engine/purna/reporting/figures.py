"""Numbers that know how they are to be shown, so that a page, a workbook and a terminal agree.

`str()` gives a figure in English. A figure whose value is None is an empty cell.
"""

import datetime
from dataclasses import dataclass
from typing import NamedTuple

from purna.wording import share


@dataclass(frozen=True)
class Number:
    value: float | None
    decimals: int = 0
    signed: bool = False

    def __str__(self) -> str:
        if self.value is None:
            return ""
        rounded = round(self.value, self.decimals) + 0.0
        return f"{rounded:{'+' if self.signed and rounded else ''},.{self.decimals}f}"


@dataclass(frozen=True)
class Money:
    """A page shows a table's money in one unit, such as millions."""

    value: float | None
    signed: bool = False

    def __str__(self) -> str:
        has_cents = self.value is not None and abs(self.value) < 1e4 and self.value % 1 != 0
        return str(Number(self.value, 2 if has_cents else 0, self.signed))


@dataclass(frozen=True)
class Share:
    """A fraction, shown as a percentage."""

    value: float | None
    decimals: int = 1
    signed: bool = False

    def __str__(self) -> str:
        if self.value is None:
            return ""
        return f"{Number(100 * self.value, self.decimals, self.signed)}%"


@dataclass(frozen=True)
class Year:
    value: int | None

    def __str__(self) -> str:
        return "" if self.value is None else str(self.value)


class MoneyUnit(NamedTuple):
    size: float
    name: str
    decimals: int

    def of(self, money: Money) -> Number:
        value = None if money.value is None else money.value / self.size
        return Number(value, self.decimals, money.signed)


Figure = Number | Money | Share | Year
Cell = str | int | float | datetime.date | Figure | None


def change(by: float, before: float) -> Share:
    return Share(share(by, before), 2, signed=True)


def head_count(people: float) -> Number:
    """Whole, unless it is a small count of weighted rows."""
    return Number(people, 0 if abs(people) >= 100 else _decimals(people, 1))


def rate(value: float) -> Share:
    """A rate of a basis, with the decimals that it needs, up to four."""
    return Share(value, _decimals(100 * value, 4))


def as_figure(value: float) -> Number:
    """A bare number, with the decimals that it needs: none from 10,000."""
    return Number(
        value, _decimals(value, 0 if abs(value) >= 1e4 else 2 if abs(value) >= 100 else 8)
    )


def _decimals(value: float, most: int) -> int:
    return next(d for d in range(most + 1) if round(value, d) == round(value, most))
