"""Sound plans that resemble faulty ones, and must not stop. All people and rates are invented."""

import datetime

import numpy as np
import polars as pl
import pytest

import purna
from support import PLAIN, ROOT, changed, people

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GRANT = PLAIN["benefit"][0]
PAID = {"name": "paid", "status": ["pensioner"], "amount": "pension", "form": "pension"}
DEATH = {"name": "death", "rate": "tmi4"}
ON_DEATH = {"name": "cover", "on": ["death"], "form": "lump_sum"}
PLAN = changed(
    PLAIN,
    assumptions={"pay_growth": 0.03},
    pension={"mortality": "tmi4"},
    decrement=[DEATH],
    benefit=[GRANT | {"form": "pension", "amount": "service * final_pay(3) / 60"}, PAID],
)


def staff(rows=300):
    """Actives and pensioners with dates, and beside them the completed years of an extract."""
    rng = np.random.default_rng(1)
    age = rng.uniform(20, 90, rows)
    hired = np.fmax(age - rng.uniform(18, 45, rows), 0)
    active, today = age < 60, np.datetime64("2026-01-01")
    return pl.DataFrame(
        {
            "member_id": np.arange(rows),
            "status": np.where(active, "active", "pensioner"),
            "sex": rng.choice(["M", "F"], rows),
            "birth_date": today - (age * 365.25).astype("m8[D]"),
            "hire_date": today - (hired * 365.25).astype("m8[D]"),
            "age": np.floor(age),
            "service": np.floor(np.where(active, hired, hired - (age - 60))),
            "salary": np.where(active, rng.lognormal(10.5, 0.6, rows), np.nan),
            "pension": np.where(active, np.nan, rng.lognormal(9, 1.5, rows)),
            "tier": rng.choice([1, 2], rows),
            "county": rng.choice([6037, 6059], rows),
            "post": rng.choice(["employee", "employer", "grade a", "grade b"], rows),
            "date_left": [datetime.date(9999, 12, 31)] * rows,
        }
    )


def also(*benefits):
    return {"benefit": [*PLAN["benefit"], *benefits]}


def banded(rates):
    return {
        "csv": "age,q\n"
        + "".join(f"{55 + 5 * k}-{59 + 5 * k},{q}\n" for k, q in enumerate(rates))
        + "95+,1"
    }


SOUND = {
    "final salary": {},
    "high inflation": {
        "assumptions": {"discount_rate": 0.28, "pay_growth": 0.24},
        "pension": {"increase": 0.22},
    },
    "negative interest": {"assumptions": {"discount_rate": -0.004, "pay_growth": 0.01}},
    "a promotion every fifth year": {
        "assumptions": {"pay_growth": "0.25 if service in (4, 9, 14, 19) else 0"}
    },
    "high turnover in the first year": {
        "decrement": [DEATH, {"name": "withdrawal", "rate": "0.6 if duration < 1 else 0"}]
    },
    "a cap that few reach": {"benefit": {"amount": "min(service, 40) * pay / 60"}},
    "cover by post": also(ON_DEATH | {"amount": "(4 if post == 'employer' else 2) * pay"}),
    "accrual by tier": {"benefit": {"amount": "service * pay / (50 if tier == 1 else 60)"}},
    "cover on a derived salary": also(ON_DEATH | {"amount": "4 * pay"})
    | {"columns": {"monthly": "salary"}, "derived": {"salary": "12 * monthly"}},
    "a pay cap that rises with time": {
        "benefit": {"amount": "service * min(pay, 400000 * 1.03 ** time) / 60"}
    },
    "an award in service": also(
        GRANT | {"name": "jubilee", "on": ["anniversary"], "when": "service == 25", "amount": "pay"}
    ),
    "yearly rates in bands of age": {
        "tables": {"t": banded((0.035, 0.04, 0.05, 0.06, 0.085, 0.12, 0.18, 0.26))},
        "pension": {"mortality": "t"},
    },
    "an abridged table, converted": {
        "tables": {"t": banded((0.04, 0.06, 0.09, 0.14, 0.22, 0.35, 0.52, 0.7))},
        "pension": {"mortality": "1 - (1 - t) ** 0.2"},
    },
    "a table in percent, divided": {
        "tables": {"w": {"csv": "age,Rate (%)\n15,0.9\n40,0.4\n60,0", "between": "step"}},
        "decrement": [DEATH, {"name": "withdrawal", "rate": "w / 100"}],
    },
    "codes that are alike": {
        "benefit": {"amount": "service * pay / (50 if post in ('employer', 'grade a') else 60)"}
    },
    "a code for those yet to join": {
        "benefit": {"amount": "service * pay / (50 if post == 'grade c' else 60)"}
    },
    "a day that never comes": {"census": {"leave_out": "date_left < '2026-01-01'"}},
    "a column that this census does without": {
        "derived": {"salary": "salary + (bonus if has(bonus) else 0)"}
    },
    "a level lump sum beside revalued pensions": also(
        GRANT
        | {"name": "cash", "form": "deferred_lump_sum", "start_age": 65, "deferred_increase": 0}
    )
    | {"pension": {"deferred_increase": 0.02}},
    "a guarantee of part of a year": {"benefit": {"certain": 5.25}},
    "an orphan's low mortality": also(
        ON_DEATH | {"amount": "0.1 * pay", "form": "pension", "mortality": 0.0005, "term": 10}
    ),
}


@pytest.mark.parametrize("sections", SOUND.values(), ids=SOUND)
def test_a_sound_plan_does_not_stop(basis, sections):
    assert purna.value(staff(), basis(PLAN, **sections)).totals["liability_puc"] > 0


def test_a_few_odd_people_only_draw_warnings(basis):
    odd = [{"age": 72.0}, {"age": 40.0, "service": 26.0}, {"salary": 30.0}, {"salary": 40_000.0}]
    found = purna.value(people(*[{}] * 200, *odd), basis())
    assert {doubt["name"] for doubt in found.doubts} == {"active_old", "hired_young"}


def test_an_empty_status_beside_a_share_that_everyone_has(basis):
    path = basis(PLAN, benefit=[GRANT, PAID | {"amount": "spouse_share * pension"}])
    census = people({"status": None}, {"status": "pensioner", "pension": 900.0}, spouse_share=0.5)
    assert purna.value(census, path).doubts == []


def test_the_benchmark_does_not_stop():
    census = ROOT / "sample_census/census.parquet"
    assert purna.value(census, ROOT / "benchmarks/basis.toml").doubts == []


def test_a_national_scheme_does_not_stop(shared):
    folder = shared / "uk_civil_service"
    some = pl.read_parquet(folder / "census.parquet").gather_every(23)
    assert purna.value(some, folder / "basis.toml").doubts == []
