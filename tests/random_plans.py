"""Seeded random mixes of the specification's rules, and members to value under them."""

import datetime
import random

from support import ALL_METHODS

SELECT = "entry_age,age,q\n" + "".join(
    f"{e},{a},{0.02 + 0.1 * 0.7 ** (a - e) + 0.001 * (e % 7):.5f}\n"
    for e in (15, 20, 28, 35, 41, 50, 60)
    for a in range(e, 76)
)
SCALE = "age,year,male,female\n" + "".join(
    f"{a},{y},{0.02 - a / 9000 + (y - 2020) / 4000:.5f},0.01\n"
    for a in (20, 60, 100)
    for y in (2015, 2025, 2035)
)
SHORT_LIFE = "age,male,female\n" + "".join(
    f"{a},{0.0004 * 1.07**a:.6f},{0.0003 * 1.07**a:.6f}\n" for a in range(101)
)
MORTALITIES = [
    "tmi4",
    "load * tmi4(age=max(age - 2, 0))",
    "improving",
    "short * (0.5 if duration < 2 else 1)",
    "1.4 * short + (0.001 if entry_age < 50 or service > 20 else 0)",
    "tmi4 * (1.2 if post == 'Teacher' else 0.9)",
    "0.002 * exp(0.05 * age) / (1 + 0.01 * max(time, 0))",
]
RATES = [
    "tmi4",
    "leaving",
    "0.05 if duration < 3 else 0.01",
    "0.1 * (age >= 55 and service >= 15)",
    "by_post",
    "0.03 if 30 <= age < 45 and post not in ('general', 'x') else 0.004",
    "improving",
    "0.02 / (1 + bonus / 1000)",
    "0.2 if age == retirement_age - 1 else 0",
]
AMOUNTS = [
    "accrual * service * pay",
    "max(min(accrual * service, 0.6) * final_pay(3), 900)",
    "0.02 * career_pay(0.03)",
    "0.05 * career_pay() + bonus",
    "earned * factor(age=age)",
    "final_pay(2.5) * (1 + floor(service) / 10) ** 0.5",
    "max(0.1 * career_pay(load - 1), 0.3 * earned * annuity('first'))",
    (
        "100 * (year - 1950) + duration + abs(time) + ceil(exit_age) - round(entry_age / 3) + "
        "log(1 + exit_service)"
    ),
    "as_of('2019-12-31', earned) + as_of('2028-06-30', min(pay, 9000 * prices))",
    "(bonus if has(bonus) else 50) * (birth_year - 1940 + years_since(promoted)) * prices",
    "pot + 0.5 * as_of('2021-03-31', pot) + as_of('2027-12-31', pot)",
    "savings * annuity('fixed') / 10",
    "service_months * pay / 144",
]
ATTRIBUTIONS = [
    "service",
    "min(service, 20)",
    "min(service, max(0, 24 - (exit_service - service)))",
    "career_pay(0.02)",
    1,
    "age - 30",
    "savings",
    "pay * (time + 5)",
]
WHENS = [
    True,
    True,
    "service >= 5",
    "age >= 50 or service > 20",
    "not sex == 'F'",
    "1 / bonus > 0.0001",
    "hire_year < 2015",
]
SHARES = [1, 1, 0.85, "min(1, service / 20)", "0.5 * (post == 'teacher')", "bonus / 850"]


def _pension_keys(rng):
    options = {
        "mortality": MORTALITIES,
        "life": ["member", "spouse", "spouse_after_member", "spouse_after_death_in_deferment"],
        "spouse_mortality": MORTALITIES,
        "spouse_age_difference": [-3, "2.5 if sex == 'F' else -4", "-age / 10"],
        "spouse_age": ["age - 2.6", "years_since(promoted) + 40"],
        "spouse_sex": ["'F'", "sex"],
        "part_years": ["blend"],
        "start_age": [60, "retirement_age + 1.5", "62 if service < 10 else 55"],
        "term": [10, 0, "70 - age", 1, "exit_service / 3"],
        "certain": [5, "service / 2", 80],
        "increase": [
            0.02,
            "0.03 if duration < 5 else 0.01",
            "0.0001 * (year - 2000)",
            -0.01,
            "0.2 / (5 + exit_service)",
        ],
        "deferred_increase": [0.04, "age / 2000"],
        "first_increase": [0, 0.25, 0.7],
        "per_year": [1, 2, 12],
        "paid": ["advance", "arrears"],
        "fractional": ["udd", "woolhouse"],
    }
    keys = {key: rng.choice(values) for key, values in options.items() if rng.random() < 0.35}
    return keys | ({"certain": 0} if "after" in keys.get("life", "") else {})


