"""How a batch's figures enter the table of members and the tally, and how they are read back."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from purna.analyses.reconcile.gain_and_loss import steps
from purna.compiler.fields import SALARY, SERVICE, Field, FieldKey
from purna.valuation.members import Members
from purna.valuation.tally import ExactSums, Tally
from purna.wording import share
from purna_kernels import layout as at
from purna_kernels.layout import Floats

Amounts = dict[str, Floats]  # for each row, by the name of a step or of a `steps.Memo`
PENSIONER_DEATHS, DEFERRED_UNKNOWN = "pensioner_deaths", "deferred_unknown"  # causes in the tally
DEFERRED_VARIANCE = ("deferred variance",)  # the key of that of deferred members' deaths
_ACTIVES: dict[str, FieldKey] = {"age": Field.EXACT_AGE, "service": SERVICE, "salary": SALARY}
# A member who changes unit takes their value along, and these then arise in the new unit.
_AFTER_TRANSFER = (*steps.CHANGES, steps.CLOSING)


def how_many(rows: NDArray[np.bool_]) -> int:
    return int(np.count_nonzero(rows))


class Findings(NamedTuple):
    """Counts of rows that are worth a doubt."""

    unvalued: int = 0  # by a basis between the old and the new
    amended: int = 0  # whose value the new rules change
    contradicted: int = 0  # said to have left, but unchanged in the new census
    miscounted: int = 0
    underpaid: int = 0
    unpaid_transfers: int = 0

    def add_to(self, tally: Tally) -> None:
        tally.add_array(("findings",), np.array(self, float))

    @classmethod
    def of(cls, tally: Tally) -> "Findings":
        return cls(*map(int, tally.arrays.get(("findings",), ())))


@dataclass(frozen=True)
class Entries:
    """Some rows of the table of members."""

    who: pl.DataFrame  # member_id, cohort_label, from_status, to_status and to_unit
    in_new: pl.Series  # whether the new census has the row
    amounts: Amounts

    def only(self, rows: NDArray[np.bool_]) -> "Entries":
        if rows.all():
            return self
        amounts = {name: column[rows] for name, column in self.amounts.items()}
        return Entries(self.who.filter(rows), self.in_new.filter(rows), amounts)


@dataclass(frozen=True)
class Recorder:
    """If it is `by_unit`, cohorts are the business units, and `to_unit` is the one at the end."""

    steps: Sequence[str]
    by_unit: bool

    def record(self, sums: ExactSums, entries: Entries) -> None:
        """Add some rows' amounts to the sums of their units."""
        amounts = {name: z for name, z in entries.amounts.items() if z.any()}
        if not self.by_unit:
            sums.setdefault((None,), {})
            sums.add_rows([(None,)], np.zeros(entries.who.height, np.int64), amounts)
            return
        before = entries.who["cohort_label"]
        after = entries.who["to_unit"].zip_with(entries.in_new, before)
        later = {name: amounts.pop(name) for name in _AFTER_TRANSFER if name in amounts}
        value = entries.amounts[steps.CLOSING] - sum(later.get(name, 0) for name in steps.CHANGES)
        moving = value * before.ne_missing(after).to_numpy()
        for units, figures, sign in ((before, amounts, -1), (after, later, 1)):
            rows = pl.DataFrame({"unit": units, **figures, steps.TRANSFERS: sign * moving})
            sums.add_frame(rows, ["unit"])

    def table(self, entries: Entries) -> pl.DataFrame:
        who = entries.who if self.by_unit else entries.who.drop("to_unit")
        nothing = np.zeros(who.height)
        return who.hstack([pl.Series(n, entries.amounts.get(n, nothing)) for n in self.steps])

    def explained(self, amounts: Mapping[str, Floats]) -> Floats:
        """The sum of the steps that are among some amounts."""
        first, *others = (amounts[step] for step in self.steps if step in amounts)
        return sum(others, first)

    def completed(self, amounts: Amounts, values: Sequence[Floats]) -> Amounts:
        """`amounts` lead up to the first of the rows' `values`, which are those at each stage."""
        changes = dict(zip(steps.CHANGES, np.diff(values, axis=0), strict=True))
        rest = {steps.UNEXPLAINED: values[0] - self.explained(amounts), steps.CLOSING: values[-1]}
        return amounts | changes | rest


def count_heads(
    tally: Tally, start: pl.Series | None, end: pl.Series | None, count: Floats
) -> None:
    """Add those who passed from one status to another. None stands for outside the plan."""
    some = np.flatnonzero(count)
    if len(some):
        rows = pl.select(
            start=None if start is None else start.gather(some),
            end=None if end is None else end.gather(some),
            count=pl.Series(count[some]),
        )
        tally.sums["head_count"].add_frame(rows, ["start", "end"])


def head_count_table(tally: Tally) -> pl.DataFrame:
    statuses = {"from_status": pl.String, "to_status": pl.String}
    moves = tally.sums["head_count"].to_frame(statuses, ["count"])
    return moves.filter(pl.col("count") > 1e-9).sort(list(statuses), nulls_last=True)


class Exits(NamedTuple):
    expected: float
    actual: float


def deferred_vanished(tally: Tally) -> Exits | None:
    """The deferred members who vanished with no movement, if deaths cannot explain so many."""
    exits = tally.sums["exits"]
    keys = [key for key in exits if key[0] == DEFERRED_UNKNOWN]
    found = Exits(**exits.totals(Exits._fields, keys))
    deviation = math.sqrt(tally.arrays[DEFERRED_VARIANCE][0])
    return found if found.actual > found.expected + 3 * deviation + 1e-9 else None


def exits_table(tally: Tally) -> pl.DataFrame:
    """Deferred members who vanished are deaths, unless they are too many."""
    exits, cause = ExactSums(), "unknown" if deferred_vanished(tally) else PENSIONER_DEATHS
    for (name, age), sums in tally.sums["exits"].items():
        if name == DEFERRED_UNKNOWN:  # their expected deaths are already among all
            exits.add({(cause, age): {"actual": sums.get("actual", 0)}})
        else:
            exits.add({(name, age): sums})
    table = exits.to_frame({"cause": pl.String, "age_from": pl.Int32}, Exits._fields)
    return table.filter((pl.col("expected") > 0) | (pl.col("actual") > 0))


def count_actives(tally: Tally, members: Members) -> None:
    """Add what `averages` needs."""
    fields, is_valued = members.fields, ~np.isnan(members.faults)
    count = np.where(is_valued & (fields[:, at.STATUS] == at.ACTIVE), fields[:, at.COUNT], 0.0)
    figures = {
        name: np.nan_to_num(count * fields[:, members.program.field(field)], copy=False)
        for name, field in _ACTIVES.items()
    }
    tally.sums["actives"].add_rows([()], np.zeros(len(count), np.int64), figures | {"count": count})


def averages(tally: Tally) -> dict[str, float | None]:
    """The `count` of a census's active members, and their mean age, service and salary."""
    sums = tally.sums["actives"].totals(["count", *_ACTIVES])
    return {"count": sums["count"]} | {name: share(sums[name], sums["count"]) for name in _ACTIVES}
