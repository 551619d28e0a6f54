"""A basis's service table or life table, for an imagined member."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from purna.analyses.workings.commutation import life_table, service_table
from purna.basis.schema import Benefit
from purna.basis.tranches import label_of
from purna.compiler.fields import SEX
from purna.compiler.load import Basis, BasisSource, as_basis
from purna.compiler.program import Program
from purna.errors import InputError, suggest
from purna.names import STANDARD_COLUMNS, column_name
from purna.runs.job import Job
from purna.runs.opening import open_census
from purna.valuation.cells import chunks
from purna.valuation.failures import Failure, decode, kinds_of
from purna.valuation.members import Members
from purna.valuation.plan import Plan
from purna.valuation.rejects import describe_rejects
from purna.valuation.tiling import tile_members
from purna_kernels import layout as at
from purna_kernels.layout import Floats

# The imagined member has these, whatever [derived] would make of them.
_IMAGINED = ("age", "service", "participation", "sex", "status", "count")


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

    `columns` supplies the census columns that the assumptions read. A benefit with tranches has a
    life table for each, told apart by the column `tranche`; `NAME.TRANCHE` picks one.
    """
    basis = as_basis(basis)
    if (entry_age is None) == (pension is None) or (pension is None) != (from_age is None):
        raise InputError("", "", "give entry_age, or else pension and from_age.")
    given = _checked_columns(basis, columns or {})
    if pension is None:
        return _Imagined(basis, sex, "active", entry_age, given).service_table()
    benefits = _pensions_named(basis, pension)
    member = _Imagined(basis, sex, (benefits[0].status or ["active"])[0], from_age, given)
    if benefits[0].name == pension:
        return member.life_table(pension)
    return pl.concat(
        member.life_table(benefit.name).select(pl.lit(tranche).alias("tranche"), pl.all())
        for benefit, (_, tranche) in zip(benefits, map(label_of, benefits), strict=True)
    )


def _checked_columns(basis: Basis, columns: Mapping[str, Any]) -> dict[str, Any]:
    given = {column_name(name): value for name, value in columns.items()}
    readable = [*basis.kinds, *map(column_name, basis.spec.derived), "retirement_age"]
    for name in given:
        if name not in readable:
            cause = f"no formula reads `{name}`."
            raise InputError(basis.name, "--column", cause, suggest(name, readable))
    return given


def _pensions_named(basis: Basis, name: str) -> list[Benefit]:
    """The one benefit of this name, or else each tranche of it."""
    pensions = [benefit for benefit in basis.spec.benefit if benefit.form != "lump_sum"]
    if named := [b for b in pensions if name in (b.name, label_of(b).benefit)]:
        return named
    fix = suggest(name, dict.fromkeys(label_of(benefit).benefit for benefit in pensions))
    raise InputError(basis.name, "", f"there is no pension benefit {name!r}.", fix)


class _Imagined:
    """A member with no service, whose only other columns are those `given`."""

    def __init__(
        self, basis: Basis, sex: str, status: str, age: int | None, given: Mapping[str, Any]
    ) -> None:
        self._basis = basis
        derived = {
            name: formula
            for name, formula in basis.spec.derived.items()
            if column_name(name) not in (*_IMAGINED, *given)
        }
        row: dict[str, Any] = {
            name: None for name in basis.kinds if STANDARD_COLUMNS.get(name) != "date"
        }
        row |= {"member_id": "imagined", "sex": sex, "status": status, "age": age, "service": 0}
        row |= given
        # The tables need no declared code and no balance, so the member need have neither.
        unread = ("columns", "census", "checks")
        document = {name: keys for name, keys in basis.document.items() if name not in unread}
        document["accounts"] = {
            name: {key: value for key, value in account.items() if key != "opening"}
            for name, account in document.get("accounts", {}).items()
        }
        # Derived, the age and the service win over any date that is given for a formula to read.
        document["derived"] = {"age": row["age"], "service": row["service"], **derived}
        changes = {"cohort": "status", "methods": [], "salary_year": "coming"}
        document["valuation"] = document["valuation"] | changes
        own = basis.with_document(document)
        with open_census(pl.DataFrame([row]), own) as census:
            self._plan = Plan(Program(own.rules(census.name, census.names), own_increases=False))
            self._members: Members = Job(own, census, plan=self._plan).members((0, 1))
            self._fields = self._members.fields[0]
            if self._lacks_only_a_salary():
                self._members.faults[:] = 0.0
            self._rejects = describe_rejects(self._members)

    def _lacks_only_a_salary(self) -> bool:
        """The salary matters only if an assumption reads it, which then fails by itself."""
        failures = np.array([self._members.faults[0], self._fields[at.HAS_PAY]])
        return bool(np.isnan(failures).all() and len(set(kinds_of(failures))) == 1)

    def service_table(self) -> pl.DataFrame:
        self._require_a_sound_row()
        plan = self._plan
        self._fields[[at.DURATION, at.HAS_PAY]] = 0.0, 1.0
        (chunk,) = chunks(tile_members(plan, self._members.fields))
        cells = chunk.cells(plan, plan.machine(), plan.pensions())
        table = service_table(plan, cells)
        self._require_known(cells.survival.faults, cells.pay_scale[:, 0], table["N"].to_numpy())
        return table.fill_nan(None)

    def life_table(self, benefit: str) -> pl.DataFrame:
        """Of the row's own checks, only those of the age and the sex matter here."""
        sex = self._fields[self._plan.program.field(SEX)]
        if np.isnan(sex) or not 0 <= self._fields[at.AGE] < 130:
            self._require_a_sound_row()
        pension = self._plan.rules.assumptions.pension_of[benefit]
        table = life_table(self._plan, self._fields, pension)
        rates, sums, annuities = (table[name].to_numpy() for name in ("q", "N", "annuity"))
        self._require_known(rates, sums, annuities[:1])
        return table.fill_nan(None)

    def _require_a_sound_row(self) -> None:
        if self._rejects.height:
            failure = decode(self._plan.rules.graph, self._members.faults[0])
            source = "" if failure.place else self._basis.name  # a reason with a place names it
            raise InputError(source, "", f"{self._rejects['reason'][0]}.", _fix(failure))

    def _require_known(self, *figures: Floats) -> None:
        """Raise the first failure among some figures."""
        values = np.concatenate(figures)
        if not np.isnan(values).any():
            return
        failure = decode(self._plan.rules.graph, values[np.isnan(values)][0])
        shown = None
        if failure.cause.of_text:
            shown = repr(self._members.words.get(failure.value, "another word"))
        cause = failure.in_words(shown)
        raise InputError(self._basis.name, failure.place, f"{cause}.", _fix(failure))


def _fix(failure: Failure) -> str:
    match failure.cause.lacking:
        case (column,):
            return f"Give it with --column {column}=VALUE."
    return failure.cause.fix
