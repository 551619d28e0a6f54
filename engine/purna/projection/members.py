"""From a batch of members, today's or entrants, to their sums by year."""

from typing import Any

import numpy as np

from purna.compiler.accruals import AccrualCode
from purna.compiler.fields import Field
from purna.compiler.projection_rules import ProjectionRules
from purna.group_key import Label
from purna.names import fold
from purna.progress import step_done
from purna.projection.economic_paths import EconomicPaths
from purna.projection.sums import Figure, Split, YearlySums
from purna.runs.job import Job
from purna.valuation.cash_flows import Flows
from purna.valuation.cells import Chunk, chunks
from purna.valuation.grouping import Groups, group_rows
from purna.valuation.members import Members
from purna.valuation.node_flows import NodeFlows, is_quicker_by_nodes
from purna.valuation.people import as_people
from purna.valuation.plan import EVERY_YEAR, Plan, vectors
from purna.valuation.tally import Tally
from purna.valuation.tiling import tile_members
from purna.valuation.values import LARGEST, Valuer, value_rows
from purna_kernels import layout as at
from purna_kernels.interest import index_levels
from purna_kernels.later_costs import add_by_group, later_costs
from purna_kernels.layout import PAST, YEARS, Cells, Floats


class ProjectionJob:
    """A job that is compiled for a projection. It travels to workers, which compile it again."""

    def __init__(self, job: Job, years: int) -> None:
        assert isinstance(job.plan.rules, ProjectionRules)
        self.job, self.years, self.rules = job, years, job.plan.rules
        self.accruals = AccrualCode(job.plan.program)
        self.unit_field = job.plan.program.field(Field.HIRING_UNIT)

    def __reduce__(self) -> tuple[Any, ...]:
        return ProjectionJob, (self.job, self.years)

    def plan_along(self, path: EconomicPaths | None) -> Plan:
        """The plan in which parameters, and the indices that they drive, follow one path. With
        none, they keep the basis's values."""
        plan, rules = self.job.plan, self.rules
        if not rules.moved:
            return plan
        series = {name: np.full(YEARS, plan.parameters[name]) for name in rules.moved}
        for name, values in series.items():
            if path is not None:
                values[PAST:][: len(path.moved[name])] = path.moved[name][: YEARS - PAST, 0]
        if rules.index_increases:
            every_year = {rules.assumptions.t: EVERY_YEAR}
            rates = Plan(plan.program, series=series).evaluate(rules.index_increases, every_year)
            for name, increases in zip(rules.spec.indices, rates, strict=True):
                index_levels(increases, series.setdefault(name, np.empty(YEARS)))
        return Plan(plan.program, series=series)

    def hiring_unit(self, members: Members, code: float) -> Label:
        """The hiring unit that has a code, as one label for all its spellings."""
        columns, unit = self.rules.columns, self.rules.hiring_unit
        if np.isnan(code) or not self.rules.spec.projection.hire_within:
            return None
        is_text = columns.type_of(unit).is_text
        return fold(members.words[code] if is_text else columns.shown(unit, code))


def _shown_and_later(amounts: Floats, years: int) -> Floats:
    """Along the last axis: times 0 to `years`, and then the sum of all later ones."""
    sums = np.zeros((*amounts.shape[:-1], years + 2))
    shown = amounts[..., : years + 1]
    sums[..., : shown.shape[-1]] = shown
    sums[..., -1] = amounts[..., years + 1 :].sum(axis=-1)
    return sums


