"""Last year's basis carried to this year's date, as if all had gone as it assumed."""

import datetime
from collections.abc import Collection, Mapping

from purna.basis.document import Document
from purna.basis.schema import BasisFile, Formula
from purna.compiler.ageing import Ageing, column_ageing
from purna.compiler.columns import DATE_OF
from purna.compiler.graph import Leaf, leaves
from purna.compiler.load import Basis
from purna.compiler.rewriting import Rewriter, combine
from purna.compiler.rules import Rules
from purna.dates import add_years, time_zero, years_between
from purna.errors import InputError
from purna.names import column_name

AS_ASSUMED = "purna_as_assumed"  # a column that makes each inactive benefit pay its assumed_amount
_SALARY_AS_READ = "purna_salary"


def period_between(old: Basis, new: Basis) -> float:
    """In years: 1, or less for interim accounts. Whole months count as twelfths."""
    first, second = old.spec.valuation.date, new.spec.valuation.date
    start, end = time_zero(first), time_zero(second)
    if abs((end - add_years(start, 1)).days) <= (first.month == 2):
        return 1.0
    if not start < end < add_years(start, 1):
        cause = (
            f"its date is {second} and that of {old.name} is {first}, which is not a year before."
        )
        fix = (
            "A reconciliation covers a year, or less for interim accounts. Give the earlier basis "
            "as --old-basis."
        )
        raise InputError(new.name, "valuation.date", cause, fix)
    if start.day == end.day:
        return end.year - start.year + (end.month - start.month) / 12
    return years_between(start, end)


class Carrier(Rewriter):
    """For part of a year, the curve and the clock stay as they were, and only indices move."""

    def __init__(
        self, basis: Basis, date: datetime.date, period: float, levels: Mapping[str, float]
    ) -> None:
        """`levels` are those of the indices after a whole year."""
        super().__init__(basis, int(period), {name: z**period for name, z in levels.items()})
        self._date = date

    def document(self) -> Document:
        document = super().document()
        document["valuation"] |= {"date": self._date, "cohort": "status"}
        for holder in (document["pension"], *document["benefit"], *document["annuities"].values()):
            first = holder.get("first_increase")
            if isinstance(first, datetime.date) and first <= self._date:
                holder["first_increase"] = add_years(first, 1)
        return document


class StayersCarrier(Carrier):
    """A formula that reads `salary` reads a copy, which stays as it was when pay rises."""

    def derived(self) -> dict[str, Formula]:
        derived = super().derived()
        self.renamed["salary"] = _SALARY_AS_READ
        return derived | {_SALARY_AS_READ: "salary"}


def assumed_amount(spec: BasisFile, benefit: str) -> str:
    return f"{AS_ASSUMED}_{[b.name for b in spec.benefit].index(benefit)}"


def for_old_census(
    carrier: StayersCarrier, rules: Rules, rising: Collection[str], period: float
) -> tuple[Basis, Basis]:
    """The carried basis for rows that are read at the new date, and for rows that are aged.

    `rules` are the old basis's, and `rising` names the benefits whose amounts are to rise.
    """
    old, document = carrier.basis, carrier.document()
    switches: dict[str, Formula] = {AS_ASSUMED: 0.0}
    for benefit in document["benefit"]:
        if benefit["name"] in rising:
            switches[name := assumed_amount(old.spec, benefit["name"])] = 0.0
            benefit["amount"] = f"{name} if {AS_ASSUMED} else ({benefit['amount']})"
    fresh = document["derived"] | switches
    for name in DATE_OF.keys() & map(column_name, old.spec.derived):
        read = leaves([rules.columns.read(name)], Leaf.CELL, Leaf.YEARS_SINCE)
        if not any(leaf.op is Leaf.YEARS_SINCE or leaf.detail in DATE_OF for leaf in read):
            # It comes from a column of the user's own, which nothing here moves on.
            gains = "1" if column_ageing(name) is Ageing.WITH_TIME else "(status == 'active')"
            fresh[name] = f"({fresh[name]}) + {period!r} * {gains}"
    unmoved = StayersCarrier(old, old.spec.valuation.date, 0.0, {})
    as_it_was = unmoved.document()
    retiring = {"retirement_age": as_it_was["valuation"]["retirement_age"]}
    aged = {
        "derived": as_it_was["derived"] | switches,
        "valuation": document["valuation"] | retiring,
    }
    name = f"{old.name} (carried forward)"
    reread = combine(document | {"derived": fresh}, carrier, name=name)
    if document | aged == document | {"derived": fresh}:
        return reread, reread
    return reread, combine(document | aged, carrier, unmoved, name=name)
