"""What a benefit has earned by a time before the exit, under each accrued-benefit method.

Valuations and projections both ask `Earning.by`, so a method's rule is written only there.
"""

from dataclasses import dataclass, replace
from typing import assert_never

from purna.basis.schema import Benefit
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
                place = f"{place}.amount"
                amount = then.resolver.formula(self.benefit.amount, place, then.scope)
                return EarnedAmount(amount, place)
            case "attribution":
                so_far, in_all = self._attribution(then), self._attribution(self.moment)
                return EarnedShare(so_far, in_all, f"{place}.attribution")
            case "career_pay":
                so_far, in_all = then.career_pay([]), self.moment.career_pay([])
                return EarnedShare(so_far, in_all, f"{place}.amount")
            case _:
                assert_never(method.earned_by)

    def _attribution(self, moment: Moment) -> Node:
        place = f"benefit.{self.benefit.name}.attribution"
        scope = replace(moment, attribution=True).scope
        return moment.resolver.formula(self.benefit.attribution, place, scope)
