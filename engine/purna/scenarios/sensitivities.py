"""The usual sensitivities: each main assumption, and each that the basis lists, up and down."""

import copy
from typing import Any

from purna.basis.decrement_kinds import kind_of
from purna.basis.document import Document
from purna.compiler.load import Basis
from purna.scenarios.asking import Scenario

POINT, LOAD = 0.01, 0.1
# Each sensitivity's parameter, with its neutral value and its step.
SENSITIVITIES = {
    "discount rate": ("discount_rate_shift", 0.0, POINT),
    "pay growth": ("pay_growth_shift", 0.0, POINT),
    "pension increases": ("increase_shift", 0.0, POINT),
    "mortality": ("mortality_factor", 1.0, LOAD),
    "turnover": ("turnover_factor", 1.0, LOAD),
}


def _loaded(rate: object, factor: str) -> str:
    """The load alone takes no rate past 1."""
    return f"min((\n{rate}\n) * {factor}, max((\n{rate}\n), 1))"


def _loaded_together(rate: object, factor: str, loaded: list[object], every: list[object]) -> str:
    """In a service table, extra exits can only come from those who would have stayed."""
    own, some, total = (" + ".join(f"(\n{q}\n)" for q in of) for of in ([rate], loaded, every))
    most = f"1 + max(1 - ({total}), 0) / ({some}) if {factor} > 1 and {own} > 0 else 1"
    return f"{own} * min({factor}, {most})"


def _keep_chances_in_range(document: Document, basis: Basis, switch: str) -> None:
    """While the parameter `switch` is on, a share or a rate stays within 0 to 1. So a share of
    95% that rises by a tenth stops at 100%."""

    def kept(chance: object, total: str = "1") -> str:
        return f"min(max((\n{chance}\n), 0) / {total}, 1) if {switch} else (\n{chance}\n)"

    for benefit in document["benefit"]:
        if "share" in benefit:
            benefit["share"] = kept(benefit["share"])
    decrements, total = document.get("decrement", []), "1"
    if basis.spec.assumptions.decrements_are == "dependent" and decrements:
        rates = " + ".join(f"(\n{decrement['rate']}\n)" for decrement in decrements)
        total = f"max({rates}, 1)"
    for decrement in decrements:
        decrement["rate"] = kept(decrement["rate"], total)


def _of_listed_parameters(document: Document, basis: Basis) -> list[Scenario]:
    """A financial parameter moves by a point, and a demographic one by a tenth of itself."""
    assumptions, values = basis.spec.assumptions, basis.spec.parameters
    scenarios, switch = [], basis.unused_name("chances_kept_in_range")
    for name in dict.fromkeys(assumptions.financial or ()):
        scenarios.append(Scenario(f"{name} up 1 point", {name: values[name] + POINT}))
        scenarios.append(Scenario(f"{name} down 1 point", {name: values[name] - POINT}))
    for name in dict.fromkeys(assumptions.demographic or ()):
        label = f"`{name}`" if name in SENSITIVITIES else name
        for way, factor in (("up", 1 + LOAD), ("down", 1 - LOAD)):
            scenarios.append(
                Scenario(f"{label} {way} 10%", {name: values[name] * factor, switch: 1})
            )
    if assumptions.demographic:
        document["parameters"][switch] = 0
        _keep_chances_in_range(document, basis, switch)
    return scenarios


def with_sensitivities(basis: Basis) -> tuple[Basis, list[Scenario]]:
    """The basis with a parameter on each main assumption; and the scenario `base`, followed by
    one up and one down for each of those and for each parameter listed as an assumption."""
    document, spec = copy.deepcopy(basis.document), basis.spec
    names = {label: basis.unused_name(name) for label, (name, _, _) in SENSITIVITIES.items()}
    listed = _of_listed_parameters(document, basis)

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
    return basis.with_document(document), [*scenarios, *listed]
