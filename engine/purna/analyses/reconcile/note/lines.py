"""The lines of an IAS 19 / PSAK 219 note, from the steps and the assets.

Each section is a mapping from line to amount. Losses and costs are positive.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from purna.analyses.reconcile.gain_and_loss import steps
from purna.analyses.reconcile.note.assets import Assets

Lines = dict[str, float]
Note = dict[str, Lines]
_SERVICE_COST = ("current_service_cost", "past_service_cost", "curtailments", "settlements")
_REMEASUREMENTS = (
    "demographic_assumptions",
    "financial_assumptions",
    "yield_curve",
    "experience",
    "valuation_method",
    "rejected_rows",
    "unexplained",
)
_YEARS_TO_RUN = {"start": 1.0, "mid": 0.5, "end": 0.0}


@dataclass(frozen=True)
class Interest:
    """`rate` is the one for the accounts, and `first_year` the basis's rate of year 0. They differ
    only on a yield curve."""

    rate: float
    first_year: float
    period: float = 1.0

    def over(self, part: float = 1.0) -> float:
        """The interest on 1 for a part of the period."""
        return float((1 + self.rate) ** (part * self.period) - 1)

    def restated(self, interest: float, balance: float, payments: float) -> float:
        """The `interest` at the first year's rate on a `balance` less its payments, at `rate`."""
        if self.rate == self.first_year:
            return interest
        if abs(own := (1 + self.first_year) ** self.period - 1) > 1e-6:
            return float(interest * self.over() / own)
        return self.over() * balance - self.over(0.5) * payments


@dataclass(frozen=True)
class Coming:
    """What the closing valuation expects of the next year."""

    interest: Interest
    normal_cost: float
    member_contributions: float
    payments: float
    value_of_payments: float


@dataclass(frozen=True)
class Unit:
    """The whole plan or a business unit. `totals` are its steps, transfers and memos."""

    totals: Mapping[str, float]
    assets: Assets | None = None
    coming: Coming | None = None


def _obligation(unit: Unit, interest: Interest, entrants_in_service_cost: bool) -> Lines:
    of, assets = defaultdict(float, unit.totals), unit.assets
    contributions, on_settlements = of["member_contributions"], of["paid_on_settlements"]
    paid = -of["benefits_paid"] - on_settlements
    by_employer = of["paid_by_employer"] if assets else paid
    by_fund = paid - by_employer
    if assets and assets.member_contributions is not None:
        contributions = assets.member_contributions
    if assets and assets.benefits_paid is not None:
        by_fund = assets.benefits_paid
    balance = of["opening"] + of["service_cost"]
    expense = interest.restated(of["interest_cost"], balance, of["expected_payments"])
    entrants = of[steps.ENTRANTS] * entrants_in_service_cost
    experience = math.fsum(z for name, z in of.items() if name.startswith("experience_"))
    return {
        "opening": of["opening"],
        "current_service_cost": of["service_cost"] - contributions + entrants,
        "member_contributions": contributions,
        "past_service_cost": of["plan_rules"] + of["past_service_exits"],
        "curtailments": of["curtailments"],
        "settlements": of["settlements"],
        "interest": expense,
        "demographic_assumptions": of["demographic_assumptions"],
        "financial_assumptions": of["financial_assumptions"],
        "yield_curve": of["interest_cost"] - expense,
        "experience": experience - entrants + (by_fund - (paid - by_employer)),
        "valuation_method": math.fsum(of[step] for step in steps.METHOD),
        "rejected_rows": of[steps.REJECTED],
        "unexplained": of["unexplained"],
        "benefits_paid_by_fund": -by_fund,
        "benefits_paid_by_employer": -by_employer,
        "paid_on_settlements": -on_settlements,
        "transfers": of["transfers"],
        "closing": of["closing"],
    }


def _assets(unit: Unit, obligation: Lines, interest: Interest) -> Lines:
    """The return is what the other figures leave over."""
    given = unit.assets
    assert given is not None
    flows = {
        "employer_contributions": given.employer_contributions,
        "member_contributions": obligation["member_contributions"],
        "benefits_paid_by_fund": obligation["benefits_paid_by_fund"],
        "paid_on_settlements": obligation["paid_on_settlements"]
        + unit.totals["settled_by_employer"],
        "expenses": -given.expenses,
    }
    net_flow = math.fsum(flows.values())
    income = given.opening * interest.over() + net_flow * interest.over(_YEARS_TO_RUN[given.timing])
    return {
        "opening": given.opening,
        "interest": income,
        "return_on_assets": given.closing - given.opening - income - net_flow - given.transfers,
        **flows,
        "transfers": given.transfers,
        "closing": given.closing,
    }


def _ceiling(given: Assets, obligation: Lines, interest: Interest) -> Lines:
    """Its effect is the part of a surplus that is above the ceiling."""
    opening, closing = (
        0.0 if ceiling is None else max(assets - obligation[end] - ceiling, 0.0)
        for end, assets, ceiling in (
            ("opening", given.opening, given.opening_ceiling),
            ("closing", given.closing, given.closing_ceiling),
        )
    )
    charge = opening * interest.over()
    change = closing - opening - charge
    return {"opening": opening, "interest": charge, "asset_ceiling": change, "closing": closing}


