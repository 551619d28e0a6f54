"""The record of a reconciliation: each member's steps, and their totals."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl
import pyarrow as pa

from purna.analyses.reconcile.movements import PAYMENTS
from purna.analyses.reconcile.steps import CHANGES
from purna.results.parquet import PartWriter, Stamp, cohort_folder
from purna.runs.run import Run
from purna.valuation.evidence import Evidence, observe
from purna.valuation.members import Members
from purna.valuation.plan import Plan
from purna.valuation.rejects import SCHEMA, RejectCounts
from purna.valuation.tally import exact_sums, rounded
from purna.wording import share
from purna_kernels import layout as at
from purna_kernels.layout import Floats

STAGES = ("carried", "demographic", "financial", "closing")
TRANSFERS = "transfers"
# Sums that the accounts need beside the steps.
MEMOS = (
    *PAYMENTS[1:],
    "member_contributions",
    "expected_payments",
    "spouses_not_reported",
)
# A member who changes unit takes the carried value along, and these arise in the new unit.
_AFTER_TRANSFER = (*CHANGES, "closing")
ACTIVES = {"count": "", "age": "exact age", "service": "column service", "salary": "column salary"}
_STATUSES = ["from_status", "to_status"]


@dataclass
class Page:
    """What a batch of rows adds to the ledger."""

    members: list[pl.DataFrame] = field(default_factory=list)
    sums: Counter[tuple[str | None, str]] = field(default_factory=Counter)  # by unit and name
    head_count: list[pl.DataFrame] = field(default_factory=list)
    exits: list[pl.DataFrame] = field(default_factory=list)
    rejects: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=SCHEMA))
    rows: int = 0  # of the census
    evidence: Evidence = field(default_factory=Evidence)
    found: Counter[str] = field(default_factory=Counter)  # things worth a note or a warning
    actives: Floats = field(default_factory=lambda: np.zeros(len(ACTIVES)))

    def describe(self, members: Members, census_rows: int) -> None:
        """Note what screening needs, and the active members' count and sums."""
        self.evidence = observe(members, census_rows)
        fields, is_valued = members.fields, ~np.isnan(members.faults)
        count = np.where(is_valued & (fields[:, at.STATUS] == at.ACTIVE), fields[:, at.COUNT], 0.0)
        figures = (fields[:, members.program.field(name)] for name in list(ACTIVES.values())[1:])
        self.actives = np.array([count.sum(), *(np.nansum(count * z) for z in figures)])


@dataclass(frozen=True)
class Columns:
    """The form of the table of members."""

    steps: Sequence[str]
    by_unit: bool  # cohorts are then the business units, and `to_unit` is the one at the end

    def enter(
        self, page: Page, who: pl.DataFrame, amounts: Mapping[str, Floats], new: pl.DataFrame
    ) -> None:
        """Add rows to a page. `amounts` are their MEMOS and their steps on the old basis. `new`
        has their `count`, `unit` and one person's value at each of the STAGES."""
        values = [value_at(new, stage) for stage in STAGES]
        explained = sum(amounts[step] for step in self.steps if step in amounts)
        amounts = {
            **amounts,
            **dict(zip(CHANGES, np.diff(values, axis=0), strict=True)),
            "unexplained": values[0] - explained,
            "closing": values[-1],
        }
        units: Sequence[pl.Series | None] = None, None
        if self.by_unit:
            stays = new["count"].is_null()
            units = who["cohort_label"], who["cohort_label"].zip_with(stays, new["unit"])
            who = who.with_columns(to_unit=new["unit"])
            moving = values[0] * who["cohort_label"].ne_missing(units[1]).to_numpy()
            _add_sums(page, units[0], {TRANSFERS: -moving})
            _add_sums(page, units[1], {TRANSFERS: moving})
        _add_sums(page, units[0], {n: z for n, z in amounts.items() if n not in _AFTER_TRANSFER})
        _add_sums(page, units[1], {name: amounts[name] for name in _AFTER_TRANSFER})
        nothing = np.zeros(who.height)
        page.members.append(who.hstack([pl.Series(n, amounts.get(n, nothing)) for n in self.steps]))


def value_at(new: pl.DataFrame, stage: str) -> Floats:
    """Of each whole row of the new census; 0 if there is none, or it is rejected."""
    return (new["count"] * new[stage]).fill_nan(0.0).fill_null(0.0).to_numpy()


def _add_sums(page: Page, units: pl.Series | None, amounts: Mapping[str, Floats]) -> None:
    labels: list[str | None] = [None]
    unit_of_row = np.zeros(len(next(iter(amounts.values()))), np.int64)
    if units is not None:
        labels = units.unique().sort().to_list()
        ranks = units.fill_null("").cast(pl.Enum([label or "" for label in labels]))
        unit_of_row = ranks.to_physical().cast(pl.Int64).to_numpy(writable=True)
    for name, column in amounts.items():
        sums = [0] * len(labels)
        if column.any():
            sums = exact_sums(np.require(column, requirements=["C", "W"]), unit_of_row, len(labels))
        page.sums.update({(label, name): z for label, z in zip(labels, sums, strict=True)})


