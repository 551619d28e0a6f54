"""The doubts of a job, which every command that values reports with its figures."""

from collections.abc import Sequence
from functools import partial

from purna.runs.defaults import audit_defaults
from purna.runs.job import Job
from purna.runs.parts import Span
from purna.runs.run import Run
from purna.screening.assumptions import assumption_doubts
from purna.screening.run_doubts import (
    misread_codes,
    odd_people,
    odd_totals,
    unmatched_codes,
    unusual_columns,
)
from purna.valuation.evidence import Evidence, observe
from purna.valuation.tally import Tally

SMALL_CENSUS = 20_000  # rows; it is valued first, so that a stop lists every doubt
FIRST_ROWS = 2_000  # of a larger census, which give an early sign of a stop


def _observe(job: Job, span: Span) -> Tally:
    return Tally(evidence=observe(job.members(span), job.census.rows))


def stop_early_if_doubtful(run: Run, jobs: Sequence[Job]) -> None:
    """Before a long run, stop it if it is bound to be stopped, with all that is known unvalued.

    The first rows only say whether to look: the doubts themselves come from the whole census.
    """
    large = [job for job in jobs if job.census.rows > SMALL_CENSUS]
    if large and (run.doubts.stopping() or any(_first_rows_stop(run, job) for job in large)):
        for job in large:
            warn_of_doubts(run, job)
        run.doubts.stop_if_any()


def _first_rows_stop(run: Run, job: Job) -> bool:
    sample = observe(job.members((0, FIRST_ROWS)), FIRST_ROWS).sampled_fields()
    return bool(run.doubts.stopping(assumption_doubts(job.plan, sample)))


def warn_of_census(run: Run, job: Job, evidence: Evidence | None = None) -> Evidence:
    """Without `evidence`, the census is read once more to gather it."""
    if evidence is None:
        evidence = run.survey(job.census, partial(_observe, job)).evidence
    run.warn(*odd_people(job.census, evidence))
    run.warn(*unmatched_codes(job.plan, job.census, evidence))
    run.warn(*misread_codes(job.plan, job.census, evidence))
    run.warn(*unusual_columns(job.plan, job.census, evidence))
    return evidence


def warn_of_doubts(
    run: Run, job: Job, seen: Tally | Evidence | None = None, prefix: str = ""
) -> None:
    """A valuation's tally holds the evidence of its batches, and totals that may also be odd.

    `prefix`, such as `new_`, is that of the job's defaults in the manifest.
    """
    evidence = warn_of_census(run, job, seen.evidence if isinstance(seen, Tally) else seen)
    run.warn(*assumption_doubts(job.plan, evidence.sampled_fields()))
    if seen is not None:
        audit_defaults(run, job, seen if isinstance(seen, Tally) else None, prefix)
    if isinstance(seen, Tally):
        run.warn(*odd_totals(job.plan, seen))