def _with_total(lines: Lines) -> Lines:
    return lines | {"total": math.fsum(lines.values())}


def _next_year(unit: Unit, note: Note, period: float) -> Lines:
    """The employer's contributions and the expenses go on as they were, unless more is known."""
    coming, given, closing = unit.coming, unit.assets, note["position"]
    assert coming is not None
    interest, balance = coming.interest, closing["obligation"] + coming.normal_cost
    on_payments = coming.value_of_payments * (1 + interest.first_year) - coming.payments
    expense = interest.first_year * balance - on_payments
    income = expenses = 0.0
    if given:
        expenses, paid_in = given.expenses / period, given.next_year_contributions
        paid_in = given.employer_contributions / period if paid_in is None else paid_in
        net_flow = paid_in + coming.member_contributions - coming.payments - expenses
        income = given.closing * interest.rate
        income += net_flow * interest.over(_YEARS_TO_RUN[given.timing])
    lines = {
        "current_service_cost": coming.normal_cost - coming.member_contributions,
        "interest_on_obligation": interest.restated(expense, balance, coming.payments),
        "interest_on_assets": -income,
        "interest_on_ceiling": closing["asset_ceiling"] * interest.rate,
        "expenses": expenses,
    }
    return _with_total(lines)


def note_of(unit: Unit, interest: Interest, entrants_in_service_cost: bool = False) -> Note:
    """Without assets, the plan is unfunded: the employer pays all, and keeps what members pay."""
    obligation = _obligation(unit, interest, entrants_in_service_cost)
    note = {"obligation": obligation}
    if unit.assets:
        note["assets"] = _assets(unit, obligation, interest)
        note["asset_ceiling"] = _ceiling(unit.assets, obligation, interest)
    assets, ceiling = (defaultdict(float, note.get(n, {})) for n in ("assets", "asset_ceiling"))
    note["profit_or_loss"] = _with_total(
        {line: obligation[line] for line in _SERVICE_COST}
        | {
            "interest_on_obligation": obligation["interest"],
            "interest_on_assets": -assets["interest"],
            "interest_on_ceiling": ceiling["interest"],
            "expenses": -assets["expenses"],
        }
    )
    note["other_comprehensive_income"] = _with_total(
        {line: obligation[line] for line in _REMEASUREMENTS}
        | {"return_on_assets": -assets["return_on_assets"]}
        | {"asset_ceiling": ceiling["asset_ceiling"]}
    )

    def net(line: str) -> float:
        return obligation[line] - assets[line] + ceiling[line]

    note["net_liability"] = {
        "opening": net("opening"),
        "profit_or_loss": note["profit_or_loss"]["total"],
        "other_comprehensive_income": note["other_comprehensive_income"]["total"],
        "employer_contributions": -assets["employer_contributions"],
        "benefits_paid_by_employer": net("benefits_paid_by_employer") + net("paid_on_settlements"),
        "member_contributions": net("member_contributions"),
        "transfers": net("transfers"),
        "closing": net("closing"),
    }
    note["position"] = {
        "obligation": obligation["closing"],
        "assets": -assets["closing"],
        "asset_ceiling": ceiling["closing"],
        "total": net("closing"),
    }
    if unit.coming:
        note["next_year"] = _next_year(unit, note, interest.period)
    return note


def added(notes: Sequence[Note]) -> Note:
    """The whole plan's note, from those of its units."""
    fullest = max(notes, key=len)
    return {
        section: {
            line: math.fsum(n[section][line] for n in notes if section in n) for line in lines
        }
        for section, lines in fullest.items()
    }


def share_out(whole: Assets, units: Sequence[Unit], interest: Interest) -> list[Assets]:
    """Each unit's part of assets that are held as one fund.

    Balances and the return follow the obligation, contributions the service cost, and benefits
    those paid. What is then needed to close at the unit's share is a transfer.
    """

    def shares(*names: str) -> list[float]:
        """By the first of some totals that the units have any of."""
        for name in names:
            sizes = [abs(unit.totals[name]) for unit in units]
            if sum(sizes):
                return [size / sum(sizes) for size in sizes]
        return [1 / len(units)] * len(units)

    opening = shares("opening", "closing")
    by_key = {
        **dict.fromkeys(("opening", "opening_ceiling", "expenses", "transfers"), opening),
        **dict.fromkeys(("closing", "closing_ceiling"), shares("closing", "opening")),
        **dict.fromkeys(
            ("employer_contributions", "next_year_contributions"), shares("service_cost", "opening")
        ),
        "member_contributions": shares("member_contributions", "service_cost", "opening"),
        "benefits_paid": shares("benefits_paid", "opening"),
    }
    given = {key: z for key in by_key if (z := getattr(whole, key)) is not None}
    parts = [
        replace(whole, **{key: z * by_key[key][k] for key, z in given.items()})
        for k in range(len(units))
    ]
    returns = [
        note_of(Unit(unit.totals, part), interest)["assets"]["return_on_assets"]
        for unit, part in zip(units, parts, strict=True)
    ]
    return [
        replace(part, transfers=part.transfers + own - share * math.fsum(returns))
        for part, own, share in zip(parts, returns, opening, strict=True)
    ]
