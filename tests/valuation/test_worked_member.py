"""The member with whom the manual's page of methods opens, whose figures are plain arithmetic."""

import re
import tomllib

import pytest

import purna
from support import ROOT, people


def test_the_worked_member(basis):
    page = (ROOT / "docs/methods.md").read_text(encoding="utf-8")
    plan = tomllib.loads(re.search(r"```toml\n(.*?)```", page, re.S)[1])
    totals = purna.value(people(age=58.0, salary=50_000.0), basis(plan)).totals
    printed = re.search(r"^\| all \|.*", page, re.M)[0].replace(",", "").split("|")[-4:-1]
    found = [totals[name] for name in ("pvfb", "liability_puc", "normal_cost_puc")]
    assert found == pytest.approx(list(map(float, printed)), abs=0.005)
