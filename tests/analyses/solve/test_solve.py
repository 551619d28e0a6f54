"""solve: answers that can be worked out by hand, and the ways in which there is none."""

import json

import pytest
from pytest import approx

import purna
from purna.analyses.solve import solving
from purna.census.source import Census
from support import PLAIN, changed, people, read, run

# The man of `people` retires in ten years with 20 years' accrual on 1,000, half of it earned.
PLAN = changed(
    PLAIN,
    parameters={"accrual": 0.1, "rate": 0.05},
    assumptions={"discount_rate": "rate"},
    benefit={"amount": "accrual * service * pay", "attribution": "service"},
    funding={"assets": 500},
)
V10 = 1.05**-10
FUNDED = "liability_puc == assets"


@pytest.fixture
def plan(basis):
    return lambda **sections: basis(PLAN, **sections)


@pytest.mark.parametrize(
    ("vary", "until", "expected"),
    [
        ({"accrual": (0, 1)}, FUNDED, 500 / (10_000 * V10)),
        ({"accrual": (1, 0)}, "liability - assets == 0", 500 / (10_000 * V10)),
        ("rate=0:0.5", "funded_ratio == 1", 2**0.1 - 1),
        ("assumptions.pay_growth=0:0.1", f"pvfb == {4000 * V10!r}", 2**0.1 - 1),
        ("funding.assets=0:1e4", "funded_ratio == 0.8", 800 * V10),
        ("assets=0:1e4", FUNDED, 1000 * V10),
        # Neither ratio has a value at the low end.
        ("accrual=0:1", "funded_ratio == 1", 500 / (10_000 * V10)),
        ("accrual=0:1", "assets / pvfb == 1", 500 / (20_000 * V10)),
        ("valuation.retirement_age=61:62", f"pvfb == {(2000 + 2200 / 1.05**2) * V10 / 2}", 61.5),
        # The aggregate method's rate, by a name that the basis does not have.
        ("c=0:1", "c * pv_future_pay == pvfb - assets", (2000 * V10 - 500) / 21_000 / (1 - V10)),
        ("accrual=0:0.1", f"max(pvfb, 1) == {2000 * V10!r}", 0.1),
    ],
)
def test_the_value_at_which_the_sides_agree(plan, vary, until, expected):
    found = purna.solve(people(), plan(), vary, until)
    assert found.value == approx(expected, rel=1e-9) and not found.warnings


def test_the_totals_are_those_of_a_valuation_at_the_value(plan):
    census = people(*({"age": 30 + k / 3, "salary": 900 + k} for k in range(60)))
    path = plan(funding={"assets": 2e4}, valuation={"methods": ["puc", "ean_percent"]})
    found = purna.solve(
        census, path, "rate=0:0.2", "liability_ean_percent == assets", batch_rows=25
    )
    valued = purna.value(census, purna.load_basis(path, {"rate": found.value}))
    assert found.totals == approx(valued.totals)
    assert valued.totals["liability_ean_percent"] == approx(2e4)


def test_a_parameter_that_only_the_condition_reads_is_not_unused(plan):
    path = plan(parameters={"share": 0.1})
    assert purna.solve(people(), path, "share=0:9", "share * pay == 250", strict=True).value == 0.25


def test_the_census_is_read_once_unless_it_is_too_large_to_keep(plan, monkeypatch):
    read, reads = Census.read, []

    def counting(census, start, stop, names):
        if "salary" in names:
            reads.append(start)
        return read(census, start, stop, names)

    monkeypatch.setattr(Census, "read", counting)
    census, arguments = people({}, {}, {}, {}), (plan(), "rate=0:0.5", "liability == 4 * assets")
    kept = purna.solve(census, *arguments, batch_rows=1)
    assert sorted(reads) == [0, 1, 2, 3] and kept.manifest["steps"] > 5
    monkeypatch.setattr(solving, "FIELDS_KEPT", 40)
    reads.clear()
    assert purna.solve(census, *arguments, batch_rows=1).value == kept.value
    assert reads.count(0) == 1 and reads.count(3) == kept.manifest["steps"]


