"""In a cloud's store, the name of each file bears the tag of the run that wrote it.

members/cohort=a/part-00000-TAG.parquet       a run that has the address to itself
TAG/members/cohort=a/part-00000-TAG.parquet   any other run
basis-TAG/basis.toml, TAG/basis-TAG/...       likewise
_partial-TAG/...                              an unfinished run's notes
"""

import re
import uuid

NOTES = "_partial"
_TAG = "run[0-9a-f]{12}"
_OWN_FOLDER = re.compile(f"{_TAG}/")
_TAGGED = re.compile(rf"(?:\w+-)?({_TAG})/.*|.*/part-\d+-({_TAG})\.parquet|({NOTES})/.*", re.S)


def new_tag() -> str:
    return f"run{uuid.uuid4().hex[:12]}"


def tag_of(name: str) -> str | None:
    """The tag in a file's name, if it has one. For a note that has none, `NOTES`."""
    found = _TAGGED.fullmatch(name)
    return (found[1] or found[2] or found[3]) if found else None


def own_folder_of(name: str) -> str:
    """The start of a file's name that is its run's own folder, with the slash. It may be empty."""
    found = _OWN_FOLDER.match(name)
    return found[0] if found else ""


def table_of(name: str) -> str:
    """The table, or the copy of a basis, to which a file of a result belongs."""
    return name.removeprefix(own_folder_of(name)).partition("/")[0]


def table_folder_of(name: str) -> str:
    return own_folder_of(name) + table_of(name)
