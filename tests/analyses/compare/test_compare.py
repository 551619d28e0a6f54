"""compare: each figure is that of two separate runs, or is worked out by hand."""

import json
import pickle
from functools import partial

import pytest
from pytest import approx

import purna
from support import PLAIN, changed, people, read, run

pytestmark = pytest.mark.filterwarnings("ignore:.*rejected")
UNDISCOUNTED = {"discount_rate": 0}


def test_gainers_and_losers(basis, tmp_path):
    old, new = (
        basis(assumptions={"discount_rate": 0}),
        basis(assumptions={"discount_rate": 0}, benefit={"amount": "2500 * flat"}),
    )
    people(
        {"count": 3},
        {"salary": 2000.0, "sex": "F"},
        {"salary": 1250.0, "age": 50.0},
        {"flat": None},
        flat=1,
    ).write_csv(tmp_path / "c.csv")
    command = [
        "compare",
        tmp_path / "c.csv",
        "--basis",
        old,
        "--with",
        new,
        "--out",
        tmp_path / "out",
    ]
    assert "flat is empty" in run(*command, status=1).stderr
    found = json.loads(run(*command, "--allow-rejects", 1, "--accept=attribution", "--json").stdout)
    assert (found["totals"]["old"]["pvfb"], found["totals"]["new"]["pvfb"]) == (12_500, 12_500)
    assert found["effect"] == {"gainers": 3, "losers": 1, "gain": 1500, "loss": 1500}
    assert read(tmp_path / "out", "groups").select("sex", "pay_band", "change_pvfb").rows() == [
        ("F", "2,000 to 3,000", -1500),
        ("M", "1,000 to 1,500", 1500),
    ]
    assert dict(read(tmp_path / "out", "members").select("member_id", "change_pvfb").rows()) == {
        "m1": 1500,
        "m2": -1500,
        "m3": 0,
    }
    run("verify", tmp_path / "out")


def test_a_later_retirement_moves_payments_and_raises_payroll(basis):
    """Aged 58 with 10 years and pay of 1,000: 1,200 at 60, or 1,300 at 61."""
    census = people({"unit": "a"}, {"unit": "b", "count": 2}, age=58.0, note="kept")
    old = basis(assumptions=UNDISCOUNTED)
    new = basis(assumptions=UNDISCOUNTED, valuation={"retirement_age": 61})
    result = purna.compare(census, old, new, by="unit", keep="note", cash_flows=True)
    result = pickle.loads(pickle.dumps(result))
    assert result.differences == ["Retirement age: from 60 to 61."]
    assert result.groups["group", "change_pvfb"].rows() == [("a", approx(100)), ("b", approx(200))]
    assert result.members["note"].to_list() == ["kept", "kept"]
    flows = result.cash_flows.filter(group="b")["time", "year", "old_payments", "change_payments"]
    assert flows.rows() == [approx((2, 2028, 2400, -2400)), approx((3, 2029, 0, 2600))]
    assert result.workforce["change_payroll"].to_list() == approx([0, 0, 3000, 0])
    assert result.years is None


def test_rows_that_are_all_zero_are_not_shown(basis, tmp_path):
    people({"unit": "mill"}, {"unit": "shop", "salary": 0.0}).write_csv(tmp_path / "c.csv")
    nothing = {"member": 0}
    old, new = basis(contributions=nothing), basis(contributions=nothing, benefit={"when": False})
    options = "--basis", old, "--with", new, "--by", "unit", "--cash-flows"
    printed = run("compare", tmp_path / "c.csv", *options, "--out", tmp_path / "out").stdout
    assert "mill" in printed and "shop" not in printed and "Others, unaffected" in printed
    assert "future contributions" not in printed
    run("verify", tmp_path / "out")


def test_a_kept_column_must_exist_and_not_clash(basis):
    for column, cause in (("absent", "absent"), ("old_pvfb", "already have")):
        with pytest.raises(purna.InputError, match=cause):
            purna.compare(people(old_pvfb=1), basis(), basis(), keep=column)


def test_differences_in_words(basis):
    def plan(rate, rows, amount, **more):
        benefit = PLAIN["benefit"][0] | {"amount": amount}
        return basis(
            parameters={"rate": rate, "idle": rate},
            tables={"steps": {"csv": f"age,q\n60,{rows}\n"}},
            benefit=[benefit, *more.pop("others", [])],
            **more,
        )

    gift = {"name": "gold_watch", "on": ["retirement"], "amount": 1, "form": "lump_sum"}
    old = plan(0.1, 1, "rate * steps * pay", valuation={"title": "Old"})
    new = plan(0.125, 2, "rate*steps *pay", others=[gift], assumptions={"pay_growth": 0.03})
    assert sorted(purna.compare(people(), old, new).differences) == [
        "Benefit “gold watch” is added.",
        "Parameter “rate”: from 10% to 12.5%.",
        "Pay growth: from 0% to 3%.",
        "Table “steps” has other figures.",
    ]
    assert purna.compare(people(), old, old).differences == []