def test_a_row_that_fails_at_any_value_is_in_no_total(plan):
    """The second fails only near the answer, and the third always."""
    amount = "accrual * service * pay + 0 * log(abs(accrual - 0.08) - risk)"
    census = people({"risk": -1}, {"risk": 0.05}, {"risk": -1, "salary": None})
    arguments = census, plan(benefit={"amount": amount}), "accrual=0:1", FUNDED
    with pytest.raises(purna.InputError, match="(?s)2 of 3 rows.*at accrual = 0.04"):
        purna.solve(*arguments, allow_rejects=1)
    found = purna.solve(*arguments, allow_rejects=2)
    assert found.value == approx(500 / (10_000 * V10))
    assert found.rejects["member_id"].to_list() == ["m2", "m3"]


def test_a_row_that_fails_at_an_end_is_told_with_the_value(plan):
    path = plan(benefit={"amount": "service * pay / (100 * accrual)"})
    with pytest.raises(purna.InputError, match="(?s)at accrual = 0, .*a plain valuation"):
        purna.solve(people(), path, "accrual=0:1", FUNDED)


@pytest.mark.parametrize("name", ["least", "definitions.floor"])
def test_which_rows_are_read_cannot_vary(plan, name):
    leaving_out = {"definitions": {"floor": "least"}, "census": {"leave_out": "salary < floor"}}
    path = plan(parameters={"least": 0}, **leaving_out)
    census = people({}, {"salary": 2000.0})
    with pytest.raises(purna.InputError, match="`leave_out` reads it"):
        purna.solve(census, path, f"{name}=0:1500", "pay == 2500")
    with pytest.raises(purna.InputError, match="`leave_out` reads it"):
        purna.sweep(census, path, {name: [0, 1500]})


@pytest.mark.parametrize("section", ["derived", "defaults"])
def test_nor_can_they_through_a_column(plan, section):
    columns = {"derived": {}, section: {"floor": "least"}}
    columns["derived"]["is_low"] = "salary < floor"
    path = plan(parameters={"least": 0}, census={"leave_out": "is_low"}, **columns)
    census = people({}, {"salary": 2000.0})
    with pytest.raises(purna.InputError, match="`leave_out` reads it"):
        purna.sweep(census, path, {"least": [1500, 0]})
    swept = purna.sweep(census, path, {"accrual": [0.1, 0.2]}, accept="defaults")
    assert swept.scenarios["count"].to_list() == [2, 2]


def test_the_members_are_judged_as_they_are_at_the_answer(plan):
    usual = {"usual": {"salary": [800, 2000]}}
    path = plan(parameters={"uplift": 1}, derived={"salary": "uplift * salary"}, checks=usual)
    found = purna.solve(people(), path, "uplift=0.001:100", "pay == 1500", strict=True)
    assert found.value == approx(1.5)
    with pytest.raises(purna.InputError, match="unusual.salary"):
        purna.solve(people(), path, "uplift=1:100", "pay == 90000", strict=True)


def test_the_doubts_are_those_at_the_answer(plan):
    arguments = people(), plan(), "rate=0:0.9", "liability == 50"
    with pytest.raises(purna.InputError, match=r"0.349.*\[unusual.discount_rate\]"):
        purna.solve(*arguments)
    assert purna.solve(*arguments, accept="unusual.discount_rate").value == approx(20**0.1 - 1)
    with pytest.raises(purna.InputError, match=r"\[unusual.pay_growth\]"):  # why nothing crosses
        purna.solve(people(), plan(assumptions={"pay_growth": 4}), "rate=0:0.1", FUNDED)


@pytest.mark.parametrize(
    ("vary", "until", "message"),
    [
        ("accrual=0.1:0.2", FUNDED, r"(?s)do not cross.*= 0.1, liability_puc is 613.9.*1,227.83"),
        ("accrual=0:1", "pay == assets", "same at both ends"),
        (
            "accrual=0:1",
            "floor(accrual * 10) == 2.5",
            r"(?s)no value fits exactly.*accrual = 0.3\.",
        ),
        ("accrual=0:1", "max(liability - assets, 0) == 0", "over a whole stretch"),
        ("accrual=0:1", "amortisation_payment == 1", "has no value, at accrual = 0\\."),
        ("funding.amortisation_years=1:30", FUNDED, "(?s)only whole numbers.*purna sweep"),
        ("accrual=0:1", "pvfb > assets", "--until: .* not of the form A == B"),
        ("accrual=0:1", "pvfb = assets", "write == and not ="),
        ("accrual=0:1", "pvbf == assets", "(?s)`pvbf` is not known.*'pvfb'"),
        ("accrual=0:1", "funded_ratio(2030) == 1", "(?s)needs a projection.*--project"),
        ("accrual=0:1", "__import__('os') == 1", "is no function"),
        ("acrual=0:1", FUNDED, "(?s)no parameter `acrual`.*'accrual'"),
        ("accrual=0", FUNDED, "--for: .* not NAME=LOW:HIGH"),
        ("accrual=1:1", FUNDED, "cannot be searched"),
        ("accrual=0:inf", FUNDED, "cannot be searched"),
        ("rate=0:2", FUNDED, "the discount rate is 2"),
    ],
)
def test_why_there_is_no_answer(plan, vary, until, message):
    with pytest.raises(purna.InputError, match=message):
        purna.solve(people(), plan(), vary, until)


