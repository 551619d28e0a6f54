"""From a row of the entrants' file, and a time of joining, to an ordinary member."""

from collections.abc import Iterator

from purna.basis.schema import Formula
from purna.compiler.ageing import Ageing, aged, column_ageing
from purna.compiler.columns import DATE_OF, Columns
from purna.compiler.fields import SpouseField
from purna.compiler.formulas import Resolver
from purna.compiler.graph import Cause, Node
from purna.compiler.member_rules import ESTIMATED_COHORTS, MemberRules
from purna.dates import time_zero
from purna.names import column_name
from purna_kernels.machine.instructions import Op

# Two columns that each row is given: the time u, and what starting pay has grown by since time 0.
JOINS, PAY_FACTOR = "time_of_joining", "growth_of_starting_pay"
# Whatever the file or [derived] says of these, an entrant is active and has no past.
IGNORED = ("status", "service", "participation", "participation_date", "past_pay")


def years_column(date: str) -> str:
    """The column that each row is given of the years from one of its dates to its joining."""
    return f"years_at_joining_since_{date}"


def years_since_at_joining(columns: Columns, date: str) -> Node:
    """What years_since() gives on the day of joining."""
    if date in ("hire_date", "birth_date"):
        return columns.read("service" if date == "hire_date" else "age")
    years = columns.cell(years_column(date))
    fix = "Give the date as it would be for someone who joins at the valuation date."
    years = years.require(years >= 0.0, Cause(f"{date} is after the day of joining", fix))
    return columns.cell(date).apply(Op.FIRST, years)


class EntrantRules(MemberRules):
    """[derived] sees an entrant on the day of joining. The fields are those of time 0, when the
    entrant is u years younger and has a service of -u."""

    def __init__(self, resolver: Resolver) -> None:
        self._u = resolver.columns.cell(JOINS)
        super().__init__(resolver, None)
        self.openings = {}

    def opening(self, formula: Formula, place: str) -> Node:
        return self._graph.number(0.0)

    def spouse_age(self, formula: Formula, place: str) -> Node:
        super().spouse_age(formula, place)
        on_the_day = self.fields[self.names.index(SpouseField(place))]
        at_time_zero = self._at_time_zero(on_the_day, Ageing.SPOUSE_AGE)
        return self.field(SpouseField(place, moved_back=True), at_time_zero, Ageing.SPOUSE_AGE)

    def looking_back(self, time: Node) -> Node:
        return time.at_least(-self.d)

    def _aged(self, name: str) -> Node:
        value, ageing = self._columns.read(name), column_ageing(name)
        if ageing is Ageing.WITH_PAY:
            return value * self._columns.cell(PAY_FACTOR)
        return self._at_time_zero(value, ageing)

    def _at_time_zero(self, on_the_day: Node, ageing: Ageing) -> Node:
        return aged(on_the_day, ageing, -self._u, self._graph.number(1.0))

    def _years(self, name: str, default: Node | None) -> Node:
        return self._columns.cell("age") if name == "age" else self._graph.number(0.0)

    def _calendar_year(self, name: str) -> Node:
        return self._u + time_zero(self.census_date).year - self._columns.read(name)

    def _takes_defaults(self) -> list[str]:
        made_up = (*IGNORED, *DATE_OF, *DATE_OF.values(), "count")
        return [name for name in self.defaults.names if name not in made_up]

    def _derive(self, name: str, place: str, node: Node) -> None:
        if name not in ("age", *IGNORED):
            super()._derive(name, place, node)

    def _left_out(self) -> Node:
        return self._graph.number(0.0)

    def _faults(self, r: Node) -> Iterator[Node]:
        yield from super()._faults(r)
        age, fix = self._columns.read("age"), "Correct the age."
        yield age.require(age.equals(age.floor()), Cause("the age is {}, which is not whole", fix))
        cause = Cause("the age is {}, which is not a year under the retirement age", fix)
        yield age.require(age + 1.0 <= r, cause)

    def _group(self, x: Node, s: Node, r: Node) -> str | Node:
        name = column_name(self._columns.group_key.column or "")
        if self._columns.exists(name) or name in ("status", *ESTIMATED_COHORTS):
            return super()._group(x, s, r)
        return self._graph.failure(Cause("the entrants have no such column"))
