"""The bases between last year's and this year's, each one kind of change nearer."""

import copy
import json
from collections.abc import Mapping
from itertools import takewhile
from typing import Any

from purna.analyses.reconcile.gain_and_loss.carrying import Carrier
from purna.basis.document import Document
from purna.basis.keys import marked
from purna.basis.schema import Mark, PensionKeys
from purna.compiler.load import Basis
from purna.compiler.rewriting import Rewriter, combine
from purna.names import STANDARD_COLUMNS, column_name

Pairs = dict[int, int]  # the place of each old benefit among the new ones
_DEMOGRAPHIC, _FINANCIAL = (marked(PensionKeys, m) for m in (Mark.DEMOGRAPHIC, Mark.FINANCIAL))
_DATA = STANDARD_COLUMNS.keys() - {"retirement_age"}
_LIKENESSES = (
    ("name",),
    ("amount", "life", "on", "status"),
    ("life", "on", "status"),
    ("amount",),
    ("place", "life"),
)


def _pair_benefits(old: Basis, new: Basis) -> Pairs:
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


def _with_pension_keys(
    document: Document, new: Document, pairs: Pairs, keys: tuple[str, ...]
) -> None:
    """A benefit that has no pair keeps its own keys."""
    for key in keys:
        for own, other in pairs.items():
            benefit, match = document["benefit"][own], new["benefit"][other]
            benefit.pop(key, None)
            benefit |= {key: match[key]} if key in match else {}
        if key in new["pension"]:
            document["pension"][key] = new["pension"][key]
        elif key != "mortality":
            document["pension"].pop(key, None)


def _with_demographics(old: Document, new: Document, pairs: Pairs) -> Document:
    document = copy.deepcopy(old)
    before, after = ({d["name"] for d in of["decrement"]} for of in (old, new))
    dropped = [d | {"rate": 0.0} for d in old["decrement"] if d["name"] not in after]
    document["decrement"] = new["decrement"] + dropped
    document["assumptions"]["decrements_are"] = new["assumptions"]["decrements_are"]
    _with_pension_keys(document, new, pairs, _DEMOGRAPHIC)
    for own, other in pairs.items():  # a cause that is renamed or split still earns
        causes = [c for c in new["benefit"][other].get("on", ()) if c in after - before]
        benefit, match = document["benefit"][own], new["benefit"][other]
        benefit.get("on", []).extend(causes)
        # A share that has merely moved out of the amount, or into it, changes nothing.
        if benefit["amount"] == match["amount"] or "share" in benefit.keys() & match.keys():
            benefit.pop("share", None)
            benefit |= {"share": match["share"]} if "share" in match else {}
    return document


def _with_finances(document: Document, new: Document, pairs: Pairs) -> Document:
    document["assumptions"] = new["assumptions"]
    _with_pension_keys(document, new, pairs, _FINANCIAL)
    return document


def _differing_columns(old: Basis, new: Basis) -> set[str]:
    """The derived columns, other than standard ones, that the two do not work out alike."""
    rewriters = Rewriter(old), Rewriter(new)
    for rewriter in rewriters:
        rewriter.set_apart = set(map(column_name, rewriter.basis.spec.derived)) - {
            *STANDARD_COLUMNS
        }
        rewriter.document()
    return {name for name, _ in rewriters[0].renamed.items() ^ rewriters[1].renamed.items()}


def _both_derived(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """The members' data as `new` derives them, and the other columns of both, so that each
    formula finds its own. The retirement age is a rule, and stays as in `old`."""
    before_data = takewhile(lambda name: name not in _DATA, old) if old.keys() & _DATA else ()
    early = {name: old[name] for name in before_data}
    own = {name: formula for name, formula in new.items() if name != "retirement_age"}
    return early | own | {name: formula for name, formula in old.items() if name not in _DATA}


def _without_unread(document: Document, read_too: list[Any]) -> Document:
    """A column that only a replaced formula read may need what the new census lacks."""
    read, kept = json.dumps([document | {"derived": None}, read_too], default=str).casefold(), {}
    for name, formula in reversed(document["derived"].items()):
        if name in STANDARD_COLUMNS or name in read:
            kept[name] = formula
            read += str(formula).casefold()
    return document | {"derived": dict(reversed(kept.items()))}


def _substance(document: Document) -> dict[str, Any]:
    labels = ("title", "currency", "cohort", "date")
    valuation = {key: value for key, value in document["valuation"].items() if key not in labels}
    return document | {"valuation": valuation, "census": None, "columns": None}


def _with_parameters(old: Basis, new: Basis, *kinds: str) -> Basis:
    """The old basis with the new values of the parameters that are assumptions of some kinds."""
    declared = [
        name
        for kind in kinds
        for name in getattr(new.spec.assumptions, kind) or getattr(old.spec.assumptions, kind) or ()
    ]
    before, after = old.spec.parameters, new.spec.parameters
    changed = {name: after[name] for name in before.keys() & after.keys() & {*declared}}
    return old.with_settings(changed) if changed.items() - before.items() else old


def stages(
    old: Basis, new: Basis, period: float, index_levels: Mapping[str, float]
) -> tuple[list[Basis], dict[str, str]]:
    """Four bases for the new census: the old one carried forward, that with the new demographic
    assumptions, with the financial ones too, and `new`. Also the names that the first gives to
    derived columns, where they are not the old basis's.

    Stages that agree are the same object, and need only one valuation.
    """
    latest, pairs = Rewriter(new), _pair_benefits(old, new)
    olds = [_with_parameters(old, new, *("demographic", "financial")[:k]) for k in range(3)]
    carriers = [Carrier(basis, new.spec.valuation.date, period, index_levels) for basis in olds]
    carriers[-1].rises_from = latest
    latest.set_apart = _differing_columns(old, new)
    for carrier in carriers:
        carrier.set_apart = latest.set_apart
    last = latest.document()
    first, demographic, financial = (carrier.document() for carrier in carriers)
    documents = (
        first,
        _with_demographics(demographic, last, pairs),
        _with_finances(_with_demographics(financial, last, pairs), last, pairs),
    )
    # A table may read a column by its key, without naming it.
    read_too: list[Any] = [r.named["definitions"] for r in (*carriers, latest)]
    read_too += [[table.keys for basis in (old, new) for table in basis.tables.values()]]
    name = f"{old.name} (carried forward)"
    bases, later = [new], _without_unread(last, read_too)
    for document in reversed(documents):
        derived = _both_derived(document["derived"], last["derived"])
        document = _without_unread(document | {"derived": derived}, read_too)
        if _substance(document) == _substance(later):
            bases.insert(0, bases[0])
            continue
        reading = {"census": last["census"], "columns": last["columns"]}
        bases.insert(0, combine(document | reading, *carriers, latest, name=name))
        later = document
    return bases, {} if bases[0] is new else carriers[0].renamed
