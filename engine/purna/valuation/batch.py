"""One batch, from the census's cells to a table of members in cohort order, and its tally."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl
import pyarrow as pa

from purna import limits
from purna.errors import InputError
from purna.valuation.cash_flows import value_with_cash_flows
from purna.valuation.grouping import gathered, group_rows, sort_rows
from purna.valuation.members import Members
from purna.valuation.plan import Plan
from purna.valuation.rejects import RejectCounts, describe_rejects
from purna.valuation.tally import Tally, exact_sums
from purna.valuation.values import OnChunk, Values, money, value_rows
from purna_kernels import layout as at
from purna_kernels.layout import Ints


@dataclass
class Valued:
    members: pa.Table
    rows: Ints  # of the batch, one for each row of `members`
    cohorts: list[tuple[str | None, int, int]]  # label, first row and rows, in order of label
    rejects: pl.DataFrame
    tally: Tally


def label_order(label: str | None) -> str:
    return label or ""


def check_cohorts(plan: Plan, labels: Sequence[str | None]) -> None:
    source, place = plan.program.source, "valuation.cohort"
    if len(labels) > limits.COHORTS:
        cause = f"`{plan.spec.valuation.cohort}` has over {limits.COHORTS:,} values."
        raise InputError(source, place, cause, "Choose a coarser column, or derive a band from it.")
    for label in labels:
        if label and len(label.encode()) > limits.COHORT_LABEL_BYTES:
            cause = f"the value {label[:40]!r}... is over {limits.COHORT_LABEL_BYTES} bytes long."
            raise InputError(source, place, cause, "Choose a column of shorter codes.")


def _words(words: Sequence[str | None], group_of_row: Ints) -> pa.Array:
    """A column of text, from the word of each group."""
    known = {word: k for k, word in enumerate(sorted({word for word in words if word is not None}))}
    indices = np.array([known.get(word, -1) for word in words], np.int16).take(group_of_row)  # type: ignore[arg-type]
    empty = indices < 0 if None in words else None
    return pa.DictionaryArray.from_arrays(
        indices, pa.array(known, pa.string()), mask=empty, safe=False
    )


def value_batch(plan: Plan, members: Members, keep: Sequence[str] = ()) -> Valued:
    tallies = [Tally()]

    def begin() -> OnChunk:
        tallies.append(Tally())
        return partial(value_with_cash_flows, tallies[-1])

    if plan.program.cash_flows:
        _check_cohorts_early(plan, members)
        values = value_rows(plan, members, begin, [plan.program.cohort_field])
    else:
        values = value_rows(plan, members)
    return tabulate(plan, members, values, tallies[-1], keep)


def _check_cohorts_early(plan: Plan, members: Members) -> None:
    """Cash flows are kept by cohort, so too many must be refused before they are worked out."""
    program = plan.program
    groups = group_rows(members.fields, [program.cohort_field, program.fault_field])
    first = groups.first_row[~np.isnan(members.faults[groups.first_row])][: 10 * limits.COHORTS]
    codes = members.fields[first, program.cohort_field].tolist()
    check_cohorts(plan, list({members.cohort_label(code) for code in codes}))


def tabulate(
    plan: Plan, members: Members, values: Values, tally: Tally, keep: Sequence[str] = ()
) -> Valued:
    program, rules, fields = plan.program, plan.rules, members.fields
    by = [program.cohort_field, at.STATUS, program.field("column sex"), program.fault_field]
    groups = group_rows(fields, by)
    of_group = fields[groups.first_row][:, by]
    sound = np.flatnonzero(~np.isnan(of_group[:, 3]))
    labels = {
        code: members.cohort_label(code)
        for code in np.unique(of_group[sound, 0])[: 10 * limits.COHORTS].tolist()
    }
    cohorts = sorted(set(labels.values()), key=label_order)
    check_cohorts(plan, cohorts)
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
    service, count = gathered(fields.T, [program.field("column service"), at.COUNT], order)
    active = (of_group[sound, 1] == at.ACTIVE).take(group_of_row)
    figures = {"count": count, **money(rules, values.take_results(order), count, active)}
    sums = [exact_sums(column, group_of_row, len(keys)) for column in figures.values()]
    for key, *of_key in zip(keys, *sums, strict=True):
        tally.add_sums(key, of_key)
    tally.valued, tally.cells = len(order), values.cells
    tally.add_array(("terms",), values.term_totals)
    rejects = describe_rejects(members)
    tally.rejects = RejectCounts.of(rejects)

    table = pa.table(
        {
            "member_id": members.batch.ids.gather(order).to_arrow(),
            **{
                name: _words([key[k] for key in keys], group_of_row)
                for k, name in enumerate(("cohort_label", "status", "sex"))
            },
            "age": age,
            "service": service,
            **figures,
            **{name: members.batch.kept(name).gather(order).to_arrow() for name in keep},
        }
    )
    may_be_empty = ("cohort_label", "sex", *keep)
    schema = pa.schema(field.with_nullable(field.name in may_be_empty) for field in table.schema)
    table = pa.Table.from_arrays(table.columns, schema=schema)
    spans = [
        (label, int(starts[k]), int(starts[k + 1] - starts[k])) for k, label in enumerate(cohorts)
    ]
    return Valued(table, order, spans, rejects, tally)
