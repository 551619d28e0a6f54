"""Valuing the sample under a basis, and under variants of it, to see what a guess is worth."""

import copy
from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from weakref import WeakKeyDictionary

from msgspec.structs import replace

from purna.basis.schema import BasisFile, Benefit
from purna.census.source import Census
from purna.compiler.load import Basis
from purna.compiler.program import Program
from purna.compiler.rules import Rules
from purna.valuation.plan import Plan
from purna.valuation.sample import Sample
from purna.valuation.together import NamedPlan, value_together
from purna.valuation.values import value_rows
from purna_kernels import layout as at
from purna_kernels.layout import Floats


@dataclass(frozen=True)
class BenefitVariant:
    """A basis in which `change` is made to each of some benefits."""

    change: Callable[[BasisFile, Benefit], Benefit]
    benefits: frozenset[str]

    def of(self, spec: BasisFile) -> BasisFile:
        changed = (self.change(spec, b) if b.name in self.benefits else b for b in spec.benefit)
        return replace(spec, benefit=tuple(changed))


# A run tries the same variants on its first rows and on the whole, and compiles them only once.
_PROGRAMS = WeakKeyDictionary[Census, dict[tuple[Basis, BenefitVariant | None], Program]]()


class ValuedTotals:
    """A valuation's totals by result, such as `pvfb`: of all members, and of each benefit."""

    def __init__(self, plan: Plan, term_totals: Floats) -> None:
        self._totals: dict[str, float] = defaultdict(float)
        self._of_actives: dict[tuple[str, str], float] = defaultdict(float)
        for entry, total in zip(plan.program.entries, term_totals.tolist(), strict=True):
            self._totals[entry.term.result] += total
            if entry.stream.cause and entry.group.holder == at.ACTIVE:
                self._of_actives[entry.term.result, entry.stream.flow] += total

    def total(self, result: str) -> float:
        return self._totals[result]

    def of_actives(self, result: str, benefits: Collection[str] | None = None) -> float:
        """Over some of the benefits that active members earn, or else over all."""
        return sum(
            total
            for (own, benefit), total in self._of_actives.items()
            if own == result and (benefits is None or benefit in benefits)
        )


@dataclass(frozen=True)
class Trials:
    """`plan` is the basis compiled for the census, perhaps with other values of its parameters."""

    basis: Basis
    census: Census
    plan: Plan
    sample: Sample

    def value(self, *variants: BenefitVariant) -> list[ValuedTotals]:
        """The figures of the basis as it stands, and then of each variant, for the same members."""
        plans = [self._plan(variant) for variant in (None, *variants)]
        members = (partial(self.sample.members, plan, self.census.reading) for plan in plans)
        valuers = (partial(value_rows, plan) for plan in plans)
        values, _ = value_together(list(map(NamedPlan, members, valuers)))
        return [
            ValuedTotals(plan, own.term_totals) for plan, own in zip(plans, values, strict=True)
        ]

    def _plan(self, variant: BenefitVariant | None) -> Plan:
        if variant is None and type(self.plan.rules) is Rules:  # and not those of a projection
            return self.plan
        programs = _PROGRAMS.setdefault(self.census, {})
        if (self.basis, variant) not in programs:
            programs[self.basis, variant] = self._compiled(variant)
        return Plan(programs[self.basis, variant], self.plan.parameters)

    def _compiled(self, variant: BenefitVariant | None) -> Program:
        basis, census = copy.copy(self.basis), self.census
        means = census.reading.means.get(basis.means_identity) if basis.averaged else None
        if variant is not None:
            basis.spec = variant.of(basis.spec)
        return Program(basis.rules(census.name, census.names, means=means))
