"""Other programs read a result folder as it stands."""

import math

import duckdb
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest

import purna
import warehouses
from support import people, run, write_basis

COHORTS = [
    "007",
    "7",
    "a/b",
    "..",
    "../../x",
    "k=v",
    "_none",
    "__HIVE_DEFAULT_PARTITION__",
    "100%",
    "Jawa Barat é",
    "it's",
    "*",
    None,
]
KEPT = 'the "agency"`'


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("warehouse")
    census = people(
        *(
            {"group": label, "salary": 1000.0 + k, KEPT: "health", "grade": k}
            for k, label in enumerate(COHORTS)
        )
    )
    basis = write_basis(folder / "basis.toml", valuation={"cohort": "group"})
    valuation = purna.value(
        census, basis, out=folder / "it's out", cash_flows=True, keep=[KEPT, "grade"]
    )
    assert sorted(path.name for path in folder.iterdir()) == ["basis.toml", "it's out"]
    return folder / "it's out", valuation.manifest


READERS = {
    "polars": pl.read_parquet,
    "pyarrow": lambda path: pl.DataFrame(pq.read_table(path)),
    "pandas": lambda path: pl.from_pandas(pd.read_parquet(path)),
    "duckdb": lambda path: duckdb.read_parquet(f"{path}/*/*.parquet").pl(),
}


@pytest.mark.parametrize("reader", READERS)
def test_reader(result, reader):
    folder, manifest = result
    members = READERS[reader](folder / "members").sort("grade")
    assert members["cohort_label"].to_list() == COHORTS
    assert {name: math.fsum(members[name]) for name in manifest["totals"]} == manifest["totals"]
    assert set(members["run_id"]) == {manifest["run_id"]} and set(members['the_"agency"`']) == {
        "health"
    }


def test_statements_for_duckdb(result):
    folder, manifest = result
    database = duckdb.connect()
    database.execute(run("schema", folder, "--dialect", "duckdb").stdout)
    assert [
        label
        for (label,) in database.sql("SELECT cohort_label FROM members ORDER BY grade").fetchall()
    ] == COHORTS
    for table, column in (
        ("members", "pvfb"),
        ("summary", "pvfb"),
        ("benefits", "pvfb"),
        ("cash_flows", "present_value"),
    ):
        found = database.sql(
            f"SELECT sum({column}), max(valuation_date)::VARCHAR FROM {table}"
        ).fetchall()[0]
        assert found == (pytest.approx(manifest["totals"]["pvfb"]), "2025-12-31")
    assert database.sql("SELECT count(*) FROM rejects").fetchall() == [(0,)]


def test_a_view_in_duckdb_follows_a_later_run(tmp_path, basis):
    plan, database = basis(valuation={"cohort": "unit"}), duckdb.connect()
    purna.value(people({"unit": "a"}), plan, out=tmp_path / "out[1]")
    database.execute(run("schema", tmp_path / "out[1]", "--dialect", "duckdb").stdout)
    census = people({"unit": "a"}, {"unit": "b"})
    purna.value(census, plan, out=tmp_path / "out[1]", overwrite=True)
    assert database.sql("SELECT cohort_label FROM members ORDER BY 1").fetchall() == [
        ("a",),
        ("b",),
    ]


def test_iceberg_finds_the_partitions_of_added_files(result, tmp_path, monkeypatch):
    from pyiceberg.expressions import EqualTo, IsNull

    files = sorted(map(str, result[0].glob("members/*/*.parquet")))
    catalog = warehouses.Iceberg(tmp_path / "lake", monkeypatch).catalog
    ids = pq.read_metadata(files[0]).row_group(0).column(0)
    assert ids.path_in_schema == "member_id" and ids.statistics.has_min_max
    catalog.create_namespace("n")
    table = catalog.create_table("n.members", pq.read_schema(files[0]))
    with table.update_spec() as partitions:
        for column in ("cohort_label", "valuation_date", "run_id"):
            partitions.add_identity(column)
    table.add_files(files)
    for grade, label in enumerate(COHORTS):
        wanted = EqualTo("cohort_label", label) if label else IsNull("cohort_label")
        assert table.scan(wanted).to_arrow()["grade"].to_pylist() == [grade]


@pytest.mark.parametrize("dialect", ["athena", "bigquery"])
def test_a_service_is_given_no_local_path(result, dialect):
    refusal = run("schema", result[0], "--dialect", dialect, status=1)
    assert "--location" in refusal.stderr and not refusal.stdout


def test_statements_for_warehouses_that_cannot_run_here(result):
    athena, bigquery = (
        run("schema", result[0], "--dialect", dialect, "--location", "s3://bucket/it's").stdout
        for dialect in ("athena", "bigquery")
    )
    assert '`the_"agency"``` string' in athena and "'s3://bucket/it\\'s/members/'" in athena
    # BigQuery's reference, at ExternalDataConfiguration, allows no schema for Parquet.
    assert (
        "CREATE OR REPLACE EXTERNAL TABLE `members`\n"
        "OPTIONS (format = 'PARQUET', uris = ['s3://bucket/it\\'s/members/*.parquet']);"
    ) in bigquery


@pytest.mark.spark
def test_spark(result, tmp_path, monkeypatch):
    from pyspark.sql import SparkSession

    folder, manifest = result
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
    }
    with SparkSession.builder.master("local[1]").config(map=settings).getOrCreate() as spark:
        statements = run("schema", folder, "--dialect", "spark").stdout.split(";\n")[:-1]
        for statement in 2 * statements:
            spark.sql(statement)
        for members in (spark.read.parquet(str(folder / "members")), spark.table("members")):
            rows = members.orderBy("grade").collect()
            assert [row.cohort_label for row in rows] == COHORTS
            assert {
                name: math.fsum(row[name] for row in rows) for name in manifest["totals"]
            } == manifest["totals"]
        assert spark.sql("SELECT sum(present_value) FROM cash_flows").first()[0] == pytest.approx(
            manifest["totals"]["pvfb"]
        )
