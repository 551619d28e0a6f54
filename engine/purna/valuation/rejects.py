"""Rows that cannot be valued, with the reason for each."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from purna.census.source import Census
from purna.compiler.graph import Cause
from purna.compiler.member_rules import LEFT_OUT
from purna.errors import InputError
from purna.files.grid import TYPED
from purna.valuation.failures import decode, kinds_of, offenders_of
from purna.valuation.members import Members
from purna.wording import counted
from purna_kernels.layout import STATUS, Ints

STORED = {"row": pl.Int64, "member_id": pl.String, "reason": pl.String}
SCHEMA = {**STORED, "cause": pl.String, "fix": pl.String}
NO_REJECTS = pl.DataFrame(schema=SCHEMA)
EXAMPLES = 3
CAUSES_SHOWN = 12


def _offenders(members: Members, rows: Ints, cause: Cause) -> pl.Series:
    if column := cause.column:
        return (
            "'"
            + members.batch.text(column)
            .gather(rows)
            .fill_null("")
            .str.strip_prefix(TYPED)
            .str.head(40)
            + "'"
        )
    distinct, which = np.unique(offenders_of(members.faults[rows]), return_inverse=True)
    if cause.of_date:
        shown = [str(np.datetime64(round(z), "D")) for z in distinct]
    elif cause.of_text:
        codes = np.array(list(members.words))
        shown = [repr(members.words[codes[np.abs(codes - z).argmin()]]) for z in distinct]
    else:
        shown = [f"{float(f'{z:.5g}'):.10g}" for z in distinct]
    return pl.Series(shown, dtype=pl.String).gather(which)


def _naming_files(
    rejects: pl.DataFrame, members: Members, rows: Ints, lacking: tuple[str, ...]
) -> pl.DataFrame:
    """Where rows lack a cell because their file lacks the column, the reason is that."""
    files = members.batch.files_without(lacking).gather(rows) if lacking else None
    if files is None or files.is_null().all():
        return rejects
    statuses = members.program.rules.member.statuses
    of_row = pl.Series(members.fields[rows, STATUS]).cast(pl.UInt32, strict=False)
    whose = pl.format(", which the status '{}' needs", pl.Series(statuses).gather(of_row))
    reason = pl.lit(files) + f" has no column {' or '.join(lacking)}" + whose.fill_null("")
    fix = (
        "Add the column to that file, or list its own header under [columns], or give it a value "
        "under [defaults]. A row with no status is active."
    )
    return rejects.with_columns(
        reason=pl.coalesce(reason, "reason"),
        cause=pl.coalesce(reason, "cause"),
        fix=pl.when(reason.is_null()).then("fix").otherwise(pl.lit(fix)),
    )


def describe_rejects(members: Members) -> pl.DataFrame:
    """`cause` is the reason without its particulars, by which rejects are counted."""
    program = members.program
    failed = np.flatnonzero(np.isnan(members.faults))
    frames = [NO_REJECTS]
    kinds = kinds_of(members.faults[failed]) * 2**24 + members.failed_terms[failed] + 1
    for kind in np.unique(kinds):
        rows, term = failed[kinds == kind], kind % 2**24 - 1
        failure = decode(program.rules.graph, members.faults[rows[0]])
        if failure.cause is LEFT_OUT:
            continue
        place = failure.place
        is_of_salary = "salary" in (failure.cause.column, *failure.cause.lacking)
        if not place and term >= 0 and not is_of_salary:  # every formula of pay fails with it
            place = program.entries[term].term.place
        origin = program.rules.graph.origins.of(place)
        place = f"{origin.file}, at {origin.place}: " if place else ""
        before, gap, after = failure.cause.text.partition("{}")
        reason = pl.lit(place + before)
        if gap:
            offenders = _offenders(members, rows, failure.cause)
            reason, gap = reason + offenders + after, "..."
        frame = pl.DataFrame({"row": members.batch.start + rows + 1}).with_columns(
            member_id=members.batch.ids.gather(rows).replace("", None),
            reason=reason,
            cause=pl.lit(place + before + gap + after),
            fix=pl.lit(failure.cause.fix),
        )
        frames.append(_naming_files(frame, members, rows, failure.cause.lacking))
    return pl.concat(frames).sort("row")


@dataclass
class Counted:
    rows: int
    fix: str
    examples: list[tuple[int, str | None, str]]  # row, member_id, reason


@dataclass
class RejectCounts:
    by_cause: dict[str, Counted] = field(default_factory=dict)

    @classmethod
    def of(cls, rejects: pl.DataFrame) -> "RejectCounts":
        return cls(
            {
                rows["cause"][0]: Counted(
                    rows.height, rows["fix"][0], rows.select(*STORED).head(EXAMPLES).rows()
                )
                for rows in rejects.partition_by("cause")
            }
        )

    @property
    def rows(self) -> int:
        return sum(of_cause.rows for of_cause in self.by_cause.values())

    def add(self, other: "RejectCounts") -> None:
        for cause, more in other.by_cause.items():
            of_cause = self.by_cause.setdefault(cause, Counted(0, more.fix, []))
            of_cause.rows += more.rows
            of_cause.examples = sorted([*of_cause.examples, *more.examples], key=lambda e: e[0])[
                :EXAMPLES
            ]

    def summary(self) -> dict[str, int]:
        return {cause: of_cause.rows for cause, of_cause in self.by_cause.items()}

    def lines(self, census: Census, most: int | None = CAUSES_SHOWN) -> list[str]:
        lines = []
        causes = sorted(self.by_cause.items(), key=lambda item: (-item[1].rows, item[0]))
        for cause, of_cause in causes[:most]:
            reasons = {reason for _, _, reason in of_cause.examples}
            heading = reasons.pop() if of_cause.rows <= EXAMPLES and len(reasons) == 1 else cause
            lines.append(f"  {counted(of_cause.rows, 'row')}: {heading}")
            for row, member, reason in of_cause.examples:
                who = f", member {member[:40]!r}" if member else ""
                detail = (
                    "" if reason == heading else f": {reason.split(': ', ', at ' in reason)[-1]}"
                )
                lines.append(f"      {census.place(row)}{who}{detail}")
            if of_cause.fix:
                lines.append(f"    {of_cause.fix}")
        if most is not None and len(causes) > most:
            lines.append(f"  ... and {len(causes) - most} more causes.")
        return lines

    def refuse_over(self, allowed: int, census: Census, in_all: int = 0) -> None:
        """`in_all` counts these rejects with any of another census."""
        if self.rows and max(self.rows, in_all) > allowed:
            cause = f"{self.rows:,} of {census.rows:,} rows cannot be valued."
            fix = (
                "`purna check` lists every row that a plain valuation rejects. To value the rest, "
                f"add --allow-rejects {max(self.rows, in_all)}: a result lists its own in rejects/."
            )
            raise InputError(census.name, "", "\n".join([cause, *self.lines(census)]), fix)
