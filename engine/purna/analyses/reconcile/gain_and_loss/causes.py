"""The ways in which a member can leave a status, and which of them led to a new one."""

import re
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from purna.analyses.reconcile.gain_and_loss import steps
from purna.basis.decrement_kinds import kind_of_name
from purna.basis.destinations import Destinations
from purna.basis.schema import ANNIVERSARY, BasisFile
from purna.runs.movements import SPOUSE_DEATH
from purna_kernels.layout import Floats, Ints

Mask = NDArray[np.bool_]
UNKNOWN = -1  # the last way. For an inactive member it is death.
_TRANSFER = re.compile("transfer|refund|commut|cash.?out")


class Ways:
    """The ways are numbered: the basis's `causes`, a deferred member's retirement, a transfer out,
    the `events`, and last UNKNOWN. `steps` and `names` have each one's step and its name in exits/.
    """

    def __init__(
        self, old: BasisFile, new: BasisFile, causes: Sequence[str], events: Collection[str]
    ) -> None:
        self.causes, self.destinations = list(causes), Destinations(old, new)
        self._events = [event for event in steps.EVENTS if event in events]
        self.retirement = self.causes.index("retirement")
        self.award = None
        if ANNIVERSARY in causes and ANNIVERSARY not in self.destinations.kinds:
            self.award = self.causes.index(ANNIVERSARY)
        self.deferred_retirement, self.transfer = len(causes), len(causes) + 1
        self.ordinary = slice(0, len(causes))
        self.events = slice(self.transfer + 1, UNKNOWN)
        self.apart = slice(self.deferred_retirement, UNKNOWN)  # those that the basis never expects
        self.names = [*causes, "deferred_retirements", "transfers_out", *self._events, "unknown"]
        self.steps = [
            *map(steps.exit_step, causes),
            *(steps.DEFERRED_RETIREMENTS, steps.TRANSFERS_OUT),
            *(steps.EVENTS[event] for event in self._events),
            steps.DATA,
        ]
        self.settlement = self.of_event("settlement") if "settlement" in events else None

    def __len__(self) -> int:
        return len(self.names)

    def of_event(self, event: str) -> int:
        return self.events.start + self._events.index(event)

    def of_cause(self, cause: str, is_active: bool) -> int | None:
        """The way that a movement's cause names, or None if it names none."""
        if is_active and cause in self.causes:
            return self.causes.index(cause)
        if cause == SPOUSE_DEATH:
            return UNKNOWN
        kind = self.destinations.kinds.get(cause) or kind_of_name(cause)
        if kind is None and _TRANSFER.search(cause):
            return self.transfer
        if is_active or kind is None:
            return None
        if kind in ("retirement", "disability"):
            return self.deferred_retirement
        return UNKNOWN if kind == "death" else self.transfer

    def leading_to(
        self, status: str, chance: Floats, leaves_rights: Mask, is_due: Mask, is_other: Mask
    ) -> Ints:
        """The cause by which each of some active members came to have a status, or UNKNOWN.

        `chance` and `leaves_rights` are [cause, row]: the latter says that something is left to pay
        after such an exit. A member `is_due` to retire, and the new row `is_other` if it is of
        another person, such as a widow.
        """
        known, causes = self.destinations, self.causes
        is_death = np.array([known.kinds.get(cause) == "death" for cause in causes])[:, None]
        named = np.array([status in known.to.get(cause, ()) for cause in causes])[:, None]
        if named.any():
            possible = np.broadcast_to(named, chance.shape)
            for sign in (is_death == is_other, chance > 0):  # each narrows them, if it can
                possible = np.where((possible & sign).any(axis=0), possible & sign, possible)
        else:
            fits = np.array([known.may_lead(cause, status) for cause in causes])[:, None]
            retires = np.array([known.kinds.get(cause) == "retirement" for cause in causes])
            possible = fits & (chance > 0) & (is_death == is_other)
            possible &= leaves_rights | retires[:, None]
        best = np.where(possible, chance, -1.0).argmax(axis=0)
        kinds = np.array([known.kinds.get(cause) or cause for cause in causes])
        is_settled = possible.any(axis=0) & ~(possible & (kinds[:, None] != kinds[best])).any(
            axis=0
        )
        way = np.where(is_settled, best, UNKNOWN)
        if status in known.of_retirement:
            has_no_rival = not known.unplaced and not named.any()
            way[(is_due | has_no_rival) & ~is_other] = self.retirement
        return way

    def follows_death(self, status: str) -> bool:
        """Whether only a death leads to a status."""
        known = self.destinations
        kinds = {known.kinds[cause] for cause, statuses in known.to.items() if status in statuses}
        return kinds == {"death"} and status not in known.of_retirement
