"""Find the value of a parameter at which two formulas of a plan's results agree."""

from typing import Any, Unpack

import polars as pl

from purna.analyses.solve.request import Condition, Range, Unknown, read_condition, read_unknown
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

    With `project`, `years`, `fund` and `outlook` are the projection's tables at that value.
    """

    def __init__(self, manifest: dict[str, Any], tables: dict[str, pl.DataFrame]) -> None:
        self.manifest, self.rejects = manifest, tables["rejects"]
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
            raise InputError("", "", cause, "Leave it out.")
    given, unknown = as_basis(basis), read_unknown(vary)
    condition = read_condition(until, given.spec, [*FUNCTIONS, *BUILT_IN])
    given = _with_unknown(given, unknown, condition)
    if project:
        given = given.with_entrants()
    with start_run(
        Options(**options), [census], [given], _doubts(given, unknown, condition)
    ) as run:
        from purna.analyses.solve.solving import Solver  # needs numba and scipy

        manifest, tables, _ = Solver(run, census, given, unknown, condition, project).solve()
        return Solution(manifest, tables)


def _with_unknown(basis: Basis, unknown: Unknown, condition: Condition) -> Basis:
    """An unknown that only the condition reads need not be among the basis's parameters."""
    spec, name = basis.spec, unknown.name
    is_new = name not in (*spec.parameters, *spec.definitions, *spec.indices, *basis.tables)
    if is_new and name != "assets" and name in names_read(spec, basis.tables, condition.formulas):
        parameters = {**spec.parameters, name: unknown.low}
        return basis.with_document(basis.document | {"parameters": parameters})
    return basis


def _doubts(basis: Basis, unknown: Unknown, condition: Condition) -> list[Doubt]:
    """The basis's own, once the unknown is set. What the condition reads is not unused."""
    read = names_read(basis.spec, basis.tables, condition.formulas)
    doubts = basis.with_settings({unknown.name: unknown.low}).doubts
    return [doubt for doubt in doubts if not doubt.is_among([f"unused.{n}" for n in read])]
