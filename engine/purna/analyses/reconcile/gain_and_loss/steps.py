"""The steps from the opening liability to the closing one: their names and their order."""

from collections.abc import Collection, Sequence
from enum import StrEnum

# Exits that the employer brought about, by their name in a file of movements.
EVENTS = {
    "curtailment": "curtailments",
    "settlement": "settlements",
    "past_service": "past_service_exits",
}

OPENING, CLOSING, UNEXPLAINED = "opening", "closing", "unexplained"
SERVICE_COST, INTEREST, PAID = "service_cost", "interest_cost", "benefits_paid"
TRANSFERS = "transfers"  # between units, and so no step of the whole plan

PAY = "experience_pay"
DEATHS = "experience_pensioner_deaths"
INCREASES = "experience_pension_increases"
ENTRANTS = "experience_new_entrants"
BENEFICIARIES = "experience_new_beneficiaries"
DATA = "experience_data_corrections"
_EXPERIENCE = (DEATHS, INCREASES, ENTRANTS, BENEFICIARIES, DATA)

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
METHOD = (
    PENSION_TERMS,
    MORTALITIES,
    SPOUSES,
    PAST_INTEREST,
    PAST_PAY,
    LATE_SERVICE,
    PART_AGE,
    DERIVED,
    CALENDAR,
    PART_YEAR,
)

REJECTED = "rejected_rows"
CHANGES = ("demographic_assumptions", "financial_assumptions", "plan_rules")
OPTIONAL = {*EVENTS.values(), *METHOD, REJECTED}
# The bases on which the new census is valued. Each of the CHANGES leads from one to the next.
STAGES = ("carried", "demographic", "financial", "closing")


class Memo(StrEnum):
    """Sums that the note needs beside the steps."""

    SETTLED = "paid_on_settlements"
    PAID_BY_EMPLOYER = "paid_by_employer"  # apart from settlements
    SETTLED_BY_EMPLOYER = "settled_by_employer"
    MEMBER_CONTRIBUTIONS = "member_contributions"
    EXPECTED_PAYMENTS = "expected_payments"
    SPOUSES_NOT_REPORTED = "spouses_not_reported"


def exit_step(cause: str) -> str:
    step = f"experience_{'_'.join(cause.split())}"
    return f"{step}_exits" if step in (PAY, *_EXPERIENCE) else step


def step_names(causes: Sequence[str], possible: Collection[str]) -> list[str]:
    """Of the OPTIONAL steps, only those that are `possible`."""
    names = [
        *(OPENING, SERVICE_COST, INTEREST, PAID),
        *EVENTS.values(),
        *(PAY, *map(exit_step, causes), *_EXPERIENCE),
        *METHOD,
        REJECTED,
        *CHANGES,
        *(UNEXPLAINED, CLOSING),
    ]
    return [name for name in names if name not in OPTIONAL or name in possible]
