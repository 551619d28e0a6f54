"""Where a result goes. It appears whole or not at all, and replaces only what purna wrote."""

import json
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, Self

from purna.errors import InputError
from purna.files import store
from purna.results import manifest as manifests
from purna.results.parquet import Listing, Staging

DESKTOP_FILES = (".DS_Store", "Thumbs.db", "desktop.ini")  # which file managers leave
RUN, KEPT_ROWS = "run.json", "rows"  # among the notes


class Destination(ABC):
    """Use it in a `with` block. Its notes of finished parts let a stopped run be resumed."""

    staging: Staging
    scratch: Path
    shared_scratch: str  # which a cluster's workers can reach too
    _notes: str  # the folder of the notes

    def __init__(self, address: str, overwrite: bool, resume: bool, inputs: Iterable[str]) -> None:
        self.address = address
        self.overwrite = overwrite
        self.resume = resume
        self.inputs = list(inputs)
        self.resumable = False  # whether there are finished parts
        self.has_workers = False  # whether other processes write its files
        self._resumed = False

    @abstractmethod
    def __enter__(self) -> Self: ...

    @abstractmethod
    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None: ...

    @abstractmethod
    def commit(self, manifest: manifests.Manifest) -> None: ...

    def worth_keeping(self, error: type[BaseException] | None) -> bool:
        """Whether to leave the finished parts, when a run ends with this kind of error."""
        return error is not None and self.resumable and (self._resumed or error is not InputError)

    def refuse_unless_replaceable(self, present: Collection[str]) -> None:
        """`present` are the files now at the address."""
        present = [name for name in present if name.rpartition("/")[2] not in DESKTOP_FILES]
        if not present:
            return
        try:
            listed = {manifests.NAME, *manifests.read_manifest(self.address)["files"]}
        except InputError:
            listed = set()
        if foreign := [name for name in present if name not in listed]:
            cause = f"it holds files that purna did not write, such as {foreign[0]}."
            fix = "Choose another --out, or move them away. Not even --overwrite removes them."
            raise InputError(self.address, "", cause, fix)
        if not self.overwrite:
            fix = "Add --overwrite to replace it, or choose another --out."
            raise InputError(self.address, "", "it already holds a result.", fix)

    def refuse_overlap(self) -> None:
        own = Path(store.absolute(self.address))
        for source in self.inputs:
            read = Path(store.absolute(source))
            if read.is_relative_to(own) or own.is_relative_to(read):
                cause = f"it overlaps {source}, which this run reads."
                raise InputError(self.address, "", cause, "Choose an --out apart from the inputs.")

    def refuse_if_lost(self, manifest: manifests.Manifest) -> None:
        if lost := set(manifest["files"]) - set(store.files_under(self.staging.address)):
            cause = f"{min(lost)} was written, but is not there."
            fix = "On a disk that ignores case, cohorts must differ by more than case."
            raise InputError(self.address, "", cause, fix)

    def _put(self, address: str, data: bytes) -> None:
        store.put(self.staging.draft(data), address)

    def _note(self, name: str, content: object) -> None:
        self._put(store.join(self._notes, name), json.dumps(content).encode())

    def _read_note(self, name: str) -> Any:
        return self._read_json(store.join(self._notes, name))

    def _read_json(self, address: str) -> Any:
        try:
            return json.loads(store.read_bytes(address))
        except ValueError:  # a stopped run left it unfinished
            return None
        except InputError:
            if store.kind_of(address) == "missing":
                return None
            raise

    @property
    def kept_scratch(self) -> str:
        """A folder that a cluster's workers can reach, and that a resumed run finds as it was."""
        return store.join(self._notes, KEPT_ROWS)

    def begin(self, identity: Mapping[str, Any]) -> None:
        """Note what fixes this run's figures, or check that the stopped run had the same."""
        identity = json.loads(json.dumps(identity))
        earlier = self._read_note(RUN) if self._resumed else None
        if earlier is None:
            self._resumed = False
            self._note(RUN, identity)
        elif changed := [what for what in identity if earlier.get(what) != identity[what]]:
            named = " and the ".join(what.replace("_", " ") for what in changed)
            cause = f"cannot resume: the {named} changed since the run was stopped."
            raise InputError(self.address, "", cause, "Leave out --resume, to start afresh.")

    def finished_part(self, part: int) -> Any:
        """The stopped run's note of a part, if it finished it and its `files` are intact."""
        note = self._read_note(f"part-{part}.json") if self._resumed else None
        return note if note and self._intact(note["files"]) else None

    def _intact(self, listing: Listing) -> bool:
        addresses = {
            store.join(self.staging.address, name): entry for name, entry in listing.items()
        }
        return all(
            store.kind_of(address) == "file"
            and store.fingerprint(address)["sha256"] == entry["sha256"]
            for address, entry in addresses.items()
        )

    def finish_part(self, part: int, note: Mapping[str, Any]) -> None:
        self._note(f"part-{part}.json", note)
        self.resumable = True
