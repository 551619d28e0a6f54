"""The lines of an IAS 19 / PSAK 219 note, from the steps and the assets.

Each section is a mapping from line to amount. Losses and costs are positive.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from purna.analyses.reconcile.gain_and_loss import steps
from purna.analyses.reconcile.gain_and_loss.steps import Memo
from purna.analyses.reconcile.note.assets import Assets

Lines = dict[str, float]
Note = dict[str, Lines]
Totals = Mapping[str, float]  # each of `steps.EVERY_FIGURE`, and the causes' steps
_SERVICE_COST = ("current_service_cost", "past_service_cost", "curtailments", "settlements")
_REMEASUREMENTS = (
    *("demographic_assumptions", "financial_assumptions", "yield_curve", "prices", "experience"),
    *("valuation_method", "rejected_rows", "unexplained"),
)
_YEARS_TO_RUN = {"start": 1.0, "mid": 0.5, "end": 0.0}
# The lines of the assets and of the ceiling's effect that other sections read, for a plan without.
_NO_ASSETS = dict.fromkeys(
    (
        *("opening", "interest", "return_on_assets", "employer_contributions"),
        *("member_contributions", "paid_on_settlements", "expenses", "transfers", "closing"),
    ),
    0.0,
)
_NO_CEILING = dict.fromkeys(("opening", "interest", "asset_ceiling", "closing"), 0.0)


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

    def restated(self, interest: float, payments: float) -> float:
        """The `interest` on some `payments` at the first year's rate, at `rate` instead."""
        if self.rate == self.first_year:
            return interest
        if abs(own := (1 + self.first_year) ** self.period - 1) > 1e-6:
            return float(interest * self.over() / own)
        return self.over(0.5) * payments  # with no interest, nothing shows when they fell


@dataclass(frozen=True)
class Policy:
    """What holds for every unit's note."""

    interest: Interest
    # Whether new entrants are wholly service cost, or wholly experience. By default, their service
    # in the period is the one and any earlier service the other.
    entrants_in_service_cost: bool | None = None
    is_all_long_term: bool = False  # the assets' remeasurements are then in profit or loss too


@dataclass(frozen=True)
class Coming:
    """What the closing valuation expects of the next year."""

    interest: Interest
    normal_cost: float
    member_contributions: float
    payments: float
    value_of_payments: float


@dataclass(frozen=True)
class BusinessUnit:
    """The whole plan or a business unit."""

    totals: Totals
    assets: Assets | None = None
    long_term: Totals | None = None  # of its other long-term benefits alone
    coming: Coming | None = None


class Paid(NamedTuple):
    """Some payments, and the interest on them to the end of the period."""

    amount: float
    interest: float


def _on_flows(assets: Assets | None, interest: Interest, unfunded: str) -> float:
    """The interest on 1 that falls when the assets' `timing` says, or else at `unfunded`."""
    return interest.over(_YEARS_TO_RUN[assets.timing if assets else unfunded])


def _benefits(of: Totals, assets: Assets | None, interest: Interest) -> tuple[Paid, Paid]:
    """What the fund paid, and what the employer paid, apart from settlements."""
    untimed = _on_flows(assets, interest, "mid")

    def paid(amount: float, on_timed: float, of_unknown_time: float) -> Paid:
        timed = interest.restated(on_timed, amount - of_unknown_time)
        return Paid(amount, timed + untimed * of_unknown_time)

    whole = paid(-of[steps.PAID] - of[Memo.SETTLED], of[Memo.INTEREST_ON_PAID], of[Memo.UNTIMED])
    if assets is None:
        return Paid(0.0, 0.0), whole
    employer = paid(
        of[Memo.PAID_BY_EMPLOYER],
        of[Memo.INTEREST_ON_PAID_BY_EMPLOYER],
        of[Memo.UNTIMED_BY_EMPLOYER],
    )
    fund = Paid(whole.amount - employer.amount, whole.interest - employer.interest)
    if assets.benefits_paid is not None:  # its own figure falls at the same times
        is_known = abs(fund.amount) > 1e-9 * assets.benefits_paid
        rate = fund.interest / fund.amount if is_known else untimed
        fund = Paid(assets.benefits_paid, assets.benefits_paid * rate)
    return fund, employer


