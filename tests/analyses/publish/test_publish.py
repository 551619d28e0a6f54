"""Results go into real Delta, Iceberg and PostgreSQL tables, and are read back without purna."""

import datetime
import json
import math
import shutil
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import purna
from purna.analyses.publish import workflow
from purna.files.warehouses import Database, reporting
from support import ROOT, people, read, run, write_basis

KEPT = 'a.b "c"; --'
LAKES = pytest.mark.parametrize("warehouse", ["delta", "iceberg"], indirect=True)
POSTGRES = pytest.mark.parametrize("warehouse", ["postgres"], indirect=True)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Two runs of one date, of which `first` has cash flows, and runs of the next year."""
    folder = tmp_path_factory.mktemp("results")
    basis = write_basis(folder / "basis.toml", valuation={"cohort": "unit"})
    later = write_basis(folder / "later.toml", valuation={"date": datetime.date(2026, 12, 31)})
    census = people({"unit": "007"}, {"unit": None}, {"unit": "it's"}, grade=1, **{KEPT: "x"})
    purna.value(census, basis, out=folder / "first", cash_flows=True, keep=["grade"])
    purna.value(census[:2], basis, out=folder / "second")
    purna.value(census, later, out=folder / "wider", keep=[KEPT])
    purna.value(census.cast({"grade": pl.String}), later, out=folder / "clashing", keep=["grade"])
    return folder


def manifest(folder):
    return json.loads((folder / "manifest.json").read_text())


def tables(folder):
    return {name.split("/")[0] for name in manifest(folder)["files"] if name.endswith(".parquet")}


def assert_holds(warehouse, folder, prefix=""):
    run_id = manifest(folder)["run_id"]
    for table in tables(folder):
        expected = read(folder, table)
        found = warehouse.read(prefix + table).filter(run_id=run_id).select(expected.columns)
        assert_frame_equal(found, expected, check_row_order=False, check_exact=True)
    return warehouse.read(f"{prefix}runs").row(by_predicate=pl.col("run_id") == run_id, named=True)


def run_ids(warehouse):
    return {run_id for name in warehouse.tables() for run_id in warehouse.read(name)["run_id"]}


def interfere(monkeypatch, table, action):
    """Do something, once, just before a publication changes a table."""
    apply = workflow._Publisher._apply

    def interfering(self, change):
        if change.table == table:
            monkeypatch.setattr(workflow._Publisher, "_apply", apply)
            action()
        apply(self, change)

    monkeypatch.setattr(workflow._Publisher, "_apply", interfering)


def test_a_run_that_failed_is_completed_and_published_once(warehouse, results, monkeypatch):
    first, prefix = results / "first", 'it\'s "my"; -- '
    command = ["publish", first, "--to", warehouse.address, "--prefix", prefix]
    interfere(monkeypatch, f"{prefix}summary", lambda: 1 / 0)
    assert "cannot publish" in run(*command, status=1).stderr
    assert f"{prefix}runs" not in warehouse.tables()
    if warehouse.tables():  # PostgreSQL keeps nothing
        with pytest.raises(purna.InputError, match="unfinished"):
            purna.publish(results / "second", warehouse.address, prefix=prefix)
    assert "members" in run(*command).stdout
    assert warehouse.tables() == {prefix + name for name in (*tables(first), "runs")}
    row, stated = assert_holds(warehouse, first, prefix), manifest(first)
    assert {name: row[name] for name in stated["totals"]} == stated["totals"]
    assert row["pvfb"] == math.fsum(warehouse.read(f"{prefix}members")["pvfb"])
    assert row["manifest_sha256"] == stated["sha256"] and row["rows_valued"] == 3
    assert row["census_sha256"] == stated["inputs"]["census"]["files"][0]["sha256"]
    before = warehouse.versions()
    assert "Nothing was changed" in run(*command).stdout
    assert json.loads(run(*command, "--label", "other", "--json").stdout)["label"] is None
    assert warehouse.versions() == before


@pytest.mark.slow
def test_another_run_of_the_date_needs_a_label_or_replaces(warehouse, results):
    first, second = results / "first", results / "second"
    purna.publish(first, warehouse.address)
    before = warehouse.versions()
    with pytest.raises(purna.InputError, match=f"already has run {manifest(first)['run_id']}"):
        purna.publish(second, warehouse.address)
    assert warehouse.versions() == before
    done = purna.publish(second, warehouse.address, replace=True)
    assert done.replaced == [manifest(first)["run_id"]] and done.written[-1] == "runs"
    assert run_ids(warehouse) == {done.run_id}  # the cash flows have gone too
    purna.publish(first, warehouse.address, label="it's 007")
    assert assert_holds(warehouse, first)["label"] == "it's 007"
    assert assert_holds(warehouse, second)["label"] == ""


def test_columns_are_added_and_a_clash_writes_nothing(warehouse, results):
    purna.publish(results / "first", warehouse.address)
    before = warehouse.versions()
    with pytest.raises(purna.InputError, match="members, column grade: the types clash"):
        purna.publish(results / "clashing", warehouse.address)
    assert warehouse.versions() == before
    purna.publish(results / "wider", warehouse.address)
    assert_holds(warehouse, results / "first")
    assert_holds(warehouse, results / "wider")


def test_a_table_of_the_users_own_is_left_alone(warehouse, results):
    warehouse.create("members", people())
    with pytest.raises(purna.InputError, match="no table of results"):
        purna.publish(results / "first", warehouse.address)
    assert warehouse.tables() == {"members"} and warehouse.read("members").equals(people())


@pytest.mark.parametrize(
    ("warehouse", "pattern"),
    [
        ("delta", "0.2.0/*"),
        ("iceberg", "0.1.0/comparison"),  # whose commits are slow
        ("postgres", "0.1.0/*"),
        ("postgres", "0.2.0/*"),
    ],
    indirect=["warehouse"],
)
@pytest.mark.slow
def test_each_kind_that_earlier_releases_stored(warehouse, pattern):
    """In PostgreSQL, which is quick, the kinds also share their tables."""
    found = sorted((ROOT / "tests/release").glob(f"{pattern}/manifest.json"))
    stored = {manifest(file.parent)["kind"]: file.parent for file in found}
    assert stored
    for kind, folder in stored.items():
        prefix = "" if warehouse.address.startswith("postgres") else f"{kind}_"
        purna.publish(folder, warehouse.address, prefix=prefix, label=kind)
        row = assert_holds(warehouse, folder, prefix)
        assert row["kind"] == kind
        if kind == "sweep":
            pvfb = read(folder, "scenarios")["pvfb"]
            assert (row["min_pvfb"], row["max_pvfb"]) == (min(pvfb), max(pvfb))
        if kind == "projection":
            assert row["pvfb"] == read(folder, "years")["pvfb"][0]


def test_runs_has_the_base_of_a_sweep_of_sensitivities(tmp_path):
    folder = ROOT / "tests/release/0.1.0/sensitivities"
    purna.publish(folder, f"delta:{tmp_path}")
    base = read(folder, "scenarios").filter(scenario="base")
    assert pl.read_delta(tmp_path / "runs")["pvfb"].item() == base["pvfb"].item()


@LAKES
def test_two_publications_at_once(warehouse, results, monkeypatch):
    """First one run twice, into new tables. Then two runs of one date, into those tables."""
    first, second, wider = results / "first", results / "second", results / "wider"
    interfere(monkeypatch, "members", lambda: purna.publish(wider, warehouse.address))
    purna.publish(wider, warehouse.address)
    assert_holds(warehouse, wider)
    interfere(monkeypatch, "benefits", lambda: purna.publish(second, warehouse.address))
    with pytest.raises(purna.InputError, match="already has run"):
        purna.publish(first, warehouse.address)
    assert manifest(first)["run_id"] not in run_ids(warehouse)


def test_a_result_that_changes_is_not_published(warehouse, results, tmp_path, monkeypatch):
    copy = shutil.copytree(results / "first", tmp_path / "copy")
    last = sorted(copy.glob("members/*/*"))[-1]
    interfere(monkeypatch, "members", lambda: shutil.copy(min(copy.glob("members/*/*")), last))
    with pytest.raises(purna.InputError, match="changed since it was verified"):
        purna.publish(copy, warehouse.address)
    assert "members" not in warehouse.tables() or warehouse.read("members").is_empty()
    with pytest.raises(purna.InputError, match="changed: members"):
        purna.publish(copy, warehouse.address)


@LAKES
def test_a_table_that_the_user_has_partitioned(warehouse, results):
    """It holds a run that was appended by hand. DuckDB adds up the files that it then lists."""
    warehouse.partition("members", read(results / "second", "members"), "cohort_label")
    purna.publish(results / "first", warehouse.address, replace=True)
    assert_holds(warehouse, results / "first")
    members = duckdb.read_parquet(warehouse.files("members"), hive_partitioning=False)
    found = members.aggregate("fsum(pvfb)").fetchall()[0][0]
    assert found == pytest.approx(manifest(results / "first")["totals"]["pvfb"], rel=1e-14)


@POSTGRES
def test_publications_to_postgres_take_turns(warehouse, results):
    with ThreadPoolExecutor(2) as threads:
        both = list(threads.map(purna.publish, 2 * [results / "first"], 2 * [warehouse.address]))
    assert sorted(bool(done.written) for done in both) == [False, True]
    assert_holds(warehouse, results / "first")


@LAKES
def test_a_prefix_cannot_leave_the_folder(warehouse, results):
    with pytest.raises(purna.InputError, match="cannot have the name"):
        purna.publish(results / "first", warehouse.address, prefix="../")


@POSTGRES
def test_postgres_shows_no_password_and_cuts_no_name(warehouse, results):
    password, command = urlsplit(warehouse.address).password, ["publish", results / "first", "--to"]
    assert password not in run(*command, warehouse.address, "--log-format", "json").output
    wrong = run(*command, warehouse.address.replace(password, "tiger@lily/%zz 7"), status=1).output
    assert "authentication failed" in wrong and "tiger" not in wrong and "lily" not in wrong
    assert "63 bytes" in run(*command, warehouse.address, "--prefix", "p" * 60, status=1).stderr


@pytest.mark.parametrize(
    ("address", "shown"),
    [
        ("postgresql://me:s3cret@db:5432/x", "postgresql://me@db:5432/x"),
        ("postgres://me:s3@c/r?et@db/x?sslmode=require", "postgres://me@db/x?sslmode=require"),
        ("postgresql://db:5432/x?user=a@b&password=s3@c&ret", "postgresql://db:5432/x?user=a@b"),
        (
            "postgresql://me:s3@db/x?application_name=a@b",
            "postgresql://me@db/x?application_name=a@b",
        ),
        ("postgresql://me@srv:s3cret@db/x", "postgresql://me%40srv@db/x"),
    ],
)
def test_the_name_of_a_database_has_no_password(address, shown):
    assert Database.at(address).name == shown and "s3" not in repr(Database.at(address))


@pytest.mark.parametrize(
    ("target", "module", "extra"),
    [
        ("delta:lake", "deltalake", "delta"),
        ("iceberg:a.b", "pyiceberg", "iceberg"),
        ("postgresql://127.0.0.1/x", "adbc_driver_postgresql", "postgres"),
    ],
)
def test_a_missing_library_is_named(results, monkeypatch, target, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    error = run("publish", results / "first", "--to", target, status=1).stderr
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    [requirement] = project["optional-dependencies"][extra]
    assert f'pip install "{requirement}"' in error


def test_an_error_has_no_link_to_one_that_quotes_a_password():
    with pytest.raises(purna.InputError) as caught, reporting("db", "read", "", ["s3cret"]):
        raise ValueError("s3cret is wrong")
    assert "s3cret" not in repr(caught.value)
    assert caught.value.__context__ is None and caught.value.__cause__ is None


@pytest.mark.parametrize("address", ["//me:s3/c ret@127.0.0.1/x", "//127.0.0.1/x?password=s3c ret"])
def test_an_address_that_is_one_argument_too_many_shows_no_password(address):
    error = run("publish", "result", f"postgresql:{address}", "--to", "delta:lake", status=2).stderr
    assert "127.0.0.1" in error and "s3" not in error and " ret" not in error


def test_a_mistyped_target_is_not_quoted(results):
    error = run("publish", results / "first", "--to", "postgress://me:s3cret@db", status=1).stderr
    assert "delta:PATH" in error and "s3cret" not in error
