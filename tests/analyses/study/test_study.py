"""Small studies that can be worked by hand, bad input, and the result folder."""

import datetime
import json

import polars as pl
import pytest

import purna
from purna.doubts import StoppedByDoubts
from purna.runs.events import Listener
from support import PLAIN, changed, people, read, run, write_basis

PLAN = changed(
    PLAIN,
    decrement=[
        {"name": "death", "rate": 0.01, "to": "dead"},
        {"name": "withdrawal", "rate": 0.05},
    ],
    pension={"mortality": "tmi4"},
    study={"weight": 1},
)
PLAN["benefit"].append({"name": "paid", "status": ["pensioner"], "amount": 9, "form": "pension"})


def staff(size, years=0, **usual):
    ages = ({"age": 30.0 + k % 20 + years} for k in range(size))
    return people(*ages, **{"service": 5.0 + years, "salary": 1000.0 + years} | usual)


def left(cause, *ids):
    return pl.DataFrame({"member_id": ids, "cause": cause})


def stops(*arguments, **options):
    with pytest.raises(StoppedByDoubts) as stop:
        purna.study(*arguments, **options)
    return stop.value.doubts


def test_the_dead_are_absent_and_no_rejects(basis):
    status = pl.when(pl.col("member_id") == "m1").then(pl.lit("Dead")).otherwise(pl.lit("active"))
    later = [staff(40, years).with_columns(status=status) for years in (1, 2)]
    result = purna.study([staff(40), *later], basis(PLAN))
    assert result.manifest["rows"] == {"read": 120, "valued": 118, "rejected": 0, "absent": 2}
    assert result.manifest["absent"] == {"dead": 2}
    assert result.summary["study", "exposure", "actual"].rows() == [
        ("death", 79, 1),
        ("withdrawal", 78.5, 0),
    ]
    assert result.impact["count"][0] == 39


def test_rows_that_are_left_out_keep_their_cause_and_cut_no_census_short(basis):
    """m1 to m30 die, and m31 is dropped as a pensioner. The dropped twin of m32 changes nothing.
    The last ten are not studied, since they were dropped while they waited to join."""
    first = staff(70).with_columns(status=pl.Series(["active"] * 60 + ["waiting"] * 10))
    statuses = pl.Series(["dead"] * 30 + ["pensioner"] + ["active"] * 39)
    later = staff(70, 1).with_columns(status=statuses)
    later = pl.concat([later[31].with_columns(status=pl.lit("dead")), later])
    leaving = {"name": "withdrawal", "rate": 0.05, "to": "pensioner"}
    plan = basis(
        PLAN, census={"leave_out": "status != 'active'"}, decrement=[PLAN["decrement"][0], leaving]
    )
    result = purna.study([first, later], plan, batch_rows=25)
    assert result.summary["study", "exposure", "actual"].rows() == [
        ("death", 59.5, 30),
        ("withdrawal", 44.5, 0),
    ]
    assert result.manifest["periods"][0]["unknown_causes"] == 1


def test_a_default_is_no_evidence_of_pay_but_fills_a_weight(basis):
    opening = people({}, {"salary": None}, {}, {"status": "pensioner", "age": 70.0, "salary": None})
    closing = opening.with_columns(pl.col("age") + 1, salary=pl.Series([1100.0, 900, None, None]))
    plan = basis(PLAN, defaults={"salary": 500}, study={"weight": "salary"})
    result = purna.study([opening, closing], plan, accept="defaults")
    assert result.pay["count", "opening_pay", "actual_pay"].rows() == [(1, 1000, 1100)]
    assert result.summary["weighted_exposure"].to_list() == [2500, 500, 2500]


def test_other_commands_need_no_column_of_the_weight(basis):
    plan = basis(PLAN, study={"weight": "points"})
    assert purna.value(staff(2), plan).manifest["warnings"] == []
    result = purna.study([staff(2, points=3), staff(2, 1)], plan)
    assert result.summary["weighted_exposure"].to_list() == [6, 6]


