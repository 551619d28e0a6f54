"""The doubts of a job, which every command that values reports with its figures."""

from collections.abc import Sequence
from functools import partial

from purna.runs.defaults import audit_defaults
from purna.runs.job import Job
from purna.runs.parts import Span
from purna.runs.run import Run
from purna.screening.by_sample import sample_doubts
from purna.screening.codes import code_doubts
from purna.screening.funding import funding_doubts
from purna.screening.headers import header_doubts
from purna.screening.people import people_doubts
from purna.screening.trials import Trials, ValuedTotals
from purna.valuation.evidence import Evidence, observe
from purna.valuation.tally import Tally

SMALL_CENSUS = 20_000  # rows; it is valued first, so that a stop lists every doubt
FIRST_ROWS = 200  # of a larger census, which give an early sign of a stop


def _observe(job: Job, span: Span) -> Tally:
    return Tally(evidence=observe(job.members(span), job.census.rows))


def gather_evidence(run: Run, job: Job) -> Evidence:
    """Read the census once more, without valuing it."""
    return run.survey(job.census, partial(_observe, job)).evidence


def stop_early_if_doubtful(run: Run, jobs: Sequence[Job]) -> None:
    """Before a long run, stop it if it is bound to be stopped, with all that is known unvalued.

    The first rows only say whether to look: the doubts themselves come from the whole census.
    """
    for job in jobs:  # these may explain why rows are about to be rejected
        run.warn(*header_doubts(job.basis, job.plan, job.census))
    large = [job for job in jobs if job.census.rows > SMALL_CENSUS]
    if large and (run.doubts.stopping() or any(_first_rows_stop(run, job) for job in large)):
        for job in large:
            warn_of_doubts(run, job)
        run.doubts.stop_if_any()


def _first_rows_stop(run: Run, job: Job) -> bool:
    evidence = observe(job.members((0, FIRST_ROWS)), FIRST_ROWS)
    doubts = [
        *people_doubts(job.census, evidence),
        *code_doubts(job.plan, job.census, evidence),
        *sample_doubts(Trials(job.basis, job.census, job.plan, evidence.sample)),
    ]
    return any(doubt.stops for doubt in run.doubts.stopping(doubts))


def warn_of_census(run: Run, job: Job, evidence: Evidence | None = None) -> Evidence:
    """The doubts that no assumption affects. Without `evidence`, it is gathered here."""
    evidence = evidence or gather_evidence(run, job)
    run.warn(*header_doubts(job.basis, job.plan, job.census))
    run.warn(*people_doubts(job.census, evidence))
    run.warn(*code_doubts(job.plan, job.census, evidence))
    return evidence


def warn_of_doubts(
    run: Run, job: Job, seen: Tally | Evidence | None = None, prefix: str = ""
) -> None:
    """A valuation's tally holds the evidence of its batches, and the value of each benefit.

    `prefix`, such as `new_`, is that of the job's defaults in the manifest.
    """
    tally, whole = seen if isinstance(seen, Tally) else None, None
    if tally is not None and ("terms",) in tally.arrays:
        whole = ValuedTotals(job.plan, tally.arrays["terms",])
    evidence = warn_of_census(run, job, seen.evidence if isinstance(seen, Tally) else seen)
    run.warn(*sample_doubts(Trials(job.basis, job.census, job.plan, evidence.sample), whole))
    run.warn(*funding_doubts(job.plan))
    if seen is not None:
        audit_defaults(run, job, tally, prefix)
