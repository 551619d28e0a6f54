"""What a study asks of each member beyond a valuation, as further fields and results."""

from typing import Any

from purna.analyses.study.studies import life_pensions
from purna.basis.schema import Benefit
from purna.compiler.fields import ColumnField, Field
from purna.compiler.graph import Leaf, Node, substitute
from purna.compiler.rules import Group, Rules, Stream, Term
from purna_kernels import layout as at
from purna_kernels.layout import Op

STATUS_WORD = ColumnField("status")
# Results for an inactive member, of the pension by which they are studied. They are 0 without one.
PENSION = "its place among the benefits, from 1"
DYING = "its mortality of the coming year"
IS_DEFERRED = "whether it has still to start"


class StudyRules(Rules):
    """A row whose weight fails is rejected."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        member = self.member
        member.column("status")
        if self.spec.study.weight is not None:
            weight = member.opening(self.spec.study.weight, "study.weight")
            member.field(Field.STUDY_WEIGHT, weight)
            fault = member.names.index(Field.FAULT)
            member.fields[fault] = member.fields[fault].apply(Op.FIRST, weight.apply(Op.FIRST, 0.0))
        for group in self.groups:
            if group.holder != at.ACTIVE:
                self._add_studied_pension(group)

    @property
    def results(self) -> list[str]:
        return [*super().results, PENSION, DYING, IS_DEFERRED]

    def _add_studied_pension(self, group: Group) -> None:
        """The kernels choose it, since a `when` may read an annuity. No row fails by this."""
        moment, _ = self._exit_of(group)
        chosen = dict.fromkeys((PENSION, DYING, IS_DEFERRED), self.graph.number(0.0))
        for benefit in reversed([*life_pensions(self.spec, self.member.statuses[group.holder])]):
            place = f"benefit.{benefit.name}.when"
            holds = self.resolver.formula(benefit.when, place, moment.scope).truth().otherwise(0.0)
            own = self._figures_of(benefit)
            chosen = {name: holds.choose(own[name], later) for name, later in chosen.items()}
        need = self.graph.leaf(Leaf.NEED, len(self.spec.benefit) + group.holder)
        terms = [Term(measure, at.PRESENT_VALUE, name, "") for name, measure in chosen.items()]
        amount = chosen[PENSION]
        group.streams.append(Stream(group.streams[0].flow, "", -1, -1, need, amount, amount, terms))

    def _figures_of(self, benefit: Benefit) -> dict[str, Node]:
        assumptions = self.assumptions
        pension = assumptions.pensions[assumptions.pension_of[benefit.name]]
        dying = substitute(
            pension.yearly[at.MORTALITY], self.graph.leaf(Leaf.EXIT_YEAR), assumptions.t
        )
        return {
            PENSION: self.graph.number(self.spec.benefit.index(benefit) + 1),
            DYING: dying.otherwise(0.0),
            IS_DEFERRED: (pension.at_exit[0] > 0.0).otherwise(0.0),
        }
