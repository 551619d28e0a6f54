"""What a basis expects of each member in the coming year, as further results of the kernels."""

from dataclasses import replace
from enum import Enum
from typing import Any

from purna.basis.schema import ANNIVERSARY
from purna.compiler.assumption_rules import TIMINGS
from purna.compiler.fields import SERVICE, ColumnField, Field, LaterField
from purna.compiler.graph import Leaf, Node, leaves, substitute
from purna.compiler.pension_rules import FOR_LIFE, PensionRules
from purna.compiler.rules import Group, Rules, Stream, Term
from purna.names import fold
from purna_kernels import layout as at
from purna_kernels.layout import Op

NO_DECREMENT = -1  # in place of a decrement's number: the final retirement, or being inactive
_WITH_SPOUSE = (at.SPOUSE, at.SPOUSE_AFTER_MEMBER, at.SPOUSE_IN_DEFERMENT)


class FirstYear(Enum):
    """The further results, for one person. Money and the chances of exits are discounted to 0."""

    # For each decrement's number:
    CHANCE = "the chance of an exit in the year"
    LATER_CHANCE = "that chance, for one who was to retire by r + 1 and not by r"
    LUMP_SUMS = "the lump sums of those exits"
    PENSIONS = "the pensions of those exits"
    PENSIONS_IN_YEAR = "the instalments that fall within the year"
    CASH_IN_YEAR = "those instalments, without interest from the exit"
    # For each number of a timing:
    AWARDS = "the awards paid in service"
    # For the member:
    LUMP_SUMS_AT_1 = "the lump sums that fall due at the very end of the year"
    DEFERMENT = "the years until an inactive member's own benefits begin"
    DYING = "an inactive member's chance of dying in the year"
    SPOUSE_DYING = "the spouse's chance"
    IF_ALIVE = "what is paid after the year, if an inactive member lives through it"
    IF_BOTH_LIVE = "likewise, if the spouse does too"
    IF_DEAD = "likewise, if the member dies in the year"
    DRAWN = "the pensions that an active member draws in service"
    DRAWN_IN_YEAR = "their instalments that fall within the year"
    DRAWN_CASH = "those instalments, without interest"
    DRAWN_IF_ALIVE = "what they pay after the year, if the member and any spouse live through it"
    # For each name of a benefit that a status holds:
    AMOUNT = "its amount"
    RISEN_AMOUNT = "its amount a year on"
    # For each field that those amounts read:
    RISE = "its rise in the year"


Figure = tuple[FirstYear, int | str | ColumnField | None]  # a kind of result, and what it is for


class DrawnApartRules(Rules):
    """With the further result `DRAWN_VALUE`, if any pension is drawn in service."""

    DRAWN_VALUE = "the value of the pensions that an active member draws in service"

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        for stream in self.drawn_streams():
            stream.terms.append(Term(stream.amount, at.PRESENT_VALUE, self.DRAWN_VALUE, ""))

    @property
    def results(self) -> list[str]:
        return [*super().results, self.DRAWN_VALUE] if self.drawn_streams() else super().results


