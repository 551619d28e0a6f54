import datetime
import math
from functools import cache
from itertools import product

from reference.formulas import Failure, half_up, in_tranche

TERMS = {"start_age": 0, "term": 200, "certain": 0}


def keys_of(basis, name):
    """A benefit's pension keys with those that it inherits, or those of a named annuity."""
    general = basis.get("pension", {})
    own = next((b for b in basis["benefit"] if b["name"].lower() == name), None)
    if own is None:
        keys = basis["annuities"][name]
        return {"form": "pension", "spouse_mortality": keys.get("mortality")} | keys
    if own["form"] != "pension":
        return {key: general.get(key) for key in ("mortality", "part_years")} | own
    if "spouse_age_difference" in own:
        general = {key: value for key, value in general.items() if key != "spouse_age"}
    return {"spouse_mortality": general.get("mortality", own.get("mortality"))} | general | own


class Pension:
    """1 a year from a member's exit at a whole time."""

    def __init__(self, member, name, time):
        self.member, self.plan, self.time = member, member.plan, time
        self.keys = keys = keys_of(member.basis, name)
        self.at_exit = member.of_year(time) | {"exit_service": max(member.s + time, 0)}
        self.at_exit |= in_tranche(keys)
        self.m = self.survival(keys.get("mortality"), self.after)
        self.w = self.survival(keys["spouse_mortality"], self.spouse) if "life" in keys else None
        self.v = self.plan.v
        if "interest" in keys:
            self.v = lambda time: (1 + self.plan.evaluate(keys["interest"], {})) ** -time

    def key(self, name, default):
        return self.plan.evaluate(self.keys.get(name, default), self.at_exit)

    def after(self, j, older=0):
        age = self.member.x + self.time + older
        still = {name: self.at_exit[name] for name in ("service", "exit_service", "its tranche")}
        later = {"duration": j, "age": age + j, "entry_age": age}
        return self.member.of_year(self.time + j) | still | later

    def spouse(self, j):
        member, keys = self.member, self.keys
        row = member.on_the_day | in_tranche(keys)
        if "spouse_age" in keys:
            age = self.plan.evaluate(keys["spouse_age"], row)
            older = member.whole_age(age) - member.whole_age(member.on_the_day["age"])
        else:
            older = half_up(self.key("spouse_age_difference", 0))
        other = "'f' if sex == 'm' else 'm'"
        sex = self.plan.evaluate(keys.get("spouse_sex", other), row)
        born = member.columns["birth_year"] - older
        return self.after(j, older) | {"sex": sex, "birth_year": born}

    def mortality(self, formula, names):
        """`of_life` gets the last value of a table that has ended, and gives what to use."""
        last_values = []
        q = self.plan.evaluate(formula, names, of_life=lambda last: last_values.append(last) or 1.0)
        if all(last == 1 for last in last_values):
            return q
        held = self.plan.evaluate(formula, names, of_life=lambda last: last)
        if held < 0.2:
            raise Failure("the table stops too early")
        return 1.0 if q < held else q

    def survival(self, formula, names):
        @cache
        def alive(j):
            if j == 0 or alive(j - 1) == 0:
                return float(j == 0)
            age = names(j - 1)["age"]
            q = 1.0 if age >= 130 else self.mortality(formula, names(j - 1))
            if q < 0 or (q > 1 and age < 90):
                raise Failure("the mortality")
            return alive(j - 1) * (1 - min(q, 1))

        return alive

    def value(self):
        return sum(worth for *_, worth in self.years())

    def years(self):
        """For each year j of payment: j, the recipients, the payments, and their value."""

        def either_side(z):
            if self.keys.get("part_years") != "blend":
                return [(half_up(z), 1.0)]
            return [(math.floor(z), 1 - z % 1), (math.floor(z) + 1, z % 1)]

        sides = [either_side(self.key(*key)) for key in TERMS.items()]
        for (start_age, a), (term, b), (certain, c) in product(*sides):
            for j, *figures in self.in_whole_years(start_age, term, certain) if a * b * c else ():
                yield j, *(a * b * c * figure for figure in figures)

    def rises_at(self):
        first = self.keys.get("first_increase", 1)
        if isinstance(first, datetime.date):
            start = self.plan.time_zero
            return first.year - start.year + (first.month - start.month) / 12
        return first

    def in_whole_years(self, start_age, term, certain):
        keys, time, m, w = self.keys, self.time, self.m, self.w
        u, term = max(start_age - self.member.x - time, 0), max(term, 0)
        certain, life = min(max(certain, 0), term), keys.get("life", "member")
        due = {
            "member": m,
            "spouse": w,
            "spouse_after_member": lambda j: w(j) * (m(u) - m(j)),
            "spouse_after_death_in_deferment": lambda j: w(j) * (1 - m(min(j, u))),
        }[life]

        def v(j):
            return self.v(time + j) / self.v(time)

        exact = self.key("start_age", 0) if keys.get("part_years") == "blend" else start_age
        is_new = "status" not in keys or exact >= self.member.x + time
        is_pro_rata = keys.get("first_increase_is") == "pro_rata" and is_new
        is_pro_rata &= life != "spouse_after_death_in_deferment"

        def rise(j):
            key = "deferred_increase" if j < u else "increase"
            part = self.rises_at() if j == u and is_pro_rata else 1
            return 1 + part * self.plan.evaluate(keys.get(key, 0), self.after(j))

        k, late = keys.get("per_year", 12), keys.get("paid") == "arrears"
        amount = 1.0
        for j in range(u + term):
            if j >= u + certain and (m if life == "member" else w)(j) == 0:
                break
            amount *= rise(j - 1) if j else 1
            if j < u and life != "spouse_after_death_in_deferment":
                continue
            if keys["form"] == "deferred_lump_sum":
                yield j, m(j), amount * m(j), amount * m(j) * v(j)
                break
            if keys["form"] == "death_lump_sum":
                dying = m(j) - m(j + 1)
                yield j, dying, amount * dying, amount * dying * v(j + 0.5)
                continue
            is_certain, paid, value = u <= j < u + certain, 0.0, 0.0
            for i in range(k):
                f = (i + late) / k
                chance = due(u) if is_certain else (1 - f) * due(j) + (f and f * due(j + 1))
                if is_certain or keys.get("fractional") == "udd" or f == 0:
                    worth = chance * v(j + f)
                else:
                    worth = (1 - f) * due(j) * v(j) + f * due(j + 1) * v(j + 1)
                risen = f > self.rises_at() + 1e-9 if late else f >= self.rises_at() - 1e-9
                instalment = amount * (rise(j) if risen else 1) / k
                paid, value = paid + instalment * chance, value + instalment * worth
            yield j, due(u if is_certain else j), paid, value
