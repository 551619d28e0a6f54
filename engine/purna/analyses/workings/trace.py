"""One member's valuation, line by line."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from purna.basis.schema import ANNIVERSARY
from purna.compiler.member_rules import PART_YEAR
from purna.compiler.schedule import Entry
from purna.methods import COST_METHODS
from purna.names import fold
from purna.valuation.cells import chunks
from purna.valuation.members import Members
from purna.valuation.plan import Plan
from purna.valuation.tiling import tile_members
from purna.valuation.values import Valuer, money
from purna_kernels import layout as at
from purna_kernels.layout import PAST, Floats


class Trace:
    """The kernels' own arrays, after they have valued a batch of one member who does not fail."""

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
        self._sums = valuer.sum_measures(chunk, self.cells)[..., 0]
        self._weights, results = valuer.weights, valuer.results[:, :1]
        row = money(self.rules, results, members.fields[:, at.COUNT], np.array([self.active]))
        self.row = {name: float(column[0]) for name, column in row.items()}

    def field(self, name: str) -> float:
        return float(self.fields[self.plan.program.field(name)])

    def by_year(self, array: Floats, first: int = 0) -> Floats:
        """The years from `first` to n of one of the cell's arrays."""
        return array[..., self._origin + first : self._origin + self.n + 1, 0]

    def pay(self, first: int = 0) -> Floats:
        return self.by_year(self.cells.pay_scale, first) * self.field("column salary")

    def in_force(self, projection: int = at.FROM_NOW, first: int = 0) -> Floats:
        """l(t) in a projection."""
        return self.by_year(self.cells.survival.in_force[projection], first)

    def exits(self) -> Floats:
        """[decrement, year]: the probability of each exit."""
        return self.in_force() * self.by_year(self.cells.survival.exits)

    def contribution_values(self, projection: int, first: int = 0) -> Floats:
        """a(t) in a projection, which is 0 from year n."""
        through, paying = self.plan.program.schedule.through_year, self.in_force(projection, first)
        if through:
            paying = paying * self.by_year(self.cells.survival.exposure, first)
        discount = self.cells.discount[int(through), PAST + first : PAST + self.n + 1]
        return np.append(np.where(paying > 0, paying * discount, 0.0)[:-1], 0.0)

    def member(self) -> pl.DataFrame:
        """The member's data, as it was understood."""
        program, members, batch = self.plan.program, self.members, self.members.batch
        given = [
            (f"census: {name}", batch.text(name)[0])
            for name in dict.fromkeys(program.reads)
            if name in batch.reading.headers
        ]
        facts: list[tuple[str, object]] = [
            ("row", batch.start + 1),
            *given,
            ("status", self.rules.member.statuses[int(self.fields[at.STATUS])]),
            ("cohort", members.group_label(self.field("group"))),
            ("age, rounded (x)", self.x),
            ("service, rounded (d)", self.d),
            ("years to final retirement (n)", self.n if self.active else None),
        ]
        labels = {
            "r": "retirement age (r)",
            "final service": "service at final retirement",
            "exact age": "age, exact",
            PART_YEAR: "part of the member who retires by r + 1",
            "months": "calendar months of service, with days as 32nds",
            **{f"opening {name}": f"opening balance of {name}" for name in self.rules.accounts},
        }
        for name, node in zip(self.rules.member.names, self.rules.member.fields, strict=True):
            value = self.field(name)
            if (name in labels or name.startswith("column ")) and not math.isnan(value):
                is_text = self.rules.columns.sort(node).is_text
                shown = (
                    members.sex(value)
                    if name == "column sex"
                    else members.words[value]
                    if is_text
                    else self.rules.columns.shown(node, float(f"{value:.15g}"))
                )
                facts.append((labels.get(name, name.removeprefix("column ")), shown))
        return pl.DataFrame(
            [(k, str(v)) for k, v in facts if v is not None], ["item", "value"], orient="row"
        )

    def years(self) -> pl.DataFrame:
        """Each year's rates, survival, pay and discount; from entry if a method needs it."""
        if not self.active:
            return pl.DataFrame()
        projections = set(self.plan.program.schedule.methods["projection"] if self.n else ())
        first = int(self.cells.tiles["first"][0])
        time = np.arange(first, self.n + 1)
        before_end = np.where(time < self.n, 1.0, np.nan)
        columns: dict[str, Any] = {
            "time": time,
            "year": time + self.rules.assumptions.first_year,
            "age": time + self.x,
        }
        names = [decrement.name for decrement in self.rules.assumptions.decrements]
        for k, rates in enumerate(
            self.plan.by_year(self.rules.assumptions.rates, self.fields, time.astype(float))
        ):
            columns[f"q_{names[k]}" + (f"_{k + 1}" if names.count(names[k]) > 1 else "")] = (
                rates * before_end
            )
        columns["in_force"] = np.where(time >= 0, self.in_force(first=first), np.nan)
        for projection in sorted(projections):
            columns[
                f"in_force_from_{'entry' if projection == at.FROM_ENTRY else 'participation'}"
            ] = self.in_force(projection, first)
        columns["pay"] = self.pay(first)
        columns["discount"] = self.cells.discount[at.START, PAST + time]
        columns["contribution_value"] = np.where(
            time >= 0, self.contribution_values(at.FROM_NOW, first), np.nan
        )
        return pl.DataFrame(columns).fill_nan(None)

    def _line(self, entry: Entry, t: int) -> dict[str, Any]:
        """An exit and a benefit, before any method."""
        stream, survival, year = entry.stream, self.cells.survival, self._origin + t
        time, probability = t + entry.group.timing / 2, survival.in_force[at.FROM_NOW, year, 0]
        if stream.decrement >= 0:
            probability *= survival.exits[stream.decrement, year, 0]
        annuity, ends = 1.0, [PAST + math.floor(time), PAST + math.ceil(time)]
        if stream.pension >= 0:
            annuity = self._weights.annuities[stream.pension, ends, 0].mean()
        share = 1.0 if entry.share is None else self._sums[entry.share, year]
        return {
            "time": time,
            "age": self.x + time,
            "cause": stream.cause,
            "benefit": stream.flow,
            "probability": probability,
            "share": share,
            "amount": self._sums[entry.amount, year] / (share or 1.0),
            "annuity": annuity,
            "discount": self.plan.v(time),
            "#": stream.decrement + 0.1 * entry.group.kind,
        }

    @cached_property
    def lines(self) -> pl.DataFrame:
        """Each exit and benefit, with what it adds to each result. Exits before time 0 belong to
        the second projection of a level-cost method."""
        program, weights, rules = self.plan.program, self._weights, self.rules
        results = [name for name in rules.results if name.startswith(("liability", "normal"))]
        lines: dict[tuple[int, int], dict[str, Any]] = {}
        for entry, term in zip(program.entries, program.schedule.terms, strict=True):
            group, stream = entry.group, entry.stream
            if not stream.cause:
                continue
            span, rows = (
                weights.spans[rules.groups.index(group)],
                weights.rows[term["stream"], ..., 0],
            )
            for slot in np.flatnonzero(rows[at.NEED, : span["slots"]] != 0):
                t = int(span["first"] + slot)
                if (key := (term["stream"], t)) not in lines:
                    lines[key] = self._line(entry, t) | dict.fromkeys(("pvfb", *results), 0.0)
                line, result = lines[key], entry.term.result
                measure = self._sums[term["measure"], self._origin + t]
                line[result] = self.count * rows[term["weight"], slot] * measure
                if result.startswith("liability") and term["weight"] == at.PRESENT_VALUE:
                    is_own = stream.pension >= 0 and program.schedule.is_own[stream.pension]
                    whole = line["share"] * line["amount"] * (line["annuity"] if is_own else 1.0)
                    line[result.replace("liability", "earned")] = measure / whole if whole else None
        shares = [
            f"earned_{method}" for method in rules.methods if method not in rules.level_methods
        ]
        text = dict.fromkeys(("cause", "benefit"), pl.String)
        names = (
            "time",
            "age",
            *text,
            "probability",
            "share",
            "amount",
            "annuity",
            "discount",
            "pvfb",
            *shares,
            *results,
            "#",
        )
        frame = pl.DataFrame(
            list(lines.values()), {name: text.get(name, pl.Float64) for name in names}
        )
        return frame.fill_nan(None).sort("time", "#", maintain_order=True)

    def chance_of_nothing(self) -> float:
        """The probability of an exit that earns no benefit, or only amounts of 0. The shares of
        one exit's benefits are taken to be of different people, as far as they can be."""
        exits = {fold(decrement.name) for decrement in self.rules.spec.decrement}
        paid = self.lines.filter(pl.col("amount") != 0)
        if ANNIVERSARY not in exits:
            paid = paid.filter(pl.col("cause") != ANNIVERSARY)
        earning = pl.first("probability") * pl.sum("share").clip(0, 1)
        chances = paid.group_by("time", "#").agg(earning)["probability"]
        return max(0.0, round(1.0 - math.fsum(chances), 14))

    def methods(self) -> pl.DataFrame:
        """Each method's arithmetic, in words."""
        row, steps = self.row, [("", "pvfb: the sum of the lines", self.row["pvfb"])]
        steps.append(("", "chance of leaving with nothing", self.chance_of_nothing()))
        for method in self.rules.methods:
            liability, normal_cost = row[f"liability_{method}"], row[f"normal_cost_{method}"]
            if not self.n:
                own = [
                    ("liability: pvfb, since all is earned", liability),
                    ("normal cost", normal_cost),
                ]
            elif method in self.rules.level_methods:
                own = self._level_cost(method, liability, normal_cost)
            else:
                own = [
                    ("liability: the sum of pvfb x the share earned", liability),
                    ("the same for the share earned a year on", liability + normal_cost),
                    ("normal cost: the difference", normal_cost),
                ]
            if (name := f"supplemental_cost_{method}") in row:
                own.append(
                    (
                        (
                            "supplemental cost: unfunded share x liability x normal cost / "
                            "(pvfb - liability)"
                        ),
                        row[name],
                    )
                )
            if (name := f"net_normal_cost_{method}") in row:
                own.append(("normal cost net of the member's contribution", row[name]))
            steps += [(method, *step) for step in own]
        return pl.DataFrame(
            steps, {"method": pl.String, "step": pl.String, "value": pl.Float64}, orient="row"
        )

    def _level_cost(
        self, method: str, liability: float, normal_cost: float
    ) -> list[tuple[str, float]]:
        number, by_pay = self.rules.level_methods.index(method), COST_METHODS[method].by_pay
        values = self.contribution_values(at.FROM_NOW)
        values = self.count * np.where(values != 0, values * (self.pay() if by_pay else 1.0), 0.0)
        unit, future = "pay" if by_pay else "1 a year", self.row["pvfb"] - liability
        steps = []
        if self.plan.spec.valuation.funding_span == "career" and values[0]:
            cost, ratio = (
                normal_cost / values[0],
                self._weights.costs[number, at.NORMAL_COST, self.n, 0],
            )
            start = "participation" if COST_METHODS[method].from_participation else "entry"
            steps += [
                (
                    f"value of all benefits, projected from {start}",
                    normal_cost / ratio if ratio else 0.0,
                ),
                (f"value of {unit}, projected from {start}", values[0] / ratio if ratio else 0.0),
                ("c: the first over the second", cost),
                (f"value of {unit} in the coming year", values[0]),
                (f"value of {unit} in all years to come", values.sum()),
            ]
        return [
            *steps,
            ("normal cost: the value of the coming year's contribution", normal_cost),
            ("value of all contributions to come", future),
            ("liability: pvfb less that", liability),
        ]
