"""A whole basis as formulas: what is measured at each exit, and which results it adds to."""

import datetime
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

from purna.basis.pension_keys import own_and_inherited_keys
from purna.basis.reads import names_read
from purna.basis.schema import ANNIVERSARY, BasisFile, Benefit
from purna.basis.syntax import parse
from purna.basis.tables import BasisTable
from purna.compiler.accounts import AccountRules
from purna.compiler.ageing import result_at
from purna.compiler.anniversaries import anniversary
from purna.compiler.assumption_rules import TIMINGS, AssumptionRules
from purna.compiler.benefit_scope import Moment
from purna.compiler.columns import Columns
from purna.compiler.earning import EarnedAmount, Earning
from purna.compiler.fields import PAST_PAY, SALARY, FieldKey, OpeningField
from purna.compiler.formulas import Resolver
from purna.compiler.graph import Cause, Graph, Leaf, Node, leaves, reachable, substitute
from purna.compiler.look_ups import LookUps
from purna.compiler.member_rules import MemberRules
from purna.compiler.statement import statement_lines
from purna.group_key import GroupKey
from purna.methods import COST_METHODS, CostMethod
from purna.names import STANDARD_COLUMNS, Kind, fold
from purna_kernels import layout as at
from purna_kernels.layout import Op

_TERMS_OF_PAYMENT = ("start_age", "term", "certain", "increase", "deferred_increase")


@dataclass(frozen=True)
class Term:
    measure: Node
    weight: int
    result: str
    place: str  # in the basis, for a failure of the measure


@dataclass(frozen=True, eq=False)
class Stream:
    """One benefit earned by one cause; or pay or contributions, year by year."""

    flow: str
    cause: str
    decrement: int
    pension: int
    need: Node
    amount: Node
    accrued: Node
    terms: list[Term]
    share: Node | None = None  # of the exits, those that earn it; `amount` has this factor in it
    earning: Earning | None = None  # of a benefit that an active member has still to earn
    in_service: bool = False  # whether it is paid to a member who stays, and so is no exit's
    definitions: Mapping[str, Node] = field(default_factory=dict)  # in a trace, those that it reads

    @property
    def is_drawn_in_service(self) -> bool:
        """Whether an active member holds it already, and so only time 0 has an amount."""
        return self.in_service and self.earning is None


@dataclass(frozen=True, eq=False)
class Group:
    kind: int
    timing: int
    holder: int
    streams: list[Stream] = field(default_factory=list)
    others: list[Node] = field(default_factory=list)  # formulas that need only its inputs


