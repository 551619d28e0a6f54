"""The `purna` command. Each subcommand imports what it needs, to keep start-up short."""

from importlib import import_module
from typing import Any

import click

from purna.cli import process
from purna.cli.listeners import report_error
from purna.errors import InputError
from purna.version import VERSION

_MODULES = {
    "value": "value",
    "check": "check",
    "sweep": "sweep",
    "compare": "sweep",
    "reconcile": "reconcile",
    "explain": "workings",
    "factors": "workings",
    "table": "workings",
    "report": "results",
    "verify": "results",
    "schema": "results",
    "init": "start",
    "synth": "start",
}


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        command: click.Command = getattr(import_module(f"purna.cli.{_MODULES[cmd_name]}"), cmd_name)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            report_error(ctx, str(error))
            ctx.exit(1)
        except MemoryError:
            report_error(ctx, "out of memory.\nUse fewer --threads, or smaller --batch-rows.")
            ctx.exit(1)
        except KeyboardInterrupt as stop:
            report_error(ctx, "stopped before the end. Any earlier result is untouched.")
            ctx.exit(143 if isinstance(stop, process.Terminated) else 130)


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
        cli.main(prog_name="purna")
    except SystemExit as end:
        status = end.code if isinstance(end.code, int) else int(bool(end.code))
    process.leave(status)
