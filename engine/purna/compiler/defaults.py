"""[defaults]: formulas that fill a row's empty cells, and the record of which they filled.

A mean is a table, which `runs/job.py` makes from the census and the row looks up as any other.
"""

import ast
import hashlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import reduce

import polars as pl

from purna.basis.reads import names_read
from purna.basis.schema import BasisFile, Formula, MeanOf, TableKeys
from purna.basis.syntax import FormulaError
from purna.basis.tables import BasisTable
from purna.compiler.columns import DATE_OF, ESTIMATED_FROM, empty_cell
from purna.compiler.formulas import Resolver, Scope
from purna.compiler.graph import Cause, Leaf, Node, reachable
from purna.errors import InputError, suggest
from purna.names import KIND_NAMES, column_name
from purna_kernels.machine.instructions import FAIL, Op

DEFAULTED = "defaulted"  # the column of members/ that names a row's filled cells
MEAN_TABLE = "the mean of "  # and the column: no table of the user's can have such a name
_NO_MEAN_YET = Cause("the census has not yet been averaged")
_SAME_FACT = DATE_OF | {date: years for years, date in DATE_OF.items()}


@dataclass(frozen=True)
class Averaging:
    """What each row gives towards a mean that has still to be worked out."""

    value: Node
    weight: Node
    keys: tuple[Node, ...]  # the status, and then the columns of `mean_of`


def mean_table(column: str, means: pl.DataFrame) -> BasisTable:
    """`means` has a column for each of an `Averaging`'s keys, and last the mean."""
    return BasisTable(
        MEAN_TABLE + column, "the census", means, tuple(means.columns[:-1]), TableKeys()
    )


def formulas_before_means(spec: BasisFile) -> list[Formula]:
    """The formulas that may give a row's status, or a key of a mean."""
    formulas = [default for default in spec.defaults.values() if not isinstance(default, MeanOf)]
    if "status" in map(column_name, spec.derived):
        formulas += spec.derived.values()
    return formulas


def means_identity(
    spec: BasisFile, tables: Mapping[str, BasisTable], needed_by: Mapping[str, Collection[str]]
) -> str:
    """A hash of all in a basis that can bear on its means."""
    formulas = formulas_before_means(spec)
    read = names_read(spec, tables, formulas)
    meanings = [spec.parameters.get(name, spec.definitions.get(name)) for name in read]
    rates = [(tables[name].options, tables[name].frame.rows()) for name in read if name in tables]
    needs = [sorted(needed_by.get(column_name(name), ())) for name in spec.defaults]
    content = repr((spec.defaults, formulas, meanings, rates, needs))
    return hashlib.sha256(content.encode()).hexdigest()


def reads_a_mean(resolver: Resolver, place: str) -> bool:
    """Whether the formula of the row at a place depends on a default that is a mean."""
    steps = (step for step in reachable(resolver.resolved[place]) if step.op is Op.LOOK_UP)
    return any(resolver.look_ups.tree_of(step).table.name.startswith(MEAN_TABLE) for step in steps)


