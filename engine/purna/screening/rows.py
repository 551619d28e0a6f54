"""Rows that can be valued, but whose data look wrong, alone or beside those of other members.

The rows wait in files, so that memory does not grow with the census. They have `row`, `status`,
`age`, `service`, `salary` and `liability`, and any of the other columns that a check here reads.
"""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import polars as pl

from purna.files import store
from purna.files.dates import EPOCH
from purna.files.partitions import Partitions, Source, batch_of
from purna.valuation.data_checks import DATA_CHECKS, shown
from purna_kernels.layout import ACTIVE

CHANCE_MATCHES = 20  # few enough to look through
PEERS = 20  # the fewest similar members whose median is worth comparing with
FAR_BELOW, FAR_ABOVE = 4.0, 5.0  # times the median of similar members
SAMPLE_ROWS = 500_000  # evenly spaced, from which medians and means are taken
PEOPLE_AT_ONCE = 4_000_000  # among whom twins are sought
BIRTHDAYS = 15_000  # in about forty years
PLACEHOLDERS = [
    datetime.date(1899, 12, 30),
    datetime.date(1899, 12, 31),
    datetime.date(1900, 1, 1),
    datetime.date(1901, 1, 1),
    datetime.date(1904, 1, 1),
]
IS_ACTIVE, IS_VALUED = pl.col("status") == ACTIVE, pl.col("liability").is_not_null()
_PEER_GROUPS = {  # whose figure it is, and the band in which members are alike
    "salary": (IS_ACTIVE, (pl.col("service") // 5).clip(0, 7)),
    "pension": (~IS_ACTIVE, pl.col("age") // 10),
}
_IDENTITIES = ("person", "born_later")


class RowCheck(NamedTuple):
    """A kind of finding, the rows that raise it, and what is said of each."""

    kind: str
    applies: pl.Expr
    particulars: pl.Expr


class SpilledRows:
    """Batches of rows, each in a file of a temporary folder. Any thread may add one."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._files: dict[Source, Path] = {}

    def add(self, batch: pl.DataFrame) -> None:
        """The batch's rows are numbered one after another."""
        first = batch["row"].first() or 0
        assert isinstance(first, int)
        path = self.folder / f"people-{first}"
        with store.reporting(str(self.folder), "write to"):
            batch.write_parquet(path, compression="lz4")
        self._files[first, first + batch.height] = path

    @property
    def batches(self) -> list[Source]:
        return sorted(self._files)

    @property
    def files(self) -> list[Path]:
        return [self._files[batch] for batch in self.batches]

    @property
    def rows(self) -> int:
        return sum(stop - start for start, stop in self._files)

    def partitions(self, name: str, count: int, sources: Sequence[Source]) -> Partitions:
        return Partitions(count, sources, str(self.folder / name), self.folder)

    def gather(self, query: pl.Expr, *columns: str | pl.Expr) -> pl.DataFrame:
        """Some columns of the valued rows that meet a condition."""
        scans = (pl.scan_parquet(file, glob=False) for file in self.files)
        return pl.concat(scan.filter(IS_VALUED, query).select(columns).collect() for scan in scans)

    def __iter__(self) -> Iterator[pl.DataFrame]:
        return (pl.read_parquet(file, glob=False) for file in self.files)


@contextmanager
def spilled() -> Iterator[SpilledRows]:
    """An empty store of rows, whose folder is removed afterwards."""
    with store.reporting("the temporary folder", "write to"):
        folder = TemporaryDirectory(prefix="purna-")
    with folder:
        yield SpilledRows(Path(folder.name))


def _far_from_peers(what: str, sample: pl.DataFrame) -> Iterator[RowCheck]:
    """Checks of the column `what` against the median of the same status and band or, where the
    band has too few members, of the same status."""
    among, band = _PEER_GROUPS[what]
    value, medians = pl.when(among & (pl.col(what) > 0)).then(what), []
    for group, fewest in ((pl.col("status") * 100 + band, PEERS), (pl.col("status"), 4)):
        known = sample.group_by(group=group).agg(value.median(), peers=value.count())
        known = known.filter(pl.col("peers") >= fewest)
        medians.append(
            group.replace_strict(known["group"], known[what], default=None, return_dtype=pl.Float64)
        )
    usual = pl.coalesce(medians)
    particulars = pl.format("{} against a median of {}", shown(value, 0), shown(usual, 0))
    below = f"{what} far below that of similar members (monthly for yearly?)"
    yield RowCheck(below, value * FAR_BELOW < usual, particulars)
    above = f"{what} far above that of similar members"
    yield RowCheck(above, value > FAR_ABOVE * usual, particulars)
    yield RowCheck(f"{what} of zero", among & (pl.col(what) == 0), pl.lit(""))


def _placeholders(people: SpilledRows, name: str) -> RowCheck:
    """A check for dates that stand for an unknown one: the usual ones, and any that far too many
    members share."""
    counts = pl.DataFrame(schema={name: pl.Date, "len": pl.Int64})
    for file in people.files:
        days = pl.read_parquet(file, columns=[name], glob=False).with_columns(
            len=pl.lit(1, pl.Int64)
        )
        counts = pl.concat([counts, days.drop_nulls()]).group_by(name).sum()
    sharing, day = pl.col("len"), pl.col(name)
    is_placeholder = (day == EPOCH) & (sharing > 1 + 3 * people.rows / BIRTHDAYS)
    if name == "birth_date":  # whole intakes are hired on one day
        is_placeholder |= (sharing >= 5) & (
            sharing > 20 * people.rows / min(counts.height or 1, BIRTHDAYS)
        )
    suspects = [*PLACEHOLDERS, *counts.filter(is_placeholder)[name]]
    return RowCheck(f"placeholder {name}", day.is_in(suspects), day.cast(pl.String))


def find_twins(people: SpilledRows) -> Partitions | None:
    """By batch, each `row` whose `person` is that of another, its `twin`. None if such rows are
    neither few nor well above what chance gives, which `born_later` shows."""
    ranges = [(k, k + 1) for k in range(people.rows // PEOPLE_AT_ONCE + 1)]
    known = {name: people.partitions(name, len(ranges), people.batches) for name in _IDENTITIES}
    for batch, file in zip(people.batches, people.files, strict=True):
        valued = pl.scan_parquet(file, glob=False).filter(IS_VALUED).select("row", *known).collect()
        for name, partitions in known.items():
            rows = valued.select("row", person=name).drop_nulls()
            partitions.put(batch, rows, partitions.by_hash("person"))
    twins = people.partitions("twins", len(people.batches), ranges)
    person, row, matches, by_chance = pl.col("person"), pl.col("row"), 0, 0
    twin = pl.coalesce(pl.when(person == person.shift(n)).then(row.shift(n)) for n in (1, -1))
    for source in ranges:
        real, shifted = (partitions.get(source[0]) for partitions in known.values())
        by_chance += shifted.join(real, on="person", how="semi").height
        pairs = real.sort("person", "row").select("row", twin=twin).drop_nulls()
        twins.put(source, pairs, batch_of("row", people.batches))
        matches += pairs.height
    return twins if by_chance <= max(CHANCE_MATCHES, matches // 2) else None


def sample_of(people: SpilledRows) -> pl.DataFrame:
    """The figures of evenly spaced valued rows."""
    step = people.rows // SAMPLE_ROWS | 1  # odd, in case two kinds of member alternate
    return people.gather(pl.col("row") % step == 0, pl.col(pl.Float64))


def _row_checks(
    people: SpilledRows, usual: Mapping[str, tuple[float, float]]
) -> Iterator[RowCheck]:
    columns, sample = pl.read_parquet_schema(people.files[0]).keys(), sample_of(people)
    for check in DATA_CHECKS:
        if check.can_run_on(columns):
            particulars = pl.lit("") if check.particulars is None else check.particulars
            yield RowCheck(check.text, check.applies, particulars)
    for name in ("birth_date", "hire_date"):
        if name in columns:
            yield _placeholders(people, name)
    for name in _PEER_GROUPS:
        if name in columns:
            yield from _far_from_peers(name, sample)
    for name, (low, high) in usual.items():
        value = pl.col(f"usual {name}")
        yield RowCheck(
            f"{name} outside its usual range",
            (value > 0) & ~value.is_between(low, high),
            shown(value, 2),
        )
    twin = pl.col("twin")
    particulars = pl.format("as in row {}", twin)
    yield RowCheck("the same person under two ids", twin.is_not_null(), particulars)


def doubtful_rows(
    people: SpilledRows, twins: Partitions | None, usual: Mapping[str, tuple[float, float]]
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """Each batch, with its valued rows again for each doubt about them, by `kind` and `reason`."""
    checks = list(_row_checks(people, usual))
    for number, batch in enumerate(people):
        valued = batch.filter(IS_VALUED)
        if twins:
            valued = valued.join(twins.get(number), on="row", how="left", maintain_order="left")
        else:
            valued = valued.with_columns(twin=pl.lit(None, pl.Int64))
        found = (
            valued.filter(applies).with_columns(kind=pl.lit(kind), reason=particulars)
            for kind, applies, particulars in checks
        )
        yield batch, pl.concat(found)
