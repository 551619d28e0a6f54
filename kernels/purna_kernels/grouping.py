"""Sorting rows into groups, and moving them there."""

import numpy as np

from purna_kernels.layout import Floats, Ints
from purna_kernels.machine.jit import kernel
from purna_kernels.machine.lanes import bits_of

TILE = 1024  # rows at a time
TOO_MANY, COLLIDED = -1, -2


@kernel
def find_groups(
    columns: Floats, keys: Ints, mixer: int, table: Ints, seen: Floats, group: Ints, first: Ints
) -> int:
    """Number the distinct combinations of `columns[keys]`, and give how many there are.

    `group[row]` gets the row's number, and `first[number]` its first row. Rows are matched by
    a hash with the odd multiplier `mixer`, and then checked; two that differ give COLLIDED.
    `table[place]` comes as zeros, for a hash and a number; its length is a power of two.
    `seen[key, number]` holds under half as many groups; if there are more, it gives TOO_MANY.
    """
    groups, mask, fold = 0, len(table) - 1, np.uint64(30 + mixer // 2 % 8)
    for start in range(0, len(group), TILE):
        numbers = group[start : start + TILE]
        numbers[:] = 0
        for key in keys:
            column = columns[key, start : start + TILE]
            for i in range(len(numbers)):
                mixed = np.uint64(numbers[i] ^ bits_of(column[i]))
                mixed = (mixed ^ (mixed >> fold)) * np.uint64(mixer)
                numbers[i] = mixed ^ (mixed >> fold)
        for i in range(len(numbers)):
            place = np.uint64(numbers[i] & mask)
            while table[place, 0] != numbers[i] and table[place, 1]:
                place = np.uint64((np.int64(place) + 1) & mask)
            if table[place, 1] == 0:
                if groups == len(first):
                    return TOO_MANY
                for k in range(len(keys)):
                    seen[k, groups] = columns[keys[k], start + i]
                first[groups], table[place, 0], table[place, 1] = start + i, numbers[i], groups + 1
                groups += 1
            numbers[i] = table[place, 1] - 1
        for k in range(len(keys)):
            column, known, differs = columns[keys[k], start : start + TILE], seen[k], 0
            for i in range(len(numbers)):
                differs |= bits_of(column[i]) ^ bits_of(known[np.uint64(numbers[i])])
            if differs:
                return COLLIDED
    return groups


@kernel
def sort_by_group(group: Ints, rank: Ints, starts: Ints, order: Ints, place: Ints) -> None:
    """A stable counting sort of the rows by `rank[group[row]]`.

    `order` gets the rows, and `place[row]` its place in `order`. `starts` comes as zeros, two
    more than there are ranks, and leaves with where each rank starts.
    """
    for row in range(len(group)):
        place[row] = rank[np.uint64(group[row])]
        starts[np.uint64(place[row] + 2)] += 1
    for k in range(2, len(starts)):
        starts[k] += starts[k - 1]
    for row in range(len(group)):
        own = np.uint64(place[row] + 1)
        position = starts[own]
        order[np.uint64(position)], place[row], starts[own] = row, position, position + 1


@kernel
def gather(columns: Floats, which: Ints, rows: Ints, gathered: Floats) -> None:
    """`gathered[k, i]` = `columns[which[k], rows[i]]`, twice as fast as NumPy's `take`."""
    for k in range(len(which)):
        source, target = columns[which[k]], gathered[k]
        for i in range(len(rows)):
            target[i] = source[np.uint64(rows[i])]
