"""A basis compiled for a census. It travels to workers, which each compile it again."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

import polars as pl

from purna import limits
from purna.census.batch import Batch
from purna.census.intake import Spread, in_turn
from purna.census.source import Census
from purna.compiler.defaults import DEFAULTED
from purna.compiler.load import Basis
from purna.compiler.program import Program
from purna.errors import InputError
from purna.results.stored import STAMPS
from purna.runs.parts import Span, batches_of
from purna.valuation.defaults import means_from, sums_for_mean
from purna.valuation.members import Members, prepare_members
from purna.valuation.plan import Plan
from purna.valuation.tally import ExactSums


def compile_plan(basis: Basis, census: Census, **rules: Any) -> Plan:
    """`rules` are options for `Basis.rules`."""
    if "means" not in rules:
        rules["means"] = means_of(basis, census)
    return Plan(Program(basis.rules(census.name, census.names, **rules)))


class Job:
    """`Run.job` makes one that knows which ids occur more than once in the census."""

    def __init__(
        self,
        basis: Basis,
        census: Census,
        keep: Sequence[str] = (),
        shared_ids: pl.Series | None = None,
        plan: Plan | None = None,
        **rules: Any,
    ) -> None:
        self.basis = basis
        self.census = census
        self.keep = tuple(keep)
        self.shared_ids = shared_ids
        self.plan = plan or compile_plan(basis, census, **rules)
        self._rules = rules

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Job, **self._rules), (self.basis, self.census, self.keep, self.shared_ids)

    def check_kept(self, taken: Collection[str]) -> None:
        """Each column to keep must be in the census, and not among the result's own."""
        for name in self.keep:
            if name in (*taken, *STAMPS) or (name == DEFAULTED and self.basis.spec.defaults):
                cause = f"the results already have a column {name}."
                fix = f'Leave it out, or rename it under [columns]: census_{name} = "{name}".'
                raise InputError(self.census.name, "--keep", cause, fix)
            if name not in self.census.headers:
                self.census.require(name, " to keep")

    def members_of(self, batch: Batch) -> Members:
        return prepare_members(self.plan, batch, self.shared_ids)

    def members(self, span: Span, also: Sequence[str] = ()) -> Members:
        return self.members_of(
            self.census.read(*span, [*self.plan.program.reads, *self.keep, *also])
        )


def means_of(basis: Basis, census: Census, spread: Spread = in_turn) -> dict[str, pl.DataFrame]:
    """The means that a basis's defaults take from a census, which keeps them for later jobs.

    One pass finds them all, but for any whose keys are themselves filled by a mean.
    """
    if not basis.averaged:
        return {}
    means = census.reading.means.get(basis.means_identity, {})
    while len(means) < len(basis.averaged):
        job, sums = Job(basis, census, means=means), defaultdict[str, ExactSums](ExactSums)
        for of_batch in spread(_sums_for_means, job, batches_of(census)):
            for column, own in of_batch.items():
                sums[column].add(own)
                if len(sums[column]) > limits.MEAN_GROUPS:
                    cause = (
                        f"its columns split {census.name} into over {limits.MEAN_GROUPS:,} groups."
                    )
                    raise InputError(basis.name, f"defaults.{column}", cause, "List coarser ones.")
        means = means | {column: means_from(own) for column, own in sums.items()}
    return census.reading.means.setdefault(basis.means_identity, means)


def _sums_for_means(job: Job, span: Span) -> dict[str, ExactSums]:
    members, wanted = job.members(span), job.plan.rules.member.defaults.averaging
    return {column: sums_for_mean(members, averaging) for column, averaging in wanted.items()}
