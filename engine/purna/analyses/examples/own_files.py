"""`synth` replaces only its own files, which it knows by a hidden note of each one's hash."""

from pathlib import Path

from purna.errors import InputError
from purna.files import store
from purna.files.output import replacing, require_folder_of


def _note_of(path: str) -> Path:
    return Path(path).with_name(f".{Path(path).name}.purna-synth")


def refuse_unless_own(path: str, option: str) -> None:
    require_folder_of(path)
    with store.reporting(path, "read"):
        if not Path(path).exists():
            return
        note = _note_of(path)
        if note.is_file() and note.read_bytes() == store.fingerprint(path)["sha256"].encode():
            return
    cause = "it exists already, and is not as `purna synth` wrote it."
    raise InputError(path, "", cause, f"Remove it, or give another name to {option}.")


def note_as_own(path: str) -> None:
    with replacing(str(_note_of(path))) as note:
        note.write_text(store.fingerprint(path)["sha256"])
