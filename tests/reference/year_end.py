"""A plain gain and loss, and the note under IAS 19, for one member at a time.

The plan is small enough to value here. Ages and service are whole, pay is that of the coming year,
and pensions are paid yearly in advance. Deaths in service fall at mid-year, and withdrawals at the
year's end. `random_years.py` writes the same plan as a basis.
"""

from collections import Counter
from dataclasses import dataclass, replace

RETIREMENT_AGE, LAST_AGE, AWARD_SERVICE = 60, 95, 20
CONTRIBUTION, DEFERRED_CASH = 0.04, 3
DEMOGRAPHIC, FINANCIAL = ("load", "turnover"), ("discount", "growth", "inflation")
RULES = ("accrual", "multiple", "award")


@dataclass(frozen=True)
class Plan:
    load: float  # on mortality
    turnover: float
    discount: float
    growth: float  # of pay
    inflation: float  # of pensions and of the account
    accrual: float  # of a pension on final pay
    multiple: float  # of pay, as a grant on death
    award: float  # of pay, for long service
    saving: float = 0.05  # of pay, credited to an account that is paid out on retirement
    awards_only: bool = False

    def taking(self, other, names):
        return replace(self, **{name: getattr(other, name) for name in names})

    def q(self, age):
        return 1.0 if age >= LAST_AGE else self.load * 0.0004 * 1.08 ** (age - 20)


@dataclass(frozen=True)
class Person:
    status: str  # active, deferred or pensioner
    age: int
    service: int = 0
    salary: float = 0.0
    saved: float = 0.0
    pension: float = 0.0


@dataclass(frozen=True)
class MemberYear:
    """What happened to one member. `before` is None for a new hire, and `after` for a leaver."""

    before: Person | None
    after: Person | None
    cause: str | None = None  # death, withdrawal, retirement, transfer or settlement
    paid: float = 0.0  # apart from any award
    award_paid: float = 0.0
    by_employer: bool = False


def annuity(plan, age, start_age=0):
    value, worth = 0.0, 1.0
    for x in range(age, LAST_AGE + 1):
        value += worth * (x >= start_age)
        worth *= (1 - plan.q(x)) * (1 + plan.inflation) / (1 + plan.discount)
    return value


def awards(plan, person):
    """Each benefit that an active member may get, as its cause, time, chance, value then, the
    cash paid at once, and the parts of it that are earned by times 0 and 1."""
    years, in_force = max(RETIREMENT_AGE - person.age, 0), 1.0

    def by_service(time):
        return [min((person.service + u) / (person.service + time), 1) for u in (0, 1)]

    pay, saved = person.salary, person.saved
    for t in range(years):
        pay = person.salary * (1 + plan.growth) ** t
        saved = saved * (1 + plan.inflation) + plan.saving * pay
        q, grant = plan.q(person.age + t), plan.multiple * pay
        yield "death", t + 0.5, in_force * q, grant, grant, by_service(t + 0.5)
        in_force *= 1 - q
        if person.service + t + 1 == AWARD_SERVICE:
            gift = plan.award * pay
            yield "anniversary", t + 1, in_force, gift, gift, by_service(t + 1)
        pension = plan.accrual * (person.service + t + 1) * pay
        worth = pension * annuity(plan, person.age + t + 1, RETIREMENT_AGE)
        yield "withdrawal", t + 1, in_force * plan.turnover, worth, 0.0, by_service(t + 1)
        in_force *= 1 - plan.turnover
    if not years:
        pay /= 1 + plan.growth  # that of the year just ended
    pension = plan.accrual * (person.service + years) * pay
    worth = pension * annuity(plan, person.age + years)
    yield "retirement", years, in_force, worth, pension, by_service(years)
    balances = person.saved, person.saved * (1 + plan.inflation) + plan.saving * person.salary
    earned = [
        min(z * (1 + plan.inflation) ** (years - u) / saved, 1) for u, z in enumerate(balances)
    ]
    yield "retirement", years, in_force, saved, saved, earned if years else [1, 1]


def counted_awards(plan, person):
    return [a for a in awards(plan, person) if a[0] == "anniversary" or not plan.awards_only]


