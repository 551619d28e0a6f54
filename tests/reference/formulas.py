import ast
import math
import operator
from functools import cache


class Failure(Exception):
    pass


def half_up(z):
    return math.floor(z + 0.5)


FUNCTIONS = {
    "min": lambda *values: min(values),
    "max": lambda *values: max(values),
    "abs": abs,
    "floor": math.floor,
    "ceil": math.ceil,
    "round": half_up,
    "exp": math.exp,
    "log": math.log,
}
OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: lambda a, b: a in b,
    ast.NotIn: lambda a, b: a not in b,
}


@cache
def parse(text):
    return ast.parse(f"({text})", mode="eval").body


def finite(function, *values):
    try:
        result = float(function(*values))
    except (ArithmeticError, ValueError):
        raise Failure("no finite number") from None
    if not math.isfinite(result):
        raise Failure("no finite number")
    return result


def in_tranche(benefit):
    """What a benefit adds to the names that its formulas see."""
    return {"its tranche": benefit.get("tranche")}


class Evaluator:
    """`names` maps a name to its value, or to a function that gives it."""

    def __init__(self, basis, tables, names, of_life=False):
        self.basis, self.tables, self.names, self.of_life = basis, tables, names, of_life

    def __call__(self, formula):
        return self.walk(parse(formula)) if isinstance(formula, str) else float(formula)

    def name(self, name):
        if name in self.basis.get("parameters", {}):
            return self.basis["parameters"][name]
        tranche = self.basis.get("tranches", {}).get(self.names.get("its tranche"), {})
        if name in tranche:
            return self(tranche[name])
        if name in self.basis.get("definitions", {}):
            return self(self.basis["definitions"][name])
        if name in self.tables:
            return self.look_up(name, None, [])
        value = self.names[name]
        if value is None:
            raise Failure(f"{name} is empty")
        return value() if callable(value) else value

    def look_up(self, name, column, keywords):
        given = {keyword.arg: self.walk(keyword.value) for keyword in keywords}
        key = lambda k: given[k] if k in given else self.name(k)  # noqa: E731
        return self.tables[name].value(column, key, self.of_life, self.tables)

    def walk(self, node):
        match node:
            case ast.Constant(value=value):
                return value.strip().lower() if isinstance(value, str) else float(value)
            case ast.Name(id=name):
                return self.name(name)
            case ast.Tuple(elts=items):
                return [self.walk(item) for item in items]
            case ast.BinOp(left=left, op=op, right=right):
                return finite(OPERATORS[type(op)], self.walk(left), self.walk(right))
            case ast.UnaryOp(op=op, operand=operand):
                value = self.walk(operand)
                return {ast.Not: float(not value), ast.USub: -value, ast.UAdd: value}[type(op)]
            case ast.BoolOp(op=op, values=values):
                return float((all if isinstance(op, ast.And) else any)(map(self.walk, values)))
            case ast.IfExp(test=test, body=body, orelse=orelse):
                return self.walk(body if self.walk(test) else orelse)
            case ast.Compare(left=left, ops=ops, comparators=others):
                values = [self.walk(item) for item in (left, *others)]
                links = zip(ops, values, values[1:], strict=False)
                return float(all(OPERATORS[type(op)](a, b) for op, a, b in links))
            case ast.Attribute(value=ast.Name(id=name), attr=column):
                return self.look_up(name, column, [])
            case ast.Call(func=ast.Attribute(value=ast.Name(id=name), attr=column)):
                return self.look_up(name, column, node.keywords)
            case ast.Call(func=ast.Name(id=name)) if name in self.tables:
                return self.look_up(name, None, node.keywords)
            case ast.Call(func=ast.Name(id="has"), args=[ast.Name(id=name)]):
                return float(self.names.get(name) is not None)
            case ast.Call(func=ast.Name(id="years_since"), args=[date]):
                return self.names["years_since"](self.walk(date))
            case ast.Call(func=ast.Name(id="as_of"), args=[date, formula]):
                then = self.names["as_of"](date.value) | {
                    "its tranche": self.names.get("its tranche")
                }
                return Evaluator(self.basis, self.tables, then).walk(formula)
            case ast.Call(func=ast.Name(id=name), args=arguments):
                return finite(FUNCTIONS.get(name) or self.names[name], *map(self.walk, arguments))
        raise NotImplementedError(ast.dump(node))
