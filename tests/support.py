"""Small plans and helpers that many tests share."""

import copy
import datetime
import io
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from click.testing import CliRunner

from purna.basis.document import dump_toml
from purna.cli.main import cli

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
SAMPLE_BASIS, SAMPLE_CENSUS = (
    ROOT / "sample_census/basis.toml",
    ROOT / "sample_census/census.parquet",
)
ALL_METHODS = ["tuc", "puc", "puc_percent", "ean_amount", "ean_percent", "ilp"]
PURNA = [sys.executable, "-m", "purna"]

# A lump sum of a tenth of pay for each year, with no exit before 60.
PLAIN = {
    "valuation": {"date": datetime.date(2025, 12, 31), "retirement_age": 60},
    "assumptions": {"discount_rate": 0.05, "pay_growth": 0},
    "benefit": [
        {"name": "grant", "on": ["retirement"], "amount": "0.1 * service * pay", "form": "lump_sum"}
    ],
}
# 1 a year, yearly in advance, to a pensioner on a four-line table.
TABLE_A = "age,q\n60,0.1\n61,0.2\n62,0.5\n63,1\n"
PENSIONER = {
    **PLAIN,
    "tables": {"a": {"csv": TABLE_A}},
    "pension": {"mortality": "a", "per_year": 1},
    "benefit": [{"name": "pension", "status": ["pensioner"], "amount": 1, "form": "pension"}],
}


def changed(document, **sections):
    """A basis with keys changed. A dict for `benefit` changes the first; None removes a key."""
    result = copy.deepcopy(document)
    for name, keys in sections.items():
        if isinstance(keys, dict):
            holder = result[name][0] if name == "benefit" else result.setdefault(name, {})
            holder.update(keys)
            for key in [key for key, value in keys.items() if value is None]:
                del holder[key]
        else:
            result[name] = keys
    return result


def write_basis(path, document=PLAIN, **sections):
    path.write_text(dump_toml(changed(document, **sections)), encoding="utf-8")
    return path


def people(*rows, **usual):
    """A census of men aged 50 with 10 years of service and a salary of 1,000, unless changed."""
    usual = {"sex": "M", "age": 50.0, "service": 10.0, "salary": 1000.0} | usual
    return pl.DataFrame(
        [{"member_id": f"m{k}"} | usual | row for k, row in enumerate(rows or [{}], 1)],
        infer_schema_length=None,
    )


def pensioners(*rows):
    return people(*rows, status="pensioner", age=60.0)


def run(*arguments, status=0):
    """A command in this process, which must end with `status` and without a traceback."""
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def run_csv(*arguments):
    return pl.read_csv(
        io.StringIO(run(*arguments, "--format", "csv").stdout), infer_schema_length=None
    )


def spawn(*arguments, **options):
    """A command in a process of its own."""
    command = [*PURNA, *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def read(folder, table):
    return pl.read_parquet(Path(folder, table, "**/*.parquet"), hive_partitioning=False)


def files_in(folder):
    return {p.relative_to(folder): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()}


def assert_agree(found, expected, context=""):
    """To 1e-9 of the figure or of the member's pvfb, whichever is greater."""
    for name, figure in expected.items():
        if figure is None:
            assert found[name] is None, f"{name} {context}"
            continue
        assert found[name] == pytest.approx(figure, rel=1e-9, abs=1e-9 * abs(expected["pvfb"])), (
            f"{name} {context}"
        )
