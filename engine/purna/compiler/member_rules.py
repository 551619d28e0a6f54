"""From a row of the census to a member: defaults, derived columns, x, s, d, r and the checks."""

import datetime
from collections.abc import Callable, Iterator
from typing import Literal

from purna.basis.schema import Formula
from purna.compiler.ageing import WITH_CALENDAR, Ageing, aged, column_ageing
from purna.compiler.columns import DATE_OF, ESTIMATED_FROM, empty_cell, future_date
from purna.compiler.defaults import Defaults
from purna.compiler.fields import (
    ColumnField,
    Field,
    FieldKey,
    LaterField,
    MeanField,
    OpeningField,
    SpouseField,
)
from purna.compiler.formulas import YEARS_SINCE, Resolver, Scope
from purna.compiler.graph import Cause, Leaf, Node
from purna.compiler.months import months_at_end_of, months_on_birthday
from purna.dates import time_zero, years_between
from purna.errors import InputError, suggest
from purna.methods import COST_METHODS
from purna.names import KIND_NAMES, STANDARD_COLUMNS, column_name, fold
from purna_kernels.layout import ACTIVE, Op

NO_ID = Cause("there is no member_id", "Give each row an id of its own.")
SHARED_ID = Cause("another row has the same member_id", "Keep one row for each member.")
DAMAGED_ID = Cause(
    "the member_id has been rounded by a spreadsheet",
    "Export the census again with the ids as text. The lost digits cannot be recovered.",
)
TOO_LARGE = Cause("a figure is too large to hold", "Check the row's amounts and the growth rates.")
LEFT_OUT = Cause("the row is rejected elsewhere")
NO_YEAR = Cause("there is no hire_year", "Give the row a hire_date or its service.")
ESTIMATED_COHORTS = ("birth_year", "hire_year", "retirement_year")


def _is_whole(node: Node) -> bool:
    """Whether a formula is a mere choice among whole numbers."""
    if node.op in (Op.IF, Op.PLACE):
        return all(map(_is_whole, node.operands[-2:]))
    return node.op is Leaf.NUMBER and float(str(node.detail)).is_integer()


