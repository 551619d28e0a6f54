"""A change to the plan's rules: when it took effect, and what it is in words."""

import datetime
from collections.abc import Iterator
from typing import Any

import msgspec

from purna.analyses.reconcile.gain_and_loss import mixing
from purna.analyses.reconcile.gain_and_loss.carrying import years_from
from purna.analyses.reconcile.gain_and_loss.stages import listed_assumptions
from purna.basis.keys import marked, sites
from purna.basis.schema import Formula, Mark, PensionKeys
from purna.compiler.load import Basis
from purna.compiler.rewriting import Rewriter
from purna.dates import time_zero
from purna.doubts import Doubt
from purna.errors import InputError
from purna.names import STANDARD_COLUMNS, column_name
from purna.wording import amount, counted

CHANGES_SHOWN = 12
_NO_RULES = {
    *(key for mark in Mark if mark is not Mark.OF_ROW for key in marked(PensionKeys, mark)),
    *("name", "attribution", "other_long_term", "written_name", "tranche", "copies"),
}


def amendment_date(given: datetime.date | str | None) -> datetime.date | None:
    try:
        return None if given is None else datetime.date.fromisoformat(str(given)[:10])
    except ValueError:
        fix = "Write the year, the month and the day: 2026-07-01."
        raise InputError("--amended", "", f"{given!r} is not a date.", fix) from None


def part_after(amended: datetime.date | None, old: Basis, new: Basis) -> float:
    """The part of the period for which the new rules held. They hold from the start of the day on
    which they were `amended`, unless that is one of the two valuation dates."""
    first, last = old.spec.valuation.date, new.spec.valuation.date
    if amended is None or amended in (last, time_zero(last)):
        return 0.0
    if not first <= amended < last:
        cause = f"{amended} is outside the period from {time_zero(first)} to {last}."
        fix = (
            "Give the day on which the change was made. If it takes effect only later, that is "
            "still the day on which the employer became bound by it."
        )
        raise InputError("--amended", "", cause, fix)
    start, end = time_zero(first), time_zero(last)
    return 1 - years_from(start, max(amended, start)) / years_from(start, end)


def _shown(value: Any) -> str:
    if value is None:
        return "not given"
    if isinstance(value, float):
        return f"{value:.10g}"
    return f"`{' '.join(str(list(value) if isinstance(value, tuple) else value).split())}`"


def _member_contribution(basis: Basis, assumptions: list[str]) -> Formula:
    """Its formula with all names resolved, but for the indices and the listed `assumptions`."""
    rewriter = Rewriter(basis)
    rewriter.kept = {*assumptions, *basis.spec.indices}
    rewriter.set_apart = set(map(column_name, basis.spec.derived)) - STANDARD_COLUMNS.keys()
    rewriter.derived()
    return rewriter.formula(basis.spec.contributions.member or 0.0)


def _contributions_differ(old: Basis, new: Basis) -> bool:
    """What members pay is a rule that no liability shows, yet it moves the service cost."""
    listed = listed_assumptions(old, new)
    return _member_contribution(old, listed) != _member_contribution(new, listed)


def _rule_keys(old: Basis, new: Basis) -> Iterator[tuple[str, Any, Any]]:
    """Each key that is a rule of the plan: its place, and its old and new values."""
    was, now = old.spec, new.spec
    yield "valuation.retirement_age", was.valuation.retirement_age, now.valuation.retirement_age
    ages = was.derived.get("retirement_age"), now.derived.get("retirement_age")
    yield "derived.retirement_age", *ages
    if _contributions_differ(old, new):
        yield "contributions.member", was.contributions.member, now.contributions.member
    sections: list[tuple[str, Any, Any]] = [("pension", was.pension, now.pension)]
    for k, other in mixing.pair_benefits(old, new).items():
        sections.append((f"benefit.{now.benefit[other].name}", was.benefit[k], now.benefit[other]))
    for section in ("accounts", "annuities"):
        before, after = getattr(was, section), getattr(now, section)
        sections += [(f"{section}.{n}", before[n], after[n]) for n in after if n in before]
    for place, before, after in sections:
        is_fixed_factor = place.startswith("annuities.") and after.interest is not None
        for key, value in msgspec.structs.asdict(after).items():
            has_shares = key == "share" and None not in (value, before.share)
            if is_fixed_factor or not (key in _NO_RULES or has_shares):
                yield f"{place}.{key}", getattr(before, key), value


def changes_of_rules(old: Basis, new: Basis) -> tuple[list[str], list[str]]:
    """What differs between the rules of two bases, in words; and the parameters among it."""
    pairs, listed = mixing.pair_benefits(old, new), listed_assumptions(old, new)
    words = [
        f"the benefit {b.name} has gone" for k, b in enumerate(old.spec.benefit) if k not in pairs
    ]
    added = (b for k, b in enumerate(new.spec.benefit) if k not in pairs.values())
    words += [f"the benefit {benefit.name} is new" for benefit in added]
    formulas = {site.place for site in sites(new.spec) if site.formula is not None}
    readers: dict[str, str] = {}
    for place, before, after in _rule_keys(old, new):
        if before != after:
            words.append(f"{place} was {_shown(before)} and is {_shown(after)}")
        elif place in formulas:
            for name in sorted(mixing.changed_names(old, new, after) - {*listed}):
                readers.setdefault(name, place)
    parameters = [
        name for name in readers if name in old.spec.parameters.keys() & new.spec.parameters
    ]
    for name, place in readers.items():
        if name in (*old.spec.tables, *new.spec.tables):
            words.append(f"the table {name}, which {place} reads, has changed")
        else:
            before, after = (_shown(mixing.meaning(basis, name)) for basis in (old, new))
            words.append(f"{name}, which {place} reads, was {before} and is {after}")
    return words, parameters


def amendment_doubts(
    old: Basis, new: Basis, amended: datetime.date | None, rows: int, cost: float
) -> Iterator[Doubt]:
    """The new rules change the benefits of so many `rows`, and the liability by `cost`."""
    is_amended = rows > 0 or _contributions_differ(old, new)
    if amended and not is_amended:
        message = f"--amended: the rules of {new.name} are worth the same as those of {old.name}."
        yield Doubt("no_amendment", f"{message} Leave the option out, or check the two bases.")
    if amended or not is_amended:
        return
    words, parameters = changes_of_rules(old, new)
    if len(words) > CHANGES_SHOWN:
        words[CHANGES_SHOWN:] = [f"and {len(words) - CHANGES_SHOWN} more"]
    names = ", ".join(f'"{name}"' for name in parameters or ["NAME"])
    extent = "in what members pay"
    if rows:
        extent = f"for {counted(rows, 'row')}, and by {amount(cost)} in the liability"
    yield Doubt(
        "amendment",
        f"{new.name}: the plan's rules differ from last year's, {extent}: "
        f"{'; '.join(words) or 'see the benefits'}. If "
        "the plan was amended, say from when, with --amended DATE. If it is an assumption that has "
        f"changed, list its parameter under [assumptions], as demographic = [{names}] or "
        f"financial = [{names}].",
    )
