"""Trying the assumptions on a sample of members, to find those of an unlikely size or kind."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from purna.compiler.graph import Node, reachable
from purna.doubts import Doubt
from purna.names import DEATH, DISABILITY
from purna.screening.lives import AFTER_EXIT, Lives
from purna.valuation.plan import Plan
from purna_kernels.layout import Floats, Op

_ROUNDED = re.compile(r"(pension|benefit\..*)\.(start_age|term|certain)$")


@dataclass(frozen=True)
class Usual:
    """The range of a yearly rate, by the places in a basis that have its role."""

    places: str
    low: float
    high: float


USUAL = (
    Usual(r"assumptions\.discount_rate", -0.02, 0.2),
    Usual(r"assumptions\.pay_growth|indices\..*|accounts\..*\.interest", -0.05, 0.2),
    Usual(r"(pension|benefit\..*)\.\w*increase", -0.05, 0.15),
)
TINY = 0.001  # a rate that is nowhere larger was probably divided by 100 twice


def _median(values: Floats) -> float:
    return float(np.sort(values)[len(values) // 2]) if len(values) else 0.0


def _out_of_range(usual: Usual, rates: Floats, from_table: bool) -> str | None:
    """A rate is judged by its typical size, since single years may stand out."""
    rates = rates[np.abs(rates) > 1e-9]
    rate, largest = _median(rates), float(np.abs(rates).max(initial=0))
    if usual.low <= rate <= usual.high and rates.max(initial=0) >= 1:
        rate = float(rates.max())
    found = f"{rate:g} means {100 * rate:g}% a year"
    if 0 < largest < TINY:
        return f"{found}. If that was divided by 100 twice, write {100 * rate:g}"
    if usual.low <= rate <= usual.high:
        return None
    found += f", where {usual.low:.0%} to {usual.high:.0%} is usual"
    if rate < 0:
        return f"{found}. Check its sign. For a fall of {-rate:g}%, write {rate / 100:g}"
    table = ', or give its table unit = "percent"' * from_table
    factor = f". If it is a factor, write {rate - 1:g}" * (1 < rate <= 1 + usual.high)
    return (
        f"{found}. Rates are fractions: for {rate:g} percent, write {rate / 100:g}{table}{factor}"
    )


def _odd_mortality(rates: Floats, ages: Floats) -> str | None:
    young, old = _median(rates[ages < 80]), _median(rates[ages >= 90])
    if young > 0.8 and 0 < old < young:
        return (
            f"the death rate is typically {young:g} before age 80, and then falls. If these are "
            "chances of surviving, write 1 less them"
        )
    if 0 < old < 0.005:
        return (
            f"the death rate is typically {old:.2g} from age 90, so hardly anyone dies. Check the "
            "table's `unit` and any scale of improvement"
        )
    return None


def _odd_decrement(place: str, rates: Floats, ages: Floats) -> str | None:
    rate = _median(rates[(ages < 50) & (rates > 0) & (rates < 1)])
    if rate <= (0.06 if DEATH.search(place) or DISABILITY.search(place) else 0.5):
        return None
    return (
        f"the rate is typically {rate:g} before age 50, or {100 * rate:g}% a year. Rates are "
        "fractions of those who leave: not percent, per thousand, or the chance of staying"
    )


def _rate_doubts(lives: Lives, place: str, node: Node, values: Floats) -> Iterator[tuple[str, str]]:
    """The kind and the text of each doubt about one formula."""
    rows = lives.rows_for(place) & (lives.t >= 0) & np.isfinite(values)
    rates, ages, text = values[rows], lives.age[rows], None
    for usual in USUAL:
        if re.fullmatch(usual.places, place):
            from_table = any(step.op is Op.LOOK_UP for step in reachable([node]))
            text = _out_of_range(usual, rates, from_table)
    if place.startswith("decrement"):
        text = _odd_decrement(place, rates, ages)
    elif place.endswith("mortality"):
        text = _odd_mortality(rates, ages)
    elif place.endswith(".certain") and (years := _median(rates)) >= 60:
        text = f"{years:g} means {years:g} years. For so many months, write {years / 12:g}"
    if text:
        yield "unusual", text
    if _ROUNDED.match(place) and _is_rounded(lives.plan, place):
        for value in rates[np.abs(rates - rates.round()) > 1e-6][:1]:
            yield (
                "rounded_years",
                f"{value:g} is rounded to {np.floor(value + 0.5):g}. To value the part of a year, "
                'set part_years = "blend"; to keep the rounding, set it to "round"',
            )
    if place.endswith(".spouse_age_difference"):
        steps = np.diff(rates)[np.diff(lives.member[rows]) == 0]
        if len(steps) and np.allclose(np.abs(steps), 1):
            yield (
                "spouse_never_ages",
                "it changes by a year each year, since `age` is that at the exit: the spouse never "
                "grows older. Give the pension key `spouse_age` in its place",
            )


def _is_rounded(plan: Plan, place: str) -> bool:
    """Whether a pension that takes the key at `place` leaves `part_years` to its default."""
    spec = plan.spec
    return spec.pension.part_years is None and any(
        benefit.part_years is None
        for benefit in spec.benefit
        if place.rpartition(".")[0] in ("pension", f"benefit.{benefit.name}")
    )


def _outside_keys(lives: Lives, resolved: dict[str, list[Node]]) -> Iterator[tuple[str, str]]:
    """The name of each table that is only read beyond the ends of a key, and the particulars."""
    trees = {tree.first_level: tree for tree in lives.plan.rules.look_ups.trees.values()}
    reads: dict[tuple[str, str], list[tuple[str, Node]]] = defaultdict(list)
    for place, nodes in resolved.items():
        for look_up in (step for step in reachable(nodes) if step.op is Op.LOOK_UP):
            tree = trees[int(str(look_up.detail))]
            for key, node in zip(tree.keys, look_up.operands, strict=False):
                if tree.table.option("outside", key) != "error":
                    reads[tree.table.name, key].append((place, node))
    values = lives.evaluate([node for uses in reads.values() for _, node in uses])
    for (name, key), uses in reads.items():
        if all(node in values for _, node in uses):
            sought = np.concatenate([values[node][lives.rows_for(place)] for place, node in uses])
            sought = sought[np.isfinite(sought)]
            keys = lives.plan.rules.look_ups.tables[name].frame[key].unique().sort()
            # A row's own formula sees only today, which in a small census may lie past an end.
            room = 5 if any(node in lives.kept for _, node in uses) else 1
            inside = (sought >= min(keys[0], keys[0] / room)) & (
                sought <= max(keys[-1], keys[-1] * room)
            )
            if len(sought) and len(keys) > 1 and not inside.any():
                fix = "Check the key's unit, or look the table up otherwise"
                if key == "year" and keys[-1] < 1000:
                    fix = f"`year` is the calendar year: write {name}(year=time + {keys[0]:g})"
                yield (
                    name,
                    f"its `{key}` runs from {keys[0]:g} to {keys[-1]:g}, but is only read from "
                    f"{sought.min():g} to {sought.max():g}, so `outside` gives every value. {fix}",
                )


def _has_role(place: str) -> bool:
    return bool(
        AFTER_EXIT.match(place)
        or _ROUNDED.match(place)
        or any(re.fullmatch(usual.places, place) for usual in USUAL)
        or place.startswith("decrement")
        or place.endswith(".spouse_age_difference")
    )


def assumption_doubts(plan: Plan, fields: Floats) -> Iterator[Doubt]:
    """`fields` are those of the sampled members."""
    if not len(fields):
        return
    lives, source = Lives(plan, fields), plan.program.source
    resolved = plan.rules.resolver.resolved
    rates = [(place, node) for place in filter(_has_role, resolved) for node in resolved[place]]
    values, told = lives.evaluate([node for _, node in rates]), set()
    for place, node in rates:
        for kind, text in _rate_doubts(lives, place, node, values[node]) if node in values else ():
            subject = re.sub(r"^decrement.*\((.*)\)$|^assumptions\.|^benefit\.", r"\1", place)
            if (name := f"{kind}.{subject}") not in told:
                told.add(name)
                yield Doubt(name, f"{source}, at {place}: {text}.", minor=kind == "rounded_years")
    for name, text in _outside_keys(lives, resolved):
        yield Doubt(f"outside_keys.{name}", f"{source}, at tables.{name}: {text}.")
