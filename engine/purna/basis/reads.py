"""What formulas read, directly or through definitions, indices and tables."""

import ast
from collections.abc import Iterable, Iterator, Mapping

from purna.basis.schema import BasisFile, Formula
from purna.basis.syntax import parse
from purna.basis.tables import BasisTable


def implied_keys(table: BasisTable, tables: Mapping[str, BasisTable]) -> list[str]:
    """The names that a look-up reads, unless it gives them as keys."""
    names = [*table.keys, "sex"] if table.has_sex_columns else list(table.keys)
    if scale := tables.get(table.options.improvement or ""):
        names += [scale.name, "year"]
    return names


def names_in(tree: ast.AST, tables: Mapping[str, BasisTable]) -> Iterator[str]:
    """The names that one formula reads itself, with the keys that its look-ups imply."""
    given = {}
    for node in ast.walk(tree):  # a call comes before the name of its table
        if isinstance(node, ast.Call):
            called = node.func.value if isinstance(node.func, ast.Attribute) else node.func
            given[called] = {keyword.arg for keyword in node.keywords}
        elif isinstance(node, ast.Name) and node.id in tables:
            yield node.id
            yield from (
                n for n in implied_keys(tables[node.id], tables) if n not in given.get(node, ())
            )
        elif isinstance(node, ast.Name) and node not in given:
            yield node.id


def names_read(
    spec: BasisFile, tables: Mapping[str, BasisTable], formulas: Iterable[Formula]
) -> list[str]:
    """Variables, columns, parameters, definitions, indices and tables, in the order met."""
    named, waiting, found = spec.definitions | spec.indices, list(formulas), {}
    while waiting:
        for name in names_in(parse(waiting.pop(0)), tables):
            if name not in found and name in named:
                waiting.append(named[name])
            found[name] = True
    return list(found)


def inflation_formula(spec: BasisFile) -> Formula | None:
    """The yearly rise in prices by which a projection gives today's prices, if there is one."""
    if spec.projection.inflation is not None:
        return spec.projection.inflation
    return spec.indices.get("prices", "inflation" if "inflation" in spec.parameters else None)
