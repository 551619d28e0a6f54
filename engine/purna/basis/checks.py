"""What must hold between the keys of a basis, beyond their types."""

import ast
import math
from collections.abc import Iterator

from purna import limits
from purna.basis.keys import formulas
from purna.basis.schema import ANNIVERSARY, FORMS, BasisFile, Benefit, Formula, MeanOf, PensionKeys
from purna.basis.syntax import Expansion, FormulaError, parse
from purna.errors import InputError, suggest
from purna.names import column_name, fold

Problem = tuple[str, str, str]  # place, cause, fix


def plain_number(spec: BasisFile, formula: Formula | None) -> float | None:
    """The value of a formula that is only a number or a parameter."""
    if not isinstance(formula, str):
        return formula
    try:
        return spec.parameters.get(formula.strip()) or float(formula)
    except ValueError:
        return spec.parameters.get(formula.strip())


def _benefit_problems(benefit: Benefit, causes: list[str]) -> Iterator[Problem]:
    place = f"benefit.{benefit.name}"
    if bool(benefit.on) == bool(benefit.status) or () in (benefit.on, benefit.status):
        fix = 'Give either on = ["retirement"] for active members, or status = ["pensioner"].'
        yield place, "a benefit needs one of `on` and `status`, with a name in it.", fix
    for cause in benefit.on or ():
        if fold(cause) in map(fold, causes):
            continue
        if fold(cause) != ANNIVERSARY:
            fix = suggest(cause, [*causes, ANNIVERSARY])
            yield f"{place}.on", f"no decrement is named {cause!r}.", fix
        if benefit.form != "lump_sum":
            yield (
                f"{place}.form",
                "an anniversary earns only lump sums.",
                'Write form = "lump_sum".',
            )
    statuses = set(map(fold, benefit.status or ()))
    if "" in statuses:
        yield f"{place}.status", "a status is empty.", 'Name it, as in status = ["pensioner"].'
    if "active" in statuses and benefit.form == "lump_sum":
        cause = "an active member can hold a pension or a later lump sum, but not a sum due today."
        yield f"{place}.status", cause, "Active members earn a lump sum by an exit: use `on`."
    form = FORMS[benefit.form]
    for key in PensionKeys.__struct_fields__:
        if getattr(benefit, key) is not None and not form.takes(key):
            fix = 'Remove it, or set form = "pension".'
            if key == "start_age":
                fix = 'For a sum paid at a later age, set form = "deferred_lump_sum".'
            yield f"{place}.{key}", f"`{key}` does not apply to a {benefit.form}.", fix
        if getattr(benefit, key) is None and key in form.needs:
            yield place, f"a {benefit.form} needs `{key}`.", "Add it to the benefit."


def _number_problems(spec: BasisFile) -> Iterator[Problem]:
    for name, value in spec.parameters.items():
        if not math.isfinite(value):
            yield f"parameters.{name}", f"{value} is not a finite number.", "Give a number."
    for kind in ("demographic", "financial"):
        for name in getattr(spec.assumptions, kind) or ():
            place = f"assumptions.{kind}"
            if name not in spec.parameters:
                yield place, f"there is no parameter `{name}`.", suggest(name, spec.parameters)
            if kind == "financial" and name in (spec.assumptions.demographic or ()):
                yield place, f"`{name}` is also listed as demographic.", "Keep it in one list."
    place, rate = "assumptions.discount_rate", plain_number(spec, spec.assumptions.discount_rate)
    if rate is not None and rate >= 1:
        fix = f"Rates are decimal fractions. For {rate:g}%, write {rate / 100:g}."
        yield place, f"{rate:g} would mean {100 * rate:g}% a year.", fix
    for key in ("discount_rate", "pay_growth"):
        rate = plain_number(spec, getattr(spec.assumptions, key))
        if rate is not None and rate <= -1:
            fix = "It must be above -1. For a fall of 1%, write -0.01."
            yield f"assumptions.{key}", f"{rate:g} would mean {100 * rate:g}% a year.", fix
    for place, keys in [
        ("pension", spec.pension),
        *((f"benefit.{b.name}", b) for b in spec.benefit),
        *((f"annuities.{name}", keys) for name, keys in spec.annuities.items()),
    ]:
        if keys.per_year is not None and not 1 <= keys.per_year <= limits.INSTALMENTS:
            cause = f"instalments a year must be from 1 to {limits.INSTALMENTS}."
            yield f"{place}.per_year", cause, "For monthly payments, write 12."
    for benefit in spec.benefit:
        if not 0 <= (share := plain_number(spec, benefit.share) or 0) <= 1:
            cause = f"the share is {share:g}, which is outside 0 to 1."
            yield f"benefit.{benefit.name}.share", cause, "For 85%, write 0.85."
    funding = spec.funding
    if funding.funded_share is not None and not 0 <= funding.funded_share < 10:
        cause = f"{funding.funded_share:g} is not a likely share."
        yield "funding.funded_share", cause, "For 80%, write 0.8."
    if funding.assets is not None and not 0 <= funding.assets < math.inf:
        yield "funding.assets", "the assets must be 0 or more.", "Give their value at time 0."
    if funding.amortisation_years is not None and not 1 <= funding.amortisation_years <= 200:
        yield "funding.amortisation_years", "it must be from 1 to 200.", "Give the years."
    if funding.amortisation_years is not None and funding.assets is None:
        yield "funding", "`amortisation_years` needs `assets`.", "Add assets, even if they are 0."
    if funding.payroll_growth is not None and not -1 < funding.payroll_growth < 1:
        yield "funding.payroll_growth", "it must be above -1 and below 1.", "For 3%, write 0.03."
    if funding.amortisation == "level_percent" and funding.payroll_growth is None:
        yield "funding", "level_percent needs `payroll_growth`.", "Add the payroll's yearly growth."


