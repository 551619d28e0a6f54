"""Members as they would stand some years earlier or later, if all went as the basis assumes."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from purna.census.batch import Batch
from purna.compiler.ageing import WITH_CALENDAR, Ageing, aged, column_ageing, result_at
from purna.compiler.fields import ColumnField, FieldKey
from purna.compiler.graph import Leaf, leaves, reachable
from purna.compiler.rules import Rules
from purna.names import STANDARD_COLUMNS
from purna.valuation.first_year import Expected
from purna.valuation.members import Members, prepare_members
from purna.valuation.plan import Plan
from purna_kernels import layout as at
from purna_kernels.layout import Floats, Op


def aged_members(later: Plan, batch: Batch, results: Mapping[str, Floats]) -> Members:
    """`later` values at the other date, and has the batch's own as its `census_date`, which moves
    age and service. What moves with pay comes from the `results` of today's valuation, whose rules
    looked that far `ahead`."""
    members, rules = prepare_members(later, batch), later.rules.member
    active = members.fields[:, at.STATUS] == at.ACTIVE
    moving = [Ageing.WITH_PAY]
    if not rules.balances_at:  # or else the balances are still those of the census's own date
        moving.append(Ageing.BALANCE)
    for name in rules.ageing_as(*moving):
        if (moved := results.get(result_at(name, rules.years))) is not None:
            field = members.fields[:, later.program.field(name)]
            np.copyto(field, moved, where=active & ~np.isnan(field))
    return members


def aged_columns(members: Members, years: float) -> dict[str, pl.Series]:
    """The census's columns of years, such as `age`, as they will be some `years` on."""
    rules, batch = members.program.rules, members.batch
    ways = {name: column_ageing(name) for name in members.program.columns}
    ways = {name: way for name, way in ways.items() if way in WITH_CALENDAR}
    for field in rules.member.ageing_as(Ageing.SPOUSE_AGE):
        ways |= dict.fromkeys(columns_behind(rules, field), Ageing.SPOUSE_AGE)
    nothing, active = np.zeros(batch.rows), 1.0 * (members.fields[:, at.STATUS] == at.ACTIVE)
    return {
        name: batch.numbers(name) + pl.Series(aged(nothing, way, years, active))
        for name, way in ways.items()
    }


def columns_as_assumed(members: Members, expected: Expected, years: float) -> dict[str, pl.Series]:
    """The census's columns of years, pay, balances and pensions, as they will be for members who
    stay for a year or a part of one, if all goes as is `expected` of them."""
    rules, batch, columns = members.program.rules, members.batch, aged_columns(members, years)
    active = members.fields[:, at.STATUS] == at.ACTIVE
    for column, increase in expected.increases.items():
        for name in columns_behind(rules, column):
            columns[name] = batch.numbers(name) * pl.Series(1 + years * increase)
    for field, later in expected.moved_by_pay.items():
        if behind := columns_behind(rules, field):
            name, today = behind[0], members.fields[:, members.program.field(field)]
            moved = later if years == 1 else today + years * (later - today)
            if field != ColumnField(name):  # as for a salary from monthly pay
                given = batch.numbers(name).to_numpy()
                moved = moved * np.divide(given, today, np.ones(batch.rows), where=today > 0)
            moves = pl.Series(active & ~np.isnan(today))
            columns[name] = pl.Series(moved).zip_with(moves, columns.get(name, batch.numbers(name)))
    return columns


def columns_behind(rules: Rules, field: FieldKey) -> list[str]:
    """The census's own columns of figures from which a field is worked out without a table."""
    node = rules.member.fields[rules.member.names.index(field)]
    names = [str(leaf.detail) for leaf in leaves([node], Leaf.CELL)]
    if isinstance(field, ColumnField) and field.name in names:
        return [field.name]
    if any(step.op is Op.LOOK_UP for step in reachable([node])):
        return []
    return [n for n in names if rules.columns.kind(n) == "number" and n not in STANDARD_COLUMNS]
