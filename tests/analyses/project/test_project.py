"""project: small plans that are worked out by hand, bad input, and what the command gives."""

import json
import pickle
import re
import zipfile

import numpy as np
import polars as pl
import pytest
from pytest import approx

import purna
from support import PLAIN, changed, people, read, run

ENTRANTS = "sex,age,salary,count\nM,57,500,1\n"
# The man of `people` retires at time 10 with 2,000. An entrant gets 150 after three years.
PLAN = changed(
    PLAIN,
    checks={
        "acknowledged": [
            "entrants_pay",
            "active_young",
            "attribution",
            "mixed_salaries",
            "unusual.accounts",
            "unusual.grant",
        ]
    },
    parameters={"rise": 0, "gain": 0},
    assumptions={"discount_rate": 0, "pay_growth": "rise"},
    projection={"years": 14, "entrants": "entrants.csv", "entrant_pay_growth": 0},
    funding={"assets": 1000, "investment_return": "gain", "employer_pays": "0.05 * payroll"},
)


@pytest.fixture
def plan(basis, tmp_path):
    def write(entrants=ENTRANTS, **sections):
        (tmp_path / "entrants.csv").write_text(entrants)
        return basis(PLAN, **sections)

    return write


@pytest.fixture
def paths(tmp_path):
    def write(text):
        (tmp_path / "paths.csv").write_text(text)
        return tmp_path / "paths.csv"

    return write


def level(name, *values, years=14):
    """A path for each value."""
    rows = (f"{k},{time},{z}\n" for k, z in enumerate(values, 1) for time in range(years + 1))
    return f"path,time,{name}\n{''.join(rows)}"


def test_a_leaver_is_replaced_and_the_fund_runs_out(plan):
    result = pickle.loads(pickle.dumps(purna.project(people(), plan())))
    years, fund = result.years, result.fund
    assert years["hires"].to_list() == [0] * 10 + [1, 0, 0, 1, 0]
    assert years["payments"].to_list() == approx([0] * 10 + [2000, 0, 0, 150, 0])
    assert years["liability_puc"][9:].to_list() == approx([1900, 2000, 50, 100, 150, 50])
    assert fund["assets"][10:].to_list() == approx([1500, 0, 25, 50, 0])
    assert fund["shortfall"][10:].to_list() == approx([475, 0, 0, 75, 0])
    assert result.manifest["fund_runs_out"] == 2036
    assert result.paths is None and not result.warnings


def test_ratios_and_todays_prices(plan):
    pension = {"form": "pension", "mortality": 0, "term": 2, "per_year": 1}
    keys = {"gdp": "1e5 + 1e4 * time", "inflation": 0.1}
    outlook = purna.project(people(count=3), plan(benefit=pension, projection=keys)).outlook
    assert outlook["beneficiaries"][9:].to_list() == approx([0, 3, 3, 0, 3, 3])
    expected = {
        "actives_per_beneficiary": 1,
        "payments_to_payroll": 4,
        "payments_to_gdp": 0.03,
        "payments_in_todays_prices": 6000 / 1.1**10,
        "employer_rate": 0.05,
    }
    assert outlook.select(*expected).row(10, named=True) == approx(expected)
    assert outlook["actives_per_beneficiary"][0] is None


def test_an_entrants_account_opens_at_nothing(plan):
    account = {"savings": {"credit": "0.1 * pay", "interest": 0.5, "opening": "balance"}}
    entrants = "age,salary,balance\n58,500,9999\n"
    path = plan(entrants, accounts=account, benefit={"amount": "savings"})
    payments = purna.project(people(age=59.0, balance=40), path).years["payments"]
    assert payments[:4].to_list() == approx([0, 40 * 1.5 + 100, 0, 50 * 1.5 + 50])


def test_retirement_ages_that_are_not_whole(plan):
    """A quarter of each person stays for a year more."""
    path = plan("age,salary\n59,0\n", valuation={"retirement_age": 60.25})
    years = purna.project(people(age=59.0), path).years
    assert years["hires"][:3].to_list() == approx([0, 0.75, 0.25 + 0.75**2])
    assert years["payments"][:3].to_list() == approx([0, 0.75 * 1100, 0.25 * 1200])


