"""purna project"""

from typing import TYPE_CHECKING, Any

import click

import purna
from purna.cli import options
from purna.cli.display import print_defaults, print_json, print_report_table, print_row_counts, say
from purna.wording import counted

if TYPE_CHECKING:
    from purna.analyses.project.workflow import Projection

_FOR_SCRIPTS = ("run_id", "rows", "fund_runs_out", "paths", "chance_of_running_out", "warnings")


@click.command()
@click.argument("census")
@options.basis_options
@click.option("--by", metavar="COLUMN", help="Also give the figures for each value of a column.")
@click.option("--paths", metavar="FILE", help="Repeat the projection along each path of a file.")
@options.plot_option
@options.run_options
def project(
    census: str,
    basis: str,
    settings: tuple[str, ...],
    by: str | None,
    paths: str | None,
    plot: str | None,
    sheet: str | None,
    as_json: bool,
    **chosen: Any,
) -> None:
    """Carry a plan forward year by year, with new entrants and a fund.

    The basis says how, under [projection] and [funding].
    """
    with options.api_options(**chosen) as run:
        read = options.read_basis(basis, settings, sheet)
        result = purna.project(census, read, by=by, paths=paths, **run)
    manifest = result.manifest
    if as_json:
        facts = {key: manifest[key] for key in _FOR_SCRIPTS if key in manifest}
        print_json(facts | {"outlook": result.outlook.to_dicts()})
    else:
        _print_projection(result)
        say(f"\nResults are in {chosen['out']}")
    if plot:
        from purna.analyses.project.report import main_chart
        from purna.reporting import charts

        charts.save(main_chart(result.outlook, result.paths), manifest["currency"], plot)


def _print_projection(result: "Projection") -> None:
    from purna.analyses.project import report

    manifest, rows = result.manifest, result.manifest["rows"]
    currency = f", in {manifest['currency']}" if manifest["currency"] else ""
    say(f"{manifest['title'] or 'Plan'}, projected from {manifest['valuation_date']}{currency}")
    print_row_counts(rows)
    print_defaults(manifest)
    for table in report.main_tables(result.outlook):
        print_report_table(table)
    if "fund_runs_out" in manifest:
        say(f"\n{report.whether_it_lasts(manifest)}")
    if "paths" in manifest:
        count, moved = manifest["paths"]["count"], ", ".join(manifest["paths"]["parameters"])
        say(f"\nThose are the basis's own figures. {counted(count, 'path')} of {moved} give these.")
        print_report_table(report.spread(result.paths))
    if "chance_of_running_out" in manifest:
        print_report_table(report.chances(manifest))
    if "prices" not in result.outlook.columns:
        say("\nFor payments in today's prices, add `inflation` to [projection].")
