import datetime
import math
import tomllib
from functools import cache
from pathlib import Path

from numpy.polynomial import Polynomial

from reference.formulas import Evaluator, Failure, half_up
from reference.tables import Table, cell

TMI4 = Path(__file__).parents[2] / "engine/purna/basis/data/tmi4.csv"
TIMINGS = {"start": 0.0, "mid": 0.5, "end": 1.0}


def years_between(day, end):
    def anniversary(years):
        try:
            return day.replace(year=day.year + years)
        except ValueError:
            return datetime.date(day.year + years, 3, 1)

    whole = end.year - day.year - (anniversary(end.year - day.year) > end)
    return whole + (end - anniversary(whole)) / (anniversary(whole + 1) - anniversary(whole))


class Reference:
    def __init__(self, path):
        self.basis = basis = tomllib.loads(Path(path).read_text())
        self.valuation, self.assumptions = basis["valuation"], basis["assumptions"]
        self.time_zero = self.valuation["date"] + datetime.timedelta(1)
        self.tables = {"tmi4": Table(TMI4.read_text(), {})}
        for name, keys in basis.get("tables", {}).items():
            self.tables[name] = Table(
                keys.get("csv") or (Path(path).parent / keys["file"]).read_text(), keys
            )
        self.v = cache(self.v)

    def evaluate(self, formula, names, of_life=False):
        return Evaluator(self.basis, self.tables, names, of_life)(formula)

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

    def value(self, row):
        """The money columns for a row of text cells. Raises Failure if it cannot be valued."""
        return Member(self, row).results()