class Defaults:
    """Fills `Columns.defaulted`, in the order written."""

    def __init__(self, resolver: Resolver) -> None:
        self._resolver, self._columns, self._graph = resolver, resolver.columns, resolver.graph
        self._written = {column_name(name): name for name in resolver.spec.defaults}
        self.names = list(self._written)
        self._given = {name: self._columns.cell(name) for name in self.names}
        self._filled: dict[str, Node] = {}  # 1 where the default filled the cell
        self.averaging: dict[str, Averaging] = {}  # the means that can be worked out next

    def fill(self, names: list[str], status: Node | None, refresh: Callable[[], None]) -> None:
        """Fill some columns, where a row of this `status` needs them; or without one, everywhere.

        `refresh` works out the standard columns again, from the cells as they then stand.
        """
        columns, graph = self._columns, self._graph
        self._filled, self.averaging = {}, {}
        wanted = self._wanted(status)
        for name in names:
            refresh()
            place, cell = f"defaults.{self._written[name]}", self._given[name]
            default = self._resolver.spec.defaults[self._written[name]]
            if isinstance(default, MeanOf):
                value = self._mean(name, default, status or columns.read("status"), place)
            else:
                value = self._formula(name, default, place)
            filled = wanted[name] * value.apply(Op.KNOWN)
            if _SAME_FACT.get(name) in self._filled:
                filled *= self._filled[_SAME_FACT[name]].equals(0.0)
            self._filled[name] = filled
            columns.defaulted[name] = columns.like(cell, graph.apply(Op.IF, filled, value, cell))

    def record(self) -> Node:
        """The value of `Field.DEFAULTED`."""
        bits = (filled * 2.0 ** self.names.index(name) for name, filled in self._filled.items())
        return reduce(Node.__add__, bits, self._graph.number(0.0))

    def _is_empty(self, name: str) -> Node:
        """Years and their date, such as `age` and `birth_date`, are empty only together."""
        columns = self._columns
        given = columns.not_blank(name, self._given[name])
        if other := _SAME_FACT.get(name):
            given = given.at_least(columns.not_blank(other, columns.cell(other)))
        return given.equals(0.0)

    def _wanted(self, status: Node | None) -> dict[str, Node]:
        """For each column, 1 where the cell is empty and the row needs it."""
        columns, spec = self._columns, self._resolver.spec
        needed = dict.fromkeys(self.names, self._graph.number(1.0))
        if status is not None and columns.needed_by is not None:
            for name in (name for name in self.names if name != "status"):
                tests = (
                    status.equals(columns.text(s)) for s in sorted(columns.needed_by.get(name, ()))
                )
                needed[name] = reduce(Node.at_least, tests, self._graph.number(0.0)).otherwise(0.0)
        wanted = {}
        for name in reversed(self.names):  # a later default may need an earlier one's column
            wanted[name] = needed[name] * self._is_empty(name)
            default = spec.defaults[self._written[name]]
            if isinstance(default, MeanOf):  # which reads every row of the status
                read, where = list(default.mean_of), needed[name]
            else:
                read, where = (
                    names_read(spec, self._resolver.look_ups.tables, [default]),
                    wanted[name],
                )
            facts = {ESTIMATED_FROM.get(other, other) for other in map(column_name, read)}
            for other in self.names:
                if other in facts or _SAME_FACT.get(other) in facts:
                    needed[other] = needed[other].at_least(where)
        return wanted

    def _stated(self, name: str) -> Node:
        """A column so far. Service that is not given is empty here, and not an inactive's 0."""
        columns = self._columns
        if column_name(name) == "service":
            return columns.stated_years["service"]
        return columns.read(name)

    def _formula(self, name: str, formula: Formula, place: str) -> Node:
        columns, cell, source = self._columns, self._given[name], self._graph.source
        value = self._resolver.formula(formula, place, Scope(column=self._stated), text=True)
        try:
            value = columns.alike(cell, value, ast.Name(name))[1]
        except FormulaError:
            kind = KIND_NAMES[columns.kind(name)]
            fix = f"Make the formula give {kind}. Text has quotes of its own, as in \"'F'\"."
            raise InputError(source, place, f"{name} must be {kind}.", fix) from None
        if name != "sex":
            return value
        if value.op is Leaf.TEXT and value.detail not in ("m", "f"):
            fix = "Write \"'M'\" or \"'F'\", whatever codes the census uses."
            raise InputError(source, place, "this is not a sex.", fix)
        return columns.either_sex(value)

    def _mean(self, name: str, default: MeanOf, status: Node, place: str) -> Node:
        columns, graph, look_ups = self._columns, self._graph, self._resolver.look_ups
        if not columns.type_of(self._given[name]).settle("number"):
            fix = "Give a formula, such as \"'F'\", for a code or a date."
            raise InputError(graph.source, place, f"{name} is no number, so it has no mean.", fix)
        keys = (status, *(self._key(key, place) for key in default.mean_of))
        table = look_ups.tables.get(MEAN_TABLE + name)
        if table is None:
            unknown = graph.failure(_NO_MEAN_YET)
            value = columns.stated_years.get(name, self._given[name])
            weight = columns.read("count")
            if unknown not in reachable([weight, *keys[1:]]):
                self.averaging[name] = Averaging(value, weight, keys)
            return unknown
        if table.frame.is_empty():
            return graph.failure(empty_cell(name))
        return look_ups.look_up(table.name, None, dict(zip(table.keys, keys, strict=True)), FAIL)

    def _key(self, written: str, place: str) -> Node:
        columns, name = self._columns, column_name(written)
        if not columns.may_read(name):
            cause = f"{columns.census_name} has no column `{written}`."
            fix = suggest(name, columns.names())
            if name in map(column_name, self._resolver.spec.derived):
                fix = "Defaults are filled before [derived]. Name the columns that it comes from."
            raise InputError(self._graph.source, place, cause, fix)
        columns.keys_of_means.add(name)
        return columns.read(name).floor() if name in DATE_OF else columns.read(name)
