"""The few figures of the plan's assets that the user gives, for the plan or for each unit."""

import hashlib
import io
import math
import os
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import msgspec

from purna import limits
from purna.basis.document import parse_toml
from purna.errors import InputError, suggest
from purna.files import store
from purna.files.text import TextFile
from purna.names import fold

AssetsSource = str | os.PathLike[str] | Mapping[str, Any]
LARGEST = 1e300  # as a bound, it also refuses what is not finite
Amount = Annotated[float, msgspec.Meta(ge=0, le=LARGEST)]


class Assets(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """At fair value. The docs' page on the year end describes each key."""

    opening: Amount
    closing: Amount
    employer_contributions: Amount
    member_contributions: Amount | None = None
    benefits_paid: Amount | None = None
    expenses: Amount = 0.0
    transfers: Annotated[float, msgspec.Meta(ge=-LARGEST, le=LARGEST)] = 0.0
    timing: Literal["start", "mid", "end"] = "mid"
    opening_ceiling: Amount | None = None
    closing_ceiling: Amount | None = None
    next_year_contributions: Amount | None = None


class GivenAssets(msgspec.Struct, frozen=True):
    name: str
    whole: Assets | None
    units: dict[str, Assets]  # by their folded names

    def described(self) -> dict[str, Any]:
        """For the manifest, which keeps the figures themselves."""
        figures = msgspec.to_builtins(self.whole or {"unit": self.units})
        digest = hashlib.sha256(msgspec.json.encode(figures)).hexdigest()
        return {"name": self.name, "sha256": digest, "figures": figures}


def read_assets(source: AssetsSource, has_units: bool) -> GivenAssets:
    """A TOML file or a mapping: the keys of `Assets`, or a table `unit` with those of each unit.
    A `timing` beside that table holds for every unit."""
    if isinstance(source, Mapping):
        name, document = "the assets", dict(source)
    else:
        name = os.fspath(source)
        file = TextFile(io.BytesIO(store.read_bytes(name, limits.BASIS_BYTES)), name)
        document = parse_toml(file.text(), name)
    if (units := document.pop("unit", None)) is None:
        return GivenAssets(name, _converted(document, name, ""), {})
    if not isinstance(units, Mapping) or not all(isinstance(u, Mapping) for u in units.values()):
        fix = 'Start each unit\'s figures with its name, as in [unit."Head office"].'
        raise InputError(name, "unit", "this is not a section for each unit.", fix)
    if not has_units:
        fix = "Name the census's column of units with --by."
        raise InputError(name, "unit", "the assets are given by unit.", fix)
    if amounts := sorted(document.keys() - {"timing"}):
        fix = "Give the figures either for the whole plan or for each unit."
        raise InputError(name, amounts[0], "only `timing` can stand beside the units.", fix)
    spellings: dict[str, str] = {}
    for unit in units:
        if (first := spellings.setdefault(fold(str(unit)), unit)) != unit:
            cause = f"the unit is given twice, since {first!r} is the same as {unit!r}."
            raise InputError(name, f"unit.{unit}", cause, "Give each unit's figures once.")
    given = {
        folded: _converted(document | dict(units[unit]), name, f"unit.{unit}.")
        for folded, unit in spellings.items()
    }
    transfers = [assets.transfers for assets in given.values()]
    if abs(left := math.fsum(transfers)) > max(1e-9 * sum(map(abs, transfers)), 0.005):
        cause = f"the units' transfers sum to {left:,.2f}, and not to 0."
        fix = "Give the unit that gave up assets the same amount as a negative one."
        raise InputError(name, "transfers", cause, fix)
    return GivenAssets(name, None, given)


def _converted(keys: Mapping[str, Any], source: str, section: str) -> Assets:
    try:  # numpy's numbers become Python's
        plain = {key: z.item() if hasattr(z, "item") else z for key, z in keys.items()}
        assets = msgspec.convert(plain, Assets)
    except msgspec.ValidationError as error:
        raise _explained(error, keys, source, section) from None
    if (assets.opening_ceiling is None) != (assets.closing_ceiling is None):
        given, absent = "opening_ceiling", "closing_ceiling"
        if assets.opening_ceiling is None:
            given, absent = absent, given
        cause = f"there is no {absent}, so the whole surplus would count at one end."
        fix = f"Add {absent}. If nothing limits the surplus then, give it the assets' own value."
        raise InputError(source, section + given, cause, fix)
    return assets


def _explained(
    error: msgspec.ValidationError, keys: Mapping[str, Any], source: str, section: str
) -> InputError:
    """msgspec names the key last, in backquotes."""
    key = re.findall(r"`(?:\$\.)?([^`]*)`", str(error))[-1]
    if key not in Assets.__struct_fields__:
        cause, fix = f"`{key}` is not a known key.", suggest(key, Assets.__struct_fields__)
    elif key not in keys:
        fix = f"Add {key} = ..., even if it is 0."
        return InputError(source, section.rstrip("."), f"`{key}` is required.", fix)
    elif key == "timing":
        cause, fix = f"{keys[key]!r} is not one of the choices.", 'Write "start", "mid" or "end".'
    elif isinstance(keys[key], int | float) and keys[key] < 0:
        cause, fix = "it is negative.", "Give what was paid in and out as positive amounts."
    else:
        cause, fix = f"{keys[key]!r} is not a number.", "Write it bare, as in 1250000.50."
    return InputError(source, section + key, cause, fix)
