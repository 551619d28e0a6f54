"""Writing a benefit out once for each of its tranches, so that all else sees plain benefits.

The benefit `deferred` in the tranche `old` becomes `deferred.old`. Each definition that the tranche
gives or changes, such as `earned`, gets a copy called `earned·old`, which that benefit reads.
"""

import ast
import copy
import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import msgspec
import polars as pl

from purna.basis.keys import formulas_outside
from purna.basis.pension_keys import inherited_keys, own_and_inherited_keys
from purna.basis.reads import implied_keys, names_in, names_read
from purna.basis.schema import BasisFile, Benefit, Formula
from purna.basis.syntax import parse
from purna.basis.tables import BasisTable
from purna.doubts import Doubt
from purna.names import column_name


class TrancheDefinition(NamedTuple):
    """A tranche's copy of a definition."""

    name: str  # among the definitions of the expanded basis
    written_name: str
    tranche: str


class TrancheBenefit(Benefit, kw_only=True, frozen=True):
    """One tranche of a benefit. It is a plain benefit that remembers where it came from."""

    written_name: str
    tranche: str
    copies: tuple[TrancheDefinition, ...]  # those that it reads


class BenefitLabel(NamedTuple):
    """What results call a benefit."""

    benefit: str
    tranche: str | None


def label_of(benefit: Benefit) -> BenefitLabel:
    if isinstance(benefit, TrancheBenefit):
        return BenefitLabel(benefit.written_name, benefit.tranche)
    return BenefitLabel(benefit.name, None)


def with_tranches(table: pl.DataFrame, spec: BasisFile) -> pl.DataFrame:
    """A table with its column `benefit`, of the names in `spec`, split into `benefit` and
    `tranche`. An Enum column stays one."""
    present = set(table["benefit"].unique())
    labels = {b.name: label_of(b) for b in spec.benefit if b.name in present}
    columns = []
    for field in BenefitLabel._fields:
        texts = {name: getattr(label, field) for name, label in labels.items()}
        dtype: pl.DataType = pl.String()
        if isinstance(table.schema["benefit"], pl.Enum):
            dtype = pl.Enum(sorted({text for text in texts.values() if text is not None}))
        columns.append(pl.col("benefit").replace_strict(texts, return_dtype=dtype).alias(field))
    place = table.columns.index("benefit")
    return table.select(*table.columns[:place], *columns, *table.columns[place + 1 :])


def tranche_definitions(spec: BasisFile) -> dict[str, TrancheDefinition]:
    """Those of an expanded basis's definitions that are a tranche's copies, by their names."""
    benefits = (benefit for benefit in spec.benefit if isinstance(benefit, TrancheBenefit))
    return {own.name: own for benefit in benefits for own in benefit.copies}


def _copy_name(definition: str, tranche: str) -> str:
    """A name that a formula can hold, whatever characters the tranche's name has."""
    return f"{definition}·" + re.sub(r"[^A-Za-z0-9_]", lambda odd: f"·{ord(odd[0])}·", tranche)


