"""What release 0.1.0 wrote and offered still works.

The folder `0.1.0/` was written by commit 8986d12, from invented people. Never rewrite it, and
never loosen a test here: add a folder for a later release.
"""

import inspect
import json
from pathlib import Path

import click
import polars as pl
import pytest

import purna
from purna.cli.main import cli
from purna.runs.options import Options
from support import read, run

RELEASE = Path(__file__).with_name("0.1.0")
INPUTS = RELEASE / "inputs"
SURFACE = json.loads((RELEASE / "surface.json").read_text())
MEMBERS = INPUTS / "final-salary.csv"


def stored(result, folder="basis"):
    return RELEASE / result / folder / "basis.toml"


COMMANDS = {
    "valuation": ["value", MEMBERS, "--basis", stored("valuation"), "--cash-flows"],
    **{
        plan: ["value", INPUTS / f"{plan}.csv", "--basis", stored(plan)]
        for plan in ("career-average", "pns", "pp35")
    },
    "sweep": [
        *("sweep", MEMBERS, "--basis", stored("sweep"), "--by", "sex"),
        *("--vary", "discount=0.04,0.06", "--vary", "inflation=0.01,0.03"),
    ],
    "sensitivities": ["sweep", MEMBERS, "--basis", stored("sensitivities"), "--sensitivities"],
    "comparison": [
        *("compare", MEMBERS, "--basis", stored("comparison")),
        *("--with", stored("comparison", "new_basis")),
    ],
    "reconciliation": [
        *("reconcile", MEMBERS, INPUTS / "next-year.csv"),
        *("--old-basis", stored("reconciliation", "old_basis")),
        *("--new-basis", stored("reconciliation")),
        *("--movements", INPUTS / "next-year_movements.csv"),
    ],
}


def tables_of(result):
    return sorted({p.relative_to(RELEASE / result).parts[0] for p in result_files(result)})


def result_files(result):
    return (RELEASE / result).rglob("*.parquet")


@pytest.mark.parametrize("result", COMMANDS)
def test_a_stored_result_verifies_reports_and_declares_its_tables(result, tmp_path):
    run("verify", RELEASE / result)
    run("report", RELEASE / result, "--out", tmp_path / "report.html")
    assert "</html>" in (tmp_path / "report.html").read_text()
    for dialect in SURFACE["commands"]["schema"]["options"]["--dialect"]["choices"]:
        statements = run("schema", RELEASE / result, "--dialect", dialect).stdout
        assert all(table in statements for table in tables_of(result))


@pytest.mark.parametrize("result", ["valuation", "sweep", "comparison", "reconciliation"])
def test_a_stored_result_gives_a_workbook(result, tmp_path):
    run("report", RELEASE / result, "--out", tmp_path / "report.xlsx")
    assert (tmp_path / "report.xlsx").read_bytes().startswith(b"PK")


@pytest.mark.parametrize("result", COMMANDS)
def test_a_stored_basis_gives_the_same_figures(result, tmp_path):
    """Tables may gain columns and rows, but each stored row is still there, to 1e-9."""
    run(*COMMANDS[result], "--out", tmp_path / "again")
    for table in tables_of(result):
        then, now = read(RELEASE / result, table).drop("run_id"), read(tmp_path / "again", table)
        assert now.select(then.columns).schema == then.schema
        figures = [name for name, kind in then.schema.items() if kind == pl.Float64]
        keys = [name for name in then.columns if name not in figures]
        found = {tuple(row[key] for key in keys): row for row in now.iter_rows(named=True)}
        largest = max((abs(x) for name in figures for x in then[name].drop_nulls()), default=0)
        for row in then.iter_rows(named=True):
            again = found[tuple(row[key] for key in keys)]
            for name in figures:
                expected = pytest.approx(row[name], rel=1e-9, abs=1e-13 * largest)
                assert again[name] == expected, (table, name, row)


@pytest.mark.parametrize("name", SURFACE["commands"])
def test_a_command_takes_all_that_it_took(name):
    command, then = cli.get_command(click.Context(cli), name), SURFACE["commands"][name]
    arguments = [p for p in command.params if isinstance(p, click.Argument)]
    assert sum(p.required for p in arguments) <= then["arguments"] <= len(arguments)
    options = {flag: p for p in command.params if isinstance(p, click.Option) for flag in p.opts}
    for flag, was in then["options"].items():
        option = options[flag]
        assert option.is_flag == was["flag"]
        assert option.multiple or not was["multiple"]
        assert set(was.get("choices", ())) <= set(getattr(option.type, "choices", ()))
    required = {flag for flag, option in options.items() if option.required}
    assert required <= {flag for flag, was in then["options"].items() if was["required"]}


@pytest.mark.parametrize("name", SURFACE["functions"])
def test_a_function_takes_all_that_it_took(name):
    now = dict(inspect.signature(getattr(purna, name)).parameters)
    if now.pop("options", None):
        now |= inspect.signature(Options).parameters
    for place, (argument, kind, default) in enumerate(SURFACE["functions"][name]):
        assert argument in now
        assert kind == "KEYWORD_ONLY" or list(now)[place] == argument
        assert default is None or repr(now[argument].default) == default
    added = now.keys() - {argument for argument, *_ in SURFACE["functions"][name]}
    assert all(now[argument].default is not inspect.Parameter.empty for argument in added)


def test_a_program_written_against_the_release_runs():
    assert set(SURFACE["names"]) <= set(purna.__all__)
    basis = purna.load_basis(stored("valuation"), {"accrual": 0.5}).with_settings({"accrual": 0.02})
    assert isinstance(basis, purna.Basis)
    assert basis.resolved()["parameters"] == {"accrual": 0.02}

    valuation = purna.value(MEMBERS, basis, cash_flows=True)
    totals = json.loads((RELEASE / "valuation/manifest.json").read_text())["totals"]
    assert isinstance(valuation, purna.Valuation)
    assert {name: valuation.totals[name] for name in totals} == pytest.approx(totals, rel=1e-9)
    assert valuation.manifest["rows"]["valued"] == 12
    for table in tables_of("valuation"):
        columns = set(read(RELEASE / "valuation", table).columns) - {"valuation_date", "run_id"}
        assert columns <= set(getattr(valuation, table).columns)

    swept = purna.sweep(MEMBERS, basis, {"accrual": [0.02]}, by="sex")
    assert isinstance(swept, purna.Sweep)
    assert swept.groups["pvfb"].sum() == pytest.approx(totals["pvfb"], rel=1e-9)
    assert swept.scenarios["pvfb"].item() == pytest.approx(totals["pvfb"], rel=1e-9)
    assert (swept.rejects.height, swept.manifest["kind"]) == (0, "sweep")

    own = valuation.members.filter(member_id="X0000000002")["pvfb"].item()
    assert purna.explain(MEMBERS, basis, "X0000000002")["pvfb"].sum() == pytest.approx(own)
    assert purna.factors(stored("sweep"), "F", pension="old_age", from_age=60)["age"][0] == 60
    with pytest.raises(purna.InputError):
        purna.load_basis(INPUTS / "absent.toml")
