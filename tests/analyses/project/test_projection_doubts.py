"""project: inputs that are valid but probably wrong stop the run, and sound ones draw nothing."""

import re

import polars as pl
import pytest

import purna
from support import PLAIN, changed, people

YEARS = 5
ENTRANTS = "age,salary,post\n30,30000,teacher\n"
PLAN = changed(
    changed(PLAIN, benefit={"attribution": "service"}),
    parameters={"rise": 0, "gain": 0},
    assumptions={"pay_growth": "rise"},
    benefit={"amount": "(2 if post == 'teacher' else 1) * service * pay / 12"},
    projection={"years": YEARS, "entrants": "entrants.csv", "entrant_pay_growth": 0},
    funding={"assets": 1e5, "investment_return": "gain", "employer_pays": "0.1 * payroll"},
)
SIX_PERCENT = {"parameters": {"gain": 0.06}}


def moving(steps=YEARS + 1, **values):
    return pl.DataFrame({"path": 1, "time": range(steps), **values})


def yearly(steps, held_for=1):
    """Yearly rates of 4% to 8%, which change after so many steps."""
    return [0.04 + 0.02 * (step // held_for % 3) for step in range(steps)]


@pytest.fixture
def project(basis, tmp_path):
    def run(entrants=ENTRANTS, paths=None, post="teacher", accept=(), **sections):
        (tmp_path / "entrants.csv").write_text(entrants)
        census = people({"post": post}, {"post": "clerk"}, salary=50000.0, count=500)
        return purna.project(census, basis(PLAN, **sections), paths=paths, accept=accept)

    return run


STOPS = [
    (
        "misspelt_code.post",
        "entrants.csv.*'Techer'",
        {"entrants": "age,salary,post\n30,3e4,Techer"},
    ),
    ("entrants_pay", "salary is typically 2,500", {"entrants": "age,salary,post\n30,2500,clerk"}),
    (
        "unusual.salary",
        "entrants.csv.*salary is typically 9,000",
        {"entrants": "age,salary,post\n30,9000,a", "checks": {"usual": {"salary": [4e4, 9e4]}}},
    ),
    (
        "unusual.pay_growth",
        "for entrants",
        {"assumptions": {"pay_growth": "3 if hire_year > 2030 else rise"}},
    ),
    (
        "entrants_without_weights",
        "'Weight'",
        {"entrants": "age,salary,post,Weight\n30,3e4,a,2\n40,3e4,a,5\n"},
    ),
    (
        "unusual.projection.entrants",
        "years' pay",
        {
            "benefit": {"amount": "(0.1 if hire_year < 2026 else 90) * service * pay"},
            "projection": {"hires": 10},
        },
    ),
    ("idle_key.projection.hires", "entrants", {"projection": {"entrants": None, "hires": 3}}),
    ("unusual.projection.entrant_pay_growth", "0.03", {"projection": {"entrant_pay_growth": 3}}),
    ("unusual.projection.inflation", "0.025", {"projection": {"inflation": 2.5}}),
    ("unusual.projection.workforce_growth", "0.01", {"projection": {"workforce_growth": 1}}),
    ("unusual.projection.workforce_growth", "-0.005", {"projection": {"workforce_growth": -0.5}}),
    (
        "unusual.projection.workforce_growth",
        "percent",
        {"projection": {"hire_within": "post", "workforce_growth": "2 * (post == 'teacher')"}},
    ),
    ("unusual.projection.hires", "number of people", {"projection": {"hires": 0.05}}),
    ("unusual.projection.gdp", "less than the payroll", {"projection": {"gdp": 2400}}),
    ("unusual.funding.investment_return", "0.07", {"parameters": {"gain": 7}}),
    ("unusual.funding.investment_return", "factor", {"parameters": {"gain": 1.07}}),
    ("unusual.funding.employer_pays", r"0.1 \* payroll", {"funding": {"employer_pays": 0.1}}),
    ("unusual.funding.employer_pays", r"0.12 \* payroll", {"funding": {"employer_pays": 12}}),
    ("unusual.funding.employer_pays", "0.1 ", {"funding": {"employer_pays": "10 * payroll"}}),
    (
        "unusual.funding.employer_pays",
        "sum",
        {"funding": {"employer_pays": "normal_cost / payroll"}},
    ),
    (
        "unusual.funding.past_gains",
        "sums",
        {"funding": {"past_gains": [-0.1], "smoothing_years": 5}},
    ),
    (
        "unusual.funding.payroll_growth",
        "0.005",
        {
            "funding": {
                "amortisation": "level_percent",
                "payroll_growth": 0.5,
                "amortisation_years": 9,
            }
        },
    ),
    (
        "header.post",
        "'psot'",
        {"entrants": "age,salary,psot\n30,3e4,a", "benefit": {"amount": "(has(post) + 1) * pay"}},
    ),
    (
        "unusual.paths.rise",
        "contributions",
        {
            "paths": moving(rise=8),
            "assumptions": {"pay_growth": 0},
            "contributions": {"member": "rise * pay"},
        },
    ),
    ("unusual.funding.expenses", "sum of money", {"funding": {"expenses": 0.005}}),
    ("unusual.funding.expenses", "0.005", {"funding": {"expenses": "0.5 * assets"}}),
    ("unusual.paths.gain", "percent", {"paths": moving(gain=5)}),
    ("unusual.paths.gain", "percent", {"paths": moving(gain=5), **SIX_PERCENT}),
    ("unusual.paths.gain", "factor", {"paths": moving(gain=1.06), **SIX_PERCENT}),
    ("unusual.paths.rise", "pay_growth.*percent", {"paths": moving(rise=3)}),
    ("path_steps.gain", "month", {"paths": moving(61, gain=0.004), **SIX_PERCENT}),
    ("path_steps.gain", "month", {"paths": moving(360, gain=0.005), **SIX_PERCENT}),
    ("path_steps.gain", "month", {"paths": moving(60, gain=0.005)}),
    ("path_steps.gain", "quarter", {"paths": moving(21, gain=0.015), **SIX_PERCENT}),
    # Each step holds the rate of a whole year.
    ("path_steps.gain", "month", {"paths": moving(60, gain=yearly(60, 12)), **SIX_PERCENT}),
    ("path_steps.gain", "quarter", {"paths": moving(24, gain=yearly(24, 4)), **SIX_PERCENT}),
    (
        "path_steps.gain",
        "month",
        {"paths": moving(121, gain=yearly(121)), "projection": {"years": 10}, **SIX_PERCENT},
    ),
    (
        "paths_move_nothing.gain",
        "nothing reads",
        {"paths": moving(gain=0), "funding": {"investment_return": None}},
    ),
]


@pytest.mark.parametrize(("name", "words", "changes"), STOPS, ids=[stop[0] for stop in STOPS])
def test_a_stop_names_its_cause_and_can_be_accepted(project, name, words, changes):
    with pytest.raises(purna.InputError, match=f"{words}.*{re.escape(f'[{name}]')}"):
        project(**changes)
    assert name in [doubt["name"] for doubt in project(accept=name, **changes).doubts]


def test_a_year_of_birth_that_cannot_move_on(basis, tmp_path):
    (tmp_path / "entrants.csv").write_text("age,salary,spouse_birth_year\n30,1000,1996\n")
    path = basis(PLAN, benefit={"amount": "year - spouse_birth_year"})
    with pytest.raises(purna.InputError, match="entrants_fixed_year.spouse_birth_year"):
        purna.project(people(spouse_birth_year=1976), path)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("path_steps.gain", {"paths": moving(61, gain=yearly(61)), **SIX_PERCENT}),  # or 60 years
        ("short_paths", {"paths": moving(3, gain=0.05)}),
        ("idle_paths.spare", {"paths": moving(gain=0, spare=1), "parameters": {"spare": 0}}),
        ("idle_key.funding.employer_pays", {"funding": {"assets": None}}),
        ("idle_key.funding.past_gains", {"funding": {"past_gains": [10]}}),
        ("entrants_without_weights", {"entrants": "age,salary,post,x\n30,3e4,a,2\n40,3e4,a,5\n"}),
    ],
)
def test_a_warning_stops_nothing(project, name, changes):
    assert {"name": name, "grade": "warning"} in [
        {key: doubt[key] for key in ("name", "grade")} for doubt in project(**changes).doubts
    ]


