"""Writing a template, an invented census, or the year after a census."""

import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

import polars as pl

from purna.analyses.examples.catalogue import FOLDER, TEMPLATES, Template
from purna.analyses.examples.next_year import NextYear
from purna.analyses.examples.people import invent, write_frames
from purna.compiler.first_year_rules import FirstYearRules
from purna.compiler.load import Basis
from purna.errors import InputError, suggest
from purna.files import store
from purna.files.output import INVENTED, note_as_invented, require_replaceable
from purna.names import STANDARD_COLUMNS, column_name
from purna.runs.options import Options
from purna.runs.parts import batches_of
from purna.runs.run import start_run

TEMPLATE_MEMBERS = 2_000


def write_template(name: str, folder: str) -> Template:
    """No file that is there already is replaced."""
    if name not in TEMPLATES:
        raise InputError("", "", f"there is no template {name!r}.", suggest(name, TEMPLATES))
    template, target = TEMPLATES[name], Path(folder)
    with store.reporting(folder, "write to"), tempfile.TemporaryDirectory() as scratch:
        files = Path(
            shutil.copytree(FOLDER / name, Path(scratch, name), copy_function=shutil.copyfile)
        )
        files.chmod(0o700)
        if template.is_paper:
            people = [pl.read_csv(files / "census.csv")]
            (files / "census.csv").unlink()
        else:
            people = list(invent(TEMPLATE_MEMBERS, 1, name))
        write_frames(people, str(files / "census.parquet"))
        who = (
            "The members are those of the paper."
            if template.is_paper
            else "The people are invented."
        )
        commands = "\n".join(template.commands)
        (files / "README.md").write_text(
            f"# {template.about}\n\n{who} In this folder, run:\n\n```\n{commands}\n```\n"
        )
        for file in sorted(files.iterdir()):
            if (target / file.name).exists():
                raise InputError(
                    str(target / file.name), "", "it exists already.", "Choose another folder."
                )
        target.mkdir(parents=True, exist_ok=True)
        for file in files.iterdir():
            shutil.copyfile(file, target / file.name)
    if not template.is_paper:
        note_as_invented(str(target / "census.parquet"))
    return template


def write_own(frames: Iterable[pl.DataFrame], out: str) -> int:
    """Write a file that a later `synth` may replace. Gives the rows."""
    rows = write_frames(frames, out)
    note_as_invented(out)
    return rows


def write_next_year(
    source: str,
    basis: Basis,
    out: str,
    movements: str,
    seed: int,
    as_assumed: bool,
    options: Options,
) -> int:
    require_replaceable(movements, INVENTED, options.overwrite, [source, *basis.input_files, out])
    rows, moved = invent_next_year(source, basis, out, seed, as_assumed, options)
    write_own(moved, movements)
    return rows


def invent_next_year(
    source: str, basis: Basis, out: str, seed: int, as_assumed: bool, options: Options
) -> tuple[int, list[pl.DataFrame]]:
    """Write the census that follows `source`. Gives its rows, and the year's movements."""
    with start_run(options, [source], [basis]) as run:
        named = list(map(column_name, basis.spec.columns))
        census = run.open_census(source, basis, extra=named)
        run.warn_of_stops()
        keep = [name for name in named if name in census.headers.keys() - STANDARD_COLUMNS.keys()]
        job = run.job(basis, census, keep, kind=FirstYearRules)
        moved: list[pl.DataFrame] = []
        rows = write_frames(
            NextYear(job, seed, as_assumed).years(batches_of(job.census), moved), out
        )
    note_as_invented(out)
    return rows, moved
