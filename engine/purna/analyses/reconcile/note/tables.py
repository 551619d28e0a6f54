"""The note's tables, for the whole plan and each business unit, beside last year's."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from purna.analyses.reconcile.gain_and_loss.entries import units_in
from purna.analyses.reconcile.gain_and_loss.steps import TRANSFERS, Memo
from purna.analyses.reconcile.note.assets import Assets, GivenAssets
from purna.analyses.reconcile.note.lines import Interest, Note, Unit, added, note_of, share_out
from purna.analyses.reconcile.note.outlook import Labels, Payments
from purna.doubts import Doubt
from purna.errors import InputError, suggest
from purna.names import fold
from purna.valuation.tally import ExactSums
from purna.wording import amount

NO_UNIT = "(none)"
_NOTE = {"section": pl.String, "line": pl.String, "amount": pl.Float64}
# For each table, what names a row, and the figure that is shown beside last year's.
_COMPARED = {
    "note": (["section", "line"], "amount"),
    "maturity": (["from_year", "to_year"], "payments"),
    "sensitivities": (["scenario"], "change"),
}


@dataclass(frozen=True)
class Accounts:
    """All that the note is made from."""

    sums: ExactSums  # the steps and memos, by unit
    steps: Sequence[str]
    method: str
    by: str | None
    interest: Interest
    assets: GivenAssets | None
    entrants_in_service_cost: bool
    payments: Payments | None  # of the closing valuation
    sensitivities: pl.DataFrame | None

    def tables(self) -> dict[str, pl.DataFrame]:
        """In each, `unit` is empty for the whole plan, which comes first."""
        units = self._units()
        everyone: dict[str | None, Labels] = {None: None} | units
        notes = dict(zip(units, self._notes(units), strict=False))
        whole = added(list(notes.values())) if units else self._notes({"": None})[0]
        frames: dict[str, dict[str | None, pl.DataFrame]] = defaultdict(dict)
        for name, labels in everyone.items():
            note = (whole if name is None else notes[name]) | {"measures": self._measures(labels)}
            frames["note"][name] = note_frame(note)
            if name is not None:
                totals = self._totals([*self.steps[:-1], TRANSFERS, "closing"], labels)
                frames["units"][name] = pl.DataFrame({"step": [*totals], "amount": totals.values()})
            if self.payments:
                frames["maturity"][name] = self.payments.within(labels).maturity()
            if self.sensitivities is not None:
                closing = note["obligation"]["closing"]
                frames["sensitivities"][name] = _sensitivities(self.sensitivities, labels, closing)
        return {table: _stacked(by_unit) for table, by_unit in frames.items()}

    def _totals(self, names: Sequence[str], labels: Labels) -> dict[str, float]:
        return self.sums.totals(names, None if labels is None else [(label,) for label in labels])

    def _units(self) -> dict[str, Labels]:
        """The two censuses may spell a unit differently."""
        spellings: dict[str, list[str | None]] = defaultdict(list)
        for label in units_in(self.sums) if self.by else ():
            spellings[fold(label or NO_UNIT)].append(label)
        return {labels[-1] or NO_UNIT: labels for _, labels in sorted(spellings.items())}

    def _notes(self, units: Mapping[str, Labels]) -> list[Note]:
        names, parts = [*self.steps, TRANSFERS, *Memo], []
        closing_interest = self.payments and self.payments.interest()
        for labels in units.values():
            coming = None
            if self.payments and closing_interest:
                coming = self.payments.within(labels).coming(self.method, closing_interest)
            parts.append(Unit(self._totals(names, labels), None, coming))
        return [
            note_of(Unit(u.totals, assets, u.coming), self.interest, self.entrants_in_service_cost)
            for u, assets in zip(parts, self._assets_of([*units], parts), strict=True)
        ]

    def _assets_of(self, names: Sequence[str], units: Sequence[Unit]) -> Sequence[Assets | None]:
        given = self.assets
        if given is None or not units:
            return [None] * len(units)
        if given.whole:
            return share_out(given.whole, units, self.interest) if self.by else [given.whole]
        for name in sorted(given.units.keys() - map(fold, names)):
            cause = f"neither census has that value of {self.by}."
            raise InputError(given.name, f"unit.{name}", cause, suggest(name, names))
        return [given.units.get(fold(name)) for name in names]

    def _measures(self, labels: Labels) -> dict[str, float]:
        measures = {"interest_rate": self.interest.rate}
        if self.payments:
            measures["closing_rate"] = self.payments.interest().rate
            if (duration := self.payments.duration(labels)) is not None:
                measures["duration"] = duration
        return measures


def note_frame(note: Note) -> pl.DataFrame:
    rows = [(name, line, z + 0.0) for name, lines in note.items() for line, z in lines.items()]
    return pl.DataFrame(rows, _NOTE, orient="row")


def note_of_totals(totals: Mapping[str, float]) -> pl.DataFrame:
    """What can be said from the steps alone, which is all that release 0.1.0 stored."""
    note = note_of(Unit(totals), Interest(0.0, 0.0))
    return _stacked({None: note_frame({"obligation": note["obligation"]})})


def _sensitivities(changes: pl.DataFrame, labels: Labels, closing: float) -> pl.DataFrame:
    own = pl.lit(True)
    if labels is not None:
        own = pl.col("group").is_in(
            pl.Series([*labels], dtype=pl.String).implode(), nulls_equal=True
        )
    rows = changes.group_by("scenario", maintain_order=True).agg((pl.col("change") * own).sum())
    return rows.select("scenario", obligation=closing + pl.col("change"), change="change")


def _stacked(by_unit: Mapping[str | None, pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(
        rows.select(pl.lit(name, pl.String).alias("unit"), pl.all())
        for name, rows in by_unit.items()
    )


@dataclass(frozen=True)
class LastYear:
    """An earlier reconciliation."""

    name: str
    manifest: Mapping[str, Any]
    tables: Mapping[str, pl.DataFrame]

    @classmethod
    def of(
        cls, name: str, manifest: Mapping[str, Any], read: Callable[[str], pl.DataFrame | None]
    ) -> "LastYear":
        if manifest["kind"] != "reconciliation":
            cause = f"this is a {manifest['kind']}."
            raise InputError(name, "", cause, "Give the result of last year's `purna reconcile`.")
        tables = {table: rows for table in _COMPARED if (rows := read(table)) is not None}
        return cls(name, manifest, {"note": note_of_totals(manifest["totals"])} | tables)

    def described(self) -> dict[str, Any]:
        """For the manifest. The hash is that of its own manifest, if it was stored."""
        dates = {key: self.manifest[key] for key in ("opening_date", "valuation_date")}
        return {"name": self.name, "sha256": self.manifest.get("sha256", ""), **dates}

    def doubts(self, opening_date: str, note: pl.DataFrame) -> list[Doubt]:
        """This year should open where last year closed."""
        if (closed := self.manifest["valuation_date"]) != opening_date:
            message = f"{self.name}: it closes at {closed}, and this year opens at {opening_date}."
            return [Doubt("last_year_differs.date", message)]
        ends = [
            dict(rows.filter(pl.col("unit").is_null(), line=line)["section", "amount"].rows())
            for rows, line in ((self.tables["note"], "closing"), (note, "opening"))
        ]
        return [
            Doubt(
                f"last_year_differs.{section}",
                f"{self.name}: its {section.replace('_', ' ')} closed at {amount(z)}, but this "
                f"year's opens at {amount(ends[1][section])}. Give the same inputs as last year.",
            )
            for section, z in ends[0].items()
            if section in ends[1].keys() - {"net_liability"}
            and not math.isclose(z, ends[1][section], rel_tol=1e-9)
        ]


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
