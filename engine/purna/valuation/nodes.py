"""Choosing the members of each cell between whom the others' own annuities are interpolated."""

from collections.abc import Iterable

import numpy as np

from purna.compiler.node_tests import NodeTest
from purna.progress import step_done
from purna.valuation.cells import Chunk, chunks
from purna.valuation.members import Members
from purna.valuation.plan import Plan, vectors
from purna.valuation.tiling import tile_members
from purna.valuation.values import Valuer
from purna_kernels import layout as at
from purna_kernels.layout import LANES, SLOTS, Flags, Floats, Nodes
from purna_kernels.nodes import choose_nodes, find_misses

TOLERANCE = 1e-10  # of any one member's test, as a share of its size
NODE_COUNTS = np.array([1, 5, LANES])  # those that a cell is tried with, before it is split
PIECES = 4  # into which a cell is split at a time


class NodeTiling:
    """Some members' tiling, with the nodes of each cell. The fields `also_by` split cells.

    A cell starts with one node. Where `fit` finds that too few it gets more, and where a cap or a
    step lies within it, it is split until each piece is smooth or has a node for each member.
    """

    def __init__(self, plan: Plan, members: Members, also_by: tuple[int, ...] = ()) -> None:
        self._plan, self._members, self._also_by = plan, members, also_by
        self._code = plan.program.scenario_code()
        self._coordinate = _coordinate(members.fields, self._code.node_tests.fields)
        self._tried = np.zeros(len(members.fields), np.int8)  # by row: its place in NODE_COUNTS
        self._passed: set[tuple[int, tuple[float, ...]]] = set()  # tests, with their parameters
        self.tiling = tile_members(plan, members.fields, also_by)
        self._choose_nodes()

    def nodes(self, chunk: Chunk) -> Nodes:
        coordinate, places, counts = self._nodes
        return Nodes(coordinate, places[chunk.cell_lanes], counts[chunk.cell_lanes])

    def fit(self, plans: Iterable[Plan]) -> bool:
        """Make the nodes good for some more plans, and say whether that changed them."""
        before = self._nodes
        for plan in plans:
            for number, test in enumerate(self._code.node_tests.tests):
                key = number, plan.values_of(test.parameters)
                if key not in self._passed or test.follows_path:
                    while (misses := self._misses(plan, test)).any():
                        self._refine(misses)
                    self._passed.add(key)
        return self._nodes is not before

    def _choose_nodes(self) -> None:
        starts, order = self.tiling.starts, self.tiling.order
        self._chunks = list(chunks(self.tiling)) if self._code.node_tests.tests else []
        lanes = len(starts) - 1
        self._nodes = Nodes(np.zeros(len(order) + LANES), vectors(lanes), np.ones(lanes, np.int64))
        self._nodes.places[:] = starts[:-1, None]
        if self._tried.any():
            self._nodes.coordinate[: len(order)] = self._coordinate[order]
            most = NODE_COUNTS[self._tried[order.take(starts[:-1], mode="clip")]]
            choose_nodes(starts, most, self._nodes, np.empty(len(order)))

    def _misses(self, plan: Plan, test: NodeTest) -> Flags:
        """[cell lane]: whether the test fails."""
        valuer, tests = Valuer(plan, self._members, self._code.code), len(test.wiring.outputs)
        misses = np.zeros(len(self._nodes.counts), bool)
        buffers = vectors(tests, SLOTS), np.zeros((tests, SLOTS)), vectors(LANES)
        exit_year = self._code.node_tests.exit_year.offset
        for chunk in self._chunks:
            check = at.Check(self.nodes(chunk), TOLERANCE, test.durations, exit_year, *buffers)
            work = valuer.workspace(chunk, chunk.assemble(plan))
            find_misses(work, test.wiring, check, misses[chunk.cell_lanes])
            step_done(0)
        return misses

    def _refine(self, misses: Flags) -> None:
        """Give more nodes to the cells that have missed, or split those that have the most."""
        sizes = np.diff(self.tiling.starts)
        lane, rows = np.repeat(np.arange(len(sizes)), sizes), self.tiling.order[: sizes.sum()]
        has_most = self._tried[rows] == len(NODE_COUNTS) - 1
        self._tried[rows[misses[lane] & ~has_most]] += 1
        split = np.flatnonzero(misses[lane] & has_most)  # places
        if len(split):
            ranked = split[np.lexsort([self._coordinate[rows[split]], lane[split]])]
            size, rank = sizes[lane[split]], split - self.tiling.starts[lane[split]]
            pieces = np.zeros(len(self._coordinate))
            pieces[rows] = lane * PIECES
            pieces[rows[ranked]] += rank * np.clip(-(-size // LANES), 2, PIECES) // size
            self.tiling = tile_members(self._plan, self._members.fields, self._also_by, pieces)
        self._choose_nodes()


def _coordinate(fields: Floats, which: Iterable[int]) -> Floats:
    """One number for each row, which differs where any of some fields does.

    Fields that come from one column, such as the service before a date and its fraction of a year,
    move together within a cell. Any mix of them then serves as well as that column.
    """
    mixed = np.zeros(len(fields))
    for k, number in enumerate(which):
        field = np.nan_to_num(fields[:, number], nan=-1.0)
        mixed += field / (np.abs(field).max(initial=0.0) or 1.0) / (np.pi + k)
    return mixed
