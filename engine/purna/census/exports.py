"""What the writers of folders leave beside their data: the keys in folders' names, the marks of an
unfinished export, and the logs of tables whose files are not all current."""

import json
import os
import posixpath
import re
from collections.abc import Collection, Iterator, Mapping
from urllib.parse import unquote

from purna import limits
from purna.doubts import Doubt
from purna.errors import InputError
from purna.files import store
from purna.files.packed import unpacked

PART = re.compile(r"(^|/)(part-|0\d{5}_\d)[^/]*$")  # a file of an export, from Spark or from Hive
_LOGS = {"_delta_log": "a Delta", ".hoodie": "a Hudi"}
# Where Spark, Hadoop and Hive keep a part until it is complete, and what copiers call one.
_UNFINISHED = re.compile(
    r"(^|/)(_temporary|__magic[^/]*|\.spark-staging[^/]*|\.hive-staging[^/]*)/"
    r"|\.(_COPYING_|crdownload|filepart)$"
)
_MARK = re.compile(r"(^|/)(_SUCCESS|_(common_)?metadata|_(started|committed)_[^/]*|[^/]*\.crc)$")
_TRANSACTION = re.compile(r"-tid-(\d+)-")  # in the name of a part from Databricks
_WAIT = "Wait for the job to end, or export it again."


def with_slashes(address: str) -> str:
    return address.replace(os.sep, "/")


def partition_keys(address: str, path: str) -> dict[str, str | None]:
    """The columns that a file's `key=value` folders give: those of its `path` within the census,
    and those directly above that."""
    above = with_slashes(address).removesuffix(path).split("/")[:-1]
    folders = path.split("/")[:-1]
    while above and "=" in above[-1]:
        folders.insert(0, above.pop())
    pairs = (folder.split("=", 1) for folder in folders if "=" in folder)
    return {
        unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for key, value in pairs
    }


def is_empty_part(address: str) -> bool:
    """Spark and Hive write a part with nothing in it, packed or not, where they have no rows."""
    if not PART.search(with_slashes(address)):
        return False
    with store.reporting(address, "read"), store.open_file(address) as file:
        return not unpacked(file, address).read(1)


def _is_there(folder: str, name: str) -> bool:
    """False too where we may not look, as above the part of a bucket that our keys allow."""
    try:
        return store.kind_of(store.join(folder, name)) != "missing"
    except InputError:
        return False


def _folders_above(files: Collection[str]) -> Iterator[str]:
    """Each folder that holds some of these files, at any depth. In a cloud, where each look costs
    a request, those of keys are left out."""
    seen = set()
    for file in files:
        folder = with_slashes(store.absolute(file))
        while (folder := folder.rpartition("/")[0]) not in seen and not folder.endswith(":/"):
            seen.add(folder)
            if not (store.is_remote(folder) and "=" in posixpath.basename(folder)):
                yield folder


def _table_in(folder: str) -> str | None:
    for log, kind in _LOGS.items():
        if _is_there(folder, log):
            return kind
    if _is_there(folder, "metadata") and store.matching(f"{folder}/metadata/", "*.metadata.json*"):
        return "an Iceberg"
    return None


def refuse_lake_table(address: str, files: Collection[str]) -> None:
    """Stop if any file lies within a table that keeps deleted and replaced rows in its files."""
    in_tables = [file for file in files if not re.search(r"(?i)\.([ct]sv|txt|xls.?|ods)$", file)]
    for folder in _folders_above(in_tables):
        if kind := _table_in(folder):
            cause = f"it reaches into {kind} table, {folder}, whose files may hold deleted rows."
            fix = "Give a Delta table's own folder, an Iceberg table's metadata file, or an export."
            raise InputError(address, "", cause, fix)


def _export_folders(files: Mapping[str, str]) -> set[str]:
    """The folders in which the exports that hold some files may have been made."""
    folders = set()
    for file, path in files.items():
        parts = with_slashes(file).split("/")[:-1]
        for _ in range(path.count("/")):
            if "=" not in parts[-1]:
                folders.add("/".join(parts))
            parts.pop()
        while parts and "=" in parts[-1]:
            parts.pop()
        folders.add("/".join(parts) or ".")
    return folders


def _committed(address: str, folder: str) -> set[str]:
    """The parts that Databricks lists as current in a folder."""
    added, removed = set(), set()
    for name in store.matching(f"{folder}/", "_committed_*"):
        try:
            listed = json.loads(store.read_bytes(store.join(folder, name), limits.TABLE_BYTES))
            added.update(listed["added"])
            removed.update(listed["removed"])
        except (ValueError, LookupError, TypeError):
            raise InputError(
                address, "", f"its list of parts, {name}, is damaged.", _WAIT
            ) from None
    for name in sorted(added - removed):
        if not _is_there(folder, name):
            raise InputError(address, "", f"the part {name}, which it lists, is missing.", _WAIT)
    return added - removed


def _without_replaced_parts(address: str, files: Mapping[str, str]) -> dict[str, str]:
    """Databricks leaves the parts of an earlier export in place, and those of a failed one."""
    current: dict[str, set[str]] = {}
    kept = {}
    for file, path in files.items():
        folder, name = posixpath.split(with_slashes(store.absolute(file)))
        if transaction := _TRANSACTION.search(name):
            if folder not in current:
                current[folder] = _committed(address, folder)
            if name not in current[folder]:
                if _is_there(folder, f"_committed_{transaction[1]}"):
                    continue
                if _is_there(folder, started := f"_started_{transaction[1]}"):
                    cause = f"the export is unfinished: it has {started}, but no _committed_ file."
                    raise InputError(address, "", cause, _WAIT)
        kept[file] = path
    return kept


def finished_files(address: str, files: Mapping[str, str]) -> tuple[dict[str, str], list[Doubt]]:
    """Those of some files that hold an export's rows. An unfinished export is refused."""
    data = {
        file: path
        for file, path in files.items()
        if not _UNFINISHED.search(path) and not _MARK.search(path)
    }
    if any(re.search(r"(^|/)_temporary/\d+/", with_slashes(file)) for file in data):
        cause = "it lies within _temporary, which holds only some parts of an unfinished export."
        raise InputError(address, "", cause, _WAIT)
    # Each mark of work in progress, with the folder that has it.
    marks = {
        ((file.removesuffix(path) + path[: found.start()]).rstrip("/") or ".", found[0].strip("/"))
        for file, path in files.items()
        if (found := _UNFINISHED.search(path))
    }
    folders = _export_folders(data)
    marks |= {(folder, "_temporary") for folder in folders if _is_there(folder, "_temporary")}
    doubts = []
    for folder, mark in sorted(marks):
        if not _is_there(folder, "_SUCCESS"):
            cause = f"the export is unfinished: it has {mark}, and no _SUCCESS."
            raise InputError(address, "", cause, _WAIT)
        if store.files_under(store.join(folder, mark)):
            message = (
                f"{address}: the files in {mark} were not read. They are either left over, or "
                "more rows that a job has not finished adding. Remove them, or wait for the job."
            )
            doubts.append(Doubt("unfinished_files", message))
    return _without_replaced_parts(address, data), doubts
