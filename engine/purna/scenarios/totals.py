"""The totals of many scenarios, for some rows of a census.

A total is a sum of a cell's weights times its members' summed amounts. Each stage is worked out
once for each set of the parameters that it depends on.
"""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import Any, TypeVar

import numpy as np
import polars as pl

from purna.census.batch import Batch
from purna.census.intake import Spread
from purna.compiler.program import Program
from purna.progress import step_done
from purna.scenarios.asking import Scenario
from purna.valuation.cells import Chunk, chunks
from purna.valuation.members import Members, prepare_members
from purna.valuation.people import as_people
from purna.valuation.plan import Plan
from purna.valuation.tiling import tile_members
from purna.valuation.together import NamedPlan, value_together
from purna.valuation.values import Valuer, money, money_columns, net_normal_costs, value_rows
from purna_kernels import layout as at
from purna_kernels.layout import Floats, Ints, Rows
from purna_kernels.weights import weigh_sums

Stage = TypeVar("Stage")
Totals = dict[str | None, Floats]  # by group: [scenario, column]
WORK_AT_ONCE = 2**12  # less than in a valuation, since every scenario's stages are kept
STAGES_KEPT = {"amounts": 1, "survival": 32, "pay": 32, "annuities": 256}


def stage_parameters(program: Program) -> dict[str, list[str]]:
    assumptions = program.rules.assumptions
    roots = {
        "members": [*program.rules.member.fields, *program.sharing.coarse],
        "amounts": program.measures,
        "survival": assumptions.rates,
        "pay": [assumptions.pay_growth],
        "annuities": program.pension_formulas,
    }
    return {stage: program.parameters_of(nodes) for stage, nodes in roots.items()}


@dataclass
class Case:
    """A scenario, ready to be valued."""

    number: int
    scenario: Scenario
    plan: Plan
    keys: dict[str, tuple[float, ...]]  # the parameters of each stage


@dataclass
class _Attempt:
    """The cases that share their members, and what has been found about those members."""

    cases: list[Case]
    members: Members
    columns: Sequence[str]
    by_group: bool
    failed_under: Rows  # for each row that failed in the kernels, the scenario


@dataclass
class _Stages:
    kept: dict[str, OrderedDict[Any, Any]] = field(default_factory=dict)
    most: dict[str, int] = field(default_factory=STAGES_KEPT.copy)

    def get(self, case: Case, stage: str, work_out: Callable[[], Stage]) -> Stage:
        kept, key = self.kept.setdefault(stage, OrderedDict()), case.keys[stage]
        if key not in kept:
            if len(kept) >= self.most[stage]:
                kept.popitem(last=False)
            kept[key] = work_out()
        result: Stage = kept[key]
        return result


def _member_by_member(
    attempt: _Attempt, case: Case, chunk: Chunk, which: Ints
) -> dict[str, Floats]:
    """The totals of some cells by the ordinary path, which also finds the rows that fail."""
    members, sizes = attempt.members, np.diff(chunk.starts)
    rows = chunk.rows[np.repeat(np.isin(np.arange(len(sizes)), which), sizes)]
    some = members.copy_of(rows)
    results = value_rows(case.plan, some).results()
    failed = np.isnan(some.faults)
    new = failed & ~np.isnan(members.faults[rows])
    members.faults[rows[new]] = some.faults[new]
    members.failed_terms[rows[new]] = some.failed_terms[new]
    attempt.failed_under[rows[new]] = case.number
    results[:, failed] = 0.0
    count, active = some.fields[:, at.COUNT], some.fields[:, at.STATUS] == at.ACTIVE
    columns = money(case.plan.rules, results, count, active)
    firsts = np.cumsum(sizes[which]) - sizes[which]
    return {name: np.add.reduceat(column, firsts) for name, column in columns.items()}


