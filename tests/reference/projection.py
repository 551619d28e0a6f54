"""A whole projection, as plainly as the manual gives it: members, entrants, the fund and paths."""

import copy
import csv
import datetime
import math
import re
from collections import Counter
from functools import cache, partial
from pathlib import Path

from reference.formulas import Evaluator, half_up, in_tranche
from reference.pensions import Pension
from reference.valuation import Member, Reference, months_on

CASH = ("payroll", "payments", "member_contributions", "employer_contributions")


class Future(Reference):
    """A basis, some of whose parameters have `moved[time]` along a path."""

    def __init__(self, path, moved=None):
        super().__init__(path)
        self.path, self.moved = Path(path), moved or {}
        self.own = Future(path) if moved else self
        self.h = 0.5 * (self.valuation.get("contributions_paid") == "through_year")
        self.methods = self.valuation.get("methods", ["puc"])

    def evaluate(self, formula, names, of_life=False):
        time = names["year"] - self.time_zero.year if "year" in names else None
        parameters = self.basis.get("parameters", {}) | self.moved.get(time, {})
        basis = self.basis | {"parameters": parameters}
        return Evaluator(basis, self.tables, names, of_life)(formula)

    def in_year(self, formula, u, **names):
        clock = {"time": u, "year": self.time_zero.year + u}
        return self.evaluate(formula, names | clock | self.indices(u))


def _years_on(cell, years):
    """A cell of the entrants' file some years later, which differs only if it is a date."""
    if not re.fullmatch(r"\d{4}-\d\d-\d\d", cell or ""):
        return cell
    return str(months_on(datetime.date.fromisoformat(cell), 12 * years))


class Entrant(Member):
    """A row of the entrants' file that joins at time u, when starting pay has grown by `rise`."""

    def __init__(self, plan, row, retirement_age=None, *, u, rise):
        day = months_on(plan.time_zero, 12 * u)
        dates = {"hire_date": day, "birth_date": months_on(day, -12 * int(row["age"]))}
        row = {name: _years_on(cell, u) for name, cell in row.items()}
        then = copy.copy(plan)
        then.time_zero = day
        then.basis = plan.basis | {"derived": {"age": row["age"], **plan.basis.get("derived", {})}}
        super().__init__(then, row | dates | {"past_pay": ""}, retirement_age)
        self.plan, self.u, self.basis = plan, u, copy.deepcopy(plan.basis)
        self.x, self.n, self.s, self.d = self.x - u, self.n + u, -u, -u
        self.columns["salary"] *= rise
        self.columns["age"] -= u
        self.columns["participation"] = None
        self.columns["years_since"] = lambda date: self.on_the_day["years_since"](date) - u
        for account in self.basis.get("accounts", {}).values():
            account.pop("opening", None)

    def pay_in(self, t):
        if t == self.u:
            return self.columns["salary"]
        growth = self.plan.evaluate(self.plan.assumptions["pay_growth"], self.of_year(t - 1))
        return self.pay_in(t - 1) * (1 + growth)

    def at_exit(self, t, time, service, frozen=None, attribution=False, until=math.inf):
        return super().at_exit(t, time, service, frozen, attribution, max(until, self.u))


def _payments(member, benefit, when, time):
    """What 1 of a benefit brings in each year: the year, recipients, payments and their value at
    the time of the exit."""
    if benefit["form"] == "lump_sum":
        t, is_final = when[0], when[0] == member.n
        yield t - (is_final and t > 0 and member.columns["age"] > member.x), 1.0, 1.0, 1.0
        return
    for start in (math.floor(time), math.ceil(time)):
        for j, *figures in member.pension_years(benefit["name"].lower(), start):
            yield start + j, *(figure / 2 for figure in figures)


def _level_costs(member, method, start, a):
    participation = member.columns.get("participation")
    funded = member.d if method != "ilp" or participation is None else half_up(participation)
    exits, second = member.project(-min(funded, member.d))
    g = member.pay_in if method == "ean_percent" else lambda t: 1.0
    by_exit, costs = member.plan.valuation.get("funding_span") == "exit", Counter()
    for _, _, time, weight, amount in member.benefits(
        e for e in exits if e[2] > start or not by_exit
    ):
        end = time if by_exit else member.n
        if total := sum(g(t) * worth for t, worth in second.items() if t < end):
            costs.update({t: weight * amount / total * g(t) * a[t] for t in a if t < end})
    return costs


def _normal_costs(member, method, start, exits, a):
    """Each year's, valued at time 0."""
    if method not in ("tuc", "puc", "puc_percent"):
        return _level_costs(member, method, start, a)
    lines = list(member.benefits(exits))
    earned = {
        u: sum(w * member.accrued(method, u, benefit, when, z) for benefit, when, _, w, z in lines)
        for u in range(start, member.n + 1)
    }
    return {u: earned[u + 1] - earned[u] for u in range(start, member.n)}


