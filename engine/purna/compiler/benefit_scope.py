"""What a benefit's formulas see: the member at an exit, or frozen at an earlier time."""

import ast
import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from purna.basis.syntax import FormulaError
from purna.basis.tranches import label_of
from purna.compiler.accounts import AccountRules
from purna.compiler.assumption_rules import AssumptionRules
from purna.compiler.fields import Field, MonthsField
from purna.compiler.formulas import IN_BENEFITS, Resolver, Scope
from purna.compiler.graph import Leaf, Node, reachable
from purna.compiler.member_rules import MemberRules
from purna.compiler.months import months_at_end_of
from purna.dates import time_zero, years_between
from purna.errors import suggest
from purna_kernels import layout as at
from purna_kernels.layout import Op

_SALARY = FormulaError(
    "`salary` is today's pay, and would never grow.",
    "Use `pay`, the pay at the exit. If today's is meant, copy it to a [derived] column.",
)
_NO_PAY = FormulaError(
    "inactive members have no `pay`, `final_pay` or `career_pay`, nor has a benefit with `status`.",
    "Read the amount from a census column, such as `pension`.",
)
_NO_ACCOUNT = FormulaError(
    "inactive members have no account, nor has a benefit with `status`.",
    "Read the balance from a census column.",
)


@dataclass(frozen=True)
class Moment:
    """An exit in year t at the time `exit`, with service and pay as they stand at `time`."""

    resolver: Resolver
    member: MemberRules
    assumptions: AssumptionRules
    accounts: Mapping[str, AccountRules]
    active: bool
    exit: Node
    exit_service: Node
    time: Node
    service: Node
    attribution: bool = False
    months: Callable[[], Node] | None = None  # completed, where `time` does not tell them
    past: bool = False  # `time` may be before 0
    until: Node | None = None  # the time of an as_of(), from which accounts grow no further
    pay_time: Node | None = None  # that of pay and the indices, where it is not `time`

    def frozen(self, u: float | Node) -> "Moment":
        """This exit, with service, pay, indices and balances as they stand at time `u`."""
        time = self.resolver.graph.node(u)
        return replace(self, time=time, service=self.member.s + u, months=None)

    def with_service_at(self, u: float | Node) -> "Moment":
        """As `frozen`, but pay and the indices stay as at the exit."""
        return replace(self.frozen(u), pay_time=self.exit)

    @property
    def _paid_at(self) -> Node:
        return self.time if self.pay_time is None else self.pay_time

    @cached_property
    def scope(self) -> Scope:
        member = self.member
        clock = self.time if self.attribution else self.exit
        variables = {
            **self.assumptions.year_scope(self.assumptions.t).variables,
            "age": lambda: member.x + clock,
            "service": lambda: self.service,
            "service_months": self._months,
            "future_service": self._future_service,
            "time": lambda: clock,
            "exit_age": lambda: member.x + self.exit,
            "exit_service": lambda: self.exit_service,
        }
        functions: dict[str, Callable[[list[ast.expr]], Node]] = {
            "annuity": self._annuity,
            "as_of": self._as_of,
        }
        refused = {"salary": _SALARY}
        if self.active:
            variables["pay"] = self.pay
            functions |= {"final_pay": self._final_pay, "career_pay": self.career_pay}
        else:
            refused |= dict.fromkeys(("pay", "final_pay", "career_pay"), _NO_PAY)
        return Scope(
            variables,
            functions,
            member.column,
            self._paid_at.floor(),
            refused,
            IN_BENEFITS,
            self.account,
        )

    def pay(self) -> Node:
        return self.member.column("salary") * self._rate_of_pay()

    def _future_service(self) -> Node:
        """The service beyond what the member's row gives, and so beyond what its other columns
        count. That is s, unless the member has been aged or is yet to join."""
        given = self.resolver.columns.read("service")
        return self.service - self.member.field(Field.SERVICE_IN_CENSUS, given)

    def _months(self) -> Node:
        if self.months is not None:
            return self.months()
        return (self.member.months() + self.time * 12.0).floor().at_least(0.0)

    def account(self, name: str) -> Node:
        if not self.active:
            raise _NO_ACCOUNT
        account = self.accounts[name]
        balance = account.balance(self.time, self.past)
        end = self.exit if self.until is None else self.exit.at_most(self.until)
        return balance if self.time is end else balance * account.growth(self.time, end)

    def _rate_of_pay(self) -> Node:
        """The pay just before the moment, for a salary of 1."""
        year = (self._paid_at.apply(Op.CEIL) - 1.0).at_least(-self.member.d)
        return year.apply(Op.SERIES, detail=at.PAY_SCALE)

    def _constant(self, name: str, arguments: list[ast.expr], example: str) -> Node:
        fix = f"Write {name}({example})."
        if len(arguments) != 1:
            raise FormulaError(f"{name}() takes one value, not {len(arguments)}.", fix)
        node = self.resolver.number(arguments[0], self.scope)
        fixed = (Leaf.NUMBER, Leaf.PARAMETER, Leaf.TEXT)
        if any(isinstance(n.op, Leaf) and n.op not in fixed for n in reachable([node])):
            raise FormulaError(
                f"the value in {name}() must be made of numbers and parameters.", fix
            )
        return node

    def _final_pay(self, arguments: list[ast.expr]) -> Node:
        end = self._paid_at
        start = (end - self._constant("final_pay", arguments, "3")).at_least(-self.member.d)
        mean = (start < end).choose(start.apply(Op.MEAN_PAY, end), self._rate_of_pay())
        return self.member.column("salary") * mean

    def career_pay(self, arguments: list[ast.expr]) -> Node:
        member, graph, time = self.member, self.resolver.graph, self.time
        zero = graph.number(0.0)
        rate = self._constant("career_pay", arguments, "0.03") if arguments else zero
        salary, entry = member.column("salary"), -member.d

        def grown(amount: Node, years: Node, rate: Node = rate) -> Node:
            return amount if rate is zero else amount * (rate + 1.0) ** years

        def history(time: Node, rate: Node) -> Node:
            """H(T, j): the years since entry, and the fraction by which s differs from d."""
            first_pay = grown(entry.apply(Op.SERIES, detail=at.PAY_SCALE), time + member.d, rate)
            earned = (member.s - member.d) * first_pay + entry.apply(Op.EARNED_PAY, time, rate)
            return salary * earned.at_least(0.0)

        result = history(time, rate)
        columns = self.resolver.columns
        if columns.in_census("past_pay") or "past_pay" in columns.derived:
            known = graph.number(member.balances_at)
            past_pay, estimate = member.column("past_pay"), history(known, zero)

            def scaled(amount: Node) -> Node:
                return estimate.equals(0.0).choose(past_pay, amount * (past_pay / estimate))

            later = salary * known.apply(Op.EARNED_PAY, time, rate)
            later += grown(scaled(history(known, rate)), time + -member.balances_at)
            given = (time < known).choose(scaled(result), later)
            result = columns.takes_no_default("past_pay", past_pay).choose(given, result)
        return result if time is self.exit else grown(result, self.exit - time)

    def _annuity(self, arguments: list[ast.expr]) -> Node:
        pensions = self.assumptions.pension_of
        match arguments:
            case [ast.Constant(value=str(name))]:
                if name in pensions:
                    return self.resolver.graph.leaf(Leaf.ANNUITY, pensions[name])
                labels = map(label_of, self.resolver.spec.benefit)
                if any(label.benefit == name and label.tranche for label in labels):
                    raise FormulaError(
                        f"the benefit {name!r} has tranches, and so no one annuity value.",
                        "State the factor that is meant under [annuities.NAME].",
                    )
                raise FormulaError(
                    f"there is no pension benefit or annuity {name!r}.", suggest(name, pensions)
                )
        raise FormulaError(
            "annuity() takes the name of a pension or an annuity.", "Write annuity('old_age')."
        )

    def _at_end_of(self, day: datetime.date) -> "Moment":
        member, columns = self.member, self.resolver.columns
        cut = years_between(time_zero(member.census_date), time_zero(day)) - member.years
        until = member.looking_back(self.resolver.graph.number(max(cut, -at.PAST + 1.0)))

        def months() -> Node:
            by_then = months_at_end_of(day, columns, columns.read("service") + (cut + member.years))
            return member.field(MonthsField(day), by_then.floor().at_least(0.0)).at_most(
                self._months()
            )

        return replace(
            self,
            time=self.time.at_most(until),
            pay_time=self._paid_at.at_most(until),
            service=(member.s + until).at_least(0.0).at_most(self.service),
            months=months,
            past=True,
            until=until if self.until is None else self.until.at_most(until),
        )

    def _as_of(self, arguments: list[ast.expr]) -> Node:
        fix = "Write as_of('2020-12-31', service)."
        match arguments:
            case [ast.Constant(value=str(text)), formula]:
                try:
                    then = self._at_end_of(datetime.date.fromisoformat(text.strip()))
                except (ValueError, OverflowError):
                    raise FormulaError(f"{text!r} is not a date.", fix) from None
                return self.resolver.value(formula, then.scope)
        raise FormulaError("as_of() takes a date and a formula.", fix)
