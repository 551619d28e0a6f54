"""A year that goes as assumed has no experience, and leaves nothing unexplained."""

import datetime
import random

import polars as pl
import pytest

import purna
from random_plans import random_basis, random_members
from support import ALL_METHODS, run, write_basis

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FIRST_LINES = {"opening", "service_cost", "interest_cost", "benefits_paid", "closing"}


def random_plan(seed):
    """The mixes of rules on which valuations are tested, and more that change with time."""
    rng, plan = random.Random(seed), random_basis(seed)
    plan["valuation"]["date"] = datetime.date(rng.randint(2023, 2026), 12, 31)
    plan["valuation"]["retirement_age"] = rng.choice(
        [plan["valuation"]["retirement_age"], "56 if service > 12 else 59"]
    )
    plan["derived"] = rng.choice([{}, {"senior": "age > 50", "pay_now": "salary"}])
    plan["indices"] = {"prices": "0.02 + time / 1000"}
    first, held = plan["benefit"][0], plan["benefit"][-1]
    more = ["", " + 50 * prices", " + floor(service_months)", " + as_of('2020-03-15', service)"]
    first["amount"] += rng.choice(more + [" + pay_now / 9 + 99 * senior"] * bool(plan["derived"]))
    held["amount"] = "pension"
    if rng.random() < 0.5:
        spouse = {"life": "spouse_after_member", "amount": "pension / 2", "increase": 0.01}
        plan["benefit"].append(
            {"name": "widow", "status": ["pensioner"], "form": "pension"} | spouse
        )
    if rng.random() < 0.3:
        plan["assumptions"]["pay_growth"] = "0.03 if salary > 9000 else 0.05"
    if rng.random() < 0.3:
        award = {
            "name": "jubilee",
            "on": ["anniversary"],
            "when": "service > 1",
            "amount": "pay / 9",
        }
        plan["benefit"].append(award | {"form": "lump_sum"})
    if rng.random() < 0.3:
        first["share"] = "0.5 if age < 55 else 0.8"
    if rng.random() < 0.4:
        for benefit in (first, held):
            benefit |= {"part_years": "blend", "start_age": 60.4, "term": 12.7}
    if rng.random() < 0.3:
        plan["pension"] |= {"spouse_age": "partner", "spouse_sex": "'F'"}
    if rng.random() < 0.4:
        first["amount"] += " + pot / 10"
    plan["accounts"]["pot"]["opening"] = rng.choice(["saved", "salary / 2"])
    if rng.random() < 0.4:
        plan["valuation"]["retirement_age"] = f"0.25 + ({plan['valuation']['retirement_age']})"
    return plan


def year_as_assumed(folder, seed):
    plan, method = random_plan(seed), ALL_METHODS[seed % len(ALL_METHODS)]
    plan["valuation"]["methods"] = [method]
    plan.setdefault("checks", {})["acknowledged"] = ["all"]
    path, census = write_basis(folder / "basis.toml", plan), folder / "old.csv"
    rows = pl.DataFrame(random_members(seed, 40)).with_columns(pension=700, saved=900, partner=47.2)
    rejected = purna.value(rows, path, allow_rejects=40).rejects["member_id"]
    rows.filter(~pl.col("member_id").is_in(rejected.implode())).write_csv(census)
    if len(rejected) > 30:
        pytest.skip("this basis can value hardly anyone")
    later = folder / "new.parquet"
    run("synth", "--next-year", census, "--basis", path, "--out", later, "--as-assumed")

    # The new basis is the old one as it expected to be a year on.
    date = plan["valuation"]["date"]
    new = purna.load_basis(path, {"valuation.date": date.replace(year=date.year + 1)})
    movements = folder / "new_movements.csv"
    return purna.reconcile(
        census, later, path, new, movements=movements, outlook=False, allow_rejects=40
    )


@pytest.mark.parametrize("seed", range(len(ALL_METHODS)))
def test_random_basis(tmp_path, seed):
    result = year_as_assumed(tmp_path, seed)
    size = result.members["opening"].abs().sum()
    lines = [s for s in result.totals if s == "unexplained" or s.startswith("experience_")]
    assert {s: z for s in lines if abs(z := result.totals[s]) > 1e-6 * size} == {}
    assert result.members["unexplained"].abs().sum() < 1e-6 * size
    assert result.totals["service_cost"] != 0
