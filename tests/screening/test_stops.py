"""What stops a run, and the ways to go on. All people and rates are invented."""

import datetime
import json

import polars as pl
import pytest

import purna
from purna.doubts import StoppedByDoubts
from support import PLAIN, changed, pensioners, people, run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GRANT = PLAIN["benefit"][0]
PAID = {"name": "paid", "status": ["pensioner"], "amount": "pension", "form": "pension"}
PENSIONS = changed(
    PLAIN, pension={"mortality": "tmi4"}, benefit=[GRANT | {"form": "pension"}, PAID]
)
NO_INTEREST = {"discount_rate": 0}
BY_POST = {"amount": "(2 if post == 'teacher' else 1) * pay"}
LEFT = {"leave_out": "has(date_left)"}


def stops(census, basis, **options):
    """The names of the doubts that stop a valuation, and its message."""
    try:
        purna.value(census, basis, **options)
    except StoppedByDoubts as stop:
        return stop.doubts, str(stop)
    return [], ""


def life_table(header, rates):
    rows = "".join(f"{60 + 5 * k}-{64 + 5 * k},{q}\n" for k, q in enumerate(rates))
    return {"tables": {"t": {"csv": f"age,{header}\n{rows}95+,1"}}, "pension": {"mortality": "t"}}


def salaries(*figures):
    return people(*({"salary": float(figure)} for figure in figures))


FIVE_YEARS = (0.06, 0.09, 0.14, 0.22, 0.35, 0.52, 0.7)
FAULTY = {
    "abridged by its figures": (
        life_table("q", FIVE_YEARS),
        people(),
        "abridged_table.pension.mortality",
    ),
    "abridged by its header": (
        life_table("5qx", (0.017, 0.025, 0.04, 0.07, 0.13, 0.26, 0.48)),
        people(),
        "abridged_table.pension.mortality",
    ),
    "an empty status": (
        {},
        people({"status": "pensioner"}, {"status": None}, age=63.0, pension=600.0),
        "no_status",
    ),
    "no status at all": ({}, people({"pension": None}, {"pension": 600.0}), "no_status"),
    "a misspelt count": ({}, people(cuont=5), "header.count"),
    "a count by another name": ({}, people(**{"Head Count": 5}), "header.count"),
    "a misspelt retirement age": ({}, people(retirment_age=55), "header.retirement_age"),
    "a misspelt derived column": (
        {"derived": {"salry": "12 * salary"}},
        people(),
        "idle_key.derived.salry",
    ),
    "leave_out by an absent column": (
        {"census": LEFT},
        people(terminated="2020-01-01"),
        "absent_column.date_left",
    ),
    "has() of a column spelt otherwise": (
        {"derived": {"salary": "salary + (shift_allowance if has(shift_allowance) else 0)"}},
        people(shift_allow=100.0),
        "absent_column.shift_allowance",
    ),
    "a placeholder that decides leave_out": (
        {"census": {"leave_out": "has(date_left) and date_left < '2026-01-01'"}},
        people({"date_left": None}, {"date_left": datetime.date(1900, 1, 1)}),
        "placeholder.date_left",
    ),
    "a rehire": ({}, people(hire_date="2000-01-01", service=16.0), "disagrees.service"),
    "a stale age": ({}, people(birth_date="1973-01-01"), "disagrees.age"),
    "hourly rates": ({}, salaries(54_000, 24, 61_000, 31, 58_000), "mixed_salaries"),
    "mostly hourly rates": ({}, salaries(54_000, 24, 27, 31, 58_000), "mixed_salaries"),
    "a total at the top": ({}, salaries(1266, *range(100, 112)), "total_valued"),
    "a total of three": ({}, salaries(41_237, 38_410, 52_905, 132_552), "total_valued"),
    "one hourly rate of two": ({}, salaries(54_000, 24), "mixed_salaries"),
    "a table that ends before the career": (
        {
            "tables": {
                "w": {"csv": "age,q\n20,0.1\n35,0.05", "between": "step", "outside": "zero"}
            },
            "decrement": [{"name": "withdrawal", "rate": "w"}],
        },
        people(),
        "outside_keys.w",
    ),
    "no revaluation, without deferment": (
        {"pension": {"increase": 0.02}, "benefit": {"deferred_increase": 0}},
        people(),
        "idle_key.grant.deferred_increase",
    ),
    "born in 1900": ({}, pensioners({"pension": 9.0}).with_columns(age=125.0), "aged_over_110"),
    "hired at birth": ({}, people(service=50.0), "hired_young"),
    "a changed letter": (
        {"benefit": BY_POST},
        people({"post": "teacher"}, {"post": "teachar"}),
        "misspelt_code.post",
    ),
    "an initial": ({"benefit": BY_POST}, people(post="T"), "unmatched_code.post"),
    "a code in another encoding": (
        {"benefit": {"amount": "(2 if post == 'učitel' else 1) * pay"}},
        people(post="uèitel"),
        "unmatched_code.post",
    ),
    "revaluation without deferment": (
        {"benefit": {"deferred_increase": 0.02}},
        people(),
        "idle_key.grant.deferred_increase",
    ),
    "a spouse's key on the member's life": (
        {"benefit": {"spouse_age_difference": -3}},
        people(),
        "idle_key.grant.spouse_age_difference",
    ),
    "the member's mortality on a spouse's life": (
        {"benefit": {"life": "spouse", "mortality": "0.8 * tmi4"}},
        people(),
        "idle_key.grant.mortality",
    ),
    "a lump sum that is not revalued": (
        {
            "pension": {"deferred_increase": 0.02},
            "benefit": {"form": "deferred_lump_sum", "start_age": 65},
        },
        people(),
        "lump_sum_not_revalued.grant",
    ),
    "service in months": (
        {"benefit": {"when": "service >= 120"}},
        people(*[{}] * 10),
        "unearned.grant",
    ),
    "only early retirement": (
        {
            "decrement": [{"name": "early_retirement", "rate": 0.1}],
            "benefit": {"on": ["early_retirement"]},
        },
        people(),
        "no_retirement_benefit",
    ),
}


