"""The projections of two bases, on the same members, side by side."""

from typing import Any

import polars as pl

from purna.analyses.compare.members import PROJECTED, Jobs
from purna.analyses.compare.tables import side_by_side
from purna.compiler.load import Basis
from purna.doubts import Doubt
from purna.projection.projecting import Projecting
from purna.runs.pipeline import Pipeline
from purna.runs.run import Run
from purna.valuation.tally import Tally

TablesByName = dict[str, pl.DataFrame]


class Projections:
    """The comparison's own fold projects the members, by these `jobs`."""

    def __init__(self, run: Run, jobs: Jobs, bases: tuple[Basis, Basis], by: str | None) -> None:
        self._sides = [
            Projecting(run, job.census, basis.grouped_by(by))
            for job, basis in zip(jobs, bases, strict=True)
        ]
        self.jobs = [side.job for side in self._sides]
        for side in self._sides:
            side.screen_keys()
        old, new = (side.first_year + side.years for side in self._sides)
        self._last_year = min(old, new)
        if old != new:
            message = (
                f"{bases[0].name} is projected to {old} and {bases[1].name} to {new}, so the "
                f"budget ends in {self._last_year}."
            )
            run.warn(Doubt("different_years", message))

    def add_evidence(self, valuations: list[Tally]) -> None:
        """Add what the entrants show to each valuation's evidence, before that is screened."""
        for side, tally in zip(self._sides, valuations, strict=True):
            tally.evidence = side.for_screening(tally.evidence)

    def side_by_side(self, pipeline: Pipeline, whole: Tally) -> tuple[TablesByName, dict[str, Any]]:
        """The yearly tables and the facts for the manifest, from the tally of the census."""
        projected = {}
        for side, (which, name) in zip(self._sides, PROJECTED.items(), strict=True):
            side.screen_entrants(whole.plans[name].evidence)
            projected[which] = side.after_census(pipeline, whole.plans[name])
        old, new = projected["old"].tables, projected["new"].tables
        pairs: dict[str, tuple[pl.DataFrame, ...]] = {
            "years": (_with_outlook(old), _with_outlook(new)),
            "yearly_groups": _with_the_same_groups(old["groups"], new["groups"]),
        }
        facts: dict[str, Any] = {}
        if "fund" in old or "fund" in new:
            pairs["fund"] = _fund(old), _fund(new)
            facts["fund_runs_out"] = {
                which: own.facts["fund_runs_out"]
                for which, own in projected.items()
                if "fund" in own.tables
            }
        first_year = max(side.first_year for side in self._sides)
        in_both = pl.col("year").is_between(first_year, self._last_year)
        tables = {name: side_by_side(a, b, absent=None) for name, (a, b) in pairs.items()}
        return {name: table.filter(in_both) for name, table in tables.items()}, facts


def _with_outlook(tables: TablesByName) -> pl.DataFrame:
    return tables["years"].hstack(tables["outlook"].select("beneficiaries", "^prices$"))


def _with_the_same_groups(old: pl.DataFrame, new: pl.DataFrame) -> tuple[pl.DataFrame, ...]:
    """A group that one basis lacks, such as the entrants of a plan that closes, has zeros."""
    keys = [name for name in ("year", "joined", "group") if name in old]
    every = pl.concat([old[keys], new[keys]]).unique()
    return tuple(
        every.join(own, keys, "left", nulls_equal=True).with_columns(
            pl.col(pl.Float64).fill_null(0.0), time=pl.col("year") - own["year"][0]
        )
        for own in (old, new)
    )


def _fund(tables: TablesByName) -> pl.DataFrame:
    """Without a fund, nothing is paid into one, and its other figures are unknown."""
    nothing = {"employer_pays": 0.0, "shortfall": 0.0}
    return tables.get("fund", tables["years"].select("time", "year", **nothing))
