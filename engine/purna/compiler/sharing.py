"""What members must agree in to share their annuities (a line) or all their weights (a cell)."""

from collections.abc import Iterable

from purna.compiler.fields import Field
from purna.compiler.graph import Leaf, Node, leaves, reachable
from purna.compiler.pension_rules import PensionRules
from purna.compiler.rules import Rules
from purna_kernels import layout as at
from purna_kernels.machine.instructions import Op

_COARSE = (Op.LESS, Op.AT_MOST, Op.EQUAL, Op.UNEQUAL, Op.FLOOR, Op.CEIL, Op.KNOWN)
_BY_YEAR = (Leaf.YEAR, Leaf.EXIT_YEAR)


class Sharing:
    """Keys are the fields that assumptions read, or else what they make of them.

    A number that is only rounded or compared counts by that result, so a spouse's
    age gap of 2.37 is in the line of 2. Such `coarse` keys are numbered after the fields.
    """

    def __init__(self, rules: Rules, own_increases: bool) -> None:
        self._rules = rules
        assumptions = rules.assumptions
        self.is_own = [own_increases and self._has_own_increase(p) for p in assumptions.pensions]
        of_pensions = [
            node
            for pension, is_own in zip(assumptions.pensions, self.is_own, strict=True)
            for node in (*pension.at_exit, *pension.yearly[: at.INCREASE if is_own else None])
        ]
        of_cell = self._keys([*of_pensions, assumptions.pay_growth, *assumptions.rates])
        self.cell_fields = sorted({*range(at.COUNT), *_field_numbers(of_cell)})
        of_line = self._keys(of_pensions)
        self.coarse = [
            key
            for key in of_cell
            if key.op is not Leaf.FIELD
            and (key in of_line or not _field_numbers(reachable([key])) <= {*self.cell_fields})
        ]
        numbers = {key: len(rules.member.fields) + k for k, key in enumerate(self.coarse)}
        coarse = [number for key, number in numbers.items() if key in of_line]
        self.line_keys = [*sorted({at.STATUS, at.AGE, *_field_numbers(of_line)}), *coarse]
        # Those that many lines have in common, even where each member has their own.
        fine = _field_numbers(filter(self._is_fine, of_line))
        self.broad_keys = [key for key in self.line_keys if key not in fine]

    def _is_fine(self, node: Node) -> bool:
        """Whether a node is a field that may differ for every member, such as a salary."""
        if node.op is not Leaf.FIELD:
            return False
        member, number = self._rules.member, int(str(node.detail))
        is_whole = member.names[number] is Field.R or member.fields[number].op in _COARSE
        return not (number < at.COUNT or is_whole or self._rules.columns.type_of(node).is_text)

    def _keys(self, roots: list[Node]) -> list[Node]:
        """The fields and coarse results that decide some formulas."""
        fine: set[Node] = set()
        by_year: set[Node] = set()
        coarse: set[Node] = set()
        for node in reachable(roots):
            if node.op in _BY_YEAR or by_year.intersection(node.operands):
                by_year.add(node)
            if self._is_fine(node) or fine.intersection(node.operands):
                (coarse if node.op in _COARSE and node not in by_year else fine).add(node)
        return [n for n in reachable(roots, coarse) if n in coarse or n.op is Leaf.FIELD]

    def _has_own_increase(self, pension: PensionRules) -> bool:
        """Whether the increases differ both by member and by time of exit.

        Members then share the pension's other keys, and each applies their own increases. Not so
        with a first increase that is pro rata, which only the lines' formulas have.
        """
        if pension.pro_rata is not None:
            return False
        increases = list(pension.yearly[at.INCREASE :])
        by_exit = bool(leaves(increases, Leaf.EXIT_YEAR))
        return by_exit and any(map(self._is_fine, self._keys(increases)))


def _field_numbers(nodes: Iterable[Node]) -> set[int]:
    return {int(str(node.detail)) for node in nodes if node.op is Leaf.FIELD}
