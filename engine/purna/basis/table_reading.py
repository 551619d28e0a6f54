"""Choosing the reader for a table's file, and the keys that may have bands."""

import ast
from functools import lru_cache

import msgspec
from msgspec.structs import replace

from purna.basis.keys import formulas
from purna.basis.schema import BasisFile, TableKeys
from purna.basis.syntax import parse
from purna.basis.table_files import TableData, read_table
from purna.basis.table_layout import DEFAULT_KEYS
from purna.basis.xtbml import read_xtbml
from purna.errors import InputError
from purna.files.workbook import is_workbook
from purna.names import STANDARD_COLUMNS, column_name

_NUMBERS = {*DEFAULT_KEYS, "exit_age", "exit_service", "pay", "birth_year", "hire_year"} - {"sex"}
_NUMBERS |= {name for name, kind in STANDARD_COLUMNS.items() if kind == "number"}
_OF_SHEETS = ("columns", "down", "across", "first_row", "last_row", "where", "sheets")
_OF_XTBML = ("table", "ultimate_by")


def _is_number(tree: ast.expr, spec: BasisFile, seen: frozenset[str] = frozenset()) -> bool:
    """Whether a formula plainly gives a number. A census column of the user's own may not."""
    match tree:
        case ast.Name(id=name) if name not in seen:
            sections = spec.definitions, *spec.tranches.values(), spec.derived
            formula = next((section[name] for section in sections if name in section), None)
            known = name in (*_NUMBERS, *spec.parameters, *spec.tables)
            return known or formula is not None and _is_number(parse(formula), spec, seen | {name})
        case ast.IfExp(body=body):
            return _is_number(body, spec, seen)
        case ast.Constant(value=value):
            return not isinstance(value, str)
    return not isinstance(tree, ast.Name)


def _numeric_keys(spec: BasisFile, name: str, options: TableKeys) -> frozenset[str]:
    """The keys in which `20-24` is a band of numbers, and not a code."""
    keys = {key for key in (options.down, options.across) if key}
    if own := [key for key in options.keys or () if key not in DEFAULT_KEYS]:
        given = [(key, ast.Name(key)) for key in own] + [
            (keyword.arg, keyword.value)
            for formula in formulas(spec).values()
            for call in ast.walk(parse(formula))
            if isinstance(call, ast.Call) and ast.unparse(call.func).partition(".")[0] == name
            for keyword in call.keywords
        ]
        keys |= {key for key, tree in given if key and _is_number(tree, spec)}
    return frozenset(keys)


@lru_cache(maxsize=64)
def _read(data: bytes, source: str, encoded: bytes, numeric: frozenset[str]) -> TableData:
    options = msgspec.json.decode(encoded, type=TableKeys)
    is_xtbml = source.lower().endswith((".xml", ".xtbml"))
    is_xtbml |= data.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<?xml")
    keys, files = (_OF_SHEETS, "sheets, and not XTbML") if is_xtbml else (_OF_XTBML, "XTbML")
    for key in keys:
        if getattr(options, key) not in (None, {}):
            raise InputError(source, "", f"`{key}` is for {files} files.", "Remove it.")
    if options.sheets and not is_workbook(data):
        raise InputError(source, "", "`sheets` is for workbooks.", "Remove it.")
    if is_xtbml:
        return read_xtbml(data, source, options)
    return read_table(data, source, options, numeric)


def read_any_table(
    data: bytes, source: str, spec: BasisFile, name: str, options: TableKeys
) -> TableData:
    def spelt(key: str) -> str:  # `Age` is the key `age`, and not a census column
        return column_name(key) if column_name(key) in DEFAULT_KEYS else key

    if options.down is not None and options.across is None:
        raise InputError(source, "", "`down` needs `across`.", "Name the key of the headers.")
    if any(row is not None and row < 1 for row in (options.first_row, options.last_row)):
        raise InputError(
            source, "", "rows are counted from 1.", "Correct `first_row` or `last_row`."
        )
    options = replace(
        options,
        keys=options.keys and tuple(map(spelt, options.keys)),
        down=options.down and spelt(options.down),
        across=options.across and spelt(options.across),
    )
    if options.across and len({options.down, options.across, "value"}) < 3:
        raise InputError(source, "", "`down` and `across` need two names, other than `value`.")
    return _read(data, source, msgspec.json.encode(options), _numeric_keys(spec, name, options))
