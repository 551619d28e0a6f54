"""Which census columns the members of each status need, found by following the graph."""

from collections import defaultdict
from collections.abc import Iterator

from purna.basis.schema import MeanOf
from purna.compiler.assumption_rules import Balance
from purna.compiler.columns import DATE_OF, ESTIMATED_FROM
from purna.compiler.fields import Field
from purna.compiler.graph import Leaf, Node, reachable
from purna.compiler.rules import Rules
from purna.names import column_name, fold
from purna_kernels.layout import ACTIVE, Op

Known = dict[Node, float | str]  # the values that follow from a status alone
# The formulas at these places are reached through a status's own benefits and fields.
_FOLLOWED = ("benefit.", "pension.", "annuities.", "derived.", "defaults.", "census.")


def statuses_that_need(rules: Rules, for_defaults: bool = False) -> dict[str, frozenset[str]]:
    """For each census column, the folded statuses whose figures depend on it.

    A column that only a default reads is among them only `for_defaults`.
    """
    needs = defaultdict(set)
    defaulted = {node: name for name, node in rules.columns.defaulted.items()}
    for holder, status in enumerate(map(fold, rules.member.statuses)):
        known = _known(rules, holder)
        waiting, seen = list(_roots(rules, holder)), set()
        while waiting:
            if (node := waiting.pop()) in seen:
                continue
            seen.add(node)
            if node.op in (Leaf.CELL, Leaf.YEARS_SINCE, Leaf.YEAR_OF):
                needs[str(node.detail)].add(status)
            if node in defaulted:
                needs[defaulted[node]].add(status)
            if for_defaults or node not in defaulted:
                waiting += _parts(rules, node, known)
    for name, default in reversed(rules.spec.defaults.items()):
        if for_defaults and isinstance(default, MeanOf):  # whose keys are not yet in the graph
            for key in default.mean_of:
                needs[column_name(key)] |= needs[column_name(name)]
    for year, years in ESTIMATED_FROM.items():
        needs[years] |= needs[year]
        needs[DATE_OF[years]] |= needs[year]
    return {name: frozenset(statuses) for name, statuses in needs.items() if statuses}


def _roots(rules: Rules, holder: int) -> Iterator[Node]:
    """What is worked out for a member of the status numbered `holder`."""
    member, assumptions, read = rules.member, rules.assumptions, rules.columns.read
    yield from map(read, ("status", "age", "sex", "count"))
    for place, nodes in rules.resolver.resolved.items():
        is_of_all = place.startswith(("census.", "study."))
        if is_of_all or (holder == ACTIVE and not place.startswith(_FOLLOWED)):
            yield from nodes
    if holder == ACTIVE or "service" in rules.columns.derived:
        yield read("service")
    if holder == ACTIVE:
        yield from (
            member.fields[member.names.index(name)] for name in (Field.N, Field.YEARS_FUNDED)
        )
        for series in assumptions.further_series:
            if isinstance(series, Balance):
                yield from series
    for group in rules.groups:
        if group.holder != holder:
            continue
        for stream in group.streams:
            yield from (term.measure for term in stream.terms)
            if stream.pension >= 0:
                yield rules.graph.leaf(Leaf.ANNUITY, stream.pension)


def _parts(rules: Rules, node: Node, known: Known) -> tuple[Node, ...]:
    """What a node is made of, without a branch that this status never takes."""
    match node.op, node.detail:
        case Leaf.FIELD, int(number):
            return (rules.member.fields[number],)
        case Leaf.ANNUITY, int(number):
            pension = rules.assumptions.pensions[number]
            return (*pension.at_exit, *pension.yearly)
        case Op.IF, _ if node.operands[0] in known:
            return (node.operands[1 if known[node.operands[0]] else 2],)
        case Op.GATE, _ if known.get(node.operands[0]) == 0:
            return ()
    return node.operands


def _known(rules: Rules, holder: int) -> Known:
    """The tests on a status, such as `status in ('a', 'b') and ...`, that it settles."""
    member = rules.member
    known: Known = {
        rules.columns.read("status"): fold(member.statuses[holder]),
        member.active: float(holder == ACTIVE),
    }
    for node in reachable(rules.graph.nodes.values()):
        value: float | str | None = None
        match node.op, node.detail, [known.get(operand) for operand in node.operands]:
            case Leaf.NUMBER | Leaf.TEXT, float(given) | str(given), _:
                value = given
            case Leaf.FIELD, int(number), _:
                value = known.get(member.fields[number])
            case Op.PLACE, _, [only]:
                value = only
            case Op.EQUAL | Op.UNEQUAL, _, [a, b] if a is not None and b is not None:
                value = float((a == b) == (node.op is Op.EQUAL))
            case Op.MAX, _, [float(first), float(second)]:
                value = max(first, second)
            case Op.IF, _, [float(test), yes, no]:
                value = yes if test else no
        if value is not None:
            known.setdefault(node, value)
    return known
