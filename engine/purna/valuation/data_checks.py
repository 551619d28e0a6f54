"""What cannot be true of a member, or is contradicted by the member's own row."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import polars as pl

from purna.census.nip import contradicts_nip
from purna.compiler.columns import DATE_OF
from purna.compiler.fields import SALARY, SERVICE, Field, FieldKey
from purna.compiler.graph import Leaf, leaves
from purna.compiler.readings import columns_read, pension_fields
from purna.compiler.rules import Rules
from purna.dates import time_zero
from purna.valuation.members import Members
from purna_kernels import layout as at

APART = 1.005  # years between a date and the years beside it: one, and a leap day or so


@dataclass(frozen=True)
class DataCheck:
    """`applies` picks the rows that raise the doubt `name`, from the columns of `people_of`.

    `particulars` describe such a row. If `serious` picks some of them, the doubt is a stop only
    where those hold a material share of the members or of their money.
    """

    name: str
    text: str
    fix: str
    applies: pl.Expr
    particulars: pl.Expr | None = None
    serious: pl.Expr | None = None

    def can_run_on(self, columns: Collection[str]) -> bool:
        return set(self.applies.meta.root_names()) <= set(columns)


def shown(value: pl.Expr, decimals: int = 1) -> pl.Expr:
    return value.round(decimals).cast(pl.String).str.strip_suffix(".0")


def _disagreement(years: str, date: str) -> DataCheck:
    stated, by_date = pl.col(f"stated {years}"), pl.col(f"{years} by date")
    return DataCheck(
        f"disagrees.{years}",
        f"whose {years} is over a year from what the {date} gives",
        f"The date would win. Correct whichever is wrong. If the column {years} is right, write "
        f'stated_{years} = "{years}" under [columns], and {years} = "stated_{years}" under '
        f"[derived]; if the dates are, write the first line alone.",
        (stated - by_date).abs() > APART,
        pl.format(years + " {} against {} by the date", shown(stated), shown(by_date)),
    )


_AGE, _SERVICE, _ACTIVE = pl.col("age"), pl.col("service"), pl.col("status") == at.ACTIVE
_OF_AGE = pl.format("age {}", shown(_AGE))
_DATES = "Check the dates; one may stand for a date that is unknown."
DATA_CHECKS = (
    DataCheck(
        "hired_young",
        "hired before age 15",
        "Check the dates, and that service is in years.",
        (_AGE - _SERVICE < 15) & (_SERVICE > 0),
        pl.format("age {}", shown(_AGE - _SERVICE)),
        serious=_ACTIVE & (_AGE - _SERVICE < 10),
    ),
    DataCheck(
        "active_young", "active and under 15", _DATES, _ACTIVE & (_AGE < 15), _OF_AGE, _AGE < 14
    ),
    DataCheck(
        "active_old",
        "active over five years past the retirement age",
        "Check the birth dates, and give a status to those who have retired.",
        _ACTIVE & (pl.col("r") + 5 < _AGE),
        _OF_AGE,
        serious=_AGE > 85,
    ),
    DataCheck("aged_over_110", "aged over 110", _DATES, _AGE > 110, _OF_AGE, serious=_AGE > 115),
    DataCheck(
        "no_status",
        "valued as active for want of a status, but with a pension in payment",
        "Fill in the column `status`, or give its header under [columns].",
        pl.col("pensioned"),
    ),
    DataCheck(
        "against_nip",
        "with a birth date or sex that contradicts the NIP",
        "The columns were used, and not the NIP. Correct whichever is wrong.",
        pl.col("against_nip"),
    ),
    *(_disagreement(years, date) for years, date in DATE_OF.items()),
)


def pensions_of(members: Members) -> pl.Series:
    """The largest of the numbers that only inactive members' amounts read: their pension."""
    amounts = [members.fields[:, number] for number in pension_fields(members.program.rules)]
    return pl.Series(np.fmax.reduce([np.full(members.batch.rows, np.nan), *amounts])).fill_nan(None)


def people_of(members: Members) -> pl.DataFrame:
    """The facts about each row that screening needs. They are NaN or null where not known."""
    program, fields, batch = members.program, members.fields, members.batch
    own: dict[str, FieldKey] = {
        "age": Field.EXACT_AGE,
        "service": SERVICE,
        "r": Field.R,
        "salary": SALARY,
    }
    frame = pl.DataFrame(
        {
            name: fields[:, program.field(of)]
            for name, of in (own | {"status": Field.STATUS}).items()
        }
    )
    return frame.with_columns(
        pensioned=_is_pensioned_without_status(members),
        against_nip=contradicts_nip(batch) if batch.reading.options.nip else False,
        **_years_and_dates(members),
    )


def _is_pensioned_without_status(members: Members) -> pl.Series | bool:
    rules = members.program.rules
    if "status" in rules.columns.derived or not pension_fields(rules):
        return False
    status = members.batch.words("status")
    is_empty = np.array([word is None for word in status.words])[status.indices]
    is_empty &= members.fields[:, at.STATUS] == at.ACTIVE
    if not is_empty.any():
        return False
    # Of several columns, some may hold a flag or a fraction that active members have too.
    least = 0 if len(pension_fields(rules)) == 1 else 1
    return (pensions_of(members) > least) & pl.Series(is_empty)


@lru_cache(maxsize=8)
def _given_twice(rules: Rules) -> dict[str, bool]:
    """Those of age, service and participation that the census gives both in years and by a date
    that counts, each with whether it also counts for inactive members."""
    member = rules.member
    fields: dict[str, FieldKey] = {
        "age": Field.EXACT_AGE,
        "service": SERVICE,
        "participation": Field.YEARS_FUNDED,
    }
    inactive = [f"benefit.{benefit.name}." for benefit in rules.spec.benefit if benefit.status]
    places = [place for place in rules.resolver.resolved if place.startswith(tuple(inactive))]
    given = {}
    for years, date in DATE_OF.items():
        read = leaves([member.fields[member.names.index(fields[years])]], Leaf.YEARS_SINCE)
        if rules.columns.in_census(years) and any(node.detail == date for node in read):
            given[years] = years == "age" or years in columns_read(rules, places)
    return given


def _years_and_dates(members: Members) -> dict[str, pl.Expr]:
    """The years that a row states, beside those that its date gives."""
    rules, batch, columns = members.program.rules, members.batch, dict[str, pl.Expr]()
    start = time_zero(rules.member.census_date)
    for years, counts_for_all in _given_twice(rules).items():
        by_date = (pl.lit(start) - pl.lit(batch.dates(DATE_OF[years]))).dt.total_days() / 365.25
        stated = pl.lit(batch.numbers(years)).fill_nan(None)
        columns[f"stated {years}"] = pl.when(_ACTIVE | counts_for_all).then(stated)
        columns[f"{years} by date"] = by_date
    return columns
