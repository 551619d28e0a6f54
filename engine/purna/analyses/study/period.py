"""One period: a light pass over its closing census, and a fold over its opening one."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from purna.analyses.study.causes import ExitCauses
from purna.analyses.study.exits import NO_DECREMENT, PeriodExits, closing_facts, find_exits
from purna.analyses.study.exposure import (
    AtRisk,
    RowKeys,
    active_risks,
    add_pay,
    add_risk,
    expected_salaries,
    inactive_risks,
)
from purna.analyses.study.left_out import LeftOut
from purna.analyses.study.rules import IS_DEFERRED
from purna.analyses.study.statuses import set_absent_aside
from purna.analyses.study.studies import StudiedRate
from purna.compiler.fields import Field
from purna.compiler.member_rules import TOO_LARGE
from purna.files.partitions import Partitions
from purna.runs.fold import BatchResult, Task
from purna.runs.job import Job
from purna.runs.matching import Matches, ToOldRows, in_place, match
from purna.runs.parts import Span
from purna.runs.pipeline import Pipeline
from purna.runs.run import Run
from purna.screening.turnover import Turnover, snapshot
from purna.valuation.defaults import is_defaulted
from purna.valuation.evidence import observe
from purna.valuation.first_year import all_results
from purna.valuation.members import Members, prepare_members
from purna.valuation.rejects import describe_rejects
from purna.valuation.tally import Tally
from purna_kernels import layout as at
from purna_kernels.layout import Flags, Floats

HEAVIEST = 1e130  # of a row's weight times its count, whose square is summed
OVER_A_YEAR = 1.5  # years of age gained, which rounding cannot explain


def date_of(job: Job) -> datetime.date:
    return job.basis.spec.valuation.date


def study_period(
    run: Run,
    pipeline: Pipeline,
    opening: Job,
    closing: Job,
    decrements: Sequence[StudiedRate],
    causes: ExitCauses,
) -> Tally:
    """The period's tally, whose sums are `exposures`, `pay`, `people`, `other_exits` and `absent`.

    A resumed run matches the censuses again, so their rows can be removed at once.
    """
    old, new = (run.parts(job.census) for job in (opening, closing))
    dates, label = (date_of(opening), date_of(closing)), date_of(opening).isoformat()
    matches = match(run, old, new, causes.for_matching(dates), f"match-{label}")
    causes.note_matches(matches)
    sent = ToOldRows(run, f"closing-{label}", matches)
    spent = run.partitions(f"spent-{label}", 1, old.batches)
    left_out = LeftOut(run, opening, closing, decrements, label)
    steps = _Steps(opening, closing, decrements, matches, sent, left_out, spent)
    tally = run.survey(closing.census, steps.closing_step, new.batches)
    tally.add(pipeline.fold(old, steps.opening_step, [], census_label=label))
    causes.spend(spent.get(0)["row"])  # these stay, for a resumed run skips the fold
    sent.remove()
    matches.remove()
    left_out.remove()
    return tally


@dataclass(frozen=True)
class _Steps:
    opening: Job
    closing: Job
    decrements: Sequence[StudiedRate]
    matches: Matches
    sent: ToOldRows  # the closing facts
    left_out: LeftOut
    spent: Partitions  # the rows of movements that can serve no later period

    def closing_step(self, span: Span) -> Tally:
        """The ids are not read, since they have been matched and no row is rejected here."""
        plan, tally = self.closing.plan, Tally()
        members = prepare_members(plan, self.closing.census.read(*span, plan.program.columns))
        facts = closing_facts(members, self.decrements).with_columns(self.matches.old_rows(span))
        self.sent.send(span, facts.drop("service"))
        newcomers = self.left_out.newcomers(facts, span).filter(~pl.col("is_absent"))
        Turnover.of_newcomers(newcomers.fill_nan(None)).add_to(tally)
        return tally

    def opening_step(self, task: Task) -> BatchResult:
        job, span, tally = self.opening, task.span, Tally()
        members = job.members(span)
        set_absent_aside(members, tally)
        results = all_results(job.plan, members)
        count, weight = members.fields[:, at.COUNT], _weights(members, results["pvfb"])
        is_sound = ~np.isnan(members.faults)
        tally.valued, tally.groups = int(is_sound.sum()), members.checked_groups()
        tally.evidence = observe(members, job.census.rows)

        closing = in_place(self.sent.receive(span), "old_row", span)
        closing = self.left_out.with_decrements(closing, span)
        movements = self.matches.movements_of_old(span)
        exits = find_exits(members, closing, movements, self.decrements, results[IS_DEFERRED] > 0)
        self.spent.put(span, exits.spent.to_frame(), pl.lit(0))

        is_active = is_sound & (members.fields[:, at.STATUS] == at.ACTIVE)
        is_near = is_active & (members.fields[:, members.program.field(Field.N)] <= 1)
        studied = np.flatnonzero(is_active & ~is_near)
        risks = [
            *active_risks(job, members, studied, exits, self.decrements),
            *inactive_risks(job, results, is_sound, exits),
        ]
        keys = RowKeys(members, is_sound)
        for risk in risks:
            add_risk(tally.sums["exposures"], keys, risk, count, weight)
        stayers = np.flatnonzero(is_active & ~exits.exits & ~is_defaulted(members, "salary"))
        expected = expected_salaries(job, members, results["pay"])
        add_pay(tally.sums["pay"], keys, members, stayers, expected, closing["salary"].to_numpy())

        _count_people(tally, members, risks, exits, is_near)
        _add_turnover(tally, members, closing, risks, exits, is_near, expected)
        return BatchResult(tally, describe_rejects(members))


def _weights(members: Members, pvfb: Floats) -> Floats:
    """Each row's weight, for one person and not below 0. A row that is too heavy is rejected."""
    has_own = Field.STUDY_WEIGHT in members.program.rules.member.names
    weight = np.maximum(
        members.fields[:, members.program.field(Field.STUDY_WEIGHT)] if has_own else pvfb, 0.0
    )
    with np.errstate(over="ignore", invalid="ignore"):
        size = np.maximum(weight, 1.0) * np.maximum(members.fields[:, at.COUNT], 1.0)
    members.reject((size > HEAVIEST) & ~np.isnan(members.faults), TOO_LARGE)
    return weight


