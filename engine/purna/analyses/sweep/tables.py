"""A finished sweep as tables."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from purna.basis.document import locate
from purna.compiler.load import Basis
from purna.group_key import label_order
from purna.scenarios.asking import Scenario
from purna.scenarios.sensitivities import POINT
from purna.scenarios.sweeping import ScenarioJobs
from purna.scenarios.totals import Totals
from purna.valuation.values import money_columns
from purna_kernels.layout import Floats


def scenario_labels(basis: Basis, scenarios: list[Scenario], taken: Sequence[str]) -> pl.DataFrame:
    """`scenario`, and each varied name with the value that it has there."""
    columns = [pl.Series("scenario", [scenario.name for scenario in scenarios])]
    resolved = basis.resolved()
    for name in dict.fromkeys(name for scenario in scenarios for name in scenario.settings):
        holder, key = locate(resolved, name, basis.name)
        values = [scenario.settings.get(name, holder.get(key)) for scenario in scenarios]
        is_numeric = all(
            value is None or isinstance(value, int | float | np.number) for value in values
        )
        typed = [
            None if value is None else (float if is_numeric else str)(value) for value in values
        ]
        columns.append(pl.Series(f"varied_{name}" if name in taken else name, typed))
    return pl.DataFrame(columns)


def rate_risk(frame: pl.DataFrame) -> dict[str, dict[str, float]]:
    """Effective duration and convexity, from the discount rate a point up and down."""
    risk = {}
    for name in frame.columns:
        if name.startswith(("pvfb", "liability_")) and frame[name][0]:
            base, up, down = frame[name][:3]
            duration = (down - up) / (2 * base * POINT)
            risk[name] = {
                "duration": duration,
                "convexity": (up + down - 2 * base) / (base * POINT**2),
            }
    return risk


def scenario_tables(
    labels: pl.DataFrame, work: ScenarioJobs, totals: Totals, by_group: bool
) -> dict[str, pl.DataFrame]:
    """For the first scenarios, as many as have `labels`. A total that a scenario's basis does not
    have is empty."""
    nothing, absent, columns = work.no_totals(), work.no_totals(), work.columns
    for case in work.cases:
        own = ("count", *money_columns(case.plan.rules))
        absent[case.number] = [name not in own for name in columns]

    def figures(sums: Floats) -> pl.DataFrame:
        shown = np.where(absent, np.nan, sums)[: labels.height]
        return pl.DataFrame(shown, columns, orient="row").fill_nan(None)

    groups = sorted(totals.items(), key=lambda item: label_order(item[0])) or [(None, nothing)]
    tables = {"scenarios": labels.hstack(figures(sum((sums for _, sums in groups), nothing)))}
    if by_group:
        each = (
            labels.with_columns(group=pl.lit(label, pl.String)).hstack(figures(sums))
            for label, sums in groups
        )
        numbered = pl.concat(frame.with_row_index("#") for frame in each)
        tables["groups"] = numbered.sort("#", maintain_order=True).drop("#")
    return tables
