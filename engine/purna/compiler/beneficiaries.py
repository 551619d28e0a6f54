"""Counting the people who draw pensions, each once however many pensions they draw.

One exit may earn several pensions for the member, and several for the spouse. A person's pensions
are put in the order in which they start, and each counts only those whom the earlier ones that are
still in payment do not. Whether a pension is earned, and when it starts and ends, may differ for
every member and exit, so all of this is built as formulas.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

from purna.compiler.graph import Leaf, Node, substitute
from purna.compiler.pension_rules import FOR_LIFE, PensionRules
from purna_kernels import layout as at

ROUNDING = 1e-9  # of shares that are meant to sum to 1


@dataclass(frozen=True)
class Entitlement:
    """A pension of 1 a year, which the share `heads` of those who leave by an exit have.

    Pensions with the same `share_formula` go to the same people.
    """

    pension: PensionRules
    heads: Node
    share_formula: Hashable


class Count(NamedTuple):
    """A pension of `heads` a year, whose payments add to the beneficiaries. It may be negative."""

    pension: PensionRules
    heads: Node


def _is_for_life(pension: PensionRules) -> bool:
    _, term, _ = pension.at_exit
    return term is term.graph.number(FOR_LIFE)


def _merged(entitlements: Sequence[Entitlement]) -> list[Entitlement]:
    """One entitlement for all those that are paid alike and to the same people."""
    heads: dict[tuple[PensionRules, Hashable], list[Node]] = {}
    for each in entitlements:
        heads.setdefault((each.pension, each.share_formula), []).append(each.heads)
    return [
        Entitlement(pension, reduce(Node.at_least, shares), formula)
        for (pension, formula), shares in heads.items()
    ]


def _total(nodes: Sequence[Node]) -> Node:
    return reduce(Node.__add__, nodes)


class _AtExit:
    """Compares a pension's terms as they are for exits in the year t, at some `timing`."""

    def __init__(self, t: Node, timing: int) -> None:
        self._t = t
        self._times = {at.START: [t], at.MID: [t, t + 1.0], at.END: [t + 1.0]}[timing]

    def value(self, years: Node) -> Node:
        """What is compared. An exit at mid-year counts from both ends of its year."""
        return _total([substitute(years, self._t, time).otherwise(0.0) for time in self._times])

    def precedes(self, first: Sequence[Node], second: Sequence[Node], on_a_tie: bool) -> Node:
        """1 or 0: whether the first keys sort before the second, as tuples do."""
        result = self._t.graph.number(on_a_tie)
        for a, b in reversed(list(zip(first, second, strict=True))):
            if a is not b:
                a, b = self.value(a), self.value(b)
                result = a.equals(b).choose(result, a < b)
        return result


