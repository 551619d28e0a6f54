import datetime
import math
import tomllib
from functools import cache, partial
from pathlib import Path

from numpy.polynomial import Polynomial

from reference.formulas import Evaluator, Failure, half_up, in_tranche
from reference.pensions import Pension
from reference.tables import Table, cell

TMI4 = Path(__file__).parents[2] / "engine/purna/basis/data/tmi4.csv"
TIMINGS = {"start": 0.0, "mid": 0.5, "end": 1.0}


def months_on(day, months):
    """A day that a month lacks falls on the first of the next."""
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    try:
        return day.replace(year=year, month=month + 1)
    except ValueError:
        return datetime.date(year, month + 2, 1)


def months_between(day, end):
    months = 12 * (end.year - day.year) + end.month - day.month
    return max(months - (months_on(day, months) > end), 0)


def years_between(day, end):
    if end < day:
        return -years_between(end, day)

    def anniversary(years):
        return months_on(day, 12 * years)

    whole = end.year - day.year - (anniversary(end.year - day.year) > end)
    return whole + (end - anniversary(whole)) / (anniversary(whole + 1) - anniversary(whole))


class Reference:
    def __init__(self, path):
        self.basis = basis = tomllib.loads(Path(path).read_text())
        basis["benefit"] = self.one_for_each_tranche(basis["benefit"])
        self.valuation, self.assumptions = basis["valuation"], basis["assumptions"]
        self.time_zero = self.valuation["date"] + datetime.timedelta(1)
        self.tables = {"tmi4": Table(TMI4.read_text(), {})}
        for name, keys in basis.get("tables", {}).items():
            self.tables[name] = Table(
                keys.get("csv") or (Path(path).parent / keys["file"]).read_text(), keys
            )
        self.v, self.index = cache(self.v), cache(self.index)

    def evaluate(self, formula, names, of_life=False):
        return Evaluator(self.basis, self.tables, names, of_life)(formula)

    @staticmethod
    def one_for_each_tranche(benefits):
        return [
            benefit | {"name": f"{benefit['name']}.{tranche}", "tranche": tranche}
            if tranche
            else benefit
            for benefit in benefits
            for tranche in benefit.get("tranches", [None])
        ]

    def v(self, time):
        if time < 0 or time % 1:
            t = max(math.floor(time), 0)
            return self.v(t) * (self.v(t + 1) / self.v(t)) ** (time - t)
        if time == 0:
            return 1.0
        spot = self.assumptions.get("discount_rate_is") == "spot"
        at = time if spot else time - 1
        rate = self.evaluate(
            self.assumptions["discount_rate"], {"time": at, "year": self.time_zero.year + at}
        )
        if not -1 < rate < 1:
            raise Failure("the discount rate")
        return (1 + rate) ** -time if spot else self.v(time - 1) / (1 + rate)

    def index(self, name, t):
        if t == 0:
            return 1.0
        year = t - (t > 0)
        clock = {"time": year, "year": self.time_zero.year + year}
        rise = 1 + self.evaluate(self.basis["indices"][name], clock)
        return self.index(name, t - 1) * rise if t > 0 else self.index(name, t + 1) / rise

    def indices(self, t):
        return {name: partial(self.index, name, t) for name in self.basis.get("indices", {})}

    def value(self, row):
        """The money columns for a row of text cells. Raises Failure if it cannot be valued."""
        member = Member(self, row)
        if not member.active or not (f := member.r % 1):
            return member.results()
        early, late = (Member(self, row, math.floor(member.r) + k).results() for k in (0, 1))
        return {
            name: None
            if None in (early[name], late[name])
            else (1 - f) * early[name] + f * late[name]
            for name in early
        }


