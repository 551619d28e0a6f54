"""A statement: each active member's own figures at the final retirement."""

from typing import NamedTuple

from purna.compiler.benefit_scope import Moment
from purna.compiler.graph import Node
from purna_kernels.layout import Op

LARGEST = 1e200  # a greater figure counts as a failure, lest it overflow the kernels' sums


class StatementLine(NamedTuple):
    """One key of [statement]. The kernels give it as two results, since a failure among the
    results would reject the row."""

    column: str  # of members/, and the name of the first result
    value: Node  # 0 where it fails
    fails: Node  # 1 or 0

    @property
    def fails_result(self) -> str:
        return f"failure of {self.column}"


def statement_lines(retirement: Moment) -> list[StatementLine]:
    lines, resolver = [], retirement.resolver
    for name, formula in resolver.spec.statement.items():
        value = resolver.formula(formula, f"statement.{name}", retirement.scope)
        is_known = (value.apply(Op.ABS) < LARGEST).otherwise(0.0)
        lines.append(
            StatementLine(f"statement_{name}", is_known.choose(value, 0.0), 1.0 - is_known)
        )
    return lines
