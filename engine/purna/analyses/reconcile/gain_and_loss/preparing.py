"""Getting ready to reconcile: open the censuses, match the members, and compile each basis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from purna.analyses.reconcile.gain_and_loss import steps
from purna.analyses.reconcile.gain_and_loss.carrying import Restarts, StayersCarrier, for_old_census
from purna.analyses.reconcile.gain_and_loss.causes import Ways
from purna.analyses.reconcile.gain_and_loss.entries import Recorder
from purna.analyses.reconcile.gain_and_loss.long_term import LongTerm
from purna.analyses.reconcile.gain_and_loss.stages import Stages, amended_at_start
from purna.analyses.reconcile.gain_and_loss.stayers import Carried
from purna.analyses.reconcile.gain_and_loss.variants import Benefits, Variant
from purna.analyses.reconcile.gain_and_loss.year import YearEnd
from purna.basis.schema import ANNIVERSARY
from purna.census.source import Census, CensusSource
from purna.compiler.ageing import Ageing
from purna.compiler.fields import ColumnField, FieldKey, OpeningField
from purna.compiler.first_year_rules import DrawnApartRules, FirstYearRules
from purna.compiler.load import Basis
from purna.compiler.rewriting import accruing_columns, revalued_columns
from purna.doubts import Doubt
from purna.errors import InputError
from purna.methods import COST_METHODS
from purna.runs.job import Job
from purna.runs.matching import ToOldRows, match
from purna.runs.movements import NO_FILE, Contents, MovementsFile
from purna.runs.parts import Parts
from purna.runs.run import Run

OLD_BATCH_ROWS = 250_000  # an old member has many more figures here than in a valuation


@dataclass(frozen=True)
class Request:
    """What is to be explained. Both bases have the `method`, and are grouped by any units."""

    old: Basis
    new: Basis
    method: str
    period: float
    amended_for: float  # the part of the period for which the new rules held
    by: str | None  # the column of business units


class Preparation:
    """Opens each census once, and matches them. `year` then gives the steps for the two folds."""

    def __init__(
        self,
        run: Run,
        request: Request,
        sources: tuple[CensusSource, CensusSource],
        movements: MovementsFile | None,
        also_reading: Sequence[Basis],
    ) -> None:
        """The new census is also opened for the bases that are `also_reading` it."""
        self._run, self._request, self._movements = run, request, movements
        old, new = request.old, request.new
        # Amendments and events are measured on old rows, with some of the new basis's formulas.
        readers = [old, new] if movements or request.amended_for else [old]
        self.old_census = run.open_census(sources[0], *readers)
        self._opening = run.job(old, self.old_census, kind=FirstYearRules)
        self._levels = self._opening.plan.index_levels(1)
        self._lone = _with_only(request.method, old), _with_only(request.method, new)
        self._stages = Stages(*self._lone, request.period, self._levels)
        self._between = self._stages.for_new_census()
        self.new_census = run.open_census(sources[1], new, *self._between[0], *also_reading)
        self._closing = run.job(new, self.new_census)
        self.old_parts: Parts = run.parts(self.old_census, OLD_BATCH_ROWS)
        self.new_parts: Parts = run.parts(self.new_census)
        self.long_term = LongTerm(old, new)

    def year(self) -> YearEnd:
        """Call this once the pipeline has begun, for it sets rows aside for a resumed run."""
        request, movements = self._request, self._movements
        told = movements.for_matching() if movements else NO_FILE
        self._matches = match(self._run, self.old_parts, self.new_parts, told)
        self._contents = movements.contents if movements else Contents()
        at_end = self._variant("whole", self._opening, self._stages, self._between, self._closing)
        whole = Benefits(at_end, self._at_start("whole", *self._lone, self._closing))
        long_term = None
        if self.long_term.is_some and not self.long_term.is_all:
            old, new = (_with_only(request.method, basis) for basis in self.long_term.bases())
            closing = Job(new, self.new_census)
            at_end = self._from_bases("long-term", old, new, closing)
            long_term = Benefits(at_end, self._at_start("long-term", old, new, closing))

        causes = list(dict.fromkeys(cause for v in whole.variants for cause in v.rules.causes))
        causes.sort(key=lambda cause: cause == ANNIVERSARY)
        ways = Ways(request.old.spec, request.new.spec, causes, self._contents.events)
        variants = [*whole.variants, *(long_term.variants if long_term else [])]
        possible = {step for v in variants for step in v.possible_steps(request.period)}
        possible |= {*ways.steps[ways.events]}
        if any(self._may_transfer(ways, cause) for cause in self._contents.causes):
            possible.add(steps.TRANSFERS_OUT)
        if self._run.options.allow_rejects:
            possible.add(steps.REJECTED)
        return YearEnd(
            whole=whole,
            long_term=long_term,
            amended_for=request.amended_for,
            method=request.method,
            period=request.period,
            ways=ways,
            recorder=Recorder(steps.step_names(causes, possible), bool(request.by)),
            matches=self._matches,
            renamed=ToOldRows(self._run, "renamed", self._matches),
            movements_name=told.name,
            lists_payments=self._contents.has_payments,
        )

    def _may_transfer(self, ways: Ways, cause: str) -> bool:
        has_inactives = len(self._opening.plan.rules.member.statuses) > 1
        found = ways.of_cause(cause, True), ways.of_cause(cause, False) if has_inactives else None
        return ways.transfer in found

    def _at_start(self, name: str, old: Basis, new: Basis, closing: Job) -> Variant | None:
        if not self._request.amended_for:
            return None
        amended = amended_at_start(old, new, self._request.period, self._levels)
        try:
            Job(amended, self.old_census)
        except InputError as error:
            fix = (
                "The amendment is measured on the old census, which needs the columns that the new "
                "rules read. Add them, or give the closing date as --amended."
            )
            raise InputError(new.name, error.place, error.cause, fix) from None
        return self._from_bases(f"{name}-amended", amended, new, closing)

    def _from_bases(self, name: str, old: Basis, new: Basis, closing: Job) -> Variant:
        opening = Job(old, self.old_census, kind=FirstYearRules)
        stages = Stages(old, new, self._request.period, opening.plan.index_levels(1))
        return self._variant(name, opening, stages, stages.for_new_census(), closing)

    def _variant(
        self,
        name: str,
        opening: Job,
        stages: Stages,
        between: tuple[list[Basis], dict[str, str]],
        closing: Job,
    ) -> Variant:
        """`between` is what the `stages` give for the new census."""
        (bases, renamed), rules = between, opening.plan.rules
        assert isinstance(rules, FirstYearRules)
        jobs = {bases[-1]: closing}
        for basis in bases:
            jobs[basis] = jobs.get(basis) or _job_of_stage(
                basis, self.new_census, self._request.old
            )
        carried = self._carried(opening, stages.restarts)
        moving = rules.member.ageing_as(Ageing.WITH_PAY, Ageing.BALANCE)
        fields = (*moving, *rules.amount_fields, *carried.revalued)
        new_keys: dict[FieldKey, FieldKey] = {
            ColumnField(old): ColumnField(new) for old, new in renamed.items()
        }
        return Variant(
            opening,
            carried,
            stages=[jobs[basis] for basis in bases],
            stages_of_old=self._stages_of_old(stages) if self._contents.events else [],
            copied={field: new_keys.get(field, field) for field in fields},
            partners=ToOldRows(self._run, f"{name}-partners", self._matches),
            linked=ToOldRows(self._run, f"{name}-linked", self._matches),
        )

    def _stages_of_old(self, stages: Stages) -> list[Job]:
        """A stage that reads what the old census lacks is taken to be as the one before it."""
        job_of = cache(lambda basis: Job(basis, self.old_census))
        jobs: list[Job] = []
        for stage, basis in zip(steps.STAGES, stages.for_old_census(), strict=True):
            try:
                jobs.append(job_of(basis))
            except InputError as error:
                jobs.append(jobs[-1])
                if stage != steps.STAGES[-1]:  # a change of rules is in profit or loss either way
                    message = (
                        f"{self._request.new.name}: settlements and curtailments cannot be "
                        f"measured on its assumptions, since {error.cause} Add that column."
                    )
                    self._run.warn(Doubt("events_on_old_assumptions", message))
        return jobs

    def _carried(self, opening: Job, restarts: Restarts) -> Carried:
        request, census, rules = self._request, self.old_census, opening.plan.rules
        assert isinstance(rules, FirstYearRules)
        basis, date = _with_only(request.method, opening.basis), request.old.spec.valuation.date
        carrier = StayersCarrier(
            basis,
            request.new.spec.valuation.date,
            request.period,
            opening.plan.index_levels(1),
            restarts.of_indices(),
        )
        for_rereading, for_ageing = for_old_census(carrier, rules)
        aged = held = Job(for_ageing, census, kind=DrawnApartRules, census_date=date)
        if aged.plan.rules.member.ageing_as(Ageing.BALANCE):
            held = Job(for_ageing, census, kind=DrawnApartRules, census_date=date, balances_at=-1)
        is_level_cost = not COST_METHODS[request.method].earned_by
        looks_back = is_level_cost and not rules.assumptions.level_interest
        revalued = revalued_columns(basis)
        if revalued:
            revalued += accruing_columns(basis)
        accounts = basis.spec.accounts.items()
        return Carried(
            Job(for_rereading, census),
            aged,
            held,
            past_rate=1 / opening.plan.v(1) - 1 if looks_back else None,
            revalued=[ColumnField(name) for name in revalued],
            revalued_accounts=[
                OpeningField(name) for name, own in accounts if own.opening and own.interest != 0
            ],
        )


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
