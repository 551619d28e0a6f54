"""Doubts about a census's people and their figures, from the evidence that a run has gathered."""

from collections.abc import Iterator
from math import isclose

import numpy as np

from purna.census.source import Census
from purna.compiler.fields import ColumnField
from purna.doubts import MATERIAL, Doubt
from purna.names import column_name
from purna.screening.lives import weighted_median
from purna.valuation.data_checks import DATA_CHECKS
from purna.valuation.evidence import Evidence, Holding
from purna.valuation.plan import Plan
from purna.wording import amount, counted, percent
from purna_kernels import layout as at
from purna_kernels.layout import Floats

FAR_BELOW = 20  # a salary of under a twentieth of the median is for an hour, a day or a week
FAR_ABOVE = 200  # times the median, which is then itself for an hour or a day
SURELY_A_TOTAL = 10  # figures, of which one is not the sum of the others by chance
_PERIODS = {"monthly": 12, "weekly": 52, "in thousands": 1000}


def people_doubts(census: Census, evidence: Evidence) -> Iterator[Doubt]:
    yield from _failed_checks(census, evidence)
    if total := _total_valued(census, evidence):
        yield total
    has_total = total is not None or _has_labelled_total(census)
    yield from _mixed_salaries(census, evidence, has_total)


def _has_labelled_total(census: Census) -> bool:
    return any(doubt.name == "total_valued" for doubt in census.warnings)


def _failed_checks(census: Census, evidence: Evidence) -> Iterator[Doubt]:
    for check in DATA_CHECKS:
        if (flagged := evidence.flagged.get(check.name)) is None:
            continue
        places = [census.place(row) for row, _ in flagged.examples]
        if flagged.rows > len(places):
            places.append("...")
        found = f"{counted(flagged.rows, 'member')} {check.text} ({', '.join(places)})"
        if check.serious is None and (particulars := flagged.examples[0][1]):
            found += f": in the first, {particulars}"
        is_small = flagged.serious.share_of(evidence.everyone) <= MATERIAL
        minor = check.serious is not None and is_small
        yield Doubt(check.name, f"{census.name}: {found}. {check.fix}", minor)


def _total_valued(census: Census, evidence: Evidence) -> Doubt | None:
    """A row of totals that has no label. Among few rows, a round figure may be the sum of the
    others by chance, so there its row must also have no sex."""
    if _has_labelled_total(census):
        return None
    for name, column in evidence.sums.items():
        figure, lacks_sex, row = column.largest
        is_round = float(f"{figure:.3g}") == figure
        is_enough = column.rows > (SURELY_A_TOTAL if is_round and not lacks_sex else 3)
        if is_enough and figure > 3 and isclose(2 * figure, column.total, rel_tol=1e-6):
            return Doubt(
                "total_valued",
                f"{census.name}: {census.place(row)} is taken for a member, but its {name} is the "
                "sum of all the others'. If it is a total, remove it, or drop it with leave_out "
                "under [census].",
            )
    return None


def _mixed_salaries(census: Census, evidence: Evidence, has_total: bool) -> Iterator[Doubt]:
    """Salaries so far from the median that they must be for another period, or in another unit.
    In a census that `has_total`, that row explains a salary far above it."""
    bands = [people for _, people in sorted(evidence.salaries.items())]
    everyone = sum(bands, Holding())
    if not everyone.heads:
        return
    heads = np.array([band.heads for band in bands])
    salaries = np.array([band.money for band in bands]) / heads
    upper, lower = weighted_median(salaries, heads), -weighted_median(-salaries, heads)
    if everyone.heads <= 2 and lower == 1:  # a worked example, with figures for each unit of pay
        return
    median = (upper + lower) / 2
    low = sum((b for b in bands if FAR_BELOW * b.money < b.heads * median), Holding())
    high = sum((b for b in bands if b.money > FAR_ABOVE * b.heads * median), Holding())
    far_out = {"under a twentieth of": low}
    if not has_total:
        far_out[f"over {FAR_ABOVE} times"] = high
    for how_far, people in far_out.items():
        change = (people.heads * median - people.money) / everyone.money
        if abs(change) > MATERIAL:
            yield Doubt(
                "mixed_salaries",
                f"{census.name}: for {counted(round(people.heads), 'member')} the salary is "
                f"{how_far} the median, {amount(median)}, and averages "
                f"{amount(people.money / people.heads)}. At the median, they would change the "
                f"payroll by {percent(change, signed=True)}. `purna check` lists them. Make every "
                "salary yearly, in the census or under [derived], as in "
                "salary = \"2080 * salary if paid == 'hour' else salary\".",
            )


def typical_figure(plan: Plan, fields: Floats, column: str) -> float:
    """The median of a column over those of some members' `fields` that have some of it, or else 0.
    Only active members have a salary."""
    values = fields[:, plan.program.field(ColumnField(column))]
    counts = values > 0
    if column == "salary":
        counts &= fields[:, at.STATUS] == at.ACTIVE
    return weighted_median(values[counts], fields[counts, at.COUNT])


def unusual_columns(plan: Plan, census: Census, fields: Floats) -> Iterator[Doubt]:
    """Columns whose typical figure, among the sample's `fields`, is outside the range that the
    basis calls usual."""
    for name, (low, high) in plan.spec.checks.usual.items():
        typical = typical_figure(plan, fields, column_name(name))
        if typical and not low <= typical <= high:
            fixes = (
                f'If it is {period}, add under [derived]: {name} = "{times} * {name}"'
                for period, times in _PERIODS.items()
                if low <= times * typical <= high
            )
            yield Doubt(
                f"unusual.{name}",
                f"{census.name}: {name} is typically {amount(typical)}, where "
                f"{plan.program.source} calls {amount(low)} to {amount(high)} usual. "
                f"{next(fixes, 'Check its unit and its decimal mark')}.",
            )
