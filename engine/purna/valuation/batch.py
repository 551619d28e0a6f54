"""One batch, from the census's cells to a table of members in cohort order, and its tally."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from purna import limits
from purna.compiler.defaults import DEFAULTED
from purna.compiler.fields import SERVICE, SEX
from purna.group_key import Label, label_order
from purna.valuation.cash_flows import Flows
from purna.valuation.defaults import audit_rows
from purna.valuation.grouping import gathered, group_rows, sort_rows
from purna.valuation.members import Members
from purna.valuation.pensions import yearly_pensions
from purna.valuation.plan import Plan
from purna.valuation.statement import statement_columns
from purna.valuation.tally import Tally
from purna.valuation.values import Values, value_rows
from purna.wording import main_figure
from purna_kernels import layout as at
from purna_kernels.layout import Ints


@dataclass(frozen=True)
class MemberTable:
    """A batch's rows of members/, in the order of their cohorts' labels."""

    table: pa.Table
    cohorts: list[tuple[Label, int, int]]  # the label, the first row and the number of rows

    @classmethod
    def of(cls, rows: pl.DataFrame) -> "MemberTable":
        """From rows in any order, with the column `cohort_label`."""
        places = rows.select("cohort_label").with_row_index().group_by("cohort_label").agg("index")
        labels, indices = places.sort("cohort_label")
        sizes = indices.list.len()
        cohorts = zip(labels, sizes.cum_sum() - sizes, sizes, strict=True)
        return cls(rows[indices.explode().drop_nulls()].to_arrow(), list(cohorts))


@dataclass
class Valued:
    members: MemberTable
    rows: Ints  # of the batch, one for each of the `members`
    tally: Tally


def _numbers(values: NDArray[Any]) -> pa.Array:
    """An Arrow column over the same memory. `pa.array` would import pandas where it can."""
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(values)])


def _words(words: Sequence[str | None], group_of_row: Ints) -> pa.Array:
    """A column of text, from the word of each group."""
    known = {word: k for k, word in enumerate(sorted({word for word in words if word is not None}))}
    indices = pl.Series([known.get(word or "") for word in words], dtype=pl.Int16)
    dictionary = pl.Series(list(known), dtype=pl.String).to_arrow()
    if indices.has_nulls():
        of_row = indices.gather(group_of_row).to_arrow()
    else:
        of_row = _numbers(indices.to_numpy().take(group_of_row))
    return pa.DictionaryArray.from_arrays(of_row, dictionary, safe=False)


def value_batch(plan: Plan, members: Members) -> Values:
    """Each row's values, and the cash flows by group and status if the plan has them."""
    if not plan.program.cash_flows:
        return value_rows(plan, members)
    members.checked_groups()  # there must not be too many
    return value_rows(plan, members, (plan.program.group_field, at.STATUS))


def _add_flows(tally: Tally, members: Members, flows: Flows) -> None:
    statuses = members.program.rules.member.statuses
    keys = [(members.group_label(code), statuses[int(k)]) for code, k in flows.keys.T.tolist()]
    for flow, amounts in zip(members.program.flows, flows.amounts.swapaxes(0, 1), strict=True):
        if flow.of_service:
            tally.add_array(("service", flow.name), amounts.sum(axis=0)[: len(flows.heads)])
            continue
        is_paid = (amounts[..., at.PAYMENTS] != 0) | (amounts[..., at.ACCRUED_PAYMENTS] != 0)
        ends = (is_paid * np.arange(1, amounts.shape[1] + 1, dtype=np.int16)).max(axis=1, initial=0)
        for key, by_year, end in zip(keys, amounts, ends.tolist(), strict=True):
            if end:
                tally.add_array(("benefit", *key, flow.name), by_year[:end])
    tally.add_array(("timed",), flows.timed[: flows.years_needed])
    tally.add_array(("heads",), flows.heads)


