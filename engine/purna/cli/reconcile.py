"""purna reconcile"""

from typing import TYPE_CHECKING, Any

import click

import purna
from purna.cli import options
from purna.cli.display import print_defaults, print_json, print_report_table, say
from purna.methods import COST_METHODS

if TYPE_CHECKING:
    from purna.analyses.reconcile.workflow import Reconciliation


@click.command()
@click.argument("old_census")
@click.argument("new_census")
@click.option("--old-basis", required=True, metavar="FILE", help="Last year's basis.")
@click.option("--new-basis", required=True, metavar="FILE", help="This year's basis.")
@options.settings_option("--set-old", "old_settings", " of the old basis")
@options.settings_option("--set-new", "new_settings", " of the new basis")
@click.option(
    "--method",
    type=click.Choice(list(COST_METHODS)),
    help="Default: puc if the basis has it, or else its first.",
)
@click.option(
    "--movements", metavar="FILE", help="Each leaver's cause, and the benefits really paid."
)
@click.option("--assets", metavar="FILE", help="The plan's assets and contributions, as TOML.")
@click.option(
    "--amended",
    metavar="DATE",
    help="The day from which the new basis's rules hold, if they differ from the old one's.",
)
@click.option("--by", metavar="COLUMN", help="Also give the note for each business unit.")
@click.option("--last-year", metavar="DIR", help="Last year's result, to show beside this year's.")
@click.option(
    "--outlook/--no-outlook",
    default=None,
    help="Add sensitivities, maturity and next year's expense. Default: up to 500,000 rows.",
)
@click.option(
    "--scenarios", metavar="FILE", help="Scenarios, as for sweep, in place of the sensitivities."
)
@click.option(
    "--entrants-in-service-cost/--no-entrants-in-service-cost",
    default=None,
    help="Book new entrants wholly in profit or loss, or wholly as experience. Default: their "
    "service in the period is service cost.",
)
@options.run_options
def reconcile(
    old_census: str,
    new_census: str,
    old_basis: str,
    new_basis: str,
    old_settings: tuple[str, ...],
    new_settings: tuple[str, ...],
    sheet: str | None,
    as_json: bool,
    **chosen: Any,
) -> None:
    """Explain why the liability moved, and write the year-end note."""
    own = ("method", "movements", "assets", "amended", "by", "last_year", "outlook", "scenarios")
    asked = {name: chosen.pop(name) for name in (*own, "entrants_in_service_cost")}
    with options.api_options(**chosen) as run:
        old = options.read_basis(old_basis, old_settings, sheet)
        new = options.read_basis(new_basis, new_settings, sheet)
        result = purna.reconcile(old_census, new_census, old, new, **asked, **run)
    if as_json:
        keys = ("run_id", "method", "totals", "rows", "notes", "warnings", "doubts")
        print_json({key: result.manifest[key] for key in keys} | {"note": result.note.to_dicts()})
    else:
        _print(result)
        say(f"Results are in {chosen['out']}")


def _print(result: "Reconciliation") -> None:
    from purna.analyses.reconcile import report
    from purna.analyses.reconcile.note import report as note_report

    manifest = result.manifest
    say(
        f"The {manifest['method']} liability from {manifest['opening_date']} to "
        f"{manifest['valuation_date']}"
    )
    tables = [
        report.steps_table(result.totals),
        *report.members_tables(result.head_count, result.exits),
        *note_report.note_tables(result.note),
    ]
    for table in tables:
        print_report_table(table)
    print_defaults(manifest)
    say()
    for note in (*manifest["notes"], *note_report.policies(manifest, result.note)):
        say(note)
