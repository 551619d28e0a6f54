"""From two jobs to a comparison's tables and manifest."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from purna.analyses.compare.differences import differences
from purna.analyses.compare.members import OWN_COLUMNS, Jobs, compare_batch, shared_figures
from purna.analyses.compare.projections import Projections
from purna.analyses.compare.tables import groups_table, side_by_side, totals_table
from purna.analyses.project.opening import entrants_hash
from purna.compiler.load import Basis
from purna.results.kinds import COMPARISON
from purna.results.manifest import Manifest
from purna.results.parquet import PartWriter, Stamp
from purna.results.stored import Stored
from purna.runs.parts import Span, batches_of, parts_of
from purna.runs.pipeline import by_cohort
from purna.runs.run import Run
from purna.runs.screen import warn_of_doubts
from purna.valuation import tables as tables_of_tally
from purna.valuation.rejects import SCHEMA, STORED, RejectCounts
from purna.valuation.tally import Tally
from purna.valuation.values import money_columns

SIDES = ("old", "new", "change")


@dataclass
class _Gathered:
    """What the batches have given. Members are held only by a run that writes nothing."""

    tallies: tuple[Tally, Tally] = field(default_factory=lambda: (Tally(), Tally()))
    reject_counts: RejectCounts = field(default_factory=RejectCounts)
    groups: list[pl.DataFrame] = field(default_factory=list)
    rejects: list[pl.DataFrame] = field(default_factory=list)
    members: list[pl.DataFrame] = field(default_factory=list)


def _compare_parts(
    run: Run, jobs: Jobs, spans: list[Span], stamp: Stamp, rejected: pl.DataFrame
) -> _Gathered:
    whole, census = _Gathered(), jobs[0].census
    for part, span in enumerate(spans):
        batches = batches_of(census, span, run.options.batch_rows)
        writer = run.destination and PartWriter(run.destination.staging, part, len(batches))
        for batch, done in enumerate(run.executor.map(compare_batch, (jobs, rejected), batches)):
            for tally, more in zip(whole.tallies, done.tallies, strict=True):
                tally.add(more)
            jobs[0].plan.rules.group_key.check({key[0] for key in whole.tallies[0].summary})
            whole.reject_counts.add(RejectCounts.of(done.rejects))
            whole.groups.append(done.groups)
            if whole.reject_counts.rows <= run.options.allow_rejects:  # or the run will be refused
                whole.rejects.append(done.rejects.select(*STORED))
            if writer:
                cohorts = done.cohorts or [(None, 0, 0)]  # an empty table still has a file
                writer.write(
                    batch, by_cohort("members", cohorts, stamp.on(done.members.to_arrow()))
                )
            else:
                whole.members.append(done.members)
            run.listener.progress("members", batches[batch][1], census.rows)
        run.finish_part(part, writer.close() if writer else {})
    run.allow(whole.reject_counts, census)
    for job, tally in zip(jobs, whole.tallies, strict=True):
        warn_of_doubts(run, job, tally)
    return whole


def compare_jobs(
    run: Run, jobs: Jobs, old: Basis, new: Basis, by: str | None, project: bool
) -> tuple[Manifest, dict[str, pl.DataFrame], Stored | None]:
    """The manifest, the tables in memory, and the result on disk if there is one."""
    census, cash_flows = jobs[0].census, jobs[0].plan.program.cash_flows
    figures = [f"{side}_{name}" for name in shared_figures(jobs) for side in SIDES]
    jobs[0].check_kept([*OWN_COLUMNS, "pay_from", *figures])
    projections = Projections(run, jobs, (old, new), by) if project else None
    identity = {
        **run.identity(census, old),
        "new basis": new.hashes()["resolved_basis"],
        "options": [by, jobs[0].keep, cash_flows, project],
        **({"entrants": [entrants_hash(old), entrants_hash(new)]} if project else {}),
    }
    stamp, spans = run.stamp(old, "compare", identity), parts_of(census)
    run.begin(identity, spans)
    rejected = projections.rejects() if projections else pl.DataFrame(schema=SCHEMA)
    whole = _compare_parts(run, jobs, spans, stamp, rejected)

    sides = [(job.plan, tally) for job, tally in zip(jobs, whole.tallies, strict=True)]
    before, after = (tally.totals(["count", *money_columns(plan.rules)]) for plan, tally in sides)
    change = {name: after[name] - before[name] for name in before if name in after}
    totals = dict(zip(SIDES, (before, after, change), strict=True))
    groups = groups_table(whole.groups)
    tables = {"groups": groups, "totals": totals_table(totals), "rejects": pl.concat(whole.rejects)}
    if cash_flows:
        tables["cash_flows"] = side_by_side(*(tables_of_tally.cash_flows(*s) for s in sides))
        tables["workforce"] = side_by_side(*(tables_of_tally.workforce(*s) for s in sides))
    if by:
        label = pl.col("cohort_label").alias("group")
        tables |= {n: t.select(label, pl.all()) for n, t in tables.items() if "cohort_label" in t}
    facts: dict[str, Any] = {}
    if projections:
        yearly, facts = projections.side_by_side(tables["rejects"]["row"])
        tables |= yearly
    manifest = run.finish(
        COMPARISON,
        stamp,
        censuses={"census": census},
        bases={"basis": old, "new_basis": new},
        valued=whole.tallies[0].valued,
        rejects=whole.reject_counts,
        tables=tables,
        facts={
            "totals": totals,
            "effect": {name: groups[name].sum() for name in ("gainers", "losers", "gain", "loss")},
            "differences": list(map(str, differences(old, new))),
            "by": by,
            **facts,
        },
    )
    if run.options.out is not None:
        return manifest, tables, Stored(run.options.out, manifest)
    members = pl.concat(whole.members).sort("cohort_label", maintain_order=True)
    return manifest, tables | {"members": members}, None
