"""The sums of one batch: exposure, expected and actual exits for each study, and pay."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from purna import limits
from purna.analyses.study.exits import NO_DECREMENT, NO_EXIT, PeriodExits
from purna.analyses.study.rules import DYING, PENSION
from purna.analyses.study.studies import StudiedRate, mortality_of
from purna.compiler.assumption_rules import TIMINGS
from purna.compiler.fields import SALARY, SERVICE, SEX
from purna.compiler.graph import Node
from purna.errors import InputError
from purna.names import fold
from purna.runs.job import Job
from purna.valuation.grouping import group_rows
from purna.valuation.members import Members
from purna.valuation.pensions import at_time_zero
from purna.valuation.tally import ExactSums, Key
from purna.valuation.values import LARGEST_OF_A_ROW
from purna_kernels import layout as at
from purna_kernels.layout import Flags, Floats, Ints

SUMS = (
    *("exposure", "expected", "actual", "unexpected"),
    *("weighted_exposure", "weighted_expected", "weighted_actual", "weighted_squares"),
)
PAY_SUMS = ("count", "opening_pay", "expected_pay", "actual_pay")


@dataclass(frozen=True)
class AtRisk:
    """The members of one study, in a batch. Each array has an entry for each of the `rows`."""

    study: str
    rows: Ints
    rate: Floats
    exposure: Floats
    exits: Flags  # by the study's cause


class RowKeys:
    """The status, sex, age, completed service and group of each of a batch's sound rows."""

    def __init__(self, members: Members, is_sound: Flags) -> None:
        fields, field = members.fields, members.program.field
        columns = np.array(
            [
                *(fields[:, k] for k in (at.STATUS, field(SEX), at.AGE)),
                np.floor(fields[:, field(SERVICE)]),
                fields[:, members.program.group_field],
            ]
        )
        columns[:, ~is_sound] = 0.0
        groups = group_rows(columns.T, range(len(columns)))
        if len(groups) > limits.STUDY_ROWS:
            raise too_many_rows(members.program.rules.group_key.column)
        self._of_row, self._columns = groups.of_row, columns[:, groups.first_row].T.tolist()
        self._members, self._keys = members, dict[int, Key]()

    def _key(self, number: int) -> Key:
        if number not in self._keys:
            members, (status, sex, age, service, group) = self._members, self._columns[number]
            self._keys[number] = (
                members.program.rules.member.statuses[int(status)],
                *(members.sex(sex), int(age), int(service), members.group_label(group)),
            )
        return self._keys[number]

    def add(self, sums: ExactSums, first: Key, rows: Ints, figures: Mapping[str, Floats]) -> None:
        """Add some rows' figures, each under its own key, which is to start with `first`."""
        of_row = self._of_row.take(rows)
        is_met = np.bincount(of_row, minlength=len(self._columns)) > 0
        keys = [(*first, *self._key(number)) for number in np.flatnonzero(is_met).tolist()]
        sums.add_rows(keys, (np.cumsum(is_met) - 1).take(of_row), figures)


def too_many_rows(by: str | None) -> InputError:
    cause = f"`{by}` splits a year's exposures into over {limits.STUDY_ROWS:,} rows."
    return InputError("--by", "", cause, "Choose a coarser column, or derive a band from it.")


def exposure_by_cause(
    study: StudiedRate, decrements: Sequence[StudiedRate], are_dependent: bool
) -> Floats:
    """An active member's exposure to a study, by the number of their decrement, or by NO_EXIT or
    NO_DECREMENT, which count from the end."""

    def on_leaving_at(timing: str | None) -> float:
        """0 for an earlier timing than the study's, a half for the same and 1 for a later."""
        return float(np.sign(TIMINGS.index(timing) - TIMINGS.index(study.timing)) + 1) / 2

    exposures = np.ones(len(decrements) + 2)
    exposures[NO_DECREMENT] = 0.5 if are_dependent else on_leaving_at("mid")
    exposures[NO_EXIT] = 1.0
    for number, other in enumerate(decrements):
        if other != study and not are_dependent:
            exposures[number] = on_leaving_at(other.timing)
    return exposures


