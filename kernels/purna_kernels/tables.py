"""Table look-ups, one key at a time, and mortality improvement."""

import math

from purna_kernels.failures import failure, zero_unless_failed
from purna_kernels.interpolation import interpolate, locate
from purna_kernels.machine import instructions as op
from purna_kernels.machine.instructions import LANES, Floats, Records, Tables
from purna_kernels.machine.jit import inline, kernel, step
from purna_kernels.machine.lanes import (
    Lanes,
    any_lane,
    ceil,
    clamp,
    counting,
    failed,
    floor,
    gather,
    lane_of,
    load,
    spread,
    store,
    where,
)

GIVEN, SOUGHT = range(2)  # the rows of `Tables.keys`
PAST_LAST_AGE = -1  # in place of a method of interpolation


@step
def select_keys(tables: Tables, level: op.LevelRecord, depth: int, first: int, end: int) -> None:
    """Turn a select table's entry age and age into the entry age and duration to look for."""
    entries, keys = tables.entries, tables.keys
    entry_age, age = keys[GIVEN, depth], keys[GIVEN, depth + 1]
    if 0 <= level.select_years <= age - entry_age:
        entry = locate(entries, first, end, entry_age)
        has_row = entry >= first and entries[entry].key == entry_age
        if has_row:
            low, high = entries[entry].children, entries[entry].children_end
            row = locate(entries, low, high, age - entry_age)
            has_row = row >= low and entries[row].key == age - entry_age
        if not has_row:
            entry_age = entries[first].key
    keys[SOUGHT, depth], keys[SOUGHT, depth + 1] = entry_age, age - entry_age


