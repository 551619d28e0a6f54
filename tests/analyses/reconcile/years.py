"""Reconciling small invented censuses, given as the lines of a CSV file."""

import datetime
import io
import warnings

import polars as pl
import pytest

import purna
from purna.doubts import StoppedByDoubts
from support import changed, write_basis

NEXT_DATE = {"date": datetime.date(2026, 12, 31)}
ALWAYS = {"opening", "service_cost", "interest_cost", "benefits_paid", "closing"}


def table(text):
    """Spaces part the lines, and `~` stands for a space."""
    return pl.read_csv(io.StringIO("\n".join(text.split()).replace("~", " ")), infer_schema=False)


def year(folder, plan, old, new, moves=None, later=None, **options):
    """`later` has the sections in which the new basis differs, beside its date."""
    bases = (
        write_basis(folder / "old.toml", plan),
        write_basis(folder / "new.toml", changed(plan, valuation=NEXT_DATE), **later or {}),
    )
    options = {"outlook": False, "accept": "all", "movements": moves and table(moves)} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return purna.reconcile(table(old), table(new), *bases, **options)


def stop(name, *arguments, **options):
    """The message with which a year stops, on that doubt among any others."""
    with pytest.raises(StoppedByDoubts) as stopped:
        year(*arguments, accept=(), **options)
    assert name in stopped.value.doubts
    return str(stopped.value)


def moved(steps):
    """The steps that are not nil, other than those that every year has."""
    size = max(steps["opening"], steps["closing"])
    return {step for step, amount in steps.items() if abs(amount) > 1e-9 * size} - ALWAYS


def lines(result, section, unit=None, figure="amount"):
    rows = result.note.filter(pl.col("unit").eq_missing(unit), section=section)
    return dict(rows.select("line", figure).rows())


def doubts(result):
    return {doubt["name"] for doubt in result.doubts}
