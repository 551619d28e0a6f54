"""One basis's document with another's assumptions or method. Both have been rewritten, so that
each formula stands on its own."""

import copy
import json
from itertools import takewhile
from typing import Any

import msgspec

from purna.basis.document import Document
from purna.basis.keys import marked
from purna.basis.reads import names_read
from purna.basis.schema import BY_FORMULA, Benefit, Formula, Mark, PensionKeys, Valuation
from purna.compiler.load import Basis
from purna.names import STANDARD_COLUMNS, column_name

Pairs = dict[int, int]  # the place of each of one basis's benefits among the other's
_DATA = STANDARD_COLUMNS.keys() - {"retirement_age"}
_LIKENESSES = (
    ("name",),
    ("amount", "life", "on", "status"),
    ("life", "on", "status"),
    ("amount",),
    ("place", "life"),
)


def pair_benefits(old: Basis, new: Basis) -> Pairs:
    """By name or, for one that was renamed, by what else is the same."""
    lasting = {d.name for d in old.spec.decrement} & {d.name for d in new.spec.decrement}
    before, after = (
        [
            benefit | {"place": k, "on": {*benefit.get("on", ())} & {*lasting, "retirement"}}
            for k, benefit in enumerate(basis.expanded()["benefit"])
        ]
        for basis in (old, new)
    )
    pairs: Pairs = {}
    for keys in _LIKENESSES:
        for own in before:
            free = (other for other in after if other["place"] not in pairs.values())
            same = [b for b in free if all(b.get(k) == own.get(k) for k in ("form", *keys))]
            if len(same) == 1:
                pairs.setdefault(own["place"], same[0]["place"])
    return pairs


def _take(holder: dict[str, Any], source: dict[str, Any], key: str) -> None:
    holder.pop(key, None)
    if key in source:
        holder[key] = source[key]


def _take_pension_keys(document: Document, source: Document, pairs: Pairs, mark: Mark) -> None:
    """A benefit that has no pair keeps its own keys. An annuity's are assumptions unless it has
    its own `interest`, which makes it a factor that the rules fix."""
    holders = [(document["benefit"][k], source["benefit"][other]) for k, other in pairs.items()]
    for name in document["annuities"].keys() & source["annuities"].keys():
        if "interest" not in document["annuities"][name] | source["annuities"][name]:
            holders.append((document["annuities"][name], source["annuities"][name]))
    for key in marked(PensionKeys, mark):
        for holder, match in holders:
            _take(holder, match, key)
        if key != "mortality" or key in source["pension"]:
            _take(document["pension"], source["pension"], key)


def with_demographics(own: Document, source: Document, pairs: Pairs) -> Document:
    document = copy.deepcopy(own)
    before, after = ({d["name"] for d in of["decrement"]} for of in (own, source))
    dropped = [d | {"rate": 0.0} for d in own["decrement"] if d["name"] not in after]
    document["decrement"] = source["decrement"] + dropped
    document["assumptions"]["decrements_are"] = source["assumptions"]["decrements_are"]
    _take_pension_keys(document, source, pairs, Mark.DEMOGRAPHIC)
    for k, other in pairs.items():
        benefit, match = document["benefit"][k], source["benefit"][other]
        # A cause that is renamed or split still earns.
        benefit.get("on", []).extend(c for c in match.get("on", ()) if c in after - before)
        # A share that has merely moved out of the amount, or into it, changes nothing.
        if benefit["amount"] == match["amount"] or "share" in benefit.keys() & match.keys():
            _take(benefit, match, "share")
    return document


def with_finances(own: Document, source: Document, pairs: Pairs) -> Document:
    document = copy.deepcopy(own)
    document["assumptions"] = dict(source["assumptions"])
    _take_pension_keys(document, source, pairs, Mark.FINANCIAL)
    return document


def with_method(own: Document, source: Document, pairs: Pairs, reattributed: Pairs) -> Document:
    """`reattributed` are the benefits whose attribution is to be taken too."""
    document = copy.deepcopy(own)
    for key in marked(Valuation, Mark.METHOD):
        document["valuation"][key] = source["valuation"][key]
    _take_pension_keys(document, source, pairs, Mark.METHOD)
    for k, other in reattributed.items():
        _take(document["benefit"][k], source["benefit"][other], "attribution")
    return document


def attributions_of_method(old: Basis, new: Basis, pairs: Pairs) -> Pairs:
    """The benefits whose attribution is a matter of method alone. One that changes along with the
    amount, as when a cap on service rises in both, is part of the amendment."""
    return {
        k: other
        for k, other in pairs.items()
        if not _is_amended_attribution(old, new, old.spec.benefit[k], new.spec.benefit[other])
    }


def _is_amended_attribution(old: Basis, new: Basis, before: Benefit, after: Benefit) -> bool:
    """`before` and `after` are one benefit, in the old basis and in the new."""
    read_before = changed_names(old, new, before.attribution)
    read_after = changed_names(old, new, after.attribution)
    if read_before & old.spec.accounts.keys() or read_after & new.spec.accounts.keys():
        return True  # it reads an account that only one basis has
    if {None, BY_FORMULA} & {before.attribution, after.attribution}:
        return False
    shares_a_change = bool(read_before & changed_names(old, new, before.amount))
    is_reworded = before.amount != after.amount and before.attribution != after.attribution
    return shares_a_change or is_reworded


def changed_names(old: Basis, new: Basis, formula: Formula | None) -> set[str]:
    """The parameters, definitions, tables and so on that a formula reads, and that the two bases
    do not give alike."""
    if formula is None:
        return set()
    read: set[str] = set()
    for basis in (old, new):
        derived = {column_name(name): own for name, own in basis.spec.derived.items()}
        found, formulas = set[str](), [formula]
        while more := set(names_read(basis.spec, basis.tables, formulas)) - found:
            found |= more
            formulas = [derived[name] for name in more & derived.keys() - _DATA]
        read |= found
    return {name for name in read - _DATA if meaning(old, name) != meaning(new, name)}


def meaning(basis: Basis, name: str) -> object:
    """What a basis gives for a name, or None. An account's keys and an index's rise are left out:
    the former are rules of their own, and the latter an assumption."""
    spec = basis.spec
    if name in spec.tables:
        file = spec.tables[name].file
        return msgspec.structs.replace(spec.tables[name], file=None), file and basis.files[file]
    if name in spec.accounts:
        return "an account"
    derived = {column_name(own): formula for own, formula in spec.derived.items()}
    return (derived | spec.parameters | spec.definitions).get(name)


def both_derived(rules: dict[str, Any], other: dict[str, Any], data: dict[str, Any]) -> Document:
    """The derived columns of two bases, so that each formula finds its own. The members' data are
    as in `data`, which is one of the two. The retirement age is as in `rules`."""
    rest = other if data is rules else rules
    early = takewhile(lambda name: name not in _DATA, rest) if rest.keys() & _DATA else ()
    derived = {name: rest[name] for name in early} | data
    derived |= {name: formula for name, formula in rest.items() if name not in _DATA}
    if "retirement_age" in rules:
        derived["retirement_age"] = rules["retirement_age"]
    else:
        derived.pop("retirement_age", None)
    return derived


def without_unread(document: Document, read_too: list[Any]) -> Document:
    """A column that only a replaced formula read may need what the census lacks."""
    read, kept = json.dumps([document | {"derived": None}, read_too], default=str).casefold(), {}
    for name, formula in reversed(document["derived"].items()):
        if name in STANDARD_COLUMNS or name in read:
            kept[name] = formula
            read += str(formula).casefold()
    return document | {"derived": dict(reversed(kept.items()))}
