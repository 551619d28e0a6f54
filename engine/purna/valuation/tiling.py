"""Sorting a batch's members into cells, and giving each cell a lane in a tile."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from purna.compiler.program import Program
from purna.valuation.grouping import Groups, gathered, group_rows, sort_rows
from purna.valuation.plan import Plan
from purna_kernels import layout as at
from purna_kernels.layout import LANES, Floats, Ints, Records
from purna_kernels.machine.interpreter import evaluate

FEW = 3  # a cell of no more members than this is quicker to value one member to a lane
# Commutation columns start at this age for all who entered later, so that those can share a line.
ANCHOR_AGE = 16


@dataclass(frozen=True)
class Tiling:
    """A batch's members, lane by lane. A tile's spare lanes repeat its first, with no members."""

    program: Program
    tiles: Records  # their `origin` is not yet set
    fields: Floats  # [field, cell lane]: a member's fields, then the coarse keys, then the anchor
    past: Floats  # [cell lane]
    starts: Ints  # each lane's first place
    order: Ints  # the row at each place
    place: Ints  # of each row
    inputs: Floats  # as the kernels' `Members` has them
    cells: int

    @property
    def line_keys(self) -> list[int]:
        return [*self.program.sharing.line_keys, len(self.fields) - 1]

    @property
    def members_by_sharing(self) -> tuple[int, int]:
        """How many members share a lane, and how many have their own."""
        alone = int(self.tiles["cell_lanes"] @ self.tiles["one_member"])
        return int(self.starts[-1]) - alone, alone


def members_at_once(program: Program) -> int:
    """As many as take a fraction of a second, so that a run can always be stopped."""
    return int(np.clip(2**26 // (1 + len(program.code.instructions)), 8 * LANES, 2**18))


def tile_members(
    plan: Plan, fields: Floats, also_by: tuple[int, ...] = (), pieces: Floats | None = None
) -> Tiling:
    """Sort some members' `fields[row, field]` into cells. Those who have failed get no lane.

    Members who differ in the fields `also_by`, or in their number in `pieces[row]`, are kept apart.
    """
    program = plan.program
    cells, of_cell, past = _find_cells(plan, fields, also_by, pieces)
    sizes = np.bincount(cells.of_row)
    failed, few = np.isnan(of_cell[program.fault_field]), sizes <= FEW
    status, x, d, n = np.nan_to_num(of_cell[: at.YEARS_FUNDED]).astype(np.int64)
    kind = _packed([status, np.maximum(-d, 0), n, few])  # what a tile's cells agree in
    # Neighbours do best to share their cash flows' group, and their pensions' rates.
    near = group_rows(of_cell.T, [*also_by, *program.sharing.broad_keys]).of_row
    ranked = np.argsort(np.where(failed, 2**62, _packed([kind, x + 256, near, d + 256])))
    rank = np.empty_like(ranked)
    rank[ranked] = np.arange(len(ranked))
    order, starts, place = sort_rows(cells.of_row, rank, len(cells))

    # A cell takes a lane for each member if it has few, and several if it has very many.
    sound = ranked[: len(cells) - np.count_nonzero(failed)]
    each = np.where(few[sound], 1, members_at_once(program) // LANES**2 * LANES)
    cell, within = _expand(-(-sizes[sound] // each))
    first_place = starts[cell] + within * each[cell]
    cell = sound[cell]
    run_starts = np.flatnonzero(np.diff(kind[cell], prepend=-1))
    run_sizes = np.diff(run_starts, append=len(cell))
    run, within = _expand(-(-run_sizes // LANES))
    taken = np.minimum(run_sizes[run] - within * LANES, LANES)
    first, lane = (run_starts[run] + within * LANES)[:, None], np.arange(LANES)
    cell = cell[np.where(lane < taken[:, None], first + lane, first)]
    first_place = np.append(first_place, starts[len(sound)])
    starts = np.append(first_place[first + np.minimum(lane, taken[:, None])], first_place[-1])

    tiles = np.zeros(len(cell), at.TileRecord.dtype)
    tiles["status"], tiles["n"], tiles["one_member"] = (z[cell[:, 0]] for z in (status, n, few))
    tiles["start"], tiles["cell_lanes"] = np.maximum(-d[cell[:, 0]], 0), taken
    tiles["entry"] = np.where(tiles["status"] == at.ACTIVE, -d[cell].max(axis=1, initial=-999), 0)
    tiles["first"] = -past[cell].max(axis=1, initial=-999)
    by_lane = gathered(of_cell, range(len(of_cell)), cell.ravel())
    inputs = gathered(fields.T, [at.COUNT, *program.schedule.member_inputs["field"]], order, LANES)
    return Tiling(
        program, tiles, by_lane, past[cell.ravel()], starts, order, place, inputs, len(sound)
    )


def _find_cells(
    plan: Plan, fields: Floats, also_by: tuple[int, ...], pieces: Floats | None
) -> tuple[Groups, Floats, Floats]:
    """The cells, with their `fields` and `past` as a `Tiling` has them."""
    program, sharing = plan.program, plan.program.sharing
    cells = group_rows(fields, [*sharing.cell_fields, program.fault_field, *also_by])
    if pieces is not None:
        cells = group_rows(np.array([cells.of_row, pieces]).T, (0, 1))
    coarse = np.empty((1 + len(sharing.coarse), len(fields) if sharing.coarse else 0))
    if sharing.coarse:
        coarse[0] = cells.of_row
        evaluate(plan.machine(), program.coarse_keys, np.ascontiguousarray(fields.T), coarse[1:])
        cells = group_rows(coarse.T, range(len(coarse)))
    of_cell = gathered(fields.T, range(fields.shape[1]), cells.first_row)
    x, d, n = of_cell[at.AGE], of_cell[at.DURATION], of_cell[at.YEARS_LEFT]

    start, past = np.maximum(-d, 0), np.minimum(d, 0)
    for projection in set(program.schedule.methods["projection"]):
        since = d if projection == at.FROM_ENTRY else of_cell[at.YEARS_FUNDED]
        past = np.maximum(past, np.where(n > start, since, past))
    anchor = start
    if program.schedule.career_span:
        anchor = np.where((past > 0) & (x - past >= ANCHOR_AGE), ANCHOR_AGE - x, -past)
    keys = gathered(coarse, range(1, len(coarse)), cells.first_row)
    return cells, np.vstack([of_cell, keys, anchor + 0.0]), past


def _packed(parts: list[NDArray[Any]]) -> Ints:
    """One number that sorts as several do. All but the first are from 0 to 511."""
    packed = parts[0].astype(np.int64)
    for part in parts[1:]:
        packed = packed << 9 | part & 511
    return packed


def _expand(counts: Ints) -> tuple[Ints, Ints]:
    """For each of `counts[k]` copies of each k: that k, and the number of the copy."""
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) - (np.cumsum(counts) - counts)[which]
