"""What a benefit has earned by a time before the exit, under each accrued-benefit method.

Valuations and projections both ask `Earning.by`, so a method's rule is written only there.
"""

from dataclasses import dataclass, replace
from typing import assert_never

from purna.basis.schema import BY_FORMULA, Benefit
from purna.compiler.benefit_scope import Moment
from purna.compiler.graph import Node
from purna.methods import CostMethod


@dataclass(frozen=True)
class EarnedAmount:
    """The benefit earned so far is `amount`. A failure belongs to `place` in the basis."""

    amount: Node
    place: str


@dataclass(frozen=True)
class EarnedShare:
    """The benefit is prorated: the share earned is `so_far` over `in_all`, kept within 0 to 1."""

    so_far: Node
    in_all: Node
    place: str


@dataclass(frozen=True)
class Earning:
    """One benefit, whose whole `amount` an active member gets at the exit `moment`."""

    benefit: Benefit
    moment: Moment
    amount: Node

    def by(self, method: CostMethod, time: float | Node) -> EarnedAmount | EarnedShare:
        """What an accrued-benefit method takes as earned by a time before the exit."""
        assert method.earned_by is not None, "a level-cost method has no accrued benefit"
        place, then = f"benefit.{self.benefit.name}", self.moment.frozen(time)
        match method.earned_by:
            case "amount":
                return EarnedAmount(self._amount(then), f"{place}.amount")
            case "attribution" if self._is_by_formula():
                so_far = self._amount(self.moment.with_service_at(time))
                least, most = self.amount.at_most(0.0), self.amount.at_least(0.0)
                return EarnedAmount(so_far.at_least(least).at_most(most), f"{place}.amount")
            case "attribution":
                so_far, in_all = self._attribution(then), self._attribution(self.moment)
                return EarnedShare(so_far, in_all, f"{place}.attribution")
            case "career_pay":
                so_far, in_all = then.career_pay([]), self.moment.career_pay([])
                return EarnedShare(so_far, in_all, f"{place}.amount")
            case _:
                assert_never(method.earned_by)

    def check_attribution(self) -> None:
        """Raise any fault in the attribution's formula, even if no method needs it."""
        if not self._is_by_formula():
            self._attribution(self.moment)

    def _is_by_formula(self) -> bool:
        """Whether the attribution is that word, itself or by a definition such as a tranche's."""
        written, resolver = str(self.benefit.attribution).strip(), self.moment.resolver
        while written in resolver.spec.definitions:
            written = str(resolver.spec.definitions[written]).strip()
        return written == BY_FORMULA and resolver.is_keyword(BY_FORMULA, self.moment.scope)

    def _amount(self, moment: Moment) -> Node:
        place = f"benefit.{self.benefit.name}.amount"
        return moment.resolver.formula(self.benefit.amount, place, moment.scope)

    def _attribution(self, moment: Moment) -> Node:
        formula = "service" if self.benefit.attribution is None else self.benefit.attribution
        place = f"benefit.{self.benefit.name}.attribution"
        scope = replace(moment, attribution=True).scope
        return moment.resolver.formula(formula, place, scope)
