"""Scenarios that differ only in numbers form a family, which is compiled once."""

import copy
import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from purna.basis.document import locate, with_settings
from purna.basis.keys import sites
from purna.basis.reads import names_read
from purna.basis.schema import Formula, MeanOf
from purna.compiler.load import Basis
from purna.errors import InputError
from purna.names import column_name
from purna.scenarios.asking import Scenario

_FIXED_SECTIONS = ("census", "columns")


@dataclass
class Family:
    basis: Basis
    parameters: dict[int, dict[str, float]] = field(default_factory=dict)  # by scenario, from 0


@contextmanager
def naming(scenario: Scenario) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        cause = f"{scenario} cannot be valued: {error.cause}"
        raise InputError(error.source, error.place, cause, error.fix) from None


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def _read_by_leave_out(basis: Basis) -> list[str]:
    """The names that `leave_out` reads, also through derived columns and defaults."""
    spec = basis.spec
    formulas: list[Formula] = [spec.census.leave_out or 0]
    # A column sees only those before it, so one pass from the last finds them all.
    for column, formula in reversed([*spec.defaults.items(), *spec.derived.items()]):
        read = map(column_name, names_read(spec, basis.tables, formulas))
        if column_name(column) in read and not isinstance(formula, MeanOf):
            formulas.append(formula)
    return names_read(spec, basis.tables, formulas)


def _refuse_if_fixed(basis: Basis, name: str) -> None:
    """The census is read once for all scenarios, so nothing may vary that says how."""
    section, _, key = (name if "." in name else f"parameters.{name}").partition(".")
    cause = "how the census is read cannot vary."
    if section in _FIXED_SECTIONS:
        raise InputError(basis.name, name, cause, "Use --set, which applies to every scenario.")
    if basis.spec.census.leave_out is not None and key in _read_by_leave_out(basis):
        fix = "Give `leave_out` a parameter of its own, or make a run for each value with --set."
        raise InputError(basis.name, name, f"`leave_out` reads it, and {cause}", fix)


def into_families(basis: Basis, scenarios: Sequence[Scenario]) -> list[Family]:
    """A number given to a formula's key becomes a parameter, so that it too needs no compiling."""
    document = copy.deepcopy(basis.document)
    parameter_of: dict[str, str | None] = {}
    name_of: dict[tuple[int, str], str] = {}  # for each key in the document
    families: dict[str, Family] = {}
    for number, scenario in enumerate(scenarios):
        numbers, others = {}, {}
        with naming(scenario):
            for name, value in scenario.settings.items():
                value = value.item() if hasattr(value, "item") else value
                if name not in parameter_of:
                    holder, key = locate(document, name, basis.name)
                    if (same := name_of.setdefault((id(holder), key), name)) != name:
                        cause = f"it is the same as {same}, which also varies."
                        raise InputError(basis.name, name, cause, "Give it by one name only.")
                    _refuse_if_fixed(basis, name)
                    is_formula = key != "certain" and any(
                        site.key == key and site.holder(document) is holder
                        for site in sites(basis.written)
                    )
                    if basis.averaged and name.startswith("defaults."):
                        is_formula = False  # the means may change, and they are compiled in
                    made_up = f"varied_key_{len(parameter_of)}" if is_formula else None
                    parameter_of[name] = key if holder is document.get("parameters") else made_up
                parameter = parameter_of[name]
                if parameter is not None and _is_number(value):
                    numbers[parameter] = float(value)
                    if parameter not in basis.spec.parameters:
                        others[name] = parameter
                    elif parameter in basis.read_for_means:
                        others[name] = value
                else:
                    others[name] = value
            kind = json.dumps(others, default=str)
            if kind not in families:
                start = {"parameters": basis.spec.parameters | numbers}
                families[kind] = Family(
                    basis.with_document(with_settings(basis.document | start, others, basis.name))
                )
        families[kind].parameters[number] = basis.spec.parameters | numbers
    return list(families.values())
