"""The keys of `[projection]`, checked and compiled."""

from purna import limits
from purna.basis.reads import inflation_formula
from purna.basis.schema import Formula
from purna.compiler.load import Basis
from purna.errors import InputError
from purna.projection.fund import FundingPolicy
from purna.projection.hiring import Hiring
from purna.valuation.year_formulas import YearFormula


class Forecast:
    """What a basis says about the years to come, beyond its members."""

    def __init__(self, basis: Basis) -> None:
        spec, keys = basis.spec, basis.spec.projection
        if keys.years is None or not 1 <= keys.years <= limits.PROJECTION_YEARS:
            cause = f"a projection needs `years`, from 1 to {limits.PROJECTION_YEARS}."
            fix = "Under [projection], write the last time to be shown, as in years = 75."
            raise InputError(basis.name, "projection.years", cause, fix)
        if keys.entrants is not None and keys.entrant_pay_growth is None:
            cause = "`entrants` needs `entrant_pay_growth`."
            fix = "Add the yearly rise in starting pay."
            raise InputError(basis.name, "projection", cause, fix)

        def compiled(key: str, formula: Formula | None) -> YearFormula | None:
            if formula is None:
                return None
            return YearFormula(basis, formula, f"projection.{key}", is_rate=key != "gdp")

        self.years = keys.years
        self.hiring = Hiring(basis)
        self.gdp = compiled("gdp", keys.gdp)
        self.inflation = compiled("inflation", inflation_formula(spec))
        self.policy = None if spec.funding.assets is None else FundingPolicy(basis)
