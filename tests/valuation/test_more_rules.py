"""A first increase that is pro rata, and a pension that is drawn in service, by hand."""

import datetime

import polars as pl
import pytest
from pytest import approx

import purna
from support import ALL_METHODS, PLAIN, changed, people

# Certain payments for three years, twice a year, so that each can be written down.
THREE_YEARS = {
    "name": "pension",
    "on": ["retirement"],
    "amount": 200,
    "form": "pension",
    "term": 3,
    "certain": 3,
    "per_year": 2,
    "increase": 0.1,
    "first_increase_is": "pro_rata",
}
PAID = {  # each half-year's instalment, by when in the year the rise falls
    0: [100, 100, 110, 110, 121, 121],
    0.5: [100, 105, 105, 115.5, 115.5, 127.05],
}


def worth(instalments, start=0):
    return sum(paid * 1.05 ** -(start + k / 2) for k, paid in enumerate(instalments))


def by_year(instalments):
    return [first + second for first, second in zip(*[iter(instalments)] * 2, strict=True)]


@pytest.mark.parametrize("rises_at", PAID)
def test_a_new_pension_first_rises_for_the_part_of_a_year_in_payment(basis, rises_at):
    path = basis(benefit=[THREE_YEARS | {"first_increase": rises_at}], projection={"years": 6})
    census = people({"age": 58.0})
    valuation = purna.value(census, path, cash_flows=True)
    assert valuation.totals["pvfb"] == approx(worth(PAID[rises_at], 2))
    assert valuation.cash_flows["payments"].to_list() == approx(by_year(PAID[rises_at]))
    years = purna.project(census, path).years
    assert years["payments"].to_list() == approx([0, 0, *by_year(PAID[rises_at]), 0, 0])
    assert years["liability_puc"][3] == approx(worth(PAID[rises_at][2:]))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, worth([100, 110, 110, 121, 121, 133.1])),  # in payment, so it rises in full
        ({"start_age": 50}, worth([100, 110, 110, 121, 121, 133.1])),
        ({"start_age": 62, "deferred_increase": 0.03}, 1.03**2 * worth(PAID[0.5], 2)),
        (
            {"start_age": 61.25, "part_years": "blend"},
            0.75 * worth(PAID[0.5], 1) + 0.25 * worth(PAID[0.5], 2),
        ),
    ],
)
def test_only_an_inactive_members_pension_that_is_yet_to_start_is_new(basis, keys, expected):
    held = {key: value for key, value in THREE_YEARS.items() if key != "on"}
    held |= {"status": ["left"], "first_increase": 0.5, "mortality": 0, **keys}
    census = people({"status": "left", "age": 60.0})
    assert purna.value(census, basis(benefit=[held]), accept="all").totals["pvfb"] == approx(
        expected
    )


def test_a_members_own_increase_is_pro_rata_too(basis):
    own = {"first_increase": 0.5, "increase": "rate * (exit_service > 1)"}
    census = people({"age": 58.0, "rate": 0.1}, {"age": 58.0, "rate": 0.0})
    members = purna.value(census, basis(benefit=[THREE_YEARS | own])).members.sort("member_id")
    assert members["pvfb"].to_list() == approx([worth(PAID[0.5], 2), worth([100] * 6, 2)])


def test_pro_rata_without_a_day_for_the_rise_is_a_slip(basis):
    with pytest.raises(purna.InputError, match="first_increase_is.*can change nothing"):
        purna.value(people(), basis(benefit=[THREE_YEARS]))


DRAWN = {
    "name": "drawn",
    "status": ["active", "pensioner"],
    "when": "has(pension)",
    "amount": "pension",
    "form": "pension",
    "mortality": "0.02 if age < 62 else 1",
    "increase": 0.03,
    "per_year": 1,
}
WORKING = changed(
    PLAIN,
    valuation={"methods": ALL_METHODS},
    decrement=[{"name": "withdrawal", "rate": 0.1}],
    projection={"years": 6},
)
DRAWING = changed(WORKING, benefit=[*PLAIN["benefit"], DRAWN])


