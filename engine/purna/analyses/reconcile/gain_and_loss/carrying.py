"""Last year's basis carried to this year's date, as if all had gone as it assumed."""

import datetime
from collections.abc import Collection, Mapping
from typing import NamedTuple

from purna.basis.document import Document
from purna.basis.schema import BasisFile, Formula
from purna.compiler.ageing import Ageing, column_ageing
from purna.compiler.columns import DATE_OF
from purna.compiler.first_year_rules import FirstYearRules
from purna.compiler.graph import Leaf, leaves
from purna.compiler.load import Basis
from purna.compiler.rewriting import Indexed, Rewriter, combine
from purna.dates import add_years, time_zero, years_between
from purna.errors import InputError
from purna.names import column_name

# Columns that are 0 as a row is read, and that change its formulas once they are set to 1.
AS_ASSUMED = "purna_as_assumed"  # each inactive member's benefit pays its `assumed_amount`
COLUMNS_REVALUED = "purna_revalued"  # the columns that follow an index are those of the new date
AMOUNTS_RESTART = "purna_restart"  # an amount that the new basis has not raised loses its rise
_SALARY_AS_READ = "purna_salary"


class Restarts(NamedTuple):
    """What the new basis has left as it was, and so starts afresh at the new date."""

    formulas: frozenset[Formula] = frozenset()  # in which `time` counts from that date
    amounts: frozenset[str] = frozenset()  # each `Indexed.written` whose index is then 1 again

    def of_indices(self) -> "Restarts":
        return Restarts(amounts=self.amounts)


def years_from(start: datetime.date, end: datetime.date) -> float:
    """Whole months count as twelfths."""
    if start.day == end.day:
        return end.year - start.year + (end.month - start.month) / 12
    return years_between(start, end)


def period_between(old: Basis, new: Basis) -> float:
    """In years: 1, or less for interim accounts."""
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
    return years_from(start, end)


class Carrier(Rewriter):
    """A basis at another `date`, a `period` later or earlier, for a census of that date.

    For part of a year, the curve and the clock stay as they were, and only indices move.
    """

    def __init__(
        self,
        basis: Basis,
        date: datetime.date,
        period: float,
        levels: Mapping[str, float],
        restarts: Restarts,
    ) -> None:
        """`levels` are those of the indices after a whole year."""
        super().__init__(basis, int(period), {name: z**period for name, z in levels.items()})
        self.date, self.period = date, period
        self.restarted, self._amounts = restarts

    def restarts_index(self, amount: Indexed) -> bool:
        """A census has its own columns revalued to its own date."""
        return bool(amount.columns) or amount.written in self._amounts

    def level(self, index: str, amount: Indexed) -> str:
        return "1.0" if self.restarts_index(amount) else super().level(index, amount)

    def document(self) -> Document:
        document = super().document()
        document["valuation"]["cohort"] = "status"
        for holder in (document["pension"], *document["benefit"], *document["annuities"].values()):
            if isinstance(first := holder.get("first_increase"), datetime.date):
                if first <= self.date:
                    holder["first_increase"] = add_years(first, 1)
                elif first > add_years(time_zero(self.date), 1):
                    holder["first_increase"] = add_years(first, -1)
        return document


class StayersCarrier(Carrier):
    """For the old census's rows, whose columns of amounts are still those of the old date.

    A formula that reads `salary` reads a copy, which stays as it was when pay rises.
    """

    def derived(self) -> dict[str, Formula]:
        derived = super().derived()
        self.renamed["salary"] = _SALARY_AS_READ
        return derived | {_SALARY_AS_READ: "salary"}

    def level(self, index: str, amount: Indexed) -> str:
        if amount.of_row or not self.restarts_index(amount):
            return super().level(index, amount)
        switch = COLUMNS_REVALUED if amount.columns else AMOUNTS_RESTART
        return f"(1 if {switch} else {self.index_levels.get(index, 1.0)!r})"


def assumed_amount(spec: BasisFile, benefit: str) -> str:
    return f"{AS_ASSUMED}_{[b.name for b in spec.benefit].index(benefit)}"


def _with_assumed_amounts(
    document: Document, spec: BasisFile, rising: Collection[str]
) -> dict[str, Formula]:
    """Let the `rising` benefits pay amounts that are set for each row. Gives those columns."""
    columns: dict[str, Formula] = {}
    for benefit in document["benefit"]:
        if benefit["name"] in rising:
            columns[name := assumed_amount(spec, benefit["name"])] = 0.0
            benefit["amount"] = f"{name} if {AS_ASSUMED} else ({benefit['amount']})"
    return columns


def for_old_census(carrier: StayersCarrier, rules: FirstYearRules) -> tuple[Basis, Basis]:
    """The carried basis for rows that are read at the new date, and for rows that are aged.

    `rules` are the old basis's.
    """
    period, old, document = carrier.period, carrier.basis, carrier.document()
    switches = _with_assumed_amounts(document, old.spec, rules.rising)
    switches |= dict.fromkeys((AS_ASSUMED, COLUMNS_REVALUED, AMOUNTS_RESTART), 0.0)
    fresh = document["derived"] | switches
    for name in DATE_OF.keys() & map(column_name, old.spec.derived):
        read = leaves([rules.columns.read(name)], Leaf.CELL, Leaf.YEARS_SINCE)
        if not any(leaf.op is Leaf.YEARS_SINCE or leaf.detail in DATE_OF for leaf in read):
            # It comes from a column of the user's own, which nothing here moves on.
            gains = "1" if column_ageing(name) is Ageing.WITH_TIME else "(status == 'active')"
            fresh[name] = f"({fresh[name]}) + {period!r} * {gains}"
    unmoved = StayersCarrier(old, old.spec.valuation.date, 0.0, {}, Restarts())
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
