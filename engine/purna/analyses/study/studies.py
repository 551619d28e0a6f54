"""What a basis gives to be studied: each decrement's name, and each mortality of the inactive."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from purna.basis.decrement_kinds import kind_of, kind_of_cause, missing_kind
from purna.basis.schema import Along, BasisFile, Benefit, Timing
from purna.basis.tranches import label_of
from purna.compiler.load import Basis
from purna.doubts import Doubt
from purna.errors import InputError, suggest
from purna.names import fold
from purna.runs.matching import require_lasting_ids

GENERAL_MORTALITY = "pension.mortality"


@dataclass(frozen=True)
class StudiedRate:
    """The subject of one study. A mortality of the inactive has no `timing`."""

    name: str
    along: Along
    timing: Timing | None = None
    is_death: bool = True
    leads_to: frozenset[str] = frozenset()  # the folded statuses that its entries name as `to`
    benefit: str | None = None  # for a mortality that a benefit states itself

    @property
    def is_decrement(self) -> bool:
        return self.timing is not None


def life_pensions(spec: BasisFile, status: str) -> Iterator[Benefit]:
    """The benefits of a status that are pensions on the member's life, with no term."""
    for benefit in spec.benefit:
        is_held = fold(status) in map(fold, benefit.status or ()) and benefit.form == "pension"
        life = benefit.life or spec.pension.life or "member"
        if is_held and life == "member" and benefit.term is None and spec.pension.term is None:
            yield benefit


def mortality_of(benefit: Benefit, written: BasisFile) -> StudiedRate:
    """The study of a pension's mortality, by the key that gives it in the basis as `written`."""
    name = label_of(benefit).benefit
    if next(own for own in written.benefit if own.name == name).mortality is None:
        return StudiedRate(GENERAL_MORTALITY, "age")
    return StudiedRate(f"benefit.{name}.mortality", "age", benefit=name)


def decrement_studies(spec: BasisFile) -> list[StudiedRate]:
    """One for each name, with the spelling, timing and kind of its first entry."""
    studies: dict[str, StudiedRate] = {}
    for entry in spec.decrement:
        kind = kind_of(entry)
        along: Along = "service" if kind == "withdrawal" else "age"
        first = StudiedRate(entry.name, along, entry.timing, kind == "death")
        own = studies.setdefault(fold(entry.name), first)
        if entry.to is not None:
            studies[fold(entry.name)] = replace(own, leads_to=own.leads_to | {fold(entry.to)})
    return list(studies.values())


def studies_of(basis: Basis) -> list[StudiedRate]:
    """The decrements, and then the mortalities, each along the key that [study] gives it."""
    spec = basis.spec
    statuses = {fold(status): None for b in spec.benefit for status in b.status or ()}
    pensions = (b for status in statuses if status != "active" for b in life_pensions(spec, status))
    mortalities = dict.fromkeys(mortality_of(benefit, basis.written) for benefit in pensions)
    studies: dict[str, StudiedRate] = {}
    for study in (*decrement_studies(spec), *mortalities):
        if studies.setdefault(fold(study.name), study) is not study:
            cause = f"two studies would be named `{study.name}`."
            raise InputError(basis.name, "", cause, "Rename a decrement or a benefit.")
    for name, along in _dotted(spec.study.along):
        if fold(name) not in studies:
            fix = suggest(name, [own.name for own in studies.values()])
            raise InputError(basis.name, "study.along", f"no study is named `{name}`.", fix)
        studies[fold(name)] = replace(studies[fold(name)], along=along)
    return list(studies.values())


def _dotted(nested: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Along]]:
    for name, inner in nested.items():
        if isinstance(inner, Mapping):
            yield from _dotted(inner, f"{prefix}{name}.")
        else:
            yield prefix + name, inner


def doubts_of_kinds(basis: Basis) -> list[Doubt]:
    """A decrement needs a kind to be smoothed along the right key, unless `along` gives that. Of
    the entries that share a name, only the first does."""
    spec, effect = basis.spec, "its study would be smoothed along age, and not along service"
    with_kind = (entry.name for entry in spec.decrement if kind_of_cause(spec, entry.name))
    with_key = (name for name, _ in _dotted(spec.study.along))
    settled = {f"no_kind.{fold(name)}" for name in (*with_kind, *with_key)}
    doubts = missing_kind(basis.name, spec, "withdrawal", effect)
    return [doubt for doubt in doubts if fold(doubt.name) not in settled]


def check_keys(basis: Basis) -> None:
    """Refuse a basis with which no study can be made."""
    keys = basis.spec.study
    require_lasting_ids(basis)
    for key, figure in (("confidence", keys.confidence), ("margin", keys.margin)):
        if not 1e-6 < figure < 1 - 1e-12:
            cause = f"it is {figure:g}, and must be above 0 and below 1."
            raise InputError(basis.name, f"study.{key}", cause, "For 5%, write 0.05.")
