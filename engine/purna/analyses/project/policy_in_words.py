"""What a projection assumes beyond a valuation, as a section of its report."""

from collections.abc import Iterator

from purna.basis.schema import Formula
from purna.compiler.load import Basis
from purna.phrases import tr
from purna.reporting.document import Section, Table
from purna.reporting.formulas import in_words

Row = tuple[str, str]


def _formulas(basis: Basis, *keys: tuple[str, Formula | None, bool]) -> Iterator[Row]:
    """Each key has a name, a formula if it is given, and whether it is a rate."""
    for name, formula, is_rate in keys:
        if formula is not None:
            yield name, in_words(basis, formula, is_rate)


def _members(basis: Basis) -> Iterator[Row]:
    keys = basis.spec.projection
    yield tr("Entrants"), keys.entrants or tr("nobody joins")
    if keys.entrants:
        growth = None if keys.hires is not None else keys.workforce_growth or 0
        yield from _formulas(
            basis,
            (tr("Growth of the workforce"), growth, True),
            (tr("Yearly hires"), keys.hires, False),
            (tr("Growth of starting pay"), keys.entrant_pay_growth, True),
        )
        if keys.hire_within:
            yield tr("Hiring is separate for each"), keys.hire_within
    prices = tr("Rise in prices"), keys.inflation, True
    yield from _formulas(basis, prices, (tr("Gross domestic product"), keys.gdp, False))


def _amortisation(basis: Basis) -> Iterator[Row]:
    keys = basis.spec.funding
    periods = {
        "closed": tr("over {years} years in all"),
        "open": tr("over {years} years, counted afresh each year"),
        "layered": tr("over {years} years, and each later gain or loss over {later}"),
    }
    if years := keys.amortisation_years:
        period = periods[keys.amortisation_period or "closed"]
        yield tr("Amortisation"), tr(period, years=years, later=keys.layer_years or years)
        if keys.amortisation == "level_percent":
            growth = in_words(basis, keys.payroll_growth or 0, True)
            yield tr("Growth of the amortisation payments"), growth


def _fund(basis: Basis) -> Iterator[Row]:
    keys, is_stated = basis.spec.funding, basis.spec.contributions.employer is not None
    if keys.investment_return is None:
        yield tr("Investment return"), tr("the discount rate")
    if keys.employer_pays is None:
        usual = tr("the stated contributions") if is_stated else tr("the actuarial contribution")
        yield tr("Employer's payment"), usual
    yield from _formulas(
        basis,
        (tr("Investment return"), keys.investment_return, True),
        (tr("Employer's payment"), keys.employer_pays, False),
        (tr("Expenses"), keys.expenses, False),
    )
    yield from _amortisation(basis)
    if (years := keys.smoothing_years or 1) > 1:
        yield tr("Smoothing of investment gains"), tr("over {years} years in all", years=years)
        if keys.corridor is not None:
            yield tr("Corridor around market value"), in_words(basis, keys.corridor, True)


def policy_section(basis: Basis) -> Section:
    rows = list(_members(basis))
    if basis.spec.funding.assets is not None:
        rows += _fund(basis)
    table = Table(tr("Hiring and funding"), ["", tr("Value")], rows)
    return Section(tr("What the projection assumes"), [table])
