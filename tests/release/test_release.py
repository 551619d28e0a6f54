"""The two promises of a release: what users stored with it opens, whole, in every later one, and a
program that follows its manual keeps working.

`0.1.0/` was written by commit 8986d12 and `0.2.0/` by commit 472a40f, from invented people. Never
rewrite them: add a folder for a later release. A figure may differ only if CHANGELOG.md lists it
as corrected.
"""

import inspect
import re
import tomllib
from pathlib import Path

import click
import polars as pl
import pytest
from click.testing import CliRunner

import purna
from purna.cli.main import cli
from support import read, run

HERE = Path(__file__).parent
FLAGS = tomllib.loads((HERE / "flags.toml").read_text())

# The command that repeats each stored result, in its release's folder. `@NAME` is the basis that
# the result holds in its folder NAME.
COMMANDS = {
    "0.1.0/valuation": "value inputs/final-salary.csv --basis @basis --cash-flows",
    "0.1.0/career-average": "value inputs/career-average.csv --basis @basis",
    "0.1.0/pns": "value inputs/pns.csv --basis @basis",
    "0.1.0/pp35": "value inputs/pp35.csv --basis @basis",
    "0.1.0/sweep": """sweep inputs/final-salary.csv --basis @basis --by sex
        --vary discount=0.04,0.06 --vary inflation=0.01,0.03""",
    "0.1.0/sensitivities": "sweep inputs/final-salary.csv --basis @basis --sensitivities",
    "0.1.0/comparison": "compare inputs/final-salary.csv --basis @basis --with @new_basis",
    "0.1.0/reconciliation": """reconcile inputs/final-salary.csv inputs/next-year.csv
        --old-basis @old_basis --new-basis @basis --movements inputs/next-year_movements.csv""",
    "0.2.0/valuation": "value inputs/final-salary.csv --basis @basis --cash-flows",
    "0.2.0/sweep": """sweep inputs/final-salary.csv --basis @basis --by sex
        --vary discount=0.04,0.06 --vary inflation=0.01,0.03""",
    "0.2.0/projection": """project inputs/final-salary.csv --basis @basis --by sex
        --paths inputs/paths.csv""",
    "0.2.0/comparison": """compare inputs/final-salary.csv --basis @basis --with @new_basis
        --by sex --cash-flows --project""",
    "0.2.0/reconciliation": """reconcile inputs/final-salary.csv inputs/next-year.csv
        --old-basis @old_basis --new-basis @basis --movements inputs/next-year_movements.csv
        --assets inputs/assets.toml --by sex""",
}

# The service cost's interest, the times of payments and new hires' service are booked otherwise.
CORRECTED_IN_THE_NOTE = pl.col("line").str.contains(
    "service_cost$|^interest($|_on)|^experience|^return_on|^profit_or|^other_comp|^transfers"
) | (pl.col("line") == "total") & (pl.col("section") != "position")


def tables_of(result):
    folder = HERE / result
    return sorted({path.relative_to(folder).parts[0] for path in folder.rglob("*.parquet")})


@pytest.mark.parametrize("result", COMMANDS)
def test_a_stored_result_verifies_reports_and_declares_its_tables(result, tmp_path):
    run("verify", HERE / result)
    run("report", HERE / result, "--out", tmp_path / "report.html")
    assert "</html>" in (tmp_path / "report.html").read_text()
    statements = run("schema", HERE / result, "--dialect", "duckdb").stdout
    assert all(table in statements for table in tables_of(result))


@pytest.mark.parametrize("result", COMMANDS)
@pytest.mark.slow
def test_a_stored_result_gives_a_workbook(result, tmp_path):
    run("report", HERE / result, "--out", tmp_path / "report.xlsx")
    assert (tmp_path / "report.xlsx").read_bytes().startswith(b"PK")


@pytest.mark.parametrize("result", COMMANDS)
def test_a_stored_basis_gives_the_same_figures(result, tmp_path, monkeypatch):
    """Tables may gain columns and rows, but each stored row is still there, to 1e-9."""
    monkeypatch.chdir((HERE / result).parent)
    arguments = [
        HERE / result / word[1:] / "basis.toml" if word.startswith("@") else word
        for word in COMMANDS[result].split()
    ]
    arguments += ["--out", tmp_path / "again"]
    first = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    if first.exit_code:  # a run may need the flags that its stop names, and nothing else
        run(*arguments, *(f"--accept={n}" for n in re.findall(r"--accept (\S+)", first.stderr)))
    for table in tables_of(result):
        then, now = read(HERE / result, table).drop("run_id"), read(tmp_path / "again", table)
        if "cohort_label" in then.columns:  # cohorts by sex were spelt `f` and `m`
            then = then.with_columns(pl.col("cohort_label").replace({"f": "F", "m": "M"}))
        if table == "note":
            then = then.filter(~CORRECTED_IN_THE_NOTE)
        assert now.select(then.columns).schema == then.schema
        figures = [name for name, kind in then.schema.items() if kind == pl.Float64]
        keys = [name for name in then.columns if name not in figures]
        found = {tuple(row[key] for key in keys): row for row in now.iter_rows(named=True)}
        largest = max((abs(x) for name in figures for x in then[name].drop_nulls()), default=0)
        for row in then.iter_rows(named=True):
            again = found[tuple(row[key] for key in keys)]
            for name in figures:
                expected = row[name]
                if expected is not None:
                    expected = pytest.approx(expected, rel=1e-9, abs=1e-13 * largest)
                assert again[name] == expected, (table, name, row)


