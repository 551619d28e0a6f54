"""A sample of a census, on which any basis for that census can be tried.

Members are split into strata by their status, their codes, which of their own figures are 0, and
their service. Each stratum is split further by a hash of the id, as finely as the sample's size
allows. From each of these buckets one member is drawn, with a chance in proportion to a rough
measure of their liability, and stands for the bucket. So a small group with rules of its own is in
the sample, and who is drawn depends neither on the order of the rows nor on the batches.
"""

import io
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from purna.census.batch import Batch, Reading
from purna.census.codes import Spellings
from purna.compiler.fields import SERVICE, ColumnField, OpeningField
from purna.files.options import CensusOptions
from purna.names import STANDARD_COLUMNS
from purna.valuation.members import Members, prepare_members
from purna.valuation.plan import Plan
from purna_kernels import layout as at
from purna_kernels.layout import Floats, Ints

MOST_MEMBERS = 1_000
CANDIDATES = 100_000  # rows from which the sample of a larger census is drawn
_SERVICE_BITS, _ID_BITS = 3, 32  # the end of a bucket's key, whose start is a hash of the codes


class Candidates(NamedTuple):
    """Rows of a batch, and the number of people for whom each stands."""

    rows: Ints
    heads: Floats


def candidates(members: Members, census_rows: int) -> Candidates:
    """Every sound row of a small census. Of a large one, rows chosen by a hash of their ids, each
    with a chance in proportion to its count."""
    count = members.fields[:, at.COUNT]
    is_chosen, share = ~np.isnan(members.faults) & (count > 0), CANDIDATES / max(census_rows, 1)
    if share >= 1:
        return Candidates(np.flatnonzero(is_chosen), count[is_chosen])
    rows = np.flatnonzero(is_chosen & (_uniform(members.batch.ids, seed=1) < share * count))
    return Candidates(rows, np.fmax(count[rows], 1 / share))


def _uniform(ids: pl.Series, seed: int) -> Floats:
    """For each id, a number from 0 to 1 that depends on nothing else."""
    return (ids.hash(seed).cast(pl.Float64) / 2.0**64).to_numpy()


@dataclass(frozen=True)
class Sample:
    """The members' cells, in Arrow's format so that a resumed run can restore them.

    Beside the cells are `#key`, which names a bucket once its last `dropped_bits` are dropped;
    `#priority`, of which the highest in a bucket is drawn; `#size`, of one such person; and
    `#bucket_size`, of all the people in the bucket.
    """

    stored: bytes = b""
    dropped_bits: int = 0

    @property
    def cells(self) -> pl.DataFrame:
        return pl.read_ipc(io.BytesIO(self.stored)) if self.stored else pl.DataFrame()

    @property
    def is_whole_census(self) -> bool:
        return not self.dropped_bits

    def merged(self, other: "Sample") -> "Sample":
        """The sample of the rows of both. A column that one of them lacks is empty there."""
        if not (self.stored and other.stored):
            return self if self.stored else other
        dropped_bits = max(self.dropped_bits, other.dropped_bits)
        both = pl.concat([self.cells, other.cells], how="diagonal_relaxed")
        return _stored(*_drawn(both, MOST_MEMBERS, dropped_bits))

    def at_most(self, members: int) -> "Sample":
        """A smaller sample of the same census."""
        return _stored(*_drawn(self.cells, members, self.dropped_bits)) if self.stored else self

    def members(self, plan: Plan, reading: Reading) -> Members:
        """The sample under a plan, each with the count of the people for whom they stand. There
        must be some. `reading` is that of the census."""
        cells = self.cells
        columns = {column.name: column for column in cells}
        columns["member_id"] = pl.int_range(cells.height, eager=True)
        # The cells have been read already, so none is to be respelt or emptied again.
        plain = CensusOptions()
        spellings = Spellings(reading.name, plain, plan.program.words)
        as_they_are = replace(reading, options=plain, spellings=spellings, labels={})
        members = prepare_members(plan, Batch(as_they_are, 0, cells.height, [columns]))
        members.fields[:, at.COUNT] = (cells["#bucket_size"] / cells["#size"]).to_numpy()
        return members


