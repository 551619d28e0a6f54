"""The report's section on pay: the rises that were seen, and the merit scale."""

import polars as pl

from purna.analyses.study.exposure import PAY_SUMS
from purna.analyses.study.rates_chart import KEY_NAMES
from purna.phrases import tr
from purna.reporting.document import Chart, Section, Table
from purna.reporting.figures import Cell, Share, Year, head_count

LONGEST_SERVING = 0.2  # of the count: those whose rise is taken for the general one
FEWEST_DRAWN = 0.001  # of the count: a service with fewer members would show only noise
_RISES = {
    name: pl.col(f"{name}_pay") / pl.col("opening_pay") - 1 for name in ("actual", "expected")
}


def rises_by(pay: pl.DataFrame, key: str) -> pl.DataFrame:
    """The sums of pay by a key, with the `actual` and the `expected` rise."""
    return pay.group_by(key).agg(pl.sum(*PAY_SUMS)).with_columns(**_RISES).sort(key)


def merit_scale(pay: pl.DataFrame) -> pl.DataFrame:
    """The rises by service. `actual_merit` and `expected_merit` are those rises less that of the
    longest years of service that hold a fifth of the count, which have `is_longest`."""
    rises, count = rises_by(pay, "service"), pl.col("count")
    with_longer = count.cum_sum(reverse=True).shift(-1, fill_value=0)
    rises = rises.with_columns(is_longest=with_longer < LONGEST_SERVING * count.sum())
    general = rises.filter("is_longest").select(pl.sum(*PAY_SUMS)).select(**_RISES)
    return rises.with_columns(
        (pl.col(name) - general[name].item()).alias(f"{name}_merit") for name in _RISES
    )


def _lines(title: str, scale: pl.DataFrame, ending: str = "") -> Chart:
    rows = scale.filter(pl.col("count") >= FEWEST_DRAWN * pl.sum("count"))
    series = {
        tr("Actual"): rows[f"actual{ending}"].to_list(),
        tr("Expected"): rows[f"expected{ending}"].to_list(),
    }
    across = KEY_NAMES["service"]
    return Chart(title, "lines", rows["service"].to_list(), series, tr("Rise"), across, Share, True)


def rises_by_year(pay: pl.DataFrame) -> Table:
    rows: list[list[Cell]] = [
        [Year(year), head_count(count), Share(actual, 2), Share(expected, 2)]
        for year, count, actual, expected in rises_by(pay, "year")["year", "count", *_RISES].rows()
    ]
    headers = [tr("Year"), tr("Head count"), tr("Actual rise"), tr("Expected rise")]
    return Table(tr("Pay rises by year"), headers, rows)


def pay_section(pay: pl.DataFrame) -> Section:
    if pay.is_empty():
        return Section(tr("Pay"), [tr("Nobody was active, with a salary, at both ends of a year.")])
    overall, scale = pay.select(pl.sum(*PAY_SUMS)).select(**_RISES), merit_scale(pay)
    figures = ("actual", "expected", "actual_merit", "expected_merit")
    rows: list[list[Cell]] = [
        [service, head_count(count), *(Share(rise, 2) for rise in rises)]
        for service, count, *rises in scale["service", "count", *figures].rows()
    ]
    headers = [KEY_NAMES["service"], tr("Head count"), tr("Actual rise"), tr("Expected rise")]
    headers += [tr("Actual merit rise"), tr("Expected merit rise")]
    return Section(
        tr("Pay"),
        [
            tr(
                "The pay of those who stayed in service rose by {actual} a year, where the basis "
                "expected {expected}. No change is proposed, since past general rises are no guide "
                "to future ones.",
                **{name: Share(overall[name].item(), 2) for name in _RISES},
            ),
            rises_by_year(pay),
            _lines(tr("Pay rises by service"), scale),
            tr(
                "The merit scale is the rise at each service, less that of the members with "
                "{years} or more years, who are the longest-serving fifth.",
                years=scale.filter("is_longest")["service"][0],
            ),
            _lines(tr("The merit scale"), scale, "_merit"),
            Table(tr("Pay rises and the merit scale"), headers, rows, page_rows=0),
        ],
    )
