"""One basis on another: reading the chain of files that `extends` names, and merging them."""

import ast
import io
import posixpath
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from purna import limits
from purna.basis.document import Document, check_format, dump_toml, parse_toml
from purna.basis.origins import Origin, Origins
from purna.basis.syntax import FormulaError, parse
from purna.doubts import Doubt
from purna.errors import InputError, suggest
from purna.files import store
from purna.files.text import TextFile
from purna.names import column_name, fold

_NAMED_ENTRIES = ("benefit", "decrement")
_ORDERED_SECTIONS = ("defaults", "derived")
# Of each pair a section takes one, so a file that gives one drops the other if it inherits it.
_ALTERNATIVES = {
    "tables": ("file", "csv"),
    "benefit": ("on", "status"),
    "projection": ("hires", "workforce_growth"),
}


@dataclass(frozen=True)
class Chain:
    """A basis as it was read from its files."""

    text: str  # the whole basis as TOML, with paths relative to the first file
    origins: Origins
    files: Mapping[str, str]  # each file's text by its address, from the one that the user gave
    doubts: tuple[Doubt, ...] = ()

    @classmethod
    def of_text(cls, name: str, text: str) -> "Chain":
        """A basis that extends none."""
        return cls(text, Origins(name), {name: text})


@dataclass(frozen=True)
class _Entry:
    """A benefit or a decrement."""

    keys: Document
    written: Mapping[str, Origin]  # by what follows the entry's own place: "" or ".KEY"

    @property
    def name(self) -> str:
        return str(self.keys.get("name", ""))

    @property
    def names_in_messages(self) -> list[str]:
        """Its own name, and that of each of its tranches."""
        tranches = self.keys.get("tranches")
        listed = tranches if isinstance(tranches, list) else []
        return [self.name, *(f"{self.name}.{tranche}" for tranche in listed)]


def path_beside(basis: str, file: str) -> str:
    """The address of a file whose path is written in the basis at the address `basis`."""
    if store.is_remote(file):
        return file
    file = file.replace("\\", "/")
    if store.is_remote(basis):
        scheme, _, path = basis.partition("://")
        return f"{scheme}://{posixpath.normpath(f'{posixpath.dirname(path)}/{file}')}"
    return str(Path(basis).parent / file)


def read_chain(name: str) -> Chain:
    """Read the basis at an address, with all that it extends."""
    texts: dict[str, str] = {}
    documents: dict[str, Document] = {}
    doubts: list[Doubt] = []
    address, relative = name, ""  # a file's address, and its path as the first file would write it
    while True:
        file = TextFile(io.BytesIO(store.read_bytes(address, limits.BASIS_BYTES)), address)
        texts[address] = file.text()
        doubts += file.doubts
        document = documents[address] = parse_toml(texts[address], address)
        check_format(document, address)
        _move_paths(document, relative)
        if "extends" not in document:
            break
        extends = document.pop("extends")
        address = _next_address(list(documents), extends)
        relative = path_beside(relative, extends)
    if len(documents) == 1:
        return Chain(texts[name], Origins(name), texts, tuple(doubts))
    merged, written = _merge(dict(reversed(documents.items())))
    return Chain(dump_toml(merged), Origins(name, written), texts, tuple(doubts))


def _next_address(chain: list[str], extends: object) -> str:
    """The address of the file that the last of a chain extends."""
    last = chain[-1]
    if not isinstance(extends, str) or not extends.strip() or "\0" in extends:
        fix = 'Name one file, in quotes, above the first section: extends = "basis.toml".'
        raise InputError(last, "extends", "this is not the path of a basis.", fix)
    address = path_beside(last, extends)
    shown = " -> ".join([*chain, address])
    if store.absolute(address) in map(store.absolute, chain):
        fix = "Remove `extends` from the file that the others start from."
        raise InputError(last, "extends", f"the bases extend each other in a cycle: {shown}.", fix)
    if len(chain) >= limits.BASIS_CHAIN:
        cause = f"a chain may have {limits.BASIS_CHAIN} files, and this has more: {shown}."
        raise InputError(last, "extends", cause, "Merge some of them into one.")
    if store.kind_of(address) != "file":
        fix = "A path is relative to the file in which it is written."
        raise InputError(last, "extends", f"there is no file {address}.", fix)
    return address


def _move_paths(document: Document, relative: str) -> None:
    """Make the paths in a document relative to the chain's first file."""
    holders = [(document.get("projection"), "entrants")]
    if isinstance(tables := document.get("tables"), dict):
        holders += [(table, "file") for table in tables.values()]
    for holder, key in holders:
        if relative and isinstance(holder, dict) and isinstance(holder.get(key), str):
            holder[key] = path_beside(relative, holder[key]).replace("\\", "/")


