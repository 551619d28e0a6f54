"""What changed for a member between two censuses, and the liability that hangs on it.

The tests read rows that have this year's facts, and last year's under names that start `old_`.
Last year's have been aged by a year, so they are what this year's should be.
"""

from collections.abc import Iterator

import polars as pl

from purna.analyses.check.findings import FINDINGS
from purna.screening.rows import RowCheck
from purna.valuation.data_checks import shown

LEEWAY = 0.04  # years, for ages and service that have been rounded
PAY_RISE, PAY_FALL = 0.2, 0.1  # beyond the assumed growth; and from last year's pay
PENSION_RISE, PENSION_FALL = 0.1, 0.01
CAME, WENT = "came", "went"
_WAS_ACTIVE, _IS_ACTIVE = pl.col("old_status") == "active", pl.col("status") == "active"
_SAME_STATUS = pl.col("status") == pl.col("old_status")


def _from_to(before: pl.Expr, now: pl.Expr) -> pl.Expr:
    return pl.format("from {} to {}", before, now)


def _jumped(name: str, most_rise: float, most_fall: float) -> pl.Expr:
    now, before = pl.col(name), pl.col(f"old_{name}")
    rose = now > before * (1 + pl.col("old_growth") + most_rise)
    return (_SAME_STATUS & (before >= 0) & (rose | (now < before * (1 - most_fall)))).fill_null(
        False
    )


_PAY_JUMPED = _jumped("salary", PAY_RISE, PAY_FALL)
_PENSION_JUMPED = _jumped("pension", PENSION_RISE, PENSION_FALL)


def _changes() -> Iterator[RowCheck]:
    born, was_born = pl.col("birth_date"), pl.col("old_birth_date")
    yield RowCheck("birth date changed", born != was_born, _from_to(was_born, born))
    age, expected = pl.col("age"), pl.col("old_age")
    one_has_a_date = born.is_null() != was_born.is_null()  # so the other age may be a whole one
    leeway = pl.when(one_has_a_date).then(1.0).otherwise(LEEWAY)
    yield RowCheck(
        "age did not move by a year",
        (born.is_null() | was_born.is_null()) & ((age - expected).abs() > leeway),
        _from_to(shown(expected - 1, 2), shown(age, 2)),
    )
    sex, old_sex = pl.col("sex"), pl.col("old_sex")
    yield RowCheck("sex changed", sex != old_sex, _from_to(old_sex, sex))
    service, expected = pl.col("service"), pl.col("old_service")
    differs = _SAME_STATUS & ((service - expected).abs() > LEEWAY)
    yield RowCheck(
        "service did not move by a year",
        _IS_ACTIVE & differs,
        _from_to(shown(expected - 1, 2), shown(service, 2)),
    )
    yield RowCheck(
        "an inactive member's service changed",
        ~_IS_ACTIVE & differs & (service > 0) & (expected > 0),
        _from_to(shown(expected, 2), shown(service, 2)),
    )
    for kind, name, jumped in (
        ("pay jumped", "salary", _PAY_JUMPED),
        ("pension jumped", "pension", _PENSION_JUMPED),
    ):
        yield RowCheck(
            kind, jumped, _from_to(shown(pl.col(f"old_{name}"), 2), shown(pl.col(name), 2))
        )
    statuses = _from_to(pl.col("old_status"), pl.col("status"))
    yield RowCheck("active again", _IS_ACTIVE & ~_WAS_ACTIVE, statuses)


def _at_stake() -> pl.Expr:
    """How far the liability is from what last year's data lead to. A rise in pay or pension that
    is no jump is taken as right. If only one year's row can be valued, all of it is at stake."""
    assumed = 1 + pl.col("old_growth")
    actual = pl.coalesce(pl.col(name) / pl.col(f"old_{name}") for name in ("salary", "pension"))
    is_usual = _SAME_STATUS & ~_PAY_JUMPED & ~_PENSION_JUMPED & actual.is_finite()
    growth = pl.when(is_usual).then(actual).otherwise(assumed)
    now, expected = pl.col("liability"), pl.col("old_liability") * growth
    return (pl.coalesce(now - expected, now, expected) * pl.col("count")).abs()


def _as_findings(rows: pl.DataFrame, kind: str, reason: pl.Expr, at_stake: pl.Expr) -> pl.DataFrame:
    found = {"level": pl.lit("change"), "kind": pl.lit(kind), "reason": reason}
    return (
        rows.with_columns(**found, liability=at_stake).select(*FINDINGS).cast(pl.Schema(FINDINGS))
    )


def of_stayers(both: pl.DataFrame) -> pl.DataFrame:
    """The findings about members who are in both censuses."""
    return pl.concat(
        _as_findings(both.filter(applies), kind, particulars, _at_stake())
        for kind, applies, particulars in _changes()
    )


def of_unmatched(facts: pl.DataFrame, kind: str) -> pl.DataFrame:
    """The findings about members who `CAME` or `WENT`, with their whole liability."""
    who = pl.format("{}, aged {}", "status", shown(pl.col("age").floor(), 2)).fill_null("")
    if kind == CAME:
        service = pl.format(", with a service of {}", shown(pl.col("service"), 2))
        who += pl.when(_IS_ACTIVE).then(service).fill_null("")
    else:
        facts = facts.with_columns(old_row="row", row=None)
        who += pl.format("; row {} of last year's census", "old_row")
    whole = (pl.col("liability") * pl.col("count")).abs()
    return _as_findings(facts.filter("has_own_id"), kind, who, whole)
