"""The plans and papers that `purna init` can write."""

from dataclasses import dataclass
from pathlib import Path

FOLDER = Path(__file__).parents[2] / "templates"
_VALUE = "purna value census.parquet --basis basis.toml --out results --cash-flows"
_REFORM = "purna compare census.parquet --basis basis.toml --with reform.toml --out reform"
_CAREER = "purna explain census.parquet --basis basis.toml --member {} --career"


@dataclass(frozen=True)
class Template:
    about: str
    commands: tuple[str, ...]
    is_paper: bool = False


TEMPLATES = {
    "final-salary": Template("A plain final-salary plan", (_VALUE,)),
    "career-average": Template("A plain career-average plan", (_VALUE,)),
    "tranches": Template("A scheme with three tranches, an underpin and a statement", (_VALUE,)),
    "pns": Template(
        "Indonesia's civil-service pension, with survivors and pensioners",
        (
            _VALUE,
            _REFORM,
        ),
    ),
    "pp35": Template("Indonesia's private-sector lump sum under IAS 19", (_VALUE,)),
    "unit-credit": Template(
        "Putri (2020): two problems in unit credit",
        (_CAREER.format("aged_40"), "purna value problem2.csv --basis problem2.toml --out results"),
        is_paper=True,
    ),
    "supplemental-cost": Template(
        "Kresnawati and Resti (2019): interpolated withdrawal rates; its rates are invented",
        (
            "purna table --basis basis.toml withdrawal --set tables.withdrawal.select_years=99",
            _CAREER.format("entry_21"),
        ),
        is_paper=True,
    ),
    "cost-prorate": Template(
        "Putrie and Nurdyah: the cost prorate method", (_CAREER.format("entrant"),), is_paper=True
    ),
    "three-methods": Template(
        "Putri, Susanti and Riaman (2024): three cost methods",
        (_CAREER.format("entrant"),),
        is_paper=True,
    ),
    "multiple-decrements": Template(
        "Williams (2019): disability and early retirement; its rates are invented",
        (
            _CAREER.format("aged_30"),
            "purna explain census.parquet --basis retirement.toml --member aged_50",
        ),
        is_paper=True,
    ),
}
PLANS = [name for name, template in TEMPLATES.items() if not template.is_paper]
