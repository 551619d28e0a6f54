"""Tables on standard output."""

import json
import shutil
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from purna.cli.listeners import printable
from purna.wording import amount

if TYPE_CHECKING:
    import polars as pl

    from purna.reporting.document import Block, Table
    from purna.reporting.figures import Cell

PROSE_WIDTH = 100
GAP = 2  # between columns, and beside a header
LABEL_WIDTH = 44  # of a column that stands before prose


def say(text: str = "") -> None:
    click.echo(printable(text))


def print_json(value: Any) -> None:
    click.echo(json.dumps(value, indent=1, default=str, allow_nan=False))


def print_row_counts(rows: Mapping[str, int]) -> None:
    say(f"{rows['read']:,} rows read, {rows['valued']:,} valued, {rows['rejected']:,} rejected")


def _wrapped(text: str, width: int) -> str:
    """Text in lines of a width. No word or figure is broken."""
    if len(text) <= width:
        return text
    return textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)


def print_table(
    title: str, headers: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)
) -> None:
    """Figures are never cut short: a table takes the width that it needs."""
    from tabulate import tabulate

    cells = [[printable(cell) for cell in row] for row in rows]
    headers, columns = [printable(header) for header in headers], range(len(headers))
    terminal = shutil.get_terminal_size((PROSE_WIDTH, 24)).columns
    widths = [max((len(row[k]) for row in cells if k < len(row)), default=0) for k in columns]
    if not any(headers) and columns[-1] in left:  # the last column is prose, and wraps
        widths = [min(width, LABEL_WIDTH) for width in widths[:-1]]
        widths.append(max(terminal - sum(widths) - GAP * len(widths), 40))
        cells = [list(map(_wrapped, row, widths)) for row in cells]
    elif sum(max(widths[k], len(headers[k]) + GAP) + GAP for k in columns) > terminal:
        headers = [_wrapped(headers[k], max(widths[k] - GAP, 9)) for k in columns]
    table = tabulate(
        cells,
        headers if any(headers) else (),
        "simple" if any(headers) else "plain",
        disable_numparse=True,
        colalign=["left" if k in left else "right" for k in columns] if cells else None,
        preserve_whitespace=True,
    )
    say(f"\n{title}" if title else "")
    click.echo("\n".join(line.rstrip() for line in table.splitlines()))


def print_report_table(table: "Table") -> None:
    """A table of a report, in English and with its money in whole units."""
    from purna.reporting.figures import Money, MoneyUnit, as_figure

    unit = table.unit()
    whole_units = MoneyUnit(1.0, "", unit.decimals if unit and unit.size == 1 else 0)

    def text(cell: "Cell") -> str:
        cell = whole_units.of(cell) if isinstance(cell, Money) else cell
        return (
            "" if cell is None else str(as_figure(cell) if isinstance(cell, int | float) else cell)
        )

    left = sorted(set(range(len(table.headers))) - table.numeric_columns())
    rows = (list(map(text, row)) for row in table.rows)
    print_table(table.title, list(map(text, table.headers)), rows, left)


def print_blocks(blocks: Iterable["Block"]) -> None:
    """The sentences of a report, and the tables that its page shows."""
    from purna.reporting.document import Table

    for block in blocks:
        if isinstance(block, str):
            say(f"\n{_wrapped(block, PROSE_WIDTH)}")
        elif isinstance(block, Table) and block.page_rows != 0:
            print_report_table(block)


def print_defaults(manifest: Mapping[str, Any]) -> None:
    """The audit of a run's defaults, if it has any."""
    from purna.reporting.defaults import defaults_tables

    print_blocks(defaults_tables(manifest))


def _column_text(column: "pl.Series") -> list[str]:
    if not column.dtype.is_float():
        return ["" if cell is None else str(cell) for cell in column]
    known = [abs(cell) for cell in column if cell is not None]
    largest = max(known, default=0.0)
    decimals = 0 if largest >= 1e6 else 2 if largest >= 1000 else 4 if largest >= 2 else 6
    while decimals and all(abs(round(cell, decimals - 1) - cell) < 1e-12 for cell in known):
        decimals -= 1
    grouping = "" if column.name == "year" else ","
    return [
        "" if c is None else f"{round(c, decimals) + 0.0:{grouping}.{decimals}f}" for c in column
    ]


def print_frame(title: str, frame: "pl.DataFrame") -> None:
    left = [k for k, column in enumerate(frame) if not column.dtype.is_numeric()]
    print_table(title, frame.columns, zip(*map(_column_text, frame), strict=True), left)


def print_figures(title: str, figures: Iterable[tuple[str, float | str]]) -> None:
    rows = (
        (name, figure if isinstance(figure, str) else amount(figure)) for name, figure in figures
    )
    print_table(title, ["", ""], rows)
