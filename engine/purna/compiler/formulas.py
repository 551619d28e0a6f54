"""Giving meaning to a formula's names, and telling numbers, dates and text apart."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce

from purna.basis.schema import BasisFile, Formula
from purna.basis.syntax import FormulaError, parse
from purna.basis.tranches import tranche_definitions
from purna.compiler.columns import Columns, empty_cell
from purna.compiler.graph import Graph, Leaf, Node
from purna.compiler.look_ups import LookUps
from purna.doubts import Doubt
from purna.errors import FaultInDefinition, InputError, nearest_names, suggest
from purna.names import STANDARD_COLUMNS, column_name, fold
from purna_kernels.machine.instructions import FAIL, Op

_ARITHMETIC = {
    ast.Add: Op.ADD,
    ast.Sub: Op.SUBTRACT,
    ast.Mult: Op.MULTIPLY,
    ast.Div: Op.DIVIDE,
    ast.Pow: Op.POWER,
}
_OF_ONE = {"abs": Op.ABS, "floor": Op.FLOOR, "ceil": Op.CEIL, "exp": Op.EXP, "log": Op.LOG}
SCALED = "scaled"
FUNCTIONS = ("min", "max", "round", SCALED, *_OF_ONE)
_OF_A_COLUMN = ("has", "years_since")
YEARS_SINCE = "years_since:"  # starts the name under which that function's value is kept
_STANDS_FOR_COLUMN = ("age", "service", "sex", "retirement_age")
_BENEFIT_ONLY = (
    "exit_age",
    "exit_service",
    "pay",
    "final_pay",
    "career_pay",
    "annuity",
    "as_of",
    "service_months",
    "future_service",
)
_ONLY_IN_BENEFITS = (
    "It is only known in a benefit's amount, when, share and attribution, and in [statement]."
)
_OF_A_YEAR = ("time", "year", "duration", "entry_age")
# Using one of these for something else too is an error. Never add to them: every other variable
# and function yields to the user's own name, so that a new one breaks no basis.
RESERVED = frozenset(
    ("age", "service", "sex", "retirement_age", "time", "year", "duration", "entry_age", "pay")
    + ("min", "max", "round", "abs", "floor", "ceil", "exp", "log")
)
IN_BENEFITS = RESERVED | {"exit_age", "exit_service", "final_pay", "career_pay", "annuity"}


def scaled(rate: Node, multiplier: Node) -> Node:
    """A rate times a multiplier, and at most 1. A rate of 1 or more stays as it is."""
    return (rate >= 1.0).choose(rate, (rate * multiplier).at_most(1.0))


class _DefinitionError(FormulaError):
    """A fault, with the innermost definition that it is in and that definition's tranche."""

    def __init__(self, fault: FormulaError, name: str, tranche: str | None) -> None:
        super().__init__(fault.cause, fault.fix)
        self.name, self.tranche = name, tranche


@dataclass
class Scope:
    """What a formula can see where it stands."""

    variables: Mapping[str, Callable[[], Node]] = field(default_factory=dict)
    functions: Mapping[str, Callable[[list[ast.expr]], Node]] = field(default_factory=dict)
    column: Callable[[str], Node] | None = None
    year: Node | None = None  # the whole year at which indices are read; None for year 0
    refused: Mapping[str, FormulaError] = field(default_factory=dict)
    reserved: frozenset[str] = RESERVED
    account: Callable[[str], Node] | None = None
    past_last_age: int = FAIL  # what a table gives there; in a pension's mortality it may end
    indices: bool = True
    definitions: dict[str, Node] = field(default_factory=dict)


