"""The doubts about a file of entrants: those that a census would draw, and a few of its own."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from purna.compiler.readings import codes_of
from purna.doubts import Doubt
from purna.names import column_name
from purna.projection.entrant_file import NOT_READ, EntrantFile
from purna.runs.job import Job
from purna.screening.assumptions import assumption_doubts
from purna.screening.codes import code_doubts
from purna.screening.headers import is_nearly
from purna.screening.lives import Lives, weighted_median
from purna.screening.people import people_doubts, typical_figure, unusual_columns
from purna.valuation.evidence import Evidence, observe
from purna.valuation.members import Members
from purna.wording import amount
from purna_kernels import layout as at
from purna_kernels.layout import Floats

LATER_TIME = 25  # of joining, at which the assumptions are also tried, for the sake of a new tier
ROWS_TRIED = 100  # of a long file, evenly spaced
BEYOND_USUAL = 3  # times the end of a `usual` range, which describes today's members
SHORT_NAME = 3  # letters, of which one more or fewer makes another name
PAY_RATIO = 8  # between members' pay and entrants', from which they are in different units
_WEIGHT = re.compile(r"(^|_)(weights?|share|number|n|counts?|headcount|proportion|percent)($|_)")
_YEAR_OF_A_LIFE = re.compile(r"(?=.*year).*(birth|born|hire|join|entry)")


def _sound_fields(members: Members) -> Floats:
    fields = members.fields[~np.isnan(members.faults) & (members.fields[:, at.COUNT] > 0)]
    fields[:, at.COUNT] /= fields[:, at.COUNT].max(initial=0) or 1.0  # so that no sum overflows
    return fields


def _with_named_codes(evidence: Evidence, job: Job, other: Evidence) -> Evidence:
    """A code that a formula names is not misspelt if either file has it."""
    codes = {column: dict(seen) for column, seen in evidence.codes.items()}
    for column, tested in codes_of(job.plan.rules).items():
        named = {code: z for code, z in other.codes.get(column, {}).items() if code in tested.named}
        if named:
            codes[column] = named | codes.get(column, {})
    return replace(evidence, codes=codes)


class EntrantScreen:
    """Tries the file's rows as a census of people who join at time 0. `job` is their
    `entrant_job`, and `today` the census's."""

    def __init__(self, today: Job, job: Job, file: EntrantFile, years: int) -> None:
        self._today, self._job, self._file = today, job, file.for_units(job.basis, [None])
        at_once, later = map(self._joining_at, (0, min(years, LATER_TIME)))
        self._fields, self._later_fields = _sound_fields(at_once), _sound_fields(later)
        # A row's weight may well be the sum of the others', so none is taken for a total.
        self._evidence = replace(observe(at_once, at_once.batch.rows), sums={})

    def _joining_at(self, time: int) -> Members:
        census = self._file.as_census(self._file.joining_at([time]), np.ones(time + 1))
        return self._job.members_of(census.read(0, census.rows, census.names))

    def of_the_file(self) -> Iterator[Doubt]:
        """The doubts that need no member of the census."""
        yield from self._file.doubts
        yield from self._weights()
        yield from self._misspelt_headers()
        yield from self._fixed_years()
        for doubt in people_doubts(self._job.census, self._evidence):
            if doubt.name != "no_status":  # entrants are active, whatever else their rows hold
                yield doubt
        yield from filter(
            self._is_far_from_usual,
            unusual_columns(self._job.plan, self._job.census, self._fields),
        )

    def for_the_census(self, evidence: Evidence) -> Evidence:
        """The census's `evidence`, with any codes of the formulas that only entrants have."""
        return _with_named_codes(evidence, self._today, self._evidence)

    def beside_the_census(self, evidence: Evidence, known: Iterable[Doubt]) -> Iterator[Doubt]:
        """The doubts that need the census's `evidence`, but for those that are `known` of it."""
        job, both = self._job, _with_named_codes(self._evidence, self._job, evidence)
        found = [
            *code_doubts(job.plan, job.census, both),
            *self._assumptions(),
            *self._pay(evidence),
        ]
        told = {doubt.name: doubt.stops for doubt in known}
        for doubt in found:
            if doubt.name not in told or (doubt.stops and not told[doubt.name]):
                told[doubt.name] = doubt.stops
                yield doubt

    def _assumptions(self) -> Iterator[Doubt]:
        """Entrants may well lie past the end of a table by date of birth or of hire."""
        for fields in filter(len, (self._fields, self._later_fields)):
            lives = Lives(self._job.plan, fields[:: len(fields) // ROWS_TRIED + 1])
            for doubt in assumption_doubts(lives):
                if not doubt.is_among(["outside_keys", "rounded_years"]):
                    yield replace(doubt, message=f"{doubt.message} That is for entrants.")

    def _is_far_from_usual(self, doubt: Doubt) -> bool:
        """Entrants are younger than members, earn less, and have built up nothing."""
        name = doubt.name.partition(".")[2]
        (low, high), column = self._job.plan.spec.checks.usual[name], column_name(name)
        typical = typical_figure(self._job.plan, self._fields, column)
        return typical > BEYOND_USUAL * high or (
            column == "salary" and typical < low / BEYOND_USUAL
        )

    def _pay(self, of_census: Evidence) -> Iterator[Doubt]:
        starting = typical_figure(self._job.plan, self._fields, "salary")
        bands = of_census.salaries.values()
        heads, pay = np.array([(band.heads, band.money) for band in bands]).reshape(-1, 2).T
        today = weighted_median(pay / heads, heads)
        if starting and today and not 1 / PAY_RATIO < starting / today < PAY_RATIO:
            yield Doubt(
                "entrants_pay",
                f"{self._file.source}: salary is typically {amount(starting)}, and {amount(today)} "
                f"in {self._today.census.name}. Give both for the same period, in the same unit.",
            )

    def _weights(self) -> Iterator[Doubt]:
        file = self._file
        unread = [header for header in file.unread if column_name(header) not in NOT_READ]
        if "count" in file.rows or file.rows.height == 1 or not unread:
            return
        names = {header: column_name(header) for header in unread}
        likely = [
            h for h, name in names.items() if _WEIGHT.search(name) or is_nearly(name, "count")
        ]
        yield Doubt(
            "entrants_without_weights",
            f"{file.source}: there is no column count, so every row has the same weight. Nothing "
            f"reads {', '.join(map(repr, likely or unread))}. Name any weight count.",
            minor=not likely,
        )

    def _misspelt_headers(self) -> Iterator[Doubt]:
        """A column that formulas can do without, as by has(), would be missed in silence."""
        file = self._file
        absent = [name for name in self._today.plan.program.columns if name not in file.rows]
        for name, header in product(absent, file.unread):
            may_be_meant = name not in (*NOT_READ, "count") and len(name) > SHORT_NAME
            if may_be_meant and is_nearly(column_name(header), name):
                yield Doubt(
                    f"header.{name}",
                    f"{file.source}: nothing reads the header {header!r}, which is nearly {name}, "
                    "and that is absent. If it is meant, rename it.",
                )

    def _fixed_years(self) -> Iterator[Doubt]:
        """A date moves on with the time of joining, but a year that is given as a number cannot."""
        file = self._file
        for name in filter(_YEAR_OF_A_LIFE.match, self._job.plan.program.columns):
            is_number = name in file.rows and file.kinds.get(name) == "number"
            if is_number and file.rows[name].is_between(1900, 2200).any():
                yield Doubt(
                    f"entrants_fixed_year.{name}",
                    f"{file.source}: {name} would be the same year for every entrant, however late "
                    "they join. Give a date or an age in its place. purna works out birth_year and "
                    "hire_year if the file lacks them.",
                )
