"""Doubts about the rows that `leave_out` drops."""

import re
from typing import TYPE_CHECKING

import polars as pl

from purna.compiler.graph import Leaf, leaves
from purna.doubts import Doubt
from purna.files.dates import UNREADABLE
from purna_kernels.layout import Ints

if TYPE_CHECKING:  # a census is opened before numba is loaded
    from purna.valuation.members import Members

# The years in which programs put a date that is unknown, or that never comes.
_YEAR = r"(0001|1753|1800|1899|1900|1901|2099|2999|4712|9999)"
_PLACEHOLDER = rf"^{_YEAR}[-/.]\d\d?[-/.]\d|^\d\d?[-/. ]\w+[-/. ]{_YEAR}\b|^{_YEAR}(0101|1231)$"

Placeholders = dict[str, set[str]]  # by column


def placeholders_among(members: "Members", dropped: Ints) -> Placeholders:
    """The dates such as 1900-01-01 that the dropped rows have in columns that `leave_out` reads.
    A formula that itself names such a date means to drop them."""
    rules, batch, found = members.program.rules, members.batch, {}
    if re.search(f"'{_YEAR}-", str(rules.spec.census.leave_out)):
        return {}
    formula = rules.resolver.resolved["census.leave_out"]
    for name in (str(cell.detail) for cell in leaves(formula, Leaf.CELL)):
        if batch.reading.kinds.get(name) == "date":
            dates = batch.dates(name).gather(dropped).unique()
            cells = dates.filter(dates != UNREADABLE).cast(pl.String)
        else:  # has() may be all that reads it
            cells = batch.text(name).gather(dropped).unique()
        if len(cells := cells.filter(cells.str.contains(_PLACEHOLDER))):
            found[name] = set(cells)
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
