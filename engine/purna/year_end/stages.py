"""The bases between last year's and this year's, each one kind of change nearer."""

import ast
import copy
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from purna.basis.checks import formulas
from purna.basis.document import Document
from purna.basis.load import Basis
from purna.basis.rewriting import Rewriter, combine
from purna.basis.syntax import parse
from purna.names import STANDARD_COLUMNS, column_name

_DEMOGRAPHIC = ("mortality", "spouse_mortality", "spouse_age_difference")
_FINANCIAL = ("increase", "deferred_increase")
_RULES = ("amount", "when", "attribution", "start_age", "term", "certain", "retirement_age")
_DATA = STANDARD_COLUMNS.keys() - {"retirement_age"}


def _pairs(old: Document, new: Document) -> Iterator[tuple[Document, Document]]:
    """Each old benefit with its new self: by name, or if renamed, by what else is the same."""
    left, unmatched = list(old["benefit"]), list(new["benefit"])
    for keys in (
        ("name",),
        ("amount", "life", "on", "status"),
        ("amount",),
        ("life", "on", "status"),
    ):
        for benefit in list(left):
            same = [
                b for b in unmatched if all(b.get(k) == benefit.get(k) for k in ("form", *keys))
            ]
            if len(same) == 1:
                left.remove(benefit)
                unmatched.remove(same[0])
                yield benefit, same[0]


def _with_pension_keys(document: Document, new: Document, keys: tuple[str, ...]) -> None:
    """A benefit that has no new self keeps its own keys."""
    for benefit, match in _pairs(document, new):
        for key in keys:
            benefit.pop(key, None)
            benefit |= {key: match[key]} if key in match else {}
    for key in keys:
        if key in new["pension"]:
            document["pension"][key] = new["pension"][key]
        elif key != "mortality":
            document["pension"].pop(key, None)


def _with_derived(document: Document, new: Document, names: Collection[str]) -> Document:
    """A copy in which these columns are derived, or not, as in `new`."""
    own, theirs = (
        {column_name(name): formula for name, formula in of["derived"].items()}
        for of in (document, new)
    )
    order = list(own)
    for place, name in enumerate(theirs):
        if name in names and name not in order:  # before the first that follows it in `new`
            later = [order.index(other) for other in list(theirs)[place:] if other in order]
            order.insert(min(later, default=len(order)), name)
    derived = {name: (theirs if name in names else own).get(name) for name in order}
    return copy.deepcopy(document) | {
        "derived": {n: f for n, f in derived.items() if f is not None}
    }


def _with_demographics(old: Document, new: Document, derived: Collection[str]) -> Document:
    document = _with_derived(old, new, derived)
    before, after = ({d["name"] for d in of["decrement"]} for of in (old, new))
    dropped = [d | {"rate": 0.0} for d in old["decrement"] if d["name"] not in after]
    document["decrement"] = new["decrement"] + dropped
    document["assumptions"]["decrements_are"] = new["assumptions"]["decrements_are"]
    _with_pension_keys(document, new, _DEMOGRAPHIC)
    for benefit, match in _pairs(document, new):  # a cause that is renamed or split still earns
        if "on" in benefit:
            benefit["on"] += [cause for cause in match.get("on", ()) if cause in after - before]
    return document


def _with_finances(old: Document, new: Document, derived: Collection[str]) -> Document:
    document = _with_derived(old, new, derived)
    document["assumptions"] = new["assumptions"]
    _with_pension_keys(document, new, _FINANCIAL)
    return document


def _read_by(basis: Basis, keys: Collection[str]) -> set[str]:
    """The derived columns behind the formulas with these keys."""
    spec = basis.spec
    derived = {column_name(name): formula for name, formula in spec.derived.items()}
    waiting = [f for place, f in formulas(spec) if column_name(place.rpartition(".")[2]) in keys]
    seen: set[str] = set()
    while waiting:
        names = {n.id for n in ast.walk(parse(waiting.pop())) if isinstance(n, ast.Name)}
        names |= {key for name in names & basis.tables.keys() for key in basis.tables[name].keys}
        for name in names - seen:
            behind = spec.definitions.get(name, derived.get(column_name(name)))
            waiting += [] if behind is None else [behind]
        seen |= names
    return set(map(column_name, seen)) & derived.keys()


def _derived_by_stage(old: Basis, new: Basis) -> list[set[str]]:
    """The derived columns that change with the census, and with each kind of assumption."""
    known = {*old.kinds, *map(column_name, old.spec.derived)}
    rules = (_read_by(new, _RULES) & known) | {"retirement_age"}
    assumed = ((*_DEMOGRAPHIC, "rate"), (*_FINANCIAL, "pay_growth"))
    return [
        _DATA | _read_by(new, _DATA) - {"retirement_age"},
        *(_read_by(new, keys) - rules for keys in assumed),
    ]


def _substance(document: Document) -> dict[str, Any]:
    labels = ("title", "currency", "cohort", "date")
    valuation = {key: value for key, value in document["valuation"].items() if key not in labels}
    derived = [(column_name(name), formula) for name, formula in document["derived"].items()]
    return document | {"valuation": valuation, "derived": derived, "census": None, "columns": None}


def stages(old: Basis, new: Basis, index_levels: Mapping[str, float]) -> tuple[Basis, list[Basis]]:
    """The old basis carried forward, for the old census; and for the new census, four bases:
    that one, with the new demographic assumptions, with the financial ones too, and `new`.

    Stages that agree are the same object, and need only one valuation.
    """
    carried, with_new_rises, latest = (
        Rewriter(old, 1, index_levels),
        Rewriter(old, 1, index_levels),
        Rewriter(new),
    )
    with_new_rises.rises_from = latest
    first, last = carried.document(), latest.document()
    data, demographic, financial = _derived_by_stage(old, new)
    documents = [
        _with_derived(first, last, data),
        _with_demographics(first, last, data | demographic),
        _with_finances(
            _with_demographics(with_new_rises.document(), last, data | demographic), last, financial
        ),
    ]
    name = f"{old.name} (carried forward a year)"
    bases, later = [new], last
    for document in reversed(documents):
        if _substance(document) == _substance(later):
            bases.insert(0, bases[0])
            continue
        valuation = document["valuation"] | {"date": last["valuation"]["date"], "cohort": "status"}
        reading = {"census": last["census"], "columns": last["columns"], "valuation": valuation}
        bases.insert(0, combine(document | reading, carried, with_new_rises, latest, name=name))
        later = document
    return combine(first, carried, name=name), bases