def accrued(plan, person, by_time=0):
    """The value at time 0 of what is earned by time 0 or 1, by projected unit credit."""
    if person is None or (plan.awards_only and person.status != "active"):
        return 0.0
    if person.status == "active":
        return sum(
            chance * worth * earned[by_time] / (1 + plan.discount) ** time
            for _, time, chance, worth, _, earned in counted_awards(plan, person)
        )
    if person.status == "pensioner":
        return person.pension * annuity(plan, person.age)
    pension = annuity(plan, person.age, RETIREMENT_AGE)
    first_payment = pension - annuity(plan, person.age, max(RETIREMENT_AGE, person.age) + 1)
    return person.pension * (pension + DEFERRED_CASH * first_payment)


def a_year_older(plan, person):
    """The member who stays, and is paid as the plan assumes."""
    if person.status != "active":
        return replace(person, age=person.age + 1, pension=person.pension * (1 + plan.inflation))
    return replace(
        person,
        age=person.age + 1,
        service=person.service + 1,
        salary=person.salary * (1 + plan.growth),
        saved=person.saved * (1 + plan.inflation) + plan.saving * person.salary,
    )


def exit_chances(plan, person):
    if person.age >= RETIREMENT_AGE:
        return {"retirement": 1.0}
    q = plan.q(person.age)
    return {"death": q, "withdrawal": (1 - q) * plan.turnover}


def _active_year(plan, year, steps):
    person, i = year.before, plan.discount
    stayer = a_year_older(plan, person)
    staying = accrued(plan, stayer)
    for cause, chance in exit_chances(plan, person).items():
        steps[f"experience_{cause}"] += chance * staying
    for cause, time, chance, worth, cash, _ in counted_awards(plan, person):
        if time == 0 or (time <= 1 and cause != "retirement"):
            interest = cash * ((1 + i) ** (1 - time) - 1)
            steps["interest_cost"] -= chance * interest
            steps[f"experience_{cause}"] -= chance * (worth * (1 + i) ** (1 - time) - interest)
    steps["experience_anniversary"] += year.award_paid
    if year.cause is None:
        with_pay = accrued(plan, replace(stayer, salary=year.after.salary))
        steps["experience_pay"] += with_pay - staying
        steps["experience_prices"] += accrued(plan, year.after) - with_pay
    elif year.cause != "settlement":
        step = (
            "experience_transfers_out" if year.cause == "transfer" else f"experience_{year.cause}"
        )
        steps[step] += year.paid + accrued(plan, year.after) - staying


def _inactive_year(plan, year, steps):
    person, staying = year.before, accrued(plan, a_year_older(plan, year.before))
    due = person.pension * (person.status == "pensioner" and not plan.awards_only)
    steps["interest_cost"] -= plan.discount * due
    steps["experience_pensioner_deaths"] += plan.q(person.age) * staying
    if year.cause is None:
        steps["experience_pension_increases"] += accrued(plan, year.after) - staying
    elif year.cause != "settlement":
        step = {
            "death": "experience_pensioner_deaths",
            "retirement": "experience_deferred_retirements",
            "transfer": "experience_transfers_out",
        }[year.cause]
        steps[step] += year.paid - due + accrued(plan, year.after) - staying


def _steps(old, rules, new, year):
    """With `rules` from the start of the year, and the new plan's from its end."""
    plan = old.taking(rules, RULES)
    if plan.awards_only:
        year = replace(year, paid=_awards_part(new, plan, year))
    steps = Counter(opening=accrued(old, year.before), closing=accrued(new, year.after))
    opening = accrued(plan, year.before)
    steps["at_start"] = steps["plan_rules"] = opening - steps["opening"]
    steps["service_cost"] = accrued(plan, year.before, 1) - opening
    steps["interest_cost"] = plan.discount * (opening + steps["service_cost"])
    steps["benefits_paid"] = -year.paid - year.award_paid
    if year.before is None:
        steps["experience_new_entrants"] = accrued(plan, year.after)
    elif year.before.status == "active":
        _active_year(plan, year, steps)
    else:
        _inactive_year(plan, year, steps)

    # A settlement is measured last, so the changes of basis also fall on those who were settled.
    settled = year.cause == "settlement"
    held = a_year_older(plan, year.before) if settled else year.after
    demographic = plan.taking(new, DEMOGRAPHIC)
    financial = demographic.taking(new, FINANCIAL)
    steps["demographic_assumptions"] = accrued(demographic, held) - accrued(plan, held)
    steps["financial_assumptions"] = accrued(financial, held) - accrued(demographic, held)
    steps["plan_rules"] += accrued(new, held) - accrued(financial, held)
    if settled:
        steps["settlements"] = year.paid - accrued(new, held)
    return steps


