"""What a publication needs of a warehouse."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import NamedTuple

import pyarrow as pa

from purna.errors import InputError


class Conflict(Exception):
    """Somebody else wrote to a table between its inspection and the write, which was not made."""


class LabelledRun(NamedTuple):
    run_id: str
    label: str  # empty for none


@dataclass(frozen=True)
class TableContents:
    """A table as it was when it was inspected."""

    columns: Mapping[str, pa.DataType | str]  # a type that results never have goes by its name
    required: Collection[str] = ()  # the columns that cannot be empty
    runs: dict[LabelledRun, int] = field(default_factory=dict)  # the rows of each, at the date


@dataclass(frozen=True)
class TableChange:
    """What one table loses and gains, in one step."""

    table: str
    date: datetime.date
    label_column: str
    label: str
    removed: Sequence[str]  # run ids
    schema: pa.Schema | None = None  # of the new rows, if it gains any
    rows: Iterable[pa.RecordBatch] = ()


class Target(ABC):
    """A place that holds tables. Use it within `session`."""

    name: str  # which holds no password

    @abstractmethod
    def session(self) -> AbstractContextManager[None]:
        """Connect, and turn the library's errors into the user's."""

    @abstractmethod
    def check_names(self, table: str, columns: Sequence[str]) -> None:
        """Refuse a name that would not be stored as it is written."""

    @abstractmethod
    def describe(self, table: str) -> TableContents | None:
        """A table's columns, or None if there is no such table."""

    @abstractmethod
    def count_runs(
        self, table: str, date: datetime.date, columns: Sequence[str]
    ) -> Iterator[tuple[Sequence[str | None], int]]:
        """Of the table as it was described, the rows at a date for each value of some columns."""

    @abstractmethod
    def apply(self, change: TableChange) -> None:
        """Make the whole change or none. Raises `Conflict` if the table is not as described."""

    def refuse_name(self, name: str, why: str) -> InputError:
        fix = "Choose another --prefix, or rename the column."
        return InputError(self.name, "", f"it cannot have the name {name!r}, {why}.", fix)

    def refuse_unless_folder_name(self, table: str) -> None:
        """In a lake, a table's name is also its folder's."""
        if not table.isprintable() or set(table) & set("/\\:?#%*"):
            raise self.refuse_name(table, "which is also a folder's")


def plain_type(kind: pa.DataType) -> pa.DataType:
    """One type for all that differ only in how Arrow lays them out."""
    if pa.types.is_dictionary(kind):
        kind = kind.value_type
    return pa.string() if kind in (pa.large_string(), pa.string_view()) else kind


def contents_of(schema: pa.Schema) -> TableContents:
    required = [column.name for column in schema if not column.nullable]
    return TableContents({column.name: plain_type(column.type) for column in schema}, required)
