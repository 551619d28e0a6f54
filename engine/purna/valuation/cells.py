"""What is worked out once for each cell and each line, a chunk of tiles at a time."""

from collections.abc import Iterator, Sequence

import numpy as np

from purna.valuation.grouping import gathered, group_rows
from purna.valuation.plan import Plan, vectors
from purna.valuation.tiling import Tiling, members_at_once
from purna_kernels import layout as at
from purna_kernels.layout import LANES, Annuities, Cells, Floats, Ints, Lines, Pensions, Survival
from purna_kernels.lines import annuity_values
from purna_kernels.machine.fusion import FusedLoops
from purna_kernels.machine.instructions import Machine
from purna_kernels.survival import pay_scales, survival_products

WORK_AT_ONCE = 2**14  # tiles times streams: few enough for their factors to stay in the cache
OWN_PARTS_AT_ONCE = 512  # lines times parts whose payments are itemised
USUAL_YEARS = 136  # of payment after an exit
_NO_YEARS = vectors(0)
_NO_SURVIVAL = Survival(vectors(0, 0), _NO_YEARS, vectors(0, 0), np.zeros(0))
_NO_ANNUITIES = Annuities(
    values=vectors(0, 0),
    payments=np.zeros((0,) * 5),
    runs=np.zeros((0,) * 3, at.RunRecord.dtype),
    years=np.zeros(0, np.int64),
    longest_row=np.zeros(1, np.int64),
    earliest=0,
)


