"""A plain experience study, member by member, on the plain valuation."""

import datetime
import math
from collections import defaultdict
from statistics import NormalDist

import numpy as np
import polars as pl

from reference.formulas import Failure, half_up, in_tranche
from reference.pensions import Pension, keys_of
from reference.valuation import TIMINGS, Member, Reference

SUMS = (
    *("exposure", "expected", "actual", "unexpected"),
    *("weighted_exposure", "weighted_expected", "weighted_actual", "weighted_squares"),
)
PAY_SUMS = ("count", "opening_pay", "expected_pay", "actual_pay")
KEYS = ("study", "status", "year", "sex", "age", "service", "group", "along", "key", "scenario")


def assert_same_table(found, expected, tolerance=1e-9):
    """The same rows, with figures that agree to a share of their column's greatest."""
    assert sorted(found.columns) == sorted(expected.columns)
    keys = [name for name in KEYS if name in expected.columns]
    found, expected = found.sort(keys), expected.sort(keys)
    assert found[keys].rows() == expected[keys].rows()
    for name in sorted(set(expected.columns) - set(keys)):
        figures = expected[name].cast(pl.Float64).to_numpy()
        allowed = tolerance * np.abs(figures).max(initial=0)
        np.testing.assert_allclose(found[name], figures, 0, allowed, err_msg=name)


class PlainStudy:
    """`paths` are the basis at each census's date. Censuses and movements are rows of text."""

    def __init__(self, paths, censuses, movements, by=None):
        self.exposures = defaultdict(lambda: np.zeros(len(SUMS)))
        self.pay = defaultdict(lambda: np.zeros(len(PAY_SUMS)))
        self.rejects, self.periods, self.by = [], [], by
        self.movements, self.has_exited = movements, set()
        plans = list(map(Reference, paths))
        self.basis = basis = plans[0].basis
        self.statuses = {"active"} | {s for b in basis["benefit"] for s in b.get("status", ())}
        self.entries = defaultdict(list)
        for entry in basis.get("decrement", []):
            self.entries[entry["name"]].append(entry)
        self.are_dependent = basis["assumptions"].get("decrements_are") == "dependent"
        for k in range(len(plans) - 1):
            self.period(plans[k], plans[k + 1], censuses[k], censuses[k + 1])

    def kept(self, plan, rows):
        members = {row["member_id"]: Member(plan, row) for row in rows}
        leave_out = self.basis.get("census", {}).get("leave_out", False)
        return {who: m for who, m in members.items() if not plan.evaluate(leave_out, m.columns)}

    def period(self, plan, later, opening, closing):
        rows, after = {row["member_id"]: row for row in opening}, self.kept(later, closing)
        gone = {r["member_id"]: r["status"] for r in closing if r["status"] not in self.statuses}
        self.counts = defaultdict(float)
        self.periods.append(self.counts)
        for who, member in self.kept(plan, opening).items():
            if member.columns["status"] not in self.statuses:
                continue
            status = after[who].columns["status"] if who in after else gone.get(who)
            exits = status != "active" if member.active else status not in self.statuses
            cause = (
                self.cause(who, plan.valuation["date"], later.valuation["date"]) if exits else None
            )
            try:
                weight = self.weight(plan, member, rows[who])
            except Failure:
                self.rejects.append((plan.valuation["date"].isoformat(), who))
                continue
            if not member.active:
                self.inactive(member, weight, exits, cause)
                continue
            if exits and cause is None:
                leading = [
                    n for n, own in self.entries.items() if status in (e.get("to", 0) for e in own)
                ]
                cause = leading[0] if len(leading) == 1 else "unknown"
            self.active(member, weight, cause)
            if not exits:
                self.add_pay(member, after[who])

    def cause(self, who, start, end):
        own = [row for row in self.movements if row["member_id"] == who]
        dated = [row for row in own if str(start) < row["date"] <= str(end)]
        undated = [row for row in own if not row["date"] and who not in self.has_exited]
        self.has_exited.add(who)
        serving = sorted(dated, key=lambda row: row["date"]) + undated
        return serving[0]["cause"].strip().lower() if serving else None

    def weight(self, plan, member, row):
        pvfb = plan.value(row | {"count": "1"})["pvfb"]
        formula = self.basis.get("study", {}).get("weight")
        return max(pvfb if formula is None else plan.evaluate(formula, member.columns), 0)

    def key(self, member):
        sex = (member.columns.get("sex") or "").upper() or None
        group = [member.columns[self.by]] if self.by else []
        return member.plan.time_zero.year, sex, member.x, math.floor(member.s), *group

    def add(self, study, member, w, e, q, a):
        count = member.columns["count"]
        sums = [e, e * q, a, 0, w * e, w * e * q, w * a, w * w * e * q * count]
        key = study, member.columns["status"], *self.key(member)
        self.exposures[key] += count * np.array(sums if q else [0, 0, 0, a, 0, 0, 0, 0])

    def active(self, member, weight, cause):
        count = member.columns["count"]
        if math.floor(member.r) - member.x <= 1:
            self.counts["near_retirement"] += count
            return
        if cause == "unknown" and self.entries:
            self.counts["unknown_causes"] += count
        for name, entries in self.entries.items():
            rates = [member.plan.evaluate(entry["rate"], member.of_year(0)) for entry in entries]
            q = sum(rates) if self.are_dependent else 1 - math.prod(1 - rate for rate in rates)
            other = self.entries[cause][0] if cause in self.entries else {}
            own, theirs = (TIMINGS[entry.get("timing", "mid")] for entry in (entries[0], other))
            if cause in (None, name):
                e = 1
            elif self.are_dependent:
                e = 1 if other else 0.5
            else:
                e = 0 if theirs < own else 0.5 if theirs == own else 1
            self.add(name, member, weight, e, q, cause == name)

    def inactive(self, member, weight, exits, cause):
        for benefit in self.basis["benefit"]:
            if member.columns["status"] not in benefit.get("status", ()):
                continue
            keys = keys_of(self.basis, benefit["name"].lower())
            is_for_life = keys.get("life", "member") == "member" and "term" not in keys
            names = member.at_exit(0, 0, member.s) | in_tranche(benefit)
            if benefit["form"] != "pension" or not is_for_life:
                continue
            if not member.plan.evaluate(benefit.get("when", True), names):
                continue
            pension = Pension(member, benefit["name"].lower(), 0)
            start = pension.key("start_age", 0)
            is_deferred = (
                start if keys.get("part_years") == "blend" else half_up(start)
            ) > member.x
            kind = self.entries[cause][0].get("kind") if cause in self.entries else None
            dies = exits and ("death" in (cause, kind) if cause else not is_deferred)
            name = benefit["name"].partition(".")[0]
            study = f"benefit.{name}.mortality" if "mortality" in benefit else "pension.mortality"
            e = 0.5 if exits and not dies else 1
            self.add(study, member, weight, e, 1 - pension.m(1), dies)
            return

    def add_pay(self, member, later):
        then, now = member.columns.get("salary") or 0, later.columns.get("salary") or 0
        if then > 0 and now > 0:
            expected = member.pay_in(int(member.plan.valuation.get("salary_year") == "coming"))
            self.pay[self.key(member)] += member.columns["count"] * np.array(
                [1, then, expected, now]
            )

    def table(self, name):
        keys = ["year", "sex", "age", "service", *(["group"] if self.by else [])]
        columns = [*keys, *PAY_SUMS] if name == "pay" else ["study", "status", *keys, *SUMS]
        rows = [(*key, *sums) for key, sums in getattr(self, name).items() if sums.any()]
        return pl.DataFrame(rows, columns, orient="row", infer_schema_length=None)

    def summary(self, confidence=0.95, margin=0.05):
        z, rows = NormalDist().inv_cdf((1 + confidence) / 2), []
        sums = self.table("exposures").group_by("study", "sex").agg(pl.sum(*SUMS))
        for of in sums.filter(pl.col("weighted_expected") > 0).to_dicts():
            v = of["weighted_squares"] / of["weighted_expected"] ** 2
            r = of["weighted_actual"] / of["weighted_expected"]
            width, full = z * math.sqrt(max(r, 1) * v), (z / margin) ** 2 * of["expected"] * v
            credibility = min(1, math.sqrt(of["actual"] / full))
            of |= {"ratio": of["actual"] / of["expected"], "weighted_ratio": r}
            of |= {"low": max(r - width, 0.0), "high": r + width, "full_credibility": full}
            rows.append(of | {"credibility": credibility * 1.0, "level": 1 + credibility * (r - 1)})
        return pl.DataFrame(rows)