def test_assets_must_be_given(plan):
    with pytest.raises(purna.InputError, match="(?s)needs the plan's assets.*--set funding.assets"):
        purna.solve(people(), plan(funding={"assets": None}), "accrual=0:1", FUNDED)


@pytest.mark.parametrize(
    ("vary", "until", "expected"),
    [
        # At time 5 the liability is 1,500, and the fund has 500 and five years' contributions.
        ("paid=0:1", "funded_ratio(2031) == 1", 0.2),
        ("accrual=0.01:1", "fund.funded_ratio(year=2031) == 1", 1 / 15),
        ("funding.assets=0:5000", "assets(time=5) == liability(5)", 1000),
        # The member is replaced at time 10.
        ("projection.entrant_pay_growth=0:0.19", "payroll(2036) == 2 * pay", 4**0.1 - 1),
    ],
)
def test_a_years_figure(plan, tmp_path, vary, until, expected):
    (tmp_path / "entrants.csv").write_text("age,salary\n30,500\n")
    path = plan(
        parameters={"rate": 0, "paid": 0.1},
        funding={"employer_pays": "paid * payroll"},
        projection={"years": 10, "entrants": "entrants.csv", "entrant_pay_growth": 0},
    )
    found = purna.solve(people(), path, vary, until, project=True)
    assert found.value == approx(expected, rel=1e-9) and found.fund.height == 11


@pytest.mark.parametrize(
    ("until", "message"),
    [
        ("funded_ratio(2099) == 1", "--set projection.years=73"),
        ("funded_ratio(2020) == 1", "before 2026"),
        ("payments == 1", r"(?s)not known here.*written funded_ratio\(2055\)"),
        ("funded(2030) == 1", "(?s)no figure `funded`.*funded_ratio"),
    ],
)
def test_a_years_figure_that_there_is_not(plan, until, message):
    with pytest.raises(purna.InputError, match=message):
        purna.solve(people(), plan(projection={"years": 5}), "accrual=0.1:1", until, project=True)


def test_the_command(plan, tmp_path):
    people().write_csv(census := tmp_path / "census.csv")
    command = "solve", census, "--basis", plan(), "--set", "rate=0", "--until", FUNDED, "--for"
    assert run(*command, "accrual=0:1").stdout.startswith("accrual = 0.05\n")
    assert json.loads(run(*command, "accrual=0:1", "--json").stdout)["value"] == approx(0.05)
    assert (
        "at accrual = 2, liability_puc is 20,000" in run(*command, "accrual=1:2", status=1).stderr
    )


def test_the_result_at_the_answer_is_kept(plan, tmp_path):
    people().write_csv(census := tmp_path / "census.csv")
    path, out = plan(projection={"years": 5}), tmp_path / "out"
    command = "solve", census, "--basis", path, "--out", out, "--strict", "--for"
    run(*command, "accrual=0:1", "--until", FUNDED)
    assert read(out, "members")["liability_puc"].item() == approx(500, rel=1e-11)
    run(*command, "c=0:1", "--until", "c * pay == assets", "--overwrite")  # which moves no figure
    assert read(out, "members")["liability_puc"].item() == approx(1000 * V10)
    yearly = "accrual=0:1", "--until", "liability(2031) == 900", "--project"
    assert "already holds a result" in run(*command, *yearly, status=1).stderr
    run(*command, *yearly, "--overwrite")
    assert read(out, "fund")["liability"][5] == approx(900, rel=1e-11)