def test_a_sound_study_draws_no_doubt(basis):
    """Nothing changes in a year in which no rise is expected. Only the weight reads a default, only
    the first of two entries has a kind, and no census has the column of cohorts."""
    born = people({"birth_date": "1980-01-01"}, {"birth_date": "1985-01-01"}).drop("age")
    plan = basis(
        PLAIN,
        valuation={"cohort": "unit"},
        defaults={"points": 2},
        decrement=[{"name": "exit", "rate": 0.1, "kind": "other"}, {"name": "exit", "rate": 0.2}],
        study={"weight": "points"},
    )
    result = purna.study([born, born.with_columns(service=11.0)], plan)
    assert result.doubts == []
    assert result.summary["weighted_expected"].item() == pytest.approx(2 * 2 * (1 - 0.9 * 0.8))


def test_a_decrement_may_have_a_scenario_s_name(basis):
    """Two in ten leave by each, as the basis expects of `all` but not of `base`. A member of 58
    is then paid 1,200 in two years if they stay."""
    rates = [
        {"name": "base", "rate": 0.1, "kind": "withdrawal", "timing": "end"},
        {"name": "all", "rate": 0.2, "timing": "end"},
    ]
    plan = basis(
        PLAIN,
        assumptions={"decrements_are": "dependent"},
        decrement=rates,
        study={"weight": 1, "margin": 0.9},
    )
    ids = staff(50)["member_id"]
    movements = pl.concat([left("base", *ids[:10]), left("all", *ids[10:20])])
    censuses = [people(*[{}] * 50, age=57.0, service=9.0), people(*[{}] * 50, age=58.0)[20:]]
    result = purna.study(censuses, plan, movements=movements)
    present, proposed = (30 * 1200 * (stay / 1.05) ** 2 for stay in (0.7, 0.6))
    assert result.impact["scenario"][:4].to_list() == ["base", "base alone", "all alone", "all"]
    assert result.impact["pvfb"][:4].to_list() == pytest.approx([present, proposed] * 2)
    assert result.manifest["totals"]["base"]["pvfb"] == pytest.approx(present)


def test_pay_is_studied_where_there_is_no_rate(tmp_path):
    """The movements have a header and no rows."""
    old, new, moved, out = (tmp_path / name for name in ("a.csv", "b.csv", "moved.csv", "out"))
    staff(3).write_csv(old)
    staff(3, 1).write_csv(new)
    moved.write_text("member_id,cause,date\n")
    plan = write_basis(tmp_path / "basis.toml")
    run("study", old, new, "--basis", plan, "--movements", moved, "--out", out)
    assert read(out, "pay")["actual_pay"].sum() == 3 * 1001
    assert read(out, "impact")["scenario"].to_list() == ["base", "all"]


def test_an_empty_sex_is_a_sex_of_its_own(basis):
    censuses = [staff(60, sex=None), staff(60, 1, sex=None)[6:]]
    movements = left("withdrawal", *censuses[0]["member_id"][:6])
    plan = basis(PLAN, pension={"mortality": "0.001 * exp(0.05 * age)"})
    result = purna.study(censuses, plan, movements=movements)
    level = 1 + (6 / 1536.5835) ** 0.5 * (6 / 3 - 1)
    assert result.multipliers.filter(study="withdrawal").rows() == [
        ("withdrawal", None, "service", 5, pytest.approx(level))
    ]
    nobody, man = (people({"age": 59.0, "sex": sex}) for sex in (None, "M"))
    for member, rate in ((nobody, 0.05 * level), (man, 0.05)):
        pvfb = 0.99 * (1 - rate) * 1100 / 1.05
        assert purna.value(member, result.proposed).totals["pvfb"] == pytest.approx(pvfb)


def test_dependent_rates_share_the_room_below_one(basis):
    """Both rates double, up to 1. At 59 they would rise by 0.4 and 0.3, with 0.1 of room. At 60
    all retire at the start, so it does not matter that the others fail."""
    rates = [
        {"name": "withdrawal", "rate": "0.6 if age == 59 else 0.1 if age < 60 else log(59 - age)"},
        {"name": "disability", "rate": "0.3 if age == 59 else 0.1 if age < 60 else log(59 - age)"},
        {"name": "retirement", "rate": "age >= 60", "timing": "start"},
    ]
    plan = basis(
        PLAIN,
        valuation={"retirement_age": 62},
        decrement=rates,
        assumptions={"decrements_are": "dependent"},
        benefit={"on": ["withdrawal"], "amount": 1},
        study={"weight": 1, "margin": 0.9},
        checks={"acknowledged": ["all"]},
    )
    ids = staff(50)["member_id"]
    movements = pl.concat([left("withdrawal", *ids[:10]), left("disability", *ids[10:20])])
    result = purna.study([staff(50), staff(50, 1)[20:]], plan, movements=movements)
    pvfb = purna.value(people({"age": 59.0}), result.proposed).totals["pvfb"]
    assert pvfb == pytest.approx((0.6 + 0.1 * 4 / 7) / 1.05**0.5)