@pytest.mark.parametrize("span", ["career", "exit"])
@pytest.mark.parametrize(("age", "retirement_age"), [(58, 60), (58, 59.5), (61, 60)])
def test_a_pension_drawn_in_service_is_wholly_earned(basis, span, age, retirement_age):
    census = people({"age": float(age), "pension": 300.0, "count": 2.0}, {"pension": None})
    valuation = {"funding_span": span, "retirement_age": retirement_age}
    paths = [basis(plan, valuation=valuation) for plan in (WORKING, DRAWING)]
    paid = [600 * (0.98 * 1.03) ** t for t in range(63 - age)]

    def value_at(u):
        return sum(payment / 1.05**t for t, payment in enumerate(paid[u:]))

    without, drawing = (purna.value(census, path, cash_flows=True) for path in paths)
    for name, total in drawing.totals.items():
        more = value_at(0) if name.startswith(("pvfb", "liability")) else 0
        assert total == approx(without.totals[name] + more), name
    flows = drawing.cash_flows.filter(benefit="drawn").group_by("time").agg(pl.sum("payments"))
    assert flows.sort("time")["payments"].to_list() == approx(paid)

    before, after = (purna.project(census, path).years for path in paths)
    assert after["in_service"].to_list() == approx(before["in_service"].to_list())
    assert (after["payments"] - before["payments"])[: len(paid)].to_list() == approx(paid)
    for method in ALL_METHODS:
        more = after[f"liability_{method}"] - before[f"liability_{method}"]
        assert more.to_list() == approx([value_at(u) for u in range(7)], abs=1e-8), method


def test_a_pension_may_start_at_an_age_whether_or_not_the_member_has_left(basis):
    later = DRAWN | {"start_age": 59, "deferred_increase": 0.01}
    path = basis(WORKING, benefit=[*PLAIN["benefit"], later])
    benefits = purna.value(people({"age": 57.0, "pension": 100.0}), path).benefits
    expected = (0.98 * 1.01 / 1.05) ** 2 * sum(100 * (0.98 * 1.03 / 1.05) ** t for t in range(4))
    assert benefits.filter(benefit="drawn")["liability_puc"].sum() == approx(expected)


def test_a_lump_sum_for_the_status_active_is_refused(basis):
    with pytest.raises(purna.InputError, match="use `on`"):
        purna.load_basis(basis(benefit={"on": None, "status": ["active"]}))


@pytest.mark.parametrize(
    ("keys", "restarted"), [({}, 0), ({"term": 3}, 98 * 309 * (0.98 * 1.03 / 1.05) ** 2)]
)
def test_a_year_end_explains_a_pension_drawn_in_service(basis, keys, restarted):
    """Of 100 members, 2 die as assumed. The pension is paid at the year's start, and rises. A
    term that starts afresh adds a third payment to the two that were left."""
    plan = changed(
        WORKING,
        decrement=[{"name": "death", "rate": 0.02, "timing": "end"}],
        benefit=[*PLAIN["benefit"], DRAWN | keys],
    )
    old = people({"age": 55.0, "pension": 300.0, "count": 100.0})
    new = people({"age": 56.0, "service": 11.0, "pension": 309.0, "count": 98.0})
    later = basis(plan, valuation={"date": datetime.date(2026, 12, 31)})
    steps = purna.reconcile(old, new, basis(plan), later, method="puc", accept="all").steps
    amounts = dict(steps.group_by("step").agg(pl.sum("amount")).rows())
    assert amounts.pop("benefits_paid") == approx(-30_000)
    assert amounts.pop("method_pension_terms") == approx(restarted, abs=1e-6)
    for step in amounts.keys() - {"opening", "service_cost", "interest_cost", "closing"}:
        assert amounts[step] == approx(0, abs=1e-6), step
