"""A basis's formulas in words and figures, for readers who do not read code."""

import ast
import operator
from collections.abc import Mapping
from contextlib import suppress
from functools import reduce

from purna.basis.reads import names_read
from purna.basis.schema import Formula
from purna.basis.syntax import parse
from purna.compiler.load import Basis
from purna.phrases import tr
from purna.reporting.figures import Figure, Year, as_figure, rate

LONGEST = 130  # letters, past which words are harder to read than a summary
VARIABLES = {
    "age": tr("age"),
    "service": tr("service"),
    "sex": tr("sex"),
    "pay": tr("pay"),
    "salary": tr("pay"),
    "time": tr("years from the valuation"),
    "year": tr("the calendar year"),
    "duration": tr("years since joining"),
    "entry_age": tr("age at joining"),
    "retirement_age": tr("the retirement age"),
    "exit_age": tr("age on leaving"),
    "exit_service": tr("service on leaving"),
    "birth_date": tr("the date of birth"),
    "hire_date": tr("the date of hire"),
    "status": tr("status"),
}
IN_PAYMENT = VARIABLES | {"duration": tr("years since leaving"), "entry_age": tr("age on leaving")}
# Each operator's sign, how tightly it binds, and what it does.
_ARITHMETIC = {
    ast.Add: ("+", 1, operator.add),
    ast.Sub: ("−", 1, operator.sub),
    ast.Mult: ("×", 2, operator.mul),
    ast.Div: ("÷", 2, operator.truediv),
    ast.Pow: ("^", 3, operator.pow),
}
_COMPARISONS = {
    ast.Eq: tr("is"),
    ast.NotEq: tr("is not"),
    ast.Lt: tr("is under"),
    ast.LtE: tr("is at most"),
    ast.Gt: tr("is over"),
    ast.GtE: tr("is at least"),
    ast.In: tr("is one of"),
    ast.NotIn: tr("is none of"),
}
_SEXES = {"m": tr("male"), "f": tr("female")}
Words = str | Figure


def number_in_words(value: float, is_rate: bool = False) -> Figure:
    """A number whose unit nobody has stated: a fraction is a percentage, and 2030 is a year."""
    if is_rate or 0 < abs(value) < 1:
        return rate(value)
    return Year(int(value)) if value in range(1900, 2200) and value % 100 else as_figure(value)


def _join(*parts: Words) -> str:
    return reduce(lambda a, b: tr("{a} {b}", a=a, b=b), parts[1:], tr("{a}", a=parts[0]))


