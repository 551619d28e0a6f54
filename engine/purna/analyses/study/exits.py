"""How a period ends for each member of its opening census: who exits, and by what cause."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from purna.analyses.study.causes import serving
from purna.analyses.study.statuses import are_absent, status_codes
from purna.analyses.study.studies import StudiedRate
from purna.names import fold
from purna.screening.turnover import snapshot
from purna.valuation.defaults import is_defaulted
from purna.valuation.members import Members
from purna_kernels import layout as at
from purna_kernels.layout import Flags

UNKNOWN, DEATH = "unknown", "death"
# In place of a decrement's number among the studies:
NO_DECREMENT, NO_EXIT = -1, -2


def closing_facts(members: Members, decrements: Sequence[StudiedRate]) -> pl.DataFrame:
    """For each row of a closing census: `is_active`, `is_absent`, `age`, `service`, a `salary`
    that is no default, and the one `decrement` that leads to its status, if any."""
    codes = status_codes(members)
    decrement = np.full(len(codes), NO_DECREMENT, np.int8)
    for code, status in members.words.items():
        leading = [k for k, own in enumerate(decrements) if fold(status) in own.leads_to]
        if len(leading) == 1:
            decrement[codes == code] = leading[0]
    return snapshot(members).with_columns(
        # A status that cannot be read is no other status.
        is_active=pl.col("is_active") | pl.Series(np.isnan(codes)),
        is_absent=are_absent(members),
        salary=pl.when(pl.Series(~is_defaulted(members, "salary"))).then("salary"),
        decrement=decrement,
    )


@dataclass(frozen=True)
class PeriodExits:
    """For each row of an opening batch, rejected or not."""

    exits: Flags
    decrement: NDArray[np.int8]  # the number of an active member's cause among the studies
    dies: Flags  # for an inactive member
    is_explained: Flags  # by a movement, or by a row of the closing census
    others: pl.DataFrame  # the `place` in the batch and the `cause` of exits that are in no study
    spent: pl.Series  # the rows of movements without a date whose member exits


def find_exits(
    members: Members,
    closing: pl.DataFrame,
    movements: pl.DataFrame,
    decrements: Sequence[StudiedRate],
    is_deferred: Flags,
) -> PeriodExits:
    """`closing` has each row's closing facts, or nulls. `movements` have their `old_row`."""
    status, start = members.fields[:, at.STATUS], members.batch.start
    is_active, is_member = status == at.ACTIVE, ~np.isnan(status)
    is_gone = closing["is_absent"].fill_null(True).to_numpy()
    stays_active = closing["is_active"].fill_null(False).to_numpy()
    exits = is_member & (is_gone | is_active & ~stays_active)
    places = np.flatnonzero(exits)

    movements = movements.filter(
        pl.col("serves") & pl.Series(exits[movements["old_row"].to_numpy() - start])
    )
    names = [fold(own.name) for own in decrements]
    deaths = [DEATH, *(fold(own.name) for own in decrements if own.is_death)]
    leavers = pl.DataFrame(
        {
            "old_row": places + start,
            "is_active": is_active[places],
            "is_deferred": is_deferred[places],
            "by_status": closing["decrement"].gather(places),
        }
    ).join(serving(movements), on="old_row", how="left", maintain_order="left")
    cause, active = pl.col("cause"), pl.col("is_active")
    by_movement = cause.replace_strict(
        names, range(len(names)), default=NO_DECREMENT, return_dtype=pl.Int8
    )
    by_status = pl.col("by_status").fill_null(NO_DECREMENT)
    leavers = leavers.with_columns(
        decrement=pl.when(cause.is_null()).then(by_status).otherwise(by_movement),
        dies=~active & cause.is_in(deaths).fill_null(~pl.col("is_deferred")),
        is_explained=cause.is_not_null() | pl.col("by_status").is_not_null(),
    )
    in_no_study = (
        pl.when(active).then(pl.col("decrement") == NO_DECREMENT).otherwise(~pl.col("dies"))
    )

    decrement = np.full(len(exits), NO_EXIT, np.int8)
    dies, is_explained = np.zeros((2, len(exits)), bool)
    decrement[places] = leavers["decrement"].to_numpy()
    dies[places] = leavers["dies"].to_numpy()
    is_explained[places] = leavers["is_explained"].to_numpy()
    others = leavers.filter(in_no_study).select(
        cause.fill_null(UNKNOWN), place=pl.col("old_row") - start
    )
    spent = movements.filter(pl.col("date").is_null())["row"]
    return PeriodExits(exits, decrement, dies, is_explained, others, spent)
