"""Show how one member's figures arose."""

from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches

import numpy as np
import polars as pl

from purna.analyses.workings.career import career, looking_ahead
from purna.analyses.workings.trace import Trace
from purna.census.source import Census, CensusSource
from purna.compiler.load import Basis, BasisSource, as_basis
from purna.errors import InputError, suggest
from purna.runs.job import Job
from purna.runs.options import Options
from purna.runs.parts import Span, batches_of
from purna.runs.run import Run, start_run
from purna.screening.assumptions import assumption_doubts
from purna.screening.lives import Lives
from purna.screening.people import people_doubts
from purna.valuation.evidence import observe
from purna.valuation.members import Members
from purna.valuation.people import as_people
from purna.valuation.plan import Plan
from purna.valuation.rejects import describe_rejects
from purna.valuation.values import value_rows

PARTS = ("member", "years", "lines", "methods")


def _rows_of(shared: tuple[Census, str], span: Span) -> list[int]:
    ids = shared[0].read(*span, ["member_id"]).comparable_ids()
    return [span[0] + row for row in (ids == shared[1]).arg_true()]


def _likely(shared: tuple[Census, str], span: Span) -> list[str]:
    """Some ids that share the longest start or end with the one sought."""
    ids, sought = shared[0].read(*span, ["member_id"]).ids, shared[1]
    upper, found = ids.str.to_uppercase(), []
    for from_start in (True, False):
        for length in range(min(len(sought), 40), 0, -1):
            text = upper.str
            hits = (
                text.starts_with(sought[:length])
                if from_start
                else text.ends_with(sought[-length:])
            )
            if hits.any():
                found += ids.filter(hits).head(100).to_list()
                break
    return found or ids.head(3).to_list()


def _find(run: Run, census: Census, member: str) -> int:
    sought, spans = (census, member.strip().upper()), batches_of(census)
    rows = [row for found in run.executor.map(_rows_of, sought, spans) for row in found]
    if len(rows) > 1:
        places = ", ".join(census.place(row + 1) for row in rows[:5])
        raise InputError(
            census.name,
            places,
            f"these rows share the id {member!r}.",
            "Keep one row for each member.",
        )
    if not rows:
        likely = [name for found in run.executor.map(_likely, sought, spans) for name in found]
        among = " among the rows that census.leave_out keeps" * bool(len(census.left_out))
        nearest = get_close_matches(member, likely, n=3, cutoff=0)
        raise InputError(
            census.name,
            "",
            f"there is no member {member!r}{among}.",
            f"The nearest are {', '.join(map(repr, nearest))}.",
        )
    return rows[0]


class Workings:
    """One member's. A retirement age that is not whole makes two people, who are shown in turn."""

    def __init__(self, basis: Basis, plan: Plan, members: Members) -> None:
        self._basis, self._whole, people = basis, Trace(plan, members), as_people(members)
        self._people = [(1.0, self._whole)]
        for part in people.parts.tolist():
            first, second = (Trace(plan, people.members.copy_of(np.array([k]))) for k in (0, 1))
            self._people = [(1.0 - part, first), (part, second)]
        self.row = {name: sum(t.row[name] for _, t in self._people) for name in self._whole.row}

    def chance_of_nothing(self) -> float:
        return sum(part * trace.chance_of_nothing() for part, trace in self._people)

    def part(self, name: str) -> pl.DataFrame:
        if name == "career":
            return career(self._basis, self._whole)
        if name == "member":
            return self._whole.member()
        if name not in PARTS:
            fix = suggest(name, [*PARTS, "career"])
            raise InputError("", "", f"an explanation has no part {name!r}.", fix)
        frames = []
        for part, trace in self._people:
            frame, r = self._frame(trace, name), int(trace.field("r"))
            if len(self._people) > 1 and name == "methods":
                frame = frame.with_columns(step=f"retiring by {r}, " + pl.col("step"))
            elif len(self._people) > 1:
                frame = frame.select(
                    pl.lit(r).alias("retires_by"), pl.lit(part).alias("part"), pl.all()
                )
            frames.append(frame)
        return pl.concat(frames)

    def _frame(self, trace: Trace, name: str) -> pl.DataFrame:
        spec = self._basis.spec
        if name == "methods":
            return trace.methods()
        if name == "lines":
            lines = trace.lines.drop("#")
            has_shares = (
                any(b.share is not None for b in spec.benefit)
                or lines["share"].is_between(0, 1, "none").any()
            )
            return lines if has_shares else lines.drop("share")
        years = trace.years()
        if not (spec.accounts and trace.active):
            return years
        ahead = looking_ahead(self._basis, trace.members.batch, times := years["time"].to_list())
        return years.with_columns(
            pl.Series(f"balance_{name}", [ahead[f"opening {name} at {t}"][0] for t in times])
            for name in spec.accounts
        )


@contextmanager
def traced(source: CensusSource, basis: Basis, member: str, options: Options) -> Iterator[Workings]:
    """Only the ids of the other members are read."""
    with start_run(options, [source], [basis]) as run:
        census = run.open_census(source, basis)
        job, row = Job(basis, census, traced=True), _find(run, census, member)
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
    parts are `member`, `years` and `methods`. With `career`, the same person is valued at each age.
    """
    loaded = as_basis(basis)
    with traced(census, loaded, str(member), Options()) as workings:
        return workings.part("career" if career else part)
