"""One person valued at each age from entry to retirement, with pay on its projected path."""

from collections.abc import Collection

import numpy as np
import polars as pl

from purna.analyses.workings.trace import Trace
from purna.census.batch import Batch
from purna.compiler.load import Basis
from purna.compiler.program import Program
from purna.compiler.rewriting import Rewriter, combine
from purna.errors import InputError
from purna.valuation.ageing import aged_members
from purna.valuation.members import prepare_members
from purna.valuation.people import as_people
from purna.valuation.plan import Plan
from purna.valuation.rejects import describe_rejects
from purna.valuation.values import value_rows
from purna_kernels.layout import Floats


def _plan_at(basis: Basis, trace: Trace, k: int) -> Plan:
    """The basis as it would stand k years on, if all went as it assumes."""
    rewriter = Rewriter(basis, k, trace.plan.index_levels(k))
    document = rewriter.document() | {"funding": basis.document.get("funding", {})}
    census = trace.members.batch.reading
    rules = combine(document, rewriter).rules(
        census.name,
        census.names,
        means=census.means.get(basis.means_identity),
        census_date=basis.spec.valuation.date,
    )
    return Plan(Program(rules))


def looking_ahead(basis: Basis, batch: Batch, times: Collection[int]) -> dict[str, Floats]:
    """The results of a valuation, with the pay and the balances at each of the times."""
    census = batch.reading
    means = census.means.get(basis.means_identity)
    today = Plan(Program(basis.rules(census.name, census.names, means=means, ahead=times)))
    results = value_rows(today, prepare_members(today, batch)).results()
    return dict(zip(today.rules.results, results, strict=True))


def career(basis: Basis, trace: Trace) -> pl.DataFrame:
    batch = trace.members.batch
    who = f"member {batch.ids[0]!r}"
    if not trace.active:
        raise InputError(
            batch.reading.name, who, "only an active member has a career.", "Leave out --career."
        )
    in_part = len(as_people(trace.members).doubled)  # some of the member stays a year longer
    rows, times = [], range(-trace.d, trace.n + in_part + 1)
    ahead = looking_ahead(basis, batch, times)
    for k in times:
        plan = _plan_at(basis, trace, k)
        members = aged_members(plan, batch, ahead)
        values = value_rows(plan, members)
        if (rejects := describe_rejects(members)).height:
            cause = f"the member cannot be valued at age {trace.x + k}: {rejects['reason'][0]}."
            raise InputError(batch.reading.name, who, cause, rejects["fix"][0])
        figures = values.money(plan.rules, np.ones(1), np.ones(1, bool))
        shown = (name for name in figures if not name.startswith(("pv_", "net_")))
        rows.append({"age": trace.x + k, **{name: float(figures[name][0]) for name in shown}})
    return pl.DataFrame(rows)