class MemberRules:
    """The fields of a member, each as a formula of the census's columns.

    The members of a census of another date are aged by the `years` from then to the valuation.
    Their derived columns and retirement ages stay as they were, as a valuation assumes.

    With a retirement age of r + f, the fields are those of a person who retires by r. The field
    PART_YEAR is f, and each `LaterField` is what differs for one who retires by r + 1.
    """

    def __init__(
        self, resolver: Resolver, census_date: datetime.date | None, balances_at: int = 0
    ) -> None:
        self.balances_at = balances_at
        self.census_date = census_date or resolver.spec.valuation.date
        self.years = round(years_between(self.census_date, resolver.spec.valuation.date))
        self._resolver = resolver
        self._columns = columns = resolver.columns
        self._graph = graph = resolver.graph
        self.spec = spec = resolver.spec
        inactive = {fold(s): s.strip() for b in reversed(spec.benefit) for s in b.status or ()}
        inactive.pop("active", None)
        self.statuses = ["active", *sorted(inactive.values())]
        self.fields: list[Node] = []
        self.looks_back = False  # whether a formula has used as_of()
        self.names: list[FieldKey] = []
        self.ageing: dict[FieldKey, Ageing] = {}
        self._date_faults: dict[str, Node] = {}
        self._copies: dict[str, str | None] = {}  # the census column that a derived one repeats

        columns.start = time_zero(self.census_date)
        self.defaults = Defaults(resolver)
        if self.defaults.names:  # where they fill depends on the status, which may depend on them
            self._read_row(None)
        self._read_row(columns.read("status") if self.defaults.names else None)
        place = "valuation.retirement_age"
        by_basis = self.of_row(spec.valuation.retirement_age, place)
        own = columns.read("retirement_age")
        r = columns.takes_no_default("retirement_age", own).choose(own, by_basis.placed(place))

        status = self._status()
        self.active = active = status.equals(ACTIVE) if inactive else graph.number(1.0)
        age, s = self._aged("age"), self._aged("service")
        x = self._whole_age(age)
        self._age, self._s, self._x = age, s, x
        self._r = r if _is_whole(r) else active.choose(r.floor(), r)
        d, funded = s.rounded(), graph.number(0.0)
        if any(COST_METHODS[method].from_participation for method in spec.valuation.methods):
            funded = (self._x < r).choose(self._aged("participation").rounded().at_most(d), 0.0)
            funded = active.choose(funded, 0.0)
        salary = columns.read("salary")
        has_pay = active.choose(salary > 0.0, 0.0)
        # The order of the first fields is that of `layout`.
        self.field(Field.STATUS, status)
        self.x = self.field(Field.X, x, Ageing.WITH_TIME)
        self.d = self.field(Field.D, d, Ageing.WITH_SERVICE)
        self.field(Field.N, self._n(self._r), Ageing.RETIREMENT)
        self.field(Field.YEARS_FUNDED, funded, Ageing.RETIREMENT)
        self.field(Field.HAS_PAY, has_pay)
        self.column("count")
        self.s, self.sex = self.column("service"), self.column("sex")

        if self._r is not r:
            self.field(Field.PART_YEAR, r - self._r, Ageing.RETIREMENT)
        self._by_retirement_age(Field.N, self._n)

        faults = [
            self._left_out(),
            *self._date_faults.values(),
            status,
            *self._faults(r),
            funded,
            has_pay,
        ]
        self.openings: dict[str, Node] = {}  # the fields of the accounts' opening balances
        for name, account in spec.accounts.items():
            if account.opening is not None:
                opening = self.opening(account.opening, f"accounts.{name}.opening")
                self.openings[name] = self.field(OpeningField(name), opening, Ageing.BALANCE)
                faults.append(active.choose(opening, 0.0))
        fault = graph.number(0.0)
        for earlier in reversed(faults):
            fault = earlier.apply(Op.FIRST, fault)
        self._keep_for_screening()
        self._keep_defaults()
        self.field(Field.FAULT, fault)
        group = self._group(x, s, r)
        self.group_column = group if isinstance(group, str) else None
        self.group = self.field(Field.GROUP, graph.number(0.0) if isinstance(group, str) else group)

    def _read_row(self, status: Node | None) -> None:
        """Work out the columns afresh: defaults where a row of this status needs them, the
        standard columns, and then the derived ones."""
        columns = self._columns
        columns.filled, columns.derived, columns.defaulted = {}, set(), {}
        self.defaults.fill(self._takes_defaults(), status, self._fill_standard_columns)
        self._fill_standard_columns()
        for name, formula in self.spec.derived.items():
            place = f"derived.{name}"
            self._derive(column_name(name), place, self.of_row(formula, place, text=True))

    def _takes_defaults(self) -> list[str]:
        return self.defaults.names

    def _keep_defaults(self) -> None:
        """Keep which cells were filled, and what the row gives to the means still wanted."""
        if self.defaults.names:
            self.field(Field.DEFAULTED, self.defaults.record())
        for averaging in self.defaults.averaging.values():
            for node in (averaging.value, averaging.weight, *averaging.keys):
                self.field(MeanField(node.serial), node)

    def field(self, name: FieldKey, node: Node, ageing: Ageing = Ageing.FIXED) -> Node:
        """Keep `node` for each member, and give the leaf by which later formulas read it."""
        if name not in self.names:
            self.names.append(name)
            self.fields.append(node)
            self.ageing[name] = ageing
        return self._columns.like(node, self._graph.leaf(Leaf.FIELD, self.names.index(name)))

    def ageing_as(self, *ways: Ageing) -> list[FieldKey]:
        """The names of the fields that move in any of these ways."""
        return [name for name in self.names if self.ageing[name] in ways]

    def column(self, name: str) -> Node:
        name = column_name(name)
        return self.field(ColumnField(name), self._aged(name), column_ageing(name))

    def of_row(self, formula: Formula, place: str, text: bool = False) -> Node:
        """A formula that sees what [derived] sees."""
        return self._resolver.formula(formula, place, Scope(column=self._columns.read), text)

    def opening(self, formula: Formula, place: str) -> Node:
        return self.of_row(formula, place).placed(place)

    def looking_back(self, time: Node) -> Node:
        """The time that an as_of() looks back to, when it names this one."""
        self.looks_back = True
        return time

    def spouse_age(self, formula: Formula, place: str) -> Node:
        """The field of a spouse's age at time 0, rounded as the member's is."""
        age = self.of_row(formula, place)
        cause = Cause("the spouse's age is {}, which is outside 0 to 130", "Correct these rows.")
        age = age.require((age >= 0.0) * (age < 130.0), cause).placed(place)
        age = aged(age, Ageing.SPOUSE_AGE, self.years, self.active)
        return self.field(SpouseField(place), self._whole_age(age), Ageing.SPOUSE_AGE)

    def spouse_sex(self, formula: Formula, place: str) -> Node:
        sex = self.of_row(formula, place, text=True)
        if not self._columns.type_of(sex).settle("text"):
            fix = "Make the formula give 'M' or 'F'."
            raise InputError(self._graph.source, place, "a sex must be text.", fix)
        return self.field(
            SpouseField(place), self._columns.like(sex, self._columns.either_sex(sex).placed(place))
        )

    def _whole_age(self, age: Node) -> Node:
        nearest = self._resolver.spec.valuation.age_basis == "nearest"
        return age.rounded() if nearest else age.floor()

    def _aged(self, name: str) -> Node:
        """A column at the valuation date. Only active members gain service."""
        value, ageing = self._columns.read(name), column_ageing(name)
        if not self.years or ageing not in WITH_CALENDAR:
            return value
        value = aged(value, ageing, self.years, self.active)
        return value if name.startswith(YEARS_SINCE) else value.at_least(0.0)

    def _by_retirement_age(
        self, name: Field, formula: Callable[[Node], Node], ageing: Ageing = Ageing.RETIREMENT
    ) -> Node:
        if Field.PART_YEAR in self.names:
            self.field(LaterField(name), formula(self._r + 1.0), ageing)
        return self.field(name, formula(self._r), ageing)

    def _n(self, r: Node) -> Node:
        return self.active.choose((r - self._x).at_least(0.0), 0.0)

    def r(self) -> Node:
        return self._by_retirement_age(Field.R, lambda r: r)

    def _keep_for_screening(self) -> None:
        self.r()
        self.field(Field.EXACT_AGE, self._age, Ageing.WITH_TIME)
        for name in self._resolver.spec.checks.usual:
            self._checked(name, f"checks.usual.{name}", "number")
            self.column(name)

    def _checked(self, name: str, place: str, kind: Literal["text", "number"]) -> Node:
        """A column that [checks] names, which has the type of the figures given for it."""
        columns, source = self._columns, self._graph.source
        if not columns.may_read(name):
            cause = f"{columns.census_name} has no column `{name}`."
            raise InputError(source, place, cause, suggest(name, columns.names()))
        if not columns.type_of(columns.read(name)).settle(kind):
            fix = "Text is in quotes, and numbers are not."
            raise InputError(source, place, f"`{name}` is of another type elsewhere.", fix)
        return columns.read(name)

    def _declared_codes(self) -> Iterator[Node]:
        """Values that fail where a cell holds a code that is not declared."""
        for name, codes in self._resolver.spec.checks.codes.items():
            is_text = any(isinstance(code, str) for code in codes)
            cell = self._checked(name, f"checks.codes.{name}", "text" if is_text else "number")
            listed = self._graph.number(0.0)
            for code in codes:
                known = self._columns.text(str(code)) if is_text else float(code)
                listed = listed.at_least(cell.equals(known))
            fix = f"Correct these rows, or add it there. It lists {', '.join(map(repr, codes))}."
            cause = Cause(f"{{}} is not among checks.codes.{name}", fix, of_text=is_text)
            yield self._columns.has(column_name(name), cell).choose(
                cell.require(listed, cause), 0.0
            )

    def keep_for_display(self) -> None:
        for name in self._resolver.spec.derived:
            if column_name(name) != "age":
                self.column(name)

    def whole_service(self) -> Node:
        return self.field(Field.WHOLE_SERVICE, self._s.floor(), Ageing.WITH_SERVICE)

    def final_service(self) -> Node:
        """The service that a member will really have on the birthday of retirement."""
        return self._by_retirement_age(
            Field.FINAL_SERVICE, self._final_service, Ageing.FINAL_SERVICE
        )

    def _final_service(self, r: Node) -> Node:
        on_birthday = ((self._s + r - self._age) * 1e6).rounded() / 1e6
        return (self._age < r).choose(on_birthday, self._s + self._n(r))

    def months(self) -> Node:
        """The calendar months of service at time 0, of which the whole part is completed."""
        return self.field(Field.MONTHS, self._months(), Ageing.WITH_SERVICE)

    def _months(self) -> Node:
        service = self._columns.read("service")
        months = months_at_end_of(self.census_date, self._columns, service)
        return months + self.active * (12 * self.years) if self.years else months

    def final_months(self) -> Node:
        def months(r: Node) -> Node:
            on_birthday = months_on_birthday(r, self._columns, self._final_service(r))
            return (self._age < r).choose(on_birthday, self._months()).floor()

        return self._by_retirement_age(Field.FINAL_MONTHS, months, Ageing.FINAL_SERVICE)

    def _years(self, name: str, default: Node | None) -> Node:
        """Exact years: from the date, or else the column of years, or else the default."""
        columns, graph, date = self._columns, self._graph, DATE_OF[name]
        years = columns.cell(name)
        if default is None:
            fix = f"Give each such row a {date} or its {name}."
            text = f"there is neither a {date} nor a value for {name}"
            default = graph.failure(Cause(text, fix, lacking=(date, name)))
        years = columns.not_blank(name, years).choose(years, default)
        if columns.in_census(date):
            since = columns.of_date(Leaf.YEARS_SINCE, date)
            years = columns.not_blank(date, since).choose(since, years)
            future = graph.failure(future_date(date))
            self._date_faults[date] = since.apply(Op.DIFFERS, future).choose(0.0, future)
        return years

    def _fill_standard_columns(self) -> None:
        columns, graph = self._columns, self._graph
        for name, default in (("status", columns.text("active")), ("count", graph.number(1.0))):
            cell = columns.cell(name)
            columns.filled[name] = columns.like(
                cell, columns.not_blank(name, cell).choose(cell, default)
            )
        columns.filled["age"] = columns.stated_years["age"] = self._years("age", None)
        for name in ("service", "participation"):
            columns.stated_years[name] = self._years(name, graph.failure(empty_cell(name)))
        self._fill_service()

    def _fill_service(self) -> None:
        """Give service, and what follows from it and from age, the defaults that the columns so
        far imply."""
        columns = self._columns
        if "service" not in columns.derived:
            fix = "Give each active member a hire_date or their service."
            text, lacking = "there is no hire_date and no service", ("hire_date", "service")
            neither = self._graph.failure(Cause(text, fix, lacking=lacking))
            default = columns.read("status").equals(columns.text("active")).choose(neither, 0.0)
            own = columns.stated_years["service"]
            columns.filled["service"] = columns.not_blank("service", own).choose(own, default)
        if "participation" not in columns.derived:
            own = columns.stated_years["participation"]
            given = columns.not_blank("participation", own)
            columns.filled["participation"] = given.choose(own, columns.read("service"))
        for name, years in ESTIMATED_FROM.items():
            columns.allow_absent(name)
            if name not in columns.derived and not columns.in_census(name):
                columns.filled[name] = self._calendar_year(years)

    def _derive(self, name: str, place: str, node: Node) -> None:
        columns, source = self._columns, self._graph.source
        kind = STANDARD_COLUMNS.get(name)
        if kind == "date" or name == "member_id":
            fix = "Derive age, service or participation in years, or map a header under [columns]."
            raise InputError(source, place, f"{name} cannot be derived.", fix)
        if kind is not None and not columns.type_of(node).settle(kind):
            fix = f"Make the formula give {KIND_NAMES[kind]}."
            raise InputError(source, place, f"{name} must be {KIND_NAMES[kind]}.", fix)
        result = columns.either_sex(node) if name == "sex" else node
        columns.filled[name] = columns.like(node, result.placed(place))
        columns.derived.add(name)
        self._copies[name] = str(node.detail) if node.op is Leaf.CELL else None
        self._fill_service()

    def _left_out(self) -> Node:
        """Such rows go when the census is opened, so only those of a second basis come here."""
        formula, place = self.spec.census.leave_out, "census.leave_out"
        if formula is None:
            return self._graph.number(0.0)
        holds = self.of_row(formula, place).truth().placed(place)
        self.field(Field.LEFT_OUT, holds)
        cause = Cause("only one basis or scenario leaves it out", f"Give them the same {place}.")
        return holds.apply(Op.FIRST, holds.require(holds.equals(0.0), cause))

    def _status(self) -> Node:
        """The number of the member's status."""
        columns, status = self._columns, self._columns.read("status")
        if status is columns.text("active"):
            return self._graph.number(ACTIVE)
        cause = Cause(
            "no benefit names the status {}",
            "Correct the status, or add a [[benefit]] that names it. The basis knows "
            f"{', '.join(map(repr, self.statuses))}.",
            of_text=True,
        )
        number = self._graph.number(-1.0)
        for index, name in enumerate(self.statuses):
            number = status.equals(columns.text(name)).choose(index, number)
        return status.require(number >= 0.0, cause).apply(Op.FIRST, number)

    def _faults(self, r: Node) -> Iterator[Node]:
        """Values that fail where a row cannot be valued."""
        columns, fix = self._columns, "Correct these rows."
        age, s = columns.read("age"), columns.read("service")
        yield age.require(age >= 0.0, Cause("the age is {}, which is negative", fix))
        old = "Correct these rows; a date long ago may stand for one that is unknown."
        yield age.require(age < 130.0, Cause("the age is {}, which is 130 or more", old))
        yield s.require(s >= 0.0, Cause("the service is {}, which is negative", fix))
        swapped = "Correct these rows; the dates of birth and hire may have changed places."
        yield s.require(s <= age, Cause("the service, {}, is more than the age", swapped))
        count = columns.read("count")
        yield count.require(count >= 0.0, Cause("count is {}, which is negative", fix))
        for name in ("salary", "past_pay", "participation"):
            sources = (name, DATE_OF.get(name, name))
            if name in columns.derived or any(map(columns.in_census, sources)):
                value = columns.read(name).otherwise(0.0)
                yield value.require(value >= 0.0, Cause(f"{name} is {{}}, which is negative", fix))
        yield from self._declared_codes()
        sex = columns.read("sex")
        yield columns.takes_no_default("sex", sex).choose(sex, 0.0)
        r = self.active.choose(r, 1.0)
        cause = Cause(
            "the retirement age is {}, which is outside 1 to 130",
            "Correct the census's retirement_age, or valuation.retirement_age in the basis.",
        )
        yield r.require((r >= 1.0) * (r <= 130.0), cause)

    def _group(self, x: Node, s: Node, r: Node) -> str | Node:
        """The census column that labels groups as it stands, or else the value that does."""
        columns, key = self._columns, self._columns.group_key
        if key.column is None:
            return self._graph.failure(Cause("there are no groups"))
        name = column_name(key.column)
        if name == "sex":
            return columns.read(name)
        whole = {"age": x, "service": s.floor(), "retirement_age": r}
        if name in whole:
            return whole[name]
        if name in columns.derived or name == "status":
            return self._copies.get(name) or columns.read(name)
        if name in columns.defaulted:
            return columns.read(name)
        if name in ESTIMATED_COHORTS and not columns.exists(name):
            year = self._calendar_year("service" if name == "hire_year" else "age")
            if name == "retirement_year":
                year = self.active.choose(year + r.floor(), self._graph.failure(NO_YEAR))
            return year
        if not columns.in_census(name):
            cause = f"{columns.census_name} has no column `{key.column}`."
            fix = suggest(name, [*ESTIMATED_COHORTS, *columns.names()])
            raise key.error(cause, fix)
        return name

    def _calendar_year(self, name: str) -> Node:
        start = time_zero(self.census_date)
        now = start.year + years_between(datetime.date(start.year, 1, 1), start)
        year = (now - self._columns.read(name)).floor()
        if name == "service" and name not in self._columns.derived:
            given = self._columns.not_blank(name, self._columns.stated_years[name])
            year = given.choose(year, self._graph.failure(NO_YEAR))
        if not self._columns.in_census(DATE_OF[name]):
            return year
        return self._columns.of_date(Leaf.YEAR_OF, DATE_OF[name]).otherwise(year)
