"""Sorting rows into groups, and moving them there."""

import numpy as np

from purna_kernels.jit import kernel
from purna_kernels.lanes import bits_of
from purna_kernels.layout import Floats, Ints, Rows

MIXER = 0x1E3779B97F4A7C15


@kernel
def find_groups(fields: Floats, keys: Ints, table: Rows, seen: Floats, group: Ints, first: Ints) -> int:
    """Number the distinct combinations of the fields `keys`, and give how many there are.

    `group[row]` gets the row's number, and `first[number]` its first row. `table` comes as
    zeros, and its size is a power of two. `seen[number]` has room for the keys of under half as
    many groups; if that is too few, the result is -1.
    """
    groups, mask = 0, len(table) - 1
    for row in range(len(fields)):
        mixed = 0
        for k in range(len(keys)):
            bits = bits_of(fields[row, keys[k]])
            mixed += (bits ^ (bits >> 32)) * (MIXER * (2 * k + 1) + (k << 17))
        mixed = (mixed ^ (mixed >> 29)) * MIXER
        place = (mixed >> 32) & mask
        while True:
            number = np.int64(table[place]) - 1
            if number < 0:
                if groups == len(seen):
                    return -1
                for k in range(len(keys)):
                    seen[groups, k] = fields[row, keys[k]]
                number, first[groups], table[place] = np.int64(groups), row, groups + 1
                groups += 1
                break
            differs = 0
            for k in range(len(keys)):
                differs |= bits_of(seen[number, k]) ^ bits_of(fields[row, keys[k]])
            if differs == 0:
                break
            place = (place + 1) & mask
        group[row] = number
    return groups


@kernel
def sort_by_group(group: Ints, rank: Ints, starts: Ints, order: Ints) -> None:
    """A stable counting sort of the rows by `rank[group[row]]`. `starts` comes as zeros, with
    two more places than there are ranks, and leaves with where each rank starts."""
    for row in range(len(group)):
        starts[rank[group[row]] + 2] += 1
    for k in range(2, len(starts)):
        starts[k] += starts[k - 1]
    for row in range(len(group)):
        order[starts[rank[group[row]] + 1]] = row
        starts[rank[group[row]] + 1] += 1


@kernel
def gather(table: Floats, order: Ints, which: Ints, columns: Floats) -> None:
    """`columns[k, i]` = `table[order[i], which[k]]`."""
    for i in range(len(order)):
        for k in range(len(which)):
            columns[k, i] = table[order[i], which[k]]