def _size_problems(spec: BasisFile) -> Iterator[Problem]:
    benefits = sum(len(benefit.tranches or [""]) for benefit in spec.benefit)
    statuses = {fold(status) for benefit in spec.benefit for status in benefit.status or ()}
    definitions = len(spec.definitions) + sum(map(len, spec.tranches.values()))
    for place, what, count, most in (
        ("decrement", "decrements", len(spec.decrement), limits.DECREMENTS),
        ("tranches", "tranches", len(spec.tranches), limits.TRANCHES),
        ("benefit", "benefits, counting each tranche of one", benefits, limits.BENEFITS),
        ("benefit", "statuses", len(statuses), limits.STATUSES),
        ("accounts", "accounts", len(spec.accounts), limits.ACCOUNTS),
        ("indices", "indices", len(spec.indices), limits.INDICES),
        ("annuities", "annuities", len(spec.annuities), limits.ANNUITIES),
        ("statement", "keys", len(spec.statement), limits.STATEMENT_KEYS),
        ("definitions", "definitions, counting the tranches' own", definitions, limits.DEFINITIONS),
        ("defaults", "defaults", len(spec.defaults), limits.DEFAULTS),
        ("derived", "derived columns", len(spec.derived), limits.DERIVED_COLUMNS),
        ("parameters", "parameters", len(spec.parameters), limits.PARAMETERS),
        ("tables", "tables", len(spec.tables), limits.TABLES),
    ):
        if count > most:
            fix = "Combine some of them in one formula, or move their cases into a table."
            yield place, f"there are over {most:,} {what}: {count:,}.", fix


def _tranche_problems(spec: BasisFile) -> Iterator[Problem]:
    if any(not name.strip() for name in spec.tranches):
        yield "tranches", "a tranche's name is empty.", "Write [tranches.NAME]."
    for benefit in spec.benefit:
        place, listed = f"benefit.{benefit.name}.tranches", benefit.tranches
        if listed == ():
            yield place, "the list is empty.", "Name a tranche, or remove the key."
        for name in listed or ():
            if name not in spec.tranches:
                fix = suggest(name, spec.tranches) if spec.tranches else f"Add [tranches.{name}]."
                yield place, f"there is no tranche {name!r}.", fix
        if listed and len(set(listed)) < len(listed):
            yield place, "a tranche is listed twice, and would be paid twice.", "List each once."


def _default_problems(spec: BasisFile) -> Iterator[Problem]:
    names = list(map(column_name, spec.defaults))
    for name, (written, default) in zip(names, spec.defaults.items(), strict=True):
        place = f"defaults.{written}"
        if name == "member_id":
            yield place, "an id cannot have a default.", 'Set ids = "row" under [census].'
        if names.count(name) > 1:
            yield place, f"the column {name} has two defaults.", "Keep one of them."
        if isinstance(default, MeanOf):
            if {name, "member_id"} & set(map(column_name, default.mean_of)):
                cause = f"no other row could agree in {name} or in member_id."
                yield place, cause, 'List what similar members share, as in ["grade", "sex"].'
            if len(default.mean_of) > limits.MEAN_KEYS:
                yield place, f"a mean has at most {limits.MEAN_KEYS} columns.", "Leave some out."


def _problems(spec: BasisFile) -> Iterator[Problem]:
    yield from _size_problems(spec)
    yield from _tranche_problems(spec)
    if not spec.benefit:
        yield "", "there is no benefit to value.", "Add a [[benefit]]."
    names = [benefit.name for benefit in spec.benefit]
    for benefit in spec.benefit:
        if names.count(benefit.name) > 1 or not benefit.name.strip():
            cause = f"the name {benefit.name!r} is empty or used twice."
            yield "benefit", cause, "Give each benefit a name of its own."
        yield from _benefit_problems(benefit, [*(d.name for d in spec.decrement), "retirement"])
    for name in spec.annuities.keys() & names:
        yield f"annuities.{name}", "a benefit has the same name.", "Rename one of them."
    for name, table in spec.tables.items():
        if (table.file is None) == (table.csv is None):
            yield f"tables.{name}", "a table needs one of `file` and `csv`.", "Give one of them."
    yield from _number_problems(spec)
    yield from _default_problems(spec)
    place = ""
    try:
        trees = {}
        for place, formula in formulas(spec).items():
            trees[place] = parse(formula)
        definitions = {name: trees[f"definitions.{name}"] for name in spec.definitions}
        expansion = Expansion(definitions)
        for place in trees:
            expansion.check(trees[place])
        for tranche, keys in spec.tranches.items():
            own = {name: trees[f"tranches.{tranche}.{name}"] for name in keys}
            expansion = Expansion(definitions | own)
            for name in keys:
                place = f"tranches.{tranche}.{name}"
                expansion.check(ast.Name(name))
    except FormulaError as error:
        yield place, error.cause, error.fix


def check(spec: BasisFile, source: str) -> None:
    for place, cause, fix in _problems(spec):
        raise InputError(source, place, cause, fix)
