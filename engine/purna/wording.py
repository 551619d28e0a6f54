"""Figures and names as people read them, for the terminal and the report."""

from collections.abc import Iterator, Mapping
from typing import Any

METHODS = {
    "tuc": "Traditional unit credit",
    "puc": "Projected unit credit",
    "puc_percent": "Projected unit credit, by pay",
    "ean_amount": "Entry age normal, level amount",
    "ean_percent": "Entry age normal, level share of pay",
    "ilp": "Individual level premium",
}
_UNITS = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))


def unit_for(largest: float) -> tuple[float, str]:
    """The unit in which a sum has from two to five digits, or up to seven if it needs none."""
    return next(((size, name) for size, name in _UNITS if abs(largest) >= 10 * size), (1.0, ""))


def percent(share: float | None, digits: int = 1, signed: bool = False) -> str:
    if share is None:
        return "n/a"
    return f"{round(100 * share, digits) + 0.0:{'+' * signed},.{digits}f}%"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def share(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def amount(value: float, signed: bool = False, most_decimals: int = 4) -> str:
    """Whole units, or more decimals for a small figure."""
    decimals = 0 if abs(value) >= 10_000 or value == round(value) else 2 if abs(value) >= 100 else 4
    decimals = min(decimals, most_decimals)
    return f"{round(value, decimals) + 0.0:{'+' * signed},.{decimals}f}"


def methods_in(totals: Mapping[str, Any]) -> list[str]:
    return [
        name.removeprefix("liability_")
        for name in totals
        if name.removeprefix("liability_") in METHODS
    ]


def assumptions(basis: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The main assumptions of a resolved basis, with the value of any that is one parameter."""

    def shown(formula: object, as_rate: bool = False) -> str:
        value = basis["parameters"].get(str(formula).strip(), formula)
        if isinstance(value, str):
            return " ".join(value.split())
        return f"{100 * value:.6g}%" if as_rate else f"{value:g}"

    curve = basis["assumptions"].get("discount_rate_is")
    yield (
        "Discount rate",
        shown(basis["assumptions"]["discount_rate"], True) + (f" ({curve})" if curve else ""),
    )
    yield "Pay growth", shown(basis["assumptions"]["pay_growth"], True)
    yield "Retirement age", shown(basis["valuation"]["retirement_age"])
    for key, label in (("mortality", "Pensioners' mortality"), ("increase", "Pension increases")):
        if key in basis["pension"]:
            yield label, shown(basis["pension"][key], True)
    for decrement in basis["decrement"]:
        yield f"Exits by {decrement['name']}", shown(decrement["rate"], True)
    if basis["parameters"]:
        yield (
            "Parameters",
            ", ".join(f"{name} = {value:.10g}" for name, value in basis["parameters"].items()),
        )


def figure_name(column: str) -> str:
    """A money column in words."""
    for prefix in ("liability", "net_normal_cost", "normal_cost", "supplemental_cost"):
        if column.removeprefix(f"{prefix}_") in METHODS:
            return f"{prefix.replace('_', ' ').capitalize()}, {column.removeprefix(f'{prefix}_')}"
    names = {
        "count": "Head count",
        "pay": "Payroll",
        "pvfb": "Value of all benefits",
        "pv_future_pay": "Value of future pay",
        "pv_year_pay": "Value of the coming year's pay",
    }
    plain = column.replace("pv_year_", "Value of the coming year's ").replace(
        "pv_", "Value of future "
    )
    return names.get(column, plain.replace("_", " "))


def step_name(step: str) -> str:
    """A step of a reconciliation in words."""
    if step.startswith("experience_"):
        return f"Experience: {step.removeprefix('experience_').replace('_', ' ')}"
    names = {
        "opening": "Opening liability",
        "closing": "Closing liability",
        "plan_rules": "Changes to the plan's rules",
    }
    plain = step.replace("_", " ")
    return names.get(
        step, f"Changes of {plain}" if step.endswith("assumptions") else plain.capitalize()
    )