def active_risks(
    job: Job, members: Members, rows: Ints, exits: PeriodExits, decrements: Sequence[StudiedRate]
) -> Iterator[AtRisk]:
    """The study of each decrement, for some active `rows`."""
    if not len(rows) or not decrements:
        return
    assumptions = job.plan.rules.assumptions
    are_dependent = job.basis.spec.assumptions.decrements_are == "dependent"

    def rate_of(study: StudiedRate) -> Node:
        # In a row that is not rejected, a rate can fail only at a timing that nobody reaches.
        entries = zip(assumptions.decrements, assumptions.rates, strict=True)
        rates = [q.otherwise(0.0) for entry, q in entries if fold(entry.name) == fold(study.name)]
        return reduce(lambda p, q: p + q if are_dependent else p + q * (1.0 - p), rates)

    rates = at_time_zero(job.plan, members, rows, list(map(rate_of, decrements)))
    causes = exits.decrement.take(rows)
    for number, (study, rate) in enumerate(zip(decrements, rates, strict=True)):
        exposure = exposure_by_cause(study, decrements, are_dependent).take(causes)
        yield AtRisk(study.name, rows, rate, exposure, causes == number)


def inactive_risks(
    job: Job, results: Mapping[str, Floats], is_sound: Flags, exits: PeriodExits
) -> Iterator[AtRisk]:
    """The study of a mortality, for each pension by which some inactive members are studied."""
    pensions = np.where(is_sound, results[PENSION], 0.0).round().astype(np.int64)
    for number in np.flatnonzero(np.bincount(pensions)[1:]).tolist():
        study = mortality_of(job.basis.spec.benefit[number], job.basis.written)
        rows = np.flatnonzero(pensions == number + 1)
        dies = exits.dies[rows]
        exposure = np.where(exits.exits[rows] & ~dies, 0.5, 1.0)
        yield AtRisk(study.name, rows, results[DYING][rows], exposure, dies)


def add_risk(sums: ExactSums, keys: RowKeys, risk: AtRisk, count: Floats, weight: Floats) -> None:
    """`count` and `weight` are those of all the batch's rows.

    exposure = e count, expected = e q count and actual = count for an exit. Each is also taken
    times w, and weighted_squares = (w count)**2 e q. An exit where q is 0 is only `unexpected`.
    """
    is_exposed, first = risk.rate > 0, (risk.study,)
    exposed = slice(None) if is_exposed.all() else np.flatnonzero(is_exposed)
    rows = risk.rows[exposed]
    people, w = count.take(rows), weight.take(rows)
    exposure = risk.exposure[exposed] * people
    expected = exposure * risk.rate[exposed]
    figures = {"exposure": exposure, "expected": expected, "weighted_exposure": w * exposure}
    figures |= {"weighted_expected": w * expected, "weighted_squares": w * w * expected * people}
    keys.add(sums, first, rows, figures)

    rows = risk.rows[risk.exits & is_exposed]
    actual = count.take(rows)
    keys.add(sums, first, rows, {"actual": actual, "weighted_actual": weight.take(rows) * actual})
    rows = risk.rows[risk.exits & ~is_exposed]
    keys.add(sums, first, rows, {"unexpected": count.take(rows)})


def expected_salaries(job: Job, members: Members, pay: Floats) -> Floats:
    """What the basis expects each row's salary to be a year on, where `pay` is its pay(0)."""
    if job.basis.spec.valuation.salary_year == "past":
        return pay
    growth = job.plan.rules.assumptions.pay_growth
    risen: Floats = pay * (1 + at_time_zero(job.plan, members, np.arange(len(pay)), [growth])[0])
    return risen


def add_pay(
    sums: ExactSums,
    keys: RowKeys,
    members: Members,
    rows: Ints,
    expected_salary: Floats,
    closing_salary: Floats,
) -> None:
    """For `rows` that are active at both ends. The salaries are those of all the batch's rows."""
    if not len(rows):
        return
    salary = members.fields[:, members.program.field(SALARY)].take(rows)
    expected, actual = expected_salary.take(rows), closing_salary.take(rows)
    count = members.fields[:, at.COUNT].take(rows)
    with np.errstate(over="ignore", invalid="ignore"):
        figures = count, count * salary, count * expected, count * actual
        paid = np.flatnonzero((salary > 0) & (actual > 0) & (sum(figures) < LARGEST_OF_A_ROW))
    of_paid = (figure.take(paid) for figure in figures)
    keys.add(sums, (), rows.take(paid), dict(zip(PAY_SUMS, of_paid, strict=True)))
