"""Tables on standard output."""

import json
import shutil
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import click

from purna.cli.listeners import printable
from purna.wording import amount

if TYPE_CHECKING:
    import polars as pl

LONG = 400  # rows, past which rich is too slow


def say(text: str = "") -> None:
    click.echo(printable(text))


def print_json(value: Any) -> None:
    click.echo(json.dumps(value, indent=1, default=str, allow_nan=False))


def print_table(
    title: str, headers: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)
) -> None:
    """Figures are never cut short: a table takes the width that it needs."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    cells = [[printable(cell) for cell in row] for row in rows]
    say(f"\n{title}" if title else "")
    if len(cells) > LONG:
        widths = [max(map(len, column)) for column in zip(headers, *cells, strict=True)]
        for row in [headers, *cells]:
            say("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))
        return
    table = Table(
        box=box.SIMPLE_HEAD,
        show_edge=False,
        show_header=any(headers),
        pad_edge=False,
        collapse_padding=True,
    )
    prose = not any(headers) and len(headers) - 1 in left  # then the last column wraps
    for k, header in enumerate(headers):
        wraps = prose and k == len(headers) - 1
        table.add_column(
            printable(header),
            justify="left" if k in left else "right",
            no_wrap=not wraps,
            overflow="fold",
        )
    for row in cells:
        table.add_row(*row)
    width = max(shutil.get_terminal_size((100, 24)).columns, 80) if prose else 10_000
    console = Console(width=width, markup=False, emoji=False, highlight=False)
    with console.capture() as captured:
        console.print(table)
    for line in captured.get().splitlines():
        click.echo(line.rstrip())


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
