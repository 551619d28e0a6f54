"""The doubts that come with a figure. All people and rates are invented."""

import datetime
import json
import pickle
import re
from pathlib import Path

import polars as pl
import pytest

import purna
from purna.analyses.examples.catalogue import TEMPLATES
from purna.doubts import unknown_names
from purna.screening.reference import with_tables
from support import (
    PENSIONER,
    PLAIN,
    ROOT,
    SAMPLE_BASIS,
    changed,
    pensioners,
    people,
    run,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PENSION = changed(PLAIN, pension={"mortality": "tmi4"}, benefit={"form": "pension"})
BY_POST = {"amount": "(2 if post == 'teacher' else 1) * pay"}


def doubts(census, basis, **options):
    found = purna.value(census, basis, accept="all", **options).doubts
    return {doubt["name"]: doubt["message"] for doubt in found}


def table(text, **keys):
    return {"csv": text, "between": "step", "outside": "nearest", **keys}


def improved(scale):
    rates = {"csv": "age,q\n0,0.01\n90,0.3\n130,1", "between": "step"}
    tables = {"q": rates | {"improvement": "scale", "base_year": 2020}, "scale": table(scale)}
    return {"tables": tables, "pension": {"mortality": "q"}}


def leaving(name, rate):
    return {"decrement": [{"name": name, "rate": rate}]}


WARNINGS = {"completed_service", "unused.i", "unearned.grant", "no_retirement_benefit"}
CURVE = {"discount_rate": "curve", "discount_rate_is": "spot"}
PROTECTED = "0.025 * as_of('2025-12-31', service) + 0.01 * (service - as_of('2025-12-31', service))"


@pytest.mark.parametrize(
    ("sections", "name", "words", "mended"),
    [
        (
            {"assumptions": CURVE, "tables": {"curve": table("time,z\n1,0.12\n5,0.58")}},
            "unusual.discount_rate",
            'write 0.0058, or give its table unit = "percent"',
            {"tables.curve.unit": "percent"},
        ),
        (
            {"assumptions": {"pay_growth": "g"}, "tables": {"g": table("service,g\n0,7.8\n9,4.1")}},
            "unusual.pay_growth",
            "4.1 means 410% a year",
            {"tables.g.unit": "percent"},
        ),
        (
            {"assumptions": {"pay_growth": "3 if time == 2 else 0.03"}},
            "unusual.pay_growth",
            "300%",
            {"assumptions.pay_growth": "0.3 if time == 2 else 0.03"},
        ),
        (
            {"assumptions": {"discount_rate": "0.05 / 100"}},
            "unusual.discount_rate",
            "divided by 100 twice",
            {"assumptions.discount_rate": 0},
        ),
        (
            {"pension": {"increase": 1.03}},
            "unusual.pension.increase",
            "If it is a factor, write 0.03",
            {"pension.increase": 0.03},
        ),
        (
            {"benefit": {"increase": "own"}},
            "unusual.grant.increase",
            "for 2.5 percent, write 0.025",
            {"benefit.grant.increase": "own / 100"},
        ),
        (
            {"indices": {"prices": 2.5}, "benefit": {"amount": "prices"}},
            "unusual.indices.prices",
            "250%",
            {"indices.prices": 0.025},
        ),
        (
            {"contributions": {"member": "5 * pay"}},
            "unusual.contributions.member",
            "500% of pay",
            {"contributions.member": "0.05 * pay"},
        ),
        (
            {"benefit": {"amount": "2 * service * pay"}},
            "unusual.grant.amount",
            "for 2 percent, write 0.02",
            {"benefit.grant.amount": "0.02 * service * pay"},
        ),
        (leaving("death", 0.2), "unusual.death", "20% a year", {"decrement.death.rate": 0.002}),
        (leaving("quit", 0.95), "unusual.quit", "of staying", {"decrement.quit.rate": 0.05}),
        (
            {"pension": {"mortality": "1 - tmi4(age=min(age, 105))"}},
            "unusual.pension.mortality",
            "chances of surviving",
            {"pension.mortality": "tmi4"},
        ),
        (
            improved("age,f\n60,0.985\n120,1"),
            "unusual.scale",
            "reduction factors, give 1 less each: 0.015",
            {"tables.scale.csv": "age,f\n60,0.015\n120,0"},
        ),
        (
            improved("age,f\n0,-0.03\n60,-0.02\n120,0.001"),
            "unusual.scale",
            "change the signs",
            {"tables.scale.csv": "age,f\n0,0.03\n60,0.02\n120,-0.001"},
        ),
        (
            improved("year,f\n1,0.02\n2,0.01"),
            "outside_keys.scale",
            "calendar years",
            {"tables.scale.csv": "year,f\n2021,0.02\n2022,0.01"},
        ),
        (
            {"assumptions": {"pay_growth": "g"}, "tables": {"g": table("Year,g\n1,0.1\n4,0.03")}},
            "outside_keys.g",
            "write g(year=time + 1)",
            {"assumptions.pay_growth": "g(year=time + 1)"},
        ),
        (
            {"benefit": {"amount": "f"}, "tables": {"f": table("age,f\n660,0.7\n780,1")}},
            "outside_keys.f",
            "`age` runs from 660 to 780",
            {"benefit.grant.amount": "f(age=12 * age)"},
        ),
        (
            {
                "derived": {"rate": "f"},
                "tables": {"f": table("salary,f\n0.5,0.01\n2,0.02", keys=["salary"])},
                "benefit": {"amount": "rate * pay"},
            },
            "outside_keys.f",
            "only read from 1000 to 1000",
            {"derived.rate": "f(salary=salary / 1000)"},
        ),
        (
            {"definitions": {"rate": PROTECTED}, "benefit": {"amount": "rate * pay"}},
            "attribution.grant",
            'attribution = "formula"',
            {"benefit.grant.attribution": "rate"},
        ),
        (
            {"benefit": {"amount": "min(service, 20) * pay"}},
            "attribution.grant",
            'attribution = "service"',
            {"benefit.grant.attribution": "min(service, 20)"},
        ),
        (
            {"pension": {"spouse_age_difference": "own + 30 - age"}, "benefit": {"life": "spouse"}},
            "spouse_never_ages.pension.spouse_age_difference",
            "`spouse_age`",
            {"pension.spouse_age_difference": "own"},
        ),
        (
            {"pension": {"increase": "0.03 * own / service"}},
            "completed_service",
            "`exit_service`",
            {"pension.increase": "0.03 if service > 5 else 0"},
        ),
        (
            {"benefit": {"start_age": "61 + 4 / 12"}},
            "rounded_years.grant.start_age",
            '61.3333 is rounded to 61. To value the part of a year, set part_years = "blend"',
            {"pension.part_years": "round"},
        ),
        (
            leaving("early", "q") | {"tables": {"q": table("age,Rate (%)\n20,0.4\n50,0.3")}},
            "unit.q",
            'set unit = "percent"',
            {"tables.q.unit": "percent"},
        ),
        (
            {"benefit": {"certain": 120}},
            "unusual.grant.certain",
            "For so many months, write 10",
            {"benefit.grant.certain": 10},
        ),
        (
            {"parameters": {"i": 0.06}, "definitions": {"rate": "i"}},
            "unused.i",
            "parameters.i is unused",
            {"assumptions.discount_rate": "rate"},
        ),
        (
            {"benefit": {"when": "service >= 120"}},
            "unearned.grant",
            "earned by nobody",
            {"benefit.grant.when": "service < 5"},  # outgrown, but sound
        ),
        (
            leaving("early", 0.1) | {"benefit": {"on": ["early"]}},
            "no_retirement_benefit",
            "get nothing",
            {"benefit.grant.on": ["early", "retirement"]},
        ),
        (
            {"benefit": {"amount": "pay * (status != 'actve')"}},
            "unmatched_code.status",
            "'actve', which no benefit names",
            {"benefit.grant.amount": "pay * (status == 'active')"},
        ),
        (
            {"checks": {"usual": {"salary": [9000, 90_000]}}},
            "unusual.salary",
            'If it is monthly, add under [derived]: salary = "12 * salary"',
            {"derived.salary": "12 * salary"},
        ),
    ],
)
def test_doubt_and_its_mending(basis, sections, name, words, mended):
    path, census = basis(PENSION, **sections), people({"age": 40.0, "own": 2.5, "status": "active"})
    found = {d["name"]: d for d in purna.value(census, path, accept="all").doubts}[name]
    assert words in found["message"]
    assert found["grade"] == ("warning" if name in WARNINGS else "stop")
    assert doubts(census, purna.load_basis(path, mended)) == {}


@pytest.mark.parametrize(
    ("row", "name"),
    [
        ({"age": 30.0, "service": 15.1}, "hired_young"),
        ({"age": 14.0, "service": 0.0}, "active_young"),
        ({"age": 65.1}, "active_old"),
        ({"age": 111.0, "retirement_age": 111}, "aged_over_110"),
    ],
)
def test_impossible_people(basis, row, name):
    census = people({"age": 30.0, "service": 15.0}, row, {"age": 65.0}, row | {"salary": None})
    found = doubts(census, basis(), allow_rejects=1)
    assert found.keys() == {name, "rejected_rows"}
    assert "1 member" in found[name] and "(row 2)" in found[name]


def test_a_benefit_may_be_for_members_yet_to_join(basis):
    path = basis(benefit={"when": "hire_date >= '2029-01-01'"})
    assert doubts(people({"hire_date": "2016-01-01"}), path) == {}


def test_code_that_matches_no_row(basis):
    path = basis(benefit=BY_POST)
    found = doubts(people({"post": "clerk"}, {"post": "Techer"}), path)["unmatched_code.post"]
    assert "for 'teacher'" in found and "are 'Techer', 'clerk', with the nearest first" in found
    assert doubts(people({"post": "clerk"}, {"post": "TEACHER"}), path) == {}
    either = basis(benefit={"amount": "pay * (post in ('teacher', 'clerk'))"})
    assert doubts(people({"post": "clerk"}), either) == {}
    copied = basis(derived={"job": "post"}, benefit={"amount": "pay * (1 + (job == 'nurse'))"})
    assert "unmatched_code.post" in doubts(people({"post": "nursing"}), copied)


def test_declared_codes(basis):
    checks = {"codes": {"post": ["teacher", "Clerk"], "tier": [1, 2]}}
    census = people({}, {"post": "techer"}, {"tier": 3}, {"tier": None}, post="clerk", tier=1)
    found = purna.value(census, basis(benefit=BY_POST, checks=checks), allow_rejects=2)
    assert found.rejects["reason"].to_list() == [
        "'techer' is not among checks.codes.post",
        "3 is not among checks.codes.tier",
    ]
    assert [doubt["name"] for doubt in found.doubts] == ["rejected_rows"]
    misspelt = basis(benefit={"amount": "pay * (1 + (post == 'clerc'))"}, checks=checks)
    assert "does not list" in doubts(census[0], misspelt)["unmatched_code.post"]


@pytest.fixture(scope="module")
def templates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("templates")
    for name in TEMPLATES:
        run("init", name, folder / name)
    return folder


@pytest.mark.parametrize(
    ("rows", "names"),
    [
        ("NIP,TGL LAHIR,JENIS KELAMIN,GOLONGAN\n197303011996031009,1973-03-01,M,III/d", set()),
        ("NIP,TGL LAHIR,GOLONGAN\n197303011996031009,1978-03-01,III/d", {"against_nip"}),
        ("NIP,JENIS KELAMIN,GOLONGAN\n197303011996031009,F,III/d", {"against_nip"}),
        ("NIP,GOLONGAN,pension\n196503011990031001,III/d,20300000", {"no_status"}),
        (
            "NIP,TGL LAHIR,GOLONGAN\n197303011996031009,1900-01-01,III/d",
            {"against_nip", "aged_over_110", "active_old"},
        ),
    ],
)
def test_civil_servants(templates, tmp_path, rows, names):
    (tmp_path / "c.csv").write_text(rows + "\n")
    assert doubts(tmp_path / "c.csv", templates / "pns/basis.toml").keys() == names


def test_no_false_alarm_in_the_templates_or_the_sample(templates):
    for basis in [SAMPLE_BASIS, *templates.glob("*/basis.toml")]:
        assert doubts(basis.with_name("census.parquet"), basis) == {}, basis


def test_no_false_alarm_in_real_plans(shared):
    texas = (pl.read_csv(shared / f"texas_trs_2024/{n}.csv") for n in ("actives", "pensioners"))
    assert doubts(pl.concat(texas, how="diagonal"), ROOT / "tests/valuation/texas.toml") == {}
    florida = shared / "florida_frs_2022"
    some = pl.read_csv(florida / "census.csv").gather_every(97)
    assert doubts(some, florida / "basis.toml") == {}
    assert doubts(some, ROOT / "tests/valuation/florida.toml") == {}


def test_doubts_do_not_depend_on_how_the_census_is_cut(basis, tmp_path):
    rows = [{"age": 20.0 + k % 47, "post": f"P{k % 7}", "own": k / 30} for k in range(300)]
    people(*rows, service=6.0).write_parquet(tmp_path / "c.parquet")
    path = basis(benefit=BY_POST, assumptions={"pay_growth": "own / 10"})
    found = []
    for cut in ([], ["--batch-rows", 37, "--part-rows", 100, "--threads", 2]):
        out = tmp_path / f"out{len(cut)}"
        run("value", tmp_path / "c.parquet", "--basis", path, "--out", out, "--accept=all", *cut)
        found.append(json.loads((out / "manifest.json").read_text())["doubts"])
    assert found[0] == found[1]
    assert len(found[0]) == 5


@pytest.mark.parametrize("command", ["value", "sweep", "compare", "reconcile"])
def test_every_command_warns_and_a_strict_one_stops(basis, tmp_path, command):
    census, out = tmp_path / "c.csv", tmp_path / "out"
    people({"post": "clerk"}).write_csv(census)
    people({"post": "clerk", "age": 49.0, "service": 9.0}).write_csv(tmp_path / "old.csv")

    def arguments(*acknowledged):
        document = changed(PLAIN, benefit=BY_POST, checks={"acknowledged": acknowledged})
        path, old = (
            basis(document),
            basis(document, valuation={"date": datetime.date(2024, 12, 31)}),
        )
        own = {
            "value": [census, "--basis", path],
            "sweep": [census, "--basis", path, "--sensitivities"],
            "compare": [census, "--basis", path, "--with", path],
            "reconcile": [tmp_path / "old.csv", census, "--old-basis", old, "--new-basis", path],
        }
        return [command, *own[command], "--out", out, "--overwrite"]

    assert '"unmatched_code.post"]' in run(*arguments(), "--strict", status=1).stderr
    assert not out.exists()
    assert "[unmatched_code.post]" in run(*arguments()).stderr
    assert "'clerk'" in json.loads((out / "manifest.json").read_text())["warnings"][-1]
    assert "Warning" not in run(*arguments("unmatched_code"), "--strict").stderr
    manifest = json.loads((out / "manifest.json").read_text())
    assert (manifest["warnings"], manifest["doubts"][-1]["acknowledged"]) == ([], True)


def test_the_api_warns_and_its_results_carry_the_doubts(basis):
    path = basis(PENSIONER, parameters={"spare": 1})
    with pytest.warns(UserWarning, match=r"parameters.spare is unused.*\[unused.spare\]"):
        found = purna.value(pensioners(), path)
    assert pickle.loads(pickle.dumps(found)).warnings == [found.doubts[0]["message"]]
    with pytest.raises(purna.InputError, match="strict"):
        purna.value(pensioners(), path, strict=True)
    with pytest.warns(UserWarning, match="hired before age 15"):
        purna.explain(people({"service": 40.0}), basis(), "m1")


def test_a_sweep_has_the_doubts_of_its_scenarios(basis):
    def names(vary, **sections):
        swept = purna.sweep(people(), basis(**sections), vary, accept="all")
        assert all(d["grade"] == "stop" for d in swept.doubts)
        return {d["name"]: d["message"] for d in swept.doubts}

    assert names({"discount": [0.06, 0.07]}, parameters={"discount": 0.05}).keys() == {
        "unused.discount"
    }
    growth = {"parameters": {"g": 3}, "assumptions": {"pay_growth": "g"}}
    assert names({"g": [0.02, 0.03]}, **growth) == {}
    assert "400%" in names({"g": [0.02, 4, 0.03]}, **growth)["unusual.pay_growth"]
    assert names({"assumptions.pay_growth": [0.02, "other"]}, definitions={"other": 0.03}) == {}


def test_every_doubt_in_the_source_has_a_grade():
    sources = "".join(path.read_text() for path in Path(purna.__file__).parent.rglob("*.py"))
    names = set(re.findall(r'(?:Doubt|DataCheck|Finding)\(\s*f?"(\w+)', sources))
    assert len(names) > 40
    assert unknown_names(names) == {}


def test_the_manual_has_the_table_of_doubts():
    page = (ROOT / "docs/doubts.md").read_text("utf-8")
    assert with_tables(page) == page, "run `make reference`"


@pytest.mark.parametrize(
    ("condition", "codes", "name"),
    [
        ("x == 'teacher'", ["teacher", "Techer"], "misspelt_code.x"),
        ("x == 'head teacher'", ["head teacher", "head taecher"], "misspelt_code.x"),
        ("x == 'teacher'", ["teacher", "teachers"], "misspelt_code.x"),
        ("x == 'part time'", ["part time", "Part-time."], "misspelt_code.x"),
        ("x == 'a'", ["a", "a+"], None),
        ("x in ('teacher', 'techer')", ["teacher", "techer"], None),
        ("x == 'class i'", ["class i", "class ii", "class a"], None),
        ("x == 'level1'", ["level1", "level10"], None),
        ("x >= '9'", ["9", "10"], "numbers_as_text.x"),
        ("x >= '09'", ["09", "10"], None),
        *(("has(x)", ["2020-01-31", z], "placeholder.x") for z in ("nil", "#N/A")),
        *(("has(x)", ["Ann", z], "placeholder.x") for z in (".", "#REF!")),
        ("has(x)", ["Ann", "-", "0"], None),
        ("has(x)", ["2020-01-31", "NULL", "0000-00-00"], None),
    ],
)
def test_cells_that_would_take_the_wrong_branch(basis, condition, codes, name):
    census = people(*({"x": code} for code in codes))
    found = doubts(census, basis(benefit={"amount": f"pay * (1 + ({condition}))"}))
    assert list(found) == ([name] if name else [])


@pytest.mark.parametrize("column", ["salary", "count"])
def test_a_total_without_a_label_is_known_by_its_sum(basis, column):
    def found(last, sex):
        rows = [{column: z, "sex": sex} for z in (10.0, 25.0, 30.0, last)]
        return list(doubts(people(*rows), basis()))

    assert found(65.0, None) == ["total_valued"]
    assert found(64.0, None) == found(65.0, "F") == []


def test_a_date_without_quotes(basis):
    with pytest.raises(purna.InputError, match="in quotes, as in '2014-01-01'"):
        purna.load_basis(basis(benefit={"when": "hire_date < 2014-01-01"}))