class Resolver:
    """Turns a basis's formulas into nodes of one graph."""

    def __init__(self, spec: BasisFile, graph: Graph, columns: Columns, look_ups: LookUps) -> None:
        self.spec = spec
        self.graph = graph
        self.columns = columns
        self.look_ups = look_ups
        self._copies = tranche_definitions(spec)
        self._of_tranches = {own.written_name for own in self._copies.values()}
        self.doubts: dict[str, Doubt] = {}  # those that only compiling finds, by their subjects
        self.resolved: dict[str, list[Node]] = {}  # what the formula at each place has become

    def formula(self, formula: Formula, place: str, scope: Scope, text: bool = False) -> Node:
        """The formula at `place` in the basis. It must give a number, unless `text` is allowed."""
        try:
            tree = parse(formula)
            node = self.value(tree, scope) if text else self.number(tree, scope)
        except _DefinitionError as error:
            where = self.graph.source, place, error.name, error.tranche
            raise FaultInDefinition(*where, error.cause, error.fix) from None
        except FormulaError as error:
            raise InputError(self.graph.source, place, error.cause, error.fix) from None
        self.resolved.setdefault(place, []).append(node)
        return node

    def number(self, tree: ast.expr, scope: Scope) -> Node:
        return self.columns.typed(self.value(tree, scope), "number", tree)

    def value(self, tree: ast.expr, scope: Scope) -> Node:
        """A parsed formula as a node, which may be a number, a date or text."""
        match tree:
            case ast.Constant(value=str(text)):
                return self.columns.text(text)
            case ast.Constant(value=float(number) | int(number)):
                return self.graph.number(number)
            case ast.Name(id=name):
                return self.name(name, scope)
            case ast.BinOp(left=left, op=op, right=right):
                first = self.number(left, scope)
                return first.apply(_ARITHMETIC[type(op)], self.number(right, scope))
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=float(size) | int(size))):
                return self.graph.number(-size)
            case ast.UnaryOp(op=op, operand=operand):
                node = self.number(operand, scope)
                if isinstance(op, ast.Not):
                    return node.equals(0.0)
                return -node if isinstance(op, ast.USub) else node
            case ast.BoolOp(op=op, values=values):
                *earlier, result = [self.number(value, scope) for value in values]
                result = result.truth()
                for test in reversed(earlier):
                    is_and = isinstance(op, ast.And)
                    result = test.choose(result, 0.0) if is_and else test.choose(1.0, result)
                return result
            case ast.IfExp(test=condition, body=body, orelse=orelse):
                test = self.number(condition, scope)
                yes, no = self.columns.alike(
                    self.value(body, scope), self.value(orelse, scope), body
                )
                return self.columns.like(yes, test.choose(yes, no))
            case ast.Compare():
                return self._comparison(tree, scope)
            case ast.Attribute(value=ast.Name(id=name), attr=column):
                return self._look_up(name, column, [], scope)
            case ast.Call(func=ast.Attribute(value=ast.Name(id=name), attr=column), args=[]):
                return self._look_up(name, column, tree.keywords, scope)
            case ast.Call(func=ast.Name(id=name)):
                return self._call(name, tree, scope)
            case ast.Tuple() | ast.List():
                raise FormulaError(
                    "a list of values may only follow `in` or `not in`.",
                    "Write decimals with a point, as in 0.05, and no thousands separators.",
                )
        raise FormulaError(
            f"`{ast.unparse(tree)[:60]}` is not part of the formula language.",
            "Look a table up as NAME, NAME.column or NAME.column(age=60).",
        )

    def _meanings(self, name: str, scope: Scope) -> list[str]:
        """What a name is, such as "a parameter": one thing, or none. More than one is an error."""
        spec, is_definition = self.spec, name in self.spec.definitions
        if name in self._copies:  # it clashes with whatever has the name that the user gave it
            name = self._copies[name].written_name
        is_column = scope.column is not None and self.columns.exists(name)
        if name in scope.variables and name in _STANDS_FOR_COLUMN:
            is_column = False
        kinds = {
            "a variable": name in scope.variables,
            "a parameter": name in spec.parameters,
            "a definition": is_definition,
            "an index": name in spec.indices,
            "an account": name in spec.accounts and scope.account is not None,
            "a table": name in self.look_ups.tables,
            "a census column": is_column,
        }
        meanings = [kind for kind, fits in kinds.items() if fits]
        if len(meanings) > 1 and name in scope.variables and name not in scope.reserved:
            meanings.remove("a variable")
        if len(meanings) > 1:
            raise FormulaError(
                f"`{name}` is both {meanings[0]} and {meanings[1]}.",
                "Rename one of them. [columns] can give a census column another name, as in "
                f'census_{name} = "{name}".',
            )
        return meanings

    def is_keyword(self, word: str, scope: Scope) -> bool:
        """Whether a word has purna's own meaning, because the user has no such name."""
        if self._meanings(word, scope):
            return False
        self.columns.yielding.add(word)
        return True

    def name(self, name: str, scope: Scope) -> Node:
        """What a name stands for in a scope."""
        meanings = self._meanings(name, scope)
        if meanings in ([], ["a census column"]):
            # Columns match in any case, so `Age` must not slip past the variable to today's age.
            plain = column_name(name) if column_name(name) in STANDARD_COLUMNS else name
            if plain in scope.refused:
                raise scope.refused[plain]
            if plain in scope.variables and plain in scope.reserved:
                return scope.variables[plain]()
        match meanings:
            case ["a variable"]:
                if name not in scope.reserved:
                    self.columns.yielding.add(column_name(name))
                return scope.variables[name]()
            case ["a parameter"]:
                return self.graph.leaf(Leaf.PARAMETER, name)
            case ["a definition"]:
                return self._definition(name, scope)
            case ["an index"] if scope.indices:
                series = 1 + list(self.spec.indices).index(name)
                if scope.year is None:
                    return self.graph.number(1.0)
                return scope.year.apply(Op.SERIES, detail=series)
            case ["an account"] if scope.account is not None:
                return scope.account(name)
            case ["a table"]:
                return self._look_up(name, None, [], scope)
        if name in self._of_tranches and not meanings:
            raise FormulaError(
                f"`{name}` is defined in some tranches, but not here.",
                "Only a benefit that lists `tranches` sees their keys, and each must have it. "
                f"Otherwise give `{name}` a default under [definitions].",
            )
        if scope.column is not None and self.columns.may_read(name):
            return scope.column(name)
        raise self._unknown(name, scope)

    def _definition(self, name: str, scope: Scope) -> Node:
        """Each is resolved once for a scope. A fault is laid to the innermost definition."""
        if name not in scope.definitions:
            try:
                scope.definitions[name] = self.value(parse(self.spec.definitions[name]), scope)
            except _DefinitionError:
                raise
            except FormulaError as error:
                if own := self._copies.get(name):
                    raise _DefinitionError(error, own.written_name, own.tranche) from None
                raise _DefinitionError(error, name, None) from None
        return scope.definitions[name]

    def _unknown(self, name: str, scope: Scope) -> FormulaError:
        spec = self.spec
        if scope.column is None:
            cause = f"`{name}` is not known here."
            sees = ", ".join([*scope.variables, "parameters", "definitions"])
            fix = f"This formula sees only {sees} and tables."
        else:
            cause = (
                f"`{name}` is not a variable, parameter, definition or table, and "
                f"{self.columns.census_name} has no such column."
            )
            fix = ""
        if name in (*scope.functions, *FUNCTIONS):
            fix = f"It is a function: write {name}(...)."
        elif name in (*_BENEFIT_ONLY, *spec.accounts):
            fix = _ONLY_IN_BENEFITS
        elif name in _OF_A_YEAR and scope.column is not None:
            fix = "It is not known in [derived] or in the retirement age."
        elif name in ("true", "false"):
            fix = f"Inside a formula, write {name.title()}."
        known = [*scope.variables, *spec.parameters, *spec.definitions, *spec.indices]
        known += [*self.look_ups.tables, *(self.columns.names() if scope.column else ())]
        advice = suggest(name, known, most=30)
        if scope.column is not None and not nearest_names(name, known):
            advice = f"If it is text, put it in quotes: '{name}'. {advice}"
        return FormulaError(cause, fix or advice)

    def _comparison(self, tree: ast.Compare, scope: Scope) -> Node:
        links = []
        for left, op, right in zip(
            [tree.left, *tree.comparators], tree.ops, tree.comparators, strict=False
        ):
            a = self.value(left, scope)
            if isinstance(op, ast.In | ast.NotIn):
                if not isinstance(right, ast.Tuple | ast.List) or not right.elts:
                    raise FormulaError(
                        "`in` needs a tuple of values.",
                        "Write post in ('teacher', 'lecturer'), or == for a single value.",
                    )
                pairs = [self._compared(a, left, item, scope) for item in right.elts]
                found = reduce(Node.at_least, (one.equals(other) for one, other in pairs))
                links.append(found if isinstance(op, ast.In) else found.equals(0.0))
                continue
            a, b = self._compared(a, left, right, scope)
            if isinstance(op, ast.Eq | ast.NotEq):
                links.append(a.apply(Op.EQUAL if isinstance(op, ast.Eq) else Op.UNEQUAL, b))
            else:
                a, b = (a, b) if isinstance(op, ast.Lt | ast.LtE) else (b, a)
                links.append(a < b if isinstance(op, ast.Lt | ast.Gt) else a <= b)
        return reduce(Node.at_most, links)

    def _compared(
        self, a: Node, left: ast.expr, right: ast.expr, scope: Scope
    ) -> tuple[Node, Node]:
        culprit = right if isinstance(left, ast.Constant) else left
        a, b = self.columns.alike(a, self.value(right, scope), culprit)
        for node, tree, other in ((a, left, right), (b, right, left)):
            if isinstance(other, ast.Constant) and self.columns.type_of(node).kind == "text":
                word = str(other.value)
                if isinstance(tree, ast.Name) and tree.id == "sex" and fold(word) not in ("m", "f"):
                    raise FormulaError(
                        f"`sex` is never {word!r}.",
                        "Formulas see 'M' or 'F', whatever codes the census uses.",
                    )
        return a, b

    def _call(self, name: str, tree: ast.Call, scope: Scope) -> Node:
        is_function = name in (*FUNCTIONS, *scope.functions, *_OF_A_COLUMN)
        if name in self.look_ups.tables:
            if is_function and name in scope.reserved:
                raise FormulaError(f"`{name}` is both a function and a table.", "Rename the table.")
            if tree.args:
                raise FormulaError(
                    f"the keys of the table `{name}` must be named.",
                    f"Write {name}({self.look_ups.tables[name].keys[-1]}=...).",
                )
            return self._look_up(name, None, tree.keywords, scope)
        if not is_function:
            if name in scope.refused:
                raise scope.refused[name]
            known = [*FUNCTIONS, *_OF_A_COLUMN, *scope.functions, *self.look_ups.tables]
            fix = suggest(name, known, most=30)
            if name in _BENEFIT_ONLY and name not in scope.variables:
                fix = _ONLY_IN_BENEFITS
            raise FormulaError(f"`{name}` is not a function or a table here.", fix)
        if tree.keywords:
            raise FormulaError(f"{name}() takes no named values.", "Give them by position.")
        if name in scope.functions:
            return scope.functions[name](tree.args)
        if name == "has":
            return self._has(tree.args, scope)
        if name == "years_since":
            return self._years_since(tree.args, scope)
        values = [self.number(argument, scope) for argument in tree.args]
        if name in ("min", "max"):
            if not values:
                raise FormulaError(f"{name}() needs values to choose from.", f"Write {name}(a, b).")
            return reduce(Node.at_most if name == "min" else Node.at_least, values)
        if name == SCALED:
            if len(values) != 2:
                raise FormulaError("scaled() takes two values.", "Write scaled(rate, multiplier).")
            return scaled(*values)
        if len(values) != 1:
            fix = "For two decimals, write round(100 * a) / 100." if name == "round" else ""
            raise FormulaError(f"{name}() takes one value, not {len(values)}.", fix)
        return values[0].rounded() if name == "round" else values[0].apply(_OF_ONE[name])

    def _has(self, arguments: list[ast.expr], scope: Scope) -> Node:
        match arguments:
            case [ast.Name(id=name)] if scope.column is not None:
                self.columns.allow_absent(name)
                if name == "sex" and name in scope.variables:  # which may be the spouse's
                    return scope.variables[name]().apply(Op.KNOWN)
                if self._meanings(name, scope) in ([], ["a census column"]):
                    return self.columns.has(name, scope.column(name))
        raise FormulaError("has() takes the name of one census column.", "Write has(salary).")

    def years_since(self, date: str) -> Node:
        if not self.columns.in_census(date):
            return (
                self.graph.failure(empty_cell(date)) * 1.0
            )  # apart from the cell, which is a date
        return self.columns.of_date(Leaf.YEARS_SINCE, date)

    def _years_since(self, arguments: list[ast.expr], scope: Scope) -> Node:
        match arguments:
            case [ast.Name(id=written) as tree] if scope.column is not None:
                columns, name = self.columns, column_name(written)
                if not columns.may_read(name):
                    raise self._unknown(written, scope)
                is_column = self._meanings(written, scope) in ([], ["a census column"])
                if is_column and name not in columns.derived:
                    columns.typed(columns.cell(name), "date", tree)
                    columns.filled[YEARS_SINCE + name] = self.years_since(name)
                    return scope.column(YEARS_SINCE + name)
        raise FormulaError(
            "years_since() takes the name of one date column of the census.",
            "Write years_since(spouse_birth_date).",
        )

    def _look_up(
        self, name: str, column: str | None, keywords: list[ast.keyword], scope: Scope
    ) -> Node:
        if self._meanings(name, scope) != ["a table"]:
            raise FormulaError(f"`{name}` is not a table.", suggest(name, self.look_ups.tables))
        wanted = self.look_ups.keys(name, column)
        spelt = {column_name(key): key for key in wanted}
        given = {spelt.get(column_name(k.arg or ""), str(k.arg)): k.value for k in keywords}
        for key in given:
            if key not in wanted:
                raise FormulaError(f"the table `{name}` has no key `{key}`.", suggest(key, wanted))
        if len(given) < len(keywords):
            raise FormulaError(f"a key of the table `{name}` is given twice.", "Give it once.")
        keys = {}
        for key, kind in wanted.items():
            tree = given.get(key, ast.Name(key))
            try:
                keys[key] = self.value(tree, scope)
            except FormulaError as error:
                if key in given:
                    raise
                cause = f"the table `{name}` is looked up by `{key}`, but {error.cause}"
                fix = f"Give the key outright, as in {name}({key}=...). {error.fix}"
                raise FormulaError(cause, fix) from None
            keys[key] = self.columns.typed(keys[key], kind, tree)
        return self.look_ups.look_up(name, column, keys, scope.past_last_age)
