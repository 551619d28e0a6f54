"""Trying the assumptions on a sample of members, to find those of an unlikely size or kind."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from purna.basis.decrement_kinds import kind_of
from purna.basis.schema import DecrementKind
from purna.basis.tables import BasisTable
from purna.compiler.graph import Node, reachable
from purna.doubts import Doubt
from purna.screening.lives import Lives, weighted_median
from purna.valuation.plan import Plan
from purna_kernels.layout import Floats, Op

TINY = 0.001  # a rate that is nowhere larger was probably divided by 100 twice
_ROUNDED = ("start_age", "term", "certain")
_DISCOUNT = "assumptions.discount_rate"
_GROWTH = r"assumptions\.pay_growth|indices\..*|accounts\..*\.interest"
_INCREASE = r"(pension|benefit\..*)\.(deferred_)?increase"
_OF_A_PENSION = r"(pension|benefit\..*)\.\w+"


class Finding(NamedTuple):
    """A doubt, before it is named after its subject."""

    kind: str
    text: str
    minor: bool = False


@dataclass(frozen=True)
class Rates:
    """What one formula gives in each year of the sampled lives in which it applies."""

    lives: Lives
    place: str
    node: Node
    rows: np.typing.NDArray[np.bool_]
    values: Floats

    @property
    def ages(self) -> Floats:
        return np.asarray(self.lives.age[self.rows])

    @property
    def key(self) -> str:
        return self.place.rpartition(".")[2]

    def median(self, among: np.typing.NDArray[np.bool_] | None = None) -> float:
        chosen = slice(None) if among is None else among
        return weighted_median(self.values[chosen], self.lives.count[self.rows][chosen])

    @property
    def typical(self) -> float:
        """The median, leaving out zeros."""
        return self.median(np.abs(self.values) > 1e-9)

    def tables(self) -> Iterator[tuple[BasisTable, Node]]:
        """Each table that the formula looks up, and the look-up."""
        for step in reachable([self.node]):
            if step.op is Op.LOOK_UP:
                yield self.lives.plan.rules.look_ups.tree_of(step).table, step


def assumption_doubts(lives: Lives) -> Iterator[Doubt]:
    source, tried = lives.plan.program.source, _tried(lives)
    discount = max((r.typical for r in tried if r.place == _DISCOUNT), default=0.0)
    growths = [r.typical for r in tried if re.fullmatch(f"{_GROWTH}|{_INCREASE}", r.place)]
    doubts: dict[str, Doubt] = {}
    for rates in tried:
        subject = re.sub(r"^decrement.*\((.*)\)$|^assumptions\.|^benefit\.", r"\1", rates.place)
        for kind, text, minor in filter(None, _findings(rates, discount, max(growths, default=0))):
            name = f"{kind}.{subject}"
            if name not in doubts or (doubts[name].minor and not minor):
                doubts[name] = Doubt(name, f"{source}, at {rates.place}: {text}.", minor)
    yield from doubts.values()
    yield from _outside_keys(lives)


def _tried(lives: Lives) -> list[Rates]:
    """The assumptions and the pensions' keys, from the valuation on."""
    resolved = lives.plan.rules.resolver.resolved
    keys = (*_ROUNDED, "mortality", "spouse_mortality", "spouse_age_difference")
    places = [
        place
        for place in resolved
        if re.fullmatch(f"{_DISCOUNT}|{_GROWTH}|{_INCREASE}|decrement.*", place)
        or (re.fullmatch(_OF_A_PENSION, place) and place.rpartition(".")[2] in keys)
    ]
    values, tried = lives.evaluate([node for place in places for node in resolved[place]]), []
    for place in places:
        applies = lives.rows_for(place) & (lives.t >= 0)
        for node in dict.fromkeys(resolved[place]):
            if node in values:
                rows = applies & np.isfinite(values[node])
                tried.append(Rates(lives, place, node, rows, values[node][rows]))
    return tried


def _findings(rates: Rates, discount: float, growth: float) -> list[Finding | None]:
    """`discount` is the typical discount rate, and `growth` the highest typical growth. Under high
    inflation both are high, and each makes the other believable."""
    if rates.place == _DISCOUNT:
        return [_out_of_range(rates, -0.02, 0.2, believable=growth + 0.15)]
    if re.fullmatch(_GROWTH, rates.place):
        return [_out_of_range(rates, -0.05, 0.2, believable=discount + 0.05)]
    if re.fullmatch(_INCREASE, rates.place):
        return [_out_of_range(rates, -0.05, 0.15, believable=discount + 0.05)]
    if rates.place.startswith("decrement"):
        number = int(rates.place.partition("[")[2].partition("]")[0])
        kind = kind_of(rates.lives.plan.spec.decrement[number - 1])
        abridged = _abridged(rates) if kind == "death" else None
        return [abridged or _unusual_decrement(rates, kind)]
    if rates.key.endswith("mortality"):
        return [_abridged(rates) or _unusual_mortality(rates)]
    if rates.key in _ROUNDED:
        return [_in_months(rates), _rounded(rates)]
    return [_spouse_never_ages(rates)]


