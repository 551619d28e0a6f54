"""A member whose retirement age is r + f, as two people: 1 - f of one who retires by r, and f of
one who retires by r + 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from purna.compiler.fields import Field, LaterField
from purna.valuation.members import Members
from purna_kernels import layout as at
from purna_kernels.layout import Floats, Ints


@dataclass(frozen=True)
class People:
    """The rows of some members, followed by their second people. Each has its part of the count."""

    members: Members
    doubled: Ints  # the row of each second person
    parts: Floats  # their f

    def by_row(self, of_people: NDArray[Any]) -> NDArray[Any]:
        """For each row, what its second person has if they failed, or else its first."""
        rows = len(of_people) - len(self.doubled)
        failed = np.flatnonzero(np.isnan(self.members.faults[rows:]))
        of_rows = of_people[:rows].copy()
        of_rows[self.doubled[failed]] = of_people[rows + failed]
        return of_rows

    def note_faults(self, members: Members) -> None:
        """A row fails if either of its people does."""
        if self.members is not members:
            members.failed_terms[:] = self.by_row(self.members.failed_terms)
            members.faults[:] = self.by_row(self.members.faults)


def as_people(members: Members) -> People:
    names, rows = members.program.rules.member.names, len(members.fields)
    parts = (
        members.fields[:, names.index(Field.PART_YEAR)] if Field.PART_YEAR in names else np.zeros(0)
    )
    doubled = np.flatnonzero(parts > 0)
    if not len(doubled):
        return People(members, doubled, np.zeros(0))
    people, parts = members.copy_of(np.r_[np.arange(rows), doubled]), parts[doubled]
    fields = people.fields
    for number, name in enumerate(names):
        if isinstance(name, LaterField):
            fields[rows:, names.index(name.of)] = fields[rows:, number]
    fields[:rows, at.COUNT] *= 1.0 - fields[:rows, names.index(Field.PART_YEAR)]
    fields[rows:, at.COUNT] *= parts
    fields[:, names.index(Field.PART_YEAR)] = 0.0
    return People(people, doubled, parts)
