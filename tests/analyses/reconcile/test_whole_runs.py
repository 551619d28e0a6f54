"""A year end with the other features of a basis and of a run."""

import datetime

import polars as pl
import pytest
from pytest import approx
from years import NEXT_DATE, doubts, lines, moved, stop, table, year

import purna
from purna.runs.events import Listener
from support import PLAIN, ROOT, changed, run, write_basis

PLAN = changed(
    PLAIN,
    parameters={"married": 0.8, "inflation": 0.02},
    assumptions={"pay_growth": "inflation", "demographic": ["married"], "financial": ["inflation"]},
    benefit={"amount": "married * service * pay"},
)
HEAD = "member_id,age,service,salary "
OLD, NEW = HEAD + "a,50,10,100", HEAD + "a,51,11,102"


def changes(result):
    return dict(result.sensitivities["scenario", "change"].rows())


def test_sensitivities_take_the_basiss_own_assumptions(tmp_path):
    result = year(tmp_path, PLAN, OLD, NEW, outlook=True)
    closing = result.totals["closing"]
    assert changes(result)["married up 10%"] == approx(closing / 10)
    assert changes(result)["inflation up 1 point"] == approx(closing * ((1.03 / 1.02) ** 9 - 1))


def test_sensitivities_from_a_file_of_scenarios(tmp_path):
    (tmp_path / "s.csv").write_text(
        "scenario,married,assumptions.discount_rate\nFewer wed,0.4,\nNo interest,,0\n"
    )
    result = year(tmp_path, PLAN, OLD, NEW, scenarios=tmp_path / "s.csv", out=tmp_path / "out")
    closing = result.totals["closing"]
    assert changes(result) == approx(
        {"Fewer wed": -closing / 2, "No interest": closing * (1.05**9 - 1)}
    )
    run("report", tmp_path / "out", "--out", tmp_path / "note.html")
    assert "Fewer wed" in (tmp_path / "note.html").read_text()
    with pytest.raises(purna.InputError, match="maried"):
        year(tmp_path, PLAN, OLD, NEW, scenarios=[{"maried": 0.4}])


def test_each_census_is_opened_once(tmp_path):
    opened = []

    class Counter(Listener):
        def event(self, name, **facts):
            opened.append(name)

    curve = changed(
        PLAN, assumptions={"discount_rate": "0.04 + time / 900", "discount_rate_is": "spot"}
    )
    result = year(tmp_path, curve, OLD, NEW, outlook=True, listener=Counter())
    assert opened.count("census") == 2
    assert result.sensitivities.height and result.maturity.height


def test_a_basis_that_extends_last_years_with_tranches_and_defaults(tmp_path):
    """The new tranche doubles from the first day. b's pay is the mean of the others'."""
    plan = changed(
        PLAIN,
        tranches={"old": {"earned": "min(service, 4)"}, "new": {"earned": "max(service - 4, 0)"}},
        defaults={"salary": {"mean_of": []}},
        benefit={"amount": "earned * pay", "attribution": "formula", "tranches": ["old", "new"]},
    )
    old = write_basis(tmp_path / "old.toml", plan)
    doubled = {"new": {"earned": "2 * max(service - 4, 0)"}}
    new = write_basis(
        tmp_path / "new.toml", {"extends": "old.toml"}, valuation=NEXT_DATE, tranches=doubled
    )
    censuses = [table(HEAD + f"a,{50 + k},{10 + k},100 b,{50 + k},{10 + k},") for k in (0, 1)]
    options = {"outlook": False, "accept": "defaults"}
    with pytest.raises(purna.InputError, match=r"grant\.new\.amount"):
        purna.reconcile(*censuses, old, new, **options)
    steps = purna.reconcile(*censuses, old, new, amended="2026-01-01", **options).totals
    assert moved(steps) == {"plan_rules"}
    assert (steps["plan_rules"], steps["service_cost"]) == approx((1200 / 1.05**10, 400 / 1.05**10))


def test_an_amendment_in_interim_accounts(tmp_path):
    later = {
        "valuation": {"date": datetime.date(2026, 6, 30)},
        "benefit": {"amount": "2 * married * service * pay"},
    }
    new = HEAD + "a,50.49,10.5,100"
    result = year(tmp_path, PLAN, OLD, new, later=later, amended="2026-01-01")
    opening = result.totals["opening"]
    assert (result.totals["plan_rules"], result.totals["service_cost"]) == approx(
        (opening, opening / 10)
    )
    assert result.totals["unexplained"] == approx(0, abs=1e-9)


def test_an_old_census_without_a_column_of_the_new_basis(tmp_path):
    old, new = OLD + " b,50,10,100", "member_id,age,service,salary,extra a,51,11,102,0.01"
    moves = "member_id,event,benefits_paid b,settlement,600"
    later = {"assumptions": {"pay_growth": "inflation + extra"}}
    assert "extra" in stop("events_on_old_assumptions", tmp_path, PLAN, old, new, moves, later)
    later = {"benefit": {"amount": "married * service * pay + extra"}}
    with pytest.raises(purna.InputError, match="give the closing date as --amended"):
        year(tmp_path, PLAN, old, new, moves, later, amended="2026-03-01")
    assert not doubts(year(tmp_path, PLAN, old, new, moves, later, amended="2026-12-31")) - {
        "attribution.grant"
    }


def test_movements_without_rows_or_of_members_in_neither_census(tmp_path):
    empty = pl.DataFrame(schema={"member_id": pl.String, "cause": pl.String})
    assert not moved(year(tmp_path, PLAN, OLD, NEW, movements=empty).totals)
    result = year(
        tmp_path, PLAN, OLD, NEW, "member_id,benefits_paid x,7", by="age", out=tmp_path / "out"
    )
    assert (result.totals["benefits_paid"], result.totals["experience_new_entrants"]) == (-7, 7)
    run("verify", tmp_path / "out")


def test_a_stored_note_serves_as_last_year(tmp_path):
    stored = ROOT / "tests/release/0.2.0/reconciliation"
    result = year(tmp_path, PLAN, OLD, NEW, last_year=stored, out=tmp_path / "out")
    last = lines(result, "obligation", figure="last_year")
    assert last["closing"] > 0
    assert last["prices"] is None
    run("report", tmp_path / "out", "--out", tmp_path / "note.xlsx")