class Projector:
    """Projects some members on one thread, on one plan after another."""

    def __init__(self, job: ProjectionJob, members: Members) -> None:
        self.job, self.members, self.program = job, members, members.program
        self._flow_years = 0
        self._tile()

    def _tile(self) -> None:
        """Rows that have failed get no lane."""
        plan, apart = self.job.job.plan, (self.program.group_field, self.job.unit_field)
        self._rejected, self._people = self.members.count_failed(), as_people(self.members)
        self.valuer = Valuer(plan, self._people.members)
        self.tiling = tile_members(plan, self._people.members.fields, apart)
        self.chunks = list(chunks(self.tiling))
        self.by_nodes: NodeFlows | None = None
        rules = self.job.rules
        if rules.moved and not rules.of_entrants and is_quicker_by_nodes(self.tiling):
            self.by_nodes = NodeFlows(self.job.plan_along(None), self._people.members, apart)

    def keyed(self, *fields: int) -> tuple[Groups, Floats]:
        """The lanes that agree in some fields, and those fields as [group, field]."""
        groups = group_rows(self.tiling.fields.T, fields)
        return groups, self.tiling.fields[:, groups.first_row][list(fields)].T

    def in_service(self, plan: Plan, *fields: int) -> tuple[Floats, Floats]:
        """For those who agree in some fields: these fields, and how many are in service by time."""
        (groups, keys), machine = self.keyed(*fields), plan.machine()
        heads = np.zeros((len(keys), self.job.years + 2))
        for chunk in self.chunks:
            in_force = chunk.survival(plan, machine).in_force[at.FROM_NOW]
            group_of_lane = groups.of_row[chunk.cell_lanes]
            add_by_group(chunk.tiles, in_force, chunk.counts, group_of_lane, heads)
        return keys, heads

    def project(self, plan: Plan) -> Tally:
        """The members' `YearlySums`. A row that turns out to fail is noted in their `faults`, and
        the sums are then of no use: the caller takes them again without it, or stops."""
        if self.members.count_failed() != self._rejected:
            self._tile()
        projected = self._pass(plan)
        if projected.flows.years_needed > projected.flows.amounts.shape[2]:
            self._flow_years = projected.flows.years_needed
            projected = self._pass(plan)
        self._people.note_faults(self.members)
        is_too_large = not (np.abs(self.valuer.term_totals) < LARGEST).all()
        if is_too_large and self.members.count_failed() == self._rejected:
            value_rows(plan, self.members)  # it finds and rejects those rows
        return projected.tally() if self.members.count_failed() == self._rejected else Tally()

    def _pass(self, plan: Plan) -> "_Pass":
        self.valuer.change_plan(plan)
        if self.by_nodes:
            self.tiling, self.chunks = self.by_nodes.fit(plan)
        projected = _Pass(self, self._flow_years)
        for chunk in self.chunks:
            projected.add(chunk)
            step_done(len(chunk.rows))
        return projected