def _add_pensions(tally: Tally, plan: Plan, members: Members) -> None:
    """The sums `pensions`: by status, their `total`, and the `count` of those whose are known."""
    counts, statuses = members.fields[:, at.COUNT], plan.rules.member.statuses
    with np.errstate(over="ignore"):
        pensions = yearly_pensions(plan, members) * counts
    rows = np.flatnonzero(np.isfinite(pensions) & ~np.isnan(members.faults))
    figures = {"total": pensions[rows], "count": counts[rows]}
    of_row = members.fields[rows, at.STATUS].astype(np.int64)
    tally.sums["pensions"].add_rows([(status,) for status in statuses], of_row, figures)


def tabulate(plan: Plan, members: Members, values: Values, keep: Sequence[str] = ()) -> Valued:
    """From values that were taken without any of the rows that have failed."""
    program, rules, fields, tally = plan.program, plan.rules, members.fields, Tally()
    by = [program.group_field, at.STATUS, program.field(SEX), program.fault_field]
    groups = group_rows(fields, by)
    of_group = fields[groups.first_row][:, by]
    sound = np.flatnonzero(~np.isnan(of_group[:, 3]))
    labels = {
        code: members.group_label(code)
        for code in np.unique(of_group[sound, 0])[: 10 * limits.COHORTS].tolist()
    }
    cohorts = sorted(set(labels.values()), key=label_order)
    plan.rules.group_key.check(cohorts)
    keys = [
        (labels.get(cohort), rules.member.statuses[int(status)], members.sex(sex))
        for cohort, status, sex, _ in of_group[sound].tolist()
    ]
    rank, number = np.full(len(groups), len(cohorts)), np.zeros(len(groups), np.int64)
    ranks = {label: k for k, label in enumerate(cohorts)}
    rank[sound], number[sound] = [ranks[key[0]] for key in keys], np.arange(len(sound))
    order, starts = sort_rows(groups.of_row, rank, len(cohorts) + 1)[:2]
    order = order[: starts[-2]]
    group_of_row = number.take(groups.of_row.take(order))
    del groups

    age = gathered(fields.T, [at.AGE], order)[0].astype(np.int32)
    service, count = gathered(fields.T, [program.field(SERVICE), at.COUNT], order)
    active = (of_group[sound, 1] == at.ACTIVE).take(group_of_row)
    figures = {"count": count, **values.money(rules, count, active, order)}
    tally.summary.add_rows(keys, group_of_row, figures)
    tally.valued, tally.groups = len(order), set(cohorts)
    tally.add_array(("terms",), values.term_totals)
    if values.flows is not None:
        _add_flows(tally, members, values.flows)

    if not active.all():
        _add_pensions(tally, plan, members)
    defaulted = {}
    if rules.member.defaults.names:
        liability = figures[main_figure(figures)]
        defaulted[DEFAULTED] = audit_rows(members, order, liability, tally).to_arrow()

    statement = {}
    if rules.statement:
        of_members = statement_columns(rules, values.results(order), active)
        statement = {column.name: column.to_arrow() for column in of_members}

    columns = {
        "member_id": members.batch.ids.gather(order).to_arrow(),
        **{
            name: _words([key[k] for key in keys], group_of_row)
            for k, name in enumerate(("cohort_label", "status", "sex"))
        },
        **{name: _numbers(z) for name, z in {"age": age, "service": service, **figures}.items()},
        **statement,
        **defaulted,
        **{name: members.batch.kept(name).gather(order).to_arrow() for name in keep},
    }
    may_be_empty = ("cohort_label", "sex", *statement, *keep)
    schema = pa.schema(pa.field(n, column.type, n in may_be_empty) for n, column in columns.items())
    table = pa.Table.from_arrays(list(columns.values()), schema=schema)
    spans = [
        (label, int(starts[k]), int(starts[k + 1] - starts[k])) for k, label in enumerate(cohorts)
    ]
    return Valued(MemberTable(table, spans), order, tally)
