"""The file of movements between two censuses: who left and why, what was paid, and by whom."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from purna.census.batch import Batch
from purna.census.side_files import side_options
from purna.census.source import Census, CensusSource
from purna.compiler.load import Basis
from purna.doubts import Doubt
from purna.errors import InputError, suggest
from purna.files.dates import UNREADABLE
from purna.names import Kind, column_name, fold
from purna.runs.matching import Movements
from purna.runs.parts import Span, batches_of
from purna.runs.run import Run
from purna.wording import counted

SPOUSE_DEATH = "spouse_death"  # a cause that is no exit of the member's
# Exits that the employer brings about, each with the words by which a cause is taken for one.
EVENTS = {
    "curtailment": "curtail|lay.?off|laid.off|dismiss|redundan|retrench|kurtail|^phk",
    "settlement": "settle|buy.?out|bought.out|penyelesaian",
    "past_service": "past.service",
}

_KINDS: dict[str, Kind] = {
    "member_id": "text",
    "cause": "text",
    "event": "text",
    "benefits_paid": "number",
    "paid_by": "text",
    "count": "number",
    "new_member_id": "text",
}
_HEADERS = {"benefits_paid": ("benefits_paid", "paid", "amount", "payment", "payments")}
_DATE_HEADERS = {"date": ("date", "exit_date", "date_of_exit", "effective_date")}
_PAYERS = ("employer", "fund")
_SCHEMA = {
    "row": pl.Int64,
    **dict.fromkeys(("id", "cause", "event", "new_id"), pl.String),
    **dict.fromkeys(("benefits_paid", "count"), pl.Float64),
    **dict.fromkeys(("by_employer", "is_exit"), pl.Boolean),
}
_NO_ID = ("member_id", pl.col("id") == "", "it is empty.")
NO_FILE = Movements("", [(0, 0)], lambda _: pl.DataFrame(schema=_SCHEMA))


@dataclass
class Contents:
    """What a file of movements has been found to hold, once the matcher has read it."""

    causes: set[str] = field(default_factory=set)
    events: set[str] = field(default_factory=set)
    has_payments: bool = False
    unpaid_settlements: int = 0


class MovementsFile:
    """`decrements` are the causes that the basis expects, which no word turns into events."""

    def __init__(self, file: Census, decrements: set[str]) -> None:
        self.name = file.name if file.files else "the movements"
        self.contents = Contents()
        self._file, self._decrements = file, decrements

    def for_matching(self) -> Movements:
        """Each movement has `row`, `id`, `by_employer` and `is_exit`, and perhaps a `cause` or an
        `event`, `benefits_paid`, `count` and `new_id`. Words are folded."""
        if not self._file.rows:
            return NO_FILE
        return Movements(self.name, batches_of(self._file), self._read)

    def dated_causes(self) -> Movements:
        """Of a file that was opened as `dated`. Each movement has only its `row` and `id`, and
        perhaps a `date` and a folded `cause`, which is its own word or else its event."""
        return Movements(self.name, batches_of(self._file) or [(0, 0)], self._read_dated)

    def _read_dated(self, span: Span) -> pl.DataFrame:
        batch = self._file.read(*span, ["member_id", "cause", "event", "date"])
        rows = pl.DataFrame(
            {
                "row": np.arange(*span) + 1,
                "id": batch.comparable_ids(),
                "cause": _folded(batch, "cause").fill_null(_folded(batch, "event")),
                "date": batch.dates("date"),
            }
        )
        no_date = ("date", pl.col("date") == UNREADABLE, "it is not a date.")
        _refuse(self.name, rows, [_NO_ID, no_date])
        return rows

    def described(self) -> dict[str, Any]:
        """For the manifest."""
        files = self._file.fingerprints()
        size, hashes = sum(f.get("bytes", 0) for f in files), " ".join(f["sha256"] for f in files)
        return {"name": self.name, "bytes": size, "sha256": hashes}

    def _read(self, span: Span) -> pl.DataFrame:
        batch = self._file.read(*span, _KINDS)
        rows = pl.DataFrame(
            {
                "row": np.arange(*span) + 1,
                "id": batch.comparable_ids(),
                **{name: _folded(batch, name) for name in ("cause", "event", "paid_by")},
                **{name: batch.numbers(name) for name in ("benefits_paid", "count")},
                "new_id": batch.comparable_ids_in("new_member_id").replace("", None),
            }
        ).with_columns(pl.col("event").str.replace_all("[ -]", "_"))
        _refuse_faults(self.name, rows)
        rows = self._with_events(rows).with_columns(
            by_employer=pl.col("paid_by").eq_missing("employer"),
            is_exit=pl.any_horizontal(pl.col("cause", "event", "count").is_not_null()),
        )
        contents, paid = self.contents, rows["benefits_paid"]
        contents.causes.update(rows["cause"].drop_nulls().unique())
        contents.events.update(rows["event"].drop_nulls().unique())
        contents.has_payments |= paid.count() > 0
        contents.unpaid_settlements += paid.filter(rows["event"] == "settlement").null_count()
        return rows.select(*_SCHEMA)

    def _with_events(self, rows: pl.DataFrame) -> pl.DataFrame:
        """An event, whether it is stated or named by the cause, takes the place of the cause."""
        implied = {
            cause: event
            for cause in {*rows["cause"].drop_nulls().unique()} - self._decrements
            for event, words in EVENTS.items()
            if re.search(words, cause)
        }
        by_name = pl.col("cause").replace_strict(implied, default=None, return_dtype=pl.String)
        rows = rows.with_columns(pl.col("event").fill_null(by_name))
        return rows.with_columns(cause=pl.when(pl.col("event").is_null()).then("cause"))


@contextmanager
def open_movements(
    run: Run, source: CensusSource, old: Basis, new: Basis, dated: bool = False
) -> Iterator[MovementsFile]:
    """Ids and numbers are read as in the `new` basis's census. The causes are the `old` one's.
    A file that is `dated` serves several years, and may have the column `date`."""
    kinds: dict[str, Kind] = {**_KINDS, "date": "date"} if dated else _KINDS
    headers = _HEADERS | _DATE_HEADERS if dated else _HEADERS
    ids = {column_name(name): of for name, of in new.spec.columns.items()}.get("member_id", ())
    with Census(
        source,
        kinds=kinds,
        valuation_year=new.spec.valuation.date.year,
        mapped=headers | {"member_id": ("member_id", *([ids] if isinstance(ids, str) else ids))},
        options=side_options(new.spec.census),
        scratch=run.destination.scratch if run.destination else None,
    ) as file:
        run.warn(*_doubts_of(file, kinds))
        file.require("member_id", "")
        if dated and "event" not in file.names:
            file.require("cause", "")
        if not {"benefits_paid", "event", "new_member_id", "paid_by"} & {*file.names}:
            file.require("cause", ", and none for benefits_paid")
        yield MovementsFile(file, {fold(d.name) for d in old.spec.decrement if d.rate != 0})


def _doubts_of(file: Census, kinds: Mapping[str, Kind]) -> Iterator[Doubt]:
    yield from (doubt for doubt in file.warnings if not doubt.is_among(["header"]))
    read = {file.headers[name] for name in kinds.keys() & file.headers.keys()}
    absent = [name for name in kinds if name not in file.headers]
    for name, header in file.headers.items():
        if header not in read and absent:
            advice = suggest(name, absent).replace("Choose from", "It could be renamed one of")
            message = f"{file.name}: the column {header} is not read. {advice}"
            yield Doubt(f"unread_movements.{name}", message)


def _folded(batch: Batch, name: str) -> pl.Series:
    column = batch.words(name)
    words = pl.Series([word and fold(word) for word in column.words], dtype=pl.String)
    return words.gather(column.indices)


def _refuse_faults(source: str, rows: pl.DataFrame) -> None:
    count = pl.col("count")
    faults = (
        _NO_ID,
        ("benefits_paid", pl.col("benefits_paid").is_nan(), "it is not a number."),
        ("count", count.is_nan() | (count < 0), "it is not a number from 0 up."),
        ("event", ~pl.col("event").is_in([*EVENTS]), f"it is none of {', '.join(EVENTS)}."),
        ("paid_by", ~pl.col("paid_by").is_in(_PAYERS), "it is neither employer nor fund."),
    )
    _refuse(source, rows, faults)


def _refuse(source: str, rows: pl.DataFrame, faults: Iterable[tuple[str, pl.Expr, str]]) -> None:
    """Each fault is a column, the test for its bad rows, and what is wrong with them."""
    for column, bad, cause in faults:
        if len(faulty := rows.filter(bad)["row"]):
            fix = f"Correct the {counted(len(faulty), 'row')} like this."
            raise InputError(source, f"row {faulty[0]}, column {column}", cause, fix)