class FirstYearRules(Rules):
    """The exits of year 0 are valued apart, and their pensions again for that year alone.

    figures        the name of each further result. A basis has only those that it gives rise to.
    amount_fields  the fields that inactive members' amounts read, such as the column `pension`
    rising         the names of the benefits that read them
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self.figures: dict[Figure, str] = {}
        super().__init__(*arguments, ahead=[1], **options)
        self.amount_fields: list[ColumnField] = []
        self.rising: list[str] = []
        self._last_need = len(self.spec.benefit)
        self.has_awards = any(s.in_service for group in self.groups for s in group.streams)
        for group in self.groups:
            if group.kind in (at.FUTURE_EXITS, at.FINAL_EXIT):
                streams = [stream for stream in group.streams if stream.cause]
                drawn = [stream for stream in streams if stream.is_drawn_in_service]
                for stream in streams:
                    if stream in drawn:
                        self._add_drawn(group, stream)
                    else:
                        self._add_benefit(group, stream)
                self._add_increases(group, drawn)
                if group.holder != at.ACTIVE:
                    self._add_survival(group, [s for s in streams if s.pension >= 0])
                    self._add_deferment(group, [s for s in streams if s.pension >= 0])
                    self._add_increases(group, streams)
        self._add_chances()

    @property
    def results(self) -> list[str]:
        return [*super().results, *self.figures.values()]

    @property
    def causes(self) -> list[str]:
        """Those of leaving, folded, and last ANNIVERSARY if it brings awards to those who stay."""
        names = [*(fold(decrement.name) for decrement in self.spec.decrement), "retirement"]
        if self.has_awards:
            names.append(ANNIVERSARY)
        return list(dict.fromkeys(names))

    def _add(
        self,
        group: Group,
        measure: Node,
        figure: Figure,
        decrement: int = NO_DECREMENT,
        pension: int = -1,
    ) -> None:
        """A further stream. The failures of its weights are those of the ordinary streams."""
        self._last_need += 1
        result = self.figures.setdefault(figure, f"{figure[0].name} {figure[1]}")
        need, flow = self.graph.leaf(Leaf.NEED, self._last_need), self.spec.benefit[0].name
        term = Term(measure, at.PRESENT_VALUE, result, "")
        group.streams.append(Stream(flow, "", decrement, pension, need, measure, measure, [term]))

    def _add_chances(self) -> None:
        in_year, decrements = self.assumptions.t.equals(0.0), self.assumptions.decrements
        groups = {(g.kind, g.timing, g.holder): g for g in self.groups}
        exits = [(at.FUTURE_EXITS, TIMINGS.index(d.timing), k) for k, d in enumerate(decrements)]
        for kind, timing, k in [*exits, (at.FINAL_EXIT, at.START, NO_DECREMENT)]:
            group = groups.setdefault((kind, timing, at.ACTIVE), Group(kind, timing, at.ACTIVE))
            self._add(group, in_year, (FirstYear.CHANCE, k), k)
            if Field.PART_YEAR in self.member.names:
                later_age = self.graph.leaf(
                    Leaf.FIELD, self.member.names.index(LaterField(Field.R))
                )
                is_later = self.member.r().equals(later_age)
                self._add(group, in_year * is_later, (FirstYear.LATER_CHANCE, k), k)
        self.groups = list(groups.values())

    def _in_year_only(self, rules: PensionRules, discounted: bool = True) -> int:
        """The number of a pension that is paid as `rules` say, but not from time 1 on."""
        interest = rules.interest if discounted else self.graph.number(0.0)
        return self.assumptions.pension(replace(rules, first_year_only=True, interest=interest))

    def _amount_in(self, year: float, stream: Stream) -> Node:
        return self.assumptions.t.equals(year).apply(Op.GATE, stream.amount, 1.0)

    def _add_drawn(self, group: Group, stream: Stream) -> None:
        """What a pension that is drawn in service pays within the year, and after it."""
        amount, rules = stream.amount, self.assumptions.pensions[stream.pension]
        in_year, undiscounted = self._in_year_only(rules), self._in_year_only(rules, False)
        self._add(group, amount, (FirstYear.DRAWN, None), pension=stream.pension)
        self._add(group, amount, (FirstYear.DRAWN_IN_YEAR, None), pension=in_year)
        self._add(group, amount, (FirstYear.DRAWN_CASH, None), pension=undiscounted)
        alive = self._with_rate(self._with_rate(rules, at.MORTALITY, 0.0), at.SPOUSE_MORTALITY, 0.0)
        figure = FirstYear.DRAWN_IF_ALIVE, None
        self._add(group, amount, figure, pension=self.assumptions.pension(alive))
        self._add(group, -amount, figure, pension=self._in_year_only(alive))

    def _add_benefit(self, group: Group, stream: Stream) -> None:
        """What the year's exits are worth, and what of that is paid within the year."""
        k, amount = stream.decrement, self._amount_in(0.0, stream)
        if stream.pension >= 0:
            rules = self.assumptions.pensions[stream.pension]
            in_year, undiscounted = self._in_year_only(rules), self._in_year_only(rules, False)
            self._add(group, amount, (FirstYear.PENSIONS, k), k, stream.pension)
            self._add(group, amount, (FirstYear.PENSIONS_IN_YEAR, k), k, in_year)
            self._add(group, amount, (FirstYear.CASH_IN_YEAR, k), k, undiscounted)
            return
        if stream.in_service:
            self._add(group, amount, (FirstYear.AWARDS, group.timing))
        else:
            self._add(group, amount, (FirstYear.LUMP_SUMS, k), k)
        if group.kind == at.FINAL_EXIT and group.holder == at.ACTIVE:
            self._add(group, self._amount_in(1.0, stream), (FirstYear.LUMP_SUMS_AT_1, None))

    def _of_year_zero(self, rate: Node) -> Node:
        return substitute(rate, self.graph.leaf(Leaf.EXIT_YEAR), self.assumptions.t).otherwise(0.0)

    def _add_survival(self, group: Group, streams: list[Stream]) -> None:
        """What an inactive member's pensions are worth after the year, by who lives through it."""
        pensions = [self.assumptions.pensions[stream.pension] for stream in streams]
        if not pensions:
            return
        first = next((rules for rules in pensions if rules.life != at.SPOUSE), pensions[0])
        own = at.SPOUSE_MORTALITY if first.life == at.SPOUSE else at.MORTALITY
        self._add(group, self._of_year_zero(first.yearly[own]), (FirstYear.DYING, None))
        joint = [rules for rules in pensions if rules.life in _WITH_SPOUSE and own == at.MORTALITY]
        if joint:
            dying = self._of_year_zero(joint[0].yearly[at.SPOUSE_MORTALITY])
            self._add(group, dying, (FirstYear.SPOUSE_DYING, None))
        for stream, rules in zip(streams, pensions, strict=True):
            alive = self._with_rate(rules, own, 0.0)
            both = self._with_rate(alive, at.SPOUSE_MORTALITY, 0.0) if rules in joint else alive
            states = {
                FirstYear.IF_BOTH_LIVE: both,
                FirstYear.IF_ALIVE: alive,
                FirstYear.IF_DEAD: self._with_rate(rules, own, 1.0),
            }
            for state, given in states.items():
                whole, in_year = self.assumptions.pension(given), self._in_year_only(given)
                self._add(group, stream.amount, (state, None), pension=whole)
                self._add(group, -stream.amount, (state, None), pension=in_year)

    def _add_deferment(self, group: Group, streams: list[Stream]) -> None:
        """When an inactive member's first benefit begins, and the lump sums due at time 1."""
        never = first = self.graph.number(FOR_LIFE)
        for stream in streams:
            rules = self.assumptions.pensions[stream.pension]
            years = self._of_year_zero(rules.at_exit[0])
            if rules.life in (at.MEMBER, at.ON_SURVIVAL):
                first = first.at_most(stream.amount.truth().choose(years, never))
            if rules.life == at.ON_SURVIVAL:
                alive, due = self._with_rate(rules, at.MORTALITY, 0.0), stream.amount * (years <= 1)
                figure = FirstYear.LUMP_SUMS_AT_1, None
                self._add(group, due, figure, pension=self.assumptions.pension(alive))
                self._add(group, -due, figure, pension=self._in_year_only(alive))
        if first is not never:
            self._add(group, (first < never).choose(first, 0.0), (FirstYear.DEFERMENT, None))

    def _with_rate(self, rules: PensionRules, which: int, rate: float) -> PensionRules:
        """A pension in which one of the yearly rates is `rate` in year 0."""
        yearly = list(rules.yearly)
        yearly[which] = self.assumptions.t.equals(0.0).choose(rate, yearly[which])
        member, spouse, increase, deferred_increase = yearly
        return replace(rules, yearly=(member, spouse, increase, deferred_increase))

    def _add_increases(self, group: Group, streams: list[Stream]) -> None:
        """A column of the census, and each amount made from it, is expected to rise as does the
        first benefit that reads it."""
        increases: dict[ColumnField, Node] = {}
        today = self.assumptions.t.equals(0.0)
        formulas = {benefit.name: benefit.amount for benefit in self.spec.benefit}
        scope = self._moment(self.assumptions.t, self.member.s, active=False).scope
        for stream in streams:
            name, increase = stream.flow, self.graph.number(0.0)
            if stream.pension >= 0:
                rules = self.assumptions.pensions[stream.pension]
                deferred, in_payment = rules.yearly[at.DEFERRED_INCREASE], rules.yearly[at.INCREASE]
                increase = self._of_year_zero((rules.at_exit[0] > 0.0).choose(deferred, in_payment))
            amount = self.resolver.formula(formulas[name], f"benefit.{name}.amount", scope)
            if read := [increases.setdefault(f, increase) for f in self.own_numbers_in(amount)]:
                if name not in self.rising:
                    self.rising.append(name)
                amount = today.apply(Op.GATE, amount.otherwise(0.0), 1.0)
                self._add(group, amount, (FirstYear.AMOUNT, name))
                self._add(group, amount * (read[0] + 1.0), (FirstYear.RISEN_AMOUNT, name))
        for field, increase in increases.items():
            if field not in self.amount_fields:
                self.amount_fields.append(field)
            self._add(group, today * increase, (FirstYear.RISE, field))

    def own_numbers_in(self, amount: Node) -> list[ColumnField]:
        """The fields of the numeric columns that an amount reads, such as `pension`."""
        read = [n for n in leaves([amount], Leaf.FIELD) if self.columns.type_of(n).kind == "number"]
        names = [self.member.names[int(str(leaf.detail))] for leaf in read]
        return [name for name in names if isinstance(name, ColumnField) and name != SERVICE]
