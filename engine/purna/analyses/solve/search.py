"""Finding the value at which two sides agree, or saying why there is none."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from scipy.optimize import brentq

from purna.analyses.solve.request import UNTIL, Condition, Unknown
from purna.errors import InputError

CLOSE_ENOUGH = 1e-12  # of the sides' size: the search ends
AGREEMENT = 1e-9  # likewise: sides that are still further apart have jumped past each other
NARROWEST = 1e-13  # of the range: the search also ends
NEARBY = 1e-3  # of the range
JUST_INSIDE = 1e-6  # of the range
MOST_STEPS = 200  # a step takes about 50 to find


class Sides(NamedTuple):
    left: float
    right: float

    @property
    def gap(self) -> float:
        return self.left - self.right


class NoSolution(InputError):
    """No single value in the range makes the sides agree."""


class NoFigure(InputError):
    """A side cannot be worked out at some value, as a ratio cannot whose divisor is 0."""


class Search:
    """`sides_at` works out the two sides for a value. It is asked only once for each."""

    def __init__(
        self, unknown: Unknown, condition: Condition, sides_at: Callable[[float], Sides]
    ) -> None:
        self._unknown, self._condition, self._sides_at = unknown, condition, sides_at
        self.tried: dict[float, Sides] = {}

    def _sides(self, value: float) -> Sides:
        if value not in self.tried:
            self.tried[value] = self._sides_at(value)
        return self.tried[value]

    def _agree(self, value: float, tolerance: float) -> bool:
        """Sides that are both near 0 are judged by the smaller gap at the ends of the range."""
        ends = (self._sides(end) for end in (self._unknown.low, self._unknown.high))
        smaller_gap = min(abs(end.gap) for end in ends)
        sides = self._sides(value)
        return abs(sides.gap) <= tolerance * max(abs(sides.left), abs(sides.right), smaller_gap)

    def _gap(self, value: float) -> float:
        return 0.0 if self._agree(value, CLOSE_ENOUGH) else self._sides(value).gap

    def _usable_end(self, end: float, other: float) -> float:
        """An end of the range, or else a value just inside it. A range of accruals may well start
        at 0, where there is no liability and so no funded ratio."""
        errors = []
        for value in (end, end + JUST_INSIDE * (other - end)):
            try:
                self._sides(value)
            except NoFigure as error:
                errors.append(error)
            else:
                return value
        raise errors[0]

    def solve(self) -> float:
        """The value at which the sides agree. Raises NoSolution if there is not just one."""
        low, high = self._unknown.low, self._unknown.high
        low, high = self._usable_end(low, high), self._usable_end(high, low)
        self._unknown = replace(self._unknown, low=low, high=high)
        for end, other in ((low, high), (high, low)):
            if self._gap(end) == 0:
                return self._only_at(end, end + NEARBY * (other - end))
        if (self._gap(low) > 0) == (self._gap(high) > 0):
            raise self._no_crossing()
        value = brentq(self._gap, low, high, xtol=NARROWEST * (high - low), maxiter=MOST_STEPS)
        if not self._agree(value, AGREEMENT):
            raise self._step(value)
        return float(value)

    def _only_at(self, end: float, nearby: float) -> float:
        if self._gap(nearby) != 0:
            return end
        cause = "the sides agree over a whole stretch of the range, so no one value is the answer."
        fix = "Compare figures that cross, such as a funded ratio with 1."
        raise self._error(cause, (end, nearby), fix)

    def _no_crossing(self) -> NoSolution:
        name, low, high = self._unknown.name, self._unknown.low, self._unknown.high
        cause = f"the sides do not cross between {low:.10g} and {high:.10g}."
        fix = "Widen the range. If they may cross twice within it, narrow it."
        if self.tried[low] == self.tried[high]:
            fix = f"They are the same at both ends. Check that one of them depends on {name}."
        return self._error(cause, (low, high), fix)

    def _step(self, value: float) -> NoSolution:
        is_above = self.tried[value].gap > 0
        beyond = (other for other, sides in self.tried.items() if (sides.gap > 0) != is_above)
        other = min(beyond, key=lambda other: abs(other - value))
        cause = (
            f"no value fits exactly: the sides jump past each other at a step, at "
            f"{self._unknown.at(value)}."
        )
        fix = "A rounding, a threshold or a table's band makes the step. Choose a side of it."
        below, above = sorted((value, other))
        lines = [self._line("just below it", below), self._line("just above it", above)]
        return NoSolution(UNTIL, "", "\n".join([cause, *lines]), fix)

    def _line(self, where: str, value: float) -> str:
        figures = zip(self._condition.sides, self.tried[value], strict=True)
        told = (f"{_in_words(side)} is {shown(figure)}" for side, figure in figures)
        return f"  {where}, {' and '.join(told)}"

    def _error(self, cause: str, values: tuple[float, float], fix: str) -> NoSolution:
        lines = [self._line(f"at {self._unknown.at(value)}", value) for value in values]
        return NoSolution(UNTIL, "", "\n".join([cause, *lines]), fix)


def _in_words(side: str) -> str:
    is_plain_number = not any(letter.isalpha() for letter in side)
    return "the other side" if is_plain_number else side


def shown(figure: float) -> str:
    """A side, which may be a sum of money or a ratio."""
    return f"{figure:,.2f}" if abs(figure) >= 1000 else f"{figure:.8g}"
