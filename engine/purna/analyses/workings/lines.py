"""One member's exits: what each benefit adds to each result, and the definitions behind it."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from purna.analyses.workings.trace import Trace
from purna.basis.tranches import label_of, tranche_definitions
from purna.compiler.schedule import Entry
from purna_kernels import layout as at
from purna_kernels.layout import PAST

_FIGURES = ("probability", "share", "amount", "annuity", "discount", "pvfb")
_TAKEN = ("retires_by", "part", "time", "age", "cause", "tranche")  # beside the definitions


class Exit(NamedTuple):
    """What tells exits apart, in the order in which they are shown."""

    time: float
    decrement: int
    group_kind: int


@dataclass
class Line:
    """One benefit at one exit in year `t`. `parts` are what it adds to each result, and `earned`
    its earned shares by method."""

    exit: Exit
    t: int
    entry: Entry  # any of the benefit's terms
    probability: float
    share: float
    amount: float
    annuity: float
    parts: dict[str, float]
    earned: dict[str, float]


class ExitLines:
    """Exits before time 0 belong to the second projection of a level-cost method."""

    def __init__(self, trace: Trace) -> None:
        self._trace, self._rules = trace, trace.rules
        self._labels = {benefit.name: label_of(benefit) for benefit in trace.plan.spec.benefit}
        program, weights = trace.plan.program, trace.weights
        lines: dict[tuple[int, int], Line] = {}  # by the stream and the year
        for entry, term in zip(program.entries, program.schedule.terms, strict=True):
            if not entry.stream.cause:  # pay, contributions or the statement
                continue
            span = weights.spans[self._rules.groups.index(entry.group)]
            rows = weights.rows[term["stream"], ..., 0]
            for slot in np.flatnonzero(rows[at.NEED, : span["slots"]] != 0):
                t = int(span["first"] + slot)
                if t != 0 and entry.stream.is_drawn_in_service:
                    continue
                if (term["stream"], t) not in lines:
                    lines[term["stream"], t] = self._line(entry, t)
                weight, measure = rows[term["weight"], slot], trace.measure(term["measure"], t)
                self._add_term(lines[term["stream"], t], entry, weight, measure)
        self._lines = sorted(lines.values(), key=lambda line: line.exit)

    def _line(self, entry: Entry, t: int) -> Line:
        trace, stream, time = self._trace, entry.stream, t + entry.group.timing / 2
        annuity = 1.0
        if stream.pension >= 0:
            ends = [PAST + math.floor(time), PAST + math.ceil(time)]
            annuity = trace.weights.annuities[stream.pension, ends, 0].mean()
        share = 1.0 if entry.share is None else trace.measure(entry.share, t)
        return Line(
            exit=Exit(time, stream.decrement, entry.group.kind),
            t=t,
            entry=entry,
            probability=trace.probability(stream.decrement, t),
            share=share,
            amount=trace.measure(entry.amount, t) / (share or 1.0),
            annuity=annuity,
            parts=defaultdict(float),
            earned={},
        )

    def _add_term(self, line: Line, entry: Entry, weight: float, measure: float) -> None:
        result, pension = entry.term.result, entry.stream.pension
        line.parts[result] += self._trace.count * weight * measure
        whole = line.share * line.amount
        if pension >= 0 and self._trace.plan.program.schedule.is_own[pension]:
            whole *= line.annuity  # which is then in the measure, and not in the weight
        for method in self._accrued_methods():
            if result == f"liability_{method}" and whole:
                line.earned[method] = measure / whole

    def _accrued_methods(self) -> list[str]:
        return [m for m in self._rules.methods if m not in self._rules.level_methods]

    def table(self) -> pl.DataFrame:
        """A row for each exit and benefit."""
        trace, methods = self._trace, self._accrued_methods()
        results = [r for r in self._rules.results if r.startswith(("liability_", "normal_cost_"))]
        rows = [
            (
                *(line.exit.time, trace.x + line.exit.time, line.entry.stream.cause),
                *self._labels[line.entry.stream.flow],
                *(line.probability, line.share, line.amount, line.annuity),
                *(trace.plan.v(line.exit.time), line.parts["pvfb"]),
                *(line.earned.get(method) for method in methods),
                *(line.parts[result] for result in results),
            )
            for line in self._lines
        ]
        figures = [*_FIGURES, *(f"earned_{method}" for method in methods), *results]
        schema = {
            **dict.fromkeys(("time", "age"), pl.Float64),
            **dict.fromkeys(("cause", "benefit", "tranche"), pl.String),
            **dict.fromkeys(figures, pl.Float64),
        }
        return pl.DataFrame(rows, schema, orient="row").fill_nan(None)

    def definitions(self) -> pl.DataFrame:
        """A row for each exit and tranche, with a column for each definition that its benefits'
        `amount`, `when` and `share` read. One that fails, or is not read there, is empty."""
        trace, copies = self._trace, tranche_definitions(self._trace.plan.spec)
        rows: dict[tuple[Exit, int, str, str | None], dict[str, Any]] = {}
        for line in self._lines:
            stream, time = line.entry.stream, line.exit.time
            tranche = self._labels[stream.flow].tranche
            for name, node in stream.definitions.items():
                row = rows.setdefault(
                    (line.exit, line.t, stream.cause, tranche),
                    {
                        "time": time,
                        "age": trace.x + time,
                        "cause": stream.cause,
                        "tranche": tranche,
                    },
                )
                header = copies[name].written_name if name in copies else name
                header = f"definition {header}" if header in _TAKEN else header
                value = trace.measure(line.entry.definitions[name], line.t)
                if math.isnan(value):
                    row[header] = None
                elif self._rules.columns.type_of(node).kind in ("text", "date"):
                    row[header] = trace.in_words(node, value)
                else:
                    row[header] = value
        schema = pl.Schema({"time": float, "age": float, "cause": str, "tranche": str})
        if not rows:
            return pl.DataFrame(schema=schema)
        table = pl.from_dicts(list(rows.values()), infer_schema_length=None, strict=False)
        return table.cast(schema).cast({pl.Null: pl.Float64})

    def chance_of_nothing(self) -> float:
        """The probability of an exit that earns no benefit, or only amounts of 0. The shares of
        one exit's benefits are taken to be of different people, as far as they can be."""
        probability: dict[Exit, float] = {}
        shares: dict[tuple[Exit, str], float] = defaultdict(float)
        for line in self._lines:
            if line.amount != 0 and not line.entry.stream.in_service:
                probability[line.exit] = line.probability
                # A benefit's tranches are paid to the same people.
                key = line.exit, self._labels[line.entry.stream.flow].benefit
                shares[key] = max(shares[key], line.share)
        earning: dict[Exit, float] = defaultdict(float)
        for (exit_, _), share in shares.items():
            earning[exit_] += share
        chance = math.fsum(probability[e] * min(share, 1.0) for e, share in earning.items())
        return max(0.0, round(1.0 - chance, 14))
