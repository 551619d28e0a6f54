"""The doubts that come with every figure, from the evidence that a run has gathered."""

from collections.abc import Iterator
from difflib import get_close_matches
from itertools import islice, product, zip_longest
from math import isclose

import numpy as np
import polars as pl

from purna.basis.checks import plain_number
from purna.basis.schema import Benefit
from purna.basis.tranches import label_of
from purna.census.source import Census
from purna.compiler.graph import Leaf, leaves
from purna.compiler.readings import codes_of
from purna.doubts import Doubt
from purna.names import column_name, fold
from purna.screening.lives import Lives
from purna.valuation import tables
from purna.valuation.evidence import MOST_CODES, ODDITIES, Evidence
from purna.valuation.plan import Plan
from purna.valuation.tally import Tally
from purna.valuation.values import money_columns
from purna.wording import amount, counted
from purna_kernels import layout as at

DEAREST = 200  # years' pay: more than a full pension is worth, even without interest
_PERIODS = {"monthly": 12, "weekly": 52, "in thousands": 1000}


def odd_people(census: Census, evidence: Evidence) -> Iterator[Doubt]:
    for odd in ODDITIES:
        if odd.name in evidence.odd:
            count, rows = evidence.odd[odd.name]
            places = ", ".join(map(census.place, rows)) + ", ..." * (count > len(rows))
            found = f"{counted(count, 'member')} {odd.text} ({places})"
            yield Doubt(
                odd.name, f"{census.name}: {found}. {odd.fix}", minor=odd.name != "no_status"
            )
    above, last = evidence.above, evidence.last
    sums = [n for n, z in last.items() if z > 3 and isclose(z, above[n], rel_tol=1e-6)]
    if sums and not any(doubt.name == "total_valued" for doubt in census.warnings):
        yield Doubt(
            "total_valued",
            f"{census.name}: {census.place(census.rows)} is taken for a member, but its {sums[0]} "
            "is the sum of all the others'. If it is a total, remove it, or drop it with "
            "leave_out under [census].",
        )


def _listed(codes: list[str], most: int = 5) -> str:
    return ", ".join(map(repr, codes[:most])) + ", ..." * (len(codes) > most)


def _is_slip(code: str, meant: str) -> bool:
    """Whether only the punctuation differs, or one long word has a letter more or fewer, or two
    that have changed places. Another letter, as in `class a` and `class b`, makes another code."""
    letters = {"".join(filter(str.isalnum, text)) for text in (code, meant)}
    if len(letters) == 1 and (bare := letters.pop()).isalpha() and len(bare) >= 5:
        return True
    words = [
        sorted(pair, key=len) for pair in zip_longest(code.split(), meant.split(), fillvalue="")
    ]
    match [pair for pair in words if pair[0] != pair[1]]:
        case [[short, long]] if len(short) >= 5 and long.isalpha():
            cuts = [(long[:k], long[k], long[k + 1 :]) for k in range(len(long))]
            return any(short in (a + c, a + c[:1] + b + c[1:]) for a, b, c in cuts)
    return False


def misread_codes(plan: Plan, census: Census, evidence: Evidence) -> Iterator[Doubt]:
    """Codes that the formulas do meet, but of which some rows take the wrong branch."""
    source, spelt = plan.program.source, plan.rules.columns.spellings
    declared = set(map(column_name, plan.spec.checks.codes))
    for column, codes in codes_of(plan.rules).items():
        seen = evidence.codes.get(column, {})
        strangers = sorted(seen.keys() - codes.named - codes.in_tables) * (column not in declared)
        pairs = product(strangers, sorted(codes.named & seen.keys()))
        for code, meant in islice((pair for pair in pairs if _is_slip(*pair)), 1):
            yield Doubt(
                f"misspelt_code.{column}",
                f"{census.name}: {column} has {seen[code]!r}, which {source} does not take for "
                f"{spelt[meant]!r}. If they are the same, map it under [census.codes.{column}]; "
                f"if not, list them all as [checks] codes.{column}.",
            )
        cells, limits = (sorted(filter(str.isdecimal, some)) for some in (seen, codes.ranked))
        pairs = product(cells, limits)
        for code, limit in islice(((a, b) for a, b in pairs if (a < b) != (int(a) < int(b))), 1):
            yield Doubt(
                f"numbers_as_text.{column}",
                f"{source}: {column} is compared letter by letter, which puts {code!r} on the "
                f"wrong side of {limit!r}. To compare numbers, write {int(limit)} without quotes.",
            )


