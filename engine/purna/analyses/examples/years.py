"""Invent a run of yearly censuses, with their movements, for an experience study."""

import datetime
from collections.abc import Iterable
from pathlib import Path

import polars as pl

from purna import limits
from purna.analyses.examples.people import TIME_ZERO, invent
from purna.analyses.examples.workflow import invent_next_year, write_own
from purna.compiler.load import Basis
from purna.dates import time_zero
from purna.errors import InputError
from purna.files import store
from purna.files.output import INVENTED, require_replaceable
from purna.runs.options import Options

MID_YEAR = datetime.timedelta(182)  # after a census: the date of each of that year's movements


class InventedYears:
    """The files of a `folder`: `census_YEAR.parquet` for the date of each of the `bases`, which
    are a year apart, and `movements.csv`. `source` is the first census, if that is given."""

    def __init__(
        self, folder: str, basis: Basis, years: int, source: str | None, options: Options
    ) -> None:
        """A given census is at the basis's date. Otherwise the last is."""
        if years >= limits.STUDY_CENSUSES:
            cause = f"a study takes at most {limits.STUDY_CENSUSES} censuses."
            raise InputError("--years", "", cause, f"Give {limits.STUDY_CENSUSES - 1} or fewer.")
        first = 0 if source else -years
        self.bases = [basis.years_later(first + k) for k in range(years + 1)]
        names = (f"census_{own.spec.valuation.date.year}.parquet" for own in self.bases)
        self.censuses = [str(Path(folder, name)) for name in names]
        self.movements, self._options = str(Path(folder, "movements.csv")), options
        for path in (*self.censuses[1 if source else 0 :], self.movements):
            require_replaceable(path, INVENTED, options.overwrite, [source, *basis.input_files])
        self.censuses[0] = source or self.censuses[0]
        with store.reporting(folder, "write to"):
            Path(folder).mkdir(parents=True, exist_ok=True)

    def write_first(
        self, members: int, seed: int, template: str | None, actives: int | None
    ) -> None:
        """A template's invented members, with their dates moved to suit the first basis."""
        days = time_zero(self.bases[0].spec.valuation.date) - TIME_ZERO
        people = invent(members, seed, template, actives)
        write_own((rows.with_columns(pl.col(pl.Date) + days) for rows in people), self.censuses[0])

    def write_the_rest(self, seed: int) -> None:
        """Each year goes by the basis at that year's date, as a study reads it."""
        write_own(self._movements(seed), self.movements)

    def _movements(self, seed: int) -> Iterable[pl.DataFrame]:
        """Each year's, once its closing census is written."""
        for year, basis in enumerate(self.bases[:-1]):
            opening, closing = self.censuses[year : year + 2]
            own_seed = seed * limits.STUDY_CENSUSES + year
            _, moved = invent_next_year(opening, basis, closing, own_seed, False, self._options)
            date = pl.lit(basis.spec.valuation.date + MID_YEAR)
            yield pl.concat(moved).select("member_id", "cause", date=date)
