"""Which row of the movements gives the cause of each exit, over a run of periods."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from purna.basis.schema import ANNIVERSARY, BasisFile
from purna.census.source import Census
from purna.doubts import Doubt
from purna.names import fold
from purna.runs.matching import Matches, Movements
from purna.runs.movements import SPOUSE_DEATH
from purna.runs.parts import Span
from purna.wording import counted

_SCHEMA = {"row": pl.Int64, "id": pl.String, "cause": pl.String, "date": pl.Date}
NO_CAUSES = Movements("", [(0, 0)], lambda _: pl.DataFrame(schema=_SCHEMA))
Dates = tuple[datetime.date, datetime.date]  # after the first, and up to the second


class ExitCauses:
    """The movements, and what the periods so far have shown of each of their rows."""

    def __init__(self, movements: Movements, spec: BasisFile, whole_study: Dates) -> None:
        self._movements, self._whole_study = movements, whole_study
        self._no_exits = {ANNIVERSARY, SPOUSE_DEATH} - {fold(d.name) for d in spec.decrement}
        places = movements.batches[-1][1] + 1  # rows count from 1
        self._is_found = np.zeros(places, bool)  # whether its id is in some census
        self._is_sought = np.zeros(places, bool)
        self._is_spent = np.zeros(places, bool)  # it has no date, and its member has exited

    def for_matching(self, period: Dates) -> Movements:
        """The rows that may serve an exit of the period, which have `serves`, and any others
        whose member has still to be found."""

        def read(span: Span) -> pl.DataFrame:
            rows, own = self._movements.read(span), slice(span[0] + 1, span[1] + 1)
            in_period = _within(period).fill_null(pl.Series(~self._is_spent[own]))
            is_exit = pl.col("cause").is_not_null() & ~pl.col("cause").is_in(self._no_exits)
            is_sought = _within(self._whole_study).fill_null(True) & pl.Series(~self._is_found[own])
            rows = rows.with_columns(serves=in_period & is_exit).filter(
                pl.col("serves") | is_sought
            )
            self._is_sought[rows["row"].to_numpy()] = True
            return rows

        return replace(self._movements, read=read)

    def note_matches(self, matches: Matches) -> None:
        """Note whose members the period's two censuses have."""
        is_found = self._is_sought.copy()
        for ids in matches.ranges:
            is_found[matches.movements_of_nobody(ids)["row"].to_numpy()] = False
        self._is_found |= is_found

    def spend(self, rows: pl.Series) -> None:
        """Keep some rows without a date from serving a later exit."""
        self._is_spent[rows.to_numpy()] = True

    def _of_nobody(self, censuses: Sequence[Census]) -> pl.Series:
        """The rows whose ids no period has matched, and that are not merely left out."""
        is_lost = self._is_sought & ~self._is_found
        if not is_lost.any():
            return pl.Series()
        lost = pl.concat(
            self._movements.read(span).filter(is_lost[span[0] + 1 : span[1] + 1])
            for span in self._movements.batches
        )
        for census in censuses:
            if len(census.left_out):
                for batch in census.with_left_out().scan(["member_id"]):
                    lost = lost.filter(~pl.col("id").is_in(batch.comparable_ids().implode()))
        return lost["row"]

    def doubts(self, censuses: Sequence[Census]) -> Iterator[Doubt]:
        """Once every period has been matched."""
        if len(rows := self._of_nobody(censuses)):
            yield Doubt(
                "movement_for_nobody",
                f"{self._movements.name}, at row {rows[0]}, column member_id: none of the censuses "
                f"has this id, so the movement is for nobody ({counted(len(rows), 'row')} like "
                "this). If an id has changed, as when 007 becomes 7, the exit loses its cause: "
                "restore the id. Remove the rows of those who joined and left between two "
                "censuses.",
            )


def _within(dates: Dates) -> pl.Expr:
    return pl.col("date").is_between(*dates, closed="right")


def serving(movements: pl.DataFrame) -> pl.DataFrame:
    """Of some exits' movements, in the file's order, the one that gives each its cause: the
    earliest with a date, or else the first without."""
    by_date = movements.sort("date", nulls_last=True, maintain_order=True)
    return by_date.unique("old_row", keep="first")
