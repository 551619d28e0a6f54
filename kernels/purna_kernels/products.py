"""Each cell's results under some scenarios, from its summed amounts.

    result = sum over groups and slots of weight * subtotal
    subtotal = sum over products of exits * annuity * (sum over nodes of amount * factor)

The weight is that of 1 paid to everyone in force, `exits` is the share of those who earn the
product's stream, and the annuity is 1 unless the whole cell has the same. A level-cost method's
weights also have its costs as a factor, which alone depend on pay. The lanes are cells.
"""

from purna_kernels import layout as at
from purna_kernels.awards import add
from purna_kernels.failures import finite, zero_unless_failed
from purna_kernels.layout import LANES, Cells, Products, Scenarios, Weights
from purna_kernels.machine.jit import inline, kernel, step
from purna_kernels.machine.lanes import Lanes, any_lane, load, multiply_add, spread, store, where
from purna_kernels.weights import (
    annuity_at,
    find_costs,
    take_annuities,
    weigh_streams,
    years_paid,
)


@inline
def weigh_without_costs(products: Products, cells: Cells, number: int, weights: Weights) -> None:
    """Weigh a tile as if no contributions were to come, and the first year's were worth 1.

    The row of a method's normal cost is then the present value in that method's own projection.
    """
    tile = cells.tiles[number]
    for method in range(len(weights.costs)):
        for years in range(1, tile.n + 1 - tile.start):
            store(weights.costs[method, at.FUTURE_COSTS], years, spread(0.0))
            store(weights.costs[method, at.NORMAL_COST], years, spread(1.0))
    weigh_streams(products.schedule, cells, number, weights)


@step
def value_exits(
    products: Products, cells: Cells, number: int, weights: Weights, scenarios: Scenarios
) -> None:
    """Fill in the `exits`, `worth` and `slots` of each stream, for a weighed tile."""
    schedule, tile = products.schedule, cells.tiles[number]
    for k, stream in enumerate(products.streams):
        group, reached = products.stream_groups[k], scenarios.slots[k]
        span, timing = weights.spans[group], schedule.groups[group].timing
        has_annuity = stream.pension >= 0 and not schedule.is_own[stream.pension]
        reached.start, reached.stop = span.slots, 0
        for slot in range(span.slots):
            t, need, exits = (
                span.first + slot,
                load(weights.rows[group, at.NEED], slot),
                spread(1.0),
            )
            if stream.decrement >= 0:
                exits = load(cells.survival.exits[stream.decrement], tile.origin + t)
            exits = where(need == 0.0, 0.0, exits)
            worth = exits + zero_unless_failed(need)
            if has_annuity:
                worth *= annuity_at(weights.annuities[stream.pension], t, timing)
            store(scenarios.exits[k], slot, exits)
            store(scenarios.worth[k], slot, worth)
            if any_lane(exits != 0.0):
                reached.start, reached.stop = min(reached.start, slot), slot + 1


@inline
def add_product(product: at.ProductRecord, number: int, which: int, scenarios: Scenarios) -> None:
    """Add one product of a tile, with the set of amounts `which`, to `scenarios.subtotal`."""
    exits, worth = scenarios.exits[product.stream], scenarios.worth[product.stream]
    reached, layout = scenarios.slots[product.stream], scenarios.amount_layout
    amounts = scenarios.amounts[which, layout.first[number, product.amount] :]
    if product.factor < 0:
        for slot in range(reached.start, reached.stop):
            value = load(amounts, slot) * load(worth, slot)
            add(scenarios.subtotal, slot, where(load(exits, slot) == 0.0, 0.0, value))
        return
    factors = scenarios.factors[scenarios.factor_layout.first[number, product.factor] :]
    nodes = scenarios.factor_layout.nodes[number, product.factor]
    is_by_node = layout.nodes[number, product.amount] == nodes  # or else the amount is just 0
    for slot in range(reached.start, reached.stop):
        value = spread(0.0)
        for node in range(slot * nodes, (slot + 1) * nodes):
            amount = load(amounts, node if is_by_node else slot)
            value = multiply_add(amount, load(factors, node), value)
        value *= load(worth, slot)
        add(scenarios.subtotal, slot, where(load(exits, slot) == 0.0, 0.0, value))


@inline
def weighed(by_slot: at.Floats, row: at.Floats, slots: int) -> Lanes:
    value = spread(0.0)
    for slot in range(slots):
        value = multiply_add(load(by_slot, slot), load(row, slot), value)
    return value


@inline
def add_uses(
    products: Products,
    subtotal: at.SubtotalRecord,
    tile: at.TileRecord,
    weights: Weights,
    by_slot: at.Floats,
    totals: at.Floats,
) -> None:
    """Add a subtotal, which is `by_slot`, to the `totals[result, lane]` of a tile."""
    schedule, span = products.schedule, weights.spans[subtotal.group]
    timing, weight, value = schedule.groups[subtotal.group].timing, -1, spread(0.0)
    for use in products.uses[subtotal.uses.start : subtotal.uses.stop]:
        row = weights.rows[subtotal.group, use.weight]
        if use.weight != weight:  # the uses of one row are neighbours
            weight, value = use.weight, weighed(by_slot, row, span.slots)
        if use.method < 0:
            add(totals, use.result, value)
        elif tile.n > tile.start:
            costs, cost = weights.costs[use.method, use.cost], spread(0.0)
            if schedule.career_span:
                cost = value * load(costs, tile.n - tile.start)
            else:
                for slot in range(span.slots):
                    years = years_paid(schedule, tile, span.first + slot, timing)
                    cost += load(by_slot, slot) * load(row, slot) * load(costs, years)
            add(totals, use.result, cost if use.cost == at.NORMAL_COST else 0.0 - cost)


@step
def total_tile(
    products: Products, cells: Cells, number: int, weights: Weights, scenarios: Scenarios, k: int
) -> None:
    """Fill in a tile's totals under the scenario k."""
    tile, which, totals = cells.tiles[number], scenarios.which[k], scenarios.of_tile
    find_costs(products.schedule, cells, number, scenarios.pay_scales[which], weights)
    for result in range(len(totals)):
        store(totals, result, load(cells.survival.faults, number * LANES))
    for subtotal in products.subtotals:
        slots = weights.spans[subtotal.group].slots
        if slots == 0:
            continue
        for slot in range(slots):
            store(scenarios.subtotal, slot, spread(0.0))
        for product in products.products[subtotal.products.start : subtotal.products.stop]:
            add_product(product, number, which, scenarios)
        add_uses(products, subtotal, tile, weights, scenarios.subtotal, totals)
    for result in range(len(totals)):
        store(scenarios.totals[k, result], number * LANES, finite(load(totals, result)))


@kernel
def weigh_sums(products: Products, cells: Cells, weights: Weights, scenarios: Scenarios) -> None:
    """Fill in `scenarios.totals`. The pay scale of `cells` is not read.

    A cell's result is a failure if a member, or anything that one of them may need, has failed.
    """
    for number in range(len(cells.tiles)):
        take_annuities(products.schedule, cells, number, weights)
        weigh_without_costs(products, cells, number, weights)
        value_exits(products, cells, number, weights, scenarios)
        for k in range(len(scenarios.which)):
            total_tile(products, cells, number, weights, scenarios, k)
