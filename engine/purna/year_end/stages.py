"""The bases between last year's and this year's, each one kind of change nearer."""

import copy
from collections.abc import Mapping
from typing import Any

from purna.basis.document import Document
from purna.basis.load import Basis
from purna.basis.rewriting import Rewriter, combine

_DEMOGRAPHIC = ("mortality", "spouse_mortality", "spouse_age_difference")
_FINANCIAL = ("increase", "deferred_increase")


def _with_pension_keys(document: Document, new: Document, keys: tuple[str, ...]) -> None:
    """Benefits are matched by name and form. One that has no match keeps its own keys."""
    benefits = {(benefit["name"], benefit["form"]): benefit for benefit in new["benefit"]}
    for benefit in document["benefit"]:
        match = benefits.get((benefit["name"], benefit["form"]))
        for key in keys if match else ():
            benefit.pop(key, None)
            benefit |= {key: match[key]} if match and key in match else {}
    for key in keys:
        if key in new["pension"]:
            document["pension"][key] = new["pension"][key]
        elif key != "mortality":
            document["pension"].pop(key, None)


def _with_demographics(old: Document, new: Document) -> Document:
    document = copy.deepcopy(old)
    names = {decrement["name"] for decrement in new["decrement"]}
    dropped = [d | {"rate": 0.0} for d in old["decrement"] if d["name"] not in names]
    document["decrement"] = new["decrement"] + dropped
    document["assumptions"]["decrements_are"] = new["assumptions"]["decrements_are"]
    document["derived"] |= {
        name: f for name, f in new["derived"].items() if name not in old["derived"]
    }
    _with_pension_keys(document, new, _DEMOGRAPHIC)
    return document


def _with_finances(document: Document, new: Document) -> Document:
    document["assumptions"] = new["assumptions"]
    _with_pension_keys(document, new, _FINANCIAL)
    return document


def _substance(document: Document) -> dict[str, Any]:
    labels = ("title", "currency", "cohort", "date")
    valuation = {key: value for key, value in document["valuation"].items() if key not in labels}
    return document | {"valuation": valuation, "census": None, "columns": None}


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
    financial = _with_finances(_with_demographics(with_new_rises.document(), last), last)
    documents = [first, _with_demographics(first, last), financial]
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
