"""The `purna` command. Each subcommand imports what it needs, to keep start-up short."""

import ctypes
import gc
import os
import signal
import sys
from contextlib import suppress
from importlib import import_module
from typing import Any

import click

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


class Terminated(KeyboardInterrupt):
    pass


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
            ctx.exit(143 if isinstance(stop, Terminated) else 130)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name="purna")
def cli() -> None:
    """Value defined-benefit pension plans, member by member.

    To start: `purna init final-salary my-plan`.
    """


def _terminate(*_: object) -> None:
    raise Terminated


def _reuse_memory() -> None:
    """Have glibc keep a batch's memory for the next, since fresh pages cost more than their use."""
    trim_threshold, most_mappings, most_arenas = -1, -4, -8
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        for setting, value in ((trim_threshold, 2**30), (most_mappings, 0), (most_arenas, 1)):
            mallopt(setting, value)


def main() -> None:
    if not os.environ.get("NOM"): _reuse_memory()
    signal.signal(signal.SIGTERM, _terminate)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000, 50, 100)  # imports make many objects, and little garbage
    status = 0
    try:
        cli.main(prog_name="purna")
    except SystemExit as end:
        status = end.code if isinstance(end.code, int) else int(bool(end.code))
    if "distributed" in sys.modules or "coverage" in sys.modules:
        sys.exit(status)
    for stream in (sys.stdout, sys.stderr):
        with suppress(BrokenPipeError):
            stream.flush()
    os._exit(status)  # every file is closed, and taking numba apart would only take time
