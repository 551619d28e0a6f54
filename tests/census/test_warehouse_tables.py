"""A census in a real Delta table, Iceberg table or PostgreSQL database."""

import datetime
import json
import struct
import zlib
from urllib.parse import quote, urlsplit

import polars as pl
import pytest
from pyroaring import BitMap

import purna
from support import people, run

LAKES = pytest.mark.parametrize("warehouse", ["delta", "iceberg"], indirect=True)
POSTGRES = pytest.mark.parametrize("warehouse", ["postgres"], indirect=True)
STAFF = people({"salary": 1000.0}, {"salary": 2000.0}, {"salary": 4000.0})


def pay(census, plan, **options):
    return purna.value(census, plan, **options).totals["pay"]


@pytest.fixture
def census(warehouse):
    """The address of a table from which the second member has been deleted."""
    warehouse.create("staff", STAFF)
    if hasattr(warehouse, "sql"):
        warehouse.sql("DELETE FROM staff WHERE member_id = 'm2'")
        return f"{warehouse.address}&query=SELECT * FROM staff WHERE sex LIKE '%M' -- all;"
    warehouse.table("staff").delete("member_id = 'm2'")
    is_delta = hasattr(warehouse, "folder")
    return str(warehouse.folder / "staff") if is_delta else f"{warehouse.address}.staff"


def test_deleted_rows_stay_deleted(census, basis, tmp_path):
    plan, out = basis(), tmp_path / "out"
    log = run("value", census, "--basis", plan, "--out", out, "--log-format", "json").output
    first = json.loads((out / "manifest.json").read_text())
    assert first["totals"]["pay"] == 5000 and first["inputs"]["census"]["files"][0]["rows"] == 2
    assert (urlsplit(census).password or "no password") not in log + json.dumps(first)
    assert purna.value(census, plan, out=out, overwrite=True).manifest["run_id"] == first["run_id"]


@pytest.mark.parametrize("warehouse", ["delta"], indirect=True)
def test_every_command_takes_a_table(census, basis, tmp_path):
    """One kind of warehouse serves, since all are read through the same copy."""
    rate = {"parameters": {"rate": 0.05}, "assumptions": {"discount_rate": "rate"}}
    plan, out = basis(projection={"years": 2}, **rate), tmp_path / "out"
    first = purna.value(census, plan, out=out).manifest
    run("report", out, "--out", tmp_path / "report.xlsx", "--census", census)
    for command in (
        ["sweep", "--vary", "rate=0.04,0.05"],
        ["compare", "--with", plan],
        ["project"],
    ):
        run(*command, census, "--basis", plan, "--out", out, "--overwrite")
        assert (
            json.loads((out / "manifest.json").read_text())["inputs"]["census"]
            == first["inputs"]["census"]
        )
    assert purna.check(census, plan).manifest["rows"]["read"] == 2
    run("explain", census, "--basis", plan, "--member", "m2", status=1)
    run("explain", census, "--basis", plan, "--member", "m3")


@LAKES
def test_an_earlier_version(warehouse, census, basis, tmp_path):
    plan, table = basis(), warehouse.table("staff")
    if census.startswith("iceberg:"):
        (first, when), (latest, _) = [(s.snapshot_id, s.timestamp_ms) for s in table.snapshots()]
        assert pay(table.metadata_location.removeprefix("file://"), plan) == 5000
    else:
        first, latest, when = 0, 1, list(table.history())[-1]["timestamp"]
    moment = datetime.datetime.fromtimestamp((when + 0.5) / 1000, datetime.UTC).isoformat()
    asked = {
        "": (latest, 5000),
        f"?version={first}": (first, 7000),
        f"?as_of={moment}": (first, 7000),
    }
    for option, expected in asked.items():
        found = purna.value(census + option, plan, out=tmp_path / "out", overwrite=True)
        assert (found.manifest["inputs"]["census"]["version"], found.totals["pay"]) == expected
    for option in ("?version=7", "?as_of=2001-01-01"):
        with pytest.raises(purna.InputError, match="no such version"):
            purna.value(census + option, plan)


