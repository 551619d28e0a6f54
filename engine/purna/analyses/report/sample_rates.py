"""The rates that a basis gives to an imagined man and an imagined woman."""

import ast
import datetime
from collections.abc import Iterator
from typing import Any

import polars as pl

from purna.analyses.workings.factors import factors
from purna.basis.decrement_kinds import kind_of_cause
from purna.basis.keys import formulas, sites
from purna.basis.reads import names_read
from purna.basis.schema import Benefit
from purna.basis.syntax import parse
from purna.compiler.load import Basis
from purna.errors import InputError
from purna.names import column_name
from purna.phrases import tr
from purna.reporting.document import Block, Chart, Table
from purna.reporting.figures import Cell, Number, Share, as_figure
from purna.reporting.formulas import VARIABLES
from purna.wording import SEXES, cause_name

ENTRY_AGES = (25, 30, 20, 40)  # the first that the tables cover is taken
PENSION_AGE = 65  # unless everyone has retired sooner
TERMS = (1, 2, 5, 10, 20, 30)
_DATES = ("hire_date", "hire_year", "birth_date", "birth_year")
TablesBySex = dict[str, pl.DataFrame]


def _usual_value(basis: Basis, column: str) -> Any:
    """The first that a table has for a column, or else the first that a formula tests it for."""
    for table in basis.tables.values():
        if column in table.keys:
            return table.frame[column][0]
    for formula in formulas(basis.spec).values():
        for node in ast.walk(parse(formula)):
            match node:
                case ast.Compare(ast.Name(name), _, [other]) if column_name(name) == column:
                    constants = (n for n in ast.walk(other) if isinstance(n, ast.Constant))
                    return next((constant.value for constant in constants), None)
    return None


def _imagined_columns(basis: Basis) -> dict[str, Any]:
    """A value for each of the census's own columns that the assumptions read."""
    spec = basis.spec
    sections = spec.valuation, spec.assumptions, spec.decrement, spec.pension
    given = [site.formula for site in sites(sections) if site.formula is not None]
    read = names_read(spec, basis.tables, given)
    read += names_read(spec, basis.tables, [f for n, f in spec.derived.items() if n in read])
    own = [
        name for name in map(column_name, read) if name not in (*VARIABLES, *_DATES, *spec.derived)
    ]
    values = {name: _usual_value(basis, name) for name in own if name in basis.kinds}
    return {name: value for name, value in values.items() if value is not None}


def _tables(basis: Basis, age: int, columns: dict[str, Any], **which: Any) -> TablesBySex:
    """Raises InputError if the basis needs to know more of a member than can be imagined."""
    today = basis.spec.valuation.date
    born = today - datetime.timedelta(365.25 * age)
    dates = dict(zip(_DATES, (today, today.year, born, born.year), strict=True))
    columns = {name: date for name, date in dates.items() if name in basis.kinds} | columns
    return {sex: factors(basis, sex, columns=columns, **which) for sex in SEXES}


def _service_tables(basis: Basis, columns: dict[str, Any]) -> tuple[int, TablesBySex]:
    """The first of ENTRY_AGES that the basis can value, and its tables; or else the first error."""
    errors = []
    for age in ENTRY_AGES:
        try:
            return age, _tables(basis, age, columns, entry_age=age)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _reason(error: InputError) -> str:
    """The cause, without the path of the result's copy of the basis."""
    return error.cause.rpartition(".toml, at ")[2]


def _by_sex(
    tables: TablesBySex, label: str, values: pl.Expr
) -> Iterator[tuple[str, dict[int, float]]]:
    """Each sex's rates by age, or those of both if they are the same."""
    men, women = (dict(tables[sex].select("age", values).drop_nulls().rows()) for sex in SEXES)
    if men == women:
        yield label, men
    else:
        yield tr("{rate}, men", rate=label), men
        yield tr("{rate}, women", rate=label), women


def _rows(ages: list[int], rates: dict[str, dict[int, float]]) -> list[list[Cell]]:
    rows: list[list[Cell]] = []
    for name, of in rates.items():
        decimals = 3 if any(0 < abs(rate) < 0.001 for rate in of.values()) else 2
        rows.append([name, *(Share(of.get(age), decimals) for age in ages)])
    return rows


