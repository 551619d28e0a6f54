"""Figures and names as people read them, for the terminal and the report."""

import re
from collections.abc import Iterable

from purna.methods import COST_METHODS
from purna.phrases import tr

METHODS = {name: method.title for name, method in COST_METHODS.items()}
_BY_METHOD = {
    "liability": tr("Liability"),
    "normal_cost": tr("Normal cost"),
    "net_normal_cost": tr("Normal cost net of members' contributions"),
    "supplemental_cost": tr("Supplemental cost"),
}
_FIGURES = {
    "count": tr("Head count"),
    "pay": tr("Payroll"),
    "pvfb": tr("Value of all benefits"),
    "pv_future_pay": tr("Value of future pay"),
    "pv_year_pay": tr("Value of the coming year's pay"),
    "pv_member_contributions": tr("Value of members' future contributions"),
    "pv_employer_contributions": tr("Value of the employer's future contributions"),
    "pv_year_member_contributions": tr("Value of members' contributions in the coming year"),
    "pv_year_employer_contributions": tr(
        "Value of the employer's contributions in the coming year"
    ),
}
_STATUSES = {
    "active": tr("Active"),
    "deferred": tr("Deferred"),
    "pensioner": tr("Pensioner"),
    "survivor": tr("Survivor"),
    "disabled": tr("Disabled"),
    "orphan": tr("Orphan"),
}
SEXES = {"M": tr("Men"), "F": tr("Women")}
_CAUSES = {
    "death": tr("Death"),
    "disability": tr("Disability"),
    "withdrawal": tr("Withdrawal"),
    "resignation": tr("Resignation"),
    "retirement": tr("Retirement"),
    "early_retirement": tr("Early retirement"),
}
# By the start of its scenarios' names: each assumption, its rise and its fall.
SENSITIVITIES = {
    "discount rate": (
        tr("Discount rate, ± 1 point"),
        tr("Discount rate up 1 point"),
        tr("Discount rate down 1 point"),
    ),
    "pay growth": (
        tr("Pay growth, ± 1 point"),
        tr("Pay growth up 1 point"),
        tr("Pay growth down 1 point"),
    ),
    "pension increases": (
        tr("Pension increases, ± 1 point"),
        tr("Pension increases up 1 point"),
        tr("Pension increases down 1 point"),
    ),
    "mortality": (tr("Mortality, ± 10%"), tr("Mortality up 10%"), tr("Mortality down 10%")),
    "turnover": (tr("Turnover, ± 10%"), tr("Turnover up 10%"), tr("Turnover down 10%")),
}
_UNITS = ((1e12, tr("trillion")), (1e9, tr("billion")), (1e6, tr("million")))


def unit_for(largest: float) -> tuple[float, str]:
    """The unit in which a sum has from two to five digits, or up to seven if it needs none."""
    return next(((size, name) for size, name in _UNITS if abs(largest) >= 10 * size), (1.0, ""))


def percent(share: float | None, digits: int = 1, signed: bool = False) -> str:
    if share is None:
        return "n/a"
    sign = "+" if signed else ""
    return f"{round(100 * share, digits) + 0.0:{sign},.{digits}f}%"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def share(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def amount(value: float, signed: bool = False, most_decimals: int = 4) -> str:
    """Whole units, or more decimals for a small figure."""
    decimals = 0 if abs(value) >= 10_000 or value == round(value) else 2 if abs(value) >= 100 else 4
    decimals = min(decimals, most_decimals)
    sign = "+" if signed else ""
    return f"{round(value, decimals) + 0.0:{sign},.{decimals}f}"


def methods_in(totals: Iterable[str]) -> list[str]:
    return [
        name.removeprefix("liability_")
        for name in totals
        if name.removeprefix("liability_") in METHODS
    ]


def main_figure(totals: Iterable[str]) -> str:
    """The first method's liability, or else the value of all benefits."""
    return next((f"liability_{method}" for method in methods_in(totals)), "pvfb")


def figure_name(column: str, with_method: bool = True) -> str:
    """A money column in words."""
    for prefix, name in _BY_METHOD.items():
        if method := METHODS.get(column.removeprefix(f"{prefix}_")):
            return tr("{figure} ({method})", figure=name, method=method) if with_method else name
    return _FIGURES.get(column, column.replace("_", " "))


def status_name(status: str) -> str:
    """One of the usual statuses in words, or else the user's own."""
    return _STATUSES.get(status, name_in_words(status))


def cause_name(cause: str) -> str:
    """One of the usual causes of leaving in words, or else the user's own."""
    return _CAUSES.get(cause, name_in_words(cause))


def name_in_words(name: str) -> str:
    """A user's name for a benefit, a cause or a parameter, as a heading."""
    words = name.replace("_", " ")
    return words[:1].upper() + words[1:]


def _sensitivity_names(scenario: str) -> tuple[str, str, str]:
    """From `NAME up SIZE` or `NAME down SIZE`: the names of the pair, of the rise and of the fall.
    NAME is one of the main assumptions, or a parameter."""
    name = re.split(" up | down ", scenario)[0]
    if name in SENSITIVITIES:
        return SENSITIVITIES[name]
    own = tr("{name} (a parameter)", name=name_in_words(name.strip("`")))
    size = "10%" if scenario.endswith("%") else tr("1 point")
    return (
        tr("{name}, ± {size}", name=own, size=size),
        tr("{name} up {size}", name=own, size=size),
        tr("{name} down {size}", name=own, size=size),
    )


def sensitivity_pair(scenario: str) -> str:
    return _sensitivity_names(scenario)[0]


def sensitivity_name(scenario: str) -> str:
    if scenario == "base":
        return tr("As valued")
    _, up, down = _sensitivity_names(scenario)
    return up if " up " in scenario else down
