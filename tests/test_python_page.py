"""docs/python.md covers the whole API, and its example runs."""

import inspect
import re

import purna
from purna.runs.options import RunOptions
from support import ROOT

PAGE = (ROOT / "docs/python.md").read_text(encoding="utf-8")
QUOTED = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", PAGE))))
NOT_PUBLIC = {"listener"}  # through which the command line shows a run's progress


def test_every_name_argument_and_table_is_on_the_page():
    names = {*purna.__all__, *RunOptions.__annotations__}
    for public in (getattr(purna, name) for name in purna.__all__):
        if inspect.isfunction(public):
            parameters = inspect.signature(public).parameters.values()
            names |= {one.name for one in parameters if one.kind is not one.VAR_KEYWORD}
        elif hasattr(public, "kind"):
            names |= {table.name for table in public.kind.tables}
    assert names - QUOTED == NOT_PUBLIC


def test_the_example_runs(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], {})
    assert "Parameter “accrual”" in capsys.readouterr().out
