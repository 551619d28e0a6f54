"""Seeded random bases with entrants, a fund and paths, and with the rules that real plans add.

An odd seed gives a scheme with tranches, attribution by the formula and `future_service`.
"""

import random

from random_plans import random_basis, random_scheme
from support import changed

YEARS = 6
ENTRANTS = """sex,age,salary,count,post,bonus,promoted,balance,past_pay,partner
F,52,9000,3,teacher,300,2020-03-05,700,5000,50.5
M,49,14000,1.5,general,650,2012-11-30,,,55
"""
_AMOUNTS = [
    "savings",
    "max(savings / annuity('factor'), 0.2 * pay)",
    "as_of('2027-06-30', savings) + service_months",
    "0.01 * service_months * pay * load",
]


def _some(rng, chance, **options):
    return {key: rng.choice(values) for key, values in options.items() if rng.random() < chance}


def _with_additions(rng, document):
    """Accounts, annuity factors, part years, spouses' own ages and members' own increases."""
    valuation = _some(rng, 0.4, retirement_age=[57.25, "56 + (birth_year - 1960) / 8"])
    account = {"credit": rng.choice(["0.1 * pay", "accrual * min(pay, 9000 * prices)"])}
    account |= _some(rng, 0.6, interest=[0.03, "accrual + 0.001 * time"], opening=["balance"])
    for benefit in document["benefit"][:-1]:
        if "anniversary" not in benefit["on"]:
            benefit |= _some(rng, 0.3, amount=_AMOUNTS, attribution=["savings"])
        if benefit["form"] == "pension":
            benefit |= _some(
                rng,
                0.25,
                increase=[
                    "0.03 * (1 - 2 / (2 + exit_service))",
                    "accrual * bonus / 900",
                    "accrual",
                ],
                part_years=["blend"],
                spouse_age=["partner", "age - 2.5"],
            )
            if "spouse_age" in benefit:
                benefit.pop("spouse_age_difference", None)
    return changed(
        document,
        valuation=valuation,
        accounts={"savings": account},
        annuities={"factor": {"mortality": "load * tmi4", **_some(rng, 0.5, interest=[0.04])}},
        contributions=_some(rng, 0.3, employer=["accrual * pay if hire_year > 2026 else 100"]),
        indices=_some(rng, 0.3, prices=["accrual + 0.01"]),
        assumptions=_some(rng, 0.3, pay_growth=["accrual + 0.02 * (service < 3)"]),
    )


def _funding(rng):
    keys = {"assets": rng.choice([0, 3e4, 1e6])} | _some(
        rng,
        0.6,
        amortisation_years=[4, 15],
        amortisation_period=["closed", "open", "layered", "layered"],
        smoothing_years=[2, 4],
        past_gains=[[2000], [-900, 400, 50]],
        corridor=[0.02, 0.2],
        expenses=[50, "0.001 * assets * prices"],
        investment_return=["yields", "-0.2 if time == 2 else 0.05"],
        employer_pays=[
            "0.03 * payroll",
            "max(actuarial_contribution, 0.08 * payroll)",
            "previous('shortfall') + previous('normal_cost') if time > 0 else 0",
        ],
    )
    if rng.random() < 0.5:
        keys |= {"amortisation": "level_percent", "payroll_growth": 0.025}
    if keys.get("amortisation_period") == "layered":
        keys |= _some(rng, 0.6, layer_years=[2], layer=[[{"balance": 5000, "years": 3}]])
    return keys


def random_projection(seed):
    rng = random.Random(f"projection {seed}")
    keys = {"years": YEARS, "entrants": "entrants.csv"}
    keys["entrant_pay_growth"] = rng.choice([0.03, "accrual + 0.002 * time"])
    keys |= rng.choice(
        [
            {"workforce_growth": "0.1 if time == 2 else -0.3 * accrual"},
            {"hires": "0.5 * leavers * (time < 3) + (time == 5)"},
            {"hires": "(leavers if post == 'teacher' else 2) * (time < 3)", "hire_within": "post"},
        ]
    )
    document = random_scheme(seed) if seed % 2 else _with_additions(rng, random_basis(seed))
    return changed(document, parameters={"yields": 0.06}, projection=keys, funding=_funding(rng))


def with_more_columns(rows):
    return [row | {"balance": str(40 * k), "partner": str(48.5 + k)} for k, row in enumerate(rows)]


def random_path(seed, *parameters):
    """By time, for some years more than are shown."""
    rng, usual = random.Random(seed), {"accrual": 0.02, "yields": 0.06, "load": 1.0}
    return {
        time: {name: round(usual[name] * rng.uniform(0.5, 1.5), 4) for name in parameters}
        for time in range(YEARS + 3)
    }
