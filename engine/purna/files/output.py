"""Single files that purna writes for people: whole or not at all, and with text kept as text.

A command calls `require_replaceable` before its work begins, and writes through `replacing`.
"""

import os
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from purna.errors import InputError
from purna.files import disk, store

PICTURE_MAKER = "purna"  # which a picture names in its metadata
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_PAGE_START = re.compile(
    rb"""<!doctype html>\s*<html lang="\w+">.*content="default-src 'none'; img-src data:; """, re.S
)
_PICTURE_START = re.compile(
    rf"tEXtSoftware\0{PICTURE_MAKER}|<cc:Agent>\s*<dc:title>{PICTURE_MAKER}<".encode()
)
_FINDINGS_START = re.compile(rb"level,kind,row,member_id,reason,liability\n")


@dataclass(frozen=True)
class OutputKind:
    """A kind of file that purna writes, and how to tell one from a file of the user's."""

    description: str
    recognises: Callable[[Path], bool]


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(1024)


def _is_report(path: Path) -> bool:
    """A workbook that another program has saved since may hold the user's work, so it is theirs."""
    if _PAGE_START.match(_first_bytes(path)):
        return True
    try:
        with zipfile.ZipFile(path) as workbook:
            if b"<AppVersion>12.0000<" not in workbook.read("docProps/app.xml"):  # XlsxWriter's
                return False
            record_of_the_run = rb"<t>purna \d+\.\d+\.\d+, \d{4}-"
            return re.search(record_of_the_run, workbook.read("xl/sharedStrings.xml")) is not None
    except (zipfile.BadZipFile, KeyError):
        return False


def _note_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.purna-synth")


def _is_invented(path: Path) -> bool:
    """Invented people look like real ones, so their file is known by a note of its hash."""
    note = _note_of(path)
    return note.is_file() and note.read_bytes() == store.fingerprint(str(path))["sha256"].encode()


def note_as_invented(path: str) -> None:
    with replacing(str(_note_of(Path(path)))) as note:
        note.write_text(store.fingerprint(path)["sha256"], encoding="ascii")


REPORT = OutputKind("a report as purna wrote it", _is_report)
FINDINGS = OutputKind(
    "a list of findings as purna wrote it",
    lambda path: _FINDINGS_START.match(_first_bytes(path)) is not None,
)
PICTURE = OutputKind(
    "a picture as purna drew it", lambda path: _PICTURE_START.search(_first_bytes(path)) is not None
)
INVENTED = OutputKind("as `purna synth` wrote it", _is_invented)


def require_replaceable(
    path: str, kind: OutputKind, overwrite: bool, inputs: Iterable[object] = ()
) -> None:
    """Refuse a path that cannot be written, or at which a file of the user's would be lost.

    Not even `overwrite` replaces one of `inputs`, of which only the paths are looked at.
    """
    target = Path(path)
    with store.reporting(path, "write"):
        if store.is_remote(path) or (target.exists() and not target.is_file()):
            cause = "this must name a file on this machine."
            raise InputError(path, "", cause, "Give a file's name.")
        refuse_if_input(path, inputs)
        target.parent.mkdir(parents=True, exist_ok=True)
        if overwrite or not target.exists() or not target.stat().st_size or kind.recognises(target):
            return
    cause = f"it exists already, and is not {kind.description}."
    raise InputError(path, "", cause, "Choose another name, or add --overwrite to replace it.")


def refuse_if_input(path: str, inputs: Iterable[object]) -> None:
    target = Path(os.path.realpath(path))
    paths = (source for source in inputs if isinstance(source, str | os.PathLike))
    if any(Path(os.path.realpath(source)) == target for source in paths):
        raise InputError(path, "", "this file is also an input.", "Choose another name.")


@contextmanager
def replacing(path: str) -> Iterator[Path]:
    """Give a file to write, which takes the place and the permissions of `path` once complete."""
    target = Path(os.path.realpath(path))
    with (
        store.reporting(path, "write"),
        tempfile.TemporaryDirectory(prefix=".purna-", dir=target.parent) as private,
    ):
        draft = Path(private, "draft")
        draft.touch()
        yield draft
        disk.sync(draft)
        if target.exists():
            disk.copy_permissions(target, draft)
        draft.replace(target)
        disk.sync(target.parent)


def safe_csv(frame: pl.DataFrame, header: bool = True) -> str:
    """CSV in which an apostrophe stands before any text that a spreadsheet would run."""
    guarded = frame.with_columns(pl.col(pl.String).str.replace(_FORMULA, "'$1"))
    guarded.columns = pl.Series(frame.columns).str.replace(_FORMULA, "'$1").to_list()
    return guarded.write_csv(include_header=header)
