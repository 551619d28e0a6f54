"""How a pension is paid, as formulas of a line of cells, the time of exit and the year."""

import ast
import datetime
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import product
from typing import Any, NamedTuple

from purna.basis.schema import FORMS, LIVES, Annuity, Benefit, Formula, PensionKeys
from purna.basis.syntax import parse
from purna.compiler.formulas import SCALED, YEARS_SINCE, Resolver, Scope, scaled
from purna.compiler.graph import Cause, Leaf, Node, substitute
from purna.compiler.member_rules import MemberRules
from purna.dates import time_zero, years_between
from purna.doubts import Doubt
from purna.errors import InputError
from purna.names import column_name
from purna_kernels import layout as at
from purna_kernels.machine.instructions import END, HOLD, LEAST_LAST_RATE, OBJECT, Op

FOR_LIFE = 1e9
LAST_AGE = 130.0
_OF_BIRTH = frozenset(("birth_date", "birth_year", "age"))
FRACTIONS = "Rates are fractions: divide a table in percent by 100, or per thousand by 1000."


@dataclass(frozen=True)
class Instalments:
    per_year: int = 1
    arrears: bool = False
    udd: bool = False
    increase_at: float = 1.0


class Terms(NamedTuple):
    """Whole years of deferment, of payment and of certainty, for a share of a pension."""

    share: Node
    deferment: Node
    term: Node
    certain: Node


@dataclass(frozen=True)
class PensionRules:
    life: int
    at_exit: tuple[Node, Node, Node]  # deferment, term and years certain, for an exit at time t
    yearly: tuple[Node, Node, Node, Node]  # the two mortalities and the two increases of year t
    instalments: Instalments
    blended: tuple[bool, bool, bool] = (False, False, False)  # which of `at_exit` has part years
    interest: Node | None = None  # a level rate of its own, in place of the discount rate
    first_year_only: bool = False  # whether nothing is paid from time 1 on
    pro_rata: Node | None = None  # 1 where, for an exit at time t, the first rise is pro rata

    def increase_of(self, terms: Terms) -> Node:
        """The increase of year t, for one share of the pension. A first one that is pro rata is
        for the part of a year from the start of payment to the day of the rise."""
        increase, part = self.yearly[at.INCREASE], self.instalments.increase_at
        graph = increase.graph
        if self.pro_rata is None or part == 1.0 or increase is graph.number(0.0):
            return increase
        t, exit_year = graph.leaf(Leaf.YEAR), graph.leaf(Leaf.EXIT_YEAR)
        is_first = (t - exit_year).equals(substitute(terms.deferment, t, exit_year))
        is_cut = is_first * substitute(self.pro_rata, t, exit_year)
        return is_cut.choose(increase * part, increase)

    @cached_property
    def terms(self) -> list[Terms]:
        """Part years are shared between the whole years on either side."""
        graph = self.yearly[0].graph
        one, sides = graph.number(1.0), []
        for years, blended in zip(self.at_exit, self.blended, strict=True):
            whole, part = years.floor(), years - years.floor()
            sides.append([(1.0 - part, whole), (part, whole + 1.0)] if blended else [(one, years)])
        corners = []
        for corner in product(*sides):
            shares, (deferment, term, certain) = zip(*corner, strict=True)
            if self.life == at.ON_SURVIVAL:
                term = term.at_most(1.0)
            if self.first_year_only:
                term = term.at_most(1.0 - graph.leaf(Leaf.YEAR) - deferment)
            if certain is not graph.number(0.0):
                certain = certain.at_most(term)
            corners.append(Terms(reduce(Node.__mul__, shares), deferment, term, certain))
        return corners


