"""The bases between last year's and this year's, each one kind of change nearer."""

from collections.abc import Mapping, Sequence
from typing import Any

from purna.analyses.reconcile.gain_and_loss import mixing
from purna.analyses.reconcile.gain_and_loss.carrying import Carrier, Restarts
from purna.basis.document import Document
from purna.basis.keys import formulas
from purna.basis.schema import Formula
from purna.compiler.load import Basis
from purna.compiler.rewriting import Rewriter, combine
from purna.names import STANDARD_COLUMNS, column_name

KINDS = ("demographic", "financial")  # of the parameters that a basis lists as assumptions
_READING = ("census", "columns", "defaults", "checks")  # sections that go with a census
_LABELS = ("title", "currency", "cohort", "date")


def listed_assumptions(old: Basis, new: Basis, kinds: Sequence[str] = KINDS) -> list[str]:
    """The parameters of both bases that are assumptions of some kinds, by the new one's lists."""
    lists = (getattr(new.spec.assumptions, k) or getattr(old.spec.assumptions, k) for k in kinds)
    shared = old.spec.parameters.keys() & new.spec.parameters.keys()
    return [name for names in lists for name in names or () if name in shared]


def _with_parameters(basis: Basis, source: Basis, names: Sequence[str]) -> Basis:
    changed = {name: source.spec.parameters[name] for name in names}
    is_same = changed.items() <= basis.spec.parameters.items()
    return basis if is_same else basis.with_settings(changed)


def _differing_columns(old: Basis, new: Basis) -> set[str]:
    """The derived columns, other than standard ones, that the two do not work out alike."""
    rewriters = Rewriter(old), Rewriter(new)
    for rewriter in rewriters:
        derived = set(map(column_name, rewriter.basis.spec.derived))
        rewriter.set_apart = derived - STANDARD_COLUMNS.keys()
        rewriter.derived()
    return {name for name, _ in rewriters[0].renamed.items() ^ rewriters[1].renamed.items()}


def left_as_they_were(own: Basis, other: Basis) -> Restarts:
    """The formulas of `own`, and the amounts in them that follow an index, that `other` has too."""
    ours, theirs = Rewriter(own), Rewriter(other)
    ours.increases_from = theirs
    known = {theirs.formula(formula) for formula in formulas(other.spec).values()}
    same: set[Formula] = {f for f in formulas(own.spec).values() if ours.formula(f) in known}
    if own.spec.assumptions.discount_rate_is != other.spec.assumptions.discount_rate_is:
        same.discard(own.spec.assumptions.discount_rate)
    amounts = {written for written, z in ours.indexed.items() if z in theirs.indexed.values()}
    return Restarts(frozenset(same), frozenset(amounts))


def _substance(document: Document) -> dict[str, Any]:
    """All that bears on a document's figures."""
    valuation = {key: value for key, value in document["valuation"].items() if key not in _LABELS}
    benefits = [
        {"attribution": "service"} | benefit | {"other_long_term": None}
        for benefit in document["benefit"]
    ]
    decrements = [decrement | {"kind": None, "to": None} for decrement in document["decrement"]]
    rest = {"valuation": valuation, "benefit": benefits, "decrement": decrements}
    return document | dict.fromkeys(_READING) | rest


