"""The value of a member who stays, from what last year's valuation implied to this year's data.

Each link of the chain changes one thing, values again the rows that it touches, and is one step.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from purna.analyses.reconcile.gain_and_loss import steps
from purna.analyses.reconcile.gain_and_loss.carrying import AS_ASSUMED, assumed_amount
from purna.analyses.reconcile.gain_and_loss.leavers import Mask
from purna.analyses.reconcile.gain_and_loss.new_members import liabilities
from purna.census.batch import Batch
from purna.compiler.ageing import WITH_CALENDAR, Ageing
from purna.compiler.first_year_rules import FirstYearRules
from purna.compiler.member_rules import LATER, PART_YEAR
from purna.compiler.rules import Rules
from purna.runs.job import Job
from purna.valuation.ageing import aged_columns, aged_members, columns_behind
from purna.valuation.first_year import Expected
from purna.valuation.members import Members
from purna.valuation.plan import Plan
from purna_kernels import layout as at
from purna_kernels.layout import Floats

SALARY = "column salary"


@dataclass(frozen=True)
class Carried:
    """The old basis at the new date, for the old census."""

    reread: Job  # the rows as a census of the new date would have them
    aged: Job  # exactly a year older, with the derived columns of the old date
    held: Job  # likewise, with past pay and balances as given a year before
    past_rate: float | None  # the old rate of past years, if the liability depends on it


def paid_fields(rules: Rules) -> list[str]:
    """The fields that move with pay: the salary, past pay, and accounts' opening balances."""
    return rules.member.ageing_as(Ageing.WITH_PAY, Ageing.BALANCE)


class _Revised(Batch):
    """A batch with other figures in some of its columns."""

    def __init__(self, batch: Batch, figures: Mapping[str, pl.Series]) -> None:
        vars(self).update(vars(batch), _figures=figures)

    _figures: Mapping[str, pl.Series]

    def numbers(self, name: str) -> pl.Series:
        return self._figures[name] if name in self._figures else super().numbers(name)


def _fields(members: Members) -> dict[str, Floats]:
    return dict(zip(members.program.rules.member.names, members.fields.T, strict=True))


def _differ(a: Floats, b: Floats) -> Mask:
    return ~(np.abs(a - b) <= 1e-12 * np.abs(a)) & ~(np.isnan(a) & np.isnan(b))


