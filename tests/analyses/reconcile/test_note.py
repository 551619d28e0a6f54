"""The year-end note, on plans whose figures can be worked out by hand."""

import datetime
import math
import pickle

import polars as pl
import pytest
from pytest import approx
from years import doubts, lines, moved, table, year

import purna
from support import PLAIN, ROOT, changed, files_in, people, read, run

# Each year of service earns a unit of pay in five years' time, which is worth 100 today at 10%.
PLAN = changed(PLAIN, assumptions={"discount_rate": 0.1}, benefit={"amount": "service * pay"})
PAY = 100 * 1.1**5
HEAD = "member_id,unit,age,service,salary "
OLD, NEW = HEAD + f"a,East,55,10,{PAY}", HEAD + f"a,East,56,11,{PAY / 1.1}"
PAID = "member_id,benefits_paid a,150"
ASSETS = {"opening": 800, "closing": 900, "employer_contributions": 120, "timing": "end"}


def assert_adds_up(result):
    """Each section to its last line, and the units to the whole plan."""
    money = result.note.filter(pl.col("section") != "measures")
    for rows in money.partition_by("unit", "section"):
        assert math.fsum(rows["amount"][:-1]) == approx(rows["amount"][-1], abs=1e-9)
    if money["unit"].count():
        sums = money.group_by("section", "line").agg(
            (pl.col("amount") * (2 * pl.col("unit").is_null() - 1)).sum()
        )
        assert sums["amount"].abs().max() < 1e-9


def test_the_worked_example(tmp_path):
    result = year(tmp_path, PLAN, OLD, NEW, PAID, assets=ASSETS)
    obligation, assets, net = (lines(result, n) for n in ("obligation", "assets", "net_liability"))
    assert {line: z for line, z in obligation.items() if abs(z) > 1e-9} == approx(
        {
            "opening": 1000,
            "current_service_cost": 110,
            "interest": 100,
            "experience": 40,
            "benefits_paid_by_fund": -150,
            "closing": 1100,
        }
    )
    assert (assets["interest"], assets["return_on_assets"]) == approx((80, 50))
    assert net == approx(
        {
            "opening": 200,
            "profit_or_loss": 130,
            "other_comprehensive_income": -10,
            "employer_contributions": -120,
            "benefits_paid_by_employer": 0,
            "member_contributions": 0,
            "transfers": 0,
            "closing": 200,
        }
    )
    assert_adds_up(result)
    # The fund's own figure for benefits does as well as a file of movements.
    again = year(tmp_path, PLAN, OLD, NEW, assets=ASSETS | {"benefits_paid": 150})
    assert again.note["amount"].to_list() == approx(result.note["amount"].to_list())


def test_employer_pays_and_members_contribute(tmp_path):
    plan = changed(PLAN, contributions={"member": 30})
    moves = "member_id,benefits_paid,paid_by a,100,fund a,50,Employer"
    result = year(tmp_path, plan, OLD, NEW, moves, assets=ASSETS | {"timing": "mid", "expenses": 5})
    obligation, assets = lines(result, "obligation"), lines(result, "assets")
    assert (obligation["current_service_cost"], obligation["member_contributions"]) == approx(
        (110 - 30 * 1.1**0.5, 30)
    )
    assert (assets["member_contributions"], assets["benefits_paid_by_fund"]) == approx((30, -100))
    assert assets["interest"] == approx(80 + (120 + 30 - 100 - 5) * (1.1**0.5 - 1))
    assert lines(result, "profit_or_loss")["total"] == approx(
        110 - 30 + 0.1 * 200 - (120 - 5 + 50) * (1.1**0.5 - 1) - 30 * (1.1**0.5 - 1) + 5
    )
    assert lines(result, "net_liability")["benefits_paid_by_employer"] == approx(-50)
    assert_adds_up(result)


def test_asset_ceiling(tmp_path):
    """Surpluses of 300 and 400, of which the employer can use 100 and 150."""
    rich = {"opening": 1300, "closing": 1500, "opening_ceiling": 100, "closing_ceiling": 150}
    result = year(tmp_path, PLAN, OLD, NEW, PAID, assets=ASSETS | rich)
    effect = {"opening": 200, "interest": 20, "asset_ceiling": 30, "closing": 250}
    assert lines(result, "asset_ceiling") == approx(effect)
    assert lines(result, "position")["total"] == approx(-150)
    assert lines(result, "profit_or_loss")["total"] == approx(100 + 110 - 130 + 20)
    assert_adds_up(result)


def test_outlook(tmp_path):
    """1,100 is due, with interest, four years after the closing date."""
    result = year(tmp_path, PLAN, OLD, NEW, PAID, assets=ASSETS, outlook=True)
    assert lines(result, "measures") == approx(
        {"interest_rate": 0.1, "closing_rate": 0.1, "duration": 4}
    )
    assert lines(result, "next_year")["total"] == approx(100 + 0.1 * (1100 + 100 - 900))
    ((start, end, payments, value),) = result.maturity.filter(pl.col("payments") > 0)[:, 1:5].rows()
    assert (start, end, payments, value) == approx((2, 5, 1100 * 1.1**4, 1100))
    under = dict(result.sensitivities["scenario", "obligation"].rows())
    assert under["discount rate up 1 point"] == approx(1100 * (1.1 / 1.11) ** 4)
    assert under["pay growth down 1 point"] == approx(1100 * 0.99**4)