def _count_people(
    tally: Tally, members: Members, risks: Sequence[AtRisk], exits: PeriodExits, is_near: Flags
) -> None:
    """Who is in no study for being near retirement, and how those in a study exit."""
    count, is_active = members.fields[:, at.COUNT], members.fields[:, at.STATUS] == at.ACTIVE
    is_studied = np.zeros(len(count), bool)
    for risk in risks:
        is_studied[risk.rows] = True
    for name, rows in (
        ("near_retirement", is_near),
        ("active_exits", is_studied & is_active & exits.exits),
    ):
        tally.sums["people"].add_frame(pl.DataFrame({name: count[rows]}))
    places = exits.others["place"].to_numpy()
    others = exits.others.select("cause", is_active=is_active[places], count=count[places])
    tally.sums["other_exits"].add_frame(others.filter(is_studied[places]), ["cause", "is_active"])


def _add_turnover(
    tally: Tally,
    members: Members,
    closing: pl.DataFrame,
    risks: Sequence[AtRisk],
    exits: PeriodExits,
    is_near: Flags,
    expected_salary: Floats,
) -> None:
    """The evidence for the doubts about the two censuses."""
    opening, is_sound = snapshot(members), ~np.isnan(members.faults)
    # Those who are in no study may all leave: they are about to retire, or their pensions to end.
    staying, is_studied = np.ones(len(is_sound)), np.zeros(len(is_sound), bool)
    for risk in risks:
        staying[risk.rows] *= 1 - risk.rate
        is_studied[risk.rows] = True
    may_all_leave = is_near | ~is_studied & ~opening["is_active"].to_numpy()
    is_present = ~pl.col("is_absent")
    Turnover.of_old_rows(
        opening,
        closing.with_columns(is_active=pl.when(is_present).then("is_active")),
        is_sound,
        np.where(may_all_leave, 1.0, 1 - staying),
        is_explained=exits.is_explained,
        is_reported=exits.is_explained
        & (may_all_leave | exits.dies | (exits.decrement > NO_DECREMENT)),
        pay_should_rise=expected_salary > opening["salary"].to_numpy() * (1 + 1e-9),
    ).add_to(tally)
    gained = closing["age"].to_numpy() - opening["age"].to_numpy()
    much_older = np.count_nonzero(is_sound & (gained > OVER_A_YEAR))
    tally.sums["people"].add_frame(pl.DataFrame({"much_older": [much_older]}))