class Proposed(Reference):
    """A plain valuation with scaled rates. `multiplier` takes a study and a formula's names."""

    def __init__(self, path, multiplier):
        super().__init__(path)
        self.multiplier, self.entries = multiplier, self.basis.get("decrement", [])
        self.before = [entry["rate"] for entry in self.entries]
        for number, entry in enumerate(self.entries):
            entry["rate"] = ("decrement", number)
        for keys in (self.basis["pension"], *self.basis["benefit"]):
            if "mortality" in keys:
                name = keys.get("name", "").partition(".")[0]
                study = f"benefit.{name}.mortality" if name else "pension.mortality"
                keys["mortality"] = (study, keys["mortality"])

    def scaled(self, q, study, names):
        return q if q >= 1 else min(q * self.multiplier(study, names), 1)

    def evaluate(self, formula, names, of_life=False):
        if not isinstance(formula, tuple):
            return super().evaluate(formula, names, of_life)
        study, own = formula
        if study != "decrement":
            return self.scaled(super().evaluate(own, names, of_life), study, names)
        old = [Reference.evaluate(self, rate, names) for rate in self.before]
        new = [self.scaled(q, e["name"], names) for q, e in zip(old, self.entries, strict=True)]
        if self.assumptions.get("decrements_are") == "dependent" and sum(new) > 1:
            rises = [max(b - a, 0) for a, b in zip(old, new, strict=True)]
            return new[own] - rises[own] * (sum(new) - 1) / sum(rises)
        return new[own]


def a_year_before(date):
    start = date + datetime.timedelta(1)
    day = start.replace(month=3, day=1) if (start.month, start.day) == (2, 29) else start
    return day.replace(year=day.year - 1) - datetime.timedelta(1)
