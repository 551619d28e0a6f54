"""The steps from the opening liability to the closing one: their names and their order."""

from collections.abc import Collection, Sequence
from enum import StrEnum

OPENING, CLOSING, UNEXPLAINED = "opening", "closing", "unexplained"
SERVICE_COST, INTEREST, PAID = "service_cost", "interest_cost", "benefits_paid"
TRANSFERS = "transfers"  # between units, and so no step of the whole plan

# Exits that the employer brought about, by their name in a file of movements.
EVENTS = {
    "curtailment": "curtailments",
    "settlement": "settlements",
    "past_service": "past_service_exits",
}

PAY = "experience_pay"
PRICES = "experience_prices"
DEFERRED_RETIREMENTS = "experience_deferred_retirements"
TRANSFERS_OUT = "experience_transfers_out"
DEATHS = "experience_pensioner_deaths"
INCREASES = "experience_pension_increases"
ENTRANTS = "experience_new_entrants"
BENEFICIARIES = "experience_new_beneficiaries"
DATA = "experience_data_corrections"
_AFTER_EXITS = (
    *(DEFERRED_RETIREMENTS, TRANSFERS_OUT, DEATHS, INCREASES),
    *(ENTRANTS, BENEFICIARIES, DATA),
)

# The ways in which a valuation is not quite last year's rolled on, even if all goes as assumed.
PENSION_TERMS = "method_pension_terms"
MORTALITIES = "method_mixed_mortality"
SPOUSES = "method_spouses_taken_as_alive"
PAST_INTEREST = "method_past_interest"
PAST_PAY = "method_past_pay"
LATE_SERVICE = "method_service_past_retirement"
PART_AGE = "method_part_retirement_age"
DERIVED = "method_derived_columns"
CALENDAR = "method_age_and_service"
PART_YEAR = "method_part_year"
INDEX_RESTART = "method_index_restart"
METHOD = (
    *(PENSION_TERMS, MORTALITIES, SPOUSES, PAST_INTEREST, PAST_PAY, LATE_SERVICE, PART_AGE),
    *(DERIVED, CALENDAR, PART_YEAR, INDEX_RESTART),
)
REJECTED = "rejected_rows"

# The bases on which the new census is valued. Each of the CHANGES leads from one to the next.
STAGES = ("carried", "restarted", "demographic", "financial", "method", "closing")
TIME_RESTART = "method_time_restart"
DEMOGRAPHIC, FINANCIAL = "demographic_assumptions", "financial_assumptions"
CHANGE_OF_METHOD, RULES = "method_change", "plan_rules"
CHANGES = (TIME_RESTART, DEMOGRAPHIC, FINANCIAL, CHANGE_OF_METHOD, RULES)

# A result has these only if its bases or its movements can give rise to them.
OPTIONAL = {
    *EVENTS.values(),
    *(PRICES, DEFERRED_RETIREMENTS, TRANSFERS_OUT),
    *METHOD,
    *(REJECTED, TIME_RESTART, CHANGE_OF_METHOD),
}


class Memo(StrEnum):
    """Sums that the note needs beside the steps. Interest is at the old rate of year 0."""

    SETTLED = "paid_on_settlements"
    SETTLED_BY_EMPLOYER = "settled_by_employer"
    # Of the other payments: those that the employer made; the interest on those whose time is
    # known, to the end of the period; and those whose time is not.
    PAID_BY_EMPLOYER = "paid_by_employer"
    INTEREST_ON_PAID = "interest_on_paid"
    INTEREST_ON_PAID_BY_EMPLOYER = "interest_on_paid_by_employer"
    UNTIMED = "untimed"
    UNTIMED_BY_EMPLOYER = "untimed_by_employer"
    EXPECTED_PAYMENTS = "expected_payments"
    INTEREST_ON_EXPECTED = "interest_on_expected"
    MEMBER_CONTRIBUTIONS = "member_contributions"
    AMENDED_AT_START = "amended_at_start"  # the part of RULES that bears the period's interest
    EARNED_BY_ENTRANTS = "earned_by_entrants"  # the part of ENTRANTS for service in the period
    SPOUSES_NOT_REPORTED = "spouses_not_reported"


def exit_step(cause: str) -> str:
    step = f"experience_{'_'.join(cause.split())}"
    return f"{step}_exits" if step in (PAY, PRICES, *_AFTER_EXITS) else step


def step_names(causes: Sequence[str], possible: Collection[str]) -> list[str]:
    """Of the OPTIONAL steps, only those that are `possible`."""
    names = [
        *(OPENING, SERVICE_COST, INTEREST, PAID),
        *EVENTS.values(),
        *(PAY, PRICES, *map(exit_step, causes), *_AFTER_EXITS),
        *METHOD,
        REJECTED,
        *CHANGES,
        *(UNEXPLAINED, CLOSING),
    ]
    return [name for name in names if name not in OPTIONAL or name in possible]


EVERY_FIGURE = (*step_names([], OPTIONAL), TRANSFERS, *Memo)  # apart from the causes' steps