class PensionBuilder:
    """The rules of a benefit, which overrides [pension]; or of an annuity at some `place`."""

    def __init__(
        self,
        year_scope: Callable[..., Scope],
        resolver: Resolver,
        member: MemberRules,
        keys: PensionKeys,
        place: str = "",
    ) -> None:
        self._year_scope, self._resolver, self._member = year_scope, resolver, member
        self._graph, self._keys = resolver.graph, keys
        self._form = FORMS[keys.form if isinstance(keys, Benefit) else "pension"]
        self._place = f"benefit.{keys.name}" if isinstance(keys, Benefit) else place
        self._general = resolver.spec.pension if isinstance(keys, Benefit) else PensionKeys()
        self._t, self._exit = self._graph.leaf(Leaf.YEAR), self._graph.leaf(Leaf.EXIT_YEAR)

    def rules(self) -> PensionRules:
        life, zero = self._form.life, self._graph.number(0.0)
        if life is None:
            life = LIVES[self._given("life") or "member"]
        if life not in (at.MEMBER, at.SPOUSE) and self._given("certain") not in (None, 0):
            cause = f'`certain` cannot go with life = "{self._given("life")}".'
            raise self._error(self._place, cause, "Give this benefit certain = 0.")

        start_age, term, certain = map(self._years, ("start_age", "term", "certain"))
        at_exit = (
            zero if start_age is None else (start_age - self._member.x - self._t).at_least(0.0),
            self._graph.number(FOR_LIFE) if term is None else term.at_least(0.0),
            zero if certain is None or self._given("certain") == 0 else certain.at_least(0.0),
        )
        own, general = self._setting("mortality"), self._general.mortality
        member = zero if life == at.SPOUSE else self._mortality([own], self._after_exit())
        spouse = zero
        if life in (at.SPOUSE, at.SPOUSE_AFTER_MEMBER, at.SPOUSE_IN_DEFERMENT):
            choices = [self._setting("spouse_mortality"), (general, "pension.mortality"), own]
            spouse = self._mortality(choices, self._of_spouse(), " (for the spouse)")
        is_deferrable = start_age is not None or self._keys.deferred_increase is not None
        deferred_increase = self._increase("deferred_increase") if is_deferrable else zero
        yearly = member, spouse, self._increase("increase"), deferred_increase
        blended = self._blends("start_age"), self._blends("term"), self._blends("certain")
        instalments, pro_rata = self._instalments(), self._pro_rata(life, start_age)
        return PensionRules(
            life, at_exit, yearly, instalments, blended, self._interest(), pro_rata=pro_rata
        )

    def _pro_rata(self, life: int, start_age: Node | None) -> Node | None:
        """Whether the pension is yet to start, if its first rise is then pro rata. A spouse's that
        starts in deferment has risen from the exit, so it has no such first rise."""
        if self._given("first_increase_is") != "pro_rata" or life == at.SPOUSE_IN_DEFERMENT:
            return None
        if not isinstance(self._keys, Benefit) or self._keys.on:
            return self._graph.number(1.0)
        return None if start_age is None else start_age >= self._member.x + self._t

    def _interest(self) -> Node | None:
        if not isinstance(self._keys, Annuity) or self._keys.interest is None:
            return None
        place = f"{self._place}.interest"
        rate = self._resolver.formula(self._keys.interest, place, Scope(indices=False))
        cause = Cause("the interest is {}, and must be above -1 and below 1", "For 5%, write 0.05.")
        return rate.require((rate > -1.0) * (rate < 1.0), cause).placed(place)

    def _error(self, place: str, cause: str, fix: str) -> InputError:
        return InputError(self._graph.source, place, cause, fix)

    def _setting(self, key: str) -> tuple[Any, str]:
        """A key's value and place: its own, or else that of [pension]."""
        own = getattr(self._keys, key)
        if own is None and getattr(self._general, key) is not None and self._form.inherits(key):
            return getattr(self._general, key), f"pension.{key}"
        return own, f"{self._place}.{key}"

    def _given(self, key: str) -> Any:
        return self._setting(key)[0]

    def _formula(self, key: str, scope: Scope) -> Node | None:
        formula, place = self._setting(key)
        if formula is None:
            return None
        return self._resolver.formula(formula, place, scope).placed(place)

    def _at_exit(self, time: Node) -> Scope:
        return self._year_scope(time, exit_service=lambda: (self._member.s + time).at_least(0.0))

    def _blends(self, key: str) -> bool:
        given = self._given(key)
        is_whole = given is None or not isinstance(given, str) and float(given).is_integer()
        return self._given("part_years") == "blend" and not is_whole

    def _years(self, key: str) -> Node | None:
        years = self._formula(key, self._at_exit(self._t))
        return years if years is None or self._blends(key) else years.rounded()

    def _spouse(self) -> tuple[Node, Node]:
        """The spouse's age at time 0, and sex."""
        member, columns = self._member, self._resolver.columns
        age, sex = self._setting("spouse_age"), self._setting("spouse_sex")
        overridden = self._keys.spouse_age is None and self._keys.spouse_age_difference is not None
        if age[0] is not None and not overridden:
            x = member.spouse_age(*age)
        else:
            difference = self._formula("spouse_age_difference", self._at_exit(self._exit))
            x = member.x if difference is None else member.x + difference.rounded()
        if sex[0] is not None:
            return x, member.spouse_sex(*sex)
        male, female = columns.text("M"), columns.text("F")
        return x, columns.like(male, member.sex.equals(male).choose(female, male))

    def _after_exit(self) -> Scope:
        """What the yearly rates see, of the member."""
        at_exit = self._at_exit(self._exit).variables
        return self._year_scope(
            self._t,
            duration=lambda: self._t - self._exit,
            entry_age=lambda: self._member.x + self._exit,
            service=at_exit["service"],
            exit_service=at_exit["exit_service"],
        )

    def _of_spouse(self) -> Scope:
        """What the spouse's mortality sees: the ages, sex and year of birth are the spouse's."""
        member, scope, (x, sex) = self._member, self._after_exit(), self._spouse()

        def column(name: str) -> Node:
            value = member.column(name)
            is_year = column_name(name) == "birth_year"
            if is_year and self._resolver.columns.type_of(value).settle("number"):
                return value - (x - member.x)
            self._doubt_if_the_members(name, differ_in_age=x is not member.x)
            return value

        own = {"age": lambda: x + self._t, "entry_age": lambda: x + self._exit, "sex": lambda: sex}
        return replace(scope, variables={**scope.variables, **own}, column=column)

    def _doubt_if_the_members(self, column: str, differ_in_age: bool) -> None:
        """A mortality that was written for the member may read a column which follows from the
        member's birth or sex. Nothing says what that column would be for the spouse."""
        if self._given("spouse_mortality") is not None:
            return
        sources = self._resolver.columns.sources(column)
        if "sex" in sources or differ_in_age and sources & _OF_BIRTH:
            name = column.removeprefix(YEARS_SINCE)
            message = (
                f"{self._graph.source}, at {self._place}: the spouse takes the member's "
                f"`mortality`, which reads `{name}`, and that stays the member's. Write it with "
                "`age`, `sex` and `birth_year`, in the formula or under [definitions], where they "
                "are the spouse's own; or state a `spouse_mortality`."
            )
            # A class that other columns share in, such as a status, may well be the household's.
            is_mixed = "sex" not in sources and not sources <= _OF_BIRTH
            doubt = Doubt(f"spouse_as_member.{name}", message, minor=is_mixed)
            self._resolver.doubts.setdefault(name, doubt)

    def _mortality(
        self, choices: list[tuple[Formula | None, str]], scope: Scope, whose: str = ""
    ) -> Node:
        """By the first formula that is given. Payments that may all be certain need none.
        `whose` follows the formula's place in the message of a failure."""
        formula, place = next((c for c in choices if c[0] is not None), (None, self._place))
        if formula is None:
            fix = "Add `mortality` here. A benefit may also take it from [pension]."
            if self._given("term") is None or self._given("certain") is None:
                raise self._error(place + whose, "no mortality is given.", fix)
            return self._graph.failure(Cause("no mortality is given", fix)).placed(place + whose)
        age, q = scope.variables["age"](), self._to_the_end_of_life(formula, place, scope)
        q = (age >= LAST_AGE).choose(1.0, (age >= 90.0).choose(q.at_most(1.0), q))
        cause = Cause("the mortality is {}, which is outside 0 to 1", FRACTIONS)
        return q.require((q >= 0.0) * (q <= 1.0), cause).placed(place + whose)

    def _to_the_end_of_life(self, formula: Formula, place: str, scope: Scope) -> Node:
        """Past its last age a table gives 1, if it is one of death rates.

        That is judged by the mortality with the table's last value held: it must be high, as at
        the end of life, and have been so the year before unless the 1 is most of it. And if the 1
        would lower it, the table is of survival, and all die. The multiplier of a
        formula that is scaled(rate, multiplier) has no part in that.
        """
        match parse(formula):
            case ast.Call(func=ast.Name(id=name), args=[rate, multiplier]) if name == SCALED:
                own = self._to_the_end_of_life(ast.unparse(rate), place, scope)
                where = f"{place} (its multiplier)"
                return scaled(own, self._resolver.formula(ast.unparse(multiplier), where, scope))
        ended, held, objection = (
            self._resolver.formula(
                formula, place, replace(scope, past_last_age=way, definitions={})
            )
            for way in (END, HOLD, OBJECT)
        )
        if objection is ended:
            return ended
        before = substitute(held, self._t, self._t - 1.0)
        was_low = before.apply(Op.KNOWN).choose(before < LEAST_LAST_RATE, 0.0) * (ended < 0.5)
        is_early = (held < LEAST_LAST_RATE) + was_low
        past_end = is_early.choose(objection, (ended < held).choose(1.0, ended))
        return objection.apply(Op.KNOWN).choose(ended, past_end)

    def _increase(self, key: str) -> Node:
        rise = self._formula(key, self._after_exit())
        if rise is None:
            return self._graph.number(0.0)
        cause = Cause("the increase is {}, which is below -1", "For a 2% cut, write -0.02.")
        return rise.require(rise >= -1.0, cause).placed(self._setting(key)[1])

    def _instalments(self) -> Instalments:
        if self._form.keys is not None:
            return Instalments()
        first, place = self._setting("first_increase")
        if isinstance(first, datetime.date):
            start = time_zero(self._resolver.spec.valuation.date)
            years = years_between(start, first)
            if first.day == start.day:  # whole months, to match monthly instalments
                years = first.year - start.year + (first.month - start.month) / 12
            first = years
        if first is not None and not 0 <= first <= 1:
            cause = "the first increase must fall within a year after the valuation date."
            fix = "Give the date of the next increase, or a fraction of a year from 0 to 1."
            raise self._error(place, cause, fix)
        return Instalments(
            self._given("per_year") or 12,
            self._given("paid") == "arrears",
            self._given("fractional") == "udd",
            1.0 if first is None else first,
        )
