"""Doubts about the rows that `leave_out` drops."""

import datetime
import re
from typing import TYPE_CHECKING

from purna.compiler.graph import Leaf, leaves
from purna.doubts import Doubt
from purna.files.dates import UNREADABLE
from purna_kernels.layout import Ints

if TYPE_CHECKING:  # a census is opened before numba is loaded
    from purna.valuation.members import Members

_REAL_DATES = datetime.date(1901, 1, 2), datetime.date(2099, 12, 30)
_NAMES_A_PLACEHOLDER = r"'([01][0-8]\d\d|190[01]|2099|[3-9]\d{3})-"

Placeholders = dict[str, set[datetime.date]]  # by column


def placeholders_among(members: "Members", dropped: Ints) -> Placeholders:
    """The dates such as 1900-01-01 that the dropped rows have in columns that `leave_out` reads.
    A formula that itself names such a date means to drop them."""
    rules, found = members.program.rules, {}
    if re.search(_NAMES_A_PLACEHOLDER, str(rules.spec.census.leave_out)):
        return {}
    formula = rules.resolver.resolved["census.leave_out"]
    for name in (str(cell.detail) for cell in leaves(formula, Leaf.CELL)):
        if members.batch.reading.kinds.get(name) == "date":
            dates = members.batch.dates(name).gather(dropped).unique()
            unreal = dates.filter(~dates.is_between(*_REAL_DATES) & (dates != UNREADABLE))
            if len(unreal):
                found[name] = set(unreal)
    return found


def placeholder_doubts(census_name: str, found: Placeholders) -> list[Doubt]:
    return [
        Doubt(
            f"placeholder.{name}",
            f"{census_name}: `leave_out` drops rows whose {name} is '{min(dates)}', which probably "
            f'stands for no date. If so, set empty = ["{min(dates)}"] under [census], and ask '
            f"has({name}) in the formula.",
        )
        for name, dates in found.items()
    ]
