"""From a batch of members, today's or entrants, to their sums by year."""

from typing import Any

import numpy as np

from purna.analyses.project.futures import Futures
from purna.analyses.project.sums import Sums
from purna.compiler.accruals import AccrualCode
from purna.compiler.projection_rules import RECIPIENTS, ProjectionRules
from purna.names import fold
from purna.progress import step_done
from purna.runs.job import Job
from purna.valuation.cash_flows import Flows
from purna.valuation.cells import Chunk, chunks
from purna.valuation.grouping import Groups, group_rows
from purna.valuation.members import Members
from purna.valuation.people import as_people
from purna.valuation.plan import EVERY_YEAR, Plan, vectors
from purna.valuation.tiling import tile_members
from purna.valuation.values import LARGEST, Valuer, value_rows
from purna_kernels import layout as at
from purna_kernels.interest import index_levels
from purna_kernels.later_costs import add_by_group, later_costs
from purna_kernels.layout import PAST, YEARS, Cells, Floats


class Model:
    """A job that is compiled for a projection. It travels to workers, which compile it again."""

    def __init__(self, job: Job, years: int) -> None:
        assert isinstance(job.plan.rules, ProjectionRules)
        self.job, self.years, self.rules = job, years, job.plan.rules
        self.accruals = AccrualCode(job.plan.program)
        self.unit_field = job.plan.program.field("hiring unit")

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.job, self.years)

    def plan_along(self, future: Futures) -> Plan:
        """The plan in which parameters, and the indices that they drive, follow one path."""
        plan, rules = self.job.plan, self.rules
        if not rules.moved:
            return plan
        series = {name: np.full(YEARS, plan.parameters[name]) for name in rules.moved}
        for name, values in series.items():
            values[PAST:][: len(future.moved[name])] = future.moved[name][: YEARS - PAST, 0]
        if rules.index_increases:
            every_year = {rules.assumptions.t: EVERY_YEAR}
            rises = Plan(plan.program, series=series).evaluate(rules.index_increases, every_year)
            for name, rise in zip(rules.spec.indices, rises, strict=True):
                index_levels(rise, series.setdefault(name, np.empty(YEARS)))
        return Plan(plan.program, series=series)

    def unit(self, members: Members, code: float) -> str | None:
        """The unit that has a code, as one label for all its spellings."""
        columns, unit = self.rules.columns, self.rules.hiring_unit
        if np.isnan(code) or not self.rules.spec.projection.hire_within:
            return None
        return fold(
            members.words[code] if columns.sort(unit).is_text else columns.shown(unit, code)
        )


def by_time(amounts: Floats, years: int) -> Floats:
    """Along the last axis: times 0 to `years`, and then the sum of all later ones."""
    sums = np.zeros((*amounts.shape[:-1], years + 2))
    shown = amounts[..., : years + 1]
    sums[..., : shown.shape[-1]], sums[..., -1] = shown, amounts[..., years + 1 :].sum(axis=-1)
    return sums


class Projector:
    """One thread's room to project some members, on one plan after another."""

    def __init__(self, model: Model, members: Members) -> None:
        self.model, self.members, self.program = model, members, members.program
        self._flow_years = 0
        self._tile()

    def _count_rejected(self) -> int:
        return int(np.isnan(self.members.faults).sum())

    def _tile(self) -> None:
        """Rows that have failed get no lane."""
        plan, apart = self.model.job.plan, (self.program.group_field, self.model.unit_field)
        self._rejected, self._people = self._count_rejected(), as_people(self.members)
        self.valuer = Valuer(plan, self._people.members)
        self.tiling = tile_members(plan, self._people.members.fields, apart)
        self.chunks = list(chunks(self.tiling))

    def keyed(self, *fields: int) -> tuple[Groups, Floats]:
        """The lanes that agree in some fields, and those fields as [group, field]."""
        groups = group_rows(self.tiling.fields.T, fields)
        return groups, self.tiling.fields[:, groups.first_row][list(fields)].T

    def in_service(self, plan: Plan, *fields: int) -> tuple[Floats, Floats]:
        """For those who agree in some fields: these fields, and how many are in service by time."""
        (groups, keys), machine = self.keyed(*fields), plan.machine()
        heads = np.zeros((len(keys), self.model.years + 2))
        for chunk in self.chunks:
            in_force = chunk.survival(plan, machine).in_force[at.FROM_NOW]
            add_by_group(
                chunk.tiles, in_force, chunk.counts, groups.of_row[chunk.cell_lanes], heads
            )
        return keys, heads

    def sums(self, plan: Plan) -> Sums:
        """A row that turns out to fail is noted in the members' faults, and is in no sum."""
        while True:
            self.valuer.change_plan(plan)
            attempt = _Attempt(self, self._flow_years)
            for chunk in self.chunks:
                attempt.add(chunk)
                step_done(len(chunk.rows))
            self._people.note_faults(self.members)
            is_too_large = not (np.abs(self.valuer.term_totals) < LARGEST).all()
            if is_too_large and self._count_rejected() == self._rejected:
                value_rows(plan, self.members)  # it finds and rejects those rows
            if self._count_rejected() != self._rejected:
                self._tile()
            elif attempt.flows.years_needed > attempt.flows.amounts.shape[2]:
                self._flow_years = attempt.flows.years_needed
            else:
                return attempt.sums()


