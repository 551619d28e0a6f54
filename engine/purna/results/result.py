"""A result as the Python API gives it."""

from collections.abc import Mapping
from typing import Any, ClassVar, Protocol

import polars as pl
import polars.selectors as cs

from purna.doubts import HasDoubts
from purna.forking import refuse_if_forked
from purna.results.kinds import ResultKind


class Tables(Protocol):
    @property
    def tables(self) -> list[str]: ...

    def read(self, table: str) -> pl.DataFrame: ...


class Held:
    """The members and rejects, batch by batch, of a result that is not written."""

    def __init__(self) -> None:
        self._batches: dict[str, list[pl.DataFrame]] = {}

    def add(self, table: str, rows: pl.DataFrame) -> None:
        self._batches.setdefault(table, []).append(rows)

    @property
    def tables(self) -> list[str]:
        return list(self._batches)

    def read(self, table: str) -> pl.DataFrame:
        batches = self._batches[table]
        rows = pl.concat(batches).with_columns(pl.col(pl.Categorical).cast(pl.String))
        if table == "members" and len(batches) > 1:
            return rows.sort("cohort_label", maintain_order=True)
        return rows


class Result(HasDoubts):
    """Each table of its kind is an attribute, which is None if the run did not make that table."""

    kind: ClassVar[ResultKind]

    def __init__(
        self,
        manifest: dict[str, Any],
        tables: Mapping[str, pl.DataFrame],
        large: Tables | None = None,
    ) -> None:
        """A table that only `large` has is read when it is first asked for."""
        self.manifest = manifest
        self._tables, self._large = dict(tables), large

    def __getattr__(self, name: str) -> Any:
        if name not in (table.name for table in self.kind.tables):
            raise AttributeError(f"a {self.kind.name} has no {name!r}")
        if name in self._tables:  # labels are kept as codes until somebody wants them
            return vars(self).setdefault(name, self._tables[name].cast({cs.enum(): pl.String}))
        if self._large is None or name not in self._large.tables:
            return None
        refuse_if_forked()
        return vars(self).setdefault(name, self._large.read(name))
