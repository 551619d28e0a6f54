"""A real S3 server process (moto's) on loopback."""

import json
import signal
import socket
import subprocess
import sys
import time
import uuid

import boto3
import pytest

from support import run, spawn

SECRET = "a-secret-that-must-not-show"
# moto's server, which refuses to store what is named in the file given to it.
SERVER = """
import sys
from pathlib import Path
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import run_simple

s3 = DomainDispatcherApplication(create_backend_app)

def serve(request, respond):
    refused = Path(sys.argv[2]).read_text()
    if refused and request["REQUEST_METHOD"] in ("PUT", "POST") and refused in request["PATH_INFO"]:
        respond("403 Forbidden", [])
        return [b"<Error><Code>AccessDenied</Code></Error>"]
    return s3(request, respond)

run_simple("127.0.0.1", int(sys.argv[1]), serve, threaded=True)
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    refused = tmp_path_factory.mktemp("s3") / "refused"
    refused.touch()
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    process = subprocess.Popen(
        [sys.executable, "-c", SERVER, str(port), refused],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    for _ in range(600):
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                break
        time.sleep(0.1)
    yield f"http://127.0.0.1:{port}", refused
    process.kill()
    process.wait()


class Bucket:
    def __init__(self, endpoint, refused):
        self.name, self.refused = uuid.uuid4().hex, refused
        self.out = f"s3://{self.name}/out"
        self.client = boto3.client("s3", endpoint_url=endpoint, region_name="us-east-1")
        self.client.create_bucket(Bucket=self.name)

    def files(self):
        listed = self.client.list_objects_v2(Bucket=self.name, Prefix="out/").get("Contents", [])
        return {
            entry["Key"].removeprefix("out/") for entry in listed if not entry["Key"].endswith("/")
        }

    def manifest(self):
        text = (
            self.client.get_object(Bucket=self.name, Key="out/manifest.json")["Body"]
            .read()
            .decode()
        )
        assert SECRET not in text
        return json.loads(text)


@pytest.fixture
def bucket(server, monkeypatch):
    variables = {
        "ENDPOINT_URL": server[0],
        "REGION": "us-east-1",
        "ACCESS_KEY_ID": "testing",
        "SECRET_ACCESS_KEY": SECRET,
        "EC2_METADATA_DISABLED": "true",
    }
    for name, value in variables.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    server[1].write_text("")
    return Bucket(*server)


def test_census_and_result_on_s3(job, bucket, tmp_path):
    bucket.client.upload_file(str(job.census), bucket.name, "census/year=2025/0.parquet")
    command = job.command(
        bucket.out, "--part-rows", 6000, "--batch-rows", 3000, census=f"s3://{bucket.name}/census"
    )
    run(*command, "--set", "discount=0.05")
    assert "--overwrite" in run(*command, status=1).stderr
    run(*command, "--overwrite")
    assert bucket.manifest()["totals"] == job.clean.totals
    assert bucket.files() == {"manifest.json", *bucket.manifest()["files"]}
    run("verify", bucket.out)
    run("report", bucket.out, "--out", tmp_path / "report.xlsx")
    bucket.client.put_object(Bucket=bucket.name, Key="out/mine.txt", Body=b"")
    assert "did not write" in run(*command, "--overwrite", status=1).stderr


def test_write_that_fails_half_way(job, bucket):
    command = job.command(bucket.out, "--part-rows", 3000, "--batch-rows", 3000, "--overwrite")
    run(*command, "--set", "discount=0.05")
    earlier = bucket.manifest()
    bucket.refused.write_text("part-00002")
    message = run(*command, status=1).stderr
    assert "cannot write" in message and SECRET not in message
    assert bucket.manifest() == earlier and bucket.files() > set(earlier["files"])
    bucket.refused.write_text("")
    assert "2 of 4 parts done" in run(*command, "--resume").stderr
    assert bucket.manifest()["totals"] == job.clean.totals
    run("verify", bucket.out)


def test_later_of_two_runs_wins_whole(job, bucket):
    first = spawn(*job.command(bucket.out, "--log-format", "json", "--set", "discount=0.05"))
    job.wait_for(first, "part")
    first.send_signal(signal.SIGSTOP)
    try:
        run(*job.command(bucket.out, "--part-rows", 12_000))
    finally:
        first.send_signal(signal.SIGCONT)
    assert (
        "another run" in first.communicate()[1] and bucket.manifest()["totals"] == job.clean.totals
    )
    run("verify", bucket.out)


def test_keys_in_an_address_and_missing_things(job, bucket):
    message = run(*job.command(f"s3://key:{SECRET}@{bucket.name}/out"), status=1).stderr
    assert "cannot hold keys" in message and SECRET not in message
    assert "no bucket" in run(*job.command("s3://absent/out"), status=1).stderr
    assert (
        "no such file"
        in run(
            *job.command(bucket.out, census=f"s3://{bucket.name}/absent.parquet"), status=1
        ).stderr
    )
