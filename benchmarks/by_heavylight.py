"""The benchmark's basis as a plain model in heavylight, a library for actuarial projections.

Each method is a figure of year t for all members at once, as heavylight's own examples are. Year 0
is each member's year of entry. It takes the same annuity factors as the other peers.
"""

from typing import Any

import heavylight
import numpy as np
import polars as pl
from numpy.typing import NDArray

from benchmarks.peers import AGES, LOWEST_PAY, MARRIED, TOTALS, Floats, V, years_since

BLOCK = 5_000  # members at a time, since the model remembers every figure of every year


class Pensions(heavylight.Model):  # type: ignore[misc]
    """Takes each member's `s`, `x`, `d`, `n`, `is_woman`, `salary` and `final_service`, and the
    `table` of factors."""

    def time(self, t: int) -> Floats:
        return np.asarray(t - self.d, float)

    def age(self, t: int) -> NDArray[np.int64]:
        return np.asarray(np.minimum(self.x - self.d + t, AGES - 1))

    def factor(self, name: str, t: int) -> Floats:
        return np.asarray(self.table[name][self.age(t) + AGES * self.is_woman])

    def in_service(self, t: int) -> NDArray[np.bool_]:
        return np.asarray(self.time(t) < self.n)

    def pay(self, t: int) -> Floats:
        if t > 0:
            return self.pay(t - 1) * np.where(self.age(t - 1) < 40, 1.06, 1.045)
        scale = np.cumprod([1.0, *np.where(np.arange(AGES) < 40, 1.06, 1.045)])
        known = self.x - np.minimum(self.d, 1)
        return np.asarray(self.salary * scale[self.age(0)] / scale[known])

    def career_pay(self, t: int) -> Floats:
        if t > 0:
            return self.career_pay(t - 1) + self.pay(t - 1)
        return np.asarray((self.s - self.d) * self.pay(0))

    def rates(self, t: int) -> tuple[Floats, Floats, float]:
        """Those of death, disability and withdrawal."""
        return self.factor("q", t), 0.1 * self.factor("q", t), 0.02 if t < 5 else 0.004

    def early_retirement(self, t: int) -> Floats:
        may_retire = (self.age(t) >= 50) & (np.floor(self.s) + self.time(t) >= 20)
        return np.asarray(0.01 * may_retire)

    def in_force(self, t: int) -> Floats:
        """Discounted to the year of entry."""
        if t == 0:
            return np.ones(len(self.s))
        death, disability, withdrawal = self.rates(t - 1)
        stays = (1 - self.early_retirement(t - 1)) * (1 - death) * (1 - disability)
        stays *= self.in_service(t - 1) * (1 - withdrawal)
        return np.asarray(self.in_force(t - 1) * stays * V)

    def retirement_service(self, t: int) -> Floats:
        return np.asarray(np.where(self.in_service(t), self.s + self.time(t), self.final_service))

    def retiring(self, t: int) -> Floats:
        """Those who retire with a pension at the start of the year."""
        share = np.where(self.in_service(t), self.early_retirement(t), 1.0)
        return np.asarray(self.in_force(t) * share * (self.retirement_service(t) >= 10))

    def old_age(self, t: int) -> Floats:
        amount = _pension(self.retirement_service(t), self.pay(max(t - 1, 0)))
        return self.retiring(t) * amount * self.factor("own", t)

    def reversion(self, t: int) -> Floats:
        return self.retiring(t) * _survivor(self.pay(max(t - 1, 0))) * self.factor("reversion", t)

    def mid_year_service(self, t: int) -> Floats:
        return np.asarray(np.maximum(self.s + self.time(t) + 0.5, 0))

    def mid_year_benefits(self, t: int) -> Floats:
        (q, i, w), service, pay = self.rates(t), self.mid_year_service(t), self.pay(t)
        death = _alone(q, i, w) * _survivor(pay) * self.factor("spouse_mid", t)
        disability = _alone(i, q, w) * _pension(service, pay) * self.factor("own_mid", t)
        refund = _alone(w, q, i) * 0.0475 * np.maximum(self.career_pay(t) + pay / 2, 0)
        exposed = self.in_force(t) * self.in_service(t) * (1 - self.early_retirement(t)) * V**0.5
        return np.asarray(exposed * (death + disability * (service >= 4) + refund))

    def benefits(self, t: int) -> Floats:
        return self.old_age(t) + self.reversion(t) + self.mid_year_benefits(t)

    def accrued(self, u: int, t: int) -> Floats:
        """The part of the year's benefits that is earned by time u."""
        time, service, so_far = self.time(t), self.retirement_service(t), self.s + u
        capped = _share(time <= u, np.minimum(so_far, 30), np.minimum(service, 30))
        at_start = self.old_age(t) * capped + self.reversion(t) * _share(time <= u, so_far, service)
        at_mid_year = _share(time + 0.5 <= u, so_far, self.mid_year_service(t))
        return at_start + self.mid_year_benefits(t) * at_mid_year

    def payroll(self, t: int) -> Floats:
        return self.in_force(t) * self.in_service(t) * self.pay(t)


