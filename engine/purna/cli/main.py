"""The `purna` command. Each subcommand imports what it needs, to keep start-up short."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

import click

from purna.cli import process
from purna.cli.listeners import current_listener
from purna.doubts import StoppedByDoubts
from purna.errors import InputError
from purna.version import VERSION

_MODULES = {
    "value": "value",
    "check": "check",
    "sweep": "sweep",
    "solve": "solve",
    "compare": "compare",
    "project": "project",
    "reconcile": "reconcile",
    "study": "study",
    "explain": "workings",
    "factors": "workings",
    "table": "workings",
    "report": "results",
    "verify": "results",
    "publish": "results",
    "schema": "results",
    "init": "examples",
    "compile": "compiling",
    "synth": "examples",
}


@contextmanager
def _without_tracebacks(context: click.Context) -> Iterator[None]:
    status, details = 1, {}
    try:
        yield
        return
    except click.UsageError as error:  # which may quote a database's address
        masked = re.sub(r"(?<=://).*(?=@)|(?<=password=).*", "...", error.message)
        if masked != error.message:
            raise click.UsageError(masked, error.ctx) from None
        raise
    except InputError as error:
        message = str(error)
        if isinstance(error, StoppedByDoubts):
            details["doubts"] = error.doubts
    except MemoryError:
        message = "out of memory.\nUse fewer --threads, or smaller --batch-rows."
    except OSError as error:
        if error.errno == errno.EPIPE:  # the reader has had enough, and click ends quietly
            raise
        place = error.filename or "cannot write the output"
        message = f"{place}: {(error.strerror or str(error)).lower()}."
    except KeyboardInterrupt as stop:
        status = 143 if isinstance(stop, process.Terminated) else 130
        message = "stopped before the end."
    listener = current_listener(context)
    if listener.committed:
        message += f"\nThe new result was already in place in {listener.committed}, and is whole."
    elif status != 1:
        message += f" {listener.when_stopped}"
    with suppress(OSError):
        listener.event("error", message=message, **details)
    context.exit(status)


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        command: click.Command = getattr(import_module(f"purna.cli.{_MODULES[cmd_name]}"), cmd_name)
        return command

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _without_tracebacks(ctx):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with _without_tracebacks(ctx):
            return super().invoke(ctx)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name="purna")
def cli() -> None:
    """Value defined-benefit pension plans, member by member.

    To start: `purna init final-salary my-plan`.
    """


def main() -> None:
    process.prepare()
    status = 0
    try:
        cli.main(prog_name="purna", windows_expand_args=False)  # patterns are ours to expand
    except SystemExit as end:
        status = end.code if isinstance(end.code, int) else int(bool(end.code))
    process.leave(status)
