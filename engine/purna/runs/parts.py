"""Cutting a census into parts and batches."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise

from purna.census.source import Census

Span = tuple[int, int]
BATCH_ROWS = 500_000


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
    """What a cluster shares out and a resumed run skips. Each makes one file per cohort."""
    size = size or min(max(census.rows // 8 + 1, 2_500_000), 16_000_000)
    return cut(0, census.rows, size, census.boundaries())


def batches_of(census: Census, span: Span | None = None, size: int | None = None) -> list[Span]:
    start, stop = span or (0, census.rows)
    return cut(start, stop, size or BATCH_ROWS, census.boundaries())