def _awards_part(new, plan, year):
    """Of a settlement's price or a transfer, the awards have the part that they have of what it
    ends. A settlement is measured on the new plan."""
    if year.cause not in ("settlement", "transfer"):
        return 0.0
    held, on = a_year_older(plan, year.before), new if year.cause == "settlement" else plan
    return year.paid * accrued(on, held) / accrued(replace(on, awards_only=False), held)


def gain_and_loss(old, new, year, amended=1.0):
    """One member's steps. The rules change when the part `amended` of the year has passed.
    `at_start` is no step: it is the part of `plan_rules` that bears the year's interest."""
    from_start, from_end = _steps(old, new, new, year), _steps(old, old, new, year)
    names = from_start.keys() | from_end.keys()
    return Counter({n: (1 - amended) * from_start[n] + amended * from_end[n] for n in names})


def years_left_after_payment(year):
    """From the payment of `paid` to the end of the year."""
    person = year.before
    if year.cause == "settlement":
        return 0.0
    if year.cause == "transfer" or (year.cause == "death" and person.status == "active"):
        return 0.5
    return 1.0 if person.status == "pensioner" or person.age >= RETIREMENT_AGE else 0.0


def obligation(old, new, year, amended=1.0):
    """One member's lines in the movement of the obligation. Contributions come at mid-year."""
    steps, i, person = gain_and_loss(old, new, year, amended), old.discount, year.before
    lines = Counter(opening=steps["opening"], closing=steps["closing"])
    if person:
        paid = -steps["benefits_paid"] - year.award_paid
        lines["interest_on_payments"] = paid * ((1 + i) ** years_left_after_payment(year) - 1)
        if person.status == "active" and person.age < RETIREMENT_AGE and not old.awards_only:
            lines["member_contributions"] = CONTRIBUTION * person.salary
    on_contributions = lines["member_contributions"] * ((1 + i) ** 0.5 - 1)
    hired = steps["experience_new_entrants"] / year.after.service if person is None else 0.0
    lines["current_service_cost"] = (
        steps["service_cost"] * (1 + i) + hired - lines["member_contributions"] - on_contributions
    )
    lines["past_service_cost"], lines["settlements"] = steps["plan_rules"], steps["settlements"]
    lines["interest"] = (
        i * (steps["opening"] + steps["at_start"])
        + on_contributions
        - lines["interest_on_payments"]
    )
    lines["demographic_assumptions"] = steps["demographic_assumptions"]
    lines["financial_assumptions"] = steps["financial_assumptions"]
    lines["prices"] = steps["experience_prices"]
    lines["paid"] = steps["benefits_paid"]
    others = lines.keys() - {"closing", "interest_on_payments"}
    lines["experience"] = lines["closing"] - sum(lines[name] for name in others)
    return lines


COSTS = ("current_service_cost", "past_service_cost", "settlements", "interest")
REMEASUREMENTS = ("demographic_assumptions", "financial_assumptions", "prices", "experience")


def note(old, new, years, assets, amended=1.0):
    """The sections `obligation` and `other_long_term`, and the totals of the other two."""
    whole, long_term = Counter(), Counter()
    awards_only = replace(old, awards_only=True), replace(new, awards_only=True)
    out_of_fund = interest_lost = 0.0
    for year in years:
        lines = obligation(old, new, year, amended)
        whole.update(lines)
        long_term.update(obligation(*awards_only, year, amended))
        if not year.by_employer:
            out_of_fund += year.paid + year.award_paid
            interest_lost += lines["interest_on_payments"]
    paid_in = assets["employer_contributions"] + whole["member_contributions"]
    income = old.discount * assets["opening"] + paid_in * ((1 + old.discount) ** 0.5 - 1)
    income -= interest_lost
    gain = assets["closing"] - assets["opening"] - paid_in + out_of_fund - income
    to_profit = sum(long_term[name] for name in REMEASUREMENTS)
    return {
        "obligation": whole,
        "other_long_term": long_term,
        "profit_or_loss": sum(whole[name] for name in COSTS) - income + to_profit,
        "other_comprehensive_income": sum(whole[n] for n in REMEASUREMENTS) - gain - to_profit,
    }
