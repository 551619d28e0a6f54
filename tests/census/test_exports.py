"""Folders that Spark, Hive and the lakes write are read as their writers meant them."""

import datetime
import gzip
import json

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reading import column, doubts, opened

import purna


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes files into the current folder. A list is the ids of a census."""
    monkeypatch.chdir(tmp_path)

    def written(files):
        for name, content in files.items():
            (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            if name.endswith(".parquet"):
                pl.DataFrame({"member_id": content}).write_parquet(path)
            else:
                path.write_bytes(content if isinstance(content, bytes) else content.encode())

    return written


@pytest.mark.parametrize("address", ["c", "c/*/*/*", "c/**/part-*"])
def test_key_folders_are_columns_for_csv(write, address):
    write(
        {
            "c/status=active/count=2/part-0.csv": "member_id,age\na,40\n",
            "c/status=active/count=2/part-1.csv": "",
            "c/status=on%20leave/count=__HIVE_DEFAULT_PARTITION__/part-0.csv.gz": gzip.compress(
                b"member_id,age\nb,50\n"
            ),
            "c/status=active/count=2/part-2.csv.gz": gzip.compress(b""),
            "c/_SUCCESS": "",
        }
    )
    census = opened(address)
    assert column(census, "status") == ["active", "on leave"]
    assert (column(census, "count"), doubts(census)) == ([2, None], [])


@pytest.mark.parametrize("end", ["", "/*.parquet", "/a.parquet"])
def test_a_path_that_starts_within_a_key_folder_keeps_the_key(write, end):
    write({"c/status=pensioner/a.parquet": ["a"]})
    assert column(opened(f"c/status=pensioner{end}"), "status") == ["pensioner"]


def test_a_far_date_of_sparks_stays_far(tmp_path):
    days = [
        datetime.datetime(9999, 12, 31),
        datetime.datetime(1, 1, 1),
        datetime.datetime(2020, 1, 2),
    ]
    table = pa.table({"ends": pa.array(days, pa.timestamp("us"))})
    pq.write_table(
        table, tmp_path / "c.parquet", use_deprecated_int96_timestamps=True, store_schema=False
    )
    census = opened(tmp_path / "c.parquet", {"ends": "date"})
    assert column(census, "ends") == ["9999-12-31", "0001-01-01", "2020-01-02"]


@pytest.mark.parametrize("address", ["c", "c/**/*.parquet", "c/k=1", "c/k=1/part-0.parquet", "."])
def test_an_unfinished_export(write, address):
    write({"c/k=1/part-0.parquet": ["a"], "c/_temporary/0/task_1/k=2/part-1.parquet": ["b"]})
    with pytest.raises(purna.InputError, match="unfinished: it has _temporary"):
        opened(address)
    write({"c/_SUCCESS": ""})
    assert column(opened(address), "member_id") == ["a"]


@pytest.mark.parametrize(
    "address", ["c/_temporary", "c/_temporary/0/*/*", "c/_temporary/0/t/part-1"]
)
def test_a_path_into_an_unfinished_export(write, address):
    write({"c/_temporary/0/t/part-1": "member_id\na\n"})
    with pytest.raises(purna.InputError, match="within _temporary"):
        opened(address)


def test_a_part_that_is_still_being_copied(write):
    write({"c/part-0.csv": "member_id\na\n", "c/part-1.csv.filepart": "member_id\nb\n"})
    with pytest.raises(purna.InputError, match="unfinished: it has .filepart"):
        opened("c")


def test_only_the_parts_that_databricks_committed(write):
    old, new, failed = (f"part-0-tid-{k}-x.parquet" for k in (1, 2, 3))
    write({f"c/{old}": ["a"], f"c/{new}": ["b"], "c/_started_1": "", "c/_started_2": ""})
    write({"c/_committed_1": json.dumps({"added": [old], "removed": []})})
    write({"c/_committed_2": json.dumps({"added": [new], "removed": [old]})})
    assert column(opened("c"), "member_id") == column(opened("c/*.parquet"), "member_id") == ["b"]
    write({f"c/{failed}": ["c"], "c/_started_3": ""})
    with pytest.raises(purna.InputError, match="unfinished: it has _started_3"):
        opened("c")
    write({"c/_committed_3": json.dumps({"added": [failed, "lost.parquet"], "removed": []})})
    with pytest.raises(purna.InputError, match="lost.parquet, which it lists, is missing"):
        opened("c")


@pytest.mark.parametrize(
    ("log", "kind"), [("_delta_log/0.json", "Delta"), ("metadata/1-a.metadata.json", "Iceberg")]
)
@pytest.mark.parametrize(
    "address",
    ["lake", "**/*.parquet", "lake/t/data/*/*", "lake/t/data", "lake/t/data/k=1/a.parquet"],
)
def test_a_path_that_reaches_into_a_table(write, log, kind, address):
    write({"lake/t/data/k=1/a.parquet": ["a"], f"lake/t/{log}": "{}"})
    with pytest.raises(purna.InputError, match=f"reaches into an? {kind} table"):
        opened(address)


def test_a_census_beside_a_table_or_other_metadata_is_read(write):
    write({"t/_delta_log/0.json": "{}", "metadata/about.json": "{}", "c.parquet": ["a"]})
    assert opened("c.parquet").rows == opened("*.parquet").rows == 1


def test_members_in_files_that_are_not_read_stop_the_run(write):
    write({"c/a.parquet": ["a"], "c/README.md": "x"})
    assert doubts(opened("c")) == [("other_files", False)]
    write({"c/part-1.csv": "member_id\nb\n"})
    assert doubts(opened("c")) == [("other_files", True)]