def unmatched_codes(plan: Plan, census: Census, evidence: Evidence) -> Iterator[Doubt]:
    """A code that no row has is only doubtful while some rows' codes are named by nothing."""
    rules, source = plan.rules, plan.program.source
    declared = {column_name(name): codes for name, codes in plan.spec.checks.codes.items()}
    for column, codes in codes_of(rules).items():
        seen, known = evidence.codes.get(column, {}), codes.named | codes.in_tables
        strangers = [code for code in sorted(seen)[:MOST_CODES] if code not in known]
        where, fix = f"no row of {census.name} has", f"list them all as [checks] codes.{column}"
        if column in declared:
            seen = {fold(str(code)): str(code) for code in declared[column]}
            strangers, where = list(seen), f"checks.codes.{column} does not list"
        elif column == "status" and column not in rules.columns.derived:
            seen = {fold(status): status for status in rules.member.statuses}
            strangers, where = list(seen), "no benefit names"
        unseen = sorted(codes.named - seen.keys() - census.left_out_codes.get(column, set()))
        if not strangers or not unseen:
            continue
        nearest = [near for code in unseen for near in get_close_matches(code, strangers, 2, 0.5)]
        others = [seen[code] for code in dict.fromkeys([*nearest, *strangers])]
        named = [rules.columns.spellings[code] for code in unseen]
        yield Doubt(
            f"unmatched_code.{column}",
            f"{source}: formulas test {column} for {_listed(named)}, which {where}. Its other "
            f"codes are {_listed(others)}{', with the nearest first' * bool(nearest)}. Correct "
            f"the spelling, map it under [census.codes.{column}], check the file's `encoding`, "
            f"or {fix}.",
            minor=True,
        )


def unusual_columns(plan: Plan, census: Census, evidence: Evidence) -> Iterator[Doubt]:
    """Columns whose typical figure is outside the range that the basis calls usual."""
    fields = evidence.sampled_fields()
    for name, (low, high) in plan.spec.checks.usual.items() if len(fields) else ():
        values = fields[:, plan.program.field(f"column {column_name(name)}")]
        if column_name(name) == "salary":
            values = values[fields[:, at.STATUS] == at.ACTIVE]
        values = np.sort(values[values > 0])
        if len(values) and not low <= (typical := values[len(values) // 2]) <= high:
            fixes = (
                f'If it is {period}, add under [derived]: {name} = "{times} * {name}"'
                for period, times in _PERIODS.items()
                if low <= times * typical <= high
            )
            yield Doubt(
                f"unusual.{name}",
                f"{census.name}: {name} is typically {amount(typical)}, where "
                f"{plan.program.source} calls {amount(low)} to {amount(high)} usual. "
                f"{next(fixes, 'Check its unit and its decimal mark')}.",
            )


def _columns_read(plan: Plan, place: str) -> set[str]:
    read = leaves(plan.rules.resolver.resolved.get(place, ()), Leaf.FIELD)
    names = (plan.rules.member.names[int(str(field.detail))] for field in read)
    return {name.removeprefix("column ") for name in names if name.startswith("column ")}


def _should_be_earned(plan: Plan, benefit: Benefit, fields: at.Floats) -> bool:
    """Not if nobody has years to serve; if it is there only for annuity() to read; if it is for
    a group that this census may lack; or if it is for short service, say, which all have passed."""
    when = f"benefit.{benefit.name}.when"
    if not len(fields) or not fields[:, plan.program.field("n")].any():
        return False
    if plain_number(plan.spec, benefit.amount) == 0 or _columns_read(plan, when) - {"service"}:
        return False
    return benefit.when is True or not Lives(plan, fields).ever_holds(when)


def odd_totals(plan: Plan, tally: Tally) -> Iterator[Doubt]:
    spec, source = plan.spec, plan.program.source
    totals = tally.totals(["count", *money_columns(plan.rules)], "active")
    for payer in plan.rules.payers:
        paid, pay = totals[f"pv_year_{payer}_contributions"], totals["pv_year_pay"]
        if paid > pay > 0:
            yield Doubt(
                f"unusual.contributions.{payer}",
                f"{source}, at contributions.{payer}: they come to {paid / pay:.0%} of pay. Rates "
                "are fractions: for 5 percent, write 0.05 * pay.",
            )
    by_benefit = tables.benefits(plan, tally).group_by("benefit", "tranche")
    sizes = by_benefit.agg(pl.col("pvfb").abs().sum()).rows()
    worth = {(benefit, tranche): size for benefit, tranche, size in sizes}
    fields = tally.evidence.sampled_fields()
    for benefit in (benefit for benefit in spec.benefit if benefit.on):
        place, pvfb = f"benefit.{benefit.name}", worth.get(label_of(benefit), 0)
        if pvfb > DEAREST * totals["pay"] > 0 and "salary" in _columns_read(
            plan, f"{place}.amount"
        ):
            yield Doubt(
                f"unusual.{benefit.name}.amount",
                f"{source}: {place} is worth {pvfb / totals['pay']:,.0f} years' pay. Check "
                "its growth, and that any accrual is a fraction: for 2 percent, write 0.02.",
            )
        if not pvfb and _should_be_earned(plan, benefit, fields):
            yield Doubt(
                f"unearned.{benefit.name}",
                f"{source}: {place} is earned by nobody. Check its `when` and `amount`, and the "
                "rates of its causes.",
                minor=True,
            )
