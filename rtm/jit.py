"""How kernels are compiled, cached and run on threads."""

import ast
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

_ROOT = Path(__file__).parents[1]
Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

# Kernels allocate nothing, so they can do without reference counts (_nrt), which cost more than a short call.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}


@cache
def _imported(source: Path) -> set[Path]:
    """The files of this package that a file imports."""
    names = set()
    for node in ast.walk(ast.parse(source.read_bytes())):
        if isinstance(node, ast.ImportFrom):
            names |= {f"{node.module}", *(f"{node.module}.{alias.name}" for alias in node.names)}
    paths = (_ROOT.joinpath(*name.split(".")).with_suffix(".py") for name in names if name.startswith("rtm."))
    return {path for path in paths if path.is_file()}


@cache
def source_digest(source: Path) -> str:
    """A checksum of a file, and of all the code of this package that it imports, directly or not."""
    found = {source}
    while more := set().union(*map(_imported, found)) - found:
        found |= more
    return sha256(b"".join(path.read_bytes() for path in sorted(found))).hexdigest()


class _PackageCache(FunctionCache):
    """Numba's own cache watches one file, and so misses edits to a kernel's callees."""

    def _index_key(self, sig: Any, codegen: Any) -> tuple:
        return (*super()._index_key(sig, codegen), source_digest(Path(self._py_func.__code__.co_filename)))


def kernel(function: Callable) -> Any:
    """Compile a function of plain arrays on first use, and keep the machine code on disk."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    compiled._cache = _PackageCache(function)
    return compiled


def inline(function: Callable) -> Any:
    """A part of a kernel: it is compiled into its callers, and cannot be called from Python."""
    options: dict[str, Any] = _OPTIONS | {
        "forceinline": True,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
    }
    return numba.njit(**options)(function)


_threads: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]


def set_threads(count: int) -> int:
    """Set the number of threads, and return the number before. Results do not depend on it."""
    global _threads
    if count < 1:
        raise ValueError(f"the number of threads must be at least 1, not {count}")
    before, _threads = _threads, count
    return before


@cache
def _pool(threads: int, process_id: int) -> ThreadPoolExecutor:
    # Keyed by the process, because a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(threads, thread_name_prefix="limbwise")


def threaded_map(function: Callable[[Task], Outcome], tasks: Iterable[Task]) -> Iterator[Outcome]:
    """`map`, in order, on threads. The function must not itself call `threaded_map`."""
    tasks = list(tasks)
    if _threads == 1 or len(tasks) == 1:
        return map(function, tasks)
    return _pool(_threads, os.getpid()).map(function, tasks)
