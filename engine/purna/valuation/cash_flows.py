"""Expected payments, pay and head counts by year, from the sums of some cells."""

import numpy as np

from purna.valuation.cells import Chunk
from purna.valuation.grouping import group_rows
from purna.valuation.tally import Tally
from purna.valuation.values import Valuer
from purna_kernels import layout as at
from purna_kernels.annuities import pay_pensions
from purna_kernels.cash_flows import count_workforce, date_awards
from purna_kernels.layout import Cells

COLUMNS = at.TIMED + 1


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

    by = [program.cohort_field, at.STATUS]
    groups = group_rows(fields, by)
    keys = [
        (members.cohort_label(cohort), rules.member.statuses[int(status)])
        for cohort, status in fields[groups.first_row][:, by].tolist()
    ]
    for name, awarded in zip(benefits, awards, strict=False):
        if not awarded.any():
            continue
        flows = np.zeros((len(groups), at.YEARS - at.PAST, COLUMNS))
        if name in rules.assumptions.pension_of:
            pension = plan.pension(rules.assumptions.pension_of[name])
            pay_pensions(machine, pension, fields, awarded, plan.discount, groups.of_row, flows)
        else:
            np.add.at(flows[:, :times], groups.of_row, awarded)
        paid = flows.reshape(len(groups), -1)[:, ::-1] != 0
        ends = (flows.shape[1] - paid.argmax(axis=1) // COLUMNS) * paid.any(axis=1)
        for key, by_year, end in zip(keys, flows, ends.tolist(), strict=True):
            if end:
                tally.add_array(("benefit", *key, name), by_year[:end].copy())
    for name, by_line in zip(service, awards[len(benefits) :], strict=True):
        tally.add_array(("service", name), by_line.sum(axis=0))

    heads = np.zeros((times, len(rules.assumptions.decrements) + 2))
    count_workforce(cells, chunk.counts, heads)
    tally.add_array(("heads",), heads)
