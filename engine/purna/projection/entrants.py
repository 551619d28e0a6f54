"""Those who join: how many of each row of their file are hired, and their sums by year.

Each row is projected once for each time of joining. Survival alone settles the hires, and the
entrants are then valued as a census whose counts are those hires.
"""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from purna import limits
from purna.census.intake import Spread, in_turn
from purna.compiler.entrant_rules import JOINS
from purna.compiler.load import Basis
from purna.compiler.member_rules import LEFT_OUT
from purna.compiler.projection_rules import ProjectionRules
from purna.errors import InputError
from purna.group_key import Label
from purna.projection.economic_paths import EconomicPaths
from purna.projection.entrant_file import EntrantFile
from purna.projection.hiring import Hiring, Workforce
from purna.projection.members import ProjectionJob, Projector
from purna.projection.sums import Figure, Split, YearlySums, path_name
from purna.runs.fold import BatchResult, Task
from purna.runs.job import Job
from purna.valuation.failures import decode
from purna.valuation.members import Members, Selection
from purna.valuation.plan import Plan
from purna.valuation.rejects import describe_rejects
from purna.valuation.tally import Tally
from purna_kernels import layout as at
from purna_kernels.layout import Floats, Ints

AT_ONCE = 1_000  # entrants on one thread


def entrant_job(basis: Basis, file: EntrantFile, moved: Collection[str] = ()) -> Job:
    """The basis compiled for the file's rows, along paths on which some parameters have `moved`.
    Its census has them joining at time 0."""
    file = file.for_units(basis, [None])
    census = file.as_census(file.joining_at([0]), np.ones(1))
    joining, means = file.census_columns, file.means
    return Job(basis, census, kind=ProjectionRules, moved=moved, joining=joining, means=means)


