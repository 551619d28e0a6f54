"""Show how one member's figures arose."""

from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
import polars as pl

from purna.analyses.workings.career import career, looking_ahead
from purna.analyses.workings.lines import ExitLines
from purna.analyses.workings.method_steps import method_steps
from purna.analyses.workings.trace import Trace
from purna.census.source import Census, CensusSource
from purna.compiler.ageing import result_at
from purna.compiler.fields import Field, OpeningField
from purna.compiler.load import Basis, BasisSource, as_basis
from purna.errors import InputError, suggest
from purna.runs.job import Job
from purna.runs.options import Options
from purna.runs.parts import Span
from purna.runs.run import Run, start_run
from purna.screening.assumptions import assumption_doubts
from purna.screening.lives import Lives
from purna.screening.people import people_doubts
from purna.valuation.evidence import observe
from purna.valuation.members import Members
from purna.valuation.people import as_people
from purna.valuation.plan import Plan
from purna.valuation.rejects import describe_rejects
from purna.valuation.statement import statement_columns
from purna.valuation.values import value_rows

PARTS = ("member", "years", "lines", "definitions", "methods")


def _rows_with_id(census: Census, sought: str, span: Span) -> list[int]:
    ids = census.read(*span, ["member_id"]).comparable_ids()
    return [span[0] + row for row in (ids == sought).arg_true()]


def _similar_ids(census: Census, sought: str, span: Span) -> list[str]:
    """Some ids of a span that share the longest start, or the longest end, with the one sought."""
    ids, found = census.read(*span, ["member_id"]).ids, []
    text, lengths = ids.str.to_uppercase().str, range(min(len(sought), 40), 0, -1)
    by_start = (text.starts_with(sought[:length]) for length in lengths)
    by_end = (text.ends_with(sought[-length:]) for length in lengths)
    for matches in (by_start, by_end):
        longest = next((match for match in matches if match.any()), None)
        if longest is not None:
            found += ids.filter(longest).head(100).to_list()
    return found or ids.head(3).to_list()


def _find(run: Run, census: Census, member: str) -> int:
    """The number, from 0, of the one row that has a member's id."""
    sought = member.strip().upper()
    rows = list(chain.from_iterable(run.scan(census, partial(_rows_with_id, census, sought))))
    if len(rows) > 1:
        places = ", ".join(census.place(row + 1) for row in rows[:5])
        raise InputError(
            census.name,
            places,
            f"these rows share the id {member!r}.",
            "Keep one row for each member.",
        )
    if not rows:
        likely = list(chain.from_iterable(run.scan(census, partial(_similar_ids, census, sought))))
        among = " among the rows that census.leave_out keeps" if len(census.left_out) else ""
        nearest = get_close_matches(member, likely, n=3, cutoff=0)
        raise InputError(
            census.name,
            "",
            f"there is no member {member!r}{among}.",
            f"The nearest are {', '.join(map(repr, nearest))}.",
        )
    return rows[0]


class _Person(NamedTuple):
    """A member, or one of the two people that a retirement age which is not whole makes."""

    part: float
    trace: Trace
    lines: ExitLines


class Workings:
    """One member's workings, by their parts. `row` is the member's row in a valuation."""

    def __init__(self, basis: Basis, plan: Plan, members: Members) -> None:
        self._basis, self._whole, people = basis, Trace(plan, members), as_people(members)
        traces = [(1.0, self._whole)]
        if len(people.parts):
            first, second = (Trace(plan, people.members.copy_of(np.array([k]))) for k in (0, 1))
            traces = [(1.0 - float(people.parts[0]), first), (float(people.parts[0]), second)]
        self._people = [_Person(part, trace, ExitLines(trace)) for part, trace in traces]
        self.row: dict[str, float | None] = {
            name: sum(person.trace.row[name] for person in self._people) for name in self._whole.row
        }
        results, active = value_rows(plan, members).results(), np.array([self._whole.active])
        self.row |= {c.name: c.item() for c in statement_columns(plan.rules, results, active)}

    def chance_of_nothing(self) -> float:
        return sum(person.part * person.lines.chance_of_nothing() for person in self._people)

    def part(self, name: str) -> pl.DataFrame:
        """One of PARTS, or the `career`. Two people are shown in turn."""
        if name == "career":
            return career(self._basis, self._whole)
        if name == "member":
            return self._whole.member()
        if name not in PARTS:
            fix = suggest(name, [*PARTS, "career"])
            raise InputError("", "", f"an explanation has no part {name!r}.", fix)
        if len(self._people) == 1:
            return self._part_of(self._people[0], name)
        frames = []
        for person in self._people:
            frame, r = self._part_of(person, name), int(person.trace.field(Field.R))
            if name == "methods":
                frames.append(frame.with_columns(step=f"retiring by {r}, " + pl.col("step")))
            else:
                who = pl.lit(r).alias("retires_by"), pl.lit(person.part).alias("part")
                frames.append(frame.select(*who, pl.all()))
        return pl.concat(frames, how="diagonal_relaxed")

    def _part_of(self, person: _Person, name: str) -> pl.DataFrame:
        if name == "methods":
            return method_steps(person.trace, person.lines.chance_of_nothing())
        if name == "definitions":
            return person.lines.definitions()
        if name == "years":
            return self._years(person.trace)
        lines = person.lines.table()
        is_stated = any(benefit.share is not None for benefit in self._basis.spec.benefit)
        is_shared = is_stated or lines["share"].is_between(0, 1, "none").any()
        return lines if is_shared else lines.drop("share")

    def _years(self, trace: Trace) -> pl.DataFrame:
        """With the accounts' balances."""
        years, accounts = trace.years(), self._basis.spec.accounts
        if not (accounts and trace.active):
            return years
        times = years["time"].to_list()
        ahead = looking_ahead(self._basis, trace.members.batch, times)
        return years.with_columns(
            pl.Series(
                f"balance_{name}", [ahead[result_at(OpeningField(name), t)][0] for t in times]
            )
            for name in accounts
        )


@contextmanager
def traced(source: CensusSource, basis: Basis, member: str, options: Options) -> Iterator[Workings]:
    """Only the ids of the other members are read."""
    with start_run(options, [source], [basis]) as run:
        census = run.open_census(source, basis)
        job, row = Job(basis, census, traced=True, statement=True), _find(run, census, member)
        members = job.members((row, row + 1))
        value_rows(job.plan, members)
        rejects = describe_rejects(members)
        if rejects.height:
            cause = f"member {member!r} cannot be valued: {rejects['reason'][0]}."
            raise InputError(census.name, census.place(row + 1), cause, rejects["fix"][0])
        run.warn(*people_doubts(census, observe(members, 1)))
        run.warn(*assumption_doubts(Lives(job.plan, members.fields[:1])))
        run.warn_of_stops()
        yield Workings(basis, job.plan, members)


def explain(
    census: CensusSource,
    basis: BasisSource,
    member: str,
    *,
    part: str = "lines",
    career: bool = False,
) -> pl.DataFrame:
    """One member's workings.

    The `lines` are each exit and benefit, and add up to the member's row in `value`. The other
    parts are `member`, `years`, `definitions` and `methods`. With `career`, the same person is
    valued at each age.
    """
    loaded = as_basis(basis)
    with traced(census, loaded, str(member), Options()) as workings:
        return workings.part("career" if career else part)
