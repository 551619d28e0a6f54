"""What a gain and loss tells its reader: doubts about the input, and notes on the method."""

from collections.abc import Iterator

from purna.analyses.reconcile.gain_and_loss.entries import Findings, deferred_vanished
from purna.analyses.reconcile.gain_and_loss.year import YearEnd
from purna.census.source import Census
from purna.compiler.member_rules import DAMAGED_ID, NO_ID
from purna.doubts import MATERIAL, Doubt
from purna.phrases import tr
from purna.runs.movements import Contents
from purna.screening.turnover import Turnover, turnover_doubts
from purna.valuation.rejects import RejectCounts
from purna.valuation.tally import ExactSums, Tally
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


def _rows(number: float) -> str:
    return counted(round(number), "row")


def _rows_by(sums: ExactSums) -> list[tuple[str, int]]:
    """Each word that some rows were counted under, with their number."""
    return [(key[0], round(sums.totals(["rows"], [key])["rows"])) for key in sorted(sums)]


def notes_of_year(movements: Contents | None) -> list[str]:
    return [_CAUSES[movements is not None], _PAYMENTS[bool(movements and movements.has_payments)]]


def doubts_of_ids(census: Census, rejects: RejectCounts, effect: str) -> Iterator[Doubt]:
    """`effect` is what a member seems to have done, whose row in this census has no usable id."""
    counts = rejects.summary()
    if nameless := sum(counts.get(cause.text, 0) for cause in (NO_ID, DAMAGED_ID)):
        yield Doubt(
            "rejected_rows",
            f"{census.name}: {_rows(nameless)} rejected for want of a usable id. If those members "
            f"are in the other census, they wrongly count as having {effect}: correct the ids.",
        )


def doubts_of_year(year: YearEnd, tally: Tally, movements: Contents | None) -> Iterator[Doubt]:
    """From the tally of both censuses."""
    old, new, found = year.opening.census, year.closing.census, Findings.of(tally)
    of_censuses = list(turnover_doubts(Turnover.of(tally), old, new, year.period))
    yield from of_censuses
    if not any(doubt.stops for doubt in of_censuses):  # which would explain these too
        yield from _unknown_causes(year, tally)
    if found.unvalued:
        yield Doubt(
            "cannot_carry_forward",
            f"{year.opening.basis.name} cannot value {_rows(found.unvalued)} a year on, or on "
            "the other basis's rules, so their changes of basis and their experience are not told "
            "apart. Give both bases the statuses and the tables' keys that both censuses need.",
            minor=found.unvalued < MATERIAL * new.rows,
        )
    if movements:
        for name, message in _of_movements(year, tally, movements):
            yield Doubt(name, f"{year.movements_name}: {message}")


def _unknown_causes(year: YearEnd, tally: Tally) -> Iterator[Doubt]:
    census = year.closing.census.name
    for status, rows in _rows_by(tally.sums["unsettled"]):
        yield Doubt(
            "unknown_cause.status",
            f"{census}: active members have become {status!r} in {_rows(rows)}, and nothing "
            f'says by which cause. Add to = "{status}" to the one [[decrement]] that leads '
            "there, or give each one's cause in --movements.",
        )
    if vanished := deferred_vanished(tally):
        yield Doubt(
            "unknown_cause.deferred",
            f"{census} lacks {vanished.actual:,.6g} of the old census's deferred members, where "
            f"{vanished.expected:,.2f} deaths were expected, and nothing says whether they died or "
            "transferred out. Give each one's cause, death or transfer, in --movements.",
        )


def _of_movements(year: YearEnd, tally: Tally, contents: Contents) -> Iterator[tuple[str, str]]:
    """The name and the message of each doubt."""
    found, matches = Findings.of(tally), year.matches
    if twice := tally.sums["exits_twice"]:
        rows = round(twice.totals(["rows"])["rows"])
        yield (
            "movements.exit_twice",
            f"row {min(twice)[0]} gives an exit twice: {counted(rows, 'member')} would leave more "
            "than once, and be paid for each. Keep one line for each exit, and give any further "
            "payment on a line with no cause.",
        )
    for cause, rows in _rows_by(tally.sums["unknown_words"]):
        yield (
            "unknown_cause.word",
            f"inactive members have the cause {cause!r} in {_rows(rows)}, which would "
            "count as deaths. Write death, retirement, transfer or spouse_death.",
        )
    counts = {
        "unknown_member": (
            matches.unknown_members,
            "the old census has nobody for {rows}, so their payments count as new members'.",
        ),
        "unknown_link": (
            matches.unknown_links,
            "the new census has nobody for the new_member_id of {rows}.",
        ),
        "still_there": (
            found.contradicted,
            "it gives a cause of leaving for {rows} unchanged in the new census, who count as "
            "staying.",
        ),
        "counts": (
            found.miscounted,
            "for {rows} of the old census, the counts do not add up to the fall between the "
            "censuses, and were scaled to it.",
        ),
        "underpaid": (
            found.underpaid,
            "for {rows} of pensioners, benefits_paid is under half of what those who remain were "
            "due. It is taken for all that the whole row was paid in the period: add a line "
            "without a cause for the others' pensions, or leave it empty.",
        ),
        "settlement_unpaid": (
            contents.unpaid_settlements,
            "{rows} of settlements give no benefits_paid, so the whole obligation counts as a "
            "gain. Give the price of each.",
        ),
        "transfer_unpaid": (
            found.unpaid_transfers,
            "{rows} of transfers give no benefits_paid, so the whole obligation counts as a gain. "
            "Give the amount of each.",
        ),
    }
    for name, (rows, message) in counts.items():
        if rows:
            yield f"movements.{name}", message.format(rows=_rows(rows))