class Stages:
    """A document for each of `steps.STAGES`: the old basis carried forward; that with `time`
    starting afresh in the formulas that are unchanged; with the new demographic assumptions; with
    the financial ones too; with the new method; and the new basis.

    `restarts` are the old formulas that the new basis has left as they were.
    """

    def __init__(self, old: Basis, new: Basis, period: float, levels: Mapping[str, float]) -> None:
        self._old, self._new = old, new
        pairs, latest = mixing.pair_benefits(old, new), Rewriter(new)
        olds = [
            _with_parameters(old, new, listed_assumptions(old, new, KINDS[:k])) for k in range(3)
        ]
        self.restarts = left_as_they_were(olds[-1], new)
        date = new.spec.valuation.date
        carriers = [Carrier(old, date, period, levels, self.restarts.of_indices())]
        carriers += [Carrier(basis, date, period, levels, self.restarts) for basis in olds]
        carriers[-1].increases_from = latest
        self._rewriters, set_apart = [*carriers, latest], _differing_columns(old, new)
        for rewriter in self._rewriters:
            rewriter.set_apart = set_apart
        carried, restarted, demographic, financial, last = (r.document() for r in self._rewriters)
        demographic = mixing.with_demographics(demographic, last, pairs)
        financial = mixing.with_finances(
            mixing.with_demographics(financial, last, pairs), last, pairs
        )
        reattributed = mixing.attributions_of_method(olds[-1], new, pairs)
        method = mixing.with_method(financial, last, pairs, reattributed)
        last["valuation"]["cohort"] = "status"
        self._documents = [carried, restarted, demographic, financial, method, last]

    def for_new_census(self) -> tuple[list[Basis], dict[str, str]]:
        """The bases, of which the last is the new one itself. Also the names that the first gives
        to derived columns, where they are not the old basis's.

        Stages that agree are the same object, and need only one valuation.
        """
        bases = self._bases(self._documents[-1], self._new)
        return bases, {} if bases[0] is self._new else self._rewriters[0].renamed

    def for_old_census(self) -> list[Basis]:
        """The same bases, for rows with the old census's columns."""
        return self._bases(self._documents[0], None)

    def _bases(self, reader: Document, last: Basis | None) -> list[Basis]:
        """`reader` is the document that says how the census is read."""
        read_too = _read_unnamed(self._rewriters)
        first, newest = self._documents[0], self._documents[-1]
        bases: list[Basis] = []
        later: dict[str, Any] = {}
        for document in reversed(self._documents):
            own, other = document["derived"], (first if document is newest else newest)["derived"]
            data = own if (document is newest) == (reader is newest) else other
            derived = own if document is reader else mixing.both_derived(own, other, data)
            mixed = mixing.without_unread(document | {"derived": derived}, read_too)
            if _substance(mixed) == later:
                bases.insert(0, bases[0])
            elif document is newest and last:
                bases.insert(0, last)
            else:
                mixed |= {section: reader[section] for section in _READING}
                name = f"{self._old.name} (carried forward)"
                bases.insert(0, combine(mixed, *self._rewriters, name=name))
            later = _substance(mixed)
        return bases


def _read_unnamed(rewriters: Sequence[Rewriter]) -> list[Any]:
    """Where columns are read without a document naming them: in definitions, and as keys."""
    tables = [table for rewriter in rewriters for table in rewriter.basis.tables.values()]
    return [[r.named["definitions"] for r in rewriters], [table.keys for table in tables]]


def amended_at_start(old: Basis, new: Basis, period: float, levels: Mapping[str, float]) -> Basis:
    """The new basis's rules at the old date, with the old assumptions and method, for the old
    census. `levels` are those of the old indices after a year."""
    listed, pairs = listed_assumptions(old, new), mixing.pair_benefits(new, old)
    rules = _with_parameters(new, old, listed)
    restarts = left_as_they_were(rules, old)
    earlier, source = (
        Carrier(rules, old.spec.valuation.date, -period, levels, restarts),
        Rewriter(old),
    )
    # These keep their names, by which the stages from here will find their new values.
    earlier.kept = {*listed, *new.spec.indices}
    earlier.set_apart = source.set_apart = _differing_columns(old, new)
    document, before = earlier.document(), source.document()
    before["assumptions"] |= {
        "discount_rate": source.formula(old.spec.assumptions.discount_rate),
        "discount_rate_is": old.spec.assumptions.discount_rate_is or "forward",
    }
    document = mixing.with_finances(
        mixing.with_demographics(document, before, pairs), before, pairs
    )
    reattributed = mixing.attributions_of_method(rules, old, pairs)
    document = mixing.with_method(document, before, pairs, reattributed)
    document["derived"] = mixing.both_derived(
        document["derived"], before["derived"], before["derived"]
    )
    document |= {section: before[section] for section in _READING}
    document["parameters"] = {name: old.spec.parameters[name] for name in listed}
    for kind in KINDS:
        document["assumptions"][kind] = listed_assumptions(old, new, [kind])
    if (contribution := new.spec.contributions.member) is not None:
        document["contributions"] = {"member": earlier.formula(contribution)}
    for name, rise in new.spec.indices.items():
        own = old.spec.indices.get(name)
        earlier.named["indices"][name] = (
            earlier.formula(rise) if own is None else source.formula(own)
        )
    document = mixing.without_unread(document, _read_unnamed([earlier, source]))
    return combine(document, earlier, source, name=f"{new.name} (at the opening date)")
