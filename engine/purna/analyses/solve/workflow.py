"""Find the value of a parameter at which two formulas of a plan's results agree."""

import math
from dataclasses import replace
from typing import Any, Unpack

import polars as pl

from purna.analyses.solve.request import (
    FOR,
    Condition,
    Range,
    Unknown,
    read_condition,
    read_unknown,
)
from purna.basis.keys import formulas
from purna.basis.reads import names_read
from purna.census.source import CensusSource
from purna.compiler.formulas import FUNCTIONS
from purna.compiler.load import BUILT_IN, Basis, BasisSource, as_basis
from purna.doubts import Doubt, HasDoubts
from purna.errors import InputError
from purna.runs.options import Options, RunOptions
from purna.runs.run import start_run

_NOT_TAKEN = ("out", "resume", "workers", "scheduler")


class Solution(HasDoubts):
    """The results of `solve`: the `value`, at which both sides are equal, and the `totals` there.

    `basis` has that value in it. With `project`, `years`, `fund` and `outlook` are the projection's
    tables at that value.
    """

    def __init__(
        self, manifest: dict[str, Any], tables: dict[str, pl.DataFrame], basis: Basis
    ) -> None:
        self.manifest, self.rejects, self.basis = manifest, tables["rejects"], basis
        self.value: float = manifest["value"]
        self.totals: dict[str, float] = manifest["totals"]
        self.years, self.fund, self.outlook = map(tables.get, ("years", "fund", "outlook"))

    def __repr__(self) -> str:
        return f"<Solution {self.manifest['for']} = {self.value!r}>"


def solve(
    census: CensusSource,
    basis: BasisSource,
    vary: Range,
    until: str,
    *,
    project: bool = False,
    **options: Unpack[RunOptions],
) -> Solution:
    """Find the value at which the two sides of `until`, as in "liability_puc == assets", agree.

    `vary` gives one parameter or dotted key with its range, as in {"accrual": (0, 0.05)} or
    "accrual=0:0.05". With `project`, the sides may read a year's figure, as funded_ratio(2055).
    """
    for name in _NOT_TAKEN:
        if options.get(name):
            cause = f"`solve` takes no `{name}`: it works in memory, and stores nothing."
            fix = "Leave it out. To keep a result, give the solution's `basis` to `value`."
            raise InputError("", "", cause, fix)
    given, unknown = as_basis(basis), read_unknown(vary)
    condition = read_condition(until, given.spec, [*FUNCTIONS, *BUILT_IN])
    if unknown.name == "assets" and "assets" not in given.spec.parameters:
        unknown = replace(unknown, name="funding.assets")
    searched = _with_unknown(given, unknown, condition)
    if project:
        searched = searched.with_entrants()
    doubts = _doubts(_at_low_end(searched, unknown), condition)
    with start_run(Options(**options), [census], [searched], doubts) as run:
        from purna.analyses.solve.solving import Solver  # needs numba and scipy

        manifest, tables, _ = Solver(run, census, searched, unknown, condition, project).solve()
    if _is_read_by(given, unknown):
        given = given.with_settings({unknown.name: manifest["value"]})
    return Solution(manifest, tables, given)


def _is_read_by(basis: Basis, unknown: Unknown) -> bool:
    """Whether the unknown is a key, or a parameter that the basis's own formulas read."""
    name, spec = unknown.name.removeprefix("parameters."), basis.spec
    return "." in name or name in names_read(spec, basis.tables, formulas(spec).values())


def _with_unknown(basis: Basis, unknown: Unknown, condition: Condition) -> Basis:
    """An unknown that only the condition reads need not be among the basis's parameters."""
    spec, name = basis.spec, unknown.name
    if name not in basis.own_names and name in names_read(spec, basis.tables, condition.formulas):
        parameters = {**spec.parameters, name: unknown.low}
        return basis.with_document(basis.document | {"parameters": parameters})
    return basis


def _at_low_end(basis: Basis, unknown: Unknown) -> Basis:
    """The basis with the unknown set. A key that takes only whole numbers is refused."""
    try:
        return basis.with_settings({unknown.name: unknown.low})
    except InputError:
        basis.with_settings({unknown.name: math.ceil(unknown.low)})  # any other fault recurs here
    cause = f"{unknown.name} takes only whole numbers, so no value need fit exactly."
    fix = f"To see each, use purna sweep --vary {unknown.name}=LOW:HIGH:1."
    raise InputError(FOR, "", cause, fix)


def _doubts(basis: Basis, condition: Condition) -> list[Doubt]:
    """The basis's own, except that what the condition reads is not unused."""
    read = names_read(basis.spec, basis.tables, condition.formulas)
    return [doubt for doubt in basis.doubts if not doubt.is_among([f"unused.{n}" for n in read])]
