"""The tables that formulas read, as nodes of the graph and as arrays for the kernels."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from purna.basis.syntax import FormulaError
from purna.basis.tables import BY_SEX, BasisTable
from purna.compiler.graph import Cause, Graph, Node
from purna.errors import suggest
from purna.names import Kind
from purna_kernels.machine import instructions as at
from purna_kernels.machine.instructions import Floats, Op, Records, Tables

_BETWEEN = ("error", "step", "linear", "cubic", "cubic_spline")
_OUTSIDE = ("error", "nearest", "zero")
_SCALE_KEYS = ("sex", "age", "year")
LARGEST_MEMO, ALL_MEMOS = 2**21, 2**23  # places for one table, and for all


def failure_value(cause: int) -> float:
    """The NaN that stands for a cause."""
    return float(np.int64(at.QUIET_NAN | cause << at.CAUSE_SHIFT).view(np.float64))


@dataclass(frozen=True)
class Tree:
    """One column of a table, or its pair `male` and `female`."""

    table: BasisTable
    column: str | None  # None for the pair
    past_last_age: int
    first_level: int
    causes: tuple[int, ...]  # of each level, and last of an empty value

    @property
    def keys(self) -> tuple[str, ...]:
        return self.table.keys if self.column else ("sex", *self.table.keys)


def _causes(table: BasisTable, key: str) -> tuple[Cause, ...]:
    name, is_text = f"the table `{table.name}`", table.is_text(key)
    missing = f"{name} has no row for {key} {{}}"
    if is_text:
        fix = f"Correct the spelling, or add the row to {table.source}."
        return (Cause(missing, fix, of_text=True),) * 3
    between = f"Add the row to {table.source}, or say how to read between rows with `between`."
    if table.kind(key) == "date":
        fix = f"Add the date to {table.source}, or say how to read it with `between` and `outside`."
        return (Cause(missing, fix, of_date=True),) * 3
    if key == "age":
        between += " In a benefit, age can be a half: use floor(age)."
    outside = f"Extend {table.source}, or say how to read beyond its ends with `outside`."
    return (
        Cause(missing, between),
        Cause(f"{key} {{}} is outside {name}", outside),
        Cause(
            f"{name} stops too early: a life reaches {key} {{}}, and the mortality at its last "
            "age is not from 0.2 to 1",
            f"Extend {table.source} to old age. Rates are fractions, not per thousand or percent.",
        ),
    )


class LookUps:
    def __init__(self, graph: Graph, tables: Mapping[str, BasisTable]) -> None:
        self.graph = graph
        self.tables = tables
        self.trees: dict[tuple[str, str | None, int], Tree] = {}
        self.scales: list[tuple[Tree, int]] = []  # each with a base year
        self._by_first_level: dict[object, Tree] = {}

    def tree_of(self, look_up: Node) -> Tree:
        """The tree that a LOOK_UP step searches."""
        return self._by_first_level[look_up.detail]

    def _tree(self, name: str, column: str | None, past_last_age: int = at.FAIL) -> Tree:
        table = self.tables[name]
        if column is None and not table.has_sex_columns:
            if len(table.values) > 1:
                fix = f"Name one, as in {name}.{table.values[0]}. {suggest('', table.values)}"
                fix += " If one of them is a key, list it in the table's `keys`."
                raise FormulaError(f"the table `{name}` has several columns of values.", fix)
            column = table.values[0]
        if column is not None:
            column = column if column in table.values else column.casefold()
            if column not in table.values:
                cause = f"the table `{name}` has no column of values `{column}`."
                raise FormulaError(cause, suggest(column, table.values))
        if "age" not in table.keys or table.option("outside", "age") != "error":
            past_last_age = at.FAIL
        elif past_last_age != at.FAIL and table.ending_in_one.issuperset(
            [column] if column else BY_SEX
        ):
            past_last_age = at.END  # the other ways would give the same
        if (name, column, past_last_age) not in self.trees:
            keys = table.keys if column else ("sex", *table.keys)
            lack = "an empty value, or a gap between bands" if table.banded else "an empty value"
            empty = Cause(f"the table `{name}` has {lack}", f"Fill it in {table.source}.")
            causes = (
                *(self.graph.cause(*_causes(table, k)) for k in keys),
                self.graph.cause(empty),
            )
            first_level = sum(len(tree.keys) for tree in self.trees.values())
            tree = Tree(table, column, past_last_age, first_level, causes)
            self._by_first_level[first_level] = tree
            self.trees[name, column, past_last_age] = tree
        return self.trees[name, column, past_last_age]

    def keys(self, name: str, column: str | None) -> dict[str, Kind]:
        """The keys that a look-up needs, and the type of each."""
        tree = self._tree(name, column)
        keys = {key: tree.table.kind(key) for key in tree.keys}
        if tree.table.options.improvement is not None:
            scale = self._tree(tree.table.options.improvement, None)
            keys |= {key: "text" if key == "sex" else "number" for key in (*scale.keys, "year")}
        return keys

    def look_up(
        self, name: str, column: str | None, keys: dict[str, Node], past_last_age: int
    ) -> Node:
        tree, graph = self._tree(name, column, past_last_age), self.graph
        rate = graph.apply(Op.LOOK_UP, *(keys[key] for key in tree.keys), detail=tree.first_level)
        options = tree.table.options
        if options.improvement is None or options.base_year is None:
            return rate.apply(Op.IMPROVED, 1.0) if tree.past_last_age != at.FAIL else rate
        scale = self._tree(options.improvement, None), options.base_year
        numbers = [(other.first_level, year) for other, year in self.scales]
        if (scale[0].first_level, scale[1]) not in numbers:
            self.scales.append(scale)
            numbers.append((scale[0].first_level, scale[1]))
        number = numbers.index((scale[0].first_level, scale[1]))
        sex = keys["sex"] if "sex" in scale[0].keys else 0.0
        age = keys["age"] if "age" in scale[0].keys else 0.0
        factor = graph.apply(Op.IMPROVEMENT, sex, age, keys["year"], detail=number)
        if tree.past_last_age == at.HOLD:  # like the 1 that it stands for, it is not improved
            first_level = self._tree(name, column, at.END).first_level
            is_past = graph.apply(Op.LOOK_UP, *rate.operands, detail=first_level).equals(at.ENDED)
            factor = is_past.choose(1.0, factor)
        return rate.apply(Op.IMPROVED, factor)

    def words(self) -> set[str]:
        return {
            word
            for tree in self.trees.values()
            for key in tree.keys
            if tree.table.is_text(key)
            for word in tree.table.words(key)
        }

    def pack(self, codes: Mapping[str, float]) -> Tables:
        """The kernels' arrays, given the code of each word. The grids are still to be filled."""
        levels = np.zeros(sum(len(tree.keys) for tree in self.trees.values()), at.LevelRecord.dtype)
        entries, memo, most_points = [np.zeros(0, at.EntryRecord.dtype)], 1, 4
        for tree in self.trees.values():
            table, rows, root = tree.table, _rows(tree, codes), sum(map(len, entries))
            by_level = _entries(rows, len(tree.keys), root)
            entries += by_level
            own = levels[tree.first_level :][: len(tree.keys)]
            own["between"] = [_BETWEEN.index(table.option("between", key)) for key in tree.keys]
            own["outside"] = [_OUTSIDE.index(table.option("outside", key)) for key in tree.keys]
            roles = {"age": at.AGE_KEY, "entry_age": at.ENTRY_AGE_KEY * table.is_select}
            own["role"] = [roles.get(key, at.PLAIN_KEY) for key in tree.keys]
            years = table.options.select_years
            own["select_years"] = -1 if years is None else min(years, 2**30)
            own["cause"], own["past_last_age"] = tree.causes[:-1], tree.past_last_age
            own["depth"], own["root"] = len(own), root
            own["root_end"] = root + len(by_level[0])
            memo += _plan_memo(own, rows, table.is_select, memo)
            if at.CUBIC_SPLINE in own["between"]:
                most_points = max(most_points, *map(len, by_level))
        scales = np.zeros(len(self.scales), at.ScaleRecord.dtype)
        for scale, (tree, base_year) in zip(scales, self.scales, strict=True):
            scale["male"], scale["female"] = (
                (codes["m"], codes["f"]) if "sex" in tree.keys else (0, 1)
            )
            scale["table"], scale["base_year"] = tree.first_level, base_year
            scale["takes"][: len(tree.keys)] = [_SCALE_KEYS.index(key) for key in tree.keys]
        return Tables(
            levels,
            np.concatenate(entries),
            np.full(memo, np.nan),
            scales,
            np.zeros((len(scales), 2, at.GRID_AGES, at.GRID_YEARS)),
            np.zeros((2, at.MOST_KEYS)),
            np.zeros(at.MOST_KEYS, at.FrameRecord.dtype),
            np.zeros((at.MOST_KEYS + 2, most_points)),
        )


