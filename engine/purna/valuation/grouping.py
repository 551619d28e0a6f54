"""Rows that agree in some fields."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from purna_kernels.grouping import find_groups, sort_by_group
from purna_kernels.layout import Floats, Ints


@dataclass
class Groups:
    of_row: Ints
    first_row: Ints

    def __len__(self) -> int:
        return len(self.first_row)


def group_rows(fields: Floats, keys: Sequence[int]) -> Groups:
    of_row, most = np.empty(len(fields), np.int64), 2**10
    while True:
        seen, first = np.empty((most, len(keys))), np.empty(most, np.int64)
        table = np.zeros(4 * most, np.int32)
        found = find_groups(fields, np.array(keys, np.int64), table, seen, of_row, first)
        if found >= 0:
            return Groups(of_row, first[:found])
        most *= 16


def sort_rows(group_of_row: Ints, rank_of_group: Ints, ranks: int) -> tuple[Ints, Ints, Ints]:
    """The rows by their groups' ranks, where each rank starts among them, and each row's place."""
    starts, order = np.zeros(ranks + 2, np.int64), np.empty(len(group_of_row), np.int64)
    place = np.empty_like(order)
    sort_by_group(group_of_row, rank_of_group, starts, order, place)
    return order, starts[:-1], place
