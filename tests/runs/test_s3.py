"""A real S3 server process (moto's) on loopback, with dummy keys."""

import gzip
import json
import math
import os
import re
import uuid
from signal import SIGCONT, SIGKILL, SIGSTOP, SIGTERM
from unittest import mock
from urllib.parse import unquote

import boto3
import polars as pl
import pytest
from processes import Command, Process, wait_until

import purna
from purna import load_basis
from purna.files import clouds, store
from purna.files.warehouses import delta_location
from purna.results.manifest import encode, sealed
from purna.runs import first_pass
from support import ROOT, SAMPLE_BASIS, run

SECRET = "a-secret-that-must-not-show"


def serve(folder):
    """moto's server, which logs each request, and first obeys the rule in the file `rule`."""
    from moto.server import DomainDispatcherApplication, create_backend_app
    from werkzeug.serving import make_server

    s3, met = DomainDispatcherApplication(create_backend_app), []

    def answer(request, respond):
        line = f"{request['REQUEST_METHOD']} {request['PATH_INFO']}"
        line += "".join(
            f" {unquote(p)}" for p in re.findall("prefix=[^&]*", request["QUERY_STRING"])
        )
        with (folder / "log").open("a") as log:
            print(line, request.get("HTTP_AUTHORIZATION", "").split(",")[0], file=log)
        text = (folder / "rule").read_text()
        rule = json.loads(text or "{}")
        if rule and re.search(rule["requests"], line) and met.count(text) < rule["times"]:
            met.append(text)
            if rule["answer"] != "stall":
                status, code = rule["answer"].split()
                respond(f"{status} {code}", [])
                return [f"<Error><Code>{code}</Code></Error>".encode()]
            wait_until(lambda: not (folder / "rule").read_text())
        return s3(request, respond)

    server = make_server("127.0.0.1", 0, answer, threaded=True)
    (folder / "port").write_text(f"{server.port}\n")
    server.serve_forever()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("s3")
    (port := folder / "port").touch()
    process = Process(serve, folder, AWS_EC2_METADATA_DISABLED="true")
    wait_until(lambda: port.read_text().endswith("\n") or not process.alive)
    yield f"http://127.0.0.1:{int(port.read_text())}", folder
    process.kill()


class Bucket:
    def __init__(self, endpoint, folder):
        self.name, self._folder = uuid.uuid4().hex, folder
        self.out = f"s3://{self.name}/out"
        self.relent()
        self.client = boto3.client("s3", endpoint_url=endpoint, region_name="us-east-1")
        self.client.create_bucket(Bucket=self.name)

    def answer(self, requests, answer, times=10**6):
        rule = {"requests": requests, "answer": answer, "times": times, "bucket": self.name}
        (self._folder / "rule").write_text(json.dumps(rule))

    def relent(self):
        (self._folder / "rule").write_text("")

    def requests(self, pattern):
        lines = (self._folder / "log").read_text().splitlines()
        return [line for line in lines if self.name in line and re.search(pattern, line)]

    def put(self, key, data=b""):
        self.client.put_object(Bucket=self.name, Key=key, Body=data)

    def keys(self):
        listed = self.client.list_objects_v2(Bucket=self.name, Prefix="out/").get("Contents", [])
        return {entry["Key"].removeprefix("out/") for entry in listed}

    def declared(self):
        """Where `purna schema` says that the members are."""
        statements = run("schema", self.out, "--dialect", "athena").stdout
        return re.search(rf"`members` SET LOCATION '{self.out}/(.*)'", statements)[1]

    def files(self, folder):
        return [key for key in self.keys() if key.startswith(folder) and not key.endswith("/")]

    def liability(self, folder):
        """What a warehouse finds, by listing a folder."""
        keys = self.files(folder)
        files = (self.client.get_object(Bucket=self.name, Key=f"out/{key}") for key in keys)
        return math.fsum(z for file in files for z in pl.read_parquet(file["Body"].read())["pvfb"])

    def manifest(self):
        text = self.client.get_object(Bucket=self.name, Key="out/manifest.json")["Body"].read()
        assert SECRET.encode() not in text
        return json.loads(text)