@pytest.mark.parametrize(("sections", "census", "name"), FAULTY.values(), ids=FAULTY)
def test_a_faulty_input_stops_until_it_is_accepted(basis, sections, census, name):
    path = basis(PENSIONS, **sections)
    if "pension" not in census.columns:
        census = census.with_columns(pension=pl.lit(None, pl.Float64))
    assert stops(census, path)[0] == [name]
    assert stops(census, path, accept=name)[0] == []


@pytest.mark.parametrize("cell", ["9999-12-31", "01/01/1900", datetime.date(9999, 12, 31)])
def test_a_placeholder_is_found_in_the_last_row_of_a_long_census(basis, tmp_path, cell):
    census = pl.select(member_id=pl.int_range(17_000), age=50, service=10, salary=1000)
    census = census.with_columns(
        date_left=pl.when(pl.col("member_id") == 16_999).then(pl.lit(cell))
    )
    if isinstance(cell, str):
        census.write_csv(tmp_path / "c.csv")
        census = tmp_path / "c.csv"
    assert stops(census, basis(census=LEFT))[0] == ["placeholder.date_left"]


def test_the_advice_for_a_rehire_takes_either_source(basis):
    census, renamed = people(hire_date="2000-01-01", service=16.0), {"stated_service": "service"}
    by_date = basis(assumptions=NO_INTEREST, columns=renamed)
    by_column = basis(
        assumptions=NO_INTEREST, columns=renamed, derived={"service": "stated_service"}
    )
    assert purna.value(census, by_date).totals["liability_puc"] == pytest.approx(2600)
    assert purna.value(census, by_column).totals["liability_puc"] == pytest.approx(1600)


@pytest.mark.parametrize(("hourly", "names"), [(9, []), (11, ["mixed_salaries"])])
def test_low_salaries_stop_at_one_percent_of_the_payroll(basis, hourly, names):
    census = people(
        {"count": 1000}, {"count": hourly, "salary": 1.0}, {"count": 50, "salary": 50.0}
    )
    assert stops(census, basis())[0] == names


def test_an_oddity_stops_only_if_enough_is_at_stake(basis):
    for others, names in ((200, []), (50, ["hired_young"])):
        census = people({"count": others}, {"count": 1, "service": 50.0})
        assert stops(census, basis())[0] == names
    assert purna.value(people(service=36.0), basis()).doubts[0]["grade"] == "warning"


