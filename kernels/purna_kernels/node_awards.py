"""The awards of a cell's members from their summed amounts, paid as if to its nodes alone."""

from purna_kernels.awards import add_product, expect_awards
from purna_kernels.blocks import lanes_of, load_block, load_cell, places_of
from purna_kernels.layout import LANES, CashFlows, Floats, Records, Scenarios, SumLayout, Workspace
from purna_kernels.machine.jit import inline, kernel, step
from purna_kernels.machine.lanes import Lanes, counting, gather, lesser, load, spread, where
from purna_kernels.own_flows import pay_own_awards
from purna_kernels.own_increases import EVERY_LANE, begin_increases
from purna_kernels.weights import years_of


@inline
def of_nodes(
    values: Floats, layout: SumLayout, place: tuple[int, int], measure: int, slot: int
) -> Lanes:
    """A measure's value for each node of the tile and lane in `place`. The last one fills any
    spare lanes."""
    number, lane = place
    nodes = layout.nodes[number, measure]
    first = layout.first[number, measure] + slot * nodes
    if lane == EVERY_LANE:
        return load(values, first)
    return gather(values, (first + lesser(counting(0), nodes - 1)) * LANES + lane)


@step
def restore_sums(
    work: Workspace, products: Records, scenarios: Scenarios, number: int, lane: int
) -> None:
    """Put the awards' measures in `members.block_sums`, as if the nodes were the cell's members."""
    amounts, layout, place = scenarios.amounts[0], scenarios.amount_layout, (number, lane)
    for product in products:
        nodes = LANES if lane == EVERY_LANE else layout.nodes[number, product.amount]
        for slot in range(work.weights.spans[product.group].slots):
            amount, factor = of_nodes(amounts, layout, place, product.amount, slot), spread(1.0)
            if product.factor >= 0:
                factors = scenarios.factors
                factor = of_nodes(factors, scenarios.factor_layout, place, product.factor, slot)
            amount = where(counting(0) < nodes, amount, 0.0)
            add_product(work.members.block_sums[product.measure], slot, amount, factor)


@kernel
def award_nodes(work: Workspace, products: Records, scenarios: Scenarios, cash: CashFlows) -> None:
    """Do for `cash` what `value_members` would, under the first of the `scenarios`.

    The members of `work` are the nodes. `products` are of AwardProductRecord, and none that is
    needed may have failed.
    """
    for number, tile in enumerate(work.cells.tiles):
        for k, group in enumerate(work.schedule.groups):
            span = work.weights.spans[k]
            span.first, span.slots = years_of(group, tile)
            span.low, span.high = 0, span.slots
        for lane in lanes_of(tile):
            restore_sums(work, products, scenarios, number, lane)
            expect_awards(work, number, lane, cash, True)
            load_cell(work, number, lane)
            load_block(work, places_of(work.members, number, lane))
            begin_increases(work, number)
            pay_own_awards(work, number, lane, cash)
