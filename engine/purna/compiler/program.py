"""A basis compiled for a census's columns. Its parameters are still open."""

import threading
from collections.abc import Iterable

import numpy as np

from purna.compiler.assembler import Assembler
from purna.compiler.assumption_rules import TIMINGS, Balance
from purna.compiler.columns import empty_cell, future_date, unreadable_cell
from purna.compiler.fields import Field, FieldKey
from purna.compiler.graph import Cause, Leaf, Node, leaves, reachable
from purna.compiler.linker import Linker
from purna.compiler.look_ups import failure_value
from purna.compiler.member_rules import DAMAGED_ID, LEFT_OUT, NO_ID, SHARED_ID, TOO_LARGE
from purna.compiler.pension_parts import PensionParts
from purna.compiler.pension_rules import PensionRules
from purna.compiler.rules import Rules
from purna.compiler.scenario_code import ScenarioCode
from purna.compiler.schedule import Scheduler
from purna.compiler.sharing import Sharing
from purna_kernels import layout as at
from purna_kernels.machine.fusion import FusedLoops
from purna_kernels.machine.instructions import Op

_COMPILING = threading.Lock()


class Program:
    """Without `own_increases`, every increase is in the lines' annuity values, however slow."""

    def __init__(self, rules: Rules, own_increases: bool = True) -> None:
        self.rules = rules
        self.source = rules.graph.source
        self.cash_flows = rules.cash_flows
        assumptions, member, assembler = rules.assumptions, rules.member, self.assembler()

        self.sharing = sharing = Sharing(rules, own_increases)
        scheduler = Scheduler(rules, sharing, assembler)
        self.schedule, self.entries = scheduler.schedule(), scheduler.entries
        self.flows = scheduler.flows
        self.pensions = PensionParts(rules, sharing.is_own, assembler)
        self.holders = self._holders()
        self.pay_growth = assembler.by_year([assumptions.pay_growth])
        self.rates = assembler.by_year(assumptions.rates)
        timings = [TIMINGS.index(decrement.timing) for decrement in assumptions.decrements]
        self.timing_ends = np.searchsorted(timings, range(3), side="right").astype(np.int64)
        # These depend on the year alone: the discount rate, the indices and each way's interest.
        interest = [way.interest or assumptions.discount_rate for way in self.pensions.ways]
        self.of_time = [assumptions.discount_rate, *assumptions.indices, *interest]
        self.by_time = assembler.by_row(self.of_time, [assumptions.t])

        self.inputs = leaves(member.fields, Leaf.CELL, Leaf.YEARS_SINCE, Leaf.YEAR_OF)
        self.columns = list(dict.fromkeys(str(node.detail) for node in self.inputs))
        for name in self.columns:  # numbered now, since threads only read the graph
            for cause in (empty_cell, unreadable_cell, future_date):
                rules.graph.cause(cause(name))
        for reason in (NO_ID, SHARED_ID, DAMAGED_ID, TOO_LARGE, LEFT_OUT):
            rules.graph.cause(reason)
        self.fault_field, self.group_field = self.field(Field.FAULT), self.field(Field.GROUP)
        self.members = assembler.by_row(member.fields, self.inputs)
        fields = leaves(sharing.coarse, Leaf.FIELD)
        self.coarse_keys = assembler.by_row(sharing.coarse, fields)
        self.coarse_keys.inputs["field"] = [leaf.detail for leaf in fields]

        self.linker = Linker(rules.columns, rules.look_ups)
        self.words, self.tables = self.linker.words, self.linker.tables
        self.assembled, self.scheduler = assembler, scheduler
        self.code = self.linker.link(assembler)
        self.loops = {
            with_awards: FusedLoops(self.code.instructions, self.schedule, with_awards)
            for with_awards in (False, True)
        }
        self._scenario_code: ScenarioCode | None = None

    def scenario_code(self) -> ScenarioCode:
        """The code for many scenarios, which is compiled when it is first asked for."""
        with _COMPILING:
            self._scenario_code = self._scenario_code or ScenarioCode(self)
            return self._scenario_code

    def assembler(self) -> Assembler:
        """An empty one, whose memory starts with the series."""
        assumptions = self.rules.assumptions
        further = assumptions.further_series
        own = [number for key, number in further.items() if isinstance(key, Balance)]
        return Assembler(1 + len(assumptions.indices) + len(further), own)

    def failure(self, cause: Cause) -> float:
        return failure_value(self.rules.graph.cause(cause))

    @property
    def reads(self) -> list[str]:
        """The census columns that a valuation needs."""
        group = self.rules.member.group_column
        return ["member_id", *self.columns, *([group] if group else [])]

    def field(self, name: FieldKey) -> int:
        return self.rules.member.names.index(name)

    def _holders(self) -> at.Ints:
        """[pension, status]: whether members of that status need its annuity values."""
        rules, schedule = self.rules, self.schedule
        holders = np.zeros((len(rules.assumptions.pensions), len(rules.member.statuses)), np.int64)
        for group in schedule.groups:
            for table in ("streams", "annuities"):
                pensions = getattr(schedule, table)[slice(*group[table])]["pension"]
                holders[pensions[pensions >= 0], group["holder"]] = True
        return holders

    @property
    def pension_formulas(self) -> list[Node]:
        """All that the lines' annuity values are made of."""
        assumptions = self.rules.assumptions
        own = [node for pension in assumptions.pensions for node in self._formulas_of(pension)]
        return [assumptions.discount_rate, *own]

    def _formulas_of(self, pension: PensionRules) -> list[Node]:
        interest = pension.interest or self.rules.assumptions.discount_rate
        increases = map(pension.increase_of, pension.terms)
        return [interest, *pension.at_exit, *pension.yearly, *increases]

    def parameters_of(self, roots: Iterable[Node]) -> list[str]:
        """The parameters that some formulas depend on, also through pay, indices and annuities."""
        assumptions, found = self.rules.assumptions, set()
        series = [assumptions.pay_growth, *assumptions.indices]
        behind: set[Node] = set()
        for node in reachable(roots):
            match node.op, node.detail:
                case Leaf.PARAMETER, str(name):
                    found.add(name)
                case Leaf.ANNUITY, int(number):
                    behind.update(self._formulas_of(assumptions.pensions[number]))
                case Op.SERIES | Op.MEAN_PAY | Op.EARNED_PAY, int(number) if number < len(series):
                    behind.add(series[number])
        return sorted(found.union(self.parameters_of(behind) if behind else ()))
