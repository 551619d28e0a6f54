import json
import math
import os
import pty
import subprocess

import polars as pl
import pyarrow.parquet as pq
import pytest

import purna
from purna.analyses.examples.catalogue import TEMPLATES
from support import PURNA, SAMPLE_BASIS, SAMPLE_CENSUS, files_in, people, read, run

VALUE_SAMPLE = ("value", SAMPLE_CENSUS, "--basis", SAMPLE_BASIS)


@pytest.fixture
def result(tmp_path):
    run(*VALUE_SAMPLE, "--out", tmp_path / "out")
    return tmp_path / "out"


def test_result_folder(result):
    manifest, members = json.loads((result / "manifest.json").read_text()), read(result, "members")
    assert members.columns == [
        *(
            "member_id",
            "cohort_label",
            "status",
            "sex",
            "age",
            "service",
            "count",
            "pay",
            "pvfb",
            "pv_future_pay",
            "pv_year_pay",
        ),
        *(
            "liability_puc",
            "normal_cost_puc",
            "liability_ean_percent",
            "normal_cost_ean_percent",
            "valuation_date",
            "run_id",
        ),
    ]
    assert manifest["rows"] == {"read": 2000, "valued": 2000, "rejected": 0}
    assert manifest["totals"] == {name: math.fsum(members[name]) for name in manifest["totals"]}
    for row in read(result, "summary").to_dicts():
        assert row["pvfb"] == math.fsum(
            members.filter(cohort_label=row["cohort_label"], sex=row["sex"])["pvfb"]
        )
    born = pl.read_parquet(SAMPLE_CENSUS).filter(pl.col("birth_date").dt.year() == 1980)[
        "member_id"
    ]
    assert read(result, "members/cohort=1980")["member_id"].equals(born)
    for table in ("summary", "benefits", "rejects"):
        assert set(read(result, table)["run_id"]) <= {manifest["run_id"]}


def test_summary_json_and_log(tmp_path):
    command = [*VALUE_SAMPLE, "--out", tmp_path / "out", "--overwrite"]
    logged = run(*command, "--json", "--log-format", "json")
    totals, events = (
        json.loads(logged.stdout)["totals"],
        [json.loads(line) for line in logged.stderr.splitlines()],
    )
    assert [e["event"] for e in events if e["event"] not in ("progress", "compiling")] == [
        "start",
        "census",
        "part",
        "committed",
        "totals",
        "finished",
    ]
    text = run(*command).stdout
    for expected in (
        f"{totals['liability_puc']:,.0f}",
        f"{totals['normal_cost_puc'] / totals['pv_year_pay']:.2%}",
        "7%",
        str(tmp_path / "out"),
    ):
        assert expected in text
    failed = run(*command, "--set", "discount=7", "--log-format", "json", status=1)
    assert "0.07" in json.loads(failed.stderr.splitlines()[-1])["message"]


def test_progress_shows_on_a_terminal(tmp_path):
    ours, theirs = pty.openpty()
    command = [*PURNA, *VALUE_SAMPLE, "--out", tmp_path / "out", "--json"]
    done = subprocess.run(
        command,
        stdout=subprocess.PIPE,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
        check=True,
    )
    assert b"of 2,000 members" in os.read(ours, 10_000)
    assert json.loads(done.stdout)["rows"]["valued"] == 2000


@pytest.mark.parametrize(
    "options",
    [
        ["--set", "discount"],
        ["--threads", "0"],
        ["--workers", "1", "--scheduler", "x"],
        ["--nonsense"],
    ],
)
def test_wrong_call(tmp_path, options):
    run(*VALUE_SAMPLE, "--out", tmp_path / "out", *options, status=2)
    assert not list(tmp_path.iterdir())


def test_bad_rows_stop_the_run_and_leave_the_earlier_result(result, tmp_path):
    before = files_in(result)
    pl.read_parquet(SAMPLE_CENSUS).with_columns(
        salary=pl.when(pl.int_range(2000) >= 5).then("salary")
    ).write_parquet(tmp_path / "bad.parquet")
    command = [
        "value",
        tmp_path / "bad.parquet",
        "--basis",
        SAMPLE_BASIS,
        "--out",
        result,
        "--overwrite",
        "--batch-rows",
        700,
    ]
    message = run(*command, "--allow-rejects", 4, status=1).stderr
    assert (
        "bad.parquet: 5 of 2,000 rows" in message
        and "5 rows: salary is empty" in message
        and "row 1, member 'X0000000001'" in message
    )
    assert files_in(result) == before and len(list(tmp_path.iterdir())) == 2
    run(*command, "--allow-rejects", 5)
    assert read(result, "rejects").select("row", "reason").rows() == [
        (row, "salary is empty") for row in range(1, 6)
    ]
    run("verify", result)


def test_overwrite(basis, tmp_path):
    out, path = tmp_path / "out", basis()
    purna.value(people({}, {}, {"age": 40.0}), path, out=out)
    with pytest.raises(purna.InputError, match="--overwrite"):
        purna.value(people(), path, out=out)
    assert (
        purna.value(people({}, {}), path, out=out, overwrite=True).members.height
        == read(out, "members").height
        == 2
    )
    with pytest.raises(purna.InputError, match="which this run reads"):
        purna.value(people(), out / "basis/basis.toml", out=out, overwrite=True)
    (out / "members/notes.txt").write_text("mine")
    with pytest.raises(purna.InputError, match="did not write, such as members/notes.txt"):
        purna.value(people(), path, out=out, overwrite=True)


