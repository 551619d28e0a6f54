"""A report as an xlsx workbook: a sheet for each section, with figures at full precision."""

import datetime
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xlsxwriter
from xlsxwriter.utility import xl_range

from purna.phrases import tr
from purna.reporting.canvas import render
from purna.reporting.document import Block, Chart, Picture, Report, Table
from purna.reporting.figures import Cell, Figure, Money, Share, Year, as_figure
from purna.reporting.language import Language
from purna.reporting.workbook_charts import chart_table, make_chart

FIRST_WIDTH, NARROWEST, WIDEST = 40, 20, 70  # of columns, in letters
ROW_POINTS = 15
TEXT_COLUMNS = 5  # over which a paragraph runs


def _number_format(figure: Figure, cents: bool) -> str:
    """The spreadsheet puts its reader's own marks in place of the comma and the point."""
    if isinstance(figure, Year):
        return "0"
    of_money = 2 if cents else 0
    decimals = of_money if isinstance(figure, Money) else figure.decimals
    digits = f"#,##0.{'0' * decimals}" if decimals else "#,##0"
    if isinstance(figure, Share):
        digits += "%"
    return f"+{digits};-{digits};{digits}" if figure.signed else digits


def _value(cell: Cell) -> float:
    value = cell.value if isinstance(cell, Figure) else cell
    return value if isinstance(value, int | float) else 0.0


def _adds_up(total: Cell, parts: Sequence[Cell]) -> bool:
    values = list(map(_value, parts))
    return abs(math.fsum(values) - _value(total)) <= 1e-9 * sum(map(abs, values))


def _ranges(rows: Sequence[int], column: int) -> str:
    """Rows of a column as a formula names them, with neighbours joined: B3:B7,B9."""
    firsts = [row for row in sorted(rows) if row - 1 not in rows]
    lasts = [row for row in sorted(rows) if row + 1 not in rows]
    return ",".join(xl_range(a, column, b, column) for a, b in zip(firsts, lasts, strict=True))


class _Book:
    def __init__(self, book: Any, currency: str, language: Language) -> None:
        self.book, self.currency, self.language = book, currency, language
        self._formats: dict[str, Any] = {}

    def format(self, **style: Any) -> Any:
        if repr(style) not in self._formats:
            self._formats[repr(style)] = self.book.add_format({"valign": "top"} | style)
        return self._formats[repr(style)]

    def sheet(self, title: str) -> "_Sheet":
        """A sheet's name is short, is its own, and lacks some punctuation."""
        name = re.sub(r"[\[\]:*?/\\']", " ", self.language.show(title))[:31].strip()
        if name.lower() in map(str.lower, self.book.sheetnames):
            name = f"{name[:27]} {len(self.book.sheetnames) + 1}"
        return _Sheet(self, self.book.add_worksheet(name))


