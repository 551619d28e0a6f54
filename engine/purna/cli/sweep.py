"""purna sweep"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

import purna
from purna import wording
from purna.cli import options
from purna.cli.display import print_defaults, print_frame, print_json, print_table, say
from purna.wording import amount, counted, percent, share

if TYPE_CHECKING:
    import polars as pl

_FOR_SCRIPTS = ("run_id", "rows", "sensitivities", "key_rates", "warnings")
SHOWN = 40  # scenarios


@click.command()
@click.argument("census")
@options.basis_options
@click.option(
    "--vary",
    multiple=True,
    metavar="NAME=VALUES",
    callback=options.pairs,
    help="A parameter or dotted key, with a list or LOW:HIGH:STEP. Several make a grid.",
)
@click.option("--scenarios", metavar="FILE", help="A file with a scenario in each row.")
@click.option("--sensitivities", is_flag=True, help="Move each assumption alone.")
@click.option("--key-rates", metavar="YEARS", help="Key-rate durations, as in 2,5,10,20,30.")
@click.option("--members", is_flag=True, help="Also write each member's figures, by scenario.")
@click.option("--by", metavar="COLUMN", help="Also give the totals for each value of a column.")
@options.plot_option
@click.option("--figure", metavar="TOTAL", help="The total to plot. Default: the first liability.")
@options.run_options
def sweep(
    census: str,
    basis: str,
    settings: tuple[str, ...],
    vary: tuple[str, ...],
    scenarios: str | None,
    sensitivities: bool,
    key_rates: str | None,
    members: bool,
    by: str | None,
    plot: str | None,
    figure: str | None,
    sheet: str | None,
    as_json: bool,
    **chosen: Any,
) -> None:
    """Value a census under many scenarios."""
    varied = {name.strip(): values for name, _, values in (pair.partition("=") for pair in vary)}
    if (sensitivities or key_rates is not None) == bool(vary or scenarios):
        raise click.UsageError(
            "Give --vary or --scenarios, or else --sensitivities or --key-rates."
        )
    if len(varied) < len(vary):
        raise click.UsageError("Give each name to --vary once, with all its values.")
    with options.api_options(**chosen) as run:
        loaded = options.read_basis(basis, settings, sheet)
        result = purna.sweep(
            census,
            loaded,
            varied,
            scenarios=scenarios,
            sensitivities=sensitivities,
            key_rates=key_rates,
            members=members,
            by=by,
            **run,
        )
    frame, manifest = result.scenarios, result.manifest
    methods = wording.methods_in(frame.columns)
    figures = ["pvfb", *(f"{name}_{m}" for m in methods for name in ("liability", "normal_cost"))]
    if as_json:
        print_json(
            {
                "scenarios": frame.to_dicts(),
                **{k: manifest[k] for k in _FOR_SCRIPTS if k in manifest},
            }
        )
    else:
        say(
            f"{counted(frame.height, 'scenario')} of {manifest['rows']['valued']:,} rows at "
            f"{manifest['valuation_date']}"
        )
        if sensitivities:
            _print_sensitivities(frame, figures, manifest["sensitivities"])
        else:
            title = f"The first {SHOWN}" if frame.height > SHOWN else ""
            print_frame(title, frame.select("scenario", *manifest["varied"], *figures).head(SHOWN))
        if result.key_rates is not None:
            _print_key_rates(result.key_rates)
        print_defaults(manifest)
        say(f"\nResults are in {chosen['out']}")
    if plot:
        from purna.analyses.sweep.charts import sweep_chart
        from purna.reporting import charts

        charts.save(sweep_chart(frame, manifest, figure), manifest["currency"], plot)


def _print_sensitivities(
    frame: "pl.DataFrame", figures: list[str], risk: Mapping[str, Any]
) -> None:
    base, *others = frame.to_dicts()
    rows = [["base", *(amount(base[name]) for name in figures)]]
    rows += [
        [
            row["scenario"],
            *(percent(share(row[n] - base[n], base[n]), 2, signed=True) for n in figures),
        ]
        for row in others
    ]
    rows += [
        [
            f"effective {measure}",
            *(f"{risk[name][measure]:.2f}" if name in risk else "" for name in figures),
        ]
        for measure in ("duration", "convexity")
    ]
    print_table("", ["", *figures], rows)


def _print_key_rates(durations: "pl.DataFrame") -> None:
    rows = (
        ["parallel shift" if key is None else f"{key:g} years", *(f"{z:.2f}" for z in figures)]
        for key, *figures in durations.rows()
    )
    print_table("Key-rate durations", ["", *durations.columns[1:]], rows)
