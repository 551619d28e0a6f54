"""A batch of the census as members: a row of numbers each, and the cohort it belongs to."""

import datetime
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import polars as pl

from purna.basis.columns import empty_cell, future_date, unreadable_cell
from purna.basis.graph import Cause, Leaf
from purna.basis.look_ups import failure_value
from purna.census.batch import Batch, Words
from purna.dates import calendar_years, time_zero, years_until
from purna.names import STANDARD_COLUMNS, fold
from purna.valuation.plan import Plan
from purna.valuation.program import Program
from purna_kernels.interpreter import evaluate
from purna_kernels.layout import Floats

_CALENDAR_DAYS = 200 * 366
_EPOCH = datetime.date(1970, 1, 1)


@lru_cache(maxsize=8)
def _calendar(start: datetime.date) -> dict[Leaf, Floats]:
    """For each day up to time 0, the years since it and its calendar year."""
    days = np.datetime64(start, "D") + np.arange(-_CALENDAR_DAYS, 1).astype("m8[D]")
    return {Leaf.YEARS_SINCE: years_until(days, start), Leaf.YEAR_OF: calendar_years(days).astype(float)}


def text_codes(vocabulary: list[str], words: Iterable[str]) -> dict[str, float]:
    """Numbers in the order of the folded words. Those that the basis knows are whole."""
    codes = {word: float(code) for code, word in enumerate(vocabulary)}
    others = sorted(set(words) - codes.keys())
    for rank, word in enumerate(others, 1):
        codes[word] = bisect_left(vocabulary, word) - 1 + rank / (len(others) + 1)
    return codes


@dataclass
class Members:
    batch: Batch
    fields: Floats  # [row, field]
    words: dict[float, str]  # the text behind each code


class _Encoder:
    """A batch's columns as numbers, with failures for their empty and unreadable cells."""

    def __init__(self, program: Program, batch: Batch) -> None:
        self._program, self._batch = program, batch
        columns = program.rules.columns
        self.text: dict[str, Words] = {
            str(node.detail): batch.words(str(node.detail))
            for node in program.inputs
            if node.op is Leaf.CELL and columns.kind(str(node.detail)) != "number"
        }
        given = {fold(w): w for column in self.text.values() for w in column.words if w}
        self._codes = text_codes(program.words, given)
        self.words = {code: columns.spellings.get(word, word) for word, code in self._codes.items()}
        self._dates: dict[str, pl.Series] = {}

    def _failure(self, cause: Cause) -> float:
        return failure_value(self._program.rules.graph.cause(cause))

    def fill(self, kind: object, name: str, values: Floats) -> None:
        empty, unreadable = self._failure(empty_cell(name)), self._failure(unreadable_cell(name))
        if kind in (Leaf.YEARS_SINCE, Leaf.YEAR_OF):
            start = time_zero(self._program.rules.spec.valuation.date)
            first = (start - _EPOCH).days - _CALENDAR_DAYS - 1
            if name not in self._dates:
                self._dates[name] = self._batch.dates(name).to_physical()
            days = self._dates[name]
            table = np.r_[unreadable, _calendar(start)[kind], self._failure(future_date(name))]
            np.take(table, days.fill_null(0).to_numpy() - np.int64(first), out=values, mode="clip")
            if days.has_nulls():
                values[days.is_null().to_numpy()] = empty
        elif name in self.text:
            column = self.text[name]
            codes = [empty if w is None else self._codes[fold(w)] for w in column.words]
            if name == "sex" or STANDARD_COLUMNS.get(name) == "date":
                valid = (w in (None, "M", "F") or name != "sex" and w != "0001-01-01" for w in column.words)
                codes = [code if sound else unreadable for code, sound in zip(codes, valid, strict=True)]
            np.take(codes, column.indices, out=values, mode="clip")
        else:
            numbers = self._batch.numbers(name)
            np.add(numbers.to_numpy(), 0.0, out=values)  # also turns -0 into 0
            if (failed := np.isnan(values)).any():
                values[failed] = unreadable
                values[numbers.is_null().to_numpy()] = empty


def prepare_members(plan: Plan, batch: Batch) -> Members:
    program = plan.program
    encoder = _Encoder(program, batch)
    columns = np.empty((len(program.inputs), batch.rows))
    for node, values in zip(program.inputs, columns, strict=True):
        encoder.fill(node.op, str(node.detail), values)
    fields = np.empty((batch.rows, len(program.members.outputs)))
    evaluate(plan.machine(), program.members, columns, fields)
    return Members(batch, fields, encoder.words)
