"""Screen a census and a basis. The members are valued only to price what is found."""

import os
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import polars as pl

from purna.analyses.check.findings import FINDINGS, Findings, findings_by_batch
from purna.analyses.check.previous import YearOnYear, compare_years, last_years_census
from purna.analyses.check.ranking import ranked
from purna.analyses.check.survey import BAND, NAME_COLUMNS, survey
from purna.census.source import CensusSource
from purna.compiler.load import Basis, BasisSource, as_basis
from purna.compiler.readings import codes_of
from purna.doubts import Doubt, HasDoubts
from purna.files import output
from purna.names import fold
from purna.runs.job import Job
from purna.runs.options import Options
from purna.runs.run import start_run
from purna.runs.screen import warn_of_doubts
from purna.screening.rows import find_twins, spilled
from purna.valuation.funding import funding_position
from purna.valuation.tally import ExactSums
from purna.valuation.values import money_columns
from purna.wording import main_figure

BATCH_ROWS = 250_000


@dataclass(frozen=True)
class Screening(HasDoubts):
    """The results of `check`. Findings are priced by the figure `manifest["priced_by"]`."""

    columns: pl.DataFrame  # how each was read: name, header, read_as
    codes: pl.DataFrame  # of the text columns that the basis reads: column, value, rows, known
    age_by_service: pl.DataFrame
    summary: pl.DataFrame  # of the findings: level, kind, rows, liability, examples
    findings: pl.DataFrame  # the first million: level, kind, row, member_id, reason, liability
    examples: pl.DataFrame  # the first findings of each kind, with their `place` in the file
    manifest: dict[str, Any]
    previous: YearOnYear | None = None  # with last year's census


def check(
    census: CensusSource,
    basis: BasisSource,
    *,
    previous: CensusSource | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    accept: str | Sequence[str] = (),
    threads: int | None = None,
) -> Screening:
    """Find the rows that cannot be valued or look wrong, and price them.

    Such rows and doubts raise no error here. With `out`, every finding is also written to that CSV
    file, which replaces only an earlier list of findings, unless `overwrite` is given.
    `previous` is last year's census. With it, what changed is among the findings, and they are
    ranked by the liability at stake.
    """
    path = None if out is None else os.fspath(out)
    options = Options(threads=threads, overwrite=overwrite, accept=accept)
    return screen(census, as_basis(basis), options, path, previous=previous)


def _age_by_service(heads: ExactSums) -> pl.DataFrame:
    def band(name: str) -> pl.Expr:
        return pl.format("{}-{}", name, pl.col(name) + BAND - 1).alias(name)

    counts = heads.to_frame({"age": pl.Int32, "service": pl.Int32}, ["count"])
    counts = counts.sort("service").with_columns(band("service"))
    table = counts.pivot("service", index="age", values="count").sort("age")
    if table.is_empty():
        return table
    return table.with_columns(band("age"), all=pl.sum_horizontal(pl.exclude("age")))


def _columns(job: Job) -> pl.DataFrame:
    """Each column's name, its header in the file, and how it was read."""
    census, rows = job.census, []
    by_kind = {"text": "text", "number": "numbers", "date": "dates"}
    for name in census.names:
        made = "(absent)" if name in census.reading.taken_as_empty else "(from the NIP)"
        how = census.formats.readings.get(name) or by_kind[census.kinds.get(name, "text")]
        is_read = name in job.plan.program.reads
        rows.append((name, census.headers.get(name, made), how if is_read else "not used"))
    return pl.DataFrame(rows, ["name", "header", "read_as"], orient="row")


def _codes(job: Job, counts: ExactSums) -> pl.DataFrame:
    tested = codes_of(job.plan.rules)
    known = {name: codes.named | codes.in_tables for name, codes in tested.items()}
    known["sex"] = {"m", "f"}
    codes = counts.to_frame({"column": pl.String, "value": pl.String}, ["rows"])
    order = pl.col("column").cast(pl.Enum(job.plan.program.columns))
    codes = codes.filter(pl.col("rows") > 0).sort(order, -pl.col("rows"), "value")
    is_known = [
        code is not None and fold(code) in known.get(name, ()) for name, code, _ in codes.rows()
    ]
    return codes.cast({"rows": pl.Int64}).with_columns(known=pl.Series(is_known, dtype=pl.Boolean))


def _gather(findings: Findings, batches: Iterable[pl.DataFrame], out: str | None) -> None:
    with ExitStack() as stack:
        file = out and stack.enter_context(stack.enter_context(output.replacing(out)).open("wb"))
        for number, found in enumerate(batches):
            findings.keep(found)
            if file:
                file.write(output.safe_csv(found, header=number == 0).encode())


def screen(
    source: CensusSource,
    basis: Basis,
    options: Options,
    out: str | None = None,
    hashed: bool = False,
    previous: CensusSource | None = None,
) -> Screening:
    """If `hashed`, the manifest has the census's `files` with their hashes."""
    if out:
        inputs = [source, previous, *basis.input_files]
        output.require_replaceable(out, output.FINDINGS, options.overwrite, inputs)
    with ExitStack() as stack, start_run(options, [source], [basis]) as run, spilled() as people:
        census = run.open_census(source, basis, extra=NAME_COLUMNS)
        old = None
        if previous is not None:
            old = stack.enter_context(last_years_census(run, previous, basis))
        if out:
            output.refuse_if_input(out, [file for own in run.censuses for file in own.files])
        job = run.job(basis, census, statement=True)
        batches = run.parts(census, BATCH_ROWS, with_members=False).batches
        tally = run.survey(census, partial(survey, job, people), batches)
        job.plan.rules.group_key.check(tally.groups)
        totals = tally.totals(["count", *money_columns(job.plan.rules)])
        funding_position(job.plan, totals)
        warn_of_doubts(run, job, tally)
        if (twins := find_twins(people)) is None:
            message = (
                f"{census.name}: too many members agree by chance in dates and pay to look for "
                "one person under two ids. A column `name` would tell them apart."
            )
            run.warn(Doubt("twins_not_sought", message))
        findings, year_on_year = Findings(), None
        found = findings_by_batch(people, twins, basis.spec.checks.usual)
        if old is None:
            _gather(findings, map(findings.count, found), out)
        else:
            year_on_year, changes = compare_years(run, job, old)
            _gather(findings, ranked(run, map(findings.count, chain(found, changes))), out)
        places = pl.Series(
            "place", [row and census.place(row) for row in findings.examples["row"]], pl.String
        )
        left_out = len(census.left_out)
        rows = {
            "read": census.rows + left_out,
            "valued": tally.valued,
            "rejected": tally.rejects.rows,
        }
        manifest = {
            "census": census.name,
            "previous": old and old.name,
            "notes": census.notes,
            "rows": rows | ({"left_out": left_out} if left_out else {}),
            "skipped": dict(census.skipped),
            "priced_by": main_figure(totals),
            "total": totals[main_figure(totals)],
            "doubtful_rows": findings.doubtful_rows,
            "held_by_doubtful_rows": findings.doubtful_liability,
            "errors": tally.rejects.lines(census, most=None) if tally.rejects.rows else [],
            "files": census.fingerprints() if hashed else None,
            **run.defaults,
            **run.doubts.for_manifest(),
        }
        return Screening(
            _columns(job),
            _codes(job, tally.sums["codes"]),
            _age_by_service(tally.sums["heads"]),
            findings.by_kind(),
            pl.concat([pl.DataFrame(schema=FINDINGS), *findings.listed]),
            findings.examples.with_columns(places),
            manifest,
            year_on_year,
        )