@pytest.mark.parametrize(
    "changes",
    [
        {"parameters": {"inflation": 0.02}},  # which gives today's prices
        {"indices": {"prices": "cpi"}, "parameters": {"cpi": 0.02}},
        {"post": "head"},  # only entrants are teachers
        {"entrants": "age,salary,post\n20,15000,trainee\n"},
        {"checks": {"usual": {"salary": [4e4, 9e4], "age": [40, 55]}}},
        {"projection": {"workforce_growth": "0.5 if time == 2 else 0"}},
        {"projection": {"workforce_growth": 0.0005}},
        {"projection": {"hires": "0.5 * leavers"}},
        {"funding": {"investment_return": "-0.4 if time == 1 else gain"}},
        {"funding": {"employer_pays": 0, "expenses": 50}},
        {"funding": {"employer_pays": "0.1 * payroll + 1e9 * 1.02**time"}},  # a deficit's repair
        {"funding": {"employer_pays": "max(actuarial_contribution, 0.08 * payroll)"}},
        {"paths": moving(76, gain=0.05), **SIX_PERCENT},  # longer than is needed
        {"paths": moving(21, gain=yearly(21)), **SIX_PERCENT},
        {"paths": moving(76, gain=yearly(76)), "projection": {"years": 6}, **SIX_PERCENT},
        {"paths": moving(gain=0.005), **SIX_PERCENT},  # a stress
        {"paths": moving(rise=0.25)},
        {"paths": moving(gift=1e6), "parameters": {"gift": 0}, "funding": {"expenses": "gift"}},
    ],
    ids=range(18),
)
def test_a_sound_plan_draws_no_doubt(project, changes):
    assert project(**changes).doubts == []


def test_an_entrants_opening_balance_is_no_pension_in_payment(basis, tmp_path):
    """One column holds both an active member's account and what a pensioner is owed."""
    (tmp_path / "entrants.csv").write_text("age,salary,held\n30,1000,50\n")
    grant = {"name": "grant", "on": ["retirement"], "amount": "pot", "attribution": "formula"}
    owed = {"name": "owed", "status": ["pensioner"], "amount": "held"}
    path = basis(
        PLAN,
        accounts={"pot": {"opening": "held", "credit": "0.1 * pay", "interest": 0}},
        benefit=[grant | {"form": "lump_sum"}, owed | {"form": "pension"}],
        pension={"mortality": "tmi4"},
    )
    assert purna.project(people(held=900.0, status="active"), path).doubts == []


def test_a_comparison_screens_its_entrants(basis, tmp_path):
    (tmp_path / "entrants.csv").write_text("age,salary,post\n30,1000,Techer\n")
    with pytest.raises(purna.InputError, match="entrants.csv.*misspelt_code.post"):
        purna.compare(people(post="teacher"), basis(PLAN), basis(PLAN), project=True)
