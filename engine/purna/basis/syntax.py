"""Parsing formulas. Python's parser reads them; nothing ever runs them as Python."""

import ast
import math
import re
import warnings
from collections.abc import Mapping
from functools import lru_cache

from purna import limits
from purna.basis.schema import Formula


class FormulaError(Exception):
    """A fault in a formula, before its place in the basis is known."""

    def __init__(self, cause: str, fix: str = "") -> None:
        super().__init__(cause, fix)
        self.cause = cause
        self.fix = fix


_ALLOWED = (
    *(ast.Constant, ast.Name, ast.Attribute, ast.Call, ast.keyword, ast.Tuple, ast.List, ast.Load),
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.IfExp),
    *(ast.UnaryOp, ast.UAdd, ast.USub, ast.Not, ast.BoolOp, ast.And, ast.Or),
    *(ast.Compare, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.In, ast.NotIn),
)
_INSTEAD: dict[type, tuple[str, str]] = {
    ast.BitXor: ("`^`", "Write a power as a ** b."),
    ast.FloorDiv: ("`//`", "Write floor(a / b)."),
    ast.Mod: ("`%`", "Write 5% as 0.05, and a remainder as a - b * floor(a / b)."),
    ast.BitAnd: ("`&`", "Write `and`."),
    ast.BitOr: ("`|`", "Write `or`."),
    ast.Is: ("`is`", "Write `==`, or has(column) to test for an empty cell."),
    ast.IsNot: ("`is not`", "Write `!=`, or has(column) to test for an empty cell."),
    ast.Subscript: ("`[...]`", "Look a table up as NAME(age=60)."),
}
_GRAMMAR = (
    "A formula holds numbers, 'text', names, + - * / **, comparisons, and, or, not, "
    "`a if test else b`, functions and table look-ups."
)


def _too_deep() -> FormulaError:
    return FormulaError(
        f"the formula is nested over {limits.FORMULA_DEPTH} deep, counting its definitions.",
        "Move a long list of cases into a table.",
    )


def _syntax_error(text: str, error: SyntaxError) -> FormulaError:
    fix = _GRAMMAR
    if "%" in text:
        fix = "Rates are decimal fractions: write 5% as 0.05."
    elif day := re.search(r"(?<![\w'\"])\d{4}-\d\d-\d\d", text):
        fix = f"Put a date in quotes, as in '{day[0]}'."
    elif "'='" in error.msg or re.search(r"(?<![<>!=])=(?!=)", text):
        fix = f"To compare, write == and not =. {_GRAMMAR}"
    elif set(text) & set("‘’“”"):
        fix = "Put text in straight quotes, as in 'teacher'."
    shown = " ".join(text.split())
    shown = shown if len(shown) <= 80 else f"{shown[:77]}..."
    return FormulaError(f"`{shown}` is not a formula: {error.msg.rstrip('.')}.", fix)


def parse(formula: Formula) -> ast.expr:
    if not isinstance(formula, str):
        if not math.isfinite(formula):
            raise FormulaError(f"{formula} is not a finite number.")
        return ast.Constant(float(formula))
    return _parse_text(formula)


@lru_cache(maxsize=4096)
def _parse_text(text: str) -> ast.expr:
    if len(text) > limits.FORMULA_LENGTH:
        raise FormulaError(
            f"the formula is over {limits.FORMULA_LENGTH:,} characters long.",
            "Split it into [definitions], or move its cases into a table.",
        )
    if not text.strip():
        raise FormulaError("the formula is empty.", "Write a number or a formula.")
    try:
        with warnings.catch_warnings(action="ignore"):
            # Brackets let a formula span lines. Trying both kinds catches `a) + (b`.
            tree = ast.parse(f"(\n{text}\n)", mode="eval").body
            ast.parse(f"[\n{text}\n]", mode="eval")
    except SyntaxError as error:
        raise (_too_deep() if "too many" in error.msg else _syntax_error(text, error)) from None
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except ValueError:
        raise FormulaError("the formula holds a character that is not text.") from None
    for node in ast.walk(tree):
        if not isinstance(node, _ALLOWED):
            what, fix = _INSTEAD.get(type(node), ("this kind of expression", _GRAMMAR))
            raise FormulaError(f"{what} is not part of the formula language.", fix)
        if isinstance(node, ast.Constant) and not isinstance(node.value, str):
            if not isinstance(node.value, int | float):
                raise FormulaError(f"{node.value!r} is neither a number nor text.", _GRAMMAR)
            if not abs(node.value) < 1e308:
                raise FormulaError("a number in the formula is too large.")
    return tree


class Expansion:
    """Measures formulas as they would be with their definitions written out."""

    def __init__(self, definitions: Mapping[str, ast.expr]) -> None:
        self._definitions = definitions
        self._measured: dict[str, tuple[int, int]] = {}
        self._open: list[str] = []

    def check(self, tree: ast.expr) -> None:
        self._open.clear()
        self._measure(tree, 1)

    def _measure(self, tree: ast.AST, depth: int) -> tuple[int, int]:
        """The size and height of a tree that stands at `depth`."""
        if depth > limits.FORMULA_DEPTH:
            raise _too_deep()
        if isinstance(tree, ast.Name) and tree.id in self._definitions:
            if tree.id in self._open:
                cycle = " -> ".join([*self._open[self._open.index(tree.id) :], tree.id])
                raise FormulaError(
                    f"definitions refer to each other in a circle: {cycle}.",
                    "A definition cannot use itself. Give one of them another name or formula.",
                )
            if tree.id not in self._measured:
                self._open.append(tree.id)
                self._measured[tree.id] = self._measure(self._definitions[tree.id], depth + 1)
                self._open.pop()
            size, height = self._measured[tree.id]
        else:
            size, height = 1, 0
            for child in ast.iter_child_nodes(tree):
                if isinstance(child, ast.expr | ast.keyword):
                    child_size, child_height = self._measure(child, depth + 1)
                    size, height = size + child_size, max(height, child_height)
        if depth + height > limits.FORMULA_DEPTH:
            raise _too_deep()
        if size > limits.FORMULA_SIZE:
            raise FormulaError(
                f"with its definitions written out, the formula has over "
                f"{limits.FORMULA_SIZE:,} steps.",
                "Simplify the definitions, or move their cases into a table.",
            )
        return size, height + 1