class Member:
    def __init__(self, plan, row, retirement_age=None):
        self.plan, self.basis, self.v = plan, plan.basis, plan.v
        row = {
            name: row.get(header) for name, header in self.basis.get("columns", {}).items()
        } | row
        self.columns = columns = {name: cell(str(text or "")) for name, text in row.items()}
        self.dates = {}
        for name, date in (
            ("age", "birth_date"),
            ("service", "hire_date"),
            ("participation", "participation_date"),
        ):
            if columns.get(date):
                self.dates[name] = datetime.date.fromisoformat(columns[date])
                columns[name] = years_between(self.dates[name], plan.time_zero)
        now = plan.time_zero.year + years_between(
            plan.time_zero.replace(month=1, day=1), plan.time_zero
        )
        for name, years in (("birth_year", "age"), ("hire_year", "service")):
            estimate = math.floor(now - (columns.get(years) or 0))
            columns.setdefault(name, self.dates[years].year if years in self.dates else estimate)
        columns["years_since"] = lambda day: years_between(
            datetime.date.fromisoformat(day), plan.time_zero
        )
        columns["status"] = columns.get("status") or "active"
        columns["count"] = 1.0 if columns.get("count") is None else columns["count"]
        for name, formula in self.basis.get("derived", {}).items():
            try:
                columns[name] = plan.evaluate(formula, columns)
            except Failure:
                columns[name] = None
        self.on_the_day = dict(columns)  # what [derived] sees, which an entrant keeps
        self.active = columns["status"] == "active"
        self.s, age = columns.get("service") or 0.0, columns["age"]
        self.x = self.whole_age(age)
        self.d = half_up(self.s)
        self.r = (
            retirement_age
            or columns.get("retirement_age")
            or plan.evaluate(plan.valuation["retirement_age"], columns)
        )
        self.n = int(max(self.r - self.x, 0)) if self.active else 0
        self.final_service = (
            round(self.s + self.r - age, 6) if self.active and age < self.r else self.s + self.n
        )
        self.pay_in, self.whole_annuity = cache(self.pay_in), cache(self.whole_annuity)
        self.balance, self.growth, self.credit = map(
            cache, (self.balance, self.growth, self.credit)
        )

    def whole_age(self, age):
        return math.floor(age) if self.plan.valuation.get("age_basis") == "last" else half_up(age)

    def of_year(self, t):
        return (
            self.columns
            | self.plan.indices(t)
            | {
                "age": self.x + t,
                "service": max(math.floor(self.s) + t, 0),
                "time": t,
                "duration": self.d + t,
                "year": self.plan.time_zero.year + t,
                "entry_age": self.x - self.d,
                "retirement_age": self.r,
            }
        )

    def pay_in(self, t):
        known = 0 if self.plan.valuation.get("salary_year") == "coming" else max(-1, -self.d)
        if t == known:
            if self.columns.get("salary") is None:
                raise Failure("no salary")
            return self.columns["salary"]
        growth = self.plan.evaluate(
            self.plan.assumptions["pay_growth"], self.of_year(t - (t > known))
        )
        if growth <= -1:
            raise Failure("pay growth")
        return self.pay_in(t - 1) * (1 + growth) if t > known else self.pay_in(t + 1) / (1 + growth)

    def pay(self, time):
        return self.pay_in(max(math.ceil(time) - 1, -self.d))

    def earned(self, start, end, j=0.0):
        years = range(math.floor(start), math.ceil(end))
        return sum(
            (min(end, t + 1) - max(start, t)) * self.pay_in(t) * (1 + j) ** max(end - t - 1, 0)
            for t in years
        )

    def final_pay(self, time, k):
        start = max(time - k, -self.d)
        return self.earned(start, time) / (time - start) if start < time else self.pay(time)

    def career_pay(self, time, j):
        def history(time, j):
            fraction = (self.s - self.d) * self.pay_in(-self.d) * (1 + j) ** (time + self.d)
            return max(0.0, fraction + self.earned(-self.d, time, j))

        past_pay = self.columns.get("past_pay")
        if past_pay is None:
            return history(time, j)
        scaled = history(min(time, 0), j) * past_pay / history(0, 0) if history(0, 0) else past_pay
        return scaled if time < 0 else self.earned(0, time, j) + (1 + j) ** time * scaled

    def in_service(self, formula, t):
        return self.plan.evaluate(formula, self.of_year(t) | {"pay": lambda: self.pay_in(t)})

    def credit(self, name, t):
        return self.in_service(self.basis["accounts"][name]["credit"], t)

    def growth(self, name, start, end):
        """G(a, b). Before entry, the rate is that of the year of entry."""
        if end < start:
            return 1 / self.growth(name, end, start)
        t = math.floor(start)
        if end == start:
            return 1.0
        rate = self.in_service(self.basis["accounts"][name].get("interest", 0), max(t, -self.d))
        return (1 + rate) ** (min(end, t + 1) - start) * self.growth(name, min(end, t + 1), end)

    def balance(self, name, time):
        def earned(start, end):
            return sum(
                self.credit(name, t)
                * (min(end, t + 1) - t)
                * self.growth(name, min(t + 1, end), end)
                for t in range(start, math.ceil(end))
            )

        def history(end):
            part = (self.s - self.d) and (self.s - self.d) * self.credit(name, -self.d)
            return max(0.0, part * self.growth(name, -self.d, end) + earned(-self.d, end))

        if "opening" not in self.basis["accounts"][name]:
            return history(time)
        if time >= 0:
            return self.opening(name) * self.growth(name, 0, time) + earned(0, time)
        return self.opening(name) * (history(time) / history(0) if history(0) else 1)

    def opening(self, name):
        return self.plan.evaluate(self.basis["accounts"][name].get("opening", 0), self.columns)

    def months(self, time, service, on_birthday):
        """Completed calendar months of service."""
        hired, born = self.dates.get("service"), self.dates.get("age")
        if hired is None or on_birthday and born is None:
            return math.floor(12 * service + 1e-4)
        if on_birthday:
            return months_between(hired, months_on(born, 12 * int(self.r)))
        start = self.plan.time_zero
        months = 12 * (start.year - hired.year) + start.month - hired.month + round(12 * time)
        return max(months - (start.day < hired.day), 0)

    def at_exit(self, t, time, service, frozen=None, attribution=False, until=math.inf):
        """`service` is that at the exit; `until` is the time of an as_of(). An `attribution` of
        "formula" leaves pay and the indices as at the exit."""
        clock = time if frozen is None else frozen
        u, served = min(clock, until), service if frozen is None else self.s + frozen
        paid = min(time, until) if attribution == "formula" else u
        served_by_then = min(served, max(self.s + until, 0))

        def as_of(date):
            end = datetime.date.fromisoformat(date) + datetime.timedelta(1)
            cut = min(until, years_between(self.plan.time_zero, end))
            return self.at_exit(t, time, service, frozen, attribution, cut)

        def account(name):
            return self.balance(name, u) * self.growth(name, u, min(time, until))

        def months():
            if frozen is None and not service % 1 and time % 0.5:  # an anniversary
                return 12 * service
            on_birthday = frozen is None and t == self.n and self.columns["age"] < self.r
            return self.months(clock, served, on_birthday and self.active)

        return (
            self.of_year(t)
            | self.plan.indices(math.floor(paid))
            | {
                **{name: partial(account, name) for name in self.basis.get("accounts", {})},
                "age": self.x + (u if attribution is True else time),
                "time": u if attribution is True else time,
                "service": served_by_then,
                "future_service": served_by_then - max(self.s, 0),
                "service_months": months,
                "exit_age": self.x + time,
                "exit_service": service,
                "pay": lambda: self.pay(paid),
                "final_pay": lambda k: self.final_pay(paid, k),
                "career_pay": lambda j=0.0: self.career_pay(u, j) * (1 + j) ** (time - u),
                "annuity": lambda name: self.annuity(name, time),
                "as_of": as_of,
            }
        )

    def annuity(self, name, time):
        return (
            self.whole_annuity(name, math.floor(time)) + self.whole_annuity(name, math.ceil(time))
        ) / 2

    def whole_annuity(self, name, time):
        return Pension(self, name.lower(), time).value()

    def anniversary(self, t, in_force):
        """Year t's anniversary, as exits at the half years either side of it that share it."""
        opens_the_year = "service" in self.dates and self.s >= 0 and self.s % 1 == 0
        service = math.floor(self.s) + t + (not opens_the_year)
        time = min(service - self.s, self.n)
        awarded = any("anniversary" in benefit.get("on", ()) for benefit in self.basis["benefit"])
        if not (awarded and in_force and 0 < service <= self.final_service):
            return []
        parts = [
            self.plan.evaluate(d["rate"], self.of_year(t))
            * (time > t if d.get("timing") == "start" else time - t)
            for d in self.basis.get("decrement", [])
            if t < self.n and d.get("timing") != "end"
        ]
        dependent = self.plan.assumptions.get("decrements_are") == "dependent"
        staying = 1 - sum(parts) if dependent else math.prod(1 - q for q in parts)
        return [
            (
                "anniversary",
                (t, time, service),
                paid,
                in_force * staying * (1 - 2 * abs(time - paid)),
            )
            for paid in (t, t + 0.5, t + 1)
        ]

    def project(self, start):
        """The exits as (cause, (t, T, service), time of payment, probability), and each a(t)."""
        dependent = self.plan.assumptions.get("decrements_are") == "dependent"
        through = self.plan.valuation.get("contributions_paid") == "through_year"
        exits, a, in_force = [], {}, 1.0
        for t in range(start, self.n):
            left = paying = in_force
            exits += self.anniversary(t, in_force)
            for timing, offset in TIMINGS.items():
                group = [
                    d for d in self.basis.get("decrement", []) if d.get("timing", "mid") == timing
                ]
                if not (in_force if dependent else left):
                    continue
                rates = [
                    self.plan.evaluate(decrement["rate"], self.of_year(t)) for decrement in group
                ]
                if not all(0 <= q <= 1 for q in rates):
                    raise Failure("a rate outside 0 to 1")
                for j, (decrement, q) in enumerate(zip(group, rates, strict=True)):
                    others = math.prod(
                        (Polynomial([1, -z]) for z in rates[:j] + rates[j + 1 :]),
                        start=Polynomial([1]),
                    )
                    chance = in_force * q if dependent else left * q * others.integ()(1.0)
                    when = t, t + offset, max(self.s + t + offset, 0)
                    exits.append((decrement["name"], when, t + offset, chance))
                    paying -= chance * (1 - offset)
                left = (
                    left - in_force * sum(rates)
                    if dependent
                    else left * math.prod(1 - q for q in rates)
                )
            if left < -1e-12 * in_force:
                raise Failure("dependent rates over 1")
            if in_force:
                a[t] = paying * self.v(t + 0.5) if through else in_force * self.v(t)
            in_force = 0.0 if left <= 1e-12 * in_force * dependent else left
        exits.append(("retirement", (self.n, self.n, self.final_service), self.n, in_force))
        return [e for e in exits + self.anniversary(self.n, in_force) if e[3] > 0], a

    def drawing(self):
        """What an active member holds, as a certain exit at time 0. An entrant holds nothing."""
        return [("active", (0, 0, self.s), 0, 1.0)] if self.active and self.s >= 0 else []

    def benefits(self, exits):
        """Each (benefit, exit, time of payment, W, B)."""
        evaluate = self.plan.evaluate
        for cause, when, time, chance in exits:
            for benefit in self.basis["benefit"]:
                named = (
                    cause in benefit.get("on", ())
                    if self.active and cause != "active"
                    else self.columns["status"] in benefit.get("status", ())
                )
                if not named:
                    continue
                names = self.at_exit(*when) | in_tranche(benefit)
                if not evaluate(benefit.get("when", True), names):
                    continue
                if not 0 <= (share := evaluate(benefit.get("share", 1), names)) <= 1:
                    raise Failure("a share outside 0 to 1")
                if share:
                    unit = (
                        1 if benefit["form"] == "lump_sum" else self.annuity(benefit["name"], time)
                    )
                    weight = share * chance * self.v(time) * unit
                    yield benefit, when, time, weight, evaluate(benefit["amount"], names)

    def accrued(self, method, u, benefit, when, amount):
        if u >= when[1]:
            return amount

        def at(formula, frozen, attribution=False):
            names = self.at_exit(*when, frozen, attribution) | in_tranche(benefit)
            return self.plan.evaluate(formula, names)

        if method == "tuc":
            return at(benefit["amount"], u)
        formula = benefit.get("attribution", "service") if method == "puc" else "career_pay()"
        if formula == "formula":
            return sorted([0.0, at(benefit["amount"], u, "formula"), amount])[1]
        part, whole = at(formula, u, True), at(formula, None, True)
        return amount * min(max(part / whole, 0), 1) if whole > 0 else 0.0

    def level_cost(self, method, a, pvfb):
        participation = (
            self.s if self.columns.get("participation") is None else self.columns["participation"]
        )
        exits, second = self.project(
            -min(half_up(participation), self.d) if method == "ilp" else -self.d
        )
        g = self.pay_in if method == "ean_percent" else lambda t: 1.0
        by_exit = self.plan.valuation.get("funding_span") == "exit"
        future = normal_cost = 0.0
        for _, _, time, weight, amount in self.benefits(
            [e for e in exits if e[2] > 0 or not by_exit]
        ):
            end = time if by_exit else self.n
            funded = sum(g(t) * worth for t, worth in second.items() if t < end)
            c = weight * amount / funded if funded else 0.0
            future += c * sum(g(t) * worth for t, worth in a.items() if t < end)
            normal_cost += c * g(0) * a[0]
        return pvfb - future, normal_cost

    def results(self):
        for name in self.basis.get("accounts", {}) if self.active else ():
            self.opening(name)
        exits, a = self.project(0)
        lines = list(self.benefits(exits + self.drawing()))
        pvfb = sum(weight * amount for *_, weight, amount in lines)
        results = {
            "pay": self.pay_in(0) if self.active else 0.0,
            "pvfb": pvfb,
            "pv_future_pay": sum(worth * self.pay_in(t) for t, worth in a.items()),
            "pv_year_pay": a[0] * self.pay_in(0) if a else 0.0,
        }
        for payer, formula in self.basis.get("contributions", {}).items():
            paid = [worth * self.in_service(formula, t) for t, worth in a.items() if worth]
            results[f"pv_{payer}_contributions"] = sum(paid)
            results[f"pv_year_{payer}_contributions"] = sum(paid[:1])
        for method in self.plan.valuation.get("methods", ["puc"]):
            if self.n == 0:
                liability, normal_cost = pvfb, 0.0
            elif method in ("tuc", "puc", "puc_percent"):
                liability, later = (
                    sum(w * self.accrued(method, u, b, when, z) for b, when, _, w, z in lines)
                    for u in (0, 1)
                )
                normal_cost = later - liability
            else:
                liability, normal_cost = self.level_cost(method, a, pvfb)
            results |= {f"liability_{method}": liability, f"normal_cost_{method}": normal_cost}
            if (share := self.basis.get("funding", {}).get("funded_share")) is not None:
                pace = (
                    normal_cost / (pvfb - liability)
                    if abs(pvfb - liability) > 1e-12 * abs(pvfb)
                    else 1.0
                )
                results[f"supplemental_cost_{method}"] = (
                    self.active * (1 - share) * liability * pace
                )
        money = {name: self.columns["count"] * figure for name, figure in results.items()}
        keys = self.basis.get("statement", {})
        return money | {f"statement_{name}": self.statement(keys[name]) for name in keys}

    def statement(self, formula):
        try:
            names = self.at_exit(self.n, self.n, self.final_service)
            return self.plan.evaluate(formula, names) if self.active else None
        except Failure:
            return None
