"""A basis carried to another date, and bases mixed from two, by rewriting their formulas.

A rewritten formula stands on its own: parameters become numbers, and definitions, tables and
indices get names made from their contents. So sections of different bases can share one
document, and two documents are equal where their bases agree.
"""

import ast
import copy
import hashlib
import json
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from purna.basis.document import Document, dump_toml, move_dates
from purna.basis.keys import sites
from purna.basis.reads import names_read
from purna.basis.schema import Formula, Mark
from purna.basis.syntax import parse
from purna.compiler.columns import ESTIMATED_FROM
from purna.compiler.load import BUILT_IN, Basis
from purna.dates import time_zero, valuation_date_after
from purna.names import STANDARD_COLUMNS, column_name

_SHARED = ("definitions", "indices", "tables")
_NOT_VALUED = ("parameters", "funding", "projection", "contributions", "statement", "study")


class Indexed(NamedTuple):
    """An amount that follows an index: a product of which the index is a factor."""

    written: str
    columns: tuple[str, ...]  # the columns of the user's own that it reads
    of_row: bool  # whether it is in a formula of the census's row


class _Setting(NamedTuple):
    """What a formula is rewritten for."""

    clock: tuple[tuple[str, str], ...]  # what stands for `time` and `year`
    of_row: bool = False


def _expression(text: str) -> ast.expr:
    return ast.parse(text, mode="eval").body


def _from_content(own: str, content: Any) -> str:
    """A name that was itself made so comes out as it would have from the first."""
    digest = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
    return f"{re.sub('_[0-9a-f]{8}$', '', own)}_{digest[:8]}"


def _is_product(tree: ast.expr) -> bool:
    return isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Mult | ast.Div)


def _factors(tree: ast.expr) -> list[ast.expr]:
    if isinstance(tree, ast.BinOp) and _is_product(tree):
        return [*_factors(tree.left), *_factors(tree.right)]
    return [tree]


def _own_columns(basis: Basis, formulas: Iterable[Formula]) -> list[str]:
    """The numeric columns, other than standard ones, that some formulas name."""
    own = {name for name, kind in basis.kinds.items() if kind == "number"}
    own |= set(map(column_name, basis.spec.derived))
    names = map(column_name, names_read(basis.spec, {}, formulas))
    return [
        name for name in names if name in own and name not in (*STANDARD_COLUMNS, *ESTIMATED_FROM)
    ]