def test_a_new_plan_hires_though_it_has_no_actives(plan):
    held = [*PLAIN["benefit"], {"name": "x", "status": ["old"], "amount": 0, "form": "lump_sum"}]
    result = purna.project(people(status="old"), plan(benefit=held, projection={"hires": 2}))
    assert result.years["in_service"][:5].to_list() == [0, 2, 4, 6, 6]
    assert result.fund["funded_ratio"][:2].to_list() == [None, None]


def test_units_hire_by_a_table_and_groups_add_up(plan):
    census = people({"unit": "Mill"}, {"unit": " mill"}, {"unit": "shop"}, {"unit": None})
    quota = {"quota": {"csv": "unit,n\nmill,2\nshop,5\n", "keys": ["unit"]}}
    keys = {"hire_within": "unit", "hires": "quota if has(unit) else 1"}
    result = purna.project(census, plan(tables=quota, projection=keys), by="unit")
    assert result.groups.filter(time=1)["joined", "group", "in_service"].rows() == [
        *[("census", None, 1), ("census", "Mill", 2), ("census", "shop", 1)],
        *[("entrants", None, 1), ("entrants", "Mill", 2), ("entrants", "shop", 5)],
    ]
    sums = result.groups.group_by("time").agg(pl.col("pvfb").sum()).sort("time")
    assert sums["pvfb"].to_list() == approx(result.years["pvfb"].to_list())


def test_entrants_who_are_valued_in_several_parts(plan):
    """Each of 2,400 joins with a weight of 1, and is still in service at the end."""
    rows = "".join(f"{'MF'[k % 2]},{20 + k % 25},{k}\n" for k in range(200))
    path = plan(f"sex,age,salary\n{rows}", projection={"years": 12, "hires": 200})
    entrants = purna.project(people(), path, by="sex").groups.filter(joined="entrants", time=12)
    assert entrants["group"].to_list() == ["F", "M"]
    assert entrants["payroll"].to_list() == approx([12 * 100 * 100, 12 * 100 * 99])


def test_the_longest_careers_at_the_latest_time(plan):
    pension = {"amount": 1, "form": "pension", "mortality": 0, "certain": 90, "term": 90}
    keys = {"years": 150, "hires": "time == 150"}
    path = plan(
        "age,salary\n0,1\n", valuation={"retirement_age": 130}, benefit=pension, projection=keys
    )
    entrants = purna.project(people(), path).groups.filter(joined="entrants")
    assert entrants["pvfb", "normal_cost_puc"].row(-1) == approx((90, 90 / 130))


def test_the_chance_of_running_out(plan, paths):
    """At 0% the fund is short at time 10. At 5% it has over 2,200 by then."""
    result = purna.project(people(), plan(), paths=paths(level("gain", 0, 0.05, 0.05, 0.1)))
    assert result.manifest["chance_of_running_out"] == {"2036": 0.25, "2040": 0.25}
    assert result.paths.filter(time=1)["assets"].to_list() == approx([1050, 1102.5, 1102.5, 1155])


def test_a_row_that_fails_on_one_path_is_in_no_figure(plan):
    path = plan(assumptions={"pay_growth": "rise * risk"}, projection={"entrants": None})
    census, moves = people({"risk": 1}, {"risk": 10}), level("rise", 0, -0.5).encode()
    with pytest.raises(purna.InputError, match="(?s)on path 2.*--allow-rejects 1"):
        purna.project(census, path, paths=pl.read_csv(moves))
    result = purna.project(census, path, paths=pl.read_csv(moves), allow_rejects=1)
    assert result.rejects["member_id"].to_list() == ["m2"] and result.years["payroll"][1] == 1000
    assert result.paths.filter(time=1)["payroll"].to_list() == [1000, 500]


@pytest.mark.parametrize(
    ("entrants", "message"),
    [
        ("salary\n1\n", "there is no column age"),
        ("age,salary\n", "has no rows"),
        ("age\n30\n", "row 1.*\nThe file has no column salary"),
        ("age,salary\n30,1\n30.5,1\n", "row 2: one who joins in 2027 .* not whole"),
        ("age,salary\n60,1\n", "row 1.* not a year under the retirement age"),
        ("age,salary\n30,1\nold,1\n", "row 2, column age: 'old' is not a number"),
        ("age,salary,count\n30,1,-1\n", "row 1.* count is -1"),
        ("age,salary,count\n30,1,0\n", "hired in 2036, but no row has a weight"),
        ("age,salary\n30,1e300\n", "row 1: one who joins in 2036 .* too large"),
        ("age,salary\n" + "30,1\n" * 2001, "2,001 rows, and the most is 2,000"),
    ],
    ids=range(10),
)
def test_a_bad_file_of_entrants(plan, entrants, message):
    with pytest.raises(purna.InputError, match=f"entrants.csv.*{message}"):
        purna.project(people(), plan(entrants))


