"""Each kind of result, with its tables. Writing, `verify` and `report` follow from these."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

Totals = Mapping[str, float]


@dataclass(frozen=True)
class ResultTable:
    name: str
    rows: str = ""  # the count, among the manifest's `rows`, that its own rows must equal
    optional: bool = False
    times: str = ""  # an entry of the manifest, if it has so many rows for each of those


@dataclass(frozen=True)
class ResultKind:
    name: str
    analysis: str  # its folder in `analyses`, whose report.py has the function NAME_report
    tables: tuple[ResultTable, ...]
    # From the manifest's `totals`, what the columns of members/ must add up to.
    member_sums: Callable[[Any], Totals] = dict


def _old_and_new(totals: Mapping[str, Totals]) -> Totals:
    return {
        f"{which}_{name}": totals[which][name]
        for which in ("old", "new")
        for name in totals["change"]
        if name.startswith(("pvfb", "liability", "normal_cost"))
    }


MEMBERS, REJECTS = ResultTable("members", rows="valued"), ResultTable("rejects", rows="rejected")

VALUATION = ResultKind(
    "valuation",
    "value",
    (
        MEMBERS,
        REJECTS,
        ResultTable("summary"),
        ResultTable("benefits"),
        ResultTable("cash_flows", optional=True),
        ResultTable("workforce", optional=True),
    ),
)
SWEEP = ResultKind(
    "sweep",
    "sweep",
    (
        REJECTS,
        ResultTable("scenarios"),
        ResultTable("groups", optional=True),
        ResultTable("key_rates", optional=True),
        ResultTable("members", rows="valued", optional=True, times="scenarios"),
    ),
)
COMPARISON = ResultKind(
    "comparison",
    "compare",
    (
        MEMBERS,
        REJECTS,
        ResultTable("groups"),
        ResultTable("totals"),
        *(
            ResultTable(name, optional=True)
            for name in ("cash_flows", "workforce", "years", "yearly_groups", "fund")
        ),
    ),
    _old_and_new,
)
RECONCILIATION = ResultKind(
    "reconciliation",
    "reconcile",
    (
        *(
            ResultTable("members"),
            REJECTS,
            ResultTable("steps"),
            ResultTable("head_count"),
            ResultTable("exits"),
        ),
        *(
            ResultTable(name, optional=True)
            for name in ("note", "units", "sensitivities", "maturity")
        ),
    ),
)
PROJECTION = ResultKind(
    "projection",
    "project",
    (
        REJECTS,
        *map(ResultTable, ("outlook", "years", "groups", "benefits")),
        *(ResultTable(name, optional=True) for name in ("fund", "paths")),
    ),
)
STUDY = ResultKind(
    "study",
    "study",
    (REJECTS, *map(ResultTable, ("exposures", "summary", "multipliers", "pay", "impact"))),
    lambda _: {},
)

KINDS = {
    kind.name: kind for kind in (VALUATION, SWEEP, COMPARISON, RECONCILIATION, PROJECTION, STUDY)
}
