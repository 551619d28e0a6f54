"""Naming and charting figures that are split by cohort, or by a column of the user's."""

from collections.abc import Callable
from typing import NamedTuple

import polars as pl

from purna.phrases import tr
from purna.reporting.document import Chart
from purna.wording import name_in_words

MOST_BARS = 30


class GroupTitle(NamedTuple):
    heading: str
    in_a_sentence: str


_COLUMNS = {
    "birth_year": GroupTitle(tr("Year of birth"), tr("year of birth")),
    "hire_year": GroupTitle(tr("Year of hire"), tr("year of hire")),
    "retirement_year": GroupTitle(tr("Year of retirement"), tr("year of retirement")),
    "status": GroupTitle(tr("Status"), tr("status")),
    "pay": GroupTitle(tr("Yearly pay"), tr("yearly pay")),
    "sex": GroupTitle(tr("Sex"), tr("sex")),
}


def cohort_name(column: str) -> GroupTitle:
    """What members are grouped by, in words."""
    return _COLUMNS.get(column) or GroupTitle(name_in_words(column), column.replace("_", " "))


def group_name(label: str | None) -> str:
    return label or tr("None given")


def stacked(
    title: str, frame: pl.DataFrame, name_of: Callable[[str], str], label: str, across: str
) -> Chart:
    """From three columns: the place, the series and the value.

    Years stand in their order, and other places by size.
    """
    place, name, value = frame
    frame = pl.DataFrame({"place": place.cast(pl.String), "name": name, "value": value})
    years = frame["place"].cast(pl.Int32, strict=False)
    are_years = years.null_count() == place.null_count() < len(years)
    if are_years and years.drop_nulls().is_between(1700, 2700).all():
        frame, known = frame.with_columns(years), years.drop_nulls().sort()
        keys = places = list(range(known[0], known[-1] + 1))
        if years.has_nulls():
            across = tr("{group}, where one is given", group=across)
    else:
        sizes = frame.group_by("place").agg(pl.col("value").abs().sum())
        keys = sizes.sort("value", "place", descending=[True, False])["place"].to_list()
        if len(keys) > MOST_BARS:
            keys, across = keys[:MOST_BARS], tr("{group}: the largest", group=across)
        places = list(map(group_name, keys))  # type: ignore[arg-type]
    sums = {row[:2]: row[2] for row in frame.group_by("name", "place").sum().rows()}
    series = {name_of(n): [sums.get((n, key), 0.0) for key in keys] for n in name.unique().sort()}
    return Chart(title, "columns", places, series, label, across)
