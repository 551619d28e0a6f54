"""The paths along which a plan is projected: the basis's own values, or those of a file."""

import hashlib
import json
from collections.abc import Mapping, Sequence

import numpy as np

from purna.compiler.load import Basis
from purna.compiler.year_code import previous
from purna.dates import time_zero
from purna.valuation.year_formulas import Inputs, YearFormula
from purna_kernels.layout import Floats


class EconomicPaths:
    """Some paths, with the parameters that have `moved` along them, each as [time, path].

    Without `labels` there is one path, the basis's own, along which nothing moves.
    """

    def __init__(
        self, basis: Basis, labels: Sequence[str] = (), moved: Mapping[str, Floats] | None = None
    ) -> None:
        self.basis, self.labels, self.moved = basis, labels, dict(moved or {})
        self.names = [f" on path {label}" for label in labels] or [""]  # for messages
        self._first_year = time_zero(basis.spec.valuation.date).year
        self._levels: dict[str, list[Floats]] = {}  # of each index, in the years so far

    def __len__(self) -> int:
        return len(self.names)

    def hash(self) -> str:
        digest = hashlib.sha256(json.dumps([self.labels, list(self.moved)]).encode())
        for values in self.moved.values():
            digest.update(values.tobytes())
        return digest.hexdigest()

    def path(self, number: int) -> "EconomicPaths":
        """One of the paths, alone."""
        moved = {name: values[:, [number]] for name, values in self.moved.items()}
        return EconomicPaths(self.basis, self.labels[number : number + 1], moved)

    def _level(self, index: str, increase: YearFormula, time: int) -> Floats:
        levels = self._levels.setdefault(index, [np.ones(len(self))])
        while len(levels) <= time:
            levels.append(levels[-1] * (1.0 + self.evaluate(increase, len(levels) - 1)))
        return levels[time]

    def inputs(self, formula: YearFormula, time: int) -> Inputs:
        """The time, the parameters, and the indices that a formula reads."""
        return {
            **self.basis.spec.parameters,
            **{name: values[time] for name, values in self.moved.items()},
            **{name: self._level(name, rate, time) for name, rate in formula.indices.items()},
            "time": time,
            "year": self._first_year + time,
        }

    def evaluate(
        self,
        formula: YearFormula,
        time: int,
        year: Inputs | None = None,
        before: Inputs | None = None,
    ) -> Floats:
        """A formula along each path, given the `year`'s columns and those of the year `before`."""
        earlier = {previous(name): column for name, column in (before or {}).items()}
        return formula({**(year or {}), **earlier, **self.inputs(formula, time)}, self.names)

    def by_year(self, formula: YearFormula, times: int) -> Floats:
        """[time, path]: a formula in each of the first years."""
        return np.array([self.evaluate(formula, time) for time in range(times)])

    def grown(self, rate: YearFormula, times: int) -> Floats:
        """[time, path]: what 1 at time 0 grows to at a yearly rate."""
        factors = 1.0 + self.by_year(rate, times - 1)
        return np.cumprod(np.vstack([np.ones(len(self)), factors]), axis=0)
