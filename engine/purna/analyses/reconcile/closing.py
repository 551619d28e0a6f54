"""This year's census, valued on each basis from last year's to this year's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from purna.analyses.reconcile import steps
from purna.analyses.reconcile.ledger import STAGES, Columns, Page, count_heads
from purna.analyses.reconcile.matching import Matches, by_span
from purna.analyses.reconcile.movements import PAYMENTS
from purna.analyses.reconcile.piles import Piles
from purna.runs.job import Job
from purna.runs.parts import Span
from purna.valuation.members import Members
from purna.valuation.plan import Plan
from purna.valuation.rejects import describe_rejects
from purna.valuation.values import value_rows
from purna_kernels import layout as at
from purna_kernels.layout import Floats

# A new member with this much service has probably been in the plan under another id.
LONG_SERVICE = 2.0


def liabilities(plan: Plan, members: Members, method: str) -> Floats:
    """Each row's liability for one person, or NaN if it fails."""
    values, k = value_rows(plan, members), plan.rules.results.index(f"liability_{method}")
    (liability,) = replace(values, by_place=values.by_place[k : k + 1]).results()
    return np.where(np.isnan(members.faults), np.nan, liability)


def statuses_of(members: Members) -> pl.Series:
    names = members.program.rules.member.statuses
    numbers = pl.Series(members.fields[:, at.STATUS]).cast(pl.UInt32, strict=False)
    return pl.Series("status", names, dtype=pl.Enum(names)).gather(numbers)


@dataclass(frozen=True)
class Closing:
    """The work on the new census. The rows of old members go on to `partners`, and those that
    their exits led to go on to `linked`, both by the old row's span."""

    jobs: Sequence[Job]  # one for each of STAGES; the same job may serve several
    method: str
    copied: Mapping[str, str]  # pay and pensions: the first stage's field, by the old basis's
    columns: Columns
    matches: Matches
    spans: Sequence[Span]
    old_spans: Sequence[Span]
    partners: Piles
    linked: Piles

    def page(self, number: int) -> Page:
        """A span's page has only the members who are new."""
        last, span = self.jobs[-1], self.spans[number]
        members = last.members(span, [name for job in self.jobs for name in job.plan.program.reads])
        page = Page(rows=members.batch.rows)
        rows = self._valued(members, page)
        page.rejects = describe_rejects(members)
        page.describe(members, last.census.rows)
        places = in_place(self.matches.of_new_rows.take(number), "row", span)
        if places is not None:
            rows = rows.hstack(places.drop("row"))
            is_linked, pile = pl.col("is_linked"), by_span("old_row", self.old_spans)
            unused = ["member_id", "cohort_label", "service", "is_linked", "cause", "event"]
            partners = rows.drop_nulls("old_row").filter(~is_linked)
            self.partners.add(partners.drop(unused), pile)
            self.linked.add(rows.filter(is_linked), pile)
            rows = rows.filter(pl.col("old_row").is_null())
            entrants = rows.filter(pl.col("status") == "active", pl.col("closing").is_not_nan())
            page.found["long_serving"] = int((entrants["service"] >= LONG_SERVICE).sum())
            enter_newcomers(self.columns, page, rows)
        return page

    def _valued(self, members: Members, page: Page) -> pl.DataFrame:
        """A row that an earlier stage cannot value has the value of the next."""
        closing = liabilities(self.jobs[-1].plan, members, self.method)
        values, first, unvalued = [closing], members, np.zeros(len(closing), bool)
        for job, later in zip(self.jobs[-2::-1], self.jobs[::-1], strict=False):
            value = values[0]
            if job is not later:
                first = job.members_of(members.batch)
                own = liabilities(job.plan, first, self.method)
                unvalued |= np.isnan(own) & ~np.isnan(closing)
                value = np.where(np.isnan(own + closing), value, own)
            values.insert(0, value)
        page.found["unvalued"] = int(unvalued.sum())
        names, labels = first.program.rules.member.names, members.group_labels()
        return pl.DataFrame(
            {
                "member_id": members.batch.ids,
                "cohort_label": labels,
                **({"unit": labels} if self.columns.by_unit else {}),
                "status": statuses_of(members),
                "service": members.fields[:, members.program.field("column service")],
                "count": members.fields[:, at.COUNT],
                **dict(zip(STAGES, values, strict=True)),
                **{
                    own: first.fields[:, names.index(name)]
                    for own, name in self.copied.items()
                    if name in names
                },
            }
        )

    def strangers(self, number: int) -> Page:
        """Those of a range of ids who were paid, but are in neither census."""
        page = Page()
        if (paid := self.matches.strangers.take(number)) is not None:
            text = dict.fromkeys(("cohort_label", "unit", "status"), pl.lit(None, pl.String))
            figures = dict.fromkeys(("count", *STAGES), pl.lit(0.0))
            rows = paid.sort("id").select(*PAYMENTS, member_id="id", **text, **figures)
            enter_newcomers(self.columns, page, rows)
        return page


def in_place(rows: pl.DataFrame | None, column: str, span: Span) -> pl.DataFrame | None:
    """A row for each of a span: the one that has its number in `column`, or else nulls."""
    if rows is None:
        return None
    places = pl.repeat(None, span[1] - span[0], dtype=pl.UInt32, eager=True)
    return rows[places.scatter(rows[column] - span[0], np.arange(rows.height))]


def enter_newcomers(columns: Columns, page: Page, rows: pl.DataFrame) -> None:
    """Members with no old row of their own. Each one's value, and what it was paid, go to the
    `step` that it has, if any, or else to the entrants or the new beneficiaries."""
    rejected = pl.col("closing").is_nan()
    usual = pl.when(pl.col("status") != "active").then(pl.lit(steps.BENEFICIARIES))
    rows = rows.filter(~rejected | pl.col("benefits_paid").is_not_null()).with_columns(
        pl.col(PAYMENTS).fill_null(0.0),
        pl.when(~rejected).then(pl.col("count", "carried")).fill_null(0.0),
        step=pl.coalesce(pl.col("^step$"), usual, pl.lit(steps.ENTRANTS)),
    )
    count, paid = rows["count"].to_numpy(), rows["benefits_paid"].to_numpy()
    arrived = count * rows["carried"].to_numpy() + paid
    amounts = {
        **{name: rows[name].to_numpy() for name in PAYMENTS},
        "benefits_paid": -paid,
        **{step: arrived * (rows["step"] == step).to_numpy() for step in rows["step"].unique()},
    }
    who = rows.select(
        "member_id",
        "cohort_label",
        from_status=pl.lit(None, pl.String),
        to_status=pl.col("status").cast(pl.String),
    )
    columns.enter(page, who, amounts, rows)
    page.head_count.append(count_heads(None, rows["status"], count))
