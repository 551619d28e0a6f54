"""Each cell's results under some scenarios, from its summed amounts.

    result = sum over groups and slots of weight * subtotal
    subtotal = sum over products of exits * annuity * (sum over nodes of amount * factor)

The weight is that of 1 paid to everyone in force, `exits` is the share of those who earn the
product's stream, and the annuity is 1 unless the whole cell has the same. The lanes are cells.
"""

from purna_kernels import layout as at
from purna_kernels.awards import add, take
from purna_kernels.failures import finite, scaled
from purna_kernels.layout import LANES, Cells, Products, Scenarios, Weights
from purna_kernels.machine.jit import inline, kernel, step
from purna_kernels.machine.lanes import any_lane, load, multiply_add, spread, store, where
from purna_kernels.weights import annuity_at, take_annuities, weigh, years_of


@step
def value_exits(
    products: Products, cells: Cells, number: int, weights: Weights, scenarios: Scenarios
) -> None:
    """Fill in a tile's `exits`, `worth` and `slots` of each stream."""
    schedule, tile = products.schedule, cells.tiles[number]
    for k, stream in enumerate(products.streams):
        group, reached = schedule.groups[products.stream_groups[k]], scenarios.slots[k]
        first, slots = years_of(group, tile)
        has_annuity = stream.pension >= 0 and not schedule.is_own[stream.pension]
        reached.start, reached.stop = slots, 0
        for slot in range(slots):
            exits = worth = spread(1.0)
            if stream.decrement >= 0:
                by_year = cells.survival.exits[stream.decrement]
                exits = worth = load(by_year, tile.origin + first + slot)
            if has_annuity:
                worth *= annuity_at(weights.annuities[stream.pension], first + slot, group.timing)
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
def add_results(
    products: Products, number: int, weights: Weights, scenarios: Scenarios, scenario: int
) -> None:
    """Add a weighed tile's subtotals to its results under one scenario."""
    totals, by_slot = scenarios.totals[scenario], scenarios.subtotal
    for subtotal in products.subtotals:
        rows, slots = weights.rows[subtotal.group], weights.spans[subtotal.group].slots
        if slots == 0:
            continue
        for product in products.products[subtotal.products.start : subtotal.products.stop]:
            add_product(product, number, scenarios.which[scenario], scenarios)
        for use in products.uses[subtotal.uses.start : subtotal.uses.stop]:
            value = load(totals[use.result], number * LANES)
            for slot in range(slots):
                amount = scaled(load(rows[at.NEED], slot), load(by_slot, slot))
                value = multiply_add(amount, load(rows[use.weight], slot), value)
            store(totals[use.result], number * LANES, finite(value))
        for slot in range(slots):
            take(by_slot, slot)


@kernel
def weigh_sums(products: Products, cells: Cells, weights: Weights, scenarios: Scenarios) -> None:
    """Fill in `scenarios.totals`. The pay scale of `cells` is only a buffer, and is overwritten.

    A cell's result is a failure if a member, or anything that one of them may need, has failed.
    """
    for number, tile in enumerate(cells.tiles):
        take_annuities(products.schedule, cells, number, weights)
        value_exits(products, cells, number, weights, scenarios)
        faults = load(cells.survival.faults, number * LANES)
        for scenario, which in enumerate(scenarios.which):
            for year in range(tile.origin + tile.entry, tile.origin + tile.n + 1):
                store(cells.pay_scale, year, load(scenarios.pay_scales[which], year))
            weigh(products.schedule, cells, number, weights)
            for result in range(scenarios.totals.shape[1]):
                store(scenarios.totals[scenario, result], number * LANES, faults)
            add_results(products, number, weights, scenarios, scenario)
