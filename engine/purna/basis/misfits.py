"""Parts of a valid basis that do not fit together, whatever the census."""

import ast
from collections.abc import Iterator, Mapping

import polars as pl

from purna.basis.keys import formulas
from purna.basis.reads import names_read
from purna.basis.schema import ANNIVERSARY, BasisFile, Benefit
from purna.basis.syntax import parse
from purna.basis.tables import Table
from purna.doubts import Doubt
from purna.names import DEATH, DISABILITY, fold

_NAMED = ("parameters", "definitions", "indices", "tables")
USUAL_IMPROVEMENT = 0.08  # a year, at most


def _walk(spec: BasisFile, tree: ast.AST) -> Iterator[ast.AST]:
    """Every node of a formula, and of the definitions that it uses."""
    waiting, unseen = [tree], dict(spec.definitions)
    while waiting:
        for node in ast.walk(waiting.pop()):
            yield node
            if isinstance(node, ast.Name) and node.id in unseen:
                waiting.append(parse(unseen.pop(node.id)))


def _reads_service(spec: BasisFile, tree: ast.AST) -> bool:
    return any(isinstance(node, ast.Name) and node.id == "service" for node in _walk(spec, tree))


def _builds_up(benefit: Benefit) -> bool:
    """Whether it is paid for a career, unlike an award or cover for death and disability."""
    return any(
        fold(cause) != ANNIVERSARY and not (DEATH.search(cause) or DISABILITY.search(cause))
        for cause in benefit.on or ()
    )


def _attribution(spec: BasisFile, benefit: Benefit) -> Iterator[tuple[str, str]]:
    """Where a benefit does not build up evenly with service, as `puc` takes it to by default."""
    for node in _walk(spec, parse(benefit.amount)):
        match node:
            case ast.Call(func=ast.Name(id="min"), args=choices) if (
                len({_reads_service(spec, choice) for choice in choices}) == 2
            ):
                yield (
                    "capped_accrual",
                    "has capped accrual but the default attribution, so puc spreads it over years "
                    'that add nothing. Consider attribution = "min(service, N)"',
                )
            case ast.Call(func=ast.Name(id="as_of"), args=[_, kept]) if _reads_service(spec, kept):
                yield (
                    "protected_rights",
                    "protects past service with as_of, but by default puc spreads the whole "
                    "evenly over service, which misstates the rights already earned. Set "
                    "`attribution` to the formula of the rate accrued",
                )


def _scales_by_service(spec: BasisFile, tree: ast.AST) -> bool:
    return any(
        isinstance(side, ast.Name) and side.id == "service"
        for node in _walk(spec, tree)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div)
        for side in (node.left, node.right)
    )


def _scale(scale: Table, base_year: int) -> Iterator[tuple[str, str]]:
    rates = pl.concat([scale.frame[name] for name in scale.values])
    rates = rates.filter(~rates.is_in([0.0, 1.0])).sort()
    typical = rates[len(rates) // 2] if len(rates) else 0.0
    if typical < 0 or typical > USUAL_IMPROVEMENT:
        if 0.9 <= typical < 1:
            cause = f"If they are reduction factors, give 1 less each: {1 - typical:.3g}"
        elif typical > 0:
            cause = 'If they are in percent, set unit = "percent"'
        else:
            cause = "If its publisher shows improvement as negative, change the signs"
        change = f"{'fall' if typical > 0 else 'rise'} by {100 * abs(typical):.3g}% a year"
        yield (
            "unusual",
            f"its rates are typically {typical:g}, so mortality would {change}. {cause}",
        )
    years = scale.frame["year"].unique().sort() if "year" in scale.keys else pl.Series()
    if len(years) > 1 and years[-1] < base_year:
        yield (
            "outside_keys",
            f"its years end at {years[-1]:g}, before the base year {base_year}. Give the scale "
            "calendar years",
        )


def misfits(source: str, spec: BasisFile, tables: Mapping[str, Table]) -> Iterator[Doubt]:
    roots = [f for place, f in formulas(spec).items() if not place.startswith(_NAMED)]
    used = set(names_read(spec, tables, roots))
    for section in _NAMED:
        for name in getattr(spec, section):
            if name not in used:
                yield Doubt(
                    f"unused.{name}",
                    f"{source}: {section}.{name} is unused: no formula reads it, so changing it "
                    "changes nothing. Use it in a formula, or remove it.",
                )
    for table in tables.values():
        name, base_year = table.options.improvement, table.options.base_year
        if name in used and base_year is not None:
            for kind, text in _scale(tables[name], base_year):
                yield Doubt(f"{kind}.{name}", f"{source}, at tables.{name}: {text}.")
    earned = list(filter(_builds_up, spec.benefit))
    for benefit in earned if "puc" in spec.valuation.methods else ():
        if benefit.attribution is None:
            for kind, text in dict(_attribution(spec, benefit)).items():
                message = f"{source}: benefit.{benefit.name} {text}."
                yield Doubt(f"{kind}.{benefit.name}", message)
    if earned and not any("retirement" in map(fold, benefit.on or ()) for benefit in earned):
        yield Doubt(
            "no_retirement_benefit",
            f"{source}: no benefit is earned on `retirement`, so those who stay to the end get "
            "nothing. Add it to a benefit's `on`.",
        )
    for place, formula in formulas(spec).items():
        of_pension = place.startswith(("pension.", "benefit.")) and place.endswith("increase")
        if of_pension and _scales_by_service(spec, parse(formula)):
            yield Doubt(
                "completed_service",
                f"{source}, at {place}: a ratio is taken with `service`, which here is only the "
                "completed years. For the exact service at the exit, write `exit_service`.",
            )