def test_a_valuation_takes_a_proposal_that_is_unusual(basis):
    movements = left("death", *staff(100)["member_id"][:20])
    plan = basis(PLAN, study={"margin": 0.5})
    result = purna.study([staff(100), staff(100, 1)[20:]], plan, movements=movements)
    assert [doubt["name"] for doubt in result.doubts] == ["proposal.unusual.death"]
    assert purna.value(staff(100, 1), result.proposed).warnings == []


def test_a_low_multiplier_leaves_the_end_of_a_table_as_it_was(basis):
    plan = basis(
        PLAN,
        tables={"short": {"csv": "age,q\n60,0.1\n61,0.3\n"}},
        pension={"mortality": "scaled(short, 0.5)", "per_year": 1},
        assumptions={"discount_rate": 0},
        checks={"acknowledged": ["all"]},
    )
    pvfb = purna.value(people({"status": "pensioner", "age": 60.0}), plan).totals["pvfb"]
    assert pvfb == pytest.approx(9 * (1 + 0.95 + 0.95 * 0.85))


def test_along_names_a_study_with_dots_and_a_first_increase_moves(basis):
    censuses = [staff(3, years, status="pensioner") for years in (40, 41)]
    rises = {"increase": 0.02, "first_increase": datetime.date(2026, 4, 1)}
    plan = purna.load_basis(
        basis(PLAN, pension=rises), {"study.along.pension.mortality": "service"}
    )
    assert purna.study(censuses, plan).multipliers["along", "key"].rows() == [("service", 45)]


@pytest.mark.parametrize(
    ("censuses", "movements", "doubt"),
    [
        ([staff(40, 1), staff(40)], None, "censuses_swapped"),
        ([staff(40), staff(40)], None, "censuses_the_same"),
        ([staff(40), staff(40, 2)], None, "censuses_apart"),
        ([staff(400), staff(400, 1)[:100]], None, "census_cut_short.new"),
        ([staff(40), staff(40, 1).with_columns(pl.col("member_id") + "x")], None, "ids_changed"),
        ([staff(40), staff(40, 1)[1:]], None, "unknown_causes"),
        ([staff(40), staff(40, 1)], left("death", "nobody"), "movement_for_nobody"),
        ([staff(40), staff(40, 1)[1:]], left("withdrawl", "m1"), "misspelt_cause.withdrawl"),
        ([staff(4), staff(4, 1, status="pensoner")], None, "misspelt_status.pensoner"),
    ],
)
def test_a_doubt_stops_it(basis, censuses, movements, doubt):
    assert doubt in stops(censuses, basis(PLAN), movements=movements)


def test_censuses_out_of_order_are_blamed_and_not_their_rows(basis):
    """At the earlier date, the later census has someone who is yet to be hired."""
    older = people({}, {}, hire_date="2010-01-01").drop("service")
    newer = people({}, {}, {"hire_date": "2025-06-01"}, hire_date="2010-01-01", age=51.0)
    assert stops([newer.drop("service"), older], basis(PLAN)) == ["censuses_swapped"]


def test_a_movement_may_be_of_a_row_that_is_left_out(basis):
    plan = basis(PLAN, census={"leave_out": "age - service == 25"})
    result = purna.study([staff(9), staff(9, 1)[1:]], plan, movements=left("death", "m1"))
    assert result.summary["actual"].sum() == 0


def test_a_death_by_another_name_is_not_lost_in_silence(basis):
    censuses = [staff(9, 40, status="pensioner"), staff(9, 41, status="pensioner")[1:]]
    result = purna.study(censuses, basis(PLAN), movements=left("died", "m1"))
    assert [doubt["name"] for doubt in result.doubts] == ["misspelt_cause.died"]
    plan = basis(PLAN, decrement=[{"name": "deces", "rate": 0.01}, PLAN["decrement"][1]])
    assert stops(censuses, plan, movements=left("deces", "m1")) == ["no_kind.deces"]