def _of_one_person(member, start, years):
    """By (figure, time), or for a benefit by (figure, time, its name)."""
    plan, v, figures, values = member.plan, member.v, Counter(), Counter()
    member.pension_years = cache(lambda name, time: list(Pension(member, name, time).years()))
    member.whole_annuity = lambda name, time: sum(
        worth for *_, worth in member.pension_years(name.lower(), time)
    )
    exits, a = member.project(start)
    for cause, when, _, chance in exits if member.active else ():
        for u in range(start, min(when[0] + 1, member.n)) if cause != "anniversary" else ():
            figures["in_service", u] += chance
    for u, worth in a.items():
        amounts = {"payroll": member.pay_in(u)}
        for payer, formula in member.basis.get("contributions", {}).items() if worth else ():
            amounts[f"{payer}_contributions"] = member.in_service(formula, u)
        figures.update({(name, u): z * worth / v(u + plan.h) for name, z in amounts.items()})
    for each in exits + member.drawing():
        for benefit, when, time, _, amount in member.benefits([each]):
            names = member.at_exit(*when) | in_tranche(benefit)
            chance = each[3] * plan.evaluate(benefit.get("share", 1), names)
            for u, heads, paid, worth in _payments(member, benefit, when, time):
                figures["recipients", u, benefit["name"]] += chance * heads * (amount != 0)
                figures["payments", u, benefit["name"]] += chance * amount * paid
                figures["payments", u] += chance * amount * paid
                values[u] += chance * amount * worth * v(time)

    def from_then_on(by_year, u):
        return sum(z for t, z in by_year.items() if t >= u) / v(u)

    for u in range(start, years + 1):
        figures["pv_payments", u], figures["pvfb", u] = values[u] / v(u), from_then_on(values, u)
    for method in () if plan.moved else plan.methods:
        costs = _normal_costs(member, method, start, exits, a) if member.n > start else {}
        for u in range(start, years + 1):
            figures[f"normal_cost_{method}", u] = costs.get(u, 0.0) / v(u)
            figures[f"liability_{method}", u] = figures["pvfb", u] - from_then_on(costs, u)
        if start:
            figures[f"entrants_liability_{method}", start] = figures[f"liability_{method}", start]
    return figures


def _add(sums, figures, times=1.0):
    sums.update({key: times * figure for key, figure in figures.items()})


def of_a_row(plan, row, years, make=Member, start=0):
    """The figures of one member, whose retirement age need not be whole."""
    first, figures = make(plan, row), Counter()
    f = first.r % 1 if first.active else 0
    for share, r in [(1 - f, first.r - f), (f, first.r - f + 1)] if f else [(1, None)]:
        person = make(plan, row, r)
        for name in person.basis.get("accounts", {}) if person.active else ():
            person.opening(name)
        if plan.moved:
            person.annuity = make(plan.own, row, r).annuity
        _add(figures, _of_one_person(person, start, years), share)
    return figures


def _entrants(plan, rows, actives, of_census, unit):
    """The figures of all who join one unit."""
    keys, figures = plan.basis["projection"], Counter()
    weights = [float(row.get("count") or 1) for row in rows]
    before, kept, rise = actives, actives, 1.0
    for u in range(1, keys["years"] + 1):
        staying = of_census["in_service", u] + figures["in_service", u]
        kept *= 1 + plan.in_year(keys.get("workforce_growth", 0), u - 1, **unit)
        rise *= 1 + plan.in_year(keys["entrant_pay_growth"], u - 1)
        hires = kept - staying
        if "hires" in keys:
            hires = plan.in_year(keys["hires"], u, leavers=before - staying, **unit)
        figures["hires", u] = hires = max(hires, 0.0)
        for row, weight in zip(rows, weights, strict=True) if hires else ():
            own = of_a_row(plan, row, keys["years"], partial(Entrant, u=u, rise=rise), u)
            _add(figures, own, hires * weight / sum(weights))
        before = staying + hires
    return figures


def project(plan, rows):
    """The figures of the `census` and of the `entrants`."""
    keys = plan.basis["projection"]
    within, units, actives = keys.get("hire_within"), {}, Counter()
    joined = {"census": Counter(), "entrants": Counter()}
    for row in rows:
        member, own = Member(plan, row), of_a_row(plan, row, keys["years"])
        _add(joined["census"], own, member.columns["count"])
        if member.active:
            unit = member.columns.get(within)
            _add(units.setdefault(unit, Counter()), own, member.columns["count"])
            actives[unit] += member.columns["count"]
    if "entrants" in keys:
        lines = (plan.path.parent / keys["entrants"]).read_text().splitlines()
        for unit, of_census in (units or ({} if within else {None: Counter()})).items():
            label = {within: unit} if within else {}
            own = [label | row for row in csv.DictReader(lines)]
            own = [row for row in own if not within or row[within].lower() == unit]
            _add(joined["entrants"], _entrants(plan, own, actives[unit], of_census, label))
    return joined