@pytest.mark.filterwarnings("ignore:.*rejected")
def test_result_with_nobody_in_it(basis, tmp_path):
    valuation = purna.value(
        people({"age": -1.0}), basis(), out=tmp_path / "out", allow_rejects=1, cash_flows=True
    )
    assert valuation.members.is_empty() and set(valuation.totals.values()) == {0}
    run("verify", tmp_path / "out")
    run("report", tmp_path / "out", "--out", tmp_path / "report.html")


def test_too_many_cohorts(basis):
    with pytest.raises(purna.InputError, match="over 2,000 values"):
        purna.value(people(*[{}] * 2001), basis(valuation={"cohort": "member_id"}))


def test_the_result_and_the_census_repeat_the_run(tmp_path):
    run("init", "pns", tmp_path / "plan")
    census = (tmp_path / "plan/census.parquet").rename(tmp_path / "census.parquet")
    first = purna.value(
        census,
        purna.load_basis(tmp_path / "plan/basis.toml", {"discount": 0.06}),
        out=tmp_path / "out",
    )
    (tmp_path / "plan/pay_scale.csv").unlink()
    again = purna.value(census, tmp_path / "out/basis/basis.toml", out=tmp_path / "again")
    assert (again.totals, again.manifest["run_id"]) == (first.totals, first.manifest["run_id"])


def test_kept_column_whose_header_is_a_pattern(basis):
    census = people({"^a.*$": "x", "*": "y"})
    assert purna.value(census, basis(), keep=["^a.*$", "*"]).members.row(0)[-2:] == ("x", "y")


def test_verify_names_what_differs(result):
    run("verify", result)
    manifest = (result / "manifest.json").read_text()
    for edit, message in (
        (('"count": 2000.0', '"count": 2001.0'), "count is 2001.0, but members/ sums to 2000.0"),
        (("Sample", "Simple"), "changed: manifest.json"),
    ):
        (result / "manifest.json").write_text(manifest.replace(*edit))
        assert message in run("verify", result, status=1).stderr
    first, second = sorted(result.glob("members/*/*.parquet"))[:2]
    first.rename(first.with_name("other.parquet"))
    second.write_bytes(second.read_bytes().replace(b"PAR1", b"PAR2"))
    message = run("verify", result, status=1).stderr
    for fault, file in (
        ("missing", first),
        ("changed", second),
        ("added", first.with_name("other.parquet")),
    ):
        assert f"{fault}: {file.relative_to(result)}" in message


@pytest.mark.parametrize("name", TEMPLATES)
def test_template_runs_at_once(name, tmp_path, monkeypatch):
    assert name in run("init", "--list").stdout
    commands = [
        line.split()[1:]
        for line in run("init", name, tmp_path).stdout.splitlines()
        if line.startswith("  purna")
    ]
    monkeypatch.chdir(tmp_path)
    assert commands and all("Warning" not in run(*command).stderr for command in commands)
    assert "exists already" in run("init", name, tmp_path, status=1).stderr


def test_indonesian_rules(tmp_path):
    """The worked example of a pension, and the most that PP 35/2021 pays on retirement."""
    run("init", "pns", tmp_path / "pns")
    run("init", "pp35", tmp_path / "pp35")
    census = people(
        {"age": 58.0, "service": 33.75, "salary": 12 * 6_373_200.0},
        {"age": 58.0, "salary": 12 * 2e6},
    )
    for member, monthly in (("m1", 4_779_900), ("m2", 1_685_700)):
        lines = purna.explain(census, tmp_path / "pns/basis.toml", member)
        assert lines.filter(benefit="old_age")["amount"].item() == pytest.approx(12 * monthly)
    basis = purna.load_basis(tmp_path / "pp35/basis.toml", {"growth": 0})
    for age, earned in ((30.0, 0), (44.0, 0.5)):
        line = purna.explain(
            people({"age": age, "service": age - 22, "salary": 12.0}), basis, "m1"
        ).filter(benefit="retirement")
        assert line.select("amount", "earned_puc").row(0) == (25.75, earned)


def test_invented_civil_service_has_the_published_proportions(tmp_path, monkeypatch):
    monkeypatch.setattr("purna.analyses.examples.people.CHUNK", 30_000)
    for name in ("a", "b"):
        run(
            "synth",
            "--template",
            "pns",
            "--members",
            100_000,
            "--seed",
            3,
            "--out",
            tmp_path / f"{name}.parquet",
        )
    assert (tmp_path / "a.parquet").read_bytes() == (tmp_path / "b.parquet").read_bytes()
    assert pq.read_metadata(tmp_path / "a.parquet").num_row_groups == 4
    census = pl.read_parquet(tmp_path / "a.parquet")
    actives = census.filter(status="active")
    age = 2025 - actives["birth_date"].dt.year()
    found = [
        actives.height / census.height,
        (actives["sex"] == "F").mean(),
        age.is_between(41, 50).mean(),
        age.is_between(51, 60).mean(),
    ]
    assert found == pytest.approx(
        [3.795 / 6.865, 2.03 / 3.79, 1.23 / 3.795, 1.299 / 3.795], abs=0.01
    )
    assert census["member_id"].n_unique() == 100_000
