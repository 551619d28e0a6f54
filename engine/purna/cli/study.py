"""purna study"""

from typing import TYPE_CHECKING, Any

import click

import purna
from purna.cli import options
from purna.cli.display import print_blocks, print_defaults, print_json, print_row_counts, say

if TYPE_CHECKING:
    from purna.analyses.study.workflow import Study

_FOR_SCRIPTS = ("run_id", "totals", "rows", "periods", "other_causes", "warnings", "doubts")


@click.command()
@click.argument("censuses", metavar="CENSUS CENSUS...", nargs=-1, required=True)
@options.basis_options
@click.option("--movements", metavar="FILE", help="Each leaver's cause, and perhaps its date.")
@click.option("--by", metavar="COLUMN", help="Also split the exposures and the pay by a column.")
@options.run_options
def study(
    censuses: tuple[str, ...],
    basis: str,
    settings: tuple[str, ...],
    movements: str | None,
    by: str | None,
    sheet: str | None,
    as_json: bool,
    **chosen: Any,
) -> None:
    """Set the assumptions against what happened, propose new ones, and price them.

    Give a census for each year, the oldest first. The last is at the basis's date.
    """
    if len(censuses) < 2:
        raise click.UsageError("Give at least two censuses, a year apart and the oldest first.")
    with options.api_options(**chosen) as run:
        read = options.read_basis(basis, settings, sheet)
        result = purna.study(censuses, read, movements=movements, by=by, **run)
    if as_json:
        tables = {"summary": result.summary.to_dicts(), "impact": result.impact.to_dicts()}
        print_json({key: result.manifest[key] for key in _FOR_SCRIPTS} | tables)
    else:
        _print(result)
        say(f"\nResults are in {chosen['out']}, with the new basis as proposed/basis.toml")


def _print(result: "Study") -> None:
    from purna.analyses.study import report

    manifest, rows = result.manifest, result.manifest["rows"]
    say(f"Experience from {manifest['opening_date']} to {manifest['valuation_date']}")
    print_row_counts(rows)
    tables = result.exposures, result.summary, result.multipliers, result.impact
    print_blocks(report.overview(report.StudyResult(manifest, *tables)))
    if result.exposures["unexpected"].sum():
        print_blocks(report.impossible_exits(result.exposures))
    print_blocks(report.left_out(manifest))
    print_defaults(manifest)
