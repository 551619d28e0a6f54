"""One member's valuation, with the kernels' own arrays kept for showing."""

import math
from typing import Any

import numpy as np
import polars as pl

from purna.compiler.fields import SALARY, SEX, ColumnField, Field, FieldKey, OpeningField
from purna.compiler.graph import Node
from purna.valuation.cells import chunks
from purna.valuation.members import Members
from purna.valuation.plan import Plan
from purna.valuation.tiling import tile_members
from purna.valuation.values import Valuer, money
from purna_kernels import layout as at
from purna_kernels.layout import PAST, Floats

_FIELD_LABELS: dict[FieldKey, str] = {
    Field.R: "retirement age (r)",
    Field.FINAL_SERVICE: "service at final retirement",
    Field.EXACT_AGE: "age, exact",
    Field.PART_YEAR: "part of the member who retires by r + 1",
    Field.MONTHS: "calendar months of service, with days as 32nds",
}
_STARTS = {at.FROM_ENTRY: "entry", at.FROM_PARTICIPATION: "participation"}


def _label_of(field: FieldKey) -> str | None:
    """What the workings call a field, or None if they do not show it."""
    if isinstance(field, ColumnField):
        return field.name
    if isinstance(field, OpeningField):
        return f"opening balance of {field.name}"
    return _FIELD_LABELS.get(field)


class Trace:
    """Values a batch of one member who does not fail. `row` is the member's money columns."""

    def __init__(self, plan: Plan, members: Members) -> None:
        self.plan, self.members, self.rules = plan, members, plan.rules
        self.fields = members.fields[0]
        self.count = float(self.fields[at.COUNT])
        self.x, self.d, self.n = (int(self.fields[k]) for k in (at.AGE, at.DURATION, at.YEARS_LEFT))
        self.active = self.fields[at.STATUS] == at.ACTIVE
        one = members.copy_of(np.array([0]))
        one.fields[0, at.COUNT] = 1.0
        (chunk,) = chunks(tile_members(plan, one.fields))
        valuer = Valuer(plan, one)
        self.cells, self._origin = valuer.cells(chunk), int(chunk.tiles["origin"][0])
        valuer.value(chunk, self.cells)
        self._measures = valuer.sum_measures(chunk, self.cells)[..., 0]
        self.weights, results = valuer.weights, valuer.results[:, :1]
        row = money(self.rules, results, members.fields[:, at.COUNT], np.array([self.active]))
        self.row = {name: float(column[0]) for name, column in row.items()}

    def field(self, name: FieldKey) -> float:
        return float(self.fields[self.plan.program.field(name)])

    def measure(self, number: int, t: int) -> float:
        """One of the schedule's measures, for one person and an exit in year t."""
        return float(self._measures[number, self._origin + t])

    def probability(self, decrement: int, t: int) -> float:
        """That of an exit by a decrement in year t; or, for -1, of being in service at time t."""
        survival, year = self.cells.survival, self._origin + t
        in_force = survival.in_force[at.FROM_NOW, year, 0]
        return float(in_force if decrement < 0 else in_force * survival.exits[decrement, year, 0])

    def by_year(self, array: Floats, first: int = 0) -> Floats:
        """The years from `first` to n of one of the cell's arrays."""
        return array[..., self._origin + first : self._origin + self.n + 1, 0]

    def pay(self, first: int = 0) -> Floats:
        return self.by_year(self.cells.pay_scale, first) * self.field(SALARY)

    def in_force(self, projection: int = at.FROM_NOW, first: int = 0) -> Floats:
        """l(t) in a projection."""
        return self.by_year(self.cells.survival.in_force[projection], first)

    def contribution_values(self, projection: int, first: int = 0) -> Floats:
        """a(t) in a projection, which is 0 from year n."""
        through, paying = self.plan.program.schedule.through_year, self.in_force(projection, first)
        if through:
            paying = paying * self.by_year(self.cells.survival.exposure, first)
        discount = self.cells.discount[at.MID if through else at.START, PAST + first :]
        values = np.where(paying > 0, paying * discount[: len(paying)], 0.0)
        return np.append(values[:-1], 0.0)

    def in_words(self, node: Node, value: float) -> str:
        """A value of a formula as the user would write it: a code, a date or a number."""
        if self.rules.columns.type_of(node).is_text:
            return self.members.words[value]
        return self.rules.columns.shown(node, float(f"{value:.15g}"))

    def member(self) -> pl.DataFrame:
        """The member's data, as it was given and as it was understood."""
        members, batch, rules = self.members, self.members.batch, self.rules
        facts: list[tuple[str, object]] = [("row", batch.start + 1)]
        for name in dict.fromkeys(self.plan.program.reads):
            if name in batch.reading.headers:
                facts.append((f"census: {name}", batch.text(name)[0]))
        facts += [
            ("status", rules.member.statuses[int(self.fields[at.STATUS])]),
            ("cohort", members.group_label(self.field(Field.GROUP))),
            ("age, rounded (x)", self.x),
            ("service, rounded (d)", self.d),
            ("years to final retirement (n)", self.n if self.active else None),
        ]
        for key, node in zip(rules.member.names, rules.member.fields, strict=True):
            label, value = _label_of(key), self.field(key)
            if label is not None and not math.isnan(value):
                shown = members.sex(value) if key == SEX else self.in_words(node, value)
                facts.append((label, shown))
        known = [(item, str(value)) for item, value in facts if value is not None]
        return pl.DataFrame(known, ["item", "value"], orient="row")

    def years(self) -> pl.DataFrame:
        """Each year's rates, survival, pay and discount; from entry if a method needs it."""
        if not self.active:
            return pl.DataFrame()
        first, assumptions = int(self.cells.tiles["first"][0]), self.rules.assumptions
        time = np.arange(first, self.n + 1)
        columns: dict[str, Any] = {
            "time": time,
            "year": time + assumptions.first_year,
            "age": time + self.x,
        }
        names = [decrement.name for decrement in assumptions.decrements]
        rates = self.plan.by_year(assumptions.rates, self.fields, time.astype(float))
        for number, (name, by_year) in enumerate(zip(names, rates, strict=True), 1):
            header = f"q_{name}_{number}" if names.count(name) > 1 else f"q_{name}"
            columns[header] = np.where(time < self.n, by_year, np.nan)
        columns["in_force"] = np.where(time >= 0, self.in_force(first=first), np.nan)
        if self.n:
            for projection in sorted(set(self.plan.program.schedule.methods["projection"])):
                columns[f"in_force_from_{_STARTS[projection]}"] = self.in_force(projection, first)
        columns["pay"] = self.pay(first)
        columns["discount"] = self.cells.discount[at.START, PAST + time]
        values = self.contribution_values(at.FROM_NOW, first)
        columns["contribution_value"] = np.where(time >= 0, values, np.nan)
        return pl.DataFrame(columns).fill_nan(None)
