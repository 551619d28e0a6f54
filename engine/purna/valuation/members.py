"""A batch of the census as members: a row of numbers each, and the group it belongs to."""

import datetime
import math
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

from purna import limits
from purna.census.batch import Batch
from purna.census.codes import Words, is_code
from purna.compiler.columns import empty_cell, future_date, unreadable_cell
from purna.compiler.graph import Cause, Leaf
from purna.compiler.member_rules import DAMAGED_ID, NO_ID, SHARED_ID
from purna.compiler.program import Program
from purna.dates import calendar_years, time_zero, years_until
from purna.names import column_name, fold
from purna.valuation.grouping import group_rows
from purna.valuation.plan import Plan
from purna_kernels.layout import Floats, Ints, Rows
from purna_kernels.machine.interpreter import evaluate

_CALENDAR_DAYS = 200 * 366
_EPOCH = datetime.date(1970, 1, 1)


@lru_cache(maxsize=8)
def _calendar(start: datetime.date) -> dict[Leaf, Floats]:
    """For each day up to time 0, the years since it and its calendar year."""
    days = np.datetime64(start, "D") + np.arange(-_CALENDAR_DAYS, 1).astype("m8[D]")
    return {
        Leaf.YEARS_SINCE: years_until(days, start),
        Leaf.YEAR_OF: calendar_years(days).astype(float),
    }


def text_codes(vocabulary: list[str], words: Iterable[str]) -> dict[str, float]:
    """Numbers in the order of the folded words. Those that the basis knows are whole."""
    codes = {word: float(code) for code, word in enumerate(vocabulary)}
    others = sorted(set(words) - codes.keys())
    for rank, word in enumerate(others, 1):
        codes[word] = bisect_left(vocabulary, word) - 1 + rank / (len(others) + 1)
    return codes


@dataclass
class Members:
    program: Program
    batch: Batch
    fields: Floats  # [row, field], stored field by field
    failed_terms: Rows  # for each row, the kernels' term in which it failed, or -1
    words: dict[float, str]  # the text behind each code
    labels: list[str | None] | None = None  # of the groups, where a census column gives them

    @property
    def faults(self) -> Floats:
        """0, or why a row cannot be valued."""
        return self.fields[:, self.program.fault_field]

    def count_failed(self) -> int:
        return int(np.isnan(self.faults).sum())

    def copy_of(self, rows: Ints) -> "Members":
        """Some rows' fields, to be valued apart. They no longer line up with the batch."""
        fields = self.fields.T.take(rows, axis=1).T
        return replace(self, fields=fields, failed_terms=self.failed_terms[rows])

    def reject(self, rows: pl.Series | NDArray[np.bool_], cause: Cause) -> None:
        if rows.any():
            self.faults[np.asarray(rows)] = self.program.failure(cause)

    def group_label(self, code: float) -> str | None:
        if math.isnan(code):
            return None
        if self.labels is not None:
            return self.labels[int(code)]
        rules = self.program.rules
        if column_name(rules.group_key.column or "") == "sex":
            return self.sex(code)
        if rules.columns.type_of(rules.member.group).is_text:
            spellings = self.batch.reading.labels.get(column_name(rules.group_key.column or ""), {})
            return spellings.get(fold(self.words[code]), self.words[code])
        return rules.columns.shown(rules.member.group, code)

    def checked_groups(self) -> set[str | None]:
        """The labels of the rows that are not rejected, which must be within the limits."""
        program = self.program
        kinds = group_rows(self.fields, [program.group_field, program.fault_field]).first_row
        sound = kinds[~np.isnan(self.faults[kinds])][: 10 * limits.COHORTS]
        labels = set(map(self.group_label, self.fields[sound, program.group_field].tolist()))
        program.rules.group_key.check(labels)
        return labels

    def group_labels(self) -> pl.Series:
        groups = group_rows(self.fields, [self.program.group_field])
        codes = self.fields[groups.first_row, self.program.group_field].tolist()
        return pl.Series("cohort_label", map(self.group_label, codes), pl.String).gather(
            groups.of_row
        )

    def sex(self, code: float) -> str | None:
        return None if math.isnan(code) else self.words[code].upper()


