"""The doubts that a basis raises whatever the census: parts that do not fit, or change nothing."""

import ast
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import polars as pl

from purna.basis.keys import formulas
from purna.basis.pension_keys import OF_A_SPOUSE
from purna.basis.reads import inflation_formula, names_read
from purna.basis.schema import FORMS, BasisFile, Benefit, Formula
from purna.basis.syntax import parse
from purna.basis.tables import BasisTable
from purna.doubts import Doubt, unknown_names

_NAMED = ("parameters", "definitions", "indices", "tables")
_UNITS = (100, 1000, 0.01, 0.001)  # by which a formula may convert a table's figures itself
USUAL_IMPROVEMENT = 0.08  # a year, at most


def basis_doubts(
    source: str, spec: BasisFile, tables: Mapping[str, BasisTable], settings: Collection[str]
) -> Iterator[Doubt]:
    """`settings` are the parameters and dotted keys that the run sets."""
    used = _used(spec, tables)
    for section in _NAMED:
        for name in getattr(spec, section):
            if name not in used:
                yield Doubt(
                    f"unused.{name}",
                    f"{source}: {section}.{name} is unused: no formula reads it, so changing it "
                    "changes nothing. Use it in a formula, or remove it.",
                    minor=name not in settings and f"{section}.{name}" not in settings,
                )
    for table in tables.values():
        scale, base_year = table.options.improvement, table.options.base_year
        if scale in used and base_year is not None:
            yield from _scale_doubts(f"{source}, at tables.{scale}", tables[scale], base_year)
    for benefit in spec.benefit:
        yield from _pension_key_doubts(source, spec, benefit)
    for place, formula in formulas(spec).items():
        of_pension = place.startswith(("pension.", "benefit.")) and place.endswith("increase")
        if of_pension and _divides_with_service(spec, formula):
            yield Doubt(
                "completed_service",
                f"{source}, at {place}: a ratio is taken with `service`, which here is only the "
                "completed years. For the exact service at the exit, write `exit_service`.",
            )
    for name, advice in unknown_names(spec.checks.acknowledged).items():
        message = f"{source}, at checks.acknowledged: no doubt is named `{name}`. {advice}"
        yield Doubt("unknown_doubt", message)


def doubt_of_table(
    doubt: Doubt, spec: BasisFile, tables: Mapping[str, BasisTable], name: str
) -> Doubt:
    """A doubt from reading the table `name`, named after it and graded by how it is used."""
    harmless = name not in _used(spec, tables)
    if doubt.name == "unit":
        table = tables[name]
        are_factors = any(table.frame[column].max() == 1 for column in table.values)
        harmless = harmless or are_factors or _is_converted(spec, tables, name)
    return replace(doubt, name=f"{doubt.name}.{name}", minor=doubt.minor or harmless)


def _used(spec: BasisFile, tables: Mapping[str, BasisTable]) -> set[str]:
    """The names on which some result depends."""
    roots = [formula for place, formula in formulas(spec).items() if not place.startswith(_NAMED)]
    if spec.projection.years is not None and spec.projection.inflation is None:
        roots.append("prices" if "prices" in spec.indices else inflation_formula(spec) or 0)
    return set(names_read(spec, tables, roots))


def _operations(spec: BasisFile, formula: Formula) -> Iterator[ast.BinOp]:
    """The arithmetic of a formula, and of the definitions that it uses."""
    waiting, unseen = [parse(formula)], dict(spec.definitions)
    while waiting:
        for node in ast.walk(waiting.pop()):
            if isinstance(node, ast.BinOp):
                yield node
            elif isinstance(node, ast.Name) and node.id in unseen:
                waiting.append(parse(unseen.pop(node.id)))


def _divides_with_service(spec: BasisFile, formula: Formula) -> bool:
    return any(
        isinstance(side, ast.Name) and side.id == "service"
        for step in _operations(spec, formula)
        if isinstance(step.op, ast.Div)
        for side in (step.left, step.right)
    )


def _is_converted(spec: BasisFile, tables: Mapping[str, BasisTable], name: str) -> bool:
    """Whether some formula scales the table's figures by 100 or 1,000."""
    return any(
        name in names_read(spec, tables, [ast.unparse(other)])
        for formula in formulas(spec).values()
        for step in _operations(spec, formula)
        for factor, other in ((step.left, step.right), (step.right, step.left))
        if isinstance(factor, ast.Constant) and factor.value in _UNITS
    )


