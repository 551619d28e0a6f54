"""Turning msgspec's account of a wrong key into a message in the user's words."""

import re
import typing
from typing import Any

import msgspec
import msgspec.inspect as declared

from purna.basis.schema import BasisFile
from purna.errors import InputError, UnknownKey, suggest

_TYPES = {
    "`bool | float | str`": "a number or a formula in quotes",
    "`bool | float | str | null`": "a number or a formula in quotes",
    "`bool | float | str | object`": "a number, a formula in quotes or { mean_of = [...] }",
    "`array`": "a list in [ ]",
    "`object`": "a section",
    "`float`": "a number",
    "`int`": "a whole number",
    "`str`": "text in quotes",
    "`bool`": "true or false",
    "`date`": "a date such as 2025-12-31",
    "`datetime`": "a date with a time",
}


def _declaration(path: list[str]) -> Any:
    """The declared type of what stands at a path. A step is a key, a number or `...` for a name."""
    kind = _unwrapped(declared.type_info(BasisFile), leads_on=bool(path))
    for position, step in enumerate(path, 1):
        if isinstance(kind, declared.StructType):
            kind = next(field.type for field in kind.fields if field.name == step)
        else:
            kind = getattr(kind, "item_type", None) or getattr(kind, "value_type", None)
        kind = _unwrapped(kind, leads_on=position < len(path))
    return kind


def _unwrapped(kind: Any, leads_on: bool) -> Any:
    """A type without its metadata. Of a union it is any section; or else a table by name if the
    path `leads_on` into it, and otherwise the first plain type."""
    while isinstance(kind, declared.Metadata | declared.UnionType):
        if isinstance(kind, declared.Metadata):
            kind = kind.type
            continue
        sections = [choice for choice in kind.types if isinstance(choice, declared.StructType)]
        fitting = [c for c in kind.types if isinstance(c, declared.DictType) == leads_on]
        kind = (sections or fitting or kind.types)[0]
    return kind


def _with_entry_named(document: dict[str, Any], path: list[str], place: str) -> str:
    """msgspec writes `[...]` for the name of an entry, so find which one is at fault."""
    section = path[0]
    if path[1:2] == ["..."]:
        kind = typing.get_type_hints(BasisFile)[section]
        for name, value in document[section].items():
            try:
                msgspec.convert({name: value}, kind)
            except msgspec.ValidationError:
                return place.replace("[...]", f".{name}", 1).replace("[...]", "")
    return place.replace("[...]", "")


def key_error(error: msgspec.ValidationError, document: dict[str, Any], source: str) -> InputError:
    """The error to raise for a document that does not fit the declared keys."""
    message, _, where = str(error).partition(" - at `$")
    where = where.strip("`.")
    path = re.findall(r"\.\.\.|\w+", where)
    place = re.sub(r"\[(\d+)\]", lambda index: f"[{int(index[1]) + 1}]", where)
    place = _with_entry_named(document, path, place) if path else place
    kind = _declaration(path)
    if found := re.match(r"Object contains unknown field `(.*)`", message, re.S):
        fix = suggest(found[1], [field.name for field in kind.fields], most=30)
        if found[1] == "extends":
            fix = "Write it at the top of the file, above the first section."
        elif found[1] == "remove":
            fix = "Only a benefit or a decrement can be removed, in a file that has `extends`."
        return UnknownKey(source, place, found[1], fix)
    if found := re.match(r"Object missing required field `(.*)`", message):
        fix = f"Add {found[1]} = ... here." if path else f"Add the section [{found[1]}]."
        return InputError(source, place, f"`{found[1]}` is required.", fix)
    if found := re.match(r"Invalid enum value '?(.*?)'?$", message, re.S):
        fix = suggest(found[1], map(str, getattr(kind, "values", ())))
        return InputError(source, place, f"{found[1]!r} is not one of the choices.", fix)
    message = message.replace(" | null`", "`").replace(
        "Invalid RFC3339 encoded date", "Expected `date`"
    )
    for python, plain in _TYPES.items():
        message = message.replace(python, plain)
    fix = "Correct the value. Rates are decimal fractions, as in 0.065."
    if path in (["benefit"], ["decrement"]):
        fix = f"Start each with [[{path[0]}]], in double brackets."
    elif "a list" in message.partition(", got")[0]:
        fix = 'Write even one name as a list, as in ["retirement"].'
    elif "got a number" not in message and "parameters" not in place and "number" not in message:
        fix = "Correct the value."
    return InputError(source, place, f"{message[:1].lower()}{message[1:]}.".replace("`", ""), fix)