def _form(rng, name):
    form = rng.choice(["pension", "pension", "lump_sum", "lump_sum", "deferred", "death"])
    if name == "first" or form == "pension":
        return {"form": "pension", **_pension_keys(rng)}
    if form == "lump_sum":
        return {"form": form}
    taken = ["mortality", "start_age", "deferred_increase", "part_years"]
    taken += ["term", "increase"] * (form == "death")
    keys = {key: value for key, value in _pension_keys(rng).items() if key in taken}
    return {"form": f"{form}_lump_sum", "start_age": 63} | keys


def random_basis(seed):
    rng = random.Random(seed)
    decrements = [
        {
            "name": rng.choice(["death", "leaving", "retirement"]),
            "rate": rng.choice(RATES),
            "timing": rng.choice(["start", "mid", "end"]),
        }
        for _ in range(rng.randint(0, 4))
    ]
    if rng.random() < 0.1:
        decrements.append(
            {
                "name": "leaving",
                "rate": "1 if age == 52 else 0",
                "timing": rng.choice(["start", "mid"]),
            }
        )
    causes = sorted({"retirement", *(decrement["name"] for decrement in decrements)})
    benefits = []
    for name in ["first", "second", "third"][: rng.randint(1, 3)]:
        benefits.append(
            {
                "name": name,
                "on": rng.sample(causes, rng.randint(1, len(causes))),
                "amount": rng.choice(AMOUNTS),
                "when": rng.choice(WHENS),
                "attribution": rng.choice(ATTRIBUTIONS),
                "share": rng.choice(SHARES),
                **_form(rng, name),
            }
        )
    if rng.random() < 0.3:
        benefits.append(
            {
                "name": "award",
                "on": rng.choice([["anniversary"], ["anniversary", "retirement"]]),
                "when": rng.choice(["service in (10, 25)", True]),
                "amount": rng.choice([amount for amount in AMOUNTS if "annuity" not in amount]),
                "form": "lump_sum",
            }
        )
    benefits.append(
        {
            "name": "held",
            "status": ["pensioner"],
            "amount": "bonus + service",
            "form": "pension",
            **_pension_keys(rng),
        }
    )
    between = rng.choice(["step", "linear", "cubic", "cubic_spline"])
    return {
        "checks": {"acknowledged": ["all"]},  # random rules make no sense together
        "valuation": {
            "date": rng.choice(
                [
                    datetime.date(2025, 12, 31),
                    datetime.date(2024, 2, 28),
                    datetime.date(2023, 6, 30),
                ]
            ),
            "retirement_age": rng.choice(
                [58, "62 if post == 'teacher' else 56", "55 + (birth_year - 1950) / 7"]
            ),
            "methods": rng.sample(ALL_METHODS, rng.randint(1, 6)),
            "age_basis": rng.choice(["nearest", "last"]),
            "salary_year": rng.choice(["past", "coming"]),
            "funding_span": rng.choice(["career", "exit"]),
            "contributions_paid": rng.choice(["start", "through_year"]),
        },
        "parameters": {"accrual": 0.02, "load": rng.choice([1.0, 1.1])},
        "definitions": {"earned": "accrual * service * pay"},
        "indices": {"prices": rng.choice([0.02, "0.05 if year < 2027 else 0.01"])},
        "contributions": rng.choice([{}, {"member": "0.05 * min(pay, 9000 * prices)"}]),
        "accounts": {
            "pot": {
                "opening": rng.choice(["40 * salary / age", "bonus"]),
                "credit": "0.02 * min(pay, 9000 * prices)",
                "interest": rng.choice([0, "0.03 + 0.001 * time"]),
            },
            "savings": {
                "credit": rng.choice(["(0.04 if age < 45 else 0.08) * pay", "100 + service"]),
                "interest": rng.choice([0.04, "salary / 1e6"]),
            },
        },
        "annuities": {
            "fixed": {
                "mortality": "tmi4",
                **_pension_keys(rng),
                **rng.choice([{}, {"interest": "load / 20"}]),
            }
        },
        "derived": rng.choice(
            [
                {},
                {
                    "salary": "salary + 12 * round(age)",
                    "band": "'high' if salary > 9000 else 'low'",
                },
            ]
        ),
        "assumptions": {
            "discount_rate": rng.choice(
                [0.06, 0, -0.005, "0.03 + 0.001 * min(time, 20)", "0.05 if year < 2030 else 0.04"]
            ),
            "discount_rate_is": rng.choice(["forward", "spot"]),
            "pay_growth": rng.choice(
                [0.04, 0, "0.06 - 0.001 * service", "0.02 + (0.03 if age < 40 else -0.025)"]
            ),
            "decrements_are": rng.choice(["independent", "independent", "dependent"]),
        },
        "tables": {
            "leaving": {
                "csv": SELECT,
                "between": between,
                "outside": "nearest",
                **rng.choice([{}, {"select_years": 4}]),
            },
            "scale": {"csv": SCALE, "between": "linear", "outside": "nearest"},
            "short": {"csv": SHORT_LIFE},
            "improving": {"csv": SHORT_LIFE, "improvement": "scale", "base_year": 2020},
            "by_post": {
                "csv": (
                    "post,service,q\ngeneral,0,0.05\ngeneral,10,0.01\nTeacher,0,0.02\n"
                    "Teacher,8,0.03\n"
                ),
                "keys": ["post", "service"],
                "between": "step",
                "outside": {"service": rng.choice(["nearest", "zero"])},
            },
            "factor": {
                "csv": "age,f\n30,0.3\n40,0.35\n50,0.6\n55,0.8\n60,1\n",
                "between": between,
                "outside": rng.choice(["nearest", "zero", "nearest", "error"]),
            },
        },
        "decrement": decrements,
        "pension": {"mortality": rng.choice(MORTALITIES)},
        "benefit": benefits,
        "funding": rng.choice([{}, {"funded_share": 0.6}]),
    }


