"""Cells: the members who share their assumptions, and what is worked out once for each cell."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from purna.valuation.grouping import group_rows, sort_rows
from purna.valuation.plan import Plan
from purna.valuation.program import Program
from purna_kernels import layout as at
from purna_kernels.annuities import annuity_values
from purna_kernels.layout import Cells, Floats, Ints, Machine, Weights
from purna_kernels.survival import pay_scales, survival_products

CELLS_AT_ONCE = 2048


class Chunk:
    """Some cells, few enough for their factors to stay in the processor's cache."""

    def __init__(self, program: Program, fields: Floats, starts: Ints, order: Ints) -> None:
        self.fields = fields  # of each cell
        self.starts = starts  # of each cell's rows in `order`
        self.order = order
        d, n = fields[:, at.DURATION].astype(np.int64), fields[:, at.YEARS_LEFT].astype(np.int64)
        ends = np.cumsum(d + n + 1)
        self.origin, self.years = ends - n - 1, int(ends[-1]) + at.LANES

        self.lines = lines = group_rows(fields, program.line_fields)
        self.line_fields = fields[lines.first_row]
        looks_back = any(group.kind == at.PAST_EXITS for group in program.rules.groups)
        self.spans = spans = np.zeros((len(lines), 3), np.int64)
        np.minimum.at(spans[:, 0], lines.of_row, -d * (n > 0) * looks_back)
        np.maximum.at(spans[:, 1], lines.of_row, n)
        ends = np.cumsum(spans[:, 1] - spans[:, 0] + 1)
        spans[:, 2], self.exit_times = ends - spans[:, 1] - 1, int(ends[-1]) + at.LANES
        self.annuity_origin = spans[lines.of_row, 2]

    def __len__(self) -> int:
        return len(self.fields)

    @property
    def rows(self) -> Ints:
        return self.order[self.starts[0] : self.starts[-1]]

    def survival(self, plan: Plan, machine: Machine) -> tuple[Floats, Floats]:
        """The survival products by year, and each cell's fault."""
        program, causes = plan.program, len(plan.rules.assumptions.rates)
        survival, faults = np.zeros((at.EXITS + causes, self.years)), np.zeros(len(self))
        survival_products(
            machine,
            program.rates,
            self.fields,
            self.origin,
            program.timing_ends,
            plan.spec.assumptions.decrements_are == "dependent",
            any(method.startswith("ean") for method in plan.rules.methods),
            survival,
            faults,
            np.zeros((3, max((causes + 1) * at.LANES, at.YEARS))),
        )
        return survival, faults

    def pay_scale(self, plan: Plan, machine: Machine) -> Floats:
        scale, coming = np.zeros(self.years), plan.spec.valuation.salary_year == "coming"
        pay_scales(machine, plan.program.pay_growth, self.fields, self.origin, coming, scale)
        return scale

    def annuities(self, plan: Plan, machine: Machine) -> Floats:
        values = np.zeros((len(plan.program.pensions), self.exit_times))
        for number, holders in enumerate(plan.program.holders):
            held = np.isin(self.line_fields[:, at.STATUS], holders)
            if held.any():
                pension, fields = plan.pension(number), self.line_fields[held]
                annuity_values(
                    machine, pension, fields, self.spans[held], plan.discount, values[number]
                )
        return values

    def assemble(
        self, plan: Plan, survival: tuple[Floats, Floats], pay_scale: Floats, annuities: Floats
    ) -> Cells:
        products, faults = survival
        return Cells(
            self.fields,
            self.origin,
            products,
            pay_scale,
            faults,
            self.annuity_origin,
            annuities,
            plan.by_timing,
        )

    def cells(self, plan: Plan, machine: Machine) -> Cells:
        survival, pay_scale = self.survival(plan, machine), self.pay_scale(plan, machine)
        return self.assemble(plan, survival, pay_scale, self.annuities(plan, machine))


def room_for_weights(program: Program) -> Weights:
    schedule = program.schedule
    rows = at.weight_rows(len(schedule.methods))
    return Weights(
        np.zeros((len(schedule.streams), rows, at.SLOTS)),
        np.zeros((len(schedule.groups), 4), np.int64),
        np.zeros((len(schedule.methods), 2, at.SLOTS + at.LANES)),
        np.zeros(len(program.rules.results) * at.LANES),
    )


@dataclass
class Sorting:
    """A batch's members, cell by cell."""

    program: Program
    fields: Floats  # of each cell
    starts: Ints
    order: Ints

    def chunks(self, size: int = CELLS_AT_ONCE) -> Iterator[Chunk]:
        for first in range(0, len(self.fields), size):
            starts = self.starts[first : first + size + 1]
            yield Chunk(self.program, self.fields[first : first + size], starts, self.order)


def sort_into_cells(program: Program, fields: Floats, also_by: Sequence[int] = ()) -> Sorting:
    """Members whose `fault` field has failed are in no cell."""
    fault = program.fault_field
    cells = group_rows(fields, [*program.cell_fields, fault, *also_by])
    of_cell = fields[cells.first_row]
    failed = np.isnan(of_cell[:, fault])
    ranked = np.lexsort([*of_cell[:, program.line_fields[::-1]].T, failed])
    rank = np.empty(len(cells), np.int64)
    rank[ranked] = np.arange(len(cells))
    order, starts, _ = sort_rows(cells.of_row, rank, len(cells))
    sound = len(cells) - int(failed.sum())
    return Sorting(program, of_cell[ranked[:sound]], starts[: sound + 1], order)
