"""Working out a formula of the whole plan for one year, along many paths or for many units."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from purna.basis.schema import Formula
from purna.compiler.columns import empty_cell
from purna.compiler.graph import Cause
from purna.compiler.load import Basis
from purna.compiler.look_ups import failure_value
from purna.compiler.year_code import YearCode, previous
from purna.errors import InputError
from purna.valuation.failures import decode
from purna.valuation.members import text_codes
from purna.valuation.plan import fresh_machine
from purna_kernels.layout import Floats
from purna_kernels.machine.interpreter import evaluate

Inputs = Mapping[str, Floats | float]  # by name: one figure, or one for each row
_NO_YEAR_BEFORE = Cause(
    "there is no year before this one",
    "Give year 0 a figure of its own, as in previous('payroll') if time > 0 else payroll.",
)
_NO_RATIO = Cause(
    "`funded_ratio` is empty, since the liability is 0",
    "Test for that first, as in 0 if liability == 0 else 1 - funded_ratio.",
)
_RATIOS = ("funded_ratio", previous("funded_ratio"))


class YearFormula:
    """The arguments are those of `YearCode`. `indices` has the yearly increase of each index that
    the formula reads."""

    def __init__(
        self, basis: Basis, formula: Formula, place: str, *arguments: Any, **options: Any
    ) -> None:
        self._compiled = compiled = YearCode(basis, formula, place, *arguments, **options)
        self.place, self.inputs, self.columns_read = place, compiled.inputs, compiled.columns_read
        causes = _NO_YEAR_BEFORE, _NO_RATIO, empty_cell(compiled.within)
        failures = (failure_value(compiled.graph.cause(cause)) for cause in causes)
        self._no_year_before, self._no_ratio, self._empty = failures
        self.indices = {
            name: YearFormula(basis, increase, f"indices.{name}", is_rate=True)
            for name, increase in basis.spec.indices.items()
            if name in self.inputs
        }

    def cells(self, words: Sequence[str | None]) -> Inputs:
        """Some folded values of the census column `within`, as this formula takes them."""
        column = self._compiled.within
        if self._compiled.census.kind(column) == "text":
            codes = text_codes(self._compiled.linker.words, filter(None, words))
            cells = pl.Series([codes.get(word or "") for word in words], dtype=pl.Float64)
        else:
            cells = pl.Series(words, dtype=pl.String).cast(pl.Float64, strict=False)
        return {column: np.where(cells.is_null(), self._empty, cells.to_numpy())}

    def __call__(self, given: Inputs, rows: Sequence[str]) -> Floats:
        """The formula's value for some `rows`, each given as a message would name it.

        An input that is not `given` is one of the year before year 0, and fails if it is read.
        """
        compiled = self._compiled
        inputs, results = np.empty((len(self.inputs), len(rows))), np.empty((1, len(rows)))
        for values, name in zip(inputs, self.inputs, strict=True):
            values[:] = given.get(name, self._no_year_before)
            if name in _RATIOS and name in given:
                values[np.isnan(values)] = self._no_ratio
        machine = fresh_machine(compiled.code, compiled.linker.tables)
        evaluate(machine, compiled.wiring, inputs, results)
        by_row: Floats = results[0]
        if len(failed := np.flatnonzero(np.isnan(by_row))):
            failure = decode(compiled.graph, by_row[failed[0]])
            offender = "that value" if failure.cause.of_text else None
            when = f"in {given['year']:.0f} (time {given['time']:.0f}){rows[failed[0]]}"
            cause = f"{when}, {failure.in_words(offender)}."
            raise InputError(compiled.graph.source, self.place, cause, failure.cause.fix)
        return by_row
