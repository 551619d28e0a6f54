"""The tutorial's commands give the output that it shows.

Each `toml` block is added to the end of basis.toml, and each `console` block is run.
`make tutorial` writes the present output into the page.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys

from click.testing import CliRunner

from purna.cli.main import cli
from support import PURNA, ROOT

PAGE = ROOT / "docs/tutorial.md"
BLOCK = re.compile(r"^```(toml|console)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def output_of(command):
    program, *arguments = shlex.split(command)
    assert program == "purna"
    width = {"COLUMNS": "100"}
    if sys.platform == "win32":  # where starting, printing and ending are most likely to differ
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}
        output = subprocess.run([*PURNA, *arguments], env=os.environ | width, **options).stdout
    else:
        output = CliRunner().invoke(cli, arguments, catch_exceptions=False, env=width).output
    return re.sub(r"(?m)^Compiling the kernels.*\n", "", output)


def follow(block):
    kind, text = block.groups()
    if kind == "toml":
        with open("basis.toml", "a") as basis:  # noqa: PTH123
            basis.write(f"{text}\n")
        return block[0]
    commands = re.findall(r"^\$ (.*)$", text, re.MULTILINE)
    shown = "\n".join(f"$ {command}\n{output_of(command)}" for command in commands)
    return f"```console\n{shown}```"


def test_the_tutorial_shows_the_real_output(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "docs/tutorial", tmp_path / "harbour"))
    page = PAGE.read_text(encoding="utf-8")
    followed = BLOCK.sub(follow, page)
    if os.environ.get("WRITE_TUTORIAL"):
        PAGE.write_text(page := followed, encoding="utf-8")
    assert followed == page
    assert (tmp_path / "harbour/report.html").exists()


def test_the_liability_that_the_tutorial_works_out_by_hand():
    by_hand = 5200 * 1.04**2 * 32 / 1.06**2 * 30 / 32
    assert PAGE.read_text(encoding="utf-8").count(f"{by_hand:,.0f}") >= 2  # in its text and output
