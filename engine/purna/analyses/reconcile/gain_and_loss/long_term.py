"""Other long-term benefits, such as awards for long service, as a plan of their own."""

from purna.analyses.reconcile.gain_and_loss.mixing import pair_benefits
from purna.basis.schema import ANNIVERSARY, Benefit
from purna.compiler.load import Basis
from purna.names import fold

Causes = tuple[str, ...]  # those for which a benefit is long-term; for inactive members, statuses


def _long_term_causes(benefit: Benefit, mark: bool | None, basis: Basis) -> Causes:
    causes = benefit.on or benefit.status or ()
    if mark is not None:
        return causes if mark else ()
    exits = {fold(decrement.name) for decrement in basis.spec.decrement}
    return tuple(cause for cause in benefit.on or () if fold(cause) in {ANNIVERSARY} - exits)


class LongTerm:
    """Which benefits of two bases are long-term. Where both have one, the new basis decides."""

    def __init__(self, old: Basis, new: Basis) -> None:
        marks = {k: new.spec.benefit[j].other_long_term for k, j in pair_benefits(old, new).items()}
        self._bases = old, new
        self._causes = (
            [
                _long_term_causes(benefit, marks.get(k, benefit.other_long_term), old)
                for k, benefit in enumerate(old.spec.benefit)
            ],
            [_long_term_causes(b, b.other_long_term, new) for b in new.spec.benefit],
        )

    @property
    def is_some(self) -> bool:
        return any(map(any, self._causes))

    @property
    def is_all(self) -> bool:
        return all(
            causes == (benefit.on or benefit.status)
            for basis, of_basis in zip(self._bases, self._causes, strict=True)
            for benefit, causes in zip(basis.spec.benefit, of_basis, strict=True)
        )

    def bases(self) -> tuple[Basis, Basis]:
        """The old and the new basis, in which no other benefit is ever earned."""
        old, new = map(_only, self._bases, self._causes)
        return old, new


def _only(basis: Basis, causes: list[Causes]) -> Basis:
    document = basis.expanded()
    for section in ("contributions", "funding", "projection"):
        del document[section]
    for benefit, own in zip(document["benefit"], causes, strict=True):
        if not own:
            benefit["when"] = False  # it stays, for its status and for annuity()
        elif "on" in benefit:
            benefit["on"] = list(own)
    return basis.with_document(document)