class Rewriter:
    """Rewrites one basis for a valuation `years` later, as if all had gone as it assumes."""

    def __init__(
        self, basis: Basis, years: int = 0, index_levels: Mapping[str, float] | None = None
    ) -> None:
        self.basis = basis
        self.years = years
        self.index_levels = index_levels or {}
        self.date = valuation_date_after(basis.spec.valuation.date, years)
        # What a caller may set before it rewrites:
        self.increases_from: Rewriter = self  # the basis whose indices' increases are taken
        self.restarted: Collection[Formula] = ()  # in which `time` counts from the new date
        self.kept: Collection[str] = ()  # the parameters and indices that keep their names
        self.set_apart: Collection[str] = ()  # the derived columns to name from their contents
        # What rewriting finds:
        self.named: dict[str, dict[str, Any]] = {section: {} for section in _SHARED}
        self.files: dict[str, bytes] = {}
        self.renamed: dict[str, str] = {}  # the new names of those derived columns
        self.indexed: dict[str, str] = {}  # each `Indexed.written`, as it was rewritten
        self.revalued: list[str] = []  # the columns that they read
        self._definitions: dict[tuple[str, _Setting, str], ast.expr] = {}

    def level(self, index: str, amount: Indexed) -> str:
        """A formula for what an index has grown by at the new date, for one amount."""
        return repr(self.index_levels.get(index, 1.0))

    def _name(self, section: str, own: str, content: Any) -> str:
        name = _from_content(own, content)
        self.named[section][name] = content
        return name

    def _table(self, name: str) -> str:
        if name not in self.basis.spec.tables and name in BUILT_IN:
            return name
        keys = dict(self.basis.document["tables"][name])
        if "file" in keys:
            data = self.basis.files[keys["file"]]
            keys["file"] = (
                f"{hashlib.sha256(data).hexdigest()[:8]}/{keys['file'].rpartition('/')[2]}"
            )
            self.files[keys["file"]] = data
        if "improvement" in keys:
            keys["improvement"] = self._table(keys["improvement"])
        return self._name("tables", name, keys)

    def _look_up(
        self, name: str, column: str | None, given: list[ast.keyword], setting: _Setting
    ) -> ast.expr:
        table, spec = self.basis.tables[name], self.basis.spec
        keys = {keyword.arg: keyword.value for keyword in given}
        named = (
            *dict(setting.clock),
            *spec.parameters,
            *spec.definitions,
            *spec.indices,
            *spec.tables,
        )
        for key in (*table.keys, "year") if table.options.improvement else table.keys:
            if key in named or column_name(key) in self.renamed:
                keys.setdefault(key, ast.Name(key))
        target: ast.expr = ast.Name(self._table(name))
        keywords = [ast.keyword(key, self._rewrite(value, setting)) for key, value in keys.items()]
        return ast.Call(ast.Attribute(target, column) if column else target, [], keywords)

    def _definition(self, name: str, setting: _Setting) -> ast.expr:
        key = name, setting, json.dumps(self.renamed)
        if key not in self._definitions:
            text = ast.unparse(self._rewrite(parse(self.basis.spec.definitions[name]), setting))
            self._definitions[key] = ast.Name(self._name("definitions", name, text))
        return self._definitions[key]

    def _index(self, name: str, amount: Indexed) -> ast.expr:
        self.revalued += amount.columns
        own = name
        if name not in self.kept:
            owner = self.increases_from if name in self.increases_from.basis.spec.indices else self
            own = self._name("indices", name, owner.formula(owner.basis.spec.indices[name]))
        level = self.level(name, amount)
        return _expression(own if level == "1.0" else f"{own} * {level}")

    def _indexed(self, product: ast.expr, setting: _Setting) -> ast.expr:
        """A product of which an index is a factor, or an index alone."""
        written = ast.unparse(product)
        amount = Indexed(written, tuple(_own_columns(self.basis, [written])), setting.of_row)

        def rewritten(tree: ast.expr) -> ast.expr:
            if isinstance(tree, ast.BinOp) and _is_product(tree):
                return ast.BinOp(rewritten(tree.left), tree.op, rewritten(tree.right))
            if isinstance(tree, ast.Name) and tree.id in self.basis.spec.indices:
                return self._index(tree.id, amount)
            return self._rewrite(tree, setting)

        result = rewritten(product)
        self.indexed[written] = ast.unparse(result)
        return result

    def _rewrite(self, tree: ast.expr, setting: _Setting) -> ast.expr:
        spec, tables, clock = self.basis.spec, self.basis.tables, dict(setting.clock)
        if any(isinstance(z, ast.Name) and z.id in spec.indices for z in _factors(tree)):
            return self._indexed(tree, setting)
        match tree:
            case ast.Name(id=name) if name in spec.parameters:
                return tree if name in self.kept else _expression(repr(spec.parameters[name]))
            case ast.Name(id=name) if name in spec.definitions:
                return self._definition(name, setting)
            case ast.Name(id=name) if name in tables:
                return self._look_up(name, None, [], setting)
            case ast.Name(id=name) if column_name(name) in self.renamed:
                return ast.Name(self.renamed[column_name(name)])
            case ast.Name(id=name) if name in clock:
                return _expression(clock[name])
            case ast.Attribute(value=ast.Name(id=name), attr=column) if name in tables:
                return self._look_up(name, column, [], setting)
            case ast.Call(func=ast.Name(id=name), keywords=given) if name in tables:
                return self._look_up(name, None, given, setting)
            case ast.Call(func=ast.Attribute(value=ast.Name(id=name), attr=column)) if (
                name in tables
            ):
                return self._look_up(name, column, tree.keywords, setting)
            case ast.Call(func=ast.Name(id="years_since")) if self.years and "time" in clock:
                return _expression(f"{ast.unparse(tree)} - {self.years}")  # from the old time 0
        tree = copy.copy(tree)
        for field, value in ast.iter_fields(tree):
            if isinstance(value, ast.expr) and field != "func":
                setattr(tree, field, self._rewrite(value, setting))
            elif isinstance(value, list):
                items = [self._rewrite(v, setting) if isinstance(v, ast.expr) else v for v in value]
                setattr(tree, field, items)
        return tree

    def _text(self, formula: Formula, setting: _Setting) -> Formula:
        tree = self._rewrite(parse(formula), setting)
        if isinstance(tree, ast.Constant) and not isinstance(tree.value, str):
            return float(ast.literal_eval(tree))
        return ast.unparse(tree)

    def formula(self, formula: Formula, of_row: bool = False) -> Formula:
        """A formula that is `of_row` sees what [derived] sees, and so no `time`."""
        is_carried = self.years and not of_row and formula not in self.restarted
        clock = (("time", f"time + {self.years}"),) if is_carried else ()
        return self._text(formula, _Setting(clock, of_row))

    def _discount_rate(self) -> dict[str, Formula]:
        """The rates of the years to come, as forward rates. Years before 0 have that of year 0."""
        spec = self.basis.spec
        given, date, years = spec.assumptions.discount_rate, spec.valuation.date, self.years
        if given in self.restarted:
            date, years = self.date, 0

        def at(time: str) -> Formula:
            year = f"{time_zero(date).year} + {time}"
            return self._text(given, _Setting((("time", time), ("year", year))))

        t = f"max(time + {years}, 0)"
        rate = at(t)
        if spec.assumptions.discount_rate_is == "spot" and rate != at("0"):
            rate = (
                f"(1 + ({at(f'{t} + 1')})) ** ({t} + 1) / ((1 + ({rate})) ** {t} if {t} else 1) - 1"
            )
        return {"discount_rate": rate, "discount_rate_is": "forward"}

    def derived(self) -> dict[str, Formula]:
        derived: dict[str, Formula] = {}
        self.renamed = {}
        for own, given in self.basis.spec.derived.items():
            name, formula = column_name(own), self.formula(given, of_row=True)
            if name in self.set_apart:  # its meaning also depends on the standard columns so far
                content = [formula, sorted(derived.keys() & STANDARD_COLUMNS.keys())]
                self.renamed[name] = _from_content(name, content)
            derived[self.renamed.get(name, name)] = formula
        return derived

    def document(self) -> Document:
        """The rewritten basis, without the definitions, indices and tables that `combine` adds."""
        document = self.basis.expanded()
        for section in (*_NOT_VALUED, *_SHARED):
            document.pop(section, None)
        move_dates(document, self.date, self.years)
        self.renamed = {}  # defaults come before the derived columns, and read none of them
        document["defaults"] = {
            name: default if isinstance(default, dict) else self.formula(default, of_row=True)
            for name, default in document["defaults"].items()
        }
        document["derived"] = self.derived()
        for kind in ("demographic", "financial"):
            document["assumptions"].pop(kind, None)
        for site in sites(self.basis.spec):
            part = site.path[0]
            if site.formula is not None and part in document.keys() - {"defaults", "derived"}:
                of_row = Mark.OF_ROW in site.marks or part == "census"
                site.holder(document)[site.key] = self.formula(site.formula, of_row)
        document["assumptions"] |= self._discount_rate()
        return document


def combine(document: Document, *rewriters: Rewriter, name: str | None = None) -> Basis:
    """A basis from a document whose sections came from `rewriters`."""
    named = {s: {k: v for r in rewriters for k, v in r.named[s].items()} for s in _SHARED}
    files = {path: data for rewriter in rewriters for path, data in rewriter.files.items()}
    return Basis(name or rewriters[0].basis.name, dump_toml(document | named), {}, files)


def revalued_columns(basis: Basis) -> list[str]:
    """The columns of the user's own that a benefit's amount multiplies by an index."""
    rewriter = Rewriter(basis)
    for benefit in basis.spec.benefit:
        rewriter.formula(benefit.amount)
    return list(dict.fromkeys(rewriter.revalued))


def accruing_columns(basis: Basis) -> list[str]:
    """The columns of the user's own in those amounts that read `future_service`. A later census
    has that service in one of them."""
    amounts = [benefit.amount for benefit in basis.spec.benefit]
    accruing = [own for own in amounts if "future_service" in names_read(basis.spec, {}, [own])]
    return _own_columns(basis, accruing)