def count_heads(start: pl.Series | None, end: pl.Series | None, count: Floats) -> pl.DataFrame:
    """How many passed from each status to each. None stands for outside the plan."""
    moves = pl.select(from_status=start, to_status=end, count=pl.Series(count))
    return moves.group_by(_STATUSES).sum().with_columns(pl.col(_STATUSES).cast(pl.String))


class Ledger:
    """Takes the pages as they come: writes or holds their members, and adds up the rest."""

    def __init__(self, run: Run, stamp: Stamp, plan: Plan) -> None:
        self._run, self._stamp, self._plan = run, stamp, plan
        self._whole, self._parts = Page(), 0
        self._cohorts: set[str | None] = set()
        self.rows = 0
        self.found = self._whole.found
        self.evidence: dict[str, Evidence] = defaultdict(Evidence)
        self.actives: dict[str, Floats] = defaultdict(lambda: np.zeros(len(ACTIVES)))
        self.reject_counts: dict[str, RejectCounts] = defaultdict(RejectCounts)
        self.rejects: dict[str, list[pl.DataFrame]] = defaultdict(list)

    def add(self, census: str, page_of: Callable[[int], Page], batches: int) -> None:
        """Work out one part of the table of members, from the `old` or the `new` census."""
        run, whole = self._run, self._whole
        writer = run.destination and PartWriter(run.destination.staging, self._parts, batches)
        pages = run.executor.map(self._worked_out, page_of, range(batches))
        for batch, (page, tables) in enumerate(pages):
            self._cohorts.update(tables)
            self._plan.rules.group_key.check(self._cohorts)
            if writer:
                folders = [(f"members/{cohort_folder(label)}", z) for label, z in tables.items()]
                writer.write(batch, folders)
            whole.members += page.members
            whole.sums.update(page.sums)
            whole.found.update(page.found)
            whole.head_count += page.head_count
            whole.exits += page.exits
            self.evidence[census].add(page.evidence)
            self.actives[census] += page.actives
            self.reject_counts[census].add(RejectCounts.of(page.rejects))
            if self.reject_counts[census].rows <= run.options.allow_rejects:
                self.rejects[census].append(page.rejects)
            self.rows += page.rows
            run.listener.progress("rows", self.rows, sum(c.rows for c in run.censuses))
        if writer:
            run.files |= writer.close()
        self._parts += 1

    def _worked_out(
        self, page_of: Callable[[int], Page], number: int
    ) -> tuple[Page, dict[str | None, pa.Table]]:
        """A page, and its members by cohort. If they are to be written, the page keeps none."""
        page = page_of(number)
        if not page.members or not self._run.destination:
            return page, {}
        rows = pl.concat(page.members)
        places = rows.select("cohort_label").with_row_index().group_by("cohort_label").agg("index")
        table = self._stamp.on(rows[places["index"].explode().drop_nulls()].to_arrow())
        sizes = places["index"].list.len()
        spans = zip(places["cohort_label"], sizes.cum_sum() - sizes, sizes, strict=True)
        page.members = [pl.DataFrame(schema=rows.schema)]
        return page, {label: table.slice(first, size) for label, first, size in spans}

    def totals(
        self, names: Sequence[str], labels: Collection[str | None] | None = None
    ) -> dict[str, float]:
        """Over the units with some labels, or else over all."""
        sums, labels = self._whole.sums, labels or self.labels
        return {name: rounded(sum(sums[label, name] for label in labels)) for name in names}

    def averages(self, census: str) -> dict[str, float | None]:
        """The `count` of a census's active members, and their mean age, service and salary."""
        count, *sums = self.actives[census].tolist()
        return dict(zip(ACTIVES, [count, *(share(z, count) for z in sums)], strict=True))

    @property
    def labels(self) -> list[str | None]:
        return sorted({label for label, _ in self._whole.sums}, key=lambda label: label or "")

    def tables(self) -> dict[str, pl.DataFrame]:
        """Also `members`, unless they are written."""
        kinds = ("cause", "age_from")
        moves = pl.concat(self._whole.head_count).group_by(_STATUSES).sum()
        exits = pl.concat(self._whole.exits).group_by(kinds, maintain_order=True).sum().sort(kinds)
        tables = {
            "head_count": moves.filter(pl.col("count") > 1e-9).sort(_STATUSES, nulls_last=True),
            "exits": exits.filter((pl.col("expected") > 0) | (pl.col("actual") > 0)),
        }
        if not self._run.destination:
            members = pl.concat(self._whole.members)
            tables["members"] = members.sort("cohort_label", maintain_order=True)
        elif not self._run.files:
            tables[f"members/{cohort_folder(None)}"] = self._whole.members[0]
        return tables
