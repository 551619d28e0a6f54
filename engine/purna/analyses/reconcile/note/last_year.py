"""An earlier reconciliation, whose figures are shown beside this year's."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from purna.analyses.reconcile.note.tables import note_of_totals
from purna.doubts import Doubt
from purna.errors import InputError
from purna.names import fold
from purna.results.result import Result
from purna.results.stored import Stored
from purna.wording import amount

LastYearSource = str | os.PathLike[str] | Result
# For each table, what names a row, and the figure that is shown beside last year's.
_COMPARED = {
    "note": (["section", "line"], "amount"),
    "maturity": (["from_year", "to_year"], "payments"),
    "sensitivities": (["scenario"], "change"),
}


@dataclass(frozen=True)
class LastYear:
    name: str
    manifest: Mapping[str, Any]
    tables: Mapping[str, pl.DataFrame]

    @classmethod
    def read(cls, source: LastYearSource) -> "LastYear":
        if isinstance(source, Result):
            name, manifest = "last year's result", source.manifest
            found = {table: getattr(source, table, None) for table in _COMPARED}
        else:
            stored = Stored(source)
            name, manifest = stored.folder, stored.manifest
            found = {table: stored.read(table) for table in _COMPARED if table in stored.tables}
        if manifest["kind"] != "reconciliation":
            cause = f"this is a {manifest['kind']}."
            raise InputError(name, "", cause, "Give the result of last year's `purna reconcile`.")
        tables = {table: rows for table, rows in found.items() if rows is not None}
        if "note" not in tables:
            tables["note"] = note_of_totals(manifest["totals"])
        return cls(name, manifest, tables)

    def described(self) -> dict[str, Any]:
        """For the manifest. The hash is that of its own manifest, if it was stored."""
        dates = {key: self.manifest[key] for key in ("opening_date", "valuation_date")}
        return {"name": self.name, "sha256": self.manifest.get("sha256", ""), **dates}

    def doubts(self, opening_date: str, note: pl.DataFrame) -> Iterator[Doubt]:
        """This year should open where last year closed."""
        if (closed := self.manifest["valuation_date"]) != opening_date:
            message = f"{self.name}: it closes at {closed}, and this year opens at {opening_date}."
            yield Doubt("last_year_differs.date", message)
            return
        then, now = (
            dict(rows.filter(pl.col("unit").is_null(), line=line)["section", "amount"].rows())
            for rows, line in ((self.tables["note"], "closing"), (note, "opening"))
        )
        for section in ("obligation", "assets", "asset_ceiling"):
            if section not in then.keys() & now.keys():
                continue
            if not math.isclose(then[section], now[section], rel_tol=1e-9):
                yield Doubt(
                    f"last_year_differs.{section}",
                    f"{self.name}: its {section.replace('_', ' ')} closed at "
                    f"{amount(then[section])}, but this year's opens at {amount(now[section])}. "
                    "Give the same inputs as last year.",
                )


def beside_last_year(
    tables: Mapping[str, pl.DataFrame], last: LastYear | None
) -> dict[str, pl.DataFrame]:
    """With a column `last_year`, which is empty where that year has no such figure."""
    result = dict(tables)
    for name in tables.keys() & _COMPARED.keys():
        (keys, figure), rows = _COMPARED[name], tables[name]
        earlier = last.tables.get(name, rows.clear()) if last else rows.clear()
        spelt = {fold(unit): unit for unit in rows["unit"].drop_nulls().unique()}
        same = {unit: spelt.get(fold(unit), unit) for unit in earlier["unit"].drop_nulls().unique()}
        earlier = earlier.select(pl.col("unit").replace(same), *keys, last_year=figure)
        result[name] = rows.join(
            earlier, on=["unit", *keys], how="left", nulls_equal=True, maintain_order="left"
        )
    return result
