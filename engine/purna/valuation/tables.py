"""A finished tally as tables: the summary, benefits, cash flows and workforce."""

from collections import defaultdict

import numpy as np
import polars as pl
import polars.selectors as cs

from purna.basis.tranches import with_tranches
from purna.names import fold
from purna.valuation.plan import Plan
from purna.valuation.tally import Key, Tally
from purna.valuation.values import money_columns
from purna_kernels import layout as at
from purna_kernels.layout import Floats

_PAYMENTS = ("payments", "accrued_payments", "present_value", "accrued_present_value")


def _in_order(key: Key) -> list[str]:
    return [part or "" for part in key]


def summary(plan: Plan, tally: Tally) -> pl.DataFrame:
    keys = dict.fromkeys(("cohort_label", "status", "sex"), pl.String)
    return tally.summary.to_frame(keys, ["count", *money_columns(plan.rules)])


def benefits(plan: Plan, tally: Tally) -> pl.DataFrame:
    rules = plan.rules
    columns = [name for name in rules.results if name.startswith(("pvfb", "liability", "normal"))]
    rows: dict[tuple[str, str, str], dict[str, float]] = defaultdict(
        lambda: dict.fromkeys(columns, 0.0)
    )
    for entry, total in zip(plan.program.entries, tally.arrays["terms",], strict=True):
        if entry.stream.cause:
            status = rules.member.statuses[entry.group.holder]
            rows[entry.stream.flow, entry.stream.cause, status][entry.term.result] += total
    order = [benefit.name for benefit in plan.spec.benefit]
    table = pl.DataFrame(
        [(*key, *rows[key].values()) for key in sorted(rows, key=lambda k: order.index(k[0]))],
        {
            **dict.fromkeys(("benefit", "cause", "status"), pl.String),
            **dict.fromkeys(columns, pl.Float64),
        },
        orient="row",
    )
    return with_tranches(table, plan.spec)


def _years(plan: Plan, times: np.ndarray) -> dict[str, pl.Series]:
    time = pl.Series(times, dtype=pl.Int32)
    return {"time": time, "year": time + plan.rules.assumptions.first_year}


def coded_cash_flows(plan: Plan, tally: Tally) -> pl.DataFrame:
    """With labels as codes, and built a column at a time, since it may have ten million rows."""
    keys = sorted((key for key in tally.arrays if key[0] == "benefit"), key=_in_order)
    arrays = [tally.arrays[key] for key in keys]

    def column(number: int) -> Floats:
        return np.concatenate([np.zeros(0), *(array[:, number] for array in arrays)])

    paid = np.flatnonzero((column(at.PAYMENTS) != 0) | (column(at.ACCRUED_PAYMENTS) != 0))
    lengths = np.array(list(map(len, arrays)), np.int64)
    of_row = np.repeat(np.arange(len(keys), dtype=np.uint32), lengths)[paid]
    columns = {}
    for k, name in enumerate(("cohort_label", "status", "benefit"), 1):
        labels = pl.Series([key[k] for key in keys], dtype=pl.String)
        columns[name] = labels.cast(pl.Enum(labels.drop_nulls().unique().sort())).gather(of_row)
    columns |= _years(plan, paid - (lengths.cumsum() - lengths)[of_row])
    columns |= {name: pl.Series(column(k)[paid]) for k, name in enumerate(_PAYMENTS)}
    return with_tranches(pl.DataFrame(columns), plan.spec)


def cash_flows(plan: Plan, tally: Tally) -> pl.DataFrame:
    return coded_cash_flows(plan, tally).cast({cs.enum(): pl.String})


def workforce(plan: Plan, tally: Tally) -> pl.DataFrame:
    causes = [*(decrement.name for decrement in plan.rules.assumptions.decrements), "retirement"]
    heads = tally.arrays.get(("heads",), np.zeros((0, len(causes) + 1)))
    columns = {"actives": heads[:, 0]}
    for name in ("payroll", *(f"{payer}_contributions" for payer in plan.rules.payers)):
        paid = tally.arrays.get(("service", name), np.zeros((0, at.FLOW_COLUMNS)))
        columns |= {name: paid[:, at.PAYMENTS], f"pv_{name}": paid[:, at.VALUE]}
    for cause, exits in zip(causes, heads.T[1:], strict=True):
        name = f"exits_{'_'.join(fold(cause).split())}"
        columns[name] = columns.get(name, 0.0) + exits
    frame = pl.DataFrame({**_years(plan, np.arange(len(heads))), **columns})
    return frame.filter(pl.col("actives") > 0)


def _accrued_by_year(tally: Tally) -> tuple[Floats, Floats]:
    """The value of each year's accrued payments, and that value times their mean time."""
    timed = tally.arrays.get(("timed",), np.zeros(0))
    values = np.zeros(len(timed))
    for key, array in tally.arrays.items():
        if key[0] == "benefit":
            values[: len(array)] += array[:, at.ACCRUED_VALUE]
    return values, timed


def duration(tally: Tally) -> float | None:
    """The mean time of the accrued payments, weighted by present value (Macaulay's duration)."""
    values, timed = _accrued_by_year(tally)
    return float(timed.sum() / values.sum()) if values.sum() else None


def single_equivalent_rate(plan: Plan, tally: Tally) -> float | None:
    """The level rate at which the accrued payments have the value that the yield curve gives them.

    Each year's payments are taken to fall at their mean time. None if no rate matters to them.
    """
    values, timed = _accrued_by_year(tally)
    values, times = values[values != 0], timed[values != 0] / values[values != 0]
    if values @ times <= 0:
        return None
    curve = np.array([plan.v(t) for t in range(int(times.max().round()) + 2)])
    curve = curve[np.isfinite(curve)]
    payments = values / np.exp(np.interp(times, np.arange(len(curve)), np.log(curve)))
    force = 0.0
    for _ in range(50):  # Newton's method
        discounted = payments * np.exp(-force * times)
        force += (discounted.sum() - values.sum()) / (discounted @ times)
    return float(np.expm1(force)) if np.isfinite(force) else None
