"""Google's and Azure's stores, as emulators on loopback, which `make cloud-test` runs."""

import base64
import json
import os
import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest
from processes import wait_until
from pyarrow import fs

import purna
from purna.files import clouds, store
from support import SAMPLE_BASIS, run

ACCOUNT, KEY = "fund", base64.b64encode(b"a key that must not show").decode()
SERVE_GCS = """
import sys, time
from gcp_storage_emulator.server import create_server
create_server("127.0.0.1", int(sys.argv[1]), in_memory=True, default_bucket="plans").start()
time.sleep(3600)
"""


@contextmanager
def serving(command, folder, **variables):
    """Run a server, whose command ends with its port, and give that port."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]

    def answers():
        assert server.poll() is None, "the emulator has ended"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([*command, str(port)], cwd=folder, env=os.environ | variables) as server:
        try:
            wait_until(answers)
            yield port
        finally:
            server.kill()


@pytest.fixture
def no_identity(monkeypatch):
    for name in [name for name in os.environ if name.startswith(("AZURE_", "GOOGLE_"))]:
        monkeypatch.delenv(name)


@pytest.fixture
def gs(tmp_path, monkeypatch, no_identity):
    with serving([sys.executable, "-c", SERVE_GCS], tmp_path) as port:
        monkeypatch.setenv("STORAGE_EMULATOR_HOST", f"http://127.0.0.1:{port}")
        monkeypatch.setenv("GCE_METADATA_ROOT", f"127.0.0.1:{port}")
        yield "gs://plans"


@pytest.fixture
def az(tmp_path, monkeypatch, no_identity):
    command = "azurite-blob --silent --disableTelemetry --skipApiVersionCheck --inMemoryPersistence"
    command += " --blobHost 127.0.0.1 --blobPort"
    with serving(command.split(), tmp_path, AZURITE_ACCOUNTS=f"{ACCOUNT}:{KEY}") as port:
        endpoint = f"http://127.0.0.1:{port}/{ACCOUNT}"
        connection = f"AccountName={ACCOUNT};AccountKey={KEY};BlobEndpoint={endpoint};"
        monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", connection)
        settings = clouds.AZURE.settings("az://plans")
        assert settings["blob_storage_authority"] == settings["dfs_storage_authority"] in endpoint
        fs.AzureFileSystem(**settings).create_dir("plans")
        yield "az://plans"


@pytest.fixture
def abfss(az):
    return f"abfss://plans@{ACCOUNT}.dfs.core.windows.net"


def upload(data, address, folder):
    (folder / "upload").write_bytes(data)
    store.put(folder / "upload", address)


@pytest.mark.emulator
@pytest.mark.parametrize("cloud", ["gs", "az", "abfss"])
def test_census_basis_and_result_in_a_cloud(cloud, job, request, tmp_path):
    root = request.getfixturevalue(cloud)
    upload(job.census.read_bytes(), f"{root}/census/year=2025/0.parquet", tmp_path)
    upload(SAMPLE_BASIS.read_bytes(), f"{root}/base.toml", tmp_path)
    upload(b'extends = "../base.toml"', f"{root}/bases/plan.toml", tmp_path)
    out = f"{root}/out"
    command = ["--basis", f"{root}/bases/plan.toml", "--out", out, "--part-rows", 600]
    run("value", f"{root}/census", *command, "--set", "valuation.cohort=post")
    assert "--overwrite" in run("value", f"{root}/census", *command, status=1).stderr
    for _ in range(2):
        run("value", f"{root}/census/*/*.parquet", *command, "--overwrite", "--resume")
    manifest = store.read_bytes(f"{out}/manifest.json")
    assert json.loads(manifest)["totals"] == job.clean.totals and KEY.encode() not in manifest
    assert json.loads(manifest)["inputs"]["census"]["name"].startswith(root)
    assert len({name.split("/")[0] for name in store.files_under(out)}) == 3  # and two runs
    run("verify", out)
    run("report", out, "--out", tmp_path / "report.xlsx")
    assert root in run("schema", out, "--dialect", "spark").stdout
    assert (
        "no such file" in run("value", f"{root}/absent", *command, "--overwrite", status=1).stderr
    )
    before = store.stamp(f"{root}/base.toml")
    upload(SAMPLE_BASIS.read_bytes().swapcase(), f"{root}/base.toml", tmp_path)
    assert store.stamp(f"{root}/base.toml") != before
    lake = tmp_path / "lake" if cloud == "gs" else f"{root}/lake"
    assert (
        purna.publish(out, f"delta:{lake}").written
        and not purna.publish(out, f"delta:{lake}").written
    )


def test_keys_go_only_to_their_own_account(monkeypatch, no_identity):
    connection = f"AccountName={ACCOUNT};AccountKey={KEY};EndpointSuffix=core.chinacloudapi.cn"
    monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", connection)
    assert clouds.AZURE.settings("az://plans/x") == {
        "account_name": ACCOUNT,
        "account_key": KEY,
        "blob_storage_authority": ".blob.core.chinacloudapi.cn",
        "dfs_storage_authority": ".dfs.core.chinacloudapi.cn",
    }
    other = "abfss://plans@other.dfs.core.windows.net/x"
    assert clouds.AZURE.settings(other) == {"account_name": "other"}
    assert store.is_remote(other) and store.without_secrets(other) == other


@pytest.mark.parametrize("address", ["gs://me:s3cret@plans/x", "az://plans/x?sig=s3cret"])
def test_an_address_cannot_hold_keys(address):
    with pytest.raises(purna.InputError, match="cannot hold keys") as refusal:
        store.is_remote(address)
    assert "s3cret" not in str(refusal.value)
