"""The scenarios that a user asks for: grids, files, and the usual sensitivities."""

import copy
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from itertools import product
from typing import Any

from purna import limits
from purna.basis.decrement_kinds import kind_of
from purna.basis.document import parse_value
from purna.census.side_files import read_settings_file
from purna.compiler.load import Basis
from purna.doubts import Doubt
from purna.errors import InputError
from purna.names import column_name

POINT, LOAD = 0.01, 0.1
# Each sensitivity's parameter, with its neutral value and its step.
SENSITIVITIES = {
    "discount rate": ("discount_rate_shift", 0.0, POINT),
    "pay growth": ("pay_growth_shift", 0.0, POINT),
    "pension increases": ("increase_shift", 0.0, POINT),
    "mortality": ("mortality_factor", 1.0, LOAD),
    "turnover": ("turnover_factor", 1.0, LOAD),
}
_REMARKS = re.compile("remarks?|notes?|comments?|description|keterangan|catatan", re.I)


@dataclass(frozen=True)
class Scenario:
    name: str | int
    settings: dict[str, Any]

    def __str__(self) -> str:
        shown = ", ".join(f"{name}={value}" for name, value in self.settings.items())
        return f"scenario {self.name!r} ({shown})" if shown else f"scenario {self.name!r}"


def _too_many(source: str) -> InputError:
    cause = f"that makes over {limits.SCENARIOS:,} scenarios."
    return InputError(source, "", cause, "Take larger steps, or split the sweep.")


def parse_values(text: str, source: str) -> list[Any]:
    """LOW:HIGH:STEP, in decimal arithmetic and with both ends, or a list."""
    if text.count(":") != 2 or "'" in text:
        # Commas within brackets or quotes belong to a formula.
        items, depth = [""], 0
        for piece in re.findall(r"'[^']*'|\"[^\"]*\"|.", text, re.S):
            depth += (piece in ("(", "[")) - (piece in (")", "]"))
            items[-1:] = [items[-1], ""] if piece == "," and not depth else [items[-1] + piece]
        if not all(map(str.strip, items)):
            raise InputError(source, "", "a value in the list is empty.", "Write it as 0.8,1,1.2.")
        return list(map(parse_value, items))
    fix = "Write LOW:HIGH:STEP, as in 0.05:0.08:0.005."
    try:
        low, high, step = (Decimal(part.strip()) for part in text.split(":"))
        steps = (high - low) / step
        if steps < 0 or not step.is_finite():
            raise InvalidOperation
    except ArithmeticError:
        raise InputError(source, "", "the steps do not lead from LOW to HIGH.", fix) from None
    if steps >= limits.SCENARIOS:
        raise _too_many(source)
    if steps != steps.to_integral_value():
        raise InputError(source, "", f"steps of {step} from {low} miss {high}.", fix)
    whole = all(re.fullmatch(r"\s*[-+]?\d+\s*", part) for part in text.split(":"))
    return [(int if whole else float)(low + k * step) for k in range(int(steps) + 1)]


def grid(rows: Sequence[Scenario], varied: Mapping[str, Iterable[Any]]) -> list[Scenario]:
    """Every combination of the rows and the varied values; the last name changes fastest."""
    if not varied:
        return list(rows)
    values = {
        name: parse_values(of, f"{name}={of}") if isinstance(of, str) else list(of)
        for name, of in varied.items()
    }
    rows = rows or [Scenario(0, {})]
    if len(rows) * math.prod(map(len, values.values())) > limits.SCENARIOS:
        raise _too_many("--vary")
    if twice := values.keys() & {name for row in rows for name in row.settings}:
        raise InputError(
            "--vary", "", f"{min(twice)} is also among the scenarios.", "Vary it once."
        )
    combinations = product(rows, *values.values())
    return [
        Scenario(
            f"{row.name} {number}" if isinstance(row.name, str) else number,
            row.settings | dict(zip(values, chosen, strict=True)),
        )
        for number, (row, *chosen) in enumerate(combinations, 1)
    ]


def from_rows(rows: Sequence[Mapping[str, Any]], source: str) -> list[Scenario]:
    """A column `scenario` names the rows. An empty value leaves the basis as it is."""
    if len(rows) > limits.SCENARIOS:
        raise _too_many(source)
    named = any(row.get("scenario") is not None for row in rows)
    scenarios = [
        Scenario(
            str(row.get("scenario") or number) if named else number,
            {
                name: value
                for name, value in row.items()
                if name != "scenario" and value is not None
            },
        )
        for number, row in enumerate(rows, 1)
    ]
    if len({scenario.name for scenario in scenarios}) < len(scenarios) or not rows:
        cause = "two scenarios have the same name." if rows else "there are no scenarios."
        raise InputError(source, "", cause, "Give each scenario one row, and a name of its own.")
    return scenarios