def _sweep_chunk(attempt: _Attempt, chunk: Chunk) -> Totals:
    members, program = attempt.members, attempt.members.program
    rules, stages = program.rules, _Stages()
    valuer, taken = Valuer(attempt.cases[0].plan, members, False), np.diff(chunk.starts) > 0
    results, cell_lanes = np.empty((len(rules.results), len(taken))), np.flatnonzero(taken)
    codes = chunk.fields[program.group_field, cell_lanes]
    codes, group = np.unique(codes if attempt.by_group else 0 * cell_lanes, return_inverse=True)
    totals = np.zeros((len(codes), len(attempt.cases), len(attempt.columns)))
    place = {name: attempt.columns.index(name) for name in ("count", *money_columns(rules))}
    totals[:, :, place["count"]] = np.bincount(group, chunk.counts[cell_lanes])[:, None]
    # An own increase's payments are too large to keep for many scenarios.
    stages.most["annuities"] = 1 if len(program.schedule.own_parts) else STAGES_KEPT["annuities"]
    by_cells = rules.spec.funding.funded_share is None  # the supplemental cost is not linear

    def weighed(case: Case) -> dict[str, Floats]:
        valuer.change_plan(plan := case.plan)
        machine = valuer.machine
        cells = chunk.assemble(
            plan,
            stages.get(case, "survival", lambda: chunk.survival(plan, machine)),
            stages.get(case, "pay", lambda: chunk.pay_scale(plan, machine)),
            stages.get(case, "annuities", lambda: chunk.annuities(machine, valuer.pensions)),
        )
        sums = stages.get(case, "amounts", lambda: valuer.sum_measures(chunk, cells))
        weigh_sums(program.schedule, cells, valuer.weights, sums, results)
        of_cells = results[:, cell_lanes]
        columns = dict(zip(rules.results, of_cells, strict=True))
        columns |= net_normal_costs(rules, columns)
        if not np.isfinite(of_cells.sum()):
            doubtful = np.flatnonzero(~np.isfinite(of_cells).all(axis=0))
            for name, column in _member_by_member(
                attempt, case, chunk, cell_lanes[doubtful]
            ).items():
                columns[name][doubtful] = column
        step_done(len(chunk.rows))
        return columns

    for k, case in enumerate(attempt.cases):
        columns = weighed(case) if by_cells else _member_by_member(attempt, case, chunk, cell_lanes)
        for name, column in columns.items():
            totals[:, k, place[name]] = np.bincount(group, column)
    labelled: Totals = {}
    for code, sums in zip(codes.tolist(), totals, strict=True):
        add_totals(labelled, {members.group_label(code) if attempt.by_group else None: sums})
    return labelled


def add_totals(totals: Totals, more: Totals) -> None:
    for label, sums in more.items():
        totals[label] = totals[label] + sums if label in totals else sums


@dataclass
class _Swept:
    """The totals of the cases that share their members."""

    cases: list[Case]
    totals: Totals
    failed_under: Rows  # for each row that failed in the kernels, the scenario; else -1


def _sweep_members(
    cases: list[Case], columns: Sequence[str], spread: Spread, members: Members
) -> _Swept:
    program, people = members.program, as_people(members)
    by_group = program.rules.group_key.column is not None
    members.checked_groups()
    apart = (program.group_field,) if by_group else ()
    tiling = tile_members(cases[0].plan, people.members.fields, apart)
    under = np.full(len(people.members.fields), -1, np.int32)
    attempt = _Attempt(cases, people.members, columns, by_group, under)
    totals: Totals = {}
    for of_chunk in spread(_sweep_chunk, attempt, chunks(tiling, WORK_AT_ONCE)):
        add_totals(totals, of_chunk)
    people.note_faults(members)
    return _Swept(cases, totals, people.by_row(under))


def _blamed(is_first: bool, swept: _Swept, rows: Ints) -> pl.Series:
    """The scenario under which each row failed. Of the first cases' own members, none is."""
    names = {case.number: f"under {case.scenario}" for case in swept.cases}
    names[-1] = "" if is_first else names[swept.cases[0].number]
    return pl.Series(swept.failed_under[rows]).replace_strict(names, return_dtype=pl.String)


def sweep_rows(
    cases: Sequence[Case],
    batch: Batch,
    shared_ids: pl.Series | None,
    columns: Sequence[str],
    spread: Spread,
) -> tuple[Totals, pl.DataFrame]:
    """The totals and the rejects."""

    def members_key(case: Case) -> tuple[int, tuple[float, ...]]:
        return programs.index(case.plan.program), case.keys["members"]

    programs = list(dict.fromkeys(case.plan.program for case in cases))
    ordered = sorted(cases, key=lambda case: (members_key(case), *case.keys.values()))
    kinds = [list(same) for _, same in groupby(ordered, members_key)]
    plans = [
        NamedPlan(
            partial(prepare_members, same[0].plan, batch, shared_ids),
            partial(_sweep_members, same, columns, spread),
            partial(_blamed, same is kinds[0]),
        )
        for same in kinds
    ]
    swept, rejects = value_together(plans)
    totals: Totals = {}
    for of_kind in swept:
        numbers = [case.number for case in of_kind.cases]
        for label, sums in of_kind.totals.items():
            totals.setdefault(label, np.zeros((len(cases), len(columns))))[numbers] = sums
    return totals, rejects
