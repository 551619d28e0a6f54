"""purna compile"""

import multiprocessing
import os
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

import purna
from purna.cli import options
from purna.cli.display import say
from purna.errors import InputError

if TYPE_CHECKING:
    from purna_kernels.machine.ahead import Call

_BASIS = Path(__file__).with_name("exercise.toml")
_MEMBERS = 40


@click.command()
@click.option(
    "--portable", is_flag=True, help="For any x86 processor with AVX2, and not for this one alone."
)
@options.threads_option
def compile(portable: bool, threads: int | None) -> None:
    """Compile the kernels of every command, so that no later run waits for that.

    They are kept in PURNA_CACHE_DIR, or else in the user's cache folder.
    """
    import polars as pl

    from purna_kernels.machine import ahead, cache

    if not cache.is_writable():
        fix = "Set PURNA_CACHE_DIR to a folder that is."
        raise InputError(str(cache.cache_folder().parent), "", "it is not writable.", fix)
    if portable and not cache.runs_portable_code():
        cause = "portable code is for x86 processors with AVX2, and this is not one."
        raise InputError("--portable", "", cause, "Leave it out, or compile on such a machine.")
    processor = cache.PORTABLE_PROCESSOR if portable else None
    spawning = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(
        threads or pl.thread_pool_size(), spawning, _aim_at, (processor,)
    ) as pool:
        list(pool.map(ahead.compile_for, pool.submit(_rehearse).result()))
        compiled = pool.submit(_run_for_real).result()
    say(f"{compiled} kernels are in {cache.cache_folder()}")


def _aim_at(processor: str | None) -> None:
    """numba reads these when it is imported."""
    if processor:
        os.environ.update(NUMBA_CPU_NAME=processor, NUMBA_CPU_FEATURES="")
    warnings.simplefilter("ignore")


def _small_jobs() -> list[Callable[[], object]]:
    """Between them they call every kernel. The people are invented."""
    import polars as pl

    numbers = pl.int_range(_MEMBERS, eager=True)
    census = pl.select(
        member_id=numbers,
        sex=pl.lit("F"),
        age=50,
        service=20,
        salary=1e4,
        earlier_years=numbers / 40,
    )
    basis, varied = purna.load_basis(_BASIS), {"discount": [0.04, 0.05], "rise": [0.01, 0.02]}
    path = pl.DataFrame({"path": "A", "time": range(4), "rise": 0.03})
    return [
        lambda: purna.value(census, basis, cash_flows=True, accept="all"),
        lambda: purna.project(census, basis, paths=path, accept="all"),
        lambda: purna.sweep(census, basis, varied, accept="all"),
        lambda: purna.factors(basis, "F", pension="widowed", from_age=60),
    ]


def _rehearse() -> list["Call"]:
    from purna_kernels.machine.ahead import rehearsal

    with rehearsal() as calls:
        for job in _small_jobs():
            with suppress(Exception):  # its figures are nonsense; the real run makes up for it
                job()
    return calls


def _run_for_real() -> int:
    """Compile whatever the rehearsal did not reach, and count the kernels that are ready."""
    from purna_kernels.machine.ahead import all_kernels

    for job in _small_jobs():
        job()
    return sum(bool(kernel.signatures) for kernel in all_kernels())