class Fund:
    """`years` has the columns of each year, from the `figures` of all members."""

    def __init__(self, plan, figures, has_liability=True):
        self.plan, self.figures, self.keys = plan, figures, plan.basis["funding"]
        self.has_liability, self.years, self.layers = has_liability, [], []
        self.gains = dict(zip(range(-1, -99, -1), self.keys.get("past_gains", ()), strict=False))
        is_growing = self.keys.get("amortisation") == "level_percent"
        self.g = self.keys["payroll_growth"] if is_growing else 0
        self.assets = self.keys["assets"]
        for u in range(plan.basis["projection"]["years"] + 1):
            self.years.append(self.year(u))

    def annuity(self, u, m):
        v = self.plan.v
        return sum((1 + self.g) ** t * v(u + t + self.plan.h) / v(u) for t in range(m))

    def amortisation(self, u, unfunded):
        """A layer is its payment of the year, and the years that it has left."""
        m, period = self.keys.get("amortisation_years"), self.keys.get("amortisation_period")
        if m is None:
            return 0.0
        if period != "layered":
            return unfunded / self.annuity(u, m if period == "open" else max(m - u, 1))
        self.layers = [(z * (1 + self.g), left - 1) for z, left in self.layers if left > 1]
        for layer in self.keys.get("layer", ()) if u == 0 else ():
            self.layers.append((layer["balance"] / self.annuity(0, layer["years"]), layer["years"]))
        m = self.keys.get("layer_years", m) if u else m
        unfunded -= sum(z * self.annuity(u, left) for z, left in self.layers)
        self.layers.append((unfunded / self.annuity(u, m), m))
        return sum(z for z, _ in self.layers)

    def year(self, u):
        plan, keys, assets = self.plan, self.keys, self.assets
        k = keys.get("smoothing_years", 1)
        i, method = plan.v(u) / plan.v(u + 1) - 1, keys.get("method", plan.methods[0])
        year = {name: self.figures[name, u] for name in CASH} | {"assets": assets}

        def evaluate(formula):
            return plan.in_year(formula, u, previous=lambda name: self.years[u - 1][name], **year)

        smoothed = assets - sum((k - j) / k * self.gains.get(u - j, 0) for j in range(1, k))
        room = keys["corridor"] * assets if "corridor" in keys else math.inf
        year["actuarial_assets"] = smoothed = min(max(smoothed, assets - room), assets + room)
        payments, value, tau = year["payments"], self.figures["pv_payments", u], 0.5
        if abs(i) >= 1e-4 and payments > 0 and value > 0:
            tau = min(max(math.log(payments / value) / math.log(1 + i), -0.5), 1.5)
        year["payment_time"] = tau
        if self.has_liability:
            year["liability"] = liability = self.figures[f"liability_{method}", u]
            year["unfunded_liability"] = liability - smoothed
            is_nil = abs(liability) <= 1e-12 * abs(self.figures["pvfb", u])  # but for rounding
            year["funded_ratio"] = None if is_nil else smoothed / liability
            year["normal_cost"] = self.figures[f"normal_cost_{method}", u] * (1 + i) ** plan.h
            year["amortisation_payment"] = self.amortisation(u, liability - smoothed)
        year["expenses"] = evaluate(keys.get("expenses", 0))
        if self.has_liability:
            cost = year["normal_cost"] - year["member_contributions"] + year["expenses"]
            year["actuarial_contribution"] = max(cost + year["amortisation_payment"], 0)
        is_stated = "employer" in plan.basis.get("contributions", {})
        usual = "employer_contributions" if is_stated else "actuarial_contribution"
        year["employer_pays"] = evaluate(keys.get("employer_pays", usual))
        year["investment_return"] = r = evaluate(keys.get("investment_return", i))
        income = year["member_contributions"] + year["employer_pays"] - year["expenses"]

        def at_end(r, paid):
            return assets * (1 + r) + income * (1 + r) ** (1 - plan.h) - paid * (1 + r) ** (1 - tau)

        year["shortfall"] = shortfall = max(-at_end(r, payments), 0) / (1 + r) ** (1 - tau)
        self.assets = max(at_end(r, payments), 0)
        year["investment_income"] = self.assets - assets - income - shortfall + payments
        self.gains[u] = self.assets - at_end(i, payments - shortfall)
        return year