class Entrants:
    """The rows of a file at each time of joining, for the hiring `units` of today's actives.

    `job` is the file's `entrant_job`. This travels to workers, which compile it again.
    """

    def __init__(self, job: Job, file: EntrantFile, units: Sequence[Label], years: int) -> None:
        self._given_file, self._units, self._years = file, units, years
        self._file, self._hiring = file.for_units(job.basis, units), Hiring(job.basis)
        if (rows := self._file.rows.height) * years > limits.ENTRANTS:
            cause = (
                f"its {rows:,} rows, with those for each value of hire_within, are too many "
                f"for {years} years: the product may be at most {limits.ENTRANTS:,}."
            )
            raise InputError(file.source, "", cause, "Merge some ages.")
        self._rows = self._file.joining_at(range(1, years + 1))
        self._job = ProjectionJob(job, years)

    def __reduce__(self) -> tuple[Any, ...]:
        return Entrants, (self._job.job, self._given_file, self._units, self._years)

    def project(self, today: Tally, path: EconomicPaths, spread: Spread = in_turn) -> Tally:
        """The entrants' `YearlySums` along one path, on which today's members have `today`."""
        plan = self._job.plan_along(path)
        assert self._hiring.starting_pay is not None
        pay_factor = path.grown(self._hiring.starting_pay, self._years + 1)[:, 0]
        census = self._file.as_census(self._rows, pay_factor)
        members = self._job.job.members_of(census.read(0, census.rows, census.names))
        self._refuse_failures(members, path)
        self._hire(members, plan, YearlySums(today, self._years), path)

        # Each thread takes those born in some years, who share their annuities. Where the
        # members move, it takes whole paths instead.
        by_age = np.argsort(members.fields[:, at.AGE], kind="stable")
        pieces = 1 if self._job.rules.moved else len(by_age) // AT_ONCE + 1
        selections = [Selection(members, rows) for rows in np.array_split(by_age, pieces)]
        whole = Tally()
        for tally in spread(self._project_some, plan, selections):
            whole.add(tally)
        for selection in selections:
            selection.note_faults()
        self._refuse_failures(members, path)
        return whole

    def _project_some(self, plan: Plan, selection: Selection) -> Tally:
        return Projector(self._job, selection.members).project(plan)

    def _hire(self, members: Members, plan: Plan, today: YearlySums, path: EconomicPaths) -> None:
        """Turn each row's weight into the number hired from it, and leave out those with none."""
        counts, times = members.fields[:, at.COUNT], today.years + 1
        shape = len(self._units) + 1, times  # [unit, time of joining]
        intake = self._intakes(members, *members.fields[:, [self._job.unit_field, at.DURATION]].T)
        weights = np.zeros(shape)
        counts /= counts.max() or 1.0  # so that no sum overflows
        np.add.at(weights, intake, counts)
        counts /= np.where(weights, weights, 1.0)[intake]

        staying, projector = np.zeros((*shape, times)), Projector(self._job, members)
        keys, heads = projector.in_service(plan, self._job.unit_field, at.DURATION)
        np.add.at(staying, self._intakes(members, *keys.T), np.nan_to_num(heads[:, :times]))

        hiring, hires = self._hiring, np.zeros(shape)
        hires[:-1] = hiring.hires(self._workforce(today), staying[:-1], path)
        if len(unfilled := np.argwhere((hires > 0) & (weights == 0))):
            unit, u = unfilled[0]
            when = f"{self._file.start.year + u}{hiring.unit_in_words(self._units[unit])}"
            cause = f"people are hired in {when}, but no row has a weight for them."
            raise InputError(self._file.source, "", cause, "Add a row with a count above 0.")
        counts *= hires[intake]
        members.reject(counts == 0, LEFT_OUT)

    def _intakes(self, members: Members, units: Floats, durations: Floats) -> tuple[Ints, Ints]:
        """From two fields, the number of the hiring unit and the time of joining. A unit that no
        active member has is numbered after the others."""
        distinct, which = np.unique(units, return_inverse=True)
        numbers = {unit: number for number, unit in enumerate(self._units)}
        labels = (self._job.hiring_unit(members, code) for code in distinct.tolist())
        of_distinct = np.array([numbers.get(label, len(numbers)) for label in labels], np.int64)
        return of_distinct[which], -durations.astype(np.int64)

    def _workforce(self, today: YearlySums) -> Workforce:
        def by_unit(figure: Figure) -> Floats:
            rows = [today.of(Split.HIRING_UNIT, [unit], figure) for unit in self._units]
            return np.reshape(rows, (-1, today.years + 2))

        actives, in_service = by_unit(Figure.ACTIVES), by_unit(Figure.IN_SERVICE)
        return Workforce(self._units, actives[:, 0], in_service[:, :-1])

    def _refuse_failures(self, members: Members, path: EconomicPaths) -> None:
        failures = describe_rejects(members)
        if failures.is_empty():
            return
        row, reason, fix = failures["row", "reason", "fix"].row(0)
        in_file, u = self._rows["row", JOINS].row(row - 1)
        cause = f"one who joins in {self._file.start.year + u}{path.names[0]} fails: {reason}."
        lacking = decode(members.program.rules.graph, members.faults[row - 1]).cause.lacking
        for name in self._file.kinds:
            if name not in self._rows and lacking == (name,):
                fix = f"The file has no column {name}: add one."
        raise InputError(self._file.source, f"row {in_file}", cause, fix)


def entrants_step(entrants: Entrants, today: Tally, own: EconomicPaths, task: Task) -> BatchResult:
    """The step of a fold with one task: the entrants on the basis's own values."""
    return BatchResult(entrants.project(today, own, task.spread))


def path_step(entrants: Entrants, today: Tally, paths: EconomicPaths, task: Task) -> BatchResult:
    """The step of a fold whose spans are of paths: the entrants along each."""
    tally = Tally()
    for number in range(*task.span):
        name = path_name(number)
        tally.plans[name] = entrants.project(today.plans[name], paths.path(number))
    return BatchResult(tally)
