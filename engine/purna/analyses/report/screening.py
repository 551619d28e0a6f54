"""The rows of a valuation that were valued, but look wrong."""

from collections.abc import Iterator

import polars as pl

from purna.analyses.check.findings import Findings, findings_by_batch
from purna.analyses.check.workflow import BATCH_ROWS, screen
from purna.compiler.load import Basis
from purna.errors import InputError
from purna.phrases import tr, tr_count
from purna.reporting.document import Block, Table
from purna.reporting.figures import Cell, Money, Share
from purna.results.stored import Stored
from purna.runs.options import Options
from purna.screening.rows import spilled
from purna.wording import figure_name, main_figure, name_in_words, share

Found = tuple[pl.DataFrame, int]  # the summary by level and kind, and the rows in doubt


def _in_census(result: Stored, basis: Basis, census: str, options: Options) -> Found:
    screening = screen(census, basis, options, hashed=True)
    files = screening.manifest["files"], result.manifest["inputs"]["census"]["files"]
    given, valued = ([file["sha256"] for file in some] for some in files)
    if given != valued:
        cause = f"it is not the census of {result.folder}."
        raise InputError(census, "", cause, "Give the one that was valued.")
    return screening.summary, screening.manifest["doubtful_rows"]


def _batches(result: Stored, columns: list[str]) -> Iterator[pl.DataFrame]:
    """The members, whose files may hold many small groups of rows."""
    held, rows = list[pl.DataFrame](), 0
    for frame in result.frames("members", columns):
        if rows >= BATCH_ROWS:
            yield pl.concat(held)
            held, rows = [], 0
        held.append(frame)
        rows += frame.height
    yield pl.concat(held)


def _in_result(result: Stored, figure: str) -> Found:
    statuses = list(dict.fromkeys(["active", *result.manifest["totals_by_status"]]))
    findings = Findings()
    with spilled() as people:
        for frame in _batches(result, ["status", "age", "service", "count", "pay", figure]):
            # The results have whole ages, so each member gets the benefit of the doubt.
            batch = frame.select(
                "service",
                "count",
                status=pl.col("status").cast(pl.Enum(statuses)).to_physical().cast(pl.Float64),
                row=pl.int_range(people.rows, people.rows + frame.height),
                age=pl.col("age") + 1.0 - 1e-9,
                salary=(pl.col("pay") / pl.col("count")).fill_nan(None),
                liability=figure,
                **dict.fromkeys(("member_id", "cause", "reason"), pl.lit("")),
            )
            people.add(batch)
        for found in findings_by_batch(people, None, {}):
            findings.add(found)
    return findings.by_kind(), findings.doubtful_rows


def doubtful_rows(
    result: Stored, basis: Basis, census: str | None, options: Options
) -> list[Block]:
    totals = result.manifest["totals"]
    figure = main_figure(totals)
    if census is not None:
        summary, count = _in_census(result, basis, census, options)
        scope = tr("The census was screened.")
    elif result.manifest["rows"]["valued"]:
        summary, count = _in_result(result, figure)
        scope = tr("Ages, service and pay were screened, but not dates or names.")
    else:
        return [tr("The census was not screened for this report.")]
    if not count:
        return [scope, tr("No row raised a doubt.")]
    kinds = summary.filter(level="doubt").select("kind", "rows", "liability")
    rows: list[list[Cell]] = [
        [name_in_words(kind), count, Money(z), Share(share(z, totals[figure]))]
        for kind, count, z in kinds.rows()
    ]
    headers = [tr("Doubt"), tr("Rows"), figure_name(figure, with_method=False), tr("Of the total")]
    return [
        scope,
        tr_count("{count:,} row raised a doubt.", "{count:,} rows raised a doubt.", count),
        Table(tr("Rows that were valued but look wrong"), headers, rows),
    ]
