"""Matching two censuses, and any movements between them, by id and in bounded memory.

The ids are partitioned by hash and joined one range at a time. What is learnt of each row is then
partitioned by its batch, so that a fold over either census finds it in place. Rows count from 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from purna.census.source import Census
from purna.compiler.load import Basis
from purna.errors import InputError
from purna.files.partitions import Partitions, batch_of
from purna.runs.parts import Parts, Span
from purna.runs.run import Run

IDS_AT_ONCE = 1_500_000  # of the larger census, in one range
_LINKS = {"new_id": pl.String, "is_exit": pl.Boolean}


@dataclass(frozen=True)
class Movements:
    """A file of movements, of which `read` gives any of the `batches`, in this process.

    Each movement has its `row`, from 1, its member's `id`, and any other columns. One with a
    `new_id` links its member to that row of the new census. If it `is_exit`, or the member has
    several links, that row is someone else, such as a widow. Otherwise the id has merely changed.
    """

    name: str
    batches: Sequence[Span]
    read: Callable[[Span], pl.DataFrame]


def require_lasting_ids(basis: Basis) -> None:
    """Refuse a basis that takes the numbers of the rows for ids."""
    if basis.spec.census.ids == "row":
        cause = "members cannot be matched from year to year by the numbers of their rows."
        raise InputError(basis.name, "census.ids", cause, "Give each member a lasting member_id.")


NO_MOVEMENTS = Movements(
    "", [(0, 0)], lambda _: pl.DataFrame(schema={"row": pl.Int64, "id": pl.String})
)


@dataclass
class Matches:
    """What a step can ask about the rows of its batch."""

    old: Sequence[Span]
    new: Sequence[Span]
    ranges: Sequence[Span]  # of ids, as the batches of a fold over `movements_of_nobody`
    pairs: Partitions
    of_old: Partitions
    of_new: Partitions
    exits: Partitions
    of_nobody: Partitions
    stayers: int = 0  # rows of the new census that have an old one
    unknown_members: int = 0  # movements whose id is not in the old census
    unknown_links: int = 0  # links to an id that is not in the new census

    def old_rows(self, new: Span) -> pl.Series:
        """For each row of a new batch, the `old_row` of the same member, or null."""
        return in_place(self.pairs.get(self.new.index(new)), "new_row", new)["old_row"]

    def movements_of_old(self, old: Span) -> pl.DataFrame:
        """The movements of an old batch's members, each with its `old_row`, in the file's order."""
        return self.of_old.get(self.old.index(old)).sort("row")

    def movements_of_new(self, new: Span) -> pl.DataFrame:
        """Those under an id of a new batch that the old census lacks, each with its `new_row`."""
        return self.of_new.get(self.new.index(new)).sort("row")

    def exits_leading_to(self, new: Span) -> pl.DataFrame:
        """The exits that are linked to rows of a new batch, with `old_row` and `new_row`."""
        return self.exits.get(self.new.index(new)).sort("row")

    def movements_of_nobody(self, ids: Span) -> pl.DataFrame:
        """Those whose id is in neither census, for one of the `ranges`."""
        return self.of_nobody.get(ids[0]).sort("row")

    def remove(self) -> None:
        for rows in (self.pairs, self.of_old, self.of_new, self.exits, self.of_nobody):
            rows.remove()


class ToOldRows:
    """Carries what a fold over the new census learns to a later fold over the old one."""

    def __init__(self, run: Run, name: str, matches: Matches) -> None:
        self._old = matches.old
        self._rows = run.partitions(name, len(matches.old), matches.new)

    def send(self, new: Span, rows: pl.DataFrame) -> None:
        """Every new batch does this once. Rows whose `old_row` is null are dropped."""
        self._rows.put(new, rows.drop_nulls("old_row"), batch_of("old_row", self._old))

    def receive(self, old: Span) -> pl.DataFrame:
        """The rows that were sent to an old batch. `in_place` lines them up with it."""
        return self._rows.get(self._old.index(old))

    def remove(self) -> None:
        self._rows.remove()


def in_place(rows: pl.DataFrame, column: str, span: Span) -> pl.DataFrame:
    """A row for each of a span: the one that has its number in `column`, or else nulls."""
    size = span[1] - span[0]
    if rows.is_empty():
        return rows.clear(size)
    places = pl.repeat(None, size, dtype=pl.UInt32, eager=True)
    return rows[places.scatter(rows[column] - span[0], np.arange(rows.height))]


def _put_ids(shared: tuple[Census, Partitions, str], span: Span) -> None:
    census, partitions, column = shared
    ids = census.read(*span, ["member_id"]).comparable_ids()
    rows = pl.DataFrame({"id": ids, column: np.arange(*span)}).filter(pl.col("id") != "")
    partitions.put(span, rows, partitions.by_hash("id"))


@dataclass(frozen=True)
class _Join:
    """The rows of both censuses and of the movements, by the range of their ids."""

    old_ids: Partitions
    new_ids: Partitions
    movements: Partitions
    movements_name: str
    links: Partitions  # by the range of the new id
    matches: Matches

    def place_movements(self, ids: Span) -> int:
        """Find the old rows of a range's movements, and send their links on by the new id."""
        movements = self._with_old_rows(ids)
        known = movements.drop_nulls("old_row")
        self.matches.of_old.put(ids, known, batch_of("old_row", self.matches.old))
        self.links.put(ids, _links_among(known), self.links.by_hash("new_id"))
        return movements.height - known.height

    def _with_old_rows(self, ids: Span) -> pl.DataFrame:
        movements = self.movements.get(ids[0])
        if movements.is_empty():
            return movements.with_columns(old_row=pl.lit(None, pl.Int64))
        old = self.old_ids.get(ids[0]).join(movements, on="id", how="semi", maintain_order="left")
        return movements.join(old.unique("id", keep="first"), on="id", how="left")

    def place_new_rows(self, ids: Span) -> tuple[int, int]:
        """Gives the number of stayers, and of links that lead nowhere."""
        matches, movements = self.matches, self._with_old_rows(ids)
        by_new_batch = batch_of("new_row", matches.new)
        old, new = self.old_ids.get(ids[0]), self.new_ids.get(ids[0])
        if (renamed := _links_among(movements.drop_nulls("old_row")).filter(is_exit=False)).height:
            old = old.join(renamed, on="old_row", how="anti", maintain_order="left")
        rows = new.join(old, on="id", how="left")
        if rows.height > new.height or rows["old_row"].drop_nulls().is_duplicated().any():
            # Rows that share an id are rejected; the first of each stands for them in the match.
            old, new = (own.unique("id", keep="first") for own in (old, new))
            rows = new.join(old, on="id", how="left")

        links = self.links.get(ids[0])
        self._refuse_shared_links(links)
        if links.height:  # a change of id overrides a match
            rows = rows.update(links.filter(is_exit=False).select("old_row", id="new_id"), on="id")
        pairs = rows.drop_nulls("old_row").drop("id")
        matches.pairs.put(ids, pairs, by_new_batch)
        newcomers = rows.filter(pl.col("old_row").is_null()).select("new_row", new_id="id")
        exits = links.filter("is_exit").join(newcomers, on="new_id")
        matches.exits.put(ids, exits.unique("row", keep="first"), by_new_batch)

        unknown = movements.filter(pl.col("old_row").is_null()).drop("old_row")
        unknown = unknown.join(new, on="id", how="left").sort("new_row").unique("row", keep="first")
        matches.of_new.put(ids, unknown.drop_nulls("new_row"), by_new_batch)
        nobody = unknown.filter(pl.col("new_row").is_null()).drop("new_row")
        matches.of_nobody.put(ids, nobody, pl.lit(ids[0]))
        return pairs.height, links.join(new, left_on="new_id", right_on="id", how="anti").height

    def _refuse_shared_links(self, links: pl.DataFrame) -> None:
        if len(rows := links.filter(pl.col("new_id").is_duplicated())["row"].sort()):
            place = f"row {rows[1]}, column new_member_id"
            fix = "Link each row of the new census to one exit."
            raise InputError(self.movements_name, place, "another row has it too.", fix)