def test_weights_of_any_size(plan):
    path = plan("age,salary,count\n30,100,1e308\n30,300,1e308\n")
    assert purna.project(people(), path).years["payroll"][10] == approx(200)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"projection": {"years": None}}, "projection.years: .* from 1 to 150"),
        ({"projection": {"years": 151}}, "projection.years: .* from 1 to 150"),
        ({"projection": {"entrants": "nobody.csv"}}, "projection.entrants: there is no file"),
        ({"projection": {"entrant_pay_growth": None}}, "needs `entrant_pay_growth`"),
        ({"projection": {"hires": 1, "workforce_growth": 0}}, "projection.hires: .* both"),
        ({"projection": {"hires": "1 / (time - 3)"}}, "projection.hires: in 2029"),
        ({"projection": {"hires": "age"}}, "`age` is not known here"),
        ({"projection": {"workforce_growth": 1e300}}, "workforce_growth: at time 1, over"),
        ({"projection": {"hire_within": "unit"}}, "hire_within: .* no column `unit`"),
        ({"funding": {"investment_return": -1}}, "investment_return: .* above -1"),
        ({"funding": {"employer_pays": "previous('payroll')"}}, "no year before this one"),
        ({"funding": {"expenses": "employer_pays"}}, "not known until this key is"),
        ({"funding": {"method": "tuc"}}, "funding.method: .* does not compute tuc"),
        ({"funding": {"corridor": 20}}, "funding.corridor: it must be from 0 to 1"),
        (
            {"funding": {"expenses": "funded_ratio"}, "projection": {"entrants": None}},
            "in 2037 .* the liability is 0",
        ),
    ],
)
def test_a_bad_key(plan, sections, message):
    with pytest.raises(purna.InputError, match=message):
        purna.project(people(), plan(**sections))


@pytest.mark.parametrize(
    ("text", "sections", "message"),
    [
        ("time,gain\n0,1\n", {}, "no column path"),
        ("path,time\n1,0\n", {}, "no parameter moves"),
        (level("gian", 0), {}, "'gian' is no parameter .*\nDid you mean 'gain'"),
        (level("gain", ""), {}, "row 1: gain is empty"),
        (level("gain", "high"), {}, "row 1, column gain: 'high' is not a number"),
        ("path,time,gain\n1,0,0\n1,2,0\n", {}, "row 2: the path 1 lacks the year before"),
        ("path,year,gain\n1,2026,0\n1,2026,0\n", {}, "row 2: the path 1 has this year twice"),
        ("path,time,gain\n1,0.5,0\n", {}, "row 1: the time is 0.5"),
        (level("gain", 0, -1), {}, "investment_return: in 2026 .* on path 2"),
        (level("rise", *[0] * 2001, years=0), {}, "at most 2,000 paths"),
        (level("gain", *[0] * 40_000, years=0), {"projection": {"years": 150}}, "5,000,000 rows"),
        (level("rise", 0), {"funding": {"employer_pays": None}}, "employer_pays: .* foresee"),
        (level("rise", 0), {"assumptions": {"discount_rate": "rise"}}, "discount_rate: .* cannot"),
        (level("rise", 0), {"valuation": {"retirement_age": "60 + rise"}}, "age: .* cannot move"),
        (level("rise", 0), {"benefit": {"amount": "career_pay(rise)"}}, "career_pay.. reads it"),
        (
            level("rise", 0),
            {"definitions": {"more": "1 + rise"}, "derived": {"salary": "salary * more"}},
            "derived.salary: the paths move `rise`",
        ),
    ],
    ids=range(16),
)
def test_bad_paths(plan, paths, text, sections, message):
    with pytest.raises(purna.InputError, match=message):
        purna.project(people(), plan(**sections), paths=paths(text))


def test_an_unknown_column_to_group_by(plan):
    with pytest.raises(purna.InputError, match="^--by: .* no column `unit`"):
        purna.project(people(), plan(), by="unit")


