"""Rows that agree in some fields."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from purna_kernels.grouping import COLLIDED, TOO_MANY, find_groups, gather, sort_by_group
from purna_kernels.layout import Floats, Ints

MIXER = 0x1E3779B97F4A7C15


@dataclass
class Groups:
    of_row: Ints
    first_row: Ints

    def __len__(self) -> int:
        return len(self.first_row)


def group_rows(fields: Floats, keys: Sequence[int]) -> Groups:
    columns, own = np.ascontiguousarray(fields.T), np.array(list(dict.fromkeys(keys)), np.int64)
    of_row, most, mixer = np.empty(len(fields), np.int64), 2**10, MIXER
    while True:
        seen, first = np.empty((len(own), most)), np.empty(most, np.int64)
        table = np.zeros((4 * most, 2), np.int64)
        found = find_groups(columns, own, mixer, table, seen, of_row, first)
        if found == TOO_MANY:
            most = min(16 * most, 1 << len(fields).bit_length())
        elif found == COLLIDED:
            mixer = (mixer * 0x2545F4914F6CDD1D + 2) % 2**63 | 1
        else:
            return Groups(of_row, first[:found])


def sort_rows(group_of_row: Ints, rank_of_group: Ints, ranks: int) -> tuple[Ints, Ints, Ints]:
    """The rows by their groups' ranks, where each rank starts among them, and each row's place."""
    starts, order = np.zeros(ranks + 2, np.int64), np.empty(len(group_of_row), np.int64)
    place = np.empty_like(order)
    sort_by_group(group_of_row, rank_of_group, starts, order, place)
    return order, starts[:-1], place


def gathered(columns: Floats, which: Iterable[int], rows: Ints, spare: int = 0) -> Floats:
    """Some rows of some columns, each followed by `spare` numbers that are not set."""
    chosen = np.array(list(which), np.int64)
    result = np.empty((len(chosen), len(rows) + spare))
    gather(columns, chosen, rows, result)
    return result
