"""The member with whom the manual's page opens."""

import re
import tomllib

from years import lines, moved, year

from support import ROOT

EXAMPLE = (ROOT / "docs/year-end.md").read_text().partition("## Running it")[0]
HEAD = "member_id,age,service,salary "


def test_the_figures_of_the_page_are_those_of_a_run(tmp_path):
    plan, assets = map(tomllib.loads, re.findall("```toml\n(.*?)```", EXAMPLE, re.S))
    old, new = HEAD + "a,55,10,10000", HEAD + "a,56,11,11000"
    later = {"assumptions": {"discount_rate": 0.08}}
    result = year(tmp_path, plan, old, new, later=later, assets=assets, accept=())
    rows = re.findall(r"^\| `(\w+)` \|(?: `(\w+)` \|)? ([−\d,]+) \|", EXAMPLE, re.M)
    assert len(rows) == 16
    for name, line, shown in rows:
        figure = lines(result, name)[line] if line else result.totals[name]
        assert f"{figure:,.0f}".replace("-", "−") == shown, (name, line)
    assert moved(result.totals) <= {name for name, _, _ in rows}
