"""The options that several commands share."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar, cast

import click

from purna.cli.listeners import open_listener
from purna.cli.process import start_loading_chardet

if TYPE_CHECKING:
    from purna.compiler.load import Basis
    from purna.runs.options import Options, RunOptions

Command = TypeVar("Command", bound=Callable[..., Any])


def together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def pairs(_: click.Context, __: click.Parameter, values: Sequence[str]) -> Sequence[str]:
    for value in values:
        if "=" not in value.strip().strip("="):
            raise click.BadParameter(f"{value!r} is not NAME=VALUE.")
    return values


def settings_option(
    flag: str = "--set", name: str = "settings", of: str = ""
) -> Callable[[Command], Command]:
    text = f"Change a parameter{of}, or a key by its dotted path. May be repeated."
    return click.option(flag, name, multiple=True, metavar="NAME=VALUE", callback=pairs, help=text)


def basis_options(command: Command) -> Command:
    basis = click.option(
        "--basis", required=True, metavar="FILE", help="The plan's rules and assumptions."
    )
    return together(basis, settings_option())(command)


def sheet_option(command: Command) -> Command:
    return click.option("--sheet", metavar="NAME", help="The sheet of a census in a workbook.")(
        command
    )


def threads_option(command: Command) -> Command:
    text = "Default: all cores, or 1 in each worker."
    return click.option("--threads", type=click.IntRange(1, 1024), metavar="N", help=text)(command)


def json_option(command: Command) -> Command:
    return click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")(
        command
    )


def log_format_option(command: Command) -> Command:
    text = "With json, standard error has one line for each event."
    formats = click.Choice(["text", "json"])
    return click.option("--log-format", type=formats, default="text", help=text)(command)


def doubt_options(command: Command) -> Command:
    accept = "Go on despite the doubt of this name, or `all`. May be repeated."
    strict = "Make any warning an error, unless it is accepted or acknowledged."
    return together(
        click.option("--accept", multiple=True, metavar="NAME", help=accept),
        click.option("--strict", is_flag=True, help=strict),
    )(command)


def _picture(_: click.Context, __: click.Parameter, path: str | None) -> str | None:
    if path is not None and not path.lower().endswith((".png", ".svg")):
        raise click.BadParameter("the name must end in .png or .svg.")
    return path


def overwrite_option(command: Command) -> Command:
    text = "Replace the output file even if purna did not write it."
    return click.option("--overwrite", is_flag=True, help=text)(command)


def plot_option(command: Command) -> Command:
    """`api_options` checks that the picture may be written."""
    text = "Draw the results, as PNG or SVG."
    return click.option("--plot", metavar="FILE", callback=_picture, help=text)(command)


def rejects_option(command: Command) -> Command:
    text, count = "Go on if at most N rows cannot be valued.", click.IntRange(0)
    return click.option("--allow-rejects", type=count, default=0, metavar="N", help=text)(command)


def batch_rows_option(command: Command) -> Command:
    text, count = "Rows that a thread holds at once.", click.IntRange(1, 2**26)
    return click.option("--batch-rows", type=count, metavar="N", help=text)(command)


def run_options(command: Command) -> Command:
    return together(
        click.option(
            "--out", required=True, metavar="DIR", help="The result folder, or a cloud's address."
        ),
        click.option(
            "--overwrite",
            is_flag=True,
            help="Replace an earlier result in DIR, and any file that --plot names.",
        ),
        rejects_option,
        doubt_options,
        sheet_option,
        threads_option,
        batch_rows_option,
        cluster_options,
        json_option,
        log_format_option,
    )(command)


def cluster_options(command: Command) -> Command:
    return together(
        click.option(
            "--part-rows",
            type=click.IntRange(1),
            metavar="N",
            help="Rows that share their files, that a worker takes, and that --resume skips.",
        ),
        click.option(
            "--workers",
            type=click.IntRange(1, 1024),
            metavar="N",
            help="Start a local Dask cluster.",
        ),
        click.option("--scheduler", metavar="ADDRESS", help="Join an existing Dask cluster."),
        click.option(
            "--dashboard",
            type=click.IntRange(0, 65535),
            metavar="PORT",
            help="Serve a local cluster's dashboard.",
        ),
        click.option(
            "--resume", is_flag=True, help="Continue an interrupted run from its finished parts."
        ),
    )(command)


def read_basis(path: str, settings: Sequence[str], sheet: str | None = None) -> "Basis":
    from purna.basis.document import parse_settings
    from purna.compiler.load import load_basis

    return load_basis(path, parse_settings(settings) | ({"census.sheet": sheet} if sheet else {}))


@contextmanager
def running(**chosen: Any) -> Iterator["Options"]:
    """For a command that is no function of the API: its options, with their listener."""
    with api_options(**chosen) as options:
        from purna.runs.options import Options

        yield Options(**options)


@contextmanager
def api_options(log_format: str = "text", **chosen: Any) -> Iterator["RunOptions"]:
    """The keywords for a function of the API. Enter this before polars is imported."""
    if chosen.get("workers") and chosen.get("scheduler"):
        raise click.UsageError("Give --workers or --scheduler, not both.")
    if chosen.get("dashboard") is not None and not chosen.get("workers"):
        raise click.UsageError("--dashboard goes with --workers.")
    if chosen.get("out") == "":
        raise click.UsageError("--out needs a folder's name.")
    with open_listener(log_format) as listener:
        if chosen.get("threads"):
            os.environ.setdefault("POLARS_MAX_THREADS", str(chosen["threads"]))
            os.environ.setdefault("OMP_NUM_THREADS", str(chosen["threads"]))  # read by Arrow
        start_loading_chardet()
        from purna.files.output import PICTURE, require_replaceable

        given = click.get_current_context().params
        if given.get("plot"):
            require_replaceable(given["plot"], PICTURE, given["overwrite"], [given.get("census")])
        yield cast("RunOptions", {"listener": listener, **chosen})
        listener.event("finished", out=chosen.get("out"))
