"""sweep: each figure is that of a separate valuation."""

import polars as pl
import pytest
from pytest import approx

import purna
from random_plans import random_basis, random_members
from support import SAMPLE_BASIS, SAMPLE_CENSUS, assert_agree, people, read, run

pytestmark = pytest.mark.filterwarnings("ignore:.*rejected")
CENSUS = pl.read_parquet(SAMPLE_CENSUS)[:200]


def assert_each_is_a_valuation(result, census, path):
    kept = census.filter(~pl.col("member_id").is_in(result.rejects["member_id"].implode()))
    for row in result.scenarios.to_dicts():
        settings = {name: row[name] for name in result.manifest["varied"]}
        assert_agree(row, purna.value(kept, purna.load_basis(path, settings)).totals, settings)


@pytest.mark.parametrize("seed", range(304, 310))
def test_random_basis(basis, seed):
    path, census = basis(random_basis(seed)), pl.DataFrame(random_members(seed, 40))
    vary = {"load": [1.0, 1.05], "accrual": [0.01, 0.02], "assumptions.discount_rate": [0.02, 0.07]}
    result = purna.sweep(census, path, vary, allow_rejects=40)
    if result.rejects.height < 40:
        assert_each_is_a_valuation(result, census, path)
    else:
        assert set(result.scenarios["pvfb"]) == {0}


def test_anything_may_vary(basis):
    path = basis(
        parameters={"leave": 60, "uplift": 1, "rise": 0.02, "dying": 1},
        valuation={"retirement_age": "leave", "methods": ["tuc", "ean_percent"]},
        derived={"salary": "uplift * salary"},
        indices={"prices": "rise"},
        contributions={"member": "0.05 * min(pay, 4e7 * prices)"},
        pension={"mortality": "dying * tmi4"},
        benefit=[
            {
                "name": "pension",
                "on": ["retirement"],
                "amount": "min(pay, 4e7 * prices)",
                "form": "pension",
            },
            {
                "name": "commuted",
                "on": ["retirement"],
                "amount": "pay * annuity('pension')",
                "form": "lump_sum",
            },
        ],
    )
    for vary in (
        {"leave": [58, 65], "uplift": [1, 1.1]},
        {"rise": [0, 0.03], "dying": [0.8, 1], "assumptions.pay_growth": [0, 0.04]},
        {"valuation.age_basis": ["nearest", "last"], "pension.increase": ["0.01", "age / 5000"]},
    ):
        assert_each_is_a_valuation(purna.sweep(CENSUS, path, vary), CENSUS, path)


def test_range_grid_groups_and_plot(tmp_path):
    command = [
        "sweep",
        SAMPLE_CENSUS,
        "--basis",
        SAMPLE_BASIS,
        "--out",
        tmp_path / "out",
        "--by",
        "agency",
        "--batch-rows",
        900,
    ]
    run(
        *command,
        "--vary",
        "discount=0.05:0.095:0.005",
        "--vary",
        "accrual=0.02,0.025",
        "--plot",
        tmp_path / "plot.png",
    )
    scenarios, groups = read(tmp_path / "out", "scenarios"), read(tmp_path / "out", "groups")
    assert scenarios["discount"][::2].to_list() == [
        0.05,
        0.055,
        0.06,
        0.065,
        0.07,
        0.075,
        0.08,
        0.085,
        0.09,
        0.095,
    ]
    health = pl.read_parquet(SAMPLE_CENSUS).filter(agency="health")
    assert_agree(
        groups.filter(discount=0.07, accrual=0.025, group="health").row(0, named=True),
        purna.value(health, SAMPLE_BASIS).totals,
    )
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    run("verify", tmp_path / "out")


