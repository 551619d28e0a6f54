"""The census columns as formulas see them: which exist, and whether each is a number, a date or
a code. In the graph all three are numbers: a date is its days since 1970."""

import ast
import datetime
from collections.abc import Collection, Mapping

from purna.basis.syntax import FormulaError
from purna.compiler.graph import Cause, Graph, Leaf, Node, reachable
from purna.dates import years_between
from purna.files.dates import EPOCH, looks_like_date, plain_date
from purna.group_key import NO_GROUPS, GroupKey
from purna.names import KIND_NAMES, STANDARD_COLUMNS, Kind, column_name, fold
from purna_kernels.layout import Op

DATE_OF = {"age": "birth_date", "service": "hire_date", "participation": "participation_date"}
ESTIMATED_FROM = {"birth_year": "age", "hire_year": "service"}


class ValueType:
    """A value's type, if known yet. Values that are compared with each other share it."""

    def __init__(self, kind: Kind | None = None) -> None:
        self._kind = kind
        self._parent: ValueType | None = None

    @property
    def root(self) -> "ValueType":
        value_type = self
        while value_type._parent is not None:
            value_type = value_type._parent
        return value_type

    @property
    def kind(self) -> Kind | None:
        return self.root._kind

    @property
    def is_text(self) -> bool:
        return self.kind == "text"

    def settle(self, kind: Kind) -> bool:
        """Give it a type, and say whether that agrees with its other uses."""
        root = self.root
        root._kind = root._kind or kind
        return root._kind == kind

    def join(self, other: "ValueType", culprit: ast.expr) -> None:
        mine, theirs = self.root, other.root
        if mine._kind and theirs._kind and mine._kind != theirs._kind:
            first, second = (KIND_NAMES[k] for k in KIND_NAMES if k in (mine._kind, theirs._kind))
            raise FormulaError(
                f"`{ast.unparse(culprit)[:60]}` is used both as {first} and as {second}.",
                "Use it one way throughout the basis. Text and dates are in quotes, as in "
                "'teacher' and '2014-01-01', and numbers are not.",
            )
        if mine is not theirs:
            mine._parent, theirs._kind = theirs, theirs._kind or mine._kind


def empty_cell(name: str) -> Cause:
    fix = (
        f"Fill in {name}; words such as NA and NULL count as empty. If the census has another "
        "header for it, give that under [columns]."
    )
    return Cause(f"{name} is empty", fix, lacking=(name,))


def unreadable_cell(name: str, kind: Kind = "number") -> Cause:
    if name == "sex":
        fix = "Write M or F, or map the file's own codes under [census.codes.sex]."
        return Cause("sex is {}, which is not a code for either sex", fix, column=name)
    kind = STANDARD_COLUMNS.get(name, kind)
    what = "a code" if kind == "text" else KIND_NAMES[kind]
    fix = 'Correct these cells. List any word for an empty cell under [census]: empty = ["..."].'
    if what == "a date":
        fix += f' A pattern there says how dates are written, as in dates.{name} = "dd.mm.yyyy".'
    return Cause(f"{name} is {{}}, which is not {what}", fix, column=name)


def future_date(name: str) -> Cause:
    fix = "Correct the dates, or check valuation.date."
    return Cause(f"{name} is {{}}, after the valuation date", fix, column=name)


