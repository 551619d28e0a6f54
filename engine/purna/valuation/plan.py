"""A program with its parameters set, and all that follows from them alone."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from purna.compiler.graph import Leaf, Node, leaves
from purna.compiler.linker import Code
from purna.compiler.pension_parts import WayOfPaying
from purna.compiler.program import Program
from purna.errors import InputError
from purna.valuation.failures import decode
from purna_kernels import layout as at
from purna_kernels.interest import discount_factors, index_levels, weigh_instalments
from purna_kernels.layout import LANES, PAST, YEARS, Floats, Pensions, Records
from purna_kernels.machine.instructions import Machine, Tables
from purna_kernels.machine.interpreter import evaluate

EVERY_YEAR = np.arange(YEARS, dtype=float) - PAST
INTERESTS_KEPT = 256  # each takes 80 kB for each way of paying, and a sweep may have thousands


def vectors(*shape: int, zeros: bool = True) -> Floats:
    """An array of shape [..., LANES] in which no vector straddles two lines of the cache."""
    flat = (np.zeros if zeros else np.empty)((math.prod(shape) + 1) * LANES)
    return flat[-(flat.ctypes.data // 8) % LANES :][: len(flat) - LANES].reshape(*shape, LANES)


def fresh_machine(code: Code, tables: Tables) -> Machine:
    """Registers for one thread, with the constants in place."""
    memory = vectors(code.memory // LANES, zeros=False).ravel()
    memory[code.constants[0]] = code.constants[1]
    buffers = {name: getattr(tables, name).copy() for name in ("keys", "frames", "points")}
    return Machine(code.instructions, memory, tables._replace(**buffers), vectors(YEARS))


class _Interest(NamedTuple):
    """Rates of interest, in a form that can be a cache's key."""

    rates: bytes  # of floats, by time + PAST
    are_spot: bool = False
    past_rate: float | None = None

    def discount(self) -> Floats:
        """[timing, year + PAST]: v(T)."""
        discount = np.empty((3, YEARS))
        discount_factors(np.frombuffer(self.rates).copy(), self.are_spot, discount)
        v = discount[at.END, PAST] if self.past_rate is None else 1 / (1 + self.past_rate)
        with np.errstate(all="ignore"):
            past = v ** np.add.outer([0, 0.5, 1], EVERY_YEAR[:PAST])
            discount[:, :PAST] = past + (past - past)  # an infinity is a failure
        return discount


