"""The few figures of the plan's assets that the user gives, for the plan or for each unit."""

import hashlib
import io
import math
import os
from collections.abc import Mapping
from typing import Any, Literal

import msgspec

from purna import limits
from purna.basis.document import parse_toml
from purna.errors import InputError, suggest
from purna.files import store
from purna.files.text import TextFile
from purna.names import fold

AssetsSource = str | os.PathLike[str] | Mapping[str, Any]


class Assets(msgspec.Struct, frozen=True):
    """At fair value. The docs' page on the year end describes each key."""

    opening: float
    closing: float
    employer_contributions: float
    member_contributions: float | None = None
    benefits_paid: float | None = None
    expenses: float = 0.0
    transfers: float = 0.0
    timing: Literal["start", "mid", "end"] = "mid"
    opening_ceiling: float | None = None
    closing_ceiling: float | None = None
    next_year_contributions: float | None = None


class GivenAssets(msgspec.Struct, frozen=True):
    name: str
    whole: Assets | None
    units: dict[str, Assets]  # by their folded names

    def described(self) -> dict[str, Any]:
        """For the manifest, which keeps the figures themselves."""
        figures = msgspec.to_builtins(self.whole or {"unit": self.units})
        digest = hashlib.sha256(msgspec.json.encode(figures)).hexdigest()
        return {"name": self.name, "sha256": digest, "figures": figures}


def read_assets(source: AssetsSource) -> GivenAssets:
    """A TOML file or a mapping: the keys of `Assets`, or a table `unit` with those of each unit.
    Keys beside that table hold for every unit."""
    if isinstance(source, Mapping):
        name, document = "the assets", dict(source)
    else:
        name = os.fspath(source)
        file = TextFile(io.BytesIO(store.read_bytes(name, limits.BASIS_BYTES)), name)
        document = parse_toml(file.text(), name)
    if (units := document.pop("unit", None)) is None:
        return GivenAssets(name, _checked(document, name, ""), {})
    if not isinstance(units, Mapping) or not all(isinstance(u, Mapping) for u in units.values()):
        fix = 'Start each unit\'s figures with its name, as in [unit."Head office"].'
        raise InputError(name, "unit", "this is not a section for each unit.", fix)
    if amounts := sorted(document.keys() - {"timing"}):
        fix = "Give the figures either for the whole plan or for each unit."
        raise InputError(name, amounts[0], "only `timing` can stand beside the units.", fix)
    checked = {
        fold(unit): _checked(document | keys, name, f"unit.{unit}.") for unit, keys in units.items()
    }
    return GivenAssets(name, None, checked)


def _checked(keys: Mapping[str, Any], source: str, section: str) -> Assets:
    fields = {field.name: field for field in msgspec.structs.fields(Assets)}
    for key, value in keys.items():
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        if key not in fields:
            cause, fix = f"`{key}` is not a known key.", suggest(key, fields)
        elif key == "timing" and value not in ("start", "mid", "end"):
            cause, fix = f"{value!r} is not one of the choices.", 'Write "start", "mid" or "end".'
        elif key != "timing" and not (is_number and math.isfinite(value)):
            cause, fix = f"{value!r} is not a number.", "Write it bare, as in 1250000.50."
        elif key not in ("timing", "transfers") and value < 0:
            cause, fix = "it is negative.", "Give what was paid in and out as positive amounts."
        else:
            continue
        raise InputError(source, section + key, cause, fix)
    for key, field in fields.items():
        if field.required and key not in keys:
            fix = f"Add {key} = ..., even if it is 0."
            raise InputError(source, section.rstrip("."), f"`{key}` is required.", fix)
    return Assets(**keys)
