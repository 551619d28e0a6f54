"""Opening a census for some bases."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from purna.census.intake import Spread, in_turn
from purna.census.source import Census, CensusSource
from purna.compiler.defaults import reads_a_mean
from purna.compiler.fields import Field
from purna.compiler.load import Basis
from purna.errors import InputError
from purna.names import Kind, column_name, fold
from purna.runs.extracts import allow_for_statuses
from purna.runs.parts import Span, batches_of
from purna.screening.leaving_out import Placeholders, placeholder_doubts, placeholders_among

if TYPE_CHECKING:
    from purna.runs.job import Job


def open_census(
    source: CensusSource,
    *bases: Basis,
    extra: Sequence[str] = (),
    scratch: Path | None = None,
    shared_scratch: str | None = None,
    spread: Spread = in_turn,
    may_lack: Collection[str] = (),
) -> Census:
    """A census with the columns that some bases read. The first says how to read the file.

    Any of the columns that it `may_lack` are empty if it does.
    """
    spec = bases[0].spec
    kinds: dict[str, Kind] = {}
    for basis in bases:
        for name, kind in basis.kinds.items():
            kinds[name] = max(kind, kinds.get(name, kind), key=("text", "number", "date").index)
    kinds |= {name: kinds.get(name, "number") for basis in bases for name in basis.yielding}
    groups = [basis.group_column or column_name(basis.group_key.column or "") for basis in bases]
    tested = {name for basis in bases for name in basis.only_tested}
    used = {name for basis in bases for name in basis.kinds.keys() - basis.only_tested}
    census = Census(
        source,
        kinds=kinds,
        valuation_year=spec.valuation.date.year,
        extra=extra,
        labelled=list(filter(None, groups)),
        maybe_dates={name for basis in bases for name in basis.maybe_dates},
        only_tested=tested - used,
        codes={code for basis in bases for code in basis.codes},
        mapped=spec.columns,
        options=spec.census,
        scratch=scratch,
        shared_scratch=shared_scratch,
        spread=spread,
    )
    try:
        census.require("member_id", "")
        if {"age", "birth_date"}.isdisjoint(map(column_name, spec.derived | spec.defaults)) and (
            "age" not in census.names
        ):
            census.require("birth_date", ", and none for age")
        if not census.rows:
            raise InputError(census.name, "", "the census has no rows.", "Check the export.")
        spread = spread if census.is_parquet else in_turn
        for name in sorted(set(may_lack) - set(census.names)):
            census.take_as_empty(name)
        allow_for_statuses(census, bases, spread)
        if spec.census.leave_out is not None or any(basis.averaged for basis in bases):
            _leave_out_and_average(census, bases, spread)
    except BaseException:
        census.close()
        raise
    return census


def _dropped(job: "Job", span: Span) -> tuple[NDArray[np.int64], dict[str, set[str]], Placeholders]:
    """The rows to leave out, and the codes and the placeholder dates that they have."""
    members, program = job.members(span), job.plan.program
    dropped = np.flatnonzero(members.fields[:, program.field(Field.LEFT_OUT)] == 1)
    codes = {}
    for name in (name for name in program.columns if job.census.kinds.get(name) == "text"):
        words = members.batch.words(name)
        codes[name] = {fold(words.words[k] or "") for k in set(words.indices[dropped])}
    return dropped + span[0], codes, placeholders_among(members, dropped)


def _leave_out_and_average(census: Census, bases: Sequence[Basis], spread: Spread) -> None:
    """The means of [defaults] are of the rows that are not left out. If `leave_out` itself reads
    a mean, the rows that it then drops go too."""
    from purna.runs.job import Job, means_of  # only here must opening a census wait for numba

    first = bases[0]
    if first.spec.census.leave_out is not None:
        _leave_out(Job(first, census, means={}), spread)
    for basis in bases:
        means_of(basis, census, spread)
    if first.spec.census.leave_out is not None and first.averaged:
        job = Job(first, census)
        if reads_a_mean(job.plan.rules.resolver, "census.leave_out"):
            census.leave_out(np.zeros(0, np.int64), {})
            _leave_out(job, spread)


def _leave_out(job: "Job", spread: Spread) -> None:
    """A row for which the formula fails stays, to be rejected with the reason."""
    basis, census, rows = job.basis, job.census, []
    codes: dict[str, set[str]] = defaultdict(set)
    placeholders: Placeholders = defaultdict(set)
    for dropped, found, dates in spread(_dropped, job, batches_of(census)):
        rows.append(dropped)
        for name, words in found.items():
            codes[name] |= words
        for name, days in dates.items():
            placeholders[name] |= days
    census.leave_out(np.concatenate(rows), codes)
    for doubt in placeholder_doubts(census.name, placeholders):
        census.warnings = [other for other in census.warnings if other.name != doubt.name] + [doubt]
    if not census.rows:
        cause = f"it leaves out every row of {census.name}."
        raise InputError(
            basis.name, "census.leave_out", cause, "It must hold for the rows to drop."
        )