class Chunk:
    """Some tiles of a tiling."""

    def __init__(self, tiling: Tiling, first: int, end: int) -> None:
        self.tiling, self.program = tiling, tiling.program
        self.cell_lanes = cell_lanes = slice(first * LANES, end * LANES)
        self.fields, self.past = tiling.fields[:, cell_lanes].copy(), tiling.past[cell_lanes]
        self.starts = tiling.starts[cell_lanes.start : cell_lanes.stop + 1]
        self.tiles = tiles = tiling.tiles[first:end].copy()
        tiles["origin"], self.years = _origins(tiles["entry"], tiles["n"])
        looks_back = self.program.schedule.career_span
        self.line, self.lines, self._times = self.find_lines((), looks_back)
        origin = self.lines.origin[self.line // LANES]
        self._line_origin = (origin * LANES + self.line % LANES).astype(float)

    def find_lines(self, also_by: Sequence[int], looks_back: bool) -> tuple[Ints, Lines, int]:
        """Each lane's line; the lines; and the length of an array by their times of exit."""
        lines = group_rows(self.fields.T, [*self.tiling.line_keys, *also_by])
        cell_lane = np.pad(lines.first_row, (0, -len(lines) % LANES), "edge")
        fields = gathered(self.fields, range(len(self.fields)), cell_lane)
        exits = -self.past if looks_back else np.maximum(-self.fields[at.DURATION], 0)
        first, last = exits[cell_lane], np.full(len(cell_lane), -np.inf)
        np.minimum.at(first, lines.of_row, exits)
        np.maximum.at(last, lines.of_row, self.fields[at.YEARS_LEFT])
        origin, times = _origins(
            first.reshape(-1, LANES).min(axis=1), last.reshape(-1, LANES).max(axis=1)
        )
        held = self.program.holders[:, fields[at.STATUS].astype(np.int64)]
        last = np.ascontiguousarray(np.where(held, last, -np.inf))
        return lines.of_row, Lines(fields, fields[-1], first, last, origin), times

    @property
    def rows(self) -> Ints:
        return self.tiling.order[self.starts[0] : self.starts[-1]]

    @property
    def counts(self) -> Floats:
        """The people in each lane."""
        return self.summed(1.0)

    def summed(self, each: Floats | float) -> Floats:
        """For each lane, the sum of count times a figure, which is given for the chunk's places."""
        counts = np.append(self.tiling.inputs[0, self.starts[0] : self.starts[-1]] * each, 0.0)
        sums = np.add.reduceat(counts, self.starts[:-1] - self.starts[0])
        return np.where(np.diff(self.starts) > 0, sums, 0.0)

    def count_for(self, loops: FusedLoops) -> None:
        """Count a pass over the tiling as it begins, since a large one is worth fusing for."""
        if self.cell_lanes.start == 0:
            for by_lane, size in enumerate(self.tiling.members_by_sharing):
                loops.count(size, bool(by_lane))

    def survival(self, plan: Plan, machine: Machine) -> Survival:
        causes = len(plan.rules.assumptions.rates)
        by_year = vectors(3 + 1 + causes, self.years, zeros=False)
        survival = Survival(by_year[:3], by_year[3], by_year[4:], np.zeros(len(self.past)))
        survival_products(
            machine,
            plan.program.rates,
            plan.program.timing_ends,
            plan.spec.assumptions.decrements_are == "dependent",
            self.tiles,
            self.fields,
            self.past,
            survival,
            vectors(2, causes + 1),
        )
        return survival

    def pay_scale(self, plan: Plan, machine: Machine) -> Floats:
        scale, coming = vectors(self.years), plan.spec.valuation.salary_year == "coming"
        pay_scales(machine, plan.program.pay_growth, coming, self.tiles, self.fields, scale)
        return scale

    def annuities(
        self, machine: Machine, pensions: Pensions, years: int = USUAL_YEARS
    ) -> Annuities:
        schedule, earliest = self.program.schedule, int(self.lines.first.min())
        times = self.tiles["n"].max() + 1 - earliest
        lines, parts = len(self.lines.first), len(schedule.own_parts)
        kept = at.TIMED + 1 if self.program.cash_flows else 1
        annuities = Annuities(
            values=vectors(len(schedule.is_own), self._times),
            payments=np.empty((kept, parts, 1 + times, lines, years)),
            runs=np.zeros((lines, times, parts), at.RunRecord.dtype),
            years=np.zeros(times, np.int64),
            longest_row=np.zeros(1, np.int64),
            earliest=earliest,
        )
        annuity_values(machine, pensions, self.lines, annuities)
        needed = int(annuities.longest_row[0])
        return annuities if needed <= years else self.annuities(machine, pensions, needed)

    def assemble(
        self,
        plan: Plan,
        survival: Survival = _NO_SURVIVAL,
        pay_scale: Floats = _NO_YEARS,
        annuities: Annuities = _NO_ANNUITIES,
    ) -> Cells:
        """The cells as the kernels take them. What a kernel will not read may be left out."""
        return Cells(
            tiles=self.tiles,
            fields=self.fields,
            past=self.past,
            line=self.line,
            line_origin=self._line_origin,
            survival=survival,
            pay_scale=pay_scale,
            annuities=annuities,
            discount=plan.discount,
        )

    def cells(self, plan: Plan, machine: Machine, pensions: Pensions) -> Cells:
        survival, pay_scale = self.survival(plan, machine), self.pay_scale(plan, machine)
        return self.assemble(plan, survival, pay_scale, self.annuities(machine, pensions))


def _origins(first: Ints | Floats, last: Ints | Floats) -> tuple[Ints, int]:
    """Where time 0 is for each tile, if their times lie end to end; and the length of them all."""
    ends = np.cumsum(last - first + 1).astype(np.int64)
    return ends - last.astype(np.int64) - 1, int(ends[-1])


def chunks(tiling: Tiling, work: int = 0) -> Iterator[Chunk]:
    """Each is a fraction of a second's work, whatever the basis."""
    program, schedule = tiling.program, tiling.program.schedule
    per_tile = len(schedule.streams) + 8 * len(program.pensions.parts)
    most_tiles = max((work or WORK_AT_ONCE) // (per_tile + len(program.code.instructions) // 64), 1)
    places, first = tiling.starts[::LANES], 0
    while first < len(tiling.tiles):
        end = int(np.searchsorted(places, places[first] + members_at_once(program), "right")) - 1
        end = min(max(end, first + 1), first + most_tiles)
        chunk = Chunk(tiling, first, end)
        while (
            end > first + 1 and len(chunk.lines.first) * len(schedule.own_parts) > OWN_PARTS_AT_ONCE
        ):
            end = (first + end) // 2
            chunk = Chunk(tiling, first, end)
        yield chunk
        first = end
