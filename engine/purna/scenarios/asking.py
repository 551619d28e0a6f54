"""The scenarios that a user asks for: grids and files."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from itertools import product
from typing import Any

import polars as pl

from purna import limits
from purna.basis.document import parse_value
from purna.census.side_files import read_settings_file
from purna.compiler.load import Basis
from purna.doubts import Doubt
from purna.errors import InputError
from purna.names import column_name

ScenarioRows = str | os.PathLike[str] | pl.DataFrame | Sequence[Mapping[str, Any]]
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


def listed_scenarios(rows: ScenarioRows, basis: Basis) -> tuple[list[Scenario], list[Doubt]]:
    """The scenarios of a file or a table, and the doubts about a file."""
    if isinstance(rows, str | os.PathLike):
        return read_scenarios(os.fspath(rows), basis)
    given = rows.to_dicts() if isinstance(rows, pl.DataFrame) else rows
    return from_rows(given, "the scenarios"), []


def _setting(cell: Any) -> Any:
    if isinstance(cell, float) and cell and cell.is_integer():
        return int(cell)
    return parse_value(cell) if isinstance(cell, str) else cell
