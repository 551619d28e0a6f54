"""A basis carried to another date, and bases mixed from two, by rewriting their formulas.

A rewritten formula stands on its own: parameters become numbers, and definitions, tables and
indices get names made from their contents. So sections of different bases can share one
document, and two documents are equal where their bases agree.
"""

import ast
import copy
import datetime
import hashlib
import json
from collections.abc import Collection, Mapping
from typing import Any

from purna.basis.document import Document, dump_toml
from purna.basis.keys import sites
from purna.basis.schema import Formula, Mark
from purna.basis.syntax import parse
from purna.compiler.load import BUILT_IN, Basis
from purna.dates import add_years, time_zero
from purna.names import STANDARD_COLUMNS, column_name

_SHARED = ("definitions", "indices", "tables")


def _expression(text: str) -> ast.expr:
    return ast.parse(text, mode="eval").body


def _from_content(own: str, content: Any) -> str:
    return f"{own}_{hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:8]}"


class Rewriter:
    """Rewrites one basis for a valuation `years` later, as if all had gone as it assumes."""

    def __init__(
        self, basis: Basis, years: int = 0, index_levels: Mapping[str, float] | None = None
    ) -> None:
        self.basis = basis
        self.years = years
        self.index_levels = index_levels or {}
        self.rises_from: Rewriter = self  # the basis whose indices' rises are taken
        self.named: dict[str, dict[str, Any]] = {section: {} for section in _SHARED}
        self.files: dict[str, bytes] = {}
        # The derived columns that are to get names from their contents, and those that have.
        self.set_apart: Collection[str] = ()
        self.renamed: dict[str, str] = {}
        self._definitions: dict[tuple[str, str], ast.expr] = {}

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
        self, name: str, column: str | None, given: list[ast.keyword], clock: Mapping[str, str]
    ) -> ast.expr:
        table, spec = self.basis.tables[name], self.basis.spec
        keys = {keyword.arg: keyword.value for keyword in given}
        implied = [*table.keys, "year"] if table.options.improvement else table.keys
        for key in implied:
            named = (*clock, *spec.parameters, *spec.definitions, *spec.indices, *spec.tables)
            if key in named or column_name(key) in self.renamed:
                keys.setdefault(key, ast.Name(key))
        target: ast.expr = ast.Name(self._table(name))
        keywords = [ast.keyword(key, self._rewrite(value, clock)) for key, value in keys.items()]
        return ast.Call(ast.Attribute(target, column) if column else target, [], keywords)

    def _rewrite(self, tree: ast.expr, clock: Mapping[str, str]) -> ast.expr:
        """`clock` gives what stands for `time` and `year`."""
        spec, tables = self.basis.spec, self.basis.tables
        match tree:
            case ast.Name(id=name) if name in spec.parameters:
                return _expression(repr(spec.parameters[name]))
            case ast.Name(id=name) if name in spec.definitions:
                key = name, json.dumps([clock, self.renamed])
                if key not in self._definitions:
                    text = ast.unparse(self._rewrite(parse(spec.definitions[name]), clock))
                    self._definitions[key] = ast.Name(self._name("definitions", name, text))
                return self._definitions[key]
            case ast.Name(id=name) if name in spec.indices:
                owner = self.rises_from if name in self.rises_from.basis.spec.indices else self
                rise = owner.formula(owner.basis.spec.indices[name])
                return _expression(
                    f"{self._name('indices', name, rise)} * {self.index_levels.get(name, 1.0)!r}"
                )
            case ast.Name(id=name) if name in tables:
                return self._look_up(name, None, [], clock)
            case ast.Name(id=name) if name in clock:
                return _expression(clock[name])
            case ast.Name(id=name) if column_name(name) in self.renamed:
                return ast.Name(self.renamed[column_name(name)])
            case ast.Attribute(value=ast.Name(id=name), attr=column) if name in tables:
                return self._look_up(name, column, [], clock)
            case ast.Call(func=ast.Name(id=name), keywords=given) if name in tables:
                return self._look_up(name, None, given, clock)
            case ast.Call(func=ast.Attribute(value=ast.Name(id=name), attr=column)) if (
                name in tables
            ):
                return self._look_up(name, column, tree.keywords, clock)
            case ast.Call(func=ast.Name(id="years_since")) if self.years and "time" in clock:
                return _expression(f"{ast.unparse(tree)} - {self.years}")  # from the old time 0
        tree = copy.copy(tree)
        for field, value in ast.iter_fields(tree):
            if isinstance(value, ast.expr) and field != "func":
                setattr(tree, field, self._rewrite(value, clock))
            elif isinstance(value, list):
                setattr(
                    tree,
                    field,
                    [self._rewrite(v, clock) if isinstance(v, ast.expr) else v for v in value],
                )
        return tree

    def formula(self, formula: Formula, clock: Mapping[str, str] | None = None) -> Formula:
        if clock is None:
            clock = {"time": f"time + {self.years}"} if self.years else {}
        tree = self._rewrite(parse(formula), clock)
        if isinstance(tree, ast.Constant) and not isinstance(tree.value, str):
            return float(ast.literal_eval(tree))
        return ast.unparse(tree)

    def _discount_rate(self) -> dict[str, Formula]:
        """The rates of the years to come, as forward rates. Years before 0 have that of year 0."""
        assumptions = self.basis.spec.assumptions
        first_year = time_zero(self.basis.spec.valuation.date).year

        def at(time: str) -> Formula:
            return self.formula(
                assumptions.discount_rate, {"time": time, "year": f"{first_year} + {time}"}
            )

        t = f"max(time + {self.years}, 0)"
        rate = at(t)
        if assumptions.discount_rate_is == "spot" and rate != at("0"):
            rate = (
                f"(1 + ({at(f'{t} + 1')})) ** ({t} + 1) / ((1 + ({rate})) ** {t} if {t} else 1) - 1"
            )
        return {"discount_rate": rate, "discount_rate_is": "forward"}

    def derived(self) -> dict[str, Formula]:
        derived: dict[str, Formula] = {}
        self.renamed = {}
        for own, given in self.basis.spec.derived.items():
            name, formula = column_name(own), self.formula(given, {})
            if name in self.set_apart:  # its meaning also depends on the standard columns so far
                content = [formula, sorted(derived.keys() & STANDARD_COLUMNS.keys())]
                self.renamed[name] = _from_content(name, content)
            derived[self.renamed.get(name, name)] = formula
        return derived

    def document(self) -> Document:
        """The rewritten basis, without the definitions, indices and tables that `combine` adds."""
        document = self.basis.expanded()
        for section in (
            "parameters",
            "funding",
            "projection",
            "contributions",
            "statement",
            *_SHARED,
        ):
            del document[section]
        valuation, assumptions = document["valuation"], document["assumptions"]
        valuation["date"] = add_years(
            time_zero(self.basis.spec.valuation.date), self.years
        ) - datetime.timedelta(1)
        self.renamed = {}  # defaults come before the derived columns, and read none of them
        document["defaults"] = {
            name: default if isinstance(default, dict) else self.formula(default, {})
            for name, default in document["defaults"].items()
        }
        document["derived"] = self.derived()
        for kind in ("demographic", "financial"):
            assumptions.pop(kind, None)
        for site in sites(self.basis.spec):
            part = site.path[0]
            if (
                site.formula is not None
                and part in document
                and part not in ("defaults", "derived")
            ):
                of_row = Mark.OF_ROW in site.marks or part == "census"
                site.holder(document)[site.key] = self.formula(site.formula, {} if of_row else None)
        assumptions |= self._discount_rate()
        for holder in (document["pension"], *document["benefit"], *document["annuities"].values()):
            if isinstance(first := holder.get("first_increase"), str):
                holder["first_increase"] = add_years(datetime.date.fromisoformat(first), self.years)
        return document


def combine(document: Document, *rewriters: Rewriter, name: str | None = None) -> Basis:
    """A basis from a document whose sections came from `rewriters`."""
    named = {s: {k: v for r in rewriters for k, v in r.named[s].items()} for s in _SHARED}
    files = {path: data for rewriter in rewriters for path, data in rewriter.files.items()}
    return Basis(name or rewriters[0].basis.name, dump_toml(document | named), {}, files)
