"""What the periods add up to: the tables of sums, the counts for the manifest, and the doubts."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from purna import limits
from purna.analyses.study.exits import DEATH, UNKNOWN
from purna.analyses.study.exposure import PAY_SUMS, SUMS, too_many_rows
from purna.analyses.study.period import date_of
from purna.analyses.study.studies import StudiedRate, decrement_studies
from purna.basis.decrement_kinds import WORDS, missing_kind
from purna.compiler.load import Basis
from purna.dates import time_zero
from purna.doubts import Doubt
from purna.names import fold
from purna.runs.job import Job
from purna.screening.spelling import is_slip
from purna.screening.turnover import Turnover, turnover_doubts
from purna.valuation.tally import ExactSums, Key, Tally
from purna.wording import amount, counted, percent

MOST_UNKNOWN = 0.05  # of the studied active members' exits
_STUDY_AND_SEX = {"study": pl.String, "sex": pl.String}
_OF_A_ROW = {
    "status": pl.String,
    "sex": pl.String,
    "age": pl.Int32,
    "service": pl.Int32,
    "group": pl.String,
}


class StudyFindings:
    """Each period's exact sums are kept only by study, sex and key, to bound the memory."""

    def __init__(self, studies: Sequence[StudiedRate], by: str | None) -> None:
        self._along, self._by = {own.name: own.along for own in studies}, by
        self._by_key = ExactSums()
        self._exposures: list[pl.DataFrame] = []
        self._pay: list[pl.DataFrame] = []
        self.periods: list[dict[str, Any]] = []  # for the manifest
        self.absent: Counter[str] = Counter()  # rows, by their folded status

    def _study_sex_and_key(self, key: Key) -> Key:
        study, _, sex, age, service, _ = key
        return study, sex, age if self._along[study] == "age" else service

    def add_period(self, opening: Job, closing: Job, tally: Tally) -> None:
        year, exposures = time_zero(date_of(opening)).year, tally.sums["exposures"]
        if len(exposures) > limits.STUDY_ROWS:
            raise too_many_rows(self._by)
        self._by_key.add(exposures.merged(self._study_sex_and_key))
        for frames, sums, keys, figures in (
            (self._exposures, exposures, {"study": pl.String, **_OF_A_ROW}, SUMS),
            (self._pay, tally.sums["pay"], _OF_A_ROW, PAY_SUMS),
        ):
            frame = sums.to_frame(keys, figures).filter(pl.any_horizontal(pl.col(figures) != 0))
            frame.insert_column(frame.columns.index("sex"), pl.lit(year, pl.Int32).alias("year"))
            frames.append(frame if self._by else frame.drop("group"))
        self.add_absent(tally)

        others = tally.sums["other_exits"]
        by_cause = others.merged(lambda key: key[:1]).to_frame({"cause": pl.String}, ["count"])
        self.periods.append(
            {
                "year": year,
                "opening_date": date_of(opening).isoformat(),
                "closing_date": date_of(closing).isoformat(),
                **tally.sums["people"].totals(["near_retirement", "active_exits"]),
                "unknown_causes": others.totals(["count"], [(UNKNOWN, True)])["count"],
                "unknown_inactive": others.totals(["count"], [(UNKNOWN, False)])["count"],
                "other_causes": dict(by_cause.filter(pl.col("cause") != UNKNOWN).rows()),
            }
        )

    def add_absent(self, tally: Tally) -> None:
        for status, rows in tally.sums["absent"].to_frame({"status": pl.String}, ["rows"]).rows():
            self.absent[fold(status)] += round(rows)

    def exposures(self) -> pl.DataFrame:
        return pl.concat(self._exposures).sort("study", "status", maintain_order=True)

    def pay(self) -> pl.DataFrame:
        return pl.concat(self._pay).drop("status")

    def by_key(self) -> pl.DataFrame:
        return self._by_key.to_frame({**_STUDY_AND_SEX, "key": pl.Int32}, SUMS)

    def by_sex(self) -> pl.DataFrame:
        return self._by_key.merged(lambda key: key[:2]).to_frame(_STUDY_AND_SEX, SUMS)

    def other_causes(self) -> dict[str, float]:
        """The exits by each known cause that is in no study, over all periods."""
        causes = sorted({cause for period in self.periods for cause in period["other_causes"]})
        return {c: sum(period["other_causes"].get(c, 0) for period in self.periods) for c in causes}

    def doubt_of_unknown_causes(self, source: str) -> Doubt | None:
        unknown, exits = (
            sum(period[name] for period in self.periods)
            for name in ("unknown_causes", "active_exits")
        )
        if unknown <= MOST_UNKNOWN * exits:
            return None
        return Doubt(
            "unknown_causes",
            f"{source}: {amount(unknown)} of the studied active members' {amount(exits)} exits "
            f"({percent(unknown / exits)}) have no known cause, so each decrement's exits would "
            "be too few. Give their causes in --movements, or give each decrement the status that "
            "it leads to, as `to`. If this is accepted, only decrements with `to` get new rates.",
        )

    def doubts_of_statuses(self, last: Job) -> Iterator[Doubt]:
        for status, rows in self.absent.items():
            for known in last.plan.rules.member.statuses:
                if is_slip(status, fold(known)):
                    yield Doubt(
                        f"misspelt_status.{status}",
                        f"{last.basis.name}: no benefit names the status {status!r}, so its "
                        f"{counted(rows, 'row')} in the censuses count as members who have gone. "
                        f"If it stands for {known!r}, correct it, or list it under "
                        "[census.codes.status].",
                    )

    def doubts_of_causes(self, basis: Basis, movements: str) -> Iterator[Doubt]:
        """Of the causes that are in no study, those that were probably meant to be in one."""
        decrements = decrement_studies(basis.spec)
        names = [fold(own.name) for own in decrements]
        deaths = [fold(own.name) for own in decrements if own.is_death]
        for cause in self.other_causes():
            if cause in names:  # and so it is an inactive member's
                effect = "inactive members who left by it would not count as dead"
                doubts = missing_kind(basis.name, basis.spec, "death", effect)
                yield from (doubt for doubt in doubts if fold(doubt.name) == f"no_kind.{cause}")
                continue
            slips = [name for name in (*names, DEATH) if name != cause and is_slip(cause, name)]
            is_death = any(word in cause for word in WORDS["death"])
            alike = [name for name in (*deaths, DEATH) if name != cause and is_death]
            if meant := slips or alike:
                yield Doubt(
                    f"misspelt_cause.{cause}",
                    f"{movements}: no decrement is named {cause!r}, so those exits are in no "
                    f"study. If it stands for {meant[0]!r}, correct it.",
                    minor=not slips,
                )


def doubts_of_period(opening: Job, closing: Job, tally: Tally) -> Iterator[Doubt]:
    """Whether the two censuses are a year apart, in order and whole, with the same ids."""
    seen, old, new = Turnover.of(tally), opening.census, closing.census
    for doubt in turnover_doubts(seen, old, new, 1.0):  # a study matches by id alone
        message = doubt.message.replace(", or give each new_member_id in --movements", "")
        yield replace(doubt, message=message)
    much_older = round(tally.sums["people"].totals(["much_older"])["much_older"])
    if much_older > seen.matched / 2:
        yield Doubt(
            "censuses_apart",
            f"{new.name}: in {counted(much_older, 'row')} of {seen.matched:,.0f}, members are well "
            f"over a year older than in {old.name}, so a census is missing or out of order. Give "
            "one for each year, the oldest first.",
        )
