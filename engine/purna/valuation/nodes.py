"""Choosing the members of each cell between whom the others' own annuities are interpolated."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from purna.census.intake import Spread, in_turn
from purna.compiler.node_tests import NodeTest
from purna.progress import step_done
from purna.valuation.cells import Chunk, chunks
from purna.valuation.members import Members
from purna.valuation.plan import Plan, vectors
from purna.valuation.tiling import tile_members
from purna.valuation.values import Valuer
from purna_kernels import layout as at
from purna_kernels.layout import LANES, SLOTS, Flags, Floats, Ints, Nodes
from purna_kernels.nodes import choose_nodes, find_misses

TOLERANCE = 1e-10  # of any one member's test, as a share of its size
NODE_COUNTS = (1, 5, LANES)
WORK_AT_ONCE = 2**13  # less than in a valuation, since several sets of amounts may be kept
PIECES = 4  # into which a cell is split at a time


class NodeTiling:
    """Some members' tiling, with the nodes of each cell. The fields `also_by` split cells.

    A cell starts with one node. Where `fit` finds that too few it gets the next of `node_counts`.
    If the last is too few, as where a cap or a step lies within it, it is split until each piece is
    smooth or has a node for each member. `fit` changes nothing that a shallow copy shares.
    """

    def __init__(
        self,
        plan: Plan,
        members: Members,
        also_by: tuple[int, ...] = (),
        node_counts: Sequence[int] = NODE_COUNTS,
    ) -> None:
        self._node_counts = np.array(node_counts)
        self._plan, self._members, self._also_by = plan, members, also_by
        self._code = plan.program.scenario_code()
        self._coordinate = _coordinate(members.fields, self._code.node_tests.fields)
        self._level = np.zeros(len(members.fields), np.int8)  # by row: its place in `node_counts`
        self._passed = frozenset[tuple[int, tuple[float, ...]]]()  # tests, and their parameters
        self._tile(None)
        self._choose_nodes()

    def chunks(self) -> Iterator[Chunk]:
        return (Chunk(self.tiling, first, end) for first, end in self._chunk_tiles)

    def nodes(self, chunk: Chunk) -> Nodes:
        coordinate, places, counts = self._nodes
        if not len(places):  # each cell's one node is its first member
            places = np.repeat(chunk.starts[:-1, None], LANES, axis=1).astype(float)
            return Nodes(coordinate, places, counts[chunk.cell_lanes])
        return Nodes(coordinate, places[chunk.cell_lanes], counts[chunk.cell_lanes])

    def fit(self, plans: Iterable[Plan], map_chunks: Spread = in_turn) -> bool:
        """Make the nodes good for some more plans, and say whether that changed them."""
        before = self._nodes
        for plan in plans:
            for number, test in enumerate(self._code.node_tests.tests):
                key = number, plan.values_of(test.parameters)
                if key not in self._passed or test.follows_path:
                    self._refine_for(plan, test, map_chunks)
                    self._passed |= {key}
        return self._nodes is not before

    def _tile(self, pieces: Floats | None) -> None:
        self.tiling = tile_members(self._plan, self._members.fields, self._also_by, pieces)
        lanes = (chunk.cell_lanes for chunk in chunks(self.tiling, WORK_AT_ONCE))
        self._chunk_tiles = [(own.start // LANES, own.stop // LANES) for own in lanes]

    def _choose_nodes(self) -> None:
        starts, order = self.tiling.starts, self.tiling.order
        coordinate, counts = np.zeros(len(order) + LANES), np.ones(len(starts) - 1, np.int64)
        if not self._level.any():  # any member will do, so no places are kept
            self._nodes = Nodes(coordinate, vectors(0), counts)
            return
        coordinate[: len(order)] = self._coordinate[order]
        self._nodes = Nodes(coordinate, vectors(len(counts)), counts)
        most = self._node_counts[self._level[self._first_rows()]]
        choose_nodes(starts, most, self._nodes, np.empty(len(order)))

    def _first_rows(self) -> Ints:
        """[cell lane]: one of its members, if it has any."""
        return self.tiling.order.take(self.tiling.starts[:-1], mode="clip")

    def _refine_for(self, plan: Plan, test: NodeTest, map_chunks: Spread) -> None:
        """Refine the cells until none misses a test. Those that have passed are not tried again."""
        has_passed = np.zeros(len(self._coordinate), bool)  # by row
        while len(self.tiling.tiles):
            skipped = has_passed[self._first_rows()]
            found = map_chunks(partial(self._misses, plan, test), skipped, self.chunks())
            misses = np.concatenate(list(found))
            if not misses.any():
                return
            rows = self.tiling.order[: self.tiling.starts[-1]]
            has_passed[rows] = np.repeat(~misses, np.diff(self.tiling.starts))
            self._refine(misses)

    def _misses(self, plan: Plan, test: NodeTest, skipped: Flags, chunk: Chunk) -> Flags:
        """For each of a chunk's lanes that is not `skipped[cell lane]`, whether the test fails."""
        skipped, formulas = skipped[chunk.cell_lanes], len(test.wiring.outputs)
        check = at.Check(
            nodes=self.nodes(chunk),
            tolerance=TOLERANCE,
            years=test.years,
            exit_year=self._code.node_tests.exit_year.offset,
            at_nodes=vectors(formulas, SLOTS),
            shares=vectors(LANES),
        )
        work = Valuer(plan, self._members, self._code.code).workspace(chunk, chunk.assemble(plan))
        marked = skipped.copy()
        find_misses(work, test.wiring, check, marked)
        step_done(0)
        return marked & ~skipped

    def _refine(self, misses: Flags) -> None:
        """Give more nodes to the cells that have missed, or split those that have the most."""
        sizes = np.diff(self.tiling.starts)
        lane, rows = np.repeat(np.arange(len(sizes)), sizes), self.tiling.order[: sizes.sum()]
        has_most = self._level[rows] == len(self._node_counts) - 1
        self._level = self._level.copy()
        self._level[rows[misses[lane] & ~has_most]] += 1
        to_split = np.flatnonzero(misses[lane] & has_most)
        if len(to_split):
            pieces = np.zeros(len(self._coordinate))
            pieces[rows] = lane * PIECES  # so that the cells that were split before stay apart
            pieces[rows[to_split]] += self._pieces_of(to_split, lane[to_split])
            self._tile(pieces)
        self._choose_nodes()

    def _pieces_of(self, places: Ints, lane: Ints) -> Ints:
        """For all the places of some cells, each with its cell `lane`: the piece that it goes to.

        A cell is cut into equal pieces in the order of the coordinate: as many as would leave a
        node for each member, but from 2 to PIECES.
        """
        starts, coordinate = self.tiling.starts, self._coordinate[self.tiling.order[places]]
        size, rank = np.diff(starts)[lane], np.empty_like(places)
        rank[np.lexsort([coordinate, lane])] = places - starts[lane]
        piece_count = np.clip(np.ceil(size / LANES), 2, PIECES).astype(np.int64)
        pieces: Ints = rank * piece_count // size
        return pieces


def _coordinate(fields: Floats, which: Iterable[int]) -> Floats:
    """One number for each row, which differs where any of some fields does.

    Fields that come from one column, such as the service before a date and its fraction of a year,
    move together within a cell. Any mix of them then serves as well as that column. Each is scaled
    to at most 1, and has an irrational weight, so that two fields seldom cancel.
    """
    mixed = np.zeros(len(fields))
    for k, number in enumerate(which):
        field = np.nan_to_num(fields[:, number], nan=-1.0)
        largest = np.abs(field).max(initial=0.0) or 1.0
        mixed += field / largest / (np.pi + k)
    return mixed