def test_a_difference_too_fine_for_words_is_still_given(basis):
    new = basis(assumptions={"discount_rate": 0.050000001})
    (sentence,) = purna.compare(people(), basis(), new).differences
    assert sentence == "Discount rate: from 0.05 to 0.050000001."


@pytest.fixture
def projected(basis, tmp_path):
    """A plan whose leavers are replaced by people of 50, who earn 400."""
    (tmp_path / "entrants.csv").write_text("age,salary\n50,400\n")
    keys = {"years": 4, "entrants": "entrants.csv", "entrant_pay_growth": 0}
    plan = changed(PLAIN, assumptions=UNDISCOUNTED, projection=keys, contributions={"member": 10})
    return partial(basis, plan)


def test_a_yearly_budget_sets_extra_pay_against_that_of_entrants(projected, tmp_path):
    people(age=58.0, unit="mill").write_csv(tmp_path / "c.csv")
    old, new = projected(), projected(valuation={"retirement_age": 61}, funding={"assets": 50})
    options = "--basis", old, "--with", new, "--project", "--by", "unit", "--out", tmp_path / "out"
    printed = run("compare", tmp_path / "c.csv", *options, "--plot", tmp_path / "b.svg").stdout
    years = read(tmp_path / "out", "years")
    assert years["change_payments"].to_list() == approx([0, 0, -1200, 1300, 0])
    assert years["change_payroll"].to_list() == approx([0, 0, 600, 0, 0])
    groups = read(tmp_path / "out", "yearly_groups").filter(time=2)
    assert groups["joined", "group", "change_payroll"].rows() == [
        ("census", "mill", 1000),
        ("entrants", None, -400),
    ]
    assert read(tmp_path / "out", "fund")["change_employer_pays"][0] == approx(100 - 10)
    assert "does not change these: Members' contributions" in printed
    assert "After the reform, the fund runs out in 2029" in printed
    assert (tmp_path / "b.svg").exists()
    run("verify", tmp_path / "out")
    for name in ("report.html", "report.xlsx"):
        run("report", tmp_path / "out", "--out", tmp_path / name)
    assert "Payroll, in chosen years" in (tmp_path / "report.html").read_text()


def test_a_row_that_only_one_projection_rejects_is_in_no_figure(projected):
    """The frozen amount fails at 12 years of service, which a valuation never looks at."""
    census = people({"service": 10.0}, {"service": 20.0}, age=56.0)
    amount = {"amount": "pay * (service - 12) / (service - 12)"}
    new = projected(valuation={"methods": ["tuc"]}, benefit=amount)
    assert purna.compare(census, projected(), new).manifest["rows"]["rejected"] == 0
    result = purna.compare(census, projected(), new, project=True, allow_rejects=1)
    assert result.rejects["member_id"].to_list() == ["m1"]
    assert result.members["member_id"].to_list() == ["m2"]
    assert result.years["old_payments", "new_payments"].row(4) == approx((2400, 1000))


def test_budgets_of_other_lengths_and_other_entrants(projected, tmp_path):
    (tmp_path / "dearer.csv").write_text("age,salary\n50,700\n")
    new = projected(projection={"years": 2, "entrants": "dearer.csv"})
    result = purna.compare(people(age=59.0), projected(), new, project=True)
    assert result.years["change_payroll"].to_list() == [0, 300, 300]
    assert [doubt["name"] for doubt in result.doubts] == ["different_years"]
    assert "The file of entrants differs." in result.differences
    with pytest.raises(purna.InputError, match="a projection needs `years`"):
        purna.compare(people(), projected(), projected(projection={"years": None}), project=True)


def test_those_who_pay_more_in_are_losers(basis, tmp_path):
    census, level = people({}, {"age": 55.0}, {"sex": "F"}), {"discount_rate": 0}
    old = basis(assumptions=level)
    new = basis(
        assumptions=level,
        contributions={"member": "0.01 * pay if sex == 'M' else 0"},
        benefit={"amount": "0.1 * service * pay + (70 if sex == 'M' else 0)"},
    )
    result = purna.compare(census, old, new, out=tmp_path / "out", accept="all")
    expected = {"gainers": 1, "gain": 70 - 50, "losers": 1, "loss": 100 - 70}
    assert result.manifest["effect"] == pytest.approx(expected)
    assert result.manifest["totals"]["change"]["pv_member_contributions"] == pytest.approx(150)
    run("verify", tmp_path / "out")
    undone = purna.compare(census, new, old, accept="all").manifest["effect"]
    assert (undone["gain"], undone["loss"]) == pytest.approx((30, 20))
