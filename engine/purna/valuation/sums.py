"""Measures summed over each cell's members, and the factors by which those sums are multiplied."""

from collections.abc import Sequence

import numpy as np

from purna.compiler.products import Measure
from purna.compiler.scenario_code import Pass
from purna.valuation.cells import Chunk
from purna.valuation.members import Members
from purna.valuation.plan import Plan, vectors
from purna.valuation.values import NO_NODES, Valuer
from purna_kernels import layout as at
from purna_kernels.layout import LANES, SLOTS, Cells, Flags, Floats, Nodes, SumLayout, Workspace
from purna_kernels.products import weigh_sums
from purna_kernels.sums import count_slots, sum_measures


class ChunkLayout:
    """Where a chunk's amounts and factors lie, each in an array of so many vectors."""

    def __init__(self, chunk: Chunk, nodes: Nodes) -> None:
        self.chunk, self.nodes, code = chunk, nodes, chunk.program.scenario_code()
        self._slots = np.zeros((len(chunk.tiles), len(chunk.program.schedule.groups)), np.int64)
        count_slots(chunk.program.schedule.groups, chunk.tiles, self._slots)
        self._tile_nodes = nodes.counts.reshape(-1, LANES).max(axis=1)
        self.amounts, self.amount_vectors = self._lay_out(code.amount_measures)
        self.factors, self.factor_vectors = self._lay_out(code.factor_measures)

        # The nodes, as the members of the same tiles. Where each cell has one, they are one block.
        counts = np.where(np.diff(chunk.starts) > 0, nodes.counts, 0)
        places = nodes.places[np.arange(LANES) < counts[:, None]].astype(np.int64)
        self._inputs = chunk.tiling.inputs.take(np.pad(places, (0, LANES)), axis=1)
        self._inputs[0], self._starts = 1.0, np.append(0, np.cumsum(counts))
        self._tiles = chunk.tiles.copy()
        self._tiles["one_member"] = self._tile_nodes == 1

    def _lay_out(self, measures: Sequence[Measure]) -> tuple[SumLayout, int]:
        by_node = np.array([measure.by_node for measure in measures], bool)
        nodes = np.where(by_node, self._tile_nodes[:, None], 1)
        sizes = self._slots.take([measure.group for measure in measures], axis=1) * nodes
        return SumLayout(np.cumsum(sizes).reshape(sizes.shape) - sizes, nodes), int(sizes.sum())

    def of_nodes(self, work: Workspace) -> Workspace:
        """A workspace of the chunk, with each cell's nodes in place of its members."""
        return work._replace(
            cells=work.cells._replace(tiles=self._tiles),
            members=work.members._replace(inputs=self._inputs, starts=self._starts),
        )

    def has_any(self, amounts: Floats, measures: Sequence[int]) -> Flags:
        """[cell lane]: whether any sum of some measures, none of them by node, is not 0."""
        found = np.zeros((len(self._tiles), LANES), bool)
        groups = [self.chunk.program.scenario_code().amount_measures[k].group for k in measures]
        for tile, firsts in enumerate(self.amounts.first[:, measures]):
            for first, slots in zip(firsts, self._slots[tile, groups], strict=True):
                found[tile] |= amounts[first : first + slots].any(axis=0)
        return found.ravel()


class CellSummer:
    """The buffers with which one thread makes a `ScenarioCode`'s passes, on its `valuer`'s plan."""

    def __init__(self, plan: Plan, members: Members) -> None:
        self.code = code = plan.program.scenario_code()
        self.valuer = Valuer(plan, members, code.code)
        measures = max(len(code.amount_measures), len(code.factor_measures))
        self._block_sums, self._by_node = vectors(2, measures, SLOTS)
        self._shares = vectors(LANES)

    def _workspace(self, member_pass: Pass, chunk: Chunk, cells: Cells) -> Workspace:
        work = self.valuer.workspace(chunk, cells)
        loops = member_pass.loops.addresses
        members = work.members._replace(block_sums=self._block_sums, loops=loops)
        return work._replace(schedule=member_pass.schedule, members=members)

    def sum(
        self,
        member_pass: Pass,
        layout: ChunkLayout,
        cells: Cells,
        amounts: Floats,
        wanted: Flags | None = None,
    ) -> None:
        """Put a pass's sums in `amounts[vector, lane]`, for the `wanted` cell lanes or for all."""
        chunk, sums = layout.chunk, at.Sums(amounts, layout.amounts, self._by_node, self._shares)
        wanted = np.ones(len(chunk.past), bool) if wanted is None else wanted
        chunk.count_for(member_pass.loops)
        sum_measures(self._workspace(member_pass, chunk, cells), layout.nodes, sums, wanted)

    def find_factors(self, layout: ChunkLayout, cells: Cells, factors: Floats) -> None:
        """Put the factors of each cell's nodes in `factors[vector, lane]`."""
        if len(factors):
            work = layout.of_nodes(self._workspace(self.code.factors, layout.chunk, cells))
            sums = at.Sums(factors, layout.factors, self._by_node, self._shares)
            sum_measures(work, NO_NODES, sums, np.ones(len(cells.past), bool))

    def scenarios(
        self,
        layout: ChunkLayout,
        which: Sequence[int],
        amounts: Floats,
        pay_scales: Floats,
        factors: Floats,
    ) -> at.Scenarios:
        """Scenarios that share their `factors`, each with the amounts and pay scale of one set."""
        streams, results = len(self.code.products.streams), len(self.valuer.plan.rules.results)
        return at.Scenarios(
            which=np.array(which),
            amounts=amounts,
            amount_layout=layout.amounts,
            pay_scales=pay_scales,
            factors=factors,
            factor_layout=layout.factors,
            totals=np.empty((len(which), results, len(layout.chunk.past))),
            exits=vectors(streams, SLOTS, zeros=False),
            worth=vectors(streams, SLOTS, zeros=False),
            slots=np.zeros(streams, at.RangeRecord.dtype),
            subtotal=vectors(SLOTS),
            of_tile=vectors(results),
        )

    def weigh(self, cells: Cells, scenarios: at.Scenarios) -> Floats:
        """[scenario, result, cell lane]: the totals, which are failures where a row may fail."""
        weigh_sums(self.code.products, cells, self.valuer.weights, scenarios)
        return scenarios.totals
