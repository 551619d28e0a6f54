"""The same rows on several plans. A row that one of them rejects is left out of all."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import polars as pl

from purna.compiler.member_rules import LEFT_OUT
from purna.valuation.members import Members
from purna.valuation.rejects import NO_REJECTS, describe_rejects
from purna_kernels.layout import Ints

Figures = TypeVar("Figures")


@dataclass(frozen=True)
class NamedPlan(Generic[Figures]):
    """One way to value a batch.

    `members` gives the batch's members for it; it may give the same ones each time, or make them
    afresh. `value` gives their figures, and notes in their `faults` any row that fails on the way.
    `name`, such as "on path 3", goes before the reasons of the rows that it rejects. If `value`
    covers many scenarios, `name` is a function from its figures and those rows to their names.
    """

    members: Callable[[], Members]
    value: Callable[[Members], Figures]
    name: str | Callable[[Figures, Ints], pl.Series] = ""


def value_together(plans: Sequence[NamedPlan[Figures]]) -> tuple[list[Figures], pl.DataFrame]:
    """Each plan's figures, all for the same rows; and the rejects, in the order of their rows.

    Figures that were taken with a row that has since failed are taken again.
    """
    figures: dict[int, Figures] = {}
    taken_without: dict[int, int] = {}  # for each plan, how many rows its figures leave out
    left_out, rejects = np.zeros(0, bool), [NO_REJECTS]
    while stale := [k for k in range(len(plans)) if taken_without.get(k) != left_out.sum()]:
        for k in stale:
            members = plans[k].members()
            members.reject(left_out, LEFT_OUT)
            taken_without[k] = members.count_failed()
            figures[k] = plans[k].value(members)
            rejects.append(_rejects(plans[k], figures[k], members))
            left_out = np.isnan(members.faults)
    return [figures[k] for k in range(len(plans))], pl.concat(rejects).sort("row")


def _rejects(plan: NamedPlan[Figures], figures: Figures, members: Members) -> pl.DataFrame:
    rejects = describe_rejects(members)
    if rejects.is_empty():
        return rejects
    rows = rejects["row"].to_numpy() - members.batch.start - 1
    name = pl.lit(plan.name if isinstance(plan.name, str) else plan.name(figures, rows))
    prefix = pl.when(name != "").then(name + ", ").otherwise(pl.lit(""))
    return rejects.with_columns(reason=prefix + pl.col("reason"), cause=prefix + pl.col("cause"))
