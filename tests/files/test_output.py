"""No file of the user's is lost, and what is replaced is no more open than it was."""

import os
import stat
import sys
import zipfile
from pathlib import Path

import pytest
import xlsxwriter

import purna
from purna.files import disk, output
from purna.results.parquet import Staging
from support import people, run, write_basis

posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no modes")
TABLE = {"tables": {"a": {"csv": "age,q\n60,0.1\n61,1\n"}}}
RUN = "census.csv --basis basis.toml"
WRITERS = {
    "report.html": "report result --out",
    "report.xlsx": "report result --out",
    "findings.csv": f"check {RUN} --out",
    "career.png": f"explain {RUN} --member m1 --plot",
    "table.svg": "table a --basis basis.toml --plot",
    "people.csv": "synth --members 3 --out",
}


def mode(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    people({"unit": "a"}, {"unit": "b"}).write_csv("census.csv")
    write_basis(tmp_path / "basis.toml", **TABLE, parameters={"rate": 0.05})
    purna.value("census.csv", "basis.toml", out="result")


@pytest.mark.parametrize("name", WRITERS)
def test_only_its_own_file_is_replaced(plan, name):
    command, file = [*WRITERS[name].split(), name], Path(name)
    file.write_text("the user's own")
    assert "--overwrite" in run(*command, status=1).stderr
    assert file.read_text() == "the user's own"
    file.chmod(0o640)
    before = mode(file)
    run(*command, "--overwrite")
    run(*command)
    assert file.read_bytes() != b"the user's own" and mode(file) == before
    assert not list(Path().glob(".purna-*"))


@pytest.mark.parametrize(
    "command", ["sweep --vary rate=0.04,0.05", "project", "compare --with basis.toml --cash-flows"]
)
def test_a_picture_is_checked_before_the_run(plan, command):
    Path("photo.png").write_text("mine")
    error = run(*f"{command} {RUN} --out new --plot photo.png".split(), status=1).stderr
    assert "photo.png" in error and not Path("new").exists()


def test_a_workbook_of_the_user_is_no_report(plan):
    with xlsxwriter.Workbook("census.xlsx") as workbook:
        workbook.add_worksheet("Summary").write_row(0, 0, ["member_id", "purna"])
    run("report", "result", "--out", "census.xlsx", status=1)
    run("report", "result", "--out", "report.xlsx")
    with zipfile.ZipFile("report.xlsx") as report, zipfile.ZipFile("saved.xlsx", "w") as saved:
        for name in report.namelist():  # as Excel would save it
            saved.writestr(name, report.read(name).replace(b">12.0000<", b">16.0300<"))
    run("report", "result", "--out", "saved.xlsx", status=1)


def test_an_input_is_never_replaced(plan):
    with pytest.raises(purna.InputError, match="also an input"):
        purna.check("census.csv", "basis.toml", out="census.csv", overwrite=True)
    Path("notes.csv").write_text("mine")
    with pytest.raises(purna.InputError, match="exists already"):
        purna.check("census.csv", "basis.toml", out="notes.csv")


@posix
def test_a_result_keeps_its_permissions(plan):
    for path in Path("result").rglob("*"):
        path.chmod(0o750 if path.is_dir() else 0o640)
    Path("result").chmod(0o700)
    run(*f"value {RUN} --out result --overwrite --cash-flows --set valuation.cohort=unit".split())
    assert mode("result") == 0o700
    modes = {(path.is_dir(), mode(path)) for path in Path("result").rglob("*")}
    assert modes == {(True, 0o750), (False, 0o640)}


@posix
def test_a_result_is_private_and_synced_before_it_is_swapped_in(plan, monkeypatch):
    synced, sync, staging = set(), os.fsync, Path(".result.purna-partial")

    def swap(new, _):
        assert mode(staging) == 0o700
        assert {path.stat().st_ino for path in (new, *new.rglob("*"))} <= synced
        synced.clear()
        return False

    monkeypatch.setattr(os, "fsync", lambda fd: synced.add(os.fstat(fd).st_ino) or sync(fd))
    monkeypatch.setattr(disk, "exchange", swap)
    purna.value("census.csv", "basis.toml", out="result", overwrite=True)
    assert synced == {Path().stat().st_ino}


@posix
def test_drafts_are_private(tmp_path):
    with output.replacing(str(tmp_path / "new")) as draft:
        assert mode(draft.parent) == 0o700
    (tmp_path / "plain").touch()
    assert mode(tmp_path / "new") == mode(tmp_path / "plain")
    draft = Staging("s3://bucket/out", None).draft(b"")
    assert mode(draft) == 0o600
    draft.unlink()