@step
def bracket(
    entries: Records, level: op.LevelRecord, first: int, end: int, key: float, given: float
) -> tuple[int, int, int, float]:
    """The entries that a key needs: the first, how many, and the method that joins them.

    If it needs none, the last of the four is the look-up's value.
    """
    entry = locate(entries, first, end, key)
    if entry >= first and entries[entry].key == key:
        return entry, 1, op.REFUSE, 0.0
    if entry < first or entry == end - 1:
        if level.outside == op.NEAREST:
            return max(entry, first), 1, op.REFUSE, 0.0
        if level.outside == op.ZERO:
            return entry, 0, op.REFUSE, 0.0
        if level.past_last_age != op.FAIL and level.role == op.AGE_KEY and entry >= first:
            return entry, 1, PAST_LAST_AGE, 0.0
        return entry, 0, op.REFUSE, failure(level.cause + op.OUTSIDE_KEYS, given)
    if level.between == op.REFUSE:
        return entry, 0, op.REFUSE, failure(level.cause + op.MISSING_KEY, given)
    if level.between == op.STEP:
        return entry, 1, op.REFUSE, 0.0
    if level.between == op.LINEAR:
        return entry, 2, op.LINEAR, 0.0
    if level.between == op.CUBIC and end - first >= 4:
        return min(first + (entry - first) // 3 * 3, end - 4), 4, op.CUBIC, 0.0
    return first, end - first, int(level.between), 0.0


@inline
def past_last_age(level: op.LevelRecord, last_value: float, age: float) -> float:
    """What a pension's mortality gets from a table that has run out of ages."""
    if math.isnan(last_value):
        return last_value
    could_end = op.LEAST_LAST_RATE <= last_value < 1.0
    if last_value == 1.0 or could_end and level.past_last_age == op.END:
        return op.ENDED
    if could_end and level.past_last_age == op.HOLD:
        return last_value
    return failure(level.cause + op.STOPS_EARLY, age)


@step
def look_up(tables: Tables, table: int) -> float:
    """The value of the table whose first level is `table`, for the keys in `keys[GIVEN]`.

    An interpolation needs the rest of the look-up once for each of its points. Those in
    progress are kept as a stack of frames.
    """
    levels, entries, keys = tables.levels[table:], tables.entries, tables.keys
    for depth in range(levels[0].depth):
        if math.isnan(keys[GIVEN, depth]):
            return float(keys[GIVEN, depth])
        keys[SOUGHT, depth] = keys[GIVEN, depth]
    depth, first, end, top = 0, int(levels[0].root), int(levels[0].root_end), -1
    while True:
        if levels[depth].role == op.ENTRY_AGE_KEY:
            select_keys(tables, levels[depth], depth, first, end)
        entry, points, method, value = bracket(
            entries, levels[depth], first, end, keys[SOUGHT, depth], keys[GIVEN, depth]
        )
        if method != op.REFUSE:
            top += 1
            frame = tables.frames[top]
            frame.level, frame.first, frame.points = depth, entry, points
            frame.found, frame.method = 0, method

        # Hand finished values up to their frames, until one needs a deeper look-up.
        while points == 0 or depth == levels[0].depth - 1:
            if points:
                value = entries[entry].value
            if top < 0:
                return value
            frame = tables.frames[top]
            tables.points[top, frame.found] = value
            frame.found += 1
            if frame.found < frame.points:
                depth, entry, points = frame.level, frame.first + frame.found, 1
                continue
            if frame.method == PAST_LAST_AGE:
                value = past_last_age(levels[frame.level], value, keys[GIVEN, frame.level])
            else:
                value = interpolate(entries, frame, tables.points, top, keys[SOUGHT, frame.level])
            top, points = top - 1, 0
        depth += 1
        first, end = entries[entry].children, entries[entry].children_end


@step
def look_up_anew(
    tables: Tables, table: int, keys: Records, memory: Floats, slot: int, place: Lanes, known: Lanes
) -> Lanes:
    """Look up the lanes that are not yet `known`, and remember what holds for their `place`."""
    value, is_stale = 0.0, True
    for lane in range(LANES):
        if not math.isnan(lane_of(known, lane)):
            continue
        lasts = tables.levels[table].memo > 0
        for depth in range(len(keys)):
            level = tables.levels[table + depth]
            key = memory[keys[depth].a + slot * keys[depth].a_step + lane]
            is_stale |= key != tables.keys[GIVEN, depth]
            tables.keys[GIVEN, depth] = key
            is_inside = key == math.floor(key) and 0 < 2 * key - level.lowest < level.halves
            lasts &= is_inside or level.is_flat != 0
        if is_stale:
            value, is_stale = look_up(tables, table), False
            if lasts and not math.isnan(value):
                tables.memo[int(lane_of(place, lane))] = value
        known = where(counting(0) == lane, value, known)
    return known


@step
def look_up_lanes(
    tables: Tables, table: int, keys: Records, memory: Floats, target: int, slots: int
) -> None:
    """Fill the register `target` with look-ups by the registers that the instructions `keys` name.

    Most look-ups have been made before, and are found in the table's memo.
    """
    levels = tables.levels[table:]
    for slot in range(slots):
        place, check = spread(levels[0].memo), spread(0.0)
        for depth in range(len(keys)):
            level, key = levels[depth], load(memory, keys[depth].a + slot * keys[depth].a_step)
            place += clamp(floor(key) + ceil(key) - level.lowest, 0.0, level.halves) * level.stride
            check += zero_unless_failed(key)
        value = gather(tables.memo, place) + check
        if any_lane(failed(value)):
            value = look_up_anew(tables, table, keys, memory, slot, place, value)
        store(memory, target + slot * LANES, value)


@step
def improve(
    tables: Tables, scale: op.ScaleRecord, sex: float, age: float, year: float, factor: float
) -> float:
    """Carry the factor of the year next nearer the base year on to `year`."""
    later = year > scale.base_year
    given = sex, age, year if later else year + 1.0
    for depth in range(tables.levels[scale.table].depth):
        tables.keys[GIVEN, depth] = given[scale.takes[depth]]
    kept = 1.0 - look_up(tables, scale.table)
    return factor * kept if later else factor / kept


@step
def improvement_by_steps(
    tables: Tables, scale: op.ScaleRecord, sex: float, age: float, year: float
) -> float:
    if math.isnan(year):
        return year
    if year != math.floor(year) or abs(year - scale.base_year) > 2 * op.YEARS:
        return failure(op.BROKEN_YEAR, year)
    if year != scale.base_year and math.isnan(sex + age):
        return sex + age
    factor, reached = 1.0, float(scale.base_year)
    while reached != year and not math.isnan(factor):
        reached += 1.0 if year > reached else -1.0
        factor = improve(tables, scale, sex, age, reached, factor)
    return factor


@step
def improvement(tables: Tables, number: int, sex: Lanes, age: Lanes, year: Lanes) -> Lanes:
    """The product of 1 - improvement over the years from the base year to `year`."""
    scale = tables.scales[number]
    column = year - (scale.base_year - op.YEARS_BEFORE_BASE)
    grid_age = floor(clamp(age, 0.0, op.GRID_AGES - 1))
    grid_column = floor(clamp(column, 0.0, op.GRID_YEARS - 1))
    row = where(sex == scale.female, op.GRID_AGES, 0.0) + grid_age
    factor = gather(tables.grids[number], row * op.GRID_YEARS + grid_column)
    on_grid = (age == grid_age) & (column == grid_column)
    off_grid = where(on_grid & ((sex == scale.male) | (sex == scale.female)), 0.0, 1.0)
    if any_lane(off_grid > 0.0):
        for lane in range(LANES):
            if lane_of(off_grid, lane):
                own = improvement_by_steps(
                    tables, scale, lane_of(sex, lane), lane_of(age, lane), lane_of(year, lane)
                )
                factor = where(counting(0) == lane, own, factor)
    return factor


@kernel
def fill_grids(tables: Tables) -> None:
    """Work out `improvement` for both sexes, every whole age and the years near the base year."""
    base = op.YEARS_BEFORE_BASE
    for number, scale in enumerate(tables.scales):
        for female, sex in enumerate((scale.male, scale.female)):
            for age in range(op.GRID_AGES):
                row = tables.grids[number, female, age]
                row[base] = 1.0
                for direction, end in ((1, op.GRID_YEARS), (-1, -1)):
                    for column in range(base + direction, end, direction):
                        year, nearer = scale.base_year + column - base, row[column - direction]
                        row[column] = improve(tables, scale, sex, float(age), float(year), nearer)
