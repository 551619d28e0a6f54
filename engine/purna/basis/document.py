"""A basis as a TOML document: reading it, changing it by `--set`, and checking its keys."""

import copy
import datetime
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec
import tomli_w

from purna.basis.key_errors import key_error
from purna.basis.schema import FORMAT, BasisFile
from purna.dates import add_years
from purna.errors import InputError, suggest

Document = dict[str, Any]


def parse_toml(text: str, source: str) -> Document:
    """A document from TOML, or an error that gives the line and the likely slip."""
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(source, "", "its brackets are nested too deeply.") from None
    except ValueError as error:
        found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.S)
        cause, number = (found[1], int(found[2])) if found else (str(error), 0)
        line = text.split("\n")[number - 1].strip() if number else ""
        fix = "Text and formulas go in straight double quotes, and decimals have a point."
        if "\\" in line:
            fix = "Write paths with / and not \\."
        elif "\xa0" in line:
            fix = "The line holds a no-break space. Type an ordinary one in its place."
        elif "twice" in cause or "overwrite" in cause:
            fix = "Give each key once. Start each benefit with [[benefit]], in double brackets."
        cause = f"this is not valid TOML ({cause[:1].lower()}{cause[1:200]})"
        shown = f"{cause}: {line[:80]}" if line else f"{cause}."
        raise InputError(source, f"line {number}" if number else "", shown, fix) from None


def dump_toml(document: Document, multiline: bool = False) -> str:
    """A document as TOML. Each `mean_of` is written inline, since as a section it would follow
    the other defaults, whose order matters. With `multiline`, a text's lines are kept apart."""
    defaults = document.get("defaults")
    if not defaults or not isinstance(defaults, dict):
        return tomli_w.dumps(document, multiline_strings=multiline)
    lines = []
    for name, default in defaults.items():
        match default:
            case {"mean_of": list() | tuple()} if len(default) == 1:
                key = tomli_w.dumps({name: 0}).removesuffix("0\n")
                lines.append(f"{key}{{ {tomli_w.dumps(default).strip()} }}\n")
            case str() | int() | float():
                lines.append(tomli_w.dumps({name: default}))
            case _:  # it will be refused, in whatever order
                return tomli_w.dumps(document)
    others = {section: keys for section, keys in document.items() if section != "defaults"}
    return f"{dump_toml(others, multiline)}\n[defaults]\n{''.join(lines)}"


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML if it is that, and otherwise text."""
    text = text.strip()
    if re.fullmatch(r"[-+]?(\d+\.|\.\d+)", text):
        return float(text)
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text
    return parsed["value"] if len(parsed) == 1 else text


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """The settings that some texts of the form NAME=VALUE give."""
    pairs = (setting.partition("=") for setting in settings)
    return {name.strip(): parse_value(value) for name, _, value in pairs}


def locate(document: Document, name: str, source: str) -> tuple[dict[str, Any], str]:
    """The table of a document that holds a parameter or dotted key, and its key there."""
    parameters = document.get("parameters")
    parameters = parameters if isinstance(parameters, dict) else {}
    steps = re.sub(r"\[(\d+)\]", r".\1", name).split(".")
    if len(steps) == 1:
        steps.insert(0, "parameters")
    if steps[0] == "parameters" and steps[-1] not in parameters:
        keys = [
            f"{s}.{k}" for s, table in document.items() if isinstance(table, dict) for k in table
        ]
        exact = [key for key in keys if key.endswith(f".{steps[-1]}")]
        fix = f"Did you mean {exact[0]}?" if exact else suggest(steps[-1], parameters)
        fix += " Any other key is named by its path, as in assumptions.discount_rate."
        raise InputError(source, name, f"there is no parameter `{steps[-1]}`.", fix.strip())
    by_name = ("definitions", "indices", "tables", "accounts", "annuities", "tranches")
    if steps[0] in by_name and steps[1] not in document.get(steps[0], ()):
        fix = suggest(steps[1], document.get(steps[0], ()))
        raise InputError(source, name, f"[{steps[0]}] has no `{steps[1]}` to change.", fix)
    if steps[0] == "tranches" and isinstance(tranche := document["tranches"][steps[1]], dict):
        known = [*tranche, *document.get("definitions", ())]
        if len(steps) == 3 and steps[2] not in known:
            cause = f"neither the tranche nor [definitions] has a `{steps[2]}` to change."
            raise InputError(source, name, cause, suggest(steps[2], known))
    holder: Any = document
    for step in steps[:-1]:
        if isinstance(holder, list):
            names = [str(item.get("name")) if isinstance(item, dict) else "" for item in holder]
            if names.count(step) > 1:
                numbers = " or ".join(str(k) for k, n in enumerate(names, 1) if n == step)
                cause = f"more than one is named `{step}`."
                raise InputError(
                    source, name, cause, f"Use its number in place of the name: {numbers}."
                )
            if step not in names and not (step.isdecimal() and 1 <= int(step) <= len(holder)):
                raise InputError(source, name, f"none is named `{step}`.", suggest(step, names))
            holder = holder[names.index(step) if step in names else int(step) - 1]
        elif steps[0] == "benefit" and isinstance(holder, dict) and step != "benefit":
            fix = (
                f"Write benefit.{steps[1]}.{steps[-1]} for the whole benefit, or "
                "tranches.NAME.key for a definition of one tranche."
            )
            raise InputError(source, name, "this is not the path of a benefit's key.", fix)
        elif isinstance(holder, dict):
            holder = holder.setdefault(step, {})
    if not isinstance(holder, dict):
        fix = "Write it as section.key, or as benefit.NAME.key."
        raise InputError(source, name, "this is not the path of a key.", fix)
    return holder, steps[-1]


def with_settings(document: Document, settings: Mapping[str, Any], source: str) -> Document:
    """A copy of a document with some parameters or dotted keys set."""
    changed = copy.deepcopy(document)
    for name, value in settings.items():
        holder, key = locate(changed, name, source)
        holder[key] = value.item() if hasattr(value, "item") else value
    return changed


def check_format(document: Document, source: str) -> None:
    version = document.get("format", FORMAT)
    if version != FORMAT or isinstance(version, bool):
        cause = f"this version of purna reads format {FORMAT}, not {version!r}."
        raise InputError(source, "format", cause, "Upgrade purna, or correct the number.")


def to_spec(document: Document, source: str) -> BasisFile:
    """A document as typed sections, or an error that names the first key at fault."""
    check_format(document, source)
    try:
        spec = msgspec.convert(document, BasisFile)
    except msgspec.ValidationError as error:
        raise key_error(error, document, source) from None
    if not datetime.date(1850, 1, 1) <= spec.valuation.date <= datetime.date(2400, 1, 1):
        cause = f"{spec.valuation.date} is not a likely valuation date."
        raise InputError(source, "valuation.date", cause, "Write it as 2025-12-31.")
    return spec


def move_dates(document: Document, date: datetime.date, years: int) -> None:
    """Give a document another valuation date, and move on by whole `years` any first increase that
    is a date."""
    document["valuation"]["date"] = date
    annuities = document.get("annuities", {}).values()
    for keys in (document.get("pension", {}), *document["benefit"], *annuities):
        if isinstance(first := keys.get("first_increase"), datetime.date | str):
            keys["first_increase"] = add_years(datetime.date.fromisoformat(str(first)), years)
