"""Scenarios from sums over cells agree with valuing each member, however the cells are cut."""

import random
import tracemalloc

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import purna
from purna.valuation import node_flows, scenarios, sums
from purna.valuation.nodes import NodeTiling
from purna.valuation.plan import Plan
from random_plans import random_basis, random_members
from support import assert_agree, people

pytestmark = pytest.mark.filterwarnings("ignore:.*rejected")
BY_EXIT = "min(exit_service / 30, 1)"
INCREASES = {
    "smooth": f"0.005 * luck * {BY_EXIT}",
    "by service": "0.03 * min(old_service / max(exit_service + luck, 1), 1)",
    "steep": f"0.1 * luck * {BY_EXIT}",
    "cap": f"min(0.05 * luck * {BY_EXIT}, cap)",
    "floor": "max(cap - 0.04 * luck / (1 + exit_service / 20), 0)",
    "step": f"(cap if salary > 9000 + 50 * exit_service else 0.01) * {BY_EXIT}",
    "narrow window": f"(0.01 + cap * (0.41 < luck < 0.42)) * {BY_EXIT}",
    "two columns": f"(0.02 * luck + salary / 2e6) * {BY_EXIT}",
    "by duration": "min(0.04 * luck, cap) if duration < 10 else 0.01",
    "by year and exit": f"(0.01 + 0.0002 * time) * min(2 * luck, 1) * {BY_EXIT}",
    "cap in one late year": f"min(0.03 * luck * {BY_EXIT}, 0.01 if duration == 7 else 1) * load",
}
AMOUNTS = [
    "earned * annuity('first') / (annuity('first') + load * annuity('fixed') + 1)",
    "max(earned * annuity('first'), 2 * pay * luck * annuity('fixed'))",
    "earned if luck * annuity('fixed') > 5 * load else pay",
    "earned * min(annuity('first'), 9) + pay * (annuity('fixed') - 3 * annuity('first'))",
    "earned * (annuity('first') if age > 50 else luck)",
]


def crowded(seed):
    """A few large cells, whose members differ in their luck, their pay and their part of a year."""
    rng, rows = np.random.default_rng(seed), []
    for row, size in zip(random_members(seed, 6), (120, 90, 60, 9, 5, 2), strict=True):
        rows += [row | {"hire_date": "", "bonus": "300"}] * size
    census, luck = pl.DataFrame(rows), rng.random(len(rows))
    service = census["service"].cast(float).to_numpy() // 1 + 0.49 * luck
    return census.with_columns(
        member_id=pl.int_range(pl.len()).cast(pl.String),
        luck=luck,
        service=service,
        old_service=np.maximum(service - 1, 0),
        salary=rng.uniform(6000, 13000, len(rows)),
    )


def assert_each_agrees(census, path, vary, by=None, checked=slice(None)):
    options = {"allow_rejects": len(census), "accept": "all"}
    result = purna.sweep(census, path, vary, by=by, **options)
    kept = census.filter(~pl.col("member_id").is_in(result.rejects["member_id"].implode()))
    for row in result.scenarios[checked].to_dicts():
        plan = purna.load_basis(path, {name: row[name] for name in vary})
        assert_agree(row, purna.value(kept, plan, accept="all").totals, row["scenario"])
    return result


def with_own_increases(seed, shape):
    document, rng = random_basis(seed), random.Random(seed)
    for keys in (*document["benefit"], *document["annuities"].values()):
        keys.pop("increase", None)
    document["pension"] |= {"increase": INCREASES[shape], "deferred_increase": "0.01 * load"}
    document["parameters"] |= {"cap": 0.02, "extra": 0}
    document["assumptions"]["pay_growth"] = f"extra + ({document['assumptions']['pay_growth']})"
    document["tables"]["factor"]["outside"], document["funding"] = "nearest", {}
    document["benefit"].append(
        {"name": "valued", "on": ["retirement"], "amount": AMOUNTS[seed % len(AMOUNTS)]}
        | {"form": rng.choice(["pension", "lump_sum"])}
        | {"attribution": rng.choice(["service", "formula"])}
    )
    return document