def _pension(service: Floats, pay: Floats) -> Floats:
    return np.maximum(np.minimum(0.025 * service, 0.75) * pay, LOWEST_PAY)


def _survivor(pay: Floats) -> Floats:
    return MARRIED * np.maximum(0.36 * pay, 0.75 * LOWEST_PAY)


def _alone(own: Floats | float, a: Floats | float, b: Floats | float) -> Floats:
    """The share that one of three independent decrements takes."""
    return np.asarray(own * (1 - (a + b) / 2 + a * b / 3))


def _share(is_earned: NDArray[np.bool_], part: Floats, whole: Floats) -> Floats:
    return np.where(is_earned, 1.0, np.minimum(part / np.maximum(whole, 1e-300), 1.0))


def _block(census: pl.DataFrame, table: dict[str, Floats]) -> Floats:
    age, s = (years_since(census[name].to_numpy()) for name in ("birth_date", "hire_date"))
    r = census["post"].replace_strict({"lecturer": 65, "teacher": 60}, default=58).to_numpy()
    x, d = np.floor(age + 0.5).astype(int), np.floor(s + 0.5).astype(int)
    n = np.maximum(r - x, 0)
    years = int((d + n).max()) + 1
    model: Any = Pensions(  # heavylight puts a cache in each method's place
        **{"s": s, "x": x, "d": d, "n": n, "table": table, "proj_len": years},
        is_woman=(census["sex"] == "F").to_numpy(),
        salary=census["salary"].to_numpy(),
        final_service=np.where(age < r, np.round(s + r - age, 6), s + n),
    )
    members = np.arange(len(s))
    today = np.array(model.in_force.values)[d, members]
    is_future = np.arange(years)[:, None] >= d

    def from_today(by_year: list[Floats]) -> Floats:
        return np.asarray((np.array(by_year) * is_future).sum(axis=0) / today)

    pvfb, future_pay = from_today(model.benefits.values), from_today(model.payroll.values)
    now, next_year = (from_today([model.accrued(u, t) for t in range(years)]) for u in (0, 1))
    rate = np.divide(model.benefits.sum(), model.payroll.sum(), np.zeros(len(s)), where=n > 0)
    first_pay = np.array(model.pay.values)[d, members]
    results = pvfb, future_pay, now, next_year - now, pvfb - rate * future_pay, rate * first_pay
    return np.array([result.sum() for result in results])


def by_heavylight(census: pl.DataFrame, table: pl.DataFrame) -> dict[str, float]:
    columns = {name: table[name].to_numpy() for name in table.columns}
    totals = np.sum([_block(block, columns) for block in census.iter_slices(BLOCK)], axis=0)
    return dict(zip(TOTALS, totals.tolist(), strict=True))
