"""How each column and field of a member moves as time passes.

A column's way is declared here, and a field's where `MemberRules` makes it. Whatever takes a
member to another date follows them: a career, an entrant, a year end and an invented year.
"""

from enum import Enum
from typing import TypeVar

from purna.compiler.fields import FieldKey
from purna.compiler.formulas import YEARS_SINCE
from purna.compiler.graph import Node
from purna_kernels.layout import Floats

Years = TypeVar("Years", Node, Floats)


class Ageing(Enum):
    FIXED = "stays as it is"
    WITH_TIME = "gains a year each year"
    WITH_SERVICE = "gains a year each year while the member is active"
    SPOUSE_AGE = "gains a year each year, but is made from columns of the user's own"
    WITH_PAY = "follows the pay scale"
    BALANCE = "gains each year's pay or credit, and any interest"
    RETIREMENT = "follows from the retirement age"
    FINAL_SERVICE = "is the service at the retirement age, until that age has passed"


_OF_COLUMNS = {
    "age": Ageing.WITH_TIME,
    "service": Ageing.WITH_SERVICE,
    "participation": Ageing.WITH_SERVICE,
    "salary": Ageing.WITH_PAY,
    "past_pay": Ageing.BALANCE,
}
WITH_CALENDAR = (Ageing.WITH_TIME, Ageing.WITH_SERVICE)


def column_ageing(name: str) -> Ageing:
    """How a column moves. One of the user's own is fixed, unless `years_since` reads it."""
    return Ageing.WITH_TIME if name.startswith(YEARS_SINCE) else _OF_COLUMNS.get(name, Ageing.FIXED)


def aged(value: Years, ageing: Ageing, years: Years | float, active: Years) -> Years:
    """`value` after some `years`, or before them if they are negative. `active` is 1 or 0.

    What moves with pay needs a valuation, and is left as it is: see `result_at`.
    """
    if ageing in (Ageing.WITH_TIME, Ageing.SPOUSE_AGE):
        return value + years
    if ageing is Ageing.WITH_SERVICE:
        return value + active * years
    return value


def result_at(field: FieldKey, time: int) -> str:
    """The name of the result in which rules that look `ahead` give a field at a whole time."""
    return f"{field} at {time}"