class Plan:
    """`past_rate` is the interest of the years before 0, which by default is that of year 0.

    `series` gives the rules' named series, by year + PAST.
    """

    def __init__(
        self,
        program: Program,
        parameters: Mapping[str, float] | None = None,
        past_rate: float | None = None,
        series: Mapping[str, Floats] | None = None,
    ) -> None:
        self.program = program
        self.rules = rules = program.rules
        self.spec = rules.spec
        self.parameters = {**self.spec.parameters, **(parameters or {})}
        numbers = rules.assumptions.further_series
        self._series = {numbers[name]: values for name, values in (series or {}).items()}

        by_time = np.empty((len(program.of_time), YEARS))
        evaluate(self.machine(), program.by_time, EVERY_YEAR[None], by_time)
        for number in range(1, 1 + len(rules.assumptions.indices)):
            self._series[number] = np.empty(YEARS)
            index_levels(by_time[number], self._series[number])
        rates, ways = by_time[0], program.pensions.ways
        if rules.assumptions.level_interest and np.isnan(rates[PAST]):
            failure = decode(rules.graph, float(rates[PAST]))
            cause = f"{failure.in_words()}."
            raise InputError(program.source, failure.place, cause, failure.cause.fix)
        spot = self.spec.assumptions.discount_rate_is == "spot"
        interest = _Interest(rates.tobytes(), spot, past_rate)
        self.discount = interest.discount()  # [timing, year + PAST]: v(T)
        # The rates take the place of a way's own formula, so that the cache holds no program.
        self._ways_at_interest = tuple(
            (way, interest)
            if way.interest is None
            else (replace(way, interest=None), _Interest(own.tobytes()))
            for way, own in zip(ways, by_time[len(by_time) - len(ways) :], strict=True)
        )

    def values_of(self, parameters: Sequence[str]) -> tuple[float, ...]:
        return tuple(self.parameters[name] for name in parameters)

    def machine(self, code: Code | None = None, used: Machine | None = None) -> Machine:
        """Registers for one thread: fresh ones, or those `used` for another plan of the program."""
        code = code or self.program.code
        used = used or fresh_machine(code, self.program.tables)
        by_year = used.memory.reshape(-1, LANES)
        for number, values in self._series.items():
            by_year[number * YEARS : (number + 1) * YEARS] = values[:, None]
        for name, offset in code.parameters.items():
            used.memory[offset : offset + LANES] = self.parameters[name]
        return used

    def pensions(self, used: Pensions | None = None) -> Pensions:
        """How every pension is paid, with buffers for one thread: fresh, or `used` as above."""
        instalments, discount = _instalments_at_interest(self._ways_at_interest)
        if used is not None:
            return used._replace(instalments=instalments, discount=discount)
        own = self.program.pensions
        return Pensions(
            *(own.parts, own.formulas, own.inputs, own.year.offset, own.exit_year.offset),
            instalments,
            discount,
            rates=vectors(len(own.formulas), YEARS, zeros=False),
            known=np.zeros(len(own.formulas), np.int64),
            lives=vectors(3, YEARS),
            tails=vectors(3, YEARS),
            ends=np.zeros(3, np.int64),
            payments=vectors(3, at.TIMED + 1, YEARS),
        )

    def evaluate(self, nodes: Sequence[Node], given: Mapping[Node, Floats]) -> Floats:
        """[node, row]: some formulas, for rows that give a value to each of their leaves."""
        assembler = self.program.assembler()
        wiring = assembler.by_row(nodes, list(given))
        columns = np.array(np.broadcast_arrays(*given.values()), float)
        results = np.empty((len(nodes), columns.shape[1]))
        evaluate(self.machine(self.program.linker.link(assembler)), wiring, columns, results)
        return results

    def by_year(self, nodes: Sequence[Node], fields: Floats, years: Floats) -> Floats:
        """[node, year]: assumptions for one member's `fields`; a pension's, after an exit at 0."""
        leaf = self.rules.graph.leaf
        given = {node: fields[int(str(node.detail))] for node in leaves(nodes, Leaf.FIELD)}
        return self.evaluate(
            nodes, {leaf(Leaf.YEAR): years, leaf(Leaf.EXIT_YEAR): 0 * years, **given}
        )

    def v(self, time: float) -> float:
        """The discount factor of a whole or half time."""
        return float(self.discount[int(2 * time) % 2, PAST + math.floor(time)])

    def index_levels(self, year: int) -> dict[str, float]:
        levels = (float(self._series[1 + k][PAST + year]) for k in range(len(self.spec.indices)))
        return dict(zip(self.spec.indices, levels, strict=True))


@lru_cache(maxsize=INTERESTS_KEPT)
def _instalments_at_interest(
    ways: tuple[tuple[WayOfPaying, _Interest], ...],
) -> tuple[Records, Floats]:
    """The `instalments` and the `discount` of `Pensions`. Plans share them, and only read them."""
    instalments = np.zeros((len(ways), YEARS, 2, at.TIMED + 1), at.InstalmentsRecord.dtype)
    at_start = np.empty((len(ways), YEARS))
    for k, (way, interest) in enumerate(ways):
        discount = interest.discount()
        at_start[k] = discount[at.START]
        _weigh_instalments(way, discount, instalments[k])
    return instalments, at_start


def _weigh_instalments(way: WayOfPaying, discount: Floats, weights: Records) -> None:
    if not way.on_death:
        terms = way.instalments
        weigh_instalments(
            discount, terms.per_year, terms.arrears, terms.udd, terms.increase_at, weights
        )
        if way.after_increase is not None:
            weights[:, 1 - way.after_increase] = 0.0
        return
    with np.errstate(all="ignore"):  # it is paid at mid-year, with the chance P(j) - P(j + 1)
        v = discount[at.MID] / discount[at.START]
    for what, weight in ((at.VALUED, v), (at.PAID, 1.0), (at.TIMED, v / 2)):
        weights["now"][:, 0, what] = weight
    weights["later"] = -weights["now"]