class _Attempt:
    """The figures so far of each *intake*: those who agree in group, unit and time of joining."""

    def __init__(self, projector: Projector, flow_years: int) -> None:
        valuer = projector.valuer
        self._model, self._members, self._valuer = projector.model, projector.members, valuer
        model, tiling, program = projector.model, projector.tiling, projector.program
        self.flows = Flows(tiling, (program.group_field,), flow_years)
        joined = [at.DURATION] * model.rules.of_entrants
        self._intakes, self._keys = projector.keyed(program.group_field, model.unit_field, *joined)
        methods, intakes = model.rules.methods, len(self._keys)
        self._in_service = np.zeros((intakes, model.years + 2))
        self._costs = np.zeros((len(methods), intakes, model.years + 2))
        self._actives, self._pvfb = np.zeros((2, intakes))
        self._has_actives = np.zeros(intakes, bool)  # even if their count is 0
        if methods:
            self._machine, self._room = (
                valuer.plan.machine(model.accruals.code),
                model.accruals.buffers(vectors),
            )

    def _by_lane(self, chunk: Chunk, result: str) -> Floats:
        results = self._valuer.results[self._model.rules.results.index(result)]
        return chunk.summed(results[chunk.starts[0] : chunk.starts[-1]])

    def add(self, chunk: Chunk) -> None:
        cells, intake = self._valuer.cells(chunk), self._intakes.of_row[chunk.cell_lanes]
        self._valuer.value(chunk, cells, self.flows)
        is_active = chunk.fields[at.STATUS] == at.ACTIVE
        counts, self._has_actives[intake[is_active]] = chunk.counts * is_active, True
        np.add.at(self._actives, intake, counts)
        in_force = cells.survival.in_force[at.FROM_NOW]
        add_by_group(chunk.tiles, in_force, counts, intake, self._in_service)
        if self._model.rules.of_entrants:
            np.add.at(self._pvfb, intake, self._by_lane(chunk, "pvfb"))
        if len(self._costs):
            for costs, sums in zip(self._later_costs(chunk, cells), self._costs, strict=True):
                add_by_group(chunk.tiles, costs, np.ones(len(intake)), intake, sums)

    def _later_costs(self, chunk: Chunk, cells: Cells) -> Floats:
        """[method, year, lane]"""
        rules, valuer = self._model.rules, self._valuer
        first_costs = np.zeros((len(rules.methods), len(chunk.past)))
        if rules.spec.valuation.funding_span == "career":
            for name in rules.level_methods:
                first_costs[rules.methods.index(name)] = self._by_lane(chunk, f"normal_cost_{name}")
        costs, schedule = vectors(len(rules.methods), chunk.years), self._model.accruals.schedule
        members, weights = valuer.members_of(chunk), valuer.weights
        later_costs(
            self._machine, schedule, self._room, cells, weights, members, first_costs, costs
        )
        return costs

    def sums(self) -> Sums:
        sums, model, members = Sums(), self._model, self._members
        times = np.arange(model.years + 2)
        for k, (group, unit, *d) in enumerate(self._keys.tolist()):
            joining = times == (-d[0] if d else 0)
            figures = {"in_service": self._in_service[k]}
            figures |= {
                f"normal_cost_{m}": z
                for m, z in zip(model.rules.methods, self._costs[:, k], strict=True)
            }
            if model.rules.of_entrants:
                brought = {"hires": self._actives[k], "entrants_pvfb": self._pvfb[k]}
                for method, costs in zip(model.rules.methods, self._costs[:, k], strict=True):
                    brought[f"entrants_liability_{method}"] = self._pvfb[k] - costs.sum()
                figures |= {name: joining * amount for name, amount in brought.items()}
            elif self._has_actives[k]:
                of_unit = {"in_service": self._in_service[k], "actives": joining * self._actives[k]}
                sums.add_to("unit", model.unit(members, unit), of_unit)
            sums.add_to("group", members.group_label(group), figures)
        amounts = by_time(np.moveaxis(self.flows.amounts, 2, 3), model.years)
        for group, of_group in zip(self.flows.keys[0].tolist(), amounts, strict=True):
            label = members.group_label(group)
            for flow, amount in zip(members.program.flows, of_group, strict=True):
                paid = amount[at.PAYMENTS]
                if flow.of_service:
                    sums.add_to("group", label, {flow.name: paid})
                elif flow.name.endswith(RECIPIENTS):
                    sums.add_to("benefit", flow.name.removesuffix(RECIPIENTS), {"recipients": paid})
                else:
                    sums.add_to("group", label, {"payments": paid, "value": amount[at.VALUE]})
                    sums.add_to("benefit", flow.name, {"payments": paid})
        return sums
