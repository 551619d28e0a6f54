"""purna compare"""

from typing import TYPE_CHECKING, Any

import click

import purna
from purna.cli import options
from purna.cli.display import print_defaults, print_json, print_report_table, say

if TYPE_CHECKING:
    from purna.analyses.compare.workflow import Comparison

_FOR_SCRIPTS = ("run_id", "rows", "totals", "effect", "differences", "fund_runs_out", "warnings")


@click.command()
@click.argument("census")
@options.basis_options
@click.option("--with", "reform", required=True, metavar="FILE", help="The basis after the reform.")
@options.settings_option("--set-new", "new_settings", " of the new basis alone")
@click.option("--by", metavar="COLUMN", help="Group the members by a column, and not by cohort.")
@click.option(
    "--keep", multiple=True, metavar="COLUMN", help="Carry a census column into members/."
)
@click.option("--cash-flows", is_flag=True, help="Add each year's payments to today's members.")
@click.option(
    "--project", is_flag=True, help="Add each year's budget, by both bases' [projection]."
)
@options.plot_option
@options.run_options
def compare(
    census: str,
    basis: str,
    settings: tuple[str, ...],
    reform: str,
    new_settings: tuple[str, ...],
    by: str | None,
    keep: tuple[str, ...],
    cash_flows: bool,
    project: bool,
    plot: str | None,
    sheet: str | None,
    as_json: bool,
    **chosen: Any,
) -> None:
    """Price a reform, and see who gains and who loses.

    --set changes both bases.
    """
    if plot and not (cash_flows or project):
        raise click.UsageError("--plot draws the yearly budget, so add --project or --cash-flows.")
    with options.api_options(**chosen) as run:
        old = options.read_basis(basis, settings, sheet)
        new = options.read_basis(reform, settings + new_settings, sheet)
        result = purna.compare(
            census, old, new, by=by, keep=keep, cash_flows=cash_flows, project=project, **run
        )
    manifest = result.manifest
    if as_json:
        print_json({key: manifest[key] for key in _FOR_SCRIPTS if key in manifest})
    else:
        rows, date = manifest["rows"]["valued"], manifest["valuation_date"]
        say(f"{basis} against {reform}, for {rows:,} rows at {date}")
        _print_comparison(result)
        print_defaults(manifest)
        say(f"\nResults are in {chosen['out']}")
    if plot:
        from purna.analyses.compare.budget import main_chart
        from purna.reporting import charts

        charts.save(main_chart(_yearly(result)), manifest["currency"], plot)


def _yearly(result: "Comparison") -> dict[str, Any]:
    yearly = {name: getattr(result, name) for name in ("years", "fund", "cash_flows", "workforce")}
    return {name: table for name, table in yearly.items() if table is not None}


def _print_comparison(result: "Comparison") -> None:
    from purna.analyses.compare import report
    from purna.analyses.compare.budget import budget_sections
    from purna.reporting.document import Table

    say("\nWhat changes")
    for sentence in result.differences or [report.NO_DIFFERENCE]:
        say(f"  {sentence}")
    print_report_table(report.totals(result.manifest))
    for table in report.effects(result.manifest, result.groups):
        print_report_table(table)
    for section in budget_sections(result.manifest, _yearly(result)):
        say(f"\n{section.title}")
        for block in section.blocks:
            if isinstance(block, Table) and block.page_rows != 0:
                print_report_table(block)
            elif isinstance(block, str):
                say(block)
