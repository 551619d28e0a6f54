"""purna solve"""

from typing import TYPE_CHECKING, Any

import click

import purna
from purna.cli import options
from purna.cli.display import print_defaults, print_figures, print_json, print_row_counts, say

if TYPE_CHECKING:
    from purna.analyses.solve.workflow import Solution
    from purna.runs.options import RunOptions

_FOR_SCRIPTS = ("value", "for", "until", "left", "right", "steps", "rows", "totals", "warnings")


@click.command()
@click.argument("census")
@options.basis_options
@click.option(
    "--for",
    "vary",
    required=True,
    metavar="NAME=LOW:HIGH",
    help="The parameter or dotted key to find, and the range in which to look.",
)
@click.option(
    "--until",
    required=True,
    metavar='"A == B"',
    help="Two formulas of the totals, `assets` and the parameters, which are to agree.",
)
@click.option(
    "--project",
    is_flag=True,
    help="Let the formulas read a year's figure, as funded_ratio(2055) or assets(time=30).",
)
@click.option("--out", metavar="DIR", help="Keep the valuation, or the projection, at the answer.")
@click.option("--overwrite", is_flag=True, help="Replace an earlier result in DIR.")
@options.rejects_option
@options.doubt_options
@options.sheet_option
@options.threads_option
@options.batch_rows_option
@options.json_option
@options.log_format_option
def solve(
    census: str,
    basis: str,
    settings: tuple[str, ...],
    vary: str,
    until: str,
    project: bool,
    out: str | None,
    overwrite: bool,
    sheet: str | None,
    as_json: bool,
    **chosen: Any,
) -> None:
    """Find the value of a parameter at which two figures agree.

    For instance, the accrual that the assets would pay for:

    \b
        --for accrual=0:0.05 --until "liability_puc == assets"

    Or the parameter `rate` that funds the plan by 2055:

    \b
        --for rate=0:0.5 --until "funded_ratio(2055) == 1" --project
    """
    with options.api_options(out=out, **chosen) as run:
        read = options.read_basis(basis, settings, sheet)
        searching: RunOptions = {**run, "out": None}
        result = purna.solve(census, read, vary, until, project=project, **searching)
        if out:  # its doubts have been judged already
            keeping: RunOptions = {**run, "overwrite": overwrite, "strict": False}
            (purna.project if project else purna.value)(census, result.basis, **keeping)
    if as_json:
        print_json({key: result.manifest[key] for key in _FOR_SCRIPTS})
    else:
        _print_solution(result)
        if out:
            say(f"\nResults are in {out}")


def _print_solution(result: "Solution") -> None:
    from purna.analyses.solve.search import shown

    manifest, rows = result.manifest, result.manifest["rows"]
    say(f"{manifest['for']} = {result.value:.10g}")
    say(f"\nThere, {manifest['until']}: both sides are {shown(manifest['left'])}.")
    print_row_counts(rows)
    print_defaults(manifest)
    print_figures("The totals at that value", result.totals.items())
