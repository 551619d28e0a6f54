"""What a period learns from the rows that `leave_out` drops. Their members are absent, but are not
missing from the file, and a status such as `dead` may say by which decrement they left.

Such rows have matches of their own, since one may share its id with a row that is kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from purna.analyses.study.exits import NO_DECREMENT, closing_facts
from purna.analyses.study.studies import StudiedRate
from purna.census.source import Census
from purna.compiler.fields import Field
from purna.runs.job import Job
from purna.runs.matching import Matches, ToOldRows, in_place, match
from purna.runs.parts import Span
from purna.runs.run import Run
from purna.valuation.members import prepare_members


class LeftOut:
    """A census from which no row is dropped takes no further pass."""

    def __init__(
        self, run: Run, opening: Job, closing: Job, decrements: Sequence[StudiedRate], label: str
    ) -> None:
        self._at_opening: Matches | None = None
        self._at_closing: ToOldRows | None = None
        if len(opening.census.left_out):
            old, new = run.parts(opening.census.with_left_out()), run.parts(closing.census)
            self._at_opening = match(run, old, new, name=f"whole-opening-{label}")
        if len(closing.census.left_out):
            whole = closing.census.with_left_out()
            old, new = run.parts(opening.census), run.parts(whole)
            matches = match(run, old, new, name=f"whole-closing-{label}")
            self._at_closing = ToOldRows(run, f"left-out-{label}", matches)
            sender = _Sender(closing, whole, decrements, matches, self._at_closing)
            list(run.scan(whole, sender.send, new.batches))
            matches.remove()

    def newcomers(self, facts: pl.DataFrame, new: Span) -> pl.DataFrame:
        """Those of a closing batch's facts whose ids are in no row of the opening file."""
        if self._at_opening is not None:
            facts = facts.with_columns(self._at_opening.old_rows(new))
        return facts.filter(pl.col("old_row").is_null())

    def with_decrements(self, facts: pl.DataFrame, old: Span) -> pl.DataFrame:
        """An opening batch's closing facts, with the `decrement` of any row that is dropped."""
        if self._at_closing is None:
            return facts
        dropped = in_place(self._at_closing.receive(old), "old_row", old)
        return facts.with_columns(pl.col("decrement").fill_null(dropped["decrement"]))

    def remove(self) -> None:
        if self._at_opening is not None:
            self._at_opening.remove()
        if self._at_closing is not None:
            self._at_closing.remove()


@dataclass(frozen=True)
class _Sender:
    closing: Job
    whole: Census
    decrements: Sequence[StudiedRate]
    matches: Matches
    sent: ToOldRows

    def send(self, span: Span) -> None:
        """Only a status that no benefit names can be the `to` of a member who is absent."""
        plan = self.closing.plan
        members = prepare_members(plan, self.whole.read(*span, plan.program.columns))
        rows = closing_facts(members, self.decrements).select(
            self.matches.old_rows(span),
            decrement=pl.when("is_absent").then("decrement").otherwise(NO_DECREMENT),
        )
        is_left_out = members.fields[:, plan.program.field(Field.LEFT_OUT)] == 1
        self.sent.send(span, rows.filter(is_left_out))
