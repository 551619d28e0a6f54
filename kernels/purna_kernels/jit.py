"""The one decorator that compiles kernels, and the cache behind it."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_folder() -> str | None:
    """A writable folder named for the kernels' source, or None.

    numba's own cache misses a change to a callee in another file, and ignores the bounds-check
    setting, so both go into the name.
    """
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    chosen = os.environ.get("PURNA_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    try:
        user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = Path(chosen or user_cache / "purna") / f"kernels-{digest.hexdigest()[:16]}"
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return str(folder)


CACHE_FOLDER = _cache_folder()
# Without numba's run-time library, passing an array costs no reference count, and a kernel
# cannot allocate. fastmath stays off, since failures travel as NaN.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that the engine calls, on first use, and keep the machine code."""
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = CACHE_FOLDER or before
    try:
        return cast(Function, numba.njit(cache=CACHE_FOLDER is not None, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = before


def step(function: Function) -> Function:
    """Compile a function that only kernels call, once for all widths and literals of integers."""
    dispatcher = numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)
    template_for = dispatcher.get_call_template

    def widened(kind: Any) -> Any:
        return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)

    dispatcher.get_call_template = lambda kinds, named: template_for(
        tuple(map(widened, kinds)), named
    )
    return cast(Function, dispatcher)


def on_compile(callback: Callable[[], None]) -> None:
    """Call `callback` once, if and when machine code has to be compiled."""

    class Listener(event.Listener):  # type: ignore[misc]
        told = False

        def on_start(self, _: object) -> None:
            if not self.told:
                self.told = True
                callback()

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Listener())
