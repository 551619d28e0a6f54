"""Opening a census without valuing it, which is quick."""

import polars as pl

from purna.census.source import Census
from purna.files.options import CensusOptions
from purna.names import STANDARD_COLUMNS


def opened(source, own=None, mapped=None, tested=(), **options):
    """`own` gives the types of columns beside the standard ones."""
    return Census(
        source,
        kinds=STANDARD_COLUMNS | dict.fromkeys(tested, "number") | (own or {}),
        valuation_year=2025,
        mapped=mapped,
        only_tested=tested,
        options=CensusOptions(**options),
    )


def column(census, name):
    """A column as Python's values, with dates as text."""
    batch = census.read(0, census.rows, [name])
    if name == "member_id":
        return batch.ids.to_list()
    if census.kinds[name] == "date":
        return batch.dates(name).cast(pl.String).to_list()
    if census.kinds[name] == "number":
        return batch.numbers(name).to_list()
    return batch.words(name).to_series().to_list()


def doubts(census):
    return [(doubt.name, doubt.stops) for doubt in census.warnings]
