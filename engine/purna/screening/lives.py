"""The lives of a sample of members, year by year, on which any formula can be tried."""

import re

import numpy as np
from numpy.typing import NDArray

from purna.compiler.fields import Field
from purna.compiler.graph import Leaf, Node, reachable
from purna.names import fold
from purna.valuation.plan import Plan
from purna_kernels import layout as at
from purna_kernels.layout import Floats, Op

LAST_AGE = 100
AFTER_EXIT = re.compile(r"(pension|benefit\..*)\.\w*(mortality|increase)$")  # places in a basis


def weighted_median(values: Floats, weights: Floats) -> float:
    """The upper of two middle values, and 0 if there are none."""
    if not len(values):
        return 0.0
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    middle = np.searchsorted(below, below[-1] / 2 * (1 + 1e-9), side="right")
    return float(values[order[min(middle, len(order) - 1)]])


class Lives:
    """A row for each year of each sampled member's life, from entry to `LAST_AGE`.

    `fields` are the members', of whom there must be some.
    """

    def __init__(self, plan: Plan, fields: Floats) -> None:
        self.plan = plan
        rules = plan.rules
        x, d, n, status = (fields[:, k] for k in (at.AGE, at.DURATION, at.YEARS_LEFT, at.STATUS))
        first = np.where(status == at.ACTIVE, -d, 0)
        years = [np.arange(a, b + 1) for a, b in zip(first, np.fmax(LAST_AGE - x, n), strict=True)]
        self.member = member = np.repeat(np.arange(len(fields)), list(map(len, years)))
        self.t, self.n, self.status = np.concatenate(years), n[member], status[member]
        self.age, self.count = x[member] + self.t, fields[member, at.COUNT]
        exit_year, leaf = np.fmin(self.t, self.n), rules.graph.leaf
        self.inputs = {leaf(Leaf.YEAR): self.t, leaf(Leaf.EXIT_YEAR): exit_year}
        self.kept = dict(zip(rules.member.fields, fields[member].T, strict=True))
        for number, name in enumerate(rules.member.names):
            earlier = self.n - exit_year if name is Field.FINAL_SERVICE else 0
            self.inputs[leaf(Leaf.FIELD, number)] = fields[member, number] - earlier

    def can_evaluate(self, node: Node) -> bool:
        """Not a formula that needs pay or an annuity."""
        fixed = (Leaf.NUMBER, Leaf.TEXT, Leaf.PARAMETER, Leaf.FAILURE)
        return not any(
            step.op in (Op.MEAN_PAY, Op.EARNED_PAY)
            or (step.op is Op.SERIES and step.detail == at.PAY_SCALE)
            or (isinstance(step.op, Leaf) and step.op not in fixed and step not in self.inputs)
            for step in reachable([node])
        )

    def evaluate(self, nodes: list[Node]) -> dict[Node, Floats]:
        """Those that can be worked out. Of a row's own formulas, that is those kept as fields."""
        nodes = list(filter(self.can_evaluate, dict.fromkeys(nodes)))
        return self.kept | dict(zip(nodes, self.plan.evaluate(nodes, self.inputs), strict=True))

    def rows_for(self, place: str) -> NDArray[np.bool_]:
        """The members and years for which the formula at `place` may be worked out."""
        rules, who = self.plan.rules, self.status == at.ACTIVE
        if place.startswith(("assumptions.discount_rate", "indices.")):
            return self.t >= 0
        if place.startswith(("pension.", "derived.")):
            who = np.ones_like(who)
        for benefit in rules.spec.benefit:
            if benefit.status and place.rpartition(".")[0] == f"benefit.{benefit.name}":
                held = set(map(fold, benefit.status))
                numbers = [k for k, name in enumerate(rules.member.statuses) if fold(name) in held]
                who = np.isin(self.status, numbers)
        when = self.t >= self.n if AFTER_EXIT.match(place) else self.t <= self.n
        return np.asarray(who & when)

    def ever_holds(self, place: str) -> bool:
        """Whether a condition holds, or may do, at some time in somebody's career."""
        nodes = self.plan.rules.resolver.resolved.get(place, [])
        values, rows = self.evaluate(nodes), self.rows_for(place)
        return any(node not in values or (np.abs(values[node][rows]) > 0).any() for node in nodes)