def read_scenarios(path: str, basis: Basis) -> tuple[list[Scenario], list[Doubt]]:
    keys = [
        f"{s}.{k}" for s, table in basis.document.items() if isinstance(table, dict) for k in table
    ]
    known = {column_name(name): name for name in ("scenario", *basis.spec.parameters, *keys)}
    spec = basis.spec
    found, doubts = read_settings_file(
        path, known, "scenario", spec.census, spec.valuation.date.year
    )
    columns: dict[str, list[Any]] = {}
    for header, cells in found:
        name = header.strip()
        name = name if name in spec.parameters else known.get(column_name(name), name)
        if name in columns or (not name and any(cell is not None for cell in cells)):
            raise InputError(path, "the header", f"the name {name!r} is empty or given twice.")
        if name and (name in spec.parameters or not _REMARKS.fullmatch(name)):
            columns[name] = cells if name == "scenario" else list(map(_setting, cells))
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    rows = [row for row in rows if any(cell is not None for cell in row.values())]
    return from_rows(rows, path), doubts


def _setting(cell: Any) -> Any:
    if isinstance(cell, float) and cell and cell.is_integer():
        return int(cell)
    return parse_value(cell) if isinstance(cell, str) else cell


def _loaded(rate: object, factor: str) -> str:
    """The load alone takes no rate past 1."""
    return f"min((\n{rate}\n) * {factor}, max((\n{rate}\n), 1))"


def _loaded_together(rate: object, factor: str, loaded: list[object], every: list[object]) -> str:
    """In a service table, extra exits can only come from those who would have stayed."""
    own, some, total = (" + ".join(f"(\n{q}\n)" for q in of) for of in ([rate], loaded, every))
    most = f"1 + max(1 - ({total}), 0) / ({some}) if {factor} > 1 and {own} > 0 else 1"
    return f"{own} * min({factor}, {most})"


def with_sensitivities(basis: Basis) -> tuple[Basis, list[Scenario]]:
    """The basis with a parameter on each main assumption, and scenarios that move them."""
    document, names = copy.deepcopy(basis.document), {}
    spec = basis.spec
    taken = {*spec.parameters, *spec.definitions, *spec.indices, *spec.tables, *basis.kinds}
    for label, (name, _, _) in SENSITIVITIES.items():
        while name in taken or name in spec.derived:  # it yields to the user's own
            name += "_"
        names[label] = name

    def shift(holder: dict[str, Any], key: str, label: str) -> None:
        if key in holder:
            holder[key] = f"(\n{holder[key]}\n) + {names[label]}"

    pension = document.setdefault("pension", {})
    pension.setdefault("increase", 0)
    shift(document["assumptions"], "discount_rate", "discount rate")
    shift(document["assumptions"], "pay_growth", "pay growth")
    for holder in (pension, *document["benefit"]):
        if holder.get("form", "pension") == "pension":
            shift(holder, "increase", "pension increases")
        for key in holder.keys() & {"mortality", "spouse_mortality"}:
            holder[key] = _loaded(holder[key], names["mortality"])
    decrements = document.get("decrement", [])
    every = [decrement["rate"] for decrement in decrements]
    kinds = list(zip(decrements, map(kind_of, spec.decrement), strict=True))
    deaths = [decrement for decrement, kind in kinds if kind == "death"]
    leavers = [decrement for decrement, kind in kinds if kind == "withdrawal"]
    for label, moved in (("mortality", deaths), ("turnover", leavers)):
        rates = [decrement["rate"] for decrement in moved]
        for decrement, rate in zip(moved, rates, strict=True):
            if spec.assumptions.decrements_are == "dependent":
                decrement["rate"] = _loaded_together(rate, names[label], rates, every)
            else:
                decrement["rate"] = _loaded(rate, names[label])

    scenarios = [Scenario("base", {})]
    for label, (_, neutral, step) in SENSITIVITIES.items():
        if label != "turnover" or leavers:
            name, size = names[label], "10%" if step == LOAD else "1 point"
            document.setdefault("parameters", {})[name] = neutral
            scenarios.append(Scenario(f"{label} up {size}", {name: neutral + step}))
            scenarios.append(Scenario(f"{label} down {size}", {name: neutral - step}))
    return basis.with_document(document), scenarios
