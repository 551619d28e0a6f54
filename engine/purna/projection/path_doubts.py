"""What is valid in a file of paths, but probably in the wrong unit or the wrong steps."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from purna import limits
from purna.basis.reads import names_read
from purna.doubts import Doubt
from purna.projection.doubts import judge_rates, yearly_rates
from purna.projection.economic_paths import EconomicPaths
from purna.projection.forecast import Forecast
from purna.screening.assumptions import TINY
from purna.screening.by_sample import sample_doubts
from purna.screening.trials import Trials
from purna.valuation.plan import Plan
from purna.valuation.year_formulas import YearFormula
from purna_kernels.layout import Floats

NO_FRACTION = 0.5  # a yearly rate that is typically so large is in percent, or is a factor
FAR_OFF = 20  # times the basis's value, or that part of it
USUAL_MONTH = 0.002, 0.0125  # the range of a mean return, where the basis gives none to go by
CENTURY = 101  # steps: few files of yearly paths have more
_STEPS = {12: "month", 4: "quarter"}
_IN_PERCENT = "If the paths are in percent, divide them by 100."


def _steps_in_a_year(values: Floats, own: float, years: int) -> int | None:
    """12 or 4, if a parameter's `values`, as [step, path], seem to be by month or by quarter: they
    run on for that many times too long, and are that much too small beside the basis's `own`."""
    steps, mean = len(values), float(values.mean())
    for per_year in _STEPS:
        fits_exactly = per_year * years <= steps <= per_year * (years + 1)
        if own == 0:
            is_likely = per_year == 12 and fits_exactly and USUAL_MONTH[0] < mean < USUAL_MONTH[1]
        elif fits_exactly:
            is_likely = 0 < abs(mean / own) < 0.5 and (per_year == 12 or mean / own > 0.1)
        else:
            is_long, is_whole = steps >= per_year * years, steps % per_year <= 1
            low, high = (0.3, 2.5) if is_long and is_whole else (0.6, 1.6)
            may_be = per_year == 12 and (is_long or (is_whole and steps > years + 1))
            is_likely = may_be and low < per_year * mean / own < high
        if is_likely and abs(own) < 1:
            return per_year
    return None


def _steps_at_yearly_rates(values: Floats, years: int) -> tuple[int, bool] | None:
    """12 or 4, if `values`, as [step, path], have just the steps of the projection's months or
    quarters, whatever their size; and whether they may yet be years, of a needlessly long path."""
    steps = len(values)
    changes = np.flatnonzero(np.diff(values, axis=0).any(axis=1)) + 1
    for per_year in _STEPS:
        if len(changes) and steps - per_year * years in (0, 1, per_year):
            holds_for_a_year = len(changes) > 1 and not (changes % per_year).any()
            if holds_for_a_year or steps > limits.PROJECTION_YEARS + 1:
                return per_year, False
            if per_year == 12:
                return per_year, steps <= CENTURY
    return None


class PathScreen:
    """Tries the paths of the file `source`. Each parameter draws one doubt at most."""

    def __init__(self, source: str, paths: EconomicPaths, years: int) -> None:
        self._source, self._paths, self._years = source, paths, years
        self._own = paths.basis.spec.parameters
        self._typical = {
            name: float(np.median(np.abs(values[: years + 1])))
            for name, values in paths.moved.items()
        }
        self._doubted: set[str] = set()

    def _doubt(self, parameter: str, text: str, kind: str = "unusual.paths") -> Iterator[Doubt]:
        if parameter not in self._doubted:
            self._doubted.add(parameter)
            yield Doubt(f"{kind}.{parameter}", f"{self._source}: {text}")

    def _in_steps_of(self, per_year: int, steps: int) -> str:
        return (
            f"The paths have {steps} steps for {self._years} years, so each step seems to be a "
            f"{_STEPS[per_year]}. `time` counts years: make each {per_year} steps into one."
        )

    def against_the_basis(self) -> Iterator[Doubt]:
        """Parameters whose paths are of another size than the basis's own value, or whose steps
        are not years."""
        for name, values in self._paths.moved.items():
            own, typical = self._own[name], self._typical[name]
            found = f"`{name}` is typically {typical:g}, and {own:g} in the basis."
            if per_year := _steps_in_a_year(values, own, self._years):
                text = f"{found} {self._in_steps_of(per_year, len(values))}"
                yield from self._doubt(name, text, "path_steps")
            elif 0 < abs(own) < 1 and typical >= max(FAR_OFF * abs(own), NO_FRACTION):
                yield from self._doubt(name, f"{found} {_IN_PERCENT}")
            elif seen := _steps_at_yearly_rates(values, self._years):
                per_year, may_be_years = seen
                text = f"{self._source}: {self._in_steps_of(per_year, len(values))}"
                yield Doubt(f"path_steps.{name}", text, minor=may_be_years)

    def of_rates(self, formula: YearFormula, rates: Floats) -> Iterator[Doubt]:
        """`rates` are those of a key of `[projection]` or `[funding]` along the paths."""
        basis = self._paths.basis
        read = names_read(basis.spec, basis.tables, formula.inputs)
        moved = [name for name in self._paths.moved if name in read]
        is_stress = TINY < np.abs(rates).max() < 1 and np.median(np.abs(rates)) < NO_FRACTION
        if moved and not is_stress and (found := judge_rates(formula.place, rates, 0.0)):
            name = max(moved, key=self._typical.__getitem__)
            text = f"along the paths of `{name}`, at {formula.place}, {found.text}. {_IN_PERCENT}"
            yield from self._doubt(name, text)

    def of_projection_keys(self, forecast: Forecast) -> Iterator[Doubt]:
        for formula in yearly_rates(forecast):
            yield from self.of_rates(formula, self._paths.by_year(formula, self._years))

    def of_assumptions(self, trials: Trials, moving: Collection[str]) -> Iterator[Doubt]:
        """What the members' assumptions would draw at the typical value of each parameter that is
        `moving` them, if that is too large for a rate."""
        suspects = [name for name in moving if self._typical[name] >= NO_FRACTION]
        if not suspects:
            return
        known = {doubt.name for doubt in sample_doubts(trials) if doubt.stops}
        for name in suspects:
            typical = self._typical[name]
            moved = replace(trials, plan=Plan(trials.plan.program, {name: typical}))
            for doubt in sample_doubts(moved):
                if doubt.stops and doubt.is_among(["unusual"]) and doubt.name not in known:
                    text = f"`{name}` is typically {typical:g}. With that value, in {doubt.message}"
                    yield from self._doubt(name, f"{text} {_IN_PERCENT}")
