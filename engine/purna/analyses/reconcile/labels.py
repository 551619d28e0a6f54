"""The steps, and the lines of the note, in words."""

from purna import wording
from purna.analyses.reconcile.gain_and_loss import steps
from purna.phrases import tr

_STEPS = {
    "opening": tr("Opening liability"),
    "service_cost": tr("Service cost"),
    "interest_cost": tr("Interest cost"),
    "benefits_paid": tr("Benefits paid"),
    "curtailments": tr("Curtailments"),
    "settlements": tr("Settlements"),
    "past_service_exits": tr("Exits booked as past service cost"),
    steps.PENSION_TERMS: tr("Method: pensions' terms start afresh"),
    steps.MORTALITIES: tr("Method: benefits differ on mortality"),
    steps.SPOUSES: tr("Method: spouses taken as alive"),
    steps.PAST_INTEREST: tr("Method: interest of past years"),
    steps.PAST_PAY: tr("Method: past pay spread afresh"),
    steps.LATE_SERVICE: tr("Method: service past the retirement age"),
    steps.PART_AGE: tr("Method: retirement age that is not whole"),
    steps.DERIVED: tr("Method: derived columns worked out afresh"),
    steps.CALENDAR: tr("Method: age and service by the calendar"),
    steps.PART_YEAR: tr("Method: part of a year"),
    steps.INDEX_RESTART: tr("Method: amounts that were not raised with their index"),
    steps.TIME_RESTART: tr("Method: unchanged formulas count time afresh"),
    steps.CHANGE_OF_METHOD: tr("Change of valuation method"),
    steps.REJECTED: tr("Rows that only one year could value"),
    "demographic_assumptions": tr("Changes of demographic assumptions"),
    "financial_assumptions": tr("Changes of financial assumptions"),
    "plan_rules": tr("Changes to the plan's rules"),
    "unexplained": tr("Unexplained"),
    "transfers": tr("Transfers between units"),
    "closing": tr("Closing liability"),
}
_CAUSES = {
    "pay": tr("Pay"),
    "prices": tr("Prices"),
    "deferred_retirements": tr("Retirements of deferred members"),
    "transfers_out": tr("Transfers out"),
    "anniversary": tr("Awards in service"),
    "curtailment": tr("Curtailments"),
    "settlement": tr("Settlements"),
    "past_service": tr("Exits booked as past service cost"),
    "unknown": tr("Unknown"),
    "pensioner_deaths": tr("Pensioner deaths"),
    "pension_increases": tr("Pension increases"),
    "new_entrants": tr("New entrants"),
    "new_beneficiaries": tr("New beneficiaries"),
    "data_corrections": tr("Data corrections"),
}
SECTIONS = {
    "position": tr("Amounts in the statement of financial position"),
    "net_liability": tr("Movement in the net liability"),
    "profit_or_loss": tr("Recognised in profit or loss"),
    "other_comprehensive_income": tr("Recognised in other comprehensive income"),
    "obligation": tr("Movement in the obligation"),
    "other_long_term": tr("Of which, other long-term benefits"),
    "assets": tr("Movement in plan assets"),
    "asset_ceiling": tr("Effect of the asset ceiling"),
    "next_year": tr("Expected in next year's profit or loss"),
}
_LINES = {
    "opening": tr("At the start"),
    "closing": tr("At the end"),
    "total": tr("Total"),
    "current_service_cost": tr("Current service cost"),
    "member_contributions": tr("Members' contributions"),
    "employer_contributions": tr("Employer's contributions"),
    "past_service_cost": tr("Past service cost: plan amendments"),
    "curtailments": tr("Past service cost: curtailments"),
    "settlements": tr("Loss or gain on settlements"),
    "interest": tr("Interest"),
    "interest_on_obligation": tr("Interest on the obligation"),
    "interest_on_assets": tr("Interest on plan assets"),
    "interest_on_ceiling": tr("Interest on the effect of the asset ceiling"),
    "expenses": tr("Administration expenses"),
    "demographic_assumptions": tr("Remeasurement: demographic assumptions"),
    "financial_assumptions": tr("Remeasurement: financial assumptions"),
    "yield_curve": tr("Remeasurement: passage along the yield curve"),
    "prices": tr("Remeasurement: prices"),
    "long_term_remeasurements": tr("Remeasurements of other long-term benefits"),
    "experience": tr("Remeasurement: experience"),
    "valuation_method": tr("Remeasurement: effects of the valuation method"),
    "rejected_rows": tr("Remeasurement: rows that only one year could value"),
    "unexplained": tr("Remeasurement: unexplained"),
    "return_on_assets": tr("Remeasurement: return on plan assets, other than interest"),
    "asset_ceiling": tr("Remeasurement: effect of the asset ceiling"),
    "benefits_paid_by_fund": tr("Benefits paid by the fund"),
    "benefits_paid_by_employer": tr("Benefits paid by the employer"),
    "paid_on_settlements": tr("Paid on settlements"),
    "transfers": tr("Transfers"),
    "profit_or_loss": SECTIONS["profit_or_loss"],
    "other_comprehensive_income": SECTIONS["other_comprehensive_income"],
}
MEASURES = {
    "interest_rate": tr("Discount rate at the start, used for interest"),
    "closing_rate": tr("Discount rate at the end"),
    "duration": tr("Weighted average duration (Macaulay), in years"),
}
_POSITION = {
    "obligation": tr("Present value of the obligation"),
    "assets": tr("Fair value of plan assets"),
    "asset_ceiling": SECTIONS["asset_ceiling"],
    "total": tr("Net liability, or net asset if negative"),
}


def cause_name(cause: str) -> str:
    return _CAUSES.get(cause) or wording.cause_name(cause)


def step_name(step: str) -> str:
    if step.startswith("experience_"):
        return tr("Experience: {cause}", cause=cause_name(step.removeprefix("experience_")))
    return _STEPS[step]


def line_name(section: str, line: str) -> str:
    return (_POSITION if section == "position" else _LINES)[line]