def test_a_movement_needs_only_one_census_to_know_its_member(basis):
    movements = pl.DataFrame(
        {"member_id": ["m9", "old"], "cause": "death", "date": ["2024-05-01", "2001-05-01"]}
    )
    censuses = [staff(8), staff(8, 1), staff(9, 2)]
    assert purna.study(censuses, basis(PLAN), movements=movements).doubts == []


@pytest.mark.parametrize(
    ("count", "sections", "words"),
    [
        (1, {}, "at least two censuses"),
        (31, {}, "the limit is 30"),
        (2, {"study": {"confidence": 95}}, "study.confidence"),
        (2, {"study": {"along": {"withdrawl": "age"}}}, "Did you mean 'withdrawal'"),
        (2, {"study": {"weight": "pay"}}, "study.weight"),
        (2, {"census": {"ids": "row"}}, "census.ids"),
        (2, {"decrement": [{"name": "pension.mortality", "rate": 0}]}, "two studies"),
    ],
)
def test_bad_input_is_refused(basis, count, sections, words):
    with pytest.raises(purna.InputError, match=words):
        purna.study([staff(2, years) for years in range(count)], basis(PLAN, **sections))


def test_a_movement_with_a_bad_date_is_refused(basis):
    dates = ["2025-03-01", "2025-04-01", "soon"]
    movements = pl.DataFrame({"member_id": ["m1", "m2", "m3"], "cause": "death", "date": dates})
    with pytest.raises(purna.InputError, match="row 3, column date"):
        purna.study([staff(9), staff(9, 1)[3:]], basis(PLAN), movements=movements)


class Stopping(Listener):
    def event(self, name, **facts):
        if name == "part" and facts["part"] == 2:
            raise KeyboardInterrupt


def test_a_resumed_study_remembers_the_first_exits(basis, tmp_path):
    """m1 retires, by the only movement, and dies a year later."""
    retired = pl.when(pl.col("member_id") == "m1").then(pl.lit("pensioner"))
    censuses = [staff(20), staff(20, 1).with_columns(status=retired), staff(20, 2)[1:]]
    options = {"movements": left("withdrawal", "m1"), "out": tmp_path / "out", "part_rows": 10}
    with pytest.raises(KeyboardInterrupt):
        purna.study(censuses, basis(PLAN), listener=Stopping(), accept="all", **options)
    result = purna.study(censuses, basis(PLAN), resume=True, accept="all", **options)
    assert result.summary["actual"].to_list() == [0, 1, 1]


def test_the_command_and_its_folder(tmp_path):
    (tmp_path / "rates.csv").write_text("service,q\n0,0.05\n99,0.05\n")
    tables = {"leaving": {"file": "rates.csv", "between": "step"}}
    write_basis(tmp_path / "base.toml", PLAN, tables=tables)
    plan, out, moved = tmp_path / "plan.toml", tmp_path / "out", tmp_path / "moved.csv"
    plan.write_text('extends = "base.toml"\n[[decrement]]\nname = "withdrawal"\nrate = "leaving"\n')
    paths = tmp_path / "2024.csv", tmp_path / "2025.csv"
    staff(60, unit="north").write_csv(paths[0])
    staff(60, 1)[6:].write_csv(paths[1])
    left("withdrawal", *staff(6)["member_id"]).write_csv(moved)
    options = "--basis", plan, "--movements", moved, "--by", "unit", "--out", out
    assert "came to 6, against 3 expected" in run("study", *paths, *options).stdout
    assert read(out, "pay")["group"].unique().to_list() == ["north"]
    run("verify", out)
    assert "weighted_squares" in run("schema", out, "--dialect", "duckdb").stdout
    assert purna.publish(out, f"delta:{tmp_path}/lake").tables["impact"] == 8

    for name in ("rates.csv", "base.toml"):
        (tmp_path / name).unlink()
    again = "--basis", out / "proposed/basis.toml", "--out", tmp_path / "again", "--strict"
    totals = json.loads(run("value", paths[1], *again, "--json").stdout)["totals"]
    assert totals["pvfb"] == pytest.approx(
        read(out, "impact").filter(scenario="all")["pvfb"].item()
    )
