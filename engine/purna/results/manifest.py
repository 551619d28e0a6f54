"""The manifest: what a result folder holds, and what it was made from."""

import copy
import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any

from purna.basis.document import dump_toml
from purna.compiler.load import Basis
from purna.errors import InputError
from purna.files import store
from purna.version import VERSION

FORMAT = 1
NAME = "manifest.json"
Manifest = dict[str, Any]


def run_id(*inputs: Any) -> str:
    """The same for the same inputs and version, wherever and however they are run."""
    return hashlib.sha256(json.dumps([VERSION, *inputs], sort_keys=True).encode()).hexdigest()[:16]


def heading(kind: str, identity: str, basis: Basis) -> Manifest:
    valuation = basis.spec.valuation
    return {
        "program": "purna",
        "format": FORMAT,
        "version": VERSION,
        "kind": kind,
        "run_id": identity,
        "valuation_date": valuation.date.isoformat(),
        "title": valuation.title,
        "currency": valuation.currency,
    }


def describe_basis(basis: Basis) -> dict[str, Any]:
    return {"name": basis.name, "settings": basis.settings, **basis.hashes()}


def _plain_name(path: str) -> str:
    return re.sub(r"[^\w.]+", "_", PurePosixPath(path).name, flags=re.A)[-80:]


def basis_files(basis: Basis) -> dict[str, bytes]:
    """A copy of a basis that stands alone: whole, with its settings and beside its files."""
    (_, own), *extended = basis.chain.files.items()
    files = {"as_written.toml": own.encode()}
    for number, (address, text) in enumerate(extended, 1):
        files[f"extended/{number}-{_plain_name(address)}"] = text.encode()
    document: dict[str, Any] = {"format": 1} | copy.deepcopy(basis.document)
    for number, keys in enumerate(document.get("tables", {}).values(), 1):
        if "file" in keys:
            name = f"tables/{number}-{_plain_name(keys['file'])}"
            files[name], keys["file"] = basis.files[keys["file"]], name
    if (entrants := basis.spec.projection.entrants or "") in basis.files:
        name = document["projection"]["entrants"] = _plain_name(entrants)
        files[name] = basis.files[entrants]
    return files | {"basis.toml": dump_toml(document).encode()}


def encode(manifest: Mapping[str, Any]) -> bytes:
    text = json.dumps(manifest, indent=1, ensure_ascii=False, allow_nan=False, default=str)
    return f"{text}\n".encode(errors="replace")  # a file's name need not be UTF-8


def _seal(manifest: Mapping[str, Any]) -> str:
    content = json.loads(encode({key: value for key, value in manifest.items() if key != "sha256"}))
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def sealed(manifest: Manifest) -> Manifest:
    """With a hash of its own content, which shows a slip but is no signature."""
    return manifest | {"sha256": _seal(manifest)}


def is_sealed(manifest: Manifest) -> bool:
    return manifest.get("sha256") == _seal(manifest)


def read_manifest(folder: str) -> Manifest:
    address = store.join(folder, NAME)
    if store.kind_of(address) != "file":
        fix = "Give the folder that a finished run of purna wrote."
        raise InputError(folder, "", f"there is no {NAME}, so this is no finished result.", fix)
    try:
        manifest = json.loads(store.read_bytes(address))
        sound = manifest["program"] == "purna" and isinstance(manifest["format"], int)
        sound &= all(isinstance(manifest[key], str) for key in ("kind", "run_id", "valuation_date"))
        for name, entry in manifest["files"].items():
            sound &= not name.startswith("/") and ".." not in name.split("/")
            sound &= isinstance(entry["sha256"], str) and isinstance(entry["bytes"], int)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        sound = False
    if not sound:
        raise InputError(
            address, "", "it is damaged, or purna did not write it.", "Repeat the run."
        )
    if manifest["format"] > FORMAT:
        cause = (
            f"it has format {manifest['format']}, and this version of purna reads up to {FORMAT}."
        )
        raise InputError(address, "", cause, "Upgrade purna.")
    return dict(manifest)