@pytest.mark.parametrize(("seed", "shape"), list(enumerate(INCREASES, 500)))
def test_random_basis_with_increases_of_each_members_own(basis, seed, shape):
    document = with_own_increases(seed, shape)
    vary = {"cap": [0.012, 0.02], "load": [1, 1.1], "extra": [0, 0.01]}
    result = assert_each_agrees(crowded(seed), basis(document), vary, checked=[seed % 7, 7])
    assert result.scenarios["pvfb"].abs().min() > 0


def florida_like(basis, increase=INCREASES["smooth"], amount=AMOUNTS[0]):
    return basis(
        parameters={"load": 1, "cap": 0.02, "discount": 0.05, "growth": 0.03},
        assumptions={"discount_rate": "discount", "pay_growth": "growth"},
        valuation={"methods": ["puc", "ean_percent"]},
        definitions={"earned": "0.02 * service * pay"},
        pension={"mortality": "load * tmi4", "increase": increase},
        annuities={"fixed": {"mortality": "load * tmi4"}},
        benefit=[
            {"name": "first", "on": ["retirement"], "amount": "earned", "form": "pension"},
            {"name": "second", "on": ["retirement"], "amount": amount, "form": "pension"},
        ],
    )


def one_cell(size=200):
    luck = np.random.default_rng(1).random(size)
    return people(*[{}] * size).with_columns(
        luck=luck, old_service=5 + luck, unit=pl.int_range(pl.len()) % 3
    )


@pytest.fixture
def passes(monkeypatch):
    """The passes that are made over members, and the scenarios that are valued one by one."""
    made, summing, one_by_one = [], sums.CellSummer.sum, scenarios.value_rows

    def counted_sum(summer, member_pass, *rest):
        made.append("amounts" if member_pass is summer.code.amounts else "dependent")
        summing(summer, member_pass, *rest)

    def counted_value(*arguments):
        made.append("one by one")
        return one_by_one(*arguments)

    monkeypatch.setattr(sums.CellSummer, "sum", counted_sum)
    monkeypatch.setattr(scenarios, "value_rows", counted_value)
    return made


def test_only_the_parameters_of_amounts_take_a_pass_over_the_members(basis, passes):
    vary = {"discount": [0.04, 0.06], "load": [0.9, 1], "growth": [0.02, 0.03]}
    result = assert_each_agrees(one_cell(), florida_like(basis), vary, by="unit")
    assert passes == ["amounts"] * 2
    assert result.groups["count"].sum() == 8 * 200


def test_the_better_of_two_benefits_is_summed_again_for_each_set_of_annuities(basis, passes):
    path = florida_like(basis, amount=AMOUNTS[1])
    assert_each_agrees(one_cell(), path, {"discount": [0.04, 0.06], "load": [0.9, 1]})
    assert passes == ["amounts", *["dependent"] * 4]


@pytest.mark.parametrize(("shape", "is_split"), [("smooth", False), ("cap", True)])
def test_a_cell_is_split_only_where_it_cannot_be_interpolated(basis, monkeypatch, shape, is_split):
    cells, fit = [], NodeTiling.fit

    def counted_fit(nodes, *given):
        fit(nodes, *given)
        cells.append(nodes.tiling.cells)

    monkeypatch.setattr(NodeTiling, "fit", counted_fit)
    assert_each_agrees(one_cell(), florida_like(basis, INCREASES[shape]), {"load": [0.9, 1]})
    assert (cells[0] > 1) == is_split


@pytest.mark.parametrize("years", ["13 <= duration < 24", "71 <= age < 80"])
def test_increases_that_differ_only_in_some_years_are_interpolated_as_closely(basis, years):
    path = florida_like(basis, f"0.3 * luck * {BY_EXIT} if {years} else 0.01")
    assert_each_agrees(one_cell(), path, {"load": [0.9, 1]})


def leavers_pension(basis, increase, **keys):
    """A pension for all who leave, except those who are `left_out`."""
    benefit = {"name": "own", "on": ["withdrawal"], "amount": "pay", "when": "not left_out"}
    return basis(
        parameters={"load": 1},
        decrement=[{"name": "withdrawal", "rate": 0.1}],
        pension={"mortality": "load * tmi4", "increase": increase},
        benefit=[benefit | {"form": "pension"} | keys],
    )