class Member:
    def __init__(self, plan, row):
        self.plan, self.basis, self.v = plan, plan.basis, plan.v
        row = {
            name: row.get(header) for name, header in self.basis.get("columns", {}).items()
        } | row
        self.columns = columns = {name: cell(str(text or "")) for name, text in row.items()}
        for name, date in (
            ("age", "birth_date"),
            ("service", "hire_date"),
            ("participation", "participation_date"),
        ):
            if columns.get(date):
                columns[name] = years_between(
                    datetime.date.fromisoformat(columns[date]), plan.time_zero
                )
        columns["status"] = columns.get("status") or "active"
        columns["count"] = 1.0 if columns.get("count") is None else columns["count"]
        for name, formula in self.basis.get("derived", {}).items():
            try:
                columns[name] = plan.evaluate(formula, columns)
            except Failure:
                columns[name] = None
        self.active = columns["status"] == "active"
        self.s, age = columns.get("service") or 0.0, columns["age"]
        self.x = half_up(age) if plan.valuation.get("age_basis") != "last" else math.floor(age)
        self.d = half_up(self.s)
        self.r = columns.get("retirement_age") or plan.evaluate(
            plan.valuation["retirement_age"], columns
        )
        self.n = int(max(self.r - self.x, 0)) if self.active else 0
        self.final_service = (
            round(self.s + self.r - age, 6) if self.active and age < self.r else self.s + self.n
        )
        self.pay_in, self.whole_annuity = cache(self.pay_in), cache(self.whole_annuity)

    def of_year(self, t):
        return self.columns | {
            "age": self.x + t,
            "service": max(math.floor(self.s) + t, 0),
            "time": t,
            "duration": self.d + t,
            "year": self.plan.time_zero.year + t,
            "entry_age": self.x - self.d,
            "retirement_age": self.r,
        }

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

    def at_exit(self, t, time, final, frozen=None, attribution=False):
        u = time if frozen is None else frozen
        service = self.final_service if final else max(self.s + time, 0)
        return self.of_year(t) | {
            "age": self.x + (u if attribution else time),
            "time": u if attribution else time,
            "service": service if frozen is None else self.s + u,
            "exit_age": self.x + time,
            "exit_service": service,
            "pay": lambda: self.pay(u),
            "final_pay": lambda k: self.final_pay(u, k),
            "career_pay": lambda j=0.0: self.career_pay(u, j) * (1 + j) ** (time - u),
            "annuity": lambda name: self.annuity(name, time),
        }

    def annuity(self, name, time):
        return (
            self.whole_annuity(name, math.floor(time)) + self.whole_annuity(name, math.ceil(time))
        ) / 2

    def whole_annuity(self, name, time):
        general, evaluate = self.basis.get("pension", {}), self.plan.evaluate
        keys = general | next(b for b in self.basis["benefit"] if b["name"].lower() == name.lower())

        def rounded(key, default):
            return half_up(evaluate(keys[key], self.of_year(time))) if key in keys else default

        def after(j, older=0):
            names = self.of_year(time + j) | {
                "duration": j,
                "service": self.of_year(time)["service"],
            }
            return names | {"age": self.x + time + j + older, "entry_age": self.x + time + older}

        def survival(formula, names):
            @cache
            def alive(j):
                if j == 0 or alive(j - 1) == 0:
                    return float(j == 0)
                age = names(j - 1)["age"]
                q = 1.0 if age >= 130 else evaluate(formula, names(j - 1), of_life=True)
                if q < 0 or (q > 1 and age < 90):
                    raise Failure("the mortality")
                return alive(j - 1) * (1 - min(q, 1))

            return alive

        u, term = max(rounded("start_age", 0) - self.x - time, 0), max(rounded("term", 200), 0)
        certain, life = min(max(rounded("certain", 0), 0), term), keys.get("life", "member")
        m = survival(keys.get("mortality"), after)
        w = survival(
            keys.get("spouse_mortality", general.get("mortality", keys.get("mortality"))),
            lambda j: (
                after(j, rounded("spouse_age_difference", 0))
                | {"sex": "f" if self.columns["sex"] == "m" else "m"}
            ),
        )
        due = {"member": m, "spouse": w, "spouse_after_member": lambda j: w(j) * (m(u) - m(j))}[
            life
        ]
        k, late = keys.get("per_year", 12), keys.get("paid") == "arrears"
        value, amount = 0.0, 1.0
        for j in range(u + term):
            if j >= u + certain and (m if life == "member" else w)(j) == 0:
                break
            if j:
                amount *= 1 + evaluate(
                    keys.get("deferred_increase" if j - 1 < u else "increase", 0), after(j - 1)
                )
            for f in [(i + late) / k for i in range(k)] if j >= u else ():
                if j < u + certain:
                    worth = due(u) * self.v(time + j + f)
                elif keys.get("fractional") == "udd" or f == 0:
                    worth = ((1 - f) * due(j) + (f and f * due(j + 1))) * self.v(time + j + f)
                else:
                    worth = (1 - f) * due(j) * self.v(time + j) + f * due(j + 1) * self.v(
                        time + j + 1
                    )
                value += amount / k * worth / self.v(time)
        return value

    def project(self, start):
        """The exits as (cause, t, T, probability), and a(t) by year."""
        dependent = self.plan.assumptions.get("decrements_are") == "dependent"
        through = self.plan.valuation.get("contributions_paid") == "through_year"
        exits, a, in_force = [], {}, 1.0
        for t in range(start, self.n):
            left = paying = in_force
            for timing, offset in TIMINGS.items():
                group = [
                    d for d in self.basis.get("decrement", []) if d.get("timing", "mid") == timing
                ]
                if left <= 1e-12 * in_force * dependent:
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
                    exits.append((decrement["name"], t, t + offset, chance))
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
        return [e for e in [*exits, ("retirement", self.n, self.n, in_force)] if e[3] > 0], a

    def benefits(self, exits):
        """Each (benefit, exit, W, B)."""
        for cause, t, time, chance in exits:
            when = (t, time, t == self.n)
            for benefit in self.basis["benefit"]:
                named = (
                    cause in benefit.get("on", ())
                    if self.active
                    else self.columns["status"] in benefit.get("status", ())
                )
                if named and self.plan.evaluate(benefit.get("when", True), self.at_exit(*when)):
                    unit = (
                        self.annuity(benefit["name"], time) if benefit["form"] == "pension" else 1.0
                    )
                    yield (
                        benefit,
                        when,
                        chance * self.v(time) * unit,
                        self.plan.evaluate(benefit["amount"], self.at_exit(*when)),
                    )

    def accrued(self, method, u, benefit, when, amount):
        if u >= when[1]:
            return amount
        if method == "tuc":
            return self.plan.evaluate(benefit["amount"], self.at_exit(*when, frozen=u))
        formula = benefit.get("attribution", "service") if method == "puc" else "career_pay()"
        part, whole = (
            self.plan.evaluate(formula, self.at_exit(*when, frozen, True)) for frozen in (u, None)
        )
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
        for _, (_, time, _), weight, amount in self.benefits(
            [e for e in exits if e[2] > 0 or not by_exit]
        ):
            end = time if by_exit else self.n
            funded = sum(g(t) * worth for t, worth in second.items() if t < end)
            c = weight * amount / funded if funded else 0.0
            future += c * sum(g(t) * worth for t, worth in a.items() if t < end)
            normal_cost += c * g(0) * a[0]
        return pvfb - future, normal_cost

    def results(self):
        exits, a = self.project(0)
        lines = list(self.benefits(exits))
        pvfb = sum(weight * amount for _, _, weight, amount in lines)
        results = {
            "pay": self.pay_in(0) if self.active else 0.0,
            "pvfb": pvfb,
            "pv_future_pay": sum(worth * self.pay_in(t) for t, worth in a.items()),
            "pv_year_pay": a[0] * self.pay_in(0) if a else 0.0,
        }
        for method in self.plan.valuation.get("methods", ["puc"]):
            if self.n == 0:
                liability, normal_cost = pvfb, 0.0
            elif method in ("tuc", "puc", "puc_percent"):
                liability, later = (
                    sum(w * self.accrued(method, u, b, when, z) for b, when, w, z in lines)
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
        return {name: self.columns["count"] * figure for name, figure in results.items()}