def test_an_entrants_dates_move_on(plan):
    """Each is 57 on joining, with a spouse of 50 and a licence that was granted a year before."""
    amount = "years_since(spouse_birth_date) + 1000 * (licensed >= '2036-01-01')"
    entrants = "age,salary,spouse_birth_date,licensed\n57,500,1976-01-01,2025-01-01\n"
    census = people(spouse_birth_date="1976-01-01", licensed="2000-01-01")
    path = plan(entrants, benefit={"amount": amount}, projection={"years": 16})
    payments = purna.project(census, path).years["payments"]
    # In a benefit, years_since is counted to time 0. They join at times 10 and 13.
    assert payments[[10, 13, 16]].to_list() == approx([50, 40, 37 + 1000])
    with pytest.raises(purna.InputError, match="row 1.*spouse_birth_date is after the day of join"):
        purna.project(census, plan(entrants.replace("1976", "2076"), benefit={"amount": amount}))


def test_a_closed_tranche_is_earned_and_future_service_is_not(plan):
    """The member has 300 earned, and earns 10 a year. Entrants have only their own years."""
    tranches = {"old": {"earned": "frozen"}, "new": {"earned": "10 * future_service"}}
    benefit = {"tranches": ["old", "new"], "amount": "earned", "attribution": "formula"}
    path = plan("age,salary,frozen\n57,500,0\n", tranches=tranches, benefit=benefit)
    result = purna.project(people(frozen=300), path)
    expected = [300 + 10 * u for u in range(11)] + [10, 20, 30, 10]
    assert result.years["liability_puc"].to_list() == approx(expected)
    paid = result.benefits.filter(pl.col("payments") > 0)["time", "tranche", "payments"]
    assert paid.rows() == [(10, "old", 300), (10, "new", 100), (13, "new", 30)]


def test_a_spouse_is_as_old_for_each_entrant(plan):
    """Each widow is 57 when the entrant joins, and so is paid at 60 and 61 and dies."""
    widow = {"form": "pension", "life": "spouse", "amount": 1, "per_year": 1}
    widow |= {"mortality": "age >= 61", "spouse_age": "years_since(spouse_birth_date)"}
    entrants = "sex,age,salary,spouse_birth_date\nM,57,500,1969-01-01\n"
    path = plan(entrants, benefit=widow, projection={"years": 20})
    payments = purna.project(people(spouse_birth_date="1976-01-01"), path).years["payments"]
    assert payments[10:].to_list() == approx([1, 1, 0] * 3 + [1, 1])


@pytest.mark.parametrize(("age", "salary"), [(55.25, 1000), (41.7, 1e-3), (33.0, 7.7e11)])
def test_a_full_fund_does_not_run_out_by_rounding(basis, age, salary):
    keys = {"projection": {"years": 90}, "assumptions": {"discount_rate": 0.1}}
    funding, census = {"assets": 0, "amortisation_years": 1}, people(age=age, salary=salary)
    for form in ({}, {"form": "pension", "mortality": "tmi4"}):
        result = purna.project(census, basis(funding=funding, benefit=form, **keys))
        assert result.manifest["fund_runs_out"] is None and not result.fund["shortfall"].sum()
    short = funding | {"employer_pays": "0.99 * actuarial_contribution"}
    assert purna.project(census, basis(funding=short, **keys)).manifest["fund_runs_out"]


def test_value_smooths_and_amortises_as_the_fund_does(basis):
    """The liability is 1,000. Of the gains of -400 and 100, 3/4 and 2/4 are not yet recognised."""
    funding = {"assets": 500, "smoothing_years": 4, "past_gains": [-400, 100]}
    funding |= {"amortisation_years": 5, "amortisation_period": "layered"}
    funding |= {"layer": [{"balance": 100, "years": 2}]}
    for corridor, assets in ((0.6, 750), (0.2, 600)):
        keys = {"assumptions": {"discount_rate": 0}, "projection": {"years": 1}}
        path = basis(funding=funding | {"corridor": corridor}, **keys)
        expected = {
            "funded_ratio": assets / 1000,
            "unfunded_liability": 1000 - assets,
            "amortisation_payment": 100 / 2 + (900 - assets) / 5,
        }
        valued = purna.value(people(), path).manifest["funding"]
        assert (valued["assets"], valued["actuarial_assets"]) == (500, assets)
        for found in (
            valued["methods"]["puc"],
            purna.project(people(), path).fund.row(0, named=True),
        ):
            assert {name: found[name] for name in expected} == approx(expected)