def _out_of_range(rates: Rates, low: float, high: float, believable: float) -> Finding | None:
    weights, from_table = rates.lives.count[rates.rows], any(rates.tables())
    return unusual_rate(rates.values, weights, (low, high), believable, from_table)


def unusual_rate(
    values: Floats,
    weights: Floats,
    usual: tuple[float, float],
    believable: float,
    from_table: bool = False,
) -> Finding | None:
    """A yearly rate is judged by its typical size, since single years may stand out. One that is
    above the `usual` range but `believable` is a minor finding."""
    (low, high), is_given = usual, np.abs(values) > 1e-9
    rate = weighted_median(values[is_given], weights[is_given])
    highest = float(values.max(initial=0))
    if low <= rate <= high and highest >= 1:
        rate = highest
    found = f"{rate:g} means {100 * rate:g}% a year"
    if 1e-9 < np.abs(values).max(initial=0) < TINY:
        return Finding(
            "unusual", f"{found}. If that was divided by 100 twice, write {100 * rate:g}"
        )
    if low <= rate <= high:
        return None
    found += f", where {low:.0%} to {high:.0%} is usual"
    is_occasional = low <= values.mean() <= high and not weighted_median(values, weights)
    minor = highest < 1 and (is_occasional or 0 < rate <= believable)
    if rate < 0:
        fix = f"Check its sign. For a fall of {-rate:g}%, write {rate / 100:g}"
        return Finding("unusual", f"{found}. {fix}", minor)
    fix = f"Rates are fractions: for {rate:g} percent, write {rate / 100:g}"
    if from_table:
        fix += ', or give its table unit = "percent"'
    if 1 < rate <= 1 + high:
        fix += f". If it is a factor, write {rate - 1:g}"
    return Finding("unusual", f"{found}. {fix}", minor)


def _unusual_decrement(rates: Rates, kind: DecrementKind | None) -> Finding | None:
    usual = 0.06 if kind in ("death", "disability") else 0.5
    young = (rates.ages < 50) & (rates.values < 1)
    if (rate := rates.median(young & (rates.values > 0))) <= usual:
        return None
    text = (
        f"the rate is typically {rate:g} before age 50, or {100 * rate:g}% a year. Rates are "
        "fractions of those who leave: not percent, per thousand, or the chance of staying"
    )
    return Finding("unusual", text, minor=kind == "retirement" or rates.median(young) <= usual)


def _unusual_mortality(rates: Rates) -> Finding | None:
    young, old = rates.median(rates.ages < 80), rates.median(rates.ages >= 90)
    if young > 0.8 and 0 < old < young:
        return Finding(
            "unusual",
            f"the death rate is typically {young:g} before age 80, and then falls. If these are "
            "chances of surviving, write 1 less them",
        )
    if 0 < old < 0.005:
        return Finding(
            "unusual",
            f"the death rate is typically {old:.2g} from age 90, so hardly anyone dies. Check the "
            "table's `unit` and any scale of improvement",
            minor=not _is_for_life(rates.lives.plan, rates.place),
        )
    return None


def _is_for_life(plan: Plan, place: str) -> bool:
    """Whether a benefit that takes the key at `place` can be paid in old age."""
    return any(
        benefit.term is None
        and (benefit.form == "death_lump_sum" or plan.spec.pension.term is None)
        for benefit in plan.spec.benefit
        if benefit.form in ("pension", "death_lump_sum")
        if place.rpartition(".")[0] in ("pension", f"benefit.{benefit.name}")
    )