def test_interest_on_a_curve_is_at_the_single_equivalent_rate(tmp_path):
    """The one payment is in five years, so that rate is the spot rate of 6%. Year 0's is 2%."""
    curve = {"discount_rate": "0.01 + 0.01 * time", "discount_rate_is": "spot"}
    result = year(tmp_path, changed(PLAN, assumptions=curve), OLD, NEW, assets=ASSETS)
    balance, obligation = 11 * PAY / 1.06**5, lines(result, "obligation")
    assert result.totals["interest_cost"] == approx(0.02 * balance)
    assert obligation["interest"] == approx(0.06 * balance * 10 / 11)
    assert obligation["current_service_cost"] == approx(1.06 * balance / 11)
    assert obligation["yield_curve"] == approx(-0.04 * balance)
    assert lines(result, "assets")["interest"] == approx(0.06 * 800)
    assert_adds_up(result)


def test_half_a_year(tmp_path):
    """At 55 and a half, the member counts as 56, and so is valued half a year too near to 60."""
    later = {"valuation": {"date": datetime.date(2026, 6, 30)}}
    result = year(tmp_path, PLAN, OLD, HEAD + f"a,East,55.5,10.5,{PAY}", later=later, assets=ASSETS)
    steps, interest = result.totals, 1.1**0.5 - 1
    assert (steps["service_cost"], steps["interest_cost"]) == approx((50, 1050 * interest))
    assert moved(steps) == {"method_part_year"}
    assert steps["method_part_year"] == approx(1050 * (1.1 - 1.1**0.5))
    assert lines(result, "assets")["interest"] == approx(800 * interest)
    assert_adds_up(result)


UNITS = (
    HEAD + f"a,East,55,10,{PAY} b,East,55,20,{PAY} c,West,55,5,{PAY} d,,55,1,{PAY}",
    HEAD + f"a,EAST,56,11,{PAY} b,West,56,21,{PAY} c,West,56,6,{PAY} e,North,56,1,{PAY}",
)


def test_each_unit_closes_at_its_own_valuation(tmp_path):
    """b moves with 2,310 on the old basis, and West bears the fall to 5% on that."""
    later = {"assumptions": {"discount_rate": 0.05}}
    result = year(tmp_path, PLAN, *UNITS, later=later, by="unit", assets=ASSETS, outlook=True)
    units = {
        unit: lines(result, "obligation", unit) for unit in ("East", "West", "North", "(none)")
    }
    worth = PAY / 1.05**4
    assert [u["closing"] for u in units.values()] == approx([11 * worth, 27 * worth, worth, 0])
    assert [u["transfers"] for u in units.values()] == approx([-2310, 2310, 0, 0])
    assert units["West"]["financial_assumptions"] == approx(27 * (worth - 110))
    assert lines(result, "assets", "West")["closing"] == approx(900 * 27 / 39)
    assert result.units.filter(unit="West", step="transfers")["amount"].item() == approx(2310)
    assert result.maturity.filter(unit="West")["payments"].sum() == approx(27 * PAY)
    up = result.sensitivities.filter(unit="East", scenario="discount rate up 1 point")
    assert up["obligation"].item() == approx(11 * PAY / 1.06**4)
    assert lines(result, "measures", "West")["duration"] == approx(4)
    assert_adds_up(result)


def test_assets_by_unit(tmp_path):
    result = year(tmp_path, PLAN, *UNITS, by="unit", assets={"unit": {"west": ASSETS}})
    assert lines(result, "assets", "West") == lines(result, "assets")
    assert lines(result, "position", "East")["total"] == approx(1210)
    assert_adds_up(result)
    with pytest.raises(purna.InputError, match="Did you mean 'West'"):
        year(tmp_path, PLAN, *UNITS, by="unit", assets={"unit": {"Wesst": ASSETS}})


@pytest.mark.parametrize(
    ("assets", "message"),
    [
        (ASSETS | {"contributions": 1}, "Did you mean 'member_contributions'"),
        (ASSETS | {"benefits_paid": -150}, "at benefits_paid: it is negative"),
        (ASSETS | {"closing": "1,100"}, "'1,100' is not a number"),
        ({"opening": 800}, "`closing` is required"),
        ({"unit": {"East": ASSETS}}, "with --by"),
    ],
)
def test_faulty_assets_are_refused(tmp_path, assets, message):
    with pytest.raises(purna.InputError, match=message):
        year(tmp_path, PLAN, OLD, NEW, assets=assets)


