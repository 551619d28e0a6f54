"""Random years of the plan in `year_end.py`, and the same as a basis, censuses and movements."""

import datetime
import random
from dataclasses import asdict, replace

from reference.year_end import (
    AWARD_SERVICE,
    CONTRIBUTION,
    DEFERRED_CASH,
    DEMOGRAPHIC,
    FINANCIAL,
    LAST_AGE,
    RETIREMENT_AGE,
    MemberYear,
    Person,
    Plan,
    a_year_older,
)


def random_plan(rng):
    return Plan(
        load=rng.uniform(0.7, 1.3),
        turnover=rng.uniform(0.02, 0.1),
        discount=rng.uniform(0.02, 0.09),
        growth=rng.uniform(0.01, 0.06),
        inflation=rng.uniform(0.01, 0.04),
        accrual=rng.uniform(0.01, 0.025),
        multiple=rng.uniform(1, 3),
        award=rng.uniform(0.2, 1),
    )


def _active_year(plan, rng):
    age = rng.choice([*range(30, 59, 3), 59, 59, 60])
    service = min(rng.choice([2, 7, 12, AWARD_SERVICE - 1, AWARD_SERVICE - 1, 24]), age - 20)
    salary = rng.uniform(2e4, 6e4)
    person = Person(
        "active", age, service, salary, saved=rng.uniform(0.03, 0.06) * service * salary
    )
    stayer = a_year_older(plan, person)
    causes = [None, None, None, "death", "withdrawal", "transfer", "settlement"]
    cause = "retirement" if age == 60 else rng.choice(causes + ["retirement"] * 5 * (age == 59))
    after, paid = None, rng.uniform(0.5, 3) * salary
    pension = plan.accrual * stayer.service * salary * rng.uniform(0.9, 1.1)
    if cause is None:
        raised = stayer.salary * rng.uniform(0.97, 1.05), stayer.saved * rng.uniform(0.99, 1.05)
        after, paid = replace(stayer, salary=raised[0], saved=raised[1]), 0.0
    elif cause == "withdrawal":
        after, paid = Person("deferred", age + 1, pension=pension), 0.0
    elif cause == "retirement":
        after = Person("pensioner", age + 1, pension=pension)
    has_award = stayer.service == AWARD_SERVICE and cause is None
    return MemberYear(person, after, cause, paid, has_award * rng.uniform(0.2, 1) * salary)


def _inactive_year(plan, rng):
    age, pension = rng.choice([40, 50, 59, 59, 65, 80]), rng.uniform(3e3, 2e4)
    person = Person("deferred" if age < RETIREMENT_AGE else "pensioner", age, pension=pension)
    stayer = replace(a_year_older(plan, person), pension=pension * rng.uniform(1, 1.05))
    causes = [None, None, "death"]
    if person.status == "deferred":
        causes += ["transfer", "settlement", *["retirement"] * 4 * (age == 59)]
    cause = rng.choice(causes)
    if cause == "retirement":
        retired = replace(stayer, status="pensioner")
        return MemberYear(person, retired, cause, DEFERRED_CASH * stayer.pension)
    if cause in ("transfer", "settlement"):
        return MemberYear(person, None, cause, rng.uniform(5, 15) * pension)
    return MemberYear(person, None if cause else stayer, cause, pension * (age > RETIREMENT_AGE))


def _new_hire(rng):
    service, salary = rng.choice([1, 1, 4]), rng.uniform(2e4, 4e4)
    return MemberYear(None, Person("active", rng.randint(25, 50), service, salary, salary / 20))


def random_year(seed):
    """The old plan, the new one, and what happened to each member. Exits are far more common
    than the plan assumes, so that few members show them all."""
    rng = random.Random(seed)
    old, new = random_plan(rng), random_plan(rng)
    years = [_active_year(old, rng) for _ in range(40)]
    years += [_inactive_year(old, rng) for _ in range(25)]
    years = [replace(year, by_employer=rng.random() < 0.3) for year in years]
    return old, new, [*years, *(_new_hire(rng) for _ in range(3))]


def as_basis(plan, year):
    """The plan as a document, at the end of a calendar year."""
    mortality = f"1 if age >= {LAST_AGE} else load * 0.0004 * 1.08 ** (age - 20)"
    earned, later = "accrual * service * pay", {"start_age": RETIREMENT_AGE}
    cash = {"amount": f"{DEFERRED_CASH} * pension", "deferred_increase": "inflation"}
    gift = {"amount": "award * pay", "when": f"service == {AWARD_SERVICE}"}
    benefits = {
        "grant": ("lump_sum", {"on": ["death"], "amount": "multiple * pay"}),
        "vested": ("pension", {"on": ["withdrawal"], "amount": earned} | later),
        "old_age": ("pension", {"on": ["retirement"], "amount": earned}),
        "savings": ("lump_sum", {"on": ["retirement"], "amount": "pot", "attribution": "pot"}),
        "jubilee": ("lump_sum", {"on": ["anniversary"]} | gift),
        "held": ("pension", {"status": ["frozen"], "amount": "pension"} | later),
        "held_cash": ("deferred_lump_sum", {"status": ["frozen"]} | cash | later),
        "in_payment": ("pension", {"status": ["annuitant"], "amount": "pension"}),
    }
    return {
        "valuation": {
            "date": datetime.date(year, 12, 31),
            "retirement_age": RETIREMENT_AGE,
            "salary_year": "coming",
        },
        "parameters": {name: z for name, z in asdict(plan).items() if name != "awards_only"},
        "assumptions": {
            "discount_rate": "discount",
            "pay_growth": "growth",
            "demographic": DEMOGRAPHIC,
            "financial": FINANCIAL,
        },
        "decrement": [
            {"name": "death", "rate": mortality},
            {"name": "withdrawal", "rate": "turnover", "timing": "end", "to": "frozen"},
        ],
        "pension": {
            "mortality": mortality,
            "increase": "inflation",
            "deferred_increase": "inflation",
            "per_year": 1,
        },
        "accounts": {
            "pot": {"opening": "saved", "credit": "saving * pay", "interest": "inflation"}
        },
        "contributions": {"member": f"{CONTRIBUTION} * pay"},
        "benefit": [{"name": name, "form": form} | keys for name, (form, keys) in benefits.items()],
    }


def as_census(people):
    """Rows for those who are not None. The statuses have names that say little."""
    statuses = {"active": "active", "deferred": "frozen", "pensioner": "annuitant"}
    return [
        asdict(person) | {"member_id": f"m{k}", "status": statuses[person.status]}
        for k, person in enumerate(people)
        if person
    ]


def as_movements(years):
    """A line for each exit and each award. An exit that shows in the new status has no cause."""
    lines = []
    for k, year in enumerate(years):
        member = {"member_id": f"m{k}", "paid_by": "employer" if year.by_employer else "fund"}
        if year.cause or year.paid:
            cause = year.cause if year.after is None else None
            lines.append(member | {"cause": cause, "benefits_paid": year.paid})
        if year.award_paid:
            lines.append(member | {"cause": "anniversary", "benefits_paid": year.award_paid})
    return lines
