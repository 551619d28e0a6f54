"""One member through each kernel in turn, with every figure worked by hand.

He is 60 with a year of service, earns 1,000, and retires by 62. Interest is 25%, so v is 0.8.
In each year a tenth die and a fifth leave, both at mid-year and independently. His pension is
100 a year, yearly in advance, on rates of 0.1, 0.2, 0.5, 0.5 and 1 from age 60.
"""

import numpy as np
import pytest
from pytest import approx

import purna
from purna.runs.job import Job
from purna.runs.opening import open_census
from purna.valuation.cash_flows import Flows
from purna.valuation.cells import chunks
from purna.valuation.scenarios import ScenarioValuer
from purna.valuation.tiling import tile_members
from purna.valuation.values import Valuer
from purna_kernels import layout as at
from support import PLAIN, changed, people

PLAN = changed(
    PLAIN,
    valuation={"retirement_age": 62, "methods": ["puc", "ean_amount"]},
    assumptions={"discount_rate": 0.25, "pay_growth": 0.1},
    decrement=[{"name": "death", "rate": 0.1}, {"name": "withdrawal", "rate": 0.2}],
    tables={"q": {"csv": "age,q\n60,0.1\n61,0.2\n62,0.5\n63,0.5\n64,1\n"}},
    pension={"mortality": "q", "per_year": 1},
    benefit={"amount": 100, "form": "pension"},
)
STAYS = 0.9 * 0.8
ANNUITY_AT_62 = 1 + 0.8 * 0.5 + 0.64 * 0.25
PVFB = STAYS**2 * 0.64 * 100 * ANNUITY_AT_62
# From entry, three level contributions pay for it.
NORMAL_COST = STAYS * 0.8 * PVFB / (1 + 0.8 * STAYS + 0.64 * STAYS**2)
LIABILITY = PVFB - NORMAL_COST * (1 + 0.8 * STAYS)


class Worked:
    def __init__(self, path):
        basis = purna.load_basis(path)
        with open_census(people(age=60.0, service=1.0, rise=0.05), basis) as census:
            job = Job(basis, census, cash_flows=True)
            members = job.members((0, 1))
        self.plan, self.tiling = job.plan, tile_members(job.plan, members.fields)
        (self.chunk,), self.valuer = chunks(self.tiling), Valuer(job.plan, members)
        self.cells = self.valuer.cells(self.chunk)

    def from_time_0(self, by_year):
        return by_year[self.cells.tiles["origin"][0] :, 0]

    def annuities(self):
        return self.cells.annuities.values[0, self.chunk.lines.origin[0] :, 0]

    def named(self, results):
        return dict(zip(self.plan.rules.results, results[:, 0], strict=True))


@pytest.fixture
def worked(basis):
    return lambda **sections: Worked(basis(PLAN, **sections))


def test_survival_products(worked):
    member = worked()
    in_force, exposure, exits, _ = member.cells.survival
    assert member.from_time_0(in_force[at.FROM_NOW]) == approx([1, STAYS, STAYS**2])
    assert member.from_time_0(in_force[at.FROM_ENTRY]) == approx([STAYS, STAYS**2, STAYS**3])
    assert [member.from_time_0(cause)[0] for cause in exits] == approx([0.1 * 0.9, 0.2 * 0.95])
    assert member.from_time_0(exposure)[0] == approx((1 + STAYS) / 2)


def test_dependent_rates_are_taken_as_they_stand(worked):
    member = worked(assumptions={"decrements_are": "dependent"})
    assert member.from_time_0(member.cells.survival.in_force[at.FROM_NOW]) == approx([1, 0.7, 0.49])


def test_pay_scale(worked):
    assert worked().cells.pay_scale[:, 0] == approx([1, 1.1, 1.21, 1.331])


@pytest.mark.parametrize("mortality", ["q", "q if duration >= 0 else 1"], ids=["N / D", "summed"])
@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ({}, ANNUITY_AT_62),
        ({"term": 2}, 1 + 0.4),
        ({"certain": 2}, 1 + 0.8 + 0.16),
        ({"increase": 0.25}, 1 + 0.5 + 0.25),
        ({"start_age": 63, "deferred_increase": 0.5}, 1.5 * (0.4 + 0.16)),
        ({"life": "spouse_after_member", "spouse_age_difference": -1}, 0.32 + 0.192 + 0.1024),
    ],
)
def test_annuity_values(worked, mortality, keys, value):
    member = worked(pension={"mortality": mortality, **keys})
    assert member.plan.program.pensions.parts["commutes"].tolist() == [mortality == "q"]
    assert member.annuities()[2] == approx(value)


def test_a_members_values(worked):
    member = worked()
    member.valuer.value(member.chunk, member.cells)
    results = member.named(member.valuer.results)
    assert results["pvfb"] == approx(PVFB)
    assert results["pv_future_pay"] == approx(1100 + 1210 * 0.8 * STAYS)
    assert [results["liability_puc"], results["normal_cost_puc"]] == approx([PVFB / 3] * 2)
    assert results["liability_ean_amount"] == approx(LIABILITY)
    assert results["normal_cost_ean_amount"] == approx(NORMAL_COST)


def test_a_cells_totals_from_its_summed_amounts(worked):
    member = worked()
    totals = ScenarioValuer(member.valuer.members).totals([member.plan])
    assert totals.sums[0, 0, totals.columns.index("liability_ean_amount")] == approx(LIABILITY)


@pytest.mark.parametrize(
    ("increase", "rise", "is_own"),
    [(0, 1, False), ("0.1 * (duration >= 0)", 1.1, False), ("rise * exit_service", 1.15, True)],
)
def test_cash_flows_and_head_counts(worked, increase, rise, is_own):
    member = worked(pension={"increase": increase})
    assert member.plan.program.sharing.is_own == [is_own]
    flows = Flows(member.tiling, ())
    member.valuer.value(member.chunk, member.cells, flows)
    paid = flows.amounts[0, [flow.name for flow in member.plan.program.flows].index("grant"), :6]
    payments = 100 * STAYS**2 * np.array([0, 0, 1, 0.5 * rise, 0.25 * rise**2, 0])
    values = payments * 0.8 ** np.arange(6)
    assert paid == approx(np.column_stack([payments, payments / 3, values, values / 3]))
    assert flows.timed[:6] == approx(values / 3 * np.arange(6))
    assert member.named(member.valuer.results)["pvfb"] == approx(values.sum())
    assert flows.heads[0] == approx([1, 0.09, 0.19, 0])
    assert flows.heads[2] == approx([STAYS**2, 0, 0, STAYS**2])