class _Wording:
    """Puts the parts of a formula into words."""

    def __init__(self, basis: Basis, variables: Mapping[str, str], expand: bool) -> None:
        self._basis, self._variables = basis, variables
        self._definitions = basis.spec.definitions if expand else {}

    def _simplest(self, tree: ast.expr) -> ast.expr:
        """What a name stands for, or what arithmetic on mere numbers comes to."""
        match tree:
            case ast.Name(id=name) if name in self._basis.spec.parameters:
                return ast.Constant(self._basis.spec.parameters[name])
            case ast.Name(id=name) if name in self._definitions:
                return self._simplest(parse(self._definitions[name]))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self._simplest(operand)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return self._simplest(ast.BinOp(ast.Constant(-1), ast.Mult(), operand))
            case ast.BinOp(left=left, op=op, right=right):
                match left := self._simplest(left), op, (right := self._simplest(right)):
                    case ast.Constant(float(a) | int(a)), _, ast.Constant(float(b) | int(b)):
                        with suppress(ArithmeticError, TypeError):
                            return ast.Constant(float(_ARITHMETIC[type(op)][2](float(a), b)))
                    case ast.Constant(1), ast.Mult(), _:
                        return right
                return ast.BinOp(left, op, right)
        return tree

    def say(self, tree: ast.expr, is_rate: bool = False) -> Words:
        match tree := self._simplest(tree):
            case ast.Constant(value=str(text)):
                return tr("“{text}”", text=text)
            case ast.Constant(value=float(value) | int(value)):
                return number_in_words(float(value), is_rate)
            case ast.Name(id="tmi4") if "tmi4" not in self._basis.spec.tables:
                return tr("the Indonesian mortality table of 2019 (TMI IV)")
            case ast.Name(id=name) if name in self._basis.tables:
                return tr("the table “{name}”", name=name.replace("_", " "))
            case ast.Name(id=name):
                return self._name(name)
            case ast.Attribute(value=table, attr=column):
                return tr("{table}, column {name}", table=self.say(table), name=column)
            case ast.Tuple(elts=items) | ast.List(elts=items):
                return tr("({a})", a=[self._plain(item) for item in items])
            case ast.UnaryOp(operand=operand):
                return tr("not ({condition})", condition=self.say(operand))
            case ast.BinOp(ast.Constant(float(part)), ast.Mult(), ast.Name(name) as whole) if (
                name in ("pay", *self._basis.tables)
            ):
                return tr("{share} of {whole}", share=rate(part), whole=self.say(whole))
            case ast.BinOp(left=left, op=op, right=right):
                sign, binding, _ = _ARITHMETIC[type(op)]
                tighter = binding + (not isinstance(op, ast.Add | ast.Mult))
                return _join(self._operand(left, binding), sign, self._operand(right, tighter))
            case ast.BoolOp(op=op, values=[first, *others]):
                word = tr("and") if isinstance(op, ast.And) else tr("or")
                rest = (part for other in others for part in (word, self._condition(other)))
                return _join(self._condition(first), *rest)
            case ast.Compare():
                return self._comparison(tree)
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                nested = isinstance(self._simplest(body), ast.IfExp)
                then = self.say(body, is_rate)
                return tr(
                    "{value} if {condition}; otherwise {other}",
                    value=tr("({a})", a=then) if nested else then,
                    condition=self.say(test),
                    other=self.say(otherwise, is_rate),
                )
            case ast.Call():
                return self._call(tree, is_rate)
        return ast.unparse(tree)

    def _name(self, name: str) -> str:
        return self._variables.get(name, name.replace("_", " "))

    def _plain(self, tree: ast.expr) -> Words:
        """Where a fraction is no percentage."""
        match self._simplest(tree):
            case ast.Constant(value=float(value)) if abs(value) < 1:
                return as_figure(value)
        return self.say(tree)

    def _operand(self, tree: ast.expr, binding: int) -> Words:
        match tree := self._simplest(tree):
            case ast.BinOp(op=op) if _ARITHMETIC[type(op)][1] >= binding:
                return self.say(tree)
            case ast.Constant() | ast.Name() | ast.Call(args=[] | [_]) | ast.Attribute():
                return self.say(tree)
            case ast.Compare() | ast.BoolOp():
                return tr("(1 if {condition}; otherwise 0)", condition=self.say(tree))
        return tr("({a})", a=self.say(tree))

    def _condition(self, tree: ast.expr) -> Words:
        compound = isinstance(self._simplest(tree), ast.BoolOp | ast.IfExp)
        return tr("({a})", a=self.say(tree)) if compound else self.say(tree)

    def _comparison(self, tree: ast.Compare) -> str:
        parts: list[Words] = []
        sides = [tree.left, *tree.comparators]
        for left, op, right in zip(sides, tree.ops, sides[1:], strict=False):
            words = [self._plain(side) for side in (left, right)]
            match left, right:
                case ast.Name(id="sex"), ast.Constant(value=str(sex)):
                    words[1] = _SEXES.get(sex.lower(), sex)
            parts += [tr("and"), words[0], _COMPARISONS[type(op)], words[1]]
        return _join(*parts[1:])

    def _call(self, tree: ast.Call, is_rate: bool) -> Words:
        name = tree.func.id if isinstance(tree.func, ast.Name) else ""
        if not tree.args:
            keys = [
                _join(self._name(k.arg or ""), "=", self._plain(k.value)) for k in tree.keywords
            ]
            table = self.say(tree.func)
            return tr("{a} ({b})", a=table, b=keys) if keys else table
        match name, [self.say(a, is_rate and name in ("min", "max")) for a in tree.args]:
            case "min", [*others, last] if others:
                return tr("the lower of {a} and {b}", a=others, b=last)
            case "max", [*others, last] if others:
                return tr("the higher of {a} and {b}", a=others, b=last)
            case "scaled", [own, multiplier]:
                return tr("({a}) × ({b}), up to 100%", a=own, b=multiplier)
            case "has", [column]:
                return tr("{column} is given", column=column)
            case "final_pay", [years]:
                return tr("average pay of the last {years} years", years=years)
            case _, values:
                return tr("{a} ({b})", a=name.replace("_", " "), b=values)
        return name


def _summary(basis: Basis, formula: Formula, variables: Mapping[str, str]) -> str:
    spec, names = basis.spec, names_read(basis.spec, basis.tables, [formula])
    named = {*spec.parameters, *spec.definitions, *basis.tables}
    keys = [variables.get(name, name.replace("_", " ")) for name in names if name not in named]
    if tables := [name.replace("_", " ") for name in names if name in basis.tables]:
        return tr("By {keys}; from these tables: {tables}", keys=keys, tables=tables)
    return tr("By {keys}", keys=keys)


def in_words(
    basis: Basis,
    formula: Formula,
    is_rate: bool = False,
    variables: Mapping[str, str] = VARIABLES,
    expand: bool = True,
) -> str:
    """With its parameters' values in their places.

    If `expand`, definitions are written out, and what then grows too long is summed up instead.
    """
    words = tr("{a}", a=_Wording(basis, variables, expand).say(parse(formula), is_rate))
    return _summary(basis, formula, variables) if expand and len(words) > LONGEST else words
