"""Opening a census for some bases."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from purna.census.intake import Spread, in_turn
from purna.census.source import Census, CensusSource
from purna.compiler.load import Basis
from purna.errors import InputError
from purna.names import Kind, column_name, fold
from purna.runs.parts import Span, batches_of

if TYPE_CHECKING:
    from purna.runs.job import Job


def open_census(
    source: CensusSource,
    *bases: Basis,
    extra: Sequence[str] = (),
    scratch: Path | None = None,
    spread: Spread = in_turn,
) -> Census:
    """A census with the columns that some bases read. The first says how to read the file."""
    spec = bases[0].spec
    kinds: dict[str, Kind] = {}
    for basis in bases:
        for name, kind in basis.kinds.items():
            kinds[name] = max(kind, kinds.get(name, kind), key=("text", "number", "date").index)
    kinds |= {name: kinds.get(name, "number") for basis in bases for name in basis.yielding}
    groups = [basis.group_column or column_name(basis.group_key.column or "") for basis in bases]
    census = Census(
        source,
        kinds=kinds,
        valuation_year=spec.valuation.date.year,
        extra=extra,
        labelled=list(filter(None, groups)),
        maybe_dates={name for basis in bases for name in basis.maybe_dates},
        codes={code for basis in bases for code in basis.codes},
        mapped=spec.columns,
        options=spec.census,
        scratch=scratch,
        spread=spread,
    )
    try:
        census.require("member_id", "")
        if "age" not in (*census.names, *map(column_name, spec.derived)):
            census.require("birth_date", ", and none for age")
        if not census.rows:
            raise InputError(census.name, "", "the census has no rows.", "Check the export.")
        if spec.census.leave_out is not None:
            _leave_out(census, bases[0], spread if census.is_parquet else in_turn)
    except BaseException:
        census.close()
        raise
    return census


def _dropped(job: "Job", span: Span) -> tuple[NDArray[np.int64], dict[str, set[str]]]:
    """The rows to leave out, and the codes that they have."""
    members, program = job.members(span), job.plan.program
    dropped = np.flatnonzero(members.fields[:, program.field("left out")] == 1)
    codes = {}
    for name in (name for name in program.columns if job.census.kinds[name] == "text"):
        words = members.batch.words(name)
        codes[name] = {fold(words.words[k] or "") for k in set(words.indices[dropped])}
    return dropped + span[0], codes


def _leave_out(census: Census, basis: Basis, spread: Spread) -> None:
    """A row for which the formula fails stays, to be rejected with the reason."""
    from purna.runs.job import Job  # only here does opening a census have to wait for numba

    rows = []
    codes: dict[str, set[str]] = defaultdict(set)
    for dropped, found in spread(_dropped, Job(basis, census), batches_of(census)):
        rows.append(dropped)
        for name, words in found.items():
            codes[name] |= words
    census.leave_out(np.concatenate(rows), codes)
    if not census.rows:
        cause = f"it leaves out every row of {census.name}."
        raise InputError(
            basis.name, "census.leave_out", cause, "It must hold for the rows to drop."
        )
