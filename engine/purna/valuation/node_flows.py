"""The cash flows of members who have increases of their own, from each cell's nodes."""

import copy

import numpy as np

from purna.valuation.cash_flows import Flows
from purna.valuation.cells import Chunk
from purna.valuation.members import Members
from purna.valuation.nodes import NodeTiling
from purna.valuation.plan import Plan, vectors
from purna.valuation.sums import CellSummer, ChunkLayout
from purna.valuation.tiling import Tiling
from purna.valuation.values import LARGEST_OF_A_ROW, Valuer
from purna_kernels.layout import LANES, Cells
from purna_kernels.node_awards import award_nodes

FEWEST_MEMBERS = 16  # in a cell, on average; fewer are as quickly followed one by one


def is_quicker_by_nodes(tiling: Tiling) -> bool:
    has_own_increases = len(tiling.program.schedule.own_parts) > 0
    return has_own_increases and tiling.starts[-1] > FEWEST_MEMBERS * tiling.cells


class NodeFlows:
    """Adds up cash flows as a `Valuer` does, on one plan after another, but gives no member's own
    results.

    Each member's amounts are summed by node, and only the nodes are followed year by year after
    each exit. The fields `also_by` split cells.
    """

    def __init__(self, usual: Plan, members: Members, also_by: tuple[int, ...]) -> None:
        self._summer = CellSummer(usual, members)
        self._usual = self._nodes = NodeTiling(usual, members, also_by, node_counts=(1, LANES))
        self._usual.fit([usual])

    def fit(self, plan: Plan) -> tuple[Tiling, list[Chunk]]:
        """Turn to a plan, and give the cells and the chunks in which to add its flows.

        They are refined from the usual plan's, so no figure depends on the plans before it.
        """
        self._nodes = copy.copy(self._usual)
        self._nodes.fit([plan])
        return self._nodes.tiling, list(self._nodes.chunks())

    def add(self, valuer: Valuer, chunk: Chunk, cells: Cells, flows: Flows) -> None:
        """Add a chunk's flows on the `valuer`'s plan. If a row may fail, the valuer finds it."""
        if not is_quicker_by_nodes(chunk.tiling):  # the plan has split most cells
            valuer.value(chunk, cells, flows)
            return
        summer, code = self._summer, self._summer.code
        layout = ChunkLayout(chunk, self._nodes.nodes(chunk))
        amounts, factors = vectors(1, layout.amount_vectors), vectors(layout.factor_vectors)
        summer.valuer.change_plan(valuer.plan)
        summer.sum(code.amounts, layout, cells, amounts[0])
        if code.has_dependent:
            summer.sum(code.dependent, layout, cells, amounts[0])
        summer.find_factors(layout, cells, factors)
        scenario = summer.scenarios(layout, [0], amounts, cells.pay_scale[None], factors)
        results = summer.weigh(cells, scenario)[0][:, np.diff(chunk.starts) > 0]
        if not (np.abs(results) < LARGEST_OF_A_ROW).all():
            valuer.value(chunk, cells, flows)
            return
        flow_groups, cash = flows.buffers_for(chunk)
        award_nodes(layout.of_nodes(valuer.workspace(chunk, cells)), code.awards, scenario, cash)
        valuer.pay(chunk, cells, flows, flow_groups, cash)