def _links_among(movements: pl.DataFrame) -> pl.DataFrame:
    is_exit = pl.col("is_exit").fill_null(False) | pl.col("old_row").is_duplicated()
    return movements.drop_nulls("new_id").with_columns(is_exit=is_exit)


def match(
    run: Run, old: Parts, new: Parts, movements: Movements = NO_MOVEMENTS, name: str = "match"
) -> Matches:
    """The later folds must take these same parts. `name` is unique within the run."""
    assert old.census and new.census
    count = -(-max(old.census.rows, new.census.rows) // IDS_AT_ONCE)
    ranges = [(k, k + 1) for k in range(count)]

    def partitions(what: str, count: int, sources: Sequence[Span] = ranges) -> Partitions:
        return run.partitions(f"{name}-{what}", count, sources)

    matches = Matches(
        old.batches,
        new.batches,
        ranges,
        pairs=partitions("pairs", len(new.batches)),
        of_old=partitions("of-old", len(old.batches)),
        of_new=partitions("of-new", len(new.batches)),
        exits=partitions("exits", len(new.batches)),
        of_nobody=partitions("of-nobody", count),
    )
    join = _Join(
        old_ids=partitions("old-ids", count, old.batches),
        new_ids=partitions("new-ids", count, new.batches),
        movements=partitions("movements", count, movements.batches),
        movements_name=movements.name,
        links=partitions("links", count),
        matches=matches,
    )
    for span in movements.batches:
        rows = movements.read(span)
        absent = (pl.lit(None, kind).alias(own) for own, kind in _LINKS.items() if own not in rows)
        join.movements.put(span, rows.with_columns(absent), join.movements.by_hash("id"))
    list(run.executor.map(_put_ids, (old.census, join.old_ids, "old_row"), old.batches))
    list(run.executor.map(_put_ids, (new.census, join.new_ids, "new_row"), new.batches))
    matches.unknown_members = sum(run.executor.map(_Join.place_movements, join, ranges))
    counts = list(run.executor.map(_Join.place_new_rows, join, ranges))
    matches.stayers, matches.unknown_links = map(sum, zip(*counts, strict=True))
    for spent in (join.old_ids, join.new_ids, join.movements, join.links):
        spent.remove()
    return matches