def _in_service(basis: Basis, tables: TablesBySex) -> Iterator[Block]:
    working = pl.col("age") < pl.col("age").max()
    exits: dict[str, dict[int, float]] = {}
    for cause in dict.fromkeys(decrement.name for decrement in basis.spec.decrement):
        rate = pl.col(f"q_{basis.spec.assumptions.decrements_are}_{cause}")
        exits |= _by_sex(tables, cause_name(cause), pl.when(working).then(rate))
    growth = (pl.col("pay_scale").shift(-1) / pl.col("pay_scale") - 1).round(12)
    rates = dict(_by_sex(tables, tr("Pay growth"), growth)) | exits
    if ages := sorted({age for of in rates.values() for age in of}):
        shown = sorted({*ages[:: 5 if len(ages) <= 45 else 10], ages[-1]})
        yield Table(tr("Sample rates in service"), [tr("At age"), *shown], _rows(shown, rates))
    if ages and exits:
        staying = dict(_by_sex(tables, tr("In service"), pl.col("l") / pl.col("l").first()))
        yield _survival(tr("The chance of still being in service"), staying)


def _survival(title: str, chances: dict[str, dict[int, float]]) -> Chart:
    ages = sorted({age for of in chances.values() for age, z in of.items() if z > 1e-4})
    series = {name: [of.get(age) for age in ages] for name, of in chances.items()}
    return Chart(title, "lines", ages, series, tr("Chance"), tr("Age"), Share)


def _is_for_retiring(basis: Basis, benefit: Benefit) -> bool:
    return any(kind_of_cause(basis.spec, cause) == "retirement" for cause in benefit.on or ())


def _in_retirement(tables: TablesBySex, age: int) -> Iterator[Block]:
    lives = pl.col("l")
    alive = dict(_by_sex(tables, tr("Alive"), lives / lives.first()))
    yield _survival(tr("A pensioner's chance of being alive"), alive)
    ages = [age, *range(age // 10 * 10 + 10, 101, 10)]
    deaths = dict(_by_sex(tables, cause_name("death"), pl.col("q")))
    expectancy = lives.cum_sum(reverse=True) / lives - 0.5  # deaths fall in mid-year
    years: list[list[Cell]] = [
        [name, *(Number(of.get(age), 1) for age in ages)]
        for name, of in _by_sex(tables, tr("Life expectancy in years"), expectancy)
    ]
    yield Table(
        tr("Sample rates in retirement"), [tr("At age"), *ages], _rows(ages, deaths) + years
    )


def _curve(table: pl.DataFrame) -> Iterator[Block]:
    """The spot rates within a table's discounted lives, unless they are level."""
    discount = (table["D"] / table["l"]).drop_nans()
    spot = {t: (discount[0] / discount[t]) ** (1 / t) - 1 for t in TERMS if t < len(discount)}
    if len({round(rate, 10) for rate in spot.values()}) > 1:
        row: list[Cell] = [tr("Spot rate"), *(Share(rate, 2) for rate in spot.values())]
        yield Table(tr("Sample discount rates"), [tr("Years to payment"), *spot], [row])


def sample_rates(basis: Basis, usual_pay: float | None) -> Iterator[Block]:
    """Tables and charts of the rates in service and in retirement, or why there are none."""
    columns = _imagined_columns(basis)
    described = [
        tr(
            "{name} = {value}",
            name=name.replace("_", " "),
            value=value if isinstance(value, str) else as_figure(value),
        )
        for name, value in columns.items()
    ]
    if usual_pay and "salary" in basis.kinds:
        columns["salary"] = usual_pay
    working: TablesBySex = {}
    retired: TablesBySex = {}
    if any(benefit.on for benefit in basis.spec.benefit):
        try:
            entry_age, working = _service_tables(basis, columns)
        except InputError as error:
            yield tr(
                "There are no sample rates in service, since they depend on each member's own "
                "data. For an imagined member, {reason}",
                reason=_reason(error),
            )
    age = min(working["M"]["age"][-1], PENSION_AGE) if working else PENSION_AGE
    pensions = (b for b in basis.spec.benefit if b.form == "pension" and b.life in (None, "member"))
    if pension := min(pensions, key=lambda b: not _is_for_retiring(basis, b), default=None):
        try:
            retired = _tables(basis, age, columns, pension=pension.name, from_age=age)
        except InputError as error:
            yield tr(
                "There are no sample rates in retirement, since they depend on each member's own "
                "data. For an imagined member, {reason}",
                reason=_reason(error),
            )
    if not working and not retired:
        return
    if working:
        yield tr(
            "The yearly rates in service are those of someone who joins today at {age}.",
            age=entry_age,
        )
    if retired:
        yield tr(
            "The yearly rates in retirement are those of someone who retires today at {age}.",
            age=age,
        )
    if described:
        yield tr("The imagined member has {particulars}.", particulars=described)
    yield from _curve(max((t["M"] for t in (working, retired) if t), key=len))
    if working:
        yield from _in_service(basis, working)
    if retired:
        yield from _in_retirement(retired, age)
