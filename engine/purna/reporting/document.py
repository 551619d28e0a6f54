"""A report's contents, apart from how it is shown."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure

from purna import wording
from purna.wording import amount, percent, unit_for

_CELLS = re.compile(r"""['"].*['"](?= at the foot| was read)""")


@dataclass(frozen=True)
class Money:
    value: float


@dataclass(frozen=True)
class Share:
    value: float | None
    signed: bool = False


Cell = str | int | float | Money | Share | None
Headlines = list[tuple[str, Cell]]


@dataclass
class Table:
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    strong: Sequence[int] = ()  # the rows that are totals
    page_rows: int | None = None  # a page shows at most this many; a workbook has all

    def unit(self) -> tuple[float, str] | None:
        sums = [abs(cell.value) for row in self.rows for cell in row if isinstance(cell, Money)]
        return unit_for(max(sums) / 10) if sums else None


@dataclass
class Chart:
    title: str
    figure: Figure


@dataclass
class Section:
    title: str
    blocks: list[str | Table | Chart] = field(default_factory=list)


@dataclass
class Report:
    title: str
    subtitle: str
    currency: str
    headlines: Headlines
    sections: list[Section]

    @classmethod
    def of(
        cls, manifest: Mapping[str, Any], subtitle: str, headlines: Headlines, *sections: Section
    ) -> "Report":
        title = manifest["title"] or "Pension plan"
        return cls(title, subtitle, manifest["currency"], headlines, list(sections))


def money(value: float | None) -> Money | None:
    return None if value is None else Money(value)


def change(by: float, before: float) -> Share:
    return Share(wording.share(by, before), signed=True)


def shown(cell: Cell, size: float = 1.0) -> str:
    """A cell as text, with money in units of `size`."""
    if isinstance(cell, Money):
        return (
            amount(round(cell.value, 2), most_decimals=2)
            if size == 1
            else f"{round(cell.value / size, 1) + 0.0:,.1f}"
        )
    if isinstance(cell, Share):
        return percent(cell.value, 2 if cell.signed else 1, cell.signed)
    if isinstance(cell, float):
        return f"{cell:,.10g}" if abs(cell) < 1000 else f"{cell:,.0f}"
    return f"{cell:,}" if isinstance(cell, int) else cell or ""


def headline(cell: Cell, currency: str) -> str:
    if not isinstance(cell, Money):
        return shown(cell)
    size, name = unit_for(cell.value * 10)
    figure = f"{cell.value / size:,.1f} {name}" if name else shown(cell)
    return f"{currency} {figure}".strip()


def assumptions_table(title: str, basis: Mapping[str, Any]) -> Table:
    rows = [row for row in wording.assumptions(basis) if row[0] != "Parameters"]
    return Table(
        title,
        ["Assumption", "As the basis gives it"],
        [*rows, *((n, f"{z:,.10g}") for n, z in basis["parameters"].items())],
    )


def record(manifest: Mapping[str, Any]) -> Section:
    """What an auditor needs to repeat the run."""
    rows = [
        ("Run", manifest["run_id"]),
        ("Made by", f"purna {manifest['version']}, {manifest['finished']}"),
    ]
    for name, given in manifest["inputs"].items():
        label = name.replace("_", " ").capitalize()
        if name.endswith("census"):
            rows += [
                (f"{label}: {file['path'] or 'in memory'}", file["sha256"])
                for file in given["files"]
            ]
        elif name.endswith("basis"):
            rows.append((f"{label}: {given['name']}", given["basis"]))
            rows += [(f"Setting: {key}", str(value)) for key, value in given["settings"].items()]
            rows += [(f"Table: {file}", digest) for file, digest in given["tables"].items()]
        elif given:
            rows.append((f"{label}: {given['name']}", given["sha256"]))
    return Section(
        "Record",
        [Table("The inputs and their SHA-256 hashes", ["Item", "Value"], rows, page_rows=60)],
    )


def data_quality(manifest: Mapping[str, Any], personal: bool) -> Section:
    """Cells that warnings quote from the census are shown only if `personal` data may be."""
    rows = manifest["rows"]
    section = Section(
        "Data",
        [
            f"Of {rows['read']:,} rows read, {rows['rejected']:,} could not be valued and "
            "are in no figure."
        ],
    )
    if manifest["rejects"]:
        section.blocks.append(
            Table("Rows that were rejected", ["Cause", "Rows"], list(manifest["rejects"].items()))
        )
    for warning in manifest["warnings"]:
        section.blocks.append(f"Warning: {warning if personal else _CELLS.sub('[...]', warning)}")
    return section
