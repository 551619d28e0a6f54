"""Compiling a formula of the whole plan, such as those of `[projection]` and `[funding]`.

It sees no member. Its inputs are figures of one year, which the caller gives by name.
"""

import ast
from collections.abc import Collection, Mapping
from functools import partial

import msgspec

from purna.basis.schema import Formula
from purna.basis.syntax import FormulaError
from purna.compiler.assembler import Assembler
from purna.compiler.columns import Columns
from purna.compiler.formulas import Resolver, Scope
from purna.compiler.graph import Cause, Graph, Leaf, Node, leaves
from purna.compiler.linker import Linker
from purna.compiler.load import Basis
from purna.compiler.look_ups import LookUps
from purna.errors import suggest

_TOO_LOW = Cause(
    "the rate is {}, and must be above -1",
    "Rates are fractions, and not percent: for a fall of 2%, write -0.02.",
)


def previous(column: str) -> str:
    """The name of the input that holds a column of the year before."""
    return f"previous('{column}')"


class _Resolver(Resolver):
    def _unknown(self, name: str, scope: Scope) -> FormulaError:
        known = [*scope.variables, *self.spec.definitions, *self.look_ups.tables]
        return FormulaError(f"`{name}` is not known here.", suggest(name, known, most=30))


class YearCode:
    """A formula of the time, the parameters, the indices and some `columns` of the year.

    It may ask for the columns `of_year_before`, and read the census column `within`. A column
    gives way to a parameter, definition, index or table of the same name. Messages name the
    `source`, which by default is the basis.
    """

    def __init__(
        self,
        basis: Basis,
        formula: Formula,
        place: str,
        columns: Collection[str] = (),
        *,
        of_year_before: Collection[str] = (),
        within: str = "",
        is_rate: bool = False,
        source: str | None = None,
    ) -> None:
        spec, self.place, self.within = basis.spec, place, within
        self._of_year_before = of_year_before
        self.graph = graph = Graph(source or basis.name)
        self.census = Columns(graph, "the census", [within], set())
        taken = basis.own_names
        self._columns = [name for name in columns if name not in taken]
        names = ("time", "year", *spec.parameters, *spec.indices, *self._columns)
        scope = Scope(
            variables={name: partial(graph.leaf, Leaf.CELL, name) for name in names},
            functions={"previous": self._previous} if of_year_before else {},
            column=self.census.read if within else None,
            refused=_not_yet_known([name for name in of_year_before if name not in columns]),
        )
        look_ups = LookUps(graph, basis.tables)
        others = msgspec.structs.replace(spec, parameters={}, indices={})  # these are inputs here
        node = _Resolver(others, graph, self.census, look_ups).formula(formula, place, scope)
        if is_rate:
            node = node.require(node > -1.0, _TOO_LOW)
        inputs, assembler = leaves([node], Leaf.CELL), Assembler(series=0)
        self.inputs = [str(leaf.detail) for leaf in inputs]
        self.wiring = assembler.by_row([node], inputs)
        self.linker = Linker(self.census, look_ups)
        self.code = self.linker.link(assembler)

    def _previous(self, arguments: list[ast.expr]) -> Node:
        match arguments:
            case [ast.Constant(value=str(name))] if name in self._of_year_before:
                return self.graph.leaf(Leaf.CELL, previous(name))
            case [ast.Constant(value=str(name))]:
                fix = suggest(name, self._of_year_before)
                raise FormulaError(f"there is no column {name!r}.", fix)
        raise FormulaError("previous() takes a column's name.", "Write previous('payroll').")

    @property
    def columns_read(self) -> set[str]:
        """The columns that the formula reads, of this year or of the one before."""
        earlier = {name for name in self._of_year_before if previous(name) in self.inputs}
        return earlier | set(self._columns).intersection(self.inputs)


def _not_yet_known(columns: Collection[str]) -> Mapping[str, FormulaError]:
    return {
        name: FormulaError(
            f"the year's `{name}` is not known until this key is.",
            f"That of the year before is {previous(name)}.",
        )
        for name in columns
    }
