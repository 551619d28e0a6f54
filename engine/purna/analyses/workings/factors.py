"""A basis's factors for an imagined member, and its tables as the engine sees them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from purna.analyses.workings.commutation import life_table, service_table
from purna.compiler.load import Basis, BasisSource, as_basis
from purna.compiler.program import Program
from purna.errors import InputError, suggest
from purna.names import STANDARD_COLUMNS, column_name
from purna.runs.job import Job
from purna.runs.opening import open_census
from purna.valuation.cells import chunks
from purna.valuation.failures import decode
from purna.valuation.plan import Plan
from purna.valuation.rejects import describe_rejects
from purna.valuation.tiling import tile_members
from purna_kernels import layout as at

_FIXED = ("age", "service", "participation", "sex", "status", "count")


def _refuse(basis: Basis, reason: str, fix: str, place: str = "") -> InputError:
    if reason.endswith(" is empty"):
        fix = f"Give it with --column {reason.split()[-3]}=VALUE."
    return InputError("" if reason.startswith(basis.name) else basis.name, place, f"{reason}.", fix)


def factors(
    basis: BasisSource,
    sex: str,
    entry_age: int | None = None,
    *,
    pension: str | None = None,
    from_age: int | None = None,
    columns: Mapping[str, Any] | None = None,
) -> pl.DataFrame:
    """The service table from `entry_age`, or the life table of a `pension` benefit `from_age`.

    `columns` supplies the census columns that the assumptions read.
    """
    basis = as_basis(basis)
    if (entry_age is None) == (pension is None) or (pension is None) != (from_age is None):
        raise InputError("", "", "give entry_age, or else pension and from_age.")
    given = {column_name(name): value for name, value in (columns or {}).items()}
    readable = [*basis.kinds, *map(column_name, basis.spec.derived), "retirement_age"]
    for name in given:
        if name not in readable:
            raise InputError(
                basis.name, "--column", f"no formula reads `{name}`.", suggest(name, readable)
            )
    status = "active"
    document = {
        key: value for key, value in basis.document.items() if key not in ("columns", "census")
    }
    derived = {
        n: f for n, f in basis.spec.derived.items() if column_name(n) not in (*_FIXED, *given)
    }
    valuation = document["valuation"] | {"cohort": "status", "methods": [], "salary_year": "coming"}
    if pension is not None:
        benefits = {b.name: b for b in basis.spec.benefit if b.form != "lump_sum"}
        if pension not in benefits:
            raise InputError(
                basis.name,
                "",
                f"there is no pension benefit {pension!r}.",
                suggest(pension, benefits),
            )
        status = (benefits[pension].status or ["active"])[0]
    row = {
        name: None
        for name in basis.kinds
        if STANDARD_COLUMNS.get(name) != "date" and name not in map(column_name, derived)
    }
    row |= {name: None for name in map(column_name, derived) if name in basis.kinds}
    age = entry_age if pension is None else from_age
    person = {
        **row,
        "member_id": "imagined",
        "sex": sex,
        "status": status,
        "age": age,
        "service": 0,
        **given,
    }
    # Derived, these win over any date that is given for a formula to read.
    derived = {"age": person["age"], "service": person["service"], **derived}
    own = basis.with_document(document | {"derived": derived, "valuation": valuation})
    with open_census(pl.DataFrame([person]), own) as census:
        plan = Plan(Program(own.rules(census.name, census.names), own_increases=False))
        job = Job(own, census, plan=plan)
        members = job.members((0, 1))
        if members.faults.tobytes() == members.fields[:, at.HAS_PAY].tobytes():
            members.faults[:] = 0.0  # the salary matters only if an assumption reads it
        rejects = describe_rejects(members)
    needs_r = (
        pension is None
        or math.isnan(members.fields[0, at.AGE])
        or "sex" in "".join(rejects["reason"])
    )
    if rejects.height and (needs_r or not 0 <= members.fields[0, at.AGE] < 130):
        raise _refuse(basis, rejects["reason"][0], rejects["fix"][0])
    if pension is None:
        members.fields[0, [at.DURATION, at.HAS_PAY]] = 0.0, 1.0
        (chunk,) = chunks(tile_members(plan, members.fields))
        cells = chunk.cells(plan, plan.machine(), plan.pensions())
        table, needed = service_table(plan, cells), [cells.survival.faults, cells.pay_scale[:, 0]]
        needed.append(table["N"].to_numpy())
    else:
        table = life_table(plan, members.fields[0], plan.rules.assumptions.pension_of[pension])
        needed = [table["q"].to_numpy(), table["N"].to_numpy(), table["annuity"].to_numpy()[:1]]
    if len(failures := [z for z in np.concatenate(needed) if np.isnan(z)]):
        failure = decode(plan.rules.graph, failures[0])
        shown = (
            repr(members.words.get(failure.value, given))
            if failure.cause.of_text
            else f"{failure.value:g}"
        )
        raise _refuse(
            basis, failure.cause.text.replace("{}", shown), failure.cause.fix, failure.place
        )
    return table.fill_nan(None)
