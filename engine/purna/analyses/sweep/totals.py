"""The totals of many scenarios, for some rows of a census.

A total is a sum of a cell's weights times its members' summed amounts. Each stage is worked out
once for each set of the parameters that it depends on.
"""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, TypeVar

import numpy as np
import polars as pl

from purna.analyses.sweep.scenarios import Scenario
from purna.census.batch import Batch
from purna.compiler.member_rules import LEFT_OUT
from purna.compiler.program import Program
from purna.progress import step_done
from purna.runs.executors import Executor
from purna.valuation.cells import Chunk, chunks
from purna.valuation.members import Members, prepare_members
from purna.valuation.people import as_people
from purna.valuation.plan import Plan
from purna.valuation.rejects import SCHEMA, describe_rejects
from purna.valuation.tiling import tile_members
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


def sweep_rows(
    cases: Sequence[Case],
    batch: Batch,
    shared_ids: pl.Series | None,
    columns: Sequence[str],
    by_group: bool,
    executor: Executor,
) -> tuple[Totals, pl.DataFrame]:
    """The totals and the rejects.

    If a row turns out to fail after some totals have been taken with it, all are taken again.
    """

    def members_key(case: Case) -> tuple[int, tuple[float, ...]]:
        return id(case.plan.program), case.keys["members"]

    ordered = sorted(cases, key=lambda case: (members_key(case), *case.keys.values()))
    kinds = [list(same) for _, same in groupby(ordered, members_key)]
    left_out, rejects = np.zeros(batch.rows, bool), []

    def total(same: list[Case], totals: Totals) -> bool:
        """Add some cases' totals, and say whether they and all earlier ones stand."""
        members = prepare_members(same[0].plan, batch, shared_ids)
        members.reject(left_out, LEFT_OUT)
        program, stands = members.program, same is kinds[0]
        people = as_people(members)
        tiling = tile_members(
            same[0].plan, people.members.fields, (program.group_field,) * by_group
        )
        if by_group:
            members.checked_groups()
        under = np.full(len(people.members.fields), -1, np.int32)
        attempt = _Attempt(same, people.members, columns, by_group, under)
        numbers = [case.number for case in same]
        for of_chunk in executor.map(_sweep_chunk, attempt, chunks(tiling, WORK_AT_ONCE)):
            for label, sums in of_chunk.items():
                totals.setdefault(label, np.zeros((len(cases), len(columns))))[numbers] += sums
        people.note_faults(members)
        under, found = people.by_row(under), describe_rejects(members)
        if found.is_empty():
            return True
        rows = found["row"].to_numpy() - batch.start - 1
        left_out[rows] = True
        names = {case.number: f"under {case.scenario}, " for case in same}
        names[-1] = "" if stands else names[same[0].number]
        prefix = pl.Series(under[rows]).replace_strict(names, return_dtype=pl.String)
        rejects.append(
            found.with_columns(reason=prefix + pl.col("reason"), cause=prefix + pl.col("cause"))
        )
        return stands and not (under >= 0).any()

    while True:
        totals: Totals = {}
        if all([total(same, totals) for same in kinds]):  # noqa: C419 (all must run)
            break
    return totals, pl.concat([pl.DataFrame(schema=SCHEMA), *rejects]).sort("row")
