"""The totals of a sweep's scenarios, for some rows of a census."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from purna.census.batch import Batch
from purna.census.intake import Spread
from purna.compiler.program import Program
from purna.scenarios.asking import Scenario
from purna.valuation.members import Members, prepare_members
from purna.valuation.plan import Plan
from purna.valuation.scenarios import ScenarioValuer, member_parameters
from purna.valuation.together import NamedPlan, value_together
from purna_kernels.layout import Floats, Ints

Totals = dict[str | None, Floats]  # by group: [scenario, column]


@dataclass
class Case:
    """A scenario, ready to be valued."""

    number: int
    scenario: Scenario
    plan: Plan


@dataclass
class _Swept:
    """The totals of some cases that share their members."""

    labels: list[str | None]  # of the groups
    columns: list[str]
    sums: Floats  # [group, case, column]
    failed_under: dict[int, int]  # for a row that failed while it was valued: its case's place


def _sharing_members(cases: Sequence[Case]) -> list[list[Case]]:
    """The cases, in lists whose members have the same fields."""
    names = {program: member_parameters(program) for program in {c.plan.program for c in cases}}
    lists: dict[tuple[Program, tuple[float, ...]], list[Case]] = defaultdict(list)
    for case in cases:
        lists[case.plan.program, case.plan.values_of(names[case.plan.program])].append(case)
    return list(lists.values())


def _sweep_members(cases: Sequence[Case], spread: Spread, members: Members) -> _Swept:
    program = members.program
    members.checked_groups()
    by = [] if program.rules.group_key.column is None else [program.group_field]
    found = ScenarioValuer(members, by).totals([case.plan for case in cases], spread)
    labels = [members.group_label(key[0]) if by else None for key in found.keys.tolist()]
    return _Swept(labels, found.columns, found.sums, found.failed_under)


def _blamed(cases: Sequence[Case], is_first: bool, swept: _Swept, rows: Ints) -> pl.Series:
    """The scenario under which each row failed. None is blamed for the first cases' own fields."""
    names = [f"under {case.scenario}" for case in cases]
    of_fields = "" if is_first else names[0]
    blamed = {row: names[place] for row, place in swept.failed_under.items()}
    return pl.Series([blamed.get(row, of_fields) for row in rows.tolist()], dtype=pl.String)


def sweep_rows(
    cases: Sequence[Case],
    batch: Batch,
    shared_ids: pl.Series | None,
    columns: Sequence[str],
    spread: Spread,
) -> tuple[Totals, pl.DataFrame]:
    """A batch's totals in some `columns`, and its rejects."""
    lists = _sharing_members(cases)
    plans = [
        NamedPlan(
            partial(prepare_members, same[0].plan, batch, shared_ids),
            partial(_sweep_members, same, spread),
            partial(_blamed, same, same is lists[0]),
        )
        for same in lists
    ]
    found, rejects = value_together(plans)
    totals: Totals = defaultdict(lambda: np.zeros((len(cases), len(columns))))
    for same, swept in zip(lists, found, strict=True):
        places = np.ix_([case.number for case in same], list(map(columns.index, swept.columns)))
        for label, sums in zip(swept.labels, swept.sums, strict=True):
            totals[label][places] += sums
    return dict(totals), rejects