# With no interest, a man of 50 with 10 years of service has half of a benefit at 60 by service.
@pytest.mark.parametrize(
    ("sections", "by_service", "by_formula"),
    [
        ({"benefit": {"amount": "min(service, 12) * pay"}}, "6,000", "10,000"),
        ({"benefit": {"amount": "old_years * pay"}}, "4,000", "8,000"),
        ({"benefit": {"amount": "(4 if old_years == 8 else 2) * pay"}}, "2,000", "4,000"),
        ({"benefit": {"amount": "(4 if has(old_years) else 2) * pay"}}, "2,000", "4,000"),
        ({"benefit": {"amount": "participation * pay"}}, "3,000", "6,000"),
        ({"benefit": {"amount": "past_pay"}}, "3,500", "7,000"),
        ({"derived": {"old": "service - 4"}, "benefit": {"amount": "old * pay"}}, "3,000", "6,000"),
        (
            {"accounts": {"pot": {"opening": 9000, "credit": 100}}, "benefit": {"amount": "pot"}},
            "5,000",
            "9,000",
        ),
        ({"benefit": {"amount": "max(career_pay(), 15000)"}}, "10,000", "15,000"),
    ],
)
def test_an_unstated_attribution_shows_both_figures(basis, sections, by_service, by_formula):
    census = people(old_years=8)
    if "participation" in str(sections) or "past_pay" in str(sections):
        census = people(participation=6, past_pay=7000)
    path = basis(assumptions=NO_INTEREST, **sections)
    names, message = stops(census, path)
    assert names == ["attribution.grant"]
    assert f"is {by_service} if it is prorated by service, and {by_formula} (" in message
    for attribution, right in (("service", by_service), ("formula", by_formula)):
        assert f'attribution = "{attribution}"' in message
        stated = purna.load_basis(path, {"benefit.grant.attribution": attribution})
        assert f"{purna.value(census, stated).totals['liability_puc']:,.0f}" == right


def test_small_differences_in_several_benefits_add_up(basis):
    def with_floors(number):
        floors = [
            GRANT | {"name": f"b{k}", "amount": "min(service, 1) * 12"} for k in range(number)
        ]
        return stops(people(), basis(assumptions=NO_INTEREST, benefit=[GRANT, *floors]))[0]

    assert with_floors(1) == []
    assert with_floors(2) == ["attribution.b0", "attribution.b1"]


@pytest.mark.parametrize("method", ["tuc", "puc"])
def test_time_in_an_amount_is_offered_two_meanings_and_no_figure(basis, method):
    path = basis(
        valuation={"methods": [method]},
        assumptions=NO_INTEREST,
        definitions={"years": "credited + 0.5 * time"},
        benefit={"amount": "years * pay"},
    )
    names, message = stops(people(credited=9), path)
    assert names == ["time_in_amount.grant"]
    assert "`future_service`" in message and "[indices]" in message and ",000" not in message
    mended = {"definitions.years": "credited + 0.5 * future_service"}
    mended["benefit.grant.attribution"] = "formula"
    totals = purna.value(people(credited=9), purna.load_basis(path, mended)).totals
    assert totals[f"liability_{method}"] == pytest.approx(9000)


def test_setting_a_parameter_that_nothing_reads(basis):
    path = basis(parameters={"discount": 0.05})
    assert stops(people(), path)[0] == []
    assert stops(people(), purna.load_basis(path, {"discount": 0.06}))[0] == ["unused.discount"]
    reform = basis(parameters={"discount": 0.05}, assumptions={"discount_rate": "discount"})
    both = (purna.load_basis(own, {"discount": 0.06}) for own in (path, reform))
    assert [doubt["grade"] for doubt in purna.compare(people(), *both).doubts] == ["warning"]


def test_a_basis_may_acknowledge_a_doubt_by_its_former_name(basis):
    for name in ("capped_accrual", "capped_accrual.grant", "protected_rights.grant"):
        path = basis(benefit={"amount": "min(service, 12) * pay"}, checks={"acknowledged": [name]})
        assert purna.value(people(), path, strict=True).doubts[0]["acknowledged"]


