"""Which cause of leaving leads to which status. No status is judged by its name."""

from purna.basis.decrement_kinds import kind_of
from purna.basis.schema import FORMS, BasisFile, Benefit, DecrementKind
from purna.names import fold


class Destinations:
    """By a basis's decrements and benefits, with all names folded. A `later` basis may state a
    decrement's `kind` and `to` where this one does not.

    kinds          of each cause, with the final retirement
    to             the statuses that each cause names, if it names any
    unplaced       the decrements that name none
    statuses       the inactive ones, in the order written
    waiting        the statuses in which payment may not have begun
    of_retirement  the statuses to which the final retirement may lead
    """

    def __init__(self, spec: BasisFile, later: BasisFile | None = None) -> None:
        self.kinds: dict[str, DecrementKind | None] = {}
        self.to: dict[str, list[str]] = {}
        stated = {fold(d.name): d for d in reversed(later.decrement)} if later else {}
        for decrement in spec.decrement:
            name = fold(decrement.name)
            again = stated.get(name, decrement)
            self.kinds.setdefault(name, decrement.kind or again.kind or kind_of(decrement))
            for status in filter(None, (decrement.to, again.to)):
                self.to.setdefault(name, []).append(fold(status))
        self.unplaced = self.kinds.keys() - self.to.keys()
        self.kinds.setdefault("retirement", "retirement")

        benefits = [(b, own) for own in filter(None, (spec, later)) for b in own.benefit]
        held = (fold(status) for benefit, _ in benefits for status in benefit.status or ())
        self.statuses = [status for status in dict.fromkeys(held) if status != "active"]
        deferred = [benefit for benefit, own in benefits if _may_wait(benefit, own)]
        self.waiting = {fold(status) for benefit in deferred for status in benefit.status or ()}
        self._deferring = {fold(cause) for benefit in deferred for cause in benefit.on or ()}
        self.of_retirement = self._of_retirement()

    def _named_by(self, *kinds: DecrementKind | None) -> set[str]:
        return {s for cause, own in self.to.items() if self.kinds[cause] in kinds for s in own}

    def _of_retirement(self) -> list[str]:
        """Those that an early retirement names; or else the best of the rest, which are those that
        no decrement names and that are in payment."""
        taken, left = self._named_by(*self.kinds.values()), self._named_by("death", "withdrawal")
        every = set(self.statuses)
        choices = (
            self._named_by("retirement"),
            every - taken - self.waiting,
            every - left - self.waiting,
            every - taken,
            every,
        )
        best = next(filter(None, choices), set())
        return [status for status in self.statuses if status in best]

    def may_lead(self, cause: str, status: str) -> bool:
        """Whether a decrement with no `to` suits a status: both defer payment, or neither does."""
        if cause not in self.unplaced:
            return False
        if self.kinds[cause] == "retirement":
            return status in self.of_retirement
        return (cause in self._deferring) == (status in self.waiting)


def _may_wait(benefit: Benefit, spec: BasisFile) -> bool:
    inherited = spec.pension.start_age if FORMS[benefit.form].inherits("start_age") else None
    is_own_life = (benefit.life or spec.pension.life or "member") == "member"
    return is_own_life and (benefit.start_age is not None or inherited is not None)