class _Pass:
    """One pass over the members, with the figures so far of each *intake*: those who agree in
    group, hiring unit and time of joining."""

    def __init__(self, projector: Projector, flow_years: int) -> None:
        job, program = projector.job, projector.program
        self._job, self._members, self._valuer = job, projector.members, projector.valuer
        self._by_nodes = projector.by_nodes
        self.flows = Flows(projector.tiling, (program.group_field,), flow_years)
        apart = [program.group_field, job.unit_field]
        if job.rules.of_entrants:
            apart.append(at.DURATION)
        self._intakes, self._keys = projector.keyed(*apart)
        methods, intakes = job.rules.methods, len(self._keys)
        self._in_service = np.zeros((intakes, job.years + 2))
        self._costs = np.zeros((len(methods), intakes, job.years + 2))
        self._actives, self._pvfb = np.zeros((2, intakes))
        self._has_actives = np.zeros(intakes, bool)  # even if their count is 0
        if methods:
            self._machine = self._valuer.plan.machine(job.accruals.code)
            self._accruals = job.accruals.buffers(vectors)

    def _by_lane(self, chunk: Chunk, result: str) -> Floats:
        results = self._valuer.results[self._job.rules.results.index(result)]
        return chunk.summed(results[chunk.starts[0] : chunk.starts[-1]])

    def add(self, chunk: Chunk) -> None:
        cells, intake = self._valuer.cells(chunk), self._intakes.of_row[chunk.cell_lanes]
        if self._by_nodes:
            self._by_nodes.add(self._valuer, chunk, cells, self.flows)
        else:
            self._valuer.value(chunk, cells, self.flows)
        is_active = chunk.fields[at.STATUS] == at.ACTIVE
        self._has_actives[intake[is_active]] = True
        counts = chunk.counts * is_active
        np.add.at(self._actives, intake, counts)
        in_force = cells.survival.in_force[at.FROM_NOW]
        add_by_group(chunk.tiles, in_force, counts, intake, self._in_service)
        if self._job.rules.of_entrants:
            np.add.at(self._pvfb, intake, self._by_lane(chunk, "pvfb"))
        if len(self._costs):
            for costs, sums in zip(self._later_costs(chunk, cells), self._costs, strict=True):
                add_by_group(chunk.tiles, costs, np.ones(len(intake)), intake, sums)

    def _later_costs(self, chunk: Chunk, cells: Cells) -> Floats:
        """[method, year, lane]: the normal costs, valued at time 0."""
        rules, valuer = self._job.rules, self._valuer
        first_costs = np.zeros((len(rules.methods), len(chunk.past)))
        if rules.spec.valuation.funding_span == "career":
            for name in rules.level_methods:
                first_costs[rules.methods.index(name)] = self._by_lane(chunk, f"normal_cost_{name}")
        costs, schedule = vectors(len(rules.methods), chunk.years), self._job.accruals.schedule
        work = valuer.workspace(chunk, cells)._replace(machine=self._machine, schedule=schedule)
        later_costs(work, self._accruals, first_costs, costs)
        return costs

    def tally(self) -> Tally:
        sums = YearlySums(Tally(), self._job.years)
        for number, key in enumerate(self._keys.tolist()):
            self._add_intake(sums, number, *key)
        amounts = _shown_and_later(np.moveaxis(self.flows.amounts, 2, 3), self._job.years)
        for group, by_flow in zip(self.flows.keys[0].tolist(), amounts, strict=True):
            self._add_flows(sums, self._members.group_label(group), by_flow)
        sums.tally.groups.update(sums.labels(Split.GROUP))
        return sums.tally

    def _add_intake(
        self, sums: YearlySums, number: int, group: float, unit: float, duration: float = 0
    ) -> None:
        label, in_service = self._members.group_label(group), self._in_service[number]
        costs = dict(zip(self._job.rules.methods, self._costs[:, number], strict=True))
        sums.add(Split.GROUP, label, Figure.IN_SERVICE, in_service)
        for method, by_year in costs.items():
            sums.add(Split.GROUP, label, Figure.NORMAL_COST, by_year, method)
        on_joining = np.arange(sums.years + 2) == -duration
        actives, pvfb = on_joining * self._actives[number], self._pvfb[number]
        if self._job.rules.of_entrants:
            sums.add(Split.GROUP, label, Figure.HIRES, actives)
            sums.add(Split.GROUP, label, Figure.ENTRANTS_PVFB, on_joining * pvfb)
            for method, by_year in costs.items():
                brought = on_joining * (pvfb - by_year.sum())
                sums.add(Split.GROUP, label, Figure.ENTRANTS_LIABILITY, brought, method)
        elif self._has_actives[number]:
            hiring_unit = self._job.hiring_unit(self._members, unit)
            sums.add(Split.HIRING_UNIT, hiring_unit, Figure.IN_SERVICE, in_service)
            sums.add(Split.HIRING_UNIT, hiring_unit, Figure.ACTIVES, actives)

    def _add_flows(self, sums: YearlySums, group: Label, by_flow: Floats) -> None:
        """`by_flow` is [flow, PAYMENTS or VALUE and so on, time]."""
        rules = self._job.rules
        for flow, amounts in zip(self._members.program.flows, by_flow, strict=True):
            paid = amounts[at.PAYMENTS]
            if flow.of_service:
                sums.add(Split.GROUP, group, Figure(flow.name), paid)
            elif counted := rules.head_counts.get(flow.name):
                if counted.recipients_of is not None:
                    sums.add(Split.BENEFIT, counted.recipients_of, Figure.RECIPIENTS, paid)
                sums.add(Split.PLAN, None, Figure.BENEFICIARIES, amounts[at.ACCRUED_PAYMENTS])
            else:
                sums.add(Split.GROUP, group, Figure.PAYMENTS, paid)
                if not rules.moved:  # a path gives only the whole plan's cash
                    sums.add(Split.BENEFIT, flow.name, Figure.PAYMENTS, paid)
                sums.add(Split.GROUP, group, Figure.VALUE_OF_PAYMENTS, amounts[at.VALUE])
