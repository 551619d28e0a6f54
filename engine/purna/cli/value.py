"""purna value"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

import purna
from purna import wording
from purna.cli import options
from purna.cli.display import print_defaults, print_figures, print_json, print_table, say
from purna.wording import amount, percent, share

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

    CENSUS is a Parquet, CSV or xlsx file, a folder of Parquet files, a pattern or an s3:// address.
    """
    with options.api_options(**chosen) as run:
        loaded = options.read_basis(basis, settings, sheet)
        manifest = purna.value(census, loaded, cash_flows=cash_flows, keep=keep, **run).manifest
        run["listener"].event(
            "totals", **{key: manifest[key] for key in ("run_id", "rows", "totals")}
        )
    if as_json:
        print_json({key: manifest[key] for key in _FOR_SCRIPTS if key in manifest})
    else:
        _print_valuation(manifest)
        print_defaults(manifest)
        _print_assumptions(loaded)
        say(f"\nResults are in {chosen['out']}")


def _print_valuation(manifest: Mapping[str, Any]) -> None:
    totals, rows = manifest["totals"], manifest["rows"]
    currency = f", in {manifest['currency']}" if manifest["currency"] else ""
    say(f"{manifest['title'] or 'Valuation'} at {manifest['valuation_date']}{currency}")
    fates = [f"{count:,} {fate.replace('_', ' ')}" for fate, count in rows.items()]
    say(", ".join(fates).replace(" read", " rows read"))
    if skipped := manifest["inputs"]["census"].get("skipped"):
        say("Skipped: " + ", ".join(f"{count:,} as {reason}" for reason, count in skipped.items()))
    methods = wording.methods_in(totals)
    groups = manifest["totals_by_status"]
    groups = {**groups, "all": totals} if len(groups) != 1 else groups
    columns = ("count", "pay", "pvfb", *(f"liability_{m}" for m in methods[:1] if len(groups) > 1))
    print_table(
        "",
        [
            "Status",
            "Head count",
            "Payroll",
            "Value of benefits (pvfb)",
            *(f"Liability ({c[10:]})" for c in columns[3:]),
        ],
        ([status, *(amount(sums[c]) for c in columns)] for status, sums in groups.items()),
    )
    costs = {
        "normal_cost": "Normal cost",
        "net_normal_cost": "Net of members",
        "supplemental_cost": "Supplemental",
    }
    costs = {
        cost: name for cost, name in costs.items() if any(f"{cost}_{m}" in totals for m in methods)
    }

    def figures(method: str) -> list[str]:
        paid = (totals[f"{cost}_{method}"] for cost in costs)
        pairs = ((amount(cost), percent(share(cost, totals["pv_year_pay"]), 2)) for cost in paid)
        return [
            method,
            amount(totals[f"liability_{method}"]),
            *(cell for pair in pairs for cell in pair),
        ]

    if methods:
        headers = [header for name in costs.values() for header in (name, "of pay")]
        print_table("", ["Method", "Liability", *headers], map(figures, methods))
    if "funding" in manifest:
        _print_funding(manifest["funding"])
    others: list[tuple[str, float | str]] = [
        (f"Value of future {payer} contributions", totals[name])
        for payer in ("member", "employer")
        if (name := f"pv_{payer}_contributions") in totals
    ]
    if manifest.get("duration") is not None:
        others.append(
            ("Macaulay duration of the puc liability", f"{manifest['duration']:.1f} years")
        )
    if (rate := manifest.get("single_equivalent_rate")) is not None:
        others.append(("Single equivalent discount rate", percent(rate, 3)))
    if others:
        print_figures("", others)


def _print_assumptions(basis: "Basis") -> None:
    from purna.reporting.assumptions import assumptions, names_used

    rows, used = list(assumptions(basis)), names_used(basis)
    if given := [f"{n} = {z:.10g}" for n, z in basis.spec.parameters.items() if n in used]:
        rows.append(("Parameters", ", ".join(given)))
    print_table("Assumptions", ["", ""], rows, left=(0, 1))


def _print_funding(funding: Mapping[str, Any]) -> None:
    rows = [
        [method, percent(of["funded_ratio"]), amount(of["unfunded_liability"])]
        + (
            [amount(of["amortisation_payment"]), percent(of["amortisation_rate"], 2)]
            if "amortisation_payment" in of
            else []
        )
        for method, of in funding["methods"].items()
    ]
    headers = ["Method", "Funded", "Unfunded liability", "First payment to clear it", "of payroll"]
    print_table(
        f"Funding, with assets of {amount(funding['assets'])}",
        headers[: max(map(len, rows), default=3)],
        rows,
    )
    say(
        "The aggregate method's contribution rate is "
        f"{percent(funding['aggregate_rate'], 2)} of pay."
    )
