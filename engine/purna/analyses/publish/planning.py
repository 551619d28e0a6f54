"""Deciding what each table must lose and gain, before anything is written."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass

import pyarrow as pa

from purna.analyses.publish.tables import LABEL_COLUMN, LABEL_COLUMN_OF_RUNS, RUNS, NewTable
from purna.analyses.publish.target import LabelledRun, TableChange, TableContents, Target
from purna.errors import InputError
from purna.results.kinds import KINDS

_STAMPS = {"valuation_date": pa.date32(), "run_id": pa.string()}
_TYPE_NAMES = {
    pa.string(): "text",
    pa.float64(): "doubles",
    pa.int32(): "32-bit integers",
    pa.int64(): "64-bit integers",
    pa.date32(): "dates",
    pa.bool_(): "booleans",
}


@dataclass(frozen=True)
class PublicationRequest:
    run_id: str
    date: datetime.date
    tables: Mapping[str, NewTable]  # by their names without the prefix
    prefix: str
    label: str
    replace: bool


@dataclass(frozen=True)
class PublicationPlan:
    label: str  # as requested, unless the run is published already under another
    replaced: list[str]  # run ids
    withdrawal: TableChange | None  # of their rows of `runs`, which goes first
    changes: list[TableChange]  # to the other tables
    record: TableChange | None  # this run's row of `runs`, which goes last


def _label_column(table: str) -> str:
    return LABEL_COLUMN_OF_RUNS if table == RUNS else LABEL_COLUMN


def _inspect(target: Target, request: PublicationRequest, table: str) -> TableContents | None:
    """None for a table that is not there, or that is the user's own and not in the way."""
    name = request.prefix + table
    contents = target.describe(name)
    if contents is None:
        return None
    if not _STAMPS.keys() <= contents.columns.keys():
        if table not in request.tables:
            return None
        cause = "it has no valuation_date and run_id, so it is no table of results."
        raise InputError(target.name, f"table {name}", cause, "Give the result a --prefix.")
    keys = {"run_id": pa.string()}
    if _label_column(table) in contents.columns:
        keys[_label_column(table)] = pa.string()
    for column, kind in (_STAMPS | keys).items():
        _stored_type(target, name, pa.field(column, kind), contents)
    for (run_id, *label), rows in target.count_runs(name, request.date, list(keys)):
        run = LabelledRun(run_id or "", (label[0] or "") if label else "")
        contents.runs[run] = contents.runs.get(run, 0) + rows
    return contents


def _stored_type(
    target: Target, table: str, column: pa.Field, contents: TableContents
) -> pa.DataType:
    """The type in which a table will hold a column. Only an integer may be widened."""
    namesakes = [name for name in contents.columns if name.casefold() == column.name.casefold()]
    present = contents.columns.get(column.name, column.type)
    if namesakes and column.name not in namesakes:
        cause = f"it has {namesakes[0]}, which differs only in case."
    elif present == column.type or (present, column.type) == (pa.int64(), pa.int32()):
        return present
    else:
        theirs, ours = (_TYPE_NAMES.get(kind, kind) for kind in (present, column.type))
        cause = f"the types clash: it holds {theirs}, and this result has {ours}."
    fix = "Give the result a --prefix, or make the columns agree."
    raise InputError(target.name, f"table {table}, column {column.name}", cause, fix)


def _stored_schema(
    target: Target, table: str, schema: pa.Schema, contents: TableContents
) -> pa.Schema:
    for name in contents.required:
        if name not in schema.names:
            cause = "it cannot be empty, and this result has no such column."
            fix = "Give the result a --prefix, or let the column be empty."
            raise InputError(target.name, f"table {table}, column {name}", cause, fix)
    return pa.schema((c.name, _stored_type(target, table, c, contents)) for c in schema)


def _refusal(target: Target, request: PublicationRequest, other: str, is_whole: bool) -> InputError:
    held = f"run {other}" if is_whole else f"part of run {other}, whose publication is unfinished,"
    under = f"under the label {request.label!r}" if request.label else "with no label"
    cause = f"it already has {held} for {request.date}, {under}."
    fix = "Give this run a --label of its own, or add --replace to put it in that one's place."
    return InputError(target.name, "", cause, fix)


def make_plan(target: Target, request: PublicationRequest) -> PublicationPlan:
    """A date and a label belong to one run, in the tables of every kind of result."""
    known = [table.name for kind in KINDS.values() for table in kind.tables]
    # `runs` is first, so that any publication that ends during this inspection is a conflict.
    names = dict.fromkeys([RUNS, *request.tables, *known])
    found = {name: contents for name in names if (contents := _inspect(target, request, name))}
    published = found[RUNS].runs if RUNS in found else {}
    others = sorted(
        {
            run.run_id
            for contents in found.values()
            for run in contents.runs
            if run.label == request.label and run.run_id != request.run_id
        }
    )
    own = next((run for run in published if run.run_id == request.run_id), None)
    if own and own.label != request.label and not (others and request.replace):
        others = []  # a run is never there twice, so it keeps its label
    else:
        own = LabelledRun(request.run_id, request.label)
    if others and not request.replace:
        is_whole = LabelledRun(others[0], request.label) in published
        raise _refusal(target, request, others[0], is_whole)

    changes = {}
    for name in dict.fromkeys([*request.tables, *found]):
        if change := _change(target, request, name, found.get(name), own, others):
            changes[name] = change
    record = changes.pop(RUNS, None)
    withdrawal = None
    if leaving := [run.run_id for run in published if run.run_id in others]:
        withdrawal = TableChange(
            request.prefix + RUNS, request.date, LABEL_COLUMN_OF_RUNS, own.label, leaving
        )
    return PublicationPlan(own.label, others, withdrawal, list(changes.values()), record)


def _change(
    target: Target,
    request: PublicationRequest,
    table: str,
    contents: TableContents | None,
    own: LabelledRun,
    others: list[str],
) -> TableChange | None:
    """What leaves a table with just this run's rows, in place of the `others`'."""
    name, new = request.prefix + table, request.tables.get(table)
    runs = contents.runs if contents else {}
    held = {run: rows for run, rows in runs.items() if run.run_id in (own.run_id, *others)}
    removed = sorted({run.run_id for run in held})
    if new is None:
        return (
            TableChange(name, request.date, LABEL_COLUMN, own.label, removed) if removed else None
        )
    schema = new.labelled_schema
    if contents:
        schema = _stored_schema(target, name, schema, contents)
        has_columns = contents.columns.keys() >= set(schema.names)
        if has_columns and held == ({own: new.rows} if new.rows else {}):
            return None
    if removed:  # Delta requires that the new rows match what it is told to replace
        removed = sorted({*removed, own.run_id})
    rows = new.labelled_batches(own.label, schema)
    return TableChange(name, request.date, new.label_column, own.label, removed, schema, rows)