@pytest.fixture
def bucket(server, monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    variables = {
        "ENDPOINT_URL": server[0],
        "REGION": "us-east-1",
        "ACCESS_KEY_ID": "testing",
        "SECRET_ACCESS_KEY": SECRET,
        "EC2_METADATA_DISABLED": "true",
        "EC2_METADATA_SERVICE_ENDPOINT": server[0],
        "METADATA_ENDPOINT": server[0],
        "CONFIG_FILE": os.devnull,
        "SHARED_CREDENTIALS_FILE": os.devnull,
    }
    for name, value in variables.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    return Bucket(*server)


@pytest.fixture
def value(job, bucket):
    """The command for one part."""
    return lambda *more, **census: job.command(bucket.out, "--part-rows", job.ROWS, *more, **census)


def test_census_and_result_with_keys_limited_to_a_prefix(job, bucket, value, tmp_path):
    bucket.put("census/year=2025/0.parquet", job.census.read_bytes())
    allowed = rf"\w+ /{bucket.name}(/|/? prefix=)(census|out)/|POST /{bucket.name}/?$"
    bucket.answer(rf"^(?!{allowed})", "403 AccessDenied")
    command = value(census=f"s3://{bucket.name}/census")
    run(*command, "--set", "valuation.cohort=sex")
    assert "--overwrite" in run(*command, status=1).stderr
    run(*command, "--overwrite", "--set", "valuation.cohort=sex")
    files = {"manifest.json", *bucket.manifest()["files"]}  # which stay for one more run
    run(*value("--overwrite", census=f"s3://{bucket.name}/census/*/*.parquet"))
    assert bucket.manifest()["totals"] == job.clean.totals
    files |= set(bucket.manifest()["files"])
    for key in bucket.keys() - files:  # Arrow marks a folder from which it has deleted
        assert key[-1:] in "/" and any(file.startswith(key) for file in files)
    run("verify", bucket.out)
    run("report", bucket.out, "--out", tmp_path / "report.xlsx")
    bucket.put("out/mine.txt")
    assert "did not write" in run(*command, "--overwrite", status=1).stderr


def test_a_basis_extends_one_in_another_folder_of_the_store(bucket):
    bucket.put("common/base.toml", SAMPLE_BASIS.read_bytes() + b'\n[tables.q]\nfile = "q.csv"')
    bucket.put("common/q.csv", b"age,q\n60,0.25\n")
    bucket.put("plans/reform.toml", b'extends = "../common/base.toml"\nparameters.discount = 0.01')
    basis = load_basis(f"s3://{bucket.name}/plans/reform.toml")
    assert basis.spec.parameters["discount"] == 0.01
    assert basis.tables["q"].frame["q"].to_list() == [0.25]
    assert f"s3://{bucket.name}/common/base.toml" in basis.input_files


def test_write_that_fails_half_way(job, bucket, value):
    run(*value("--set", "discount=0.05"))
    earlier, command = bucket.manifest(), value("--part-rows", 400, "--overwrite")
    bucket.answer("PUT .*part-00002", "403 AccessDenied")
    message = run(*command, status=1).stderr
    assert "cannot write" in message and SECRET not in message
    assert bucket.manifest() == earlier and bucket.keys() > set(earlier["files"])
    bucket.relent()
    assert "2 of 3 parts done" in run(*command, "--resume").stderr
    assert bucket.manifest()["totals"] == job.clean.totals
    run("verify", bucket.out)


def test_signal_during_the_commit(job, bucket, value):
    run(*value("--set", "discount=0.05"))
    before = len(bucket.requests("(PUT|POST) .*/manifest.json"))
    bucket.answer("(PUT|POST) .*/manifest.json", "stall")
    with Command(*value("--overwrite")) as client:
        wait_until(lambda: len(bucket.requests("(PUT|POST) .*/manifest.json")) > before)
        client.send(SIGTERM)
        bucket.relent()
        status, error = client.end()
    assert status == 143 and "already in place" in error and "untouched" not in error
    assert bucket.manifest()["totals"] == job.clean.totals
    run("verify", bucket.out)


@pytest.mark.emulator
@pytest.mark.parametrize(
    ("request_", "signal"), [("PUT .*/summary/", SIGTERM), ("PUT .*/manifest.json", SIGKILL)]
)
def test_a_declared_table_holds_one_whole_run(job, bucket, value, request_, signal):
    run(*value("--set", "discount=0.05"))
    declared, pvfb = bucket.declared(), bucket.manifest()["totals"]["pvfb"]
    assert declared == "members/"
    before = len(bucket.requests(request_))
    bucket.answer(request_, "stall")
    with Command(*value("--overwrite", "--part-rows", 600)) as client:
        wait_until(lambda: len(bucket.requests(request_)) > before)
        client.send(signal)
        assert bucket.liability(declared) == pvfb
        bucket.relent()
        client.end()
    assert bucket.liability(declared) == pvfb
    wait_until(lambda: signal == SIGTERM or bucket.manifest()["totals"] == job.clean.totals)
    assert bucket.liability(bucket.declared()) == bucket.manifest()["totals"]["pvfb"]
    run(*value("--overwrite", "--part-rows", 600, "--resume"))
    assert bucket.liability(bucket.declared()) == job.clean.totals["pvfb"]
    run("verify", bucket.out)


@pytest.mark.parametrize(
    ("request_", "later"),
    [
        ("PUT .*/manifest.json", ["--resume"]),
        pytest.param("PUT .*/manifest.json", [], marks=pytest.mark.emulator),
        pytest.param("PUT .*/draft.json", [], marks=pytest.mark.emulator),
        pytest.param("PUT .*/draft.json", ["--resume"], marks=pytest.mark.emulator),
    ],
)
def test_a_run_that_is_about_to_commit_is_never_broken(job, bucket, value, request_, later):
    """The later run starts and ends while the earlier one's request hangs."""
    bucket.answer(request_, "stall", times=1)
    with Command(*value("--part-rows", 600)) as first:
        wait_until(lambda: bucket.requests(request_))
        run(*value("--part-rows", 600, *later))
        whole = bucket.manifest()
        bucket.relent()
        assert "another run" in first.end()[1]
    assert bucket.manifest() == whole
    assert bucket.liability(bucket.declared()) == job.clean.totals["pvfb"]
    run("verify", bucket.out)


def test_a_table_declared_on_a_replaced_result_never_shows_part_of_it(job, bucket, value):
    run(*value("--part-rows", 600))
    declared, command = bucket.declared(), value("--overwrite")
    run(*command)
    bucket.answer("PUT .*/summary/", "403 AccessDenied")
    run(*command, status=1)
    assert bucket.liability(declared) == job.clean.totals["pvfb"]
    last = max(bucket.files(declared))
    remove = store.remove

    def remove_all_but_the_last(address, folder=False):
        if f"{bucket.out}/{last}".startswith(address):
            raise purna.InputError(address, "", "the connection broke.", "")
        remove(address, folder=folder)

    bucket.relent()
    with mock.patch.object(store, "remove", remove_all_but_the_last):
        run(*command)
    assert bucket.files(declared) == [last]
    with pytest.raises(pl.exceptions.ComputeError):
        bucket.liability(declared)
    run("verify", bucket.out)
    run(*command)
    assert not bucket.files(declared)


def test_a_first_run_that_was_stopped_is_resumed_in_place(job, bucket, value):
    bucket.answer("PUT .*part-00001", "403 AccessDenied")
    run(*value("--part-rows", 600), status=1)
    bucket.relent()
    assert "1 of 2 parts done" in run(*value("--part-rows", 600, "--resume")).stderr
    assert bucket.liability("members/") == job.clean.totals["pvfb"]


def test_a_result_of_an_earlier_release(job, bucket, value, tmp_path):
    """As 0.2.0 laid one out in a bucket."""
    stored = ROOT / "tests/release/0.2.0/valuation"
    manifest, files = json.loads((stored / "manifest.json").read_text()), {}
    for name, entry in manifest["files"].items():
        tagged = re.sub(r"(part-\d+|^basis)", r"\1-run0123456789ab", name)
        files[tagged] = entry
        bucket.put(f"out/{tagged}", (stored / name).read_bytes())
    bucket.put("out/manifest.json", encode(sealed(manifest | {"files": files})))
    bucket.put("out/_partial/claim.json", b"{}")
    run("verify", bucket.out)
    run("report", bucket.out, "--out", tmp_path / "report.xlsx")
    run(*value("--overwrite"))
    assert bucket.liability("members/") == manifest["totals"]["pvfb"]
    assert bucket.liability(bucket.declared()) == job.clean.totals["pvfb"]
    assert "_partial" not in str(bucket.keys())


@pytest.mark.emulator
def test_delta_tables_in_a_bucket(job, bucket, value):
    run(*value())
    lake = f"s3://{bucket.name}/lake"
    address, options = delta_location(f"{lake}/staff")
    pl.read_parquet(job.census).write_delta(address, storage_options=options)
    assert purna.value(f"{address}?version=0", SAMPLE_BASIS).totals == job.clean.totals
    assert purna.publish(bucket.out, f"delta:{lake}").written[-1] == "runs"
    assert not purna.publish(bucket.out, f"delta:{lake}").written


@pytest.mark.parametrize(
    "profile",
    ["endpoint_url = {}", "services = own\n[services own]\ns3 =\n  endpoint_url = {}"],
)
def test_endpoint_of_the_profile(server, bucket, tmp_path, monkeypatch, profile):
    (tmp_path / "config").write_text(f"[profile fund]\n{profile.format(server[0])}\n")
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_PROFILE", "fund")
    assert clouds.S3.settings(bucket.out)["endpoint_override"] == server[0]  # before any request
    bucket.put("out/a", b"found")
    assert store.read_bytes(f"{bucket.out}/a") == b"found"


def test_later_of_two_runs_wins_whole(job, bucket, value):
    with Command(*job.command(bucket.out, "--set", "discount=0.05")) as first:
        assert first.reach("part")
        first.send(SIGSTOP)
        run(*value())
        first.send(SIGCONT)
        assert "another run" in first.end()[1]
    assert bucket.manifest()["totals"] == job.clean.totals
    run("verify", bucket.out)


def test_slow_down_is_waited_out_and_never_blamed_on_the_keys(bucket, value, monkeypatch):
    bucket.answer("PUT .*/summary/", "503 SlowDown", times=5)
    run(*value())
    bucket.answer("PUT .*/summary/", "503 SlowDown")
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    message = run(*value("--overwrite"), status=1).stderr
    assert "overloaded" in message and "keys" not in message


def test_region_of_the_profile(bucket, value, tmp_path, monkeypatch):
    (tmp_path / "config").write_text("[profile fund]\nregion = ap-southeast-3\n")
    monkeypatch.delenv("AWS_REGION")
    with Command(*value(), AWS_CONFIG_FILE=str(tmp_path / "config"), AWS_PROFILE="fund") as client:
        assert client.end() == (0, "")
    assert all("/ap-southeast-3/s3/" in line for line in bucket.requests("/out/"))


def test_patterns_match_as_on_a_disk(bucket, tmp_path):
    for name in ("a.pq", ".b.pq", "c.csv", "leavers/old.pq", "leavers/2020/x.pq", ".t/y.pq"):
        bucket.put(f"g/{name}")
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert store.matching(f"s3://{bucket.name}/g/", "*.pq") == ["a.pq"]
    for pattern in ("*", "*/*.pq", "**/*.pq", "**", "l*/**/?.pq", ".*", "[ac].*"):
        found = store.matching(f"s3://{bucket.name}/g/", pattern)
        assert found == store.matching(f"{tmp_path}/", pattern), pattern


def test_pattern_of_a_census_stays_in_its_folder(job, bucket, value):
    bucket.put("g/now.parquet", job.census.read_bytes())
    bucket.put("g/leavers/old.parquet", job.other_census.read_bytes())
    run(*value(census=f"s3://{bucket.name}/g/*.parquet"))
    assert bucket.manifest()["totals"] == job.clean.totals


def test_gzip_is_read_in_large_blocks(job, bucket, tmp_path):
    text = pl.read_parquet(job.census).with_columns(note=pl.lit("n" * 300)).write_csv()
    bucket.put("census.csv.gz", gzip.compress(text.encode(), compresslevel=0))  # 50 times 8 KiB
    run(*job.command(tmp_path / "out", census=f"s3://{bucket.name}/census.csv.gz"))
    assert job.totals(tmp_path / "out") == pytest.approx(job.clean.totals)
    assert len(bucket.requests("GET .*census.csv.gz")) < 12


def test_ids_are_sorted_by_range_through_the_bucket(job, bucket, monkeypatch):
    monkeypatch.setattr(first_pass, "HASHES_IN_MEMORY", 1000)
    people = pl.read_parquet(job.census)
    twice = pl.concat([people, people[::100]])
    valuation = purna.value(twice, SAMPLE_BASIS, out=bucket.out, allow_rejects=24, part_rows=2000)
    assert set(valuation.rejects["member_id"]) == {*people["member_id"][::100]}
    assert bucket.requests("PUT .*hashes-") and "hashes-" not in str(bucket.keys())


def test_keys_in_an_address_and_missing_things(job, bucket):
    message = run(*job.command(f"s3://key:{SECRET}@{bucket.name}/out"), status=1).stderr
    assert "cannot hold keys" in message and SECRET not in message
    assert "no bucket" in run(*job.command("s3://absent/out"), status=1).stderr
    absent = f"s3://{bucket.name}/absent.parquet"
    assert "no such file" in run(*job.command(bucket.out, census=absent), status=1).stderr
