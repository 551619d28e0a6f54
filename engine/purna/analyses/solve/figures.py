"""The figures that the two sides of a condition may read, and working the sides out."""

from collections.abc import Mapping

import polars as pl

from purna.analyses.solve.request import A_YEAR, UNTIL, YEARLY_TABLES, Condition, YearlyFigure
from purna.analyses.solve.search import NoFigure, Sides
from purna.basis.reads import names_read
from purna.errors import InputError, suggest
from purna.runs.job import Job
from purna.valuation.funding import funded_method, funding_position
from purna.valuation.plan import Plan
from purna.valuation.values import money_columns
from purna.valuation.year_formulas import YearFormula

_OF_THE_FUND = ("assets", "actuarial_assets", "aggregate_rate")
_OF_THE_METHOD = ("liability", "normal_cost")
_OF_THE_POSITION = ("funded_ratio", "unfunded_liability", "amortisation_payment")


def _todays_figures(plan: Plan, totals: Mapping[str, float]) -> dict[str, float | None]:
    """The totals, and the funding position under the method that is funded."""
    method = funded_method(plan.spec)
    figures: dict[str, float | None] = dict(totals)
    figures |= {name: totals.get(f"{name}_{method}") for name in _OF_THE_METHOD}
    if position := funding_position(plan, totals):
        figures |= {name: position[name] for name in _OF_THE_FUND}
        figures |= {
            name: position["methods"].get(method, {}).get(name) for name in _OF_THE_POSITION
        }
    return figures


def _yearly_figure(figure: YearlyFigure, tables: Mapping[str, pl.DataFrame]) -> float | None:
    names = [figure.table] if figure.table else YEARLY_TABLES
    columns = {column.name: column for name in names for column in tables.get(name, ())}
    if figure.column not in columns:
        fix = suggest(figure.column, columns, most=40)
        if "fund" not in tables:
            fix += " The fund's figures need `assets` under [funding]."
        raise InputError(UNTIL, "", f"the projection has no figure `{figure.column}`.", fix.strip())
    value: float | None = columns[figure.column][figure.time]
    return value


class SideFormulas:
    """A condition's two formulas, compiled for a job's totals and, if it is to `project`, years."""

    def __init__(self, job: Job, condition: Condition, project: bool) -> None:
        basis, self._yearly = job.basis, condition.yearly
        spec = basis.spec
        for figure in condition.yearly:
            if not project:
                cause = f"`{figure.column}` is no function, and a year's figure needs a projection."
                raise InputError(UNTIL, "", cause, "Add --project, or correct the name.")
            if figure.time > (years := spec.projection.years or figure.time):
                cause = f"`{figure.column}` is read at time {figure.time}, but the last is {years}."
                raise InputError(UNTIL, "", cause, f"Add --set projection.years={figure.time}.")
        read = set(names_read(spec, basis.tables, condition.formulas)) - basis.own_names
        needing = sorted(read & {*_OF_THE_FUND, *_OF_THE_POSITION})
        if needing and spec.funding.assets is None:
            cause = f"`{needing[0]}` needs the plan's assets, which {basis.name} does not give."
            fix = "Write `assets` under [funding], or add --set funding.assets=AMOUNT."
            raise InputError(UNTIL, "", cause, fix)
        columns = ["count", *money_columns(job.plan.rules), *_OF_THE_METHOD]
        columns += [*_OF_THE_FUND, *_OF_THE_POSITION, *(figure.name for figure in self._yearly)]
        try:
            self._formulas = [
                YearFormula(basis, side, "", columns, source=UNTIL) for side in condition.formulas
            ]
        except InputError as error:
            fix = f"{error.fix} {A_YEAR}".strip() if project else error.fix
            raise InputError(error.source, error.place, error.cause, fix) from None

    def sides(
        self, plan: Plan, totals: Mapping[str, float], tables: Mapping[str, pl.DataFrame], at: str
    ) -> Sides:
        """`tables` are a projection's, if any, and `at` gives the unknown's value for messages."""
        figures = _todays_figures(plan, totals)
        figures |= {figure.name: _yearly_figure(figure, tables) for figure in self._yearly}
        written = {figure.name: f"{figure.column} at time {figure.time}" for figure in self._yearly}
        for name in sorted(set().union(*(formula.columns_read for formula in self._formulas))):
            if figures.get(name) is None:
                cause = f"{written.get(name, name)} has no value{at}."
                fix = (
                    "A ratio has none where its divisor is 0, and amortisation_payment none "
                    "without amortisation_years. Compare sums of money, or change the range."
                )
                raise NoFigure(UNTIL, "", cause, fix)
        given = {name: figure for name, figure in figures.items() if figure is not None}
        given |= {**plan.parameters, **plan.index_levels(0)}
        given |= {"time": 0, "year": plan.rules.assumptions.first_year}
        try:
            return Sides(*(formula(given, [at]).item() for formula in self._formulas))
        except InputError as error:
            raise NoFigure(error.source, error.place, error.cause, error.fix) from None