def _plan_memo(levels: Records, rows: Floats, is_select: bool, first: int) -> int:
    """Lay out a table's memo from the place `first`, and give its size: 0 if it is too large."""
    keys = rows[:, : len(levels)].copy()
    if is_select:  # it is looked up by age, though its rows are by duration
        keys[:, levels["role"] == at.AGE_KEY] += keys[:, levels["role"] == at.ENTRY_AGE_KEY]
    lowest, highest = 2 * np.floor(keys.min(axis=0)) - 1, 2 * np.ceil(keys.max(axis=0)) + 1
    sizes = highest - lowest + 1
    if sizes.prod() > min(LARGEST_MEMO, ALL_MEMOS - first) or np.abs(lowest).max() > 2**30:
        return 0
    levels["memo"], levels["lowest"], levels["halves"] = first, lowest, sizes - 1
    levels["stride"] = sizes.prod() / sizes.cumprod()
    is_whole = (keys == np.floor(keys)).all(axis=0)
    levels["is_flat"] = is_whole & (levels["between"] <= at.STEP) & (not is_select)
    return int(sizes.prod())


def _rows(tree: Tree, codes: Mapping[str, float]) -> Floats:
    """A row for each value: its keys, the value, and its column's least and greatest."""
    table, blocks = tree.table, []
    keys = [
        pl.col(key).replace_strict(codes, return_dtype=pl.Float64)
        if table.is_text(key)
        else pl.col(key).cast(pl.Float64)
        for key in table.keys
    ]
    known = table.frame.select(keys).to_numpy()
    if table.is_select:
        known = known.copy()
        known[:, table.keys.index("age")] -= known[:, table.keys.index("entry_age")]
    for column in [tree.column] if tree.column else BY_SEX:
        values = table.frame[column].to_numpy()
        least, greatest = np.fmin.reduce(values), np.fmax.reduce(values)
        values = np.where(np.isnan(values), failure_value(tree.causes[-1]), values)
        sex = [] if tree.column else [np.full(len(values), codes[column[0]])]
        bounds = np.full((len(values), 2), [least, greatest])
        blocks.append(np.column_stack([*sex, known, values, bounds]))
    rows = np.concatenate(blocks)
    return rows[np.lexsort(rows[:, : len(tree.keys)].T[::-1])]


def _entries(rows: Floats, depth: int, root: int) -> list[Records]:
    """A tree's entries, level by level, for a place from `root` on among all entries."""
    differs = np.ones((len(rows), depth), bool)
    differs[1:] = np.logical_or.accumulate(rows[1:, :depth] != rows[:-1, :depth], axis=1)
    starts = [np.flatnonzero(differs[:, level]) for level in range(depth)]
    by_level = []
    for level, first_rows in enumerate(starts):
        entries = np.zeros(len(first_rows), at.EntryRecord.dtype)
        entries["key"] = rows[first_rows, level]
        entries["value"], entries["least"], entries["greatest"] = rows[first_rows, depth:].T
        root += len(first_rows)
        if level < depth - 1:
            children = root + np.searchsorted(starts[level + 1], [*first_rows, len(rows)])
            entries["children"], entries["children_end"] = children[:-1], children[1:]
        by_level.append(entries)
    return by_level
