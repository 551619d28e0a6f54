"""The audit of a run's defaults: how many rows each filled, and what those rows are worth."""

from functools import partial

from purna.compiler.defaults import DEFAULTED
from purna.doubts import Doubt
from purna.runs.job import Job
from purna.runs.parts import Span
from purna.runs.run import Run
from purna.runs.valuing import value_jobs
from purna.valuation.defaults import audit
from purna.valuation.tally import Tally
from purna.wording import counted, percent

MOST_ON_DEFAULTS = 0.05  # of the liability


def audit_defaults(run: Run, job: Job, tally: Tally | None = None, prefix: str = "") -> None:
    """Note the manifest's `defaults` and `defaulted`, each after a `prefix` such as `new_`.

    Without the `tally` of a valuation, the census is valued once more for it.
    """
    names = job.plan.rules.member.defaults.names
    if not names:
        return
    if tally is None or DEFAULTED not in tally.sums:
        plain = Job(job.basis, job.census, shared_ids=job.shared_ids)
        tally = run.survey(job.census, partial(_valued, plain))
    each, in_all = audit(names, tally.sums[DEFAULTED])
    run.defaults |= {f"{prefix}defaults": each, f"{prefix}defaulted": in_all}
    if abs(in_all["share"] or 0) > MOST_ON_DEFAULTS:
        filled = [
            f"{name} in {counted(of['rows'], 'row')}" for name, of in each.items() if of["rows"]
        ]
        message = (
            f"{job.census.name}: rows that take a default hold {percent(in_all['share'])} of the "
            f"liability, which is over {MOST_ON_DEFAULTS:.0%}. {job.basis.name} fills "
            f"{', '.join(filled)}. Complete the data, or check the headers under [columns]."
        )
        run.warn(Doubt("defaults", message))


def _valued(job: Job, span: Span) -> Tally:
    (valued,), _ = value_jobs([job], [job.members(span)])
    return valued.tally
