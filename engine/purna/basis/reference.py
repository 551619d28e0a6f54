"""The reference page and the JSON Schema of a basis, from the declarations of its keys."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from purna.basis.schema import BasisFile

_HEADING = """# The keys of a basis

`make reference` writes this page and [basis.schema.json](basis.schema.json), for editors, from
the declarations in `engine/purna/basis/schema.py`. [The basis](basis.md) explains how the keys
work together. A *formula* may also be a number, `true` or `false`.
"""
_WORDS = {"string": "text", "integer": "whole number", "boolean": "true or false"}


def _kinds(schema: dict[str, Any]) -> list[str]:
    if "anyOf" in schema:
        kinds = [kind for choice in schema["anyOf"] for kind in _kinds(choice)]
        return ["formula"] if {"true or false", "number", "text"} <= set(kinds) else kinds
    if "$ref" in schema:
        return ["sections"]
    if "enum" in schema:
        return [f"`{choice}`" for choice in schema["enum"]]
    if schema["type"] == "array":
        return [f"a list of {', '.join(_kinds(schema['items']))}"]
    named = {"object": ["a table by name"], "null": []}
    return named.get(
        schema["type"], [schema.get("format") or _WORDS.get(schema["type"], schema["type"])]
    )


def _table(section: dict[str, Any], shown: set[str]) -> Iterator[str]:
    yield "| key | takes | default | meaning |\n|---|---|---|---|"
    for key, schema in section["properties"].items():
        if key not in shown:
            default = schema.get("default")
            usual = "" if default in (None, "", [], {}) else f"`{json.dumps(default)}`"
            usual = "required" if key in section["required"] else usual
            yield f"| `{key}` | {', '.join(_kinds(schema))} | {usual} | {schema['description']} |"


def _with_extending(schema: dict[str, Any]) -> dict[str, Any]:
    """A file with `extends` need give no key but its entries' names, and may `remove` an entry."""
    partial = json.loads(json.dumps(schema["$defs"]).replace("#/$defs/", "#/$defs/Extending"))
    for name, section in partial.items():
        section["required"] = []
        if name in ("Benefit", "Decrement"):
            section["required"] = ["name"]
            remove = {"description": "Drops the inherited one of this name.", "type": "boolean"}
            section["properties"]["remove"] = remove
    return {
        "if": {"required": ["extends"]},
        "then": {"$ref": "#/$defs/ExtendingBasisFile"},
        "else": {"$ref": schema["$ref"]},
        "$defs": schema["$defs"] | {f"Extending{name}": own for name, own in partial.items()},
    }


def pages() -> dict[str, str]:
    schema = msgspec.json.schema(BasisFile)
    declared, lines = schema["$defs"], [_HEADING]
    for name, key in declared["BasisFile"]["properties"].items():
        inner = key.get("items") or key.get("additionalProperties") or key
        if "$ref" not in inner:
            lines += [
                f"## `[{name}]`" if inner is not key else f"## `{name}`",
                "",
                key["description"],
                "",
            ]
            continue
        section = declared[inner["$ref"].rpartition("/")[2]]
        title = (
            f"[[{name}]]" if "items" in key else f"[{name}]" if inner is key else f"[{name}.NAME]"
        )
        inherited = set(
            declared["PensionKeys"]["properties"] if name in ("benefit", "annuities") else ()
        )
        lines += [f"## `{title}`", "", section["description"], "", *_table(section, inherited), ""]
    schema = _with_extending(schema)
    return {"keys.md": "\n".join(lines), "basis.schema.json": json.dumps(schema, indent=1) + "\n"}


if __name__ == "__main__":
    for file, content in pages().items():
        Path(sys.argv[1], file).write_text(content, encoding="utf-8")
