"""What the formulas expect of the census: which codes, and which columns are pensions."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache

from purna.basis.schema import Benefit
from purna.compiler.defaults import MEAN_TABLE
from purna.compiler.fields import ColumnField, is_service
from purna.compiler.graph import Leaf, Node, leaves, reachable
from purna.compiler.rules import Rules
from purna.names import STANDARD_COLUMNS, fold
from purna_kernels.layout import Op

_EQUALITIES, _ORDERS = (Op.EQUAL, Op.UNEQUAL), (Op.LESS, Op.AT_MOST)


@dataclass
class Codes:
    """Folded codes that a column is compared with."""

    named: set[str] = field(default_factory=set)  # in formulas
    ranked: set[str] = field(default_factory=set)  # by `<` and the like
    in_tables: set[str] = field(default_factory=set)


def _columns_behind(rules: Rules, text: Node) -> Iterator[str]:
    """The census columns whose cells a text may be, through any derived columns."""
    waiting, seen = [text], set()
    while waiting:
        if (node := waiting.pop()) in seen:
            continue
        seen.add(node)
        match node.op, node.detail:
            case Leaf.CELL, str(name) if rules.columns.kind(name) == "text":
                yield name
            case Leaf.FIELD, int(number):
                waiting.append(rules.member.fields[number])
            case Op.IF, _:
                waiting += node.operands[1:]
            case Op.PLACE | Op.REQUIRE, _:
                waiting.append(node.operands[0])


@lru_cache(maxsize=8)
def codes_of(rules: Rules) -> dict[str, Codes]:
    """For each column of codes that the basis tests or looks up, apart from `sex`."""
    found: dict[str, Codes] = defaultdict(Codes)
    for node in rules.graph.nodes.values():
        if node.op in _EQUALITIES or node.op in _ORDERS:
            for code, text in (node.operands, node.operands[::-1]):
                if code.op is not Leaf.TEXT:
                    continue
                for name in _columns_behind(rules, text):
                    codes = found[name].ranked if node.op in _ORDERS else found[name].named
                    codes.add(str(code.detail))
        elif node.op is Op.LOOK_UP:
            tree = rules.look_ups.tree_of(node)
            if tree.table.name.startswith(MEAN_TABLE):  # whose codes are the census's own
                continue
            for key, text in zip(tree.keys, node.operands, strict=False):
                if tree.table.is_text(key):
                    for name in _columns_behind(rules, text):
                        found[name].in_tables.update(tree.table.words(key))
    if "status" in found:  # every basis names its statuses, whether or not a census has them
        found["status"].in_tables = set(map(fold, rules.member.statuses))
        found["status"].named -= found["status"].in_tables
    return {name: codes for name, codes in found.items() if name != "sex"}


def _fields_read(rules: Rules, places: Iterable[str]) -> list[int]:
    nodes = [node for place in places for node in rules.resolver.resolved.get(place, ())]
    return [int(str(node.detail)) for node in reachable(nodes) if node.op is Leaf.FIELD]


def columns_read(rules: Rules, places: Iterable[str]) -> set[str]:
    """The columns that the formulas at some places read, derived ones included. Pay reads
    `salary`. Every form of service reads `service`, as does a column derived from it."""
    member, found = rules.member, set()
    for number in _fields_read(rules, places):
        key = member.names[number]
        if isinstance(key, ColumnField):
            found.add(key.name)
        elif is_service(key):
            found.add("service")
    return found | ({"service"} if found & derived_from_service(rules) else set())


def derived_from_service(rules: Rules) -> set[str]:
    """The user's own derived columns that are worked out from service or the date of hire."""
    return {
        name
        for name in rules.columns.derived - STANDARD_COLUMNS.keys()
        for source in leaves([rules.columns.read(name)], Leaf.CELL, Leaf.YEARS_SINCE)
        if source.op is Leaf.YEARS_SINCE
        and source.detail == "hire_date"
        or source.detail == "service"
    }


def own_columns_read(rules: Rules, place: str) -> set[str]:
    """The census columns of the user's own that a formula reads, itself or through derived ones.
    A standard column, such as `salary`, is not the user's own, whatever it is derived from."""
    standard = {*STANDARD_COLUMNS, "birth_year", "hire_year"}
    fields = []
    for number in _fields_read(rules, [place]):
        key = rules.member.names[number]
        if isinstance(key, ColumnField) and key.name not in standard:
            fields.append(rules.member.fields[number])
    return {str(cell.detail) for cell in leaves(fields, Leaf.CELL)} - standard


def _is_for_actives(benefit: Benefit) -> bool:
    return benefit.status is None or "active" in map(fold, benefit.status)


@lru_cache(maxsize=8)
def pension_fields(rules: Rules) -> list[int]:
    """The fields with the user's own numbers that only inactive members' amounts read."""

    def read_by(active: bool) -> set[int]:
        benefits = (b for b in rules.spec.benefit if _is_for_actives(b) == active)
        places = [f"benefit.{benefit.name}.amount" for benefit in benefits]
        amounts = (node for place in places for node in rules.resolver.resolved.get(place, ()))
        return {int(str(leaf.detail)) for leaf in leaves(amounts, Leaf.FIELD)}

    def is_own_number(node: Node) -> bool:
        names = {str(cell.detail) for cell in leaves([node], Leaf.CELL)} - STANDARD_COLUMNS.keys()
        return bool(names) and rules.columns.type_of(node).kind in ("number", None)

    member = rules.member
    return [
        number
        for number in sorted(read_by(False) - read_by(True))
        if isinstance(key := member.names[number], ColumnField)
        if key.name not in STANDARD_COLUMNS and is_own_number(member.fields[number])
    ]
