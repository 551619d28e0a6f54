"""Doubts about codes: those for which some rows would take the wrong branch of a formula."""

from collections.abc import Iterator
from difflib import get_close_matches
from itertools import product

from purna.census.source import Census
from purna.compiler.readings import Codes, codes_of
from purna.doubts import Doubt
from purna.names import column_name, fold
from purna.screening.spelling import could_stand_for, is_slip
from purna.valuation.evidence import MOST_CODES, Evidence
from purna.valuation.plan import Plan

Seen = dict[str, str]  # a column's codes, folded, each with its spelling in the census


def code_doubts(plan: Plan, census: Census, evidence: Evidence) -> Iterator[Doubt]:
    for column, codes in codes_of(plan.rules).items():
        seen = evidence.codes.get(column, {})
        found = (
            _unmatched(plan, census, column, codes, seen),
            _misspelt(plan, census, column, codes, seen),
            _ranked_as_text(plan, column, codes, seen),
        )
        yield from filter(None, found)


def _listed(codes: list[str], most: int = 5) -> str:
    return ", ".join(map(repr, codes[:most])) + (", ..." if len(codes) > most else "")


def _declared(plan: Plan, column: str) -> Seen | None:
    """The column's full list of codes, if the basis gives one."""
    for name, codes in plan.spec.checks.codes.items():
        if column_name(name) == column:
            return {fold(str(code)): str(code) for code in codes}
    return None


def _unmatched(plan: Plan, census: Census, column: str, codes: Codes, seen: Seen) -> Doubt | None:
    """A code that no row has is only doubtful while some rows' codes are named by nothing."""
    rules, known = plan.rules, codes.named | codes.in_tables
    others = [code for code in sorted(seen)[:MOST_CODES] if code not in known]
    where, fix = f"no row of {census.name} has", f"list them all as [checks] codes.{column}"
    if (declared := _declared(plan, column)) is not None:
        seen, others, where = declared, list(declared), f"checks.codes.{column} does not list"
    elif column == "status" and column not in rules.columns.derived:
        seen = {fold(status): status for status in rules.member.statuses}
        others, where = list(seen), "no benefit names"
    unseen = sorted(codes.named - seen.keys() - census.left_out_codes.get(column, set()))
    if not others or not unseen:
        return None
    likely = [code for code, meant in product(others, unseen) if could_stand_for(code, meant)]
    nearest = likely + [near for code in unseen for near in get_close_matches(code, others, 2, 0.5)]
    spelt = [seen[code] for code in dict.fromkeys([*nearest, *others])]
    named = [rules.columns.spellings[code] for code in unseen]
    order = ", with the nearest first" if nearest else ""
    return Doubt(
        f"unmatched_code.{column}",
        f"{plan.program.source}: formulas test {column} for {_listed(named)}, which {where}. Its "
        f"other codes are {_listed(spelt)}{order}. Correct the spelling, map it under "
        f"[census.codes.{column}], check the file's `encoding`, or {fix}.",
        minor=not likely,
    )


def _misspelt(plan: Plan, census: Census, column: str, codes: Codes, seen: Seen) -> Doubt | None:
    """A row's code that is nearly one that formulas test, and that other rows have."""
    if _declared(plan, column) is not None:
        return None
    others = sorted(seen.keys() - codes.named - codes.in_tables)
    for code, meant in product(others, sorted(codes.named & seen.keys())):
        if is_slip(code, meant):
            return Doubt(
                f"misspelt_code.{column}",
                f"{census.name}: {column} has {seen[code]!r}, which {plan.program.source} does "
                f"not take for {plan.rules.columns.spellings[meant]!r}. If they are the same, map "
                f"it under [census.codes.{column}]; if not, list them all as [checks] "
                f"codes.{column}.",
            )
    return None


def _ranked_as_text(plan: Plan, column: str, codes: Codes, seen: Seen) -> Doubt | None:
    cells, limits = (sorted(filter(str.isdecimal, some)) for some in (seen, codes.ranked))
    for code, limit in product(cells, limits):
        if (code < limit) != (int(code) < int(limit)):
            return Doubt(
                f"numbers_as_text.{column}",
                f"{plan.program.source}: {column} is compared letter by letter, which puts "
                f"{code!r} on the wrong side of {limit!r}. To compare numbers, write "
                f"{int(limit)} without quotes.",
            )
    return None
