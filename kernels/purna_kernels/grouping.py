"""Sorting rows into groups, and moving them there."""

import numpy as np

from purna_kernels.jit import kernel
from purna_kernels.lanes import bits_of, keep_loops_short
from purna_kernels.layout import Floats, Ints, Rows

MIXER = 0x1E3779B97F4A7C15
TILE = 256  # rows at a time


@kernel
def find_groups(
    fields: Floats, keys: Ints, table: Rows, seen: Floats, group: Ints, first: Ints
) -> int:
    """Number the distinct combinations of the fields `keys`, and give how many there are.

    `group[row]` gets the row's number, and `first[number]` its first row. `table` comes as
    zeros, and its size is a power of two. `seen[number]` has room for the keys of under half as
    many groups; if that is too few, the result is -1.
    """
    keep_loops_short()
    groups, mask = 0, len(table) - 1
    for start in range(0, len(fields), TILE):
        rows, numbers = fields[start : start + TILE], group[start : start + TILE]
        for i in range(len(rows)):  # all hashes first, so that no row waits for another
            mixed = 0
            for k in range(len(keys)):
                bits = bits_of(rows[i, np.uint64(keys[k])])
                mixed = (mixed + (bits ^ (bits >> 36))) * MIXER
            numbers[i] = ((mixed ^ (mixed >> 32)) * MIXER >> 32) & mask
        for i in range(len(rows)):
            place = np.uint64(numbers[i])
            while table[place]:
                differs, known = 0, np.uint64(table[place] - 1)
                for k in range(len(keys)):
                    differs |= bits_of(seen[known, k]) ^ bits_of(rows[i, np.uint64(keys[k])])
                if differs == 0:
                    break
                place = np.uint64((np.int64(place) + 1) & mask)
            if table[place] == 0:
                if groups == len(seen):
                    return -1
                for k in range(len(keys)):
                    seen[groups, k] = rows[i, keys[k]]
                first[groups], table[place] = start + i, groups + 1
                groups += 1
            numbers[i] = table[place] - 1
    return groups


@kernel
def sort_by_group(group: Ints, rank: Ints, starts: Ints, order: Ints, place: Ints) -> None:
    """A stable counting sort of the rows by `rank[group[row]]`.

    `order` gets the rows, and `place[row]` its place in `order`. `starts` comes as zeros, two
    more than there are ranks, and leaves with where each rank starts.
    """
    for row in range(len(group)):
        starts[rank[group[row]] + 2] += 1
    for k in range(2, len(starts)):
        starts[k] += starts[k - 1]
    for row in range(len(group)):
        own = np.uint64(rank[group[row]] + 1)
        order[np.uint64(starts[own])], place[row] = row, starts[own]
        starts[own] += 1


@kernel
def scatter(table: Floats, place: Ints, which: Ints, columns: Floats) -> None:
    """`columns[k, place[row]]` = `table[row, which[k]]`."""
    for start in range(0, len(table), 8 * TILE):
        rows, places = table[start : start + 8 * TILE], place[start : start + 8 * TILE]
        for k in range(len(which)):
            source, column = np.uint64(which[k]), columns[k]
            for i in range(len(rows)):
                column[np.uint64(places[i])] = rows[i, source]