def _abridged(rates: Rates) -> Finding | None:
    """Death rates from a table by five years of age, whose figures are the chances of dying within
    all five: by its header, or because they are far above any population's yearly rates."""
    for table, look_up in rates.tables():
        if "age" not in table.keys or table.kind("age") != "number":
            continue
        ages = table.frame["age"].unique().sort().to_numpy()
        ages = ages[(ages == np.floor(ages)) & (ages >= 15) & (ages < 95)]
        if len(ages) < 3 or np.median(np.diff(ages)) not in (5, 10):
            continue
        width, read = np.median(np.diff(ages)), rates.lives.evaluate([look_up]).get(look_up)
        oldest = min(ages[-1] + width, 95, rates.ages.max(initial=0) + 1)
        compared = (rates.ages >= max(oldest - 20, ages[0])) & (rates.ages < oldest)
        compared &= rates.values < 1
        if read is None or not compared.any():
            continue
        given, figures = rates.values[compared], read[rates.rows][compared]
        is_unconverted = np.median(given - 0.6 * figures) > 0
        heavy = 0.11 * np.exp(0.07 * (rates.ages[compared] - 80))  # as among disabled pensioners
        by_header = any(re.match(r"(n|5|10)_?q_?\(?x|q\(x,_?n", name) for name in table.values)
        if is_unconverted and (by_header or np.median(figures / heavy) > 1.6):
            return Finding(
                "abridged_table",
                f"`{table.name}` seems to be an abridged life table, whose figures are the chances "
                f"of dying within {'five' if width == 5 else 'ten'} years, but they are taken as "
                f"yearly. Write 1 - (1 - {table.name}) ** {1 / width:g}",
            )
    return None


def _in_months(rates: Rates) -> Finding | None:
    if rates.key != "certain" or (years := rates.median()) < 60:
        return None
    text = f"{years:g} means {years:g} years. For so many months, write {years / 12:g}"
    return Finding("unusual", text)


def _rounded(rates: Rates) -> Finding | None:
    """It is minor until the sample, valued both ways, shows otherwise."""
    spec, values = rates.lives.plan.spec, rates.values
    is_unsaid = spec.pension.part_years is None and any(
        benefit.part_years is None
        for benefit in spec.benefit
        if rates.place.rpartition(".")[0] in ("pension", f"benefit.{benefit.name}")
    )
    part_years = values[np.abs(values - values.round()) > 1e-6]
    if not is_unsaid or not len(part_years):
        return None
    text = (
        f"{part_years[0]:g} is rounded to {np.floor(part_years[0] + 0.5):g}. To value the part of "
        'a year, set part_years = "blend"; to keep the rounding, set it to "round"'
    )
    return Finding("rounded_years", text, minor=True)


def _spouse_never_ages(rates: Rates) -> Finding | None:
    steps = np.diff(rates.values)[np.diff(rates.lives.member[rates.rows]) == 0]
    if not len(steps) or np.isclose(np.abs(steps), 1).sum() <= 0.5 * np.count_nonzero(steps):
        return None
    if np.isclose(np.abs(steps), 1).mean() < 0.1:  # a few steps, as from a table by age
        return None
    return Finding(
        "spouse_never_ages",
        "it changes by a year each year, since `age` is that at the exit: the spouse never grows "
        "older. Give the pension key `spouse_age` in its place",
    )


def _outside_keys(lives: Lives) -> Iterator[Doubt]:
    """A doubt for each table that is only read beyond the ends of a key."""
    rules = lives.plan.rules
    reads: dict[tuple[str, str], list[tuple[str, Node]]] = defaultdict(list)
    for place, nodes in rules.resolver.resolved.items():
        for look_up in (step for step in reachable(nodes) if step.op is Op.LOOK_UP):
            tree = rules.look_ups.tree_of(look_up)
            for key, node in zip(tree.keys, look_up.operands, strict=False):
                if tree.table.option("outside", key) != "error":
                    reads[tree.table.name, key].append((place, node))
    values = lives.evaluate([node for uses in reads.values() for _, node in uses])
    for (name, key), uses in reads.items():
        if any(node not in values for _, node in uses):
            continue
        sought = np.concatenate([values[node][lives.rows_for(place)] for place, node in uses])
        sought, keys = sought[np.isfinite(sought)], rules.look_ups.tables[name].frame[key]
        first, last = keys.to_physical().sort()[[0, -1]]
        # A row's own formula sees only today, which in a small census may lie past an end.
        margin = 5 if any(node in lives.kept for _, node in uses) else 1
        inside = (sought >= min(first, first / margin)) & (sought <= max(last, last * margin))
        if not len(sought) or first == last or inside.any():
            continue
        fix = "Check the key's unit, or look the table up otherwise"
        if key == "year" and last < 1000:
            fix = f"`year` is the calendar year: write {name}(year=time + {first:g})"
        yield Doubt(
            f"outside_keys.{name}",
            f"{lives.plan.program.source}, at tables.{name}: its `{key}` runs from {first:g} to "
            f"{last:g}, but is only read from {sought.min():g} to {sought.max():g}, so `outside` "
            f"gives every value. {fix}.",
            # The bands of a date, such as cohorts of birth, are meant to run on past their ends.
            minor=keys.dtype.is_temporal(),
        )