class Rules:
    """Without `columns`, any unknown name is taken for a census column.

    With a `census_date`, the census is of another year than the valuation, and its members are
    aged. For each time `ahead`, there are further results: the fields that move with pay.
    `balances_at` is the time at which `past_pay` and the opening balances are given.
    With `traced`, members keep some fields that no formula needs. With `statement`, the keys of
    [statement] are further results.
    """

    def __init__(
        self,
        source: str,
        spec: BasisFile,
        tables: Mapping[str, BasisTable],
        *,
        census_name: str = "the census",
        columns: Collection[str] | None = None,
        optional: Collection[str] = (),
        needed_by: Mapping[str, Collection[str]] | None = None,
        group_key: GroupKey | None = None,
        cash_flows: bool = False,
        census_date: datetime.date | None = None,
        balances_at: int = 0,
        ahead: Collection[int] = (),
        traced: bool = False,
        statement: bool = False,
    ) -> None:
        self.spec = spec
        self.graph = graph = Graph(source)
        self.group_key = group_key or GroupKey.cohort(source, spec.valuation.cohort)
        self.columns = Columns(
            graph, census_name, columns, set(optional), self.group_key, needed_by
        )
        self.look_ups = LookUps(graph, tables)
        self.resolver, self.member, self.assumptions = self._begin(census_date, balances_at)
        scale = self.assumptions.t.apply(Op.SERIES, detail=at.PAY_SCALE)
        self.pay = self.member.column("salary") * scale  # of year t
        self.accounts = {
            name: AccountRules(name, self.resolver, self.member, self.assumptions, self.pay)
            for name in spec.accounts
        }
        self.methods = list(dict.fromkeys(spec.valuation.methods))
        self.level_methods = [m for m in self.methods if not COST_METHODS[m].earned_by]
        self.payers = [
            p for p in ("member", "employer") if getattr(spec.contributions, p) is not None
        ]
        self.cash_flows, self.traced = cash_flows, traced
        if traced:
            self.member.keep_for_display()

        kinds = [(at.FINAL_EXIT, at.START), *((at.FUTURE_EXITS, timing) for timing in range(3))]
        if self.level_methods and spec.valuation.funding_span == "career":
            kinds += [(at.PAST_EXITS, timing) for timing in range(3)]
        groups = [self._exits(kind, timing, at.ACTIVE) for kind, timing in kinds]
        holders = range(1, len(self.member.statuses))
        groups += [self._exits(at.FINAL_EXIT, at.START, holder) for holder in holders]
        self.statement = statement_lines(self._final_retirement()) if statement else []
        groups.append(self._statement())
        self._later = [term for time in ahead for term in self._fields_at(time)]
        self.groups = [*self._service(), *(group for group in groups if group.streams)]

    def _begin(
        self, census_date: datetime.date | None, balances_at: int
    ) -> tuple[Resolver, MemberRules, AssumptionRules]:
        resolver = Resolver(self.spec, self.graph, self.columns, self.look_ups)
        member = MemberRules(resolver, census_date, balances_at)
        return resolver, member, AssumptionRules(resolver, member)

    @property
    def results(self) -> list[str]:
        """The results that the kernels sum, in the order of the result folder's columns."""
        names = ["pay", "pvfb", "pv_future_pay", "pv_year_pay"]
        names += [f"{figure}_{m}" for m in self.methods for figure in ("liability", "normal_cost")]
        names += [f"{pv}_{p}_contributions" for p in self.payers for pv in ("pv", "pv_year")]
        names += [name for line in self.statement for name in (line.column, line.fails_result)]
        return names + [term.result for term in self._later]

    def drawn_streams(self) -> list[Stream]:
        """Those of the pensions that active members draw in service."""
        return [s for group in self.groups for s in group.streams if s.is_drawn_in_service]

    def wanted(self) -> dict[str, Kind]:
        """The census columns that are read, and as what."""
        read = leaves(self.member.fields, Leaf.CELL, Leaf.YEARS_SINCE, Leaf.YEAR_OF)
        return {
            **{str(node.detail): self.columns.kind(str(node.detail)) for node in read},
            "member_id": STANDARD_COLUMNS["member_id"],
        }

    def _fields_at(self, u: int) -> Iterator[Term]:
        """The fields that move with pay, as a census at the whole time u would give them."""
        member, assumptions, time = self.member, self.assumptions, self.graph.number(u)
        then = self._moment(time, member.s + u, past=u < 0)
        later: dict[FieldKey, Node] = {SALARY: then.pay()}
        if self.spec.valuation.salary_year == "coming":
            growth = substitute(assumptions.pay_growth, assumptions.t, time - 1.0)
            later[SALARY] *= (time > -member.d).choose(growth + 1.0, 1.0)
        if PAST_PAY in member.names:
            later[PAST_PAY] = then.career_pay([])
        later |= {OpeningField(name): then.account(name) for name in self.accounts}
        for name, value in later.items():  # looking ahead rejects no row
            if name in member.names:
                value = value.otherwise(self.graph.leaf(Leaf.FIELD, member.names.index(name)))
            yield Term(value.otherwise(0.0), at.PRESENT_VALUE, result_at(name, u), "")

    def _service(self) -> list[Group]:
        """Pay, and the contributions of each year in service."""
        graph, t, pay = self.graph, self.assumptions.t, self.pay
        need = graph.leaf(Leaf.NEED, -1)
        today = Term(pay, at.PRESENT_VALUE, "pay", "assumptions.pay_growth")
        payroll = [Stream("payroll", "", -1, -1, need, pay, pay, [today, *self._later])]
        flows = [("payroll", pay, "pv_future_pay", "pv_year_pay", today.place)]
        scope = self.assumptions.year_scope(t, pay=lambda: pay)
        for payer in self.payers:
            name, place = f"{payer}_contributions", f"contributions.{payer}"
            amount = self.resolver.formula(getattr(self.spec.contributions, payer), place, scope)
            flows.append((name, amount, f"pv_{name}", f"pv_year_{name}", place))
        years = []
        for name, amount, in_all, in_first_year, place in flows:
            amount = graph.apply(Op.GATE, 1.0, amount, need)
            terms = [
                Term(amount, at.PRESENT_VALUE, in_all, place),
                Term(amount, at.FIRST_YEAR_VALUE, in_first_year, place),
            ]
            years.append(Stream(name, "", -1, -1, need, amount, amount, terms))
        return [
            Group(at.PAYROLL, at.START, at.ACTIVE, payroll),
            Group(at.SERVICE_YEARS, at.START, at.ACTIVE, years),
        ]

    def _statement(self) -> Group:
        group, need = Group(at.STATEMENT, at.START, at.ACTIVE), self.graph.leaf(Leaf.NEED, -1)
        for line in self.statement:
            terms = [
                Term(line.value, at.PRESENT_VALUE, line.column, ""),
                Term(line.fails, at.PRESENT_VALUE, line.fails_result, ""),
            ]
            group.streams.append(Stream("", "", -1, -1, need, line.value, line.value, terms))
        return group

    def _final_retirement(self) -> Moment:
        moment = self._moment(self.assumptions.t, self.member.final_service())
        return replace(moment, months=self.member.final_months)

    def _exits(self, kind: int, timing: int, holder: int) -> Group:
        """The benefits of one kind of slot, for the members of the status numbered `holder`."""
        group, active = Group(kind, timing, holder), holder == at.ACTIVE
        moment, causes = self._exit_of(group)
        decrements = {fold(decrement.name) for decrement in self.assumptions.decrements}
        has_time_zero = active and timing == at.START and kind != at.PAST_EXITS
        for number, benefit in enumerate(self.spec.benefit):
            named = {fold(name) for name in (benefit.on if active else benefit.status) or ()}
            earned = [(decrement, name) for decrement, name in causes if fold(name) in named]
            if earned:
                stream = self._stream(benefit, self.graph.leaf(Leaf.NEED, number), moment, kind)
                group.streams.extend(replace(stream, decrement=k, cause=c) for k, c in earned)
            if active and ANNIVERSARY in named - decrements:
                group.streams.append(self._award(benefit, number, group))
            if has_time_zero and "active" in map(fold, benefit.status or ()):
                group.streams.append(self._drawn_in_service(benefit, number, kind))
        return group

    def _exit_of(self, group: Group) -> tuple[Moment, list[tuple[int, str]]]:
        """A group's moment, and its causes: each a decrement's number, or -1, and a name."""
        member, time = self.member, self.assumptions.t + group.timing / 2
        if group.holder != at.ACTIVE:
            return self._moment(time, member.s, active=False), [(-1, member.statuses[group.holder])]
        if group.kind == at.FINAL_EXIT:
            return self._final_retirement(), [(-1, "retirement")]
        decrements = enumerate(self.assumptions.decrements)
        causes = [(k, d.name) for k, d in decrements if d.timing == TIMINGS[group.timing]]
        if group.kind == at.PAST_EXITS:
            return self._moment(time, (member.s + time).at_least(0.0), past=True), causes
        return self._moment(time, member.s + time), causes

    def _award(self, benefit: Benefit, number: int, group: Group) -> Stream:
        """The part of each anniversary's award that is paid at the group's time of the year."""
        is_final, need = group.kind == at.FINAL_EXIT, self.graph.leaf(Leaf.NEED, -2 - number)
        day = anniversary(self.resolver, self.member, self.assumptions, group.timing, is_final)
        moment = self._moment(day.time, day.service, past=group.kind == at.PAST_EXITS)
        moment = replace(moment, months=lambda: day.service * 12.0)
        stream = self._stream(benefit, need, moment, group.kind, day.chance)
        return replace(stream, cause=ANNIVERSARY, in_service=True)

    def _drawn_in_service(self, benefit: Benefit, number: int, kind: int) -> Stream:
        """An active member holds it as an inactive one would: for certain, from time 0. That time
        is the start of the first year or, with no year left, the final retirement."""
        t, need = self.assumptions.t, self.graph.leaf(Leaf.NEED, number)
        today = self._moment(t, self.member.s, active=False)
        stream = self._stream(benefit, need, today, kind, chance=t.equals(0.0))
        return replace(stream, cause="active", in_service=True)

    def _moment(self, time: Node, service: Node, active: bool = True, past: bool = False) -> Moment:
        rules = self.resolver, self.member, self.assumptions, self.accounts
        return Moment(*rules, active, time, service, time, service, past=past)

    def _share(self, benefit: Benefit, moment: Moment) -> Node:
        """The part of the exits that earn a benefit, which is 0 where its `when` is false."""
        place, resolver = f"benefit.{benefit.name}", self.resolver
        when = resolver.formula(benefit.when, f"{place}.when", moment.scope).truth()
        if benefit.share is None:
            return when
        share = resolver.formula(benefit.share, f"{place}.share", moment.scope)
        cause = Cause("the share is {}, which is outside 0 to 1", "For 85%, write 0.85.")
        share = share.require((share >= 0.0) * (share <= 1.0), cause).placed(f"{place}.share")
        return share if when is self.graph.number(1.0) else when.apply(Op.GATE, share, 1.0)

    def _stream(
        self, benefit: Benefit, need: Node, moment: Moment, kind: int, chance: Node | None = None
    ) -> Stream:
        """A benefit at a moment, before it has a cause. `chance` is a further share."""
        place = f"benefit.{benefit.name}"
        share = self._share(benefit, moment)
        if chance is not None:
            share = chance.apply(Op.GATE, share, 1.0)
        amount = self.resolver.formula(benefit.amount, f"{place}.amount", moment.scope)
        whole = share.apply(Op.GATE, amount, need)
        pension = self.assumptions.pension_of.get(benefit.name, -1)
        stream = Stream(benefit.name, "", -1, pension, need, whole, whole, [], share)
        if self.traced:
            stream = replace(stream, definitions=self._definitions_read(benefit, moment))
        if not moment.active:  # a benefit that is held by a status is wholly earned
            results = ["pvfb", *(f"liability_{method}" for method in self.methods)]
            return replace(stream, terms=[Term(whole, at.PRESENT_VALUE, r, place) for r in results])

        earning, accrued, terms = Earning(benefit, moment, amount), whole, []
        if kind != at.PAST_EXITS:
            earning.check_attribution()
            terms.append(Term(whole, at.PRESENT_VALUE, "pvfb", place))
            terms += self._accrued_terms(earning, share, need)
            if self.cash_flows or "puc" in self.methods:
                accrued, _, where = self._accrued(earning, COST_METHODS["puc"], share, need)
            if self.cash_flows and "puc" not in self.methods:
                # It adds nothing, but rejects a row whose accrued payments fail.
                terms.append(Term(accrued * 0.0, at.PRESENT_VALUE, "pvfb", where))
        for k, name in enumerate(self.level_methods):
            terms.append(Term(whole, at.FIRST_METHOD + 2 * k, f"liability_{name}", place))
            terms.append(Term(whole, at.FIRST_METHOD + 2 * k + 1, f"normal_cost_{name}", place))
        return replace(stream, accrued=accrued, terms=terms, earning=earning)

    def _definitions_read(self, benefit: Benefit, moment: Moment) -> dict[str, Node]:
        """By name, the definitions that a benefit's amount, `when` and `share` read at a moment,
        and then those of its terms of payment."""
        formulas = [f for f in (benefit.amount, benefit.when, benefit.share) if f is not None]
        names, known = (
            names_read(self.spec, self.look_ups.tables, formulas),
            moment.scope.definitions,
        )
        read = {name: known[name] for name in names if name in known}
        if benefit.form == "lump_sum":
            return read
        return read | self._fixed_terms(benefit)

    def _fixed_terms(self, benefit: Benefit) -> dict[str, Node]:
        """The definitions behind a pension's start, length and increases, if they are the same in
        every year, and so have one value to show."""
        keys = own_and_inherited_keys(benefit, self.spec.pension)
        formulas = [keys[key] for key in _TERMS_OF_PAYMENT if key in keys]
        t = self.assumptions.t
        # These two go by the time of exit in a pension's keys, so they count as changing.
        scope = self.assumptions.year_scope(t, entry_age=lambda: t, exit_service=lambda: t)
        for formula in formulas:
            self.resolver.value(parse(formula), scope)
        return {
            name: node for name, node in scope.definitions.items() if t not in reachable([node])
        }

    def _accrued_terms(self, earning: Earning, share: Node, need: Node) -> Iterator[Term]:
        """A benefit's part in each accrued-benefit method's liability and normal cost."""
        for name, method in COST_METHODS.items():
            if method.earned_by and name in self.methods:
                so_far, in_year, place = self._accrued(earning, method, share, need)
                yield Term(so_far, at.PRESENT_VALUE, f"liability_{name}", place)
                yield Term(in_year, at.PRESENT_VALUE, f"normal_cost_{name}", place)

    def _accrued(
        self, earning: Earning, method: CostMethod, share: Node, need: Node
    ) -> tuple[Node, Node, str]:
        """B(0) and B(1) - B(0): the part of a benefit earned so far, and in the coming year. Also
        the place in the basis to which their failures belong."""
        amount, exit_time = earning.amount, earning.moment.exit
        by_time = []
        for u in (0.0, 1.0):
            earned = earning.by(method, u)
            if isinstance(earned, EarnedAmount):
                by_time.append((exit_time <= u).choose(amount, earned.amount))
            else:
                by_time.append(earned.so_far.apply(Op.SHARE, earned.in_all, exit_time <= u))
        now, in_year = by_time[0], by_time[1] - by_time[0]
        if isinstance(earned, EarnedAmount):
            now, in_year = (share.apply(Op.GATE, part, need) for part in (now, in_year))
        else:
            live = need if share is self.graph.number(1.0) else share.apply(Op.GATE, 1.0, need)
            now, in_year = (live.apply(Op.GATE, amount, part) for part in (now, in_year))
        return now, in_year, earned.place
