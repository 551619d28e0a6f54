"""Machine code kept between runs, in a folder named for the kernels' source."""

import hashlib
import logging
import os
import pickle
import sys
import tempfile
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
import platformdirs
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

# The target of a portable cache, and what a processor needs to run its code.
PORTABLE_PROCESSOR = "x86-64-v3"
_PORTABLE_FEATURES = ("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe")


@cache
def cache_folder() -> Path:
    """The folder for this source and these settings of the compiler. It need not be writable."""
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    chosen = os.environ.get("PURNA_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    parent = chosen or platformdirs.user_cache_dir("purna", appauthor=False)
    return Path(parent, f"kernels-{digest.hexdigest()[:16]}")


def is_writable() -> bool:
    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache_folder()).close()
    except OSError:
        return False
    return True


def runs_portable_code() -> bool:
    features = llvm.get_host_cpu_features()
    return all(features.get(name) for name in _PORTABLE_FEATURES)


@cache
def _announce_compiling() -> None:
    logging.getLogger("purna").info("Compiling the kernels.", extra={"cached": is_writable()})


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)


class KernelCache(NullCache):  # type: ignore[misc]
    """One kernel's machine code, behind a checksum, so that a damaged file is compiled again.

    numba's own cache would run damaged code. It also misses a change to a callee in another file,
    ignores bounds checking, and sets up the whole compiler before it loads anything.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def _path(self, arguments: Any, target: tuple[str, str, str]) -> Path:
        key = hashlib.sha256(repr((arguments, target, sys.version)).encode())
        return cache_folder() / f"{self._name}-{key.hexdigest()[:16]}"

    def load_overload(self, arguments: Any, context: Any) -> Any:
        """Code for this very processor, or else portable code that it can run."""
        targets = [context.codegen().magic_tuple()]
        if numba.config.CPU_NAME is None and runs_portable_code():
            targets.append((targets[0][0], PORTABLE_PROCESSOR, ""))
        for target in targets:
            with suppress(OSError):
                saved = self._path(arguments, target).read_bytes()
                if saved[4:] and saved[:4] == _checksum(saved[4:]):
                    return CompileResult._rebuild(context, *pickle.loads(saved[4:]))
        _announce_compiling()
        return None

    def save_overload(self, arguments: Any, compiled: Any) -> None:
        path = self._path(arguments, compiled.codegen.magic_tuple())
        content, draft = dumps(compiled._reduce()), path.with_suffix(f".{os.getpid()}")
        with suppress(OSError):  # the folder is read-only, or the disk is full
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_checksum(content) + content)
            draft.replace(path)
        with suppress(OSError):
            draft.unlink(missing_ok=True)