class _Renamer(ast.NodeTransformer):
    """Gives definitions their new names, also where a table is looked up by one unasked."""

    def __init__(self, new_names: Mapping[str, str], tables: Mapping[str, BasisTable]) -> None:
        self._new_names, self._tables = new_names, tables

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self._new_names:
            return ast.Name(self._new_names[node.id])
        return self._as_look_up(node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        return self._as_look_up(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        keywords = [ast.keyword(given.arg, self.visit(given.value)) for given in node.keywords]
        keywords += self._keys_to_add(node.func, keywords)
        return ast.Call(node.func, list(map(self.visit, node.args)), keywords)

    def _as_look_up(self, target: ast.expr) -> ast.expr:
        """`NAME` or `NAME.column`, with any renamed key of that table given outright."""
        keywords = self._keys_to_add(target, [])
        return ast.Call(target, [], keywords) if keywords else target

    def _keys_to_add(self, target: ast.expr, given: list[ast.keyword]) -> list[ast.keyword]:
        named = target.value if isinstance(target, ast.Attribute) else target
        if not isinstance(named, ast.Name) or named.id not in self._tables:
            return []
        stated = {column_name(keyword.arg or "") for keyword in given}
        return [
            ast.keyword(key, ast.Name(self._new_names[key]))
            for key in implied_keys(self._tables[named.id], self._tables)
            if key in self._new_names and column_name(key) not in stated
        ]


def _reads(
    definitions: Mapping[str, Formula], tables: Mapping[str, BasisTable]
) -> dict[str, set[str]]:
    return {name: set(names_in(parse(formula), tables)) for name, formula in definitions.items()}


class _Tranche:
    """One tranche's view of the definitions."""

    def __init__(
        self,
        name: str,
        spec: BasisFile,
        tables: Mapping[str, BasisTable],
        reads: dict[str, set[str]],
    ) -> None:
        """`reads` has the names that each formula of [definitions] reads itself."""
        self._name, self._spec, self._tables = name, spec, tables
        self._definitions = spec.definitions | spec.tranches[name]
        self._reads = reads | _reads(spec.tranches[name], tables)
        changed = set(spec.tranches[name])
        while more := {own for own, read in self._reads.items() if read & changed} - changed:
            changed |= more
        self._new_names = {own: _copy_name(own, name) for own in changed}

    def _definitions_in(self, formula: Formula) -> set[str]:
        return set(names_in(parse(formula), self._tables)) & self._definitions.keys()

    def _is_changed(self, formula: Formula) -> bool:
        return not self._definitions_in(formula).isdisjoint(self._new_names)

    def _renamed(self, formula: Formula) -> Formula:
        if not self._is_changed(formula):
            return formula
        tree = copy.deepcopy(parse(formula))  # since parsed formulas are cached
        return ast.unparse(_Renamer(self._new_names, self._tables).visit(tree))

    def definition(self, written_name: str) -> Formula:
        return self._renamed(self._definitions[written_name])

    def benefit(self, benefit: Benefit) -> TrancheBenefit:
        """The benefit in this tranche. It states any key of [pension] that the tranche changes."""
        keys = own_and_inherited_keys(benefit, self._spec.pension)
        changed = {key: formula for key, formula in keys.items() if self._is_changed(formula)}
        read = {name for formula in changed.values() for name in self._definitions_in(formula)}
        while more := {other for name in read for other in self._reads.get(name, ())} - read:
            read |= more
        copies = tuple(
            TrancheDefinition(self._new_names[name], name, self._name)
            for name in self._definitions
            if name in read and name in self._new_names
        )
        fields = msgspec.structs.asdict(benefit)
        fields |= {key: self._renamed(formula) for key, formula in changed.items()}
        fields |= {"name": f"{benefit.name}.{self._name}", "tranches": None}
        return TrancheBenefit(
            **fields, written_name=benefit.name, tranche=self._name, copies=copies
        )


def expand(spec: BasisFile, tables: Mapping[str, BasisTable]) -> BasisFile:
    """The same basis with no tranches. It must have passed `checks.check`."""
    if not spec.tranches:
        return spec
    reads = _reads(spec.definitions, tables)
    tranches = {name: _Tranche(name, spec, tables, reads) for name in spec.tranches}
    benefits: list[Benefit] = []
    for benefit in spec.benefit:
        if benefit.tranches is None:
            benefits.append(benefit)
        else:
            benefits += [tranches[name].benefit(benefit) for name in benefit.tranches]
    plain = msgspec.structs.replace(spec, benefit=tuple(benefits), tranches={})
    copies = tranche_definitions(plain).values()
    definitions = {own.name: tranches[own.tranche].definition(own.written_name) for own in copies}

    # A definition that is read only through its copies goes, lest it be called unused.
    roots = formulas_outside(plain, "definitions")
    still_read = names_read(plain, tables, [*roots, *definitions.values()])
    replaced = {own.written_name for own in copies} - set(still_read)
    kept = {name: formula for name, formula in spec.definitions.items() if name not in replaced}
    return msgspec.structs.replace(plain, definitions=kept | definitions)


def _names_in_use(spec: BasisFile, tables: Mapping[str, BasisTable]) -> list[str]:
    """What an expanded basis reads, where a key of [pension] counts only if a benefit takes it."""
    roots = formulas_outside(spec, "definitions", "pension")
    for benefit in spec.benefit:
        roots += inherited_keys(benefit, spec.pension).values()
    return names_read(spec, tables, roots)


def unused_tranches(
    source: str,
    written: BasisFile,
    expanded: BasisFile,
    tables: Mapping[str, BasisTable],
    settings: Collection[str],
) -> Iterator[Doubt]:
    """The tranches that no benefit lists, and the keys of the others that no formula reads.
    `settings` are the keys that the run sets, among which a default that serves nobody counts."""
    listed = {name for benefit in written.benefit for name in benefit.tranches or ()}
    read = {(own.tranche, own.written_name) for own in tranche_definitions(expanded).values()}
    for tranche, keys in written.tranches.items():
        if tranche not in listed:
            yield Doubt(
                f"unused.{tranche}",
                f"{source}: tranches.{tranche} is unused: no benefit lists it, so it is not "
                "valued. Add it to a benefit's `tranches`, or remove it.",
                minor=not any(key.startswith(f"tranches.{tranche}.") for key in settings),
            )
            continue
        for key in keys:
            if (tranche, key) not in read:
                yield Doubt(
                    f"unused.{tranche}.{key}",
                    f"{source}: tranches.{tranche}.{key} is unused: no benefit of that tranche "
                    "reads it, so changing it changes nothing. Check its spelling, or remove it.",
                    minor=f"tranches.{tranche}.{key}" not in settings,
                )
    by_default = {key for tranche, key in read if key not in written.tranches[tranche]}
    for name in sorted({key for _, key in read} - by_default):
        if f"definitions.{name}" in settings and name not in _names_in_use(expanded, tables):
            yield Doubt(
                f"unused.{name}",
                f"{source}: definitions.{name} is unused: each tranche that reads it has its own, "
                f"so changing it changes nothing. Set tranches.NAME.{name} in its place.",
            )
