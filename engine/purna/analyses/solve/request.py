"""What is to be solved for: a name and its range, and the condition that must hold."""

import ast
import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from purna.basis.schema import BasisFile
from purna.basis.syntax import FormulaError, parse
from purna.dates import time_zero
from purna.errors import InputError

Range = Mapping[str, Sequence[float]] | str
FOR, UNTIL = "--for", "--until"
FIRST_CALENDAR_YEAR = 1000  # a smaller number names a time
YEARLY_TABLES = ("years", "fund", "outlook")
A_YEAR = "A year's figure is written funded_ratio(2055) or funded_ratio(time=30)."


@dataclass(frozen=True)
class Unknown:
    """A parameter or a dotted key, whose value is sought from `low` to `high`."""

    name: str
    low: float
    high: float

    def at(self, value: float) -> str:
        """A value, as a message gives it."""
        return f"{self.name} = {value:.10g}"


def read_unknown(vary: Range) -> Unknown:
    """From NAME=LOW:HIGH, or from a mapping of one name to its two ends."""
    fix = "Give one name and the two ends of its range, as in rate=0:0.5."
    ends: Sequence[float | str]
    try:
        if isinstance(vary, str):
            name, _, written = vary.partition("=")
            ends = written.split(":")
        else:
            ((name, ends),) = vary.items()
        low, high = sorted(map(float, ends))
    except (ValueError, TypeError, AttributeError):
        raise InputError(FOR, "", f"{vary!r} is not NAME=LOW:HIGH.", fix) from None
    if not math.isfinite(high - low) or low == high:
        raise InputError(FOR, "", f"the range from {low:g} to {high:g} cannot be searched.", fix)
    return Unknown(name.strip(), low, high)


class YearlyFigure(NamedTuple):
    """A column of a projection at one time. Without a `table`, it is in any that has it."""

    table: str | None
    column: str
    time: int

    @property
    def name(self) -> str:
        """What stands for it in a formula. A user would not type such a name."""
        return f"{self.table or ''}{self.column}·{self.time}"


class _YearlyFigures(ast.NodeTransformer):
    """Puts a name in place of each call such as `funded_ratio(2055)`."""

    def __init__(self, spec: BasisFile, functions: Sequence[str]) -> None:
        self._first_year = time_zero(spec.valuation.date).year
        self._others = {*functions, *spec.tables}
        self.found: list[YearlyFigure] = []

    def visit_Call(self, node: ast.Call) -> ast.expr:
        match node.func:
            case ast.Name(id=column) if column not in self._others:
                table = None
            case ast.Attribute(value=ast.Name(id=table), attr=column) if (
                table in YEARLY_TABLES and table not in self._others
            ):
                pass
            case _:
                self.generic_visit(node)
                return node
        figure = YearlyFigure(table, column, self._time(node))
        self.found.append(figure)
        return ast.Name(figure.name)

    def _time(self, call: ast.Call) -> int:
        given = [(None, argument) for argument in call.args]
        match [*given, *((keyword.arg, keyword.value) for keyword in call.keywords)]:
            case [(None | "year" | "time" as key, ast.Constant(value=int(number)))]:
                is_year = key == "year" or (key is None and number >= FIRST_CALENDAR_YEAR)
                time = number - self._first_year if is_year else number
                if time < 0:
                    cause = f"`{ast.unparse(call)}` is before {self._first_year}, the first year."
                    raise FormulaError(cause, A_YEAR)
                return time
        raise FormulaError(f"`{ast.unparse(call)}` is no function, and names no year.", A_YEAR)


@dataclass(frozen=True)
class Condition:
    """Two formulas that must agree. `sides` has them as written, and `formulas` with a name in
    place of each of the `yearly` figures."""

    sides: tuple[str, str]
    formulas: tuple[str, str]
    yearly: list[YearlyFigure]


def read_condition(until: str, spec: BasisFile, functions: Sequence[str]) -> Condition:
    """`functions` are the names that may be called, beside the basis's tables."""
    figures = _YearlyFigures(spec, functions)
    try:
        match copy.deepcopy(parse(until)):  # the parser keeps its trees
            case ast.Compare(left=left, ops=[ast.Eq()], comparators=[right]):
                sides = ast.unparse(left), ast.unparse(right)
                formulas = ast.unparse(figures.visit(left)), ast.unparse(figures.visit(right))
                return Condition(sides, formulas, figures.found)
        fix = 'Write two formulas with == between them, as in "liability_puc == assets".'
        raise FormulaError(f"`{until[:80]}` is not of the form A == B.", fix)
    except FormulaError as error:
        raise InputError(UNTIL, "", error.cause, error.fix) from None
