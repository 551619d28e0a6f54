"""purna value"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

import purna
from purna.cli import options
from purna.cli.display import print_blocks, print_defaults, print_json, print_table, say
from purna.privacy import impersonal_totals
from purna.wording import methods_in

if TYPE_CHECKING:
    from purna.compiler.load import Basis

_FOR_SCRIPTS = (
    "run_id",
    "valuation_date",
    "totals",
    "rows",
    "duration",
    "single_equivalent_rate",
    "funding",
    "defaults",
    "warnings",
)


@click.command()
@click.argument("census")
@options.basis_options
@click.option("--cash-flows", is_flag=True, help="Add the expected payments and workforce by year.")
@click.option(
    "--keep", multiple=True, metavar="COLUMN", help="Carry a census column into members/."
)
@options.run_options
def value(
    census: str,
    basis: str,
    settings: tuple[str, ...],
    cash_flows: bool,
    keep: tuple[str, ...],
    sheet: str | None,
    as_json: bool,
    **chosen: Any,
) -> None:
    """Value every member of a census.

    CENSUS is a Parquet or CSV file, a workbook, a folder of files, a pattern or a cloud's address;
    or a Delta table, an Iceberg table or a query on PostgreSQL.
    """
    with options.api_options(**chosen) as run:
        loaded = options.read_basis(basis, settings, sheet)
        manifest = purna.value(census, loaded, cash_flows=cash_flows, keep=keep, **run).manifest
        totals = impersonal_totals(manifest["totals"], manifest["totals_by_status"].values())
        run["listener"].event(
            "totals", run_id=manifest["run_id"], rows=manifest["rows"], totals=totals
        )
    if as_json:
        print_json({key: manifest[key] for key in _FOR_SCRIPTS if key in manifest})
    else:
        _print_valuation(manifest)
        print_defaults(manifest)
        _print_assumptions(loaded)
        say(f"\nResults are in {chosen['out']}")


def _print_valuation(manifest: Mapping[str, Any]) -> None:
    from purna.analyses.value import report
    from purna.reporting.document import Block

    totals, rows = manifest["totals"], manifest["rows"]
    currency = f", in {manifest['currency']}" if manifest["currency"] else ""
    say(f"{manifest['title'] or 'Valuation'} at {manifest['valuation_date']}{currency}")
    counts = [f"{count:,} {outcome.replace('_', ' ')}" for outcome, count in rows.items()]
    say(", ".join(counts).replace(" read", " rows read"))
    if skipped := manifest["inputs"]["census"].get("skipped"):
        say("Skipped: " + ", ".join(f"{count:,} as {reason}" for reason, count in skipped.items()))
    blocks: list[Block] = [report.by_status(manifest), *report.pensions(manifest)]
    if methods_in(totals):
        blocks.append(report.by_method(totals))
    blocks += report.contributions(totals)
    if "funding" in manifest:
        blocks += report.funding_position(manifest)
    print_blocks([*blocks, *report.duration(manifest)])


def _print_assumptions(basis: "Basis") -> None:
    from purna.reporting.assumptions import assumptions, names_used

    rows, used = list(assumptions(basis)), names_used(basis)
    if given := [f"{n} = {z:.10g}" for n, z in basis.spec.parameters.items() if n in used]:
        rows.append(("Parameters", ", ".join(given)))
    print_table("Assumptions", ["", ""], rows, left=(0, 1))