def test_increases_that_differ_only_after_some_exits_are_interpolated_as_closely(basis):
    path = leavers_pension(basis, "0.08 * luck if 51 <= entry_age <= 53 and age >= 62 else 0.01")
    assert_each_agrees(one_cell().with_columns(left_out=0), path, {"load": [0.9, 1]})


@pytest.mark.parametrize("years", ["", " if duration >= 1 else 0"])
@pytest.mark.parametrize("code", [9.99, 999_999, None])
def test_a_code_for_no_increase_does_not_touch_the_others_in_the_cell(basis, code, years):
    is_first = pl.int_range(pl.len()) == 0
    rate = pl.when(is_first).then(pl.lit(code, pl.Float64)).otherwise(0.03 * pl.col("luck"))
    census = one_cell().with_columns(left_out=is_first.cast(int), promised=rate)
    path = leavers_pension(basis, f"promised * {BY_EXIT}{years}", term=20)
    assert assert_each_agrees(census, path, {"load": [0.9, 1]}).rejects.is_empty()


@pytest.mark.parametrize("step", ["*", "/"])
def test_a_factor_below_zero_is_not_taken_out_of_a_maximum(basis, step):
    gap = "(annuity('fixed') - 30)"
    path = florida_like(basis, 0, f"max(earned * {gap}, 0) {step} {gap}")
    assert_each_agrees(one_cell(20), path, {"load": [0.9, 1]})


def test_a_scenario_that_waits_its_turn_holds_little_memory(basis, monkeypatch):
    plans, totals = [], scenarios.ScenarioValuer.totals
    monkeypatch.setattr(
        scenarios.ScenarioValuer,
        "totals",
        lambda valuer, given, spread: plans.extend(given) or totals(valuer, given, spread),
    )
    purna.sweep(one_cell(9), florida_like(basis), {"load": [0.9, 1]}, accept="all")
    tracemalloc.start()
    waiting = [Plan(plans[0].program, {"discount": k / 1000}) for k in range(50)]
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 25_000 * len(waiting)


def test_one_member_whose_increase_fails_is_found_among_many(basis):
    census = one_cell().with_columns(pl.col("luck").replace(one_cell()["luck"][77], None))
    result = assert_each_agrees(census, florida_like(basis), {"load": [0.9, 1]})
    assert result.rejects["row"].to_list() == [78]


def test_an_annuity_that_fails_rejects_even_those_for_whom_it_multiplies_nothing(basis):
    path = florida_like(basis, 0, "max(pay, nothing * annuity('fixed'))")
    settings = {"annuities.fixed.mortality": "tmi4 if cap < 1 else 2"}
    census = one_cell(20).with_columns(nothing=0)
    plan = purna.load_basis(path, settings)
    result = purna.sweep(census, plan, {"cap": [0, 1]}, allow_rejects=20, accept="all")
    assert result.rejects.height == 20


@pytest.mark.parametrize(
    ("seed", "shape"), list(enumerate(["by service", "cap", "step", "cap in one late year"], 520))
)
def test_paths_by_nodes_agree_with_following_each_member(basis, monkeypatch, seed, shape):
    document, census = with_own_increases(seed, shape), crowded(seed)
    document["pension"]["increase"] = f"({INCREASES[shape]}) * (1 + 20 * extra)"
    rng, rows = np.random.default_rng(seed), 2 * 31
    paths = pl.DataFrame({"path": ["A", "B"] * 31, "time": np.arange(rows) // 2}).with_columns(
        extra=rng.uniform(-0.01, 0.02, rows), cap=rng.uniform(0.01, 0.03, rows)
    )
    path, paid = basis(document | {"projection": {"years": 30}}), []
    pay = node_flows.award_nodes
    monkeypatch.setattr(node_flows, "award_nodes", lambda *given: paid.append(pay(*given)))

    def project():
        return purna.project(census, path, paths=paths, allow_rejects=len(census), accept="all")

    monkeypatch.setattr(node_flows, "FEWEST_MEMBERS", 0)
    by_nodes = project()
    assert paid
    monkeypatch.setattr(node_flows, "FEWEST_MEMBERS", len(census))
    one_by_one = project()
    assert by_nodes.rejects.equals(one_by_one.rejects)
    assert_frame_equal(by_nodes.paths, one_by_one.paths, rel_tol=1e-9, abs_tol=1e-6)