class Stayers:
    """`assumed` is the value of one person who stays, against which exits are measured. `links`
    has what each step adds to it, for the rows that keep the `same` status, and `value` the end.
    Where the carried basis cannot value a row, both values are NaN."""

    def __init__(
        self,
        carried: Carried,
        method: str,
        period: float,
        old: Members,
        expected: Expected,
        new: pl.DataFrame,
        same: Mask,
    ) -> None:
        rules = old.program.rules
        assert isinstance(rules, FirstYearRules)
        self._old, self._rules, self._expected = old, rules, expected
        self._method, self._period, self._same = method, period, same
        self._active = old.fields[:, at.STATUS] == at.ACTIVE
        self.links: dict[str, Floats] = {}
        reread = self._reread(carried.reread, new)
        if period < 1:
            self._start_part_year(carried.reread.plan, reread)
        else:
            self._start_year(carried, expected)
        self._take_actual_pay(new)
        if period == 1:
            self._read_afresh(carried.reread, reread)

    def _start(self, plan: Plan, members: Members) -> None:
        """Value everyone with the pensions that were assumed."""
        self._plan, self._members, self._now = plan, members, _fields(members)
        members.faults[np.isnan(self._old.faults)] = np.nan
        for benefit, (today, risen) in self._expected.amounts.items():
            amount = risen if self._period == 1 else today + self._period * (risen - today)
            self._now[f"column {assumed_amount(self._rules.spec, benefit)}"][:] = amount
            self._now[f"column {AS_ASSUMED}"][:] = 1.0
        self.value = self.assumed = liabilities(plan, members, self._method)

    def _start_part_year(self, plan: Plan, reread: Members) -> None:
        now, then = _fields(reread), _fields(self._old)
        for name in now.keys() & paid_fields(self._rules):
            moved = then[name] + self._period * (self._expected.moved_by_pay[name] - then[name])
            np.copyto(now[name], moved, where=self._active & ~np.isnan(now[name]))
        self._start(plan, reread)

    def _start_year(self, carried: Carried, expected: Expected) -> None:
        active, held, aged = self._active, carried.held.plan, carried.aged.plan
        members = aged_members(held, self._old.batch, expected.results)
        now, then = _fields(members), _fields(self._old)
        retiring = held.rules.member.ageing_as(Ageing.RETIREMENT, Ageing.FINAL_SERVICE)
        as_aged = {name: now[name].copy() for name in retiring}
        late = {name: as_aged[name] for name in held.rules.member.ageing_as(Ageing.FINAL_SERVICE)}
        for name in late:  # someone who was to retire keeps the service of that birthday
            years_left = then[f"{LATER}n" if name.startswith(LATER) else "n"]
            np.copyto(now[name], then[name], where=years_left > 0)
        if PART_YEAR in now:  # of those who stay, more are the people who retire later
            staying = 1 - expected.chance.sum(axis=0)
            later = np.maximum(then[PART_YEAR] - expected.later_chance, 0.0)
            np.divide(later, staying, out=now[PART_YEAR], where=staying > 1e-12)
        if carried.past_rate is None:
            self._start(held, members)
        else:
            self._start(Plan(held.program, past_rate=carried.past_rate), members)
            self._link(steps.PAST_INTEREST, active, {}, held)
        restarted = ~active * self._same * (self.assumed - expected.if_both_live)
        self.links[steps.PENSION_TERMS] = np.nan_to_num(restarted)
        self.assumed = np.where(
            active | np.isnan(self.assumed), self.assumed, expected.if_both_live
        )
        if aged is not held:
            given = {
                name: np.where(np.isnan(now[name]), now[name], self._expected.moved_by_pay[name])
                for name in now.keys() & paid_fields(self._rules)
            }
            self._link(steps.PAST_PAY, active, given, aged)
        self._link(steps.LATE_SERVICE, active, late)
        if PART_YEAR in now:
            self._link(steps.PART_AGE, active, {PART_YEAR: as_aged[PART_YEAR]})

    def _take_actual_pay(self, new: pl.DataFrame) -> None:
        """Pay and pensions are revalued together, since no row has both."""
        actual: dict[str, Floats] = {}
        given = [
            f for f in paid_fields(self._rules) if f == SALARY or columns_behind(self._rules, f)
        ]
        for names, rows in ((given, self._active), (self._rules.amount_fields, ~self._active)):
            for name in {*names} & {*new.columns} & self._now.keys():
                figures, before = new[name].to_numpy(), actual.get(name, self._now[name])
                actual[name] = np.where(rows & ~np.isnan(figures), figures, before)
        actual["has pay"] = 1.0 * self._active * (actual.get(SALARY, self._now[SALARY]) > 0)
        if self._rules.rising:
            actual[f"column {AS_ASSUMED}"] = 1.0 * self._active
        self._settled = {*actual, "fault", "group", "column count"}
        self._link(steps.PAY, self._same, actual)
        self.links[steps.INCREASES] = ~self._active * self.links[steps.PAY]
        self.links[steps.PAY] *= self._active

    def _reread(self, job: Job, new: pl.DataFrame) -> Members:
        """The old rows, older by the period, and with the pay that they really have."""
        batch, reads = self._old.batch, job.plan.program.reads
        figures = aged_columns(self._old, self._period)
        if SALARY in new.columns:
            then, now = _fields(self._old)[SALARY], new[SALARY].to_numpy()
            growth = np.divide(now, then, np.ones(batch.rows), where=(then > 0) & (now >= 0))
            for name in {*columns_behind(self._rules, SALARY)} & {*reads}:
                figures[name] = batch.numbers(name) * pl.Series(growth)
        return job.members_of(_Revised(batch, figures))

    def _read_afresh(self, job: Job, reread: Members) -> None:
        """A valuation holds the derived columns fixed, and counts each year as exactly one."""
        fresh, now = _fields(reread), self._now
        sound = self._same & ~np.isnan(reread.faults)

        def only(names: Collection[str], rows: Mask | bool = True) -> dict[str, Floats]:
            return {n: np.where(rows, fresh[n], now[n]) for n in names if n in now}

        member = self._plan.rules.member
        clock = member.ageing_as(*WITH_CALENDAR)
        retiring = member.ageing_as(Ageing.RETIREMENT, Ageing.FINAL_SERVICE)
        columns = [name for name in now if name.startswith(("column ", "opening "))]
        derived = [n for n in columns if n not in (*self._settled, *clock) and AS_ASSUMED not in n]
        ages = (of["r"] + of.get(PART_YEAR, 0.0) for of in (fresh, now))
        self._link(steps.DERIVED, sound, only(derived) | only(retiring, _differ(*ages)))
        # The time to a date in a formula slips by a leap day, as ages do.
        plan = job.plan if job.plan.rules.member.looks_back else None
        self._link(steps.CALENDAR, sound, only([*clock, *retiring]), plan)

    def _link(
        self, step: str, rows: Mask, fields: Mapping[str, Floats], plan: Plan | None = None
    ) -> None:
        """Give some rows other fields or another plan. If a row then fails, it keeps its value."""
        touched = np.full(len(rows), plan is not None)
        for name, values in fields.items():
            touched |= _differ(values, self._now[name])
        touched &= rows & self._same & ~np.isnan(self.value)
        for name, values in fields.items():
            np.copyto(self._now[name], values, where=touched)
        self._plan = plan or self._plan
        self.links[step] = change = np.zeros(len(rows))
        if len(some := np.flatnonzero(touched)):
            members = replace(self._members.copy_of(some), program=self._plan.program)
            value = liabilities(self._plan, members, self._method)
            change[some] = np.nan_to_num(value - self.value[some])
            self.value = self.value + change