def test_last_years_figures_and_the_report(tmp_path):
    first = year(
        tmp_path, PLAN, OLD, NEW, PAID, assets=ASSETS, by="unit", outlook=True, out=tmp_path / "1"
    )
    assert pickle.loads(pickle.dumps(first)).members["member_id"].to_list() == ["a"]
    table(NEW).write_csv(tmp_path / "old.csv")
    table(HEAD + f"a,East,57,12,{PAY}").write_csv(tmp_path / "new.csv")
    (tmp_path / "assets.toml").write_text(
        "opening = 901\nclosing = 990\nemployer_contributions = 0"
    )
    shown = run(
        *("reconcile", tmp_path / "old.csv", tmp_path / "new.csv", "--out", tmp_path / "2"),
        *("--old-basis", tmp_path / "new.toml", "--new-basis", tmp_path / "new.toml"),
        *("--set-new", "valuation.date=2027-12-31", "--last-year", tmp_path / "1"),
        *("--assets", tmp_path / "assets.toml", "--by", "unit"),
    )
    assert "its assets closed at 900, but this year's opens at 901" in shown.stderr
    assert "Last year" in shown.stdout
    for name, figure in (("note", "amount"), ("sensitivities", "change"), ("maturity", "payments")):
        assert read(tmp_path / "2", name)["last_year"].equals(getattr(first, name)[figure])
    run("verify", tmp_path / "2")
    run("report", tmp_path / "2", "--out", tmp_path / "note.html")
    page = (tmp_path / "note.html").read_text()
    assert all(words in page for words in ("Movement in plan assets", "East", "Last year"))


def test_last_year_may_be_a_result_of_the_first_release(tmp_path):
    result = year(tmp_path, PLAN, OLD, NEW, last_year=ROOT / "tests/release/0.1.0/reconciliation")
    assert lines(result, "obligation", figure="last_year")["closing"] == approx(2819248.69)
    assert "last_year_differs.date" in doubts(result)


def test_entrants_may_be_service_cost(tmp_path):
    new = HEAD + f"a,East,56,11,{PAY} b,East,56,1,{PAY}"
    result = year(tmp_path, PLAN, OLD, new, entrants_in_service_cost=True)
    assert lines(result, "profit_or_loss")["current_service_cost"] == approx(110 + 110)
    assert lines(result, "other_comprehensive_income")["total"] == approx(0, abs=1e-9)


@pytest.mark.slow
def test_ranges_of_ids_on_disk_give_the_same_result(tmp_path, monkeypatch):
    """The new census is shuffled, and has leavers, entrants and linked survivors."""
    run("init", "final-salary", tmp_path)
    monkeypatch.chdir(tmp_path)
    pl.read_parquet("census.parquet").head(600).write_parquet("old.parquet")
    run("synth", "--next-year", "old.parquet", "--basis", "basis.toml", "--out", "new.parquet")
    pl.read_parquet("new.parquet").sample(fraction=1, shuffle=True, seed=1).write_parquet(
        "new.parquet"
    )
    command = ["reconcile", "old.parquet", "new.parquet", "--movements", "new_movements.csv"]
    command += ["--old-basis", "basis.toml", "--new-basis", "basis.toml", "--no-outlook"]
    command += ["--set-new", "valuation.date=2026-12-31", "--by", "sex"]
    run(*command, "--out", "whole")
    run(*command, "--out", "ranges", "--batch-rows", 120)
    for name in ("members", "steps", "units", "note"):
        whole, ranges = (read(out, name) for out in ("whole", "ranges"))
        assert whole.sort(pl.all()).equals(ranges.sort(pl.all()))
    assert files_in("whole").keys() == files_in("ranges").keys()


def test_active_members_at_both_ends(basis):
    old = people(
        {"count": 3.0}, {"sex": "F", "age": 30.0, "service": 2.0, "salary": 200.0, "count": 1.0}
    )
    new = people({"age": 51.0, "service": 11.0, "count": 3.0})
    later = basis(valuation={"date": datetime.date(2026, 12, 31)})
    result = purna.reconcile(old, new, basis(), later, outlook=False, accept="census_cut_short")
    assert result.manifest["actives"] == {
        "opening": {"count": 4, "age": 45, "service": 8, "salary": 800},
        "closing": {"count": 3, "age": 51, "service": 11, "salary": 1000},
    }


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        ({}, None),
        ({"closing": 9000}, "imply a return of"),
        ({"opening": 0.8, "closing": 0.9, "employer_contributions": 0.12}, "the same unit"),
    ],
)
def test_a_slip_in_the_assets_does_not_hide_in_their_return(tmp_path, slip, words):
    result = year(tmp_path, PLAN, *UNITS, assets=ASSETS | slip)
    found = [d["message"] for d in result.doubts if d["name"] == "unusual.assets"]
    assert [words in message for message in found] == [True] * bool(words)


@pytest.mark.parametrize("by", ["member_id", "no_such_column"])
def test_a_poor_choice_of_units_is_blamed_on_by(basis, by):
    census, later = people(*[{}] * 2001), basis(valuation={"date": datetime.date(2026, 12, 31)})
    with pytest.raises(purna.InputError, match=r"^--by: "):
        purna.reconcile(census, census, basis(), later, by=by)
