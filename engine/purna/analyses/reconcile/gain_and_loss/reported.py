"""What the file of movements says of a batch of old members."""

import numpy as np
import polars as pl

from purna.analyses.reconcile.gain_and_loss.causes import UNKNOWN, Mask, Ways
from purna.analyses.reconcile.gain_and_loss.entries import Findings
from purna.errors import InputError, suggest
from purna.runs.movements import SPOUSE_DEATH
from purna.valuation.tally import Tally
from purna_kernels.layout import Floats

_PAID = pl.col("benefits_paid")


def with_ways(movements: pl.DataFrame, ways: Ways, active: Mask) -> pl.DataFrame:
    """Each movement's `way`, and whether its member `is_active`. The way is null for a cause that
    names none, and UNKNOWN where there is no cause. `place` is that of the member in `active`."""
    rows = movements.with_columns(is_active=pl.Series(active[movements["place"].to_numpy()]))
    causes, events = (rows[name].drop_nulls().unique() for name in ("cause", "event"))

    def by_cause(is_active: bool) -> pl.Expr:
        known = {cause: ways.of_cause(cause, is_active) for cause in causes}
        return pl.col("cause").replace_strict(known, default=None, return_dtype=pl.Int64)

    of_event = {event: ways.of_event(event) for event in events}
    way = (
        pl.when(pl.col("event").is_not_null())
        .then(pl.col("event").replace_strict(of_event, default=None, return_dtype=pl.Int64))
        .when(pl.col("cause").is_null())
        .then(UNKNOWN)
        .when("is_active")
        .then(by_cause(True))
        .otherwise(by_cause(False))
    )
    return rows.with_columns(way=way)


class Reported:
    """`leavers`, `cash` and `has_cash` are by [way, row], and the others by row.

    by_employer    what the employer paid, apart from `settled_by_employer`
    employer_pays  the employer made the row's payments that the file gives no amount for
    """

    def __init__(self, source: str, movements: pl.DataFrame, ways: Ways, active: Mask) -> None:
        """The movements have the `place` of their member among the rows."""
        self._ways, self._rows = ways, len(active)
        movements = with_ways(movements, ways, active)
        _refuse_unknown_causes(source, movements, ways)
        self._unknown_words = movements.filter(pl.col("way").is_null())
        way = pl.col("way").fill_null(UNKNOWN)
        of_spouse = pl.col("cause").eq_missing(SPOUSE_DEATH) & (way == UNKNOWN)
        is_named = pl.col("cause").is_not_null() | pl.col("event").is_not_null()
        self._movements = movements.with_columns(
            way, leaves=is_named & ~of_spouse & way.ne_missing(ways.award)
        )
        count, leaves, settles = pl.col("count"), pl.col("leaves"), way.eq_missing(ways.settlement)
        self.leavers = self._by_way(leaves * count.fill_null(1.0))
        self.cash, self.has_cash = self._by_way(_PAID), self._by_way(_PAID.is_not_null()) > 0
        self.has_cause = self._by_row(leaves) > 0
        self.has_count = self._by_row(leaves & count.is_not_null()) > 0
        self.spouse_deaths = self._by_row(of_spouse * count.fill_null(1.0))
        by_employer = pl.col("by_employer")
        self.by_employer = self._by_row(_PAID * (by_employer & ~settles))
        self.settled_by_employer = self._by_row(_PAID * (by_employer & settles))
        self.employer_pays = self._by_row(by_employer & _PAID.is_null()) > 0

    def _figures(self, figure: pl.Expr) -> Floats:
        return self._movements.select(figure.cast(pl.Float64).fill_null(0.0)).to_series().to_numpy()

    def _by_row(self, figure: pl.Expr) -> Floats:
        sums = np.zeros(self._rows)
        np.add.at(sums, self._movements["place"].to_numpy(), self._figures(figure))
        return sums

    def _by_way(self, figure: pl.Expr) -> Floats:
        sums = np.zeros((len(self._ways), self._rows))
        places = self._movements["way"].to_numpy(), self._movements["place"].to_numpy()
        np.add.at(sums, places, self._figures(figure))
        return sums

    def add_findings(self, tally: Tally, counts: Floats) -> None:
        """`counts` are those of the old rows."""
        exits = self._movements.filter("leaves")
        unpaid = exits.filter(pl.col("way") == self._ways.transfer, _PAID.is_null())
        # Lines of one cause that differ in who paid, or in whom they link to, may be one exit.
        several = exits.filter(pl.col("place").is_duplicated())
        told = (
            several.group_by("place", "way", "by_employer", "new_id")
            .agg(people=pl.col("count").fill_null(1.0).sum(), row=pl.col("row").max())
            .group_by("place", "way")
            .agg(pl.col("people", "row").max())
            .group_by("place")
            .agg(pl.col("people").sum(), pl.col("row").max())
        )
        most = np.maximum(counts[told["place"].to_numpy()], 1.0) * (1 + 1e-4)
        twice = told.filter(pl.col("people") > pl.Series(most))
        Findings(unpaid_transfers=unpaid.height).add_to(tally)
        if twice.height:
            first = twice.select(pl.col("row").min(), rows=pl.len())
            tally.sums["exits_twice"].add_frame(first, ["row"])
        if self._unknown_words.height:
            causes = self._unknown_words.select("cause", rows=1)
            tally.sums["unknown_words"].add_frame(causes, ["cause"])


def _refuse_unknown_causes(source: str, movements: pl.DataFrame, ways: Ways) -> None:
    unknown = movements.filter("is_active", pl.col("way").is_null())
    if unknown.height:
        row, cause = unknown["row"][0], unknown["cause"][0]
        fix = (
            f"{suggest(cause, [*ways.causes, 'transfer'])} For an exit that the employer brought "
            "about, write curtailment or settlement in a column `event`."
        )
        place = f"row {row}, column cause"
        raise InputError(source, place, f"the old basis has no cause {cause!r}.", fix)
