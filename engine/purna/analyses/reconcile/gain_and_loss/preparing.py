"""Getting ready to reconcile: open the censuses, compile each basis, and match the members."""

from collections.abc import Iterator

from purna.analyses.reconcile.gain_and_loss import steps
from purna.analyses.reconcile.gain_and_loss.carrying import StayersCarrier, for_old_census
from purna.analyses.reconcile.gain_and_loss.entries import Recorder
from purna.analyses.reconcile.gain_and_loss.new_members import NewMembers
from purna.analyses.reconcile.gain_and_loss.old_members import OldMembers
from purna.analyses.reconcile.gain_and_loss.stages import stages
from purna.analyses.reconcile.gain_and_loss.stayers import Carried, paid_fields
from purna.census.source import Census, CensusSource
from purna.compiler.first_year_rules import FirstYearRules
from purna.compiler.load import Basis
from purna.compiler.member_rules import PART_YEAR
from purna.errors import InputError
from purna.methods import COST_METHODS
from purna.runs.job import Job
from purna.runs.matching import ToOldRows, match
from purna.runs.movements import NO_FILE, Contents, MovementsFile
from purna.runs.parts import Parts
from purna.runs.run import Run

OLD_BATCH_ROWS = 250_000  # an old member has many more figures here than in a valuation


def prepare_year(
    run: Run,
    sources: tuple[CensusSource, CensusSource],
    bases: tuple[Basis, Basis],
    method: str,
    period: float,
    movements: MovementsFile | None,
    by: str | None,
) -> tuple[OldMembers, Parts, Parts]:
    old, new = bases
    old_census = run.open_census(sources[0], old)
    opening = run.job(old, old_census, kind=FirstYearRules)
    rules, levels = opening.plan.rules, opening.plan.index_levels(1)
    assert isinstance(rules, FirstYearRules)
    lone_old, lone_new = (_with_only(method, basis) for basis in bases)
    between, renamed = stages(lone_old, lone_new, period, levels)
    new_census = run.open_census(sources[1], new, *between)
    job_of = {lone_new: run.job(new, new_census)}
    for stage in between:
        job_of[stage] = job_of.get(stage) or _job_of_stage(stage, new_census, old)
    carrier = StayersCarrier(lone_old, new.spec.valuation.date, period, levels)
    carried = _carried(opening, *for_old_census(carrier, rules, rules.rising, period), method)

    old_parts, new_parts = run.parts(old_census, OLD_BATCH_ROWS), run.parts(new_census)
    matches = match(run, old_parts, new_parts, movements.for_matching() if movements else NO_FILE)
    name, contents = (movements.name, movements.contents) if movements else ("", Contents())

    events = [event for event in steps.EVENTS if event in contents.events]
    possible = {*_method_steps(rules, carried, period), *(steps.EVENTS[e] for e in events)}
    possible |= {steps.REJECTED} if run.options.allow_rejects else set()
    own = {
        field: field.removeprefix("column ")
        for field in (*paid_fields(rules), *rules.amount_fields)
    }
    closing = NewMembers(
        jobs=[job_of[stage] for stage in between],
        method=method,
        copied={f: f.replace(column, renamed.get(column, column)) for f, column in own.items()},
        recorder=Recorder(steps.step_names(rules.causes, possible), by is not None),
        matches=matches,
        partners=ToOldRows(run, "partners", matches),
        linked=ToOldRows(run, "linked", matches),
    )
    return OldMembers(opening, carried, closing, period, contents, name), old_parts, new_parts


def _with_only(method: str, basis: Basis) -> Basis:
    if basis.spec.valuation.methods == (method,):
        return basis
    return basis.with_settings({"valuation.methods": [method]})


def _job_of_stage(stage: Basis, census: Census, old: Basis) -> Job:
    """The new census is also valued on the old basis, to tell experience from changes."""
    try:
        return Job(stage, census)
    except InputError as error:
        fix = (
            f"The new census is also valued on {old.name}, so it needs the same columns. Under "
            "the new basis's [columns], a changed header can be given last year's name."
        )
        raise InputError(old.name, error.place, error.cause, fix) from None


def _carried(opening: Job, for_rereading: Basis, for_ageing: Basis, method: str) -> Carried:
    census, rules, date = opening.census, opening.plan.rules, opening.basis.spec.valuation.date
    aged = held = Job(for_ageing, census, census_date=date)
    if len({*paid_fields(rules)} & {*aged.plan.rules.member.names}) > 1:
        held = Job(for_ageing, census, census_date=date, balances_at=-1)
    looks_back = not COST_METHODS[method].earned_by and not rules.assumptions.level_interest
    past_rate = 1 / opening.plan.v(1) - 1 if looks_back else None
    return Carried(Job(for_rereading, census), aged, held, past_rate)


def _method_steps(rules: FirstYearRules, carried: Carried, period: float) -> Iterator[str]:
    """Those that can arise under a basis."""
    if period < 1:
        yield steps.PART_YEAR
        return
    yield from (steps.LATE_SERVICE, steps.DERIVED, steps.CALENDAR)
    if len(rules.member.statuses) > 1:
        yield from (steps.PENSION_TERMS, steps.MORTALITIES, steps.SPOUSES)
    if PART_YEAR in rules.member.names:
        yield steps.PART_AGE
    if carried.past_rate is not None:
        yield steps.PAST_INTEREST
    if carried.held is not carried.aged:
        yield steps.PAST_PAY
