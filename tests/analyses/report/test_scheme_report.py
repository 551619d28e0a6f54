"""What a report says of a scheme with tranches, accounts and inactive members."""

import subprocess
import sys

import pytest

import purna
from purna.analyses.report.workflow import make_report
from purna.reporting.document import Table
from purna.results.stored import Stored
from purna.runs.options import Options
from support import PLAIN, changed, people

# No interest and no exits, so each figure is a plain product.
PAID = {"status": ["pensioner"], "form": "pension", "term": 2, "per_year": 1}
SCHEME = changed(
    PLAIN,
    assumptions={"discount_rate": 0},
    tranches={"old": {"earned": 100}, "new": {"earned": 30}},
    accounts={"savings": {"opening": "balance", "credit": 0, "interest": 0.025}},
    contributions={"member": "0.001 * pay"},
    pension={"mortality": 0.0},
    benefit=[
        PLAIN["benefit"][0] | {"tranches": ["old", "new"], "amount": "earned"},
        PAID | {"name": "paid", "tranches": ["old"], "amount": "earned * share"},
        PAID | {"name": "extra", "amount": 5},
        PAID | {"name": "spouse", "amount": 7, "life": "spouse"},
    ],
)
RETIRED = {"status": "pensioner", "age": 70.0}
CENSUS = people({"balance": 1}, RETIRED | {"share": 1}, RETIRED | {"share": 3, "count": 3})


def report_of(path, out, census=CENSUS):
    """The report's tables by title, with plain values, and its sentences."""
    purna.value(census, path, out=out, accept="all")
    report = make_report(Stored(out), 0, None, Options())
    blocks = [block for section in report.sections for block in section.blocks]
    tables = {
        table.title: {row[0]: [getattr(c, "value", c) for c in row[1:]] for row in table.rows}
        for table in blocks
        if isinstance(table, Table)
    }
    return tables, " ".join(block for block in blocks if isinstance(block, str))


def test_benefits_pensions_revaluation_and_net_cost(basis, tmp_path):
    tables, _ = report_of(basis(SCHEME), tmp_path / "out")
    by_benefit = {name: row[0] for name, row in tables["By benefit"].items()}
    expected = {"Grant": 65, "Paid": 2000, "Extra": 40, "Spouse": 56, "All benefits": 2161}
    assert by_benefit == pytest.approx(expected)
    by_tranche = {name: row[0] for name, row in tables["By tranche"].items()}
    assert by_tranche == pytest.approx(
        {"Old": 2050, "New": 15, "No tranche": 96, "All benefits": 2161}
    )
    assert tables["Yearly pensions, in payment or deferred"] == {"Pensioner": [4, 1020, 255]}
    costs = tables["By method"]["Projected unit credit"]
    assert costs == pytest.approx([2161, 6.5, 0.0065, 5.5, 0.0055])
    assert tables["The main assumptions"]["Revaluation of the account savings"] == ["2.5%"]
    assert "Sample rates in service" in tables


def test_sample_rates_that_cannot_be_shown_are_said_to_be_missing(basis, tmp_path):
    path = basis(SCHEME, assumptions={"pay_growth": "0.01 * balance"})
    tables, text = report_of(path, tmp_path / "out")
    assert "Sample rates in service" not in tables and "Sample rates in retirement" in tables
    assert "no sample rates in service" in text and "balance is empty" in text
    assert str(tmp_path) not in text.partition("no sample rates")[2][:200]


def test_a_reform_of_a_tranche_or_a_default_is_put_in_words(basis):
    old = basis(SCHEME, defaults={"salary": 5})
    new = basis(SCHEME, tranches={"new": {"earned": 40}}, defaults={"salary": {"mean_of": ["sex"]}})
    assert set(purna.compare(CENSUS, old, new, accept="all").differences) == {
        "Tranche “new” – Definition “earned”: from 30 to 40.",
        "Default for “salary”: from 5 to the mean of members with the same status, sex.",
    }


def test_the_summary_of_a_valuation_needs_no_heavy_library():
    code = (
        "import sys, purna.cli.value, purna.analyses.value.report, purna.reporting.assumptions, "
        "purna.reporting.defaults; print({'babel', 'jinja2', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
