"""A sweep's doubts, which are those of its scenarios."""

from dataclasses import replace

from purna.basis.decrement_kinds import kind_of, missing_kind
from purna.compiler.load import Basis
from purna.doubts import Doubt
from purna.runs.defaults import audit_defaults
from purna.runs.job import Job
from purna.runs.run import Run
from purna.runs.screen import warn_of_census
from purna.scenarios.families import Family
from purna.scenarios.totals import Case
from purna.screening.by_sample import sample_doubts
from purna.screening.trials import Trials

VALUED = 12  # scenarios, under which the sample is valued as well as tried


def sensitivity_doubts(basis: Basis) -> list[Doubt]:
    """Where the sensitivities find no decrement of death, or none of withdrawal, to vary."""
    spec, only_later = basis.spec, "mortality would be varied only after the exit"
    doubts = missing_kind(basis.name, spec, "death", only_later)
    if not doubts and spec.decrement and "death" not in map(kind_of, spec.decrement):
        message = (
            f"{basis.name}: no decrement is of the kind `death`, so mortality was varied only "
            "after the exit."
        )
        doubts.append(Doubt("no_death_decrement", message))
    return doubts + missing_kind(basis.name, spec, "withdrawal", "turnover would not be varied")


def warn_of_scenarios(
    run: Run, jobs: list[Job], families: list[Family], cases: list[Case], sensitivities: bool
) -> None:
    """The assumptions are tried under each parameter's least and greatest value. Where purna
    chose the scenarios, as `sensitivities` says, they are tried only as the basis has them."""
    audit_defaults(run, jobs[0])
    sample, found, tried = warn_of_census(run, jobs[0]).sample, dict[str, Doubt](), 0
    by_number = {case.number: case for case in cases}
    for job, family in zip(jobs, families, strict=True):
        if sensitivities and 0 not in family.parameters:  # scenario 0 is the basis itself
            continue
        if sample.stored and not set(job.plan.program.columns) <= set(sample.cells.columns):
            sample = warn_of_census(run, job).sample
        numbers = {min(family.parameters)}
        if not sensitivities:
            for name in family.basis.spec.parameters:
                values = {number: of[name] for number, of in family.parameters.items()}
                numbers |= {pick(values, key=values.__getitem__) for pick in (min, max)}
        for case in (by_number[number] for number in sorted(numbers)):
            trials = Trials(job.basis, job.census, case.plan, sample)
            tried += 1
            for doubt in sample_doubts(trials, quick=tried > VALUED):
                if doubt.name not in found or (doubt.stops and not found[doubt.name].stops):
                    message = f"Under {case.scenario}: {doubt.message}"
                    found[doubt.name] = replace(doubt, message=message)
    run.warn(*found.values())


def doubts_of_basis(given: Basis, families: list[Family]) -> list[Doubt]:
    """A table or a parameter may be there only for a scenario to use. To vary a parameter that
    none of them uses is a stop."""
    of_scenarios = {doubt.name: doubt for family in families for doubt in family.basis.doubts}
    for name, value in given.spec.parameters.items():
        values = {own.get(name, value) for family in families for own in family.parameters.values()}
        if values != {value} and (doubt := of_scenarios.get(f"unused.{name}")):
            of_scenarios[doubt.name] = replace(doubt, minor=False)
    unused = {doubt.name for doubt in given.doubts}.intersection(
        *({doubt.name for doubt in family.basis.doubts} for family in families)
    )
    return [d for name, d in of_scenarios.items() if name in unused or not d.is_among(["unused"])]
