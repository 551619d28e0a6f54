"""Expected payments, pay and head counts by year, for groups of a batch's members."""

import numpy as np

from purna.valuation.cells import Chunk
from purna.valuation.grouping import group_rows
from purna.valuation.plan import vectors
from purna.valuation.tiling import Tiling
from purna_kernels import layout as at
from purna_kernels.layout import FLOW_COLUMNS, GROSS, LANES, PAST, YEARS, CashFlows, Lines

MOST_YEARS = YEARS - PAST
USUAL_LAST_AGE = 136  # of the youngest member, when the last pension has ended
NO_CASH_FLOWS = CashFlows(
    flow_group=np.zeros(0, np.int64),
    group=np.zeros(0),
    expected=vectors(0, 0, 0, 0),
    flows=vectors(0, 0, 0),
    timed=np.zeros(0),
    years=np.zeros(1, np.int64),
    awards=vectors(0, 0),
    changes=vectors(0, 0, 0),
    gathered=vectors(0, 0, 0),
    gathered_years=np.zeros(0, np.int64),
    gathered_groups=np.zeros(LANES),
)


class Flows:
    """The cash flows of the groups of members who agree in the fields `by`.

    keys     [field of `by`, group]
    amounts  [group, flow of the program, year, PAYMENTS, ACCRUED_PAYMENTS, VALUE or ACCRUED_VALUE]
    timed    [year]: the accrued value of all benefits, times the time of payment
    heads    [year]: those in force, the exits by each decrement, and final retirements
    """

    def __init__(self, tiling: Tiling, by: tuple[int, ...], years: int = 0) -> None:
        program, groups = tiling.program, group_rows(tiling.fields.T, by)
        youngest = int(tiling.fields[at.AGE].min(initial=USUAL_LAST_AGE - 1))
        years = years or min(USUAL_LAST_AGE - youngest, MOST_YEARS)
        self.keys = tiling.fields[:, groups.first_row][list(by)]
        self.amounts = np.zeros((len(groups), len(program.flows), years, FLOW_COLUMNS))
        self.timed = np.zeros(MOST_YEARS)
        times = tiling.tiles["n"].max(initial=-1) + 1
        self.heads = np.zeros((times, len(program.rules.assumptions.decrements) + 2))
        self._by, self._group = by, groups.of_row
        self._cash = NO_CASH_FLOWS._replace(
            flows=self.amounts,
            timed=self.timed,
            years=np.zeros(1, np.int64),
            changes=vectors(3, MOST_YEARS, GROSS + 1),
            gathered=vectors(len(program.flows), MOST_YEARS, GROSS + 1),
            gathered_years=np.zeros(len(program.flows), np.int64),
            gathered_groups=np.zeros(LANES),
        )

    @property
    def years_needed(self) -> int:
        """If `amounts` holds fewer years, they must be worked out again."""
        return int(self._cash.years[0])

    def buffers_for(self, chunk: Chunk) -> tuple[Lines, CashFlows]:
        """A chunk's flow groups, and the arrays in which the kernels add up its flows."""
        of_lane, flow_groups, _ = chunk.find_lines(self._by, looks_back=False)
        group = np.zeros(len(flow_groups.first))
        group[of_lane] = self._group[chunk.cell_lanes]
        group[of_lane.max() :] = group[of_lane.max()]
        times, awards = chunk.tiles["n"].max() + 1, len(chunk.program.schedule.awards)
        return flow_groups, self._cash._replace(
            flow_group=of_lane,
            group=group,
            expected=vectors(len(flow_groups.origin) + 1, awards, 2, times),
            awards=vectors(at.ACCRUED_TIMED + 1, times + 1),
        )