def random_scheme(seed):
    """A random basis, some of whose benefits have tranches or are attributed by their formula."""
    basis, rng = random_basis(seed), random.Random(f"scheme {seed}")
    amounts = [amount for amount in AMOUNTS if "annuity('first')" not in amount]
    amounts += ["(bonus / 50 + 0.6 * max(future_service, 0)) * pay / 60", "-bonus - 10 * service"]
    basis["definitions"] |= {
        "rise": 0.01,
        "q": "tmi4",
        "reduced": "part * min(1, 1 - 0.03 * (pension_age - age)) * by_pension_age",
    }
    basis["tables"]["by_pension_age"] = {
        "csv": "pension_age,f\n55,1\n70,0.7\n",
        "keys": ["pension_age"],
        "between": "linear",
    }
    basis["tranches"] = {
        name: {"part": rng.choice(amounts), "pension_age": rng.choice([60, "62 + (sex == 'M')"])}
        | rng.choice([{}, {"rise": "0.03 if duration < 5 else 0.02"}, {"q": "1.3 * tmi4"}])
        | rng.choice([{}, {"earned": "0.01 * service * final_pay(2)"}])
        for name in ("old", "pre-97", "new")
    }
    basis["pension"] |= rng.choice([{}, {"mortality": "q"}, {"mortality": "q", "increase": "rise"}])
    basis["pension"] |= rng.choice([{}, {"deferred_increase": "rise", "spouse_sex": "sex"}])
    for benefit in basis["benefit"]:
        if "on" in benefit and rng.random() < 0.6:
            benefit["attribution"] = "formula"
        if benefit["name"] in ("second", "third") or benefit["name"] == "held":
            benefit["tranches"] = rng.sample(sorted(basis["tranches"]), rng.randint(1, 3))
            if "on" in benefit:
                benefit["amount"] = rng.choice(["part", "reduced", "reduced + earned"])
            if "start_age" in benefit:
                benefit["start_age"] = "pension_age"
    basis["pension"] |= rng.choice([{}, {"first_increase_is": "pro_rata", "first_increase": 0.25}])
    basis["statement"] = {"one": rng.choice(AMOUNTS), "two": rng.choice(AMOUNTS)}
    basis["benefit"][-1]["status"] += rng.choice([[], ["active"]])
    return basis


def random_members(seed, count):
    """Rows of text, some with empty cells that a basis may or may not need."""
    rng = random.Random(seed)
    rows = []
    for number in range(count):
        age = rng.choice([rng.uniform(22, 64), rng.randint(45, 60), rng.randint(45, 60) + 0.5])
        service = rng.choice(
            [0, 0.3, 1.5, rng.uniform(0, age - 20), rng.uniform(0, age - 20), rng.randint(1, 2)]
        )
        born = datetime.date(2023, 6, 30) - datetime.timedelta(int(age * 365.25))
        row = {
            "member_id": f"{number:04}",
            "status": rng.choice(["active", "", "Active", "active", "pensioner"]),
            "sex": rng.choice("MF"),
            "age": age,
            "birth_date": rng.choice(["", born, datetime.date(1972, 2, 29)])
            if service < 25
            else "",
            "service": service,
            "hire_date": rng.choice(
                ["", datetime.date(2023, 1, 31) - datetime.timedelta(int(365 * service))]
            ),
            "salary": rng.choice([0, *[round(rng.uniform(3000, 20000))] * 9]),
            "count": rng.choice(["", 1, 2.5]),
            "retirement_age": rng.choice(["", "", "", 60, 57.25]),
            "participation": rng.choice(["", rng.uniform(0, 12)]),
            "past_pay": rng.choice(["", round(rng.uniform(0, 1e5))]),
            "promoted": datetime.date(2023, 1, 1) - datetime.timedelta(rng.randint(0, 4000)),
            "post": rng.choice(["general", " teacher", "TEACHER"]),
            "bonus": rng.choice(["", 0, *[round(rng.uniform(100, 900))] * 10]),
        }
        rows.append({name: str(cell) for name, cell in row.items()})
    return rows