def _obligation(of: Totals, assets: Assets | None, policy: Policy) -> Lines:
    """The service cost carries its own interest. `interest` is on the opening obligation and on
    the cash that changed it, at the times at which the assets have that cash."""
    interest, (fund, employer) = policy.interest, _benefits(of, assets, policy.interest)
    contributions = of[Memo.MEMBER_CONTRIBUTIONS]
    if assets and assets.member_contributions is not None:
        contributions = assets.member_contributions
    on_contributions = contributions * _on_flows(assets, interest, "start")
    on_opening = interest.over() * (of[steps.OPENING] + of[Memo.AMENDED_AT_START])
    on_cost = interest.over() * of[steps.SERVICE_COST]
    on_expected = interest.restated(of[Memo.INTEREST_ON_EXPECTED], of[Memo.EXPECTED_PAYMENTS])
    along_curve = of[steps.INTEREST] - (on_opening + on_cost - on_expected)

    earned = {None: of[Memo.EARNED_BY_ENTRANTS], True: of[steps.ENTRANTS], False: 0.0}
    entrants = earned[policy.entrants_in_service_cost]
    experience = [z for step, z in of.items() if step.startswith("experience_")]
    experience += [-of[steps.PRICES], -entrants, fund.interest + employer.interest - on_expected]
    # The fund's own figure for benefits may differ from the steps'.
    experience.append(fund.amount + employer.amount + of[Memo.SETTLED] + of[steps.PAID])
    method = {*steps.METHOD, steps.TIME_RESTART, steps.CHANGE_OF_METHOD} - {steps.INDEX_RESTART}
    service_cost = of[steps.SERVICE_COST] + on_cost + entrants
    return {
        "opening": of[steps.OPENING],
        "current_service_cost": service_cost - contributions - on_contributions,
        "member_contributions": contributions,
        "past_service_cost": of[steps.RULES] + of[steps.EVENTS["past_service"]],
        "curtailments": of[steps.EVENTS["curtailment"]],
        "settlements": of[steps.EVENTS["settlement"]],
        "interest": on_opening + on_contributions - fund.interest - employer.interest,
        "demographic_assumptions": of[steps.DEMOGRAPHIC],
        "financial_assumptions": of[steps.FINANCIAL],
        "yield_curve": 0.0 if interest.rate == interest.first_year else along_curve,
        "prices": of[steps.PRICES] + of[steps.INDEX_RESTART],
        "experience": math.fsum(experience),
        "valuation_method": math.fsum(of[step] for step in method),
        "rejected_rows": of[steps.REJECTED],
        "unexplained": of[steps.UNEXPLAINED],
        "benefits_paid_by_fund": -fund.amount,
        "benefits_paid_by_employer": -employer.amount,
        "paid_on_settlements": -of[Memo.SETTLED],
        "transfers": of[steps.TRANSFERS],
        "closing": of[steps.CLOSING],
    }


