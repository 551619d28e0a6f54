"""What a reconciliation tells its reader: doubts about the input, and notes on the method."""

from collections.abc import Iterator

import polars as pl

from purna.analyses.reconcile.gain_and_loss.entries import Findings
from purna.census.source import Census
from purna.compiler.member_rules import DAMAGED_ID, NO_ID
from purna.doubts import Doubt
from purna.phrases import tr
from purna.runs.matching import Matches
from purna.runs.movements import Contents
from purna.valuation.rejects import RejectCounts
from purna.wording import counted

_CAUSES = (
    tr("Causes of leaving were inferred from the change of status, for want of --movements."),
    tr("Causes of leaving were inferred from the change of status where the movements give none."),
)
_PAYMENTS = (
    tr("Benefits paid were taken as expected."),
    tr(
        "Benefits paid were taken as expected for pensioners and leavers whose payments the "
        "movements do not give."
    ),
)
NOTES = {note: note for note in (*_CAUSES, *_PAYMENTS)}  # from a manifest's text to its phrase


def doubts_of_rejects(which: str, census: Census, rejects: RejectCounts) -> Iterator[Doubt]:
    counts = rejects.summary()
    nameless = sum(counts.get(cause.text, 0) for cause in (NO_ID, DAMAGED_ID))
    if nameless:
        yield Doubt(
            "rejected_rows",
            f"{census.name}: {counted(nameless, 'row')} rejected for want of a usable id. "
            "If those members are in the other census, they wrongly count as having "
            f"{'joined' if which == 'old' else 'left'}: correct the ids.",
        )


def doubts_of_year(
    found: Findings,
    matches: Matches,
    contents: Contents,
    old_basis: str,
    new_census: str,
    movements: str,
    head_count: pl.DataFrame,
) -> Iterator[Doubt]:
    def rows(number: int) -> str:
        return counted(number, "row")

    if found.unvalued:
        yield Doubt(
            "cannot_carry_forward",
            f"{old_basis} cannot value {rows(found.unvalued)} a year on, so their changes of basis "
            "and their experience are not told apart.",
        )
    nobody_matched = head_count.drop_nulls().is_empty() and head_count["from_status"].has_nulls()
    if found.vanished and (found.long_serving or nobody_matched):
        sign = f"{rows(found.long_serving)} with new ids and two or more years of service"
        yield Doubt(
            "ids_changed",
            f"{new_census} lacks {rows(found.vanished)} of the old census, and has "
            f"{sign if found.long_serving else 'only new ids'}. If ids have changed, as when "
            "007 becomes 7, those members wrongly count as leavers and entrants: restore the ids, "
            "or give each new_member_id in --movements.",
        )
    if matches.unknown_members:
        yield Doubt(
            "movements.unknown_member",
            f"{movements}: the old census has nobody for {rows(matches.unknown_members)}, so their "
            "payments count as new members'.",
        )
    if matches.unknown_links:
        yield Doubt(
            "movements.unknown_link",
            f"{movements}: the new census has nobody for the new_member_id of "
            f"{rows(matches.unknown_links)}.",
        )
    if found.contradicted:
        yield Doubt(
            "movements.still_there",
            f"{movements} gives a cause of leaving for {counted(found.contradicted, 'member')} "
            "unchanged in the new census, who count as staying.",
        )
    if found.miscounted:
        yield Doubt(
            "movements.counts",
            f"{movements}: for {counted(found.miscounted, 'member')}, the counts do not add up "
            "to the fall between the censuses, and were scaled to it.",
        )
    if found.underpaid:
        yield Doubt(
            "movements.underpaid",
            f"{movements}: for {rows(found.underpaid)} of pensioners, benefits_paid is under "
            "half of what those who remain were due. It is taken for all that the whole row was "
            "paid in the period: add a line without a cause for the others' pensions, or leave it "
            "empty.",
        )
    if contents.unpaid_settlements:
        yield Doubt(
            "movements.settlement_unpaid",
            f"{movements}: {rows(contents.unpaid_settlements)} of settlements give no "
            "benefits_paid, so the whole obligation counts as a gain. Give the price of each.",
        )


def notes_of_year(contents: Contents, has_movements: bool) -> list[str]:
    return [_CAUSES[has_movements], _PAYMENTS[contents.has_payments]]