def _merge(documents: Mapping[str, Document]) -> tuple[Document, dict[str, Origin]]:
    """One document from several, each on top of those before it, and the origin of each place."""
    merged: Document = {}
    written: dict[str, Origin] = {}
    entries: dict[str, list[_Entry]] = {kind: [] for kind in _NAMED_ENTRIES}
    for file, document in documents.items():
        for kind in _NAMED_ENTRIES:
            entries[kind] = _merge_entries(entries[kind], document.pop(kind, []), kind, file)
        merged = _merge_keys(merged, document, ())
        written |= {place: Origin(file, place) for place in _places(document)}
    for kind, of_kind in entries.items():
        merged[kind] = [entry.keys for entry in of_kind]
        for number, entry in enumerate(of_kind, 1):
            for key, origin in entry.written.items():
                written[f"{kind}[{number}]{key}"] = origin
                places = (f"{kind}.{name}{key}" for name in entry.names_in_messages)
                written |= {place: Origin(origin.file, place) for place in places}
    return merged, written


def _places(section: Document) -> Iterator[str]:
    """The dotted path of every key within a section."""
    for key, value in section.items():
        yield key
        if isinstance(value, dict):
            yield from (f"{key}.{place}" for place in _places(value))


def _merge_keys(inherited: Document, own: Document, path: tuple[str, ...]) -> Document:
    """The section at `path`, with a file's own keys on top of those that it inherits."""
    top = path[0] if path else ""
    merged = dict(inherited)
    pair = _ALTERNATIVES.get(top, ())
    if path != ("tables",) and any(key in own for key in pair):
        merged = {key: value for key, value in merged.items() if key not in pair}
    is_table = top == "tables" and len(path) == 2  # its `columns` and the like are single values
    for key, value in own.items():
        if isinstance(value, dict) and isinstance(merged.get(key), dict) and not is_table:
            value = _merge_keys(merged[key], value, (*path, key))
        merged[key] = value
    if len(path) == 1 and top in _ORDERED_SECTIONS:
        return {key: merged[key] for key in _column_order(inherited, own)}
    return merged


def _column_order(inherited: Document, own: Document) -> list[str]:
    """A changed column keeps its place. A new one goes last, unless a changed one that is written
    after it reads it: then it goes just before that one."""
    order = list(inherited | own)
    for position, reader in reversed(list(enumerate(own))):
        read = _columns_named(own[reader])
        for name in list(own)[:position]:
            is_too_late = order.index(name) > order.index(reader)
            if name not in inherited and column_name(name) in read and is_too_late:
                order.remove(name)
                order.insert(order.index(reader), name)
    return order


def _columns_named(value: object) -> set[str]:
    """The names in a formula or a `mean_of`. A fault in either is reported once they are merged."""
    if isinstance(value, dict) and isinstance(value.get("mean_of"), list):
        return {column_name(str(name)) for name in value["mean_of"]}
    try:
        tree = parse(str(value))
    except FormulaError:
        return set()
    return {column_name(node.id) for node in ast.walk(tree) if isinstance(node, ast.Name)}


def _merge_entries(inherited: list[_Entry], given: Any, kind: str, file: str) -> list[_Entry]:
    """The benefits or the decrements, after a file's own. Those that it removes go first, so that
    it can also replace one whole."""
    if not isinstance(given, list) or not all(isinstance(keys, dict) for keys in given):
        fix = f"Start each with [[{kind}]], in double brackets."
        raise InputError(file, kind, "expected a list of sections.", fix)
    entries, own = list(inherited), []
    for number, keys in enumerate(given, 1):
        place = f"{kind}[{number}]"
        remove = keys.pop("remove", False)
        suffixes = ["", *(f".{key}" for key in keys)]
        entry = _Entry(keys, {suffix: Origin(file, place + suffix) for suffix in suffixes})
        if not isinstance(keys.get("name"), str):
            raise InputError(file, place, "`name` is required.", 'Add name = "..." here.')
        if not isinstance(remove, bool):
            fix = "Write remove = true, without quotes."
            raise InputError(file, f"{place}.remove", "expected true or false.", fix)
        if not remove:
            own.append(entry)
        elif _named(inherited, entry.name):
            entries = [other for other in entries if fold(other.name) != fold(entry.name)]
        else:
            cause = f"it inherits no {kind} named {entry.name!r}, so it cannot remove one."
            raise InputError(file, place, cause, suggest(entry.name, [e.name for e in inherited]))
    kept = list(entries)
    for entry in own:
        namesakes = _named(kept, entry.name)
        if not namesakes:
            entries.append(entry)
        elif len(namesakes) > 1 or len(_named(own, entry.name)) > 1:
            cause = f"the name {entry.name!r} repeats, so this {kind} cannot be merged."
            fix = "Drop all of that name with remove = true, and then write them out anew."
            raise InputError(*entry.written[""], cause, fix)
        else:
            old = kept[namesakes[0]]
            keys = _merge_keys(old.keys, entry.keys, (kind,)) | {"name": old.name}
            entries[namesakes[0]] = _Entry(keys, {**old.written, **entry.written})
    return entries


def _named(entries: list[_Entry], name: str) -> list[int]:
    """The positions of the entries with a name."""
    return [position for position, entry in enumerate(entries) if fold(entry.name) == fold(name)]
