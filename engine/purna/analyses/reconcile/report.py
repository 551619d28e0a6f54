"""The report of a reconciliation."""

import datetime
from collections.abc import Iterator, Mapping

import polars as pl

from purna.analyses.reconcile.gain_and_loss.doubts import NOTES
from purna.analyses.reconcile.gain_and_loss.steps import OPTIONAL
from purna.analyses.reconcile.labels import SECTIONS, cause_name, step_name
from purna.analyses.reconcile.note import report as note_report
from purna.analyses.reconcile.note.tables import note_of_totals
from purna.phrases import tr
from purna.reporting.document import Block, Chart, Headlines, Report, Section, Table, Total
from purna.reporting.figures import Cell, Money, Number, Share, change, head_count
from purna.results.stored import Stored
from purna.wording import METHODS, share, status_name

_ENDS = ("opening", "closing")
UNITS_SHOWN = 30  # as columns; the result's own tables have any number


def _matters(amount: float, totals: Mapping[str, float]) -> bool:
    return abs(amount) > 1e-9 * max(abs(totals[end]) for end in _ENDS)


def steps_table(totals: Mapping[str, float]) -> Table:
    rows: list[list[Cell]] = [
        [step_name(step), Money(z), Share(share(z, totals["opening"]), 2, step not in _ENDS)]
        for step, z in totals.items()
        if _matters(z, totals) or not (step in OPTIONAL or step.startswith("experience_"))
    ]
    headers = [tr("Step"), tr("Amount"), tr("Of opening")]
    return Table(tr("Each step"), headers, [*rows[:-1], Total(rows[-1])], [0])


def members_tables(moves: pl.DataFrame, exits: pl.DataFrame) -> list[Table]:
    by_cause = exits.drop("age_from").group_by("cause", maintain_order=True).sum()
    return [
        Table(
            tr("Head count from status to status"),
            [tr("From"), tr("To"), tr("Head count")],
            [
                [
                    status_name(start) if start else tr("(new)"),
                    status_name(end) if end else tr("(left)"),
                    head_count(count),
                ]
                for start, end, count in moves.rows()
            ],
        ),
        Table(
            tr("Exits against those expected"),
            [tr("Cause"), tr("Actual"), tr("Expected"), tr("Ratio")],
            [
                [cause_name(cause), Number(seen, 1), Number(usual, 1), Share(share(seen, usual), 0)]
                for cause, usual, seen in by_cause.rows()
            ],
        ),
    ]


def _movement(result: Stored) -> Section:
    manifest, totals = result.manifest, result.manifest["totals"]
    visible = {step_name(s): z for s, z in totals.items() if s in _ENDS or _matters(z, totals)}
    chart = Chart(
        tr("From opening to closing"),
        "waterfall",
        list(visible),
        {"": list(visible.values())},
        tr("Liability"),
    )
    blocks: list[Block] = [NOTES.get(note, note) for note in manifest["notes"]]
    blocks += [chart, steps_table(totals)]
    if _matters(spouses := manifest["memos"]["spouses_not_reported"], totals):
        blocks.append(
            tr(
                "Pensioner deaths include {amount} for spouses who were expected to die, and whom "
                "the new census still values.",
                amount=Money(spouses),
            )
        )
    return Section(tr("Why the obligation moved"), blocks)


def _outlook(result: Stored, note: pl.DataFrame, by_unit: bool) -> Iterator[Table]:
    if "measures" in note["section"]:
        yield note_report.measures_table(note, by_unit)
    if "sensitivities" in result.tables:
        are_own = result.manifest["own_scenarios"]
        yield note_report.sensitivity_table(result.read("sensitivities"), by_unit, are_own)
    if "maturity" in result.tables:
        yield note_report.maturity_table(result.read("maturity"), by_unit)


def _units(result: Stored, note: pl.DataFrame) -> Section:
    section = Section(tr("The note by {column}", column=result.manifest["by"]))
    if (units := note["unit"].drop_nulls().n_unique()) > UNITS_SHOWN:
        section.blocks.append(
            tr("The result's tables have each of the {units} units.", units=units)
        )
    else:
        section.blocks += [
            *note_report.note_tables(note, by_unit=True),
            *_outlook(result, note, by_unit=True),
        ]
    return section


def _members(result: Stored) -> Section:
    exits = result.read("exits")
    by_age = Table(
        tr("Exits by age"),
        [tr("Cause"), tr("From age"), tr("Expected"), tr("Actual")],
        [
            [cause_name(c), age, Number(usual, 2), Number(seen, 2)]
            for c, age, usual, seen in exits.rows()
        ],
        page_rows=0,
    )
    blocks: list[Block] = [*members_tables(result.read("head_count"), exits), by_age]
    if (ends := result.manifest["actives"]) and any(end["count"] for end in ends.values()):
        headers = [tr("Head count"), tr("Average age"), tr("Average service"), tr("Average salary")]
        rows: list[list[Cell]] = [
            [
                when,
                head_count(z["count"]),
                Number(z["age"], 1),
                Number(z["service"], 1),
                Number(z["salary"]),
            ]
            for when, z in (
                (tr("At the start"), ends["opening"]),
                (tr("At the end"), ends["closing"]),
            )
        ]
        blocks.insert(0, Table(tr("Active members"), ["", *headers], rows))
    return Section(tr("Members"), blocks)


def reconciliation_report(result: Stored) -> Report:
    manifest, totals = result.manifest, result.manifest["totals"]
    note = result.read("note") if "note" in result.tables else note_of_totals(totals)
    headlines: Headlines = [
        (tr("Opening liability"), Money(totals["opening"])),
        (tr("Closing liability"), Money(totals["closing"])),
    ]
    ends = dict(note.filter(pl.col("unit").is_null(), line="total")["section", "amount"].rows())
    if "assets" in note["section"]:
        headlines.append((tr("Net liability"), Money(ends["position"])))
    costs = ("profit_or_loss", "other_comprehensive_income")
    headlines += [(SECTIONS[name], Money(ends[name])) for name in costs if name in ends]
    headlines.append(
        (tr("Unexplained, of opening"), change(totals["unexplained"], totals["opening"]))
    )
    subtitle = tr(
        "The liability from {start} to {end}. {method}.",
        start=datetime.date.fromisoformat(manifest["opening_date"]),
        end=datetime.date.fromisoformat(manifest["valuation_date"]),
        method=METHODS[manifest["method"]],
    )
    first, *policies = note_report.policies(manifest, note)
    tables = [*note_report.note_tables(note), *_outlook(result, note, by_unit=False)]
    sections = [Section(tr("The note (IAS 19 / PSAK 219)"), [first, *tables, *policies])]
    sections += [_movement(result)]
    sections += [_units(result, note)] if manifest["by"] else []
    return Report.of(manifest, subtitle, headlines, *sections, _members(result))
