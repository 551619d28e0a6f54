"""purna explain, purna factors and purna table"""

from typing import TYPE_CHECKING

import click

from purna.cli import options
from purna.cli.display import print_figures, print_frame, print_json, print_table
from purna.wording import amount

if TYPE_CHECKING:
    import polars as pl

_TITLES = {
    "years": "Each year",
    "lines": "Each exit and benefit: pvfb = count x probability x amount x annuity x discount",
    "definitions": "The definitions at each exit",
}


def _format_option(command: options.Command) -> options.Command:
    choices, text = click.Choice(["table", "csv", "json"]), "csv and json have full precision."
    return click.option("--format", "form", type=choices, default="table", help=text)(command)


def _show(title: str, frame: "pl.DataFrame", form: str) -> None:
    from purna.files.output import safe_csv

    if form == "csv":
        click.echo(safe_csv(frame), nl=False)
    elif form == "json":
        print_json(frame.to_dicts())
    else:
        print_frame(title, _without_empty_tranches(frame))


def _without_empty_tranches(frame: "pl.DataFrame") -> "pl.DataFrame":
    has_none = "tranche" in frame and frame["tranche"].is_null().all()
    return frame.drop("tranche") if has_none else frame


def _shown(column: str, figure: float | None) -> str:
    """A statement's figure may be empty, or a rate."""
    if figure is None:
        return ""
    is_rate = column.startswith("statement_") and abs(figure) < 10
    return f"{figure:.6f}" if is_rate else amount(figure)


def _print_methods(title: str, frame: "pl.DataFrame") -> None:
    """Rates and sums share a column, so each figure has its own decimals."""
    steps = ([m, step, f"{z:.6f}" if abs(z) < 10 else amount(z)] for m, step, z in frame.rows())
    print_table(title, ["", "", ""], steps, left=(0, 1))


@click.command()
@click.argument("census")
@options.basis_options
@click.option("--member", required=True, metavar="ID", help="The member's id.")
@click.option("--career", is_flag=True, help="Value the same person at each age.")
@click.option(
    "--part",
    type=click.Choice(["member", "years", "lines", "definitions", "methods"]),
    help="Show one part. Default: all, or the lines for csv.",
)
@options.plot_option
@options.overwrite_option
@options.sheet_option
@_format_option
def explain(
    census: str,
    basis: str,
    settings: tuple[str, ...],
    member: str,
    career: bool,
    part: str | None,
    plot: str | None,
    overwrite: bool,
    sheet: str | None,
    form: str,
) -> None:
    """Show how one member's figures arose.

    --plot draws the career.
    """
    if career and part:
        raise click.UsageError("Give --career or --part, not both.")
    with options.running() as run:
        from purna.analyses.workings.explain import PARTS, traced

        loaded = options.read_basis(basis, settings, sheet)
        chosen = ["career"] if career else [part] if part else ["lines"] if form == "csv" else PARTS
        with traced(census, loaded, member, run) as explained:
            frames = {name: explained.part(name) for name in chosen}
            if plot:
                from purna.analyses.workings import charts as workings
                from purna.reporting import canvas

                by_age = frames["career"] if career else explained.part("career")
                canvas.save(
                    workings.draw_career(by_age, member, loaded.spec.valuation.currency), plot
                )
    if chosen == ["methods"] and form == "table":
        _print_methods(f"Member {member}", frames["methods"])
    elif len(frames) == 1:
        _show(f"Member {member}", frames[chosen[0]], form)
    elif form == "json":
        whole = {name: frame.to_dicts() for name, frame in frames.items()}
        print_json(
            {**whole, "chance_of_nothing": explained.chance_of_nothing(), "results": explained.row}
        )
    else:
        print_table(f"Member {member}", ["", ""], frames["member"].rows(), left=(0, 1))
        for name, title in _TITLES.items():
            if frames[name].height:
                print_frame(title, _without_empty_tranches(frames[name]))
        _print_methods("Each method", frames["methods"])
        figures = ((name, _shown(name, z)) for name, z in explained.row.items())
        print_figures("The member's row in the results", figures)


@click.command()
@options.basis_options
@click.option("--sex", required=True, type=click.Choice(["M", "F"], case_sensitive=False))
@click.option(
    "--entry-age",
    type=click.IntRange(0, 129),
    metavar="AGE",
    help="Give the service table from this age.",
)
@click.option("--pension", metavar="BENEFIT", help="Give this pension's life table.")
@click.option(
    "--from-age", type=click.IntRange(0, 129), metavar="AGE", help="The life table's first age."
)
@click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="NAME=VALUE",
    callback=options.pairs,
    help="A census column that an assumption reads.",
)
@_format_option
def factors(
    basis: str,
    settings: tuple[str, ...],
    sex: str,
    entry_age: int | None,
    pension: str | None,
    from_age: int | None,
    columns: tuple[str, ...],
    form: str,
) -> None:
    """Print a service table or a life table, with commutation columns."""
    if (entry_age is None) == (pension is None) or (pension is None) != (from_age is None):
        raise click.UsageError("Give --entry-age, or else --pension and --from-age.")
    with options.running():
        from purna.analyses.workings.factors import factors

        given = {
            name.strip(): value for name, _, value in (pair.partition("=") for pair in columns)
        }
        loaded = options.read_basis(basis, settings)
        frame = factors(loaded, sex, entry_age, pension=pension, from_age=from_age, columns=given)
    _show(f"{f'Life table of {pension}' if pension else 'Service table'}, sex {sex}", frame, form)


@click.command()
@options.basis_options
@click.argument("name")
@click.option(
    "--key",
    "keys",
    multiple=True,
    metavar="NAME=VALUE",
    callback=options.pairs,
    help="Hold a key at one value.",
)
@options.plot_option
@options.overwrite_option
@_format_option
def table(
    basis: str,
    settings: tuple[str, ...],
    name: str,
    keys: tuple[str, ...],
    plot: str | None,
    overwrite: bool,
    form: str,
) -> None:
    """Print a table as the engine sees it, at every whole key."""
    with options.running():
        from purna.analyses.workings.table import view_table
        from purna.basis.document import parse_settings

        frame = view_table(options.read_basis(basis, settings), name, parse_settings(keys))
        if plot and frame.height:
            from purna.analyses.workings import charts as workings
            from purna.reporting import canvas

            canvas.save(workings.draw_table(frame, name), plot)
    _show(f"Table {name}", frame, form)
