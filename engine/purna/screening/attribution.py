"""Doubts about how much of a benefit has been earned, found by valuing the sample each way."""

import ast
import copy
from collections.abc import Iterator

import polars as pl
from msgspec.structs import replace

from purna.basis.reads import names_read
from purna.basis.schema import BY_FORMULA, BasisFile, Benefit
from purna.basis.syntax import parse
from purna.compiler.graph import reachable
from purna.compiler.readings import derived_from_service, own_columns_read
from purna.doubts import MATERIAL, Doubt
from purna.names import column_name
from purna.screening.trials import BenefitVariant, Trials, ValuedTotals
from purna.wording import amount, percent
from purna_kernels.layout import Op

_SERVICE = ("service", "service_months", "future_service", "exit_service", "participation")
# `time` as it would be if it meant the years still to be earned: none of them by the valuation.
_TIME_AS_SERVICE = "time if service >= exit_service else 0"


class _TimeAsService(ast.NodeTransformer):
    """Replaces `time` in a formula, writing out the definitions through which it is read."""

    def __init__(self, spec: BasisFile) -> None:
        self._spec = spec

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id == "time":
            return parse(_TIME_AS_SERVICE)
        if node.id in self._spec.definitions and _reads_time(self._spec, node.id):
            written: ast.expr = self.visit(copy.deepcopy(parse(self._spec.definitions[node.id])))
            return written
        return node


def _reads_time(spec: BasisFile, formula: bool | float | str) -> bool:
    """Whether it names `time`, itself or in a definition. An index or a table by time is known to
    be no service."""
    return "time" in names_read(replace(spec, indices={}), {}, [formula])


def _by_formula(spec: BasisFile, benefit: Benefit) -> Benefit:
    return replace(benefit, attribution=benefit.attribution or BY_FORMULA)


def _with_time_as_service(spec: BasisFile, benefit: Benefit) -> Benefit:
    formula = _TimeAsService(spec).visit(copy.deepcopy(parse(benefit.amount)))
    return replace(_by_formula(spec, benefit), amount=ast.unparse(formula))


def _builds_up(trials: Trials, benefit: Benefit) -> bool:
    """Whether its amount reads service, career pay, an account or a number of the user's own."""
    rules, place = trials.plan.rules, f"benefit.{benefit.name}.amount"
    read = set(names_read(rules.spec, trials.basis.tables, [benefit.amount]))
    steps = reachable(rules.resolver.resolved.get(place, ()))
    return (
        not read.isdisjoint(rules.spec.accounts)
        or any(column_name(name) in {*_SERVICE, *derived_from_service(rules)} for name in read)
        or "past_pay" in map(column_name, read)
        or any(step.op is Op.EARNED_PAY for step in steps)
        or any(_holds_numbers(trials, name) for name in own_columns_read(rules, place))
    )


def _holds_numbers(trials: Trials, column: str) -> bool:
    """By the sample's cells, since a formula that only asks has() does not say. Among those, an
    infinite number stands for a cell that is no number."""
    columns = trials.plan.rules.columns
    if column in columns.filled:
        return columns.kind(column) == "number"
    cells = trials.sample.cells.get_column(column, default=pl.Series()).drop_nulls()
    return len(cells) > 0 and cells.dtype.is_numeric() and cells.is_finite().all()


def attribution_doubts(trials: Trials) -> Iterator[Doubt]:
    spec, methods = trials.plan.spec, trials.plan.rules.methods
    earned = [benefit for benefit in spec.benefit if benefit.on]
    with_time = [benefit for benefit in earned if _reads_time(spec, benefit.amount)]
    ambiguous = _ambiguous_time(trials, with_time)
    for name in ambiguous:
        yield Doubt(
            f"time_in_amount.{name}",
            f"{trials.basis.name}, at benefit.{name}.amount: it reads `time`, which is never "
            "frozen, so what has been earned depends on what it means. If it is the years still "
            "to be earned, write `future_service`. If it is revaluation, use an index: put "
            "prices = 0.02 under [indices], and write `prices` for 1.02 ** time."
            + (" For `puc`, also state the benefit's `attribution`." if "puc" in methods else ""),
        )
    unstated = [
        benefit.name
        for benefit in earned
        if benefit.attribution is None and benefit.name not in ambiguous
        if "puc" in methods and _builds_up(trials, benefit)
    ]
    if unstated:
        yield from _unstated_attributions(trials, unstated)


def _differing(
    first: ValuedTotals, other: ValuedTotals, result: str, benefits: list[str]
) -> list[str]:
    """The benefits that account for it, if the actives' total moves materially by one of them or
    by all. Whichever are not listed then move it by less, even together."""
    moves = {b: other.of_actives(result, [b]) - first.of_actives(result, [b]) for b in benefits}
    material = MATERIAL * abs(first.of_actives(result))
    if max(map(abs, [sum(moves.values()), *moves.values()])) <= material:
        return []
    return [benefit for benefit in benefits if abs(moves[benefit]) > material / len(benefits)]


def _ambiguous_time(trials: Trials, benefits: list[Benefit]) -> list[str]:
    """Those of the benefits that read `time` whose liability depends on what it means. With an
    `attribution` of the user's own, that of `puc` does not."""
    by_method = {
        "tuc": [benefit.name for benefit in benefits],
        "puc": [b.name for b in benefits if b.attribution in (None, BY_FORMULA)],
    }
    by_method = {m: names for m, names in by_method.items() if m in trials.plan.rules.methods}
    if not (names := frozenset(name for of_method in by_method.values() for name in of_method)):
        return []
    stated, *meanings = trials.value(
        BenefitVariant(_by_formula, names), BenefitVariant(_with_time_as_service, names)
    )
    found = (
        name
        for method, of_method in by_method.items()
        for meaning in meanings
        if of_method
        for name in _differing(stated, meaning, f"liability_{method}", of_method)
    )
    return list(dict.fromkeys(found))


def _unstated_attributions(trials: Trials, benefits: list[str]) -> Iterator[Doubt]:
    result = "liability_puc"
    by_service, by_formula = trials.value(BenefitVariant(_by_formula, frozenset(benefits)))
    differing = _differing(by_service, by_formula, result, benefits)
    stated = by_service.of_actives(result)
    about = "" if trials.sample.is_whole_census else "about "

    def with_formula(names: list[str]) -> str:
        moved = by_formula.of_actives(result, names) - by_service.of_actives(result, names)
        change = f" ({percent(moved / abs(stated), signed=True)})" if stated else ""
        return f"{about}{amount(stated + moved)}{change}"

    for name in differing:
        together = ""
        if len(differing) > 1:
            together = f", or {with_formula(differing)} if the others listed here are too"
        yield Doubt(
            f"attribution.{name}",
            f"{trials.basis.name}, at benefit.{name}: it states no `attribution`, and does not "
            f"build up evenly with service. The actives' puc liability is {about}{amount(stated)} "
            f"if it is prorated by service, and {with_formula([name])} if it is earned as its "
            f'formula gives{together}. Add attribution = "formula" to the benefit, which suits a '
            'cap, an account or rights already earned; or attribution = "service" to keep the '
            "first figure, as IAS 19 asks where later years earn much more.",
        )
