"""Expected payments, pay and head counts by year, from the sums of some cells."""

import numpy as np

from purna.valuation.cells import Chunk
from purna.valuation.grouping import group_rows
from purna.valuation.tally import Tally
from purna.valuation.values import Valuer
from purna_kernels import layout as at
from purna_kernels.annuities import pay_pensions
from purna_kernels.cash_flows import count_workforce, date_awards
from purna_kernels.layout import Cells, Floats

COLUMNS = at.TIMED + 1


def _trimmed(by_year: Floats) -> Floats:
    years = np.flatnonzero(by_year.any(axis=1))
    return by_year[: years[-1] + 1 if len(years) else 0].copy()


def value_with_cash_flows(tally: Tally, valuer: Valuer, chunk: Chunk, cells: Cells) -> None:
    """The cells must each lie within one cohort."""
    plan, members, machine = valuer.plan, valuer.members, valuer.machine
    program, rules = plan.program, plan.rules
    benefits = [benefit.name for benefit in plan.spec.benefit]
    service = ["payroll", *(f"{payer}_contributions" for payer in rules.payers)]
    lines = group_rows(chunk.fields, [*program.line_fields, program.cohort_field])
    fields = chunk.fields[lines.first_row]
    times = int(chunk.fields[:, at.YEARS_LEFT].max()) + 1
    awards = np.zeros((len(benefits) + len(service), len(lines), times, COLUMNS))
    expected = valuer.value_with_awards(chunk, cells, lines.of_row, times)
    date_awards(program.schedule, expected, cells.discount, awards)

    groups = group_rows(fields, [program.cohort_field, at.STATUS])
    for name, awarded in zip(benefits, awards, strict=False):
        if not awarded.any():
            continue
        flows = np.zeros((len(groups), at.YEARS - at.PAST, COLUMNS))
        if name in rules.assumptions.pension_of:
            pension = plan.pension(rules.assumptions.pension_of[name])
            pay_pensions(machine, pension, fields, awarded, plan.discount, groups.of_row, flows)
        else:
            np.add.at(flows[:, :times], groups.of_row, awarded)
        for group, by_year in zip(fields[groups.first_row], map(_trimmed, flows), strict=True):
            if len(by_year):
                cohort = members.cohort_label(float(group[program.cohort_field]))
                status = rules.member.statuses[int(group[at.STATUS])]
                tally.add_array(("benefit", cohort, status, name), by_year)
    for name, paid in zip(service, awards[len(benefits) :], strict=True):
        tally.add_array(("service", name), paid.sum(axis=0))

    heads = np.zeros((times, len(rules.assumptions.decrements) + 2))
    count_workforce(cells, chunk.counts, heads)
    tally.add_array(("heads",), heads)
