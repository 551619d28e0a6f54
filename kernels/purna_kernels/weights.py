"""A cell's weights: what 1 of each benefit, at each exit, adds to each result."""

import math

from purna_kernels import layout as at
from purna_kernels.failures import finite, scaled
from purna_kernels.jit import inline, kernel, step
from purna_kernels.lanes import keep_loops_short
from purna_kernels.layout import PAST, Cells, Floats, Schedule, Weights

FIRST_YEAR, SLOT_COUNT, FIRST_NEEDED, NEEDED_END = range(4)
FUTURE_COSTS, NORMAL_COST = range(2)


@inline
def annuity_at(annuities: Floats, pension: int, index: int, timing: int) -> float:
    """The value of 1 a year for an exit in the year at `index`; at mid-year, the ends' mean."""
    if timing == at.MID:
        return float(0.5 * (annuities[pension, index] + annuities[pension, index + 1]))
    return float(annuities[pension, index + timing // 2])


@inline
def paying(survival: Floats, index: int, projection: int, through_year: bool) -> float:
    """The probability of paying the contribution of the year at `index`."""
    return float(survival[index, projection] * (survival[index, at.EXPOSURE] if through_year else 1))


@inline
def level_costs(schedule: Schedule, cells: Cells, cell: int, costs: Floats) -> None:
    """For each level-cost method, the contributions that fund a present value of 1.

    If they are paid in the years before year k, then c = 1 / (sum of g(t) * a(t) in the second
    projection). `costs[method, :, k]` gets the value of those from year 0 on, and of year 0's.
    """
    origin, n = cells.origin[cell], int(cells.fields[cell, at.YEARS_LEFT])
    through = schedule.through_year
    for method in range(len(schedule.methods)):
        projection, by_pay = schedule.methods[method, at.PROJECTION], schedule.methods[method, 1]
        funded = future = normal = 0.0
        for t in range(-int(cells.fields[cell, at.DURATION]), n):
            size = cells.pay_scale[origin + t] * cells.fields[cell, at.HAS_PAY] if by_pay else 1.0
            size *= cells.discount[2 * (PAST + t) + through]
            funded += scaled(paying(cells.survival, origin + t, projection, through), size)
            if t >= 0:
                future += scaled(paying(cells.survival, origin + t, at.FROM_NOW, through), size)
                if t == 0:
                    normal = future
                if t == n - 1 or not schedule.career_span:
                    costs[method, FUTURE_COSTS, t + 1] = future / funded if funded != 0.0 else 0.0
                    costs[method, NORMAL_COST, t + 1] = normal / funded if funded != 0.0 else 0.0
        costs[method, FUTURE_COSTS, 0] = costs[method, NORMAL_COST, 0] = 0.0


@inline
def weigh_exits(
    schedule: Schedule, cells: Cells, cell: int, group: int, stream: int, weights: Weights
) -> None:
    """W = probability * v(T) * the value of 1, and each level-cost method's share of it."""
    origin, n = cells.origin[cell], int(cells.fields[cell, at.YEARS_LEFT])
    timing, rows, survival = schedule.groups[group, at.TIMING], weights.rows, cells.survival
    cause, pension = schedule.streams[stream, at.DECREMENT], schedule.streams[stream, at.PENSION]
    first, annuity_origin = weights.spans[group, FIRST_YEAR], cells.annuity_origin[cell]
    for slot in range(weights.spans[group, SLOT_COUNT]):
        t = first + slot
        share = survival[origin + t, at.EXITS + cause] if cause >= 0 else 1.0
        worth = share * cells.discount[2 * (PAST + t) + timing]
        if pension >= 0:
            worth *= annuity_at(cells.annuities, pension, annuity_origin + t, timing)
        reached = survival[origin + t, at.FROM_NOW]
        present_value = check = reached * worth
        rows[stream, at.PRESENT_VALUE, slot] = present_value
        years = n if schedule.career_span else max(t + (timing + 1) // 2, 0)
        for method in range(len(schedule.methods)):
            liability, normal_cost = present_value, 0.0
            if n:
                second = survival[origin + t, schedule.methods[method, at.PROJECTION]]
                reached += second
                liability -= second * worth * weights.costs[method, FUTURE_COSTS, years]
                normal_cost = second * worth * weights.costs[method, NORMAL_COST, years]
            rows[stream, at.FIRST_METHOD + 2 * method, slot] = liability
            rows[stream, at.FIRST_METHOD + 2 * method + 1, slot] = normal_cost
            check += liability + normal_cost
        need = 0.0 if share * reached == 0.0 else 1.0 + (check - check)
        rows[stream, at.NEED, slot] = need
        if need != 1.0:
            for row in range(at.PRESENT_VALUE, rows.shape[1]):
                rows[stream, row, slot] = 0.0


@step
def weigh(schedule: Schedule, cells: Cells, cell: int, weights: Weights) -> None:
    """Fill in `weights` for one cell.

    A slot's NEED is 1, or 0 if nobody gets there, or the failure of something in its weights.
    The weights themselves are then 0, since a benefit whose condition is false needs none.
    """
    keep_loops_short()
    groups, spans, rows = schedule.groups, weights.spans, weights.rows
    origin, n = cells.origin[cell], int(cells.fields[cell, at.YEARS_LEFT])
    past = 0
    if n:
        level_costs(schedule, cells, cell, weights.costs)
        for method in range(len(schedule.methods)):
            from_entry = schedule.methods[method, at.PROJECTION] == at.FROM_ENTRY
            past = max(past, int(cells.fields[cell, at.DURATION if from_entry else at.YEARS_FUNDED]))
    for group in range(len(groups)):
        kind = groups[group, at.KIND]
        first = -past if kind == at.PAST_EXITS else n if kind == at.FINAL_EXIT else 0
        slots = past if kind == at.PAST_EXITS else 1 if kind in (at.FINAL_EXIT, at.PAYROLL) else n
        if groups[group, at.HOLDER] != cells.fields[cell, at.STATUS]:
            slots = 0
        spans[group, FIRST_YEAR], spans[group, SLOT_COUNT] = first, slots
        low, high = slots, 0
        for stream in range(groups[group, at.STREAMS], groups[group, at.STREAMS_END] if slots else 0):
            if kind == at.PAYROLL:
                rows[stream, at.NEED, 0] = rows[stream, at.PRESENT_VALUE, 0] = 1.0
            elif kind == at.SERVICE_YEARS:
                for t in range(slots):
                    share = paying(cells.survival, origin + t, at.FROM_NOW, schedule.through_year)
                    worth = scaled(share, cells.discount[2 * (PAST + t) + schedule.through_year])
                    rows[stream, at.NEED, t] = 0.0 if share == 0.0 else 1.0 + (worth - worth)
                    worth = 0.0 if math.isnan(worth) else worth
                    rows[stream, at.PRESENT_VALUE, t] = worth
                    rows[stream, at.FIRST_YEAR_VALUE, t] = 0.0 if t else worth
            else:
                weigh_exits(schedule, cells, cell, group, stream, weights)
            for slot in range(slots):
                if rows[stream, at.NEED, slot] != 0.0:
                    low, high = min(low, slot), max(high, slot + 1)
        spans[group, FIRST_NEEDED], spans[group, NEEDED_END] = min(low, high), high


@kernel
def weigh_sums(
    schedule: Schedule, cells: Cells, weights: Weights, sums: Floats, totals: Floats
) -> None:
    """Each cell's total results, from its members' summed measures.

    A total is a failure if a member, or a weight that one may need, failed. The weights of the
    last cell stay in `weights`.
    """
    groups, terms, rows = schedule.groups, schedule.terms, weights.rows
    for cell in range(len(cells.fields)):
        totals[cell, 0] = cells.faults[cell]
        weigh(schedule, cells, cell, weights)
        for group in range(len(groups)):
            first = cells.origin[cell] + weights.spans[group, FIRST_YEAR]
            low, high = weights.spans[group, FIRST_NEEDED], weights.spans[group, NEEDED_END]
            for term in range(groups[group, at.TERMS], groups[group, at.TERMS_END] if high else 0):
                stream, row = terms[term, at.STREAM], terms[term, at.WEIGHT]
                amounts, total = sums[terms[term, at.MEASURE]], 0.0
                for slot in range(low, high):
                    need = rows[stream, at.NEED, slot]
                    if need != 0.0:
                        total += need * rows[stream, row, slot] * amounts[first + slot]
                totals[cell, terms[term, at.RESULT]] += finite(total)
