"""Turn a result folder into a report."""

import os
from importlib import import_module
from pathlib import Path

import polars as pl

from purna.analyses.report.assumptions import assumptions_section
from purna.analyses.report.record import data_quality, record
from purna.analyses.report.screening import doubtful_rows
from purna.errors import InputError
from purna.files.output import REPORT, replacing, require_replaceable
from purna.phrases import tr
from purna.reporting.document import Report, Section, Table
from purna.reporting.figures import Money
from purna.reporting.language import Language
from purna.reporting.page import write_page
from purna.reporting.workbook import write_workbook
from purna.results.stored import Stored
from purna.results.verify import file_faults
from purna.runs.options import Options
from purna.wording import figure_name, main_figure

_TRANSLATED = tr(
    "A language model translated this report, and no person has checked the translation. Where "
    "they differ, the English report holds. Warnings, doubts and the causes of rejection are in "
    "English, and names from the basis and the census are as they were written."
)


def _individuals(result: Stored, most: int) -> Section:
    section = Section(tr("Individuals"), [tr("This section holds personal data.")])
    figure = main_figure(result.manifest.get("totals", {}))
    ranked_by = {
        "valuation": (figure, figure_name(figure)),
        "comparison": ("change_pvfb", tr("Change in value")),
        "reconciliation": ("unexplained", tr("Unexplained")),
    }
    if result.kind.name in ranked_by:
        money, label = ranked_by[result.kind.name]
        size, frames = (
            pl.col(money).abs(),
            result.frames("members", ["member_id", "cohort_label", money]),
        )
        largest = pl.concat(frame.top_k(most, by=size) for frame in frames)
        largest = largest.sort(size, descending=True).head(most)
        rows = [(who, cohort, Money(z)) for who, cohort, z in largest.rows()]
        section.blocks.append(Table(tr("The largest"), [tr("Member"), tr("Cohort"), label], rows))
    if rejects := result.read("rejects").select("row", "member_id", "reason").head(most).rows():
        headers = [tr("Row"), tr("Member"), tr("Cause")]
        section.blocks.append(Table(tr("Rows that were rejected"), headers, rejects))
    return section


def make_report(result: Stored, members: int, census: str | None, options: Options) -> Report:
    """The sections of the result's own kind, and then those that every report has."""
    kind = result.kind
    own = import_module(f"purna.analyses.{kind.analysis}.report")
    report: Report = getattr(own, f"{kind.name}_report")(result)
    data = data_quality(result.manifest, personal=members > 0)
    if kind.name == "valuation":
        data.blocks += doubtful_rows(result, result.basis(), census, options)
    report.sections += [assumptions_section(result), data]
    if members:
        report.sections.append(_individuals(result, members))
    report.sections.append(record(result.manifest))
    return report


def write_report(
    folder: str, out: str, members: int, census: str | None, language: str, options: Options
) -> None:
    result = Stored(folder)
    if Path(os.path.realpath(out)).is_relative_to(os.path.realpath(folder)):
        cause = "a report inside the result would fail `purna verify`."
        raise InputError(out, "", cause, "Put it beside the folder.")
    require_replaceable(out, REPORT, options.overwrite, [census])
    if fault := next((f for f in file_faults(result) if not f.startswith("added")), None):
        cause = f"it is not as purna wrote it ({fault})."
        raise InputError(folder, "", cause, "Run `purna verify`.")
    report = make_report(result, members, census, options)
    if language != "en":
        report.notice = _TRANSLATED
    write = write_workbook if out.lower().endswith(".xlsx") else write_page
    with replacing(out) as path:
        write(report, path, Language(language))
