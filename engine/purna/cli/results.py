"""purna verify, purna publish, purna schema and purna report"""

from dataclasses import asdict
from typing import Any

import click

from purna.cli import options
from purna.cli.display import print_json, print_table, say


@click.command()
@click.argument("folder", metavar="DIR")
def verify(folder: str) -> None:
    """Check a result against the hashes and totals in its manifest."""
    with options.running():
        from purna.results.stored import Stored
        from purna.results.verify import require_whole

        result = Stored(folder)
        require_whole(result)
    manifest = result.manifest
    say(
        f"{folder} is whole: {len(manifest['files'])} files and the totals of run "
        f"{manifest['run_id']} agree with its manifest."
    )


@click.command()
@click.argument("folder", metavar="DIR")
@click.option(
    "--to",
    required=True,
    metavar="TARGET",
    help="delta:PATH, iceberg:CATALOG.NAMESPACE or postgresql://USER@HOST/DATABASE.",
)
@click.option("--prefix", default="", help="Put this before each table's name.")
@click.option("--label", metavar="NAME", help="Tell this run from others of the same date.")
@click.option("--replace", is_flag=True, help="Remove the run that has this date and label.")
@options.json_option
@options.log_format_option
def publish(folder: str, to: str, as_json: bool, log_format: str, **chosen: Any) -> None:
    """Load a result into Delta, Iceberg or PostgreSQL.

    Run it again to complete a publication that was stopped.
    """
    with options.running(log_format=log_format) as run:
        from purna.analyses.publish import workflow

        run.listener.when_stopped = "Run the same command again to complete the publication."
        done = workflow.publish(folder, to, listener=run.listener, **chosen)
    if as_json:
        print_json(asdict(done))
        return
    labelled = f", with the label {done.label!r}" if done.label else ""
    if not done.written:
        say(f"Run {done.run_id} is already in {done.target}{labelled}. Nothing was changed.")
        return
    print_table("", ["Table", "Rows"], ((name, f"{n:,}") for name, n in done.tables.items()))
    say(f"\nRun {done.run_id} is in {done.target}{labelled}.")
    for run_id in done.replaced:
        say(f"It has replaced run {run_id}.")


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
