"""purna verify, purna schema and purna report"""

import click

from purna.cli import options
from purna.cli.display import say
from purna.errors import InputError

FAULTS_SHOWN = 200


@click.command()
@click.argument("folder", metavar="DIR")
def verify(folder: str) -> None:
    """Check a result against the hashes and totals in its manifest."""
    with options.running():
        from purna.results.stored import Stored
        from purna.results.verify import faults_of

        result = Stored(folder)
        faults = faults_of(result)
    if faults:
        listed = "".join(f"\n  {fault}" for fault in faults[:FAULTS_SHOWN])
        listed += f"\n  ... and {len(faults) - FAULTS_SHOWN} more" * (len(faults) > FAULTS_SHOWN)
        fix = "Restore it from a copy, or repeat the run with its basis/basis.toml."
        raise InputError(folder, "", f"it is not as purna wrote it:{listed}", fix)
    manifest = result.manifest
    say(
        f"{folder} is whole: {len(manifest['files'])} files and the totals of run "
        f"{manifest['run_id']} agree with its manifest."
    )


@click.command()
@click.argument("folder", metavar="DIR")
@click.option(
    "--dialect", required=True, type=click.Choice(["duckdb", "spark", "bigquery", "athena"])
)
@click.option("--prefix", default="", help="Put this before each table's name.")
@click.option(
    "--location", metavar="ADDRESS", help="Where the warehouse will find DIR, as in gs://..."
)
def schema(folder: str, dialect: str, prefix: str, location: str | None) -> None:
    """Print the statements that declare a result's tables."""
    from purna.results.ddl import statements
    from purna.results.stored import Stored

    click.echo("\n\n".join(statements(Stored(folder), dialect, prefix, location)))


@click.command()
@click.argument("folder", metavar="DIR")
@click.option("--out", required=True, metavar="FILE", help="An .html or .xlsx file.")
@click.option(
    "--members",
    type=click.IntRange(0, 100_000),
    default=0,
    metavar="N",
    help="Also show the N largest members, and the rejects' ids.",
)
@click.option(
    "--census", metavar="CENSUS", help="Screen the valuation's census, and add its doubts."
)
@click.option(
    "--language",
    type=click.Choice(["en", "id"]),
    default="en",
    help="English, or Indonesian in a translation made by a language model.",
)
@options.overwrite_option
def report(
    folder: str, out: str, members: int, census: str | None, language: str, overwrite: bool
) -> None:
    """Turn a result of any kind into a report."""
    if not out.lower().endswith((".html", ".htm", ".xlsx")):
        raise click.BadParameter("the name must end in .html or .xlsx.", param_hint="--out")
    with options.running(overwrite=overwrite) as run:
        from purna.analyses.report.workflow import write_report

        write_report(folder, out, members, census, language, run)
    say(f"The report is {out}")