def _scale_doubts(where: str, scale: BasisTable, base_year: int) -> Iterator[Doubt]:
    rates = pl.concat([scale.frame[name] for name in scale.values])
    rates = rates.filter(~rates.is_in([0.0, 1.0])).sort()
    typical = rates[len(rates) // 2] if len(rates) else 0.0
    if typical < 0 or typical > USUAL_IMPROVEMENT:
        if 0.9 <= typical < 1:
            fix = f"If they are reduction factors, give 1 less each: {1 - typical:.3g}"
        elif typical > 0:
            fix = 'If they are in percent, set unit = "percent"'
        else:
            fix = "If its publisher shows improvement as negative, change the signs"
        change = f"{'fall' if typical > 0 else 'rise'} by {100 * abs(typical):.3g}% a year"
        yield Doubt(
            f"unusual.{scale.name}",
            f"{where}: its rates are typically {typical:g}, so mortality would {change}. {fix}.",
        )
    years = scale.frame["year"].unique().sort() if "year" in scale.keys else pl.Series()
    if len(years) > 1 and years[-1] < base_year:
        yield Doubt(
            f"outside_keys.{scale.name}",
            f"{where}: its years end at {years[-1]:g}, before the base year {base_year}. Give the "
            "scale calendar years.",
        )


def _pension_key_doubts(source: str, spec: BasisFile, benefit: Benefit) -> Iterator[Doubt]:
    place = f"{source}, at benefit.{benefit.name}"
    for key, reason in _idle_pension_keys(spec, benefit).items():
        if getattr(benefit, key) is not None:
            yield Doubt(
                f"idle_key.{benefit.name}.{key}",
                f"{place}.{key}: it can change nothing, because {reason}, or remove `{key}`.",
            )
    general = spec.pension.deferred_increase
    is_unsaid = benefit.form == "deferred_lump_sum" and benefit.deferred_increase is None
    if is_unsaid and general not in (None, 0, "0"):
        written = f'"{general}"' if isinstance(general, str) else general
        yield Doubt(
            f"lump_sum_not_revalued.{benefit.name}",
            f"{place}: [pension] revalues pensions until they start, but a deferred lump sum does "
            f"not take that key, so this one would stay level. Add deferred_increase = {written} "
            "to the benefit, or deferred_increase = 0 if it is not revalued.",
        )


def _idle_pension_keys(spec: BasisFile, benefit: Benefit) -> dict[str, str]:
    """The keys that can do nothing for this benefit, each with the reason and a fix."""

    def setting(key: str) -> object:
        own, inherits = getattr(benefit, key), FORMS[benefit.form].keys is None
        return getattr(spec.pension, key) if own is None and inherits else own

    idle: dict[str, str] = {}
    life = setting("life") or "member"
    if life == "member":
        reason = (
            "the benefit is paid on the member's own life. If it is the spouse's, add "
            'life = "spouse" or "spouse_after_member"'
        )
        idle |= dict.fromkeys(OF_A_SPOUSE, reason)
    spouse_mortality = setting("spouse_mortality")
    if spouse_mortality is None:
        spouse_mortality = spec.pension.mortality
    if life == "spouse" and spouse_mortality not in (None, benefit.mortality):
        idle["mortality"] = (
            "that is the member's, and this pension is on the spouse's life alone. Write "
            "`spouse_mortality` in its place"
        )
    if setting("start_age") is None:
        idle["deferred_increase"] = (
            "payment starts at once. Add the `start_age`, or for rises in payment write `increase`"
        )
    if all(setting(key) is None for key in ("start_age", "term", "certain")):
        idle["part_years"] = "there is no `start_age`, `term` or `certain`. Add one"
    if setting("increase") is None and setting("deferred_increase") is None:
        reason = "the pension has no `increase`. Add one"
        idle |= dict.fromkeys(("first_increase", "first_increase_is"), reason)
    elif setting("first_increase") in (None, 1):
        idle["first_increase_is"] = (
            "the first rise comes after a whole year. Say when it falls, with `first_increase`"
        )
    if setting("per_year") == 1:
        idle["fractional"] = "the pension is paid once a year. Change `per_year`"
    return idle