def test_a_stop_lists_every_doubt_and_the_result_shows_what_was_accepted(basis, tmp_path):
    people(post="techer", age=58.0).write_csv(tmp_path / "c.csv")
    path, out = basis(assumptions={"pay_growth": 4.1}, benefit=BY_POST), tmp_path / "out"
    command = ["value", tmp_path / "c.csv", "--basis", path, "--out", out]
    flags = "--accept unmatched_code.post --accept unusual.pay_growth"
    assert flags in run(*command, status=1).stderr
    assert "because of 1 doubt" in run(*command, *flags.split()[:2], status=1).stderr
    assert not out.exists()
    run(*command, *flags.split())
    doubts = json.loads((out / "manifest.json").read_text())["doubts"]
    assert [(doubt["grade"], doubt["accepted"]) for doubt in doubts] == [("stop", True)] * 2
    run("report", out, "--out", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "Accepted for this run (unusual.pay_growth)" in page and "410%" in page
    assert "techer" not in page


def test_a_mistyped_name_does_not_pass_in_silence(basis):
    with pytest.raises(purna.InputError, match="no doubt is named `atribution`.\nDid you mean"):
        purna.value(people(), basis(), accept="atribution")
    with pytest.warns(UserWarning, match="--accept unusual.pay_grwth matches no doubt"):
        purna.value(people(), basis(), accept="unusual.pay_grwth", strict=True)
    found = purna.value(people(), basis(checks={"acknowledged": ["unsued"]}))
    assert [doubt["name"] for doubt in found.doubts] == ["unknown_doubt"]


def test_a_stop_is_shown_where_it_may_explain_another_error(basis):
    census = people({}, {"salary": None}, cuont=2)
    with pytest.warns(UserWarning, match="header.count"), pytest.raises(purna.InputError):
        purna.value(census, basis())
    with pytest.warns(UserWarning, match="410%"):
        purna.explain(people(), basis(assumptions={"pay_growth": 4.1}), "m1")


@pytest.mark.parametrize(
    ("meant", "code", "is_near"),
    [
        ("exec", "executive", True),
        ("y", "yes", True),
        ("yes", "TRUE", True),
        ("manager", "mgr", True),
        ("fire", "fier", True),
        ("engineer", "enginnear", True),
        ("ii", "iii", False),
        ("yes", "no", False),
        ("teacher", "clerk", False),
        ("classa", "classb", False),
        ("teacher", "teacher aide", False),
    ],
)
def test_a_code_that_no_row_has_stops_if_another_is_near_it(basis, meant, code, is_near):
    path = basis(benefit={"amount": f"(2 if post == '{meant}' else 1) * pay"})
    assert stops(people(post=code), path)[0] == (["unmatched_code.post"] if is_near else [])


@pytest.mark.parametrize("cell", ["yes", "2020-03-19"])
def test_has_of_a_column_that_is_no_number_needs_no_attribution(basis, tmp_path, cell):
    people(cover=cell).write_csv(tmp_path / "c.csv")
    path = basis(benefit={"amount": "(4 if has(cover) else 2) * pay"})
    assert stops(people(cover=cell), path)[0] == stops(tmp_path / "c.csv", path)[0] == []


def test_a_total_does_not_hide_hourly_rates(basis):
    census = salaries(41_237, 38_410, 52_905, 24, 132_576)
    assert stops(census, basis())[0] == ["total_valued", "mixed_salaries"]


def test_a_benefit_that_nobody_earns_stops_a_sweep_and_a_projection(basis):
    census, path = people(*[{}] * 10), basis(benefit={"when": "service >= 120"})
    with pytest.raises(StoppedByDoubts, match=r"unearned\.grant"):
        purna.sweep(census, path, sensitivities=True)
    with pytest.raises(StoppedByDoubts, match=r"unearned\.grant"):
        purna.project(census, purna.load_basis(path, {"projection.years": 3}))


def test_the_bumps_of_key_rates_are_no_rate_divided_twice(basis):
    found = purna.sweep(people(), basis(assumptions=NO_INTEREST), key_rates=[5, 20])
    assert found.key_rates["pvfb"][-1] == pytest.approx(10, rel=1e-5)  # one payment, in ten years