def _assets(of: Totals, given: Assets, obligation: Lines, interest: Interest) -> Lines:
    """The return is what the other figures leave over. Settlements fall at the period's end."""
    benefits, _ = _benefits(of, given, interest)
    flows = {
        "employer_contributions": given.employer_contributions,
        "member_contributions": obligation["member_contributions"],
        "benefits_paid_by_fund": -benefits.amount,
        "paid_on_settlements": of[Memo.SETTLED_BY_EMPLOYER] - of[Memo.SETTLED],
        "expenses": -given.expenses,
    }
    paid_in = given.employer_contributions + obligation["member_contributions"] - given.expenses
    income = given.opening * interest.over() + paid_in * _on_flows(given, interest, "mid")
    income -= benefits.interest
    change = given.closing - given.opening - given.transfers
    return {
        "opening": given.opening,
        "interest": income,
        "return_on_assets": change - income - math.fsum(flows.values()),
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


def _next_year(coming: Coming, given: Assets | None, closing: Lines, period: float) -> Lines:
    """The employer's contributions and the expenses go on as they were, unless more is known."""
    interest, contributions = coming.interest, coming.member_contributions
    at_first_years_rate = coming.value_of_payments * (1 + interest.first_year) - coming.payments
    on_payments = interest.restated(at_first_years_rate, coming.payments)
    on_flows = _on_flows(given, interest, "start")
    income = expenses = 0.0
    if given:
        expenses, paid_in = given.expenses / period, given.next_year_contributions
        paid_in = given.employer_contributions / period if paid_in is None else paid_in
        income = given.closing * interest.rate + (paid_in + contributions - expenses) * on_flows
        income -= on_payments
    service_cost = coming.normal_cost * (1 + interest.rate) - contributions * (1 + on_flows)
    on_obligation = closing["obligation"] * interest.rate + contributions * on_flows - on_payments
    lines = {
        "current_service_cost": service_cost,
        "interest_on_obligation": on_obligation,
        "interest_on_assets": -income,
        "interest_on_ceiling": closing["asset_ceiling"] * interest.rate,
        "expenses": expenses,
    }
    return _with_total(lines)


def _long_term(unit: BusinessUnit, obligation: Lines, policy: Policy) -> Lines | None:
    """The movement in the part of the obligation that is for other long-term benefits."""
    if unit.long_term is None:
        return None
    if policy.is_all_long_term:
        return obligation
    of_whole_plan = {"member_contributions": None, "benefits_paid": None}
    assets = unit.assets and msgspec.structs.replace(unit.assets, **of_whole_plan)
    return _obligation(unit.long_term, assets, policy)


def note_of(unit: BusinessUnit, policy: Policy) -> Note:
    """Without assets, the plan is unfunded: the employer pays all, and keeps what members pay."""
    interest, obligation = policy.interest, _obligation(unit.totals, unit.assets, policy)
    note, assets, ceiling = {"obligation": obligation}, _NO_ASSETS, _NO_CEILING
    remeasured = {line: obligation[line] for line in _REMEASUREMENTS}
    if unit.assets:
        note["assets"] = assets = _assets(unit.totals, unit.assets, obligation, interest)
        note["asset_ceiling"] = ceiling = _ceiling(unit.assets, obligation, interest)
    remeasured["return_on_assets"] = -assets["return_on_assets"]
    remeasured["asset_ceiling"] = ceiling["asset_ceiling"]
    of_long_term = dict.fromkeys(remeasured, 0.0)
    if long_term := _long_term(unit, obligation, policy):
        note["other_long_term"] = long_term
        own = {line: long_term[line] for line in _REMEASUREMENTS}
        of_long_term |= remeasured if policy.is_all_long_term else own
    note["profit_or_loss"] = _with_total(
        {line: obligation[line] for line in _SERVICE_COST}
        | {
            "interest_on_obligation": obligation["interest"],
            "interest_on_assets": -assets["interest"],
            "interest_on_ceiling": ceiling["interest"],
            "expenses": -assets["expenses"],
            "long_term_remeasurements": math.fsum(of_long_term.values()),
        }
    )
    note["other_comprehensive_income"] = _with_total(
        {line: z - of_long_term[line] for line, z in remeasured.items()}
    )

    def net(line: str) -> float:
        return obligation[line] - assets[line]

    note["net_liability"] = {
        "opening": net("opening") + ceiling["opening"],
        "profit_or_loss": note["profit_or_loss"]["total"],
        "other_comprehensive_income": note["other_comprehensive_income"]["total"],
        "employer_contributions": -assets["employer_contributions"],
        "benefits_paid_by_employer": obligation["benefits_paid_by_employer"]
        + net("paid_on_settlements"),
        "member_contributions": net("member_contributions"),
        "transfers": net("transfers"),
        "closing": net("closing") + ceiling["closing"],
    }
    note["position"] = {
        "obligation": obligation["closing"],
        "assets": -assets["closing"],
        "asset_ceiling": ceiling["closing"],
        "total": note["net_liability"]["closing"],
    }
    if unit.coming:
        note["next_year"] = _next_year(unit.coming, unit.assets, note["position"], interest.period)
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


def share_out(whole: Assets, units: Sequence[BusinessUnit], policy: Policy) -> list[Assets]:
    """Each unit's part of assets that are held as one fund.

    Balances and the return follow the obligation, contributions the service cost, and benefits
    those paid. What is then needed to close at the unit's share is a transfer.
    """

    def shares(*names: str) -> list[float]:
        """By the first of some totals that the units have any of."""
        for name in names:
            sizes = [abs(unit.totals[name]) for unit in units]
            if in_all := sum(sizes):
                return [size / in_all for size in sizes]
        return [1 / len(units)] * len(units)

    opening, cost = shares(steps.OPENING, steps.CLOSING), shares(steps.SERVICE_COST, steps.OPENING)
    by_key = {
        **dict.fromkeys(("opening", "opening_ceiling", "expenses", "transfers"), opening),
        **dict.fromkeys(("closing", "closing_ceiling"), shares(steps.CLOSING, steps.OPENING)),
        **dict.fromkeys(("employer_contributions", "next_year_contributions"), cost),
        "member_contributions": shares(
            Memo.MEMBER_CONTRIBUTIONS, steps.SERVICE_COST, steps.OPENING
        ),
        "benefits_paid": shares(steps.PAID, steps.OPENING),
    }
    given = {key: z for key in by_key if (z := getattr(whole, key)) is not None}
    parts = [
        msgspec.structs.replace(whole, **{key: z * by_key[key][k] for key, z in given.items()})
        for k in range(len(units))
    ]
    returns = [
        note_of(BusinessUnit(unit.totals, part), policy)["assets"]["return_on_assets"]
        for unit, part in zip(units, parts, strict=True)
    ]
    in_all = math.fsum(returns)
    return [
        msgspec.structs.replace(part, transfers=part.transfers + own - share * in_all)
        for part, own, share in zip(parts, returns, opening, strict=True)
    ]