class _Sheet:
    def __init__(self, book: _Book, sheet: Any) -> None:
        self._book, self._sheet, self._row = book, sheet, 0
        self._show = book.language.show
        self._widths: dict[int, int] = {}
        self._widen(0, FIRST_WIDTH)
        for column in range(1, TEXT_COLUMNS):
            self._widen(column, NARROWEST)
        sheet.hide_gridlines(2)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)

    def _widen(self, column: int, letters: int) -> None:
        if (width := max(letters, NARROWEST)) > self._widths.get(column, 0):
            self._widths[column] = width
            self._sheet.set_column(column, column, width + 2)

    def _end_row(self, cells: Sequence[Cell], widest: int) -> None:
        """Widen the columns for a row's text, which wraps past `widest`."""
        lengths = [len(self._show(cell)) if isinstance(cell, str) else 0 for cell in cells]
        for column, letters in enumerate(lengths):
            self._widen(column, min(letters, widest))
        if (longest := max(lengths, default=0)) > widest:
            self._sheet.set_row(self._row, ROW_POINTS * math.ceil(1.1 * longest / widest))
        self._row += 1

    def _cell(self, column: int, cell: Cell, formula: str, cents: bool, **style: Any) -> None:
        """Text is written as text outright, so that none becomes a formula or a link."""
        place, styled = (self._row, column), self._book.format
        figure = as_figure(cell) if isinstance(cell, int | float) else cell
        if isinstance(figure, str):
            self._sheet.write_string(*place, self._show(figure), styled(**style))
        elif isinstance(figure, datetime.date):
            self._sheet.write_datetime(*place, figure, styled(num_format="yyyy-mm-dd", **style))
        elif figure is None or figure.value is None or not math.isfinite(figure.value):
            self._sheet.write_blank(*place, None, styled(**style))
        else:
            digits = styled(num_format=_number_format(figure, cents), **style)
            if formula:
                self._sheet.write_formula(*place, formula, digits, figure.value)
            else:
                self._sheet.write_number(*place, figure.value, digits)

    def heading(self, text: str, **style: Any) -> None:
        self._cell(0, text, "", False, bold=True, **style)
        self._row += 1

    def paragraph(self, text: str) -> None:
        wrapped = self._book.format(text_wrap=True)
        self._sheet.merge_range(self._row, 0, self._row, TEXT_COLUMNS - 1, "", wrapped)
        self._cell(0, text, "", False, text_wrap=True)
        lines = len(self._show(text)) // (FIRST_WIDTH + NARROWEST * (TEXT_COLUMNS - 1)) + 1
        self._sheet.set_row(self._row, ROW_POINTS * lines)
        self._row += 1

    def table(self, table: Table) -> int:
        """Write a table, and give the row of its headers."""
        currency, numeric, unit = self._book.currency, table.numeric_columns(), table.unit()
        self.heading(self._show(table.title) + (f" ({currency})" if currency and unit else ""))
        for column, header in enumerate(table.headers):
            side = "right" if column in numeric else "left"
            self._cell(column, header, "", False, bold=True, bottom=1, text_wrap=True, align=side)
        self._end_row(table.headers, NARROWEST)
        first = self._row
        cents = bool(unit and unit.size == 1 and unit.decimals)
        for number, row in enumerate(table.rows):
            parts = table.parts_of(number)
            style = {"bold": table.is_strong(number), "top": int(bool(parts)), "text_wrap": True}
            for column, cell in enumerate(row):
                formula = ""
                above = [c for k in parts for c in table.rows[k][column : column + 1]]
                if parts and _adds_up(cell, above):
                    formula = f"=SUM({_ranges([first + k for k in parts], column)})"
                self._cell(column, cell, formula, cents, **style)
            self._end_row(row, WIDEST)
        return first - 1

    def block(self, block: Block, chart_data: "_Sheet") -> None:
        if isinstance(block, str):
            self.paragraph(block)
        elif isinstance(block, Table):
            self.table(block)
        else:
            self.heading(block.title)
            self._row += math.ceil(self._chart(block, chart_data) / ROW_POINTS)
        self._row += 1

    def _chart(self, chart: Chart | Picture, chart_data: "_Sheet") -> float:
        """Insert a chart, and give its height in points."""
        book, described = self._book, {"description": self._show(chart.title)}
        if isinstance(chart, Picture):
            figure = chart.draw(book.language)
            image = {"image_data": io.BytesIO(render(figure, "png"))}
            self._sheet.insert_image(self._row, 0, "chart.png", image | described)
            return figure.get_figheight() * 72
        table = chart_table(chart)
        cells = chart_data._sheet.name, chart_data.table(table)
        chart_data._row += 1
        made = make_chart(book.book, chart, table, cells, book.currency, book.language)
        self._sheet.insert_chart(self._row, 0, made, described)
        return float(made.height * 0.75)


def write_workbook(report: Report, path: Path, language: Language) -> None:
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"in_memory": True}) as workbook:
        book = _Book(workbook, report.currency, language)
        summary = book.sheet(tr("Summary"))
        sheets = [book.sheet(section.title) for section in report.sections]
        blocks = [block for section in report.sections for block in section.blocks]
        has_charts = any(isinstance(block, Chart) for block in blocks)
        chart_data = book.sheet(tr("Chart data")) if has_charts else summary

        summary.heading(report.title, font_size=16)
        summary.block(report.subtitle, chart_data)
        if report.notice:
            summary.block(report.notice, chart_data)
        summary.table(Table(tr("Headline figures"), [tr("Figure"), tr("Value")], report.headlines))
        for sheet, section in zip(sheets, report.sections, strict=True):
            for block in section.blocks:
                sheet.block(block, chart_data)
    path.write_bytes(data.getvalue())
