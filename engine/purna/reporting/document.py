"""A report's contents, apart from its form and its language."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from purna.phrases import tr
from purna.reporting.figures import Cell, Money, MoneyUnit, Number, Share
from purna.wording import unit_for

if TYPE_CHECKING:
    import matplotlib.figure

    from purna.reporting.language import Language

Headlines = list[tuple[str, Cell]]


class Total(list[Cell]):
    """A row in bold that adds up the rows numbered `of`, or else those since the last total.

    In a workbook each of its cells that is the sum of those rows becomes a formula. One that is
    not, such as an average, stays a number.
    """

    def __init__(self, cells: Sequence[Cell], of: Sequence[int] | None = None) -> None:
        super().__init__(cells)
        self.of = of


@dataclass
class Table:
    title: str
    headers: Sequence[Cell]
    rows: Sequence[Sequence[Cell]]
    strong: Sequence[int] = ()  # rows in bold that are no totals, such as an opening balance
    page_rows: int | None = None  # a page shows at most this many; a workbook has all

    def largest_sum(self) -> float | None:
        cells = (cell for row in self.rows for cell in row)
        sums = (abs(c.value) for c in cells if isinstance(c, Money) and c.value is not None)
        return max(sums, default=None)

    def unit(self, beside: Iterable["Block"] = ()) -> MoneyUnit | None:
        """How to show its money, if it has any. Tables that stand together share a unit."""
        if self.largest_sum() is None:
            return None
        tables = (block for block in (self, *beside) if isinstance(block, Table))
        sums = [largest for table in tables if (largest := table.largest_sum())] or [0.0]
        size, name = unit_for(max(sums) / 10)
        if not name:
            return MoneyUnit(size, name, 2 if max(sums) < 10_000 else 0)
        digits = len(f"{min(sums) / size:.0f}")
        return MoneyUnit(size, name, min(max(5 - digits, 0), 2))

    def numeric_columns(self) -> set[int]:
        cells = (pair for row in self.rows for pair in enumerate(row))
        return {column for column, cell in cells if not isinstance(cell, str | None)}

    def is_strong(self, row: int) -> bool:
        return row in self.strong or isinstance(self.rows[row], Total)

    def parts_of(self, row: int) -> Sequence[int]:
        """The rows that a row adds up: none, unless it is a total."""
        total = self.rows[row]
        if not isinstance(total, Total):
            return ()
        if total.of is not None:
            return total.of
        last = max((k for k in range(row) if isinstance(self.rows[k], Total)), default=-1)
        return range(last + 1, row)


@dataclass
class Chart:
    """A chart as its figures. A page draws it, and a workbook makes it a chart of its own.

    columns    upright, with the series stacked
    bars       horizontal, with the series side by side
    lines      a line for each series, along places that are numbers
    fan        the series are percentiles in rising order, and the middle one is a line
    waterfall  one series, whose first and last values are levels and the others steps
    pyramid    horizontal and stacked: each series has a value to the left of zero for each place,
               and then one to the right for each place
    """

    title: str
    kind: Literal["columns", "bars", "lines", "fan", "waterfall", "pyramid"]
    places: Sequence[str] | Sequence[float]  # names, or numbers such as years
    series: Mapping[str, Sequence[float | None]]
    label: str = ""  # of the values
    across: str = ""  # the label of the places
    unit: type[Money] | type[Share] | type[Number] = Money
    from_zero: bool = False  # whether the axis of the values reaches down to 0
    ceiling: float | None = None  # and where it then stops, if some values are too high to show


@dataclass
class Picture:
    """A chart of no common kind, which a workbook holds as an image."""

    title: str
    draw: Callable[["Language"], "matplotlib.figure.Figure"]


Block = str | Table | Chart | Picture


@dataclass
class Section:
    title: str
    blocks: list[Block] = field(default_factory=list)


@dataclass
class Report:
    title: str
    subtitle: str
    currency: str
    headlines: Headlines
    sections: list[Section]
    notice: str = ""  # to be read before anything else

    def largest_headline(self) -> float:
        return Table("", (), self.headlines).largest_sum() or 0.0

    @classmethod
    def of(
        cls, manifest: Mapping[str, Any], subtitle: str, headlines: Headlines, *sections: Section
    ) -> "Report":
        title = manifest["title"] or tr("Pension plan")
        return cls(title, subtitle, manifest["currency"], headlines, list(sections))
