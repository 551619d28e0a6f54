"""Cutting a census into parts and batches."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from purna.census.source import Census

Span = tuple[int, int]  # the first row, from 0, and the one after the last
BATCH_ROWS = 500_000


@dataclass(frozen=True)
class Parts:
    """The work of one fold. A *part* is what a cluster's worker takes and a resumed run skips, and
    makes one file for each cohort. A *batch* is what a thread holds at once.

    Without a `census`, the spans mean whatever the fold's step takes them to.
    """

    census: Census | None
    by_part: Sequence[Sequence[Span]]  # the batches of each

    @property
    def batches(self) -> list[Span]:
        return [batch for part in self.by_part for batch in part]

    @property
    def spans(self) -> list[Span]:
        return [(part[0][0], part[-1][1]) for part in self.by_part]


def cut(start: int, stop: int, size: int, boundaries: Sequence[int]) -> list[Span]:
    """Spans of about equal size, which end on a boundary where one is near."""
    count = -(-(stop - start) // size)
    ends = {start, stop}
    for k in range(1, count):
        end = start + k * (stop - start) // count
        at = bisect_left(boundaries, end)
        near = min(boundaries[max(at - 1, 0) : at + 1], key=lambda row: abs(row - end), default=end)
        ends.add(near if 4 * abs(near - end) <= (stop - start) // count else end)
    return list(pairwise(sorted(ends)))


def parts_of(census: Census, size: int | None = None) -> list[Span]:
    size = size or min(max(census.rows // 8 + 1, 2_500_000), 16_000_000)
    return cut(0, census.rows, size, census.boundaries())


def batches_of(census: Census, span: Span | None = None, size: int | None = None) -> list[Span]:
    start, stop = span or (0, census.rows)
    return cut(start, stop, size or BATCH_ROWS, census.boundaries())