class Columns:
    """The columns so far. Until a census is at hand, any unknown name is taken for one."""

    def __init__(
        self,
        graph: Graph,
        census_name: str,
        present: Collection[str] | None,
        optional: set[str],
        group_key: GroupKey = NO_GROUPS,
        needed_by: Mapping[str, Collection[str]] | None = None,
    ) -> None:
        """`needed_by` has the folded statuses that need each column, once they are known."""
        self.graph = graph
        self.census_name = census_name
        self.present = present
        self.group_key = group_key
        self.optional = optional  # those that has() asks about, which a census may lack
        self.yielding: set[str] = set()  # variables in use, whose place a census column would take
        self.spellings: dict[str, str] = {}  # of each text in the formulas, folded
        self.filled: dict[str, Node] = {}  # the standard columns, completed, and derived ones
        self.derived: set[str] = set()
        self.needed_by = needed_by
        self.start = EPOCH  # the census's time 0, which the member's rules set
        self.defaulted: dict[str, Node] = {}  # the cells of the columns that [defaults] fills
        self.stated_years: dict[str, Node] = {}  # from each of DATE_OF's pairs; a failure if empty
        self.keys_of_means: set[str] = set()  # which are codes, unless a formula says otherwise
        self._types: dict[Node, ValueType] = {}
        self._compared: list[ValueType] = []

    def type_of(self, node: Node) -> ValueType:
        """The type of a value. One that comes from no column is text or else a number."""
        return self._types.get(node) or ValueType("text" if node.op is Leaf.TEXT else "number")

    def like(self, model: Node, node: Node) -> Node:
        """`node`, which has the type of `model`."""
        self._types.setdefault(node, self.type_of(model))
        return node

    def text(self, text: str) -> Node:
        self.spellings.setdefault(fold(text), text.strip())
        return self.graph.leaf(Leaf.TEXT, fold(text))

    def date(self, day: datetime.date) -> Node:
        days = self.graph.number((day - EPOCH).days)
        node = days.apply(Op.FIRST, days)  # a node apart from the plain number
        self._types[node] = ValueType("date")
        return node

    def typed(self, node: Node, kind: Kind, culprit: ast.expr) -> Node:
        """`node` where a value of this type is needed. Quoted text may stand for a date."""
        if kind == "date" and node.op is Leaf.TEXT:
            written = self.spellings[str(node.detail)]
            if (day := plain_date(written)) is None:
                cause = f"{written!r} is not a date, or does not show which is the month."
                raise FormulaError(cause, "Write the year, the month and the day: '2014-01-31'.")
            return self.date(day)
        self.type_of(node).join(ValueType(kind), culprit)
        return node

    def alike(self, a: Node, b: Node, culprit: ast.expr) -> tuple[Node, Node]:
        """Two values that are compared, or are branches of one choice, and so share a type."""
        quoted = [str(node.detail) for node in (a, b) if node.op is Leaf.TEXT]
        others = {self.type_of(node).kind for node in (a, b) if node.op is not Leaf.TEXT}
        if "date" in others or (others <= {None} and quoted and all(map(looks_like_date, quoted))):
            return self.typed(a, "date", culprit), self.typed(b, "date", culprit)
        self.type_of(a).join(self.type_of(b), culprit)
        self._compared.append(self.type_of(a))
        return a, b

    def either_sex(self, sex: Node) -> Node:
        """A text that fails unless it is M or F."""
        either = sex.equals(self.text("M")).at_least(sex.equals(self.text("F")))
        return sex.require(either, Cause("sex is {}", "Derive 'M' or 'F'.", of_text=True))

    def shown(self, node: Node, value: float) -> str:
        """A value of a number or a date, as a user writes it."""
        if self.type_of(node).kind == "date":
            return str(EPOCH + datetime.timedelta(value))
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)

    def in_census(self, name: str) -> bool:
        return self.present is None or name in self.present

    def exists(self, name: str) -> bool:
        """Whether a column is known to be there: derived, or in the census at hand."""
        name = column_name(name)
        return name in self.derived or name in (self.present or ())

    def may_read(self, name: str) -> bool:
        """Whether a formula may name a column, which if it is absent is then empty."""
        name = column_name(name)
        return self.in_census(name) or name in (*self.filled, *self.optional, *STANDARD_COLUMNS)

    def allow_absent(self, name: str) -> None:
        self.optional.add(column_name(name))

    def names(self) -> list[str]:
        return [*(self.present or ()), *self.derived]

    def cell(self, name: str) -> Node:
        """A column as the census gives it, with the defaults so far."""
        if name in self.defaulted:
            return self.defaulted[name]
        if self.in_census(name):
            node = self.graph.leaf(Leaf.CELL, name)
            for kind in KIND_NAMES:  # numbered now, since threads only read the graph
                self.graph.cause(unreadable_cell(name, kind))
        else:
            node = self.graph.failure(empty_cell(name))
        self._types.setdefault(node, ValueType(STANDARD_COLUMNS.get(name)))
        return node

    def of_date(self, part: Leaf, name: str) -> Node:
        """The YEARS_SINCE a date column, or its YEAR_OF, with any default."""

        def converted(date: Node) -> Node:
            match date.op, date.operands:
                case Leaf.CELL, _:
                    return self.graph.leaf(part, date.detail)
                case Op.IF, (test, yes, no):
                    return test.choose(converted(yes), converted(no))
                case Op.FIRST, (days, _):  # a date in quotes
                    day = EPOCH + datetime.timedelta(float(str(days.detail)))
                    if part is Leaf.YEAR_OF:
                        return self.graph.number(day.year)
                    if day > self.start:
                        return self.graph.failure(Cause(f"{name} is after the valuation date"))
                    return self.graph.number(years_between(day, self.start))
            return date  # a failure

        if name in self.defaulted:
            return converted(self.defaulted[name])
        return self.graph.leaf(part, name)

    def read(self, name: str) -> Node:
        """A column as it stands after the derived columns so far."""
        name = column_name(name)
        return self.filled.get(name) or self.cell(name)

    def sources(self, name: str) -> set[str]:
        """The census columns that a column is made from, apart from those that only fill holes."""
        defaulted = {node: column for column, node in self.defaulted.items()}
        steps = reachable([self.read(name)], ends=defaulted)
        cells = (Leaf.CELL, Leaf.YEARS_SINCE, Leaf.YEAR_OF)
        given = {str(step.detail) for step in steps if step.op in cells}
        return given | {defaulted[step] for step in steps if step in defaulted}

    def not_blank(self, name: str, node: Node) -> Node:
        """0 where `node`, read from the column `name`, is an empty cell of the census itself."""
        empty = self.graph.failure(empty_cell(name))
        if node is empty:
            return self.graph.number(0.0)
        return node.apply(Op.DIFFERS, empty)

    def takes_no_default(self, name: str, node: Node) -> Node:
        """1 where a row's own value stands, even if it fails: it is derived, or is not blank."""
        if name in self.derived:
            return self.graph.number(1.0)
        return self.not_blank(name, node) if self.in_census(name) else self.graph.number(0.0)

    def has(self, name: str, node: Node) -> Node:
        """The formulas' has(), of `node`, which is read from the column `name`."""
        name = column_name(name)
        return node.apply(Op.KNOWN) if name in self.filled else self.not_blank(name, node)

    def maybe_dates(self) -> list[str]:
        """The columns that are compared only with each other, so that their cells must decide."""
        undecided = [value_type.root for value_type in self._compared if value_type.kind is None]
        cells = (node for node in self._types if node.op is Leaf.CELL)
        return [str(node.detail) for node in cells if self.type_of(node).root in undecided]

    def only_tested(self) -> set[str]:
        """The columns of which the formulas ask only whether they are filled in."""
        cells = (node for node in self._types if node.op is Leaf.CELL)
        untyped = {str(node.detail) for node in cells if self.type_of(node).kind is None}
        return (untyped & self.optional) - {*self.maybe_dates(), *self.keys_of_means}

    def kind(self, name: str) -> Kind:
        cell = self.cell(name)
        return "text" if self.holds_text(cell) else self.type_of(cell).kind or "number"

    def holds_text(self, node: Node) -> bool:
        """Whether a value is a code, once all the formulas have had their say."""
        value_type = self.type_of(node)
        keys = (self.type_of(self.cell(name)).root for name in self.keys_of_means)
        return value_type.is_text or (value_type.kind is None and value_type.root in keys)