@pytest.mark.parametrize("name", FLAGS)
def test_a_command_takes_the_flags_that_the_manual_showed(name):
    command = cli.get_command(click.Context(cli), name)
    options = [p for p in command.params if isinstance(p, click.Option)]
    by_flag = {flag: option for option in options for flag in option.opts + option.secondary_opts}
    for shown in FLAGS[name].split():
        flag, takes_value, choices = shown.removesuffix("...").partition("=")
        option = by_flag[flag]
        assert option.is_flag == (not takes_value)
        assert option.multiple or not shown.endswith("...")
        if choices:
            assert set(choices.split("|")) <= set(option.type.choices)


# Each function's arguments, and then its own options, as docs/python.md gave them.
FUNCTIONS = {
    "load_basis": ("path settings", ""),
    "check": ("census basis", "out"),
    "value": ("census basis", "cash_flows keep"),
    "sweep": ("census basis vary", "scenarios sensitivities by"),
    "compare": ("census basis new_basis", "by keep cash_flows project"),
    "reconcile": (
        "old_census new_census old_basis new_basis",
        "method movements assets by last_year outlook entrants_in_service_cost",
    ),
    "project": ("census basis", "by paths"),
    "explain": ("census basis member", "part career"),
    "factors": ("basis sex entry_age", "pension from_age columns"),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_takes_the_arguments_that_the_manual_showed(name):
    arguments, options = (names.split() for names in FUNCTIONS[name])
    signature = inspect.signature(getattr(purna, name))
    assert list(signature.parameters)[: len(arguments)] == arguments
    signature.bind(*arguments, **dict.fromkeys(options))


def assert_holds(result, kind, tables):
    assert isinstance(result, getattr(purna, kind))
    for table in tables.split():
        assert isinstance(getattr(result, table), pl.DataFrame | None), table
    assert (result.warnings, result.doubts) == ([], [])
    assert result.manifest["rows"]["rejected"] == 0


def test_a_program_written_against_the_manual_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(HERE / "0.2.0")
    census, stored = "inputs/final-salary.csv", "projection/basis/basis.toml"
    basis = purna.load_basis(stored, {"accrual": 0.5}).with_settings({"accrual": 0.0175})
    assert isinstance(basis, purna.Basis)
    assert basis.resolved()["parameters"]["accrual"] == 0.0175
    common = {"overwrite": True, "allow_rejects": 0, "strict": True, "threads": 1}

    screening = purna.check(census, basis, threads=1)
    assert_holds(screening, "Screening", "summary findings examples columns codes age_by_service")

    valuation = purna.value(census, basis, cash_flows=True, out=tmp_path / "value", **common)
    assert_holds(valuation, "Valuation", "members summary benefits cash_flows workforce rejects")
    opening = read("reconciliation", "steps").filter(step="opening")["amount"].item()
    assert valuation.totals["liability_puc"] == pytest.approx(opening, rel=1e-9)

    swept = purna.sweep(census, basis, {"accrual": [0.0175]}, by="sex", **common)
    assert_holds(swept, "Sweep", "scenarios groups rejects")
    assert swept.groups["liability_puc"].sum() == pytest.approx(opening, rel=1e-9)

    reform = purna.compare(census, basis, basis.with_settings({"accrual": 0.02}), **common)
    tables = "totals groups members cash_flows workforce years yearly_groups fund rejects"
    assert_holds(reform, "Comparison", tables)
    assert "accrual" in reform.differences[0]

    later = basis.with_settings({"valuation.date": "2026-12-31"})
    assets = {"opening": 1.2e6, "closing": 1.3e6, "employer_contributions": 1e5}
    year_end = purna.reconcile(
        census, "inputs/next-year.csv", basis, later, assets=assets, **common
    )
    tables = "steps note units sensitivities maturity members head_count exits rejects"
    assert_holds(year_end, "Reconciliation", tables)
    assert year_end.totals["opening"] == pytest.approx(opening, rel=1e-9)

    projection = purna.project(census, basis, **common)
    assert_holds(projection, "Projection", "outlook years groups benefits fund paths rejects")

    own = valuation.members.filter(member_id="X0000000002")["pvfb"].item()
    assert purna.explain(census, basis, "X0000000002")["pvfb"].sum() == pytest.approx(own)
    assert purna.factors(stored, "F", pension="old_age", from_age=60)["age"][0] == 60
    with pytest.raises(purna.InputError) as refusal:
        purna.load_basis("inputs/absent.toml")
    assert all(hasattr(refusal.value, part) for part in ("source", "place", "cause", "fix"))
