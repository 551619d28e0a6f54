"""Extracts of a census: a column is required only of the statuses that need it."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from purna.census.intake import Spread
from purna.census.source import Census
from purna.compiler.columns import DATE_OF
from purna.compiler.load import Basis
from purna.doubts import Doubt
from purna.names import STANDARD_COLUMNS, column_name, fold
from purna.runs.parts import Span, batches_of

# A row without one of these is valued all the same, as is one without a column that has() tests.
_OPTIONAL = ("count", "retirement_age", "past_pay")


def allow_for_statuses(census: Census, bases: Sequence[Basis], spread: Spread) -> None:
    """Take as empty the columns that only absent statuses read, and note any uneven columns."""
    if any("status" in map(column_name, basis.spec.derived) for basis in bases):
        return  # the statuses are not known until the formulas have been compiled
    absent = {
        name
        for basis in bases
        for name in basis.kinds.keys() - basis.optional_columns - STANDARD_COLUMNS.keys()
        if name not in (*census.names, *map(column_name, basis.spec.defaults))
    }
    if not absent and not any(census.reading.lacking.values()):
        return
    by_file = defaultdict(set)
    for found in spread(_statuses_by_file, census, batches_of(census)):
        for file, status in found:
            by_file[file].add(status)
    present = set().union(*by_file.values())
    if any("status" in map(column_name, basis.spec.defaults) for basis in bases):
        present = {status for basis in bases for status in basis.statuses_that_read["status"]}
    for name in sorted(absent):
        readers = {status for basis in bases for status in basis.statuses_that_read.get(name, ())}
        if readers and readers.isdisjoint(present):
            census.take_as_empty(name)
    census.warnings += _uneven_columns(census, bases[0], by_file)


def _statuses_by_file(census: Census, span: Span) -> set[tuple[str, str]]:
    batch = census.read(*span, ["status"])
    statuses = batch.words("status")
    return {
        (file, fold(statuses.words[k] or "active"))
        for file, rows in batch.rows_by_file()
        for k in np.unique(statuses.indices[rows])
    }


def _uneven_columns(census: Census, basis: Basis, by_file: dict[str, set[str]]) -> list[Doubt]:
    """Columns that may be empty, which a status has in one file and not in another."""
    doubts, lacking = [], census.reading.lacking
    optional = {*_OPTIONAL, *basis.optional_columns} - {*DATE_OF, *DATE_OF.values()}
    for name in sorted(optional - set(map(column_name, basis.spec.defaults))):
        without = [file for file in by_file if name in lacking.get(file, ())]
        have_it = {status for file in by_file.keys() - without for status in by_file[file]}
        readers = have_it & basis.statuses_that_read.get(name, set())
        if file := next((file for file in without if by_file[file] & readers), None):
            message = (
                f"{file}: it has no column {name}, though another file gives one for the status "
                f"{min(by_file[file] & readers)!r}, so its cells count as empty. If it has another "
                f'header here, list both under [columns]: {name} = ["{name}", "..."].'
            )
            doubts.append(Doubt(f"column_in_some_files.{name}", message))
    return doubts
