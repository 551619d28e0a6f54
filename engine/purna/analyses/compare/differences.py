"""What differs between two bases, in words."""

import ast
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from purna.basis.keys import sites
from purna.basis.schema import MeanOf
from purna.basis.syntax import parse
from purna.basis.tranches import TrancheBenefit
from purna.compiler.load import Basis
from purna.phrases import tr
from purna.reporting.assumptions import KIND, NEXT_STATUS, PENSION_KEYS, mean_in_words, names_used
from purna.reporting.formulas import in_words, number_in_words
from purna.wording import METHODS

Place = tuple[str, ...]  # a section, the name of a thing in it if it has several, and a key

# Keys with a name of their own, and whether each is a rate.
_KEYS: dict[str, tuple[str, bool]] = {
    "date": (tr("Valuation date"), False),
    "retirement_age": (tr("Retirement age"), False),
    "methods": (tr("Cost methods"), False),
    "discount_rate": (tr("Discount rate"), True),
    "pay_growth": (tr("Pay growth"), True),
    "rate": (tr("Rate"), True),
    "kind": (KIND, False),
    "to": (NEXT_STATUS, False),
    "amount": (tr("Amount"), False),
    "when": (tr("Condition"), False),
    "start_age": (tr("Age at which payment starts"), False),
    "member": (tr("Members' contributions"), False),
    "employer": (tr("Employer's contributions"), False),
    "assets": (tr("Assets"), False),
    "entrants": (tr("Entrants"), False),
    "entrant_pay_growth": (tr("Growth of starting pay"), True),
    "workforce_growth": (tr("Growth of the workforce"), True),
    "hires": (tr("Yearly hires"), False),
    "investment_return": (tr("Investment return"), True),
    "employer_pays": (tr("Employer's payment"), False),
    **PENSION_KEYS,
}
_NAMED = {
    "parameters": tr("Parameter “{name}”"),
    "definitions": tr("Definition “{name}”"),
    "indices": tr("Index “{name}”"),
    "derived": tr("Derived column “{name}”"),
    "defaults": tr("Default for “{name}”"),
    "tranches": tr("Tranche “{name}”"),
    "statement": tr("Statement's figure “{name}”"),
    "annuities": tr("Annuity factor “{name}”"),
    "tables": tr("Table “{name}”"),
    "accounts": tr("Account “{name}”"),
    "decrement": tr("Cause of leaving “{name}”"),
    "benefit": tr("Benefit “{name}”"),
}
_IF_USED = ("parameters", "definitions", "indices", "tables")
_COSMETIC = (
    *(("valuation", "title"), ("checks", "acknowledged")),
    *(("assumptions", "demographic"), ("assumptions", "financial")),
)


def _things(basis: Basis) -> dict[Place, Any]:
    """Each section's keys and each named thing, with its formulas marked as such."""
    document = basis.resolved()
    for site in sites(basis.written):
        if site.formula is not None:
            site.holder(document)[site.key] = _Formula(site.formula)
    del document["study"]  # it bears on no figure of a comparison
    things: dict[Place, Any] = {}
    for section, content in document.items():
        if isinstance(content, list):
            seen: Counter[str] = Counter()
            for item in content:
                seen[name := item.pop("name")] += 1
                things[section, name if seen[name] == 1 else f"{name} ({seen[name]})"] = item
        elif isinstance(content, dict):
            things |= {(section, key): value for key, value in content.items()}
    for name, default in basis.spec.defaults.items():
        if isinstance(default, MeanOf):
            things["defaults", name] = mean_in_words(default)
    for name in basis.spec.tables:  # a table is the same wherever it is kept
        things["tables", name].pop("file", None)
        things["tables", name].pop("csv", None)
    if basis.spec.projection.entrants in basis.files:  # and so are the entrants
        things["projection", "entrants"] = tr("a file")
    return things


class _Formula:
    """Equal to another that differs only in its layout."""

    def __init__(self, written: Any) -> None:
        self.written = written

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Formula) and self._text() == other._text()

    def _text(self) -> str:
        return ast.unparse(parse(self.written))


def _subject(place: Place) -> str:
    section, name, *keys = place
    if section not in _NAMED:
        setting = tr("Setting {name}", name=".".join(place))
        return _KEYS[name][0] if name in _KEYS and not keys else setting
    thing = tr(_NAMED[section], name=name.replace("_", " "))
    if not keys:
        return thing
    if section == "tranches":
        key = tr(_NAMED["definitions"], name=keys[0].replace("_", " "))
    else:
        key = _KEYS[keys[0]][0] if keys[0] in _KEYS else tr("Setting {name}", name=keys[0])
    return tr("{thing} – {key}", thing=thing, key=key)


def _shown(value: Any, basis: Basis, key: str) -> Any:
    if isinstance(value, _Formula):
        if key == "when" and not isinstance(value.written, str):
            return tr("always") if value.written else tr("never")
        words = in_words(basis, value.written, _KEYS.get(key, ("", False))[1], expand=False)
        return tr("({a})", a=words) if ";" in words else words
    if isinstance(value, list):
        return [METHODS.get(item, item) if key == "methods" else item for item in value]
    if isinstance(value, float):
        return number_in_words(value)
    if key == "date":
        return basis.spec.valuation.date
    return value if isinstance(value, str) else str(value)  # a phrase must stay one


def _changes(place: Place, before: Any, after: Any, old: Basis, new: Basis) -> Iterator[str]:
    if isinstance(before, Mapping) and isinstance(after, Mapping):
        for key in {**before, **after}:
            yield from _changes((*place, key), before.get(key), after.get(key), old, new)
    elif before != after:
        was, becomes = _shown(before, old, place[-1]), _shown(after, new, place[-1])
        if str(was) == str(becomes):  # the difference is too fine for the words
            was, becomes = (str(getattr(value, "written", value)) for value in (before, after))
        if before is None:
            yield tr("{what}, new: {new}.", what=_subject(place), new=becomes)
        elif after is None:
            yield tr("{what}: no longer {old}.", what=_subject(place), old=was)
        else:
            yield tr("{what}: from {old} to {new}.", what=_subject(place), old=was, new=becomes)


def differences(old: Basis, new: Basis) -> list[str]:
    """A sentence for each difference that can bear on a result."""
    before, after = _things(old), _things(new)
    used = {name for basis in (old, new) for name in names_used(basis, projected=True)}
    for benefit in (*old.spec.benefit, *new.spec.benefit):
        if isinstance(benefit, TrancheBenefit):
            used |= {copy.written_name for copy in benefit.copies}
    sentences = []
    for place in {**before, **after}:
        section, name = place
        if place in _COSMETIC or (section in _IF_USED and name not in used):
            continue
        is_whole_thing = section in _NAMED and isinstance(before.get(place, after.get(place)), dict)
        if is_whole_thing and place not in before:
            sentences.append(tr("{what} is added.", what=_subject(place)))
        elif is_whole_thing and place not in after:
            sentences.append(tr("{what} is removed.", what=_subject(place)))
        else:
            sentences += _changes(place, before.get(place), after.get(place), old, new)
            if section == "tables" and not old.tables[name].frame.equals(new.tables[name].frame):
                sentences.append(tr("{what} has other figures.", what=_subject(place)))
    entrants = [basis.files.get(basis.spec.projection.entrants or "") for basis in (old, new)]
    if all(entrants) and entrants[0] != entrants[1]:
        sentences.append(tr("The file of entrants differs."))
    return sentences
