"""A file of entrants, made from those whom a plan has hired lately."""

import datetime
from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl

from purna.analyses.examples.next_year import typed_cells
from purna.analyses.examples.workflow import write_own
from purna.basis.document import dump_toml
from purna.compiler.fields import SERVICE
from purna.compiler.load import Basis
from purna.errors import InputError
from purna.names import STANDARD_COLUMNS
from purna.projection.opening import hiring_columns
from purna.runs.job import Job
from purna.runs.options import Options
from purna.runs.parts import Span
from purna.runs.run import start_run
from purna_kernels import layout as at

MOST_ROWS = 100  # ages are merged into bands until there are no more rows than this
AGE_BANDS = (1, 2, 5, 10, 130)
MOST_CODES = 12  # a column with more whole numbers is a quantity, and is averaged
_COPIED = ("sex", "salary", "retirement_age")  # the only standard columns that carry over


def _any_plan() -> Basis:
    """A stand-in for a basis, which reads only a member's dates, sex and pay."""
    document = {
        "valuation": {"date": datetime.date.today(), "retirement_age": 130},
        "assumptions": {"discount_rate": 0, "pay_growth": 0},
        "benefit": [{"name": "pay", "on": ["retirement"], "amount": "pay", "form": "lump_sum"}],
    }
    return Basis("the plan", dump_toml(document), {})


def _latest(people: pl.DataFrame, years: float) -> pl.DataFrame:
    return people.filter(pl.col("service") < pl.col("service").min() + years)


def _actives(job: Job, columns: Sequence[str], span: Span) -> pl.DataFrame:
    """Those who joined before the retirement age, with their age on joining."""
    members = job.members(span, columns)
    fields = members.fields[: members.batch.rows]
    people = pl.DataFrame(
        {
            "age": fields[:, at.AGE] - fields[:, at.DURATION],
            "count": fields[:, at.COUNT],
            "service": fields[:, job.plan.program.field(SERVICE)],
            **{name: typed_cells(job, members.batch, name) for name in columns},
        }
    )
    is_sound = ~np.isnan(members.faults[: len(fields)]) & (fields[:, at.COUNT] > 0)
    return people.filter(is_sound & (fields[:, at.YEARS_LEFT] > 0))


def _is_code(cells: pl.Series) -> bool:
    if cells.name == "salary" or not cells.dtype.is_float():
        return cells.dtype == pl.String
    return cells.n_unique() <= MOST_CODES and (cells == cells.floor()).all()


def _merged(hires: pl.DataFrame) -> pl.DataFrame:
    """A row for each age and each combination of codes, with the means of the other columns."""
    codes = [name for name in hires.columns[2:] if _is_code(hires[name])]

    def mean(name: str) -> pl.Expr:
        if hires[name].dtype == pl.Date:
            return pl.col(name).mean().cast(pl.Date)
        weights = pl.col("count").filter(pl.col(name).is_not_null()).sum()
        return ((pl.col(name) * pl.col("count")).sum() / weights).fill_nan(None).round(2)

    means = [mean(name) for name in hires.columns if name not in (*codes, "count")]
    for width in AGE_BANDS:
        band = (pl.col("age") // width).alias("age band")
        rows = hires.group_by(band, *codes).agg(*means, pl.col("count").sum())
        if rows.height <= MOST_ROWS:
            break
    whole = ["age", *(name for name in codes if rows[name].dtype.is_float())]
    rows = rows.with_columns(pl.col(whole).round().cast(pl.Int64)).sort(*codes, "age")
    return rows.select(*codes, "age", pl.exclude("age band", "age", *codes))


def write_entrants(
    source: str, given: Basis | None, out: str, years: float, options: Options
) -> tuple[int, float]:
    """From those hired within some `years` of the latest hire. Gives the rows and the people."""
    basis = given or _any_plan()
    within = hiring_columns(basis)
    with start_run(options, [source], [basis]) as run:
        census = run.open_census(source, basis, extra=within)
        run.warn_of_stops()
        job = run.job(basis, census)
        columns = [
            name
            for name in dict.fromkeys([*job.plan.program.columns, *within])
            if name in census.names and (name in _COPIED or name not in STANDARD_COLUMNS)
        ]
        actives = run.scan(census, partial(_actives, job, columns))
        hires = _latest(pl.concat(_latest(people, years) for people in actives), years)
    if hires.is_empty():
        cause = "it has no active member who can be valued."
        raise InputError(census.name, "", cause, "`purna check` says what is wrong with the rows.")
    filled = [name for name in hires.columns if name != "service" and hires[name].count()]
    rows = _merged(hires[filled])
    return write_own([rows], out), float(rows["count"].sum())
