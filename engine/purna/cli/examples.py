"""purna init and purna synth"""

import shlex
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from purna.analyses.examples.catalogue import FOLDER, PLANS, TEMPLATES
from purna.cli import options
from purna.cli.display import print_table, say
from purna.wording import counted

_ENDINGS = (".parquet", ".pq", ".csv")
_OF_YEARS = ("years", "basis", "settings", "members", "template", "actives", "next_year")


@click.command()
@click.argument("name", required=False)
@click.argument("folder", metavar="[DIR]", required=False)
@click.option("--list", "listing", is_flag=True, help="Name the templates.")
def init(name: str | None, folder: str | None, listing: bool) -> None:
    """Write a plan or a paper's example, ready to run."""
    if listing:
        for title, of_papers in (("Plans", False), ("Papers", True)):
            rows = ([key, t.about] for key, t in TEMPLATES.items() if t.is_paper == of_papers)
            print_table(title, ["", ""], rows, left=(0, 1))
        return
    if not name or not folder:
        raise click.UsageError("Give NAME and DIR. `purna init --list` shows the names.")
    from purna.analyses.examples.workflow import write_template

    template = write_template(name, folder)
    say(f"{template.about}: written to {folder}. Now run:\n\n  cd {shlex.quote(folder)}")
    say("\n".join(f"  {command}" for command in template.commands))


def _figures(*counts: int) -> Callable[..., dict[str, list[float]]]:
    """A reader of an option's NAME=NUMBER,NUMBER pairs, each with one of some counts of numbers."""

    def read(
        __: click.Context, option: click.Option, pairs: Sequence[str]
    ) -> dict[str, list[float]]:
        figures = {}
        for pair in pairs:
            name, _, numbers = pair.replace(" ", "").partition("=")
            with suppress(ValueError):
                if name and name not in figures and numbers.count(",") + 1 in counts:
                    figures[name] = [float(number) for number in numbers.split(",")]
                    continue
            raise click.BadParameter(f"{pair!r} is not {option.metavar}, or repeats a name.")
        return figures

    return read


def _check_actives(members: int, template: str | None, actives: int | None) -> None:
    from purna.analyses.examples.people import has_inactives

    if actives is not None and (actives > members or not has_inactives(template)):
        raise click.UsageError(
            "--actives is at most --members, for a template with inactive members."
        )


def _people(out: str, seed: int, members: int, template: str | None, actives: int | None) -> None:
    from purna.analyses.examples.people import invent
    from purna.analyses.examples.workflow import write_own

    _check_actives(members, template, actives)
    rows = write_own(invent(members, seed, template, actives), out)
    say(f"Wrote {rows:,} invented rows to {out}")


def _next_year(
    out: str,
    seed: int,
    next_year: str,
    basis: str | None,
    settings: tuple[str, ...],
    movements: str | None,
    as_assumed: bool,
) -> None:
    if not basis:
        raise click.UsageError("--next-year needs --basis.")
    movements = movements or str(Path(out).with_name(f"{Path(out).stem}_movements.csv"))
    with options.running(overwrite=click.get_current_context().params["overwrite"]) as run:
        from purna.analyses.examples.workflow import write_next_year

        loaded = options.read_basis(basis, settings)
        rows = write_next_year(next_year, loaded, out, movements, seed, as_assumed, run)
    say(f"Wrote {rows:,} invented rows to {out}, and the year's movements to {movements}")


def _years(
    out: str,
    seed: int,
    overwrite: bool,
    years: int,
    basis: str | None,
    settings: tuple[str, ...],
    members: int | None,
    template: str | None,
    actives: int | None,
    next_year: str | None,
) -> None:
    if bool(members) == bool(next_year) or next_year and (template or actives is not None):
        raise click.UsageError("--years goes with one of --members, --next-year and --paths.")
    if not basis and not template:
        raise click.UsageError("--years needs --basis, or a --template whose basis is to serve.")
    if out.lower().endswith(_ENDINGS):
        raise click.BadParameter("a run of censuses goes into a folder.", param_hint="--out")
    with options.running(overwrite=overwrite) as run:
        from purna.analyses.examples.years import InventedYears

        _check_actives(members or 0, template, actives)
        loaded = options.read_basis(basis or str(FOLDER / str(template) / "basis.toml"), settings)
        files = InventedYears(out, loaded, years, next_year, run)
        if members:
            files.write_first(members, seed, template, actives)
        files.write_the_rest(seed)
    study = ["purna", "study", *files.censuses, "--movements", files.movements]
    study += ["--basis", basis or "BASIS", "--out", "study"]
    if next_year:
        study += ["--set", f"valuation.date={files.bases[-1].spec.valuation.date}"]
    say(
        f"Wrote {counted(years, 'invented year')} to {out}. To study them:\n\n  {shlex.join(study)}"
    )


