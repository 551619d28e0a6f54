"""How many join each year. It is a linear recursion, since entrants leave at known rates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from purna.compiler.load import Basis
from purna.errors import InputError
from purna.group_key import Label
from purna.names import column_name
from purna.projection.economic_paths import EconomicPaths
from purna.valuation.year_formulas import YearFormula
from purna_kernels.layout import Floats

MOST_HIRES = 1e15  # in a year


@dataclass(frozen=True)
class Workforce:
    """Today's actives, for each unit that does its own hiring."""

    units: Sequence[Label]  # the values of `hire_within`, folded; or just None
    actives: Floats  # [unit]: K
    in_service: Floats  # [unit, time]


class Hiring:
    """The rule by which people are hired. Its `formula` gives their number if it goes `by_number`,
    and otherwise the growth of the workforce."""

    def __init__(self, basis: Basis) -> None:
        keys, self._source = basis.spec.projection, basis.name
        self.within = column_name(keys.hire_within or "")
        if keys.hires is not None and keys.workforce_growth is not None:
            cause = "`hires` takes the place of `workforce_growth`, and both are given."
            raise InputError(basis.name, "projection.hires", cause, "Remove one of them.")
        self.starting_pay = None  # its yearly growth
        if (growth := keys.entrant_pay_growth) is not None:
            place = "projection.entrant_pay_growth"
            self.starting_pay = YearFormula(basis, growth, place, is_rate=True)
        self.by_number = keys.hires is not None
        if keys.hires is not None:
            place = "projection.hires"
            self.formula = YearFormula(basis, keys.hires, place, ["leavers"], within=self.within)
        else:
            growth, place = keys.workforce_growth or 0, "projection.workforce_growth"
            self.formula = YearFormula(basis, growth, place, within=self.within, is_rate=True)

    def unit_in_words(self, unit: Label) -> str:
        """A unit, as a message names it."""
        if not self.within:
            return ""
        return f" where {self.within} is {repr(unit) if unit else 'empty'}"

    def hires(self, workforce: Workforce, staying: Floats, path: EconomicPaths) -> Floats:
        """[unit, time]: those who join along one path.

        `staying[unit, time of joining, time]` is the share of the entrants who are in service.
        """
        rows = [path.names[0] + self.unit_in_words(unit) for unit in workforce.units]
        cells = self.formula.cells(workforce.units) if self.within else {}

        def evaluate(time: int, **columns: Floats) -> Floats:
            return self.formula({**columns, **cells, **path.inputs(self.formula, time)}, rows)

        in_service, hires = workforce.in_service.copy(), np.zeros_like(workforce.in_service)
        year_before = to_keep = workforce.actives
        for u in range(1, in_service.shape[1]):
            if self.by_number:
                wanted = evaluate(u, leavers=year_before - in_service[:, u])
            else:
                to_keep = to_keep * (1 + evaluate(u - 1))
                wanted = to_keep - in_service[:, u]
            hires[:, u] = np.maximum(wanted, 0.0)
            if (hires[:, u] > MOST_HIRES).any():
                cause = f"at time {u}{path.names[0]}, over {MOST_HIRES:g} people would be hired."
                fix = "Rates are fractions, and not percent: for 2%, write 0.02."
                raise InputError(self._source, self.formula.place, cause, fix)
            in_service += hires[:, [u]] * staying[:, u]
            year_before = in_service[:, u].copy()
        return hires
