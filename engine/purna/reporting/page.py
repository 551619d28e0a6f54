"""A report as one HTML file, which needs no network and has no script."""

import base64
from itertools import groupby
from pathlib import Path

from jinja2 import Environment

from purna.phrases import tr
from purna.reporting.canvas import render
from purna.reporting.charts import draw
from purna.reporting.document import Block, Chart, Picture, Report, Section, Table
from purna.reporting.figures import MoneyUnit
from purna.reporting.language import Language

HALF_PAGE = 60  # letters


def _is_wide(table: Table, unit: MoneyUnit | None, language: Language) -> bool:
    """Whether a table needs both of the page's columns. Its headers may wrap."""
    width = 0
    for k, header in enumerate(table.headers):
        cells = (
            language.show(row[k], unit) for row in table.rows[: table.page_rows] if k < len(row)
        )
        width += 3 + max(map(len, ["", *language.show(header).split(), *cells]))
    return width > HALF_PAGE


def _layout(section: Section, language: Language) -> list[tuple[Block, bool]]:
    """The blocks that a page shows, and whether each spans it, as does one with no partner."""
    blocks = [b for b in section.blocks if not isinstance(b, Table) or b.page_rows != 0]

    def is_wide(block: Block) -> bool:
        if isinstance(block, Table):
            return _is_wide(block, block.unit(section.blocks), language)
        return isinstance(block, str)

    runs = [(wide, list(run)) for wide, run in groupby(blocks, is_wide)]
    return [
        (block, wide or (k % 2 == 0 and block is run[-1]))
        for wide, run in runs
        for k, block in enumerate(run)
    ]


def _cut_short(table: Table) -> str:
    return tr(
        "The first {shown:,} of {rows:,}; the xlsx report has all.",
        shown=table.page_rows,
        rows=len(table.rows),
    )


def write_page(report: Report, path: Path, language: Language) -> None:
    def picture(chart: Chart | Picture) -> str:
        svg = render(draw(chart, report.currency, language), "svg")
        return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"

    environment = Environment(autoescape=True, trim_blocks=True)
    environment.filters["show"] = language.show
    template = environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
    page = template.render(
        report=report, language=language, picture=picture, layout=_layout, cut_short=_cut_short
    )
    path.write_text(page, encoding="utf-8")
