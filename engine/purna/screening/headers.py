"""Doubts about columns that the basis would read, but that the census lacks or misspells."""

from collections.abc import Iterator

from rapidfuzz.distance import OSA

from purna.basis.keys import formulas
from purna.basis.reads import names_read
from purna.census.source import Census
from purna.compiler.load import Basis
from purna.doubts import Doubt
from purna.methods import COST_METHODS
from purna.names import STANDARD_COLUMNS, column_name
from purna.screening.spelling import is_same_header
from purna.valuation.plan import Plan
from purna_kernels.layout import Op

# Ordinary headers that happen to be one letter from a standard one.
_OTHER_WORDS = frozenset(
    ("county", "court", "mount", "wage", "page", "last_pay", "post_pay", "sec")
)
_FOR_COUNT = frozenset(("cnt", "headcount", "head_count", "member_count", "number_of_members"))


def header_doubts(basis: Basis, plan: Plan, census: Census) -> Iterator[Doubt]:
    """They need only the census's header."""
    used = {*STANDARD_COLUMNS, *plan.program.reads}
    unread = {name: header for name, header in census.headers.items() if name not in used}
    yield from _misspelt_standard_columns(basis, plan, census, unread)
    yield from _absent_columns(basis, plan, census, unread)


def is_nearly(name: str, standard: str) -> bool:
    is_slip = OSA.distance(name, standard) == 1 and name not in _OTHER_WORDS
    return is_slip or (standard == "count" and name in _FOR_COUNT)


def _takes_a_default(plan: Plan, standard: str) -> bool:
    """Whether every row would take a default for want of this column, and figures depend on it."""
    if standard == "status":
        return len(plan.rules.member.statuses) > 1
    if standard == "past_pay":
        by_career = any(COST_METHODS[name].earned_by == "career_pay" for name in plan.rules.methods)
        return by_career or any(
            step.op is Op.EARNED_PAY for step in plan.rules.graph.nodes.values()
        )
    if standard.startswith("participation"):
        return any(COST_METHODS[name].from_participation for name in plan.rules.methods)
    return standard in ("count", "retirement_age")


def _misspelt_standard_columns(
    basis: Basis, plan: Plan, census: Census, unread: dict[str, str]
) -> Iterator[Doubt]:
    derived = plan.rules.columns.derived
    absent = (STANDARD_COLUMNS.keys() - census.names).union(*census.reading.lacking.values())
    read = set(map(column_name, names_read(plan.spec, basis.tables, formulas(plan.spec).values())))
    for standard in (name for name in STANDARD_COLUMNS if name not in derived):
        for name in sorted(derived - read - STANDARD_COLUMNS.keys()):
            if is_nearly(name, standard):
                yield Doubt(
                    f"idle_key.derived.{name}",
                    f"{basis.name}, at derived.{name}: nothing reads it, so it changes no figure. "
                    f"If it is meant for {standard}, rename it.",
                )
        for name, header in unread.items():
            if standard in absent and is_nearly(name, standard):
                yield Doubt(
                    f"header.{standard}",
                    f"{census.name}: nothing reads the header {header!r}, which is nearly "
                    f"{standard}, and that is absent. If it is meant, rename it or add "
                    f'{standard} = "{header}" under [columns].',
                    minor=not _takes_a_default(plan, standard),
                )


def _absent_columns(
    basis: Basis, plan: Plan, census: Census, unread: dict[str, str]
) -> Iterator[Doubt]:
    """has() lets a census lack a column, so a header that is spelt otherwise goes unnoticed."""
    spec, columns = plan.spec, plan.rules.columns
    leave_out = [] if spec.census.leave_out is None else [spec.census.leave_out]
    in_leave_out = set(map(column_name, names_read(spec, basis.tables, leave_out)))
    in_formulas = set(map(column_name, names_read(spec, basis.tables, formulas(spec).values())))
    present = {*census.names, *columns.derived, *columns.filled}
    for name in sorted((columns.optional & (in_formulas | in_leave_out)) - present):
        alike = [header for own, header in unread.items() if is_same_header(own, name)]
        if not alike and name not in in_leave_out:
            continue
        effect = "`leave_out` drops no row by it" if name in in_leave_out else "has() never holds"
        fix = "Give its header under [columns], or take it out of the formula."
        if alike:
            fix = f'If {alike[0]!r} is meant, add {name} = "{alike[0]}" under [columns].'
        elif unread:
            fix = f"Nothing reads {', '.join(map(repr, list(unread.values())[:10]))}. {fix}"
        message = (
            f"{census.name} has no column {name}, which {basis.name} reads, so {effect}. {fix}"
        )
        yield Doubt(f"absent_column.{name}", message, minor=not unread)