def draw_sample(members: Members, chosen: Candidates, money: Floats) -> Sample:
    """The sample of one batch. `money` is the yearly pay or pension of each of the `chosen`."""
    rows, program = chosen.rows, members.program
    if not len(rows):
        return Sample()
    ids = members.batch.ids.gather(rows)
    is_active = members.fields[rows, at.STATUS] == at.ACTIVE
    service = members.fields[rows, program.field(SERVICE)] * is_active
    size = np.fmax(money, 1.0) * (service + 1.0)
    band = np.fmin(service // 5, 2**_SERVICE_BITS - 1).astype(np.uint64)
    stratum = (_strata(members, rows) << np.uint64(_SERVICE_BITS)) | band
    of_id = ids.hash(2).to_numpy() >> np.uint64(64 - _ID_BITS)
    buckets = pl.DataFrame(
        {
            "#key": (stratum << np.uint64(_ID_BITS)) | of_id,
            "#priority": chosen.heads * size / -np.log(_uniform(ids, seed=3)),
            "#size": size,
            "#bucket_size": chosen.heads * size,
            "#row": rows,
        }
    )
    drawn, dropped_bits = _drawn(buckets, MOST_MEMBERS, 0)
    cells = [_cells(members, name, drawn["#row"]) for name in program.columns]
    return _stored(drawn.drop("#row").with_columns(cells), dropped_bits)


def _strata(members: Members, rows: Ints) -> np.typing.NDArray[np.uint64]:
    """A hash of each row's status, of its codes that the basis names, and of whether each of its
    own figures is empty, a small whole number such as 0 or a tier, or anything else."""
    rules = members.program.rules
    labels = {"status": members.fields[rows, at.STATUS]}
    for number, field in enumerate(rules.member.names):
        if isinstance(field, ColumnField | OpeningField) and field.name not in STANDARD_COLUMNS:
            values = members.fields[rows, number]
            is_text = rules.columns.type_of(rules.member.fields[number]).is_text
            is_code = (values == np.floor(values)) & (is_text | (np.abs(values) < 10))
            labels[str(field)] = np.where(is_code, values, np.where(np.isnan(values), 0.25, 0.5))
    return pl.DataFrame(labels).hash_rows().to_numpy()


def _cells(members: Members, name: str, rows: pl.Series) -> pl.Series:
    """Some rows' cells, as they were read. An infinite number stands for an unreadable one."""
    batch = members.batch
    kind = batch.reading.kinds.get(name) or members.program.rules.columns.kind(name)
    if kind == "date":
        return batch.dates(name).gather(rows).alias(name)
    if kind == "number":
        return batch.numbers(name).gather(rows).fill_nan(math.inf).alias(name)
    words = batch.words(name)
    return pl.Series(name, words.words, pl.String).gather(words.indices[rows.to_numpy()])


def _drawn(rows: pl.DataFrame, most: int, dropped_bits: int) -> tuple[pl.DataFrame, int]:
    """One row for each bucket, and the bits that the keys must drop for there to be few enough."""
    rows = rows.sort("#key")
    keys = rows["#key"].to_numpy()
    if len(keys) > most:
        # Two neighbours are in one bucket once all the bits in which they differ are dropped.
        differences = np.sort(keys[1:] ^ keys[:-1])
        dropped_bits = max(dropped_bits, min(int(differences[-most]).bit_length(), 63))
    bucket = pl.Series(keys >> np.uint64(dropped_bits))
    buckets = rows.with_row_index("#place").group_by(bucket, maintain_order=True)
    drawn = buckets.agg(pl.col("#place").get(pl.col("#priority").arg_max()), pl.sum("#bucket_size"))
    return rows[drawn["#place"]].with_columns(drawn["#bucket_size"]), dropped_bits


def _stored(cells: pl.DataFrame, dropped_bits: int) -> Sample:
    return Sample(cells.write_ipc(None).getvalue(), dropped_bits)