def _entrants(
    out: str,
    _: int,
    entrants: str,
    basis: str | None,
    settings: tuple[str, ...],
    recent: float | None,
) -> None:
    with options.running() as run:
        from purna.analyses.examples.entrants import write_entrants

        loaded = options.read_basis(basis, settings) if basis else None
        rows, people = write_entrants(entrants, loaded, out, recent or 3, run)
    say(f"Wrote {counted(rows, 'row')} to {out}, from {people:,.0f} recent hires at today's pay.")
    if not basis:
        say("With --basis, the file would also have the columns that the basis reads.")


def _paths(
    out: str,
    seed: int,
    paths: int,
    years: int | None,
    draw: dict[str, list[float]],
    correlation: dict[str, list[float]],
) -> None:
    if not draw:
        raise click.UsageError("--paths needs a parameter to move, as in --draw earned=0.07,0.12.")
    from purna.analyses.examples.paths import Draw, invent_paths
    from purna.analyses.examples.workflow import write_own

    draws = {name: Draw(*figures) for name, figures in draw.items()}
    pairs = {tuple(names.split(",")): z for names, (z,) in correlation.items()}
    write_own([invent_paths(paths, years or 150, draws, pairs, seed)], out)
    say(f"Wrote {counted(paths, 'path')} to {out}. They are illustrative, and no forecast.")


# Each option that says what to make, with its maker and the other options that go with it.
_MAKERS: dict[str, tuple[Callable[..., None], tuple[str, ...]]] = {
    "members": (_people, ("template", "actives")),
    "next_year": (_next_year, ("basis", "settings", "movements", "as_assumed")),
    "entrants": (_entrants, ("basis", "settings", "recent")),
    "paths": (_paths, ("years", "draw", "correlation")),
}


@click.command()
@click.option("--members", type=click.IntRange(1), metavar="N", help="How many rows to invent.")
@click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    metavar="S",
    help="The same seed gives the same file.",
)
@click.option(
    "--out",
    required=True,
    metavar="FILE",
    help="A Parquet or CSV file, or a folder for a run of censuses.",
)
@options.overwrite_option
@click.option("--template", type=click.Choice(PLANS), help="Invent the members of this plan.")
@click.option(
    "--actives",
    type=click.IntRange(0),
    metavar="N",
    help="How many of a template's members are in service.",
)
@click.option("--next-year", metavar="CENSUS", help="Invent the year that follows this census.")
@click.option("--basis", metavar="FILE", help="With --next-year, --years or --entrants: the basis.")
@options.settings_option()
@click.option(
    "--movements", metavar="FILE", help="Where the year's movements go. Default: beside --out."
)
@click.option(
    "--as-assumed", is_flag=True, help="Make the year go exactly as assumed, in fractional counts."
)
@click.option("--entrants", metavar="CENSUS", help="Make entrants from this census's recent hires.")
@click.option(
    "--recent",
    type=click.FloatRange(0, min_open=True),
    metavar="YEARS",
    help="How long before the latest hire is recent. Default: 3.",
)
@click.option("--paths", type=click.IntRange(1), metavar="N", help="How many paths to draw.")
@click.option(
    "--years",
    type=click.IntRange(1, 400),
    metavar="N",
    help="Invent a run of censuses over N years, with their movements. With --paths, their last "
    "time; default: 150.",
)
@click.option(
    "--draw",
    multiple=True,
    metavar="NAME=MEAN,VOLATILITY[,PERSISTENCE]",
    callback=_figures(2, 3),
    help="A parameter that the paths move. May be repeated.",
)
@click.option(
    "--correlation",
    multiple=True,
    metavar="NAME,NAME=VALUE",
    callback=_figures(1),
    help="Of two parameters' yearly shocks. May be repeated.",
)
def synth(out: str, seed: int, overwrite: bool, **chosen: Any) -> None:
    """Invent a census, the years after one, or a projection's entrants or paths."""
    given = {name for name, value in chosen.items() if value}
    if "years" in given and given <= {*_OF_YEARS}:
        return _years(out, seed, overwrite, *(chosen[option] for option in _OF_YEARS))
    if not out.lower().endswith(_ENDINGS):
        raise click.BadParameter("the name must end in .parquet or .csv.", param_hint="--out")
    for name, (make, others) in _MAKERS.items():
        if name in given and given <= {name, *others}:
            from purna.files.output import INVENTED, require_replaceable

            inputs = [chosen[option] for option in ("next_year", "entrants", "basis")]
            require_replaceable(out, INVENTED, overwrite, inputs)
            return make(out, seed, *(chosen[option] for option in (name, *others)))
    raise click.UsageError(
        "Give one of --members, --next-year, --entrants and --paths, with only its own options."
    )
