"""What `check` takes from each batch: a row for each person, and the counts of each code."""

import numpy as np
import polars as pl

from purna.compiler.fields import SEX, ColumnField
from purna.names import column_name
from purna.runs.job import Job
from purna.runs.parts import Span
from purna.runs.valuing import value_jobs
from purna.screening.rows import IS_ACTIVE, IS_VALUED, SpilledRows
from purna.valuation.data_checks import pensions_of, people_of
from purna.valuation.members import Members
from purna.valuation.rejects import RejectCounts
from purna.valuation.tally import Tally
from purna.wording import main_figure

BAND = 5  # years, of age and of service
NAME_COLUMNS = ("name", "full_name", "nama", "nama_lengkap", "member_name")
_DATES = ("birth_date", "hire_date")


def _identities(members: Members, people: pl.DataFrame) -> list[pl.Series]:
    """`person`, a hash of what would make two rows one person; and `born_later`, the same
    for someone born a day later, which shows how often such rows agree by chance."""
    batch = members.batch
    name = next((name for name in NAME_COLUMNS if name in batch.reading.headers), None)
    if "birth_date" not in people.columns:
        return [
            pl.Series(label, dtype=pl.UInt64).clear(batch.rows)
            for label in ("person", "born_later")
        ]
    if name is not None:
        spelt = batch.text(name).str.to_lowercase().str.replace_all(r"\W+", "").replace("", None)
        facts = people.select("birth_date", spelt.alias("name"))
    else:
        money = pl.coalesce(pl.col("salary", "pension").replace(0, None)).alias("money")
        sex = pl.Series(members.fields[:, members.program.field(SEX)])
        facts = people.select(pl.col("^(birth_date|hire_date)$"), sex, money)
    unknown = people["count"].ne(1) | facts["birth_date"].is_null() | facts.to_series(-1).is_null()
    day_later = facts.with_columns(pl.col("birth_date") + pl.duration(days=1))
    return [
        rows.hash_rows().set(unknown, None).alias(label)
        for label, rows in (("person", facts), ("born_later", day_later))
    ]


def survey(job: Job, spilled: SpilledRows, span: Span) -> Tally:
    """Adds the batch's rows to `spilled`, where a rejected one has a `cause` and no `liability`.
    The tally also has the sums `heads`, by bands of age and service, and `codes`."""
    members = job.members(span, also=NAME_COLUMNS)
    program, batch = members.program, members.batch
    (valued,), rejects = value_jobs([job], [members])
    tally = valued.tally
    tally.rejects = RejectCounts.of(rejects)
    liability = np.full(batch.rows, np.nan)
    liability[valued.rows] = valued.members.table[main_figure(program.rules.results)].to_numpy()
    own = {"count": "count"} | {f"usual {n}": column_name(n) for n in job.plan.spec.checks.usual}
    people = people_of(members).with_columns(
        row=np.arange(*span) + 1,
        member_id=batch.ids,
        pension=pensions_of(members),
        liability=liability,
        **{name: members.fields[:, program.field(ColumnField(of))] for name, of in own.items()},
        **{name: batch.dates(name) for name in _DATES if name in program.columns},
    )
    people = people.fill_nan(None)
    people = people.with_columns(_identities(members, people))
    for name in program.columns:
        if program.rules.columns.kind(name) == "text":
            column = batch.words(name)
            rows = np.bincount(column.indices, minlength=len(column.words)).astype(float)
            keys = [(name, word) for word in column.words]
            tally.sums["codes"].add_rows(keys, np.arange(len(keys)), {"rows": rows})
    bands = (pl.col("age", "service") // BAND * BAND).cast(pl.Int32)
    actives = people.filter(IS_ACTIVE, IS_VALUED).select(bands, "count")
    tally.sums["heads"].add_frame(actives, by=["age", "service"])
    reasons = rejects.select("row", "cause", "reason")
    spilled.add(people.join(reasons, on="row", how="left", maintain_order="left"))
    return tally