class Selection:
    """Some rows of a batch, in some order, as `members` of their own."""

    def __init__(self, whole: Members, rows: Ints) -> None:
        self._whole, self.rows, self.members = whole, rows, whole.copy_of(rows)

    def note_faults(self) -> Ints:
        """Pass on to the batch any failures that it does not yet have, and give their rows."""
        whole = self._whole
        is_new = np.isnan(self.members.faults) & ~np.isnan(whole.faults[self.rows])
        whole.faults[self.rows[is_new]] = self.members.faults[is_new]
        whole.failed_terms[self.rows[is_new]] = self.members.failed_terms[is_new]
        return self.rows[is_new]


class _Encoder:
    """A batch's columns as numbers, with failures for their empty and unreadable cells."""

    def __init__(self, program: Program, batch: Batch) -> None:
        self._program, self._batch = program, batch
        columns = program.rules.columns
        self.text: dict[str, Words] = {
            str(node.detail): batch.words(str(node.detail))
            for node in program.inputs
            if node.op is Leaf.CELL and columns.kind(str(node.detail)) == "text"
        }
        given = {fold(w): w for column in self.text.values() for w in column.words if w}
        self._codes = text_codes(program.words, given)
        self.words = {code: columns.spellings.get(word, word) for word, code in self._codes.items()}
        self._dates: dict[str, pl.Series] = {}

    def fill(self, kind: object, name: str, values: Floats) -> None:
        empty, unreadable = (
            self._program.failure(empty_cell(name)),
            self._program.failure(
                unreadable_cell(name, self._batch.reading.kinds.get(name, "number"))
            ),
        )
        if kind in (Leaf.YEARS_SINCE, Leaf.YEAR_OF):
            start = time_zero(self._program.rules.member.census_date)
            first = (start - _EPOCH).days - _CALENDAR_DAYS - 1
            if name not in self._dates:
                self._dates[name] = self._batch.dates(name).to_physical()
            days = self._dates[name]
            table = np.r_[
                unreadable, _calendar(start)[kind], self._program.failure(future_date(name))
            ]
            np.take(table, days.fill_null(0).to_numpy() - np.int64(first), out=values, mode="clip")
            if days.has_nulls():
                values[days.is_null().to_numpy()] = empty
        elif name in self.text:
            column = self.text[name]
            codes = [empty if w is None else self._codes[fold(w)] for w in column.words]
            sound = [is_code(name, word) for word in column.words]
            np.take(np.where(sound, codes, unreadable), column.indices, out=values, mode="clip")
        else:
            numbers = self._batch.numbers(name)
            np.add(numbers.to_numpy(), 0.0, out=values)  # also turns -0 into 0
            if (failed := np.isnan(values)).any():
                values[failed] = unreadable
                values[numbers.is_null().to_numpy()] = empty


def prepare_members(plan: Plan, batch: Batch, shared_ids: pl.Series | None = None) -> Members:
    """`shared_ids` are those that occur more than once in the whole census."""
    program = plan.program
    encoder = _Encoder(program, batch)
    columns = np.empty((len(program.inputs), batch.rows))
    for node, values in zip(program.inputs, columns, strict=True):
        encoder.fill(node.op, str(node.detail), values)
    fields = np.empty((len(program.members.outputs), batch.rows)).T
    evaluate(plan.machine(), program.members, columns, fields.T)
    members = Members(program, batch, fields, np.full(batch.rows, -1, np.int32), encoder.words)
    if (column := program.rules.member.group_column) is not None:
        groups = batch.words(column)
        fields[:, program.group_field], members.labels = groups.indices, groups.words
    if shared_ids is not None and len(shared_ids):
        members.reject(batch.comparable_ids().is_in(shared_ids.implode()), SHARED_ID)
    if (damaged := batch.damaged_ids()) is not None:
        members.reject(damaged, DAMAGED_ID)
    members.reject(batch.ids == "", NO_ID)
    return members
