"""The files that a census's address stands for: one file, a pattern or a folder."""

import re
from collections.abc import Iterable
from pathlib import Path

from purna.census.exports import PART, finished_files, refuse_lake_table, with_slashes
from purna.census.parquet import is_parquet
from purna.doubts import Doubt
from purna.errors import InputError, suggest
from purna.files import store
from purna.wording import counted

_TEXT_PART = re.compile(rf"(?i){PART.pattern}|\.[ct]sv(\.(gz|bz2|xz|zip))?$")


def find_files(address: str) -> tuple[dict[str, str], list[Doubt]]:
    """Each file, with its path within the census."""
    kind, path = store.kind_of(address), with_slashes(address)
    if kind == "folder":
        return _in_folder(address)
    if kind == "file":
        if not (store.is_remote(address) or Path(address).is_file()):
            cause = "it is a pipe or a device, and a census is read more than once."
            raise InputError(address, "", cause, "Save it as a file, and give that.")
        name = path.rpartition("/")[2]
        refuse_lake_table(address, [address])
        if PART.search(name):
            finished_files(address, {address: name})
        return {address: name}, []
    if wild := re.search(r"[^/]*[*?\[]", path):
        folder = path[: wild.start()]
        found = map(with_slashes, store.matching(folder, path[wild.start() :]))
        files = {folder + relative: relative for relative in sorted(found)}
        refuse_lake_table(address, files)
        files, doubts = finished_files(address, files)
        if not files:
            raise InputError(address, "", "no file matches this pattern.", "Check the path.")
        return files, doubts
    nearby = [] if store.is_remote(address) else map(str, Path(address).parent.glob("*"))
    advice = suggest(address, nearby)
    fix = advice if advice.startswith("Did") else "Check the path."
    raise InputError(address, "", "there is no such file.", fix)


def _is_hidden(parts: Iterable[str]) -> bool:
    return any(part.startswith((".", "_")) and "=" not in part for part in parts)


def _in_folder(address: str) -> tuple[dict[str, str], list[Doubt]]:
    """Its Parquet files or, if it has none, its CSV files."""
    every = {store.join(address, relative): relative for relative in store.files_under(address)}
    refuse_lake_table(address, every)
    every, doubts = finished_files(address, every)
    shown = {file: path for file, path in every.items() if not _is_hidden(path.split("/"))}
    files = {file: path for file, path in shown.items() if is_parquet(file)}
    files = files or {file: path for file, path in shown.items() if _TEXT_PART.search(path)}
    if not files:
        fix = f"For other files, give a pattern such as '{store.join(address, '*.xlsx')}'."
        raise InputError(address, "", "the folder has no Parquet or CSV files.", fix)
    if others := [path for file, path in shown.items() if file not in files]:
        message = (
            f"{address}: {counted(len(others), 'other file')} in the folder went unread, such as "
            f"{others[0]}. If they hold members, give a pattern that takes them all."
        )
        has_parts = any(PART.search(path) or re.search(r"=.*/.*\.[ct]sv", path) for path in others)
        doubts.append(Doubt("other_files", message, minor=not has_parts))
    return files, doubts
