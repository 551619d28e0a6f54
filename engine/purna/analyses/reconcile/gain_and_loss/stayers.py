"""The value of a member who stays, from what last year's valuation implied to this year's data.

Each link of the chain changes one thing, values again the rows that it touches, and is one step.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from purna.analyses.reconcile.gain_and_loss import steps
from purna.analyses.reconcile.gain_and_loss.carrying import (
    AMOUNTS_RESTART,
    AS_ASSUMED,
    COLUMNS_REVALUED,
    assumed_amount,
)
from purna.analyses.reconcile.gain_and_loss.causes import Mask
from purna.compiler.ageing import WITH_CALENDAR, Ageing, result_at
from purna.compiler.fields import (
    SALARY,
    SERVICE,
    ColumnField,
    Field,
    FieldKey,
    LaterField,
    OpeningField,
)
from purna.compiler.first_year_rules import DrawnApartRules
from purna.runs.job import Job
from purna.valuation.ageing import aged_columns, aged_members, columns_behind
from purna.valuation.first_year import Expected, all_results
from purna.valuation.members import Members
from purna.valuation.plan import Plan
from purna.valuation.values import value_rows
from purna_kernels import layout as at
from purna_kernels.layout import Floats

_AS_ASSUMED, _REVALUED, _RESTART = map(ColumnField, (AS_ASSUMED, COLUMNS_REVALUED, AMOUNTS_RESTART))


@dataclass(frozen=True)
class Carried:
    """The old basis at the new date, for the old census."""

    reread: Job  # the rows as a census of the new date would have them
    aged: Job  # exactly a year older, with the derived columns of the old date
    held: Job  # likewise, with past pay and balances as given a year before
    past_rate: float | None  # the old rate of past years, if the liability depends on it
    revalued: Sequence[FieldKey]  # the fields of the columns that follow an index
    revalued_accounts: Sequence[FieldKey]  # those of the opening balances that earn interest


def results_of(plan: Plan, members: Members, names: Sequence[str]) -> Floats:
    """[name, row]: some results for one person of each row, or NaN if it fails."""
    values, numbers = value_rows(plan, members), list(map(plan.rules.results.index, names))
    results = replace(values, by_place=values.by_place[numbers]).results()
    return np.where(np.isnan(members.faults), np.nan, results)


def liabilities(plan: Plan, members: Members, method: str) -> Floats:
    liability: Floats = results_of(plan, members, [f"liability_{method}"])[0]
    return liability


def _fields(members: Members) -> dict[FieldKey, Floats]:
    return dict(zip(members.program.rules.member.names, members.fields.T, strict=True))


def _differ(a: Floats, b: Floats) -> Mask:
    return ~(np.abs(a - b) <= 1e-12 * np.abs(a)) & ~(np.isnan(a) & np.isnan(b))


class Stayers:
    """`assumed` is the value of one person who stays, against which exits are measured. `links`
    has what each step adds to it, for the rows that keep the `same` status, and `value` the end.
    Where the carried basis cannot value a row, both values are NaN."""

    def __init__(
        self,
        opening: Plan,
        carried: Carried,
        method: str,
        period: float,
        old: Members,
        expected: Expected,
        new: pl.DataFrame,
        same: Mask,
    ) -> None:
        """The `old` members are those of the `opening` plan, and `new` has their new rows."""
        self._opening, self._carried, self._method, self._period = opening, carried, method, period
        self._old, self._expected, self._new, self._same = old, expected, new, same
        self._active = old.fields[:, at.STATUS] == at.ACTIVE
        # The fields that no later link may change.
        self._settled: set[FieldKey] = {Field.FAULT, Field.GROUP, ColumnField("count")}
        self.links: dict[str, Floats] = {}
        reread = self._reread()
        if period < 1:
            self._start_part_year(reread)
        else:
            self._start_year()
        self._take_actual_pay()
        self._take_actual_prices()
        if period == 1:
            self._read_afresh(reread)

    def _start(self, plan: Plan, members: Members) -> None:
        """Value everyone with the pensions that were assumed."""
        self._plan, self._members, self._now = plan, members, _fields(members)
        members.faults[np.isnan(self._old.faults)] = np.nan
        for benefit, (today, risen) in self._expected.amounts.items():
            amount = risen if self._period == 1 else today + self._period * (risen - today)
            self._now[ColumnField(assumed_amount(self._opening.spec, benefit))][:] = amount
            self._now[_AS_ASSUMED][:] = 1.0
        self.value = self.assumed = liabilities(plan, members, self._method)

    def _start_part_year(self, reread: Members) -> None:
        now, then = _fields(reread), _fields(self._old)
        for name, later in self._expected.moved_by_pay.items():
            if name in now:
                moved = then[name] + self._period * (later - then[name])
                np.copyto(now[name], moved, where=self._active & ~np.isnan(now[name]))
        if Field.SERVICE_IN_CENSUS in now:  # its other columns do not yet count the period
            now[Field.SERVICE_IN_CENSUS][:] = then[Field.SERVICE_IN_CENSUS]
        self._start(self._carried.reread.plan, reread)

    def _start_year(self) -> None:
        carried, expected, active = self._carried, self._expected, self._active
        held, aged = carried.held.plan, carried.aged.plan
        members = aged_members(held, self._old.batch, expected.results)
        now, then = _fields(members), _fields(self._old)
        late = {
            name: now[name].copy() for name in held.rules.member.ageing_as(Ageing.FINAL_SERVICE)
        }
        for name in late:  # someone who was to retire keeps the service of that birthday
            years_left = then[LaterField(Field.N) if isinstance(name, LaterField) else Field.N]
            np.copyto(now[name], then[name], where=years_left > 0)
        part_age: dict[FieldKey, Floats] = {}
        if Field.PART_YEAR in now:  # of those who stay, more are the people who retire later
            part_age[Field.PART_YEAR] = now[Field.PART_YEAR].copy()
            staying = 1 - expected.chance.sum(axis=0)
            later = np.maximum(then[Field.PART_YEAR] - expected.later_chance, 0.0)
            np.divide(later, staying, out=now[Field.PART_YEAR], where=staying > 1e-12)
        if carried.past_rate is None:
            self._start(held, members)
        else:
            self._start(Plan(held.program, past_rate=carried.past_rate), members)
            self._link(steps.PAST_INTEREST, active, {}, held)
        # The carried basis starts a pension's terms afresh, where last year's let them run on.
        running_on = np.where(active, self.assumed, expected.if_both_live)
        if held.rules.drawn_streams():
            (drawn,) = results_of(held, members, [DrawnApartRules.DRAWN_VALUE])
            running_on += active * (expected.drawn_if_alive - drawn)
        self.links[steps.PENSION_TERMS] = np.nan_to_num(self._same * (self.assumed - running_on))
        self.assumed = np.where(np.isnan(self.assumed), np.nan, running_on)
        if aged is not held:
            given = {
                name: np.where(np.isnan(now[name]), now[name], later)
                for name, later in expected.moved_by_pay.items()
                if name in now
            }
            self._link(steps.PAST_PAY, active, given, aged)
        self._link(steps.LATE_SERVICE, active, late)
        if part_age:
            self._link(steps.PART_AGE, active, part_age)

    def _actual(self, names: Collection[FieldKey], rows: Mask) -> dict[FieldKey, Floats]:
        """Some fields with the new census's figures for some rows, where it has them."""
        actual = {}
        for name in names:
            if name in self._now and str(name) in self._new.columns:
                figures = self._new[str(name)].to_numpy()
                actual[name] = np.where(rows & ~np.isnan(figures), figures, self._now[name])
        return actual

    def _given(self, names: Collection[FieldKey]) -> list[FieldKey]:
        """Those of some balances that the census states, and that are not made from the salary."""
        return [name for name in names if columns_behind(self._opening.rules, name)]

    def _take_actual_pay(self) -> None:
        """Pay and pensions are revalued together, since no row has both."""
        active, carried = self._active, self._carried
        balances = self._expected.moved_by_pay.keys() - {SALARY, *carried.revalued_accounts}
        actual = self._actual([*self._expected.increases, *carried.revalued], ~active)
        for name, figures in self._actual([SALARY, *self._given(balances)], active).items():
            actual[name] = np.where(active, figures, actual.get(name, figures))
        salary = actual.get(SALARY, self._now[SALARY])
        actual |= self._accounts_credited_on(salary)
        actual[Field.HAS_PAY] = 1.0 * active * (salary > 0)
        actual |= {_AS_ASSUMED: 1.0 * active, _REVALUED: 1.0 * ~active}
        self._settled |= actual.keys()
        self._link(steps.PAY, self._same, actual)
        self.links[steps.INCREASES] = ~active * self.links[steps.PAY]
        self.links[steps.PAY] *= active

    def _accounts_credited_on(self, salary: Floats) -> dict[FieldKey, Floats]:
        """The balances that earn interest, if only the year's pay had been other than assumed."""
        names = self._given(self._now.keys() & {*self._carried.revalued_accounts})
        if not names or self._opening.spec.valuation.salary_year == "coming":
            return {}  # the year's pay was known at its start
        assumed = self._now[SALARY]
        some = np.flatnonzero(self._active & self._same & _differ(salary, assumed) & (assumed > 0))
        balances = {name: self._now[name].copy() for name in names}
        if len(some):
            members = self._old.copy_of(some)
            _fields(members)[SALARY][:] *= salary[some] / assumed[some]
            results = all_results(self._opening, members)
            for name in names:
                more = results[result_at(name, 1)] - self._expected.moved_by_pay[name][some]
                balances[name][some] += self._period * more * ~np.isnan(members.faults)
        return balances

    def _take_actual_prices(self) -> None:
        """Accounts and columns as they were really revalued. Then the indices start afresh for all
        that has not been raised with them."""
        carried, now = self._carried, self._now
        actual = self._actual(carried.revalued, self._active)
        is_revalued = ~self._active
        for name, figures in actual.items():
            is_revalued = is_revalued | _differ(figures, now[name])
        actual[_REVALUED] = 1.0 * is_revalued
        if Field.SERVICE_IN_CENSUS in now:  # the new columns count the period's service
            counted = now[SERVICE], now[Field.SERVICE_IN_CENSUS]
            actual[Field.SERVICE_IN_CENSUS] = np.where(is_revalued, *counted)
        accounts = self._given(now.keys() & {*carried.revalued_accounts})
        actual |= self._actual(accounts, self._active)
        self._settled |= {*actual, _RESTART}
        if carried.revalued or accounts:
            self._link(steps.PRICES, self._active, actual)
        if restarts := dict.fromkeys(now.keys() & {_RESTART, _REVALUED}, np.ones(len(self._same))):
            self._link(steps.INDEX_RESTART, self._same, restarts)

    def _reread(self) -> Members:
        """The old rows, older by the period, and with the pay that they really have."""
        batch, job = self._old.batch, self._carried.reread
        figures = aged_columns(self._old, self._period)
        if str(SALARY) in self._new.columns:
            then, now = _fields(self._old)[SALARY], self._new[str(SALARY)].to_numpy()
            growth = np.divide(now, then, np.ones(batch.rows), where=(then > 0) & (now >= 0))
            for name in {*columns_behind(self._opening.rules, SALARY)} & {*job.plan.program.reads}:
                figures[name] = batch.numbers(name) * pl.Series(growth)
        return job.members_of(batch.with_numbers(figures))

    def _read_afresh(self, reread: Members) -> None:
        """A valuation holds the derived columns fixed, and counts each year as exactly one."""
        fresh, now, member = _fields(reread), self._now, self._plan.rules.member
        sound = self._same & ~np.isnan(reread.faults)

        def only(names: Collection[FieldKey], rows: Mask | bool = True) -> dict[FieldKey, Floats]:
            return {name: np.where(rows, fresh[name], now[name]) for name in names}

        clock = member.ageing_as(*WITH_CALENDAR)
        retiring = member.ageing_as(Ageing.RETIREMENT, Ageing.FINAL_SERVICE)
        columns = [name for name in now if isinstance(name, ColumnField | OpeningField)]
        derived = [
            n for n in columns if n not in (*self._settled, *clock) and AS_ASSUMED not in n.name
        ]
        ages = (of[Field.R] + of.get(Field.PART_YEAR, 0.0) for of in (fresh, now))
        self._link(steps.DERIVED, sound, only(derived) | only(retiring, _differ(*ages)))
        # The time to a date in a formula slips by a leap day, as ages do.
        plan = self._carried.reread.plan if member.looks_back else None
        self._link(steps.CALENDAR, sound, only([*clock, *retiring]), plan)

    def _link(
        self, step: str, rows: Mask, fields: Mapping[FieldKey, Floats], plan: Plan | None = None
    ) -> None:
        """Give some rows other fields or another plan. If a row then fails, it keeps its value."""
        fields = {name: values for name, values in fields.items() if name in self._now}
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