def test_file_of_scenarios(tmp_path):
    (tmp_path / "s.csv").write_text(
        "Scenario;Discount;pension.increase;Notes\n;-;-;\nbase;;;\ndear;0,05;3%;as asked\n"
    )
    result = purna.sweep(CENSUS, SAMPLE_BASIS, scenarios=tmp_path / "s.csv")
    assert result.scenarios.select("scenario", "discount", "pension.increase").rows() == [
        ("base", 0.07, 0.02),
        ("dear", 0.05, 0.03),
    ]
    assert_each_is_a_valuation(result, CENSUS, SAMPLE_BASIS)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("discount=0.05,5", r"scenario 2 (discount=5) cannot be valued: the discount rate is 5"),
        ("discont=0.05", "Did you mean 'discount'"),
        ("discount=0.05:0.08:0.02", "miss 0.08"),
        ("discount=0:1:1e-9", "over 20,000 scenarios"),
        ("decrement.withdrawal.rate=0.1,2", "under scenario 2 (decrement.withdrawal.rate=2)"),
    ],
)
def test_scenario_that_cannot_be_valued(tmp_path, vary, message):
    assert (
        message
        in run(
            "sweep",
            SAMPLE_CENSUS,
            "--basis",
            SAMPLE_BASIS,
            "--out",
            tmp_path / "out",
            "--vary",
            vary,
            status=1,
        ).stderr
    )
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "sections",
    [
        {"benefit": {"amount": "1 / (z - k) ** 2", "attribution": "service"}},
        {"derived": {"count": "1 / (z - k) ** 2"}},
        {"decrement": [{"name": "x", "rate": "z == k and 1 / 0"}]},
    ],
)
def test_row_rejected_under_one_scenario_is_left_out_of_all(basis, sections):
    path, census = basis(parameters={"k": 0}, **sections), people({"z": 1}, {"z": 2}, {"z": 9})
    result = purna.sweep(census, path, {"k": [0, 2, 1]}, allow_rejects=2)
    assert [reason[:22] for reason in result.rejects["reason"]] == [
        "under scenario 3 (k=1)",
        "under scenario 2 (k=2)",
    ]
    assert_each_is_a_valuation(result, census, path)


def test_sensitivities():
    result = purna.sweep(CENSUS, SAMPLE_BASIS, sensitivities=True)
    rows = {row["scenario"]: row for row in result.scenarios.to_dicts()}
    for name, settings in {
        "base": {},
        "discount rate up 1 point": {"discount": 0.08},
        "pay growth down 1 point": {"growth": 0.04},
        "pension increases up 1 point": {"pension.increase": 0.03},
        "mortality down 10%": {
            "pension.mortality": "0.9 * tmi4",
            "decrement.death.rate": "0.9 * tmi4",
        },
        "mortality up 10%": {
            "pension.mortality": "1.1 * tmi4",
            "decrement.death.rate": "1.1 * tmi4",
        },
    }.items():
        assert_agree(
            rows[name], purna.value(CENSUS, purna.load_basis(SAMPLE_BASIS, settings)).totals, name
        )


def test_sensitivity_to_turnover(basis):
    leaving = [{"name": "Resignation", "rate": "turnover_factor"}, {"name": "death", "rate": 0.5}]
    path = basis(parameters={"turnover_factor": 0.1}, decrement=leaving)
    scenarios = purna.sweep(people({"age": 58.0}), path, sensitivities=True).scenarios
    pvfb = dict(scenarios.select("scenario", "pvfb").rows())
    assert pvfb["turnover up 10%"] / pvfb["base"] == approx((0.89 / 0.9) ** 2)
    assert pvfb["turnover down 10%"] / pvfb["base"] == approx((0.91 / 0.9) ** 2)


def test_duration_and_convexity_of_one_payment(basis):
    risk = purna.sweep(people(), basis(), sensitivities=True).manifest["sensitivities"]["pvfb"]
    assert risk == approx({"duration": 10 / 1.05, "convexity": 110 / 1.05**2}, rel=0.003)


def test_one_key_cannot_vary_under_two_names():
    with pytest.raises(purna.InputError, match="the same as growth"):
        purna.sweep(CENSUS, SAMPLE_BASIS, {"growth": [0.01, 0.02], "parameters.growth": [0.03]})


def test_sensitivities_keep_a_service_table_within_one(basis):
    path = basis(
        assumptions={"decrements_are": "dependent", "discount_rate": 0},
        decrement=[
            {"name": "death", "rate": 0.1},
            {"name": "retirement", "rate": "0.9 if age == 59 else 0"},
        ],
        benefit={"amount": 1},
    )
    scenarios = purna.sweep(people({"age": 58.0}), path, sensitivities=True).scenarios
    assert scenarios["pvfb"][-2:].to_list() == approx([0.89 * 0.9, 0.91 * 0.91])