def test_rows_that_a_deletion_vector_hides(basis, tmp_path):
    """Spark deletes a row so. The commit is written here by Delta's PROTOCOL.md."""
    STAFF.write_delta(tmp_path / "t")
    log = tmp_path / "t/_delta_log"
    [added] = [
        a["add"]
        for a in map(json.loads, min(log.glob("*.json")).read_text().splitlines())
        if "add" in a
    ]
    bitmap = struct.pack("<IQI", 1681511377, 1, 0) + BitMap([1]).serialize()
    sized = struct.pack(">I", len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap))
    (tmp_path / "t/vector.bin").write_bytes(b"\x01" + sized)
    vector = {
        "storageType": "p",
        "pathOrInlineDv": (tmp_path / "t/vector.bin").as_uri(),
        "offset": 1,
        "sizeInBytes": len(bitmap),
        "cardinality": 1,
    }
    features = dict.fromkeys(("readerFeatures", "writerFeatures"), ["deletionVectors"])
    commit = [
        {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}},
        {"remove": {"path": added["path"], "dataChange": True}},
        {"add": added | {"deletionVector": vector}},
    ]
    (log / f"{1:020}.json").write_text("\n".join(map(json.dumps, commit)))
    assert pay(tmp_path / "t", basis()) == 5000


def test_a_year_end_between_two_versions(basis, tmp_path):
    table = tmp_path / "my 100% lake" / "staff"
    STAFF.write_delta(table)
    STAFF.with_columns(pl.col("age", "service") + 1).write_delta(table, mode="overwrite")
    old, new = basis(), basis(valuation={"date": datetime.date(2026, 12, 31)})
    year = purna.reconcile(f"{table}?version=0", table, old, new)
    assert [year.manifest["inputs"][name]["version"] for name in ("old_census", "census")] == [0, 1]


def test_a_partitioned_delta_table_always_gives_the_same_rows(basis, tmp_path):
    staff = people(*({"unit": f"{k % 7:03}"} for k in range(28)))
    for rows in staff.iter_slices(14):
        rows.write_delta(
            tmp_path / "t", mode="append", delta_write_options={"partition_by": "unit"}
        )
    plan = basis(valuation={"cohort": "unit"})
    runs = [purna.value(f"delta:{tmp_path}/t", plan, out=tmp_path / f"out{k}") for k in range(3)]
    assert len({result.manifest["run_id"] for result in runs}) == 1
    assert sorted(runs[0].members["cohort_label"]) == sorted(staff["unit"])
    with pytest.raises(purna.InputError, match="overlaps"):
        purna.value(f"delta:{tmp_path}/t?version=0", plan, out=tmp_path / "t/out")


@POSTGRES
def test_the_types_of_postgres(warehouse, basis, tmp_path):
    warehouse.sql("CREATE DOMAIN wage AS money")
    warehouse.sql(
        """CREATE TABLE "Staff" AS SELECT 123456789012345678::numeric(18) AS member_id,
        'M'::char(3) AS sex, 50.000::numeric(5, 3) AS age, 10::smallint AS service,
        1234.50::money::wage AS salary, 'infinity'::date AS until, '{"a": 1}'::json AS notes,
        'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'::uuid AS person"""
    )
    census, out = f"{warehouse.address}&table=Staff", tmp_path / "out"
    first = purna.value(census, basis(), out=out, keep=["until", "person"])
    assert first.members.select("member_id", "age", "pay", "until", "person").row(0) == (
        "123456789012345678",
        50,
        1234.5,
        datetime.date(9999, 12, 31),
        "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11",
    )
    recorded = first.manifest["inputs"]["census"]
    assert recorded["query"] == 'SELECT * FROM "Staff"'
    warehouse.sql('UPDATE "Staff" SET salary = 1234.51')
    encoded = f"{warehouse.address}&query={quote(recorded['query'])}"
    second = purna.value(encoded, basis(), out=out, overwrite=True).manifest["inputs"]["census"]
    assert second["query"] == recorded["query"] and second["files"] != recorded["files"]


@POSTGRES
@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("", "names no rows"),
        ("&table=absent", "does not exist"),
        ("&query=SELECT * FROM staff WHERE false", "no rows"),
        ("&query=SELECT *, 1 AS age FROM staff", "two columns named age"),
        ("&query=DELETE FROM staff RETURNING *", "one SELECT"),
        ("&query=SELECT * FROM staff FOR UPDATE", "read-only"),
    ],
)
def test_a_query_that_gives_no_census(warehouse, basis, option, words):
    warehouse.create("staff", STAFF)
    error = run("check", warehouse.address + option, "--basis", basis(), status=1).stderr
    assert words in error and urlsplit(warehouse.address).password not in error
    assert warehouse.read("staff").equals(pl.DataFrame(STAFF))