def test_no_figure_depends_on_the_order_of_rows_or_on_threads(plan, paths):
    rng = np.random.default_rng(1)
    census = pl.DataFrame(
        {
            "member_id": range(600),
            "age": rng.uniform(50, 56, 600),
            "service": rng.uniform(1, 4, 600),
            "salary": rng.lognormal(7, 1, 600),
            "unit": rng.choice(["mill", "shop", "yard"], 600),
        }
    )
    path = plan(parameters={"rise": 0.03}, projection={"hire_within": "unit"})
    options = {"by": "unit", "paths": paths(level("rise", 0.01, 0.02, 0.04))}
    first = purna.project(census, path, threads=1, **options)
    other = purna.project(
        census.sample(fraction=1, shuffle=True, seed=2), path, threads=2, **options
    )
    for table in ("outlook", "years", "groups", "benefits", "fund", "paths"):
        assert getattr(first, table).equals(getattr(other, table)), table


@pytest.mark.slow
def test_the_command_and_its_result(plan, paths, tmp_path):
    people({"unit": "<b>"}, {"unit": "=1+1"}).write_csv(census := tmp_path / "census.csv")
    path, out = plan(projection={"gdp": 1e6, "inflation": 0.02}), tmp_path / "out"
    options = "--by", "unit", "--paths", paths(level("gain", 0, 0.2))
    command = "project", census, "--basis", path, "--out", out, *options
    printed = run(*command, "--plot", tmp_path / "fan.png").stdout
    assert "The fund runs out in 2036" in printed and re.search(r"2036 +50.0%", printed)
    assert (tmp_path / "fan.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in run(*command, status=1).stderr
    assert json.loads(run(*command, "--overwrite", "--json").stdout)["fund_runs_out"] == 2036
    run("verify", out)
    ddl = run("schema", out, "--dialect", "duckdb").stdout
    assert all(table in ddl for table in ("years", "groups", "benefits", "fund", "paths"))

    again = purna.project(census, out / "basis" / "basis.toml")  # the copy stands alone
    assert again.years["payments"].equals(read(out, "years")["payments"])
    run("report", out, "--out", tmp_path / "report.html", "--language", "id")
    page = (tmp_path / "report.html").read_text()
    assert "Dana habis pada 2036" in page and "<b>" not in page and "across the paths" not in page
    run("report", out, "--out", tmp_path / "report.xlsx")
    with zipfile.ZipFile(tmp_path / "report.xlsx") as book:
        assert "across the paths" in book.read("xl/sharedStrings.xml").decode()

    next(out.glob("fund/*.parquet")).write_bytes(b"")
    assert "changed: fund/" in run("verify", out, status=1).output


def test_the_report_states_the_policy(plan, tmp_path):
    funding = {"amortisation_years": 20, "amortisation_period": "layered", "layer_years": 15}
    funding |= {"smoothing_years": 5, "corridor": 0.2, "investment_return": None}
    funding |= {"expenses": "0.01 * previous('assets') if time > 0 else 0"}
    path = plan(funding=funding, projection={"workforce_growth": -0.005})
    purna.project(people(), path, out=tmp_path / "out")
    run("report", tmp_path / "out", "--out", tmp_path / "report.html")
    text = " ".join(re.sub("<[^>]*>", " ", (tmp_path / "report.html").read_text()).split())
    assert re.search("Growth of the workforce .0.5%", text)
    assert "over 20 years, and each later gain or loss over 15" in text
    assert "Investment return the discount rate" in text and "market value 20%" in text


def test_a_failed_run_keeps_the_earlier_result(plan, tmp_path):
    first = purna.project(people(), plan(), out=tmp_path / "out").manifest["run_id"]
    with pytest.raises(purna.InputError, match="too large"):
        purna.project(
            people(), plan("age,salary\n30,1e300\n"), out=tmp_path / "out", overwrite=True
        )
    assert first in run("verify", tmp_path / "out").stdout
    other = purna.project(people(), plan("age,salary\n31,1\n"), out=tmp_path / "other")
    assert other.manifest["run_id"] != first


def test_a_closed_group_without_a_fund_has_a_report(basis, tmp_path):
    people().write_csv(census := tmp_path / "census.csv")
    path = basis(projection={"years": 1})
    printed = run("project", census, "--basis", path, "--out", tmp_path / "out").stdout
    assert "fund" not in printed.replace(str(tmp_path), "") and "add `inflation`" in printed
    run("report", tmp_path / "out", "--out", tmp_path / "report.html")
    assert "Payments as a share of payroll" in (tmp_path / "report.html").read_text()