class _OneLife:
    """The entitlements of one exit that have the same `life`."""

    def __init__(self, entitlements: Sequence[Entitlement], at_exit: _AtExit) -> None:
        self._entitlements, self._at_exit = entitlements, at_exit
        self._numbers = range(len(entitlements))
        self._graph = entitlements[0].heads.graph

    def _by_formula(self, present: dict[int, Node]) -> list[Node]:
        """The greatest share of each formula, among the entitlements whose `present` is 1."""
        shares: dict[Hashable, list[Node]] = {}
        for number, is_present in present.items():
            each = self._entitlements[number]
            shares.setdefault(each.share_formula, []).append(is_present.choose(each.heads, 0.0))
        return [reduce(Node.at_least, alike) for alike in shares.values()]

    def _people(self, present: dict[int, Node]) -> Node:
        """The share who have any of some entitlements. Different formulas are alternatives, as the
        options of a pension are, except that spouses' shares which sum to over 1 must overlap."""
        shares = self._by_formula(present)
        if len(shares) <= 1:
            return shares[0] if shares else self._graph.number(0.0)
        if self._entitlements[0].pension.life == at.MEMBER:
            return _total(shares).at_most(1.0)
        of_all = self._by_formula(dict.fromkeys(self._numbers, self._graph.number(1.0)))
        are_alternatives = _total(of_all) <= 1.0 + ROUNDING
        return are_alternatives.choose(_total(shares), reduce(Node.at_least, shares))

    def _added(self, number: int, present: dict[int, Node]) -> Node:
        """The share who have one entitlement, and none of those `present`."""
        with_it = self._people(present | {number: self._graph.number(1.0)})
        return with_it - self._people(present) if present else with_it

    def _start(self, number: int) -> tuple[Node, Node]:
        """Sorts first the pension that covers the most. After a death in deferment, that is the
        one which is deferred the longest."""
        pension = self._entitlements[number].pension
        deferment, _, certain = pension.at_exit
        return -deferment if pension.life == at.SPOUSE_IN_DEFERMENT else deferment, -certain

    def _end(self, number: int) -> Node:
        deferment, term, _ = self._entitlements[number].pension.at_exit
        return deferment + term

    def _until_end_of(self, number: int, other: int) -> PensionRules:
        """One entitlement's pension, cut off where another's ends."""
        pension, ending = (self._entitlements[k].pension for k in (number, other))
        deferment, term, certain = pension.at_exit
        term = (self._end(other) - deferment).at_least(0.0).at_most(term)
        has_part_years = any(pension.blended[:2] + ending.blended[:2])
        blended = pension.blended[0], has_part_years, pension.blended[2]
        return replace(pension, at_exit=(deferment, term, certain), blended=blended)

    def counts(self) -> Iterator[Count]:
        """Each pension counts those whom no earlier pension for life does. Those whom an earlier
        temporary pension counts are then taken off again, until that one ends."""
        precedes = self._at_exit.precedes
        temporary = [k for k in self._numbers if not _is_for_life(self._entitlements[k].pension)]
        for number, entitlement in enumerate(self._entitlements):
            earlier = {
                k: precedes(self._start(k), self._start(number), k < number)
                for k in self._numbers
                if k != number
            }
            for_life = {k: is_earlier for k, is_earlier in earlier.items() if k not in temporary}
            yield Count(entitlement.pension, self._added(number, for_life))
            ending = [k for k in temporary if k != number]
            for other in ending:
                after_it = for_life | {
                    k: earlier[k] * precedes([self._end(other)], [self._end(k)], other < k)
                    for k in ending
                    if k != other
                }
                until_then = after_it | {other: earlier[other]}
                change = self._added(number, until_then) - self._added(number, after_it)
                yield Count(self._until_end_of(number, other), change)


def _without_overlap(counts: Sequence[Count], at_exit: _AtExit) -> Iterator[Count]:
    """A death may fall after one pension's start and within another's deferment. The spouse is
    counted by the first, so the count of deaths in deferment is made to end at that start."""
    after, before = (
        [c for c in counts if c.pension.life == life and _is_for_life(c.pension)]
        for life in (at.SPOUSE_AFTER_MEMBER, at.SPOUSE_IN_DEFERMENT)
    )
    if not after or not before:
        return
    spouses = _total([c.heads for c in after]).at_least(_total([c.heads for c in before]))
    for started in after:
        for deferred in before:
            start, later = started.pension.at_exit[0], deferred.pension.at_exit[0]
            if start is not later:
                overlaps = at_exit.precedes([start], [later], False) * (spouses > 0.0)
                both = overlaps.choose(started.heads * deferred.heads / spouses, 0.0)
                yield Count(deferred.pension, -both)
                yield Count(replace(started.pension, life=at.SPOUSE_IN_DEFERMENT), both)


def _counts(entitlements: Sequence[Entitlement], at_exit: _AtExit) -> list[Count]:
    by_life: dict[int, list[Entitlement]] = {}
    for entitlement in _merged(entitlements):
        by_life.setdefault(entitlement.pension.life, []).append(entitlement)
    counts = [count for own in by_life.values() for count in _OneLife(own, at_exit).counts()]
    return [*counts, *_without_overlap(counts, at_exit)]


def count_people(
    entitlements: Sequence[Entitlement], timing: int, already_drawn: Sequence[Entitlement] = ()
) -> list[Count]:
    """Pensions whose payments sum to the people who draw any of one exit's `entitlements`.

    Those who have a pension for life that is `already_drawn` before the exit are counted by that.
    """
    if not entitlements:
        return []
    at_exit = _AtExit(entitlements[0].heads.graph.leaf(Leaf.YEAR), timing)
    lives = {entitlement.pension.life for entitlement in entitlements}
    held = [e for e in already_drawn if _is_for_life(e.pension) and e.pension.life in lives]
    by_pension: dict[PensionRules, list[Node]] = {}
    for pension, heads in _counts([*held, *entitlements], at_exit):
        by_pension.setdefault(pension, []).append(heads)
    for pension, heads in _counts(held, at_exit):
        by_pension.setdefault(pension, []).append(-heads)
    return [Count(pension, _total(heads)) for pension, heads in by_pension.items()]
