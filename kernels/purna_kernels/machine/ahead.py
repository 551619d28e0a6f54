"""Compiling the kernels ahead of a run, each in whichever process is free.

A kernel is compiled for the types of its arguments, which only a call shows. So a rehearsal calls
the slow kernels without compiling or running them, and notes those types.
"""

import pkgutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any, NamedTuple

from numba.core.dispatcher import Dispatcher

import purna_kernels

# Their results decide the shapes of other kernels' arguments, so a rehearsal runs them.
_QUICK_MODULES = ("grouping", "interest", "interpreter", "tables", "totals")


class Call(NamedTuple):
    module: str
    kernel: str
    types: tuple[Any, ...]


def all_kernels() -> list[Any]:
    found = pkgutil.walk_packages(purna_kernels.__path__, "purna_kernels.")
    modules = [import_module(module.name) for module in found]
    named = (value for module in modules for value in vars(module).values())
    return list(dict.fromkeys(value for value in named if isinstance(value, Dispatcher)))


@contextmanager
def rehearsal() -> Iterator[list[Call]]:
    """Gives the calls of the slow kernels. These do nothing meanwhile, so figures are nonsense."""
    calls: list[Call] = []

    def noting(kernel: Any) -> Callable[..., Callable[..., None]]:
        def instead_of_compiling(types: tuple[Any, ...]) -> Callable[..., None]:
            if (call := Call(kernel.__module__, kernel.__name__, types)) not in calls:
                calls.append(call)
            return lambda *_: None

        return instead_of_compiling

    slow = [k for k in all_kernels() if k.__module__.rpartition(".")[2] not in _QUICK_MODULES]
    for kernel in slow:
        kernel.compile = noting(kernel)
    try:
        yield calls
    finally:
        for kernel in slow:
            del kernel.compile


def compile_for(call: Call) -> None:
    getattr(import_module(call.module), call.kernel).compile(call.types)
