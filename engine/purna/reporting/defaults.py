"""The audit of a run's defaults, for a report and for the terminal."""

from collections.abc import Iterator, Mapping
from typing import Any

from purna.phrases import tr
from purna.reporting.document import Table
from purna.reporting.figures import Cell, Money, Share
from purna.wording import share

_TITLES = {
    "old_": tr("Defaults in last year's census"),
    "": tr("Defaults"),
    "new_": tr("Defaults after the reform"),
}


def defaults_tables(manifest: Mapping[str, Any]) -> Iterator[Table]:
    """Each default's rows and their liability, for each basis of a run that has defaults."""
    for prefix, title in _TITLES.items():
        if (in_all := manifest.get(f"{prefix}defaulted")) is None:
            continue
        rows: list[list[Cell]] = []
        named = {**manifest[f"{prefix}defaults"], tr("Rows that took a default"): in_all}
        for name, of in named.items():
            part = share(of["liability"], in_all["liability"]) or 0.0
            rows.append(
                [name, of["rows"], Money(of["liability"]), Share(part * (in_all["share"] or 0))]
            )
        headers = [tr("Column"), tr("Rows"), tr("Liability"), tr("Of the total")]
        yield Table(title, headers, rows, strong=[len(rows) - 1])
