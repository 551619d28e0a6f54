"""The note's tables, for the whole plan and for each business unit."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from purna.analyses.reconcile.gain_and_loss.steps import CLOSING, EVERY_FIGURE, TRANSFERS
from purna.analyses.reconcile.note.assets import Assets, GivenAssets
from purna.analyses.reconcile.note.lines import (
    BusinessUnit,
    Interest,
    Note,
    Policy,
    added,
    note_of,
    share_out,
)
from purna.analyses.reconcile.note.outlook import Outlook
from purna.analyses.reconcile.note.sensitivities import Sensitivities
from purna.errors import InputError, suggest
from purna.group_key import Label, label_order
from purna.names import fold
from purna.valuation.tally import ExactSums

NO_UNIT = "(none)"
_COLUMNS: dict[str, dict[str, Any]] = {
    "note": {"section": pl.String, "line": pl.String, "amount": pl.Float64},
    "units": {"step": pl.String, "amount": pl.Float64},
    "maturity": {
        **dict.fromkeys(("from_year", "to_year"), pl.Int32),
        **dict.fromkeys(("payments", "present_value"), pl.Float64),
    },
    "sensitivities": {"scenario": pl.String, "obligation": pl.Float64, "change": pl.Float64},
}


@dataclass(frozen=True)
class Accounts:
    """All that the note is made from."""

    steps: Sequence[str]
    sums: ExactSums  # the steps and memos, by the label of the unit
    long_term: ExactSums | None  # the same, for the other long-term benefits alone
    method: str
    by: str | None
    policy: Policy
    assets: GivenAssets | None
    outlook: Outlook | None  # of the closing valuation
    sensitivities: Sensitivities | None

    def tables(self) -> dict[str, pl.DataFrame]:
        """In each, `unit` is empty for the whole plan, which comes first."""
        labels = sorted((label for (label,) in self.sums), key=label_order)
        named = _by_name(labels) if self.by else {}
        units = {name: self._unit(own) for name, own in named.items()} or {"": self._unit(labels)}
        notes = {
            name: note_of(replace(unit, assets=assets), self.policy)
            for (name, unit), assets in zip(units.items(), self._assets_of(units), strict=True)
        }
        rows: dict[str, list[tuple[Any, ...]]] = defaultdict(list)
        self._add_rows(rows, None, labels, added(list(notes.values())))
        for name, own in named.items():
            self._add_rows(rows, name, own, notes[name])
            steps = [*self.steps[:-1], TRANSFERS, CLOSING]
            rows["units"] += [(name, step, units[name].totals[step]) for step in steps]
        return {table: _frame(table, of_table) for table, of_table in rows.items()}

    def _unit(self, labels: Sequence[Label]) -> BusinessUnit:
        return BusinessUnit(
            self._totals(self.sums, labels),
            long_term=None if self.long_term is None else self._totals(self.long_term, labels),
            coming=self.outlook.coming(labels, self.method) if self.outlook else None,
        )

    def _totals(self, sums: ExactSums, labels: Sequence[Label]) -> dict[str, float]:
        """Every step and memo of some units, of which the sums hold only those that are not 0."""
        keys = [(label,) for label in labels if (label,) in sums]
        present = {name for key in keys for name in sums[key]}
        return dict.fromkeys((*EVERY_FIGURE, *self.steps), 0.0) | sums.totals([*present], keys)

    def _assets_of(self, units: Mapping[str, BusinessUnit]) -> Sequence[Assets | None]:
        given = self.assets
        if given is None:
            return [None] * len(units)
        if given.whole and self.by:
            return share_out(given.whole, list(units.values()), self.policy)
        if given.whole:
            return [given.whole]
        if unknown := given.units.keys() - map(fold, units):
            cause = f"neither census has that value of {self.by}."
            raise InputError(
                given.name, f"unit.{min(unknown)}", cause, suggest(min(unknown), units)
            )
        return [given.units.get(fold(name)) for name in units]

    def _add_rows(
        self,
        rows: dict[str, list[tuple[Any, ...]]],
        unit: str | None,
        labels: Sequence[Label],
        note: Note,
    ) -> None:
        measures = {"interest_rate": self.policy.interest.rate}
        if self.outlook:
            measures["closing_rate"] = self.outlook.interest.rate
            if (duration := self.outlook.duration(labels)) is not None:
                measures["duration"] = duration
            rows["maturity"] += [(unit, *band) for band in self.outlook.maturity(labels)]
        rows["note"] += _note_rows(unit, note | {"measures": measures})
        if self.sensitivities:
            changes = zip(self.sensitivities.names, self.sensitivities.of(labels), strict=True)
            closing = note["obligation"]["closing"]
            rows["sensitivities"] += [(unit, name, closing + z, z) for name, z in changes]


def _by_name(labels: Sequence[Label]) -> dict[str, list[Label]]:
    """Each unit's labels, since the two censuses may spell it differently."""
    spellings: dict[str, list[Label]] = defaultdict(list)
    for label in labels:
        spellings[fold(label or NO_UNIT)].append(label)
    return {own[-1] or NO_UNIT: own for _, own in sorted(spellings.items())}


def _note_rows(unit: str | None, note: Note) -> Iterator[tuple[Any, ...]]:
    for section, lines in note.items():
        yield from ((unit, section, line, z + 0.0) for line, z in lines.items())


def _frame(table: str, rows: Sequence[tuple[Any, ...]]) -> pl.DataFrame:
    return pl.DataFrame(rows, {"unit": pl.String, **_COLUMNS[table]}, orient="row")


def note_of_totals(totals: Mapping[str, float]) -> pl.DataFrame:
    """What can be said from the steps alone, which is all that release 0.1.0 stored."""
    unit = BusinessUnit({**dict.fromkeys(EVERY_FIGURE, 0.0), **totals})
    obligation = note_of(unit, Policy(Interest(0.0, 0.0)))["obligation"]
    return _frame("note", list(_note_rows(None, {"obligation": obligation})))
